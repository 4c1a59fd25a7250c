package forward

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/kernel"
	"mvpnlab/internal/wire/packet"
)

var (
	addr   = netip.MustParseAddr
	prefix = netip.MustParsePrefix

	hostMAC = mac{2, 0, 0, 0, 0, 0x10}
	// interfaces has them by index. "border" is no port.
	interfaces = []string{1: "lan", "lan2", "ce", "other", "core", "core2", "border"}

	toB, toC = ToEndpoint(addr("198.18.0.2"), 20), ToEndpoint(addr("2001:db8::3"), 30)
	ownTree  = ToTree(inet.Tree{Source: addr("198.18.0.1"), Group: addr("232.9.0.1")})
)

// rig is a PE's datapath that writes down what it does. VRF 1 (label 16) has the LANs "lan" and "lan2" and the Shared
// port "ce"; VRF 2 (label 17) has "other", with the addresses of "lan".
type rig struct {
	*datapath
	t     testing.TB
	sent  [][]byte
	lines []string
	// frames has the headers of those of sent that went in frames.
	frames []sentFrame
}

type sentFrame struct {
	port      string
	etherType uint16
	to        mac
}

func rigLinks() (links []kernel.Link) {
	for i, name := range interfaces[1:] {
		links = append(links, kernel.Link{Name: name, Index: i + 1, MTU: 1500, MAC: mac{2, 0, 0, 0, 0, byte(i + 1)}, Carrier: true})
	}
	return links
}

func newRig(t testing.TB) *rig {
	r := &rig{t: t}
	r.datapath = newDatapath(r)
	r.now = time.Unix(1e9, 0)
	r.loopback4, r.loopback6 = addr("198.18.0.1"), addr("2001:db8::1")
	addrs := func(n string) []netip.Prefix {
		return []netip.Prefix{prefix("10." + n + ".0.1/24"), prefix("fd00:" + n + "::1/64")}
	}
	ports := []Port{
		{Name: "lan", Table: 1, Addrs: addrs("1")}, {Name: "lan2", Table: 1, Addrs: addrs("2")},
		{Name: "ce", Table: 1, Kind: Shared, Addrs: addrs("3")}, {Name: "other", Table: 2, Addrs: addrs("1")},
		{Name: "core", Kind: Core}, {Name: "core2", Kind: Core},
	}
	r.setPorts(ports)
	r.setLinks(rigLinks())
	for _, p := range ports {
		for _, a := range p.Addrs {
			r.setRoute(p.Table, a, &NextHop{Port: p.Name})
			host := addr(strings.TrimSuffix(a.Addr().String(), "1") + "10")
			r.learn(r.ports[p.Name], host, hostMAC, requestForUs)
			r.learn(r.ports[p.Name], host, hostMAC, solicitedReply)
		}
	}
	r.setRoute(1, prefix("10.8.0.0/16"), &NextHop{Tunnel: toB})
	r.setRoute(1, prefix("10.8.1.0/24"), &NextHop{Tunnel: toC})
	r.setRoute(1, prefix("fd00:8::/32"), &NextHop{Tunnel: toB})
	r.setRoute(1, prefix("10.7.0.0/16"), &NextHop{Port: "ce", Via: addr("10.3.0.10")})
	r.setLabel(16, LabelEntry{Table: 1})
	r.setLabel(17, LabelEntry{Table: 2})
	return r
}

func (r *rig) frame(index int, etherType uint16, to mac, b []byte) {
	r.sent, r.frames = append(r.sent, bytes.Clone(b)), append(r.frames, sentFrame{interfaces[index], etherType, to})
	line := describe(b)
	switch etherType {
	case packet.EtherARP:
		line = fmt.Sprintf("ARP %d", b[7])
	case packet.EtherMPLS:
		line = ""
		n := packet.StackLen(b)
		for entry := range slices.Chunk(b[:n], packet.LabelLen) {
			line += fmt.Sprintf("%x ", entry)
		}
		line += "[" + describe(b[n:]) + "]"
	}
	r.lines = append(r.lines, interfaces[index]+": "+line)
}

func (r *rig) routed(_ netip.Addr, b []byte) {
	r.sent = append(r.sent, bytes.Clone(b))
	r.lines = append(r.lines, "kernel: "+describe(b))
}

func (*rig) egress(netip.Addr) int { return slices.Index(interfaces, "core") }

