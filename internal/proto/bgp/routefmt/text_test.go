package routefmt

import (
	"net/netip"
	"testing"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/bgpmsg"
)

func TestEachKindOfRouteIsPrintedInBothNotations(t *testing.T) {
	rd, pe4, pe6 := inet.ASRD(65001, 7), netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")
	source, group := netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("232.1.1.1")
	spmsi := bgpmsg.MVPNRoute{Type: bgpmsg.SPMSI, RD: rd, Group: group, Originator: pe6}.NLRI()
	join := func(field uint32) bgpmsg.NLRI {
		return bgpmsg.MVPNRoute{Type: bgpmsg.SourceTreeJoin, RD: rd, SourceAS: field, Source: source, Group: group}.NLRI()
	}
	target := bgpmsg.ASTarget(65001, 7)
	for _, c := range []struct {
		family                      bgpmsg.Family
		nlri                        bgpmsg.NLRI
		community                   bgpmsg.ExtCommunity
		decoded, destination, label string
	}{
		{
			bgpmsg.VPNv4, bgpmsg.VPNNLRI(rd, netip.MustParsePrefix("10.1.0.0/16")), bgpmsg.SourceAS(65002),
			"vpnv4 10.1.0.0/16 rd 65001:7", "10.1.0.0/16 rd 65001:7", "vpnv4 10.1.0.0/16",
		},
		{
			bgpmsg.MVPN4, bgpmsg.MVPNRoute{Type: bgpmsg.IntraASIPMSI, RD: rd, Originator: pe4}.NLRI(), bgpmsg.SourceAS(65002),
			"mvpn4 intra-as-ipmsi rd 65001:7 originator 192.0.2.1", "intra-as-ipmsi from 192.0.2.1 rd 65001:7 source-as 65002", "mvpn4 intra-as-ipmsi 192.0.2.1",
		},
		{
			bgpmsg.MVPN4, bgpmsg.MVPNRoute{Type: bgpmsg.InterASIPMSI, RD: rd}.NLRI(), target,
			"mvpn4 inter-as-ipmsi rd 65001:7 source-as 0", "inter-as-ipmsi rd 65001:7 source-as 0", "mvpn4 inter-as-ipmsi",
		},
		{
			bgpmsg.MVPN4, bgpmsg.MVPNRoute{Type: bgpmsg.Leaf, Key: spmsi, Originator: pe4}.NLRI(), target,
			"mvpn4 leaf [spmsi (*, 232.1.1.1) rd 65001:7 originator 2001:db8::1] originator 192.0.2.1",
			"leaf from 192.0.2.1 for spmsi (*, 232.1.1.1) from 2001:db8::1 rd 65001:7", "leaf (*, 232.1.1.1)",
		},
		{
			bgpmsg.MVPN4, join(9), bgpmsg.VRFRouteImport(pe6, 1),
			"mvpn4 source-tree-join (10.0.0.1, 232.1.1.1) rd 65001:7 root-distinguisher 9 root 2001:db8::1",
			"source-tree-join (10.0.0.1, 232.1.1.1) rd 65001:7 root-distinguisher 9", "source-tree-join (10.0.0.1, 232.1.1.1)",
		},
		{
			bgpmsg.MVPN4, join(0xc0000201), bgpmsg.AddrTarget(pe4, 1),
			"mvpn4 source-tree-join (10.0.0.1, 232.1.1.1) rd 65001:7 source-as 3221225985 (the root's address) root 192.0.2.1",
			"source-tree-join (10.0.0.1, 232.1.1.1) rd 65001:7 source-as 3221225985", "source-tree-join (10.0.0.1, 232.1.1.1)",
		},
		{bgpmsg.RTC, bgpmsg.Membership{}.NLRI(), target, "rtc default", "default", "rtc default"},
		{
			bgpmsg.RTC, bgpmsg.Membership{OriginAS: 1, Bits: 32}.NLRI(), target,
			"rtc any 8-octet target origin-as 1", " from AS 1, 32 bits", "rtc ",
		},
		{
			bgpmsg.RTC, bgpmsg.Membership{OriginAS: 1, Target: target, Bits: 64}.NLRI(), target,
			"rtc target 65001:0/64 origin-as 1", "65001:0 from AS 1, 64 bits", "rtc 65001:0",
		},
		{
			bgpmsg.RTC, bgpmsg.ExactMembership(1, target).NLRI(), target,
			"rtc target 65001:7 origin-as 1", "65001:7 from AS 1, 96 bits", "rtc 65001:7",
		},
		{bgpmsg.MVPN4, "\x09\x00", target, "mvpn4 0x0900", "0900", "mvpn4 "},
	} {
		r := Describe(c.family, bgpmsg.Route{NLRI: c.nlri}, &bgpmsg.Attrs{ASPath: bgpmsg.Sequence(65002), ExtCommunities: []bgpmsg.ExtCommunity{c.community}})
		if got, want := [3]string{Decoded(r), Destination(r), Label(r)}, [3]string{c.decoded, c.destination, c.label}; got != want {
			t.Errorf("got  %q\nwant %q", got, want)
		}
	}
}

func TestARoutesEncapsulationsAreAmongItsAttributes(t *testing.T) {
	a := (&bgpmsg.Attrs{}).WithOffers(bgpmsg.EncapMPLSInUDP)
	r := Describe(bgpmsg.VPNv4, bgpmsg.Route{NLRI: bgpmsg.VPNNLRI(inet.ASRD(65001, 1), netip.MustParsePrefix("10.0.0.0/8")), Label: 16}, a)
	if got := Attributes(r); got != "label 16, encapsulations mpls-in-udp" || len(r.Communities) > 0 {
		t.Errorf("got %q, and the communities %q", got, r.Communities)
	}
}
