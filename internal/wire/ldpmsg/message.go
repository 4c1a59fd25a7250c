package ldpmsg

import (
	"bytes"
	"fmt"
)

// MessageType is the type of a message, without the U bit.
type MessageType uint16

// The types of RFC 5036 section 3.7, and of RFC 5561 section 4.
const (
	TypeNotification    MessageType = 0x0001
	TypeHello           MessageType = 0x0100
	TypeInitialization  MessageType = 0x0200
	TypeKeepAlive       MessageType = 0x0201
	TypeCapability      MessageType = 0x0202
	TypeAddress         MessageType = 0x0300
	TypeAddressWithdraw MessageType = 0x0301
	TypeLabelMapping    MessageType = 0x0400
	TypeLabelRequest    MessageType = 0x0401
	TypeLabelWithdraw   MessageType = 0x0402
	TypeLabelRelease    MessageType = 0x0403
	TypeLabelAbort      MessageType = 0x0404
)

// kind returns the name of a known type, and an empty body for it.
func (t MessageType) kind() (string, knownBody) {
	switch t {
	case TypeNotification:
		return "notification", &Notification{}
	case TypeHello:
		return "hello", &Hello{}
	case TypeInitialization:
		return "initialization", &Initialization{}
	case TypeKeepAlive:
		return "keepalive", &KeepAlive{}
	case TypeCapability:
		return "capability", &CapabilityChange{}
	case TypeAddress:
		return "address", &Address{}
	case TypeAddressWithdraw:
		return "address-withdraw", &Address{Withdraw: true}
	case TypeLabelMapping:
		return "label-mapping", &Label{Kind: t}
	case TypeLabelRequest:
		return "label-request", &Label{Kind: t}
	case TypeLabelWithdraw:
		return "label-withdraw", &Label{Kind: t}
	case TypeLabelRelease:
		return "label-release", &Label{Kind: t}
	case TypeLabelAbort:
		return "label-abort-request", &Label{Kind: t}
	}
	return "", nil
}

// Known reports whether this package reads messages of the type.
func (t MessageType) Known() bool {
	name, _ := t.kind()
	return name != ""
}

func (t MessageType) String() string {
	if name, _ := t.kind(); name != "" {
		return name
	}
	return fmt.Sprintf("type-0x%04x", uint16(t))
}

// Message is one message of a PDU (RFC 5036 section 3.5).
type Message struct {
	// ID is the sender's choice. A Notification refers to a message by it.
	ID   uint32
	Body Body
	// Other has the TLVs for which Body has no field. They are sent after those of Body.
	Other []TLV
	// Err is an advisory error that Decode found. The receiver sends Err.Notification and ignores the message,
	// whose Body may be incomplete.
	Err *Error
}

// Body is a *Notification, *Hello, *Initialization, *KeepAlive, *CapabilityChange, *Address, *Label or *Unknown.
type Body interface {
	Type() MessageType
	append(dst []byte) []byte
}

type knownBody interface {
	Body
	// read takes the TLVs for which the body has fields.
	read(p *parameters)
}

// Unknown is a message of a type that this package does not know.
type Unknown struct {
	Kind MessageType
	// Ignore is the U bit. Without it the message is an error.
	Ignore bool
	// Value is what follows the message ID.
	Value []byte
}

// Type implements Body.
func (u *Unknown) Type() MessageType { return u.Kind }

func (u *Unknown) append(dst []byte) []byte { return append(dst, u.Value...) }

// messageHeaderLen covers the type, the length and the message ID.
const messageHeaderLen = 8

func (m Message) append(dst []byte) []byte {
	start, t := len(dst), uint16(m.Body.Type())
	if u, ok := m.Body.(*Unknown); ok && u.Ignore {
		t |= bitU
	}
	dst = m.Body.append(be.AppendUint32(append(be.AppendUint16(dst, t), 0, 0), m.ID))
	for _, tlv := range m.Other {
		dst = tlv.append(dst)
	}
	return setLength(dst, start)
}

// DecodeMessage reads the message with which b begins, and returns its size too (RFC 5036 section 3.5.1.2).
// Its Err may be a fatal one, with an offset that counts from the start of b. If that is BadMessageLength, the message
// has no Body and takes up all of b.
func DecodeMessage(b []byte) (Message, int) {
	if len(b) < messageHeaderLen {
		return Message{Err: errorAt(0, BadMessageLength, "the last %d octets of the PDU are too few for a message", len(b))}, len(b)
	}
	t, size := MessageType(be.Uint16(b)&^bitU), prefixLen+int(be.Uint16(b[2:]))
	m := Message{ID: be.Uint32(b[prefixLen:])}
	switch _, body := t.kind(); {
	case size < messageHeaderLen || size > len(b):
		m.Err = errorAt(2, BadMessageLength, "the length of a %s message is %d, not from 4 to the %d that the PDU has left",
			t, size-prefixLen, len(b)-prefixLen)
		size = len(b)
	case body == nil:
		u := &Unknown{Kind: t, Ignore: be.Uint16(b)&bitU != 0, Value: bytes.Clone(b[messageHeaderLen:size])}
		if m.Body = u; !u.Ignore {
			m.Err = unsupportedAt(0, UnknownMessageType, "message type 0x%04x is unknown, and its U bit is clear", uint16(t))
		}
	default:
		p := splitParameters(b[:size])
		if p.err == nil {
			body.read(p)
			m.Other = p.rest()
		}
		m.Body, m.Err = body, p.err
	}
	if m.Err != nil {
		m.Err.MessageID, m.Err.MessageType = m.ID, t
	}
	return m, size
}
