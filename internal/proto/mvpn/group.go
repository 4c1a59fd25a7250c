package mvpn

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"mvpnlab/internal/base/deadline"
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/wire/bgpmsg"
	"mvpnlab/internal/wire/packet"
)

// Demand is a requirement on a flow that follows from the routes of other PEs.
type Demand uint8

const (
	// Joined means that an imported C-multicast route makes the backbone one of the flow's outputs (RFC 6514 section
	// 11.3.1).
	Joined Demand = iota
	// Active means that a Source Active A-D route says that the flow is on its source tree (section 13.2).
	Active
	// Pruned means that the source's packets must not be sent to the backbone on the shared tree (section 13.2.1).
	Pruned
)

type demand struct {
	Demand
	source netip.Addr
}

// group is a VRF's state for one customer group. Its maps are keyed by source, and the zero address stands for the
// shared tree.
type group struct {
	addr netip.Addr
	// wanted has the trees that the VRF's sites want from the backbone.
	wanted set[netip.Addr]
	// fromSite has the sources whose packets the VRF takes from one of its sites.
	fromSite set[netip.Addr]
	// routes has the imported C-multicast, Source Active and S-PMSI A-D routes.
	routes routes

	demands set[demand]
	// announced has the sources for which the VRF originates a Source Active A-D route.
	announced set[netip.Addr]
	send      map[netip.Addr][]forward.Tunnel
	accept    map[netip.Addr][]forward.Arrival
	// activeSince has the time at which each source's Source Active A-D route arrived. leftAt has the time at which its
	// last join was withdrawn.
	activeSince, leftAt map[netip.Addr]time.Time
	// unprunedAt has the time at which each source's prune off the shared tree ended with its Source Active A-D route.
	// flapped has the active sources whose route came back at once after that.
	unprunedAt map[netip.Addr]time.Time
	flapped    set[netip.Addr]
	// dueAt is when the next timer expires.
	dueAt time.Time

	joins []join
	unit
}

// group returns a group's state, which it creates if necessary, and marks it as stale.
func (m *multicastVRF) group(addr netip.Addr) *group {
	if m.groups[addr] == nil {
		m.groups[addr] = &group{addr: addr, wanted: set[netip.Addr]{}, fromSite: set[netip.Addr]{}, routes: routes{}}
	}
	m.staleGroups.add(addr)
	return m.groups[addr]
}

// expired reports whether a timer has expired. If it has not, the group is computed again when it does.
func (in *Instance) expired(g *group, at time.Time) bool {
	if !in.now.Before(at) {
		return true
	}
	g.dueAt = deadline.Sooner(g.dueAt, at)
	return false
}

func (in *Instance) multicastOf(vpn string, group netip.Addr) *multicastVRF {
	if v := in.byName[vpn]; v != nil {
		return v.in(inet.FamilyOf(group))
	}
	return nil
}

// SetWanted says whether a VRF's sites want a flow whose source is not at one of them.
func (in *Instance) SetWanted(vpn string, flow inet.Flow, on bool) {
	in.setSource(vpn, flow, on, func(g *group) set[netip.Addr] { return g.wanted })
}

// SetFromSite says whether a VRF has (S,G) state that takes a flow from one of its sites. It then needs no tunnel for an
// active source (RFC 6514 section 13.2).
func (in *Instance) SetFromSite(vpn string, flow inet.Flow, on bool) {
	if flow.Source.IsValid() && !packet.IsSSM(flow.Group) {
		in.setSource(vpn, flow, on, func(g *group) set[netip.Addr] { return g.fromSite })
	}
}

// setSource adds a flow's source to one of its group's sets, or removes it. Only a change makes the group stale.
func (in *Instance) setSource(vpn string, flow inet.Flow, on bool, sources func(*group) set[netip.Addr]) {
	m := in.multicastOf(vpn, flow.Group)
	if m == nil {
		return
	}
	if g := m.groups[flow.Group]; on == (g != nil && sources(g).has(flow.Source)) {
		return
	}
	if g := m.group(flow.Group); on {
		sources(g).add(flow.Source)
	} else {
		delete(sources(g), flow.Source)
	}
}

// Sending returns the tunnels on which a flow goes to the other PEs.
func (in *Instance) Sending(vpn string, flow inet.Flow) []forward.Tunnel {
	m := in.multicastOf(vpn, flow.Group)
	if m == nil {
		return nil
	}
	if g := m.groups[flow.Group]; g != nil {
		if tunnels, ok := forSource(g.send, flow.Source); ok {
			return tunnels
		}
	}
	return m.tunnel.send
}

// Accepting returns the tunnels from which a flow is accepted. They are those of the selected root, as far as the
// router can distinguish them from those of other roots (RFC 6513 section 9.1.1). The result is never nil.
func (in *Instance) Accepting(vpn string, flow inet.Flow) []forward.Arrival {
	if m := in.multicastOf(vpn, flow.Group); m != nil && m.groups[flow.Group] != nil {
		if arrivals, _ := forSource(m.groups[flow.Group].accept, flow.Source); arrivals != nil {
			return arrivals
		}
	}
	return []forward.Arrival{}
}

