package main

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/bgpmsg"
)

// speaker is a BGP speaker's time and peak memory in each run.
type speaker struct {
	// name is for people, and program for the lab file.
	name, program      string
	seconds, megabytes samples
	missing            string
	cutShort           bool
}

func (s *speaker) asPeer(values samples) peer {
	return peer{name: s.name, values: values, missing: s.missing, cutShort: s.cutShort}
}

func (s *speaker) record(l *lab, node string, took time.Duration) error {
	processes, err := l.processes(node)
	if err != nil {
		return err
	}
	peak, err := memory(processes, "status", "VmHWM")
	s.seconds.add(took.Seconds())
	s.megabytes.add(peak / megabyte)
	return err
}

// measureRoutes sends 100,000 routes through a reflector, and as many joins through an ASBR.
func measureRoutes(b *bench) ([]figure, error) {
	ours, border := &speaker{name: "our reflector", program: "mvpnlab"}, &speaker{}
	bird, gobgp := &speaker{name: "BIRD", program: "bird"}, &speaker{name: "GoBGP", program: "gobgpd"}
	steps := []func() error{func() error { return b.reflect(ours) }, func() error { return b.propagate(border) }}
	for _, s := range []*speaker{bird, gobgp} {
		if !installed(s.program) {
			s.missing = s.program + " is not installed"
			continue
		}
		steps = append(steps, func() error {
			if s == gobgp && len(s.seconds) > 0 {
				return nil // no limit depends on it, and one run takes longer than all others together
			}
			return b.reflect(s)
		})
	}
	if err := b.repeat("100,000 routes", steps...); err != nil {
		return nil, err
	}
	const reflected, joins = "100,000 VPN-IPv4 routes to 10 clients", "100,000 joins through an ASBR"
	return []figure{
		{reflected, "s", ours.seconds, bird.asPeer(bird.seconds), limit{ratioAtMost, 1.5}, nil},
		{reflected, "s", ours.seconds, gobgp.asPeer(gobgp.seconds), limit{}, nil},
		{reflected + ": peak memory", "MB", ours.megabytes, bird.asPeer(bird.megabytes), limit{medianAtMost, 64}, nil},
		{reflected + ": peak memory", "MB", ours.megabytes, gobgp.asPeer(gobgp.megabytes), limit{}, nil},
		{joins, "s", border.seconds, ours.asPeer(ours.seconds), limit{ratioAtMost, 3}, nil},
		{joins + ": peak memory", "MB", border.megabytes, peer{}, limit{}, nil},
	}, nil
}

// nth counts through the addresses of a /8.
func nth(first byte, i int) netip.Addr {
	return netip.AddrFrom4([4]byte{first, byte(i >> 16), byte(i >> 8), byte(i)})
}

// reflect times a route reflector. Each UPDATE stands for one VRF, with its own RD, label and route target.
func (b *bench) reflect(s *speaker) error {
	return b.within(launch{file: b.labFile("reflector"), vars: []string{"reflector=" + s.program}}, func(l *lab) error {
		feeder := l.plan.Node("feeder")
		feed, err := newFeed(bgpmsg.VPNv4,
			func(i int) bgpmsg.Route {
				vrf, prefix := i/routesPerUpdate, netip.PrefixFrom(nth(10, i), 32)
				return bgpmsg.Route{NLRI: bgpmsg.VPNNLRI(inet.ASRD(feeder.AS, uint32(vrf)), prefix), Label: inet.MinLabel + inet.Label(vrf)}
			},
			func(update int) *bgpmsg.Attrs {
				return &bgpmsg.Attrs{
					NextHop: bgpmsg.NextHop{Addr: feeder.Loopback4}, LocalPref: bgpmsg.Some(100),
					ExtCommunities: []bgpmsg.ExtCommunity{bgpmsg.ASTarget(feeder.AS, uint32(update))},
				}
			})
		if err != nil {
			return err
		}
		var sessions []*session // the feeder's first
		for _, n := range l.plan.Nodes {
			if n.Name == "rr" {
				continue
			}
			session, err := l.connect(n.Name, l.plan.Node("rr").Loopback4, bgpmsg.VPNv4)
			if err != nil {
				return fmt.Errorf("%s: %w%s", s.name, err, l.logTail("rr"))
			}
			defer session.Close()
			sessions = append(sessions, session)
		}
		took, err := feed.deliver(b.ctx, sessions[0], sessions[1:]...)
		if s.program != "mvpnlab" && errors.Is(err, os.ErrDeadlineExceeded) {
			s.cutShort = true
		} else if err != nil {
			return fmt.Errorf("%s: %w%s", s.name, err, l.logTail("rr"))
		}
		return s.record(l, "rr", took)
	})
}

