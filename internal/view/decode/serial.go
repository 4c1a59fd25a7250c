package decode

import (
	"bytes"
	"slices"
)

// serial reads PPP or Cisco HDLC. Captures do not always tell them apart, so it goes by the address field.
func (d *dissector) serial(at Place, b []byte) {
	const unicast, broadcast, slarp = 0x0f, 0x8f, 0x8035
	switch {
	case len(b) < 4 || b[0] != unicast && b[0] != broadcast:
		d.ppp(at, b)
	case be.Uint16(b[2:]) == slarp:
		d.other(at, linkControl)
	default:
		d.etherType(at, be.Uint16(b[2:]), b[4:])
	}
}

// ppp reads a frame with or without its address and control fields, and with a protocol of one or two octets.
func (d *dissector) ppp(at Place, b []byte) {
	const ipv4, osi, bridged, multilink, ipv6, cdp, mpls, mplsMulticast, firstControl = 0x21, 0x23, 0x31, 0x3d, 0x57, 0x207, 0x281, 0x283, 0x8000
	if b = bytes.TrimPrefix(b, []byte{0xff, 0x03}); len(b) < 2 {
		d.short(at, "PPP")
		return
	}
	protocol, b := be.Uint16(b), b[1:]
	if protocol&0x100 != 0 {
		protocol >>= 8
	} else {
		b = b[1:]
	}
	switch {
	case !d.descend(&at):
	case protocol == ipv4 || protocol == ipv6:
		d.ip(at, b)
	case protocol == mpls || protocol == mplsMulticast:
		d.mpls(at, Tunnel{Type: "mpls"}, b)
	case protocol == bridged && len(b) >= 2 && b[1] == 1:
		d.ethernet(at, b[2:])
	case protocol == multilink && len(b) >= 4 && b[0] == 0xc0: // It both begins and ends a packet.
		d.ppp(at, b[4:])
	case protocol == osi:
		d.osi(at, b)
	case protocol >= firstControl || protocol == cdp:
		d.other(at, linkControl)
	default:
		d.miss(at, "PPP protocol %#04x", protocol)
	}
}

// pppoe reads the session header of RFC 2516.
func (d *dissector) pppoe(at Place, b []byte) {
	switch {
	case len(b) < 6:
		d.short(at, "PPPoE")
	case b[1] != 0:
		d.other(at, "PPPoE discovery")
	default:
		d.ppp(at.inside(Tunnel{Type: "pppoe", ID: new(uint32(be.Uint16(b[2:])))}), b[6:])
	}
}

// frameRelay reads both the encapsulation of RFC 2427 and Cisco's, which has an EtherType behind the address.
func (d *dissector) frameRelay(at Place, b []byte) {
	const unnumbered, ciscoLMI = 0x03, 1023
	size := 1 + slices.IndexFunc(b[:min(4, len(b))], func(octet byte) bool { return octet&1 != 0 })
	if size < 2 || len(b) < size+2 {
		d.miss(at, "no Frame Relay address")
		return
	}
	dlci := uint32(b[0]>>2)<<4 | uint32(b[1]>>4)
	if size == 4 {
		dlci = dlci<<7 | uint32(b[2]>>1)
	}
	if size > 2 {
		dlci = dlci<<6 | uint32(b[size-1]>>2)
	}
	switch at, b = at.inside(Tunnel{Type: "frame-relay", ID: &dlci}), b[size:]; {
	case dlci == 0 || dlci == ciscoLMI:
		d.other(at, linkControl)
	case b[0] == unnumbered:
		d.nlpid(at, bytes.TrimPrefix(b[1:], []byte{0}))
	default:
		d.etherType(at, be.Uint16(b), b[2:])
	}
}

func (d *dissector) nlpid(at Place, b []byte) {
	if len(b) == 0 {
		d.short(at, "NLPID")
		return
	}
	switch b[0] {
	case 0xcc, 0x8e:
		d.ip(at, b[1:])
	case 0x80:
		d.snap(at, b[1:], 0)
	case 0xcf:
		d.ppp(at, b[1:])
	case nlpidCLNP, nlpidESIS, nlpidISIS:
		d.osi(at, b)
	default:
		d.miss(at, "NLPID %#02x", b[0])
	}
}
