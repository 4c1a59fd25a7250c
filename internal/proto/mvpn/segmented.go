package mvpn

import (
	"cmp"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/proto/bgp"
	"mvpnlab/internal/wire/bgpmsg"
)

// This file is an ASBR's part in segmented inter-AS tunnels (RFC 6514 sections 9.2 and 12.2).

var (
	notSegmented = &Reason{
		Code: "not-segmented", Rule: "RFC 6514 section 9.2.3.2",
		Text: "the route's targets belong to no VPN with segmented tunnels", Fix: "set segmented = true on the VPN",
	}
	onlyAcrossBorder = &Reason{
		Code: "own-as", Rule: "RFC 6514 section 9.2.1",
		Text: "an AS's own Inter-AS I-PMSI A-D route goes only to other ASes",
	}
	notParent = &Reason{
		Code: "not-parent", Rule: "RFC 6514 section 9.2.3.2.1",
		Text: "a Leaf A-D route goes no further than the parent that it names",
	}
)

// segmented finds the segmented VPN that a path belongs to. An ASBR is configured with no other VPNs.
func (in *Instance) segmented(a *bgpmsg.Attrs) *vrf {
	if vrfs := in.importers(a); len(vrfs) > 0 {
		return vrfs[0]
	}
	return nil
}

// followsSegments reports whether a route sets up a segmented tunnel or follows one.
func (in *Instance) followsSegments(r bgpmsg.MVPNRoute, p Path) bool {
	if r.Type.IsCMulticast() {
		return in.matchAS(mvpnFamily(inet.FamilyOf(r.Group)), r) != nil
	}
	return in.segmented(p.Attrs) != nil
}

// aggregate represents the PEs of the ASBR's own AS by one Inter-AS I-PMSI A-D route (section 9.2.1). The ASBR joins
// their inclusive tunnels, and sends their packets on to the neighbours that answered the route (section 9.2.3.3).
func (in *Instance) aggregate(m *multicastVRF, members []route) {
	v, t, f := m.vrf, &m.tunnel, mvpnFamily(m.family)
	in.border.segments.markAllStale() // segments distinguish their children by the members' identities
	// The AS's other ASBRs are members too, with the same RD as this one.
	if !in.border.carriesVPN || !slices.ContainsFunc(members, func(r route) bool { return r.RD != v.InterASRD }) {
		return
	}
	own := bgpmsg.MVPNRoute{Type: bgpmsg.InterASIPMSI, RD: v.InterASRD, SourceAS: uint32(in.cfg.AS)}
	self := in.cfg.SignalAddr()
	in.originateMVPN(&t.claims, f, own, &bgpmsg.Attrs{
		NextHop: bgpmsg.NextHop{Addr: self}, ExtCommunities: []bgpmsg.ExtCommunity{v.Target},
		PMSI: parentTunnel(self),
	})

	var next unit
	out := next.stitch(in.answering(m, own.NLRI()), tunnelPart{m: m, route: own})
	inside := in.insideAddrs(v, members)
	if in.ownType(v) == bgpmsg.IngressReplication {
		t.recordFrom(next.parts, forward.FromLabel(m.inclusiveLabel(inet.FamilyOf(self))), nil)
		// Roots of the other family send with that family's label.
		if i := slices.IndexFunc(inside, func(a netip.Addr) bool { return a.Is4() != self.Is4() }); i >= 0 {
			t.recordFrom(next.parts, forward.FromLabel(m.inclusiveLabel(inet.FamilyOf(inside[i]))), nil)
		}
	}
	for _, r := range members {
		if namesLSP(r.Attrs) {
			in.stitchLSP(&t.unit, m, r, next.parts, out)
		}
	}
	in.announceMembership(m, inside, forward.LabelEntry{Out: out})
}

// recordFrom records the parts of the next segment as fed by one arrival, for which there may be a reason too.
func (u *unit) recordFrom(next []tunnelPart, from forward.Arrival, reason *Reason) {
	for _, part := range next {
		part.in, part.reason = from, cmp.Or(reason, part.reason)
		u.record(part)
	}
}

