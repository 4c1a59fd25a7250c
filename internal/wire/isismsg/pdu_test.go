package isismsg

import (
	"bytes"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/nettest"
)

var (
	one = SystemID{0x19, 0x21, 0x68, 0x00, 0x10, 0x01}
	two = SystemID{0x19, 0x21, 0x68, 0x00, 0x10, 0x02}
)

// The vectors follow the field lists of ISO 10589 and of the RFCs that define the TLVs.
const (
	helloVector = `83 14 01 00 11 01 00 00  02 192168001001 001e 0056 07
		01 04 03490001   81 02 cc8e   e5 04 0000 0002   84 04 0a000001   e8 10 fe800000000000000000000000000001
		f0 0f 01 00000007 192168001002 00000009   94 03 0002 8e   08 02 0000`
	lspVector = `83 1b 01 00 14 01 00 00  008a 04b0 1921680010010003 00000005 10c0 07
		e5 04 0000 8002   89 03 706531   86 04 c0a80101
		16 11 19216800100200 00000a 06 06040a000001   de 0d 0002 19216800100200 010203 00
		87 0e 00000000 20 c0a80101 00000005 80   eb 0b 0003 00000001 49 0a80 01 ff
		ec 0a 00000002 40 20 20010db8   ed 0f 0002 00000003 a0 21 20010db880 01 ee   fa 00`
	csnpVector = `83 21 01 00 19 01 00 00  0033 19216800100100 0000000000000000 ffffffffffffffff
		09 10 04b0 1921680010020001 00000005 abcd`
	psnpVector     = `83 11 01 00 1b 01 00 00  0023 19216800100100   09 10 04b0 1921680010020001 00000005 abcd`
	lanHelloVector = `83 1b 01 00 0f 01 00 00  01 192168001001 000a 001b 40 19216800100205`
)

func vectors() map[string]PDU {
	addr, prefix := netip.MustParseAddr, netip.MustParsePrefix
	entries := TLVs{Entries: []Entry{{1200, NodeID{System: two}.LSP(1), 5, 0xabcd}}}
	return map[string]PDU{
		helloVector: &Hello{Code: TypeP2PHello, Levels: Level2, Source: one, HoldTime: 30, Circuit: 7, TLVs: TLVs{
			Areas: []Area{LabArea}, Protocols: []Protocol{IPv4, IPv6},
			Topologies: []Membership{{Topology: Standard}, {Topology: IPv6Unicast}},
			Addresses:  []netip.Addr{addr("10.0.0.1"), addr("fe80::1")},
			ThreeWay:   &ThreeWay{Initializing, 7, two, 9, true, true, true},
			BFD:        []BFDEnabled{{IPv6Unicast, IPv6}}, Padding: 4,
		}},
		lspVector: &LSP{
			Code: TypeL2LSP, Entry: Entry{1200, NodeID{System: one}.LSP(3), 5, 0x10c0}, Overload: true, Levels: Level1 | Level2,
			TLVs: TLVs{
				Topologies: []Membership{{Topology: Standard}, {Topology: IPv6Unicast, Overload: true}},
				Hostname:   "pe1", RouterID: addr("192.168.1.1"),
				Neighbors: []Neighbor{
					{Standard, NodeID{System: two}, 10, "\x06\x04\x0a\x00\x00\x01"},
					{IPv6Unicast, NodeID{System: two}, 0x010203, ""},
				},
				Prefixes: []Prefix{
					{Prefix: prefix("192.168.1.1/32")},
					{Prefix: prefix("0.0.0.0/0"), Metric: 5, Down: true},
					{Topology: 3, Prefix: prefix("10.128.0.0/9"), Metric: 1, SubTLVs: "\xff"},
					{Prefix: prefix("2001:db8::/32"), Metric: 2, External: true},
					{Topology: IPv6Unicast, Prefix: prefix("2001:db8:8000::/33"), Metric: 3, Down: true, SubTLVs: "\xee"},
				},
				Other: []TLV{{Code: 250, Value: []byte{}}},
			},
		},
		csnpVector: &SNP{Code: TypeL2CSNP, Source: NodeID{System: one}, End: LastLSPID, TLVs: entries},
		psnpVector: &SNP{Code: TypeL2PSNP, Source: NodeID{System: one}, TLVs: entries},
		lanHelloVector: &Hello{
			Code: TypeL1LANHello, Levels: Level1, Source: one, HoldTime: 10, Priority: 64, LAN: NodeID{two, 5},
		},
	}
}

