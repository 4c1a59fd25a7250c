package mvpn

import (
	"net/netip"
	"testing"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/proto/bgp"
	"mvpnlab/internal/proto/bgp/routefmt"
	"mvpnlab/internal/wire/bgpmsg"
)

var (
	west = &config.Peer{Name: "west", AS: 65001, Local: ip("2001:db8:a::2"), Remote: ip("2001:db8:a::1"), Interface: "w", CarriesVPN: true}
	east = &config.Peer{Name: "east", AS: 65003, Local: ip("2001:db8:b::1"), Remote: ip("2001:db8:b::2"), Interface: "e", CarriesVPN: true}
)

// asbr is in AS 65002, between west and east.
func asbr(edits ...func(*config.Router)) *config.Router {
	cfg := &config.Router{
		Name: "asbr", Role: config.RoleASBR, AS: 65002, RouterID: ip("198.18.2.3"), Loopback6: reflector.Local,
		Settings: config.DefaultSettings(), Peers: []config.Peer{*reflector, *west, *east},
	}
	for _, p := range []*config.Peer{west, east} {
		cfg.Interfaces = append(cfg.Interfaces, config.Interface{
			Name: p.Interface, Kind: config.KindBorder, Addrs: []netip.Prefix{netip.PrefixFrom(p.Local, 64)}, PeerAddrs: []netip.Addr{p.Remote},
		})
	}
	for _, edit := range edits {
		edit(cfg)
	}
	return cfg
}

func stitching(cfg *config.Router) {
	rd := inet.ASRD(65002, 50)
	cfg.VPNs = []config.VPN{{Name: "tv", ID: 1, RD: rd, InterASRD: rd, Target: target, Tunnel: config.TunnelIngressReplication, Segmented: true}}
}

func beyond(peer *config.Peer, addr string) remote {
	return remote{addr: ip(addr), as: peer.AS, rd: inet.ASRD(peer.AS, 1), via: peer.Remote, from: peer}
}

func (b *bench) export(to *config.Peer, f bgpmsg.Family, n bgpmsg.NLRI) bgp.Export {
	return b.Export(to, f, n, b.Paths(f, n)[0])
}

func TestASBRMatchesJoins(t *testing.T) {
	legacy := func(cfg *config.Router) { cfg.Settings.CMulticast = config.CMulticastRFC6514 }
	v6, v4, ours := beyond(west, "2001:db8:1::1"), beyond(west, "198.18.1.1"), bgpmsg.AddrTarget(reflector.Local, 0)
	for _, c := range []struct {
		name        string
		cfg         *config.Router
		from        *config.Peer
		field       uint32
		communities []bgpmsg.ExtCommunity
		refused     string
	}{
		{"by VRF Route Import", asbr(), reflector, 42, []bgpmsg.ExtCommunity{bgpmsg.VRFRouteImport(v6.addr, 7), ours}, ""},
		{"by IPv6 target", asbr(), reflector, 65001, []bgpmsg.ExtCommunity{ours, bgpmsg.AddrTarget(v6.addr, 7)}, ""},
		{"from another AS, with no ASBR Import RT", asbr(), east, 42, []bgpmsg.ExtCommunity{bgpmsg.VRFRouteImport(v6.addr, 7)}, ""},
		{"by the field", asbr(), reflector, 0xc6120101, []bgpmsg.ExtCommunity{bgpmsg.AddrTarget(v4.addr, 7), ours}, ""},
		{"by the field, legacy", asbr(legacy), reflector, 0xc6120101, []bgpmsg.ExtCommunity{bgpmsg.AddrTarget(v4.addr, 7), ours}, ""},
		{"IPv6 root, legacy", asbr(legacy), reflector, 42, []bgpmsg.ExtCommunity{bgpmsg.VRFRouteImport(v6.addr, 7), ours}, "legacy-asbr"},
		{"unknown root", asbr(), reflector, 42, []bgpmsg.ExtCommunity{bgpmsg.VRFRouteImport(ip("2001:db8:1::9"), 7), ours}, "no-matching-ipmsi"},
		{"for another ASBR", asbr(), reflector, 42, []bgpmsg.ExtCommunity{bgpmsg.VRFRouteImport(v6.addr, 7), bgpmsg.AddrTarget(ip("2001:db8:2::9"), 0)}, "not-addressed"},
	} {
		t.Run(c.name, func(t *testing.T) {
			b := newBench(t, c.cfg)
			v6.announce(b)
			v4.announce(b)
			n := bgpmsg.MVPNRoute{Type: bgpmsg.SourceTreeJoin, RD: v6.rd, SourceAS: c.field, Source: source, Group: ssm}.NLRI()
			b.receive(bgpmsg.MVPN4, n, Path{From: c.from, Attrs: &bgpmsg.Attrs{ExtCommunities: c.communities}})

			out := b.export(west, bgpmsg.MVPN4, n)
			if c.refused != "" {
				equal(t, "reason", out.Reason.Code, c.refused)
				return
			}
			equal(t, "action", out.Action, bgp.Send)
			equal(t, "next hop", out.NextHop, west.Local)
			equal(t, "our ASBR Import RT", out.Attrs.HasExtCommunity(ours), false)
			equal(t, "the neighbour's", out.Attrs.HasExtCommunity(bgpmsg.AddrTarget(west.Remote, 0)), true)
			equal(t, "communities", len(out.Attrs.ExtCommunities), 2)
			for _, other := range []*config.Peer{east, reflector} {
				equal(t, "toward "+other.Name, b.export(other, bgpmsg.MVPN4, n).Reason, notUpstream)
			}
		})
	}
}

