package ldp

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"mvpnlab/internal/base/deadline"
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/ldpmsg"
)

// HopLimit is that of IPv6 Hellos, and shows that they come from a neighbour (RFC 7552 section 5.1).
const HopLimit = 255

const (
	// firstHelloGap is the time between the first two Hellos after a change. It doubles until it reaches the interval.
	firstHelloGap = 50 * time.Millisecond
	// helloSpacing is the least time between two Hellos on a path.
	helloSpacing = 5 * time.Millisecond
	// defaultHold is what a hold time of zero stands for in a link Hello (RFC 5036 section 3.5.2).
	defaultHold = 15 * time.Second

	helloExpired  = "the hold time of the neighbour's Hellos has expired"
	noncompliance = "the neighbour sends Hellos in both families without the Dual-Stack capability"
)

type link struct {
	Link
	// paths are those that work: the link has carrier, and BFD has not found them dead.
	paths []*path
	// problem says why the last Hello was refused.
	problem  string
	downs    uint64
	lastDown string
}

func (l *link) dual() bool { return len(l.Paths) > 1 }

func (l *link) path(f inet.Family) *path {
	for _, p := range l.paths {
		if p.family() == f {
			return p
		}
	}
	return nil
}

type path struct {
	Path
	link *link
	// transport is the router's transport address in the path's Hellos.
	transport            netip.Addr
	adjacency            *adjacency
	lastHello, nextHello time.Time
	helloGap             time.Duration
}

// adjacency is a Hello adjacency, with what the latest Hello said.
type adjacency struct {
	peer              *peer
	source, transport netip.Addr
	dual              bool
	sequence          uint32
	// hold is the lower of the two routers' proposals.
	hold    time.Duration
	expires time.Time
}

func (in *Instance) link(name string) *link {
	if i := slices.IndexFunc(in.links, func(l *link) bool { return l.Name == name }); i >= 0 {
		return in.links[i]
	}
	return nil
}

// configureLinks keeps the paths that are unchanged, and returns why each peer that has lost an adjacency has. If
// newHellos is set, the neighbours on those paths are told at once.
func (in *Instance) configureLinks(newHellos bool) map[*peer]string {
	old, lost := in.links, map[*peer]string{}
	end := func(p *path, reason string) {
		if p.adjacency != nil {
			lost[in.detach(p, reason)] = reason
		}
	}
	in.links = nil
	for _, c := range in.cfg.Links {
		l := &link{Link: c}
		if i := slices.IndexFunc(old, func(l *link) bool { return l.Name == c.Name }); i >= 0 {
			l = old[i]
			old = slices.Delete(old, i, i+1)
		}
		l.paths = slices.DeleteFunc(l.paths, func(p *path) bool {
			reason := p.endedBy(c)
			if reason != "" {
				end(p, reason)
			}
			return reason != ""
		})
		l.Link = c
		for _, want := range c.Paths {
			p := l.path(want.family())
			if p == nil && c.Carrier && !want.Dead {
				p = &path{Path: want, link: l}
				l.paths = append(l.paths, p)
			}
			if p != nil {
				if p.transport = in.cfg.loopback(p.family()); c.Border {
					p.transport = p.Local
				}
				if newHellos || p.nextHello.IsZero() {
					in.hurry(p)
				}
			}
		}
		in.links = append(in.links, l)
	}
	for _, l := range old {
		for _, p := range l.paths {
			end(p, "LDP no longer runs on the link")
		}
	}
	return lost
}

// endedBy says why a path cannot go on under a link's new configuration, if it cannot.
func (p *path) endedBy(c Link) string {
	dead := p.Path
	dead.Dead = true
	switch {
	case !c.Carrier:
		return "the link has lost its carrier"
	case c.Index != p.link.Index || c.Border != p.link.Border:
		return "the link has been replaced"
	case slices.Contains(c.Paths, dead):
		return "BFD has found that the link does not carry " + string(p.family())
	case !slices.Contains(c.Paths, p.Path):
		return "the link has lost its " + string(p.family()) + " address"
	}
	return ""
}

// hurry sends a Hello at once, and the next ones soon after it.
func (in *Instance) hurry(p *path) {
	p.nextHello, p.helloGap = deadline.Later(in.now, p.lastHello.Add(helloSpacing)), firstHelloGap
}

// holdTime is three intervals, rounded up to whole seconds.
func (in *Instance) holdTime() time.Duration {
	return (3*in.cfg.HelloInterval + time.Second - 1).Truncate(time.Second)
}

// sendHellos sends IPv6 before IPv4 (RFC 7552 section 6.1).
func (in *Instance) sendHellos() {
	for _, l := range in.links {
		for _, f := range [...]inet.Family{inet.IPv6, inet.IPv4} {
			if p := l.path(f); p != nil && deadline.Due(p.nextHello, in.now) {
				in.sendHello(p)
			}
		}
	}
}

func (in *Instance) sendHello(p *path) {
	h := &ldpmsg.Hello{HoldTime: uint16(in.holdTime() / time.Second), Sequence: in.sequence, DualStack: p.link.dual(), Preference: ldpmsg.PreferIPv6}
	*inet.Pick(p.family(), &h.Transport4, &h.Transport6) = p.transport
	pdu, _ := ldpmsg.Append(nil, in.id, ldpmsg.DefaultMaxPDULen, in.message(h)) // a Hello always fits
	in.out.Hellos = append(in.out.Hellos, Hello{p.link.Name, p.Source, pdu})

	interval := in.cfg.HelloInterval
	if a := p.adjacency; a != nil {
		if interval = min(interval, a.hold/3); a.peer.session() != nil && p.helloGap > firstHelloGap {
			p.helloGap = interval
		}
	}
	p.lastHello, p.nextHello = in.now, in.now.Add(min(p.helloGap, interval))
	p.helloGap = min(2*p.helloGap, in.cfg.HelloInterval)
}

