package bgpmsg

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"fmt"
	"net/netip"
	"strings"

	"mvpnlab/internal/base/inet"
)

// Community is a plain community (RFC 1997).
type Community uint32

// The well-known communities.
const (
	NoExport          Community = 0xffffff01
	NoAdvertise       Community = 0xffffff02
	NoExportSubconfed Community = 0xffffff03
)

var communityNames = map[Community]string{NoExport: "no-export", NoAdvertise: "no-advertise", NoExportSubconfed: "no-export-subconfed"}

func (c Community) String() string {
	if name, ok := communityNames[c]; ok {
		return name
	}
	return fmt.Sprintf("%d:%d", uint16(c>>16), uint16(c))
}

// ExtCommunity is an extended community of 8 octets (attribute 16, RFC 4360) or an
// IPv6-address-specific one of 20 (attribute 25, RFC 5701). The zero value is none.
type ExtCommunity struct {
	octets [extLenIPv6]byte
	ipv6   bool
}

const (
	extLen     = 8
	extLenIPv6 = 20
)

// Kind is the meaning of an extended community. Its value is the sub-type octet.
type Kind uint8

// The kinds that multicast VPN uses. KindOther is every other one.
const (
	KindOther          Kind = 0
	KindTarget         Kind = 0x02
	KindRouteOrigin    Kind = 0x03
	KindSourceAS       Kind = 0x09
	KindVRFRouteImport Kind = 0x0b
)

// kindNames has the words that precede a community's value in text. A route target has none.
var kindNames = map[Kind]string{KindRouteOrigin: "origin", KindSourceAS: "source-as", KindVRFRouteImport: "vrf-route-import"}

func (k Kind) String() string {
	if k == KindTarget {
		return "target"
	}
	return cmp.Or(kindNames[k], "other")
}

// ASTarget returns the route target "as:n". With a 4-octet AS only the low 16 bits of n fit.
func ASTarget(as inet.ASN, n uint32) ExtCommunity { return fromRD(KindTarget, inet.ASRD(as, n)) }

// AddrTarget returns the IPv4- or IPv6-address-specific route target "addr:n".
func AddrTarget(addr netip.Addr, n uint16) ExtCommunity { return addrSpecific(KindTarget, addr, n) }

// VRFRouteImport names VRF n of the PE at addr (RFC 6514 section 7, RFC 6515 section 3).
func VRFRouteImport(addr netip.Addr, n uint16) ExtCommunity {
	return addrSpecific(KindVRFRouteImport, addr, n)
}

// SourceAS names the AS in which a VPN-IP route was originated (RFC 6514 section 6).
func SourceAS(as inet.ASN) ExtCommunity { return fromRD(KindSourceAS, inet.ASRD(as, 0)) }

// fromRD returns the 8-octet community that has the same layout, administrator and number as an RD.
func fromRD(k Kind, rd inet.RD) ExtCommunity {
	rd[0], rd[1] = rd[1], byte(k)
	return extFrom(rd[:])
}

func addrSpecific(k Kind, addr netip.Addr, n uint16) ExtCommunity {
	c := ExtCommunity{ipv6: addr.Is6()}
	if !c.ipv6 {
		c.octets[0] = inet.LayoutIPv4
	}
	c.octets[1] = byte(k)
	be.AppendUint16(appendAddr(c.octets[:2], addr), n)
	return c
}

// extFrom makes a community of 8 or 20 octets.
func extFrom(b []byte) ExtCommunity {
	c := ExtCommunity{ipv6: len(b) == extLenIPv6}
	copy(c.octets[:], b)
	return c
}

// ParseTarget reads a route target: "65001:7", "1.10:7", "192.0.2.1:7" or "[2001:db8::1]:7".
func ParseTarget(s string) (ExtCommunity, error) {
	c, err := parseExtValue(KindTarget, s)
	if err != nil {
		return ExtCommunity{}, fmt.Errorf("%q is not a route target: %w", s, err)
	}
	return c, nil
}

// ParseExtCommunity reads whatever [ExtCommunity.String] writes.
func ParseExtCommunity(s string) (ExtCommunity, error) {
	if s == "" {
		return ExtCommunity{}, nil
	}
	digits, isHex := strings.CutPrefix(s, "0x")
	if raw, err := hex.DecodeString(digits); isHex && err == nil && (len(raw) == extLen || len(raw) == extLenIPv6) {
		return extFrom(raw), nil
	}
	if name, ok := strings.CutPrefix(s, encapsulationWord); ok {
		return parseEncapsulation(name)
	}
	for k, name := range kindNames {
		if value, ok := strings.CutPrefix(s, name+":"); ok {
			c, err := parseExtValue(k, value)
			if err != nil {
				return ExtCommunity{}, fmt.Errorf("%q is not an extended community: %w", s, err)
			}
			return c, nil
		}
	}
	return ParseTarget(s)
}

