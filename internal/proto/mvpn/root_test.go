package mvpn

import (
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/wire/bgpmsg"
)

func (b *bench) demanded() []demand { return slices.Collect(maps.Keys(b.demands)) }

func TestVPNRouteNamesItsRootAndAS(t *testing.T) {
	b := newBench(t, rootPE())
	p := b.own[destination{bgpmsg.VPNv4, bgpmsg.VPNNLRI(inet.ASRD(65002, 3), netip.MustParsePrefix("10.1.0.0/24"))}]
	same(t, "communities", p.Attrs.ExtCommunities, target, bgpmsg.SourceAS(65002), bgpmsg.VRFRouteImport(b.cfg.Loopback6, 1), inUDP)
	equal(t, "label's table", b.labelled[p.Label].Table, 1)
}

func TestMembershipRouteForEachAFIHasTunnelOfTheNextHopsFamily(t *testing.T) {
	b := newBench(t, rootPE())
	self := b.cfg.Loopback6
	n := bgpmsg.MVPNRoute{Type: bgpmsg.IntraASIPMSI, RD: inet.ASRD(65002, 3), Originator: self}.NLRI()
	v4, v6 := b.own[destination{bgpmsg.MVPN4, n}].Attrs, b.own[destination{bgpmsg.MVPN6, n}].Attrs
	for _, a := range []*bgpmsg.Attrs{v4, v6} {
		equal(t, "next hop", a.NextHop.Addr, self)
		equal(t, "endpoint", a.PMSI.Endpoint, self)
		equal(t, "leaf information", a.PMSI.LeafInfoRequired, false)
		equal(t, "label's table", b.labelled[a.PMSI.Label].Table, 1)
		same(t, "communities", a.Communities)
	}
	if v4.PMSI.Label == v6.PMSI.Label {
		t.Error("two routes carry one label")
	}
}

func TestRootSendsOneCopyToEachReachableMember(t *testing.T) {
	b := newBench(t, rootPE(dual))
	neighbour("198.18.2.10", 1).announce(b)
	neighbour("2001:db8:2::10", 1).announce(b)
	b.unreachable.add(ip("2001:db8:2::10"))
	b.unreachable.add(ip("2001:db8:2::20"))
	neighbour("2001:db8:2::20", 2).announce(b)

	same(t, "tunnels", b.Sending("tv", inet.SG(source, ssm)), forward.ToEndpoint(ip("198.18.2.10"), 600))
	if !slices.ContainsFunc(b.Tunnels(), func(row state.Tunnel) bool { return row.Reason != nil && row.Endpoint == ip("2001:db8:2::20") }) {
		t.Error("the unreachable member has no reason")
	}
}

func TestRootTakesOnlyJoinsForItsOwnSources(t *testing.T) {
	b, leaf := newBench(t, rootPE()), neighbour("2001:db8:2::10", 1)
	stray := leaf.join(b, bgpmsg.SourceTreeJoin, inet.SG(ip("10.7.0.1"), ssm))
	same(t, "demands", b.demanded())
	var row state.Route
	b.Judge(bgpmsg.MVPN4, stray, b.Paths(bgpmsg.MVPN4, stray)[0], &row)
	equal(t, "reason", row.Reason.Code, "source-not-here")

	n := leaf.join(b, bgpmsg.SourceTreeJoin, inet.SG(source, ssm))
	same(t, "demands", b.demanded(), demand{Joined, source})
	b.receive(bgpmsg.MVPN4, n, leaf.path(bgpmsg.AddrTarget(ip("2001:db8:2::99"), 1)))
	same(t, "demands once the join names another root", b.demanded())
}

