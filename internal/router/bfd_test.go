package router

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/wire/bfdmsg"
)

// fakeBFDLinks carries BFD packets between sockets on interfaces of the same name. The network's lock guards it.
type fakeBFDLinks struct {
	sockets []*fakeBFDSocket
	// silent has the families that the links drop, and extraHop makes packets arrive with a lower TTL.
	silent   []inet.Family
	extraHop bool
	// unannounced leaves packets in the sockets without a word, and noICMP keeps a closed port from answering.
	unannounced, noICMP bool
	// deaf is an address that gets no packets, and readTakes is how long each look at a socket holds up its session.
	deaf      netip.Addr
	readTakes time.Duration
}

type fakeBFDSocket struct {
	*node
	bfdEnds
	arrived    func()
	waiting    [][]byte
	wasRefused bool
}

func (n *node) openBFD(ends bfdEnds, arrived func()) (bfdSocket, error) {
	s := &fakeBFDSocket{node: n, bfdEnds: ends, arrived: arrived}
	n.w.locked(func() { n.w.bfd.sockets = append(n.w.bfd.sockets, s) })
	return s, nil
}

func (s *fakeBFDSocket) close() {
	s.w.locked(func() {
		s.w.bfd.sockets = slices.DeleteFunc(s.w.bfd.sockets, func(other *fakeBFDSocket) bool { return other == s })
	})
}

func (s *fakeBFDSocket) send(b []byte) {
	s.w.locked(func() {
		links := &s.w.bfd
		hasAddr := false
		for _, a := range s.synced.Addrs {
			hasAddr = hasAddr || a.Prefix.Addr() == s.local
		}
		if !hasAddr || s.remote == links.deaf || slices.Contains(links.silent, inet.FamilyOf(s.local)) {
			return
		}
		for _, to := range links.sockets {
			if to.iface == s.iface && to.local == s.remote {
				if to.waiting = append(to.waiting, slices.Clone(b)); !links.unannounced {
					go to.arrived()
				}
				return
			}
		}
		s.wasRefused = !links.noICMP
	})
}

func (s *fakeBFDSocket) receive(buf []byte) (n int, ttl uint8, ok bool) {
	if takes := read(s.node, func() time.Duration { return s.w.bfd.readTakes }); takes > 0 {
		<-time.After(takes)
	}
	s.w.locked(func() {
		if ok = len(s.waiting) > 0; ok {
			n, ttl, s.waiting = copy(buf, s.waiting[0]), bfdmsg.TTL, s.waiting[1:]
		}
		if s.w.bfd.extraHop {
			ttl--
		}
	})
	return n, ttl, ok
}

func (s *fakeBFDSocket) refused() (refused bool) {
	s.w.locked(func() { refused, s.wasRefused = s.wasRefused, false })
	return refused
}

func (w *network) silence(families ...inet.Family) { w.locked(func() { w.bfd.silent = families }) }

// withBFD gives the core link both families and BFD at 50 ms.
func withBFD(n int, c *config.Router) {
	core := c.Interface("core")
	core.Peer, core.Addrs = fmt.Sprint("pe", 3-n), append(core.Addrs, prefix(fmt.Sprintf("2001:db8:b::%d/64", n)))
	core.PeerAddrs = []netip.Addr{addr(fmt.Sprint("198.19.0.", 3-n)), addr(fmt.Sprint("2001:db8:b::", 3-n))}
	c.Settings.BFD = 50 * time.Millisecond
}

func configured(n int, edits ...func(int, *config.Router)) *config.Router {
	c := pe(n)
	for _, edit := range edits {
		edit(n, c)
	}
	return c
}

func bfdOff(_ int, c *config.Router) { c.Settings.BFD = 0 }

func withoutIPv6(_ int, c *config.Router) { c.Interface("core").Addrs = c.Interface("core").Addrs[:1] }

// expectBFD compares the status of the IPv4 and the IPv6 session with words such as "up dead".
func (n *node) expectBFD(want string) {
	n.w.Helper()
	var words []string
	for _, s := range n.status().BFD {
		words = append(words, map[[2]bool]string{{}: "down", {true, false}: "up", {false, true}: "dead"}[[2]bool{s.Up, s.Dead}])
	}
	if got := strings.Join(words, " "); got != want {
		n.w.Fatalf("BFD on %s is %q, want %q: %+v", n.cfg.Name, got, want, n.show(state.BFD, state.Log))
	}
}

