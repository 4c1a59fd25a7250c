package forward

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/packet"
)

func TestEachLabelCostsTheHeadFourOctets(t *testing.T) {
	const stack = "core: 001000ff 002000ff 000411ff "
	r := newLSR(t)
	r.arrive("lan", sized("10.1.0.10", "10.5.0.1", 1488, true))
	r.expect(stack + "[10.1.0.10>10.5.0.1 ttl 8]")
	r.arrive("lan", sized("10.1.0.10", "10.5.0.1", 1489, true))
	r.expect(told4, "drop too-big")
	r.told(1488)
	r.arrive("lan", sized("fd00:1::10", "fd00:5::1", 1489, false))
	r.expect(told6, "drop too-big")
	r.told(1488)
	r.arrive("lan", sized("10.1.0.10", "10.5.0.1", 1500, false))
	r.expect(stack+"[10.1.0.10>10.5.0.1 ttl 8 fragment 0+1464]", stack+"[10.1.0.10>10.5.0.1 ttl 8 fragment 1464+16]")
}

func TestANarrowLinkInsideAnLSPFragmentsUnderTheSameStack(t *testing.T) {
	const stack = "core: 0010003f 000411ff "
	r := newLSR(t)
	r.arriveLabelled("border", "00020040 000411ff", sized("10.8.0.1", "10.9.0.1", 1492, true))
	r.expect(stack + "[10.8.0.1>10.9.0.1 ttl 9]")
	r.arriveLabelled("border", "00020040 000411ff", sized("10.8.0.1", "10.9.0.1", 1493, false))
	r.expect(stack+"[10.8.0.1>10.9.0.1 ttl 9 fragment 0+1472]", stack+"[10.8.0.1>10.9.0.1 ttl 9 fragment 1472+1]")
}

func TestTheErrorAboutANarrowLinkGoesOnAlongTheLSP(t *testing.T) {
	big4, big6 := sized("10.8.0.1", "10.9.0.1", 1500, true), sized("fd00:8::1", "fd00:9::1", 1500, false)
	// The second word of the message has the MTU, which is 1492 under two labels.
	error4 := func(from string) []byte {
		return header(from, "10.8.0.1", 64).ICMPPacket(3, 4, append([]byte{0, 0, 0x05, 0xd4}, big4[:548]...))
	}
	error6 := func(from string) []byte {
		return header(from, "fd00:8::1", 64).ICMPPacket(2, 0, append([]byte{0, 0, 0x05, 0xd4}, big6[:1232]...))
	}
	for _, c := range []struct {
		name         string
		lacks        inet.Family
		packet, want []byte
	}{
		{"IPv4", "", big4, error4("198.18.0.1")},
		{"IPv6", "", big6, error6("2001:db8::1")},
		{"IPv4 on an IPv6 backbone", inet.IPv4, big4, error4("192.0.0.8")},
		{"IPv6 on an IPv4 backbone", inet.IPv6, big6, error6("::ffff:198.18.0.1")},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newLSR(t)
			if c.lacks != "" {
				*inet.Pick(c.lacks, &r.loopback4, &r.loopback6) = netip.Addr{}
			}
			r.arriveLabelled("border", "00020009 000411ff", c.packet)
			if want := r.under("00100040 00041140", c.want); len(r.sent) != 1 || !bytes.Equal(r.last(), want) {
				t.Errorf("sent %v, want % x", r.effects(), want[:60])
			}
			if u := r.counters().Labels[0x20]; u.LastDrop != "too-big" || u.MTU != 1492 {
				t.Errorf("the label has %+v", u)
			}
		})
	}
}

func TestSomePacketsThatAreTooBigCauseNoError(t *testing.T) {
	for name, p := range map[string][]byte{
		"no IP":          make([]byte, 1500),
		"IPv4 multicast": sized("10.8.0.1", "232.1.1.1", 1500, true),
		"an error":       header("fd00:8::1", "fd00:9::1", 9).ICMPPacket(1, 0, make([]byte, 1456)),
	} {
		t.Run(name, func(t *testing.T) {
			r := newLSR(t)
			r.arriveLabelled("border", "00020040 000411ff", p)
			r.expect("drop too-big")
		})
	}
	r := newLSR(t)
	for range 2 * icmpErrorsPerSecond {
		r.arriveLabelled("border", "00020040 000411ff", sized("10.8.0.1", "10.9.0.1", 1500, true))
	}
	if len(r.sent) != icmpErrorsPerSecond {
		t.Errorf("a stream caused %d errors", len(r.sent))
	}
}

