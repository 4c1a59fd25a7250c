// Package packet reads and writes the headers that a router's data plane meets: IPv4, IPv6, UDP, MPLS and GRE.
// Reading allocates nothing and the results point into the packet; writing appends to the caller's buffer.
package packet

import (
	"encoding/binary"
	"errors"
	"net/netip"
)

// IP protocol numbers.
const (
	ICMP     = 1
	IGMP     = 2
	TCP      = 6
	UDP      = 17
	GRE      = 47
	ICMPv6   = 58
	PIM      = 103
	MPLSInIP = 137

	hopByHop           = 0
	routingHeader      = 43
	fragmentHeader     = 44
	destinationOptions = 60
)

// EtherTypes, which are also GRE's protocol types.
const (
	EtherIPv4 = 0x0800
	EtherARP  = 0x0806
	EtherIPv6 = 0x86dd
	EtherMPLS = 0x8847
)

// Lengths of headers without options.
const (
	IPv4Len = 20
	IPv6Len = 40
	UDPLen  = 8
)

// NetworkControl is the traffic class of routing protocols (CS6).
const NetworkControl = 0xc0

const (
	dontFragment  = 0x4000
	moreFragments = 0x2000
	offsetMask    = 0x1fff
)

var be = binary.BigEndian

var (
	errShortIP    = errors.New("the packet ends inside its IP header")
	errVersion    = errors.New("the IP version is neither 4 nor 6")
	errIPLength   = errors.New("the IP header's length does not fit the packet")
	errIPChecksum = errors.New("the IPv4 header checksum is wrong")
)

// Header is the part of an IPv4 or IPv6 header that a sender chooses. Dst decides the version: an IPv4-mapped Src
// stays an IPv6 address.
type Header struct {
	Src, Dst netip.Addr
	// Protocol is that of the payload, behind any IPv6 extension headers.
	Protocol     uint8
	TTL          uint8
	TrafficClass uint8
	// DontFragment exists in IPv4 only.
	DontFragment bool
	// RouterAlert is written, for IGMP and MLD, but not read.
	RouterAlert bool
}

// IP is a parsed packet.
type IP struct {
	Header
	// Bytes is the whole packet without the link's padding, and Payload its end.
	Bytes, Payload []byte
	// ID, Offset (in octets) and More place a fragment in its datagram.
	ID     uint32
	Offset int
	More   bool
}

// IsFragment reports whether the payload is only part of a datagram.
func (p *IP) IsFragment() bool { return p.More || p.Offset != 0 }

// ParseIP reads an IPv4 or IPv6 packet, and checks its lengths and its header checksum.
func ParseIP(b []byte) (IP, error) {
	var p IP
	err := p.Parse(b)
	return p, err
}

// Parse is ParseIP in place.
func (p *IP) Parse(b []byte) error { return p.parse(b, false) }

// ParseQuoted reads the start of a packet, as an ICMP error holds it. Bytes and Payload end where b does.
func ParseQuoted(b []byte) (IP, error) {
	var p IP
	if err := p.parse(b, true); err != nil {
		return IP{}, err
	}
	return p, nil
}

func (p *IP) parse(b []byte, quoted bool) error {
	*p = IP{}
	if len(b) < IPv4Len {
		return errShortIP
	}
	switch b[0] >> 4 {
	case 4:
		return p.parse4(b, quoted)
	case 6:
		return p.parse6(b, quoted)
	}
	return errVersion
}

func (p *IP) parse4(b []byte, quoted bool) error {
	headerLen, total := int(b[0]&0x0f)*4, int(be.Uint16(b[2:]))
	if quoted {
		total = len(b)
	}
	if headerLen < IPv4Len || total < headerLen || total > len(b) {
		return errIPLength
	}
	if !quoted && Checksum(b[:headerLen]) != 0 {
		return errIPChecksum
	}
	flags := be.Uint16(b[6:])
	p.Src, p.Dst = netip.AddrFrom4([4]byte(b[12:])), netip.AddrFrom4([4]byte(b[16:]))
	p.TrafficClass, p.TTL, p.Protocol = b[1], b[8], b[9]
	p.DontFragment, p.More = flags&dontFragment != 0, flags&moreFragments != 0
	p.ID, p.Offset = uint32(be.Uint16(b[4:])), int(flags&offsetMask)*8
	p.Bytes, p.Payload = b[:total], b[headerLen:total]
	return nil
}

