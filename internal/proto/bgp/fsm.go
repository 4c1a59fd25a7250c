package bgp

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"

	"mvpnlab/internal/wire/bgpmsg"
)

// fsmState is a state of RFC 4271 section 8. The first three belong to a peer's dialer and the others to each of its
// connections, since two connections may be open until their collision is settled.
type fsmState uint8

const (
	idle fsmState = iota
	connect
	active
	openSent
	openConfirm
	established
)

func (s fsmState) String() string {
	return [...]string{"idle", "connect", "active", "opensent", "openconfirm", "established"}[s]
}

type inputKind uint8

const (
	retryExpired inputKind = iota // attempt
	dialled                       // attempt, and sock or err
	accepted                      // sock
	received                      // conn and messages; then err, if the connection can be read no further
	drained                       // conn has room for more output
	stalled                       // conn's peer has stopped reading
)

// An input is an event of the state machine. The comments on its kinds say which fields each has.
type input struct {
	kind     inputKind
	attempt  uint64
	sock     net.Conn
	conn     *conn
	messages []message
	err      error
}

func (p *Peer) step(in input) {
	switch {
	case in.conn != nil:
		p.stepConn(in.conn, in)
	case p.dialer.state == idle: // the peer is out of reach, or is not configured any more
		refuse(in.sock)
	case in.kind == accepted:
		p.sendOpen(in.sock, false)
	case in.attempt != p.dialer.attempt: // the dial or the timer has been abandoned
		refuse(in.sock)
	case in.kind == retryExpired:
		p.dial()
	case in.err == nil:
		p.dialer.enter(active)
		p.sendOpen(in.sock, true)
	default:
		p.lastError = cmp.Or(p.lastError, in.err.Error())
		p.dialer.enter(active)
		p.retryLater()
	}
}

func (p *Peer) stepConn(c *conn, in input) {
	if in.kind == received {
		defer func() { <-c.unhandled }()
	}
	for _, m := range in.messages {
		if c.state == idle {
			return
		}
		p.handle(c, m)
	}
	switch {
	case c.state == idle:
	case in.err != nil:
		p.readFailed(c, in.err)
	case in.kind == drained:
		p.speaker.unflushed = true
	case in.kind == stalled:
		p.drop(c, nil, fmt.Sprintf("the peer has read nothing for %s", sendHoldTime))
	}
}

func (p *Peer) handle(c *conn, m message) {
	if m.raw != nil {
		p.speaker.opts.Trace(p, false, m.raw)
	}
	if m.Message == nil {
		return // it could not be decoded, and the error follows
	}
	if m.Type() != bgpmsg.TypeKeepalive {
		c.handled++
	}
	if n, ok := m.Message.(*bgpmsg.Notification); ok {
		p.notified(c, n)
		return
	}
	switch c.state {
	case openSent:
		p.inOpenSent(c, m.Message)
	case openConfirm:
		p.inOpenConfirm(c, m.Message)
	default:
		p.inEstablished(c, m.Message)
	}
}

func (p *Peer) inOpenSent(c *conn, m bgpmsg.Message) {
	open, ok := m.(*bgpmsg.Open)
	if !ok {
		p.unexpected(c, m, bgpmsg.FSMInOpenSent)
		return
	}
	if subcode, err := p.checkOpen(open); err != nil {
		p.drop(c, &bgpmsg.Notification{Code: bgpmsg.CodeOpen, Subcode: subcode}, err.Error())
		return
	}
	if !p.survivesCollision(c, open) {
		return
	}
	p.dialer.enter(active)
	c.state, c.terms = openConfirm, negotiate(p.open, open)
	c.out.keepAlive(c.terms.holdTime / 3)
}

func (p *Peer) inOpenConfirm(c *conn, m bgpmsg.Message) {
	if m.Type() != bgpmsg.TypeKeepalive {
		p.unexpected(c, m, bgpmsg.FSMInOpenConfirm)
		return
	}
	c.state = established
	p.up(c)
}

func (p *Peer) inEstablished(c *conn, m bgpmsg.Message) {
	switch m := m.(type) {
	case *bgpmsg.Update:
		p.update(m)
	case *bgpmsg.RouteRefresh:
		p.refresh(m)
	case *bgpmsg.Open:
		p.unexpected(c, m, bgpmsg.FSMInEstablished)
	}
}

