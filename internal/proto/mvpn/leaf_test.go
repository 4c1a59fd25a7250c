package mvpn

import (
	"encoding/hex"
	"maps"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/wire/bgpmsg"
)

func TestFourOctetFieldFollowsWhereTheRootIs(t *testing.T) {
	legacy := func(cfg *config.Router) { cfg.Settings.CMulticast = config.CMulticastRFC6514 }
	sequential := func(cfg *config.Router) { cfg.Settings.RootDistinguisher = config.RootDistinguisherSequential }
	v6, asbr := ip("2001:db8:1::1"), bgpmsg.AddrTarget(ip("2001:db8:2::1"), 0)
	const flow = "200a01000a" + "20e8010101"
	for _, c := range []struct {
		name        string
		cfg         *config.Router
		root        remote
		nlri        string // type, length, RD, the field, source and group: RFC 6514 section 4.6
		communities []bgpmsg.ExtCommunity
	}{
		{"same AS", leafPE(), neighbour("2001:db8:2::9", 9), "0716" + "0000fdea00000009" + "0000fdea" + flow,
			[]bgpmsg.ExtCommunity{bgpmsg.AddrTarget(ip("2001:db8:2::9"), 7), bgpmsg.VRFRouteImport(ip("2001:db8:2::9"), 7)}},
		{"other AS, IPv4", leafPE(), foreigner("198.18.1.1", 1), "0716" + "0000fde900000001" + "c6120101" + flow,
			[]bgpmsg.ExtCommunity{bgpmsg.AddrTarget(ip("198.18.1.1"), 7), asbr}},
		{"other AS, IPv6", leafPE(sequential), foreigner("2001:db8:1::1", 1), "0716" + "0000fde900000001" + "00000001" + flow,
			[]bgpmsg.ExtCommunity{bgpmsg.AddrTarget(v6, 7), bgpmsg.VRFRouteImport(v6, 7), asbr}},
		{"other AS, IPv6, legacy leaf", leafPE(legacy), foreigner("2001:db8:1::1", 1), "0716" + "0000fde900000001" + "0000fde9" + flow,
			[]bgpmsg.ExtCommunity{bgpmsg.AddrTarget(v6, 7), asbr}},
	} {
		t.Run(c.name, func(t *testing.T) {
			b := newBench(t, c.cfg)
			c.root.offer(b, source)
			b.want(inet.SG(source, ssm), true)
			join := b.only(bgpmsg.SourceTreeJoin)
			equal(t, "NLRI", hex.EncodeToString([]byte(join.NLRI())), c.nlri)
			same(t, "communities", join.Attrs.ExtCommunities, c.communities...)
			equal(t, "next hop", join.Attrs.NextHop.Addr, c.cfg.Loopback6)

			b.want(inet.SG(source, ssm), false)
			equal(t, "joins after the leave", len(b.originated(bgpmsg.SourceTreeJoin)), 0)
		})
	}
}

func TestJoinAcrossBorderTakesRDOfTheRootsMembershipRoute(t *testing.T) {
	b, root := newBench(t, leafPE()), foreigner("2001:db8:1::1", 1)
	b.receive(bgpmsg.VPNv4, bgpmsg.VPNNLRI(inet.ASRD(65001, 99), netip.MustParsePrefix("10.1.0.0/24")), root.unicast())
	b.want(inet.SG(source, ssm), true)
	equal(t, "joins without the A-D route", len(b.originated(bgpmsg.SourceTreeJoin)), 0)
	equal(t, "reason", b.Joins()[0].Reason.Code, "no-ipmsi-route")

	root.announce(b)
	equal(t, "RD", b.only(bgpmsg.SourceTreeJoin).RD, root.rd)
}

