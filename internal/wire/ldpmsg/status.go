package ldpmsg

import "fmt"

// Code is the Status Data of a Status TLV: the status code without its E and F bits.
type Code uint32

// The codes of RFC 5036 section 3.9, and later ones.
const (
	Success Code = iota
	BadLDPIdentifier
	BadProtocolVersion
	BadPDULength
	UnknownMessageType
	BadMessageLength
	UnknownTLV
	BadTLVLength
	MalformedTLVValue
	HoldTimerExpired
	Shutdown
	LoopDetected
	UnknownFEC
	NoRoute
	NoLabelResources
	LabelResourcesAvailable
	RejectedNoHello
	RejectedAdvertisementMode
	RejectedMaxPDULength
	RejectedLabelRange
	KeepAliveTimerExpired
	LabelRequestAborted
	MissingMessageParameters
	UnsupportedAddressFamily
	RejectedBadKeepAliveTime
	InternalError

	UnsupportedCapability  Code = 0x2e // RFC 5561
	EndOfLIB               Code = 0x2f // RFC 5919
	TransportMismatch      Code = 0x32 // RFC 7552
	DualStackNoncompliance Code = 0x33 // RFC 7552
	MultipointStatus       Code = 0x40 // RFC 6388
)

var codes = [...]struct {
	name  string
	fatal bool
}{
	Success:                   {"success", false},
	BadLDPIdentifier:          {"bad-ldp-identifier", true},
	BadProtocolVersion:        {"bad-protocol-version", true},
	BadPDULength:              {"bad-pdu-length", true},
	UnknownMessageType:        {"unknown-message-type", false},
	BadMessageLength:          {"bad-message-length", true},
	UnknownTLV:                {"unknown-tlv", false},
	BadTLVLength:              {"bad-tlv-length", true},
	MalformedTLVValue:         {"malformed-tlv-value", true},
	HoldTimerExpired:          {"hold-timer-expired", true},
	Shutdown:                  {"shutdown", true},
	LoopDetected:              {"loop-detected", false},
	UnknownFEC:                {"unknown-fec", false},
	NoRoute:                   {"no-route", false},
	NoLabelResources:          {"no-label-resources", false},
	LabelResourcesAvailable:   {"label-resources-available", false},
	RejectedNoHello:           {"rejected-no-hello", true},
	RejectedAdvertisementMode: {"rejected-advertisement-mode", true},
	RejectedMaxPDULength:      {"rejected-max-pdu-length", true},
	RejectedLabelRange:        {"rejected-label-range", true},
	KeepAliveTimerExpired:     {"keepalive-timer-expired", true},
	LabelRequestAborted:       {"label-request-aborted", false},
	MissingMessageParameters:  {"missing-message-parameters", false},
	UnsupportedAddressFamily:  {"unsupported-address-family", false},
	RejectedBadKeepAliveTime:  {"rejected-bad-keepalive-time", true},
	InternalError:             {"internal-error", true},
	UnsupportedCapability:     {"unsupported-capability", false},
	EndOfLIB:                  {"end-of-lib", false},
	TransportMismatch:         {"transport-connection-mismatch", true},
	DualStackNoncompliance:    {"dual-stack-noncompliance", true},
	MultipointStatus:          {"multipoint-status", false},
}

// Fatal reports whether the code is sent with the E bit, which ends the session.
func (c Code) Fatal() bool { return c < Code(len(codes)) && codes[c].fatal }

func (c Code) String() string {
	if c < Code(len(codes)) && codes[c].name != "" {
		return codes[c].name
	}
	return fmt.Sprintf("status-0x%x", uint32(c))
}

// Status is the Status TLV (RFC 5036 section 3.4.6).
type Status struct {
	Code Code
	// Fatal is the E bit, and Forward the F bit.
	Fatal, Forward bool
	// MessageID and MessageType are those of the peer's message that the status is about, or zero.
	MessageID   uint32
	MessageType MessageType
}

const (
	statusFatal   = 1 << 31
	statusForward = 1 << 30
)