func (p *IP) parse6(b []byte, quoted bool) error {
	if len(b) < IPv6Len {
		return errShortIP
	}
	total := IPv6Len + int(be.Uint16(b[4:]))
	if quoted {
		total = len(b)
	}
	if total > len(b) {
		return errIPLength
	}
	p.Src, p.Dst = netip.AddrFrom16([16]byte(b[8:])), netip.AddrFrom16([16]byte(b[24:]))
	p.TrafficClass, p.Protocol, p.TTL = b[0]<<4|b[1]>>4, b[6], b[7]
	p.Bytes, p.Payload = b[:total], b[IPv6Len:total]
	// What follows a fragment header is part of the fragmented data, so the walk ends there.
	for !p.IsFragment() {
		rest, n := p.Payload, 8
		switch p.Protocol {
		case hopByHop, routingHeader, destinationOptions:
			if len(rest) < n || len(rest) < n+8*int(rest[1]) {
				return errShortIP
			}
			n += 8 * int(rest[1])
		case fragmentHeader:
			if len(rest) < n {
				return errShortIP
			}
			p.Offset, p.More, p.ID = int(be.Uint16(rest[2:])&^7), rest[3]&1 != 0, be.Uint32(rest[4:])
		default:
			return nil
		}
		p.Protocol, p.Payload = rest[0], rest[n:]
	}
	return nil
}

// Append appends the header for a payload of n octets.
func (h *Header) Append(b []byte, n int) []byte {
	if h.Dst.Is4() {
		return h.append4(b, n)
	}
	next := h.Protocol
	if h.RouterAlert {
		next, n = hopByHop, n+8
	}
	src, dst := h.Src.As16(), h.Dst.As16()
	b = append(b, 0x60|h.TrafficClass>>4, h.TrafficClass<<4, 0, 0, byte(n>>8), byte(n), next, h.TTL)
	b = append(append(b, src[:]...), dst[:]...)
	if h.RouterAlert {
		b = append(b, h.Protocol, 0, 5, 2, 0, 0, 1, 0) // RFC 2711's option with the value for MLD, and padding
	}
	return b
}

func (h *Header) append4(b []byte, n int) []byte {
	start, headerLen := len(b), IPv4Len
	if h.RouterAlert {
		headerLen += 4
	}
	var flags byte
	if h.DontFragment {
		flags = dontFragment >> 8
	}
	n += headerLen
	src, dst := h.Src.As16(), h.Dst.As16()
	b = append(b, 0x40|byte(headerLen/4), h.TrafficClass, byte(n>>8), byte(n), 0, 0, flags, 0, h.TTL, h.Protocol, 0, 0)
	b = append(append(b, src[12:]...), dst[12:]...)
	if h.RouterAlert {
		b = append(b, 0x94, 4, 0, 0) // RFC 2113
	}
	seal4(b[start:])
	return b
}

// Packet returns a new packet with this header.
func (h Header) Packet(payload []byte) []byte {
	return append(h.Append(make([]byte, 0, IPv6Len+8+len(payload)), len(payload)), payload...)
}

// seal4 sets the checksum of the IPv4 header at the start of b.
func seal4(b []byte) {
	b[10], b[11] = 0, 0
	be.PutUint16(b[10:], Checksum(b[:int(b[0]&0x0f)*4]))
}

// DecrementTTL counts a hop, in the packet's bytes too.
func (p *IP) DecrementTTL() { p.SetTTL(p.TTL - 1) }

// SetTTL changes the TTL, in the packet's bytes too.
func (p *IP) SetTTL(ttl uint8) {
	p.TTL = ttl
	if p.Dst.Is4() {
		p.Bytes[8] = p.TTL
		seal4(p.Bytes)
	} else {
		p.Bytes[7] = p.TTL
	}
}

// HeaderLen returns the length of an IP header without options on packets to a.
func HeaderLen(a netip.Addr) int {
	if a.Is4() {
		return IPv4Len
	}
	return IPv6Len
}

// EtherType returns the EtherType of packets to a.
func EtherType(a netip.Addr) uint16 {
	if a.Is4() {
		return EtherIPv4
	}
	return EtherIPv6
}
