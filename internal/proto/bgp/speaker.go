// Package bgp is a BGP-4 speaker: sessions, tables, the decision process, route reflection and route target constraint.
// It has no VRFs or multicast VPN procedures. Its owner supplies those as a Policy.
//
// One goroutine owns a Speaker. Other goroutines only dial, read, decode, write and keep time, and they reach the
// owner through Options.Events. The owner's loop is: Handle events, consume Changes, then Flush.
package bgp

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"sync"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/bgpmsg"
)

// Speaker is one BGP instance. All its methods, and those of Peer and Event, belong to one goroutine.
type Speaker struct {
	opts     Options
	as       inet.ASN
	routerID netip.Addr
	peers    []*Peer
	byAddrs  map[endpoints]*Peer

	keepsTargets bool
	repeatsDials bool

	// tables are in the order in which they are announced.
	tables   []*table
	attrs    attrPool
	outbound outboundPool
	members  memberships
	packer   packer
	// unflushed is set when Flush has something to do.
	unflushed bool
	// waiting is set while new peers are not dialled.
	waiting bool

	// running ends when the speaker is closed.
	running context.Context
	stop    context.CancelFunc
	writers sync.WaitGroup
}

type endpoints struct{ local, remote netip.Addr }

// Event is work that a session hands to the owner's goroutine.
type Event struct {
	peer *Peer
	in   input
}

// Handle does the work, and reports whether it concerned an established session. Keepalives and failed attempts to
// connect do not count. Call Flush after one or several events.
func (e Event) Handle() bool {
	was := e.peer.session
	e.peer.step(e.in)
	return e.peer.session != was || was != nil && e.in.conn == was.conn
}

// New makes a speaker with no peers.
func New(o Options) *Speaker {
	if o.Log == nil {
		o.Log = slog.New(slog.DiscardHandler)
	}
	if o.Dial == nil {
		o.Dial = dialTCP
	}
	running, stop := context.WithCancel(context.Background())
	return &Speaker{
		opts: o, running: running, stop: stop, outbound: outboundPool{byKey: map[string]*outboundSet{}},
		attrs: attrPool{sets: map[string]*attrSet{}, hops: map[netip.Addr]*nextHop{}},
	}
}

// post hands an event to the owner from any goroutine. It fails once the speaker is closed.
func (s *Speaker) post(p *Peer, in input) bool {
	select {
	case s.opts.Events <- Event{p, in}:
		return true
	case <-s.running.Done():
		return false
	}
}

// Configure adds and removes peers, and resets only the sessions that must be renegotiated.
func (s *Speaker) Configure(c Config) {
	if s.running.Err() != nil {
		return
	}
	s.as, s.routerID, s.keepsTargets, s.repeatsDials = c.AS, c.RouterID, c.KeepsTargets, c.RepeatsDials
	before, known := s.peers, s.byAddrs
	s.peers, s.byAddrs = make([]*Peer, 0, len(c.Peers)), make(map[endpoints]*Peer, len(c.Peers))
	for _, pc := range c.Peers {
		key := endpoints{pc.Local, pc.Remote}
		if s.byAddrs[key] != nil {
			s.opts.Log.Warn("ignored a second session between the same addresses", "peer", pc.Name, "address", pc.Remote)
			continue
		}
		p := known[key]
		if p == nil {
			p = &Peer{PeerConfig: pc, speaker: s}
		}
		s.peers, s.byAddrs[key] = append(s.peers, p), p
		p.configure(pc)
	}
	for _, p := range before {
		if s.byAddrs[endpoints{p.Local, p.Remote}] == nil {
			p.stop(bgpmsg.CeaseDeconfigured, "the peer was removed from the configuration")
		}
	}
	s.members.stale, s.unflushed = true, true
}

// SetWaiting makes the speaker accept connections but not dial new peers, like RFC 4271's PassiveTcpEstablishment. When
// it stops waiting, it dials the peers that have not connected.
func (s *Speaker) SetWaiting(waiting bool) {
	ends := s.waiting && !waiting
	s.waiting = waiting
	for _, p := range s.peers {
		if ends && p.dialer.state == active && len(p.conns) == 0 {
			p.dial()
		}
	}
}

// Peers lists the peers in the order of the configuration. The slice must not be changed.
func (s *Speaker) Peers() []*Peer { return s.peers }

// Accept takes over a connection if it comes from a peer. Otherwise it leaves the connection alone.
func (s *Speaker) Accept(sock net.Conn) bool {
	local, remote := Addrs(sock)
	p := s.byAddrs[endpoints{local, remote}]
	if p == nil {
		return false
	}
	p.step(input{kind: accepted, sock: sock})
	return true
}

// ReachabilityChanged resolves next hops and peers again. A session drops at once when its peer is out of reach,
// and is dialled at once when the peer is back.
func (s *Speaker) ReachabilityChanged() {
	for _, p := range s.peers {
		p.checkReach()
	}
	if !s.attrs.resolveAgain(s.opts.Policy) {
		return
	}
	for _, t := range s.tables {
		t.nextHopsChanged()
	}
}

// PathFailed ends the session between two addresses, if there is one, because BFD has gone down (RFC 9384). The peer
// stays idle until ReachabilityChanged finds it within reach.
func (s *Speaker) PathFailed(local, remote netip.Addr) {
	if p := s.byAddrs[endpoints{local, remote}]; p != nil {
		p.stop(bgpmsg.CeaseBFDDown, "BFD found the link dead")
	}
}

// Close ends every session with a Cease. It waits until those are written, but no longer than closeTime.
func (s *Speaker) Close() {
	s.stop()
	for _, p := range s.peers {
		p.stop(bgpmsg.CeaseShutdown, "the router is shutting down")
	}
	s.peers, s.byAddrs = nil, nil
	s.writers.Wait()
}
