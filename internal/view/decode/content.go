package decode

import (
	"bytes"
	"net/netip"

	"mvpnlab/internal/wire/bgpmsg"
	"mvpnlab/internal/wire/spmsijoin"
)

// content is the kind of data found in octets that came without a link type.
type content int

const (
	contentUnknown content = iota
	contentBGP
	contentFrame
	contentBMP
	contentHeaderless
	contentPIM
	contentSPMSIJoin
	contentISIS
	contentLDP
)

// noAddr stands for the addresses of a message that came without its packet.
var noAddr netip.Addr

func contentOf(b []byte) content {
	if len(b) >= 4 && startsLikeMarker(b) || hasDamagedMarker(b) {
		return contentBGP
	}
	switch _, isFrame := linkTypeOf(b); {
	case isFrame:
		return contentFrame
	case isISIS(b):
		return contentISIS
	case startsWithLDP(b) || areLDPMessages(b):
		return contentLDP
	case startsWithBMP(b) || findBMP(b) >= 0:
		return contentBMP
	case findHeader(b) >= 0:
		return contentBGP
	}
	kind, m := contentUnknown, Message{}
	switch restored := restoreHeader(b); {
	case restored != nil:
		kind, m = contentHeaderless, GuessBGP(restored)
	case looksLikePIM(b):
		kind, m = contentPIM, PIM(b, noAddr, noAddr)
	case looksLikeSPMSIJoin(b):
		kind, m = contentSPMSIJoin, SPMSIJoin(b)
	}
	// A few octets are weak evidence either way, so a well-formed message comes first.
	if (kind == contentUnknown || m.Errors != nil) && isOtherFrame(b) {
		return contentFrame
	}
	if kind == contentUnknown && (isOneLDP(b) || findLDP(b) >= 0) {
		return contentLDP
	}
	return kind
}

// looksLikeSPMSIJoin bounds the length field, so that a multicast MAC address is not mistaken for such a message.
func looksLikeSPMSIJoin(b []byte) bool {
	return len(b) >= 8 && (b[0] == spmsijoin.TypeIPv4 || b[0] == spmsijoin.TypeIPv6) && be.Uint16(b[1:]) < 0x5e
}

// isOtherFrame reports whether b is an Ethernet frame of IS-IS or of one of the protocols in names.go.
func isOtherFrame(b []byte) bool {
	const shortest = 42
	d := dissector{lastOther: -1, probe: func([]byte) {}}
	d.ethernet(Place{}, b)
	return len(b) >= shortest && d.totals.Other != nil
}

func looksLikePIM(b []byte) bool { return len(b) >= 8 && b[0]>>4 == 2 && b[0]&0x0f <= 8 && b[1] == 0 }

// hasDamagedMarker reports whether b is a BGP message but for a few octets of its marker.
func hasDamagedMarker(b []byte) bool {
	return len(b) >= bgpmsg.HeaderLen && bytes.Count(b[:len(bgpmsg.Marker)], []byte{0xff}) >= len(bgpmsg.Marker)-4
}

// linkTypeOf finds the link type under which b leads to an IP packet. If there is none it returns Ethernet.
func linkTypeOf(b []byte) (linkType uint16, ok bool) {
	if bytes.HasPrefix(b, []byte(juniperMagic)) {
		return firstLinkType(b, linkJuniperEthernet, linkJuniperPPP, linkJuniperFrameRelay, linkJuniperATM1, linkJuniperATM2)
	}
	return firstLinkType(b, linkRaw, linkEthernet, linkLinuxSLL, linkLinuxSLL2, linkPPP, linkPPPoE, linkFrameRelay, linkATM, linkMPLS, linkNull)
}

func firstLinkType(b []byte, linkTypes ...uint16) (linkType uint16, ok bool) {
	if len(b) < ethernetLen {
		return linkEthernet, false
	}
	for _, t := range linkTypes {
		d := dissector{probe: func(ip []byte) {
			// An EtherType is evidence enough for a packet that is cut short, or has more behind it.
			_, parses := parseIP(ip)
			ok = isExactlyIP(ip) || t == linkEthernet && parses && looksLikeEthernet(b)
		}}
		if d.link(Place{}, t, b); ok {
			return t, true
		}
	}
	return linkEthernet, false
}

// outerPacket returns the first IP packet in a frame, if any.
func outerPacket(linkType uint16, b []byte) (p ipPacket) {
	d := dissector{probe: func(ip []byte) { p, _ = parseIP(ip) }}
	d.link(Place{}, linkType, b)
	return p
}

// standsAlone reports whether b is the start of a frame or of a PIM, IS-IS or LDP message, and whether it is the whole of one.
func standsAlone(b []byte) (begins, whole bool) {
	if linkType, ok := linkTypeOf(b); ok {
		return true, outerPacket(linkType, b).missing == 0
	}
	whole = looksLikePIM(b) && PIM(b, noAddr, noAddr).Errors == nil || isISIS(b) || startsWithLDP(b) && isOneLDP(b) || isOtherFrame(b)
	return whole, whole
}

// restoreHeader completes a message that a router logged without its marker, or an UPDATE without its header.
// It returns nil unless the lengths within b agree with that.
func restoreHeader(b []byte) []byte {
	if len(b) >= 3 && int(be.Uint16(b)) == len(bgpmsg.Marker)+len(b) && bgpmsg.MessageType(b[2]).Known() {
		return append([]byte(bgpmsg.Marker), b...)
	}
	if len(b) < 8 || bgpmsg.HeaderLen+len(b) > bgpmsg.MaxMessageLen {
		return nil
	}
	whole := withUpdateHeader(b)
	if m := GuessBGP(whole); len(m.Routes)+len(m.Withdrawn) == 0 || len(m.Errors) > 0 && be.Uint32(b) == 0 {
		return nil
	}
	return whole
}
