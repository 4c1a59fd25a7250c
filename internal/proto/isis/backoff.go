package isis

import (
	"time"

	"mvpnlab/internal/base/deadline"
)

// These are parameters of RFC 8405. The initial and the short delay are both the configured one, so that one failure
// costs the same whichever of its LSPs comes first. The RFC's long delay of 5 s and hold-down of 10 s would carry the
// start of a lab, or one step of a scenario, into the figures of the next.
const (
	longSPFDelay        = 200 * time.Millisecond
	timeToLearnInterval = 500 * time.Millisecond
	holdDownInterval    = time.Second
)

// backoff is the state machine that delays SPF (RFC 8405 section 5). It is in the state QUIET while holdDown does not
// run, and otherwise in SHORT_WAIT until learn and in LONG_WAIT from then on.
type backoff struct{ spf, learn, holdDown time.Time }

func (b *backoff) quiet(now time.Time) bool { return !now.Before(b.holdDown) }

func (b *backoff) state(now time.Time) string {
	switch {
	case b.quiet(now):
		return "quiet"
	case now.Before(b.learn):
		return "short-wait"
	}
	return "long-wait"
}

// event takes note of a change that needs SPF.
func (b *backoff) event(now time.Time, delay time.Duration) {
	if b.quiet(now) {
		b.learn = now.Add(timeToLearnInterval)
	} else if !now.Before(b.learn) {
		delay = max(delay, longSPFDelay)
	}
	b.holdDown = now.Add(holdDownInterval)
	if b.spf.IsZero() {
		b.spf = now.Add(delay)
	}
}

// advance reports whether SPF is to run now.
func (b *backoff) advance(now time.Time) (due bool) {
	if b.quiet(now) {
		b.holdDown = time.Time{}
	}
	if due = deadline.Due(b.spf, now); due {
		b.spf = time.Time{}
	}
	return due
}

func (b *backoff) nextDeadline() time.Time { return deadline.Sooner(b.spf, b.holdDown) }
