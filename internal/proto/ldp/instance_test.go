package ldp

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"mvpnlab/internal/base/inet"
)

// soon is time enough for sessions to come up, and far less than any periodic timer.
const soon = 50 * ms

var (
	pair   = [][2]int{{0, 1}}
	line   = [][2]int{{0, 1}, {1, 2}, {2, 3}}
	square = [][2]int{{0, 1}, {1, 2}, {2, 3}, {3, 0}}
)

func TestLSPsComeUpWithinMillisecondsInEachFamily(t *testing.T) {
	for _, f := range []families{v4, v6, double} {
		w := newNetwork(t, 4, f, square...).apply(soon)
		w.expectLSPs()
		w.expectQuiet()
		n, want := w.neighbour(0, "l0"), loopback(1, inet.IPv4)
		if f.v6 {
			want = loopback(1, inet.IPv6)
		}
		if n.Remote != want || len(w.sockets) != 2*len(square) || w.routers[0].dials != 0 || w.routers[3].dials != 2 {
			t.Errorf("under %+v there are %d sockets and %+v, and the highest router has dialled %d times", f, len(w.sockets), n, w.routers[3].dials)
		}
	}
}

func TestAnIdleNetworkChangesNothing(t *testing.T) {
	w := newNetwork(t, 4, double, square...).apply(soon)
	r := w.routers[0]
	status, calls, events := r.Status(), len(r.calls), len(r.events)
	w.apply(time.Hour)
	if !slices.Equal(status, r.Status()) || calls != len(r.calls) || events != len(r.events) {
		t.Errorf("the status went from %+v to %+v, with %v and %+v", status, r.Status(), r.calls[calls:], r.events[events:])
	}
}

func TestLiberalRetentionMovesAnLSPWithoutAMessage(t *testing.T) {
	w := newNetwork(t, 4, v4, square...).apply(soon)
	r := w.routers[0]
	status := r.Status()
	r.calls, w.cables[1].metric = nil, 15
	w.apply(0)
	w.expectLSPs()
	if want := []string{"lsp 198.18.0.3"}; !slices.Equal(r.calls, want) || !slices.Equal(status, r.Status()) {
		t.Errorf("the forwarder was told %v, want %v; the status went from %+v to %+v", r.calls, want, status, r.Status())
	}
}

func TestParallelLinksShareASessionThatOutlivesEither(t *testing.T) {
	w := newNetwork(t, 2, double, [2]int{0, 1}, [2]int{1, 0}).apply(soon)
	w.cables[0].down = true
	w.apply(soon).expectLSPs()
	if n := w.neighbour(0, "l1"); len(w.sockets) != 2 || n.Downs != 0 || w.routers[0].Synchronized("l0") || !n.Synchronized {
		t.Errorf("there are %d sockets, and %+v", len(w.sockets), n)
	}
}

func TestSynchronizationDoesNotNeedTheIGPToUseTheLink(t *testing.T) {
	w := newNetwork(t, 4, double, square...)
	w.cables[0].metric = 1 << 24
	w.apply(soon).expectQuiet()
}

func TestFailuresEndTheAdjacencyAndRepairIsQuick(t *testing.T) {
	for reason, test := range map[string]struct {
		fail  func(c *cable, failed bool)
		after time.Duration
	}{
		"lost its carrier": {func(c *cable, failed bool) { c.down = failed }, 0},
		"BFD has found":    {func(c *cable, failed bool) { c.dead.v4 = failed }, 0},
		"hold time":        {func(c *cable, failed bool) { c.silent = failed }, 15 * time.Second},
	} {
		w := newNetwork(t, 2, v4, pair...).apply(time.Minute)
		test.fail(w.cables[0], true)
		if test.after > 0 {
			if w.apply(9 * time.Second); !w.routers[0].Synchronized("l0") {
				t.Errorf("%s: the adjacency has ended too soon", reason)
			}
		}
		w.apply(test.after)
		expired := slices.ContainsFunc(w.routers[0].events, func(e Event) bool { return e.Expired })
		if n := w.neighbour(0, "l0"); n.Synchronized || n.Downs != 1 || !strings.Contains(n.LastDown, reason) || n.Problem == "" || expired != (test.after > 0) {
			t.Errorf("%s: %+v, %+v", reason, n, w.routers[0].events)
		}
		test.fail(w.cables[0], false)
		w.apply(soon + test.after/3).expectQuiet()
		w.expectLSPs()
	}
}

