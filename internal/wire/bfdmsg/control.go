// Package bfdmsg reads and writes the Control packets of Bidirectional Forwarding Detection (RFC 5880 section 4.1).
package bfdmsg

import (
	"encoding/binary"
	"fmt"
	"time"
)

// These constants describe how Control packets travel over one hop (RFC 5881 sections 4 and 5).
const (
	Port            = 3784
	FirstSourcePort = 49152
	TTL             = 255
)

const (
	version = 1
	// mandatoryLen is the length of a packet without an Authentication Section.
	mandatoryLen = 24
)

// The flags share an octet with the state.
const (
	flagMultipoint = 1 << iota
	flagDemand
	flagAuthentication
	flagIndependent
	flagFinal
	flagPoll
)

// State is the state of a session.
type State uint8

// These are the states.
const (
	AdminDown State = iota
	Down
	Init
	Up
)

func (s State) String() string { return [...]string{"admin-down", "down", "init", "up"}[s&3] }

// Diagnostic is the reason for a session's latest change of state.
type Diagnostic uint8

// These are the diagnostics that a router gives.
const (
	NoDiagnostic         Diagnostic = 0
	DetectionTimeExpired Diagnostic = 1
	NeighbourDown        Diagnostic = 3
	PathDown             Diagnostic = 5
	AdministrativelyDown Diagnostic = 7
)

// String is empty for NoDiagnostic.
func (d Diagnostic) String() string {
	names := [...]string{
		"", "detection time expired", "echo function failed", "neighbour signalled down", "forwarding plane reset",
		"path down", "concatenated path down", "administratively down", "reverse concatenated path down",
	}
	if int(d) >= len(names) {
		return fmt.Sprint("diagnostic ", uint8(d))
	}
	return names[d]
}

// Control is a Control packet. Its intervals are whole microseconds.
type Control struct {
	Diagnostic Diagnostic
	State      State

	Poll, Final, ControlPlaneIndependent, Demand bool

	DetectMult                         uint8
	MyDiscriminator, YourDiscriminator uint32

	DesiredMinTx, RequiredMinRx, RequiredMinEchoRx time.Duration

	// Authentication is the whole Authentication Section, which begins with its type. It is empty if there is none.
	Authentication string
}

// Append encodes the packet.
func (c *Control) Append(b []byte) []byte {
	flags := byte(c.State)<<6 | bit(c.Poll, flagPoll) | bit(c.Final, flagFinal) | bit(c.Demand, flagDemand) |
		bit(c.ControlPlaneIndependent, flagIndependent) | bit(c.Authentication != "", flagAuthentication)
	b = append(b, version<<5|byte(c.Diagnostic)&0x1f, flags, c.DetectMult, byte(mandatoryLen+len(c.Authentication)))
	b = binary.BigEndian.AppendUint32(b, c.MyDiscriminator)
	b = binary.BigEndian.AppendUint32(b, c.YourDiscriminator)
	for _, interval := range [...]time.Duration{c.DesiredMinTx, c.RequiredMinRx, c.RequiredMinEchoRx} {
		b = binary.BigEndian.AppendUint32(b, uint32(interval.Microseconds()))
	}
	return append(b, c.Authentication...)
}

func bit(set bool, flag byte) byte {
	if set {
		return flag
	}
	return 0
}

// Error says why a packet must be discarded.
type Error struct {
	Offset int // of the octet at fault
	Text   string
}

func (e *Error) Error() string { return e.Text }

func refuse(offset int, format string, args ...any) (Control, error) {
	return Control{}, &Error{offset, fmt.Sprintf(format, args...)}
}

// Decode reads the payload of a UDP datagram. It makes those checks of RFC 5880 section 6.8.6 that need no session.
// Any error is an *Error.
func Decode(b []byte) (Control, error) {
	if len(b) > 0 && b[0]>>5 != version {
		return refuse(0, "the BFD version is %d, not %d", b[0]>>5, version)
	}
	if len(b) < mandatoryLen {
		return refuse(len(b), "a BFD packet needs %d octets, and this one has %d", mandatoryLen, len(b))
	}
	flags, length, least := b[1], int(b[3]), mandatoryLen
	if flags&flagAuthentication != 0 {
		least += 2
	}
	interval := func(at int) time.Duration { return time.Duration(binary.BigEndian.Uint32(b[at:])) * time.Microsecond }
	c := Control{
		Diagnostic: Diagnostic(b[0] & 0x1f), State: State(flags >> 6), DetectMult: b[2],
		Poll: flags&flagPoll != 0, Final: flags&flagFinal != 0, Demand: flags&flagDemand != 0,
		ControlPlaneIndependent: flags&flagIndependent != 0,
		MyDiscriminator:         binary.BigEndian.Uint32(b[4:]), YourDiscriminator: binary.BigEndian.Uint32(b[8:]),
		DesiredMinTx: interval(12), RequiredMinRx: interval(16), RequiredMinEchoRx: interval(20),
	}
	switch {
	case length < least:
		return refuse(3, "the Length field is %d, and must be at least %d", length, least)
	case length > len(b):
		return refuse(3, "the Length field is %d, but the packet has %d octets", length, len(b))
	case c.DetectMult == 0:
		return refuse(2, "the Detect Mult field is zero")
	case flags&flagMultipoint != 0:
		return refuse(1, "the Multipoint bit is set")
	case c.MyDiscriminator == 0:
		return refuse(4, "the My Discriminator field is zero")
	case c.YourDiscriminator == 0 && c.State != Down && c.State != AdminDown:
		return refuse(8, "the Your Discriminator field is zero in the state %v", c.State)
	}
	if flags&flagAuthentication != 0 {
		c.Authentication = string(b[mandatoryLen:length])
	}
	return c, nil
}