// survivesCollision settles RFC 4271 section 6.8 when an OPEN arrives on c: the connection dialled by the higher
// identifier stays (the higher AS, between equal ones: RFC 6286 section 2.3).
//
// Neither end may confirm a connection that the other is about to close, or both would be lost. The winner therefore
// takes its outgoing connection into account as soon as it has sent an OPEN on it. The loser takes that connection into
// account only once it has received the OPEN. A peer that dials again without answering the winner has probably lost its
// end, so the winner then gives way. If it was only slow, that may cost both connections once.
func (p *Peer) survivesCollision(c *conn, open *bgpmsg.Open) bool {
	s := p.speaker
	order := s.routerID.Compare(open.RouterID)
	oursWins := order > 0 || order == 0 && s.as > open.AS
	for _, other := range slices.Clone(p.conns) {
		switch {
		case other == c:
		case other.state == established:
			// If the peer has restarted, it answers this KEEPALIVE with a TCP reset, and its next attempt succeeds.
			other.out.probe()
			p.dropCollided(c)
			return false
		case c.outgoing == oursWins, c.outgoing == other.outgoing, other.state == openSent && other.hasWon:
			p.dropCollided(other)
		case other.outgoing || other.state == openConfirm:
			other.hasWon = true
			p.dropCollided(c)
			return false
		}
	}
	return true
}

func (p *Peer) dropCollided(c *conn) {
	p.drop(c, &bgpmsg.Notification{Code: bgpmsg.CodeCease, Subcode: bgpmsg.CeaseCollision}, "")
}

// sendOpen takes a new connection to OpenSent. A peer has at most one incoming connection in that state.
func (p *Peer) sendOpen(sock net.Conn, outgoing bool) {
	stale := slices.IndexFunc(p.conns, func(c *conn) bool { return !outgoing && !c.outgoing && c.state == openSent })
	p.conns = append(p.conns, newConn(p, sock, outgoing))
	p.conns[len(p.conns)-1].send(p.open.Append(nil))
	if stale >= 0 {
		p.dropCollided(p.conns[stale])
	}
}

func (p *Peer) unexpected(c *conn, m bgpmsg.Message, subcode uint8) {
	p.drop(c, &bgpmsg.Notification{Code: bgpmsg.CodeFSM, Subcode: subcode}, fmt.Sprintf("unexpected %s in state %s", m.Type(), c.state))
}

func (p *Peer) notified(c *conn, n *bgpmsg.Notification) {
	if n.Code == bgpmsg.CodeCease && n.Subcode == bgpmsg.CeaseCollision && c.state != established {
		p.dialer.failures = max(p.dialer.failures, 1) // no immediate retry: the winning connection is on its way
		p.drop(c, nil, "")
		return
	}
	p.notificationsReceived++
	p.drop(c, nil, "received NOTIFICATION: "+n.String())
}

func (p *Peer) readFailed(c *conn, err error) {
	var bad *bgpmsg.Error
	switch {
	case errors.As(err, &bad):
		p.drop(c, &bad.Notification, bad.Error())
	case errors.Is(err, os.ErrDeadlineExceeded):
		p.drop(c, &bgpmsg.Notification{Code: bgpmsg.CodeHoldTimer}, "hold timer expired")
	case c.state != established:
		p.drop(c, nil, "") // the loser of a collision, or a peer that is not ready for us
	case errors.Is(err, io.EOF):
		p.drop(c, nil, "the peer closed the connection")
	default:
		p.drop(c, nil, "the connection failed: "+err.Error())
	}
}

// drop closes a connection, after sending the NOTIFICATION if there is one. An empty cause is neither logged nor
// counted.
func (p *Peer) drop(c *conn, n *bgpmsg.Notification, cause string) {
	if n != nil {
		c.send(n.Append(nil))
		if cause != "" {
			p.notificationsSent++
			cause += "; sent NOTIFICATION: " + n.String()
		}
	}
	c.out.close()
	switch {
	case c.state == established:
		p.down(cause)
	case cause != "" && cause != p.lastError:
		p.lastError = cause
		p.log().Warn("session refused: " + cause)
	}
	c.state = idle
	p.conns = slices.DeleteFunc(p.conns, func(other *conn) bool { return other == c })
	p.retryLater()
}

// stop takes the peer to Idle from any state.
func (p *Peer) stop(subcode uint8, cause string) {
	p.dialer.enter(idle)
	for len(p.conns) > 0 {
		c, why := p.conns[0], ""
		if c.state == established {
			why = cause
		}
		p.drop(c, &bgpmsg.Notification{Code: bgpmsg.CodeCease, Subcode: subcode}, why)
	}
	p.dialer.failures, p.dialer.flaps = 0, 0
}

func refuse(sock net.Conn) {
	if sock != nil {
		_ = sock.Close()
	}
}
