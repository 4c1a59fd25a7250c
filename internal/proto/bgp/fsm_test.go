package bgp

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"mvpnlab/internal/model/config"
	"mvpnlab/internal/wire/bgpmsg"
)

// plainOpen is from AS 65001, router 10.0.0.2, with a hold time of 9 s and no capabilities.
var (
	plainOpen = rawMessage(bgpmsg.TypeOpen, "04 fde9 0009 0a000002 00")
	keepalive = rawMessage(bgpmsg.TypeKeepalive, "")
)

func TestSessionGoesThroughEveryState(t *testing.T) {
	inLab(t, 1, func(l *lab) {
		n := l.node(1, 65001)
		n.cutOff[addr4(2)] = true
		p := n.addPeer("r2", n.v4, addr4(2), 65001)
		l.expectState(p, "idle")
		clear(n.cutOff)
		n.ReachabilityChanged()
		l.expectState(p, "connect")
		l.settle()
		l.expectState(p, "active")
		s := l.call(addr4(2), n)
		l.expectState(p, "opensent")
		s.write(plainOpen)
		l.expectState(p, "openconfirm")
		s.write(keepalive)
		l.expectState(p, "established")
		if row := p.Session(); !slices.Equal(row.Families, []string{"ipv4"}) || row.Capabilities != nil || row.LastError != "" {
			l.Fatalf("a peer without capabilities has %+v", row)
		}
	})
}

func TestOpenOffersWhatIsConfigured(t *testing.T) {
	inLab(t, 1, func(l *lab) {
		n := l.node(1, 4200000001)
		n.addPeer("r2", n.v4, addr4(2), 65001, constraint(config.RTConstraintIPv6), addPath)
		got := l.call(addr4(2), n).read()
		for what, want := range map[string]string{
			"version, AS_TRANS, hold time and identifier": "04 5ba0 005a 0a000001",
			"4-octet AS":                      "41 04 fa56ea01",
			"membership family":               "01 04 0001 00 84",
			"capability 5 for SAFI 1 and 128": "05 0c 0001 0001 0002 0001 0080 0002",
			"ADD-PATH both ways":              "45 04 0001 80 03",
			"IPv6 constraint":                 "ef 00",
		} {
			if !bytes.Contains(got, octets(want)) {
				l.Errorf("the OPEN %x lacks %s", got, what)
			}
		}
	})
}

func TestWrongMessagesEndTheConnectionWithTheirNotification(t *testing.T) {
	for name, c := range map[string]struct {
		send          [][]byte
		code, subcode uint8
	}{
		"wrong AS":              {[][]byte{rawMessage(bgpmsg.TypeOpen, "04 fdea 0009 0a000002 00")}, 2, 2},
		"our own identifier":    {[][]byte{rawMessage(bgpmsg.TypeOpen, "04 fde9 0009 0a000001 00")}, 2, 3},
		"version 3":             {[][]byte{rawMessage(bgpmsg.TypeOpen, "03 fde9 0009 0a000002 00")}, 2, 1},
		"hold time of 2":        {[][]byte{rawMessage(bgpmsg.TypeOpen, "04 fde9 0002 0a000002 00")}, 2, 6},
		"KEEPALIVE in OpenSent": {[][]byte{keepalive}, 5, 1},
		"UPDATE in OpenConfirm": {[][]byte{plainOpen, rawUpdate("")}, 5, 2},
		"OPEN in Established":   {[][]byte{plainOpen, keepalive, plainOpen}, 5, 3},
		"no marker":             {[][]byte{plainOpen, keepalive, []byte("GET / HTTP/1.1\r\nHost: x\r\n")}, 1, 1},
		"length beyond 4096":    {[][]byte{plainOpen, keepalive, []byte(bgpmsg.Marker), octets("1001 02")}, 1, 2},
		"unknown type":          {[][]byte{plainOpen, keepalive, rawMessage(9, "")}, 1, 3},
		"attributes run over":   {[][]byte{plainOpen, keepalive, rawMessage(bgpmsg.TypeUpdate, "0000 00ff")}, 3, 1},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, 1, func(l *lab) {
				n := l.node(1, 65001)
				p := n.addPeer("r2", n.v4, addr4(2), 65001)
				s := l.call(addr4(2), n)
				s.write(slices.Concat(c.send...))
				s.expectNotification(c.code, c.subcode)
				if row := p.Session(); p.Established() || row.NotificationsSent != 1 || row.LastError == "" {
					l.Fatalf("afterwards: %+v", row)
				}
				n.expectLog("peer=r2", "sent NOTIFICATION")
			})
		})
	}
}

