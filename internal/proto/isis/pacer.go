package isis

import "time"

// A pacer lets a burst of actions happen at once, and after that one in each paceInterval.
type pacer struct {
	// rested is when a whole burst is allowed again.
	rested time.Time
}

const (
	paceBurst    = 10
	paceInterval = 100 * time.Millisecond
)

// earliest returns the first time, from t on, at which the next action is allowed.
func (p *pacer) earliest(t time.Time) time.Time {
	return later(t, p.rested.Add(-(paceBurst-1)*paceInterval))
}

func (p *pacer) spend(now time.Time) { p.rested = later(p.rested, now).Add(paceInterval) }

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
