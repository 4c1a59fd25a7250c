package mvpn

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"mvpnlab/internal/wire/bgpmsg"
)

// This file is what a PE does about sources on a shared tree (RFC 6514 section 13).

// announceSource originates a Source Active A-D route (section 13.1).
func (in *Instance) announceSource(m *multicastVRF, g *group, source netip.Addr) {
	g.announced = with(g.announced, source, struct{}{})
	in.originateMVPN(&g.claims, mvpnFamily(m.family),
		bgpmsg.MVPNRoute{Type: bgpmsg.SourceActive, RD: m.vrf.RD, Source: source, Group: g.addr},
		&bgpmsg.Attrs{NextHop: bgpmsg.NextHop{Addr: in.cfg.SignalAddr()}, ExtCommunities: []bgpmsg.ExtCommunity{m.vrf.Target}})
}

// receiveSourceActive notes which sources are active, and since when (section 13.2).
func (in *Instance) receiveSourceActive(m *multicastVRF, g *group) {
	old := g.activeSince
	g.activeSince = nil
	sources := m.announcedLocally(g.addr)
	for _, r := range g.routes.sorted(bgpmsg.SourceActive) {
		sources = append(sources, r.Source)
	}
	for _, source := range sources {
		g.demands.add(demand{Active, source})
		g.activeSince = with(g.activeSince, source, cmp.Or(old[source], in.now))
	}
}

// flapWindow is how soon a Source Active A-D route must come back to count as having been ended by the prune.
const flapWindow = time.Second

// pruneActiveSources takes the active sources off the shared tree (section 13.2.1). By default that is not delayed: leaves
// on an inclusive ingress-replication tunnel could not discard the second copy.
//
// If only the RP's join keeps a source active, the prune ends that join, and so the route and the prune itself. The RP then
// joins again, without end. So once a route has flapped, the root only stops sending the source, and does not tell PIM.
func (in *Instance) pruneActiveSources(g *group, before set[demand]) {
	maps.DeleteFunc(g.unprunedAt, func(_ netip.Addr, at time.Time) bool { return in.now.Sub(at) >= flapWindow })
	maps.DeleteFunc(g.flapped, func(source netip.Addr, _ struct{}) bool { return !g.demands.has(demand{Active, source}) })
	for d := range before {
		if d.Demand == Pruned && !g.demands.has(demand{Active, d.source}) && g.demands.has(demand{Demand: Joined}) {
			g.unprunedAt = with(g.unprunedAt, d.source, in.now)
		}
	}
	for source, since := range g.activeSince {
		if _, lately := g.unprunedAt[source]; lately {
			g.flapped = with(g.flapped, source, struct{}{})
		}
		switch {
		case g.wanted.has(source) || !in.expired(g, since.Add(in.cfg.Settings.SharedTreePruneDelay)):
		case !g.flapped.has(source):
			g.demands.add(demand{Pruned, source})
		case !g.demands.has(demand{Joined, source}):
			g.send[source] = nil
		}
	}
}

// acceptOtherSources chooses the tunnels from which a leaf of a shared tree accepts the sources that it has not joined.
// An active source is accepted from the PE that announced it, unless the VRF has (S,G) state (section 13.2). Any other
// source is also accepted from the selective tunnel to which the shared tree's root binds it (section 12.3).
func (in *Instance) acceptOtherSources(m *multicastVRF, g *group, shared Upstream) {
	for _, r := range g.routes.sorted(bgpmsg.SourceActive) {
		if _, done := g.accept[r.Source]; done || g.fromSite.has(r.Source) || g.wanted.has(r.Source) {
			continue
		}
		for _, u := range in.originatorsOf(m, g, r) {
			g.accept[r.Source] = slices.Concat(g.accept[r.Source], m.from(u), in.joinSelective(m, g, r.Source, u))
		}
	}
	for _, r := range g.routes.sorted(bgpmsg.SPMSI) {
		if r.Source.IsValid() && r.Originator == shared.Root && !g.wanted.has(r.Source) && !g.demands.has(demand{Active, r.Source}) {
			g.accept[netip.Addr{}] = append(g.accept[netip.Addr{}], in.joinSelective(m, g, r.Source, shared)...)
		}
	}
}

// originatorsOf finds the PE that originated a Source Active A-D route. That is the route's next hop, unless an ASBR has
// replaced it. In that case it is the root that has the route's RD, in the AS where the route began. If several PEs share
// that RD, it is the first that has a selective tunnel for the flow, and without such a tunnel it can be any of them.
func (in *Instance) originatorsOf(m *multicastVRF, g *group, r route) []Upstream {
	as := cmp.Or(r.Attrs.ASPath.Last(), in.cfg.AS)
	byNextHop := []Upstream{{Root: r.Attrs.NextHop.Addr, rootAS: as}}
	// In a segmented VPN the ASBRs are members too.
	if m.isMember(r.Attrs.NextHop.Addr) && (as == in.cfg.AS || !m.vrf.Segmented) {
		return byNextHop
	}
	selected := in.upstream(m.vrf, r.Source, r.Group)
	roots := slices.DeleteFunc(append([]Upstream{selected}, selected.others...), func(u Upstream) bool { return u.rd != r.RD || u.rootAS != as })
	for _, member := range m.inclusive.sorted(bgpmsg.IntraASIPMSI) {
		listed := slices.ContainsFunc(roots, func(u Upstream) bool { return m.identity(u.Root) == m.identity(member.Originator) })
		if member.RD == r.RD && member.Attrs.ASPath.Last() == as && !listed {
			roots = append(roots, Upstream{Root: member.Originator, rootAS: as})
		}
	}
	if len(roots) == 0 {
		return byNextHop
	}
	tunnels := g.routes.sorted(bgpmsg.SPMSI)
	for _, u := range roots {
		if slices.ContainsFunc(tunnels, func(t route) bool { return t.Source == r.Source && m.identity(t.Originator) == m.identity(u.Root) }) {
			return []Upstream{u}
		}
	}
	return roots
}