func TestHoldTimerIsTheLowerOfferAndEndsASilentSession(t *testing.T) {
	inLab(t, 1, func(l *lab) {
		n := l.node(1, 65001)
		p := n.addPeer("r2", n.v4, addr4(2), 65001)
		s := l.call(addr4(2), n)
		s.write(slices.Concat(plainOpen, keepalive))
		s.drain()
		for range 5 {
			l.pass(3 * time.Second)
			if got := s.read(); !bytes.Equal(got, keepalive) {
				l.Fatalf("a third of the hold time brought %x", got)
			}
			s.write(keepalive)
		}
		l.pass(8900 * time.Millisecond)
		l.expectState(p, "established")
		l.pass(200 * time.Millisecond)
		s.expectNotification(bgpmsg.CodeHoldTimer, 0)
		n.expectLog("peer=r2", "hold timer expired")
	})
}

func TestHoldTimeZeroMeansNoTimers(t *testing.T) {
	inLab(t, 1, func(l *lab) {
		s, p := l.scripted(l.node(1, 65001), 2, 65001, func(c *PeerConfig) { c.HoldTime = 0 })
		l.pass(time.Hour)
		l.expectState(p, "established")
		if got := s.drain(); got != nil {
			l.Fatalf("sent %v", got)
		}
	})
}

func TestIdleSessionNeedsNothingOfTheOwner(t *testing.T) {
	inLab(t, 1, func(l *lab) {
		a, b := l.node(1, 65001), l.node(2, 65001)
		p, _ := l.peer(a, b)
		l.converge()
		<-time.After(time.Hour)
		if l.step() {
			l.Fatal("an hour of keepalives left work for the owner")
		}
		l.expectState(p, "established")
	})
}

// The clock stands still here, so a collision that cost both connections would leave the session down.
func TestCollisionLeavesOneConnectionInAnyOrderOfEvents(t *testing.T) {
	for seed := range uint64(400) {
		inLab(t, seed, func(l *lab) {
			a, b := l.node(1, 65001), l.node(2, 65002)
			if seed%2 == 0 {
				b.config.RouterID = a.config.RouterID
			}
			atA, atB := l.peer(a, b)
			l.settle()
			x, y := atA.Status(), atB.Status()
			if !x.Established || !y.Established || x.Connection != y.Connection || len(atA.conns)+len(atB.conns) != 2 ||
				atA.resets+atB.resets > 0 || a.dials > 1 || b.dials > 1 {
				l.Fatalf("seed %d, after %d and %d dials: %+v and %+v", seed, a.dials, b.dials, x, y)
			}
		})
	}
}

// collide answers the node's first attempt to reach 10.0.0.2, and calls it from there too.
func collide(l *lab, n *node) (ours, theirs *script) {
	dialling, listening := l.pipe(n.v4, addr4(2))
	(<-l.arrivals).reply <- dialling
	ours = &script{l, listening}
	l.scripts = append(l.scripts, ours)
	l.settle()
	return ours, l.call(addr4(2), n)
}

func TestLowerIdentifierDoesNotYieldToAConnectionWithoutAnOpen(t *testing.T) {
	inLab(t, 1, func(l *lab) {
		n := l.node(1, 65001)
		p := n.addPeer("r2", n.v4, addr4(2), 65001)
		ours, _ := collide(l, n)
		ours.write(slices.Concat(plainOpen, keepalive))
		l.expectState(p, "established")
	})
}