func TestDualStackSessionFallsBackToIPv4WhileIPv6IsDead(t *testing.T) {
	w := newNetwork(t, 2, double, pair...).apply(soon)
	w.cables[0].dead.v6 = true
	w.apply(soon).expectLSPs()
	w.expectQuiet()
}

func TestARestartedNeighbourIsAnsweredAtOnce(t *testing.T) {
	for n := range 2 {
		w := newNetwork(t, 2, double, pair...).apply(time.Minute + time.Second)
		w.boot(n)
		w.apply(soon).expectLSPs()
		w.expectQuiet()
	}
}

func TestAConnectionWaitsForTheHelloThatItHasOvertaken(t *testing.T) {
	w := newNetwork(t, 2, v4, pair...)
	w.cables[0].deaf[0] = true
	w.apply(100 * ms)
	if n := w.neighbour(1, "l0"); n.State != "opensent" {
		t.Fatalf("the dialler has %+v", n)
	}
	w.cables[0].deaf[0] = false
	if w.apply(300 * ms).expectQuiet(); w.routers[1].dials != 1 {
		t.Errorf("it took %d dials", w.routers[1].dials)
	}
}

func TestRefusedInitializationsBackOffFrom15SecondsTo2Minutes(t *testing.T) {
	w := newNetwork(t, 2, v4, pair...)
	w.cables[0].deaf[0] = true
	var dials []time.Time
	w.invariant = func() {
		if w.routers[1].dials > len(dials) {
			dials = append(dials, w.now)
		}
	}
	w.apply(7 * time.Minute)
	var delays []int
	for i := range dials[1:] {
		delays = append(delays, int((dials[i+1].Sub(dials[i])-helloWait)/time.Second))
	}
	if want := []int{15, 30, 60, 120, 120}; !slices.Equal(delays, want) || !strings.Contains(w.neighbour(1, "l0").Problem, "rejected-no-hello") {
		t.Errorf("the delays are %v, want %v: %+v", delays, want, w.neighbour(1, "l0"))
	}
	// A new Configuration Sequence Number ends the back-off.
	w.cables[0].deaf[0], w.routers[0].settings.HelloInterval = false, time.Second
	w.apply(soon).expectQuiet()
}

func TestTheRouteToATransportAddressMayComeAfterTheHello(t *testing.T) {
	w := newNetwork(t, 2, v6, pair...)
	for _, r := range w.routers {
		w.configure(r)
	}
	w.pass(time.Minute)
	if s := w.routers[1].Status()[0]; !s.Unreachable || w.routers[1].dials != 0 || !strings.Contains(w.neighbour(1, "l0").Problem, "no route") {
		t.Fatalf("without a route there is %+v after %d dials", s, w.routers[1].dials)
	}
	w.route(w.routers[1])
	w.pass(20 * ms) // the first dial fails for want of a route back
	w.apply(soon).expectQuiet()
}

func TestHellosFollowTheLowerHoldTime(t *testing.T) {
	w := newNetwork(t, 2, double, pair...).apply(time.Minute)
	for _, interval := range []time.Duration{100 * ms, time.Hour, 100 * ms} {
		w.routers[0].settings.HelloInterval = interval
		w.apply(time.Minute)
	}
	w.cables[0].silent = true
	w.pass(time.Second)
	if n := w.neighbour(1, "l0"); n.Synchronized || n.Downs != 1 || slices.ContainsFunc(w.routers[0].events[:3], func(e Event) bool { return e.Expired }) {
		t.Errorf("%+v after %+v", n, w.routers[1].events)
	}
}

func TestANewKeepAliveTimeIsNegotiatedByANewSession(t *testing.T) {
	w := newNetwork(t, 2, v4, pair...).apply(time.Minute)
	w.routers[0].settings.KeepAlive = 3 * time.Second
	w.apply(time.Minute).expectQuiet()
	w.cables[0].silent = true
	w.pass(3 * time.Second)
	if n := w.neighbour(1, "l0"); n.Downs != 2 || n.LastDown != keepAliveExpired {
		t.Errorf("%+v", n)
	}
}

