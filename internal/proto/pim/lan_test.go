package pim

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/pimmsg"
)

// Two routers on the viewers' LAN; c has the higher address.
const multihomed = "src: a, ab: a b, ac: a c, view: b c"

// Two upstream routers on one LAN, and below it two that each prefer another.
const twoForwarders = "src: a, ab: a b, ac: a c, lan: b c d e, left: d, right: e"

func (n *network) isDR(router, lan string) bool { return n.router(router).interfaces[lan].isDR }

func TestOnlyTheDRServesALANAndTheOtherTakesOverWhenItsHellosEnd(t *testing.T) {
	bothFamilies(t, multihomed, func(_ *testing.T, n *network) {
		n.start()
		n.member("view", n.host("src"), n.ssm(), true)
		n.send("src", n.ssm(), 5).reaches("ac", "view").avoids("ab")
		n.wantReason("b", inet.SG(n.host("src"), n.ssm()), ReasonNotDR)
		n.router("c").dead = true
		n.run(104 * time.Second)
		n.send("src", n.ssm(), 5).avoids("view")
		n.run(2 * time.Second)
		n.send("src", n.ssm(), 5).reaches("view")
	})
}

func TestRouterThatLeavesALANSaysGoodbye(t *testing.T) {
	bothFamilies(t, multihomed, func(t *testing.T, n *network) {
		n.start()
		n.router("c").Configure(n.now, Config{})
		n.flush(n.router("c"))
		n.run(time.Millisecond)
		if !n.isDR("b", "view") {
			t.Error("the remaining router is not the DR")
		}
	})
}

func TestProbeDropsADeadNeighbourAndKeepsALiveOne(t *testing.T) {
	bothFamilies(t, multihomed, func(t *testing.T, n *network) {
		n.start()
		n.run(2 * time.Second)
		n.member("view", n.host("src"), n.ssm(), true)
		b := n.router("b")
		b.ProbeNeighbours(n.now, "view")
		n.flush(b)
		n.send("src", n.ssm(), 10).reaches("view").avoids("ab")
		n.router("c").dead = true
		b.ProbeNeighbours(n.now, "view")
		n.flush(b)
		if !b.Busy() {
			t.Error("the router is not busy with its probe")
		}
		n.run(31 * time.Millisecond)
		n.send("src", n.ssm(), 10).reaches("view")
	})
}

func TestRouterThatStartsBesideALiveDRForwardsNothingBeforeHearingIt(t *testing.T) {
	bothFamilies(t, multihomed, func(t *testing.T, n *network) {
		n.start()
		n.member("view", n.host("src"), n.ssm(), true)
		b := n.router("b")
		n.lan("view").deaf[b] = true
		n.boot(b)
		n.member("view", n.host("src"), n.ssm(), true)
		n.send("src", n.ssm(), 2).reaches("view").avoids("ab")
		n.run(10 * time.Millisecond)
		if !n.isDR("b", "view") {
			t.Error("a router that hears nobody never becomes the DR")
		}
	})
}

// split makes d join through b, and e through c.
func (n *network) split() {
	for name, via := range map[string]string{"d": "b", "e": "c"} {
		r := n.router(name)
		r.options.RPF = func(netip.Addr) (Route, bool) {
			return Route{Interface: "lan", NextHop: n.addr(n.lan("lan"), n.router(via).number), Metric: 9}, true
		}
	}
}

