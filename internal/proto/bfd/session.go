// Package bfd is one session of Bidirectional Forwarding Detection in asynchronous mode (RFC 5880), in the active role
// and without authentication or the Echo function. It has no sockets and no clock.
//
// The owner calls Receive for each packet that has arrived, then Tick, and sends what Transmit returns. It does so again
// at NextDeadline at the latest.
package bfd

import (
	"errors"
	"fmt"
	"time"

	"mvpnlab/internal/base/deadline"
	"mvpnlab/internal/wire/bfdmsg"
)

// Session has the state variables of section 6.8.1.
type Session struct {
	discriminator uint32
	state         bfdmsg.State
	diagnostic    bfdmsg.Diagnostic
	// remote is the neighbour's latest packet, or unknownRemote.
	remote bfdmsg.Control
	// remoteUp is set once the neighbour has said Up in a packet of its own accord, which has its timers for that state.
	remoteUp bool

	timers
	sender
	detector

	failures uint64
	failed   bool
}

func unknownRemote() bfdmsg.Control {
	return bfdmsg.Control{State: bfdmsg.Down, RequiredMinRx: time.Microsecond}
}

// New returns a session that is Down. The discriminator must be unique on the router, and not zero.
func New(discriminator uint32, interval time.Duration, multiplier uint8) *Session {
	s := &Session{discriminator: discriminator, state: bfdmsg.Down, remote: unknownRemote()}
	s.Configure(interval, multiplier)
	return s
}

// Configure changes the timers, and enables a session that was disabled. The interval is for both directions.
func (s *Session) Configure(interval time.Duration, multiplier uint8) {
	s.configured, s.multiplier = interval, multiplier
	if s.state == bfdmsg.AdminDown {
		s.enter(bfdmsg.Down, s.diagnostic)
	}
	s.negotiate()
}

// Disable takes the session to AdminDown (section 6.8.16).
func (s *Session) Disable() {
	s.failed = false
	s.enter(bfdmsg.AdminDown, bfdmsg.AdministrativelyDown)
}

// Receive handles a packet that bfdmsg.Decode has accepted (section 6.8.6). An error says why it was discarded.
func (s *Session) Receive(now time.Time, c *bfdmsg.Control) error {
	switch {
	case c.YourDiscriminator != 0 && c.YourDiscriminator != s.discriminator:
		return fmt.Errorf("%w: %#08x", ErrOtherSession, c.YourDiscriminator)
	case c.Authentication != "":
		return errors.New("the neighbour uses authentication, and this router does not")
	}
	s.remote = *c
	s.pollAnswered(c.Final)
	s.heard(now)
	switch {
	case s.state == bfdmsg.AdminDown:
		return nil
	case c.State == bfdmsg.AdminDown:
		// This says nothing about the path (RFC 5882 sections 3.2 and 4.1).
		s.failed = false
		if s.state != bfdmsg.Down {
			s.enter(bfdmsg.Down, bfdmsg.NeighbourDown)
		}
	case s.state == bfdmsg.Down && c.State == bfdmsg.Down:
		s.enter(bfdmsg.Init, s.diagnostic)
	case s.state == bfdmsg.Down && c.State == bfdmsg.Init, s.state == bfdmsg.Init && c.State != bfdmsg.Down:
		s.failed = false
		s.enter(bfdmsg.Up, bfdmsg.NoDiagnostic)
	case s.state == bfdmsg.Up && c.State == bfdmsg.Down:
		s.fail(bfdmsg.NeighbourDown)
	}
	s.remoteUp = c.State == bfdmsg.Up && (s.remoteUp || !c.Final)
	s.owesFinal = s.owesFinal || c.Poll
	s.negotiate()
	return nil
}

// ErrOtherSession is the error for a packet with another session's discriminator. A neighbour sends such packets for a
// moment after this router has restarted.
var ErrOtherSession = errors.New("no session on the link has the packet's discriminator")

func (s *Session) enter(state bfdmsg.State, why bfdmsg.Diagnostic) {
	s.state, s.diagnostic = state, why
	s.negotiate()
}

// fail takes a session that is Init or Up to Down.
func (s *Session) fail(why bfdmsg.Diagnostic) {
	if s.state == bfdmsg.Up {
		s.failed = true
		s.failures++
	}
	s.enter(bfdmsg.Down, why)
}

// NextDeadline returns when Tick and Transmit are next needed, or zero for never.
func (s *Session) NextDeadline() time.Time { return deadline.Sooner(s.nextPeriodic(), s.nextLook()) }

// Status is what a session's clients and people may know of it.
type Status struct {
	State, RemoteState bfdmsg.State
	Diagnostic         bfdmsg.Diagnostic
	// Interval is the agreed time between this end's packets. DetectionTime is zero while no neighbour is heard.
	Interval, DetectionTime time.Duration
	// Settled says that both ends are Up and use the timers that they mean to keep.
	Settled bool
	// Failed is set when the session falls from Up, until it is Up again or either end is AdminDown.
	Failed bool
	// Failures counts those falls.
	Failures uint64
}

// Status describes the session.
func (s *Session) Status() Status {
	return Status{
		State: s.state, RemoteState: s.remote.State, Diagnostic: s.diagnostic,
		Interval: s.transmitInterval(), DetectionTime: s.detectionTime(),
		Settled: s.state == bfdmsg.Up && s.remoteUp && s.inForce == s.wanted() && s.poll != polling,
		Failed:  s.failed, Failures: s.failures,
	}
}
