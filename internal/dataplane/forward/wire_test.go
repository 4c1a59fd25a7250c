package forward

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/nettest"
	"mvpnlab/internal/wire/packet"
)

var (
	peerMAC = mac{2, 0, 0, 0, 0, 0x20}
	// near is behind the label 0x100, and far is beyond it by the label 0x200. next and null are neighbours that have asked
	// for an implicit and an explicit null, and null6 for that of IPv6. There is no LSP to nowhere.
	near, far, next, null, null6 = addr("198.18.0.5"), addr("198.18.1.5"), addr("198.18.0.6"), addr("198.18.0.7"), addr("2001:db8::7")
	nowhere                      = addr("198.18.0.9")
	via, via2, viaBorder         = addr("198.19.0.2"), addr("fe80::2"), addr("198.19.9.2")

	ownLSP, joinedLSP5 = inet.NumberedP2MP(addr("198.18.0.1"), 1), inet.NumberedP2MP(near, 5)
	branches           = []Tunnel{ToBranch("core", via, 0x300), ToBranch("core2", via2, 0x301)}
)

// changePorts sets the ports again, after change has been applied to each.
func (r *rig) changePorts(change func(*Port)) {
	var ports []Port
	for _, name := range interfaces[1:] {
		p := Port{Name: name, Kind: CoreWithoutPIM}
		if pt := r.ports[name]; pt != nil {
			p = pt.Port
		}
		change(&p)
		ports = append(ports, p)
	}
	r.setPorts(ports)
	r.setLinks(rigLinks())
}

// switching makes every port an MPLS link, as far as it can be one, and gives the rig a label of every kind.
func (r *rig) switching() {
	addrs := map[string]string{"core": "198.19.0.1/24", "core2": "2001:db8:2::1/64", "border": "198.19.9.1/24"}
	r.changePorts(func(p *Port) {
		if p.MPLS, p.PeerMAC = true, peerMAC; p.Table == Provider {
			p.Addrs = []netip.Prefix{prefix(addrs[p.Name])}
			p.PeerAddrs = []netip.Addr{p.Addrs[0].Addr().Next()}
		}
	})
	r.setLSP(near, LSPHop{"core", via, 0x100})
	r.setLSP(next, LSPHop{"core", via, inet.ImplicitNull})
	r.setLSP(null, LSPHop{"core", via, inet.ExplicitNull4})
	r.setLSP(null6, LSPHop{"core2", via2, inet.ExplicitNull6})
	r.setLabelledRoute(far, near, 0x200)
	r.setBranches(ownLSP, branches)
	for i, to := range []netip.Addr{near, far, next, null, nowhere, r.loopback4} {
		r.setLabel(inet.Label(0x20+i), LabelEntry{Out: []Tunnel{ToLSP(to, inet.ImplicitNull)}})
	}
	r.setLabel(0x30, LabelEntry{Out: []Tunnel{ToLSP(viaBorder, 0x40)}})
	r.setLabel(0x31, LabelEntry{Out: []Tunnel{ToLSP(near, 0x41)}})
	r.setLabel(0x32, LabelEntry{Out: []Tunnel{toB}})
	r.setLabel(0x33, LabelEntry{Out: []Tunnel{ToLSP(nowhere, 0x41)}})
	r.setLabel(0x34, LabelEntry{Out: []Tunnel{ToP2MP(ownLSP)}})
	r.setLabel(0x50, LabelEntry{Out: branches, Table: 1, P2MP: joinedLSP5})
	r.setLabel(0x51, LabelEntry{Out: []Tunnel{ToLSP(viaBorder, 0x40), toB}, P2MP: inet.NumberedP2MP(near, 6)})
	r.setMroute(1, key("10.8.0.1", "232.1.1.5"), Mroute{In: PMSI, From: []Arrival{FromP2MP(joinedLSP5)}, Ports: is("lan")})
	r.setMroute(1, key("10.1.0.10", "232.1.1.6"), Mroute{In: "lan", Tunnels: []Tunnel{ToP2MP(ownLSP)}})
	r.setRoute(1, prefix("10.5.0.0/16"), &NextHop{Tunnel: ToLSP(far, 0x41)})
	r.setRoute(1, prefix("fd00:5::/32"), &NextHop{Tunnel: ToLSP(far, 0x41)})
}