func TestSegmentedJoinHoldsTheASAndFollowsTheInterASRoute(t *testing.T) {
	b, root := newBench(t, leafPE(segmented)), foreigner("2001:db8:1::1", 1)
	b.receive(bgpmsg.VPNv4, bgpmsg.VPNNLRI(root.rd, netip.MustParsePrefix("10.1.0.0/24")), root.unicast())
	interAS := bgpmsg.MVPNRoute{Type: bgpmsg.InterASIPMSI, RD: inet.ASRD(65001, 50), SourceAS: 65001}
	p := root.path(target)
	p.Attrs.PMSI = &bgpmsg.PMSITunnel{Type: bgpmsg.IngressReplication, LeafInfoRequired: true, Endpoint: root.via}
	b.receive(bgpmsg.MVPN4, interAS.NLRI(), p)
	b.want(inet.SG(source, ssm), true)

	join, leaf := b.only(bgpmsg.SourceTreeJoin), b.only(bgpmsg.Leaf)
	equal(t, "RD", join.RD, interAS.RD)
	equal(t, "field", join.SourceAS, 65001)
	equal(t, "key", leaf.Key, interAS.NLRI())
	same(t, "Leaf A-D communities", leaf.Attrs.Communities, bgpmsg.NoExport)
	same(t, "I-PMSI communities", b.only(bgpmsg.IntraASIPMSI).Attrs.Communities, bgpmsg.NoExport)
	same(t, "accepted", b.Accepting("tv", inet.SG(source, ssm)), forward.FromLabel(leaf.Attrs.PMSI.Label))

	// RFC 7988 section 7.1: another parent, another label.
	moved := Path{From: reflector, Attrs: p.Attrs.Clone()}
	moved.Attrs.NextHop.Addr = ip("2001:db8:2::11")
	b.receive(bgpmsg.MVPN4, interAS.NLRI(), moved)
	if _, kept := b.labelled[leaf.Attrs.PMSI.Label]; kept || b.only(bgpmsg.Leaf).Attrs.PMSI.Label == leaf.Attrs.PMSI.Label {
		t.Error("the old parent's label is still accepted")
	}
}

func TestRootDistinguishersDifferAndLast(t *testing.T) {
	var pool distinguisherPool
	pool.init()
	var first, second, again claims
	a, b := ip("2001:db8::1"), ip("2001:db8::2")
	hashed := pool.assign(&first, a, config.RootDistinguisherHash)
	first.release()

	pool.inUse.add(hashed) // as if another root had the same hash
	clashed := pool.assign(&first, a, config.RootDistinguisherHash)
	equal(t, "after a clash", clashed, hashed+1)
	delete(pool.inUse, hashed)
	equal(t, "while in use", pool.assign(&again, a, config.RootDistinguisherHash), clashed)
	if pool.assign(&second, b, config.RootDistinguisherHash) == clashed {
		t.Error("two roots share a value")
	}
	first.release()
	again.release()
	equal(t, "once free", pool.assign(&first, a, config.RootDistinguisherHash), hashed)
}

func TestUpstreamSelection(t *testing.T) {
	low, high := neighbour("2001:db8:2::10", 1), neighbour("2001:db8:2::20", 2)
	procedure := func(s config.UpstreamSelection) func(*config.Router) {
		return func(cfg *config.Router) { cfg.Settings.UpstreamSelection = s }
	}
	for _, c := range []struct {
		name  string
		edit  func(*config.Router)
		group string
		want  remote
	}{
		{"highest address", procedure(config.UpstreamHighest), "232.1.1.1", high},
		{"installed route", procedure(config.UpstreamClosest), "232.1.1.1", low},
		// The source's octets come to 10^1^0^10 = 1, and the groups' to 233 and 234.
		{"even hash", procedure(config.UpstreamHash), "232.1.1.1", low},
		{"odd hash", procedure(config.UpstreamHash), "232.1.1.2", high},
		{"setting", func(cfg *config.Router) { cfg.Upstream = []netip.Addr{low.addr} }, "232.1.1.1", low},
	} {
		t.Run(c.name, func(t *testing.T) {
			b := newBench(t, leafPE(c.edit))
			low.offer(b, source)
			high.offer(b, source)
			b.want(inet.SG(source, ip(c.group)), true)
			equal(t, "RD", b.only(bgpmsg.SourceTreeJoin).RD, c.want.rd)
		})
	}
}

