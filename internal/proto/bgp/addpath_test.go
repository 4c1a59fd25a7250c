package bgp

import (
	"maps"
	"net/netip"
	"slices"
	"testing"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/bgpmsg"
)

// parallel gives two routers an IPv4 and an IPv6 session, with ADD-PATH for VPN-IPv4 and MCAST-VPN routes.
func (l *lab) parallel(a, b *node, options ...option) {
	options = append(options, func(c *PeerConfig) { c.AddPath = []bgpmsg.Family{bgpmsg.VPNv4, bgpmsg.MVPN4} })
	l.peer(a, b, options...)
	a.addPeer(b.name, a.v6, b.v6, b.config.AS, options...)
	b.addPeer(a.name, b.v6, a.v6, a.config.AS, append(options, func(c *PeerConfig) { c.Client = false })...)
}

// border is an option B ASBR: the next hop of what crosses it, with a label for each root.
func (l *lab) border(number int, as inet.ASN) *node {
	n := l.node(number, as)
	n.export = func(to *Peer, _ bgpmsg.NLRI, p Path) Export {
		if !to.External() && !p.Peer.External() {
			return Export{}
		}
		return Export{NextHop: n.v4, Label: 1000 + inet.Label(rootOf(p).As4()[3])}
	}
	return n
}

func rootOf(p Path) netip.Addr {
	c, _ := p.Attrs.Find(bgpmsg.KindVRFRouteImport)
	return c.Addr()
}

func (n *node) announceAsRoot() { n.announce(vpnRoute(1), target(1), bgpmsg.VRFRouteImport(n.v4, 1)) }

// expectExits checks that each session brings exactly one path for each pair of a root and a next hop.
func (n *node) expectExits(roots, nextHops []*node) {
	n.lab.Helper()
	n.lab.settle()
	paths := n.Paths(bgpmsg.VPNv4, vpnRoute(1))
	if want := len(n.Peers()) * len(roots) * len(nextHops); len(paths) != want {
		n.lab.Fatalf("%s has %d paths, want %d", n.name, len(paths), want)
	}
	for _, peer := range n.Peers() {
		for _, root := range roots {
			for _, hop := range nextHops {
				if !slices.ContainsFunc(paths, func(p Path) bool {
					return p.Peer == peer && rootOf(p) == root.v4 && p.Attrs.NextHop.Addr == hop.v4
				}) {
					n.lab.Fatalf("%s has no path from %s to %s by %s", n.name, peer.Remote, root.name, hop.name)
				}
			}
		}
	}
}

func TestAddPathKeepsEveryRootAndBorderAcrossRedundantReflectors(t *testing.T) {
	inLab(t, 1, func(l *lab) {
		roots, leaf := []*node{l.node(1, 65001), l.node(2, 65001)}, l.node(3, 65002)
		near, far := []*node{l.border(4, 65001), l.border(5, 65001)}, []*node{l.border(6, 65002), l.border(7, 65002)}
		for i, clients := range [][]*node{slices.Concat(roots, near), {leaf, far[0], far[1]}} {
			as := clients[0].config.AS
			a, b := l.node(10+2*i, as), l.node(11+2*i, as)
			l.parallel(a, b)
			for _, c := range clients {
				l.parallel(a, c, client)
				l.parallel(b, c, client)
			}
			l.parallel(near[i], far[i])
		}
		l.converge()
		roots[0].announceAsRoot()
		roots[1].announceAsRoot()
		leaf.expectExits(roots, far)

		leaf.heard = nil
		l.owner(addr4(10)).Close()
		leaf.expectHeard() // the roots' other reflector stands in
		near[0].Close()
		leaf.expectExits(roots, far[1:])
		roots[0].Withdraw(bgpmsg.VPNv4, vpnRoute(1))
		leaf.expectExits(roots[1:], far[1:])
		roots[1].Withdraw(bgpmsg.VPNv4, vpnRoute(1))
		leaf.expectExits(nil, nil)
	})
}