func describe(b []byte) string {
	p, err := packet.ParseIP(b)
	if err != nil {
		return "garbage"
	}
	s := fmt.Sprintf("%s>%s ttl %d", p.Src, p.Dst, p.TTL)
	if p.IsFragment() {
		return s + fmt.Sprintf(" fragment %d+%d", p.Offset, len(p.Payload))
	}
	if _, ok := p.ICMPBody(); ok {
		return s + fmt.Sprintf(" ICMP %d/%d", p.Payload[0], p.Payload[1])
	}
	if d, err := p.UDP(); err == nil && d.DstPort == packet.MPLSPort {
		l, inner, _ := packet.ParseMPLS(d.Payload)
		return fmt.Sprintf("%s>%s label %d ttl %d [%s]", p.Src, p.Dst, l.Label, l.TTL, describe(inner))
	}
	if _, inner, err := packet.ParseGRE(p.Payload); p.Protocol == packet.GRE && err == nil {
		return s + " GRE [" + describe(inner) + "]"
	}
	return s
}

// arrive hands the datapath a copy of an IP packet.
func (r *rig) arrive(on string, ip []byte) {
	etherType := uint16(packet.EtherIPv6)
	if len(ip) > 0 && ip[0]>>4 == 4 {
		etherType = packet.EtherIPv4
	}
	r.receive(&frame{index: slices.Index(interfaces, on), etherType: etherType, from: hostMAC, unicast: true, bytes: bytes.Clone(ip)})
}

func (r *rig) pass(d time.Duration) {
	for end := r.now.Add(d); r.now.Before(end); {
		if r.now = r.now.Add(tickInterval); r.waiting {
			r.tick()
		}
	}
}

// effects returns what was sent, reported and dropped since the last call.
func (r *rig) effects() []string {
	lines := r.lines
	for len(r.events) > 0 {
		switch e := (<-r.events).(type) {
		case Control:
			lines = append(lines, fmt.Sprintf("control %d %s", e.Table, e.In))
		case Data:
			lines = append(lines, fmt.Sprintf("%s %d %s", []string{"no entry", "wrong interface", "switched", "resumed"}[e.Why], e.Table, e.In))
		case RegisterData:
			lines = append(lines, "register "+describe(e.Packet))
		}
	}
	for cause, n := range r.drops {
		lines = append(lines, slices.Repeat([]string{"drop " + causeNames[cause]}, int(n))...)
	}
	r.lines, r.drops = nil, [causes]uint64{}
	return lines
}

func (r *rig) expect(want ...string) {
	r.t.Helper()
	if got := r.effects(); !slices.Equal(got, want) {
		r.t.Fatalf("got\n  %s\nwant\n  %s", strings.Join(got, "\n  "), strings.Join(want, "\n  "))
	}
}

func header(src, dst string, ttl uint8) packet.Header {
	return packet.Header{Src: addr(src), Dst: addr(dst), TTL: ttl}
}

func datagram(src, dst string, ttl uint8, payload ...byte) []byte {
	return header(src, dst, ttl).UDPPacket(packet.Datagram{SrcPort: 1, DstPort: 5000, Payload: payload})
}

func protocol(src, dst string, number uint8, payload ...byte) []byte {
	h := header(src, dst, 1)
	h.Protocol = number
	return h.Packet(payload)
}

func labelled(label uint32, ttl uint8, inner []byte) []byte {
	return packet.AppendMPLSInUDP(nil, header("198.18.0.2", "198.18.0.1", 64), 0, packet.LabelEntry{Label: label, Bottom: true, TTL: ttl}, inner)
}

func inGRE(src, group string, inner []byte) []byte {
	p, _ := packet.ParseIP(inner)
	return packet.AppendGRE(nil, header(src, group, 9), packet.EtherType(p.Dst), inner)
}

func spmsiJoin(src, dst string) []byte {
	return header(src, dst, 1).UDPPacket(packet.Datagram{DstPort: packet.SPMSIJoinPort})
}

type decision struct {
	name, on string
	packet   []byte
	want     []string
}

func is(lines ...string) []string { return lines }

func decide(t *testing.T, prepare func(*rig), cases []decision) {
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t)
			prepare(r)
			r.arrive(c.on, c.packet)
			r.expect(c.want...)
		})
	}
}