func TestTheEgressSendsTheErrorBackFromAnAddressOfTheVPN(t *testing.T) {
	about := func(from, to string, lost []byte) []byte {
		return icmpError(addr(from), addr(to), tooBig, 1400, lost)
	}
	lost4, lost6 := sized("10.8.0.1", "10.2.0.10", 1500, true), sized("fd00:8::1", "fd00:2::10", 1500, false)
	decide(t, func(r *rig) {
		r.setMroute(1, key("fd00:8::1", "ff3e::1"), Mroute{In: PMSI, Ports: is("lan")})
	}, []decision{
		{"IPv4", "core", labelled(16, 9, about("192.0.0.8", "10.8.0.1", lost4)), is(intoB + "[10.2.0.1>10.8.0.1 ttl 64 ICMP 3/4]")},
		{"IPv6", "core", labelled(16, 9, about("::ffff:198.18.0.3", "fd00:8::1", lost6)), is(intoB + "[fd00:2::1>fd00:8::1 ttl 64 ICMP 2/0]")},
		{
			"multicast", "core", labelled(16, 9, about("2001:db8::3", "fd00:8::1", sized("fd00:8::1", "ff3e::1", 1500, false))),
			is(intoB + "[fd00:1::1>fd00:8::1 ttl 64 ICMP 2/0]"),
		},
		{"about another sender's packet", "core", labelled(16, 9, about("198.18.0.3", "10.8.0.2", lost4)), is("drop tunnel-to-tunnel")},
		{
			"about a packet for another PE", "core", labelled(16, 9, about("198.18.0.3", "10.8.0.1", sized("10.8.0.1", "10.8.1.1", 1500, true))),
			is("drop tunnel-to-tunnel"),
		},
		{
			"for a sender behind this PE", "core", labelled(16, 9, about("10.8.0.1", "10.1.0.10", sized("10.1.0.10", "10.8.0.1", 1500, true))),
			is("lan: 10.8.0.1>10.1.0.10 ttl 63 ICMP 3/4"),
		},
		{
			"for a source behind this PE", "core", labelled(16, 9, about("fd00:8::1", "fd00:1::10", sized("fd00:1::10", "ff3e::1", 1500, false))),
			is("lan: fd00:8::1>fd00:1::10 ttl 63 ICMP 2/0"),
		},
	})
}

func TestOnlyALeafWithAReceiverSendsTheErrorBack(t *testing.T) {
	const unwanted = "drop no-output"
	flow, chosen := key("fd00:8::1", "ff3e::1"), []Arrival{FromP2MP(joinedLSP5)}
	message := icmpError(addr("2001:db8::3"), flow.Source, tooBig, 1400, sized("fd00:8::1", "ff3e::1", 1500, false))
	for name, c := range map[string]struct {
		entries map[Table]Mroute
		want    string
	}{
		"in the first VRF": {map[Table]Mroute{1: {In: PMSI, From: chosen, Ports: is("lan")}}, intoB + "[fd00:1::1>fd00:8::1 ttl 64 ICMP 2/0]"},
		"in another VRF": {
			map[Table]Mroute{2: {In: PMSI, From: chosen, Ports: is("other")}},
			"kernel: 2001:db8::1>2001:db8::3 label 30 ttl 255 [fd00:1::1>fd00:8::1 ttl 64 ICMP 2/0]",
		},
		"no entry":         {nil, unwanted},
		"no output":        {map[Table]Mroute{1: {In: PMSI, From: chosen}}, unwanted},
		"another's tunnel": {map[Table]Mroute{1: {In: PMSI, From: []Arrival{FromLabel(16)}, Ports: is("lan")}}, unwanted},
	} {
		t.Run(name, func(t *testing.T) {
			r := newLSR(t)
			r.setRoute(2, prefix("fd00:8::/32"), &NextHop{Tunnel: toC})
			r.setLabel(0x50, LabelEntry{Table: 1, Others: []Table{2}, P2MP: joinedLSP5})
			for id, m := range c.entries {
				r.setMroute(id, flow, m)
			}
			r.arriveLabelled("core", "00050140", message)
			r.expect(c.want)
		})
	}
}

