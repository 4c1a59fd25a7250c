package forward

import (
	"net/netip"
	"testing"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/kernel"
)

// switchLabels moves the network's routes to LSPs, on which p pops its label or swaps it for an explicit null. No
// forwarder is told a MAC address. It returns the P2MP LSP from pe1 to pe2.
func (w *network) switchLabels() Tunnel {
	v6, lsp := w.toPE2.Endpoint.Is6(), inet.NumberedP2MP(addr("198.18.0.1"), 1)
	pick := func(a4, a6 string) netip.Addr { return map[bool]netip.Addr{false: addr(a4), true: addr(a6)}[v6] }
	link := func(name, site, host string) Port {
		return Port{Name: name, Kind: CoreWithoutPIM, MPLS: true, Addrs: []netip.Prefix{
			prefix("198.19." + site + "." + host + "/24"), prefix("2001:db8:" + site + "::" + host + "/64"),
		}, PeerAddrs: []netip.Addr{addr("2001:db8:" + site + "::" + map[string]string{"1": "2", "2": "1"}[host])}}
	}
	w.p.setPorts(link("pe1", "1", "2"), link("pe2", "2", "2"))
	w.p.address("lo", "198.18.0.3/32", "2001:db8::3/128")
	if v6 {
		w.p.Check(w.p.fw.SetLoopbacks(netip.Addr{}, addr("2001:db8::3")))
	} else {
		w.p.Check(w.p.fw.SetLoopbacks(addr("198.18.0.3"), netip.Addr{}))
	}
	for i, s := range []struct {
		pe        *node
		site, far string
		null      inet.Label
	}{{w.pe1, "1", "2", inet.ExplicitNull4}, {w.pe2, "2", "1", inet.ImplicitNull}} {
		own, far := pick("198.18.0."+s.site, "2001:db8::"+s.site), pick("198.18.0."+s.far, "2001:db8::"+s.far)
		s.pe.address("core", "fe80::a/64")
		s.pe.setPorts(lan(s.site), link("core", s.site, "1"))
		s.pe.fw.SetLSP(far, LSPHop{"core", pick("198.19."+s.site+".2", "2001:db8:"+s.site+"::2"), inet.Label(201 - i)})
		w.p.fw.SetLSP(own, LSPHop{"pe" + s.site, pick("198.19."+s.site+".1", "fe80::a"), s.null})
		w.p.Check(w.p.fw.SetLabel(inet.Label(200+i), LabelEntry{Out: []Tunnel{ToLSP(own, inet.ImplicitNull)}}))
		for _, p := range lan(s.far).Addrs {
			s.pe.fw.SetRoute(1, p, NextHop{Tunnel: ToLSP(far, vrfLabel)})
		}
	}
	w.pe1.fw.SetBranches(lsp, []Tunnel{ToBranch("core", pick("198.19.1.2", "2001:db8:1::2"), 300)})
	w.p.Check(w.p.fw.SetLabel(300, LabelEntry{P2MP: lsp, Out: []Tunnel{ToBranch("pe2", pick("198.19.2.1", "fe80::a"), 301)}}))
	w.pe2.Check(w.pe2.fw.SetLabel(301, LabelEntry{P2MP: lsp, Table: 1}))
	return ToP2MP(lsp)
}

// The neighbours' kernels answer the forwarders' ARP requests and neighbour solicitations.
func TestHostsReachEachOtherAcrossLSPs(t *testing.T) {
	eachNetwork(t, func(t *testing.T, w *network) {
		lsp := w.switchLabels()
		w.a.ping("ttl=62", "10.2.0.10")
		w.a.ping("ttl=62", "fd00:2::10")
		if labels := w.p.fw.Counters().Labels; labels[200].Packets != 2 || labels[201].Packets != 2 {
			t.Errorf("the router in the middle has switched %+v", labels)
		}
		for _, c := range channels {
			w.replicate(c.source, c.group, lsp)
			w.carries(t, c.source, c.group)
		}
		for _, n := range []*node{w.pe1, w.p, w.pe2} {
			if drops := n.fw.Counters().Drops; len(drops) > 0 {
				t.Errorf("a router dropped %v", drops)
			}
		}
	})
}

// The hosts' kernels judge the ICMP errors. One direction meets the narrow link at the LSP's head, and the other in the
// middle.
func TestTCPCrossesANarrowLSP(t *testing.T) {
	for name, mtu := range map[string]int{"1500": 1500, "1280": 1280} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			eachNetwork(t, func(t *testing.T, w *network) {
				w.narrow(w.pe2, "pe2", mtu)
				w.switchLabels()
				for _, host := range []*node{w.a, w.b} {
					host.Do(func() error { return kernel.OffloadsOff("eth0") })
				}
				for _, server := range []string{"10.2.0.10:80", "[fd00:2::10]:80"} {
					w.echo(t, server)
				}
				if u := w.p.fw.Counters().Labels[201]; u.Drops["too-big"] == 0 || u.MTU != mtu-4 {
					t.Errorf("the router before the narrow link has %+v", u)
				}
			})
		})
	}
}

func TestAnIPv6SourceLearnsTheMTUOfAnLSPsBranch(t *testing.T) {
	w, c := newNetwork(t, true, false), channels[1]
	w.narrow(w.pe2, "pe2", 1500)
	w.replicate(c.source, c.group, w.switchLabels())
	w.a.ping("mtu=1496", "-t9", "-s1452", "-Ieth0", "-I"+c.source.String(), c.group.String())
}
