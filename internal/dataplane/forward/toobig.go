package forward

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"mvpnlab/internal/base/deadline"
	"mvpnlab/internal/wire/packet"
)

// This file relays the ICMP message that a tunnel packet was too big, segment by segment, back to the customer who sent
// the inner packet. Such messages are accepted only from the provider's side.

// tunnelHead is where a swapped label's latest large packet came from.
type tunnelHead struct {
	// from and to are the packet's outer addresses. headers has its octets up to the end of the label.
	from, to netip.Addr
	headers  []byte
	// index and mac are the neighbour that brought it. An option B border may have no route to the head's loopback.
	index int
	mac   mac
	// at is when the packet arrived. otherAt is when the latest packet from any other head arrived.
	at, otherAt time.Time
	// onWireAt is when the latest large packet came on the wire, where it shows no head.
	onWireAt time.Time
	// icmp is a rate limit for this label alone, so that one VPN's oversized stream does not use up another's messages.
	icmp icmpBudget
}

// note records the head of outer, which came in f and has inner under its label. outer is nil on the wire.
func (h *tunnelHead) note(now time.Time, f *frame, outer *packet.IP, inner []byte) {
	if outer == nil {
		h.onWireAt, h.otherAt = now, now
		return
	}
	if h.from != outer.Src {
		h.otherAt = deadline.Later(h.otherAt, h.at)
	}
	h.from, h.to, h.index, h.mac, h.at = outer.Src, outer.Dst, f.index, f.from, now
	// inner is a part of outer, so their capacities differ by what precedes it.
	h.headers = append(h.headers[:0], outer.Bytes[:cap(outer.Bytes)-cap(inner)]...)
}

// reportTooBig sends an ICMP message to the head of the segment before a swap. It says that a packet, which began with
// inner, was too big for the next segment. A border has neither a route to the customer nor an address in the VPN, but
// the head has both.
func (dp *datapath) reportTooBig(head *tunnelHead, inner []byte, mtu int) {
	if head.from.IsValid() && head.icmp.spend(dp.now) {
		b := icmpError(head.to, head.from, tooBig, mtu+len(head.headers), slices.Concat(head.headers, inner[:min(len(inner), quoted6)]))
		dp.out.frame(head.index, packet.EtherType(head.from), head.mac, b)
	}
}

// receiveTooBig learns an MTU from an ICMP message about one of this router's tunnel packets (RFC 1191, RFC 8201), and
// relays the message to the sender of the inner packet.
func (dp *datapath) receiveTooBig(p *packet.IP) {
	linkMTU, quotation, ok := parseTooBig(p)
	if !ok {
		dp.drop(malformed)
		return
	}
	floor := minMTU6
	if p.Dst.Is4() {
		floor = minMTU4
	}
	outer, err := packet.ParseQuoted(quotation)
	if err != nil || outer.Src != p.Dst || linkMTU < floor {
		return
	}
	about, inner, ok := quotedTunnel(&outer)
	if !ok {
		return
	}
	// A message from the endpoint is about the path behind one label. A message from a router before it is about the
	// path that all labels share.
	onOneBranch, mtu := about.Encapsulation.multipoint() || p.Src == about.Endpoint, linkMTU-about.overhead()
	for _, t := range dp.tunnels {
		if t.Encapsulation != about.Encapsulation || t.Endpoint.Unmap() != about.Endpoint || t.Tree != about.Tree || onOneBranch && t.Label != about.Label {
			continue
		}
		if path := &t.path; path.learned == 0 || mtu <= path.learned || dp.now.Sub(path.learnedAt) >= learnedAge {
			path.learned, path.learnedAt, path.probedAt, path.onOneBranch = mtu, dp.now, time.Time{}, onOneBranch
		}
		if t.Label == about.Label && len(inner) > 0 {
			dp.relayTooBig(t, inner, mtu, !onOneBranch)
		}
	}
}

// relayTooBig reports to its sender that a packet in t, which began with inner, was too big. If count is set it also
// counts the loss, because that happened in a kernel, where no forwarder saw it.
func (dp *datapath) relayTooBig(t *tunnel, inner []byte, mtu int, count bool) {
	lost := account{tunnel: &t.usage}
	var onward *icmpBudget
	for _, l := range dp.labels {
		if slices.Contains(l.out, t) {
			lost.entry = l.usage
			// If several heads share a label, the packet may be from another head. Its sender gets the message when it
			// tries again.
			if dp.now.Sub(l.head.otherAt) >= learnedAge {
				dp.reportTooBig(&l.head, inner, mtu)
			}
			if dp.now.Sub(l.head.onWireAt) < learnedAge {
				onward = &l.head.icmp
			}
		}
	}
	p, err := packet.ParseQuoted(inner)
	if err == nil && packet.IsLinkLocalGroup(p.Dst) {
		return // a probe
	}
	if err == nil && onward != nil && t.Encapsulation == MPLSInUDP && needsSmallerPackets(&p) {
		dp.switchTooBig(t, wrapping{entropy: p.Entropy(), label: packet.LabelEntry{Bottom: true}, errors: onward}, nil, &p, mtu)
	}
	if vrf, m := dp.senderInto(t, &p); vrf != nil {
		if m != nil {
			lost.entry = m.usage
		}
		if needsSmallerPackets(&p) {
			in := ingress{name: PMSI}
			if r := vrf.routes.lookup(p.Src); r != nil && dp.ports[r.port] != nil {
				in = ingress{name: r.port, port: dp.ports[r.port]}
			}
			dp.sendICMPError(vrf, in, &p, tooBig, mtu)
		}
	}
	if count {
		dp.account = lost
		dp.dropTooBig(mtu)
		dp.account = account{}
	}
}

// needsSmallerPackets reports whether the quoted packet p is of a kind that a tunnel's head cannot send in fragments.
func needsSmallerPackets(p *packet.IP) bool {
	if p.Dst.Is4() {
		return p.DontFragment
	}
	payloadLen := int(binary.BigEndian.Uint16(p.Bytes[4:]))
	return packet.IPv6Len+payloadLen > minMTU6
}

// senderInto finds the VRF that sends packets like p into t, and for multicast its entry. If there are several it
// returns none, so that one customer is never shown another's packet.
func (dp *datapath) senderInto(t *tunnel, p *packet.IP) (vrf *table, entry *mroute) {
	if !p.Dst.IsValid() {
		return nil, nil
	}
	for _, candidate := range dp.tables {
		m, _ := candidate.mroute(p.Src, p.Dst)
		r := candidate.routes.lookup(p.Dst)
		if m != nil && slices.Contains(m.tunnels, t) || !packet.IsGroup(p.Dst) && r != nil && r.tunnel == t && candidate.routes.lookup(p.Src) != nil {
			if vrf != nil {
				return nil, nil
			}
			vrf, entry = candidate, m
		}
	}
	return vrf, entry
}