func TestMessagesForTheRouter(t *testing.T) {
	const hello, register = 0x20, 0x21
	decide(t, func(r *rig) {
		r.setMroute(Provider, inet.Flow{Group: addr("239.9.0.1")}, Mroute{In: "core", Deliver: true})
		r.setTree(inet.Tree{Group: addr("239.9.0.1")}, 2)
	}, []decision{
		{"IGMP report", "lan", protocol("10.1.0.10", "239.1.1.1", packet.IGMP, 0x16), is("control 1 lan")},
		{"MLD report", "other", header("fe80::10", "ff0e::1", 1).ICMPPacket(131, 0, nil), is("control 2 other")},
		{"no IGMP from a tunnel", "core", labelled(16, 9, protocol("10.8.0.1", "224.0.0.22", packet.IGMP)), nil},
		{"hello from a CE", "ce", protocol("fe80::10", "ff02::d", packet.PIM, hello), is("control 1 ce")},
		{"hello in the core", "core", protocol("198.19.0.2", "224.0.0.13", packet.PIM, hello), is("control 0 core")},
		{"no hello from a link without PIM", "border", protocol("198.19.0.2", "224.0.0.13", packet.PIM, hello), nil},
		{"hello under a label", "border", labelled(16, 1, protocol("198.18.0.2", "224.0.0.13", packet.PIM, hello)), is("control 1 :pmsi")},
		{
			"hello from a mapped address", "core",
			inGRE("198.18.0.2", "239.9.0.1", protocol("::ffff:198.18.0.2", "ff02::d", packet.PIM, hello)), is("no entry 0 core", "control 2 :pmsi"),
		},
		{"Register from a tunnel", "core", labelled(16, 9, protocol("fd00:8::1", "fd00:2::1", packet.PIM, register)), is("control 1 :pmsi")},
		{"Register from a CE", "ce", protocol("10.3.0.10", "10.3.0.1", packet.PIM, register), is("control 1 ce")},
		{"Register in the core", "core", protocol("198.18.0.2", "198.18.0.1", packet.PIM, register), is("control 0 core")},
		{"another router's Register", "core", protocol("198.18.0.2", "198.18.0.3", packet.PIM, register), nil},
		{"no routed hello", "core", labelled(16, 9, protocol("10.8.0.1", "10.1.0.1", packet.PIM, hello)), is("drop no-service")},
		{"S-PMSI Join from a tunnel", "core", labelled(16, 9, spmsiJoin("198.18.0.2", "224.0.0.13")), is("control 1 :pmsi")},
		{"S-PMSI Join from a customer", "ce", spmsiJoin("::ffff:198.18.0.2", "ff02::d"), is("drop spmsi-join-not-from-tunnel")},
		{"S-PMSI Join routed from a far site", "core", labelled(16, 9, spmsiJoin("10.8.0.1", "10.1.0.1")), is("drop spmsi-join-not-from-tunnel")},
	})
}

func TestAFragmentedPIMMessageIsReassembled(t *testing.T) {
	r := newRig(t)
	p, _ := r.parse(protocol("fe80::10", "ff02::d", packet.PIM, make([]byte, 2000)...))
	for _, f := range p.Fragments(1500, 7) {
		r.arrive("ce", f)
	}
	r.expect("control 1 ce")
}

func TestAFloodOfDataLeavesRoomForProtocolMessages(t *testing.T) {
	r := newRig(t)
	for i := range 2 * maxFlows {
		r.arrive("lan", datagram("10.1.0.10", fmt.Sprintf("239.0.%d.%d", i/256, i%256), 9, make([]byte, 1400)...))
	}
	if len(r.tables[1].flows) > maxFlows || r.held > maxHeld {
		t.Errorf("%d flows hold %d octets", len(r.tables[1].flows), r.held)
	}
	r.arrive("lan", protocol("10.1.0.10", "224.0.0.22", packet.IGMP))
	if !slices.Contains(r.effects(), "control 1 lan") {
		t.Error("the report was lost")
	}
	r.pass(flowIdleTime)
	if len(r.tables[1].flows) != 0 || r.held != 0 || r.waiting {
		t.Errorf("afterwards %d flows hold %d octets, and waiting is %v", len(r.tables[1].flows), r.held, r.waiting)
	}
}