func TestCollisionKeepsTheConnectionOfTheHigherIdentifier(t *testing.T) {
	for number, keepsOurs := range map[int]bool{1: false, 3: true} {
		inLab(t, 1, func(l *lab) {
			n := l.node(number, 65001)
			p := n.addPeer("r2", n.v4, addr4(2), 65001)
			ours, theirs := collide(l, n)
			ours.write(plainOpen)
			theirs.write(plainOpen)
			winner, loser := theirs, ours
			if keepsOurs {
				winner, loser = ours, theirs
			}
			loser.expectNotification(bgpmsg.CodeCease, bgpmsg.CeaseCollision)
			winner.write(keepalive)
			l.expectState(p, "established")
		})
	}
}

// The peer has closed our connection while it had no route for the reset, so nothing will ever come on it.
func TestAConnectionThatThePeerHasLostWinsOnlyOneCollision(t *testing.T) {
	inLab(t, 1, func(l *lab) {
		n := l.node(3, 65001)
		p := n.addPeer("r2", n.v4, addr4(2), 65001)
		_, first := collide(l, n)
		first.write(plainOpen)
		first.expectNotification(bgpmsg.CodeCease, bgpmsg.CeaseCollision)
		second := l.call(addr4(2), n)
		second.write(plainOpen)
		l.expectState(p, "openconfirm")
		second.write(keepalive)
		l.expectState(p, "established")
	})
}

func TestEstablishedSessionOutlivesASecondConnection(t *testing.T) {
	inLab(t, 1, func(l *lab) {
		n := l.node(1, 65001)
		first, p := l.scripted(n, 2, 65001)
		second := l.call(addr4(2), n)
		second.write(plainOpen)
		second.expectNotification(bgpmsg.CodeCease, bgpmsg.CeaseCollision)
		if got := first.read(); !bytes.Equal(got, keepalive) || !p.Established() || p.resets != 0 {
			l.Fatalf("the first connection got %x, and the peer is %+v", got, p.Session())
		}
	})
}

func TestStrangersAreNotAccepted(t *testing.T) {
	inLab(t, 1, func(l *lab) {
		n := l.node(1, 65001)
		n.addPeer("r2", n.v4, addr4(2), 65001)
		if _, sock := l.pipe(addr4(3), n.v4); n.Accept(sock) {
			l.Fatal("accepted 10.0.0.3")
		}
	})
}

func TestResetSessionReturnsAtOnceButFlapsBackOff(t *testing.T) {
	inLab(t, 1, func(l *lab) {
		a, b := l.node(1, 65001), l.node(2, 65001)
		p, _ := l.peer(a, b)
		a.announce(vpnRoute(1))
		l.converge()
		reset := func() {
			if err := a.Inject(p, make([]byte, bgpmsg.HeaderLen)); err != nil {
				l.Fatal(err)
			}
			l.settle()
		}
		reset()
		b.expectPaths(bgpmsg.VPNv4, vpnRoute(1), "r1")
		if row := p.Session(); row.Resets != 1 || row.NotificationsReceived != 1 {
			l.Fatalf("%+v", row)
		}
		reset()
		b.expectPaths(bgpmsg.VPNv4, vpnRoute(1))
		if a.Inject(p, keepalive) == nil {
			l.Fatal("injected into a session that is down")
		}
		l.pass(10 * time.Second)
		reset()
		l.expectState(p, "established")
	})
}

func TestAbsentPassivePeerIsDialledRarely(t *testing.T) {
	inLab(t, 1, func(l *lab) {
		n := l.node(1, 65001)
		n.addPeer("r2", n.v4, addr4(2), 65001, func(c *PeerConfig) { c.Passive = true })
		l.pass(20 * time.Second)
		n.dials = 0
		l.pass(20 * time.Second)
		if n.dials < 3 || n.dials > 6 {
			l.Fatalf("%d attempts in 20 s", n.dials)
		}
	})
}

