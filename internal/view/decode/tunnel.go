package decode

import (
	"fmt"
	"slices"

	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/wire/packet"
)

// UDP ports of the tunnels that a router here does not use.
const (
	portGREInUDP   = 4754
	portVXLAN      = 4789
	portVXLANGPE   = 4790
	portGeneve     = 6081
	portLinuxVXLAN = 8472
)

// maxDepth bounds the headers that are opened in one frame.
const maxDepth = 32

// descend counts one more header, and reports whether it is to be opened.
func (d *dissector) descend(at *Place) bool {
	if at.depth++; at.depth > maxDepth {
		d.miss(*at, "more than %d headers within each other", maxDepth)
	}
	return at.depth <= maxDepth
}

// inside returns the place within one more tunnel, which runs between this place's addresses and in its VLANs.
func (p Place) inside(t Tunnel) Place {
	t.From, t.To, t.VLANs = p.From, p.To, p.VLANs
	return Place{Frame: p.Frame, Time: p.Time, Line: p.Line, Interface: p.Interface, Via: append(slices.Clip(p.Via), t), progress: p.progress}
}

// A channel tells apart packets that have the same addresses and ports.
type channel struct {
	// network names the VLANs and tunnels, and is the same in both directions.
	network string
	// port and labels can change during one connection, as when it moves to another member of a link bundle.
	port   port
	labels string
}

// port is an interface of the capture file, and the one that the frame's own header names.
type port struct{ fileIndex, ifIndex uint32 }

func (p Place) channel() channel {
	var network, labels []byte
	for _, t := range p.Via {
		low, high := t.From, t.To
		if high.Less(low) {
			low, high = high, low
		}
		network = fmt.Append(network, t.VLANs, low, high, phrase.Optional(t.ID))
		if len(t.Labels) > 0 {
			labels = fmt.Append(labels, t.Labels)
		}
	}
	if len(p.VLANs) > 0 {
		network = fmt.Append(network, p.VLANs)
	}
	return channel{string(network), p.port, string(labels)}
}

// mpls reads a label stack. MPLS does not say what follows, so this guesses between IP and a pseudowire's Ethernet
// frame (RFC 4448).
func (d *dissector) mpls(at Place, t Tunnel, b []byte) {
	const controlWordLen = 4
	if t.Type == "mpls" && at.labelled == nil {
		at.labelled = &labelledPacket{at, b}
	}
	for bottom := false; !bottom; {
		entry, rest, err := packet.ParseMPLS(b)
		if err != nil || len(rest) == 0 {
			d.short(at, "MPLS")
			return
		}
		t.Labels, b, bottom = append(t.Labels, entry.Label), rest, entry.Bottom
	}
	switch at, version := at.inside(t), b[0]>>4; {
	case isExactlyIP(b):
		d.ip(at, b)
	case version == 0 && looksLikeEthernet(behind(b, controlWordLen)):
		d.ethernet(at, b[controlWordLen:])
	case looksLikeEthernet(b):
		d.ethernet(at, b)
	case version == 4 || version == 6:
		d.ip(at, b)
	default:
		d.emitLabelled(at, "")
		d.miss(at, "an MPLS payload that is neither IP nor Ethernet")
	}
}

func looksLikeEthernet(b []byte) bool {
	if len(b) <= ethernetLen {
		return false
	}
	switch etherType, version := be.Uint16(b[12:]), b[ethernetLen]>>4; etherType {
	case packet.EtherIPv4:
		return version == 4
	case packet.EtherIPv6:
		return version == 6
	default:
		return slices.Contains([]uint16{packet.EtherARP, etherVLAN, etherQinQ, etherOldQinQ, packet.EtherMPLS, etherPPPoE}, etherType) ||
			(etherType <= maxEthernetLength || etherType == etherJumboLLC) && startsOSIInLLC(b[ethernetLen:])
	}
}

