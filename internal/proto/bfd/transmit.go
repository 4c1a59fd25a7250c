package bfd

import (
	"math/rand/v2"
	"time"

	"mvpnlab/internal/base/deadline"
	"mvpnlab/internal/wire/bfdmsg"
)

// This file has the transmission of Control packets (RFC 5880 section 6.8.7).

type sender struct {
	// sent is the latest packet that was not an answer to a Poll, without its Poll bit.
	sent   bfdmsg.Control
	sentAt time.Time
	// jitter is a random number from 0 to 1, drawn anew for each packet.
	jitter    float64
	owesFinal bool
}

// Transmit returns the next packet that is due, if there is one. A packet that differs from the last is due at once.
func (s *Session) Transmit(now time.Time) (c bfdmsg.Control, ok bool) {
	c = bfdmsg.Control{
		Diagnostic: s.diagnostic, State: s.state, DetectMult: s.multiplier,
		MyDiscriminator: s.discriminator, YourDiscriminator: s.remote.MyDiscriminator,
		DesiredMinTx: s.advertised.tx, RequiredMinRx: s.advertised.rx,
	}
	switch {
	case c != s.sent || deadline.Due(s.nextPeriodic(), now):
		s.sent, s.sentAt, s.jitter = c, now, rand.Float64()
		c.Poll = s.poll == polling
	case s.owesFinal:
		s.owesFinal, c.Final = false, true
	default:
		return bfdmsg.Control{}, false
	}
	return c, true
}

// periodic reports whether the neighbour wants periodic packets.
func (s *Session) periodic() bool {
	demands := s.remote.Demand && s.state == bfdmsg.Up && s.remote.State == bfdmsg.Up
	return s.remote.RequiredMinRx != 0 && (!demands || s.poll == polling)
}

// nextPeriodic counts from the last packet, so that a shorter interval takes effect at once.
func (s *Session) nextPeriodic() time.Time {
	if !s.periodic() {
		return time.Time{}
	}
	least, most := 0.75, 1.0
	if s.multiplier == 1 {
		most = 0.9
	}
	return s.sentAt.Add(time.Duration(float64(s.transmitInterval()) * (least + s.jitter*(most-least))))
}

// Patience returns how long the neighbour waits for this end's next packet before it declares a failure. It is zero if
// the neighbour would not do so.
func (s *Session) Patience() time.Duration {
	if s.state != bfdmsg.Up && s.state != bfdmsg.Init || !s.periodic() { // in Init, the neighbour may be Up already
		return 0
	}
	return time.Duration(s.multiplier) * s.transmitInterval()
}