func TestAssertLeavesTheForwarderWithTheBetterRoute(t *testing.T) {
	for _, c := range []struct{ costly, winner, loser string }{{"", "c", "b"}, {"ac", "b", "c"}} {
		bothFamilies(t, twoForwarders, func(t *testing.T, n *network) {
			n.lan("lan").cost = 50
			if c.costly != "" {
				n.lan(c.costly).cost = 5
			}
			n.start()
			n.split()
			n.member("left", n.host("src"), n.ssm(), true)
			n.member("right", n.host("src"), n.ssm(), true)
			if _, repeated := n.send("src", n.ssm(), 1).count("lan"); repeated != 1 {
				t.Fatal("the first packet did not come from both routers")
			}
			n.wantReason(c.loser, inet.SG(n.host("src"), n.ssm()), ReasonLostAssert)
			// The winner asserts again before the others' timers end, so this lasts.
			n.sendEvery(time.Second, "src", n.ssm(), 600).reaches("lan", "left", "right").avoids("a" + c.loser)
			overruled := 0
			for _, name := range []string{"d", "e"} {
				if e, _ := n.router(name).Entry(inet.SG(n.host("src"), n.ssm())); e.Neighbour != n.helloAddr(n.lan("lan"), n.router(c.winner)) {
					t.Errorf("%s joins through %v, which is not the winner", name, e.Neighbour)
				} else if e.Overruled {
					overruled++
				}
			}
			if overruled != 1 {
				t.Errorf("%d routers say that the winner is not their next hop, and one had chosen the loser", overruled)
			}
		})
	}
}

func TestAssertLoserTakesOverWhenTheWinnerCancels(t *testing.T) {
	bothFamilies(t, twoForwarders, func(t *testing.T, n *network) {
		n.lan("lan").cost = 50
		n.start()
		n.split()
		n.member("left", n.host("src"), n.ssm(), true)
		n.member("right", n.host("src"), n.ssm(), true)
		n.send("src", n.ssm(), 2)
		n.lan("ac").down = true
		n.reconfigure()
		n.run(time.Millisecond)
		if n.messages("c", "metric 4294967295") != 1 {
			t.Error("the winner sent no AssertCancel")
		}
		n.send("src", n.ssm(), 5).reaches("left", "right")
	})
}

func TestSharedTreeAssertLeavesOneForwarderForEverySource(t *testing.T) {
	bothFamilies(t, twoForwarders+", other: a, below: d f, far: f, beside: e g, away: g", func(t *testing.T, n *network) {
		n.lan("lan").cost = 50
		n.setRP("a", "src")
		n.start()
		n.split()
		n.member("far", anySource, n.asm(), true)
		n.member("away", anySource, n.asm(), true)
		n.send("src", n.asm(), 2)
		if n.messages("c", "shared tree") == 0 {
			t.Fatal("no (*,G) Assert was sent")
		}
		n.wantReason("b", inet.Flow{Group: n.asm()}, ReasonLostAssert)
		n.send("other", n.asm(), 1).reaches("lan", "far", "away").avoids("ab")
	})
}

func TestSourceTreeBeatsTheSharedTreeOnALAN(t *testing.T) {
	// b has the source tree, and the RP c the shared tree and the higher address.
	bothFamilies(t, "src: b, lan: b c d, home: c, view: d, bc: b c", func(_ *testing.T, n *network) {
		n.lan("lan").cost = 5
		n.setRP("c", "home")
		n.start()
		n.member("view", anySource, n.asm(), true)
		n.send("src", n.asm(), 3)
		n.send("src", n.asm(), 400).reaches("lan", "view")
		n.send("src", n.asm(), 5).reaches("view").avoids("bc")
	})
}

// The RP a and the DR b reach the source tree with the same packet. b prunes the source off the shared tree just as a
// asserts, and a's better route wins.
func TestAnAssertThatCrossesAPruneLeavesOneForwarder(t *testing.T) {
	for _, delay := range []time.Duration{0, 15 * time.Millisecond} {
		bothFamilies(t, "lan: a b, src: c, ac: a c, bc: b c", func(_ *testing.T, n *network) {
			n.timers.Propagation = 20 * time.Millisecond
			n.lan("lan").cost, n.lan("lan").delay, n.lan("bc").cost = 50, delay, 5
			n.setRP("a", "lan")
			n.start()
			n.run(time.Second)
			n.member("lan", anySource, n.asm(), true)
			n.run(time.Second)
			n.send("src", n.asm(), 20)
			n.send("src", n.asm(), 400).reaches("lan")
		})
	}
}

