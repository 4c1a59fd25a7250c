package decode

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/wire/ldpmsg"
	"mvpnlab/internal/wire/packet"
)

// PDUs from 192.0.2.1:0.
const (
	ldpHelloHex     = "0001 0026 c0000201 0000  0100 001c 00000001 0400 0004 000f 2000 0401 0004 c0000201 8701 0004 60000000"
	ldpKeepAliveHex = "0001 000e c0000201 0000  0201 0004 00000002"
	ldpMappingHex   = "0400 0018 00000003 0100 0008 02 0001 20 c0000201 0200 0004 00000003"
	ldpLabelsHex    = "0001 005c c0000201 0000" + ldpMappingHex +
		"0402 0036 00000004 0100 0026 06 0001 04 c0000203 001c 08 0019 0000fde900000002 06 0001 04 c0000209 0007 01 0004 00000007 0200 0004 00000011"

	ldpHelloSummary     = "hello from 192.0.2.1:0, hold time 15s, gtsm, transport 192.0.2.1, dual-stack, prefers ipv6"
	ldpKeepAliveSummary = "keepalive from 192.0.2.1:0"
	ldpMappingSummary   = "label-mapping from 192.0.2.1:0, 192.0.2.1/32 label 3 (implicit null)"
	ldpWithdrawSummary  = "label-withdraw from 192.0.2.1:0, p2mp root 192.0.2.3 vpn-recursive rd 65001:2 (root 192.0.2.9 lsp-id 7) label 17"
)

func ldpUDP(pdu string) []byte {
	return packet.Header{Src: hostA, Dst: hostB, TTL: 1}.UDPPacket(packet.Datagram{SrcPort: 646, DstPort: 646, Payload: octets(pdu)})
}

func ldpSegment(seq uint32, flags byte, data []byte) []byte {
	return ipPacketOf(hostA, hostB, packet.TCP, tcpSegment(40000, 646, seq, 0, flags, data))
}

func ldpSession(stream string) []byte {
	return rawPcap(ldpSegment(0, tcpSYN, nil), ldpSegment(1, 0, octets(stream)))
}

