package decode

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/wire/ldpmsg"
)

// LDPFields holds the fields of an LDP message, as far as its type has them.
type LDPFields struct {
	// Sender is the LDP identifier in the header of the message's PDU.
	Sender string `json:"sender,omitempty"`
	ID     uint32 `json:"id"`

	// HoldTime and KeepAliveTime are in seconds.
	HoldTime *uint16 `json:"hold_time,omitempty"`
	// Flags may hold targeted, request-targeted and gtsm in a Hello, and on-demand and loop-detection in an Initialization.
	Flags              []string     `json:"flags,omitempty"`
	TransportAddresses []netip.Addr `json:"transport_addresses,omitempty"`
	Sequence           uint32       `json:"configuration_sequence,omitempty"`
	// DualStack is the family in which the sender wants the session.
	DualStack string `json:"dual_stack,omitempty"`

	Version         uint16   `json:"version,omitempty"`
	KeepAliveTime   *uint16  `json:"keepalive_time,omitempty"`
	MaxPDULength    int      `json:"max_pdu_length,omitempty"`
	PathVectorLimit uint8    `json:"path_vector_limit,omitempty"`
	Receiver        string   `json:"receiver,omitempty"`
	Capabilities    []string `json:"capabilities,omitempty"`
	Withdrawn       []string `json:"withdrawn_capabilities,omitempty"`

	Addresses []netip.Addr `json:"addresses,omitempty"`

	FECs       []LDPFEC     `json:"fecs,omitempty"`
	Label      *inet.Label  `json:"label,omitempty"`
	RequestID  *uint32      `json:"request_id,omitempty"`
	HopCount   *uint8       `json:"hop_count,omitempty"`
	PathVector []netip.Addr `json:"path_vector,omitempty"`

	Status *LDPStatus `json:"status,omitempty"`
	Other  []LDPTLV   `json:"other_tlvs,omitempty"`
}

// LDPFEC is a FEC element.
type LDPFEC struct {
	Type   string       `json:"type"`
	Prefix netip.Prefix `json:"prefix,omitzero"`
	// Of and Family say what a typed wildcard stands for.
	Of     string      `json:"of,omitempty"`
	Family inet.Family `json:"family,omitempty"`
	Root   netip.Addr  `json:"root,omitzero"`
	Opaque Octets      `json:"opaque,omitempty"`
	// Inner is the FEC in a recursive opaque value. A VPN-recursive one has RD too.
	RD    string  `json:"rd,omitempty"`
	Inner *LDPFEC `json:"inner,omitempty"`
}

// LDPStatus is a Status TLV.
type LDPStatus struct {
	Code    uint32 `json:"code"`
	Name    string `json:"name"`
	Fatal   bool   `json:"fatal"`
	Forward bool   `json:"forward,omitempty"`
	// MessageID and MessageType are those of the message that it answers.
	MessageID   uint32 `json:"message_id,omitempty"`
	MessageType string `json:"message_type,omitempty"`
	Extended    uint32 `json:"extended,omitempty"`
}

// LDPTLV is a TLV that is not decoded.
type LDPTLV struct {
	Type uint16 `json:"type"`
	// Flags may hold u and f.
	Flags []string `json:"flags,omitempty"`
	Value Octets   `json:"value"`
}

// The values of [Problem.Action] for LDP.
const (
	actionIgnoreMessage = "ignore-message"
	actionCloseSession  = "close-session"
	actionDiscard       = "discard"
)

// decodeLDP decodes the messages of a PDU. If its header is at fault, the last of them is the whole PDU.
func decodeLDP(pdu []byte) (messages []Message) {
	size, err := ldpmsg.Size(pdu, maxLDPLen)
	if err == nil && len(pdu) > ldpmsg.HeaderLen {
		messages = decodeLDPMessages(pdu[ldpmsg.HeaderLen:min(size, len(pdu))], ldpmsg.Sender(pdu).String())
		// If the PDU ends within a message, that message has the error.
		if size == len(pdu) || size > len(pdu) && messages[len(messages)-1].LDP == nil {
			return messages
		}
	}
	m := newMessage(ProtocolLDP, pdu)
	_, err = ldpmsg.Decode(pdu)
	if bad, ok := errors.AsType[*ldpmsg.Error](err); ok {
		m.Errors = []Problem{ldpProblem(bad)}
	}
	m.Type = "pdu"
	m.summarize("")
	return append(messages, m)
}

