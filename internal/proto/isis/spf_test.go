package isis

import (
	"net/netip"
	"testing"
	"time"

	"mvpnlab/internal/wire/isismsg"
)

// behind makes up a network behind r1, which is r0's neighbour at metric 10. It stops r1 from objecting.
type behind struct{ *network }

func newBehind(t *testing.T) behind {
	n := pair(t).start()
	n.wires[0].loss = 1
	return behind{n}
}

func nodeID(i int) isismsg.NodeID { return isismsg.NodeID{System: systemID(i)} }

// links lists neighbours in both topologies.
func links(metric uint32, ids ...isismsg.NodeID) (list []isismsg.Neighbor) {
	for _, topology := range []isismsg.Topology{isismsg.Standard, isismsg.IPv6Unicast} {
		for _, id := range ids {
			list = append(list, isismsg.Neighbor{Topology: topology, ID: id, Metric: metric})
		}
	}
	return list
}

// add gives r0 an LSP with prefixes of metric 1, each in the topology of its family.
func (b behind) add(id isismsg.LSPID, neighbors []isismsg.Neighbor, prefixes []string, edit func(*isismsg.LSP)) {
	b.Helper()
	l := foreignLSP(id, b.held(0, id).Sequence+1, isismsg.TLVs{Neighbors: neighbors})
	for _, text := range prefixes {
		p := isismsg.Prefix{Prefix: netip.MustParsePrefix(text), Metric: 1}
		if p.Prefix.Addr().Is6() {
			p.Topology = isismsg.IPv6Unicast
		}
		l.Prefixes = append(l.Prefixes, p)
	}
	if edit != nil {
		edit(l)
	}
	if err := b.inject(0, 0, l); err != nil {
		b.Fatal(err)
	}
	b.pass(250 * ms)
}

const far4, far6 = "10.9.0.0/16", "2001:db8:9::/48"

func TestLinkCountsOnlyIfBothEndsListItInTheTopology(t *testing.T) {
	b := newBehind(t)
	b.add(lspID(1, 1), links(5, nodeID(2)), nil, nil)
	b.add(lspID(2, 0), links(70, nodeID(1))[:1], []string{far4, far6}, nil)
	b.wantRoute(0, far4, "l0 10.0.0.2 16")
	b.wantRoute(0, far6, "none")
}

func TestFragmentsCountOnlyWithTheFirst(t *testing.T) {
	b := newBehind(t)
	b.add(lspID(1, 1), links(5, nodeID(2)), nil, nil)
	b.add(lspID(2, 1), links(5, nodeID(1)), []string{far4}, nil)
	b.wantRoute(0, far4, "none")
	b.add(lspID(2, 0), nil, nil, nil)
	b.wantRoute(0, far4, "l0 10.0.0.2 16")
}

func TestOverloadStopsTransitInItsOwnTopologyOnly(t *testing.T) {
	b := newBehind(t)
	b.add(lspID(1, 1), links(5, nodeID(2)), nil, nil)
	b.add(lspID(3, 0), links(5, nodeID(2)), []string{far4, far6}, nil)
	b.add(lspID(2, 0), links(5, nodeID(1), nodeID(3)), []string{"10.2.0.0/16"}, func(l *isismsg.LSP) { l.Overload = true })
	b.wantRoute(0, "10.2.0.0/16", "l0 10.0.0.2 16")
	b.wantRoute(0, far4, "none")
	b.wantRoute(0, far6, "l0 2001:db8:b::2 21")
	b.add(lspID(2, 0), links(5, nodeID(1), nodeID(3)), nil, func(l *isismsg.LSP) {
		l.Topologies = []isismsg.Membership{{Topology: isismsg.Standard, Overload: true}, {Topology: isismsg.IPv6Unicast, Overload: true}}
	})
	b.wantRoute(0, far4, "l0 10.0.0.2 21")
	b.wantRoute(0, far6, "none")
}

func TestPathsLeadAcrossOtherRoutersLANs(t *testing.T) {
	b, lan := newBehind(t), isismsg.NodeID{System: systemID(1), Pseudonode: 4}
	b.add(lspID(1, 1), links(5, lan), nil, nil)
	b.add(lan.LSP(0), links(0, nodeID(1), nodeID(2))[:2], nil, func(l *isismsg.LSP) { l.Overload = true })
	b.add(lspID(2, 0), links(5, lan), []string{far4, far6}, nil)
	b.wantRoute(0, far4, "l0 10.0.0.2 16")
	b.wantRoute(0, far6, "l0 2001:db8:b::2 16")
}

func TestLargestMetricsAreNotUsedOrAreCapped(t *testing.T) {
	b := newBehind(t)
	b.add(lspID(1, 1), links(isismsg.MaxLinkMetric, nodeID(2)), []string{"10.1.0.0/16", "10.2.0.0/16"}, func(l *isismsg.LSP) {
		l.Prefixes[0].Metric, l.Prefixes[1].Metric = isismsg.MaxPathMetric, isismsg.MaxPathMetric+1
	})
	b.add(lspID(2, 0), links(5, nodeID(1)), []string{far4}, nil)
	b.wantRoute(0, "10.1.0.0/16", "l0 10.0.0.2 4261412864")
	b.wantRoute(0, "10.2.0.0/16", "none")
	b.wantRoute(0, far4, "none")
}

func TestOnlyUnicastPrefixesOfOthersGetRoutes(t *testing.T) {
	b, unfit := newBehind(t), []string{"198.18.0.1/32", "224.0.0.0/4", "127.0.0.0/8", "fe80::/64", "::ffff:10.0.0.0/104"}
	b.add(lspID(1, 1), nil, append(unfit, "0.0.0.0/0"), nil)
	b.wantRoute(0, "0.0.0.0/0", "l0 10.0.0.2 11")
	for _, prefix := range unfit {
		b.wantRoute(0, prefix, "none")
	}
}

func TestSPFWaitsAndBacksOff(t *testing.T) {
	n := pair(t).start()
	r, start := n.routers[0], n.now
	for i, c := range []struct {
		at, delay time.Duration
		state     string
	}{
		{0, 50 * ms, "quiet"}, {400 * ms, 50 * ms, "short-wait"}, {600 * ms, 200 * ms, "long-wait"},
		{1500 * ms, 200 * ms, "long-wait"}, {2501 * ms, 50 * ms, "quiet"},
	} {
		n.pass(start.Add(c.at).Sub(n.now))
		if got := r.Show(n.now).Backoff; got != c.state || r.BackingOff() == (got == "quiet") {
			t.Errorf("at %v the state is %s, want %s", c.at, got, c.state)
		}
		runs := r.spfRuns
		_ = n.inject(0, 0, foreignLSP(lspID(10+i, 0), 1, isismsg.TLVs{}))
		n.pass(c.delay - ms)
		if r.spfRuns != runs || !r.Busy() {
			t.Errorf("after the event at %v SPF does not wait", c.at)
		}
		if n.pass(ms); r.spfRuns != runs+1 || r.Busy() {
			t.Errorf("after the event at %v SPF has not run within %v", c.at, c.delay)
		}
	}
}