func TestPDUsAreEncodedAsTheSpecificationsLayThemOut(t *testing.T) {
	for vector, pdu := range vectors() {
		want := nettest.Hex(t, vector)
		if got := Encode(pdu); !bytes.Equal(got, want) {
			t.Errorf("%v is encoded as\n%x, want\n%x", pdu.Type(), got, want)
		}
		if got, err := Decode(append(want, 0, 0, 0)); err != nil || !reflect.DeepEqual(got, pdu) {
			t.Errorf("%v is decoded as\n%+v with %v, want\n%+v", pdu.Type(), got, err, pdu)
		}
	}
}

func TestNamesFollowFromTheRouterID(t *testing.T) {
	id := netip.MustParseAddr("192.168.1.1")
	if got := NET(id); got != "49.0001.1921.6800.1001.00" {
		t.Errorf("the NET is %s", got)
	}
	if got := (NodeID{SystemIDOf(id), 2}).LSP(0x1f).String(); got != "1921.6800.1001.02-1f" {
		t.Errorf("the LSP ID is %s", got)
	}
}

func TestChecksumCoversAllButTheLifetime(t *testing.T) {
	lsp := nettest.Hex(t, lspVector)
	if _, err := Decode(Aged(lsp, 7)); err != nil {
		t.Errorf("an aged LSP is refused: %v", err)
	}
	for i := checkedFrom; i < len(lsp); i++ {
		spoiled := slices.Clone(lsp)
		spoiled[i] ^= 0x10
		if _, err := Decode(spoiled); err == nil {
			t.Errorf("a change of octet %d goes unnoticed", i)
		}
	}
	lsp[checksumOffset]++
	if _, err := Decode(Aged(lsp, 0)); err != nil {
		t.Errorf("a purge is refused for its checksum: %v", err)
	}
}

func TestMalformedPDUsAreRefused(t *testing.T) {
	for _, c := range []struct {
		offset int
		value  byte
		want   string
	}{
		{0, 0x82, "protocol 0x82"}, {1, 27, "a header of 27 octets"}, {2, 2, "versions 2 and 1"}, {3, 8, "IDs of 8 octets"},
		{7, 4, "at most 4 area addresses"},
		{4, 9, "type-9"}, {9, 16, "length 16"}, {9, 36, "length 36"}, {18, 17, "TLV 9 runs past"},
	} {
		b := nettest.Hex(t, psnpVector)
		b[c.offset] = c.value
		if _, err := Decode(b); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %d in octet %d the error is %v, want %q", c.value, c.offset, err, c.want)
		}
	}
}

func TestAMalformedTLVSpoilsOnlyItself(t *testing.T) {
	for code, value := range map[uint8]string{
		codeIPv4Prefixes: "00000001 08 0a  00000001 21 0a00000100", codeIPv6Prefixes: "00000001 20 08 20",
		codeNeighbors: "19216800100200 00000a 01", codeMTNeighbors: "0000 19216800100200 00000a 00",
		CodeThreeWay: "03", codeAreas: "04 490001", codePurgeOriginator: "02 192168001002", codeRouterID: "0a",
	} {
		tlv := TLV{code, nettest.Hex(t, value), true}
		want := TLVs{Hostname: "pe1", Other: []TLV{tlv}}
		got, err := Decode(Encode(&LSP{Code: TypeL2LSP, Entry: Entry{Lifetime: 1}, TLVs: want}))
		if err != nil || !reflect.DeepEqual(*got.Content(), want) {
			t.Errorf("TLV %d is decoded as %+v with %v", code, got, err)
		}
	}
}

