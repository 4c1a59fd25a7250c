package decode

import (
	"errors"
	"fmt"
	"time"

	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/wire/bfdmsg"
)

// UDP ports of the Control packets that a router here does not send.
const (
	portBFDMultihop = 4784
	portBFDOnLAG    = 6784
)

// BFDFields holds the fields of a BFD Control packet. Its state is the message's type.
type BFDFields struct {
	Diagnostic        string   `json:"diagnostic,omitempty"`
	Flags             []string `json:"flags,omitempty"`
	DetectMult        uint8    `json:"detect_mult"`
	MyDiscriminator   uint32   `json:"my_discriminator"`
	YourDiscriminator uint32   `json:"your_discriminator"`
	// The intervals are in microseconds, as they are in the packet.
	DesiredMinTx      int64 `json:"desired_min_tx_us"`
	RequiredMinRx     int64 `json:"required_min_rx_us"`
	RequiredMinEchoRx int64 `json:"required_min_echo_rx_us"`
	// Authentication names the type of the Authentication Section.
	Authentication string `json:"authentication,omitempty"`
}

// decodeBFD decodes the payload of a UDP datagram to one of BFD's ports.
func decodeBFD(raw []byte) Message {
	m := newMessage(ProtocolBFD, raw)
	c, err := bfdmsg.Decode(raw)
	if bad, ok := errors.AsType[*bfdmsg.Error](err); ok {
		m.Errors = []Problem{{Offset: bad.Offset, Reason: bad.Text}}
		m.summarize("")
		return m
	}
	f := &BFDFields{
		Diagnostic: c.Diagnostic.String(), DetectMult: c.DetectMult, MyDiscriminator: c.MyDiscriminator, YourDiscriminator: c.YourDiscriminator,
		DesiredMinTx: c.DesiredMinTx.Microseconds(), RequiredMinRx: c.RequiredMinRx.Microseconds(), RequiredMinEchoRx: c.RequiredMinEchoRx.Microseconds(),
		Flags: present(phrase.If(c.Poll, "poll"), phrase.If(c.Final, "final"),
			phrase.If(c.ControlPlaneIndependent, "control-plane-independent"), phrase.If(c.Demand, "demand")),
	}
	if c.Authentication != "" {
		f.Authentication = bfdAuthenticationName(c.Authentication[0])
	}
	m.Type, m.BFD = c.State.String(), f
	m.summarize(phrase.Parts(", ",
		fmt.Sprintf("%#08x > %#08x", c.MyDiscriminator, c.YourDiscriminator), phrase.List(f.Flags, ", "),
		fmt.Sprintf("tx %v, rx %v, multiplier %d", c.DesiredMinTx, c.RequiredMinRx, c.DetectMult),
		phrase.Named[time.Duration]("echo rx", c.RequiredMinEchoRx), phrase.Named("authentication", f.Authentication), f.Diagnostic))
	return m
}

func bfdAuthenticationName(code byte) string {
	names := [...]string{"", "simple-password", "keyed-md5", "meticulous-keyed-md5", "keyed-sha1", "meticulous-keyed-sha1"}
	if code == 0 || int(code) >= len(names) {
		return fmt.Sprint("type-", code)
	}
	return names[code]
}