func (n *node) marks(kind state.MarkKind) []state.Mark {
	return slices.DeleteFunc(n.show(state.Timeline).Timeline, func(m state.Mark) bool { return m.Kind != kind })
}

func TestBFDOpensNothingWhileOffAndNeedsNoNeighbourThatRunsIt(t *testing.T) {
	simulate(t, func(w *network) {
		a, b := w.start(func(n int, c *config.Router) { withBFD(n, c); bfdOff(n, c) })
		if open := read(a, func() int { return len(w.bfd.sockets) }); open > 0 {
			t.Fatalf("%d sockets are open", open)
		}
		a.configure(configured(1, withBFD))
		w.pass(time.Minute)
		a.expectBFD("down down")
		b.configure(configured(2, withBFD))
		w.pass(time.Millisecond)
		a.expectBFD("up up")
		before := a.status().Activity
		if w.pass(10 * time.Second); a.status().Activity != before {
			t.Error("periodic packets count as activity")
		}
		want := state.BFDSession{
			Neighbour: "pe2", Interface: "core", Family: inet.IPv4, Local: addr("198.19.0.1"), Remote: addr("198.19.0.2"),
			State: "up", RemoteState: "up", IntervalMS: 50, DetectionMS: 150,
		}
		if got := a.show(state.BFD, state.Sessions); got.BFD[0] != want || got.Sessions[0].Resets > 0 {
			t.Errorf("got %+v, want %+v", got, want)
		}
	})
}

// acrossLink replaces the session between the loopbacks with eBGP on the link, in a VRF or on the provider's side.
func acrossLink(vpn string) func(int, *config.Router) {
	return func(n int, c *config.Router) {
		withBFD(n, c)
		core := c.Interface("core")
		if core.Kind, core.VPN = config.KindBorder, vpn; vpn != "" {
			core.Kind = config.KindCE
		}
		c.AS, c.Routes = inet.ASN(65000+n), nil
		c.Peers = []config.Peer{{
			Name: core.Peer, AS: inet.ASN(65003 - n), Local: core.Addr(inet.IPv4), Remote: core.PeerAddr(inet.IPv4),
			Interface: "core", VPN: vpn, CarriesUnicast: true,
		}}
	}
}

func TestBFDEndsAndRestoresTheEBGPSessionOnItsLink(t *testing.T) {
	for _, vpn := range []string{"", "tv"} {
		simulate(t, func(w *network) {
			a, _ := w.start(acrossLink(vpn))
			w.silence(inet.IPv6)
			w.pass(10 * time.Second)
			a.expectBFD("up dead")
			if s := a.show(state.Sessions).Sessions[0]; s.State != "established" || s.Resets > 0 {
				t.Fatalf("the other family's failure leaves the session %+v", s)
			}
			w.silence(inet.IPv4, inet.IPv6)
			w.pass(151 * time.Millisecond)
			if s := a.show(state.Sessions).Sessions[0]; s.State != "idle" || s.Reachable || !strings.Contains(s.LastError, "cease: BFD down") {
				t.Fatalf("the session is %+v", s)
			}
			if row := a.show(state.BFD).BFD[0]; row.Failures != 1 || row.Diagnostic != "detection time expired" || len(a.marks(state.Detected)) != 2 {
				t.Fatalf("BFD is %+v, with the marks %+v", row, a.marks(state.Detected))
			}
			w.pass(time.Minute)
			w.silence()
			w.pass(1020 * time.Millisecond)
			if s := a.show(state.Sessions).Sessions[0]; s.State != "established" {
				t.Fatalf("after the repair the session is %+v", s)
			}
		})
	}
}