func TestLongListsAndPaddingSpanSeveralTLVs(t *testing.T) {
	for padding := 250; padding < 520; padding++ {
		want := TLVs{Padding: padding, PurgedBy: []SystemID{one, two}}
		for i := range uint8(50) {
			want.Neighbors = append(want.Neighbors, Neighbor{Topology: Topology(i / 25 * 2), ID: NodeID{one, i}})
		}
		got, err := Decode(Encode(&Hello{Code: TypeP2PHello, TLVs: want}))
		if err != nil || !reflect.DeepEqual(*got.Content(), want) {
			t.Fatalf("with %d octets of padding the result is %+v with %v", padding, got, err)
		}
	}
}

func TestFramesHaveALengthAndAnLLCHeader(t *testing.T) {
	sender, pdu := inet.MAC{2, 0, 0, 0, 0, 1}, nettest.Hex(t, psnpVector)
	frame := Frame(sender, pdu)
	if want := nettest.Hex(t, "09002b000005 020000000001 0026 fefe03"+psnpVector); !bytes.Equal(frame, want) {
		t.Errorf("the frame is %x, want %x", frame, want)
	}
	if from, got, ok := Unframe(frame); !ok || from != sender || !bytes.Equal(got, pdu) {
		t.Errorf("the frame is read as %x from %v", got, from)
	}
	frame[12] = 0x08
	if _, _, ok := Unframe(frame); ok {
		t.Error("a frame with an EtherType is taken for IS-IS")
	}
}

func TestFRRsPDUsAreRead(t *testing.T) {
	seen := map[Type]int{}
	for _, payload := range nettest.Capture(t, "frr-ldp-igp-bfd.pcap") {
		b, ok := FromLLC(0, payload)
		if !ok {
			continue
		}
		pdu, err := Decode(b)
		if err != nil {
			t.Fatalf("%x: %v", b, err)
		}
		seen[pdu.Type()]++
		if lsp, ok := pdu.(*LSP); ok {
			if lsp.Hostname == "" || lsp.Areas[0] != LabArea || len(lsp.Prefixes) < 2 {
				t.Errorf("%x is decoded as %+v", b, lsp)
			}
			again := slices.Clone(b)
			clear(again[checksumOffset:][:2])
			if seal(again); !bytes.Equal(again, b) {
				t.Errorf("the checksum of %x comes out as %#04x", b, EntryOf(again).Checksum)
			}
		} else if got := Encode(pdu); !pdu.(*SNP).Complete() && !bytes.Equal(got, b) {
			t.Errorf("%x is encoded again as %x", b, got)
		}
	}
	if seen[TypeL2LSP] == 0 || seen[TypeL1CSNP] == 0 || seen[TypeL2PSNP] == 0 {
		t.Errorf("the capture held %v", seen)
	}
}

// FuzzDecode demands that whatever is decoded can be encoded, and then reads the same.
func FuzzDecode(f *testing.F) {
	for vector := range vectors() {
		f.Add(nettest.Hex(f, vector))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		first, _ := Decode(b)
		if first == nil || len(b) > maxLength-len(llcHeader) {
			return
		}
		encoded := Encode(first)
		second, err := Decode(encoded)
		if err != nil {
			t.Fatalf("%x is encoded as %x: %v", b, encoded, err)
		}
		if got, want := second.Content(), first.Content(); !slices.Equal(got.Prefixes, want.Prefixes) ||
			!slices.Equal(got.Neighbors, want.Neighbors) || !slices.Equal(got.Entries, want.Entries) {
			t.Fatalf("%+v comes back as %+v", want, got)
		}
	})
}