// propagate times an ASBR. The neighbouring AS sends Source Tree Joins with a Root Distinguisher in the Source AS
// field, each UPDATE for another VRF of one root. The ASBR matches each join to an I-PMSI A-D route, and removes its
// own Import RT.
func (b *bench) propagate(s *speaker) error {
	return b.within(launch{file: b.labFile("border")}, func(l *lab) error {
		rootNode, link := l.plan.Node("root"), l.plan.Links[1]
		asbr, rootAddr := l.plan.Node("asbr").Loopback6, rootNode.Loopback6
		root, err := l.connect("root", asbr, bgpmsg.MVPN4)
		if err != nil {
			return err
		}
		defer root.Close()
		feeder, err := l.connect("feeder", link.B.Addr6.Addr(), bgpmsg.MVPN4)
		if err != nil {
			return err
		}
		defer feeder.Close()

		const vrfs = routeCount / routesPerUpdate
		rd := func(vrf int) inet.RD { return inet.AddrRD(rootNode.RouterID, uint16(vrf+1)) }
		var discovery []byte
		for vrf := range vrfs {
			template, err := bgpmsg.EncodeAttrs(bgpmsg.MVPN4, &bgpmsg.Attrs{
				NextHop: bgpmsg.NextHop{Addr: rootAddr}, LocalPref: bgpmsg.Some(100),
				ExtCommunities: []bgpmsg.ExtCommunity{bgpmsg.ASTarget(rootNode.AS, uint32(vrf+1))},
			}, bgpmsg.Options{})
			if err != nil {
				return err
			}
			route := bgpmsg.MVPNRoute{Type: bgpmsg.IntraASIPMSI, RD: rd(vrf), Originator: rootAddr}
			discovery, _ = template.Append(discovery, []bgpmsg.Route{{NLRI: route.NLRI()}})
		}
		if _, err := root.Write(discovery); err != nil {
			return err
		}
		if err := feeder.await(vrfs); err != nil {
			return fmt.Errorf("the root's I-PMSI A-D routes: %w", err)
		}

		feed, err := newFeed(bgpmsg.MVPN4,
			func(i int) bgpmsg.Route {
				join := bgpmsg.MVPNRoute{Type: bgpmsg.SourceTreeJoin, RD: rd(i / routesPerUpdate), SourceAS: 1, Source: nth(10, 1), Group: nth(232, i)}
				return bgpmsg.Route{NLRI: join.NLRI()}
			},
			func(vrf int) *bgpmsg.Attrs {
				return &bgpmsg.Attrs{
					NextHop: bgpmsg.NextHop{Addr: link.A.Addr6.Addr()}, ASPath: bgpmsg.Sequence(l.plan.Node("feeder").AS),
					ExtCommunities: []bgpmsg.ExtCommunity{
						bgpmsg.AddrTarget(rootAddr, uint16(vrf+1)), bgpmsg.VRFRouteImport(rootAddr, uint16(vrf+1)), bgpmsg.AddrTarget(asbr, 0),
					},
				}
			})
		if err != nil {
			return err
		}
		took, err := feed.deliver(b.ctx, feeder, root)
		if err != nil {
			return fmt.Errorf("the ASBR: %w", err)
		}
		return s.record(l, "asbr", took)
	})
}