func parseExtValue(k Kind, s string) (ExtCommunity, error) {
	if !strings.HasPrefix(s, "[") && strings.Count(s, ":") <= 1 {
		rd, err := inet.ParseAdministered(s)
		return fromRD(k, rd), err
	}
	pair, err := netip.ParseAddrPort(s)
	if err != nil || pair.Addr().Zone() != "" {
		return ExtCommunity{}, fmt.Errorf("write an IPv6 one as [2001:db8::1]:7, with a number up to %d", 0xffff)
	}
	return addrSpecific(k, pair.Addr(), pair.Port()), nil
}

// Kind says what the community means. Only the transitive types have a known kind.
func (c ExtCommunity) Kind() Kind {
	switch k := Kind(c.octets[1]); {
	case !c.addrSpecific() && !c.asSpecific():
		return KindOther
	case k == KindTarget, k == KindRouteOrigin,
		k == KindSourceAS && c.asSpecific(),
		k == KindVRFRouteImport && c.addrSpecific():
		return k
	}
	return KindOther
}

func (c ExtCommunity) asSpecific() bool {
	return !c.ipv6 && (c.octets[0] == inet.LayoutAS2 || c.octets[0] == inet.LayoutAS4)
}

func (c ExtCommunity) addrSpecific() bool {
	if c.ipv6 {
		return c.octets[0] == 0
	}
	return c.octets[0] == inet.LayoutIPv4
}

// Addr is the administrator of an address-specific community, and the zero address for any other.
func (c ExtCommunity) Addr() netip.Addr {
	if !c.addrSpecific() {
		return netip.Addr{}
	}
	return addrFrom(c.octets[2 : c.size()-2])
}

// AS is the administrator of an AS-specific community, and 0 for any other.
func (c ExtCommunity) AS() inet.ASN {
	switch {
	case !c.asSpecific():
		return 0
	case c.octets[0] == inet.LayoutAS2:
		return inet.ASN(be.Uint16(c.octets[2:]))
	}
	return inet.ASN(be.Uint32(c.octets[2:]))
}

// Local is the Local Administrator field.
func (c ExtCommunity) Local() uint32 {
	if c.localLen() == 4 {
		return be.Uint32(c.octets[4:])
	}
	return uint32(be.Uint16(c.octets[c.size()-2:]))
}

func (c ExtCommunity) localLen() int {
	if !c.ipv6 && c.octets[0] == inet.LayoutAS2 {
		return 4
	}
	return 2
}

// WithKind returns the same administrator and number as another kind: the route target
// that a VRF Route Import stands for, or the other way round.
func (c ExtCommunity) WithKind(k Kind) ExtCommunity {
	c.octets[1] = byte(k)
	return c
}

// IsIPv6 reports whether the community has 20 octets and travels in attribute 25.
func (c ExtCommunity) IsIPv6() bool { return c.ipv6 }

func (c ExtCommunity) IsZero() bool { return c == ExtCommunity{} }

// Transitive reports whether the community may leave its AS (RFC 4360 section 2).
func (c ExtCommunity) Transitive() bool { return c.octets[0]&0x40 == 0 }

// Bytes returns the community's 8 or 20 octets.
func (c ExtCommunity) Bytes() []byte { return c.octets[:c.size()] }

func (c ExtCommunity) size() int {
	if c.ipv6 {
		return extLenIPv6
	}
	return extLen
}

// Compare orders communities by length, then by their octets.
func (c ExtCommunity) Compare(other ExtCommunity) int {
	return cmp.Or(c.size()-other.size(), bytes.Compare(c.octets[:], other.octets[:]))
}

// Value writes the administrator and the number without the kind, as in "[2001:db8::1]:7".
// A community of an unknown kind is written in hex.
func (c ExtCommunity) Value() string {
	switch {
	case c.Kind() == KindOther:
		return "0x" + hex.EncodeToString(c.Bytes())
	case c.ipv6:
		return netip.AddrPortFrom(c.Addr(), uint16(c.Local())).String()
	}
	rd := inet.RD(c.Bytes())
	rd[0], rd[1] = 0, rd[0]
	return rd.String()
}

// String writes a route target as its Value, and puts the kind before any other: "source-as:65001:0".
func (c ExtCommunity) String() string {
	if e, ok := EncapsulationOf(c); ok && c == e.Community() { // only hex can show reserved octets that are not zero
		return encapsulationWord + e.String()
	}
	if name, ok := kindNames[c.Kind()]; ok {
		return name + ":" + c.Value()
	}
	return c.Value()
}

// MarshalText implements encoding.TextMarshaler.
func (c ExtCommunity) MarshalText() ([]byte, error) { return []byte(c.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (c *ExtCommunity) UnmarshalText(text []byte) error {
	return inet.UnmarshalText(c, ParseExtCommunity, text)
}
