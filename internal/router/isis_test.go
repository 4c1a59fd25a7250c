package router

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/kernel"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/wire/isismsg"
)

// fakeISISLinks carries frames between sockets on interfaces of the same name. The network's lock guards it.
type fakeISISLinks struct {
	sockets []*fakeFrameSocket
	silent  bool
	// withoutBFDTLV takes the promise of BFD out of every Hello.
	withoutBFDTLV bool
}

type fakeFrameSocket struct {
	*node
	iface  string
	frames chan []byte
}

func (n *node) openISIS(link kernel.Link, deliver func([][]byte)) (frameSocket, error) {
	s := &fakeFrameSocket{n, link.Name, make(chan []byte, 256)}
	n.w.locked(func() { n.w.isis.sockets = append(n.w.isis.sockets, s) })
	go func() {
		for frame := range s.frames {
			deliver([][]byte{frame})
		}
	}()
	return s, nil
}

func (s *fakeFrameSocket) close() {
	s.w.locked(func() {
		s.w.isis.sockets = slices.DeleteFunc(s.w.isis.sockets, func(other *fakeFrameSocket) bool { return other == s })
		close(s.frames)
	})
}

func (s *fakeFrameSocket) send(frame []byte) error {
	s.w.locked(func() {
		from, b, _ := isismsg.Unframe(frame)
		if pdu, _ := isismsg.Decode(b); s.w.isis.withoutBFDTLV && pdu.Type() == isismsg.TypeP2PHello {
			pdu.Content().BFD = nil
			frame = isismsg.Frame(from, isismsg.Encode(pdu))
		}
		for _, to := range s.w.isis.sockets {
			if to != s && to.iface == s.iface && !s.w.isis.silent {
				to.frames <- frame
			}
		}
	})
	return nil
}

func withISIS(_ int, c *config.Router) { c.Settings.IGP, c.Routes = config.IGPISIS, nil }

// expectReach checks the kernel's route to the other PE, and the session that depends on it.
func (n *node) expectReach(want bool) {
	n.w.Helper()
	routes, session := read(n, func() []kernel.Route { return n.synced.Routes }), n.status().Sessions[0]
	routed := slices.ContainsFunc(routes, func(r kernel.Route) bool { return r.Prefix.Addr() == session.Remote })
	if routed != want || session.Established != want {
		n.w.Fatalf("%s has the routes %v and the session %+v: %+v", n.cfg.Name, routes, session, n.show(state.ISIS, state.Log))
	}
}

func TestISISRoutesReachTheKernelAndBGPAfterTheSPFDelay(t *testing.T) {
	simulate(t, func(w *network) {
		one, two := w.add(), w.add()
		one.configure(configured(1, withISIS))
		two.configure(configured(2, withISIS))
		w.pass(49 * time.Millisecond)
		one.expectReach(false)
		if s := one.status(); s.Busy == "" || !s.BackingOff {
			t.Errorf("before SPF the status is %+v", s)
		}
		w.pass(15 * time.Millisecond)
		one.expectReach(true)
		w.pass(5 * time.Second)
		before := one.status()
		if !slices.Equal(before.Adjacencies, []state.AdjacencyStatus{{Interface: "core", Up: true}}) || before.Busy != "" || before.BackingOff {
			t.Errorf("at rest the status is %+v", before)
		}
		w.pass(time.Hour)
		if after := one.status(); after.Activity != before.Activity {
			t.Errorf("Hellos and refreshes have raised the activity from %d to %d", before.Activity, after.Activity)
		}
	})
}

func TestISISMarksTheEndOfTheHoldingTimeAndTheNewRoutes(t *testing.T) {
	simulate(t, func(w *network) {
		one, _ := w.start(withISIS)
		w.locked(func() { w.isis.silent = true })
		w.pass(31 * time.Second)
		one.expectReach(false)
		detected, routed := one.marks(state.Detected), one.marks(state.Routed)
		if len(detected) != 1 || len(routed) != 2 || routed[1].Time.Sub(detected[0].Time) != 50*time.Millisecond {
			t.Errorf("the marks are %+v and %+v", detected, routed)
		}
	})
}

