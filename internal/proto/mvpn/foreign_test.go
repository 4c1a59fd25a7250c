package mvpn

import (
	"net/netip"
	"slices"
	"testing"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/proto/bgp"
	"mvpnlab/internal/proto/bgp/routefmt"
	"mvpnlab/internal/wire/bgpmsg"
)

// These tests give a router what the lab's own routers never send, and other implementations may.

// advertise sends an A-D route with the VPN's target.
func (r remote) advertise(b *bench, route bgpmsg.MVPNRoute, pmsi bgpmsg.PMSITunnel) bgpmsg.NLRI {
	p := r.path(target)
	p.Attrs.PMSI = &pmsi
	b.receive(bgpmsg.MVPN4, route.NLRI(), p)
	return route.NLRI()
}

func (r remote) spmsi(flow inet.Flow) bgpmsg.MVPNRoute {
	return bgpmsg.MVPNRoute{Type: bgpmsg.SPMSI, RD: r.rd, Source: flow.Source, Group: flow.Group, Originator: r.addr}
}

// refusal is the code of the reason that a route is turned away, if it is.
func (b *bench) refusal(n bgpmsg.NLRI) string {
	var row state.Route
	if b.Judge(bgpmsg.MVPN4, n, b.Paths(bgpmsg.MVPN4, n)[0], &row); row.Reason == nil {
		return ""
	}
	return row.Reason.Code
}

func TestEachVRFOfAnotherPEGetsItsCopy(t *testing.T) {
	b := newBench(t, rootPE())
	announce := func(rd uint32, label inet.Label) {
		pe := neighbour("2001:db8:2::10", rd)
		p := pe.path(target)
		p.Attrs.PMSI = &bgpmsg.PMSITunnel{Type: bgpmsg.IngressReplication, Label: label, Endpoint: pe.addr}
		b.receive(bgpmsg.MVPN4, pe.membership(), p)
	}
	announce(1, 600)
	announce(2, 601)
	announce(3, 601) // the same VRF, as it changes its RD
	same(t, "tunnels", b.Sending("tv", inet.SG(source, ssm)),
		forward.ToEndpoint(ip("2001:db8:2::10"), 600), forward.ToEndpoint(ip("2001:db8:2::10"), 601))
}

func TestFlowIsTakenFromOneOfAnASsTunnels(t *testing.T) {
	b, root := newBench(t, leafPE(segmented)), foreigner("2001:db8:1::1", 1)
	root.offer(b, source)
	for _, rd := range []uint32{51, 50} { // each ASBR has an RD of its own: RFC 6514 section 9.2, option 2
		root.advertise(b, bgpmsg.MVPNRoute{Type: bgpmsg.InterASIPMSI, RD: inet.ASRD(65001, rd), SourceAS: 65001},
			bgpmsg.PMSITunnel{Type: bgpmsg.IngressReplication, LeafInfoRequired: true, Endpoint: root.via})
	}
	b.want(inet.SG(source, ssm), true)
	leaves := b.originated(bgpmsg.Leaf)
	equal(t, "answers", len(leaves), 2)
	followed := bgpmsg.MVPNRoute{Type: bgpmsg.InterASIPMSI, RD: b.only(bgpmsg.SourceTreeJoin).RD, SourceAS: 65001}.NLRI()
	leaf := leaves[slices.IndexFunc(leaves, func(r route) bool { return r.Key == followed })]
	same(t, "accepted", b.Accepting("tv", inet.SG(source, ssm)), forward.FromLabel(leaf.Attrs.PMSI.Label))
}

func TestInterASRouteOfTheOwnASIsNotFollowed(t *testing.T) {
	b, root := newBench(t, leafPE(segmented)), neighbour("2001:db8:2::10", 1)
	root.offer(b, source)
	root.advertise(b, bgpmsg.MVPNRoute{Type: bgpmsg.InterASIPMSI, RD: inet.ASRD(65002, 50), SourceAS: 65002},
		bgpmsg.PMSITunnel{Type: bgpmsg.IngressReplication, LeafInfoRequired: true, Endpoint: root.via})
	b.want(inet.SG(source, ssm), true)
	inclusive := forward.FromLabel(b.only(bgpmsg.IntraASIPMSI).Attrs.PMSI.Label)
	equal(t, "the inclusive tunnel is accepted", slices.Contains(b.Accepting("tv", inet.SG(source, ssm)), inclusive), true)
}

