package forward

import (
	"encoding/binary"
	"net/netip"
	"time"

	"mvpnlab/internal/wire/packet"
)

const (
	ownTTL = 64
	// icmpErrorsPerSecond limits each VRF, and each label that is swapped (RFC 1812 section 4.3.2.8, RFC 4443 section 2.4).
	icmpErrorsPerSecond = 200
	// An error quotes as much as fits the smallest packet that every path carries.
	quoted4 = minMTU4 - packet.IPv4Len - 8
	quoted6 = minMTU6 - packet.IPv6Len - 8

	echoRequest4, echoReply4 = 8, 0
	echoRequest6, echoReply6 = 128, 129
)

// icmpErrors gives the type and code for a cause, in ICMP and in ICMPv6.
var icmpErrors = [causes]struct{ type4, code4, type6, code6 uint8 }{
	noRoute:     {3, 0, 1, 0},
	noNeighbour: {3, 1, 1, 3},
	noService:   {3, 3, 1, 4},
	tooBig:      {3, 4, 2, 0},
	ttlExpired:  {11, 0, 3, 0},
}

// local handles a packet for one of a VRF's own addresses.
func (dp *datapath) local(t *table, in ingress, p *packet.IP) {
	if p.IsFragment() && !dp.reassemble(t, p) {
		return
	}
	request, reply := uint8(echoRequest6), uint8(echoReply6)
	if p.Dst.Is4() {
		request, reply = echoRequest4, echoReply4
	}
	switch kind, isICMP := p.ICMPType(); {
	case isUnicastPIM(p):
		dp.control(t, in, p)
	case isICMP && kind == request:
		if body, ok := p.ICMPBody(); ok {
			h := packet.Header{Src: p.Dst, Dst: p.Src, TTL: ownTTL, TrafficClass: p.TrafficClass}
			dp.answer(t, in, h.ICMPPacket(reply, 0, body))
		} else {
			dp.drop(malformed)
		}
	case p.IsUDPTo(packet.SPMSIJoinPort):
		// Any site can route a packet here, so having come out of a tunnel proves nothing.
		dp.drop(joinNotFromTunnel)
	case p.Protocol == packet.UDP:
		dp.refuse(t, in, p, noService, 0) // this shows traceroute that it has arrived
	default:
		dp.drop(noService)
	}
}

// reassemble takes a fragment, and reports whether it has replaced p by the whole packet.
func (dp *datapath) reassemble(t *table, p *packet.IP) bool {
	whole := t.fragments.Add(dp.now, p)
	if dp.tickFragments(t); whole == nil {
		return false
	}
	if p.Parse(whole) != nil || p.IsFragment() {
		dp.drop(malformed)
		return false
	}
	return true
}

// tickFragments counts the datagrams whose reassembly has timed out.
func (dp *datapath) tickFragments(t *table) {
	lost, waiting := t.fragments.Expire(dp.now)
	dp.drops[reassemblyFailed] += uint64(lost)
	dp.waiting = dp.waiting || waiting
}

// refuse drops a unicast packet and sends an ICMP error to its sender. mtu is used only with tooBig.
func (dp *datapath) refuse(t *table, in ingress, p *packet.IP, why cause, mtu int) {
	dp.drop(why)
	dp.sendICMPError(t, in, p, why, mtu)
}

// deservesError reports whether the loss of p may be answered. For multicast there is only ICMPv6's Packet Too Big (RFC
// 1812 section 4.3.2.7, RFC 4443 section 2.4).
func deservesError(p *packet.IP, why cause) bool {
	return !isICMPError(p) && (!p.Dst.Is4() && why == tooBig || p.Offset == 0 && !packet.IsGroup(p.Dst))
}

// sendICMPError sends an ICMP error about p.
func (dp *datapath) sendICMPError(t *table, in ingress, p *packet.IP, why cause, mtu int) {
	src := errorSource(t, in, p)
	if t.id == Provider {
		src = dp.loopback6
	}
	if !p.Dst.Is4() && why == tooBig {
		mtu = max(mtu, minMTU6)
	}
	if in.name == "" || !src.IsValid() || !deservesError(p, why) || !t.icmp.spend(dp.now) {
		return
	}
	before := dp.account
	dp.account = account{}
	dp.answer(t, in, icmpError(src, p.Src, why, mtu, p.Bytes))
	dp.account = before
}

// icmpBudget counts the errors sent in the second that began at since.
type icmpBudget struct {
	sent  int
	since time.Time
}

// spend reports whether one more error may be sent, and counts it.
func (b *icmpBudget) spend(now time.Time) bool {
	if now.Sub(b.since) >= time.Second {
		*b = icmpBudget{since: now}
	}
	b.sent++
	return b.sent <= icmpErrorsPerSecond
}

// icmpError returns the message about a packet that was dropped. mtu is for tooBig.
func icmpError(from, to netip.Addr, why cause, mtu int, dropped []byte) []byte {
	kind, code, quoted := icmpErrors[why].type6, icmpErrors[why].code6, quoted6
	if to.Is4() {
		kind, code, quoted = icmpErrors[why].type4, icmpErrors[why].code4, quoted4
	}
	body := append(binary.BigEndian.AppendUint32(nil, uint32(mtu)), dropped[:min(len(dropped), quoted)]...)
	return packet.Header{Src: from, Dst: to, TTL: ownTTL}.ICMPPacket(kind, code, body)
}

// isTooBig reports whether p is a Fragmentation Needed or a Packet Too Big.
func isTooBig(p *packet.IP) bool {
	kind, ok := p.ICMPType()
	if p.Dst.Is4() {
		return ok && kind == icmpErrors[tooBig].type4 && p.Payload[1] == icmpErrors[tooBig].code4
	}
	return ok && kind == icmpErrors[tooBig].type6
}

// errorSource picks the address that traceroute shows for this router. That is the packet's destination if it is the
// router's own, or else the address of the port that it arrived on. For a packet from a tunnel it is the address of the
// port that the packet was heading for.
func errorSource(t *table, in ingress, p *packet.IP) netip.Addr {
	if t.own[p.Dst] {
		return p.Dst
	}
	if in.port != nil {
		return in.port.addrFor(p.Src)
	}
	var src netip.Addr
	r := t.routes.lookup(p.Dst)
	for _, pt := range t.ports {
		if a := pt.addrFor(p.Dst); a.IsValid() && (!src.IsValid() || r != nil && r.port == pt.Name) {
			src = a
		}
	}
	return src
}

func isICMPError(p *packet.IP) bool {
	kind, ok := p.ICMPType()
	if p.Dst.Is4() {
		return ok && kind != echoRequest4 && kind != echoReply4
	}
	return ok && kind < echoRequest6
}

// answer sends a reply to a packet that came by in.
func (dp *datapath) answer(t *table, in ingress, b []byte) {
	p, err := packet.ParseIP(b)
	switch {
	case err == nil && routable(p.Dst) && routable(p.Src):
		dp.originate(t, &p)
	case err == nil && in.port != nil && (routable(p.Dst) || p.Dst.IsLinkLocalUnicast()):
		dp.toNeighbour(in.port, p.Dst, ingress{}, &p)
	default:
		dp.drop(martian)
	}
}