func TestSourceActiveFollowsJoinsOfAnySourceGroupsOnly(t *testing.T) {
	b, leaf := newBench(t, rootPE()), neighbour("2001:db8:2::10", 1)
	leaf.join(b, bgpmsg.SourceTreeJoin, inet.SG(source, ssm))
	n := leaf.join(b, bgpmsg.SourceTreeJoin, inet.SG(source, asm))
	active := b.only(bgpmsg.SourceActive)
	equal(t, "group", active.Group, asm)
	equal(t, "next hop", active.Attrs.NextHop.Addr, b.cfg.Loopback6)
	b.receive(bgpmsg.MVPN4, n)
	equal(t, "after the withdrawal", len(b.originated(bgpmsg.SourceActive)), 0)
}

func TestSourceActivePrunesTheSharedTreeUnlessThePEJoinsTheSource(t *testing.T) {
	b, other, far := newBench(t, rootPE()), neighbour("2001:db8:2::10", 1), ip("10.5.0.10")
	other.offer(b, far)
	other.join(b, bgpmsg.SharedTreeJoin, inet.SG(rp, asm))
	for _, group := range []netip.Addr{asm, ssm} {
		b.receive(bgpmsg.MVPN4, bgpmsg.MVPNRoute{Type: bgpmsg.SourceActive, RD: other.rd, Source: far, Group: group}.NLRI(), other.path(target))
	}
	same(t, "demands", b.demanded(), demand{Demand: Joined}, demand{Active, far}, demand{Pruned, far})
	equal(t, "state for the source-specific group", b.vrfs[0].in(inet.IPv4).groups[ssm], nil)
	b.want(inet.SG(far, asm), true)
	same(t, "demands", b.demanded(), demand{Demand: Joined}, demand{Active, far})
}

func TestASourceWhoseRouteFlapsIsWithheldFromTheSharedTreeWithoutAPrune(t *testing.T) {
	for away, flapped := range map[time.Duration]bool{flapWindow / 2: true, flapWindow: false} {
		b, other, flow := newBench(t, rootPE()), neighbour("2001:db8:2::10", 1), inet.SG(ip("10.5.0.10"), asm)
		other.announce(b)
		other.join(b, bgpmsg.SharedTreeJoin, inet.SG(rp, asm))
		b.receive(bgpmsg.MVPN4, other.active(flow), other.path(target))
		b.receive(bgpmsg.MVPN4, other.active(flow))
		b.now = b.now.Add(away)
		b.receive(bgpmsg.MVPN4, other.active(flow), other.path(target))
		b.now = b.now.Add(time.Minute)
		other.offer(b, flow.Source) // the group is computed again
		equal(t, "pruned", slices.Contains(b.demanded(), demand{Pruned, flow.Source}), !flapped)
		equal(t, "has no tunnel", len(b.Sending("tv", flow)) == 0, flapped)

		b.receive(bgpmsg.MVPN4, other.active(flow))
		equal(t, "copies once the source is no longer active", len(b.Sending("tv", flow)), 1)
	}
}

func TestFlowMovesToItsSelectiveTunnelAfterTheDelay(t *testing.T) {
	b, viewer, idle := newBench(t, rootPE(selective)), neighbour("2001:db8:2::10", 1), neighbour("2001:db8:2::20", 2)
	viewer.announce(b)
	idle.announce(b)
	n := viewer.join(b, bgpmsg.SourceTreeJoin, inet.SG(source, ssm))
	bound := b.only(bgpmsg.SPMSI)
	equal(t, "tunnel", *bound.Attrs.PMSI, bgpmsg.PMSITunnel{Type: bgpmsg.IngressReplication, LeafInfoRequired: true, Endpoint: b.cfg.Loopback6})
	viewer.answer(b, bound.NLRI(), b.cfg.Loopback6, 777)
	idle.answer(b, bound.NLRI(), ip("2001:db8:2::99"), 888) // to another parent
	equal(t, "copies before the switch", len(b.Sending("tv", inet.SG(source, ssm))), 2)

	b.now = b.NextDeadline()
	b.settle()
	same(t, "tunnels", b.Sending("tv", inet.SG(source, ssm)), forward.ToEndpoint(viewer.addr, 777))
	equal(t, "timer runs", !b.NextDeadline().IsZero(), false)

	b.receive(bgpmsg.MVPN4, n)
	equal(t, "bindings after the leave", len(b.originated(bgpmsg.SPMSI)), 0)
}

