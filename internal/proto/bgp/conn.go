package bgp

import (
	"bytes"
	"cmp"
	"net"
	"time"

	"mvpnlab/internal/wire/bgpmsg"
)

// A conn is one TCP connection with a peer. Its fields belong to the owner's goroutine.
type conn struct {
	peer     *Peer
	sock     net.Conn
	outgoing bool
	hasWon   bool     // a collision
	state    fsmState // idle once it is closed
	terms    terms    // from OpenConfirm on
	out      writer
	// unhandled holds a token for each batch of messages on its way to the owner. Its capacity slows down a fast sender.
	unhandled chan struct{}
	handled   uint64
}

// A message is a decoded message, and its octets if they are to be traced.
type message struct {
	bgpmsg.Message
	raw []byte
}

const (
	// openTime is the hold time before an OPEN has settled one (RFC 4271 section 8.2.2), if ours is longer or off.
	openTime = 4 * time.Minute
	// A reader's buffer grows while reads fill it, and shrinks again when the peer has nothing more to send.
	idleBuffer = 1 << 10
	busyBuffer = 64 << 10
)

func newConn(p *Peer, sock net.Conn, outgoing bool) *conn {
	setSocketOptions(sock, p.External() && !p.Multihop)
	c := &conn{peer: p, sock: sock, outgoing: outgoing, state: openSent, unhandled: make(chan struct{}, 2)}
	c.out.conn = c
	r := &reader{conn: c, ours: p.open, holdTime: openTime}
	if p.open.HoldTime > 0 {
		r.holdTime = min(openTime, time.Duration(p.open.HoldTime)*time.Second)
	}
	go r.run()
	return c
}

// id identifies the connection in the same way at both ends: the dialling end's port, followed by the dialled port.
func (c *conn) id() uint32 {
	from, to := addrOf(c.sock.LocalAddr()).Port(), addrOf(c.sock.RemoteAddr()).Port()
	if !c.outgoing {
		from, to = to, from
	}
	return uint32(from)<<16 | uint32(to)
}

// send queues octets, which may be shared with other connections and are never changed.
func (c *conn) send(b []byte) {
	defer c.out.write(b) // after the trace, so that no peer's answer is recorded as earlier
	trace := c.peer.speaker.opts.Trace
	for trace != nil && len(b) > 0 {
		n, ok := frame(b)
		if !ok || n == 0 || n > len(b) {
			n = len(b)
		}
		trace(c.peer, true, b[:n:n])
		b = b[n:]
	}
}

// frame returns the length of the first message in b, or 0 if its header is incomplete. It reports false if the header
// is invalid, so that a receiver cannot find the next message.
func frame(b []byte) (length int, ok bool) {
	if len(b) < bgpmsg.HeaderLen {
		return 0, true
	}
	length, t := bgpmsg.Header(b)
	return length, string(b[:len(bgpmsg.Marker)]) == bgpmsg.Marker && t.Known() &&
		length >= bgpmsg.HeaderLen && length <= bgpmsg.MaxMessageLen
}

// A reader is a connection's only permanent goroutine. It decodes messages and runs the hold timer as a read deadline,
// so that a busy owner never makes a live peer look dead.
type reader struct {
	conn     *conn
	ours     *bgpmsg.Open
	options  bgpmsg.Options
	holdTime time.Duration
	// opened and confirmed are set by the first OPEN and the first KEEPALIVE. Later KEEPALIVEs are not passed to the
	// owner.
	opened, confirmed bool
}

func (r *reader) run() {
	small := make([]byte, 0, idleBuffer)
	buf := small
	r.restartHoldTimer()
	for {
		n, readErr := r.conn.sock.Read(buf[len(buf):cap(buf)])
		buf = buf[:len(buf)+n]
		messages, rest, err := r.decode(buf)
		err = cmp.Or(err, readErr)
		if (len(messages) > 0 || err != nil) && !r.deliver(messages, err) || err != nil {
			return
		}
		if len(rest) < len(buf) {
			r.restartHoldTimer()
		}
		switch {
		case len(buf) == cap(buf) && cap(buf) < busyBuffer:
			buf = append(make([]byte, 0, 8*cap(buf)), rest...)
		case len(buf) < cap(buf) && len(rest) == 0:
			buf = small
		default:
			buf = append(buf[:0], rest...)
		}
	}
}

func (r *reader) restartHoldTimer() {
	var deadline time.Time
	if r.holdTime > 0 {
		deadline = time.Now().Add(r.holdTime)
	}
	_ = r.conn.sock.SetReadDeadline(deadline) // it fails on a closed connection, and so does the next read
}

// decode takes the whole messages off the front of b.
func (r *reader) decode(b []byte) (messages []message, rest []byte, err error) {
	for err == nil {
		n, ok := frame(b)
		if !ok {
			n = bgpmsg.HeaderLen // Decode says what is wrong with it
		}
		if n == 0 || n > len(b) {
			break
		}
		var m message
		m.Message, err = bgpmsg.Decode(b[:n], r.options)
		if _, keepalive := m.Message.(*bgpmsg.Keepalive); !keepalive && r.conn.peer.speaker.opts.Trace != nil {
			m.raw = bytes.Clone(b[:n])
		}
		if r.note(m.Message) {
			messages = append(messages, m)
		}
		b = b[n:]
	}
	return messages, b, err
}

// note updates the decoding options from a message, and reports whether the owner needs the message.
func (r *reader) note(m bgpmsg.Message) bool {
	switch m := m.(type) {
	case *bgpmsg.Open:
		if !r.opened {
			t := negotiate(r.ours, m)
			r.opened, r.options, r.holdTime = true, t.receive, t.holdTime
		}
	case *bgpmsg.Keepalive:
		first := !r.confirmed
		r.confirmed = true
		return first
	case *bgpmsg.Update:
		for _, e := range m.Errors {
			if e.Action == bgpmsg.DisableFamily {
				r.options.Ignore |= bgpmsg.SetOf(e.Family)
			}
		}
	}
	return true
}

func (r *reader) deliver(messages []message, err error) bool {
	c, s := r.conn, r.conn.peer.speaker
	select {
	case c.unhandled <- struct{}{}:
		return s.post(c.peer, input{kind: received, conn: c, messages: messages, err: err})
	case <-s.running.Done():
		return false
	}
}
