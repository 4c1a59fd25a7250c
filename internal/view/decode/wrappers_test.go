package decode

import (
	"encoding/binary"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"mvpnlab/internal/wire/packet"
)

type wrapped struct {
	linkType uint16
	frame    []byte
	// want is a part of the message's text.
	want string
}

func prefixed(header string, b []byte) []byte { return append(octets(header), b...) }

// wrappers each hold the UPDATE of ipv4Hex. Their source ports differ, so that one capture can hold them all.
func wrappers() map[string]wrapped {
	port := uint16(40000)
	ip := func() []byte {
		port++
		return ipPacketOf(hostA, hostB, packet.TCP, tcpSegment(port, bgpPort, 1, 0, 0, octets(ipv4Hex)))
	}
	eth := func() []byte { return prefixed(macs+"0800", ip()) }
	overIP := func(protocol uint8, header string, inner []byte, want string) wrapped {
		return wrapped{linkEthernet, prefixed(macs+"86dd", ipPacketOf(host6A, host6B, protocol, prefixed(header, inner))), want}
	}
	overUDP := func(port uint16, header string, inner []byte, want string) wrapped {
		datagram := packet.Datagram{SrcPort: 50000, DstPort: port, Payload: prefixed(header, inner)}
		return wrapped{linkRaw, packet.Header{Src: host6A, Dst: host6B, TTL: 9}.UDPPacket(datagram), want}
	}
	on := func(linkType uint16, header string, inner []byte, want string) wrapped {
		return wrapped{linkType, prefixed(header, inner), want}
	}
	const ends = " 2001:db8::1 > 2001:db8::2"
	return map[string]wrapped{
		"QinQ":                        on(1, macs+"88a8 0064 8100 2065 0800", ip(), "vlan 100.101  "),
		"SNAP":                        on(1, macs+"005f aaaa03 000000 0800", ip(), ""),
		"PBB":                         on(1, macs+"88a8 0005 88e7 00000107", eth(), "inside pbb id 263 in vlan 5"),
		"PPPoE":                       on(1, macs+"8864 1100 0011 0059 0021", ip(), "inside pppoe id 17"),
		"a label stack":               on(1, macs+"8847 00010040 00000040 00012140", ip(), "inside mpls label 16 0 18"),
		"a pseudowire":                on(1, macs+"8847 00010140 00000000 00005e000102 00005e000101 0800", ip(), "inside mpls label 16"),
		"one with no control word":    on(1, macs+"8847 00010140 00005e000102 00005e000101 0800", ip(), "inside mpls label 16"),
		"ERSPAN I":                    overIP(packet.GRE, "0000 88be", eth(), "inside erspan"+ends+"\n"),
		"ERSPAN II":                   overIP(packet.GRE, "1000 88be 00000001 1007 0009 00000000", eth(), "vlan 7  192.0.2.1"),
		"ERSPAN III":                  overIP(packet.GRE, "1000 22eb 00000001 2000 0009 00000000 0000 0000", eth(), ends+" id 9"),
		"ERSPAN III, platform header": overIP(packet.GRE, "1000 22eb 00000001 2000 0009 00000000 0000 0001 0c000000 00000000", eth(), "erspan"),
		"ERSPAN III of a packet":      overIP(packet.GRE, "1000 22eb 00000001 2000 0009 00000000 0000 0800", ip(), "erspan"),
		"Ethernet in GRE":             overIP(packet.GRE, "b000 6558 00000000 00000005 00000001", eth(), "inside gre"+ends+" id 5"),
		"MPLS in GRE":                 overIP(packet.GRE, "0000 8847 00010140", ip(), "inside mpls label 16"),
		"MPLS in IP":                  overIP(137, "00010140", ip(), "inside mpls-in-ip"+ends+" label 16"),
		"EtherIP":                     overIP(97, "3000", eth(), "inside ethernet-in-ip"),
		"GRE in UDP":                  overUDP(4754, "0000 0800", ip(), "inside gre"),
		"VXLAN":                       overUDP(4789, "08000000 00138800", eth(), "inside vxlan"+ends+" id 5000"),
		"VXLAN-GPE":                   overUDP(4790, "0c000001 00138800", ip(), "id 5000"),
		"Geneve":                      overUDP(6081, "02 00 6558 00138800 ffff0101 00000000", eth(), "inside geneve"+ends+" id 5000"),
		"PPP":                         on(9, "ff03 0021", ip(), ""),
		"PPP, compressed fields":      on(9, "21", ip(), ""),
		"MPLS on PPP":                 on(50, "ff03 0281 00010140", ip(), "label 16"),
		"multilink PPP":               on(9, "ff03 003d c0000001 0021", ip(), ""),
		"Cisco HDLC as PPP":           on(50, "0f00 0800", ip(), ""),
		"PPPoE alone":                 on(51, "1100 0011 0059 0021", ip(), "pppoe id 17"),
		"Frame Relay":                 on(107, "1841 03cc", ip(), "inside frame-relay id 100"),
		"Cisco's Frame Relay":         on(107, "1841 0800", ip(), "id 100"),
		"SNAP on Frame Relay":         on(107, "1841 0300 80 000000 0800", ip(), "id 100"),
		"bridged Frame Relay":         on(107, "1841 0300 80 0080c2 0007", eth(), "id 100"),
		"ATM":                         on(100, "aaaa03 000000 0800", ip(), ""),
		"Juniper, with extensions":    on(178, "4d4743 80 0009 030101 040446000000", eth(), "interface 70  "),
		"Juniper, without Ethernet":   on(178, "4d4743 83 0003 030101 02000000", ip(), ""),
		"Juniper, labeled":            on(178, "4d4743 03 05000000 00010140", ip(), "label 16"),
		"Juniper PPP":                 on(179, "4d4743 00 ff03 0021", ip(), ""),
		"Juniper Frame Relay":         on(180, "4d4743 00 1841 03cc", ip(), "id 100"),
		"Juniper Cisco HDLC":          on(181, "4d4743 00 0f00 0800", ip(), ""),
	}
}