func TestJoinMovesWhenTheRootsRouteGoes(t *testing.T) {
	b, low, high := newBench(t, leafPE()), neighbour("2001:db8:2::10", 1), neighbour("2001:db8:2::20", 2)
	low.offer(b, source)
	high.offer(b, source)
	b.want(inet.SG(source, ssm), true)
	b.receive(bgpmsg.VPNv4, bgpmsg.VPNNLRI(high.rd, netip.MustParsePrefix("10.1.0.0/24")))
	equal(t, "RD", b.only(bgpmsg.SourceTreeJoin).RD, low.rd)
	b.receive(bgpmsg.VPNv4, bgpmsg.VPNNLRI(low.rd, netip.MustParsePrefix("10.1.0.0/24")))
	equal(t, "reason", b.Joins()[0].Reason.Code, "no-route-to-source")
}

func TestSAFI129RoutesServeUpstreamSelection(t *testing.T) {
	b, low, high := newBench(t, leafPE()), neighbour("2001:db8:2::10", 1), neighbour("2001:db8:2::20", 2)
	high.offer(b, source)
	b.receive(bgpmsg.VPNv4Multicast, bgpmsg.VPNNLRI(low.rd, netip.MustParsePrefix("10.0.0.0/8")), low.unicast())
	equal(t, "root", b.Upstream("tv", source, ssm).Root, low.addr)
	equal(t, "unicast routes", len(b.VRFs()[0].Routes), 2) // its own LAN, and high's
}

func TestRouteWithoutVRFRouteImportIsNotEligible(t *testing.T) {
	b, plain := newBench(t, leafPE()), neighbour("2001:db8:2::10", 1)
	b.receive(bgpmsg.VPNv4, bgpmsg.VPNNLRI(plain.rd, netip.MustParsePrefix("10.1.0.0/24")), plain.path(target))
	equal(t, "reason", b.Upstream("tv", source, ssm).Reason.Code, "no-vrf-route-import")
}

func TestLeafAnswersOnlyItsRootsMostSpecificBinding(t *testing.T) {
	b, other, root := newBench(t, leafPE()), neighbour("2001:db8:2::10", 1), neighbour("2001:db8:2::20", 2)
	other.offer(b, source)
	root.offer(b, source)
	other.bind(b, inet.SG(source, ssm))
	root.bind(b, inet.Flow{Group: ssm}) // RFC 6625 section 3.2.1: not for a source-specific group
	b.want(inet.SG(source, ssm), true)
	equal(t, "answers", len(b.originated(bgpmsg.Leaf)), 0)

	for _, flow := range []inet.Flow{{}, {Source: source}, inet.SG(source, ssm)} {
		key := root.bind(b, flow)
		leaf := b.only(bgpmsg.Leaf)
		equal(t, "key", leaf.Key, key)
		same(t, "targets", leaf.Attrs.ExtCommunities, bgpmsg.AddrTarget(root.addr, 0), inUDP)
		if !slices.Contains(b.Accepting("tv", inet.SG(source, ssm)), forward.FromLabel(leaf.Attrs.PMSI.Label)) {
			t.Errorf("the label of %v is not accepted", flow)
		}
	}
	b.want(inet.SG(source, ssm), false)
	equal(t, "answers after the leave", len(b.originated(bgpmsg.Leaf)), 0)
}

func TestLeafHasALabelForEachRoot(t *testing.T) {
	b, one, two := newBench(t, leafPE()), neighbour("2001:db8:2::10", 1), foreigner("2001:db8:1::20", 2)
	elsewhere := ip("10.2.0.10")
	one.offer(b, source)
	two.offer(b, elsewhere)
	two.via = two.addr // ASBRs leave the next hop of S-PMSI A-D routes alone
	one.bind(b, inet.SG(source, ssm))
	two.bind(b, inet.SG(elsewhere, ssm))
	b.want(inet.SG(source, ssm), true)
	b.want(inet.SG(elsewhere, ssm), true)

	leaves := b.originated(bgpmsg.Leaf) // in order of RD: two's, then one's
	if len(leaves) != 2 || slices.Contains(b.Accepting("tv", inet.SG(source, ssm)), forward.FromLabel(leaves[0].Attrs.PMSI.Label)) {
		t.Fatalf("a flow is accepted from the wrong root: %v", leaves)
	}
	same(t, "toward another AS", leaves[0].Attrs.Communities)
	same(t, "within the AS", leaves[1].Attrs.Communities, bgpmsg.NoExport)
}

