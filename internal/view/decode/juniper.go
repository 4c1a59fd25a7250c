package decode

import (
	"encoding/binary"
	"slices"
)

const juniperMagic = "MGC"

func isJuniper(linkType uint16) bool {
	return linkType >= 130 && linkType <= 137 || linkType >= linkJuniperEthernet && linkType <= linkJuniperCiscoHDLC ||
		slices.Contains([]uint16{164, linkJuniperPPPoE, 168, 183, 194, 200, 232, 233, 234, 238}, linkType)
}

// juniper reads what Junos puts before a frame. On a packet that came in, it has often taken the link header off.
func (d *dissector) juniper(at Place, linkType uint16, b []byte) {
	const noLinkHeader, extended, logicalInterface = 0x02, 0x80, 4
	c := cursor{b: b}
	magic, flags := c.take(len(juniperMagic)), c.uint8()
	if flags&extended != 0 {
		for extensions := (cursor{b: c.take(int(c.uint16()))}); len(extensions.b) > 0; {
			if t, value := extensions.uint8(), extensions.take(int(extensions.uint8())); t == logicalInterface && len(value) == 4 {
				at.enter(binary.LittleEndian.Uint32(value))
			}
		}
	}
	switch {
	case c.short || string(magic) != juniperMagic:
		d.miss(at, "no Juniper header")
	case flags&noLinkHeader != 0:
		d.juniperPayload(at, c.b)
	case linkType == linkJuniperEthernet || linkType == linkJuniperPPPoE:
		d.ethernet(at, c.b)
	case linkType == linkJuniperPPP || linkType == linkJuniperCiscoHDLC:
		d.serial(at, c.b)
	case linkType == linkJuniperFrameRelay:
		d.frameRelay(at, c.b)
	case linkType == linkJuniperATM1:
		d.atm(at, behind(c.b, 4))
	case linkType == linkJuniperATM2:
		d.atm(at, behind(c.b, 8))
	default:
		d.miss(at, "the link header of Juniper's link type %d", linkType)
	}
}

// juniperPayload reads Junos's own protocol number, which is in the router's byte order.
func (d *dissector) juniperPayload(at Place, b []byte) {
	const ipv4, mplsToIPv4, ipv4ToMPLS, mpls, ipv6, mplsToIPv6, ipv6ToMPLS, clnp, osi = 2, 3, 4, 5, 6, 7, 8, 10, 201
	if len(b) < 4 {
		d.short(at, "Juniper")
		return
	}
	switch protocol := min(be.Uint32(b), binary.LittleEndian.Uint32(b)); protocol {
	case ipv4, ipv6, mplsToIPv4, mplsToIPv6:
		d.ip(at, b[4:])
	case mpls, ipv4ToMPLS, ipv6ToMPLS:
		d.mpls(at, Tunnel{Type: "mpls"}, b[4:])
	case clnp, osi:
		d.osi(at, b[4:])
	default:
		if isExactlyIP(b[4:]) {
			d.ip(at, b[4:])
		} else {
			d.miss(at, "Juniper's protocol %d", protocol)
		}
	}
}

// atm reads either encapsulation of RFC 2684.
func (d *dissector) atm(at Place, b []byte) {
	if isExactlyIP(b) {
		d.ip(at, b)
	} else {
		d.llc(at, b)
	}
}
