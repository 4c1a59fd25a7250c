package forward

import (
	"bytes"
	"errors"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/packet"
)

// routerAlert is a reserved label (RFC 3032 section 2.1).
const routerAlert = 1

// forProvider handles a unicast packet for one of the router's own addresses on the provider's side. Anything other
// than a tunnel packet, PIM or an ICMP message about an MTU is left to the kernel, which has its own copy.
func (dp *datapath) forProvider(in ingress, f *frame, p *packet.IP) {
	t := dp.table(Provider)
	if p.IsFragment() {
		ours := p.Protocol == packet.UDP || p.Protocol == packet.GRE || p.Protocol == packet.MPLSInIP || p.Protocol == packet.PIM
		if !ours || !dp.reassemble(t, p) {
			return
		}
	}
	switch {
	case p.IsUDPTo(packet.MPLSPort):
		if d, err := p.UDP(); err == nil {
			dp.receiveMPLS(f, p, d.SrcPort, d.Payload)
		} else {
			dp.drop(malformed)
		}
	case p.Protocol == packet.MPLSInIP: // RFC 4023 section 3
		dp.receiveMPLS(f, p, p.Entropy(), p.Payload)
	case p.Protocol == packet.GRE: // RFC 4023 section 4
		if etherType, stack, ok := dp.parseGRE(p); ok && etherType == packet.EtherMPLS {
			dp.receiveMPLS(f, p, p.Entropy(), stack)
		} else if ok {
			dp.drop(unsupported)
		}
	case isUnicastPIM(p):
		dp.control(t, in, p)
	case p.Protocol == packet.PIM:
		dp.drop(noService)
	case isTooBig(p):
		dp.receiveTooBig(p)
	}
}

// parseGRE reads a GRE header, or counts why it cannot.
func (dp *datapath) parseGRE(outer *packet.IP) (etherType uint16, inner []byte, ok bool) {
	etherType, inner, err := packet.ParseGRE(outer.Payload)
	if errors.Is(err, packet.ErrGREFlags) {
		dp.drop(unsupported)
	} else if err != nil {
		dp.drop(malformed)
	}
	return etherType, inner, err == nil
}

func isExplicitNull(l packet.LabelEntry) bool {
	return inet.Label(l.Label) == inet.ExplicitNull4 || inet.Label(l.Label) == inet.ExplicitNull6
}

// receiveMPLS forwards a label stack that came in outer or, if that is nil, on the wire. It pops the labels that end at
// this router, which include explicit nulls (RFC 4182 section 2) and Router Alerts, and acts on the first other one.
func (dp *datapath) receiveMPLS(f *frame, outer *packet.IP, entropy uint16, stack []byte) {
	top, inner, err := packet.ParseMPLS(stack)
	ttl := top.TTL // that of a lower entry means nothing (RFC 3032 section 2.4.2)
	for ; err == nil; top, inner, err = packet.ParseMPLS(inner) {
		top.TTL = ttl
		switch l := dp.labels[inet.Label(top.Label)]; {
		case top.Label == routerAlert || isExplicitNull(top) && !top.Bottom:
		case isExplicitNull(top):
			dp.popToUnderlay(top, inner)
			return
		case l == nil:
			dp.drop(unknownLabel)
			return
		default:
			l.take(inner)
			if t := l.transit(); top.Bottom || t == nil || !dp.isLoopback(t.Endpoint) {
				dp.account = account{entry: l.usage}
				dp.switchBy(l, f, outer, wrapping{entropy: entropy, label: top, swapped: true}, inner)
				dp.account = account{}
				return
			}
		}
		if top.Bottom {
			break
		}
	}
	dp.drop(malformed)
}

// switchBy does what a label's entry says.
func (dp *datapath) switchBy(l *label, f *frame, outer *packet.IP, w wrapping, inner []byte) {
	// An LSP may end here, or too soon. Without a VPN label under its own, its packet is the provider's and can be routed
	// (RFC 3031 section 3.22).
	if t := l.transit(); t != nil && w.label.Bottom && dp.wayOf(t).port == nil {
		dp.popToUnderlay(w.label, inner)
		return
	}
	if len(l.out) > 0 {
		dp.swap(l, f, outer, w, inner)
	}
	if len(l.vrfs) > 0 {
		dp.pop(l, w.label, inner)
	} else if len(l.out) == 0 {
		dp.drop(noOutput)
	}
}

// swap sends what lies under a label into that label's tunnels.
func (dp *datapath) swap(l *label, f *frame, outer *packet.IP, w wrapping, inner []byte) {
	if w.label.TTL <= 1 {
		dp.drop(ttlExpired)
		return
	}
	w.label.TTL--
	if len(inner) > minMTU4-packet.MaxOverhead { // a smaller one fits every tunnel
		l.head.note(dp.now, f, outer, inner)
	}
	if !w.label.Bottom {
		if w.below = packet.StackLen(inner); w.below == 0 {
			dp.drop(malformed)
			return
		}
	}
	var parsed packet.IP
	p := &parsed
	if p.Parse(inner[w.below:]) != nil {
		p = nil
	}
	if outer != nil {
		w.class = outer.TrafficClass
	} else if w.class, w.errors = w.label.Class<<5, &l.head.icmp; p != nil {
		w.entropy = p.Entropy()
	}
	mtu := unlimited
	for _, t := range l.out {
		if (p == nil || w.below > 0) && !t.Encapsulation.carriesLabels() {
			dp.drop(unreadable(w.label, inner))
		} else {
			mtu = min(mtu, dp.carry(t, w, inner, p))
		}
	}
	if mtu != unlimited && outer != nil {
		dp.reportTooBig(&l.head, inner, mtu)
	}
}