func (s Status) append(dst []byte, bits TLVType) []byte {
	value := be.AppendUint32(nil, uint32(s.Code)|flag[uint32](s.Fatal, statusFatal)|flag[uint32](s.Forward, statusForward))
	value = be.AppendUint16(be.AppendUint32(value, s.MessageID), uint16(s.MessageType))
	return appendTLV(dst, tlvStatus|bits|flag[TLVType](s.Forward, bitF), value)
}

func statusAt(b []byte) Status {
	word := be.Uint32(b)
	return Status{
		Code: Code(word &^ (statusFatal | statusForward)), Fatal: word&statusFatal != 0, Forward: word&statusForward != 0,
		MessageID: be.Uint32(b[4:]), MessageType: MessageType(be.Uint16(b[8:])),
	}
}

// Notification tells the peer of an error or an event (RFC 5036 section 3.5.1).
type Notification struct {
	Status
	// Extended is the Extended Status, or 0.
	Extended uint32
	// FECs has the typed wildcard of an End-of-LIB (RFC 5919 section 4), or the FEC that another status is about.
	FECs []FEC
	// Returned is the value of the Returned TLVs TLV (RFC 5561 section 8). Decode leaves that TLV among the other ones.
	Returned []byte
}

// Notify returns the Notification of a code, with the E bit that the code requires.
func Notify(c Code) *Notification { return &Notification{Status: Status{Code: c, Fatal: c.Fatal()}} }

// Type implements Body.
func (*Notification) Type() MessageType { return TypeNotification }

func (n *Notification) append(dst []byte) []byte {
	dst = n.Status.append(dst, 0)
	if n.Extended != 0 {
		dst = appendTLV32(dst, tlvExtendedStatus, n.Extended)
	}
	if len(n.FECs) > 0 {
		dst = appendFECs(dst, n.FECs)
	}
	if len(n.Returned) > 0 {
		dst = appendTLV(dst, tlvReturnedTLVs|bitU, n.Returned)
	}
	return dst
}

func (n *Notification) read(p *parameters) {
	if v := p.mandatory(tlvStatus); v != nil {
		n.Status = statusAt(v.Value)
	}
	n.Extended, _ = p.number(tlvExtendedStatus)
	if v := p.optional(tlvFEC); v != nil {
		n.FECs = p.fecs(v)
	}
}

// Error is something wrong in a received PDU.
type Error struct {
	Code Code
	// MessageID and MessageType are those of the message at fault. They are zero for an error in the PDU's header.
	MessageID   uint32
	MessageType MessageType
	// Offset is that of the octet at fault, counted from 0 at the first octet of the PDU.
	Offset int
	// Reason says what is wrong, in a sentence for people.
	Reason string
	// Unsupported is set if the message may be well-formed, but has a type or a family that this package does not know.
	Unsupported bool

	returned []byte
}

// maxReturned keeps a Notification within the smallest PDU that a session can agree on, which has 256 octets.
const maxReturned = 220

// returning has the Notification return the TLV at fault, unless that is too long.
func (e *Error) returning(t TLV) *Error {
	if prefixLen+len(t.Value) <= maxReturned {
		e.returned = t.append(nil)
	}
	return e
}

func (e *Error) Error() string { return fmt.Sprintf("%s (octet %d, %s)", e.Reason, e.Offset, e.Code) }

// Fatal reports whether the session ends after the Notification. Otherwise only the message is ignored.
func (e *Error) Fatal() bool { return e.Code.Fatal() }

// Notification is what a session answers. A bad Hello gets no answer (RFC 5036 section 3.5.1.2.1).
func (e *Error) Notification() *Notification {
	n := Notify(e.Code)
	n.MessageID, n.MessageType, n.Returned = e.MessageID, e.MessageType, e.returned
	return n
}

func errorAt(offset int, c Code, format string, args ...any) *Error {
	return &Error{Code: c, Offset: offset, Reason: fmt.Sprintf(format, args...)}
}

func unsupportedAt(offset int, c Code, format string, args ...any) *Error {
	e := errorAt(offset, c, format, args...)
	e.Unsupported = true
	return e
}
