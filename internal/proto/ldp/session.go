package ldp

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"

	"mvpnlab/internal/base/deadline"
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/ldpmsg"
)

const (
	// openingTime is how long a connection may take to become operational.
	openingTime = 15 * time.Second
	// helloWait is how long an Initialization waits for the Hello that it has overtaken.
	helloWait = 5 * time.Second
	// steadyAfter is how long a session must have lasted for the next to be dialled without delay.
	steadyAfter = time.Second
	// spareStrangers is how many unidentified connections there may be, beyond one for each link.
	spareStrangers = 16
)

// sessionState is a state of RFC 5036 section 2.5.4. A connection that is being dialled or has been closed is nonExistent.
type sessionState uint8

const (
	nonExistent sessionState = iota
	initialized
	openSent
	openRec
	operational
)

func (s sessionState) String() string {
	return [...]string{"non-existent", "initialized", "opensent", "openrec", "operational"}[s]
}

// Conn stands for a TCP connection, and holds the state of its session.
type Conn struct {
	// peer is nil until an accepted connection's Initialization has been matched with a Hello.
	peer          *peer
	active        bool
	local, remote netip.Addr
	// id is made of the two ports, the dialler's first.
	id     uint32
	state  sessionState
	closed bool

	// unread is the start of a PDU. While parked is set, it begins with an Initialization that awaits its Hello.
	unread []byte
	parked bool
	unsent []ldpmsg.Message
	// listed is set while the connection is in Instance.unflushed.
	listed bool
	// sent and handled count the messages other than KeepAlives.
	sent, handled uint64

	maxPDU    int
	keepAlive time.Duration
	// expires is when the peer's silence ends the session, and opened is when that became operational.
	expires, nextKeepAlive, opened time.Time

	// advertised and addresses are what the peer has been sent. If outdated is set, they are to be checked.
	advertised families
	addresses  []netip.Addr
	outdated   bool
	// ended has the families whose End-of-LIB has come. labelsDue is when the router stops waiting for the others.
	ended     families
	labelsDue time.Time
}

// Accept takes a connection that another router has dialled. It returns nil if there are too many.
func (in *Instance) Accept(now time.Time, local, remote netip.AddrPort) *Conn {
	if in.now = now; len(in.strangers) >= len(in.links)+spareStrangers {
		return nil
	}
	c := &Conn{local: local.Addr(), remote: remote.Addr()}
	c.open(now, remote.Port())
	in.strangers = append(in.strangers, c)
	return c
}

// Connected says that a dial has succeeded, and from which port.
func (in *Instance) Connected(now time.Time, c *Conn, port uint16) {
	if in.now = now; !c.closed {
		c.open(now, port)
		in.sendInitialization(c)
		c.state = openSent
	}
}

func (c *Conn) open(now time.Time, diallersPort uint16) {
	c.id, c.state = uint32(diallersPort)<<16|ldpmsg.Port, initialized
	c.maxPDU, c.expires = ldpmsg.DefaultMaxPDULen, now.Add(openingTime)
}

// Closed says that a dial has failed, or that a connection has ended.
func (in *Instance) Closed(now time.Time, c *Conn, err error) {
	switch in.now = now; {
	case c.state == nonExistent:
		in.close(c, fmt.Sprintf("cannot connect to %s: %v", c.remote, err))
	case errors.Is(err, io.EOF):
		in.close(c, "the neighbour has closed the connection")
	default:
		in.close(c, "the connection has failed: "+err.Error())
	}
}

// Receive handles octets from a connection, and keeps no reference to them.
func (in *Instance) Receive(now time.Time, c *Conn, data []byte) {
	const lengthEnd = 4
	in.now, in.dirty = now, true
	rest := append(c.unread, data...)
	for !c.closed && !c.parked && len(rest) >= lengthEnd {
		size, err := ldpmsg.Size(rest, c.maxPDU)
		if err != nil {
			in.reject(c, err)
		} else if len(rest) < size {
			break
		} else if in.receivePDU(c, rest[:size]); !c.parked {
			rest = rest[size:]
		}
	}
	if c.unread = nil; c.parked && len(rest) > 4*ldpmsg.DefaultMaxPDULen {
		in.refuseStranger(c)
	} else if !c.closed && len(rest) > 0 {
		c.unread = slices.Clone(rest)
	}
}