// ldpDatagram delivers the messages in a UDP packet. A router answers no error in them (RFC 5036 section 3.5.1.2.1).
func (d *dissector) ldpDatagram(at Place, p ipPacket, pdu []byte) {
	for _, m := range decodeLDP(pdu) {
		for i := range m.Errors {
			m.Errors[i].Action = phrase.If(p.missing == 0, actionDiscard)
		}
		d.datagram(at, p, m)
	}
}

func ldpProblem(e *ldpmsg.Error) Problem {
	p := Problem{e.Offset, fmt.Sprintf("%s (%s)", e.Reason, e.Code), actionIgnoreMessage}
	if e.Fatal() {
		p.Action = actionCloseSession
	}
	return p
}

// decodeLDPMessages goes on after an error that would end a session, as long as the messages' lengths allow.
func decodeLDPMessages(b []byte, sender string) (messages []Message) {
	for len(b) > 0 {
		decoded, size := ldpmsg.DecodeMessage(b)
		messages, b = append(messages, describeLDP(decoded, b[:size], sender)), b[size:]
	}
	return messages
}

func describeLDP(decoded ldpmsg.Message, raw []byte, sender string) Message {
	m := newMessage(ProtocolLDP, raw)
	if e := decoded.Err; e != nil && e.Unsupported {
		m.unread = "LDP: " + e.Reason
		m.note("%s; a router that does not know it answers %s and ignores the message", e.Reason, e.Code)
	} else if e != nil {
		m.Errors = []Problem{ldpProblem(e)}
	}
	if decoded.Body == nil {
		if t := decoded.Err.MessageType; t != 0 {
			m.Type = t.String()
		}
		m.summarize("")
		return m
	}
	if u, ok := decoded.Body.(*ldpmsg.Unknown); ok && u.Ignore {
		m.unread = fmt.Sprintf("LDP: message type %#04x is unknown", uint16(u.Kind))
		m.note("its U bit is set, so a router that does not know the type ignores it")
	}
	m.Type, m.LDP = decoded.Body.Type().String(), &LDPFields{Sender: sender, ID: decoded.ID}
	for _, tlv := range decoded.Other {
		m.LDP.Other = append(m.LDP.Other, LDPTLV{uint16(tlv.Type), present(phrase.If(tlv.Ignore, "u"), phrase.If(tlv.Forward, "f")), tlv.Value})
	}
	gist := m.LDP.addBody(decoded.Body)
	m.summarize(phrase.Parts(", ", phrase.Named("from", sender), gist))
	return m
}

// addBody fills in the fields of a message's body, and returns its gist.
func (f *LDPFields) addBody(body ldpmsg.Body) (gist string) {
	switch b := body.(type) {
	case *ldpmsg.Hello:
		f.HoldTime, f.Sequence, f.DualStack = &b.HoldTime, b.Sequence, phrase.If(b.DualStack, b.Preference.String())
		f.Flags = present(phrase.If(b.Targeted, "targeted"), phrase.If(b.RequestTargeted, "request-targeted"), phrase.If(b.GTSM, "gtsm"))
		f.TransportAddresses = slices.DeleteFunc([]netip.Addr{b.Transport4, b.Transport6}, func(a netip.Addr) bool { return !a.IsValid() })
		return phrase.Parts(", ", ldpHoldTime(b.HoldTime), phrase.List(f.Flags, ", "),
			phrase.Named("transport", phrase.List(f.TransportAddresses, " ")), phrase.Named("dual-stack, prefers", f.DualStack))
	case *ldpmsg.Initialization:
		if !b.Receiver.LSR.IsValid() {
			return ""
		}
		f.Version, f.KeepAliveTime, f.MaxPDULength, f.PathVectorLimit = b.Version, &b.KeepAliveTime, b.MaxLen(), b.PathVectorLimit
		f.Flags = present(phrase.If(b.OnDemand, "on-demand"), phrase.If(b.LoopDetection, "loop-detection"))
		f.Receiver, f.Capabilities = b.Receiver.String(), texts(b.Capabilities)
		return phrase.Parts(", ", fmt.Sprintf("to %s, keepalive time %ds", f.Receiver, b.KeepAliveTime), phrase.List(f.Flags, ", "))
	case *ldpmsg.CapabilityChange:
		f.Capabilities, f.Withdrawn = texts(b.Announced), texts(b.Withdrawn)
	case *ldpmsg.Address:
		f.Addresses = b.Addrs
		return phrase.List(b.Addrs, " ")
	case *ldpmsg.Label:
		f.FECs, f.PathVector = ldpFECs(b.FECs), b.PathVector
		f.Label, f.RequestID, f.HopCount = given(b.HasLabel, b.Label), given(b.HasRequestID, b.RequestID), given(b.HasHopCount, b.HopCount)
		if b.Status != nil {
			f.Status = ldpStatus(*b.Status)
		}
		return phrase.Parts(", ", phrase.Words(phrase.List(b.FECs, " "), phrase.If(b.HasLabel, "label "+labelName(b.Label))), phrase.Optional(f.Status))
	case *ldpmsg.Notification:
		f.FECs, f.Status = ldpFECs(b.FECs), ldpStatus(b.Status)
		f.Status.Extended = b.Extended
		return phrase.Parts(", ", f.Status.String(), phrase.List(b.FECs, " "))
	}
	return ""
}

