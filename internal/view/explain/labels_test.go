package explain

import (
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"mvpnlab/internal/base/exit"
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/view/explain/watch"
	"mvpnlab/internal/wire/ldpmsg"
	"mvpnlab/nodes"
)

// These are the labels that rr and pe3 give for pe3's loopback or for pe1's tree.
const (
	transitLabel = 200
	budLabel     = 300
)

func wire(toward string, labels ...uint32) state.LabelOutput {
	return state.LabelOutput{Encapsulation: onTheWire, Interface: toward, Labels: labels}
}

// runLDP gives every router labels on the wire, and an LDP session on each of its links.
func (l *fakeLab) runLDP() {
	for i := range l.plan.Nodes {
		l.plan.Nodes[i].Settings.Encapsulation = config.EncapsulationMPLS
		l.tables[l.plan.Nodes[i].Name].LDP = []state.LDPInstance{{}}
	}
	for _, link := range l.plan.Links {
		for _, ends := range []leg{{link.A.Node, link.B.Node}, {link.B.Node, link.A.Node}} {
			ldp := l.ldp(ends.from)
			ldp.Neighbours = append(ldp.Neighbours, state.LDPNeighbour{Interface: ends.to, State: "operational", Synchronized: true})
		}
	}
}

func (l *fakeLab) ldp(router string) *state.LDPInstance  { return &l.tables[router].LDP[0] }
func (l *fakeLab) label(router string) *state.LabelEntry { return &l.tables[router].Labels[0] }

// endSession takes down the LDP session between two routers.
func (l *fakeLab) endSession(a, b string) {
	for _, ends := range []leg{{a, b}, {b, a}} {
		*find(l.ldp(ends.from).Neighbours, func(n state.LDPNeighbour) bool { return n.Interface == ends.to }) =
			state.LDPNeighbour{Interface: ends.to, State: "non-existent", LastDown: "no Hello came"}
	}
}

func (l *fakeLab) stopLDP(router string) {
	l.plan.Node(router).Settings.Encapsulation = config.EncapsulationUDP
	l.tables[router].LDP, l.tables[router].Labels = nil, nil
}

func (l *fakeLab) makeExternal(router string) {
	node := l.plan.Node(router)
	node.Role, node.StandsAs = config.RoleExternal, node.Role
}

// buildLSP is build, with the copy for pe3 on an LSP whose label rr pops.
func (l *fakeLab) buildLSP() {
	l.build()
	l.runLDP()
	to := l.addr("pe3")
	l.entry("pe1").To[0].Encapsulation, l.tables["pe1"].Tunnels[0].Encapsulation = onTheWire, onTheWire
	l.tables["pe1"].Labels = []state.LabelEntry{{To: to, Out: []state.LabelOutput{wire("rr", transitLabel)}}}
	l.tables["rr"].Labels = []state.LabelEntry{{In: transitLabel, To: to, Out: []state.LabelOutput{wire("pe3")}, Packets: 50}}
	fec := netip.PrefixFrom(to, to.BitLen())
	l.ldp("pe1").Bindings = []state.LDPBinding{{Prefix: fec, Remote: []state.LDPLabel{{Interface: "rr", Label: transitLabel, InUse: true}}}}
	l.ldp("pe3").Bindings = []state.LDPBinding{{Prefix: fec, Local: new(uint32(inet.ImplicitNull))}}
	l.stacks = map[string]watch.Stack{"rr": watch.StackOf(transitLabel, leafLabel), "pe3": watch.StackOf(leafLabel)}
}