func TestBFDDropsAndRestoresThePIMNeighbourOnItsLink(t *testing.T) {
	simulate(t, func(w *network) {
		a, _ := w.start(func(n int, c *config.Router) { withBFD(n, c); pimTunnels(n, c) })
		expectNeighbour := func(want bool) {
			t.Helper()
			rows := a.show(state.PIM).PIM
			if slices.ContainsFunc(rows, func(i state.PIMInterface) bool { return i.VPN == "" && len(i.Neighbours) > 0 }) != want {
				t.Fatalf("PIM has %+v", rows)
			}
		}
		expectNeighbour(true)
		w.silence(inet.IPv4)
		w.pass(151 * time.Millisecond)
		expectNeighbour(false)
		w.silence()
		w.pass(1020 * time.Millisecond)
		expectNeighbour(true)
	})
}

func TestTurningBFDOrAFamilyOffIsNoFailure(t *testing.T) {
	simulate(t, func(w *network) {
		a, b := w.start(withBFD)
		b.configure(configured(2, withBFD, withoutIPv6))
		w.pass(200 * time.Millisecond)
		a.expectBFD("up down")
		b.configure(configured(2, withBFD, bfdOff))
		w.pass(200 * time.Millisecond)
		a.expectBFD("down down")
		b.configure(configured(2, withBFD))
		w.pass(time.Millisecond)
		a.expectBFD("up up")
		b.configure(configured(2, withBFD, bfdOff))
		w.pass(5 * time.Second)
		if open := read(a, func() int { return len(w.bfd.sockets) }); open != 2 || len(a.marks(state.Detected)) > 0 {
			t.Errorf("%d sockets are open, and the marks are %+v", open, a.marks(state.Detected))
		}
	})
}

func TestADeadPathIsForgottenWithItsCarrierOrItsSession(t *testing.T) {
	simulate(t, func(w *network) {
		a, b := w.start(acrossLink(""))
		w.silence(inet.IPv4, inet.IPv6)
		w.pass(time.Second)
		a.setDown("core")
		a.expectBFD("down down")
		b.configure(configured(2, acrossLink(""), bfdOff))
		a.setDown("")
		w.pass(20 * time.Millisecond)
		if s := a.show(state.Sessions).Sessions[0]; s.State != "established" {
			t.Fatalf("the session is %+v", s)
		}
	})
}

func TestANeighbourThatReturnsWithLessIsNotShutOut(t *testing.T) {
	for name, c := range map[string]struct {
		before, after func(int, *config.Router)
		noICMP        bool
		want          string
	}{
		"refuses BFD":    {withBFD, bfdOff, false, "down down"},
		"has one family": {withBFD, withoutIPv6, true, "up down"},
		"dials":          {acrossLink(""), bfdOff, true, "down down"},
		"says nothing":   {withBFD, bfdOff, true, "dead dead"},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(w *network) {
				a, b := w.start(c.before)
				w.locked(func() { w.bfd.noICMP = c.noICMP })
				w.silence(inet.IPv4, inet.IPv6) // so that its AdminDown is lost
				w.pass(200 * time.Millisecond)
				a.expectBFD("dead dead")
				b.configure(configured(2, c.before, c.after))
				w.pass(4 * time.Second)
				w.silence()
				w.pass(4100 * time.Millisecond)
				a.expectBFD(c.want)
			})
		})
	}
}

func TestAFamilyThatTheNeighbourStillSendsOnIsNotTakenForGone(t *testing.T) {
	simulate(t, func(w *network) {
		a, _ := w.start(withBFD)
		w.silence(inet.IPv4, inet.IPv6)
		w.pass(time.Second)
		w.locked(func() { w.bfd.deaf = addr("2001:db8:b::2") })
		w.silence()
		w.pass(time.Minute)
		a.expectBFD("up dead")
	})
}

func TestABGPConnectionRevivesNoLinkOfAnotherVRF(t *testing.T) {
	simulate(t, func(w *network) {
		// The link named core runs eBGP without BFD. Its twin in the VRF has the same addresses, and runs BFD.
		withTwin := func(n int, c *config.Router) {
			acrossLink("")(n, c)
			core, twin := c.Interface("core"), c.Interface("lan")
			twin.Kind, twin.Addrs, twin.PeerAddrs, twin.BFD = config.KindCE, core.Addrs[:1], core.PeerAddrs[:1], config.BFDInterval(50*time.Millisecond)
			bfdOff(n, c)
		}
		a, b := w.start(withTwin)
		a.expectBFD("up")
		w.silence(inet.IPv4)
		b.setDown("core")
		w.pass(time.Second)
		b.setDown("")
		w.pass(time.Minute)
		a.expectBFD("dead")
	})
}