func TestLeafInformationIsGivenWhateverTheTunnel(t *testing.T) {
	root := neighbour("2001:db8:2::10", 1)
	for _, pmsi := range []bgpmsg.PMSITunnel{
		{Type: bgpmsg.NoTunnel, LeafInfoRequired: true},
		{Type: bgpmsg.PIMSSM, LeafInfoRequired: true, Sender: root.addr, Group: ip("ff3e::1")},
	} {
		b := newBench(t, leafPE())
		root.offer(b, source)
		key := root.advertise(b, root.spmsi(inet.SG(source, ssm)), pmsi)
		b.want(inet.SG(source, ssm), true)
		leaf := b.only(bgpmsg.Leaf)
		equal(t, "key", leaf.Key, key)
		equal(t, "tunnel", leaf.Attrs.PMSI, nil)
		same(t, "targets", leaf.Attrs.ExtCommunities, bgpmsg.AddrTarget(root.addr, 0))
		b.want(inet.SG(source, ssm), false)
		equal(t, "answers after the leave", len(b.originated(bgpmsg.Leaf)), 0)
	}
}

func TestLeafInformationFlagOfAMembershipRouteIsIgnored(t *testing.T) {
	b, pe := newBench(t, rootPE()), neighbour("2001:db8:2::10", 1)
	pe.advertise(b, bgpmsg.MVPNRoute{Type: bgpmsg.IntraASIPMSI, RD: pe.rd, Originator: pe.addr},
		bgpmsg.PMSITunnel{Type: bgpmsg.IngressReplication, LeafInfoRequired: true, Label: 600, Endpoint: pe.addr})
	equal(t, "answers", len(b.originated(bgpmsg.Leaf)), 0)
	same(t, "tunnels", b.Sending("tv", inet.SG(source, ssm)), forward.ToEndpoint(pe.addr, 600))
}

func TestLeafOfASharedTreeJoinsTheTunnelThatItsRootBindsASourceTo(t *testing.T) {
	b, root, other := newBench(t, leafPE()), neighbour("2001:db8:2::10", 1), neighbour("2001:db8:2::20", 2)
	root.offer(b, rp)
	b.want(inet.Flow{Group: asm}, true)
	other.bind(b, inet.SG(source, asm))
	key := root.bind(b, inet.SG(source, asm))
	leaf := b.only(bgpmsg.Leaf)
	equal(t, "key", leaf.Key, key)
	equal(t, "accepted", slices.Contains(b.Accepting("tv", inet.SG(source, asm)), forward.FromLabel(leaf.Attrs.PMSI.Label)), true)

	b.receive(bgpmsg.MVPN4, bgpmsg.MVPNRoute{Type: bgpmsg.SourceActive, RD: other.rd, Source: source, Group: asm}.NLRI(), other.path(target))
	equal(t, "answers to the RP's PE once another has the source",
		slices.ContainsFunc(b.originated(bgpmsg.Leaf), func(r route) bool { return r.Key == key }), false)
}