func TestWrappersAndRoutersLinkTypesAreOpened(t *testing.T) {
	for name, c := range wrappers() {
		for form, input := range map[string][]byte{"captured": pcapOf(binary.BigEndian, uint32(c.linkType), c.frame), "pasted": fmt.Appendf(nil, "%x", c.frame)} {
			t.Run(name+", "+form, func(t *testing.T) {
				m := readAll(t, input)
				if wantSummaries(t, m, ipv4Summary); m[0].From != hostA {
					t.Errorf("from %s", m[0].From)
				}
				wantText(t, m[0], c.want)
			})
		}
	}
}

func TestAFrameCutAnywhereIsDecodedOrCounted(t *testing.T) {
	for name, c := range wrappers() {
		for size := range len(c.frame) {
			_, totals, err := tryRead(pcapOf(binary.BigEndian, uint32(c.linkType), c.frame[:size]))
			if err != nil || sum(totals.NotUnderstood) != 1 {
				t.Errorf("%s, in %d octets: %q, %v", name, size, totals.Report(), err)
			}
		}
	}
}

type captured struct {
	port  int
	frame []byte
}

// pcapngOf writes a capture with an unnamed interface for each link type.
func pcapngOf(linkTypes []uint16, frames ...captured) []byte {
	b := octets("0a0d0d0a 0000001c 1a2b3c4d 00010000 ffffffffffffffff 0000001c")
	for _, linkType := range linkTypes {
		b = fmtOctets(b, "00000001 00000014 %04x 0000 0000ffff 00000014", linkType)
	}
	for _, f := range frames {
		data := append(slices.Clip(f.frame), make([]byte, -len(f.frame)&3)...)
		b = fmtOctets(b, "00000006 %08[1]x %08x 0000000000000000 %08[3]x %08[3]x %[4]x %08[1]x", 32+len(data), f.port, len(f.frame), data)
	}
	return b
}

func fmtOctets(b []byte, format string, args ...any) []byte {
	return append(b, octets(fmt.Sprintf(format, args...))...)
}

// tshark returns what it prints for a capture.
func tshark(t *testing.T, capture []byte, args ...string) []byte {
	t.Helper()
	program, err := exec.LookPath("tshark")
	if err != nil && os.Getenv("CI") == "true" {
		t.Fatal(err)
	} else if err != nil {
		t.Skip("tshark is not installed")
	}
	path := filepath.Join(t.TempDir(), "capture")
	if err := os.WriteFile(path, capture, 0o600); err != nil {
		t.Fatal(err)
	}
	out, err := exec.CommandContext(t.Context(), program, append([]string{"-n", "-r", path}, args...)...).Output()
	if err != nil {
		t.Fatal(err)
	}
	return out
}