// buildTree is build, with the flow on a point-to-multipoint LSP that rr replicates to pe2 and pe3.
func (l *fakeLab) buildTree() {
	l.build()
	l.runLDP()
	l.plan.VPN("tv").Tunnel = config.TunnelMLDP
	lsp := inet.NumberedP2MP(l.addr("pe1"), 7)
	l.entry("pe1").To, l.entry("pe3").From = []state.TunnelEnd{{P2MP: lsp}}, []state.TunnelEnd{{P2MP: lsp}}
	l.tables["pe1"].Tunnels = []state.Tunnel{{VPN: "tv", Family: "ipv4", Kind: "selective", Type: "mldp", Role: "root", P2MP: lsp}}
	l.tables["pe3"].Tunnels = []state.Tunnel{{VPN: "tv", Family: "ipv4", Kind: "selective", Type: "mldp", Role: "leaf", Root: lsp.Root, InP2MP: lsp}}
	l.ldp("pe3").Trees = []state.LDPTree{{P2MP: lsp, Role: "leaf", Upstream: "rr", Label: budLabel}}
	l.ldp("rr").Trees = []state.LDPTree{{P2MP: lsp, Role: "transit", Upstream: "pe1", Label: transitLabel, Branches: []state.LDPLabel{{Interface: "pe3", Label: budLabel}}}}
	l.ldp("pe1").Trees = []state.LDPTree{{P2MP: lsp, Role: "root", Branches: []state.LDPLabel{{Interface: "rr", Label: transitLabel}}}}
	l.tables["rr"].Labels = []state.LabelEntry{{In: transitLabel, P2MP: lsp, Out: []state.LabelOutput{wire("pe2", 301), wire("pe3", budLabel)}, Packets: 50}}
	l.tables["pe1"].Labels = []state.LabelEntry{{P2MP: lsp, Out: []state.LabelOutput{wire("rr", transitLabel)}}}
	l.stacks = map[string]watch.Stack{"rr": watch.StackOf(transitLabel), "pe3": watch.StackOf(budLabel)}
}

// unmap leaves a router's part in the tree without a label upstream.
func (l *fakeLab) unmap(router, why string) {
	tree := &l.ldp(router).Trees[0]
	tree.Label, tree.Reason, l.tables[router].Labels = 0, &state.Reason{Code: "no-upstream", Text: why}, nil
}

var errStopped = exit.Errorf(exit.Failed, "%w", nodes.ErrNoAnswer)

func TestAPacketIsFollowedAlongAnLSP(t *testing.T) {
	runCases(t, []explainCase{
		{"the router before the leaf pops the label", func(l *fakeLab) {
			l.buildLSP()
			l.send(10)
		}, finding{verdict: Whole}, "pops label 200, and sends it to pe3 with label 100 [packets: 50] [seen: 10 of 10]"},

		{"the leaf has asked for an explicit null", func(l *fakeLab) {
			l.buildLSP()
			l.label("rr").Out[0].Labels = []uint32{2}
		}, finding{verdict: Untried}, "takes it from the tunnel with labels 2, 100"},

		{"the root's next hop runs no LDP", func(l *fakeLab) {
			l.buildLSP()
			l.stopLDP("rr")
			l.tables["pe1"].Labels, l.tables["pe1"].Tunnels[0].Reason = nil, &state.Reason{Code: reasonNoLSP}
		}, finding{Broken, "no-lsp", "pe1", `set encapsulation = "mpls" on rr`}, "ends here: its next hop, rr, runs no LDP"},

		{"a session has ended on a silent link", func(l *fakeLab) {
			l.buildLSP()
			l.endSession("rr", "pe3")
			l.label("rr").Out[0].Interface, l.cable("pe3", "rr").State = "", "silent"
		}, finding{Broken, "ldp-session-down", "rr", `restore_link "pe3" "rr"`}, "its LDP session with pe3 is down (no Hello came)"},

		{"a router does not know the label that it is sent", func(l *fakeLab) {
			l.buildLSP()
			l.label("rr").In++
		}, finding{Broken, "unknown-label", "rr", ""}, "pe1 sends it label 200"},

		{"the label is popped one router too early", func(l *fakeLab) {
			l.buildLSP()
			l.label("pe1").Out[0].Labels = nil
		}, finding{Broken, "no-lsp", "rr", ""}, "leaves it with label 100"},

		{"the LSP has a loop", func(l *fakeLab) {
			l.buildLSP()
			l.label("rr").Out[0] = wire("pe2", 400)
			l.tables["pe2"].Labels = []state.LabelEntry{{In: 400, Out: []state.LabelOutput{wire("rr", transitLabel)}}}
		}, finding{Broken, "loop", "rr", ""}, "leads through it twice"},

		{"a link is too narrow for the labels alone", func(l *fakeLab) {
			l.buildLSP()
			l.send(10, 10, 10, 0)
			l.sent.Size, l.plan.Link("pe3", "rr").MTU = 1400, 1402
		}, finding{Broken, "too-big", "rr", "set mtu = 1552 on the link pe3--rr, or have studio send IP packets of at most 1398 octets"},
			"or 1404 with their label stack"},

		{"the label's own entry has dropped the packets", func(l *fakeLab) {
			l.buildLSP()
			l.send(10, 10, 10, 0)
			l.whileWatched = func() {
				l.tables["rr"].Labels = slices.Clone(l.tables["rr"].Labels)
				l.label("rr").Drops = map[string]uint64{"no-neighbour": 10}
			}
		}, finding{Broken, "packets-lost", "rr", ""}, "it has dropped packets as no-neighbour (10)"},

		{"the root cannot send what the leaf's route names", func(l *fakeLab) {
			l.build()
			l.entry("pe1").To, l.tables["pe1"].Tunnels[0].Reason = nil, &state.Reason{Code: reasonNoEncapsulation, Fix: `set encapsulation = "mpls" on pe1`}
		}, finding{Broken, reasonNoEncapsulation, "pe1", `have pe3 advertise the route with MPLS-in-UDP among its encapsulations, or with none: ` +
			`fail "pe3" and restore "pe3", or set encapsulation = "mpls" on pe1, pe3, rr`}, "it cannot send to pe3"},
	})
}

