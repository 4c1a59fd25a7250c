package decode

import (
	"bytes"
	"slices"
	"strconv"

	"mvpnlab/internal/wire/packet"
)

// Link types, from tcpdump.org's list.
const (
	linkNull               = 0
	linkEthernet           = 1
	linkPPP                = 9
	linkRawBSD             = 12
	linkRawOpenBSD         = 14
	linkPPPSerial          = 50
	linkPPPoE              = 51
	linkATM                = 100
	linkRaw                = 101
	linkCiscoHDLC          = 104
	linkFrameRelay         = 107
	linkLoop               = 108
	linkLinuxSLL           = 113
	linkPPPDirected        = 204
	linkCiscoHDLCDirected  = 205
	linkFrameRelayDirected = 206
	linkMPLS               = 219
	linkIPv4               = 228
	linkIPv6               = 229
	linkLinuxSLL2          = 276

	linkJuniperATM2       = 135
	linkJuniperATM1       = 137
	linkJuniperPPPoE      = 167
	linkJuniperEthernet   = 178
	linkJuniperPPP        = 179
	linkJuniperFrameRelay = 180
	linkJuniperCiscoHDLC  = 181
)

// link dissects a frame, and reports whether its link type is supported.
func (d *dissector) link(at Place, linkType uint16, b []byte) bool {
	switch linkType {
	case linkRaw, linkRawBSD, linkRawOpenBSD, linkIPv4, linkIPv6:
		d.ip(at, b)
	case linkNull, linkLoop:
		d.ip(at, behind(b, 4))
	case linkEthernet:
		d.ethernet(at, b)
	case linkLinuxSLL:
		d.linuxCooked(at, b, 14, 16)
	case linkLinuxSLL2:
		if len(b) >= 8 {
			at.enter(be.Uint32(b[4:]))
		}
		d.linuxCooked(at, b, 0, 20)
	case linkPPP, linkPPPSerial, linkCiscoHDLC:
		d.serial(at, b)
	case linkPPPDirected, linkCiscoHDLCDirected:
		d.serial(at, behind(b, 1))
	case linkPPPoE:
		d.pppoe(at, b)
	case linkFrameRelay:
		d.frameRelay(at, b)
	case linkFrameRelayDirected:
		d.frameRelay(at, behind(b, 1))
	case linkATM:
		d.llc(at, b)
	case linkMPLS:
		d.mpls(at, Tunnel{Type: "mpls"}, b)
	default:
		if !isJuniper(linkType) {
			d.miss(at, "link type %d", linkType)
			return false
		}
		d.juniper(at, linkType, b)
	}
	return true
}

// behind returns what follows a header of n octets, which is nothing if b is too short.
func behind(b []byte, n int) []byte { return b[min(n, len(b)):] }

// enter notes the index of the interface that a link header names.
func (p *Place) enter(index uint32) { p.ifIndex, p.Interface = index, strconv.Itoa(int(index)) }

func (d *dissector) linuxCooked(at Place, b []byte, typeAt, headerLen int) {
	const llc = 4
	switch {
	case len(b) < headerLen:
		d.short(at, "link")
	case be.Uint16(b[typeAt:]) == llc,
		// A frame that a program has sent has whatever that program gave as its protocol, which may be its length.
		be.Uint16(b[typeAt:]) <= maxEthernetLength && startsOSIInLLC(b[headerLen:]):
		d.llc(at, b[headerLen:])
	default:
		d.etherType(at, be.Uint16(b[typeAt:]), b[headerLen:])
	}
}

const (
	ethernetLen = 14
	// maxEthernetLength is the highest value of the type field that is the length of an 802.3 frame.
	maxEthernetLength = 1500

	etherOSIInGRE      = 0x00fe
	etherBridged       = 0x6558
	etherVLAN          = 0x8100
	etherMPLSMulticast = 0x8848
	etherPPP           = 0x880b
	etherPPPoE         = 0x8864
	etherJumboLLC      = 0x8870
	etherQinQ          = 0x88a8
	etherBackbone      = 0x88e7
	etherOldQinQ       = 0x9100
	etherOlderQinQ     = 0x9200
	etherOSIInHDLC     = 0xfefe
)

func (d *dissector) ethernet(at Place, b []byte) {
	if len(b) < ethernetLen {
		d.short(at, "Ethernet")
		return
	}
	d.typeOrLength(at, be.Uint16(b[12:]), b[ethernetLen:])
}

func (d *dissector) typeOrLength(at Place, field uint16, b []byte) {
	if field <= maxEthernetLength {
		field = etherJumboLLC
	}
	d.etherType(at, field, b)
}

func (d *dissector) etherType(at Place, etherType uint16, b []byte) {
	if !d.descend(&at) {
		return
	}
	switch etherType {
	case packet.EtherIPv4, packet.EtherIPv6:
		d.ip(at, b)
	case etherVLAN, etherQinQ, etherOldQinQ, etherOlderQinQ:
		if len(b) < 4 {
			d.short(at, "VLAN")
			return
		}
		if id := be.Uint16(b) & 0x0fff; id != 0 { // A tag of VLAN 0 only carries a priority.
			at.VLANs = append(slices.Clip(at.VLANs), id)
		}
		d.typeOrLength(at, be.Uint16(b[2:]), b[4:])
	case packet.EtherMPLS, etherMPLSMulticast:
		d.mpls(at, Tunnel{Type: "mpls"}, b)
	case etherBridged:
		d.ethernet(at, b)
	case etherBackbone:
		if len(b) < 4 {
			d.short(at, "PBB")
			return
		}
		d.ethernet(at.inside(Tunnel{Type: "pbb", ID: new(be.Uint32(b) & 0xffffff)}), b[4:])
	case etherPPPoE:
		d.pppoe(at, b)
	case etherPPP:
		d.ppp(at, b)
	case etherJumboLLC:
		d.llc(at, b)
	case etherOSIInGRE, etherOSIInHDLC:
		d.osi(at, b)
	default:
		d.otherOrMiss(at, etherTypeNames[etherType], "EtherType %#04x", int(etherType))
	}
}

func startsOSIInLLC(b []byte) bool { return bytes.HasPrefix(b, []byte{0xfe, 0xfe, 0x03}) }

func (d *dissector) llc(at Place, b []byte) {
	switch {
	case len(b) < 3:
		d.short(at, "LLC")
	case b[0] == 0xaa:
		d.snap(at, b[3:], 2)
	case b[0] == 0xfe:
		d.nlpid(at, b[3:])
	case b[0] == 0x42:
		d.other(at, "STP")
	default:
		d.miss(at, "LLC service %#02x", b[0])
	}
}

// snap reads an OUI and a protocol. padding is the number of octets before a bridged frame (RFC 2427, RFC 2684).
func (d *dissector) snap(at Place, b []byte, padding int) {
	const cisco, ieee, withFCS, withoutFCS = 0x00000c, 0x0080c2, 1, 7
	if len(b) < 5 {
		d.short(at, "SNAP")
		return
	}
	switch oui, protocol := be.Uint32(b)>>8, be.Uint16(b[3:]); {
	case oui == 0:
		d.etherType(at, protocol, b[5:])
	case oui == ieee && (protocol == withFCS || protocol == withoutFCS):
		d.ethernet(at, behind(b, 5+padding))
	case oui == cisco:
		d.other(at, linkControl)
	default:
		d.miss(at, "SNAP protocol %06x/%04x", oui, protocol)
	}
}
