package ldp

import (
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/wire/ldpmsg"
)

// channel is an LSP of router 0.
var channel = inet.NumberedP2MP(loopback(0, inet.IPv4), 7)

func (w *network) expectNoTrees() {
	w.Helper()
	for _, r := range w.routers {
		if len(r.trees)+len(r.wishes)+len(r.branches) > 0 || len(r.labels) != len(r.routes) {
			w.Fatalf("router %d is left with %+v and %+v", r.n, r.show().Trees, r.labels)
		}
	}
}

// tree returns the only tree of a router.
func (w *network) tree(n int) state.LDPTree {
	w.Helper()
	trees := w.routers[n].show().Trees
	if len(trees) != 1 {
		w.Fatalf("router %d has the trees %+v", n, trees)
	}
	return trees[0]
}

func TestATreeGrowsAndShrinksWithItsLeaves(t *testing.T) {
	w := newNetwork(t, 4, v4, line...).apply(soon)
	w.join(channel, 2, 3)
	w.pass(soon)
	w.expectTree(0, channel, 2, 3)
	for n, role := range []string{"root", "transit", "bud", "leaf"} {
		tree := w.tree(n)
		if tree.Role != role || tree.Reason != nil || n > 0 && !slices.Equal(w.tree(n-1).Branches, []state.LDPLabel{{Interface: tree.Upstream, Label: tree.Label, InUse: true}}) {
			t.Errorf("router %d has %+v", n, tree)
		}
	}
	label := w.tree(2).Label
	w.routers[3].Leave(channel)
	w.pass(soon)
	if w.expectTree(0, channel, 2); w.tree(2).Label != label {
		t.Errorf("the bud's label has changed from %d to %d", label, w.tree(2).Label)
	}
	w.routers[2].Leave(channel)
	w.pass(soon)
	w.expectNoTrees()
	w.expectQuiet()
}

