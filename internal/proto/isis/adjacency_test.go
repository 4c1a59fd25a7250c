package isis

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/wire/isismsg"
)

func pair(t *testing.T) *network { return newNetwork(t, 2, [2]int{0, 1}) }

// alone returns r0 with a link on which only the test speaks, and a Hello that r1 might send there.
func alone(t *testing.T) (*network, *isismsg.Hello) {
	n := pair(t)
	n.wires[0].loss = 1
	n.configure()
	n.pass(0)
	return n, n.sent[1][0].(*isismsg.Hello)
}

func TestTriggeredHellosBringRoutesWithinTheSPFDelay(t *testing.T) {
	n := pair(t)
	n.configure()
	n.pass(3 * ms)
	if a := n.adjacency(0, 0); a.State != "up" || a.SystemID != "1980.1800.0002" || a.HoldTime != 30 {
		t.Fatalf("after 3 ms the adjacency is %+v", a)
	}
	n.pass(50 * ms)
	n.wantComputedRoutes()
	n.wantQuiet()
	if name := n.adjacency(0, 0).Hostname; name != "r1" {
		t.Errorf("the neighbour's name is %q", name)
	}
	for _, h := range sentOf[*isismsg.Hello](n, 0, isismsg.TypeP2PHello) {
		w := h.ThreeWay
		if padded := len(isismsg.Encode(h)) == maxPDUSize; padded == (w.State == isismsg.Up) {
			t.Errorf("a Hello in state %v has %d octets of padding", w.State, h.Padding)
		}
		if named := w.HasNeighborCircuit && w.Neighbor == systemID(1) && w.NeighborCircuit == 1; named == (w.State == isismsg.Down) {
			t.Errorf("a Hello has the three-way TLV %+v", w)
		}
	}
}

func TestHandshakeFollowsTheStateTable(t *testing.T) {
	const down, initializing, up = isismsg.Down, isismsg.Initializing, isismsg.Up
	for want, histories := range map[isismsg.State][][]isismsg.State{
		down:         {{up}},
		initializing: {{down}, {down, down}, {initializing, down}},
		up:           {{initializing}, {down, initializing}, {down, up}, {initializing, initializing}, {initializing, up}},
	} {
		for _, history := range histories {
			n, hello := alone(t)
			for _, hello.ThreeWay.State = range history {
				if err := n.inject(0, 0, hello); err != nil {
					t.Fatal(err)
				}
			}
			if got := n.adjacency(0, 0).State; got != want.String() {
				t.Errorf("after Hellos with %v the state is %s, want %v", history, got, want)
			}
		}
	}
}

func TestUnfitHellosFormNoAdjacency(t *testing.T) {
	for name, c := range map[string]struct {
		spoil   func(*isismsg.Hello)
		problem string
	}{
		"another system": {spoil: func(h *isismsg.Hello) { h.ThreeWay.HasNeighbor, h.ThreeWay.Neighbor = true, systemID(7) }},
		"another circuit": {spoil: func(h *isismsg.Hello) {
			*h.ThreeWay = isismsg.ThreeWay{State: 1, Neighbor: systemID(0), NeighborCircuit: 9, HasCircuit: true, HasNeighbor: true, HasNeighborCircuit: true}
		}},
		"invalid state": {spoil: func(h *isismsg.Hello) { h.ThreeWay.State = 3 }},
		"our own ID":    {func(h *isismsg.Hello) { h.Source = systemID(0) }, "this router's own system ID"},
		"level 1":       {func(h *isismsg.Hello) { h.Levels = isismsg.Level1 }, "only level 1"},
		"LAN":           {func(h *isismsg.Hello) { h.Code = isismsg.TypeL2LANHello }, "as a LAN"},
		"topology":      {func(h *isismsg.Hello) { h.Topologies = []isismsg.Membership{{Topology: 3}} }, "no topology in common"},
	} {
		n, hello := alone(t)
		hello.ThreeWay.State = isismsg.Initializing
		c.spoil(hello)
		_ = n.inject(0, 0, hello)
		if a := n.adjacency(0, 0); a.State != "down" || !strings.Contains(a.Problem, c.problem) {
			t.Errorf("%s: the adjacency is %+v", name, a)
		}
	}
}

