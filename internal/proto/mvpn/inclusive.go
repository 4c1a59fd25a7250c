package mvpn

import (
	"fmt"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/wire/bgpmsg"
)

// inclusiveTunnel is a VRF's part in its I-PMSI.
type inclusiveTunnel struct {
	// send has the tunnels on which the router sends its own flows.
	send []forward.Tunnel
	// labels are those with which the router receives by ingress replication. They do not identify the root (RFC 7988
	// section 6).
	labels []forward.Arrival
	// trees has the provider trees and LSPs of each root, by its identity.
	trees map[netip.Addr][]forward.Arrival
	// segments has, for each other AS, the last segment of the inter-AS tunnel that joins follow to it.
	segments   map[inet.ASN][]forward.Arrival
	identities identities

	unit
}

// identity returns the one address that stands for a member of the VPN, given any of its addresses.
func (m *multicastVRF) identity(addr netip.Addr) netip.Addr { return m.tunnel.identities.of(addr) }

// isMember reports whether the VRF has an Intra-AS I-PMSI A-D route from an address.
func (m *multicastVRF) isMember(addr netip.Addr) bool { return m.tunnel.identities[addr].IsValid() }

// from lists how the packets of a root's inclusive tunnel arrive.
func (m *multicastVRF) from(u Upstream) []forward.Arrival {
	if segments, ok := m.tunnel.segments[u.rootAS]; ok {
		return segments
	}
	return slices.Concat(m.tunnel.labels, m.tunnel.trees[m.identity(u.Root)])
}

// updateInclusive performs auto-discovery and binds the inclusive tunnel (RFC 6514 section 9.1).
func (in *Instance) updateInclusive(m *multicastVRF) {
	m.staleInclusive = false
	if in.cfg.Role == config.RoleCE {
		return
	}
	old := m.tunnel
	members := m.inclusive.sorted(bgpmsg.IntraASIPMSI)
	if m.vrf.Segmented { // section 9.1.2 (b)
		members = slices.DeleteFunc(members, func(r route) bool { return r.Attrs.ASPath.Len() > 0 })
	}
	m.tunnel = inclusiveTunnel{
		trees: map[netip.Addr][]forward.Arrival{}, segments: map[inet.ASN][]forward.Arrival{},
		identities: identify(members, old.identities),
	}

	if in.cfg.Role == config.RoleASBR {
		in.aggregate(m, members)
	} else {
		in.announceMembership(m, in.signalled(), forward.LabelEntry{Table: m.vrf.table()})
		in.bindInclusive(m, members)
		in.joinInterASTunnels(m)
		m.markGroupsStale()
		in.fx.TunnelsChanged(m.vrf.Name, m.family, netip.Addr{})
	}
	old.claims.release()
}

// announceMembership originates the Intra-AS I-PMSI A-D route (RFC 6514 section 9.1.1) under each of the given
// addresses. Its tunnel has the family of its next hop (RFC 6515 section 4). Packets that arrive with the route's label
// are forwarded as entry says.
func (in *Instance) announceMembership(m *multicastVRF, under []netip.Addr, entry forward.LabelEntry) {
	v, t := m.vrf, &m.tunnel
	for _, self := range under {
		attrs := &bgpmsg.Attrs{NextHop: bgpmsg.NextHop{Addr: self}, ExtCommunities: in.marked(self, v.Target)}
		if kind := tunnelTypes[in.ownType(v)]; kind != nil {
			attrs.PMSI = kind.advertiseInclusive(in, m, self, entry)
		}
		if attrs.PMSI != nil && attrs.PMSI.Label != 0 {
			attrs.ExtCommunities = in.withOffer(attrs.ExtCommunities)
		}
		if v.Segmented {
			attrs.Communities = []bgpmsg.Community{bgpmsg.NoExport}
		}
		in.originateMVPN(&t.claims, mvpnFamily(m.family), bgpmsg.MVPNRoute{Type: bgpmsg.IntraASIPMSI, RD: v.RD, Originator: self}, attrs)
	}
}

// bindInclusive acts on the other members' routes (RFC 6514 section 9.1.2).
func (in *Instance) bindInclusive(m *multicastVRF, members []route) {
	t := &m.tunnel
	root := tunnelPart{m: m, role: asRoot, kind: m.vrf.pmsiType(), route: bgpmsg.MVPNRoute{Type: bgpmsg.IntraASIPMSI, Originator: in.cfg.SignalAddr()}}
	if kind := tunnelTypes[root.kind]; kind != nil {
		t.send = kind.sendInclusive(in, m, members, root)
	} else {
		root.reason = notBuilt(fmt.Sprintf("%q tunnels", m.vrf.Tunnel))
		t.record(root)
	}
	for _, r := range members {
		if arrival, ok := in.joinTunnel(m, &t.unit, r); ok {
			id := m.identity(r.Originator)
			t.trees[id] = append(t.trees[id], arrival)
		}
	}
}

// joinInterASTunnels answers each Inter-AS I-PMSI A-D route (RFC 6514 section 9.2.3.4). If the ASBRs of an AS have
// different RDs, every packet arrives on all their tunnels. The PE accepts only the first tunnel, which is also the one
// that routeToward chooses.
func (in *Instance) joinInterASTunnels(m *multicastVRF) {
	t := &m.tunnel
	if !m.vrf.Segmented {
		return
	}
	for _, r := range m.inclusive.sorted(bgpmsg.InterASIPMSI) {
		as := inet.ASN(r.SourceAS)
		if as == in.cfg.AS { // its PEs send to this one directly
			continue
		}
		if in.hasUsableTunnel(r) && tracksLeaves(r.Attrs) {
			in.answer(m, &t.claims, r, 0)
		}
		if arrival, ok := in.joinTunnel(m, &t.unit, r); ok && t.segments[as] == nil {
			t.segments[as] = []forward.Arrival{arrival}
		}
	}
}

// Member is another PE of a VPN whose inclusive tunnel is a PIM tree.
type Member struct {
	// Root is the address that the PE signals with. A PE that has two addresses is listed twice, with the same
	// Identity.
	Root, Identity netip.Addr
	Tree           inet.Tree
}

// Members lists the PEs that auto-discovery has found, for PIM control to peer with.
func (in *Instance) Members(vpn string, f inet.Family) (members []Member) {
	v := in.byName[vpn]
	if v == nil {
		return nil
	}
	m := v.in(f)
	for _, r := range m.inclusive.sorted(bgpmsg.IntraASIPMSI) {
		if !in.hasUsableTunnel(r) {
			continue
		}
		if arrival, _ := tunnelTypes[r.Attrs.PMSI.Type].arrival(r.Attrs.PMSI); arrival.Encapsulation == forward.GRE {
			members = append(members, Member{r.Originator, m.identity(r.Originator), arrival.Tree})
		}
	}
	return members
}