func (in *Instance) receivePDU(c *Conn, b []byte) {
	pdu, err := ldpmsg.Decode(b)
	switch {
	case len(pdu.Messages) == 0:
	case c.peer == nil:
		if in.identify(c, pdu); c.parked {
			return
		}
	case pdu.From != c.peer.id:
		in.reject(c, &ldpmsg.Error{Code: ldpmsg.BadLDPIdentifier, Offset: 4, Reason: fmt.Sprintf("the PDU is from %s, not %s", pdu.From, c.peer.id)})
	}
	for _, m := range pdu.Messages {
		if c.closed {
			return
		}
		if m.Body.Type() != ldpmsg.TypeKeepAlive {
			c.handled++
			in.out.Active = true
		}
		if bad := in.handle(c, m); bad != nil {
			bad.MessageID, bad.MessageType = m.ID, m.Body.Type()
			in.reject(c, bad)
		} else {
			in.out.Received = append(in.out.Received, Receipt{From: c.remote})
		}
	}
	if err != nil && !c.closed {
		in.reject(c, err)
	}
	if c.state == operational {
		c.expires = in.now.Add(c.keepAlive)
	}
}

// identify matches an accepted connection with a Hello adjacency (RFC 5036 section 2.5.3).
func (in *Instance) identify(c *Conn, pdu ldpmsg.PDU) {
	p := in.peerWith(pdu.From)
	switch {
	case pdu.Messages[0].Body.Type() != ldpmsg.TypeInitialization:
		in.reject(c, unexpected(c, pdu.Messages[0]))
	case p == nil || !p.matches(c):
		c.parked, c.expires = true, deadline.Sooner(c.expires, in.now.Add(helloWait))
	case p.noncompliant():
		in.fail(c, ldpmsg.DualStackNoncompliance, noncompliance)
	case c.remote.Less(c.local):
		in.fail(c, ldpmsg.Shutdown, "the router with the lower transport address has dialled")
	case p.conn != nil && p.conn.active && p.conn.state != operational && p.id.LSR.Less(in.id.LSR):
		// Each has dialled with other addresses. The connection from the higher LSR ID stays.
		in.fail(c, ldpmsg.Shutdown, "both routers have dialled")
	default:
		// A peer dials only when it has no session, so it has given up the one that the router may still have.
		if old := p.conn; old != nil && old.local.Is4() != c.local.Is4() {
			in.move(old, "the neighbour moves the session to "+string(inet.FamilyOf(c.local)))
		} else if old != nil {
			in.close(old, "the neighbour has opened another connection")
		}
		in.strangers = slices.DeleteFunc(in.strangers, func(other *Conn) bool { return other == c })
		c.peer, p.conn, c.expires = p, c, in.now.Add(openingTime)
	}
}

func (in *Instance) resumeStrangers() {
	for _, c := range slices.Clone(in.strangers) {
		if c.parked {
			c.parked = false
			in.Receive(in.now, c, nil)
		}
	}
}

func (in *Instance) refuseStranger(c *Conn) {
	in.reject(c, &ldpmsg.Error{Code: ldpmsg.RejectedNoHello, Reason: "no Hello matches the connection"})
}

func unexpected(c *Conn, m ldpmsg.Message) *ldpmsg.Error {
	return &ldpmsg.Error{Code: ldpmsg.Shutdown, Reason: fmt.Sprintf("a %s message has come in state %s", m.Body.Type(), c.state)}
}

// handle returns what is wrong with a message, if anything is.
func (in *Instance) handle(c *Conn, m ldpmsg.Message) *ldpmsg.Error {
	if m.Err != nil {
		return m.Err
	}
	switch body := m.Body.(type) {
	case *ldpmsg.Notification:
		in.notified(c, body)
	case *ldpmsg.Initialization:
		if c.state > openSent {
			return unexpected(c, m)
		}
		return in.initialize(c, body)
	case *ldpmsg.KeepAlive:
		if c.state < openRec {
			return unexpected(c, m)
		} else if c.state == openRec {
			in.establish(c)
		}
	default:
		if c.state != operational {
			return unexpected(c, m)
		}
		return in.handleAdvertisement(c, m)
	}
	return nil
}