// ReceiveHello handles a datagram that was sent to the group of all routers on a link.
func (in *Instance) ReceiveHello(now time.Time, link string, source netip.Addr, hopLimit uint8, datagram []byte) error {
	in.now = now
	// The source should be link-local, but freeRtr's is not. The hop limit alone shows that the sender is on the link.
	if source.Is6() && hopLimit != HopLimit {
		return fmt.Errorf("an IPv6 Hello needs a hop limit of %d, and this one has %d", HopLimit, hopLimit)
	}
	pdu, err := ldpmsg.Decode(datagram)
	if err != nil {
		return err
	}
	for _, m := range pdu.Messages {
		h, ok := m.Body.(*ldpmsg.Hello)
		switch {
		case m.Err != nil:
			return m.Err
		case !ok:
			return fmt.Errorf("a %s message has come outside a session", m.Body.Type())
		}
		if l := in.link(link); l != nil && l.path(inet.FamilyOf(source)) != nil {
			l.problem = ""
			if err := in.hello(l.path(inet.FamilyOf(source)), pdu.From, source, h); err != nil {
				l.problem = err.Error()
				return err
			}
		}
	}
	return nil
}

func (in *Instance) hello(p *path, id ldpmsg.ID, source netip.Addr, h *ldpmsg.Hello) error {
	transport := cmp.Or(inet.Pick(p.family(), h.Transport4, h.Transport6), source)
	switch was := p.adjacency; {
	case h.Targeted:
		return errors.New("a targeted Hello was sent to the whole link")
	case id.LSR == in.id.LSR:
		return fmt.Errorf("the neighbour has this router's own LSR ID, %s", id.LSR)
	case !transport.IsGlobalUnicast() || transport.Is4In6() || transport == p.transport:
		return fmt.Errorf("%s cannot be the neighbour's transport address", transport)
	case p.link.dual() && h.DualStack && h.Preference != ldpmsg.PreferIPv6:
		err := fmt.Errorf("the neighbour prefers a session over %s, and this router one over ipv6", h.Preference)
		if peer := in.peerWith(id); peer != nil && peer.conn != nil {
			in.fail(peer.conn, ldpmsg.TransportMismatch, err.Error())
		}
		return err
	case was != nil && was.peer.id != id && was.source != source:
		return fmt.Errorf("%s is a second neighbour on a point-to-point link", id)
	case was != nil && was.peer.id != id:
		in.endAdjacency(p, "the neighbour has changed its LSR ID")
	}

	hold := min(in.holdTime(), cmp.Or(time.Duration(h.HoldTime)*time.Second, defaultHold))
	a, was := &adjacency{in.peerWith(id), source, transport, h.DualStack, h.Sequence, hold, in.now.Add(hold)}, p.adjacency
	if a.peer == nil {
		a.peer = &peer{id: id, addrs: map[netip.Addr]bool{}, labels: map[netip.Prefix]remoteLabel{}}
		in.peers = append(in.peers, a.peer)
	}
	p.adjacency, p.nextHello = a, deadline.Sooner(p.nextHello, in.now.Add(hold/3))
	if was == nil {
		a.peer.paths = append(a.peer.paths, p)
		in.out.Events = append(in.out.Events, Event{Link: p.link.Name, What: string(p.family()) + " adjacency is up"})
	}
	if was == nil || was.sequence != a.sequence {
		in.greet(p)
	}
	if was == nil || was.source != source || was.transport != transport || a.peer.dual != a.dual {
		a.peer.dual = a.dual
		in.review(a.peer, cmp.Or(in.dropOtherFamily(p), "the neighbour has changed its transport address"))
		in.resumeStrangers()
	}
	return nil
}

// greet answers a neighbour that is new, or has been restarted or configured anew. The KeepAlive finds out whether it
// still has the session.
func (in *Instance) greet(p *path) {
	peer := p.adjacency.peer
	in.hurry(p)
	peer.retry, in.dirty = retry{}, true
	if c := peer.session(); c != nil {
		in.send(c, &ldpmsg.KeepAlive{})
	}
}

// dropOtherFamily ends the adjacencies that a Hello without the Dual-Stack TLV shows to be from before the neighbour
// was left with one family, and says so. They would otherwise make it look noncompliant until they expire.
func (in *Instance) dropOtherFamily(p *path) (reason string) {
	a := p.adjacency
	for _, other := range slices.Clone(a.peer.paths) {
		if b := other.adjacency; !a.dual && other.family() != p.family() && (b.dual || b.sequence != a.sequence) {
			reason = "the neighbour no longer runs " + string(other.family())
			in.detach(other, reason)
		}
	}
	return reason
}

func (in *Instance) endAdjacency(p *path, reason string) { in.review(in.detach(p, reason), reason) }

// detach removes an adjacency. The caller has to review the peer that it returns.
func (in *Instance) detach(p *path, reason string) *peer {
	peer := p.adjacency.peer
	p.adjacency, peer.paths = nil, slices.DeleteFunc(peer.paths, func(other *path) bool { return other == p })
	peer.lastLink = p.link
	in.out.Events = append(in.out.Events, Event{p.link.Name, string(p.family()) + " adjacency is down", reason, reason == helloExpired})
	in.nextHopsChanged(p.link.Name)
	return peer
}