func TestWildcardsBindTheFlowsThatTheyMay(t *testing.T) {
	for wildcard, want := range map[config.Wildcard][]inet.Flow{
		config.WildcardNone:   {inet.SG(source, ssm), inet.SG(source, asm)},
		config.WildcardSource: {{Source: source}, inet.SG(source, asm)},
		config.WildcardGroup:  {inet.SG(source, ssm), {Group: asm}},
		config.WildcardAll:    {{}},
	} {
		b := newBench(t, rootPE(selective, func(cfg *config.Router) { cfg.VPNs[0].Wildcard = wildcard }))
		for _, group := range []netip.Addr{ssm, asm} {
			neighbour("2001:db8:2::10", 1).join(b, bgpmsg.SourceTreeJoin, inet.SG(source, group))
		}
		var got []inet.Flow
		for _, r := range b.originated(bgpmsg.SPMSI) {
			got = append(got, inet.SG(r.Source, r.Group))
		}
		same(t, string(wildcard), got, want...)
	}
}

func TestRootKeepsForwardingWhileItChangesItsSignal(t *testing.T) {
	b, leaf := newBench(t, rootPE(dual)), neighbour("2001:db8:2::10", 1)
	old := leaf.join(b, bgpmsg.SourceTreeJoin, inet.SG(source, ssm))
	b.change(func(cfg *config.Router) { cfg.Standby, cfg.Settings.Signal = true, inet.IPv6 })
	equal(t, "membership routes", len(b.originated(bgpmsg.IntraASIPMSI)), 2)
	b.receive(bgpmsg.MVPN4, old)
	same(t, "demands between the two joins", b.demanded(), demand{Joined, source})

	b.change(func(cfg *config.Router) { cfg.Standby = false })
	equal(t, "originator", b.only(bgpmsg.IntraASIPMSI).Originator, b.cfg.Loopback6)
	same(t, "demands when no new join came", b.demanded())
}

func TestPEAsksForItsImportTargets(t *testing.T) {
	b := newBench(t, rootPE(selective))
	targets, all := b.Memberships()
	equal(t, "default", all, false)
	same(t, "targets", targets, target, bgpmsg.AddrTarget(b.cfg.Loopback6, 1), bgpmsg.AddrTarget(b.cfg.Loopback6, 0))
}

func TestUpstreamCanBeAskedBetweenAChangeAndItsUpdate(t *testing.T) {
	b := newBench(t, rootPE())
	b.SetCarrier(&b.cfg.Interfaces[0], false)
	equal(t, "before the update", b.Upstream("tv", source, ssm).Interface, "lan")
	b.settle()
	equal(t, "after it", b.Upstream("tv", source, ssm).Reason.Code, "no-route-to-source")
}

func TestRootKeepsAnAnySourceFlowForAWhileAfterItsLastJoin(t *testing.T) {
	b := newBench(t, rootPE(func(cfg *config.Router) { cfg.Settings.SourceTreeLinger = time.Second }))
	leaf := neighbour("2001:db8:2::10", 1)
	b.receive(bgpmsg.MVPN4, leaf.join(b, bgpmsg.SourceTreeJoin, inet.SG(source, ssm)))
	b.receive(bgpmsg.MVPN4, leaf.join(b, bgpmsg.SharedTreeJoin, inet.SG(rp, asm)))
	same(t, "demands after other joins have gone", b.demanded())

	for range 2 { // a new join stops the timer, and its withdrawal starts it afresh
		n := leaf.join(b, bgpmsg.SourceTreeJoin, inet.SG(source, asm))
		b.only(bgpmsg.SourceActive)
		b.now = b.now.Add(time.Minute)
		b.receive(bgpmsg.MVPN4, n)
		equal(t, "Source Active routes", len(b.originated(bgpmsg.SourceActive)), 0)
		same(t, "demands", b.demanded(), demand{Joined, source})
		equal(t, "deadline", b.NextDeadline(), b.now.Add(time.Second))
	}
	b.now = b.NextDeadline()
	b.settle()
	same(t, "demands at the deadline", b.demanded())
	equal(t, "groups", len(b.vrfs[0].in(inet.IPv4).groups), 0)
}

