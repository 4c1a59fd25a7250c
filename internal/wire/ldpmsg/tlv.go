package ldpmsg

import (
	"bytes"
	"fmt"
	"slices"
)

// TLVType is the type of a TLV, without the U and F bits.
type TLVType uint16

const (
	tlvFEC             TLVType = 0x0100
	tlvAddressList     TLVType = 0x0101
	tlvHopCount        TLVType = 0x0103
	tlvPathVector      TLVType = 0x0104
	tlvGenericLabel    TLVType = 0x0200
	tlvATMLabel        TLVType = 0x0201
	tlvFrameRelayLabel TLVType = 0x0202
	tlvStatus          TLVType = 0x0300
	tlvExtendedStatus  TLVType = 0x0301
	tlvReturnedPDU     TLVType = 0x0302
	tlvReturnedMessage TLVType = 0x0303
	tlvReturnedTLVs    TLVType = 0x0304
	tlvCommonHello     TLVType = 0x0400
	tlvTransport4      TLVType = 0x0401
	tlvConfigSequence  TLVType = 0x0402
	tlvTransport6      TLVType = 0x0403
	tlvCommonSession   TLVType = 0x0500
	tlvATMSession      TLVType = 0x0501
	tlvFrameRelay      TLVType = 0x0502
	tlvRequestID       TLVType = 0x0600
	tlvDualStack       TLVType = 0x0701
	// tlvPWStatus belongs to pseudowires. It is known only because freeRtr puts it in its mappings of P2MP FECs,
	// without the U bit.
	tlvPWStatus TLVType = 0x096a
)

// The capabilities (RFC 5561 section 3) that this package knows. Any other stays among a message's other TLVs.
const (
	CapDynamic                  TLVType = 0x0506 // RFC 5561
	CapP2MP                     TLVType = 0x0508 // RFC 6388
	CapMP2MP                    TLVType = 0x0509 // RFC 6388
	CapMakeBeforeBreak          TLVType = 0x050a // RFC 6388
	CapTypedWildcard            TLVType = 0x050b // RFC 5918
	CapUnrecognizedNotification TLVType = 0x0603 // RFC 5919
)

type tlvKind struct {
	t    TLVType
	name string
	// size is that of the value, or 0 if it varies.
	size       int
	capability bool
}

var tlvKinds = [...]tlvKind{
	{t: tlvFEC, name: "fec"},
	{t: tlvAddressList, name: "address-list"},
	{t: tlvHopCount, name: "hop-count", size: 1},
	{t: tlvPathVector, name: "path-vector"},
	{t: tlvGenericLabel, name: "generic-label", size: 4},
	{t: tlvATMLabel, name: "atm-label"},
	{t: tlvFrameRelayLabel, name: "frame-relay-label"},
	{t: tlvStatus, name: "status", size: 10},
	{t: tlvExtendedStatus, name: "extended-status", size: 4},
	{t: tlvReturnedPDU, name: "returned-pdu"},
	{t: tlvReturnedMessage, name: "returned-message"},
	{t: tlvReturnedTLVs, name: "returned-tlvs"},
	{t: tlvCommonHello, name: "common-hello-parameters", size: 4},
	{t: tlvTransport4, name: "ipv4-transport-address", size: 4},
	{t: tlvConfigSequence, name: "configuration-sequence-number", size: 4},
	{t: tlvTransport6, name: "ipv6-transport-address", size: 16},
	{t: tlvCommonSession, name: "common-session-parameters", size: 14},
	{t: tlvATMSession, name: "atm-session-parameters"},
	{t: tlvFrameRelay, name: "frame-relay-session-parameters"},
	{t: tlvRequestID, name: "label-request-message-id", size: 4},
	{t: tlvDualStack, name: "dual-stack", size: 4},
	{t: tlvPWStatus, name: "pw-status"},
	{t: CapDynamic, name: "dynamic-capability", capability: true},
	{t: CapP2MP, name: "p2mp", capability: true},
	{t: CapMP2MP, name: "mp2mp", capability: true},
	{t: CapMakeBeforeBreak, name: "make-before-break", capability: true},
	{t: CapTypedWildcard, name: "typed-wildcard", capability: true},
	{t: CapUnrecognizedNotification, name: "unrecognized-notification", capability: true},
}

// kind is zero for an unknown type.
func (t TLVType) kind() tlvKind {
	if i := slices.IndexFunc(tlvKinds[:], func(k tlvKind) bool { return k.t == t }); i >= 0 {
		return tlvKinds[i]
	}
	return tlvKind{}
}

