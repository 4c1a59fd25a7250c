package bgpmsg

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// This file is how a route says in which tunnels its next hop takes packets (RFC 9012).

// Encapsulation is a tunnel type of RFC 9012. The zero value is reserved.
type Encapsulation uint16

// These are the types in which a router can send labelled packets.
const (
	EncapMPLS      Encapsulation = 10
	EncapMPLSInUDP Encapsulation = 13 // RFC 7510
)

var encapsulationNames = [...]string{
	1: "l2tpv3", 2: "gre", 7: "ip-in-ip", 8: "vxlan", 9: "nvgre", EncapMPLS: "mpls", 11: "mpls-in-gre", 12: "vxlan-gpe",
	EncapMPLSInUDP: "mpls-in-udp", 15: "sr-policy", 19: "geneve",
}

func (e Encapsulation) String() string {
	if int(e) < len(encapsulationNames) && encapsulationNames[e] != "" {
		return encapsulationNames[e]
	}
	return strconv.Itoa(int(e))
}

const (
	// The Encapsulation extended community has this type and sub-type, four reserved octets and a tunnel type (section 4.1).
	extOpaque, extEncapsulation = 0x03, 0x0c
	// encapsulationWord precedes the tunnel type in text.
	encapsulationWord = "encapsulation:"
)

// Community returns the Encapsulation extended community that names the type.
func (e Encapsulation) Community() ExtCommunity {
	c := ExtCommunity{octets: [extLenIPv6]byte{extOpaque, extEncapsulation}}
	be.PutUint16(c.octets[extLen-2:], uint16(e))
	return c
}

// EncapsulationOf returns the type that an Encapsulation extended community names.
func EncapsulationOf(c ExtCommunity) (Encapsulation, bool) {
	return Encapsulation(be.Uint16(c.octets[extLen-2:])), !c.ipv6 && c.octets[0] == extOpaque && c.octets[1] == extEncapsulation
}

func parseEncapsulation(name string) (ExtCommunity, error) {
	if e := slices.Index(encapsulationNames[:], name); e > 0 {
		return Encapsulation(e).Community(), nil
	}
	n, err := strconv.ParseUint(name, 10, 16)
	if err != nil {
		return ExtCommunity{}, fmt.Errorf("%q is not an extended community: write a tunnel type such as mpls-in-udp, or its number", encapsulationWord+name)
	}
	return Encapsulation(n).Community(), nil
}

// attrTunnelEncapsulation is the Tunnel Encapsulation attribute. It stays among a path's unknown attributes, so that it
// is passed on as it came.
const attrTunnelEncapsulation AttrType = 23

// Offer is a tunnel that a route names.
type Offer struct {
	Type Encapsulation
	// Catch is empty if the tunnel is no more than what the community of its type stands for. Otherwise it says what
	// else a sender would have to do, or what is wrong with the tunnel.
	Catch string
}

func (o Offer) String() string {
	if o.Type == 0 && o.Catch != "" {
		return o.Catch
	}
	return strings.TrimSpace(o.Type.String() + " " + o.Catch)
}

// Offers lists the tunnels that a path's Encapsulation communities and its Tunnel Encapsulation attribute name for
// packets to an endpoint. It appends them to dst.
func (a *Attrs) Offers(dst []Offer, endpoint netip.Addr) []Offer {
	for _, c := range a.ExtCommunities {
		if e, ok := EncapsulationOf(c); ok {
			dst = append(dst, Offer{Type: e})
		}
	}
	for _, u := range a.Unknown {
		if u.Type != attrTunnelEncapsulation {
			continue
		}
		tunnels, ok := parseTunnelTLVs([]byte(u.Value), endpoint)
		if !ok { // the route counts as withdrawn, whatever its communities say (section 13)
			return append(dst[:0], Offer{Catch: "a malformed Tunnel Encapsulation attribute"})
		}
		dst = append(dst, tunnels...)
	}
	return dst
}

