package bfd

import (
	"time"

	"mvpnlab/internal/wire/bfdmsg"
)

// This file has the negotiation of the timers and the Poll Sequence (RFC 5880 sections 6.5, 6.8.2 and 6.8.3).

// slowInterval is the least time between the periodic packets of a session that is not Up.
const slowInterval = time.Second

// intervals are bfd.DesiredMinTxInterval and bfd.RequiredMinRxInterval.
type intervals struct{ tx, rx time.Duration }

type pollState uint8

const (
	noPoll pollState = iota
	polling
	// answered lasts until a packet without the Final bit arrives. Until then a late answer to the last Poll could be
	// taken for the answer to a new one.
	answered
)

type timers struct {
	configured time.Duration
	multiplier uint8
	// advertised goes into the packets. inForce lags behind it where the neighbour has to learn of a change first.
	advertised, inForce intervals
	poll                pollState
}

func (s *Session) wanted() intervals {
	if s.state != bfdmsg.Up {
		return intervals{max(s.configured, slowInterval), s.configured}
	}
	return intervals{s.configured, s.configured}
}

// negotiate moves toward the wanted intervals, by one Poll Sequence at a time. A session that is not Up has nothing to
// protect, so it changes them at once.
func (s *Session) negotiate() {
	switch want := s.wanted(); {
	case s.state != bfdmsg.Up:
		s.advertised, s.inForce, s.poll = want, want, noPoll
	case s.poll == noPoll && want != s.advertised:
		s.advertised, s.poll = want, polling
		s.inForce = intervals{min(s.inForce.tx, want.tx), max(s.inForce.rx, want.rx)}
	}
}

func (s *Session) pollAnswered(final bool) {
	switch {
	case s.poll == polling && final:
		s.inForce, s.poll = s.advertised, answered
	case s.poll == answered && !final:
		s.poll = noPoll
	}
}

func (s *Session) transmitInterval() time.Duration { return max(s.inForce.tx, s.remote.RequiredMinRx) }

// receiveInterval is the agreed time between the neighbour's packets.
func (s *Session) receiveInterval() time.Duration { return max(s.inForce.rx, s.remote.DesiredMinTx) }
