package ldpmsg

import "slices"

// Initialization proposes the parameters of a session (RFC 5036 section 3.5.3). Whether they will do is for the
// session to say.
type Initialization struct {
	// Version is the constant of that name.
	Version uint16
	// KeepAliveTime is in seconds.
	KeepAliveTime uint16
	// OnDemand proposes downstream on demand in place of downstream unsolicited.
	OnDemand        bool
	LoopDetection   bool
	PathVectorLimit uint8
	// MaxPDULen is the field as it is sent. MaxLen says what it means.
	MaxPDULen uint16
	Receiver  ID
	// Capabilities are all announced, since the S bit means nothing here (RFC 5561 section 6).
	Capabilities []TLVType
}

const (
	sessionOnDemand      = 0x80
	sessionLoopDetection = 0x40
	capabilityAnnounced  = 0x80
)

// MaxLen is the maximum PDU length that the message proposes.
func (i *Initialization) MaxLen() int {
	if i.MaxPDULen <= 255 {
		return DefaultMaxPDULen
	}
	return int(i.MaxPDULen)
}

// Type implements Body.
func (*Initialization) Type() MessageType { return TypeInitialization }

func (i *Initialization) append(dst []byte) []byte {
	value := be.AppendUint16(be.AppendUint16(nil, i.Version), i.KeepAliveTime)
	value = append(value, flag[byte](i.OnDemand, sessionOnDemand)|flag[byte](i.LoopDetection, sessionLoopDetection), i.PathVectorLimit)
	dst = appendTLV(dst, tlvCommonSession, i.Receiver.append(be.AppendUint16(value, i.MaxPDULen)))
	return appendCapabilities(dst, i.Capabilities, capabilityAnnounced)
}

func (i *Initialization) read(p *parameters) {
	if v := p.mandatory(tlvCommonSession); v != nil {
		b := v.Value
		*i = Initialization{
			Version: be.Uint16(b), KeepAliveTime: be.Uint16(b[2:]),
			OnDemand: b[4]&sessionOnDemand != 0, LoopDetection: b[4]&sessionLoopDetection != 0, PathVectorLimit: b[5],
			MaxPDULen: be.Uint16(b[6:]), Receiver: idAt(b[8:]),
		}
	}
	p.capabilities(func(t TLVType, _ bool) { i.Capabilities = append(i.Capabilities, t) })
}

// KeepAlive shows that the session's sender is still there (RFC 5036 section 3.5.4).
type KeepAlive struct{}

// Type implements Body.
func (*KeepAlive) Type() MessageType { return TypeKeepAlive }

func (*KeepAlive) append(dst []byte) []byte { return dst }

func (*KeepAlive) read(*parameters) {}

// CapabilityChange is the Capability message (RFC 5561 section 4).
type CapabilityChange struct {
	Announced, Withdrawn []TLVType
}

// Type implements Body.
func (*CapabilityChange) Type() MessageType { return TypeCapability }

func (c *CapabilityChange) append(dst []byte) []byte {
	return appendCapabilities(appendCapabilities(dst, c.Announced, capabilityAnnounced), c.Withdrawn, 0)
}

func (c *CapabilityChange) read(p *parameters) {
	p.capabilities(func(t TLVType, announced bool) {
		if announced {
			c.Announced = append(c.Announced, t)
		} else {
			c.Withdrawn = append(c.Withdrawn, t)
		}
	})
}

// appendCapabilities sets the U bit, so that a peer without a capability keeps the session.
func appendCapabilities(dst []byte, list []TLVType, state byte) []byte {
	for _, t := range list {
		dst = appendTLV(dst, t|bitU, []byte{state})
	}
	return dst
}

// capabilities takes the known capabilities, each of which may come once (RFC 5561 section 3). Any unknown TLV beside
// them counts as a capability too (section 6).
func (p *parameters) capabilities(found func(t TLVType, announced bool)) {
	p.unknown = UnsupportedCapability
	var seen []TLVType
	for i := range p.list {
		v := &p.list[i]
		if !v.Type.kind().capability {
			continue
		}
		v.taken = true
		switch {
		case len(v.Value) == 0:
			p.fail(errorAt(v.at-2, MalformedTLVValue, "the %s capability is empty", v.Type))
		case slices.Contains(seen, v.Type):
			p.fail(errorAt(v.at-prefixLen, MalformedTLVValue, "the %s capability is repeated", v.Type).returning(v.TLV))
		default:
			seen = append(seen, v.Type)
			found(v.Type, v.Value[0]&capabilityAnnounced != 0)
		}
	}
}