func TestAnotherSystemIDEndsTheAdjacency(t *testing.T) {
	n := pair(t).start()
	hello := n.routers[1].hello(n.routers[1].circuits[0])
	hello.Source = systemID(7)
	_ = n.inject(0, 0, hello)
	if a := n.adjacency(0, 0); a.State != "down" || !strings.Contains(a.LastDown, "another router") {
		t.Errorf("the adjacency is %+v", a)
	}
}

func TestNeighbourWithoutHandshakeOrTopologiesRoutesOnlyIPv4(t *testing.T) {
	n, hello := alone(t)
	hello.ThreeWay, hello.Topologies = nil, nil
	_ = n.inject(0, 0, hello)
	n.pass(20 * ms)
	if a := n.adjacency(0, 0); a.State != "up" || !slices.Equal(a.Families, []inet.Family{inet.IPv4}) {
		t.Errorf("the adjacency is %+v", a)
	}
	if links := n.held(0, lspID(0, 0)).Neighbours; len(links) != 1 || links[0].Topology != 0 {
		t.Errorf("the LSP lists %+v", links)
	}
}

func TestNextHopsComeFromHellosWhereNoPeerIsConfigured(t *testing.T) {
	n := pair(t)
	n.edit = func(_ int, c *Config) {
		for i := range c.Circuits[0].Paths {
			c.Circuits[0].Paths[i].Peer = netip.Addr{}
		}
	}
	n.configure()
	n.pass(time.Second)
	n.wantRoute(0, "198.18.0.2/32", "l0 10.0.0.2 10")
	n.wantRoute(0, "2001:db8::2/128", "l0 fe80::2 10")
}

func TestOneWayLinkIsGivenUpAtBothEndsAfterTheHoldingTime(t *testing.T) {
	n := triangle(t)
	n.lab.Nodes[1].Settings.ISISHelloInterval = 500 * ms // which makes a holding time of 2 s
	n.configure()
	n.pass(ms)
	n.wires[0].drops = func(from int, _ isismsg.PDU) bool { return from == 1 }
	n.pass(1990 * ms)
	n.wantComputedRoutes()
	n.pass(100 * ms)
	n.down.Links["l0"] = true
	n.wantComputedRoutes()
	if last := n.changes[0][len(n.changes[0])-1]; last != (Change{Circuit: "l0", Reason: "no Hello came for 2s", Expired: true}) {
		t.Errorf("r0's last change is %+v", last)
	}
	if a := n.adjacency(1, 0); a.State != "initializing" || a.Downs != 1 {
		t.Errorf("at the end that still hears, the adjacency is %+v", a)
	}
}

func TestLiveChangesKeepTheAdjacencies(t *testing.T) {
	n := triangle(t)
	for _, underlay := range []config.Underlay{config.UnderlayIPv4, config.UnderlayDual, config.UnderlayIPv6} {
		s := &n.lab.Nodes[1].Settings
		s.Underlay, s.Overload, s.ISISHelloInterval = underlay, !s.Overload, 10*s.ISISHelloInterval/3
		n.lab.Links[2].Metric += 7
		n.configure()
		n.pass(100 * ms)
		n.wantComputedRoutes()
		n.pass(10 * time.Minute)
	}
	for router, changes := range n.changes {
		if len(changes) != 2 {
			t.Errorf("r%d's adjacencies changed so: %+v", router, changes)
		}
	}
}

func TestTriggeredHellosAreRateLimited(t *testing.T) {
	n, hello := alone(t)
	for range 1000 {
		_ = n.inject(0, 0, hello)
		n.pass(ms)
	}
	if sent := len(n.sent[0]); sent < paceBurst || sent > 25 {
		t.Errorf("1,000 Hellos in a second got %d answers", sent)
	}
}

func TestPDUsWithoutAnAdjacencyAreIgnored(t *testing.T) {
	n, _ := alone(t)
	if err := n.inject(0, 0, foreignLSP(lspID(1, 0), 1, isismsg.TLVs{})); !errors.Is(err, ErrIgnored) || n.held(0, lspID(1, 0)).ID != "" {
		t.Errorf("the LSP is taken, with the error %v", err)
	}
}