func TestUnusableTunnelsAreLeftAloneWithAReason(t *testing.T) {
	pe := neighbour("2001:db8:2::10", 1)
	for _, c := range []struct {
		code string
		pmsi bgpmsg.PMSITunnel
	}{
		{"bad-tunnel", bgpmsg.PMSITunnel{Type: bgpmsg.IngressReplication, Endpoint: pe.addr}},
		{"bad-tunnel", bgpmsg.PMSITunnel{Type: bgpmsg.IngressReplication, Label: 3, Endpoint: pe.addr}},
		{"bad-tunnel", bgpmsg.PMSITunnel{Type: bgpmsg.IngressReplication, Label: 1013, Endpoint: reflector.Local}},
		{"bad-tunnel", bgpmsg.PMSITunnel{Type: bgpmsg.PIMSSM, Sender: pe.addr, Group: ip("2001:db8::1")}},
		{"tunnel-not-built", bgpmsg.PMSITunnel{Type: bgpmsg.PIMSSM, Label: 600, Sender: pe.addr, Group: ip("ff3e::1")}},
		{"tunnel-not-built", bgpmsg.PMSITunnel{Type: bgpmsg.BIDIRPIM, Sender: pe.addr, Group: ip("ff0e::1")}},
		{"tunnel-not-built", bgpmsg.PMSITunnel{Type: bgpmsg.MLDPP2MP}},
	} {
		t.Run(c.pmsi.Type.String(), func(t *testing.T) {
			b := newBench(t, rootPE())
			n := pe.advertise(b, bgpmsg.MVPNRoute{Type: bgpmsg.IntraASIPMSI, RD: pe.rd, Originator: pe.addr}, c.pmsi)
			equal(t, "reason", b.refusal(n), c.code)
			same(t, "tunnels", b.Sending("tv", inet.SG(source, ssm)))
			equal(t, "trees", len(b.trees.held), 0)
		})
	}
}

func TestASBRSaysWhyItStitchesNoForeignTunnel(t *testing.T) {
	b, root := newBench(t, asbr(stitching)), beyond(west, "2001:db8:1::1")
	n := root.advertise(b, root.spmsi(inet.SG(source, ssm)), bgpmsg.PMSITunnel{Type: bgpmsg.PIMSSM, Sender: root.via, Group: ip("ff3e::1")})
	equal(t, "reason", b.refusal(n), "tunnel-not-built")
}

func TestRoutesForWhatIsNoFlowMakeNoState(t *testing.T) {
	b, pe := newBench(t, rootPE(selective)), neighbour("2001:db8:2::10", 1)
	routes := []bgpmsg.NLRI{
		pe.join(b, bgpmsg.SourceTreeJoin, inet.SG(source, ip("10.3.0.1"))),
		pe.join(b, bgpmsg.SourceTreeJoin, inet.SG(source, ip("224.0.0.13"))),
	}
	for _, from := range []netip.Addr{netip.IPv4Unspecified(), asm} {
		n := bgpmsg.MVPNRoute{Type: bgpmsg.SourceActive, RD: pe.rd, Source: from, Group: asm}.NLRI()
		b.receive(bgpmsg.MVPN4, n, pe.path(target))
		routes = append(routes, n)
	}
	same(t, "demands", b.demanded())
	equal(t, "routes in answer", len(b.originated(bgpmsg.SPMSI))+len(b.originated(bgpmsg.SourceActive)), 0)
	for _, n := range routes {
		equal(t, routefmt.NLRI(bgpmsg.MVPN4, n), b.refusal(n), "not-a-flow")
	}
}

func TestASBRAnswersANeighbourWhoseNextHopIsItsLoopback(t *testing.T) {
	b, parent := newBench(t, asbr(stitching)), beyond(west, "2001:db8:1::1")
	parent.via = parent.addr
	parent.advertise(b, bgpmsg.MVPNRoute{Type: bgpmsg.InterASIPMSI, RD: parent.rd, SourceAS: 65001},
		bgpmsg.PMSITunnel{Type: bgpmsg.IngressReplication, LeafInfoRequired: true, Endpoint: parent.via})
	leaf := b.only(bgpmsg.Leaf)
	same(t, "targets", leaf.Attrs.ExtCommunities, bgpmsg.AddrTarget(parent.addr, 0), inUDP)
	equal(t, "toward the parent", b.export(west, bgpmsg.MVPN4, leaf.NLRI()).Action, bgp.Send)
	equal(t, "toward another AS", b.export(east, bgpmsg.MVPN4, leaf.NLRI()).Action, bgp.Withhold)
}

var ce = &config.Peer{Name: "ce", AS: 64512, Local: ip("10.3.0.1"), Remote: ip("10.3.0.2"), Interface: "lan", VPN: "tv"}

func withCE(cfg *config.Router) { cfg.Peers = append(cfg.Peers, *ce) }

