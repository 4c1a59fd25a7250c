package bgp

import (
	"bytes"
	"fmt"
	"log/slog"
	"net/netip"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/wire/bgpmsg"
)

// Peer is one configured session. Parallel IPv4 and IPv6 sessions with one router are two peers.
type Peer struct {
	PeerConfig
	speaker *Speaker
	// open is the OPEN that the configuration calls for.
	open      *bgpmsg.Open
	reachable bool

	dialer dialer
	// conns are the connections on which an OPEN was sent. More than one is a collision about to be settled.
	conns []*conn
	// session is nil unless one of them is established.
	session *session

	updatesSent, updatesReceived             uint64
	notificationsSent, notificationsReceived uint64
	resets, discarded                        uint64
	lastError                                string
}

// A session is the state that lasts as long as one established connection.
type session struct {
	terms
	conn  *conn
	since time.Time
	// disabled families are ignored after an incorrect MP_REACH_NLRI (RFC 4760 section 7).
	disabled bgpmsg.FamilySet
	// out has an Adj-RIB-Out for each negotiated family, in the order in which they are announced.
	out    []*ribOut
	wanted targetFilter

	loggedDiscard bool
}

func (p *Peer) configure(c PeerConfig) {
	open := p.speaker.openFor(c)
	renegotiate := p.open != nil &&
		(c.AS != p.AS || c.Multihop != p.Multihop || !bytes.Equal(open.Append(nil), p.open.Append(nil)))
	if renegotiate {
		p.stop(bgpmsg.CeaseConfigChange, "the configuration changed")
	}
	if c.Client != p.Client {
		p.speaker.ReexportAll()
	}
	p.PeerConfig, p.open = c, open
	p.checkReach()
}

// checkReach starts or stops the state machine according to the IGP.
func (p *Peer) checkReach() {
	switch _, p.reachable = p.speaker.opts.Policy.Resolve(p.Remote); {
	case !p.reachable:
		p.stop(bgpmsg.CeaseReset, "no route leads to the peer")
	case p.dialer.state == idle && p.speaker.waiting:
		p.dialer.enter(active)
	case p.dialer.state == idle:
		p.dialer.failures = min(p.dialer.failures, p.dialer.flaps) // the earlier attempts failed on another route
		p.dial()
	}
}

// External reports whether the peer is in another AS.
func (p *Peer) External() bool { return p.AS != p.speaker.as }

// Established reports whether the session is up.
func (p *Peer) Established() bool { return p.session != nil }

// RouterID is the peer's BGP identifier while the session is up.
func (p *Peer) RouterID() netip.Addr {
	if p.session == nil {
		return netip.Addr{}
	}
	return p.session.routerID
}

// Carries reports whether the session is up and negotiated a family.
func (p *Peer) Carries(f bgpmsg.Family) bool { return p.session != nil && p.session.families.Has(f) }

// AddsPaths reports whether routes of a family carry path identifiers, in messages sent or received.
func (p *Peer) AddsPaths(f bgpmsg.Family, sent bool) bool {
	s := p.session
	return s != nil && (sent && s.send.AddPath.Has(f) || !sent && s.receive.AddPath.Has(f))
}

func (p *Peer) state() fsmState {
	furthest := p.dialer.state
	for _, c := range p.conns {
		furthest = max(furthest, c.state)
	}
	return furthest
}

// Session is the peer's row in `show sessions`.
func (p *Peer) Session() state.Session {
	row := state.Session{
		Peer: p.Name, Transport: string(inet.FamilyOf(p.Remote)), State: p.state().String(), Kind: "ibgp", Client: p.Client,
		Local: p.Local, Remote: p.Remote, AS: uint32(p.AS), Reachable: p.reachable,
		UpdatesSent: p.updatesSent, UpdatesReceived: p.updatesReceived,
		NotificationsSent: p.notificationsSent, NotificationsReceived: p.notificationsReceived,
		Discarded: p.discarded, Resets: p.resets, LastError: p.lastError,
	}
	if p.External() {
		row.Kind = "ebgp"
	}
	if s := p.session; s != nil {
		row.Families, row.Disabled, row.Capabilities = familyNames(s.families), familyNames(s.disabled), s.capabilities()
	}
	return row
}

func familyNames(set bgpmsg.FamilySet) []string {
	var names []string
	for _, f := range set.List() {
		names = append(names, f.String())
	}
	return names
}

// Status is the peer's part of the test for a quiet lab.
func (p *Peer) Status() state.SessionStatus {
	status := state.SessionStatus{
		Peer: p.Name, Local: p.Local, Remote: p.Remote, Reachable: p.reachable, LastError: p.lastError,
	}
	if s := p.session; s != nil {
		status.Established, status.Connection, status.Handled = true, s.conn.id(), s.conn.handled
		var unwritten int
		status.Sent, unwritten = s.conn.out.progress()
		status.Pending = unwritten > 0 || len(s.conn.unhandled) > 0 || p.speaker.unflushed || s.hasWork()
	}
	return status
}

// Inject writes bytes into a session, between two of the speaker's own messages.
func (s *Speaker) Inject(p *Peer, raw []byte) error {
	if p.session == nil {
		return fmt.Errorf("the session with %s is %s, not established", p.Name, p.state())
	}
	if _, unwritten := p.session.conn.out.progress(); unwritten > 4*sendWindow {
		return fmt.Errorf("%s is not reading: %d octets are waiting to be sent to it", p.Name, unwritten)
	}
	p.session.conn.send(bytes.Clone(raw))
	return nil
}

func (p *Peer) log() *slog.Logger {
	return p.speaker.opts.Log.With("peer", p.Name, "transport", string(inet.FamilyOf(p.Remote)))
}

// up begins a session on a connection that has reached Established.
func (p *Peer) up(c *conn) {
	s := p.speaker
	p.session = &session{terms: c.terms, conn: c, since: time.Now()}
	for _, f := range c.terms.families.List() {
		s.table(f)
	}
	for _, t := range s.tables {
		if c.terms.families.Has(t.family) {
			p.session.out = append(p.session.out, newRIBOut(t, &c.terms))
		}
	}
	if p.resets == 0 {
		p.lastError = "" // errors before the first session only mean that the peer was still starting
	}
	s.members.stale, s.unflushed = true, true
	p.log().Info("session established", "families", familyNames(c.terms.families))
}

// down ends the session and removes the peer's routes.
func (p *Peer) down(cause string) {
	s := p.speaker
	for _, o := range p.session.out {
		o.table.removePeer(p)
		o.discard(&s.outbound)
	}
	p.dialer.sessionLasted(time.Since(p.session.since))
	p.session, p.lastError = nil, cause
	p.resets++
	s.members.stale, s.unflushed = true, true
	p.log().Warn("session down: " + cause)
}
