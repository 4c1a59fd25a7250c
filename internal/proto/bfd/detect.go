package bfd

import (
	"time"

	"mvpnlab/internal/base/deadline"
	"mvpnlab/internal/wire/bfdmsg"
)

// This file has the Detection Time (RFC 5880 section 6.8.4). The routers of a lab share one machine, so a neighbour was
// probably not running while this router was not. Such time does not count as the neighbour's silence.

type detector struct {
	// heardAt is when the last packet came, moved forward by the time that does not count. It is zero once the Detection
	// Time has passed.
	heardAt time.Time
	// lookedAt is the time of the last Tick.
	lookedAt time.Time
	// reprieved is set once the neighbour has been given a further interval in its present silence.
	reprieved bool
}

func (s *Session) detectionTime() time.Duration {
	return time.Duration(s.remote.DetectMult) * s.receiveInterval()
}

func (s *Session) heard(now time.Time) { s.heardAt, s.reprieved = now, false }

func (s *Session) expiry() time.Time {
	if s.heardAt.IsZero() {
		return time.Time{}
	}
	return s.heardAt.Add(s.detectionTime())
}

// nextLook is at most one of the neighbour's intervals away, so that a longer pause always shows as a late Tick.
func (s *Session) nextLook() time.Time {
	if s.heardAt.IsZero() {
		return time.Time{}
	}
	return deadline.Sooner(s.expiry(), s.lookedAt.Add(s.receiveInterval()))
}

// Overslept tells the session that its owner ran only now, although it meant to run at due. Call it before Receive.
//
// A pause may have begun well before it made the owner late. After a long delay the neighbour therefore gets a whole
// interval in which to send. That happens once in each silence, so a machine that is always late still finds a failure.
func (s *Session) Overslept(due, now time.Time) {
	if s.heardAt.IsZero() || !deadline.Due(due, now) {
		return
	}
	// Only the time since the last packet could count as silence.
	late := min(now.Sub(due), now.Sub(s.heardAt))
	s.heardAt = s.heardAt.Add(late)
	if short := now.Add(s.receiveInterval()).Sub(s.expiry()); short > 0 && late > s.receiveInterval()/10 && !s.reprieved {
		s.heardAt, s.reprieved = s.heardAt.Add(short), true
	}
}

// Tick declares the session Down if the Detection Time has passed. Every packet that arrived before now must have been
// given to Receive.
func (s *Session) Tick(now time.Time) {
	s.lookedAt = now
	if !deadline.Due(s.expiry(), now) {
		return
	}
	// The neighbour's discriminator and wishes are forgotten in every state (sections 6.8.1 and 6.8.18).
	s.remote, s.remoteUp, s.heardAt = unknownRemote(), false, time.Time{}
	if s.state == bfdmsg.Init || s.state == bfdmsg.Up {
		s.fail(bfdmsg.DetectionTimeExpired)
	}
}
