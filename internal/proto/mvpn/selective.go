package mvpn

import (
	"net/netip"
	"slices"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/wire/bgpmsg"
	"mvpnlab/internal/wire/packet"
)

// This file is a root's side of selective tunnels (RFC 6514 section 12.1).

// binding is a selective tunnel that this router is the root of.
type binding struct {
	// since is when the tunnel was first advertised with its current type.
	since time.Time
	kind  config.Tunnel
	// fresh says that the tunnel was advertised on its flow's first join, and not for a flow that was already running.
	fresh bool
	// poolIndex, counted from 1, picks a PIM tunnel's provider group from the VRF's pool.
	poolIndex int
	// leaves are the children of an ingress-replication tunnel.
	leaves children
}

// bindingFor names the selective tunnel that a tree goes on. RFC 6625 section 3.1 lets (S,*) carry only
// source-specific groups, and (*,G) only the others.
func bindingFor(w config.Wildcard, flow inet.Flow) inet.Flow {
	ssm := packet.IsSSM(flow.Group)
	switch {
	case w == config.WildcardAll:
		return inet.Flow{}
	case w == config.WildcardSource && ssm:
		return inet.Flow{Source: flow.Source}
	case w == config.WildcardGroup && !ssm:
		return inet.Flow{Group: flow.Group}
	}
	return flow
}

// bindSelective advertises a selective tunnel for a tree (RFC 6514 section 12.1), and moves the tree to it once the
// leaves have had time to join. The leaves accept both tunnels and the root sends each packet on only one, so the move
// neither loses nor duplicates packets.
func (in *Instance) bindSelective(m *multicastVRF, g *group, source netip.Addr, running bool) {
	v := m.vrf
	flow := inet.SG(source, g.addr)
	bound := bindingFor(v.Wildcard, flow)
	if bound != flow && v.Segmented && slices.ContainsFunc(in.otherRoots(m, source), func(u Upstream) bool { return u.rootAS == in.cfg.AS }) {
		bound = flow // this shows the leaves in other ASes that their join has reached this root; see originFor
	}
	b, _ := m.bindings.claim(&g.claims, bound)
	if b.kind != v.Tunnel {
		*b = binding{kind: v.Tunnel, since: in.now, fresh: !running}
	}
	delay := in.cfg.Settings.SwitchDelay(v.Control)
	merged := v.Segmented || !config.Traits(v.Tunnel).IdentifiesRoot // an inter-AS tunnel carries all the roots of an AS
	if b.fresh && merged && in.now.Before(b.since.Add(delay)) && in.sentElsewhere(m, g, flow, bound) {
		b.since = time.Time{} // do not wait
	}

	root := tunnelPart{m: m, role: asRoot, kind: v.pmsiType(), route: bgpmsg.MVPNRoute{
		Type: bgpmsg.SPMSI, RD: v.RD, Source: bound.Source, Group: bound.Group, Originator: in.cfg.SignalAddr(),
	}}
	if out, ok := tunnelTypes[root.kind].bindSelective(in, g, b, root); ok && in.expired(g, b.since.Add(delay)) {
		g.send[source] = out
	}
}

// originateSPMSI originates a selective tunnel's S-PMSI A-D route under the address self, and returns its NLRI.
func (in *Instance) originateSPMSI(g *group, root tunnelPart, self netip.Addr, pmsi *bgpmsg.PMSITunnel) bgpmsg.NLRI {
	root.route.Originator = self
	in.originateMVPN(&g.claims, mvpnFamily(root.m.family), root.route,
		&bgpmsg.Attrs{NextHop: bgpmsg.NextHop{Addr: self}, PMSI: pmsi, ExtCommunities: []bgpmsg.ExtCommunity{root.m.vrf.Target}})
	return root.route.NLRI()
}

// otherRoots lists the other PEs that advertise a route to one of this PE's sources. A zero source stands for the RP.
func (in *Instance) otherRoots(m *multicastVRF, source netip.Addr) []Upstream {
	if !source.IsValid() {
		source = m.vrf.RP(m.family)
	}
	if _, p := m.vrf.lookup(source, false); p != nil {
		return in.candidateSet(m, p.candidates)
	}
	return nil
}

// sentElsewhere reports whether the routes of another root show that it sends a flow. The leaves of that root could not
// discard this root's packets on an inclusive tunnel that is segmented or uses ingress replication (RFC 7988 section 6),
// so a new flow then uses its selective tunnel from the start.
func (in *Instance) sentElsewhere(m *multicastVRF, g *group, flow, bound inet.Flow) bool {
	if flow.Source.IsValid() && !packet.IsSSM(flow.Group) {
		// A wildcard route may belong to the shared tree, whose leaves need the inclusive tunnel to switch without
		// loss.
		return slices.ContainsFunc(g.routes.sorted(bgpmsg.SourceActive), func(r route) bool { return r.Source == flow.Source })
	}
	return slices.ContainsFunc(m.selectiveRoutes(g), func(r route) bool {
		switch inet.SG(r.Source, r.Group) {
		case flow:
			return true
		case bound:
			// A wildcard route may be for other sources. If all PEs share one RD, a reflector hides the other PEs that
			// advertise this source, so the route counts in any case.
			return r.RD == m.vrf.RD || slices.ContainsFunc(in.otherRoots(m, flow.Source), func(u Upstream) bool {
				return m.identity(u.Root) == m.identity(r.Originator)
			})
		}
		return false
	})
}

// selectiveRoutes lists the imported S-PMSI A-D routes that may match a group's flows.
func (m *multicastVRF) selectiveRoutes(g *group) []route {
	return slices.Concat(g.routes.sorted(bgpmsg.SPMSI), m.wildcards.sorted(bgpmsg.SPMSI))
}
