package mvpn

import (
	"cmp"
	"net/netip"
	"slices"
	"testing"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/proto/bgp"
	"mvpnlab/internal/wire/bgpmsg"
)

var onWire, inVXLAN = bgpmsg.EncapMPLS.Community(), bgpmsg.Encapsulation(8).Community()

func udp(cfg *config.Router) { cfg.Settings.Encapsulation = config.EncapsulationUDP }

func offering(p Path, communities ...bgpmsg.ExtCommunity) Path {
	p.Attrs.ExtCommunities = append(p.Attrs.ExtCommunities, communities...)
	return p
}

func codeOf(reason *Reason) string { return cmp.Or(reason, &Reason{}).Code }

func (b *bench) rows(role role) []state.Tunnel {
	return slices.DeleteFunc(b.Tunnels(), func(row state.Tunnel) bool { return row.Role != string(role) || row.Family != "ipv4" })
}

func (b *bench) routeTo(prefix netip.Prefix) state.VRFRoute {
	b.t.Helper()
	rows := b.VRFs()[0].Routes
	at := slices.IndexFunc(rows, func(row state.VRFRoute) bool { return row.Prefix == prefix })
	if at < 0 {
		b.t.Fatalf("the VRF has no row for %s", prefix)
	}
	return rows[at]
}

func TestOnlyAUDPRouterNamesAnEncapsulationAndOnlyWithALabel(t *testing.T) {
	b, root, far := newBench(t, rootPE(selective)), neighbour("2001:db8:2::10", 1), inet.SG(ip("10.5.0.10"), ssm)
	root.offer(b, far.Source)
	root.bind(b, far)
	b.want(far, true)
	root.join(b, bgpmsg.SourceTreeJoin, inet.SG(source, asm))
	b.only(bgpmsg.Leaf)
	for d, p := range b.own {
		labelled := p.Label != 0 || p.Attrs.PMSI != nil && p.Attrs.PMSI.Label != 0
		equal(t, "under udp, "+d.nlri.String(), p.Attrs.HasExtCommunity(inUDP), labelled)
	}
	b.change(mpls)
	for d, p := range b.own {
		equal(t, "under mpls, "+d.nlri.String(), len(p.Attrs.Offers(nil, netip.Addr{})), 0)
	}
}

func TestASenderHonoursTheEncapsulationsOfARoute(t *testing.T) {
	type offers = []bgpmsg.ExtCommunity
	pe, far := neighbour("2001:db8:2::10", 1), netip.MustParsePrefix("10.5.0.0/24")
	for name, c := range map[string]struct {
		sender func(*config.Router)
		offers offers
		want   string
	}{
		"udp to none": {udp, nil, "udp"}, "mpls to none": {mpls, nil, "mpls"},
		"udp to udp": {udp, offers{inUDP}, "udp"}, "mpls to udp": {mpls, offers{inUDP}, "udp"},
		"udp to mpls": {udp, offers{onWire}, ""}, "mpls to mpls": {mpls, offers{inVXLAN, onWire}, "mpls"},
		"udp to vxlan": {udp, offers{inVXLAN}, ""}, "mpls to vxlan": {mpls, offers{inVXLAN}, ""},
		"mpls to all": {mpls, offers{onWire, inVXLAN, inUDP}, "udp"},
	} {
		t.Run(name, func(t *testing.T) {
			tunnels := func(label inet.Label) []forward.Tunnel {
				return map[string][]forward.Tunnel{"udp": {forward.ToEndpoint(pe.addr, label)}, "mpls": {forward.ToLSP(pe.addr, label)}}[c.want]
			}
			refusal, n := map[string]string{"": "no-common-encapsulation"}[c.want], bgpmsg.VPNNLRI(pe.rd, far)
			b, border := newBench(t, rootPE(c.sender)), newBench(t, asbr(c.sender))
			for _, router := range []*bench{b, border} {
				var row state.Route
				router.receive(bgpmsg.VPNv4, n, offering(pe.unicast(), c.offers...))
				router.Judge(bgpmsg.VPNv4, n, router.Paths(bgpmsg.VPNv4, n)[0], &row)
				equal(t, "the route's reason", codeOf(row.Reason), refusal)
			}
			same(t, "unicast", b.forwarded(far), tunnels(500)...)
			equal(t, "the VRF's encapsulation", b.routeTo(far).Encapsulation, c.want)
			equal(t, "the VRF's reason", codeOf(b.routeTo(far).Reason), refusal)

			out := border.export(west, bgpmsg.VPNv4, n)
			same(t, "swap", border.labelled[out.Label].Out, tunnels(500)...)
			equal(t, "the ASBR's reason", codeOf(out.Reason), refusal)

			pe.announce(b, c.offers...)
			same(t, "ingress replication", b.Sending("tv", inet.SG(source, ssm)), tunnels(600)...)
			equal(t, "the A-D route's reason", b.refusal(pe.membership()), refusal)
			equal(t, "the tunnel's encapsulation", b.rows(asRoot)[0].Encapsulation, c.want)
			equal(t, "the tunnel's reason", codeOf(b.rows(asRoot)[0].Reason), refusal)
		})
	}
}

func TestAVPNRouteWithANullLabelLeadsIntoNoLSP(t *testing.T) {
	b, pe, far := newBench(t, rootPE(mpls)), neighbour("2001:db8:2::10", 1), netip.MustParsePrefix("10.5.0.0/24")
	path := pe.unicast()
	path.Label = inet.ImplicitNull
	b.receive(bgpmsg.VPNv4, bgpmsg.VPNNLRI(pe.rd, far), path)
	same(t, "unicast", b.forwarded(far))
	equal(t, "the VRF's reason", codeOf(b.routeTo(far).Reason), "reserved-label")
}