func TestDeadPathTakesTheAdjacencyDownAndBlocksOnlyANeighbourThatPromisesBFD(t *testing.T) {
	for promised, want := range map[bool]string{true: "down", false: "up"} {
		n, dead := triangle(t), true
		n.edit = func(router int, c *Config) {
			for i := range c.Circuits[0].Paths {
				// One dead family is enough if the neighbour has promised nothing.
				path := &c.Circuits[0].Paths[i]
				path.BFD, path.Dead = router == 0 || promised, router == 0 && dead && (promised || i == 1)
			}
		}
		n.configure()
		if a := n.adjacency(0, 0); a.State != "down" || a.LastDown != reasonBFD {
			t.Fatalf("the adjacency is at first %+v", a)
		}
		n.pass(time.Minute)
		if a := n.adjacency(0, 0); a.State != want || a.Problem != reasonBFD || n.routers[0].Status()[0].Up {
			t.Errorf("if BFD is promised is %v, the adjacency is %+v", promised, a)
		}
		n.down.Links["l0"] = true
		n.wantComputedRoutes()

		dead, n.down.Links["l0"] = false, false
		n.configure()
		n.pass(70 * ms)
		n.wantComputedRoutes()
	}
}

func TestDeadFamilyLeavesTheOtherTopologyAlone(t *testing.T) {
	for name, neighbour := range map[string]func(*Circuit){
		"promises BFD":        func(c *Circuit) { c.Paths[1].BFD = true },
		"has lost the family": func(c *Circuit) { c.Paths = c.Paths[:1] },
	} {
		t.Run(name, func(t *testing.T) {
			n := triangle(t)
			for _, dead := range []bool{false, true} {
				n.edit = func(router int, c *Config) {
					if router == 0 {
						c.Circuits[0].Paths[1].BFD, c.Circuits[0].Paths[1].Dead = true, dead
					} else if router == 1 {
						neighbour(&c.Circuits[0])
					}
				}
				n.configure()
				n.pass(2 * time.Second)
			}
			if a := n.adjacency(0, 0); a.Downs > 0 || a.Problem != "" || !n.routers[0].Status()[0].Up {
				t.Errorf("the adjacency is %+v", a)
			}
			n.wantRoute(0, "198.18.0.2/32", "l0 10.0.0.2 10")
			n.wantRoute(0, "2001:db8::2/128", "l2 2001:db8:b:2::1 20")
			n.wantRoute(1, "2001:db8::1/128", "l1 2001:db8:b:1::2 20")
		})
	}
}

func TestLinkLocalAddressIsLearnedWhileBFDBlocksTheAdjacency(t *testing.T) {
	n, hello := alone(t)
	n.edit = func(_ int, c *Config) {
		c.Circuits[0].Paths = c.Circuits[0].Paths[1:]
		c.Circuits[0].Paths[0].BFD, c.Circuits[0].Paths[0].Dead = true, true
	}
	n.configure()
	hello.BFD = []isismsg.BFDEnabled{{Topology: isismsg.IPv6Unicast, Protocol: isismsg.IPv6}}
	_ = n.inject(0, 0, hello)
	if a, got := n.adjacency(0, 0), n.routers[0].LinkLocal("l0"); a.State != "down" || got != netip.MustParseAddr("fe80::2") {
		t.Errorf("BFD is to use the address %v, and the adjacency is %+v", got, a)
	}
}

func TestStrayHelloIsNoProblemOfAnAdjacencyThatIsUp(t *testing.T) {
	n := pair(t).start()
	hello := n.routers[1].hello(n.routers[1].circuits[0])
	hello.Code = isismsg.TypeL2LANHello
	_ = n.inject(0, 0, hello)
	if a := n.adjacency(0, 0); a.State != "up" || a.Problem != "" {
		t.Errorf("the adjacency is %+v", a)
	}
}

func TestReplacedInterfaceForgetsItsNeighbourWithoutALossOfCarrier(t *testing.T) {
	n := pair(t).start()
	n.edit = func(_ int, c *Config) { c.Circuits[0].Index = 7 }
	n.configure()
	if a := n.adjacency(0, 0); a.State != "down" || n.routers[0].LinkLocal("l0").IsValid() {
		t.Errorf("the adjacency is %+v", a)
	}
	n.pass(100 * ms)
	n.wantComputedRoutes()
}
