package mvpn

import (
	"maps"
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/proto/bgp"
	"mvpnlab/internal/wire/bgpmsg"
)

func mldpVPN(cfg *config.Router) { cfg.VPNs[0].Tunnel = config.TunnelMLDP }

func (r remote) member() bgpmsg.MVPNRoute {
	return bgpmsg.MVPNRoute{Type: bgpmsg.IntraASIPMSI, RD: r.rd, Originator: r.addr}
}

// rootOfLSP advertises an LSP of the router's in a route.
func (r remote) rootOfLSP(b *bench, route bgpmsg.MVPNRoute, id uint32) inet.P2MP {
	lsp := inet.NumberedP2MP(r.addr, id)
	r.advertise(b, route, *bgpmsg.P2MPTunnel(lsp))
	return lsp
}

// parentOfLSP is rootOfLSP for an ASBR's segment.
func (r remote) parentOfLSP(b *bench, route bgpmsg.MVPNRoute, id uint32) inet.P2MP {
	lsp := inet.NumberedP2MP(r.via, id)
	pmsi := bgpmsg.P2MPTunnel(lsp)
	pmsi.LeafInfoRequired = true
	r.advertise(b, route, *pmsi)
	return lsp
}

// track answers a route without a label.
func (r remote) track(b *bench, key bgpmsg.NLRI, parent netip.Addr) bgpmsg.NLRI {
	n := bgpmsg.MVPNRoute{Type: bgpmsg.Leaf, Key: key, Originator: r.addr}.NLRI()
	b.receive(bgpmsg.MVPN4, n, r.path(bgpmsg.AddrTarget(parent, 0)))
	return n
}

func (b *bench) lspOf(a *bgpmsg.Attrs) inet.P2MP {
	b.t.Helper()
	lsp, ok := a.PMSI.P2MP()
	if !ok || a.PMSI.Label != 0 {
		b.t.Fatalf("the route names the tunnel %+v", a.PMSI)
	}
	return lsp
}

func (b *bench) joinedLSPs() []inet.P2MP { return slices.Collect(maps.Keys(b.joined)) }

func (b *bench) pass(d time.Duration) {
	b.now = b.now.Add(d)
	b.settle()
}

func TestAPEIsTheRootOfAnInclusiveLSPForEachCustomerFamily(t *testing.T) {
	for _, family := range inet.Families() {
		b := newBench(t, rootPE(mpls, mldpVPN, dual, func(cfg *config.Router) { cfg.Settings.Signal = family }))
		self, own := b.cfg.Loopback(family), b.only(bgpmsg.IntraASIPMSI)
		equal(t, "LSP", b.lspOf(own.Attrs), inet.NumberedP2MP(self, 11))
		equal(t, "leaf information", own.Attrs.PMSI.LeafInfoRequired, false)
		same(t, "IPv4 flows", b.Sending("tv", inet.SG(source, ssm)), forward.ToP2MP(inet.NumberedP2MP(self, 11)))
		same(t, "IPv6 flows", b.Sending("tv", inet.SG(ip("fd00::1"), ip("ff3e::1"))), forward.ToP2MP(inet.NumberedP2MP(self, 12)))
		row := b.rows(asRoot)[0]
		equal(t, "the row's type", row.Type, "mldp")
		equal(t, "the row's LSP", row.P2MP, b.lspOf(own.Attrs))
	}
}