func (t TLVType) String() string {
	if name := t.kind().name; name != "" {
		return name
	}
	return fmt.Sprintf("tlv-0x%04x", uint16(t))
}

// The bits above the type of a TLV. A message has only the first.
const (
	bitU = 0x8000
	bitF = 0x4000
)

// TLV is a parameter as it is on the wire (RFC 5036 section 3.3).
type TLV struct {
	Type TLVType
	// Ignore is the U bit: a receiver that does not know the type reads the message without the TLV.
	// Forward is the F bit: such a receiver keeps the TLV if it passes the message on.
	Ignore, Forward bool
	Value           []byte
}

func (t TLV) append(dst []byte) []byte {
	return appendTLV(dst, t.Type|flag[TLVType](t.Ignore, bitU)|flag[TLVType](t.Forward, bitF), t.Value)
}

func appendTLV(dst []byte, t TLVType, value []byte) []byte {
	return append(be.AppendUint16(be.AppendUint16(dst, uint16(t)), uint16(len(value))), value...)
}

func appendTLV32(dst []byte, t TLVType, value uint32) []byte {
	return be.AppendUint32(append(be.AppendUint16(dst, uint16(t)), 0, 4), value)
}

func flag[T ~uint8 | ~uint16 | ~uint32](set bool, bit T) T {
	if set {
		return bit
	}
	return 0
}

// A parameter is a TLV of a message that is being read.
type parameter struct {
	TLV
	// at is the offset of the value in the message.
	at    int
	taken bool
}

// parameters hands out the TLVs of a message, in whatever order they came, and collects what is wrong with them.
type parameters struct {
	list []parameter
	err  *Error
	// unknown is the code for an unknown TLV without the U bit.
	unknown Code
}

func splitParameters(message []byte) *parameters {
	p := &parameters{unknown: UnknownTLV}
	for at := messageHeaderLen; at < len(message); {
		b := message[at:]
		if len(b) < prefixLen {
			p.fail(errorAt(at, BadTLVLength, "the last %d octets of the message are too few for a TLV", len(b)))
			break
		}
		word, length := be.Uint16(b), int(be.Uint16(b[2:]))
		t := TLVType(word &^ (bitU | bitF))
		if b = b[prefixLen:]; length > len(b) {
			p.fail(errorAt(at+2, BadTLVLength, "the length of the %s TLV is %d, but the message has %d octets left", t, length, len(b)))
			break
		}
		at += prefixLen
		p.list = append(p.list, parameter{TLV: TLV{t, word&bitU != 0, word&bitF != 0, b[:length]}, at: at})
		at += length
	}
	return p
}

// fail keeps the first error, or the first fatal one if there is any.
func (p *parameters) fail(e *Error) {
	if p.err == nil || e.Fatal() && !p.err.Fatal() {
		p.err = e
	}
}

// optional takes the first TLV of a type. It returns nil if there is none, or if its size is wrong.
func (p *parameters) optional(t TLVType) *parameter {
	for i := range p.list {
		if v := &p.list[i]; v.Type == t {
			v.taken = true
			if size := t.kind().size; size != 0 && len(v.Value) != size {
				p.fail(errorAt(v.at-2, MalformedTLVValue, "the %s TLV has %d octets, not %d", t, len(v.Value), size))
				return nil
			}
			return v
		}
	}
	return nil
}

func (p *parameters) mandatory(t TLVType) *parameter {
	v := p.optional(t)
	if v == nil {
		p.fail(errorAt(0, MissingMessageParameters, "the %s TLV is missing", t))
	}
	return v
}

// number takes an optional TLV of four octets.
func (p *parameters) number(t TLVType) (uint32, bool) {
	if v := p.optional(t); v != nil {
		return be.Uint32(v.Value), true
	}
	return 0, false
}

// rest returns the TLVs that were not taken. One of a known type is no error, even if it is repeated or out of place.
func (p *parameters) rest() []TLV {
	var rest []TLV
	for _, v := range p.list {
		if v.taken {
			continue
		}
		if !v.Ignore && v.Type.kind().name == "" {
			p.fail(unsupportedAt(v.at-prefixLen, p.unknown, "TLV type 0x%04x is unknown, and its U bit is clear", uint16(v.Type)).returning(v.TLV))
		}
		v.Value = bytes.Clone(v.Value)
		rest = append(rest, v.TLV)
	}
	return rest
}