// The yardstick is BGP without ADD-PATH: each root also advertises a VPN-IPv6 route under an RD of its own.
func TestUnderOneRDAddPathFindsEachRootAsItsOwnRDWould(t *testing.T) {
	yardstick := func(root *node) bgpmsg.NLRI {
		return bgpmsg.VPNNLRI(inet.ASRD(root.config.AS, 1), netip.MustParsePrefix("2001:db8:c::/64"))
	}
	for seed := range uint64(3) {
		inLab(t, seed, func(l *lab) {
			var pes, borders []*node
			for i := range 4 {
				as := inet.ASN(65001 + i)
				pe, a, b := l.node(10*i+1, as), l.border(10*i+2, as), l.border(10*i+3, as)
				rr := l.node(10*i+4, as)
				for _, n := range []*node{pe, a, b} {
					l.peer(rr, n, client, addPath)
				}
				for _, n := range []*node{a, b} {
					if len(borders) > 0 {
						l.peer(n, borders[l.rand.IntN(len(borders))], addPath)
					}
				}
				pes, borders = append(pes, pe), append(borders, a, b)
			}
			var mayBeEmpty *node
			compare := func() {
				l.Helper()
				l.settle()
				for _, pe := range pes {
					got, want := map[netip.Addr]int{}, map[netip.Addr]int{}
					for _, p := range slices.Backward(pe.Paths(bgpmsg.VPNv4, vpnRoute(1))) {
						got[rootOf(p)] = p.Attrs.ASPath.Len()
					}
					for _, root := range pes {
						if p, ok := pe.Best(bgpmsg.VPNv6, yardstick(root)); ok {
							want[root.v4] = p.Attrs.ASPath.Len()
						}
					}
					if len(want) == 0 && pe != mayBeEmpty || !maps.Equal(got, want) {
						l.Fatalf("seed %d: %s has roots at the distances %v, want %v", seed, pe.name, got, want)
					}
				}
			}
			l.converge()
			for _, root := range pes {
				root.announceAsRoot()
				root.Originate(bgpmsg.VPNv6, bgpmsg.Route{NLRI: yardstick(root)}, via(root.v4, bgpmsg.VRFRouteImport(root.v4, 1)))
			}
			compare()
			gone := pes[l.rand.IntN(len(pes))]
			gone.Withdraw(bgpmsg.VPNv4, vpnRoute(1))
			gone.Withdraw(bgpmsg.VPNv6, yardstick(gone))
			compare()
			borders[l.rand.IntN(len(borders))].Close()
			mayBeEmpty = gone // it has no route of its own, and may now be cut off from all others
			compare()
		})
	}
}

// With every path sent, each of five meshed ASes would hold one for each loop-free way to the root.
func TestAddPathDoesNotHuntThroughEveryASPath(t *testing.T) {
	for seed := range uint64(3) {
		inLab(t, seed, func(l *lab) {
			root := l.node(1, 65001)
			var mesh []*node
			for i := range 5 {
				n := l.border(2+i, inet.ASN(65002+i))
				for _, other := range mesh {
					l.peer(n, other, addPath)
				}
				mesh = append(mesh, n)
			}
			l.peer(root, mesh[0], addPath)
			l.converge()
			root.announceAsRoot()
			mesh[0].expectPaths(bgpmsg.VPNv4, vpnRoute(1), "r1")
			mesh[4].expectPaths(bgpmsg.VPNv4, vpnRoute(1), "r2", "r3", "r4", "r5")
			root.Withdraw(bgpmsg.VPNv4, vpnRoute(1))
			for _, n := range mesh {
				n.expectPaths(bgpmsg.VPNv4, vpnRoute(1))
			}
		})
	}
}