// stitchLSP joins the LSP that a route names and sends its packets to out, and reports whether the ASBR can.
func (in *Instance) stitchLSP(u *unit, m *multicastVRF, r route, next []tunnelPart, out []forward.Tunnel) bool {
	if reason := in.unusableTunnel(r); reason != nil {
		from, _ := mLDP{}.arrival(r.Attrs.PMSI)
		u.recordFrom(next, from, reason)
		return false
	}
	from, reason := in.joinLSP(&u.claims, m, r, out)
	u.recordFrom(next, from, reason)
	return true
}

// stitch returns the tunnels to the children that joined the next segment by ingress replication. A segment that has no
// children is recorded too.
func (u *unit) stitch(to children, part tunnelPart) []forward.Tunnel {
	part.role, part.kind = asStitch, bgpmsg.IngressReplication
	if len(to) == 0 {
		u.record(part)
	}
	return u.replicate(to, part)
}

// insideAddrs lists the loopbacks under which the ASBR is a member of the VPN in its own AS. Without a signal setting,
// a dual ASBR has one for each family that the VPN's PEs signal with. With that setting, its AS may have only the other
// family, and the roots there must still be able to reach it.
func (in *Instance) insideAddrs(v *vrf, members []route) []netip.Addr {
	if in.cfg.Settings.FollowsSession(in.cfg.Role) && !in.cfg.Standby {
		return slices.DeleteFunc(in.cfg.Loopbacks(), func(self netip.Addr) bool {
			return !slices.ContainsFunc(members, func(r route) bool { return r.RD != v.InterASRD && r.Originator.Is6() == self.Is6() })
		})
	}
	addrs := in.signalled()
	for i := range in.cfg.Peers {
		peer := &in.cfg.Peers[i]
		if self := in.self(peer); peer.CarriesVPN && !in.external(peer) && !slices.Contains(addrs, self) {
			addrs = append(addrs, self)
		}
	}
	return addrs
}

// joinSegment joins the segment toward the parent of a tunnel that another router advertised (sections 9.2.3.2 and
// 9.2.3.4). A selective tunnel is joined only while it has children, so an AS without a receiver gets none of its
// packets.
func (in *Instance) joinSegment(s *unit, d destination) {
	paths := in.net.Paths(d.family, d.nlri)
	advertised, err := d.nlri.MVPN()
	if err != nil || len(paths) == 0 || paths[0].From == nil || !in.border.carriesVPN {
		return
	}
	r := route{advertised, paths[0]}
	v := in.segmented(r.Attrs)
	if v == nil || r.Attrs.PMSI == nil {
		return
	}
	m := v.in(familyOf(d.family))
	below, lsps := in.answering(m, d.nlri), in.ownSegments(s, v, d, r)
	if r.Type == bgpmsg.SPMSI && len(below)+len(lsps) == 0 || !asksForLabels(r.Attrs) && !namesLSP(r.Attrs) {
		return
	}

	parent := r.Attrs.NextHop.Addr
	var next unit
	part := tunnelPart{m: m, role: asStitch, kind: bgpmsg.MLDPP2MP, route: advertised, parent: parent}
	for _, part.out = range lsps {
		next.record(part)
	}
	out := lsps
	switch {
	case len(below) > 0 || !in.bringsOnLSP(v, r):
		out = append(out, next.stitch(below, tunnelPart{m: m, route: advertised, parent: parent})...)
	case len(lsps) == 0:
		next.record(part)
	}
	self, scope := in.self(r.From), bgpmsg.NoExport
	if in.external(r.From) {
		scope = bgpmsg.NoAdvertise
	} else if in.cfg.Settings.FollowsSession(in.cfg.Role) {
		self = in.cfg.Loopback(inet.FamilyOf(parent)) // a reflector may have passed the route to the other session
	}
	if namesLSP(r.Attrs) {
		if in.stitchLSP(s, m, r, next.parts, out) && tracksLeaves(r.Attrs) {
			in.originateLeaf(&s.claims, d.family, r, self, 0, []bgpmsg.Community{scope})
		}
		return
	}
	// A new parent gets a new label, so that what the old one still sends is discarded (RFC 7988 section 7.1).
	label := in.labels.bind(&s.claims, labelUse{route: d, parent: parent, self: self}, forward.LabelEntry{Out: out})
	if label == 0 {
		s.recordFrom(next.parts, forward.FromLabel(label), noLeafLabel)
		return
	}
	s.recordFrom(next.parts, forward.FromLabel(label), nil)
	in.originateLeaf(&s.claims, d.family, r, self, label, []bgpmsg.Community{scope})
}