func TestSharedTreeJoinGoesTowardTheRP(t *testing.T) {
	b, root := newBench(t, leafPE()), neighbour("2001:db8:2::10", 1)
	root.offer(b, rp)
	b.want(inet.Flow{Group: asm}, true)
	equal(t, "source field", b.only(bgpmsg.SharedTreeJoin).Source, rp)
}

func TestOrderOfArrivalDoesNotMatter(t *testing.T) {
	one, two := foreigner("2001:db8:1::1", 1), foreigner("2001:db8:1::2", 2)
	inputs := []func(*bench){
		func(b *bench) { one.offer(b, source) },
		func(b *bench) { two.offer(b, source) },
		func(b *bench) { one.offer(b, rp) },
		func(b *bench) { b.want(inet.SG(source, ssm), true) },
		func(b *bench) { b.want(inet.Flow{Group: asm}, true) },
		func(b *bench) { b.change(func(cfg *config.Router) { cfg.Upstream = []netip.Addr{one.addr} }) },
	}
	var first map[destination]Path
	random := rand.New(rand.NewPCG(1, 2))
	for range 50 {
		b := newBench(t, leafPE())
		for _, i := range random.Perm(len(inputs)) {
			inputs[i](b)
		}
		b.only(bgpmsg.SourceTreeJoin)
		if first == nil {
			first = b.own
		} else if !reflect.DeepEqual(b.own, first) {
			t.Fatalf("got %v, and in another order %v", b.own, first)
		}
	}
}

func TestRemovedVRFLeavesNothingBehind(t *testing.T) {
	b, root := newBench(t, leafPE()), neighbour("2001:db8:2::10", 1)
	root.offer(b, source)
	root.bind(b, inet.SG(source, ssm))
	b.want(inet.SG(source, ssm), true)
	b.change(func(cfg *config.Router) { cfg.VPNs, cfg.Interfaces = nil, nil })
	equal(t, "routes", len(b.own), 0)
	equal(t, "labels", len(b.labelled), 0)
}

func TestLeafOfASharedTreeListensToAnActiveSourcesPEWithoutAJoin(t *testing.T) {
	b, hub, root := newBench(t, leafPE()), neighbour("2001:db8:2::10", 1), neighbour("2001:db8:2::20", 2)
	hub.offer(b, rp)
	key, active := root.bind(b, inet.SG(source, asm)), bgpmsg.MVPNRoute{Type: bgpmsg.SourceActive, RD: root.rd, Source: source, Group: asm}.NLRI()
	b.receive(bgpmsg.MVPN4, active, root.path(target))
	equal(t, "answers without a shared tree", len(b.originated(bgpmsg.Leaf)), 0)

	b.want(inet.Flow{Group: asm}, true)
	leaf := b.only(bgpmsg.Leaf)
	equal(t, "key", leaf.Key, key)
	equal(t, "accepted", slices.Contains(b.Accepting("tv", inet.SG(source, asm)), forward.FromLabel(leaf.Attrs.PMSI.Label)), true)
	b.receive(bgpmsg.MVPN4, active)
	equal(t, "answers once the source is no longer active", len(b.originated(bgpmsg.Leaf)), 0)
}