func (in *Instance) keepAliveTime() time.Duration {
	return (in.cfg.KeepAlive + time.Second - 1).Truncate(time.Second)
}

func (in *Instance) sendInitialization(c *Conn) {
	in.send(c, &ldpmsg.Initialization{
		Version: ldpmsg.Version, KeepAliveTime: uint16(in.keepAliveTime() / time.Second), Receiver: c.peer.id,
		Capabilities: []ldpmsg.TLVType{ldpmsg.CapDynamic, ldpmsg.CapP2MP, ldpmsg.CapTypedWildcard, ldpmsg.CapUnrecognizedNotification},
	})
}

// initialize negotiates the parameters. A proposal of downstream on demand yields to downstream unsolicited on any link
// but ATM and Frame Relay (RFC 5036 section 3.5.3).
func (in *Instance) initialize(c *Conn, m *ldpmsg.Initialization) *ldpmsg.Error {
	switch {
	case m.Version != ldpmsg.Version:
		return &ldpmsg.Error{Code: ldpmsg.BadProtocolVersion, Reason: fmt.Sprint("the Initialization proposes version ", m.Version)}
	case m.Receiver != in.id:
		return &ldpmsg.Error{Code: ldpmsg.RejectedNoHello, Reason: fmt.Sprintf("the Initialization is meant for %s", m.Receiver)}
	case m.KeepAliveTime == 0:
		return &ldpmsg.Error{Code: ldpmsg.RejectedBadKeepAliveTime, Reason: "the Initialization proposes a KeepAlive time of zero"}
	}
	c.keepAlive, c.maxPDU = min(in.keepAliveTime(), time.Duration(m.KeepAliveTime)*time.Second), min(c.maxPDU, m.MaxLen())
	c.peer.capabilities, c.state = m.Capabilities, openRec
	if !c.active {
		in.sendInitialization(c)
	}
	in.send(c, &ldpmsg.KeepAlive{})
	return nil
}

func (in *Instance) establish(c *Conn) {
	p := c.peer
	c.state, c.opened, c.outdated = operational, in.now, true
	p.problem, p.retry.backOff = "", 0
	in.awaitLabels(c)
	in.out.Events = append(in.out.Events, Event{Link: p.links()[0].Name, What: "session is up over " + string(inet.FamilyOf(c.local))})
	in.peerChanged(p)
}

func (in *Instance) notified(c *Conn, n *ldpmsg.Notification) {
	switch reason := "the neighbour has sent the Notification " + n.Code.String(); {
	case c.state != operational:
		// An advisory one is a refusal too, as Unsupported Capability is (RFC 5036 sections 2.5.3 and 3.5.1.1).
		if n.Code != ldpmsg.Shutdown && n.Code != ldpmsg.HoldTimerExpired {
			in.refused(c.peer)
		}
		if !n.Fatal || n.Code == ldpmsg.Shutdown {
			in.send(c, ldpmsg.Notify(ldpmsg.Shutdown))
		}
		in.close(c, reason)
	case n.Fatal:
		in.close(c, reason)
	case n.Code == ldpmsg.EndOfLIB:
		for _, fec := range n.FECs {
			if fec.Type == ldpmsg.FECTypedWildcard && fec.Of == ldpmsg.FECPrefix {
				c.ended.add(fec.Family)
			}
		}
		in.checkSynchronized(c)
	default:
		in.out.Received = append(in.out.Received, Receipt{c.remote, fmt.Errorf("the neighbour objects to a %s message: %s", n.MessageType, n.Code)})
	}
}

// reject answers an error (RFC 5036 section 3.5.1.2). Until the session is operational, every error ends it.
func (in *Instance) reject(c *Conn, err error) {
	bad, _ := errors.AsType[*ldpmsg.Error](err)
	bad = cmp.Or(bad, &ldpmsg.Error{Code: ldpmsg.InternalError, Reason: err.Error()})
	in.out.Received = append(in.out.Received, Receipt{c.remote, fmt.Errorf("%s (%s)", bad.Reason, bad.Code)})
	in.send(c, bad.Notification())
	if c.state != operational && c.peer != nil {
		in.refused(c.peer)
	}
	if bad.Fatal() {
		in.close(c, bad.Reason)
	} else if c.state != operational {
		in.fail(c, ldpmsg.Shutdown, bad.Reason)
	}
}