func TestALeafsMappingIsFollowedToTheRoot(t *testing.T) {
	runCases(t, []explainCase{
		{"a transit router makes two copies", func(l *fakeLab) {
			l.buildTree()
			l.send(10)
		}, finding{verdict: Whole}, "swaps label 200 for 301 toward pe2 and for 300 toward pe3 [packets: 50] [seen: 10 of 10]"},

		{"a transit router has no route to the root", func(l *fakeLab) {
			l.buildTree()
			tree := &l.ldp("rr").Trees[0]
			tree.Signalled = ldpmsg.Recursive{VPN: true, Inner: tree.P2MP}.Wrap(l.addr("asbr1"))
		}, finding{verdict: Untried}, "its mapping has a VPN-recursive FEC rooted at asbr1"},

		{"the leaf's next hop runs no LDP", func(l *fakeLab) {
			l.buildTree()
			l.stopLDP("rr")
			l.unmap("pe3", "no session")
		}, finding{Broken, "no-lsp", "pe3", `set encapsulation = "mpls" on rr`}, "stops here: its next hop, rr, runs no LDP"},

		{"a transit router has lost its session toward the root", func(l *fakeLab) {
			l.buildTree()
			l.endSession("rr", "pe1")
			l.unmap("rr", "no session")
			l.cable("pe1", "rr").State = "silent"
		}, finding{Broken, "ldp-session-down", "rr", `restore_link "pe1" "rr"`}, "the label mapping of pe3 for the LSP (root 2001:db8::1 lsp-id 7) stops here"},

		{"only the router knows why", func(l *fakeLab) {
			l.buildTree()
			l.unmap("rr", "it has no label left")
		}, finding{Broken, "no-upstream", "rr", ""}, "stops here: it has no label left"},

		{"the mapping is lost before the root", func(l *fakeLab) {
			l.buildTree()
			l.label("pe1").Out = nil
		}, finding{Broken, "provider-tree-broken", "pe1", ""}, "passes rr and stops here: rr has sent it label 200"},

		{"the mappings go round", func(l *fakeLab) {
			l.buildTree()
			l.ldp("rr").Trees[0].Upstream = "pe3"
		}, finding{Broken, "loop", "rr", ""}, "lead back to pe3"},

		{"the leaf accepts another LSP", func(l *fakeLab) {
			l.buildTree()
			l.entry("pe3").From[0].P2MP = inet.NumberedP2MP(l.addr("pe2"), 7)
		}, finding{Broken, "wrong-tunnel", "pe3", ""}, "discards what comes by that tunnel"},

		{"a branch has dropped the latest packet", func(l *fakeLab) {
			l.buildTree()
			l.label("rr").LastDrop, l.plan.Link("pe3", "rr").MTU = "too-big", 1500
		}, finding{Broken, "too-big", "rr", "set mtu = 1552 on the link pe3--rr, or have studio send IP packets of at most 1496 octets"}, "with label 200 as too big"},

		{"the narrow branch is another leaf's", func(l *fakeLab) {
			l.buildTree()
			l.label("rr").LastDrop, l.plan.Link("pe2", "rr").MTU = "too-big", 1500
		}, finding{verdict: Untried}, "no source is sending"},
	})
}

