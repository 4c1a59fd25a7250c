package explain

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/exit"
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/state"
	"mvpnlab/nodes"
)

// reporter is the part of a [nodes.Lab] that reports on its state.
type reporter interface {
	Plan(context.Context) (*plan.Lab, error)
	Inspect(context.Context) (*nodes.Inspection, error)
	Memberships(context.Context) ([]nodes.Membership, error)
	Show(ctx context.Context, node string, q state.Query) (state.Tables, error)
}

// view fetches each router's tables once, and keeps them. A router that is not running has empty tables. So has a
// router that does not answer, which is listed in unresponsive, or in timedOut if the caller's deadline has passed. err
// is set once the lab itself cannot be queried.
type view struct {
	ask func(node string, q state.Query) (state.Tables, error)
	// vpn is the viewer's VPN, and pes are the PEs of the two sites in the question.
	pes    []string
	vpn    *plan.VPN
	plan   *plan.Lab
	down   plan.Down
	owners map[netip.Addr]string // of provider addresses; customers' are not unique
	nodes  map[string]*plan.Node
	igp    *plan.IGP
	// synchronized has the routers whose links without labels the igp avoids.
	synchronized map[string]bool
	// instances has what each router that has been asked knows by IS-IS.
	instances map[string]state.ISISInstance
	// cables has every link and LAN attachment.
	cables []nodes.LinkState
	states map[string]nodes.NodeState
	// memberships are the joins that the lab holds on its hosts.
	memberships            []nodes.Membership
	unresponsive, timedOut []string
	tables                 map[string]state.Tables
	routes                 map[[2]string][]state.Route
	err                    error
}

func newView(ctx context.Context, lab reporter) (*view, error) {
	p, err := lab.Plan(ctx)
	if err != nil {
		return nil, err
	}
	inspection, err := lab.Inspect(ctx)
	if err != nil {
		return nil, err
	}
	held, err := lab.Memberships(ctx)
	if err != nil {
		return nil, err
	}
	v := &view{
		ask:  func(node string, q state.Query) (state.Tables, error) { return lab.Show(ctx, node, q) },
		plan: p, down: plan.Down{Nodes: map[string]bool{}, Links: map[string]bool{}}, memberships: held,
		owners: map[netip.Addr]string{}, cables: inspection.Links, states: map[string]nodes.NodeState{},
		tables: map[string]state.Tables{}, routes: map[[2]string][]state.Route{},
		nodes: p.NodesByName(), instances: map[string]state.ISISInstance{}, synchronized: map[string]bool{},
	}
	for _, n := range inspection.Nodes {
		v.down.Nodes[n.Name], v.states[n.Name] = n.State != "up", n
	}
	for _, l := range inspection.Links {
		v.down.Links[l.Name] = l.State == "down"
	}
	for _, n := range p.Nodes {
		v.owners[n.RouterID] = n.Name // it may be another router's address too, which then takes precedence
	}
	for _, n := range p.Nodes {
		v.owners[n.Loopback4], v.owners[n.Loopback6] = n.Name, n.Name
	}
	for _, l := range p.Links {
		for _, end := range []plan.End{l.A, l.B} {
			v.owners[end.Addr4.Addr()], v.owners[end.Addr6.Addr()] = end.Node, end.Node
		}
	}
	delete(v.owners, netip.Addr{})
	return v, nil
}

// external reports whether a node is someone else's router, whose tables are unknown.
func (v *view) external(name string) bool {
	node := v.plan.Node(name)
	return node != nil && node.Role == config.RoleExternal
}

// ours reports whether a node is one of our routers, running or not.
func (v *view) ours(name string) bool {
	node := v.plan.Node(name)
	return node != nil && node.IsRouter()
}

func (v *view) query(node string, q state.Query) state.Tables {
	if !v.ours(node) || v.down.Nodes[node] || v.err != nil || slices.Contains(v.unresponsive, node) {
		return state.Tables{}
	}
	tables, err := v.ask(node, q)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		v.timedOut = append(v.timedOut, node)
	case errors.Is(err, nodes.ErrNoAnswer) && exit.StatusOf(err) == exit.Failed:
		v.unresponsive = append(v.unresponsive, node)
	default:
		v.err = err
	}
	return tables
}

// tablesOf returns a router's tables, except for its routes, its IS-IS and its history.
func (v *view) tablesOf(node string) state.Tables {
	tables, ok := v.tables[node]
	if !ok {
		tables = v.query(node, state.Query{Topics: []state.Topic{state.Sessions, state.VRFs, state.Joins, state.Mroutes, state.Tunnels, state.PIM, state.BFD, state.LDP, state.Labels, state.Counters}})
		v.tables[node] = tables
	}
	return tables
}

// paths returns a router's matching paths of a family, leaving out those in a VRF's own table.
func (v *view) paths(node, family string, match func(state.Route) bool) []state.Route {
	all, ok := v.routes[[2]string{node, family}]
	if !ok {
		all = v.query(node, state.Query{Topics: []state.Topic{state.Routes}, Families: []string{family}, Advertised: true}).Routes
		v.routes[[2]string{node, family}] = all
	}
	return filter(all, func(r state.Route) bool { return r.VPN == "" && match(r) })
}

