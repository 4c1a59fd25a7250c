package explain

import (
	"context"
	"net/netip"
	"slices"
	"testing"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/view/explain/watch"
	"mvpnlab/nodes"
	"mvpnlab/topology"
)

// testLab is the network of every test:
//
//	         +- pe1 -+      +- pe3 - viewer
//	studio --+       +- rr -+
//	         +- pe2 -+      +- asbr1 === asbr2 - pe4 - abroad
//
// The site booth is on pe1 too, in another VPN. The site guest is on the external node ext, which has an option A
// border with pe3.
const testLab = `
lab "test" {}
as "65001" {
  pe "pe1" {}
  pe "pe2" {}
  pe "pe3" {}
  rr "rr" {}
  asbr "asbr1" {}
}
as "65002" {
  asbr "asbr2" {}
  pe "pe4" {}
}
as "65003" {
  external "ext" {}
}
link "pe1" "rr" {}
link "pe2" "rr" {}
link "pe3" "rr" {}
link "rr" "asbr1" {}
link "asbr1" "asbr2" {}
link "asbr2" "pe4" {}
link "pe3" "ext" { vpn = "tv" }
vpn "tv" {
  site "studio" { pe = ["pe1", "pe2"] }
  site "viewer" { pe = "pe3" }
  site "abroad" { pe = "pe4" }
  site "guest" { pe = "ext" }
}
vpn "radio" {
  site "booth" { pe = "pe1" }
}
`

const (
	windowPackets = 10
	leafLabel     = 100
)

// fakeLab stands in for a running lab. It reports the tables and the packet counts that a test has given it.
type fakeLab struct {
	plan        *plan.Lab
	inspection  nodes.Inspection
	memberships []nodes.Membership
	tables      map[string]*state.Tables
	// errors holds what a query to a router fails with.
	errors   map[string]error
	question Question
	flow     inet.Flow

	// sent describes the source's packets. entering and leaving count them at each node, and are zero by default.
	sent              watch.Sent
	entering, leaving map[string]watch.Count
	// stacks has the labels with which they enter each node.
	stacks map[string]watch.Stack
	// refused says that the viewer's kernel does not accept the packets.
	refused bool
	// whileWatched changes the tables while the packets are watched.
	whileWatched func()
}

// newFakeLab returns a lab in which every session is up, no site has joined and no source is sending.
func newFakeLab(t *testing.T) *fakeLab {
	t.Helper()
	file := topology.Parse("test.hcl", []byte(testLab), nil, nil)
	if err := file.Err(); err != nil {
		t.Fatal(err)
	}
	l := &fakeLab{
		plan: file.Lab, tables: map[string]*state.Tables{}, errors: map[string]error{},
		entering: map[string]watch.Count{}, leaving: map[string]watch.Count{}, whileWatched: func() {},
	}
	l.flow = inet.SG(l.plan.Site("studio").Host.Addr(inet.IPv4), netip.MustParseAddr("232.1.1.1"))
	l.question = Question{Site: "viewer", Source: "studio", Group: l.flow.Group}
	for _, n := range l.plan.Nodes {
		l.inspection.Nodes, l.tables[n.Name] = append(l.inspection.Nodes, nodes.NodeState{Name: n.Name, State: "up"}), &state.Tables{}
	}
	for _, link := range l.plan.Links {
		l.inspection.Links = append(l.inspection.Links, nodes.LinkState{Name: link.Name, A: link.A.Node, B: link.B.Node, State: "up"})
	}
	for _, site := range l.plan.Sites {
		for _, pe := range site.PEs {
			l.inspection.Links = append(l.inspection.Links, nodes.LinkState{Name: site.Name + "--" + pe, A: site.Name, B: pe, State: "up"})
		}
	}
	for _, s := range l.plan.Sessions() {
		l.tables[s.A].Sessions = append(l.tables[s.A].Sessions, state.Session{Peer: s.B, VPN: s.VPN, State: "established", Reachable: true, Remote: s.AddrB})
		l.tables[s.B].Sessions = append(l.tables[s.B].Sessions, state.Session{Peer: s.A, VPN: s.VPN, State: "established", Reachable: true, Remote: s.AddrA})
	}
	for _, vpn := range l.plan.VPNs {
		for _, vrf := range vpn.VRFs {
			l.tables[vrf.PE].VRFs = append(l.tables[vrf.PE].VRFs, state.VRF{VPN: vpn.Name, RD: vrf.RD.String(), RouteTarget: vpn.Target.Value()})
		}
	}
	return l
}