func TestABorderBetweenUDPAndTheWireReportsANarrowLink(t *testing.T) {
	const onward = "kernel: 198.18.0.1>198.18.0.2 label 20 ttl 64 [198.18.0.1>10.8.0.1 ttl 64 ICMP 3/4]"
	r := newLSR(t)
	innerMTU := func() int {
		p, _ := packet.ParseIP(r.last()[32:])
		mtu, _, _ := parseTooBig(&p)
		return mtu
	}
	r.arrive("border", labelled(0x31, 9, sized("10.8.0.1", "10.9.0.1", 1500, true)))
	r.expect("border: 198.18.0.1>198.18.0.2 ttl 64 ICMP 3/4", "drop too-big")
	r.told(1492 + 32)

	r.arriveLabelled("border", "00032140", sized("10.8.0.1", "10.9.0.1", 1490, true))
	if r.expect(onward, "drop too-big"); innerMTU() != 1468 {
		t.Errorf("the first link leaves %d octets", innerMTU())
	}
	r.arriveLabelled("border", "00032140", sized("10.8.0.1", "10.9.0.1", 1450, true))
	r.narrowAt("198.19.0.9", 1400, 548)
	if r.expect(onward, "drop too-big"); innerMTU() != 1368 {
		t.Errorf("a later link leaves %d octets", innerMTU())
	}
}

func TestOnlyTheNarrowBranchOfAnLSPLosesThePacket(t *testing.T) {
	r := newLSR(t)
	r.setMTU("core2", 1600)
	r.arrive("lan", sized("10.1.0.10", "232.1.1.6", 1500, true))
	r.expect("core2: 003011ff [10.1.0.10>232.1.1.6 ttl 8]", "drop too-big")
	r.arriveLabelled("border", "00050140", sized("10.8.0.1", "232.1.1.5", 1500, true))
	r.expect("core2: 0030113f [10.8.0.1>232.1.1.5 ttl 9]", "lan: 10.8.0.1>232.1.1.5 ttl 8", "drop too-big")
	c := r.counters()
	for _, u := range []Usage{c.Of(Arrival{}, ToP2MP(ownLSP)), c.Of(FromP2MP(joinedLSP5), Tunnel{})} {
		if u.Packets != 1 || u.Drops.Total() != 1 || u.LastDrop != "too-big" || u.MTU != 1496 {
			t.Errorf("an LSP has %+v", u)
		}
	}
	if lost, served := c.Tunnels[branches[0]].Drops.Total(), c.Tunnels[branches[1]].Drops.Total(); lost != 2 || served != 0 {
		t.Errorf("the branches have lost %d and %d", lost, served)
	}
	r.setLabel(0x50, LabelEntry{Out: branches, P2MP: joinedLSP5})
	r.arriveLabelled("border", "00050140", sized("fd00:8::1", "ff3e::1", 1500, false))
	r.expect("core: 00300140 [2001:db8::1>fd00:8::1 ttl 64 ICMP 2/0]", "core2: 0030113f [fd00:8::1>ff3e::1 ttl 9]", "drop too-big")
}

func TestTheSmallestIPv6MTUCrossesAnyLinkOfAnLSP(t *testing.T) {
	for _, hop := range []LSPHop{{"core", via, 0x25}, {"core2", via2, 0x25}, {"core", via, inet.ImplicitNull}} {
		head, tail := newLSR(t), newLSR(t)
		head.setMTU(hop.Port, 1280)
		head.setLSP(near, hop)
		head.setLabel(0x60, LabelEntry{Out: []Tunnel{ToLSP(near, inet.ImplicitNull)}})
		head.arriveLabelled("border", "00060040 000101ff", sized("fd00:8::1", "fd00:2::10", 1280, false))
		tail.endpoints = map[netip.Addr]bool{via: true, addr("2001:db8:2::2"): true}
		if slices.ContainsFunc(head.sent, func(b []byte) bool { return len(b) > 1280 }) {
			t.Errorf("by %v a packet exceeds the link's MTU", hop)
		}
		for _, b := range head.sent {
			tail.arrive("core", b)
		}
		tail.expect("lan2: fd00:8::1>fd00:2::10 ttl 8")
	}
}
