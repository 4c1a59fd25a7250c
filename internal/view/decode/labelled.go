package decode

import (
	"cmp"
	"fmt"
	"net/netip"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/wire/packet"
)

// MPLSFields describes a labelled packet that holds no message.
type MPLSFields struct {
	// Stack has the top label first.
	Stack []MPLSEntry `json:"stack"`
	// Payload names what follows the last label, such as ICMP or UDP.
	Payload string `json:"payload"`
	// The addresses and ports are those of the innermost packet.
	From     netip.Addr `json:"from,omitzero"`
	To       netip.Addr `json:"to,omitzero"`
	FromPort uint16     `json:"from_port,omitempty"`
	ToPort   uint16     `json:"to_port,omitempty"`
}

// MPLSEntry is an entry of a label stack (RFC 3032 section 2.1).
type MPLSEntry struct {
	Label inet.Label `json:"label"`
	Class uint8      `json:"class"`
	TTL   uint8      `json:"ttl"`
}

func (e MPLSEntry) String() string {
	return phrase.Words("label", labelName(e.Label), phrase.Named("class", e.Class), fmt.Sprint("ttl ", e.TTL))
}

func labelName(l inet.Label) string {
	switch l {
	case inet.ExplicitNull4, inet.ExplicitNull6:
		return l.String() + " (explicit null)"
	case inet.ImplicitNull:
		return l.String() + " (implicit null)"
	}
	return l.String()
}

// A labelledPacket is a label stack on a link, with all that follows it.
type labelledPacket struct {
	at  Place
	raw []byte
}

// emitLabelled prints the labelled packet around a payload that holds no message, and reports whether there is one.
// payload is empty if it is not known.
func (d *dissector) emitLabelled(at Place, payload string) bool {
	if at.labelled == nil || at.inRegister || d.probe != nil {
		return false
	}
	f := &MPLSFields{Payload: cmp.Or(payload, "unknown"), From: at.From, To: at.To, FromPort: at.FromPort, ToPort: at.ToPort}
	for b, bottom := at.labelled.raw, false; !bottom; {
		entry, rest, err := packet.ParseMPLS(b)
		f.Stack, b, bottom = append(f.Stack, MPLSEntry{inet.Label(entry.Label), entry.Class, entry.TTL}), rest, entry.Bottom || err != nil
	}
	ends := fromTo(f.From, f.To)
	if f.ToPort != 0 {
		ends = fmt.Sprint(netip.AddrPortFrom(f.From, f.FromPort), " > ", netip.AddrPortFrom(f.To, f.ToPort))
	}
	m := newMessage(ProtocolMPLS, at.labelled.raw)
	m.Type, m.MPLS = "packet", f
	m.summarize(phrase.List(f.Stack, ", ") + ": " + phrase.Words(f.Payload, ends))
	d.emit(at.labelled.at, m)
	return true
}
