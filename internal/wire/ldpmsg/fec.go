package ldpmsg

import (
	"fmt"
	"net/netip"

	"mvpnlab/internal/base/inet"
)

// FECType is the type of a FEC element.
type FECType uint8

const (
	FECWildcard      FECType = 1 // RFC 5036 section 3.4.1
	FECPrefix        FECType = 2
	FECTypedWildcard FECType = 5 // RFC 5918 section 3
	FECP2MP          FECType = 6 // RFC 6388 section 2.2
	FECMP2MPUp       FECType = 7 // RFC 6388 section 3.2
	FECMP2MPDown     FECType = 8
)

var fecNames = [...]string{
	FECWildcard: "wildcard", FECPrefix: "prefix", FECTypedWildcard: "typed-wildcard",
	FECP2MP: "p2mp", FECMP2MPUp: "mp2mp-up", FECMP2MPDown: "mp2mp-down",
}

func (t FECType) String() string {
	if int(t) < len(fecNames) && fecNames[t] != "" {
		return fecNames[t]
	}
	return fmt.Sprintf("fec-type-%d", uint8(t))
}

func (t FECType) multipoint() bool { return t == FECP2MP || t == FECMP2MPUp || t == FECMP2MPDown }

// FEC is one FEC element. It is comparable.
type FEC struct {
	Type FECType
	// Prefix is set for FECPrefix.
	Prefix netip.Prefix
	// LSP is set for the three multipoint types.
	LSP inet.P2MP
	// Of and Family say which FECs a typed wildcard stands for.
	Of     FECType
	Family inet.Family
}

// PrefixFEC returns the element of a prefix.
func PrefixFEC(p netip.Prefix) FEC { return FEC{Type: FECPrefix, Prefix: p} }

// P2MPFEC returns the element of a point-to-multipoint LSP.
func P2MPFEC(lsp inet.P2MP) FEC { return FEC{Type: FECP2MP, LSP: lsp} }

// TypedWildcard returns the element that stands for all FECs of a type and a family.
func TypedWildcard(of FECType, f inet.Family) FEC {
	return FEC{Type: FECTypedWildcard, Of: of, Family: f}
}

// Covers reports whether f is other, or a wildcard that stands for it.
func (f FEC) Covers(other FEC) bool {
	switch {
	case f.Type == FECWildcard:
		return true
	case f.Type == FECTypedWildcard && f.Of == other.Type && other.Type == FECPrefix:
		return f.Family == inet.FamilyOf(other.Prefix.Addr())
	case f.Type == FECTypedWildcard && f.Of == other.Type:
		return f.Family == inet.FamilyOf(other.LSP.Root)
	}
	return f == other
}

func (f FEC) String() string {
	switch {
	case f.Type == FECPrefix:
		return f.Prefix.String()
	case f.Type == FECTypedWildcard:
		return fmt.Sprintf("wildcard %s %s", f.Of, f.Family)
	case f.Type.multipoint():
		return f.Type.String() + " " + Describe(f.LSP)
	}
	return f.Type.String()
}

func appendFECs(dst []byte, fecs []FEC) []byte {
	start := len(dst)
	dst = appendTLV(dst, tlvFEC, nil)
	for _, f := range fecs {
		dst = f.append(dst)
	}
	return setLength(dst, start)
}

func (f FEC) append(dst []byte) []byte {
	dst = append(dst, byte(f.Type))
	switch {
	case f.Type == FECPrefix:
		addr, bits := f.Prefix.Masked().Addr(), f.Prefix.Bits()
		return append(append(appendAFI(dst, inet.FamilyOf(addr)), byte(bits)), addr.AsSlice()[:(bits+7)/8]...)
	case f.Type == FECTypedWildcard:
		return appendAFI(append(dst, byte(f.Of), afiLen), f.Family)
	case f.Type.multipoint():
		root := f.LSP.Root.AsSlice()
		dst = append(append(appendAFI(dst, inet.FamilyOf(f.LSP.Root)), byte(len(root))), root...)
		return append(be.AppendUint16(dst, uint16(len(f.LSP.Opaque))), f.LSP.Opaque...)
	}
	return dst
}