func TestALeafJoinsEveryInclusiveLSPAndAcceptsOnlyItsRoots(t *testing.T) {
	b, flow := newBench(t, leafPE(mpls, mldpVPN)), inet.SG(source, ssm)
	low, high := neighbour("2001:db8:2::10", 1), neighbour("2001:db8:2::20", 2)
	low.offer(b, source)
	high.offer(b, source)
	lowLSP, highLSP := low.rootOfLSP(b, low.member(), 11), inet.P2MP{Root: high.addr, Opaque: "\xfa\x00\x03any"}
	high.advertise(b, high.member(), *bgpmsg.P2MPTunnel(highLSP))
	b.want(flow, true)
	same(t, "joined", b.joinedLSPs(), lowLSP, highLSP)
	equal(t, "table", b.joined[highLSP].Table, 1)
	equal(t, "RD", b.joinedBy[highLSP], high.rd)
	equal(t, "the row's LSP", b.rows(asLeaf)[0].InP2MP, lowLSP)
	same(t, "accepted", b.Accepting("tv", flow), forward.FromP2MP(highLSP))

	b.receive(bgpmsg.VPNv4, bgpmsg.VPNNLRI(high.rd, sourceLAN))
	b.receive(bgpmsg.MVPN4, high.membership())
	same(t, "joined afterwards", b.joinedLSPs(), lowLSP)
	same(t, "accepted afterwards", b.Accepting("tv", flow), forward.FromP2MP(lowLSP))
}

func TestTheVRFsOfAPEShareTheirPlaceOnAnLSP(t *testing.T) {
	b := newBench(t, leafPE(mpls, mldpVPN, func(cfg *config.Router) {
		second := cfg.VPNs[0]
		second.Name, second.ID, second.RD = "radio", 2, inet.ASRD(65002, 4)
		cfg.VPNs = append(cfg.VPNs, second)
	}))
	root := neighbour("2001:db8:2::10", 1)
	lsp := root.rootOfLSP(b, root.member(), 11)
	b.receive(bgpmsg.MVPN6, root.membership(), b.Paths(bgpmsg.MVPN4, root.membership())...) // RFC 6515 section 4.1
	tables := func() []forward.Table { return append(slices.Clone(b.joined[lsp].Others), b.joined[lsp].Table) }
	same(t, "tables", tables(), 1, 2)
	b.receive(bgpmsg.MVPN4, root.membership())
	b.change(func(cfg *config.Router) { cfg.VPNs = cfg.VPNs[1:] })
	same(t, "tables without the first VRF", tables(), 2)
	b.change(func(cfg *config.Router) { cfg.VPNs = nil })
	same(t, "joined without either", b.joinedLSPs())
}

func TestASelectiveLSPKeepsItsNumberAndNoOtherTakesIt(t *testing.T) {
	b, leaf, flow := newBench(t, rootPE(mpls, mldpVPN, selective)), neighbour("2001:db8:2::10", 1), inet.SG(source, ssm)
	join := leaf.join(b, bgpmsg.SourceTreeJoin, flow)
	first := b.lspOf(b.only(bgpmsg.SPMSI).Attrs)
	same(t, "during the delay", b.Sending("tv", flow), forward.ToP2MP(inet.NumberedP2MP(b.cfg.Loopback6, 11)))
	b.pass(time.Second)
	leaf.announce(b)
	same(t, "after it", b.Sending("tv", flow), forward.ToP2MP(first))

	b.receive(bgpmsg.MVPN4, join)
	leaf.join(b, bgpmsg.SourceTreeJoin, flow)
	equal(t, "the next LSP", b.lspOf(b.only(bgpmsg.SPMSI).Attrs), inet.NumberedP2MP(first.Root, 1_000_002))

	b.lspNumbers.latest = math.MaxUint32
	for _, group := range []netip.Addr{ssm.Next(), ssm.Next().Next()} {
		leaf.join(b, bgpmsg.SourceTreeJoin, inet.SG(source, group))
	}
	equal(t, "after the numbers have wrapped", b.lspOf(b.originated(bgpmsg.SPMSI)[2].Attrs), inet.NumberedP2MP(first.Root, 1_000_003))
}

func TestFlowsShareAWildcardLSP(t *testing.T) {
	b := newBench(t, rootPE(mpls, mldpVPN, selective, func(cfg *config.Router) { cfg.VPNs[0].Wildcard = config.WildcardAll }))
	flows := []inet.Flow{inet.SG(source, ssm), inet.SG(source, asm)}
	for _, flow := range flows {
		neighbour("2001:db8:2::10", 1).join(b, bgpmsg.SourceTreeJoin, flow)
	}
	b.pass(time.Second)
	for _, flow := range flows {
		same(t, "tunnels", b.Sending("tv", flow), forward.ToP2MP(b.lspOf(b.only(bgpmsg.SPMSI).Attrs)))
	}
}