func wantJSON[T any](t *testing.T, value T, want string) {
	t.Helper()
	if got, err := json.Marshal(value); string(got) != want {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestLDPIsReassembledWhereverItsSegmentsAreCut(t *testing.T) {
	stream := octets(ldpLabelsHex + ldpKeepAliveHex)
	for cut := 1; cut < len(stream); cut++ {
		first, second := ldpSegment(1, 0, stream[:cut]), ldpSegment(uint32(1+cut), 0, stream[cut:])
		for _, capture := range [][]byte{rawPcap(ldpUDP(ldpHelloHex), ldpSegment(0, tcpSYN, nil), second, first, second), rawPcap(ldpUDP(ldpHelloHex), first, second)} {
			wantSummaries(t, readAll(t, capture), ldpHelloSummary, ldpMappingSummary, ldpWithdrawSummary, ldpKeepAliveSummary)
		}
	}
}

func TestLDPInJSON(t *testing.T) {
	m := readAll(t, []byte(ldpHelloHex+"\n"+ldpLabelsHex+"\n0001 001c c0000201 0000 0001 0012 00000005 0300 000a 80000007 00000003 0400"))
	wantJSON(t, m[0].LDP, `{"sender":"192.0.2.1:0","id":1,"hold_time":15,"flags":["gtsm"],"transport_addresses":["192.0.2.1"],"dual_stack":"ipv6"}`)
	wantJSON(t, m[2].LDP, `{"sender":"192.0.2.1:0","id":4,"fecs":[{"type":"p2mp","root":"192.0.2.3",`+
		`"opaque":"0800190000fde90000000206000104c0000209000701000400000007","rd":"65001:2",`+
		`"inner":{"type":"p2mp","root":"192.0.2.9","opaque":"01000400000007"}}],"label":17}`)
	wantJSON(t, m[3].LDP.Status, `{"code":7,"name":"bad-tlv-length","fatal":true,"message_id":3,"message_type":"label-mapping"}`)
	wantText(t, m[3], "line 3  LDP notification from 192.0.2.1:0, bad-tlv-length, fatal, about label-mapping message 3")
}

func TestLDPResumesAtTheNextPDU(t *testing.T) {
	m, totals, _ := tryRead(rawPcap(ldpSegment(100, 0, octets(ldpLabelsHex + ldpKeepAliveHex)[6:])))
	wantSummaries(t, m, ldpKeepAliveSummary)
	wantText(t, m[0], "before this message, 90 octets of the stream belong to no whole message")
	if sum(totals.NotUnderstood) != 1 {
		t.Errorf("got %q", totals.Report())
	}

	m = read(t, ldpSession("0002"+ldpLabelsHex[4:]+ldpKeepAliveHex))
	wantSummaries(t, m, "pdu [malformed]", ldpKeepAliveSummary)
	wantText(t, m[0], "error at octet 0 (0x0): the version is 2, not 1 (bad-protocol-version)", "closes the session (close-session)")

	m = read(t, ldpSession("0001 0f00"+ldpLabelsHex[9:]+ldpKeepAliveHex))
	wantSummaries(t, m, ldpMappingSummary, ldpWithdrawSummary, "pdu [malformed]", ldpKeepAliveSummary)
}

func TestAMalformedLDPMessageLeavesTheRestOfItsPDU(t *testing.T) {
	pdu := strings.Replace(ldpLabelsHex, "0200 0004 00000003", "0200 0004 00100003", 1)
	m := read(t, ldpSession(pdu))
	wantText(t, m[0], "error at octet 24 (0x18): label 1048579 has more than 20 bits (malformed-tlv-value)", "(close-session)")
	wantSummaries(t, m[1:], ldpWithdrawSummary)
	wantText(t, read(t, ldpSession("0001 000e c0000201 0000 0300 0004 00000001"))[0], "the address-list TLV is missing", "(ignore-message)")
	wantText(t, read(t, rawPcap(ldpUDP("0001 000e c0000201 0000 0100 0004 00000001")))[0], "a router discards it and sends no answer")
}

func TestACaptureThatEndsWithinAnLDPMessage(t *testing.T) {
	m := read(t, rawPcap(ldpSegment(1, 0, octets(ldpLabelsHex)[:60])))
	wantSummaries(t, m, ldpMappingSummary, "label-withdraw [malformed]")
	wantText(t, m[1], "the capture lacks what came next")
}

func TestUnknownLDPIsNotUnderstoodRatherThanMalformed(t *testing.T) {
	for message, want := range map[string]string{
		"0400 0014 00000001 0100 0004 80000500 0200 0004 00000011": "LDP: FEC type 128 is unknown",
		"be00 0014 00000001 00000000 00000000 00000000 00000000":   "LDP: message type 0x3e00 is unknown",
	} {
		m, totals, _ := tryRead(ldpSession("0001 001e c0000201 0000" + message))
		if len(m) != 1 || totals.Malformed != 0 || !slices.Equal(totals.NotUnderstood, []Tally{{want, 1, 2}}) {
			t.Errorf("got %q", totals.Report())
		}
	}
}

func TestPastedLDP(t *testing.T) {
	wantSummaries(t, readAll(t, []byte(ldpLabelsHex+ldpKeepAliveHex+"0000 0000")), ldpMappingSummary, ldpWithdrawSummary, ldpKeepAliveSummary)
	wantSummaries(t, readAll(t, []byte(ldpMappingHex+"\n0001 0012 00000005 0300 000a 8000000a 00000000 0000")),
		"label-mapping 192.0.2.1/32 label 3 (implicit null)", "notification shutdown, fatal")
	wantSummaries(t, read(t, []byte("0001 000e c0000201 0000 0201 0005 00000002")), "keepalive [malformed]")
	wantText(t, readAll(t, []byte(strings.Replace(ldpLabelsHex, "0402", "\n0402", 1)))[1], "line 2  LDP label-withdraw")
	for form, text := range copies(ldpUDP(ldpHelloHex)) {
		t.Run(form, func(t *testing.T) { wantSummaries(t, read(t, []byte(text)), ldpHelloSummary) })
	}
}

func TestALabelledPacketOnALinkIsPrintedWithItsStack(t *testing.T) {
	const ethernet, stack = "020000000001 020000000002 8847", "000110fe 00002b40"
	udp := func(port uint16) []byte {
		return packet.Header{Src: host6A, Dst: host6B}.UDPPacket(packet.Datagram{SrcPort: 5000, DstPort: port})
	}
	var frames [][]byte
	for _, payload := range [][]byte{udp(53), udp(9), octets("ffff"), fromA(1, 0, octets(keepaliveHex)), fromA(20, tcpACK, nil)} {
		frames = append(frames, append(octets(ethernet+stack), payload...))
	}
	m, totals, _ := tryRead(pcapOf(binary.BigEndian, linkEthernet, frames...))
	const labels = "packet label 17 ttl 254, label 2 (explicit null) class 5 ttl 64: "
	wantSummaries(t, m, labels+"DNS [2001:db8::1]:5000 > [2001:db8::2]:53", labels+"UDP port 9 [2001:db8::1]:5000 > [2001:db8::2]:9", labels+"unknown", "keepalive")
	wantJSON(t, m[0].MPLS, `{"stack":[{"label":17,"class":0,"ttl":254},{"label":2,"class":5,"ttl":64}],"payload":"DNS",`+
		`"from":"2001:db8::1","to":"2001:db8::2","from_port":5000,"to_port":53}`)
	wantText(t, m[3], "inside mpls label 17 2")
	if totals.Other != nil || sum(totals.NotUnderstood) != 2 {
		t.Errorf("got %q", totals.Report())
	}
}

func TestALabelledTCPSegmentIsPrintedWithoutDataToo(t *testing.T) {
	var frames [][]byte
	for _, flags := range []byte{tcpSYN, tcpACK, tcpRST} {
		for _, port := range []uint16{80, bgpPort, ldpmsg.Port} {
			frames = append(frames, append(octets("020000000001 020000000002 8847 00011140"), ipPacketOf(hostA, hostB, packet.TCP, tcpSegment(4000+uint16(flags), port, 1, 0, flags, nil))...))
		}
	}
	var want []string
	for _, port := range []int{4002, 4016, 4004} {
		want = append(want, fmt.Sprintf("packet label 17 ttl 64: TCP %s:%d > %s:80", hostA, port, hostB))
	}
	wantSummaries(t, readAll(t, pcapOf(binary.BigEndian, linkEthernet, frames...)), want...)
}

func TestFreeRtrsMultipointMappingsAndTheirPackets(t *testing.T) {
	m := slices.DeleteFunc(readCapture(t, "freertr-ldp-mldp.pcap"), func(m Message) bool { return !slices.Contains([]int{80, 84, 102}, m.Frame) })
	wantSummaries(t, m,
		fmt.Sprintf("label-mapping from 198.18.16.2:0, p2mp root 198.18.0.1 lsp-id %d label 460237", 0x4ae0126e),
		fmt.Sprintf("label-mapping from 0.0.0.2:0, p2mp root 2001:db8::1 lsp-id %d label 109235", 0x1289413a),
		"packet label 460237 ttl 255: ICMP 10.0.0.1 > 232.2.2.2")
}

var ldpCaptures = []string{"freertr-ldp-mldp.pcap", "frr-ldp-igp-bfd.pcap"}

func ldpIn(t *testing.T, name string) []Message {
	t.Helper()
	return slices.DeleteFunc(readCapture(t, name), func(m Message) bool { return m.LDP == nil })
}

func TestCapturedLDPIsWrittenAsItWasRead(t *testing.T) {
	for _, name := range ldpCaptures {
		messages := ldpIn(t, name)
		for _, m := range messages {
			decoded, _ := ldpmsg.DecodeMessage(m.Hex)
			pdu, err := ldpmsg.Append(nil, ldpmsg.ID{}, ldpmsg.DefaultMaxPDULen, decoded)
			if err != nil || decoded.Err != nil || !bytes.Equal(pdu[ldpmsg.HeaderLen:], m.Hex) {
				t.Errorf("%s: %s%x\nbecame %x: %v, %v", name, m.Text(), m.Hex, pdu, decoded.Err, err)
			}
		}
		if len(messages) < 50 {
			t.Errorf("%s has only %d messages of LDP", name, len(messages))
		}
	}
}

func joined[T any](values []T, text func(T) string) string {
	var words []string
	for _, v := range values {
		words = append(words, text(v))
	}
	return strings.Join(present(words...), ",")
}

func TestCapturedLDPHasTheValuesThatTsharkReads(t *testing.T) {
	t.Parallel()
	fields := []struct {
		name string
		ours func(*LDPFields) string
	}{
		{"hello.hold", func(f *LDPFields) string { return phrase.Optional(f.HoldTime) }},
		{"ipv4.taddr", func(f *LDPFields) string {
			return phrase.If(!strings.Contains(phrase.List(f.TransportAddresses, ""), ":"), phrase.List(f.TransportAddresses, ","))
		}},
		{"sess.ka", func(f *LDPFields) string { return phrase.Optional(f.KeepAliveTime) }},
		{"addrl.addr", func(f *LDPFields) string { return phrase.List(f.Addresses, ",") }},
		{"fec.pfval", func(f *LDPFields) string {
			return joined(f.FECs, func(e LDPFEC) string { return phrase.Of(e.Prefix.Addr()) })
		}},
		{"generic.label", func(f *LDPFields) string { return phrase.Optional(f.Label) }},
	}
	args := []string{"-Y", "ldp && !icmp && !icmpv6", "-T", "fields", "-e", "frame.number"}
	for _, f := range fields {
		args = append(args, "-e", "ldp.msg.tlv."+f.name)
	}
	for _, name := range ldpCaptures {
		input, err := os.ReadFile(capturePath(t, name))
		if err != nil {
			t.Fatal(err)
		}
		frames := map[string][]*LDPFields{}
		for _, m := range ldpIn(t, name) {
			frames[fmt.Sprint(m.Frame)] = append(frames[fmt.Sprint(m.Frame)], m.LDP)
		}
		for line := range strings.Lines(string(tshark(t, input, args...))) {
			theirs := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
			for i, f := range fields {
				if ours := joined(frames[theirs[0]], f.ours); ours != theirs[1+i] {
					t.Errorf("%s, frame %s: we have the %s %q, and tshark %q", name, theirs[0], f.name, ours, theirs[1+i])
				}
			}
			delete(frames, theirs[0])
		}
		if len(frames) > 0 {
			t.Errorf("%s: tshark finds no LDP in %d frames where we do", name, len(frames))
		}
	}
}
