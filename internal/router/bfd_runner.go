package router

import (
	"cmp"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"mvpnlab/internal/model/state"
	"mvpnlab/internal/proto/bfd"
	"mvpnlab/internal/wire/bfdmsg"
)

// bfdEnds are the link and the addresses of a session.
type bfdEnds struct {
	iface         string
	local, remote netip.Addr
}

// bfdSocket carries one session's packets. Only close may block.
type bfdSocket interface {
	// receive reads a packet that is waiting, if there is one.
	receive(buf []byte) (n int, ttl uint8, ok bool)
	// send may lose the packet, as the link may.
	send(b []byte)
	// refused reports whether the neighbour has answered with ICMP's Port Unreachable since the last call.
	refused() bool
	close()
}

const (
	// bfdBatch is more packets than a socket holds. It keeps a flood from delaying a session's own packets for good.
	bfdBatch = 1024
	// bfdKeptErrors limits the bad packets that wait to be counted.
	bfdKeptErrors = 4096
)

// bfdRunner runs one session on its socket and its timer. It never waits for the router's goroutine, which can be busy
// for longer than a Detection Time, and only leaves news for it.
type bfdRunner struct {
	p    *bfdProtocol
	path *bfdPath
	// name says which session this is, in the timeline and the log.
	name string

	mu      sync.Mutex
	session *bfd.Session
	socket  bfdSocket // nil once closed
	timer   *time.Timer
	// due is when the timer is to fire.
	due time.Time
	// sentAt and heardAt are the times of the last packet in each direction.
	sentAt, heardAt time.Time
	buf             [256]byte
	unread          bfdNews
	// announced is set from when the router is asked to read the news until it does.
	announced bool
}

// bfdNews is a session's status, and what has happened since the router last looked.
type bfdNews struct {
	bfd.Status
	// lastDiagnostic says why the session last went down, even once it is Up again.
	lastDiagnostic bfdmsg.Diagnostic
	// silentSince belongs to the latest failure.
	silentSince time.Time
	refused     bool
	errors      []error
}

func (p *bfdProtocol) startRunner(b *bfdPath, session *bfd.Session) (err error) {
	r := &bfdRunner{p: p, path: b, name: fmt.Sprintf("%s over %s", b.neighbour, b.family), session: session}
	wake := func() { r.change(nil) }
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.socket, err = p.openBFD(b.ends, wake); err != nil {
		return err
	}
	b.runner, r.timer = r, time.AfterFunc(time.Hour, wake)
	r.step(nil)
	return nil
}

func (r *bfdRunner) close() {
	r.mu.Lock()
	socket := r.socket
	r.socket = nil
	r.timer.Stop()
	r.mu.Unlock()
	socket.close() // this waits for the socket's goroutine, which may need the lock
}

func (r *bfdRunner) news() bfdNews {
	r.mu.Lock()
	defer r.mu.Unlock()
	news := r.unread
	r.unread.refused, r.unread.errors, r.announced = false, nil, false
	return news
}

// change edits the session, unless edit is nil, and does all that is due. Any goroutine may call it.
func (r *bfdRunner) change(edit func(*bfd.Session)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.socket != nil {
		r.step(edit)
	}
}

func (r *bfdRunner) step(edit func(*bfd.Session)) {
	// The time is read before the socket, so a pause in between cannot make a waiting packet count as missing.
	now, before, patience := time.Now(), r.unread.Status, r.session.Patience()
	r.session.Overslept(r.due, now)
	r.receiveWaiting(patience)
	if edit != nil {
		edit(r.session)
	}
	r.session.Tick(now)
	r.transmit(patience)
	r.noteStatus()
	if r.unread.State != bfdmsg.Up && r.socket.refused() && r.unread.Failed {
		r.unread.refused = true
	}
	if !r.announced && (r.unread.Status != before || r.unread.refused || r.unread.errors != nil) {
		r.announced = true
		go r.p.do(func() { r.p.catchUp(r.path) })
	}
	if r.due = r.session.NextDeadline(); r.due.IsZero() {
		r.timer.Stop()
	} else {
		r.timer.Reset(time.Until(r.due))
	}
}

func (r *bfdRunner) receiveWaiting(patience time.Duration) {
	for range bfdBatch {
		n, ttl, ok := r.socket.receive(r.buf[:])
		if !ok {
			return
		}
		c, err := bfdmsg.Decode(r.buf[:n])
		if err == nil && ttl != bfdmsg.TTL {
			err = fmt.Errorf("its TTL is %d, so it does not come from the neighbour (RFC 5881 section 5)", ttl)
		}
		if err == nil {
			err = r.session.Receive(time.Now(), &c)
		}
		if err == nil {
			r.heardAt = time.Now()
			// Each state is sent and noted before the next packet can change it again.
			r.transmit(patience)
			r.noteStatus()
		} else if len(r.unread.errors) < bfdKeptErrors {
			r.unread.errors = append(r.unread.errors, err)
		}
	}
}

// transmit sends what is due. Patience is how long the neighbour was prepared to wait for it.
func (r *bfdRunner) transmit(patience time.Duration) {
	for {
		now := time.Now()
		c, ok := r.session.Transmit(now)
		if !ok {
			return
		}
		r.socket.send(c.Append(r.buf[:0]))
		// With a multiplier of 1, a packet that is on time comes after nine tenths of the patience.
		nearly := patience * 4 / 5
		if c.DetectMult == 1 {
			nearly = patience * 19 / 20
		}
		// The gap is taken from before one packet until after the next, so it is never less than the neighbour saw.
		if gap := time.Since(r.sentAt); patience > 0 && gap >= nearly {
			r.reportStarved(r.sentAt, now, fmt.Sprintf("BFD could send nothing for %v, and %s waits %v", gap.Round(time.Millisecond), r.name, patience))
		}
		r.sentAt = now
	}
}

// reportStarved reports a delay that lasted from since until now, unless some session has reported one during that time.
func (r *bfdRunner) reportStarved(since, now time.Time, text string) {
	if last := r.p.starvedAt.Load(); last != nil && last.After(since) {
		return
	}
	r.p.starvedAt.Store(&now)
	r.p.journal.mark(state.Starved, text)
	r.p.log.Warn("starved of CPU: " + text)
}

// noteStatus updates the news, and records a failure at the moment at which it is found.
func (r *bfdRunner) noteStatus() {
	before := r.unread.Status
	r.unread.Status = r.session.Status()
	r.unread.lastDiagnostic = cmp.Or(r.unread.Diagnostic, r.unread.lastDiagnostic)
	if r.unread.Failures == before.Failures {
		return
	}
	now := time.Now()
	silence := now.Sub(r.heardAt)
	r.unread.silentSince = now.Add(-max(silence, before.DetectionTime))
	// Many short delays lengthen the Detection Time, although none of them is long enough to alarm the neighbour.
	if r.unread.Diagnostic == bfdmsg.DetectionTimeExpired && silence >= before.DetectionTime*3/2 {
		r.reportStarved(r.heardAt, now, fmt.Sprintf("BFD took %v instead of %v to find %s silent", silence.Round(time.Millisecond), before.DetectionTime, r.name))
	}
	text := fmt.Sprintf("BFD to %s is down: %v", r.name, r.unread.Diagnostic)
	r.p.journal.mark(state.Detected, text)
	r.p.log.Warn(text)
}