// gre also reads the key and sequence number of RFC 2890, and ERSPAN.
func (d *dissector) gre(at Place, b []byte) {
	const checksum, routing, key, sequence, version = 0x8000, 0x4000, 0x2000, 0x1000, 0x0007
	const erspan, erspan3 = 0x88be, 0x22eb
	c, t := cursor{b: b}, Tunnel{Type: "gre"}
	flags, etherType := c.uint16(), c.uint16()
	if flags&checksum != 0 {
		c.take(4)
	}
	if flags&key != 0 {
		t.ID = new(c.uint32())
	}
	if flags&sequence != 0 {
		c.take(4)
	}
	switch {
	case c.short:
		d.short(at, "GRE")
	case flags&(routing|version) != 0:
		d.miss(at, "GRE with source routing, or of a version other than 0")
	case etherType == erspan && flags&sequence == 0: // Type I has no header of its own.
		d.ethernet(at.inside(Tunnel{Type: "erspan"}), c.b)
	case etherType == erspan || etherType == erspan3:
		d.erspan(at, c.b)
	case etherType == 0:
		d.other(at, linkControl) // The answer within a keepalive.
	default:
		d.etherType(at.inside(t), etherType, c.b)
	}
}

// erspan reads the header of type II or III.
func (d *dissector) erspan(at Place, b []byte) {
	const typeII, typeIII, hasPlatformHeader, ethernet, ip = 1, 2, 1, 0, 2
	c := cursor{b: b}
	first, frameType := c.uint32(), uint16(ethernet)
	c.take(4)
	version, vlan := first>>28, uint16(first>>16&0x0fff)
	if version == typeIII {
		flags := uint16(c.uint32())
		if frameType = flags >> 10 & 0x1f; flags&hasPlatformHeader != 0 {
			c.take(8)
		}
	}
	at = at.inside(Tunnel{Type: "erspan", ID: new(first & 0x03ff)})
	// The header keeps the VLAN of a frame whose tag the switch took off.
	if tagged := len(c.b) >= ethernetLen && be.Uint16(c.b[12:]) == etherVLAN; vlan != 0 && !tagged {
		at.VLANs = []uint16{vlan}
	}
	switch {
	case c.short:
		d.short(at, "ERSPAN")
	case version != typeII && version != typeIII:
		d.miss(at, "ERSPAN version %d", version)
	case frameType == ethernet:
		d.ethernet(at, c.b)
	case frameType == ip:
		d.ip(at, c.b)
	default:
		d.miss(at, "ERSPAN frame type %d", frameType)
	}
}

// vxlan reads the header of RFC 7348, and the next protocol of its generic extension.
func (d *dissector) vxlan(at Place, b []byte) {
	const hasProtocol, ipv4, ipv6, ethernet, mpls = 0x04, 1, 2, 3, 5
	if len(b) < 8 {
		d.short(at, "VXLAN")
		return
	}
	protocol := byte(ethernet)
	if at.ToPort == portVXLANGPE && b[0]&hasProtocol != 0 {
		protocol = b[3]
	}
	switch at = at.inside(Tunnel{Type: "vxlan", ID: new(be.Uint32(b[4:]) >> 8)}); protocol {
	case ipv4, ipv6:
		d.ip(at, b[8:])
	case ethernet:
		d.ethernet(at, b[8:])
	case mpls:
		d.mpls(at, Tunnel{Type: "mpls"}, b[8:])
	default:
		d.miss(at, "VXLAN-GPE protocol %d", protocol)
	}
}

// geneve reads the header of RFC 8926, and passes over its options.
func (d *dissector) geneve(at Place, b []byte) {
	c := cursor{b: b}
	first, _, etherType, vni := c.uint8(), c.uint8(), c.uint16(), c.uint32()>>8
	switch c.take(4 * int(first&0x3f)); {
	case c.short:
		d.short(at, "Geneve")
	case first>>6 != 0:
		d.miss(at, "Geneve version %d", first>>6)
	default:
		d.etherType(at.inside(Tunnel{Type: "geneve", ID: &vni}), etherType, c.b)
	}
}