// forSource gives a source's own entry, or else that of the shared tree.
func forSource[V any](entries map[netip.Addr]V, source netip.Addr) (V, bool) {
	if v, ok := entries[source]; ok {
		return v, true
	}
	v, ok := entries[netip.Addr{}]
	return v, ok
}

func (in *Instance) updateGroup(m *multicastVRF, addr netip.Addr) {
	g := m.groups[addr]
	before, announced := g.demands, g.announced
	g.announced = nil
	g.demands, g.joins, g.parts, g.dueAt = set[demand]{}, nil, nil, time.Time{}
	g.send, g.accept = map[netip.Addr][]forward.Tunnel{}, map[netip.Addr][]forward.Arrival{}

	g.claims.renew(func() {
		if m.vrf.Control == config.ControlBGP {
			in.receiveSourceActive(m, g)
			in.actAsRoot(m, g, before)
			in.pruneActiveSources(g, before)
		}
		for _, source := range slices.SortedFunc(maps.Keys(g.wanted), netip.Addr.Compare) {
			in.actAsLeaf(m, g, source)
		}
	})

	for d := range g.demands {
		if !before.has(d) {
			in.fx.SetDemand(m.vrf.Name, d.Demand, inet.SG(d.source, addr), true)
		}
	}
	for d := range before {
		if !g.demands.has(d) {
			in.fx.SetDemand(m.vrf.Name, d.Demand, inet.SG(d.source, addr), false)
		}
	}
	in.fx.TunnelsChanged(m.vrf.Name, m.family, addr)
	if !maps.Equal(announced, g.announced) {
		for _, other := range m.vrf.siblings {
			other.in(m.family).group(addr)
		}
	}

	if delete(m.waiting, g); !g.dueAt.IsZero() {
		m.waiting.add(g)
	}
	if len(g.wanted)+len(g.fromSite)+len(g.routes)+len(g.demands) == 0 {
		delete(m.groups, addr)
	}
}

// actAsRoot acts on the imported joins (RFC 6514 section 11.3), and announces the sources that are active (section
// 13.1).
func (in *Instance) actAsRoot(m *multicastVRF, g *group, before set[demand]) {
	v := m.vrf
	joined := set[netip.Addr]{}
	for _, r := range g.routes {
		switch {
		case !r.Type.IsCMulticast() || !v.advertises(r.Source):
		case r.Type == bgpmsg.SourceTreeJoin:
			joined.add(r.Source)
		case !packet.IsSSM(g.addr):
			joined.add(netip.Addr{})
		}
	}
	old := g.leftAt
	g.leftAt = nil
	for d := range before {
		_, left := old[d.source]
		switch {
		case d.Demand != Joined || joined.has(d.source):
		case in.cfg.Standby && !left:
			// While leaves move their joins to the root's other address, the old join may be withdrawn before the new
			// one has arrived.
			joined.add(d.source)
		case d.source.IsValid() && !packet.IsSSM(g.addr):
			// The source is not announced as active any more, but the root keeps sending until the shared tree carries
			// the flow again (section 11.3.1.1).
			g.leftAt = with(g.leftAt, d.source, cmp.Or(old[d.source], in.now))
			if !in.expired(g, g.leftAt[d.source].Add(in.cfg.Settings.SourceTreeLinger)) {
				joined.add(d.source)
			}
		}
	}

	// The shared tree sorts first, because its tunnel carries a source until the source has a tunnel of its own.
	for _, source := range slices.SortedFunc(maps.Keys(joined), netip.Addr.Compare) {
		g.demands.add(demand{Joined, source})
		if _, left := g.leftAt[source]; !left && source.IsValid() && !packet.IsSSM(g.addr) {
			in.announceSource(m, g, source)
		}
		if v.Selective && tunnelTypes[v.pmsiType()] != nil {
			in.bindSelective(m, g, source, before.has(demand{Joined, source}))
		}
	}
}

// actAsLeaf selects the root for one tree, sends it a join, and accepts packets from its tunnels.
func (in *Instance) actAsLeaf(m *multicastVRF, g *group, source netip.Addr) {
	v := m.vrf
	kind, toward := bgpmsg.SourceTreeJoin, source
	if !source.IsValid() {
		kind, toward = bgpmsg.SharedTreeJoin, v.RP(m.family)
	}
	if !toward.IsValid() {
		return
	}
	hashed := g.addr
	if v.Control == config.ControlPIM { // PIM has one upstream for all of a source's groups
		hashed = netip.Addr{}
	}
	u := in.upstream(v, toward, hashed)
	if u.Interface != "" {
		return
	}
	j := join{route: bgpmsg.MVPNRoute{Type: kind, Source: toward, Group: g.addr}, upstream: u, reason: u.Reason}
	if u.Root.IsValid() {
		if v.Control == config.ControlBGP {
			in.originateJoin(m, g, &j)
		}
		g.accept[source] = slices.Concat(m.from(u), in.joinSelective(m, g, source, u))
		if !source.IsValid() {
			in.acceptOtherSources(m, g, u)
		} else if !g.demands.has(demand{Active, source}) {
			// Until its root says that the source is active, its packets come down the shared tree.
			g.accept[source] = append(g.accept[source], g.accept[netip.Addr{}]...)
		}
	}
	g.joins = append(g.joins, j)
}
