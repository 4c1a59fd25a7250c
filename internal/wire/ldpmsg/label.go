package ldpmsg

import (
	"net/netip"

	"mvpnlab/internal/base/inet"
)

// Label is any of the five messages about labels (RFC 5036 sections 3.5.7 to 3.5.11).
type Label struct {
	// Kind is TypeLabelMapping, TypeLabelRequest, TypeLabelWithdraw, TypeLabelRelease or TypeLabelAbort.
	Kind MessageType
	// FECs has at least one element. Only prefixes come with others.
	FECs []FEC
	// HasLabel is always set in a mapping. A withdrawal or a release without it is about all labels of the FECs.
	HasLabel bool
	Label    inet.Label
	// RequestID is the ID of the Label Request that the message answers or aborts.
	HasRequestID bool
	RequestID    uint32
	// HopCount and PathVector serve loop detection. A count of 0 stands for an unknown one.
	HasHopCount bool
	HopCount    uint8
	PathVector  []netip.Addr
	// Status may say why a label is released.
	Status *Status
}

// Mapping returns the message that binds a label to a FEC.
func Mapping(fec FEC, label inet.Label) *Label { return labelled(TypeLabelMapping, fec, label) }

// Withdraw returns the message that takes a mapping back.
func Withdraw(fec FEC, label inet.Label) *Label { return labelled(TypeLabelWithdraw, fec, label) }

// Release returns the message that gives up a label of the peer's.
func Release(fec FEC, label inet.Label) *Label { return labelled(TypeLabelRelease, fec, label) }

func labelled(kind MessageType, fec FEC, label inet.Label) *Label {
	return &Label{Kind: kind, FECs: []FEC{fec}, HasLabel: true, Label: label}
}

// Type implements Body.
func (l *Label) Type() MessageType { return l.Kind }

func (l *Label) append(dst []byte) []byte {
	dst = appendFECs(dst, l.FECs)
	if l.HasLabel {
		dst = appendTLV32(dst, tlvGenericLabel, uint32(l.Label))
	}
	if l.HasRequestID {
		dst = appendTLV32(dst, tlvRequestID, l.RequestID)
	}
	if l.HasHopCount {
		dst = appendTLV(dst, tlvHopCount, []byte{l.HopCount})
	}
	if len(l.PathVector) > 0 {
		var value []byte
		for _, lsr := range l.PathVector {
			value = appendLSR(value, lsr)
		}
		dst = appendTLV(dst, tlvPathVector, value)
	}
	if l.Status != nil {
		// Outside a Notification the TLV has the U bit (RFC 5036 section 3.4.6).
		dst = l.Status.append(dst, bitU)
	}
	return dst
}

func (l *Label) read(p *parameters) {
	if v := p.mandatory(tlvFEC); v != nil {
		l.FECs = p.fecs(v)
		if len(l.FECs) > 0 && !l.Kind.takes(l.FECs[0].Type) {
			p.fail(errorAt(v.at, UnknownFEC, "a %s message cannot have a FEC of type %s", l.Kind, l.FECs[0].Type))
		}
	}
	take := func(t TLVType, mandatoryIn MessageType) *parameter {
		if l.Kind == mandatoryIn {
			return p.mandatory(t)
		}
		return p.optional(t)
	}
	if v := take(tlvGenericLabel, TypeLabelMapping); v != nil {
		l.HasLabel, l.Label = true, inet.Label(be.Uint32(v.Value))
		if l.Label > inet.MaxLabel {
			p.fail(errorAt(v.at, MalformedTLVValue, "label %d has more than 20 bits", l.Label))
		}
	}
	if v := take(tlvRequestID, TypeLabelAbort); v != nil {
		l.HasRequestID, l.RequestID = true, be.Uint32(v.Value)
	}
	if v := p.optional(tlvHopCount); v != nil {
		l.HasHopCount, l.HopCount = true, v.Value[0]
	}
	if v := p.optional(tlvPathVector); v != nil {
		if l.PathVector = p.addrs(v, v.Value, inet.IPv4); len(v.Value) == 0 {
			p.fail(errorAt(v.at-2, MalformedTLVValue, "the path vector is empty"))
		}
	}
	if v := p.optional(tlvStatus); v != nil {
		l.Status = new(statusAt(v.Value))
	}
}

// takes reports whether a message about labels may have a FEC of the type (RFC 5036 section 3.4.1, RFC 5918 section 4).
func (t MessageType) takes(fec FECType) bool {
	ends := t == TypeLabelWithdraw || t == TypeLabelRelease
	switch fec {
	case FECWildcard:
		return ends
	case FECTypedWildcard:
		return ends || t == TypeLabelRequest
	default:
		return true
	}
}