func newLSR(t testing.TB) *rig {
	r := newRig(t)
	r.switching()
	return r
}

// under returns a packet under a stack, in which each entry is five hexadecimal digits of label, one of class and
// bottom-of-stack bit, and two of TTL (RFC 3032 section 2.1).
func (r *rig) under(stack string, b []byte) []byte { return slices.Concat(nettest.Hex(r.t, stack), b) }

func (r *rig) arriveLabelled(on, stack string, b []byte) {
	r.receive(&frame{index: slices.Index(interfaces, on), etherType: 0x8847, from: peerMAC, unicast: true, bytes: r.under(stack, b)})
}

func TestAHeadPushesItsLabels(t *testing.T) {
	for name, c := range map[string]struct {
		to          netip.Addr
		port, stack string
	}{
		"LDP's label":           {near, "core", "00100aff 00041bff"},
		"a labelled route":      {far, "core", "00100aff 00200aff 00041bff"},
		"an implicit null":      {next, "core", "00041bff"},
		"an explicit null":      {null, "core", "00000aff 00041bff"},
		"an IPv6 explicit null": {null6, "core2", "00002aff 00041bff"},
		"a neighbour":           {viaBorder, "border", "00041bff"},
		"a mapped address":      {addr("::ffff:198.18.0.5"), "core", "00100aff 00041bff"},
	} {
		t.Run(name, func(t *testing.T) {
			r, h := newLSR(t), header("10.1.0.10", "10.6.0.1", 9)
			h.TrafficClass = 0xb8 // expedited forwarding, which is class 5
			r.setRoute(1, prefix("10.6.0.0/16"), &NextHop{Tunnel: ToLSP(c.to, 0x41)})
			r.arrive("lan", h.UDPPacket(packet.Datagram{}))
			h.TTL--
			if got, want := r.frames, (sentFrame{c.port, 0x8847, peerMAC}); len(got) != 1 || got[0] != want {
				t.Fatalf("sent %v: %v", got, r.effects())
			}
			if want := r.under(c.stack, h.UDPPacket(packet.Datagram{})); !bytes.Equal(r.last(), want) {
				t.Errorf("sent\n% x, want\n% x", r.last(), want)
			}
		})
	}
}

