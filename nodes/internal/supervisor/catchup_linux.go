package supervisor

import (
	"context"
	"maps"
)

// outdated reports whether the nodes must be configured again, because a user has set an interface down or up, BFD
// or LDP has news for the computed IGP, or a router has missed a change.
func (s *supervisor) outdated() (found bool) {
	s.locked(func() {
		found = !maps.Equal(s.deadLinks(), s.routedAround) || !maps.Equal(s.unsynchronizedEnds(), s.unsynchronized)
	})
	return found || s.hasNewManualChanges() || s.missedChanges() != nil
}

func (s *supervisor) hasNewManualChanges() (found bool) {
	manual := s.hub.ManualChanges()
	s.locked(func() { found = manual > s.manualChangesSeen })
	return found
}

// catchUp reconciles the lab if it is outdated. The caller holds changing. An error is dropped here, because the next
// change of the lab runs into it again and reports it.
func (s *supervisor) catchUp() {
	if s.outdated() {
		_ = s.reconcile(nil)
	}
}

// awaitCatchUp is catchUp for a caller that does not hold changing. It waits for that lock only if the lab is outdated.
func (s *supervisor) awaitCatchUp(ctx context.Context) {
	if !s.outdated() {
		return
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = s.change(ctx, func() error { // it fails only when ctx or the lab has ended
			s.catchUp()
			return nil
		})
	}()
	select {
	case <-done:
	case <-ctx.Done():
	}
}

// requestCatchUp wakes catchUpLoop. It may be called with mu held.
func (s *supervisor) requestCatchUp() {
	select {
	case s.catchUpRequested <- struct{}{}:
	default:
	}
}

// catchUpLoop catches up on request and whenever a user changes an interface, until the lab ends.
func (s *supervisor) catchUpLoop() {
	for {
		select {
		case <-s.catchUpRequested:
		case <-s.hub.Changed():
		case <-s.ctx.Done():
			return
		}
		s.awaitCatchUp(s.ctx)
	}
}
