package decode

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"mvpnlab/internal/wire/isismsg"
	"mvpnlab/internal/wire/packet"
)

const (
	helloHex     = "83 14 01 00 11 01 00 00  02 000000000001 001e 0029 00  f0 0f 00 00000005 000000000002 00000006  08 02 0000"
	helloSummary = "p2p-hello from 0000.0000.0001, hold time 30s, up"
)

// isisCarriers each hold the Hello of helloHex.
func isisCarriers() map[string]wrapped {
	on := func(linkType uint16, header, want string) wrapped {
		return wrapped{linkType, octets(header + helloHex), want}
	}
	const ethernet = "09002b000005 00005e000101 002c fefe03"
	return map[string]wrapped{
		"802.3":                     {1, octets(ethernet + helloHex + "0000"), "IS-IS p2p-hello"},
		"jumbo LLC in a VLAN":       on(1, macs+"8100 0007 8870 fefe03", "vlan 7"),
		"a pseudowire":              on(1, macs+"8847 00010140 00000000"+ethernet, "inside mpls label 16"),
		"Linux, received":           on(113, "0002 0001 0006 00005e0001010000 0004 fefe03", ""),
		"Linux, sent with a length": on(113, "0004 0001 0006 00005e0001010000 002c fefe03", ""),
		"PPP":                       on(9, "ff03 0023", ""),
		"PPP with padding":          on(9, "ff03 0023 00", ""),
		"Cisco HDLC":                on(104, "8f00 fefe 83", ""),
		"Frame Relay":               on(107, "1841 03", "id 100"),
		"ATM":                       on(100, "fefe03", ""),
		"Juniper, without Ethernet": on(178, "4d4743 03 c9000000", ""),
		"GRE":                       {linkRaw, ipPacketOf(hostA, hostB, packet.GRE, octets("0000 00fe"+helloHex)), "inside gre"},
	}
}

func TestISISIsFoundWhereverItTravels(t *testing.T) {
	inputs := map[string][]byte{
		"pasted alone": []byte(helloHex), "pasted in its frame": fmt.Appendf(nil, "%x", isisCarriers()["802.3"].frame),
		"MRT": mrtOf(32, 0, helloHex), "MRT with microseconds": mrtOf(33, 0, "00000001"+helloHex),
	}
	for name, c := range isisCarriers() {
		inputs[name] = pcapOf(binary.BigEndian, uint32(c.linkType), c.frame)
	}
	for name, input := range inputs {
		t.Run(name, func(t *testing.T) {
			m := readAll(t, input)
			if wantSummaries(t, m, helloSummary); m[0].Length != len(octets(helloHex)) {
				t.Errorf("the PDU has %d octets", m[0].Length)
			}
			wantText(t, m[0], isisCarriers()[name].want, "up, circuit 5, neighbour 0000.0000.0002 circuit 6", "padding           4 octets")
		})
	}
}

func sampleLSP() []byte {
	node := isismsg.NodeID{System: isismsg.SystemID{5: 1}}
	return isismsg.Encode(&isismsg.LSP{
		Code: isismsg.TypeL2LSP, Entry: isismsg.Entry{Lifetime: 1200, ID: node.LSP(3), Sequence: 9}, Overload: true, Levels: 3,
		TLVs: isismsg.TLVs{
			Hostname:  "pe\n1",
			Neighbors: []isismsg.Neighbor{{Topology: 2, ID: node, Metric: 10}},
			Prefixes:  []isismsg.Prefix{{Prefix: netip.MustParsePrefix("2001:db8::/32"), Metric: 7, External: true}},
			Other:     []isismsg.TLV{{Code: 242, Value: []byte{1, 2}}},
		},
	})
}

func TestEveryISISTypeIsNamed(t *testing.T) {
	for code, want := range map[isismsg.Type]string{
		15: "l1-lan-hello from 0000.0000.0000, hold time 0s, priority 0, LAN 0000.0000.0000.00", 16: "l2-lan-hello", 17: "p2p-hello",
		18: "l1-lsp", 20: "l2-lsp 0000.0000.0000.00-00, sequence 0, lifetime 0s", 24: "l1-csnp",
		25: "l2-csnp from 0000.0000.0000.00, 0000.0000.0000.00-00 to ", 26: "l1-psnp", 27: "l2-psnp from 0000.0000.0000.00\n",
	} {
		var pdu isismsg.PDU = &isismsg.SNP{Code: code}
		if code <= isismsg.TypeP2PHello {
			pdu = &isismsg.Hello{Code: code}
		} else if code <= isismsg.TypeL2LSP {
			pdu = &isismsg.LSP{Code: code}
		}
		wantText(t, decodeISIS(isismsg.Encode(pdu)), "IS-IS "+want)
	}
}

func TestAnLSPIsShownInFullEvenIfItsChecksumIsWrong(t *testing.T) {
	content := []string{
		"l2-lsp 0000.0000.0001.00-03, sequence 9, lifetime 1200s", "overload", `host name         pe\n1`, "levels            1, 2",
		"0000.0000.0001.00 metric 10 topology 2", "2001:db8::/32 metric 7 external", "TLV 242           2 octets 01",
	}
	lsp := sampleLSP()
	if m := decodeISIS(lsp); m.Errors != nil {
		t.Errorf("the errors are %v", m.Errors)
	}
	lsp[len(lsp)-1]++
	wantText(t, decodeISIS(lsp), append(content, "[malformed]", "error at octet 24 (0x18): checksum")...)
}

func TestMalformedISISNamesTheOctet(t *testing.T) {
	badState := octets(helloHex)
	badState[22] = 9
	wantText(t, decodeISIS(badState), "error at octet 20 (0x14): the value of TLV 240 is malformed")
	wantText(t, decodeISIS(slices.Clip(octets(helloHex)[:30])), "IS-IS p2p-hello [malformed]", "error at octet 17")
}

func TestAHostNameCannotSteerATerminalFromJSON(t *testing.T) {
	lsp := isismsg.Encode(&isismsg.LSP{Code: isismsg.TypeL2LSP, TLVs: isismsg.TLVs{Hostname: "a\u009b2J\xff"}})
	m := decodeISIS(lsp)
	if want := `a\u009b2J\xff`; m.ISIS.Hostname != want {
		t.Errorf("the host name is %q, want %q", m.ISIS.Hostname, want)
	}
}

func TestAnISISPDUThatTheCaptureCutShortSaysSo(t *testing.T) {
	file := pcapOf(binary.BigEndian, 1, isisCarriers()["802.3"].frame[:50])
	wantText(t, read(t, file)[0], "[malformed]", "raise the snapshot length")
}
