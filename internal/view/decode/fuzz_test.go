package decode

import (
	"encoding/binary"
	"encoding/json"
	"strings"
	"testing"

	"mvpnlab/internal/wire/packet"
)

// checkPrintable reads input, and checks that each message prints, as one line and in full, without control characters.
func checkPrintable(t *testing.T, input []byte) {
	t.Helper()
	messages, totals, _ := tryRead(input)
	if totals.Messages != len(messages) {
		t.Fatalf("%d messages were counted as %d", len(messages), totals.Messages)
	}
	for _, m := range messages {
		if _, err := json.Marshal(m); err != nil {
			t.Fatal(err)
		}
		if text := m.Summary + strings.ReplaceAll(m.Text(), "\n", ""); strings.ContainsFunc(text, func(r rune) bool { return r < ' ' }) {
			t.Fatalf("a control character is in %q", text)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(pcapng())
	f.Add(rawPcap(fromA(0, tcpSYN, nil), fromA(20, 0, octets(ipmsiHex)), fromA(1, tcpFIN, octets(keepaliveHex)), fromB(1, 99, octets(badOriginHex))))
	f.Add(octets(ipmsiHex + badOriginHex))
	f.Add([]byte(pimJoinHex + "\n\n" + spmsiJoinHex))
	f.Add([]byte(ldpHelloHex + "\n\n" + ldpLabelsHex + ldpKeepAliveHex))
	for _, text := range pastes() {
		f.Add([]byte(text))
	}
	for _, forms := range []map[string]string{copies(fromA(1, 0, octets(ipv4Hex))), streamViews()} {
		for _, text := range forms {
			f.Add([]byte(text))
		}
	}
	f.Add(bmpStream())
	f.Add(append(tableDump(), mrtOf(17, 9, "00000000"+widePeers+ipmsiHex)...))
	f.Fuzz(checkPrintable)
}

// FuzzPackets spends its effort above the file format.
func FuzzPackets(f *testing.F) {
	pim := ipPacketOf(hostA, hostB, packet.PIM, octets(pimJoinHex))
	spmsi := packet.Header{Src: host6A, Dst: host6B}.UDPPacket(packet.Datagram{DstPort: 3232, Payload: octets(spmsiJoinHex)})
	f.Add(fromA(1, 0, octets(ipmsiHex)[:50]), fromB(1, 60, octets(ipv4Hex)), fromA(51, 0, octets(ipmsiHex)[50:]))
	f.Add(pim, spmsi, ipPacketOf(host6A, host6B, protoFragment, append(octets("2f000000 00000009 00000800"), pim...)))
	f.Add(ldpSegment(1, 0, octets(ldpLabelsHex)[:30]), ldpUDP(ldpHelloHex), ldpSegment(31, 0, octets(ldpLabelsHex + ldpKeepAliveHex)[30:]))
	f.Add(toStation(0, bmpStream()[:100]), toStation(200, bmpStream()[200:]), toStation(100, bmpStream()[100:200]))
	f.Add(ipPacketOf(hostA, hostB, packet.PIM, joinWith("0006 0100c0000209 410c c0000209"+rdHex)),
		fromA(1, 0, reachOf(labeledVPN4+"88"+twoLabelsHex+rdHex+"0a0101", "")), fromB(1, 0, unreachOf("000142 80"+rdHex+"c0000201 e8000001")))
	f.Fuzz(func(t *testing.T, a, b, c []byte) { checkPrintable(t, rawPcap(a, b, c)) })
}

// FuzzFrames spends its on link headers and tunnels.
func FuzzFrames(f *testing.F) {
	for _, w := range wrappers() {
		f.Add(w.linkType, w.frame)
	}
	for _, w := range isisCarriers() {
		f.Add(w.linkType, w.frame)
	}
	f.Add(uint16(linkATM), prefixed("fefe03", sampleLSP()))
	f.Add(uint16(linkRaw), bfdTo(3784, bfdHex))
	f.Fuzz(func(t *testing.T, linkType uint16, frame []byte) {
		checkPrintable(t, pcapOf(binary.BigEndian, uint32(linkType), frame))
	})
}
