package isis

import (
	"time"

	"mvpnlab/internal/base/deadline"
)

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
	return deadline.Later(t, p.rested.Add(-(paceBurst-1)*paceInterval))
}

func (p *pacer) spend(now time.Time) { p.rested = deadline.Later(p.rested, now).Add(paceInterval) }