func TestTsharkFindsTheSameMessageInEachWrapper(t *testing.T) {
	t.Parallel()
	all := wrappers()
	delete(all, "ERSPAN III of a packet") // tshark 4.0 shows it as data.
	names := slices.Sorted(maps.Keys(all))
	var linkTypes []uint16
	var frames []captured
	for i, name := range names {
		linkTypes, frames = append(linkTypes, all[name].linkType), append(frames, captured{i, all[name].frame})
	}
	capture := pcapngOf(linkTypes, frames...)
	ours := readAll(t, capture)
	theirs := strings.Split(string(tshark(t, capture, "-T", "fields", "-e", "tcp.srcport", "-e", "bgp.nlri_prefix")), "\n")
	for i, name := range names {
		if got := fmt.Sprintf("%d\t%s", ours[i].FromPort, ours[i].Routes[0].Prefix.Addr()); got != theirs[i] {
			t.Errorf("%s: we read %q, and tshark %q", name, got, theirs[i])
		}
	}
}

func TestStreamsWithOneTupleAreKeptApartByTheirChannel(t *testing.T) {
	in := func(format string) func(int, []byte) captured {
		return func(n int, ip []byte) captured { return captured{0, prefixed(macs+fmt.Sprintf(format, n+1), ip)} }
	}
	inGRE := func(format string) func(int, []byte) captured {
		return func(n int, ip []byte) captured {
			return captured{0, prefixed(macs+"86dd", ipPacketOf(host6A, host6B, packet.GRE, prefixed(fmt.Sprintf(format, n), ip)))}
		}
	}
	for name, wrap := range map[string]func(int, []byte) captured{
		"VLANs": in("8100 %04x 0800"), "outer VLANs": in("88a8 %04x 8100 0005 0800"), "labels": in("8847 00010040 001%02x140"),
		"PPPoE sessions": in("8864 1100 %04x 0000 0021"), "GRE keys": inGRE("2000 0800 %08x"),
		"ERSPAN sessions": inGRE("1000 88be 00000000 1000 %04x 00000000" + macs + "0800"),
		"interfaces":      func(n int, ip []byte) captured { return captured{n, prefixed(macs+"0800", ip)} },
	} {
		t.Run(name, func(t *testing.T) {
			a, b := octets(ipv4Hex), octets(ipmsiHex)
			m := readAll(t, pcapngOf([]uint16{1, 1},
				wrap(0, fromA(1, 0, a[:30])), wrap(1, fromA(1, 0, b[:30])), wrap(1, fromA(31, 0, b[30:])), wrap(0, fromA(31, 0, a[30:]))))
			wantSummaries(t, m, ipmsiSummary, ipv4Summary)
		})
	}
}

func TestEachSessionIsReadByItsOwnOpens(t *testing.T) {
	// The directions of a session in a VPN have different labels.
	labeled := func(label int, ip []byte) []byte { return prefixed(fmt.Sprintf("%s 8847 %05x140", macs, label), ip) }
	inVLAN := func(label int, ip []byte) []byte {
		return prefixed(fmt.Sprintf("%s 8100 %04x 0800", macs, label/10), ip)
	}
	segment := func(seq, ack uint32, data []byte) []byte {
		return ipPacketOf(hostA, hostB, packet.TCP, tcpSegment(40000, bgpPort, seq, ack, tcpACK, data))
	}
	with, without, update := openOf(true), openOf(false), updateOf(widePath, "180a0101 080b")
	inGRE := func(label int, ip []byte) []byte {
		return prefixed(macs+"86dd", ipPacketOf(host6A, host6B, packet.GRE, prefixed(fmt.Sprintf("2000 0800 %08x", label/10), ip)))
	}
	for i, wrap := range []func(int, []byte) []byte{labeled, inVLAN, inGRE} {
		// Only under labels does it take the sequence numbers to tell the sessions apart.
		a, b := uint32(1e6), uint32(2e6)
		if i == 0 {
			a, b = 3e6, 4e6
		}
		m := readAll(t, pcapOf(binary.BigEndian, linkEthernet,
			wrap(20, segment(1e6, 2e6, with)), wrap(30, segment(a, b, with)),
			wrap(21, fromB(2e6, 1e6, with)), wrap(31, fromB(b, a, without)),
			wrap(20, segment(1e6+uint32(len(with)), 2e6, update)), wrap(30, segment(a+uint32(len(with)), b, update))))
		if wantSummaries(t, m[4:], "update ipv4 11.0.0.0/8", "update ipv4 10.1.1.0/24 and 1 more"); m[4].Notes != nil || m[5].Notes != nil {
			t.Errorf("guessed: %q, %q", m[4].Notes, m[5].Notes)
		}
	}
}