func TestBFDShowsWhyItLastWentDown(t *testing.T) {
	simulate(t, func(w *network) {
		a, b := w.start(withBFD)
		w.silence(inet.IPv4)
		w.pass(time.Second)
		w.silence()
		w.pass(2 * time.Second)
		for _, c := range []*config.Router{configured(2, withBFD, bfdOff), configured(2, withBFD)} {
			b.configure(c)
			w.pass(time.Second)
			if row := a.show(state.BFD).BFD[0]; row.Diagnostic != "neighbour signalled down" {
				t.Errorf("BFD is %+v", row)
			}
		}
	})
}

func TestAFailureThatIsFoundLateIsOwnedUpTo(t *testing.T) {
	simulate(t, func(w *network) {
		a, _ := w.start(func(n int, c *config.Router) { withBFD(n, c); withoutIPv6(n, c) })
		w.silence(inet.IPv4)
		w.pass(time.Second)
		w.silence()
		w.pass(2 * time.Second)
		if marks := a.marks(state.Starved); len(marks) > 0 {
			t.Fatalf("an idle router has the marks %+v", marks)
		}
		// No single delay is long enough to alarm the neighbour.
		w.locked(func() { w.bfd.silent, w.bfd.readTakes = []inet.Family{inet.IPv4}, 60*time.Millisecond })
		w.pass(700 * time.Millisecond)
		w.locked(func() { w.bfd.readTakes = 0 })
		w.pass(100 * time.Millisecond)
		a.expectBFD("dead")
		if marks := a.marks(state.Starved); len(marks) != 1 || !strings.Contains(marks[0].Text, "to find pe2 over ipv4 silent") {
			t.Errorf("the marks are %+v", marks)
		}
	})
}

// slowProtocol keeps the router's goroutine busy whenever it is configured, and notes what it hears of paths.
type slowProtocol struct {
	base
	heard chan<- string
}

func (slowProtocol) configure() { <-time.After(2 * time.Second) }

func (p slowProtocol) pathChanged(iface string, f inet.Family) {
	p.heard <- fmt.Sprint(iface, " ", f, " ", p.pathDead(iface, f))
}

func TestBFDKeepsTimeWhileTheRouterIsBusy(t *testing.T) {
	simulate(t, func(w *network) {
		heard := make(chan string, 16)
		a, b := w.add(func(b base) protocol { return slowProtocol{b, heard} }), w.add()
		b.configure(configured(2, withBFD))
		a.configure(configured(1, withBFD))
		w.pass(time.Second)
		a.configure(configured(1, withBFD))
		if marks := append(b.marks(state.Detected), a.marks(state.Starved)...); len(marks) > 0 {
			t.Fatalf("the marks are %+v", marks)
		}

		// A failure that is over before the router is free again still reaches the protocols.
		start := time.Now()
		w.silence(inet.IPv4)
		time.AfterFunc(200*time.Millisecond, func() { w.silence() })
		a.configure(configured(1, withBFD))
		w.pass(time.Millisecond)
		if marks := a.marks(state.Detected); len(marks) != 1 || marks[0].Time.Sub(start) > 150*time.Millisecond {
			t.Errorf("the marks are %+v", marks)
		}
		if len(heard) != 2 || <-heard != "core ipv4 true" || <-heard != "core ipv4 false" {
			t.Error("the protocols did not hear of the failure and then of its end")
		}
	})
}

func TestBFDReadsItsSocketBeforeItDeclaresAFailure(t *testing.T) {
	simulate(t, func(w *network) {
		a, _ := w.start(withBFD)
		w.locked(func() { w.bfd.unannounced = true })
		w.pass(time.Second)
		a.expectBFD("up up")
	})
}

func TestBFDDiscardsPacketsThatCrossedARouter(t *testing.T) {
	simulate(t, func(w *network) {
		a, _ := w.start(withBFD)
		w.locked(func() { w.bfd.extraHop = true })
		w.pass(time.Second)
		if a.expectBFD("dead dead"); a.counter("bfd-errors") == 0 {
			t.Error("the packets are not counted")
		}
	})
}