func TestUnmatchedJoinIsMatchedAgain(t *testing.T) {
	b, root := newBench(t, asbr()), neighbour("2001:db8:2::10", 1)
	n := bgpmsg.MVPNRoute{Type: bgpmsg.SourceTreeJoin, RD: root.rd, SourceAS: 42, Source: source, Group: ssm}.NLRI()
	b.receive(bgpmsg.MVPN4, n, beyond(east, "2001:db8:3::1").path(bgpmsg.AddrTarget(root.addr, 7), bgpmsg.AddrTarget(east.Local, 0)))
	equal(t, "before", b.export(reflector, bgpmsg.MVPN4, n).Action, bgp.Skip)
	root.announce(b)
	equal(t, "exported again", b.reexported.has(destination{bgpmsg.MVPN4, n}), true)
	equal(t, "after", b.export(reflector, bgpmsg.MVPN4, n).Action, bgp.Send)
}

func TestNonSegmentedASBRChangesOnlyTheMembershipRoutesNextHop(t *testing.T) {
	b, root := newBench(t, asbr()), neighbour("2001:db8:2::10", 1)
	root.announce(b)
	equal(t, "I-PMSI", b.export(west, bgpmsg.MVPN4, root.membership()), bgp.Export{NextHop: west.Local})
	key := root.bind(b, inet.SG(source, ssm))
	equal(t, "S-PMSI", b.export(west, bgpmsg.MVPN4, key), bgp.Export{})
	equal(t, "Leaf", b.export(reflector, bgpmsg.MVPN4, beyond(west, "2001:db8:1::1").answer(b, key, root.addr, 777)), bgp.Export{})

	v4 := neighbour("198.18.2.10", 2)
	v4.announce(b)
	equal(t, "an IPv4 tunnel on an IPv6 link", b.export(west, bgpmsg.MVPN4, v4.membership()).Reason.Code, "no-next-hop-of-family")
}

func TestOptionBLabelStaysWhenThePathChanges(t *testing.T) {
	b, root := newBench(t, asbr()), beyond(west, "2001:db8:1::1")
	n := bgpmsg.VPNNLRI(root.rd, netip.MustParsePrefix("10.1.0.0/24"))
	b.receive(bgpmsg.VPNv4, n, root.unicast())
	out := b.export(reflector, bgpmsg.VPNv4, n)
	equal(t, "next hop", out.NextHop, b.cfg.Loopback6)
	same(t, "swap", b.labelled[out.Label].Out, forward.ToEndpoint(west.Remote, 500))

	b.receive(bgpmsg.VPNv4, n, beyond(east, "2001:db8:1::1").unicast())
	equal(t, "label", b.export(reflector, bgpmsg.VPNv4, n).Label, out.Label)
	same(t, "swap", b.labelled[out.Label].Out, forward.ToEndpoint(east.Remote, 500))
	b.receive(bgpmsg.VPNv4, n)
	equal(t, "labels left", len(b.labelled), 0)
}