// fail ends a session with a Notification.
func (in *Instance) fail(c *Conn, code ldpmsg.Code, reason string) {
	if c.state != nonExistent {
		in.send(c, ldpmsg.Notify(code))
	}
	in.close(c, reason)
}

func (in *Instance) close(c *Conn, reason string) {
	if in.disconnect(c, reason) {
		in.dropLabels(c.peer)
	}
}

// move ends a session that is about to be replaced by one of the other family.
func (in *Instance) move(c *Conn, reason string) {
	if !in.cfg.HoldsLabels {
		in.close(c, reason)
	} else if in.disconnect(c, reason) {
		in.holdLabels(c.peer)
	}
}

// disconnect reports whether the session was operational.
func (in *Instance) disconnect(c *Conn, reason string) bool {
	if c.closed {
		return false
	}
	p, was := c.peer, c.state
	c.closed, c.state = true, nonExistent
	in.list(c)
	if p == nil {
		in.strangers = slices.DeleteFunc(in.strangers, func(other *Conn) bool { return other == c })
		return false
	}
	if p.conn = nil; was != operational {
		if was != nonExistent && p.problem != reason {
			in.out.Events = append(in.out.Events, Event{Link: p.links()[0].Name, What: "session has not come up", Reason: reason})
		}
		p.problem = reason
		return false
	}
	for _, l := range p.links() {
		l.downs, l.lastDown = l.downs+1, reason
	}
	in.out.Events = append(in.out.Events, Event{p.links()[0].Name, "session is down", reason, reason == keepAliveExpired})
	if in.now.Sub(c.opened) >= steadyAfter {
		p.retry = retry{}
	}
	for _, path := range p.paths {
		in.hurry(path) // the neighbour may have lost the adjacency
	}
	in.peerChanged(p)
	return true
}

const keepAliveExpired = "the KeepAlive timer has expired"

func (in *Instance) tickConn(c *Conn) {
	switch expired := deadline.Due(c.expires, in.now); {
	case expired && c.parked:
		in.refuseStranger(c)
	case expired:
		in.fail(c, ldpmsg.KeepAliveTimerExpired, keepAliveExpired)
	case c.state == operational:
		if deadline.Due(c.nextKeepAlive, in.now) {
			in.send(c, &ldpmsg.KeepAlive{})
		}
		in.checkSynchronized(c)
	}
}

func (c *Conn) nextDeadline() time.Time {
	if c.state != operational {
		return c.expires
	}
	return deadline.Sooner(c.expires, deadline.Sooner(c.nextKeepAlive, c.labelsDue))
}

func (in *Instance) message(body ldpmsg.Body) ldpmsg.Message {
	in.messageID++
	return ldpmsg.Message{ID: in.messageID, Body: body}
}

func (in *Instance) send(c *Conn, body ldpmsg.Body) {
	c.unsent, c.nextKeepAlive = append(c.unsent, in.message(body)), in.now.Add(c.keepAlive/3)
	if body.Type() != ldpmsg.TypeKeepAlive {
		c.sent++
		in.out.Active = true
	}
	in.list(c)
}

func (in *Instance) list(c *Conn) {
	if in.dirty = true; !c.listed {
		c.listed, in.unflushed = true, append(in.unflushed, c)
	}
}

func (in *Instance) flush() {
	for _, c := range in.unflushed {
		data, err := ldpmsg.Append(nil, in.id, c.maxPDU, c.unsent...)
		if err != nil {
			in.out.Events = append(in.out.Events, Event{What: "cannot send a message", Reason: err.Error()})
		}
		in.out.Writes, in.out.Sent = append(in.out.Writes, Write{c, data, c.closed}), in.out.Sent+len(c.unsent)
		c.unsent, c.listed = nil, false
	}
	in.unflushed = nil
}