func TestVRFRouteImportNeitherComesFromNorGoesToACustomer(t *testing.T) {
	b, near, far := newBench(t, leafPE(withCE)), netip.MustParsePrefix("10.4.0.0/24"), netip.PrefixFrom(source, 24).Masked()
	forged := Path{From: ce, Attrs: &bgpmsg.Attrs{
		NextHop: bgpmsg.NextHop{Addr: ce.Remote}, ExtCommunities: []bgpmsg.ExtCommunity{bgpmsg.VRFRouteImport(ip("192.0.2.1"), 1)},
	}}
	b.CustomerRouteChanged("tv", bgpmsg.IPv4, bgpmsg.PrefixNLRI(near), &forged)
	neighbour("2001:db8:2::10", 1).offer(b, source)

	same(t, "into the backbone", b.own[destination{bgpmsg.VPNv4, bgpmsg.VPNNLRI(b.cfg.VPNs[0].RD, near)}].Attrs.ExtCommunities,
		target, bgpmsg.SourceAS(65002), bgpmsg.VRFRouteImport(b.cfg.Loopback6, 1), inUDP)
	same(t, "from the backbone", b.own[destination{bgpmsg.IPv4, bgpmsg.PrefixNLRI(far)}].Attrs.ExtCommunities)
	if out := b.ExportToCustomer(ce, forged); out.Attrs == nil || len(out.Attrs.ExtCommunities) > 0 {
		t.Errorf("from one CE to another: %+v", out)
	}
}

func TestNoAdvertiseStopsARouteAtTheVRF(t *testing.T) {
	b, near, far := newBench(t, leafPE(withCE)), netip.MustParsePrefix("10.4.0.0/24"), netip.PrefixFrom(source, 24).Masked()
	pe, stop := neighbour("2001:db8:2::10", 1), []bgpmsg.Community{bgpmsg.NoAdvertise}
	b.CustomerRouteChanged("tv", bgpmsg.IPv4, bgpmsg.PrefixNLRI(near), &Path{From: ce, Attrs: &bgpmsg.Attrs{Communities: stop}})
	p := pe.unicast()
	p.Attrs.Communities = stop
	b.receive(bgpmsg.VPNv4, bgpmsg.VPNNLRI(pe.rd, far), p)

	equal(t, "routes in the VRF", len(b.VRFs()[0].Routes), 3)
	for _, d := range []destination{{bgpmsg.VPNv4, bgpmsg.VPNNLRI(b.cfg.VPNs[0].RD, near)}, {bgpmsg.IPv4, bgpmsg.PrefixNLRI(far)}} {
		if _, passed := b.own[d]; passed {
			t.Errorf("%s is passed on", routefmt.NLRI(d.family, d.nlri))
		}
	}
}

// The shared tree no longer carries an active source. A PE that reaches it through a CE, as at an option A border, joins
// it there only once it has seen a packet, and that must come from the route's originator (RFC 6514 section 13.2).
func TestALeafListensToAnActiveSourcesPEThoughItsOwnRouteLeadsToACE(t *testing.T) {
	b, hub, root := newBench(t, leafPE(withCE)), neighbour("2001:db8:2::10", 1), neighbour("2001:db8:2::20", 2)
	flow := inet.SG(source, asm)
	b.CustomerRouteChanged("tv", bgpmsg.IPv4, bgpmsg.PrefixNLRI(netip.PrefixFrom(source, 24).Masked()),
		&Path{From: ce, Attrs: &bgpmsg.Attrs{NextHop: bgpmsg.NextHop{Addr: ce.Remote}}})
	hub.offer(b, rp)
	key := root.bind(b, flow)
	b.receive(bgpmsg.MVPN4, root.active(flow), root.path(target))
	b.want(inet.Flow{Group: asm}, true)
	leaf := b.only(bgpmsg.Leaf)
	equal(t, "key", leaf.Key, key)
	equal(t, "accepted", slices.Contains(b.Accepting("tv", flow), forward.FromLabel(leaf.Attrs.PMSI.Label)), true)

	b.SetFromSite("tv", flow, true)
	b.settle()
	equal(t, "answers while it takes the flow from the CE", len(b.originated(bgpmsg.Leaf)), 0)
	b.SetFromSite("tv", flow, false)
	b.settle()
	equal(t, "key once that state has timed out", b.only(bgpmsg.Leaf).Key, key)
}