// WithOffers returns the attributes with a community for each of the given types, in place of all the tunnels that they
// name. The result is a itself if that changes nothing.
func (a *Attrs) WithOffers(types ...Encapsulation) *Attrs {
	isAttribute := func(u UnknownAttr) bool { return u.Type == attrTunnelEncapsulation }
	var room [2]Offer
	if !slices.ContainsFunc(a.Unknown, isAttribute) &&
		slices.EqualFunc(a.Offers(room[:0], netip.Addr{}), types, func(o Offer, e Encapsulation) bool { return o.Type == e }) {
		return a
	}
	a = a.Clone()
	a.Unknown = slices.DeleteFunc(a.Unknown, isAttribute)
	a.ExtCommunities = slices.DeleteFunc(a.ExtCommunities, func(c ExtCommunity) bool {
		_, ok := EncapsulationOf(c)
		return ok
	})
	for _, e := range types {
		a.ExtCommunities = append(a.ExtCommunities, e.Community())
	}
	return a
}

// parseTunnelTLVs reads the attribute's value, which needs at least one TLV (sections 2 and 13).
func parseTunnelTLVs(b []byte, endpoint netip.Addr) (offers []Offer, ok bool) {
	const header = 4
	for len(b) > 0 {
		if len(b) < header || len(b)-header < int(be.Uint16(b[2:])) {
			return nil, false
		}
		o, end := Offer{Type: Encapsulation(be.Uint16(b))}, header+int(be.Uint16(b[2:]))
		if o.Catch, ok = catchOf(o.Type, b[header:end], endpoint); !ok {
			return nil, false
		}
		offers, b = append(offers, o), b[end:]
	}
	return offers, ok
}

// These sub-TLVs change where or how a packet is sent (sections 3.1, 3.3.2 and 3.6). The others are disregarded.
const (
	subEgressEndpoint = 6
	subUDPPort        = 8
	subLabelStack     = 10
	// From this type on, a sub-TLV's length has two octets.
	firstLongSubTLV = 128
	mplsInUDPPort   = 6635
)

// catchOf reads a tunnel's sub-TLVs. If they do not fill its value exactly, ok is false.
func catchOf(e Encapsulation, b []byte, endpoint netip.Addr) (catch string, ok bool) {
	var seen [subLabelStack + 1]int
	for len(b) > 0 {
		kind, header := b[0], 2
		if kind >= firstLongSubTLV {
			header++
		}
		if len(b) < header {
			return "", false
		}
		size := int(b[1])
		if kind >= firstLongSubTLV {
			size = int(be.Uint16(b[1:]))
		}
		if len(b)-header < size {
			return "", false
		}
		value := b[header : header+size]
		if b = b[header+size:]; int(kind) >= len(seen) {
			continue
		}
		switch seen[kind]++; {
		case seen[kind] > 1 || catch != "":
		case kind == subEgressEndpoint:
			catch = otherEndpoint(value, endpoint)
		case kind == subUDPPort && e == EncapMPLSInUDP && size == 2:
			if port := be.Uint16(value); port != mplsInUDPPort && port != 0 { // zero is malformed, and so disregarded
				catch = fmt.Sprintf("to port %d", port)
			}
		case kind == subLabelStack && size > 0:
			catch = "with a label stack of its own"
		}
	}
	if seen[subEgressEndpoint] != 1 {
		return noEndpoint, true
	}
	return catch, true
}

const noEndpoint = "without a valid endpoint"

// otherEndpoint reads four reserved octets, an address family and an address. Family 0 stands for the next hop.
func otherEndpoint(b []byte, endpoint netip.Addr) string {
	const fixed = 6
	if len(b) < fixed {
		return noEndpoint
	}
	switch afi, addr := be.Uint16(b[4:]), addrFrom(b[fixed:]); {
	case afi == 0 && len(b) == fixed:
		return ""
	case afi == afiIPv4 && addr.Is4(), afi == afiIPv6 && addr.Is6():
		if addr.Unmap() == endpoint.Unmap() {
			return ""
		}
		return "to " + addr.String()
	}
	return noEndpoint
}