func TestALeafIsOnASelectiveLSPOnlyWhileItWantsTheFlow(t *testing.T) {
	b, root, flow := newBench(t, leafPE(mpls, mldpVPN)), neighbour("2001:db8:2::10", 1), inet.SG(source, ssm)
	root.offer(b, source)
	inclusive, bound := root.rootOfLSP(b, root.member(), 11), root.rootOfLSP(b, root.spmsi(flow), 77)
	same(t, "joined before", b.joinedLSPs(), inclusive)
	b.want(flow, true)
	same(t, "joined", b.joinedLSPs(), inclusive, bound)
	same(t, "accepted", b.Accepting("tv", flow), forward.FromP2MP(inclusive), forward.FromP2MP(bound))
	equal(t, "Leaf A-D routes", len(b.originated(bgpmsg.Leaf)), 0)
	b.want(flow, false)
	same(t, "joined afterwards", b.joinedLSPs(), inclusive)
}

func TestARootThatChangesItsSignalMovesToLSPsThatItHasAdvertised(t *testing.T) {
	b, flow := newBench(t, rootPE(mpls, mldpVPN, selective, dual)), inet.SG(source, ssm)
	neighbour("198.18.2.10", 1).join(b, bgpmsg.SourceTreeJoin, flow)
	b.pass(time.Second)
	b.change(func(cfg *config.Router) { cfg.Standby = true })
	var advertised []inet.P2MP
	for _, r := range b.originated(bgpmsg.SPMSI) {
		advertised = append(advertised, b.lspOf(r.Attrs))
	}
	old, next := inet.NumberedP2MP(b.cfg.Loopback4, 1_000_001), inet.NumberedP2MP(b.cfg.Loopback6, 1_000_001)
	same(t, "advertised", advertised, old, next)
	same(t, "in the first stage", b.Sending("tv", flow), forward.ToP2MP(old))
	b.change(func(cfg *config.Router) { cfg.Settings.Signal = inet.IPv6 })
	same(t, "in the second", b.Sending("tv", flow), forward.ToP2MP(next))
}

func TestLSPsThatARouterCannotJoinAreLeftAloneWithAReason(t *testing.T) {
	pe := neighbour("2001:db8:2::10", 1)
	rootedAt := func(root netip.Addr) bgpmsg.PMSITunnel { return *bgpmsg.P2MPTunnel(inet.NumberedP2MP(root, 1)) }
	shared, mp2mp, wrongFEC := rootedAt(pe.addr), rootedAt(pe.addr), rootedAt(pe.addr)
	shared.Label, mp2mp.Type, wrongFEC.Raw = 600, bgpmsg.MLDPMP2MP, "\x07"+wrongFEC.Raw[1:]
	for name, c := range map[string]struct {
		router func(*config.Router)
		pmsi   bgpmsg.PMSITunnel
		code   string
	}{
		"no LDP":                  {udp, rootedAt(pe.addr), "tunnel-not-built"},
		"upstream-assigned label": {mpls, shared, "tunnel-not-built"},
		"MP2MP":                   {mpls, mp2mp, "tunnel-not-built"},
		"another FEC":             {mpls, wrongFEC, "bad-tunnel"},
		"its own root":            {mpls, rootedAt(reflector.Local), "bad-tunnel"},
		"no root":                 {mpls, rootedAt(netip.IPv6Unspecified()), "bad-tunnel"},
	} {
		b := newBench(t, leafPE(c.router))
		equal(t, name, b.refusal(pe.advertise(b, pe.member(), c.pmsi)), c.code)
		same(t, name+", joined", b.joinedLSPs())
	}
}

