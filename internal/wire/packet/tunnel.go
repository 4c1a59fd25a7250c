package packet

import "errors"

const (
	// LabelLen and GRELen are the lengths of a label stack entry and of a GRE header without options.
	LabelLen, GRELen = 4, 4
	// MaxOverhead is the most that a tunnel adds to a packet: MPLS-in-UDP over IPv6.
	MaxOverhead = IPv6Len + UDPLen + LabelLen
)

// ErrGREFlags marks a GRE header that may be sound, but has a key, a sequence number or another version.
var ErrGREFlags = errors.New("the GRE header has a version or flags that RFC 2784 does not allow")

var (
	errShortLabel  = errors.New("the packet ends inside its MPLS label")
	errShortGRE    = errors.New("the packet ends inside its GRE header")
	errGREChecksum = errors.New("the GRE checksum is wrong")
)

// LabelEntry is one entry of an MPLS label stack (RFC 3032 section 2.1).
type LabelEntry struct {
	Label  uint32
	Class  uint8
	Bottom bool
	TTL    uint8
}

// ParseMPLS reads the top label of a stack, and returns what lies under it.
func ParseMPLS(b []byte) (LabelEntry, []byte, error) {
	if len(b) < LabelLen {
		return LabelEntry{}, nil, errShortLabel
	}
	return LabelEntry{be.Uint32(b) >> 12, b[2] >> 1 & 7, b[2]&1 != 0, b[3]}, b[LabelLen:], nil
}

// Append appends the entry.
func (l LabelEntry) Append(b []byte) []byte {
	entry := l.Label<<12 | uint32(l.Class&7)<<9 | uint32(l.TTL)
	if l.Bottom {
		entry |= 1 << 8
	}
	return be.AppendUint32(b, entry)
}

// StackLen returns the length of the label stack that b begins with, or zero if b ends before its bottom.
func StackLen(b []byte) int {
	for n := LabelLen; n <= len(b); n += LabelLen {
		if b[n-2]&1 != 0 {
			return n
		}
	}
	return 0
}

// SetLabelTTL sets the TTL of a stack's top label, if it has one.
func SetLabelTTL(stack []byte, ttl uint8) {
	if len(stack) >= LabelLen {
		stack[LabelLen-1] = ttl
	}
}

// AppendMPLSInUDP appends a whole tunnel packet (RFC 7510 section 3). Fourteen bits of entropy go into the source
// port. IPv4 gets a checksum too, since nothing else protects a VPN label.
func AppendMPLSInUDP(b []byte, outer Header, entropy uint16, l LabelEntry, inner []byte) []byte {
	n := LabelLen + len(inner)
	b = outer.appendUDP(b, 0xc000|entropy, MPLSPort, n)
	return outer.sealUDP(append(l.Append(b), inner...), n)
}

// ParseGRE reads a GRE header (RFC 2784), and returns the payload and its EtherType.
func ParseGRE(b []byte) (etherType uint16, inner []byte, err error) {
	// Section 2.3 has a receiver refuse bits 1 to 5 and any version but 0, and ignore bits 6 to 12.
	const checksumPresent, refused = 0x8000, 0x7c07
	if len(b) < GRELen {
		return 0, nil, errShortGRE
	}
	flags, n := be.Uint16(b), GRELen
	if flags&refused != 0 {
		return 0, nil, ErrGREFlags
	}
	if flags&checksumPresent != 0 {
		if n += 4; len(b) < n {
			return 0, nil, errShortGRE
		}
		if Checksum(b) != 0 {
			return 0, nil, errGREChecksum
		}
	}
	return be.Uint16(b[2:]), b[n:], nil
}

// AppendGRE appends a whole tunnel packet (RFC 6513 section 12.1.1).
func AppendGRE(b []byte, outer Header, etherType uint16, inner []byte) []byte {
	outer.Protocol = GRE
	b = append(outer.Append(b, GRELen+len(inner)), 0, 0)
	return append(be.AppendUint16(b, etherType), inner...)
}

// Entropy hashes what identifies the packet's flow. It leaves ports out, which only a datagram's first fragment has.
func (p *IP) Entropy() uint16 {
	const golden = 0x9e3779b97f4a7c15
	h := uint64(p.Protocol)
	for _, a := range [...][16]byte{p.Src.As16(), p.Dst.As16()} {
		h = (h ^ be.Uint64(a[:])) * golden
		h = (h ^ be.Uint64(a[8:])) * golden
	}
	return uint16(h >> 48)
}