func TestTheIGPCanChangeAndTheComputedOneOpensNothing(t *testing.T) {
	simulate(t, func(w *network) {
		one, two := w.start(nil)
		for _, edits := range [][]func(int, *config.Router){nil, {withISIS}, nil} {
			one.configure(configured(1, edits...))
			two.configure(configured(2, edits...))
			w.pass(time.Second)
			one.expectReach(true)
			sockets, tables := read(one, func() int { return len(w.isis.sockets) }), one.show(state.ISIS).ISIS
			if sockets != 2*len(edits) || len(tables) != len(edits) || len(one.status().Adjacencies) != len(edits) {
				t.Errorf("with igp = %s there are %d sockets and the tables %+v", one.cfg.Settings.IGP, sockets, tables)
			}
		}
	})
}

func TestASBRExportsTheLoopbacksThatISISReaches(t *testing.T) {
	simulate(t, func(w *network) {
		asbr, _ := w.start(func(n int, c *config.Router) {
			withISIS(n, c)
			c.Role, c.VPNs, c.Interfaces = config.RoleASBR, nil, c.Interfaces[:1]
		})
		exported := func() string {
			var prefixes []string
			for _, r := range asbr.show(state.Routes).Routes {
				prefixes = append(prefixes, fmt.Sprint(r.Prefix))
			}
			return strings.Join(prefixes, " ")
		}
		if got := exported(); got != "198.18.0.1/32 198.18.0.2/32" {
			t.Errorf("the ASBR originates %s", got)
		}
		asbr.setDown("core")
		w.pass(time.Second)
		if got := exported(); got != "198.18.0.1/32" {
			t.Errorf("without its link the ASBR originates %s", got)
		}
	})
}

func TestBFDHoldsTheAdjacencyDownUnlessTheNeighbourHasNotPromisedIt(t *testing.T) {
	for _, promised := range []bool{true, false} {
		simulate(t, func(w *network) {
			w.isis.withoutBFDTLV = !promised
			one, _ := w.start(func(n int, c *config.Router) {
				withISIS(n, c)
				withBFD(n, c)
			})
			w.silence(inet.IPv4, inet.IPv6) // Hellos are not IP, and still pass.
			w.pass(250 * time.Millisecond)
			one.expectReach(false)
			w.pass(time.Minute)
			one.expectReach(!promised)
			w.silence()
			w.pass(3 * time.Second)
			one.expectReach(true)
		})
	}
}

func TestFamilyThatBFDFindsDeadStaysOutOfAnAdjacencyThatStaysUp(t *testing.T) {
	simulate(t, func(w *network) {
		one, _ := w.start(func(n int, c *config.Router) {
			withISIS(n, c)
			withBFD(n, c)
			c.Settings.Underlay, c.Loopback6 = config.UnderlayDual, addr(fmt.Sprint("2001:db8::", n))
		})
		expect := func(want ...inet.Family) {
			w.Helper()
			if a := one.show(state.ISIS).ISIS[0].Adjacencies[0]; a.Downs > 0 || !slices.Equal(a.Families, want) {
				w.Fatalf("the adjacency is %+v, want the families %v", a, want)
			}
			one.expectReach(true)
		}
		w.silence(inet.IPv6)
		w.pass(time.Minute)
		expect(inet.IPv4)
		w.silence()
		w.pass(3 * time.Second)
		expect(inet.IPv4, inet.IPv6)

		w.silence(inet.IPv4, inet.IPv6)
		w.pass(time.Second)
		w.silence(inet.IPv6)
		w.pass(time.Minute)
		if a := one.show(state.ISIS).ISIS[0].Adjacencies[0]; !slices.Equal(a.Families, []inet.Family{inet.IPv4}) {
			w.Fatalf("only IPv4 has been repaired, and the adjacency is %+v", a)
		}
	})
}

func TestKernelGetsTheLinkLocalAddressThatHellosAnnounce(t *testing.T) {
	simulate(t, func(w *network) {
		one, two := w.start(func(n int, c *config.Router) {
			withISIS(n, c)
			c.Settings.Underlay, c.Loopback6 = config.UnderlayDual, addr(fmt.Sprint("2001:db8::", n))
			c.Interfaces[0].Addrs = append(c.Interfaces[0].Addrs, prefix(fmt.Sprintf("2001:db8:b::%d/64", n)))
		})
		via := read(one, func() netip.Addr { return one.synced.Routes[1].Via })
		addrs := read(two, func() []kernel.Addr { return two.synced.Addrs })
		if !via.IsLinkLocalUnicast() || !slices.Contains(addrs, kernel.Addr{Interface: "core", Prefix: netip.PrefixFrom(via, 64)}) {
			t.Errorf("the next hop is %v, and the neighbour has %v", via, addrs)
		}
	})
}
