package mvpn

import (
	"cmp"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/wire/bgpmsg"
	"mvpnlab/internal/wire/packet"
)

// This file is a leaf's side of selective tunnels (RFC 6514 section 12.3).

// originFor returns the originator of the S-PMSI A-D routes that a leaf follows for a flow. That is normally its
// selected root.
//
// Over segmented tunnels, all joins toward one AS have the same NLRI, whichever root they name, and BGP passes on only
// one (RFC 6514 section 11.4). So a leaf whose root has no tunnel for the flow takes that of another root in that AS.
func (in *Instance) originFor(m *multicastVRF, advertised []route, flow inet.Flow, u Upstream) netip.Addr {
	origin := u.Root
	if !slices.ContainsFunc(advertised, func(r route) bool { return r.Originator == u.Root }) {
		if at := slices.IndexFunc(advertised, func(r route) bool { return slices.Contains(u.also, r.Originator) }); at >= 0 {
			origin = advertised[at].Originator
		}
	}
	if !m.vrf.Segmented || u.rootAS == in.cfg.AS {
		return origin
	}
	var other netip.Addr
	for _, r := range advertised {
		if inet.SG(r.Source, r.Group) != flow || r.Attrs.ASPath.Last() != u.rootAS {
			continue
		}
		if other = r.Originator; other == origin {
			break
		}
	}
	return cmp.Or(other, origin)
}

// joinSelective joins the tunnel of the root's S-PMSI A-D route that matches a tree (RFC 6514 section 12.3, RFC 6625
// section 3.2), and returns how its packets arrive.
func (in *Instance) joinSelective(m *multicastVRF, g *group, source netip.Addr, u Upstream) []forward.Arrival {
	// The most specific match comes first.
	matches := []inet.Flow{inet.SG(source, g.addr), {Group: g.addr}, {}}
	if packet.IsSSM(g.addr) {
		matches[1] = inet.Flow{Source: source}
	}
	advertised := m.selectiveRoutes(g)
	origin := in.originFor(m, advertised, matches[0], u)
	root := m.identity(origin)

	var arrivals []forward.Arrival
	for _, flow := range slices.Compact(matches) {
		joined := len(arrivals) > 0
		for _, r := range advertised {
			pmsi := r.Attrs.PMSI
			switch {
			case inet.SG(r.Source, r.Group) != flow || m.identity(r.Originator) != root || pmsi == nil || in.unusableTunnel(r) != nil:
				continue
			case joined && pmsi.Type != bgpmsg.NoTunnel:
				// The root uses a less specific tunnel until it has switched. If the leaf is on that tunnel for
				// another flow, it accepts this flow from there too.
				if arrival, ok := tunnelTypes[pmsi.Type].arrival(pmsi); ok {
					arrivals = append(arrivals, arrival)
				}
				continue
			case asksForLabels(r.Attrs) && r.Originator != origin:
				continue // this is the root's other address, which has the same leaves
			case !joined && tracksLeaves(r.Attrs):
				in.answer(m, &g.claims, r, 0)
			}
			if arrival, ok := in.joinTunnel(m, &g.unit, r); ok {
				arrivals = append(arrivals, arrival)
			}
		}
	}
	return arrivals
}

// tracksLeaves reports whether a route asks for Leaf A-D routes without a label, which only say who has joined.
func tracksLeaves(a *bgpmsg.Attrs) bool {
	return a.PMSI != nil && a.PMSI.LeafInfoRequired && !asksForLabels(a)
}

// answer originates a PE's Leaf A-D routes.
func (in *Instance) answer(m *multicastVRF, c *claims, r route, label inet.Label) {
	// The answer to a root in another AS, across non-segmented borders, must be able to leave this AS.
	var scope []bgpmsg.Community
	if m.vrf.Segmented || r.Attrs.ASPath.Len() == 0 {
		scope = []bgpmsg.Community{bgpmsg.NoExport}
	}
	for _, self := range in.signalled() {
		in.originateLeaf(c, mvpnFamily(m.family), r, self, label, scope)
	}
}

// originateLeaf builds a Leaf A-D route (RFC 6514 sections 9.2.3.2.1 and 9.2.3.4.1). Its route target names the parent,
// which is the next hop of the route that it answers. It has a PMSI Tunnel attribute, with the label, only for ingress
// replication.
func (in *Instance) originateLeaf(c *claims, f bgpmsg.Family, answered route, self netip.Addr, label inet.Label, scope []bgpmsg.Community) {
	attrs := &bgpmsg.Attrs{
		NextHop:        bgpmsg.NextHop{Addr: self},
		Communities:    scope,
		ExtCommunities: in.marked(self, bgpmsg.AddrTarget(answered.Attrs.NextHop.Addr, 0)),
	}
	if answered.Attrs.PMSI.Type == bgpmsg.IngressReplication {
		attrs.PMSI = &bgpmsg.PMSITunnel{Type: bgpmsg.IngressReplication, Label: label, Endpoint: self}
		attrs.ExtCommunities = in.withOffer(attrs.ExtCommunities)
	}
	in.originateMVPN(c, f, bgpmsg.MVPNRoute{Type: bgpmsg.Leaf, Key: answered.NLRI(), Originator: self}, attrs)
}