func TestASBRAggregatesItsPEsIntoOneInterASRoute(t *testing.T) {
	b, pe, otherASBR := newBench(t, asbr(stitching)), neighbour("2001:db8:2::10", 1), neighbour("2001:db8:2::11", 50)
	otherASBR.announce(b)
	equal(t, "routes without a PE", len(b.own), 0)

	pe.announce(b)
	own := b.only(bgpmsg.InterASIPMSI)
	equal(t, "route", own.MVPNRoute, bgpmsg.MVPNRoute{Type: bgpmsg.InterASIPMSI, RD: inet.ASRD(65002, 50), SourceAS: 65002})
	equal(t, "into its own AS", b.export(reflector, bgpmsg.MVPN4, own.NLRI()).Action, bgp.Withhold)
	equal(t, "tunnel", *b.export(east, bgpmsg.MVPN4, own.NLRI()).Attrs.PMSI,
		bgpmsg.PMSITunnel{Type: bgpmsg.IngressReplication, LeafInfoRequired: true, Endpoint: east.Local})

	child := beyond(east, east.Remote.String())
	child.answer(b, own.NLRI(), east.Local, 777)
	same(t, "stitched to", b.labelled[b.only(bgpmsg.IntraASIPMSI).Attrs.PMSI.Label].Out, forward.ToEndpoint(east.Remote, 777))

	join := bgpmsg.MVPNRoute{Type: bgpmsg.SourceTreeJoin, RD: own.RD, SourceAS: 65002, Source: source, Group: ssm}.NLRI()
	b.receive(bgpmsg.MVPN4, join, child.path(bgpmsg.AddrTarget(pe.addr, 7), bgpmsg.AddrTarget(east.Local, 0)))
	same(t, "the join's targets", b.export(reflector, bgpmsg.MVPN4, join).Attrs.ExtCommunities, bgpmsg.AddrTarget(pe.addr, 7))
}

func TestASBRStitchesASelectiveTunnelOnlyForChildren(t *testing.T) {
	b := newBench(t, asbr(stitching))
	key := beyond(west, "2001:db8:1::1").bind(b, inet.SG(source, ssm))
	equal(t, "next hop", b.export(reflector, bgpmsg.MVPN4, key).NextHop, b.cfg.Loopback6)
	equal(t, "answers without a child", len(b.originated(bgpmsg.Leaf)), 0)

	pe := neighbour("2001:db8:2::10", 1)
	child := pe.answer(b, key, b.cfg.Loopback6, 777)
	leaf := b.only(bgpmsg.Leaf)
	same(t, "targets", leaf.Attrs.ExtCommunities, bgpmsg.AddrTarget(west.Remote, 0), inUDP)
	same(t, "communities", leaf.Attrs.Communities, bgpmsg.NoAdvertise)
	same(t, "stitched to", b.labelled[leaf.Attrs.PMSI.Label].Out, forward.ToEndpoint(pe.addr, 777))
	equal(t, "toward the parent", b.export(west, bgpmsg.MVPN4, leaf.NLRI()).Action, bgp.Send)
	equal(t, "toward another AS", b.export(east, bgpmsg.MVPN4, leaf.NLRI()).Action, bgp.Withhold)
	equal(t, "the child's route", b.export(west, bgpmsg.MVPN4, child).Action, bgp.Withhold)
}

func TestSplitPutsEachRouteTypeOnItsSession(t *testing.T) {
	over4 := &config.Peer{Name: "rr", AS: 65002, Local: ip("198.18.2.3"), Remote: ip("198.18.2.2")}
	v4, v6 := ip("198.18.2.3"), ip("2001:db8:2::3")
	key := bgpmsg.MVPNRoute{Type: bgpmsg.SPMSI, Source: source, Group: ssm, Originator: v4}
	flow := func(t bgpmsg.RouteType) bgpmsg.MVPNRoute {
		return bgpmsg.MVPNRoute{Type: t, Source: source, Group: asm}
	}
	for _, c := range []struct {
		route    bgpmsg.MVPNRoute
		root     netip.Addr
		on4, on6 bool
	}{
		{bgpmsg.MVPNRoute{Type: bgpmsg.IntraASIPMSI, Originator: v4}, netip.Addr{}, true, false},
		{bgpmsg.MVPNRoute{Type: bgpmsg.IntraASIPMSI, Originator: v6}, netip.Addr{}, false, true},
		{bgpmsg.MVPNRoute{Type: bgpmsg.InterASIPMSI}, netip.Addr{}, true, true},
		{key, netip.Addr{}, true, false},
		{bgpmsg.MVPNRoute{Type: bgpmsg.Leaf, Key: key.NLRI(), Originator: v6}, netip.Addr{}, false, true},
		{flow(bgpmsg.SourceActive), netip.Addr{}, true, true},
		{flow(bgpmsg.SharedTreeJoin), v4, true, false},
		{flow(bgpmsg.SourceTreeJoin), v6, false, true},
	} {
		p := Path{Attrs: &bgpmsg.Attrs{}}
		if c.root.IsValid() {
			p.Attrs.ExtCommunities = []bgpmsg.ExtCommunity{bgpmsg.VRFRouteImport(c.root, 1)}
		}
		goes := func(b *bench, to *config.Peer) bool {
			return b.Export(to, bgpmsg.MVPN4, c.route.NLRI(), p).Action == bgp.Send
		}
		pe := newBench(t, leafPE(dual))
		equal(t, routefmt.NLRI(bgpmsg.MVPN4, c.route.NLRI())+" on IPv4", goes(pe, over4), c.on4)
		equal(t, routefmt.NLRI(bgpmsg.MVPN4, c.route.NLRI())+" on IPv6", goes(pe, reflector), c.on6)
		pe.change(func(cfg *config.Router) { cfg.Settings.ParallelSessions = config.ParallelFlood })
		equal(t, routefmt.NLRI(bgpmsg.MVPN4, c.route.NLRI())+" flooded", goes(pe, over4) && goes(pe, reflector), true)

		p.From = over4
		rr := newBench(t, asbr(dual, func(cfg *config.Router) { cfg.Role = config.RoleRR }))
		equal(t, routefmt.NLRI(bgpmsg.MVPN4, c.route.NLRI())+" from like to like", goes(rr, over4) && !goes(rr, reflector), true)
	}
}