// A border's label for a root leads along its best path, so a worse one would be advertised with a false AS path.
func TestAddPathSendsNoWorsePathOfARootBackToTheBestOnesSender(t *testing.T) {
	inLab(t, 1, func(l *lab) {
		root, first, second, border := l.node(1, 65001), l.border(2, 65002), l.border(3, 65003), l.border(4, 65004)
		l.peer(root, first, addPath)
		l.peer(root, second, addPath)
		toFirst, _ := l.peer(border, first, addPath)
		l.peer(border, second, addPath)
		root.announceAsRoot()
		l.converge()
		border.expectPaths(bgpmsg.VPNv4, vpnRoute(1), "r2", "r3")
		border.expectWithheld(toFirst, bgpmsg.VPNv4, vpnRoute(1), "split-horizon")
		second.expectPaths(bgpmsg.VPNv4, vpnRoute(1), "r1", "r4")
	})
}

func TestAddPathBoundsNextHopsForEachRootButNotRoots(t *testing.T) {
	inLab(t, 1, func(l *lab) {
		const routers = 20
		rr, leaf := l.node(1, 65001), l.node(2, 65001)
		l.peer(rr, leaf, client, addPath)
		var senders []*node
		for i := range routers {
			n := l.node(10+i, 65001)
			l.peer(rr, n)
			n.announce(vpnRoute(1), target(1))
			senders = append(senders, n)
		}
		l.converge()
		expect := func(count int, best, worst *node) {
			l.Helper()
			paths := leaf.expectPaths(bgpmsg.VPNv4, vpnRoute(1), slices.Repeat([]string{"r1"}, count)...)
			if from, to := paths[0].Attrs.NextHop.Addr, paths[count-1].Attrs.NextHop.Addr; from != best.v4 || to != worst.v4 {
				l.Fatalf("the next hops run from %s to %s, want %s to %s", from, to, best.v4, worst.v4)
			}
		}
		expect(16, senders[0], senders[15])
		senders[0].Withdraw(bgpmsg.VPNv4, vpnRoute(1))
		expect(16, senders[1], senders[16])
		for _, n := range senders {
			n.announceAsRoot()
		}
		expect(routers, senders[0], senders[routers-1])
	})
}

func TestPathThatLeavesAnExitGetsAnIdentifierOfItsOwn(t *testing.T) {
	inLab(t, 1, func(l *lab) {
		rr, a, b, leaf := l.node(1, 65001), l.node(2, 65001), l.node(3, 65001), l.node(4, 65001)
		l.peer(rr, leaf, client, addPath)
		for _, n := range []*node{a, b} {
			l.peer(rr, n)
			n.Originate(bgpmsg.VPNv4, bgpmsg.Route{NLRI: vpnRoute(1), Label: 100}, via(addr4(9)))
		}
		l.converge()
		leaf.expectPaths(bgpmsg.VPNv4, vpnRoute(1), "r1")
		b.announce(vpnRoute(1))
		leaf.expectPaths(bgpmsg.VPNv4, vpnRoute(1), "r1", "r1")
		b.Originate(bgpmsg.VPNv4, bgpmsg.Route{NLRI: vpnRoute(1), Label: 100}, via(addr4(9)))
		leaf.expectPaths(bgpmsg.VPNv4, vpnRoute(1), "r1")
	})
}

func TestFloodedPathsDoubleAtEachReflectorUpToTheBound(t *testing.T) {
	inLab(t, 1, func(l *lab) {
		chain := []*node{l.node(1, 65001)}
		for i := range 6 {
			chain = append(chain, l.node(2+i, 65001))
			l.parallel(chain[i+1], chain[i], client)
		}
		outside := l.node(9, 65002)
		l.parallel(chain[6], outside)
		l.converge()
		chain[0].Originate(bgpmsg.MVPN4, bgpmsg.Route{NLRI: joinRoute()}, via(chain[0].v4))
		expect := func(want ...int) {
			l.Helper()
			l.settle()
			var got []int
			for _, n := range append(chain, outside) {
				got = append(got, len(n.Paths(bgpmsg.MVPN4, joinRoute())))
			}
			if !slices.Equal(got, want) {
				l.Fatalf("the routers hold %v paths, want %v", got, want)
			}
		}
		expect(1, 2, 4, 8, 16, 32, 32, 2)
		chain[0].Withdraw(bgpmsg.MVPN4, joinRoute())
		expect(0, 0, 0, 0, 0, 0, 0, 0)
	})
}