func TestARouteThatARouterCannotSendOnIsAdvisedOn(t *testing.T) {
	runCases(t, []explainCase{
		{"the route to the source has a reserved label", func(l *fakeLab) {
			l.cannotJoin("no-route-to-source")
			l.advertise(toSource(l), "pe1", "rr", "pe3")
			l.route("pe3").Reason = &state.Reason{Code: "reserved-label", Text: "the route's label is 3"}
		}, finding{Broken, "reserved-label", "pe3", `have pe1 advertise the route with a label of 16 or more: fail "pe1" and restore "pe1"`}, "the route's label is 3"},

		{"a VPN with the same route target has mLDP, and the leaf runs no LDP", func(l *fakeLab) {
			l.buildTree()
			l.stopLDP("pe3")
			l.plan.VPN("tv").Tunnel = config.TunnelIngressReplication
			l.plan.VPN("radio").Tunnel, l.plan.VPN("radio").Target = config.TunnelMLDP, l.plan.VPN("tv").Target
			l.tables["pe3"].Tunnels = nil
			l.advertise(state.Route{Family: "mvpn4", Type: "intra-as-ipmsi", NLRI: "01", RD: l.tables["pe1"].VRFs[0].RD}, "pe1", "rr", "pe3")
			l.tables["pe3"].Routes[1].Reason = &state.Reason{Code: "tunnel-not-built"}
		}, finding{Broken, "tunnel-not-built", "pe3", `set encapsulation = "mpls" on pe3`}, "it turns away"},

		{"an ASBR cannot send on the segment after an LSP", func(l *fakeLab) {
			l.buildTree()
			l.question.Site, l.plan.VPN("tv").Segmented = "abroad", true
			for _, router := range []string{"pe1", "rr", "pe3"} {
				l.tables[router].Routes = nil
			}
			l.join("pe4", "asbr2", "asbr1", "rr", "pe1")
			l.tables["asbr1"].Tunnels = []state.Tunnel{{
				Role: "stitch", InP2MP: l.entry("pe1").To[0].P2MP, Endpoint: l.plan.Link("asbr1", "asbr2").B.Addr(inet.IPv6), Label: 500,
				Reason: &state.Reason{Code: reasonNoEncapsulation, Text: "the route names only GRE"},
			}}
			l.tables["asbr2"].Tunnels = []state.Tunnel{{Role: "stitch", InLabel: 500, Endpoint: l.addr("pe4"), Label: leafLabel}}
			l.ldp("asbr1").Trees, l.label("rr").Out[1].Interface = l.ldp("pe3").Trees, "asbr1"
		}, finding{Broken, reasonNoEncapsulation, "asbr1",
			`have asbr2 advertise the route with MPLS-in-UDP among its encapsulations, or with none: fail "asbr2" and restore "asbr2"`}, "it cannot send to asbr2"},
	})
}