func TestALeafsOwnEntryJoinsTheBranchesUnderOneLabel(t *testing.T) {
	w := newNetwork(t, 3, v4, line[:2]...).apply(soon)
	w.join(channel, 1, 2)
	w.pass(soon)
	label, stitch := inet.Label(w.tree(1).Label), forward.ToEndpoint(addr("192.0.2.1"), 99)
	w.routers[1].Join(channel, rootsRD, forward.LabelEntry{Table: 2, Others: []forward.Table{3}, Out: []forward.Tunnel{stitch}})
	w.pass(0)
	branch := forward.ToBranch("l1", addr("198.19.1.2"), inet.Label(w.tree(2).Label))
	want := forward.LabelEntry{Table: 2, Others: []forward.Table{3}, Out: []forward.Tunnel{branch, stitch}, P2MP: channel}
	if got := w.routers[1].labels[label]; !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestANewUpstreamGetsANewLabelAfterTheOldHasGone(t *testing.T) {
	w := newNetwork(t, 4, v4, square...).apply(soon)
	w.join(channel, 2)
	w.pass(soon)
	r, before := w.routers[2], w.tree(2)
	w.invariant = func() {
		if delivered, _ := w.flood(0, channel); delivered[2] > 1 {
			t.Fatal("the leaf gets two copies")
		}
	}
	r.calls, w.cable(before.Upstream).metric = nil, 15
	w.apply(soon).expectTree(0, channel, 2)
	after := w.tree(2)
	want := []string{"lsp 198.18.0.1", "delete " + inet.Label(before.Label).String(), "set " + inet.Label(after.Label).String()}
	if after.Upstream == before.Upstream || after.Label == before.Label || !slices.Equal(r.calls, want) {
		t.Errorf("the tree went from %+v to %+v by %v", before, after, r.calls)
	}
	if old := w.across(r, before.Upstream); len(old.trees) != 0 {
		t.Errorf("the old upstream still has %+v", old.show().Trees)
	}
}

func TestTheUpstreamsOwnMappingIsRetainedButGetsNoPackets(t *testing.T) {
	w := newNetwork(t, 4, v4, square...)
	w.cables[3].metric = 100
	w.apply(soon).join(channel, 2)
	w.pass(soon)
	// Router 1 learns first that its way to the root now leads through router 2.
	w.cables[0].metric = 200
	w.route(w.routers[1])
	w.pass(soon)
	if tree := w.tree(1); tree.Label != 0 || tree.Reason != onlyUpstream || len(tree.Branches) != 1 || tree.Branches[0].InUse {
		t.Errorf("router 1 has %+v", tree)
	}
	w.cables[0].metric = 10
	w.route(w.routers[1])
	w.pass(soon)
	w.expectTree(0, channel, 2)
}

func TestABranchTakesTheParallelLinkThatTheIGPUses(t *testing.T) {
	w := newNetwork(t, 2, double, [2]int{0, 1}, [2]int{0, 1}).apply(soon)
	w.join(channel, 1)
	w.cables[0].metric = 100
	if w.apply(soon); w.tree(0).Branches[0].Interface != "l1" || !w.tree(0).Branches[0].InUse {
		t.Errorf("the root has %+v", w.tree(0))
	}
	// The IGP finds a silent link long before LDP's Hellos expire.
	for _, c := range w.cables {
		c.silent = true
		w.apply(soon).expectTree(0, channel, 1)
		c.silent = false
	}
}

func TestATreeThatCannotBeSignalledSaysWhy(t *testing.T) {
	w := newNetwork(t, 2, v4, pair...)
	expect := func(code string) {
		t.Helper()
		if tree := w.apply(soon).tree(1); tree.Label != 0 || tree.Reason == nil || tree.Reason.Code != code {
			t.Fatalf("want %s, got %+v", code, tree)
		}
	}
	w.join(channel, 1)
	w.cables[0].down = true
	expect("no-route-to-root")
	w.cables[0].down, w.cables[0].deaf[1] = false, true
	expect("no-ldp-session")
	pool := w.routers[1].treeLabels
	for pool.Take() != 0 {
	}
	w.cables[0].deaf[1] = false
	w.pass(10 * soon)
	expect("no-label")
}

// threeASes is a line: root 0 and ASBR 1, then ASBR 2, P router 3 and ASBR 4, then ASBR 5 and PEs 6 and 7.
func threeASes(t *testing.T) (w *network, nextHops []netip.Addr) {
	w = newNetwork(t, 8, v4, [][2]int{{0, 1}, {1, 2}, {2, 3}, {3, 4}, {4, 5}, {5, 6}, {6, 7}}...)
	for n, as := range []int{1, 1, 2, 2, 2, 3, 3, 3} {
		w.routers[n].as = as
	}
	return w, []netip.Addr{
		2: w.cables[1].addr(0, inet.IPv4), 4: loopback(2, inet.IPv4),
		5: w.cables[4].addr(0, inet.IPv4), 6: loopback(5, inet.IPv4), 7: loopback(5, inet.IPv4),
	}
}

func (w *network) expectSignalled(want ...string) {
	w.Helper()
	for n := range w.routers {
		tree, got := w.tree(n), ""
		if tree.Signalled.Root.IsValid() {
			got = ldpmsg.Describe(tree.Signalled)
		}
		if tree.P2MP != channel || got != want[n] {
			w.Errorf("router %d signals %s as %q, want %q", n, tree.P2MP, got, want[n])
		}
	}
}

func TestARootBehindABGPNextHopIsWrappedInARecursiveFEC(t *testing.T) {
	w, nextHops := threeASes(t)
	for n, next := range nextHops {
		if next.IsValid() {
			w.routers[n].learned = map[netip.Addr]netip.Addr{channel.Root: next}
		}
	}
	w.join(channel, 6, 7)
	w.apply(soon).expectTree(0, channel, 6, 7)
	to2, to5 := "root 198.18.0.3 recursive (root 198.18.0.1 lsp-id 7)", "root 198.18.0.6 recursive (root 198.18.0.1 lsp-id 7)"
	w.expectSignalled("", "", "", to2, to2, "", to5, to5)
}

func TestARootWithoutARouteIsReachedByItsADRoute(t *testing.T) {
	w, nextHops := threeASes(t)
	w.join(channel, 6, 7)
	w.apply(soon).expectTree(0, channel)
	for n, next := range nextHops {
		if next.IsValid() {
			w.routers[n].adRoutes = map[netip.Addr]netip.Addr{channel.Root: next}
			w.routers[n].RootsChanged()
		}
	}
	w.pass(soon)
	w.expectTree(0, channel, 6, 7)
	to := func(root string) string {
		return "root " + root + " vpn-recursive rd 65001:1 (root 198.18.0.1 lsp-id 7)"
	}
	w.expectSignalled("", "", to("198.19.1.1"), to("198.18.0.3"), to("198.18.0.3"), to("198.19.4.1"), to("198.18.0.6"), to("198.18.0.6"))
}

func TestBorderSessionsRunBetweenLinkAddressesWithoutPrefixes(t *testing.T) {
	w := newNetwork(t, 2, double, [2]int{0, 1}, [2]int{1, 0})
	w.routers[1].as = 2
	for _, c := range w.cables {
		w.apply(soon).expectQuiet()
		p := w.routers[0].peers[0]
		if _, told := p.addrs[loopback(1, inet.IPv6)]; told || len(p.labels) != 0 || len(w.sockets) != 2 || p.conn.local != c.addr(c.side(0), inet.IPv6) {
			t.Errorf("the session from %s has brought %v and %v", p.conn.local, p.addrs, p.labels)
		}
		c.down = true
	}
}