func TestAPEWithoutLDPIsTheRootOfNoLSP(t *testing.T) {
	b, flow := newBench(t, rootPE(mldpVPN, selective)), inet.SG(source, ssm)
	neighbour("2001:db8:2::10", 1).join(b, bgpmsg.SourceTreeJoin, flow)
	b.pass(time.Second)
	equal(t, "inclusive tunnel", b.only(bgpmsg.IntraASIPMSI).Attrs.PMSI, nil)
	equal(t, "selective tunnels", len(b.originated(bgpmsg.SPMSI)), 0)
	same(t, "tunnels", b.Sending("tv", flow))
	equal(t, "reason", b.rows(asRoot)[0].Reason, noLDP)
}

func TestTheWayToARootWithoutARouteFollowsItsMembershipRoute(t *testing.T) {
	b, root := newBench(t, leafPE(mpls, mldpVPN)), foreigner("2001:db8:1::1", 1)
	b.unreachable.add(root.addr)
	root.rootOfLSP(b, root.member(), 11)
	equal(t, "reason", b.rows(asLeaf)[0].Reason, nil)

	border := newBench(t, asbr(mpls))
	for _, r := range []remote{beyond(west, "2001:db8:1::1"), beyond(east, "2001:db8:1::1")} {
		before := border.rootChanges
		border.receive(bgpmsg.MVPN6, root.membership(), r.path(target))
		nextHop, _ := border.TowardRoot(root.rd, root.addr)
		equal(t, "next hop", nextHop, r.via)
		equal(t, "notices", border.rootChanges, before+1)
	}
	_, ok := border.TowardRoot(inet.ASRD(65001, 2), root.addr)
	equal(t, "a way under another RD", ok, false)
}

func TestAnASBRIsTheNextHopOfSelectiveLSPsThatNoLeafAnswers(t *testing.T) {
	b, root, v4, flow := newBench(t, asbr(mpls)), neighbour("2001:db8:2::10", 1), neighbour("198.18.2.10", 2), inet.SG(source, ssm)
	root.rootOfLSP(b, root.spmsi(flow), 77)
	equal(t, "export", b.export(west, bgpmsg.MVPN4, root.spmsi(flow).NLRI()), bgp.Export{NextHop: west.Local})
	root.parentOfLSP(b, root.spmsi(flow), 77)
	equal(t, "if the root tracks its leaves", b.export(west, bgpmsg.MVPN4, root.spmsi(flow).NLRI()), bgp.Export{})
	v4.rootOfLSP(b, v4.spmsi(flow), 77)
	equal(t, "an IPv4 root on an IPv6 link", codeOf(b.export(west, bgpmsg.MVPN4, v4.spmsi(flow).NLRI()).Reason), "no-next-hop-of-family")
	same(t, "joined", b.joinedLSPs())
	b.change(udp)
	equal(t, "at an ASBR that no LSP can cross", b.export(west, bgpmsg.MVPN4, v4.spmsi(flow).NLRI()), bgp.Export{})
}

func TestTheLeafInformationFlagOfAnInclusiveLSPIsIgnored(t *testing.T) {
	b, root := newBench(t, leafPE(mpls, mldpVPN)), neighbour("2001:db8:2::10", 1)
	lsp := root.parentOfLSP(b, root.member(), 11)
	same(t, "joined", b.joinedLSPs(), lsp)
	equal(t, "answers", len(b.originated(bgpmsg.Leaf)), 0)
	equal(t, "the row's parent", b.rows(asLeaf)[0].Parent, netip.Addr{})
}

func TestALeafStaysOnAnLSPUntilItWantsNoneOfTheFlowsThatShareIt(t *testing.T) {
	b, root := newBench(t, leafPE(mpls, mldpVPN)), neighbour("2001:db8:2::10", 1)
	root.offer(b, source)
	flows, lsp := []inet.Flow{inet.SG(source, ssm), inet.SG(source, ssm.Next())}, inet.NumberedP2MP(root.addr, 77)
	for _, flow := range flows {
		root.rootOfLSP(b, root.spmsi(flow), 77)
		b.want(flow, true)
	}
	for _, flow := range flows {
		same(t, "joined", b.joinedLSPs(), lsp)
		same(t, "accepted", b.Accepting("tv", flow), forward.FromP2MP(lsp))
		b.want(flow, false)
	}
	same(t, "joined afterwards", b.joinedLSPs())
}
