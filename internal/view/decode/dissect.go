package decode

import (
	"cmp"
	"net/netip"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/bfdmsg"
	"mvpnlab/internal/wire/ldpmsg"
	"mvpnlab/internal/wire/packet"
)

// A dissector takes packets apart down to the messages in them. Unlike a router it checks no IP, UDP or TCP
// checksum, since a capture made on the sender shows them unfinished, and it reads packets that are cut short.
type dissector struct {
	each func(Message) error
	// err is the first error that each has returned. Nothing is delivered after it.
	err    error
	totals Totals

	// lastMiss and lastOther are the numbers of the last frames that were counted as not understood and as another
	// protocol.
	lastMiss, lastOther int

	// streams has one element for each channel on which a pair of TCP endpoints was seen.
	streams   map[endpoints][]*tcpStream
	fragments map[datagramID]*datagram
	// maxBacklog bounds the octets that streams and fragments hold together. sinceLastCheck estimates how much they may
	// have grown since they were last added up.
	maxBacklog, sinceLastCheck int
	// probe, if set, takes the first IP packet of a frame in place of the dissector.
	probe func([]byte)
	// fromLastFrame holds the messages that the last pasted frame completed.
	fromLastFrame []Octets
}

func newDissector(each func(Message) error) *dissector {
	return &dissector{each: each, maxBacklog: 128 << 20, streams: map[endpoints][]*tcpStream{}, fragments: map[datagramID]*datagram{}}
}

func (d *dissector) emit(at Place, m Message) {
	if d.err != nil {
		return
	}
	if m.unread != "" {
		at.inRegister = false
		d.miss(at, "%s", m.unread)
	}
	m.Place, m.progress, m.unread = at, progress{}, ""
	d.totals.Messages++
	if len(m.Errors) > 0 {
		d.totals.Malformed++
	}
	d.err = d.each(m)
}

// finish delivers the messages that are still waiting for further packets.
func (d *dissector) finish() {
	d.closeStreams()
	d.dropFragments()
}

func (d *dissector) ip(at Place, b []byte) {
	if d.probe != nil {
		d.probe(b)
		return
	}
	p, ok := parseIP(b)
	if !ok {
		d.miss(at, "an IP header that is damaged or cut short")
	}
	if !ok || !d.descend(&at) {
		return
	}
	if p.more || p.offset != 0 {
		if p, ok = d.reassemble(at, p); !ok {
			return
		}
	}
	at.From, at.To, at.Transport = p.from, p.to, string(inet.FamilyOf(p.from))
	switch p.protocol {
	case packet.TCP:
		d.tcp(at, p)
	case packet.UDP:
		d.udp(at, p)
	case packet.GRE:
		d.gre(at, p.payload)
	case packet.PIM:
		d.pim(at, p)
	case protoIPv4, protoIPv6:
		d.ip(at.inside(Tunnel{Type: "ip-in-ip"}), p.payload)
	case packet.MPLSInIP:
		d.mpls(at, Tunnel{Type: "mpls-in-ip"}, p.payload)
	case protoEtherIP:
		d.ethernet(at.inside(Tunnel{Type: "ethernet-in-ip"}), behind(p.payload, 2))
	case protoEthernet:
		d.ethernet(at.inside(Tunnel{Type: "ethernet-in-ip"}), p.payload)
	case protoESP:
		d.miss(at, "encrypted with ESP")
	default:
		d.otherOrMiss(at, ipProtocolNames[p.protocol], "IP protocol %d", int(p.protocol))
	}
}

const noteSnapped = "the capture cut this packet short; raise its snapshot length"

func (d *dissector) udp(at Place, p ipPacket) {
	if len(p.payload) < packet.UDPLen {
		d.short(at, "UDP")
		return
	}
	at.FromPort, at.ToPort = be.Uint16(p.payload), be.Uint16(p.payload[2:])
	payload := p.payload[packet.UDPLen:]
	if size := int(be.Uint16(p.payload[4:])) - packet.UDPLen; size >= 0 && size < len(payload) {
		payload = payload[:size]
	}
	switch at.ToPort {
	case packet.MPLSPort:
		d.mpls(at, Tunnel{Type: "mpls-in-udp"}, payload)
	case portGREInUDP:
		d.gre(at, payload)
	case portVXLAN, portLinuxVXLAN, portVXLANGPE:
		d.vxlan(at, payload)
	case portGeneve:
		d.geneve(at, payload)
	case packet.SPMSIJoinPort:
		d.datagram(at, p, SPMSIJoin(payload))
	case bfdmsg.Port, portBFDMultihop, portBFDOnLAG:
		d.datagram(at, p, decodeBFD(payload))
	case ldpmsg.Port:
		d.ldpDatagram(at, p, payload)
	default:
		name := cmp.Or(udpPortNames[at.ToPort], udpPortNames[at.FromPort])
		if name == "" && p.to.IsMulticast() {
			name = "multicast UDP"
		}
		d.otherOrMiss(at, name, "UDP port %d", int(at.ToPort))
	}
}

// datagram delivers the message in a UDP packet.
func (d *dissector) datagram(at Place, p ipPacket, m Message) {
	if p.missing > 0 {
		m.Notes = append(m.Notes, noteSnapped)
	}
	d.emit(at, m)
}

func (d *dissector) pim(at Place, p ipPacket) {
	var m Message
	if p.missing > 0 {
		m = PIM(p.payload, netip.Addr{}, netip.Addr{})
		m.Notes = append(m.Notes, noteSnapped)
	} else {
		m = PIM(p.payload, p.from, p.to)
	}
	d.emit(at, m)
	// On a PIM-SM provider tree a PE's first Hellos and Joins reach the RP in GRE, inside a Register.
	if m.Type == "register" && m.PIM != nil && !m.PIM.Null {
		const registerHeaderLen = 8
		at.inRegister = true
		d.ip(at.inside(Tunnel{Type: "pim-register"}), p.payload[registerHeaderLen:])
	}
}
