package ldpmsg

import (
	"fmt"
	"net/netip"

	"mvpnlab/internal/base/inet"
)

// Hold times of a Hello that stand for something else (RFC 5036 section 3.5.2).
const (
	// DefaultHoldTime means 15 seconds in a link Hello, and 45 in a targeted one.
	DefaultHoldTime  = 0
	InfiniteHoldTime = 0xffff
)

// HelloGroup is where link Hellos go: all routers on the subnet (RFC 5036 section 2.4.1, RFC 7552 section 5.1).
func HelloGroup(f inet.Family) netip.Addr {
	return inet.Pick(f, netip.AddrFrom4([4]byte{224, 0, 0, 2}), netip.IPv6LinkLocalAllRouters())
}

// Preference is the TR field of the Dual-Stack capability TLV: the family in which the sender wants the session
// (RFC 7552 section 6.1.1).
type Preference uint8

const (
	PreferIPv4 Preference = 4
	PreferIPv6 Preference = 6
)

func (p Preference) String() string {
	if p == PreferIPv4 || p == PreferIPv6 {
		return fmt.Sprintf("ipv%d", uint8(p))
	}
	return fmt.Sprintf("preference-%d", uint8(p))
}

// Hello finds neighbours (RFC 5036 section 3.5.2).
type Hello struct {
	// HoldTime is in seconds.
	HoldTime                  uint16
	Targeted, RequestTargeted bool
	// GTSM says that the sender can protect the session by its TTL (RFC 6720).
	GTSM bool
	// Transport4 and Transport6 are the first transport address of each family. Only the one of the packet's family
	// counts (RFC 7552 section 6.1), and without it the packet's source does.
	Transport4, Transport6 netip.Addr
	// Sequence is the Configuration Sequence Number, or 0.
	Sequence uint32
	// DualStack is set if the Hello has that TLV, which holds Preference.
	DualStack  bool
	Preference Preference
}

const (
	helloTargeted = 0x8000
	helloRequest  = 0x4000
	helloGTSM     = 0x2000

	preferenceShift = 28
)

// Type implements Body.
func (*Hello) Type() MessageType { return TypeHello }

func (h *Hello) append(dst []byte) []byte {
	flags := flag[uint32](h.Targeted, helloTargeted) | flag[uint32](h.RequestTargeted, helloRequest) | flag[uint32](h.GTSM, helloGTSM)
	dst = appendTLV32(dst, tlvCommonHello, uint32(h.HoldTime)<<16|flags)
	if h.Transport4.IsValid() {
		dst = appendTLV(dst, tlvTransport4, h.Transport4.AsSlice())
	}
	if h.Transport6.IsValid() {
		dst = appendTLV(dst, tlvTransport6, h.Transport6.AsSlice())
	}
	if h.Sequence != 0 {
		dst = appendTLV32(dst, tlvConfigSequence, h.Sequence)
	}
	if h.DualStack {
		dst = appendTLV32(dst, tlvDualStack|bitU, uint32(h.Preference)<<preferenceShift)
	}
	return dst
}

func (h *Hello) read(p *parameters) {
	if v := p.mandatory(tlvCommonHello); v != nil {
		flags := be.Uint16(v.Value[2:])
		h.HoldTime = be.Uint16(v.Value)
		h.Targeted, h.RequestTargeted, h.GTSM = flags&helloTargeted != 0, flags&helloRequest != 0, flags&helloGTSM != 0
	}
	if v := p.optional(tlvTransport4); v != nil {
		h.Transport4 = netip.AddrFrom4([4]byte(v.Value))
	}
	if v := p.optional(tlvTransport6); v != nil {
		h.Transport6 = netip.AddrFrom16([16]byte(v.Value))
	}
	h.Sequence, _ = p.number(tlvConfigSequence)
	if word, ok := p.number(tlvDualStack); ok {
		h.DualStack, h.Preference = true, Preference(word>>preferenceShift)
	}
}
