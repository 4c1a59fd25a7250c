// Package deadline compares the times at which protocol timers expire. The zero time is a timer that is not running.
package deadline

import "time"

// Due reports whether a timer has expired.
func Due(t, now time.Time) bool { return !t.IsZero() && !t.After(now) }

// Sooner returns the time of the timer that expires first.
func Sooner(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// Soonest returns the time of the first timer to expire in any of a map's values.
func Soonest[K comparable, V any](values map[K]V, next func(V) time.Time) (soonest time.Time) {
	for _, v := range values {
		soonest = Sooner(soonest, next(v))
	}
	return soonest
}

// Later returns the later of two instants. The zero time comes before any other.
func Later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
