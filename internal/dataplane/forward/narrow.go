package forward

import (
	"encoding/binary"
	"math"
	"net/netip"
	"slices"

	"mvpnlab/internal/wire/packet"
)

// This file tells a customer that a packet was too big for a link in the middle of an LSP. The router in front of that
// link has no route to the customer, and a label does not say where its LSP began. So the ICMP error goes on along the
// LSP, and the VRF at the end sends it back (RFC 3032 section 2.3.2).

// refuseTooBig drops inner, which exceeds a tunnel's MTU. p is the IP packet under its labels, or nil.
func (dp *datapath) refuseTooBig(t *tunnel, w wrapping, inner []byte, p *packet.IP, mtu int) {
	dp.dropTooBig(mtu - w.below)
	if w.errors != nil && p != nil {
		dp.switchTooBig(t, w, inner[:w.below], p, mtu-w.below)
	}
}

// switchTooBig sends the error about p into the tunnel that p did not fit, above the labels that p had below.
func (dp *datapath) switchTooBig(t *tunnel, w wrapping, below []byte, p *packet.IP, mtu int) {
	const icmpHeaderLen = 8
	room := mtu - packet.HeaderLen(p.Dst) - icmpHeaderLen
	if room < packet.HeaderLen(p.Dst) || !routable(p.Src) || !deservesError(p, tooBig) || !w.errors.spend(dp.now) {
		return
	}
	if !p.Dst.Is4() {
		mtu = max(mtu, minMTU6)
	}
	b := slices.Concat(below, icmpError(dp.errorSourceFor(p.Src), p.Src, tooBig, mtu, p.Bytes[:min(len(p.Bytes), room)]))
	for at := 0; at < len(below); at += packet.LabelLen {
		packet.SetLabelTTL(b[at:], ownTTL)
	}
	w.label.TTL = ownTTL
	before := dp.account
	dp.account = account{}
	dp.wrap(t, w, b, unlimited)
	dp.account = before
}

// errorSourceFor returns the source of an error to a customer, whose family need not be one of the backbone's.
func (dp *datapath) errorSourceFor(customer netip.Addr) netip.Addr {
	switch {
	case customer.Is4() && dp.loopback4.IsValid():
		return dp.loopback4
	case customer.Is4():
		return netip.AddrFrom4([4]byte{192, 0, 0, 8}) // the IPv4 dummy address (RFC 7600 section 6)
	case dp.loopback6.IsValid():
		return dp.loopback6
	}
	return netip.AddrFrom16(dp.loopback4.As16())
}

// returnTooBig reports whether p, which came with the label l, is such an error, and has been dealt with. The VRF that
// would have delivered the lost packet sends the error back into the backbone from an address of its own, because the
// provider's addresses mean nothing in a VPN.
func (dp *datapath) returnTooBig(l *label, p *packet.IP) bool {
	if !isTooBig(p) {
		return false
	}
	mtu, quotation, ok := parseTooBig(p)
	lost, err := packet.ParseQuoted(quotation)
	if !ok || err != nil || lost.Src != p.Dst {
		return false
	}
	in, vrfs, multicast := ingress{name: PMSI, by: &l.arrival}, l.vrfs, packet.IsGroup(lost.Dst)
	if !multicast {
		vrfs = vrfs[:1]
	}
	for _, t := range vrfs {
		if t.tunnelsTo(p.Dst) && t.delivers(in, &lost) {
			dp.sendICMPError(t, in, &lost, tooBig, mtu)
			return true
		}
	}
	// An inclusive tunnel also reaches the leaves that have no receiver.
	unwanted := multicast && vrfs[0].tunnelsTo(p.Dst) && vrfs[0].routes.connected(p.Dst) == nil
	if unwanted {
		dp.drop(noOutput)
	}
	return unwanted
}

func (t *table) tunnelsTo(a netip.Addr) bool {
	r := t.routes.lookup(a)
	return r != nil && r.tunnel != nil
}

// delivers reports whether the VRF has a site for p, if that comes out of the tunnel in.
func (t *table) delivers(in ingress, p *packet.IP) bool {
	if packet.IsGroup(p.Dst) {
		m, _ := t.mroute(p.Src, p.Dst)
		return m != nil && m.rpfCheck.accepts(in) && m.hasOutput(in)
	}
	r := t.routes.lookup(p.Dst)
	return r != nil && (r.tunnel == nil || t.routes.connected(p.Dst) != nil)
}

// parseTooBig reads a Fragmentation Needed or a Packet Too Big.
func parseTooBig(p *packet.IP) (mtu int, quotation []byte, ok bool) {
	const restLen = 4
	body, ok := p.ICMPBody()
	if !ok || len(body) < restLen {
		return 0, nil, false
	}
	if p.Dst.Is4() {
		return int(binary.BigEndian.Uint16(body[2:])), body[restLen:], true
	}
	return int(min(binary.BigEndian.Uint32(body), math.MaxUint16)), body[restLen:], true
}