func TestExpectedNeighboursMeetWhicheverDirectionOfATunnelWorksFirst(t *testing.T) {
	for _, last := range []string{"a", "b"} {
		bothFamilies(t, "src: a, tunnel: a b, view: b", func(t *testing.T, n *network) {
			tunnel, a, b := n.lan("tunnel"), n.router("a"), n.router("b")
			tunnel.deaf[a], tunnel.deaf[b] = true, true
			n.start()
			n.run(2 * time.Second)
			n.member("view", n.host("src"), n.ssm(), true)
			for r, other := range map[*router]*router{a: b, b: a} {
				r.ExpectNeighbours(n.now, "tunnel", []netip.Addr{n.helloAddr(tunnel, other)})
				n.flush(r)
			}
			n.run(time.Millisecond)
			tunnel.deaf = map[*router]bool{n.router(last): true}
			n.run(20 * time.Millisecond)
			if !n.busy() {
				t.Error("nobody is busy while a neighbour is missing")
			}
			tunnel.deaf = nil
			n.run(10 * time.Millisecond)
			if n.busy() {
				t.Error("a router is busy although all have met")
			}
			n.send("src", n.ssm(), 5).reaches("view")
			b.ExpectNeighbours(n.now, "tunnel", nil)
			n.flush(b)
			n.wantReason("b", inet.SG(n.host("src"), n.ssm()), ReasonNoNeighbour)
		})
	}
}

func TestJoinThatATunnelLosesIsSoonRepeated(t *testing.T) {
	bothFamilies(t, "src: a, tunnel: a b, view: b", func(_ *testing.T, n *network) {
		tunnel, a := n.lan("tunnel"), n.router("a")
		n.start()
		n.router("b").ExpectNeighbours(n.now, "tunnel", []netip.Addr{n.helloAddr(tunnel, a)})
		tunnel.deaf[a] = true
		n.member("view", n.host("src"), n.ssm(), true)
		tunnel.deaf[a] = false
		n.send("src", n.ssm(), 10).avoids("view")
		n.send("src", n.ssm(), 5).reaches("view")
	})
}

func TestManyRoutersMeetOnATunnelWithFewHellos(t *testing.T) {
	const count = 30
	layout := "tunnel:"
	for i := range count {
		layout += fmt.Sprint(" pe", i)
	}
	n := newNetwork(t, layout, false)
	tunnel := n.lan("tunnel")
	for _, r := range n.routers {
		tunnel.deaf[r] = true
	}
	n.start()
	n.run(2 * time.Second)
	n.sent = nil
	for _, r := range n.routers {
		var others []netip.Addr
		for _, other := range n.routers {
			if other != r {
				others = append(others, n.helloAddr(tunnel, other))
			}
		}
		r.ExpectNeighbours(n.now, "tunnel", others)
		tunnel.deaf[r] = false
		n.flush(r)
		n.run(5 * time.Millisecond)
	}
	n.run(2 * time.Second)
	for _, r := range n.routers {
		if got := len(r.Interfaces()[0].Neighbours); got != count-1 || r.Busy() {
			t.Errorf("%s has %d neighbours, and Busy is %v", r.name, got, r.Busy())
		}
	}
	if got := n.messages("", "hello"); got > 5*count {
		t.Errorf("%d routers sent %d Hellos", count, got)
	}
}

// RFC 7761 section 4.2: a packet from a source on the LAN passes the RPF check there, though the LAN has members too.
func TestASourceBesideItsReceiversCausesNoAssert(t *testing.T) {
	bothFamilies(t, "lan: a b, up: b c, far: c", func(t *testing.T, n *network) {
		n.setRP("c", "far")
		n.start()
		n.member("lan", anySource, n.asm(), true)
		n.member("far", anySource, n.asm(), true)
		n.send("lan", n.asm(), 5).reaches("far")
		if sent := n.messages("", pimmsg.TypeAssert.String()); sent > 0 {
			t.Errorf("%d Asserts were sent", sent)
		}
	})
}