func (l *fakeLab) Plan(context.Context) (*plan.Lab, error)            { return l.plan, nil }
func (l *fakeLab) Inspect(context.Context) (*nodes.Inspection, error) { return &l.inspection, nil }
func (l *fakeLab) Memberships(context.Context) ([]nodes.Membership, error) {
	return l.memberships, nil
}

func (l *fakeLab) Show(_ context.Context, node string, q state.Query) (state.Tables, error) {
	if err := l.errors[node]; err != nil {
		return state.Tables{}, err
	}
	tables := *l.tables[node]
	tables.Routes = filter(tables.Routes, func(r state.Route) bool { return slices.Contains(q.Families, r.Family) })
	tables.Mroutes = slices.Clone(tables.Mroutes)
	return tables, nil
}

func (l *fakeLab) Sample(context.Context, watch.Sampling) (watch.Count, error) {
	l.whileWatched()
	return l.count(l.entering[l.question.Site]), nil
}

func (l *fakeLab) At(node string, _ watch.Delay, keep func(watch.Way) bool) watch.Count {
	if keep(watch.Way{Stack: l.stacks[node]}) {
		return l.count(l.entering[node])
	}
	return l.count(l.leaving[node])
}

func (l *fakeLab) count(c watch.Count) watch.Count {
	if c.Sent = l.sent.Packets; c.Lost() > 0 {
		c.MissingTTL, c.MissingSize = l.sent.TTL, l.sent.Size
	}
	return c
}

func (l *fakeLab) Arriving(time.Duration) (netip.Addr, bool) {
	return l.flow.Source, l.entering[l.question.Site].Arrived > 0
}

func (l *fakeLab) Sent() watch.Sent { return l.sent }
func (l *fakeLab) Accepted() bool   { return !l.refused }
func (l *fakeLab) Close()           {}

func (l *fakeLab) explain(t *testing.T) (*Explanation, error) {
	return explainFlow(t.Context(), l, l.question, func(context.Context, inet.Flow, string, string, []string) (observer, error) { return l, nil })
}

func (l *fakeLab) addr(router string) netip.Addr {
	node := l.plan.Node(router)
	return node.Loopback(node.Settings.SignalFamily())
}

func (l *fakeLab) cable(a, b string) *nodes.LinkState {
	return find(l.inspection.Links, func(c nodes.LinkState) bool { return c.A == a && c.B == b })
}

func (l *fakeLab) entry(router string) *state.Mroute { return &l.tables[router].Mroutes[0] }
func (l *fakeLab) route(router string) *state.Route  { return &l.tables[router].Routes[0] }

// fail stops a router, which takes down its sessions.
func (l *fakeLab) fail(router string) {
	find(l.inspection.Nodes, func(n nodes.NodeState) bool { return n.Name == router }).State = "failed"
	for _, s := range l.tables[router].Sessions {
		l.session(s.Peer, router).State = "idle"
	}
}

func (l *fakeLab) session(router, peer string) *state.Session {
	return find(l.tables[router].Sessions, func(s state.Session) bool { return s.Peer == peer })
}

// advertise puts a route into the table of each speaker. The first originates it, and each sends it to the next.
func (l *fakeLab) advertise(route state.Route, speakers ...string) {
	route.Peer, route.Best = "local", true
	for i, speaker := range speakers {
		if route.Advertised = nil; i+1 < len(speakers) {
			route.Advertised = []state.Advertisement{{Peer: speakers[i+1], Sent: true}}
		}
		l.tables[speaker].Routes = append(l.tables[speaker].Routes, route)
		route.Peer = speaker
	}
}