func TestALabelledFrameIsSwitched(t *testing.T) {
	const same, ofGroup = " [10.8.0.1>10.1.0.10 ttl 9]", " [10.8.0.1>232.1.1.5 ttl 9]"
	const delivered, inUDP = "lan: 10.8.0.1>10.1.0.10 ttl 8", "kernel: 198.18.0.1>198.18.0.2 label 20 ttl 63"
	unicast, multicast := datagram("10.8.0.1", "10.1.0.10", 9), datagram("10.8.0.1", "232.1.1.5", 9)
	for _, c := range []struct {
		name, stack string
		packet      []byte
		want        []string
	}{
		{"swap", "00020640 000411ff", unicast, is("core: 0010063f 000411ff" + same)},
		{"swap and push", "00021040 000411ff", unicast, is("core: 0010003f 0020003f 000411ff" + same)},
		{"the penultimate hop", "00022040 000415ff", unicast, is("core: 0004153f" + same)},
		{"the penultimate hop of plain IP", "00022140", unicast, is("core: 10.8.0.1>10.1.0.10 ttl 9")},
		{"a lower TTL goes down into IP", "00022105", datagram("fd00::1", "fd00::2", 9), is("core: fd00::1>fd00::2 ttl 4")},
		{"the penultimate hop of no IP", "00022140", make([]byte, 50), is("drop unsupported-protocol")},
		{"swap for an explicit null", "00023040 000411ff", unicast, is("core: 0000003f 000411ff" + same)},
		{"pop", "00010140", unicast, is(delivered)},
		{"an explicit null", "00000040 000101ff", unicast, is(delivered)},
		{"an IPv6 explicit null", "00002040 000101ff", unicast, is(delivered)},
		{"our own LSP's label", "00025040 00025040 000101ff", unicast, is(delivered)},
		{"our own LSP's label above a swap", "00025005 000301ff", unicast, is("border: 00040104" + same)},
		{"our own LSP's label alone", "00025101", datagram("198.18.0.5", "198.18.0.1", 1), is("kernel: 198.18.0.5>198.18.0.1 ttl 1")},
		{"an LSP ends too soon", "00024040 000411ff", unicast, is("drop no-lsp")},
		{"an LSP of plain IP ends too soon", "00024105", unicast, is("kernel: 10.8.0.1>10.1.0.10 ttl 4")},
		{"a VPN's packet is never routed", "00033140", unicast, is("drop no-lsp")},
		{"to a border", "00030140", unicast, is("border: 0004013f" + same)},
		{"from a border", "00031140", unicast, is("core: 0010003f 0004113f" + same)},
		{"into UDP", "00032140", unicast, is(inUDP + same)},
		{"a bud", "00050140", multicast, is("core: 0030013f"+ofGroup, "core2: 0030113f"+ofGroup, "lan: 10.8.0.1>232.1.1.5 ttl 8")},
		{"a leaf forwards no unicast", "00050140", unicast, is("core: 0030013f"+same, "core2: 0030113f"+same, "drop martian")},
		{"another tunnel than the chosen LSP", "00010140", multicast, is("wrong interface 1 :pmsi", "drop wrong-tunnel")},
		{"a stitch out of a P2MP LSP", "00051140", multicast, is("border: 0004013f"+ofGroup, inUDP+ofGroup)},
		{"a stitch into a P2MP LSP", "00034140", multicast, is("core: 0030013f"+ofGroup, "core2: 0030113f"+ofGroup)},
		{"the TTL ends at a swap", "00020001 000411ff", unicast, is("drop ttl-expired")},
		{"the TTL ends at the penultimate hop", "00022001 000411ff", unicast, is("drop ttl-expired")},
		{"the TTL ends under a null", "00000001 000101ff", unicast, is("drop ttl-expired")},
		{"an unknown label", "00099140", unicast, is("drop unknown-label")},
		{"a stack without a bottom", "00022040 00041040", nil, is("drop malformed")},
		{"half a label", "0002", nil, is("drop malformed")},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newLSR(t)
			r.arriveLabelled("border", c.stack, c.packet)
			r.expect(c.want...)
		})
	}
}

func TestUDPIsSwappedOntoTheWire(t *testing.T) {
	r := newLSR(t)
	r.arrive("border", labelled(0x31, 64, datagram("10.8.0.1", "10.1.0.10", 9)))
	r.expect("core: 0010003f 0004113f [10.8.0.1>10.1.0.10 ttl 9]")
}

func TestOnlyAnMPLSLinkAcceptsALabelledFrame(t *testing.T) {
	for r, ports := range map[*rig][]string{newRig(t): interfaces[1:], newLSR(t): is("lan", "ce", "other")} {
		for _, on := range ports {
			r.arriveLabelled(on, "00010140", datagram("10.8.0.1", "10.1.0.10", 9))
			r.expect("drop unsupported-protocol")
		}
	}
}

func TestAnMPLSLinkDoesNotRunPIM(t *testing.T) {
	r := newLSR(t)
	r.arrive("border", protocol("198.19.9.2", "224.0.0.13", packet.PIM, 0x20))
	r.arrive("border", inGRE("198.18.0.2", "239.9.0.1", datagram("10.8.0.1", "239.1.1.1", 9)))
	r.expect("drop wrong-interface")
	r.arriveLabelled("border", "00030140", datagram("10.8.0.1", "10.1.0.10", 9))
	if c := r.counters().Ports["border"]; c.In.Packets != 1 || c.Out.Packets != 1 {
		t.Errorf("the port counts %+v", c)
	}
}

func TestPaddingIsNotForwardedAndAChecksumIsFinished(t *testing.T) {
	r, p := newLSR(t), datagram("10.8.0.1", "10.1.0.10", 9, 7)
	for stack, want := range map[string]string{"00030140": "0004013f", "00022140": ""} {
		r.arriveLabelled("core", stack, slices.Concat(p, bytes.Repeat([]byte{0xee}, 46-4-len(p))))
		if !bytes.Equal(r.last(), r.under(want, p)) {
			t.Errorf("sent % x", r.last())
		}
	}
	// A sender that offloads leaves the sum of the pseudo-header in the field: 0a08+0001+0a01+000a+0011+0009.
	unfinished := r.under("00030140", p)
	copy(unfinished[4+26:], []byte{0x14, 0x2e})
	r.receive(&frame{index: slices.Index(interfaces, "core"), etherType: 0x8847, unfinished: true, bytes: unfinished})
	if !bytes.Equal(r.last()[4:], p) {
		t.Errorf("sent % x, want % x", r.last()[4:], p)
	}
}