// bringsOnLSP reports whether a route's tunnel enters the AS at this ASBR, and goes on from there on an LSP.
func (in *Instance) bringsOnLSP(v *vrf, r route) bool {
	return in.ownType(v) == bgpmsg.MLDPP2MP && in.external(r.From)
}

// ownSegments numbers the ASBR's LSPs for a tunnel, if it has any, and returns those that have leaves. Each address that
// the ASBR gives as the route's next hop is the root of one, and a Leaf A-D route names that address in its target
// (section 9.2.3.5).
func (in *Instance) ownSegments(s *unit, v *vrf, d destination, r route) (lsps []forward.Tunnel) {
	if !in.bringsOnLSP(v, r) {
		return nil
	}
	id, fresh := in.lspNumbers.assign(&s.claims, rootedLSP{segment: d})
	if fresh {
		in.fx.Reexport(d.family, d.nlri)
	}
	for _, self := range in.cfg.Loopbacks() {
		for _, leaf := range in.leaves[d] {
			if !givesLabel(leaf) && !in.external(leaf.From) && leaf.Attrs.HasExtCommunity(bgpmsg.AddrTarget(self, 0)) {
				lsps = append(lsps, forward.ToP2MP(inet.NumberedP2MP(self, id)))
				break
			}
		}
	}
	return lsps
}

// exportSegment advertises the next segment of a tunnel, with the ASBR as its parent. A segment on a border link always
// uses ingress replication (section 9.2.3.4).
func (in *Instance) exportSegment(to *config.Peer, d destination, p Path) bgp.Export {
	switch {
	case in.segmented(p.Attrs) == nil:
		return bgp.Export{Action: bgp.Withhold, Reason: notSegmented}
	case p.From == nil && !in.external(to):
		return bgp.Export{Action: bgp.Withhold, Reason: onlyAcrossBorder}
	case !in.crosses(to, p):
		return bgp.Export{}
	}
	out := bgp.Export{NextHop: in.self(to)}
	if p.Attrs.PMSI == nil {
		return out
	}
	out.Attrs = p.Attrs.Clone()
	out.Attrs.PMSI = parentTunnel(out.NextHop)
	if id := in.lspNumbers.held[rootedLSP{segment: d}]; id != nil && !in.external(to) {
		out.Attrs.PMSI = bgpmsg.P2MPTunnel(inet.NumberedP2MP(out.NextHop, id.value))
		out.Attrs.PMSI.LeafInfoRequired = true
	}
	return out
}

// exportLeaf sends the ASBR's own Leaf A-D routes toward their parents. Another router's route stops here if it names
// this ASBR as its parent. Otherwise it crosses unchanged, on its way to a root beyond non-segmented borders.
func (in *Instance) exportLeaf(to *config.Peer, r bgpmsg.MVPNRoute, p Path) bgp.Export {
	// A route for a neighbouring ASBR has this ASBR's end of that session as its originator.
	toNeighbour := p.From == nil && p.Attrs.HasCommunity(bgpmsg.NoAdvertise)
	if (toNeighbour && r.Originator != to.Local) || in.addressedToSelf(p.Attrs) {
		return bgp.Export{Action: bgp.Withhold, Reason: notParent}
	}
	return bgp.Export{}
}