func TestExplicitNullChangesWithoutAGap(t *testing.T) {
	w := newNetwork(t, 4, double, line...).apply(soon)
	w.invariant = func() {
		if _, err := w.follow(w.routers[0], loopback(3, inet.IPv6)); err != nil {
			t.Fatal(err)
		}
	}
	for _, on := range []bool{true, false} {
		w.routers[3].settings.ExplicitNull = on
		w.apply(soon).expectLSPs()
	}
}

func TestSingleStackNeighboursOfADualRouterGetOnlyTheirFamily(t *testing.T) {
	w := newNetwork(t, 3, double, line[:2]...)
	w.routers[0].families, w.routers[2].families = v4, v6
	w.apply(soon).expectLSPs()
	w.expectQuiet()
	for _, r := range []*router{w.routers[0], w.routers[2]} {
		p := r.peers[0]
		known := slices.Collect(maps.Keys(p.addrs))
		for prefix := range p.labels {
			known = append(known, prefix.Addr())
		}
		for _, a := range known {
			if !r.families.has(inet.FamilyOf(a)) {
				t.Errorf("router %d was told of %s", r.n, a)
			}
		}
	}
}

func TestMigrationFromIPv4ToIPv6BreaksNoLSP(t *testing.T) {
	for _, order := range [][]int{{0, 1, 2, 3}, {3, 2, 1, 0}, {1, 3, 0, 2}} {
		w := newNetwork(t, 4, v4, line...).holdingLabels().apply(time.Minute)
		migrate := func(to families, inUse inet.Family) {
			lsp := inet.NumberedP2MP(loopback(0, inUse), 1)
			w.join(lsp, 2, 3)
			w.pass(soon)
			w.invariant = func() {
				w.expectTree(0, lsp, 2, 3)
				if _, err := w.follow(w.routers[3], loopback(0, inUse)); err != nil || !w.routers[1].Synchronized("l1") {
					t.Fatalf("on the way to %+v: %v, %+v", to, err, w.neighbour(1, "l1"))
				}
			}
			for _, n := range order {
				w.routers[n].families = to
				w.apply(soon).expectQuiet()
				w.expectLSPs()
			}
			w.pass(time.Minute)
			w.invariant = nil
		}
		migrate(double, inet.IPv4)
		if n := w.neighbour(1, "l1"); n.Downs != 0 || !n.Local.Is4() {
			t.Errorf("a second family has disturbed the session: %+v", n)
		}
		migrate(v6, inet.IPv6)
		if n := w.neighbour(1, "l1"); n.Downs != 1 || !n.Local.Is6() {
			t.Errorf("the session has not moved once: %+v", n)
		}
	}
}

func TestLabelsOfASessionThatFailsToMoveAreDropped(t *testing.T) {
	w := newNetwork(t, 2, v4, pair...).holdingLabels().apply(soon)
	w.routers[0].families, w.routers[1].families = double, double
	w.apply(soon)
	r := w.routers[0]
	r.families, w.cables[0].silent = v6, true
	w.configure(r)
	if w.pass(holdOver - ms); len(r.lsps) == 0 || !r.Busy() {
		t.Fatalf("the labels were not held: %+v", r.show())
	}
	if w.pass(ms); len(r.lsps) != 0 || r.Busy() || r.Synchronized("l0") {
		t.Errorf("the labels are still there: %+v", r.show())
	}
}

func TestLabelsGoWithTheirSessionUnlessTheyAreHeldThroughAChange(t *testing.T) {
	for name, test := range map[string]struct {
		holds  bool
		change func(*network)
	}{
		"the dialled router drops IPv6":  {false, func(w *network) { w.routers[0].families = v4 }},
		"the dialling router drops IPv6": {false, func(w *network) { w.routers[1].families = v4 }},
		"the connection overtakes the Hello": {false, func(w *network) {
			w.routers[1].families, w.cables[0].deaf[0] = v4, true
		}},
		"IPv6 fails": {true, func(w *network) { w.cables[0].dead.v6 = true }},
	} {
		w := newNetwork(t, 2, double, pair...)
		if test.holds {
			w.holdingLabels()
		}
		w.apply(time.Minute).join(channel, 1)
		w.pass(soon)
		var lost [2]bool
		w.invariant = func() {
			for n, r := range w.routers {
				lost[n] = lost[n] || len(r.lsps)+len(r.branches) == 0 && len(r.labels) <= len(r.routes) && !r.Synchronized("l0")
			}
		}
		test.change(w)
		w.apply(soon).expectTree(0, channel, 1)
		if n := w.neighbour(0, "l0"); lost != [2]bool{true, true} || !n.Local.Is4() || n.Downs != 1 {
			t.Errorf("%s: the routers that have lost their labels are %v, and the session is %+v", name, lost, n)
		}
	}
}