func TestPacketsAndHasLSPFollowEveryChange(t *testing.T) {
	r := newLSR(t)
	f := &Forwarder{datapath: r.datapath}
	check := func(want string) {
		t.Helper()
		r.arrive("lan", datagram("10.1.0.10", "10.5.0.1", 9))
		if has := f.HasLSP(far); has != (want != "") {
			t.Errorf("HasLSP is %v where packets leave as %q", has, want)
		}
		if want == "" {
			r.expect("drop no-lsp")
		} else {
			r.expect(want + " 000411ff [10.1.0.10>10.5.0.1 ttl 8]")
		}
	}
	check("core: 001000ff 002000ff")
	f.SetLSP(near, LSPHop{"core2", via2, 0x101})
	check("core2: 001010ff 002000ff")
	f.SetLSP(near, LSPHop{})
	check("")
	f.SetLabelledRoute(near, far, 0x202) // a labelled route does not resolve another
	check("")
	f.SetLabelledRoute(far, viaBorder, 0x201)
	check("border: 002010ff")
	f.SetLSP(far, LSPHop{"core", via, 0x102})
	check("core: 001020ff")
	f.SetLSP(far, LSPHop{"lan", addr("10.1.0.10"), 0x102})
	check("")
	f.SetLSP(far, LSPHop{})
	check("border: 002010ff")
	r.changePorts(func(p *Port) { p.MPLS = false })
	check("")
	r.switching()
	f.SetLabelledRoute(far, netip.Addr{}, 0)
	check("")
}

func TestANextHopWithoutAKnownMACIsResolved(t *testing.T) {
	r, p := newLSR(t), datagram("10.8.0.1", "232.1.1.5", 9)
	r.changePorts(func(p *Port) { p.PeerMAC = mac{} })
	r.arriveLabelled("border", "00034140", p)
	r.expect("core: ARP 1", "core2: fe80::2:0:0:1>ff02::1:ff00:2 ttl 255 ICMP 135/0")

	reply := arp(arpReply, hostMAC, via, r.ports["core"].link.MAC, addr("198.19.0.1"))
	r.receive(&frame{index: slices.Index(interfaces, "core"), etherType: packet.EtherARP, unicast: true, bytes: reply})
	r.arrive("core2", header("fe80::2", "fe80::1", 255).ICMPPacket(136, 0, slices.Concat([]byte{0x60, 0, 0, 0}, via2.AsSlice(), []byte{2, 1}, peerMAC[:])))
	r.arriveLabelled("border", "00034140", p)
	first, second := "core: 0030013f [10.8.0.1>232.1.1.5 ttl 9]", "core2: 0030113f [10.8.0.1>232.1.1.5 ttl 9]"
	r.expect(first, second, first, second)
	if got := r.frames[2:4]; !slices.Equal(got, []sentFrame{{"core", 0x8847, hostMAC}, {"core2", 0x8847, peerMAC}}) {
		t.Errorf("the held packets went to %v", got)
	}

	r.arriveLabelled("core", "00030140", p)
	r.pass(4 * retransmitTime)
	r.expect("border: ARP 1", "border: ARP 1", "border: ARP 1", "drop no-neighbour")
	if drops := r.counters().Labels[0x30].Drops; drops["no-neighbour"] != 1 {
		t.Errorf("the label has lost %v", drops)
	}
}

