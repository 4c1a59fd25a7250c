package forward

import (
	"net/netip"
	"slices"
	"time"

	"mvpnlab/internal/wire/packet"
)

// Neighbour discovery (RFC 4861 sections 4.3, 4.4 and 7).
const (
	neighbourSolicitation  = 135
	neighbourAdvertisement = 136
	ndHopLimit             = 255
	ndBodyLen              = 20 // flags and target

	sourceLinkAddress = 1
	targetLinkAddress = 2

	routerFlag    = 0x80
	solicitedFlag = 0x40
	overrideFlag  = 0x20
)

func isNeighbourDiscovery(p *packet.IP) bool {
	kind, ok := p.ICMPType()
	return ok && !p.Dst.Is4() && (kind == neighbourSolicitation || kind == neighbourAdvertisement)
}

// ndMessage is a neighbour solicitation or advertisement.
type ndMessage struct {
	advertisement bool
	flags         byte
	target        netip.Addr
	// link is the link-layer address in the message's option, if hasLink is set.
	link    mac
	hasLink bool
}

// parseND reads a message and makes the checks of section 7.1.
func parseND(p *packet.IP) (m ndMessage, valid bool) {
	body, ok := p.ICMPBody()
	if !ok || p.TTL != ndHopLimit || p.Payload[1] != 0 || len(body) < ndBodyLen {
		return m, false
	}
	m = ndMessage{advertisement: p.Payload[0] == neighbourAdvertisement, flags: body[0], target: netip.AddrFrom16([16]byte(body[4:]))}
	wanted := byte(sourceLinkAddress)
	if m.advertisement {
		wanted = targetLinkAddress
	}
	for options := body[ndBodyLen:]; len(options) > 0; options = options[8*int(options[1]):] {
		if len(options) < 2 || options[1] == 0 || len(options) < 8*int(options[1]) {
			return m, false
		}
		if options[0] == wanted {
			m.link, m.hasLink = mac(options[2:]), true
		}
	}
	switch {
	case packet.IsGroup(m.target):
		return m, false
	case m.advertisement:
		return m, !packet.IsGroup(p.Dst) || m.flags&solicitedFlag == 0
	case p.Src.IsUnspecified():
		return m, p.Dst == solicitedNode(p.Dst) && !m.hasLink
	}
	return m, true
}

// receiveND handles a message that came in a frame from that sender.
func (dp *datapath) receiveND(pt *port, from mac, p *packet.IP) {
	switch m, valid := parseND(p); {
	case !valid:
		dp.drop(malformed)
	case m.advertisement:
		dp.receiveAdvertisement(pt, m)
	case pt.owns(m.target):
		// Without the option the frame says where to answer, but nothing is cached (section 7.2).
		if m.hasLink {
			from = m.link
			dp.learn(pt, p.Src, m.link, requestForUs)
		}
		if pt.Kind == LAN || pt.Kind == Shared && m.target == pt.linkLocal {
			dp.advertise(pt, m.target, p.Src, from)
		}
	}
}

// receiveAdvertisement follows section 7.2.5.
func (dp *datapath) receiveAdvertisement(pt *port, m ndMessage) {
	how := unsolicited
	if m.flags&solicitedFlag != 0 {
		how = solicitedReply
	}
	switch n := pt.neighbours[m.target]; {
	case n == nil || !n.known && !m.hasLink:
	case !m.hasLink:
		dp.learn(pt, m.target, n.mac, how)
	case n.known && n.mac != m.link && m.flags&overrideFlag == 0:
		n.confirmed = time.Time{} // so the next packet has the cached address checked
	default:
		dp.learn(pt, m.target, m.link, how)
	}
}

func solicitedNode(a netip.Addr) netip.Addr {
	b := a.As16()
	return netip.AddrFrom16([16]byte{0xff, 0x02, 11: 1, 0xff, b[13], b[14], b[15]})
}

func (dp *datapath) advertise(pt *port, target, to netip.Addr, at mac) {
	flags := byte(routerFlag | solicitedFlag | overrideFlag)
	if to.IsUnspecified() { // duplicate address detection
		to = netip.IPv6LinkLocalAllNodes()
		at, flags = packet.GroupMAC(to), flags&^solicitedFlag
	}
	h := packet.Header{Src: target, Dst: to, TTL: ndHopLimit}
	dp.emit(pt, packet.EtherIPv6, at, h.ICMPPacket(neighbourAdvertisement, 0, ndBody(flags, target, targetLinkAddress, pt)))
}

// sendSolicitation resolves an address by multicast, or checks a cached one by unicast (section 7.3.1).
func (dp *datapath) sendSolicitation(pt *port, target netip.Addr, n *neighbour) {
	h, to := packet.Header{Src: pt.addrFor(target), Dst: target, TTL: ndHopLimit}, n.mac
	if !n.known {
		h.Dst = solicitedNode(target)
		to = packet.GroupMAC(h.Dst)
	}
	if !h.Src.IsValid() {
		h.Src = pt.linkLocal
	}
	dp.emit(pt, packet.EtherIPv6, to, h.ICMPPacket(neighbourSolicitation, 0, ndBody(0, target, sourceLinkAddress, pt)))
}

func ndBody(flags byte, target netip.Addr, option byte, pt *port) []byte {
	return slices.Concat([]byte{flags, 0, 0, 0}, target.AsSlice(), []byte{option, 1}, pt.link.MAC[:])
}