// unreadable says why what lies under a label was not read as an IP packet.
func unreadable(l packet.LabelEntry, inner []byte) cause {
	if len(inner) > 0 && (!l.Bottom || inner[0]>>4 != 4 && inner[0]>>4 != 6) {
		return unsupported
	}
	return malformed
}

// pop looks up the packet under a label in that label's VRF.
func (dp *datapath) pop(l *label, top packet.LabelEntry, inner []byte) {
	last := top
	for !last.Bottom {
		next, rest, err := packet.ParseMPLS(inner)
		if err != nil || !isExplicitNull(next) {
			break
		}
		last, inner = next, rest
	}
	var p packet.IP
	switch {
	case !last.Bottom || p.Parse(inner) != nil:
		dp.drop(unreadable(last, inner))
	case top.TTL <= 1 && p.TTL > 1 && !packet.IsLinkLocalGroup(p.Dst):
		dp.drop(ttlExpired) // if the packet's own TTL expires too, the VRF sends the ICMP error
	case packet.IsGroup(p.Dst):
		dp.groupToVRFs(l.vrfs, &l.arrival, &p)
	case dp.returnTooBig(l, &p):
	case l.arrival.Encapsulation == P2MP:
		dp.drop(martian) // every leaf would forward it
	default:
		dp.unicast(l.vrfs[0], ingress{name: PMSI, by: &l.arrival}, &p)
	}
}

// popToUnderlay hands the packet under the last label of an LSP to the kernel, without a lookup in any VRF.
func (dp *datapath) popToUnderlay(last packet.LabelEntry, inner []byte) {
	var p packet.IP
	switch {
	case p.Parse(inner) != nil || isExplicitNull(last) && p.Dst.Is4() != (inet.Label(last.Label) == inet.ExplicitNull4):
		dp.drop(malformed)
	case !routable(p.Src) || !routable(p.Dst):
		dp.drop(martian)
	case dp.isLoopback(p.Dst) || dp.endpoints[p.Dst]:
		dp.out.routed(p.Dst, p.Bytes)
	case last.TTL <= 1 || p.TTL <= 1:
		dp.drop(ttlExpired)
	default:
		p.SetTTL(min(p.TTL, last.TTL) - 1)
		dp.out.routed(p.Dst, p.Bytes)
	}
}

// decapsulateGRE takes a packet off a provider tree that this router has joined.
func (dp *datapath) decapsulateGRE(outer *packet.IP) {
	key := inet.Tree{Source: outer.Src, Group: outer.Dst}
	vrfs := dp.trees[key]
	if vrfs == nil {
		vrfs = dp.trees[inet.Tree{Group: outer.Dst}]
	}
	switch {
	case vrfs == nil:
		dp.drop(unknownTree)
		return
	case outer.Protocol != packet.GRE:
		dp.drop(unsupported)
		return
	case outer.IsFragment() && !dp.reassemble(dp.table(Provider), outer):
		return
	}
	var p packet.IP
	switch etherType, inner, ok := dp.parseGRE(outer); {
	case !ok:
	case etherType != packet.EtherIPv4 && etherType != packet.EtherIPv6:
		dp.drop(unsupported) // a label here would be upstream-assigned, on a tree that several VPNs share
	case p.Parse(inner) != nil || packet.EtherType(p.Dst) != etherType:
		dp.drop(malformed)
	case !packet.IsGroup(p.Dst):
		dp.drop(martian) // every leaf would forward it
	default:
		dp.onTree = FromTree(key)
		dp.groupToVRFs(vrfs, &dp.onTree, &p)
	}
}

// groupToVRFs hands a multicast packet from a tunnel to the tunnel's VRFs. All but the first get a copy, because
// forwarding changes the TTL.
func (dp *datapath) groupToVRFs(vrfs []*table, a *Arrival, p *packet.IP) {
	for _, t := range vrfs[1:] {
		if own, err := packet.ParseIP(bytes.Clone(p.Bytes)); err == nil {
			dp.groupFromTunnel(t, a, &own)
		}
	}
	dp.groupFromTunnel(vrfs[0], a, p)
}

func (dp *datapath) groupFromTunnel(t *table, a *Arrival, p *packet.IP) {
	if in := (ingress{name: PMSI, by: a}); packet.IsLinkLocalGroup(p.Dst) {
		dp.linkLocal(t, in, p)
	} else {
		dp.multicast(t, in, p)
	}
}