// originated returns a route that a router itself originates, or nil.
func (v *view) originated(node, family string, match func(state.Route) bool) *state.Route {
	return find(v.paths(node, family, match), func(r state.Route) bool { return r.Peer == "local" })
}

func (v *view) vrf(node, vpn string) state.VRF {
	return first(v.tablesOf(node).VRFs, func(vrf state.VRF) bool { return vrf.VPN == vpn })
}

// vrfAt names the VRF in which a router has a VPN's routes: the VPN's own, or else one with the same route target.
func (v *view) vrfAt(node, vpn string) string {
	own := v.plan.VPN(vpn)
	if own == nil || own.VRF(node) != nil {
		return vpn
	}
	return cmp.Or(find(v.plan.VPNs, func(other plan.VPN) bool { return other.Target == own.Target && other.VRF(node) != nil }), own).Name
}

func (v *view) hasRoute(node, vpn string, addr netip.Addr) bool {
	return slices.ContainsFunc(v.vrf(node, vpn).Routes, func(r state.VRFRoute) bool { return usable(r) && r.Prefix.Contains(addr) })
}

// usable reports whether a VRF forwards by a route. It does so even if the route lacks an LSP.
func usable(r state.VRFRoute) bool { return r.Reason == nil || r.Reason.Code == reasonNoLSP }

// mroute finds a forwarding entry in a VRF. With an empty vpn it looks in the provider's table.
func mroute(t state.Tables, vpn string, flow inet.Flow) *state.Mroute {
	return find(t.Mroutes, func(m state.Mroute) bool { return m.VPN == vpn && inet.SG(m.Source, m.Group) == flow })
}

func (v *view) isDown(node string) *Break {
	if site := v.plan.Site(node); site != nil && v.states[node].Shut && !v.down.Nodes[node] {
		return broken(node, "link-down", "", setUp(node, site.Host), "its interface has been set down")
	}
	if !v.down.Nodes[node] {
		return nil
	}
	return broken(node, "node-down", "", fmt.Sprintf("restore %q", node), "it is not running")
}

// firstUnresponsive names the first router that has not answered, or returns nil.
func (v *view) firstUnresponsive() *Break {
	if len(v.unresponsive) == 0 {
		return nil
	}
	return v.whyUnresponsive(v.unresponsive[0])
}

// firstTimedOut names the router that was being queried when the deadline passed, or returns nil. The tables of all
// routers that were queried later look empty, so no conclusion can be drawn from them.
func (v *view) firstTimedOut() *Break {
	if len(v.timedOut) == 0 {
		return nil
	}
	return broken(v.timedOut[0], "not-answering", "", "", "the time ran out before it answered, so its tables cannot be seen")
}

func (v *view) whyUnresponsive(node string) *Break {
	fix := restart(node)
	if pid := v.states[node].PID; pid != 0 {
		fix = fmt.Sprintf("if its process has been stopped, kill -CONT %d; or else %s", pid, fix)
	}
	return broken(node, "not-answering", "", fix, "it does not answer, so its tables cannot be seen")
}

// name prints a provider address with the node that has it.
func (v *view) name(addr netip.Addr) string {
	if owner, ok := v.owners[addr]; ok {
		return fmt.Sprintf("%s (%s)", owner, addr)
	}
	return addr.String()
}

func (v *view) sitesWith(addr netip.Addr) []plan.Site {
	return filter(v.plan.Sites, func(s plan.Site) bool { return s.Prefix4.Contains(addr) || s.Prefix6.Contains(addr) })
}

// siteWith finds the site whose LAN has an address: in the VPN if there is one there, or else in another.
func (v *view) siteWith(addr netip.Addr, vpn string) *plan.Site {
	sites := v.sitesWith(addr)
	if site := find(sites, func(s plan.Site) bool { return s.VPN == vpn }); site != nil || len(sites) == 0 {
		return site
	}
	return &sites[0]
}

func (v *view) members(router string, site *plan.Site, group netip.Addr) []state.Member {
	return filter(v.vrf(router, site.VPN).Members, func(m state.Member) bool { return m.Interface == site.Name && m.Group == group })
}

func filter[T any](list []T, keep func(T) bool) []T {
	var kept []T
	for _, item := range list {
		if keep(item) {
			kept = append(kept, item)
		}
	}
	return kept
}

func find[T any](list []T, match func(T) bool) *T {
	if i := slices.IndexFunc(list, match); i >= 0 {
		return &list[i]
	}
	return nil
}

// first returns the first item that matches, or the zero value.
func first[T any](list []T, match func(T) bool) T { return *cmp.Or(find(list, match), new(T)) }

// familyFor picks one of two names by the family of an address.
func familyFor(addr netip.Addr, v4, v6 string) string { return inet.Pick(inet.FamilyOf(addr), v4, v6) }
