// Package relay impairs a link in user space, for kernels without netem.
package relay

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"mvpnlab/internal/model/plan"
)

// QueueLimit is how many frames may wait for a link of limited rate, as on a Linux interface.
const QueueLimit = 1000

// maxHeld bounds the memory of a line with a long delay.
const maxHeld = 64 << 20

// line is one direction of an impaired link. Like a cable, it never reorders.
type line struct {
	impairment plan.Impairment
	random     *rand.Rand
	// sent holds the times at which the frames that are still queued will have left the sender.
	sent     []time.Time
	inFlight []delayedFrame
	held     int
	stalls   []Stall
}

// Stall is a moment at which a frame was passed on late, because the relay did not get the CPU.
type Stall struct {
	At   time.Time
	Late time.Duration
}

// These limit the stalls that a line remembers. A relay that is not starved is late by about a millisecond.
const (
	leastStall = 5 * time.Millisecond
	keptStalls = 256
)

// noteLateness records a stall. The frames that have queued up behind one belong to it.
func (l *line) noteLateness(now, due time.Time) {
	if n := len(l.stalls); now.Sub(due) < leastStall || n > 0 && !due.After(l.stalls[n-1].At) {
		return
	}
	if l.stalls = append(l.stalls, Stall{now, now.Sub(due)}); len(l.stalls) > keptStalls {
		shortest := slices.MinFunc(l.stalls, func(a, b Stall) int { return cmp.Compare(a.Late, b.Late) })
		l.stalls = slices.DeleteFunc(l.stalls, func(s Stall) bool { return s == shortest })
	}
}

type delayedFrame struct {
	due   time.Time
	frame []byte
}

// put queues a frame that was sent at now, or drops it. The caller must not use the frame afterwards.
func (l *line) put(now time.Time, frame []byte) {
	i := l.impairment
	for len(l.sent) > 0 && !l.sent[0].After(now) {
		l.sent = l.sent[1:]
	}
	if l.random.Float64()*100 < float64(i.Loss) || len(l.sent) >= QueueLimit || l.held > maxHeld {
		return
	}
	if i.Rate > 0 {
		if len(l.sent) > 0 {
			now = l.sent[len(l.sent)-1]
		}
		now = now.Add(time.Duration(float64(8*len(frame)) / float64(i.Rate) * float64(time.Second)))
		l.sent = append(l.sent, now)
	}
	delay := i.Delay
	if i.Jitter > 0 {
		delay += time.Duration(l.random.Int64N(2*int64(i.Jitter)+1)) - i.Jitter
	}
	l.inFlight = append(l.inFlight, delayedFrame{now.Add(max(delay, 0)), frame})
	l.held += len(frame)
}

// take returns the next frame if it is due. Otherwise it returns how long until one is, or zero if there is none.
func (l *line) take(now time.Time) (frame []byte, wait time.Duration) {
	if len(l.inFlight) == 0 {
		return nil, 0
	}
	next := l.inFlight[0]
	if next.due.After(now) {
		return nil, next.due.Sub(now)
	}
	l.noteLateness(now, next.due)
	l.inFlight[0] = delayedFrame{}
	l.inFlight, l.held = l.inFlight[1:], l.held-len(next.frame)
	return next.frame, 0
}

// backlog is how long the frames that are under way will take to arrive.
func (l *line) backlog(now time.Time) time.Duration {
	if len(l.inFlight) == 0 {
		return 0
	}
	return max(l.inFlight[len(l.inFlight)-1].due.Sub(now), 0)
}