func TestStopRemovesEveryLabelAndTellsTheNeighbours(t *testing.T) {
	w := newNetwork(t, 4, double, line...).apply(soon)
	w.join(inet.NumberedP2MP(loopback(0, inet.IPv4), 1), 1, 3)
	w.join(inet.NumberedP2MP(loopback(1, inet.IPv6), 1), 0)
	w.pass(soon)
	r := w.routers[1]
	w.carryOut(r, r.Stop(w.now))
	w.pass(ms)
	if len(r.lsps)+len(r.labels)+len(r.branches) != 0 || !r.NextDeadline().IsZero() {
		t.Errorf("the forwarder still has %+v", *r.tables)
	}
	if n := w.neighbour(0, "l0"); n.Synchronized || !strings.Contains(n.LastDown, "shutdown") || len(w.routers[0].lsps) != 0 {
		t.Errorf("the neighbour has %+v and %v", n, w.routers[0].lsps)
	}
}

func TestRandomNetworksKeepEveryLSPAndDeliverOneCopy(t *testing.T) {
	for seed := range uint64(40) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { disturb(t, rand.New(rand.NewPCG(seed, 0))) })
	}
}

func disturb(t *testing.T, random *rand.Rand) {
	size := 3 + random.IntN(7)
	var links [][2]int
	for n := 1; n < size; n++ {
		links = append(links, [2]int{random.IntN(n), n})
	}
	for range random.IntN(size + 1) {
		links = append(links, [2]int(random.Perm(size)))
	}
	w := newNetwork(t, size, double, links...)
	for _, r := range w.routers {
		r.settings.HoldsLabels = random.IntN(2) == 0
	}
	type membership struct {
		root, leaf int
		family     inet.Family
	}
	lspOf := func(m membership) inet.P2MP { return inet.NumberedP2MP(loopback(m.root, m.family), 1) }
	joined := map[membership]bool{}
	for range 12 {
		for range 1 + random.IntN(6) {
			c, r := w.cables[random.IntN(len(links))], w.routers[random.IntN(size)]
			switch random.IntN(12) {
			case 0:
				c.down = !c.down
			case 1:
				c.silent = !c.silent
			case 2:
				c.dead = []families{{}, {}, v4, v6}[random.IntN(4)]
			case 3:
				c.metric = 1 + random.Uint32N(40)
			case 4:
				r.families = []families{v4, v6, double, double}[random.IntN(4)]
			case 5:
				r.settings.ExplicitNull = !r.settings.ExplicitNull
			case 6:
				w.boot(r.n)
				maps.DeleteFunc(joined, func(m membership, _ bool) bool { return m.leaf == r.n })
			default:
				m := membership{random.IntN(2), r.n, inet.Families()[random.IntN(2)]}
				if joined[m] = !joined[m]; joined[m] {
					w.join(lspOf(m), r.n)
				} else {
					r.Leave(lspOf(m))
				}
			}
			w.apply(time.Duration(random.IntN(12)) * ms)
		}
		w.pass(30 * time.Second)
		w.expectLSPs()
		w.expectQuiet()
		for root := range 2 {
			for _, f := range inet.Families() {
				var leaves []int
				for _, r := range w.routers {
					if _, routed := w.lookup(r, loopback(root, f)); routed && joined[membership{root, r.n, f}] {
						leaves = append(leaves, r.n)
					}
				}
				w.expectTree(root, lspOf(membership{root: root, family: f}), leaves...)
			}
		}
	}
	for m := range joined {
		w.routers[m.leaf].Leave(lspOf(m))
	}
	w.pass(soon)
	w.expectNoTrees()
}