// join makes the site in the question join the flow. Its PE is the first of the speakers that have the C-multicast
// route, which is addressed to pe1.
func (l *fakeLab) join(speakers ...string) {
	leaf, site := l.tables[speakers[0]], l.question.Site
	leaf.VRFs[0].Members = []state.Member{{Interface: site, Source: l.flow.Source, Group: l.flow.Group}}
	leaf.Joins = []state.Join{{
		VPN: "tv", Type: "source-tree-join", Source: l.flow.Source, Group: l.flow.Group, Prefix: l.plan.Site("studio").Prefix4,
		Candidates: []netip.Addr{l.addr("pe1"), l.addr("pe2")}, Root: l.addr("pe1"), RootAS: 65001, Selection: "the upstream setting",
		Family: "mvpn4", NLRI: "07", RD: "65001:7", Field: 65001, Holds: "source-as", Why: "the root is in this AS",
	}}
	leaf.Mroutes = []state.Mroute{{
		VPN: "tv", Source: l.flow.Source, Group: l.flow.Group, Joined: true, Packets: 50,
		In: state.Backbone, From: []state.TunnelEnd{{Label: leafLabel}}, Out: []string{site},
	}}
	l.advertise(state.Route{Family: "mvpn4", Type: "source-tree-join", NLRI: "07", Root: l.addr("pe1")}, speakers...)
}

// cannotJoin leaves pe3 with a member, and with a reason for which it sends no C-multicast route.
func (l *fakeLab) cannotJoin(code string) {
	l.join("pe3")
	pe3 := l.tables["pe3"]
	pe3.Routes, l.entry("pe3").In = nil, ""
	pe3.Joins[0] = state.Join{VPN: "tv", Type: "source-tree-join", Source: l.flow.Source, Group: l.flow.Group, Reason: &state.Reason{Code: code}}
}

// withhold makes a router keep its first route from a peer.
func (l *fakeLab) withhold(router, peer, code string) {
	l.route(router).Advertised = []state.Advertisement{{Peer: peer, Reason: &state.Reason{Code: code}}}
}

// forward makes a root send the flow to pe3 by ingress replication.
func (l *fakeLab) forward(root string) {
	l.tables[root].Mroutes = []state.Mroute{{
		VPN: "tv", Source: l.flow.Source, Group: l.flow.Group, Packets: 50,
		In: "studio", Out: []string{state.Backbone}, To: []state.TunnelEnd{{Endpoint: l.addr("pe3"), Label: leafLabel}},
	}}
	l.tables[root].Tunnels = []state.Tunnel{{
		VPN: "tv", Family: "ipv4", Kind: "inclusive", Type: "ingress-replication", Role: "root", Endpoint: l.addr("pe3"), Label: leafLabel, Packets: 50,
	}}
}

// build fills in the tables of a working path from studio to viewer.
func (l *fakeLab) build() {
	l.join("pe3", "rr", "pe1")
	l.forward("pe1")
}

// send makes the source send a window of packets. counts says how many of them are seen at each place in turn: entering
// and leaving pe1, rr and pe3, and entering viewer. The last count holds for the remaining places.
func (l *fakeLab) send(counts ...int) {
	l.sent = watch.Sent{Packets: windowPackets, TTL: 64, Size: 100, UDP: true}
	count := func(place int) watch.Count {
		return watch.Count{Arrived: counts[min(place, len(counts)-1)], MostCopies: 1}
	}
	for i, node := range []string{"pe1", "rr", "pe3", "viewer"} {
		l.entering[node], l.leaving[node] = count(2*i), count(2*i+1)
	}
}

// toSource returns the VPN-IP route to studio.
func toSource(l *fakeLab) state.Route {
	return state.Route{Family: "vpnv4", NLRI: "70", RD: l.tables["pe1"].VRFs[0].RD, Prefix: l.plan.Site("studio").Prefix4}
}