func TestASBRPassesAnInterASTunnelOnInEitherDirection(t *testing.T) {
	inside := neighbour("2001:db8:2::10", 1)
	for name, c := range map[string]struct {
		parent, child remote
		scope         bgpmsg.Community
	}{
		"into the AS":   {beyond(west, "2001:db8:1::1"), inside, bgpmsg.NoAdvertise},
		"out of the AS": {inside, beyond(east, east.Remote.String()), bgpmsg.NoExport},
	} {
		t.Run(name, func(t *testing.T) {
			b, above, below := newBench(t, asbr(stitching)), c.parent.from.Local, c.child.from.Local
			key := c.parent.advertise(b, bgpmsg.MVPNRoute{Type: bgpmsg.InterASIPMSI, RD: inet.ASRD(65001, 50), SourceAS: 65001},
				bgpmsg.PMSITunnel{Type: bgpmsg.IngressReplication, LeafInfoRequired: true, Endpoint: c.parent.via})
			out := b.export(c.child.from, bgpmsg.MVPN4, key)
			equal(t, "next hop", out.NextHop, below)
			equal(t, "tunnel", *out.Attrs.PMSI, bgpmsg.PMSITunnel{Type: bgpmsg.IngressReplication, LeafInfoRequired: true, Endpoint: below})

			leaf := b.only(bgpmsg.Leaf)
			equal(t, "answer", leaf.MVPNRoute, bgpmsg.MVPNRoute{Type: bgpmsg.Leaf, Key: key, Originator: above})
			same(t, "its addresses", []netip.Addr{leaf.Attrs.NextHop.Addr, leaf.Attrs.PMSI.Endpoint}, above, above)
			same(t, "its targets", leaf.Attrs.ExtCommunities, bgpmsg.AddrTarget(c.parent.via, 0), inUDP)
			same(t, "its communities", leaf.Attrs.Communities, c.scope)

			n := c.child.answer(b, key, ip("2001:db8:2::99"), 777)
			same(t, "stitched to another parent's child", b.labelled[leaf.Attrs.PMSI.Label].Out)
			c.child.answer(b, key, below, 777)
			same(t, "stitched to", b.labelled[leaf.Attrs.PMSI.Label].Out, forward.ToEndpoint(c.child.addr, 777))
			b.receive(bgpmsg.MVPN4, n)
			same(t, "stitched to, once the child has left", b.labelled[leaf.Attrs.PMSI.Label].Out)
		})
	}
}

func TestReflectorChangesNoRouteAndAsksForAllAsASBRsDo(t *testing.T) {
	b, far := newBench(t, asbr(func(cfg *config.Router) { cfg.Role = config.RoleRR })), foreigner("2001:db8:1::1", 1)
	for _, r := range []bgpmsg.MVPNRoute{
		{Type: bgpmsg.InterASIPMSI, RD: far.rd, SourceAS: 65001},
		{Type: bgpmsg.SourceTreeJoin, RD: far.rd, SourceAS: 65001, Source: source, Group: ssm},
	} {
		equal(t, routefmt.NLRI(bgpmsg.MVPN4, r.NLRI()), b.Export(reflector, bgpmsg.MVPN4, r.NLRI(), far.path(target)), bgp.Export{})
	}
	for _, router := range []*bench{b, newBench(t, asbr(stitching))} {
		_, all := router.Memberships()
		equal(t, string(router.cfg.Role)+" asks for the default", all, true)
	}
}