func TestSessionFollowsReachabilityAtOnce(t *testing.T) {
	inLab(t, 1, func(l *lab) {
		a, b := l.node(1, 65001), l.node(2, 65001)
		p, _ := l.peer(a, b)
		b.announce(vpnRoute(1))
		l.converge()
		a.cutOff[b.v4] = true
		a.ReachabilityChanged()
		if p.Status().Reachable || a.Paths(bgpmsg.VPNv4, vpnRoute(1)) != nil {
			l.Fatal("the peer's routes outlived the route to it")
		}
		l.pass(time.Minute)
		l.expectState(p, "idle")
		clear(a.cutOff)
		a.ReachabilityChanged()
		a.expectPaths(bgpmsg.VPNv4, vpnRoute(1), "r2")
	})
}

func TestEndingASessionSendsTheRightCease(t *testing.T) {
	for subcode, end := range map[uint8]func(*node){
		bgpmsg.CeaseDeconfigured: func(n *node) { n.Configure(Config{AS: 65001, RouterID: n.v4}) },
		bgpmsg.CeaseConfigChange: func(n *node) { n.change(&node{name: "r2"}, noCapability5) },
	} {
		inLab(t, 1, func(l *lab) {
			n := l.node(1, 65001)
			s, _ := l.scripted(n, 2, 65001)
			end(n)
			s.expectNotification(bgpmsg.CodeCease, subcode)
		})
	}
	inLab(t, 1, func(l *lab) {
		a, b := l.node(1, 65001), l.node(2, 65001)
		l.peer(a, b)
		l.converge()
		a.Close()
		l.settle()
		b.expectLog("peer=r1", "received NOTIFICATION", "shutdown")
	})
}

func TestConfigureResetsOnlyWhatMustBeRenegotiated(t *testing.T) {
	inLab(t, 1, func(l *lab) {
		rr, a, b := l.node(1, 65001), l.node(2, 65001), l.node(3, 65001)
		toA, _ := l.peer(rr, a)
		toB, _ := l.peer(rr, b)
		a.announce(vpnRoute(1))
		l.converge()
		rr.change(b, func(c *PeerConfig) { c.Client = true; slices.Reverse(c.Families) })
		b.expectPaths(bgpmsg.VPNv4, vpnRoute(1), "r1")
		rr.change(a, addPath)
		b.expectPaths(bgpmsg.VPNv4, vpnRoute(1), "r1")
		if toA.resets != 1 || toB.resets != 0 {
			l.Fatalf("%d and %d resets, want 1 and 0", toA.resets, toB.resets)
		}
	})
}

func TestStatusBalancesOnlyWhenEverythingIsHandled(t *testing.T) {
	inLab(t, 1, func(l *lab) {
		a, b := l.node(1, 65001), l.node(2, 65001)
		atA, atB := l.peer(a, b)
		quiet := func() bool {
			x, y := atA.Status(), atB.Status()
			return x.Sent == y.Handled && y.Sent == x.Handled && !x.Pending && !y.Pending
		}
		l.converge()
		a.announce(vpnRoute(1))
		for b.Paths(bgpmsg.VPNv4, vpnRoute(1)) == nil {
			if quiet() {
				l.Fatal("quiet with a route on its way")
			}
			l.step()
		}
		before := atA.Status().Sent
		stream := slices.Concat(rawUpdate(""), keepalive, rawUpdate(""))
		for piece := range slices.Chunk(stream, 7) {
			if err := a.Inject(atA, piece); err != nil {
				l.Fatal(err)
			}
			if l.settle(); !quiet() {
				l.Fatalf("not quiet: %+v and %+v", atA.Status(), atB.Status())
			}
		}
		if got := atA.Status().Sent - before; got != 2 {
			l.Fatalf("two injected UPDATEs count as %d", got)
		}
	})
}