func TestLabelsAreFollowedAgainBehindAnExternalNode(t *testing.T) {
	runCases(t, []explainCase{
		{"it switches an LSP", func(l *fakeLab) {
			l.buildLSP()
			l.makeExternal("rr")
		}, finding{verdict: Untried}, "takes it from the tunnel with label 100"},

		{"it has no session with the leaf", func(l *fakeLab) {
			l.buildLSP()
			l.makeExternal("rr")
			l.endSession("rr", "pe3")
		}, finding{Broken, "ldp-session-down", "rr", `have rr run LDP on its link to pe3, or set encapsulation = "udp" on pe3`}, "whose tables cannot be seen"},

		{"it replicates a tree", func(l *fakeLab) {
			l.buildTree()
			l.makeExternal("rr")
		}, finding{verdict: Untried}, "it is expected to replicate the LSP to pe3"},

		{"it has not passed the mapping on", func(l *fakeLab) {
			l.buildTree()
			l.makeExternal("rr")
			l.ldp("pe1").Trees, l.label("pe1").Out = nil, nil
		}, finding{Broken, "external", "rr", `have rr run mLDP and join that LSP, or set tunnel = "ingress-replication" on VPN tv`}, "pe1 has had no mapping"},
	})
}

func TestARouterThatDoesNotAnswerSwitchesNoLabels(t *testing.T) {
	for says, build := range map[string]func(*fakeLab){
		"is sent labels 200, 100":                         (*fakeLab).buildLSP,
		"needs rr to switch its labels on the way to pe3": (*fakeLab).buildTree,
	} {
		runCases(t, []explainCase{{says, func(l *fakeLab) {
			build(l)
			// The join does not pass the router, so that only the labels depend on it.
			l.tables["pe3"].Joins[0].NLRI, l.errors["rr"] = "", errStopped
		}, finding{Broken, "not-answering", "rr", `fail "rr" and restore "rr"`}, says}})
	}
}

func TestAnExplanationHasTheLabelsOfEachLinkAndTheEndOfTheLSP(t *testing.T) {
	l := newFakeLab(t)
	l.buildLSP()
	want := []Link{{From: "studio", To: "pe1"}, {"pe1", "rr", []uint32{transitLabel, leafLabel}}, {"rr", "pe3", []uint32{leafLabel}}, {From: "pe3", To: "viewer"}}
	if e, err := l.explain(t); err != nil || !reflect.DeepEqual(e.Links, want) || e.LSPEnds != "" {
		t.Errorf("a whole LSP gives %+v, %v", e, err)
	}
	l.label("rr").Out[0].Interface = ""
	e, err := l.explain(t)
	if err != nil || !reflect.DeepEqual(e.Links, want[:2]) || e.LSPEnds != "rr" {
		t.Fatalf("an LSP that ends at rr gives %+v, %v", e, err)
	}
	if text := strings.Join(e.Lines(), "\n"); !strings.Contains(text, "x rr      has no label to swap 200 for") {
		t.Errorf("rr's hop is not marked in\n%s", text)
	}
}

func TestARouteWhoseLSPEndsTooSoonIsExplained(t *testing.T) {
	l := newFakeLab(t)
	l.buildLSP()
	viewer := l.plan.Site("viewer")
	for _, pe := range []string{"pe1", "pe2"} {
		l.tables[pe].VRFs[0].Routes = []state.VRFRoute{{Prefix: viewer.Prefix4, NextHop: l.addr("pe3"), Label: leafLabel, Encapsulation: onTheWire}}
		l.tables[pe].Labels = l.tables["pe1"].Labels
	}
	if cause, err := Unicast(t.Context(), l, "studio", "viewer", viewer.Host.Addr(inet.IPv4)); cause != nil || err != nil {
		t.Errorf("a whole LSP gives %+v, %v", cause, err)
	}
	l.endSession("rr", "pe3")
	l.label("rr").Out[0].Interface = ""
	if cause, err := Unicast(t.Context(), l, "studio", "viewer", viewer.Host.Addr(inet.IPv4)); err != nil || cause == nil || cause.Router != "rr" {
		t.Errorf("an LSP that ends at rr gives %+v, %v", cause, err)
	}
}