// The capture has pings on two P2MP LSPs, and their replies under LDP's label and a VPN's.
func TestFreeRtrsLabelledPacketsAreForwarded(t *testing.T) {
	r, lsp := newLSR(t), inet.NumberedP2MP(near, 0x4ae0126e)
	for _, l := range []inet.Label{460237, 109235} {
		r.setLabel(l, LabelEntry{Table: 1, P2MP: lsp})
	}
	for _, flow := range []inet.Flow{key("10.0.0.1", "232.2.2.2"), key("fd00::1", "ff3e::8002")} {
		r.setMroute(1, flow, Mroute{In: PMSI, From: []Arrival{FromP2MP(lsp)}, Ports: is("lan")})
	}
	r.setLabel(47763, LabelEntry{Out: []Tunnel{ToLSP(near, inet.ImplicitNull)}})
	r.setLabel(657484, LabelEntry{Out: []Tunnel{ToLSP(next, inet.ImplicitNull)}})
	var got []string
	for _, b := range nettest.Capture(t, "freertr-ldp-mldp.pcap") {
		if top, _, _ := packet.ParseMPLS(b); top.Label > 0xff && r.labels[inet.Label(top.Label)] != nil {
			r.arriveLabelled("core", "", b)
			got = append(got, r.effects()...)
		}
	}
	want := slices.Concat(
		slices.Repeat(is("lan: 10.0.0.1>232.2.2.2 ttl 254 ICMP 8/0", "core: 001000fd e4d141ff [10.0.0.3>10.0.0.1 ttl 255 ICMP 0/0]"), 3),
		slices.Repeat(is("lan: fd00::1>ff3e::8002 ttl 254 ICMP 128/0", "core: 197261fd [fd00::3>fd00::1 ttl 255 ICMP 129/0]"), 3))
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

// switched returns a labelled frame of each kind that switching has prepared for.
func (r *rig) switched() []decision {
	unicast, multicast := datagram("10.8.0.1", "10.1.0.10", 9), datagram("10.8.0.1", "232.1.1.5", 9)
	return []decision{
		{name: "swap", packet: r.under("00021040 000411ff", unicast)},
		{name: "penultimate hop", packet: r.under("00022040 000411ff", unicast)},
		{name: "penultimate hop of IP", packet: r.under("00022140", unicast)},
		{name: "pop", packet: r.under("00000040 00025040 000101ff", unicast)},
		{name: "early end", packet: r.under("00024140", unicast)},
		{name: "bud", packet: r.under("00050140", multicast)},
		{name: "stitch out of an LSP", packet: r.under("00051140", multicast)},
		{name: "stitch into an LSP", packet: r.under("00034140", multicast)},
	}
}

func TestLabelSwitchingAllocatesNothing(t *testing.T) {
	r := newLSR(t)
	r.changePorts(func(p *Port) { p.PeerMAC = map[string]mac{"core": peerMAC, "border": peerMAC}[p.Name] })
	r.learn(r.ports["core2"], via2, peerMAC, requestForUs)
	r.learn(r.ports["core2"], via2, peerMAC, solicitedReply)
	for _, c := range r.switched() {
		r.allocatesNothing(c.name, "core", packet.EtherMPLS, c.packet)
	}
	r.allocatesNothing("push", "lan", packet.EtherIPv4, datagram("10.1.0.10", "10.5.0.1", 9))
	r.allocatesNothing("root", "lan", packet.EtherIPv4, datagram("10.1.0.10", "232.1.1.6", 9))
	r.allocatesNothing("out of UDP", "core", packet.EtherIPv4, labelled(0x31, 9, datagram("10.8.0.1", "10.9.0.1", 9)))
}

// Without its label, a customer's packet for a provider group would be forwarded on that group's tree.
func TestABranchWithANullLabelGetsNoPacket(t *testing.T) {
	for _, null := range []inet.Label{inet.ImplicitNull, inet.ExplicitNull4, inet.ExplicitNull6} {
		r, out := newLSR(t), []Tunnel{ToBranch("core", via, null), branches[1]}
		r.setBranches(ownLSP, out)
		r.arrive("lan", datagram("10.1.0.10", "232.1.1.6", 9))
		r.expect("core2: 003011ff [10.1.0.10>232.1.1.6 ttl 8]", "drop no-lsp")
		r.setLabel(0x50, LabelEntry{Out: out[:1], P2MP: joinedLSP5})
		r.arriveLabelled("border", "00050140", datagram("10.8.0.1", "198.18.0.5", 9))
		r.expect("drop no-lsp")
	}
}