func TestRootsThatShareAnRDGetAJoinEach(t *testing.T) {
	b, one, two, elsewhere := newBench(t, leafPE()), foreigner("2001:db8:1::1", 1), foreigner("2001:db8:1::2", 1), ip("10.2.0.10")
	one.offer(b, source)
	two.offer(b, elsewhere)
	b.want(inet.SG(source, ssm), true)
	b.want(inet.SG(source, ip("232.1.1.2")), true)
	b.want(inet.SG(elsewhere, ssm), true)
	fields := map[netip.Addr][]uint32{}
	for _, join := range b.originated(bgpmsg.SourceTreeJoin) {
		fields[join.Source] = append(fields[join.Source], join.SourceAS)
	}
	if a, z := fields[source], fields[elsewhere]; len(a) != 2 || len(z) != 1 || a[0] != a[1] || a[0] == z[0] {
		t.Errorf("the fields are %v, want one value for each root", fields)
	}
}

func TestSharedTreeJoinFollowsTheRPsRouteAndEndsWithTheTree(t *testing.T) {
	b, low, high := newBench(t, leafPE()), neighbour("2001:db8:2::10", 1), neighbour("2001:db8:2::20", 2)
	low.offer(b, rp)
	b.want(inet.Flow{Group: asm}, true)
	equal(t, "RD", b.only(bgpmsg.SharedTreeJoin).RD, low.rd)
	high.offer(b, rp)
	equal(t, "RD once another root is selected", b.only(bgpmsg.SharedTreeJoin).RD, high.rd)
	b.want(inet.Flow{Group: asm}, false)
	equal(t, "joins after the leave", len(b.originated(bgpmsg.SharedTreeJoin)), 0)
}

func TestPEsAdvertiseTheirOwnTreesAndJoinEachOthers(t *testing.T) {
	ours, theirs, pe := ip("ff3e::1"), ip("ff3e::2"), neighbour("2001:db8:2::10", 1)
	own, shared := treeUse{inet.Tree{Source: pe.addr, Group: theirs}, 1}, treeUse{inet.Tree{Group: theirs}, 1}
	for tunnel, joined := range map[config.Tunnel][]treeUse{
		config.TunnelPIMSSM: {own},
		config.TunnelPIMSM:  {own, shared},
	} {
		b := newBench(t, leafPE(func(cfg *config.Router) { cfg.VPNs[0].Tunnel, cfg.VPNs[0].Group6 = tunnel, ours }))
		self := b.cfg.Loopback6
		equal(t, "advertised", *b.only(bgpmsg.IntraASIPMSI).Attrs.PMSI, bgpmsg.PMSITunnel{Type: config.Traits(tunnel).PMSIType, Sender: self, Group: ours})
		same(t, "sent on", b.Sending("tv", inet.Flow{Group: ssm}), forward.ToTree(inet.Tree{Source: self, Group: ours}))

		pe.offer(b, source)
		n := pe.advertise(b, bgpmsg.MVPNRoute{Type: bgpmsg.IntraASIPMSI, RD: pe.rd, Originator: pe.addr},
			bgpmsg.PMSITunnel{Type: config.Traits(tunnel).PMSIType, Sender: pe.addr, Group: theirs})
		same(t, "joined", slices.Collect(maps.Keys(b.trees.held)), joined...)
		b.want(inet.SG(source, ssm), true)
		same(t, "accepted", b.Accepting("tv", inet.SG(source, ssm)), forward.FromTree(inet.Tree{Source: pe.addr, Group: theirs}))
		b.receive(bgpmsg.MVPN4, n)
		equal(t, "trees after the withdrawal", len(b.trees.held), 0)
	}
}

// PIM asks for one upstream for a source, whatever the group.
func TestUnderPIMControlTheRootShownIsTheOneThatPIMJoins(t *testing.T) {
	b := newBench(t, leafPE(func(cfg *config.Router) {
		cfg.Settings.UpstreamSelection, cfg.VPNs[0].Control = config.UpstreamHash, config.ControlPIM
	}))
	neighbour("2001:db8:2::10", 1).offer(b, source)
	neighbour("2001:db8:2::20", 2).offer(b, source)
	b.want(inet.SG(source, ssm), true)
	b.want(inet.SG(source, ip("232.1.1.2")), true)
	joins, root := b.Joins(), b.Upstream("tv", source, netip.Addr{}).Root
	same(t, "roots", []netip.Addr{joins[0].Root, joins[1].Root}, root, root)
}