func (b *bench) forwarded(prefix netip.Prefix) []forward.Tunnel {
	if hop, ok := b.hops[prefix]; ok {
		return []forward.Tunnel{hop.Tunnel}
	}
	return nil
}

func TestAnotherPathServesWhileTheBestNamesNoFeasibleTunnel(t *testing.T) {
	best, next := beyond(west, "2001:db8:1::1"), beyond(east, "2001:db8:3::1")
	b, border, n := newBench(t, leafPE()), newBench(t, asbr()), bgpmsg.VPNNLRI(best.rd, sourceLAN)
	for _, router := range []*bench{b, border} {
		router.receive(bgpmsg.VPNv4, n, offering(best.unicast(), onWire), next.unicast())
	}
	same(t, "unicast", b.forwarded(sourceLAN), forward.ToEndpoint(next.via, 500))
	equal(t, "root", b.Upstream("tv", source, ssm).Root, next.addr)
	equal(t, "the best path at an ASBR", border.export(reflector, bgpmsg.VPNv4, n).Action, bgp.Skip)
	label := border.Export(reflector, bgpmsg.VPNv4, n, next.unicast()).Label
	same(t, "swap", border.labelled[label].Out, forward.ToEndpoint(next.via, 500))

	b.change(mpls)
	border.change(mpls)
	same(t, "unicast under mpls", b.forwarded(sourceLAN), forward.ToLSP(best.via, 500))
	same(t, "swap under mpls", border.labelled[label].Out, forward.ToLSP(best.via, 500))
}

func TestATunnelEncapsulationAttributeIsHonouredOrTheRouteRefused(t *testing.T) {
	const bare, otherPort = "\x00\x0d\x00\x08\x06\x06\x00\x00\x00\x00\x00\x00", "\x00\x0d\x00\x0c\x06\x06\x00\x00\x00\x00\x00\x00\x08\x02\x00\x07"
	b, pe := newBench(t, leafPE(mpls)), neighbour("2001:db8:2::10", 1)
	for value, want := range map[string][]forward.Tunnel{bare: {forward.ToEndpoint(pe.addr, 500)}, otherPort: nil, "\x00": nil} {
		p := pe.unicast()
		p.Attrs.Unknown = []bgpmsg.UnknownAttr{{Type: 23, Value: value}}
		b.receive(bgpmsg.VPNv4, bgpmsg.VPNNLRI(pe.rd, sourceLAN), p)
		same(t, "unicast", b.forwarded(sourceLAN), want...)
		equal(t, "a reason is given", b.routeTo(sourceLAN).Reason != nil, want == nil)
	}
	b.receive(bgpmsg.VPNv4, bgpmsg.VPNNLRI(pe.rd, sourceLAN))
	equal(t, "rows once the route is withdrawn", len(b.VRFs()[0].Routes), 1)
}

func TestAnASBRThatGivesItsLabelNamesItsOwnEncapsulation(t *testing.T) {
	b, root := newBench(t, asbr()), beyond(west, "2001:db8:1::1")
	n := bgpmsg.VPNNLRI(root.rd, sourceLAN)
	sent := func(offers ...bgpmsg.ExtCommunity) []bgpmsg.Offer {
		p := offering(root.unicast(), offers...)
		b.receive(bgpmsg.VPNv4, n, p)
		return cmp.Or(b.export(reflector, bgpmsg.VPNv4, n).Attrs, p.Attrs).Offers(nil, netip.Addr{})
	}
	same(t, "from mpls into udp", sent(), bgpmsg.Offer{Type: bgpmsg.EncapMPLSInUDP})
	same(t, "from several into udp", sent(inVXLAN, inUDP), bgpmsg.Offer{Type: bgpmsg.EncapMPLSInUDP})
	b.change(mpls)
	same(t, "from udp into mpls", sent(inUDP))

	root.announce(b, inUDP)
	equal(t, "a route whose label stays", b.export(reflector, bgpmsg.MVPN4, root.membership()).Attrs, nil)
}

func TestNoEncapsulationGoesToACustomer(t *testing.T) {
	b, pe := newBench(t, leafPE(withCE)), neighbour("2001:db8:2::10", 1)
	b.receive(bgpmsg.VPNv4, bgpmsg.VPNNLRI(pe.rd, sourceLAN), offering(pe.unicast(), inUDP))
	same(t, "from the backbone", b.own[destination{bgpmsg.IPv4, bgpmsg.PrefixNLRI(sourceLAN)}].Attrs.ExtCommunities)
	other := offering(Path{From: ce, Attrs: &bgpmsg.Attrs{}}, inUDP, target)
	same(t, "from another customer", cmp.Or(b.ExportToCustomer(ce, other).Attrs, other.Attrs).ExtCommunities, target)
}

func TestWithoutAnLSPARouteStaysAndItsRowsSayWhy(t *testing.T) {
	b, pe, far := newBench(t, rootPE(mpls)), neighbour("2001:db8:2::10", 1), netip.MustParsePrefix("10.5.0.0/24")
	b.noLSP.add(pe.addr)
	pe.offer(b, far.Addr())
	same(t, "unicast", b.forwarded(far), forward.ToLSP(pe.addr, 500))
	same(t, "multicast", b.Sending("tv", inet.SG(source, ssm)), forward.ToLSP(pe.addr, 600))
	reasons := func() []string { return []string{codeOf(b.routeTo(far).Reason), codeOf(b.rows(asRoot)[0].Reason)} }
	same(t, "reasons", reasons(), "no-lsp", "no-lsp")
	clear(b.noLSP)
	same(t, "reasons once it is there", reasons(), "", "")
}