// fecs reads a FEC TLV as far as it can: an element has no length by which to skip it (RFC 5036 section 3.4.1.1).
func (p *parameters) fecs(v *parameter) []FEC {
	if len(v.Value) == 0 {
		p.fail(errorAt(v.at-2, MalformedTLVValue, "the fec TLV is empty"))
	}
	var fecs []FEC
	for at := 0; at < len(v.Value); {
		f, n, bad := parseFEC(v.Value[at:])
		switch {
		case bad != nil:
		case f.Type == FECTypedWildcard:
			// It puts any other element out of account (RFC 5918 section 4).
			return []FEC{f}
		case f.Type != FECPrefix && n != len(v.Value):
			bad = errorAt(0, MalformedTLVValue, "a FEC of type %s must be alone in its TLV", f.Type)
		}
		if bad != nil {
			bad.Offset += v.at + at
			p.fail(bad)
			break
		}
		fecs, at = append(fecs, f), at+n
	}
	return fecs
}

// parseFEC reads the element with which b begins, and returns its size too.
func parseFEC(b []byte) (FEC, int, *Error) {
	switch t := FECType(b[0]); {
	case t == FECWildcard:
		return FEC{Type: t}, 1, nil
	case t == FECPrefix:
		return parsePrefix(b)
	case t == FECTypedWildcard:
		return parseTypedWildcard(b)
	case t.multipoint():
		return parseMultipoint(b)
	}
	return FEC{}, 0, unsupportedAt(0, UnknownFEC, "FEC type %d is unknown", b[0])
}

func cutShort(b []byte) (FEC, int, *Error) {
	return FEC{}, 0, errorAt(0, MalformedTLVValue, "a FEC of type %s is cut short after %d octets", FECType(b[0]), len(b))
}

// addrOffset is where the address begins in a prefix or multipoint element, after the type, the family and a length.
const addrOffset = 4

func parsePrefix(b []byte) (FEC, int, *Error) {
	if len(b) < addrOffset {
		return cutShort(b)
	}
	family, bad := familyAt(b, 1)
	if bad != nil {
		return FEC{}, 0, bad
	}
	bits := int(b[3])
	if bits > 8*addrLen(family) {
		return FEC{}, 0, errorAt(3, MalformedTLVValue, "an %s prefix cannot have %d bits", family, bits)
	}
	size := addrOffset + (bits+7)/8
	if len(b) < size {
		return cutShort(b)
	}
	var octets [16]byte
	copy(octets[:], b[addrOffset:size])
	addr, _ := netip.AddrFromSlice(octets[:addrLen(family)])
	return PrefixFEC(netip.PrefixFrom(addr, bits).Masked()), size, nil
}

// parseTypedWildcard reads the wildcards of prefixes (RFC 5918 section 6) and of multipoint LSPs (RFC 6388 section 9).
func parseTypedWildcard(b []byte) (FEC, int, *Error) {
	const infoOffset = 3
	if len(b) < infoOffset || len(b) < infoOffset+int(b[2]) {
		return cutShort(b)
	}
	of := FECType(b[1])
	if of != FECPrefix && !of.multipoint() {
		return FEC{}, 0, unsupportedAt(1, UnknownFEC, "the wildcard of FEC type %d is unknown", b[1])
	}
	if b[2] < afiLen {
		return FEC{}, 0, errorAt(2, MalformedTLVValue, "the wildcard of FEC type %s has no address family", of)
	}
	family, bad := familyAt(b, infoOffset)
	if bad == nil && b[2] != afiLen {
		bad = errorAt(2, MalformedTLVValue, "the wildcard of FEC type %s has %d octets for its address family", of, b[2])
	}
	return TypedWildcard(of, family), infoOffset + afiLen, bad
}

func parseMultipoint(b []byte) (FEC, int, *Error) {
	if len(b) < addrOffset {
		return cutShort(b)
	}
	family, bad := familyAt(b, 1)
	if bad != nil {
		return FEC{}, 0, bad
	}
	if int(b[3]) != addrLen(family) {
		return FEC{}, 0, errorAt(3, UnknownFEC, "an %s root cannot have %d octets", family, b[3])
	}
	opaque := addrOffset + addrLen(family) + 2
	if len(b) < opaque {
		return cutShort(b)
	}
	size := opaque + int(be.Uint16(b[opaque-2:]))
	if len(b) < size {
		return cutShort(b)
	}
	root, _ := netip.AddrFromSlice(b[addrOffset : opaque-2])
	return FEC{Type: FECType(b[0]), LSP: inet.P2MP{Root: root, Opaque: inet.Opaque(b[opaque:size])}}, size, nil
}