func TestAStreamMayMoveToAnotherInterface(t *testing.T) {
	b := octets(ipmsiHex)
	wantSummaries(t, readAll(t, pcapngOf([]uint16{linkRaw, linkRaw},
		captured{0, fromA(1, 0, b[:30])}, captured{1, fromA(31, 0, b[30:60])}, captured{0, fromA(61, 0, b[60:])})), ipmsiSummary)
}

func TestASegmentThatComesAfterItsPlaceWasPassedIsStillDecoded(t *testing.T) {
	keepalive, update := octets(keepaliveHex), octets(ipv4Hex)
	wantSummaries(t, readAll(t, rawPcap(fromA(48, 0, keepalive), fromA(1, 0, update[:20]), fromA(21, 0, update[20:]), fromA(1, 0, update))),
		"keepalive", ipv4Summary)
	wantSummaries(t, read(t, rawPcap(fromA(1, 0, keepalive), fromA(67, 0, keepalive), fromB(0, 86, nil), fromA(20, 0, update), fromA(20, 0, update))),
		"keepalive", "keepalive", ipv4Summary)
}

func TestWhatIsNotDecodedIsCountedByReason(t *testing.T) {
	onEthernet := func(ip []byte) []byte { return prefixed(macs+"0800", ip) }
	udp := func(port uint16) []byte {
		return onEthernet(packet.Header{Src: hostA, Dst: hostB}.UDPPacket(packet.Datagram{SrcPort: 50000, DstPort: port, Payload: []byte{1}}))
	}
	evpn := reachOf("001946 04 c0000201 00 0300", "")
	end := uint32(20 + len(evpn))
	var frames []captured
	for _, f := range [][]byte{
		onEthernet(fromA(0, tcpSYN, nil)), onEthernet(fromA(1, 0, octets(keepaliveHex))), onEthernet(fromA(1, 0, octets(keepaliveHex))),
		octets(macs + "0806 0001"), udp(3785), udp(3785),
		octets(macs + "88e5 0001"), udp(37008), udp(37008), onEthernet(ipPacketOf(hostA, hostB, 50, []byte{1})),
		onEthernet(ipPacketOf(hostA, hostB, packet.TCP, tcpSegment(40000, 8000, 1, 0, 0, []byte("GET")))),
		onEthernet(fromA(20, 0, evpn)), onEthernet(ipPacketOf(hostA, hostB, packet.PIM, octets("2400 dbff 00000000"))),
		onEthernet(fromA(end+5, tcpFIN, nil)), prefixed(macs+strings.Repeat("8100 0001", 40)+"0800", fromA(1, 0, octets(keepaliveHex))),
	} {
		frames = append(frames, captured{0, f})
	}
	_, totals, err := tryRead(pcapngOf([]uint16{1, 105}, append(frames, captured{1, []byte{1}})...))
	const want = `192.0.2.1:40000 > 192.0.2.2:179: at its end, the capture lacks 5 octets of the stream, and 0 more belong to no whole message
frames that hold something else: 3 of 16 (ARP 1, BFD echo 2)
frames not understood: 9 of 16
  1, from frame 7: EtherType 0x88e5
  2, from frame 8: UDP port 37008
  1, from frame 10: encrypted with ESP
  1, from frame 11: TCP port 8000
  1, from frame 12: routes of address family 25/70
  1, from frame 13: the content of a PIM bootstrap
  1, from frame 15: more than 32 headers within each other
  1, from frame 16: link type 105`
	if got := strings.Join(totals.Report(), "\n"); got != want || err != nil {
		t.Errorf("%v\n%s", err, got)
	}
}