func given[T any](has bool, value T) *T {
	if has {
		return &value
	}
	return nil
}

func ldpHoldTime(seconds uint16) string {
	switch seconds {
	case ldpmsg.DefaultHoldTime:
		return "default hold time"
	case ldpmsg.InfiniteHoldTime:
		return "infinite hold time"
	}
	return fmt.Sprintf("hold time %ds", seconds)
}

func ldpFECs(fecs []ldpmsg.FEC) (list []LDPFEC) {
	for _, f := range fecs {
		list = append(list, ldpFEC(f, ldpmsg.MaxDescribed))
	}
	return list
}

// ldpFEC opens up to depth recursive opaque values.
func ldpFEC(f ldpmsg.FEC, depth int) LDPFEC {
	described := LDPFEC{Type: f.Type.String(), Prefix: f.Prefix, Of: phrase.Of(f.Of), Family: f.Family, Root: f.LSP.Root, Opaque: Octets(f.LSP.Opaque)}
	if r, inner := ldpmsg.UnwrapAny(f.LSP); inner != 0 && depth > 0 {
		described.RD, described.Inner = phrase.If(r.VPN, r.RD.String()), new(ldpFEC(ldpmsg.FEC{Type: inner, LSP: r.Inner}, depth-1))
	}
	return described
}

func ldpStatus(s ldpmsg.Status) *LDPStatus {
	return &LDPStatus{Code: uint32(s.Code), Name: s.Code.String(), Fatal: s.Fatal, Forward: s.Forward, MessageID: s.MessageID, MessageType: phrase.Of(s.MessageType)}
}

func (s LDPStatus) String() string {
	return phrase.Parts(", ", s.Name, phrase.If(s.Fatal, "fatal"), phrase.Named("extended status", s.Extended),
		phrase.If(s.MessageID != 0 || s.MessageType != "", phrase.Words("about", s.MessageType, "message", phrase.Of(s.MessageID))))
}

// ldp adds the fields that the summary leaves out.
func (d *details) ldp(f *LDPFields) {
	d.field("version", phrase.If(f.Receiver != "" && f.Version != ldpmsg.Version, fmt.Sprint(f.Version)))
	d.field("max PDU length", phrase.Of(f.MaxPDULength))
	d.field("path vector limit", phrase.Of(f.PathVectorLimit))
	d.field("capabilities", phrase.List(f.Capabilities, ", "))
	d.field("withdraws", phrase.List(f.Withdrawn, ", "))
	d.field("request", phrase.Optional(f.RequestID))
	d.field("hop count", phrase.Optional(f.HopCount))
	d.field("path vector", phrase.List(f.PathVector, ", "))
	for _, tlv := range f.Other {
		d.field(fmt.Sprintf("TLV %#04x", tlv.Type), phrase.Words(fmt.Sprint(len(tlv.Value), " octets"), fmt.Sprintf("%x", []byte(tlv.Value)),
			phrase.Named("with bits", phrase.List(tlv.Flags, " "))))
	}
}