func TestPruneOffTheSharedTreeWaitsForItsDelay(t *testing.T) {
	b := newBench(t, rootPE(func(cfg *config.Router) { cfg.Settings.SharedTreePruneDelay = time.Second }))
	other, far := neighbour("2001:db8:2::10", 1), ip("10.5.0.10")
	n, deadline := bgpmsg.MVPNRoute{Type: bgpmsg.SourceActive, RD: other.rd, Source: far, Group: asm}.NLRI(), b.now.Add(time.Second)
	b.receive(bgpmsg.MVPN4, n, other.path(target))
	b.now = b.now.Add(time.Millisecond)
	other.join(b, bgpmsg.SharedTreeJoin, inet.SG(rp, asm))
	same(t, "demands", b.demanded(), demand{Demand: Joined}, demand{Active, far})
	equal(t, "deadline", b.NextDeadline(), deadline)

	b.now = deadline
	b.settle()
	same(t, "demands at the deadline", b.demanded(), demand{Demand: Joined}, demand{Active, far}, demand{Pruned, far})
	b.receive(bgpmsg.MVPN4, n)
	same(t, "demands after the withdrawal", b.demanded(), demand{Demand: Joined})
}

func TestSAFI129RoutesHaveTheVRFsRDAndNameTheirRootAndAS(t *testing.T) {
	b := newBench(t, rootPE(func(cfg *config.Router) { cfg.Settings.MulticastRoutes = true }))
	p, ok := b.own[destination{bgpmsg.VPNv4Multicast, bgpmsg.VPNNLRI(b.cfg.VPNs[0].RD, netip.MustParsePrefix("10.1.0.0/24"))}]
	if !ok {
		t.Fatal("there is no such route")
	}
	same(t, "communities", p.Attrs.ExtCommunities, target, bgpmsg.SourceAS(65002), bgpmsg.VRFRouteImport(b.cfg.Loopback6, 1))
}

func TestRootsADRoutesHaveItsRDAddressAndTarget(t *testing.T) {
	b := newBench(t, rootPE(selective))
	neighbour("2001:db8:2::10", 1).join(b, bgpmsg.SourceTreeJoin, inet.SG(source, asm))
	rd, self := b.cfg.VPNs[0].RD, b.cfg.Loopback6
	for _, want := range []bgpmsg.MVPNRoute{
		{Type: bgpmsg.IntraASIPMSI, RD: rd, Originator: self},
		{Type: bgpmsg.SPMSI, RD: rd, Source: source, Group: asm, Originator: self},
		{Type: bgpmsg.SourceActive, RD: rd, Source: source, Group: asm},
	} {
		r := b.only(want.Type)
		equal(t, "route", r.MVPNRoute, want)
		equal(t, "next hop", r.Attrs.NextHop.Addr, self)
		same(t, "targets", slices.Collect(r.Attrs.Targets()), target)
	}
}

func TestSegmentedRootSendsOnlyWithinItsAS(t *testing.T) {
	b, near := newBench(t, rootPE(segmented)), neighbour("2001:db8:2::10", 1)
	near.announce(b)
	foreigner("2001:db8:1::1", 1).announce(b)
	same(t, "tunnels", b.Sending("tv", inet.SG(source, ssm)), forward.ToEndpoint(near.addr, 600))
}