// busy gives the rig an entry of every kind, and returns a packet for each.
func (r *rig) busy() []decision {
	r.setLabel(18, LabelEntry{Out: []Tunnel{toB, toC}})
	r.setMroute(1, inet.SG(addr("10.1.0.10"), addr("232.1.1.1")), Mroute{In: "lan", Ports: is("lan2"), Tunnels: []Tunnel{toB, toC, ownTree}})
	r.setMroute(1, inet.Flow{Group: addr("ff0e::1")}, Mroute{In: PMSI, Ports: is("lan"), Next: "ce"})
	r.setMroute(1, inet.Flow{Group: addr("239.1.1.1")}, Mroute{In: PMSI, Ports: is("lan")})
	r.setMroute(Provider, inet.SG(ownTree.Source, ownTree.Group), Mroute{In: Local, Ports: is("core")})
	r.setMroute(Provider, inet.Flow{Group: addr("239.9.0.1")}, Mroute{In: "core", Ports: is("core2"), Deliver: true})
	r.setTree(inet.Tree{Group: addr("239.9.0.1")}, 1)
	return []decision{
		{name: "unicast in", on: "lan", packet: datagram("fd00:1::10", "fd00:8::1", 9)},
		{name: "unicast out", on: "core", packet: labelled(16, 9, datagram("10.8.0.1", "10.1.0.10", 9))},
		{name: "swap", on: "core", packet: labelled(18, 9, datagram("10.8.0.1", "10.1.0.10", 9))},
		{name: "root", on: "lan", packet: datagram("10.1.0.10", "232.1.1.1", 9)},
		{name: "leaf", on: "core", packet: labelled(16, 9, datagram("fd00:8::1", "ff0e::1", 9))},
		{name: "tree", on: "core", packet: inGRE("198.18.0.2", "239.9.0.1", datagram("10.8.0.1", "239.1.1.1", 9))},
	}
}

type counting struct{ packets int }

func (c *counting) frame(int, uint16, mac, []byte) { c.packets++ }
func (c *counting) routed(netip.Addr, []byte)      { c.packets++ }
func (*counting) egress(netip.Addr) int            { return 0 }

func (r *rig) allocatesNothing(name, on string, etherType uint16, b []byte) {
	out := &counting{}
	r.out = out
	f := &frame{index: slices.Index(interfaces, on), etherType: etherType, unicast: true}
	n := testing.AllocsPerRun(100, func() {
		f.bytes = append(f.bytes[:0], b...)
		r.receive(f)
	})
	if n != 0 || out.packets < 100 {
		r.t.Errorf("%s: %v allocations a packet, and %d sent", name, n, out.packets)
	}
}

func TestForwardingAllocatesNothing(t *testing.T) {
	r := newRig(t)
	for _, c := range r.busy() {
		p, _ := packet.ParseIP(c.packet)
		r.allocatesNothing(c.name, c.on, packet.EtherType(p.Dst), c.packet)
	}
}

// FuzzReceive wants no panic, nothing malformed sent to a customer, and nothing leaving VRF 2, which has no tunnel.
func FuzzReceive(f *testing.F) {
	for _, c := range newRig(f).busy() {
		f.Add(uint8(slices.Index(interfaces, c.on)), c.packet)
	}
	for _, c := range newRig(f).switched() {
		f.Add(uint8(5), c.packet)
		f.Add(uint8(4), c.packet)
	}
	for _, big := range [][]byte{sized("10.8.0.1", "10.9.0.1", 1500, false), sized("fd00:8::1", "fd00:9::1", 1500, false), sized("fd00:8::1", "fd00:9::1", 1280, false)} {
		f.Add(uint8(7), newRig(f).under("00021040 000411ff", big))
	}
	f.Add(uint8(4), arp(arpRequest, hostMAC, addr("10.1.0.10"), mac{}, addr("10.1.0.1")))
	f.Add(uint8(4), header("fd00:1::10", "ff02::1:ff00:1", 255).ICMPPacket(135, 0, ndBody(0, addr("fd00:1::1"), 1, &port{})))
	f.Add(uint8(4), header("fd00:1::10", "fd00:1::1", 9).ICMPPacket(128, 0, make([]byte, 8)))
	f.Fuzz(func(t *testing.T, index uint8, b []byte) {
		r := newRig(t)
		r.busy()
		r.switching()
		r.setMTU("core", 1280)
		on := interfaces[int(index)%len(interfaces)]
		b = bytes.Clone(b)
		if len(b) >= packet.IPv4Len && b[0] == 0x45 { // a fuzzer rarely finds the checksum
			b[10], b[11] = 0, 0
			sum := packet.Checksum(b[:packet.IPv4Len])
			b[10], b[11] = byte(sum>>8), byte(sum)
		}
		for _, etherType := range []uint16{packet.EtherIPv4, packet.EtherIPv6, packet.EtherARP, packet.EtherMPLS} {
			r.receive(&frame{index: int(index) % len(interfaces), etherType: etherType, unicast: true, unfinished: true, bytes: bytes.Clone(b)})
		}
		r.pass(4 * time.Second)
		for _, line := range r.lines {
			if strings.HasSuffix(line, ": garbage") || on == "other" && !strings.HasPrefix(line, "other: ") {
				t.Errorf("a packet on %q caused %s", on, line)
			}
		}
	})
}
