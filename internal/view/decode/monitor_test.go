package decode

import (
	"bytes"
	"compress/gzip"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/wire/packet"
)

func bmpOf(messageType int, body string) []byte {
	return fmtOctets(nil, "03 %08x %02x %s", 6+len(octets(body)), messageType, body)
}

// peerHeader is that of peer 192.0.2.1 in AS 65001.
func peerHeader(typeAndFlags string) string {
	return typeAndFlags + "0000000000000000 000000000000000000000000c0000201 0000fde9 c0000201 6553f100 00000007"
}

func bmpStream() []byte {
	ambiguous := hex.EncodeToString(updateOf(widePath, "180a0101 080b"))
	return slices.Concat(
		bmpOf(4, "0002 0003 706531"),
		bmpOf(3, fmt.Sprintf("%s 000000000000000000000000c0000202 00b3 9c40 %x %x 0000 0001 78", peerHeader("0000"), openOf(true), openOf(true))),
		bmpOf(0, peerHeader("0000")+ambiguous),
		bmpOf(0, peerHeader("0040")+ipv4Hex),
		bmpOf(0, "0190 0000fde900000007"+pe6Hex+"0000fdea c0000201 00000000 00000000"+ipmsiHex),
		bmpOf(0, peerHeader("0220")+hex.EncodeToString(updateOf("40010100 40020a 0202 0001 0002 0201 0003 400304 c0000201", "080a"))),
		bmpOf(0, peerHeader("0380")+ipv4Hex),
		bmpOf(1, peerHeader("0000")+"00000001 0000 0004 00000009"),
		bmpOf(6, peerHeader("0000")+"0001 0002 0001 0000 0013"+keepaliveHex),
		bmpOf(2, peerHeader("0000")+"01"+marker+"001503 0602"),
		bmpOf(2, peerHeader("0000")+"04"),
	)
}

func toStation(seq int, data []byte) []byte {
	return ipPacketOf(hostA, hostB, packet.TCP, tcpSegment(40000, 5000, uint32(seq), 0, 0, data))
}

func TestBMPIsReadFromACaptureAFileAndADump(t *testing.T) {
	var segments [][]byte
	for part := range slices.Chunk(bmpStream(), 50) {
		segments = append(segments, toStation(50*len(segments), part))
	}
	for form, input := range map[string][]byte{"capture": rawPcap(segments...), "file": bmpStream(), "dump": []byte(hex.Dump(bmpStream()))} {
		t.Run(form, func(t *testing.T) {
			m := readAll(t, input)
			wantSummaries(t, m, openSummary, openSummary, "update ipv4 11.0.0.0/8", ipv4Summary, ipmsiSummary, "update ipv4 10.0.0.0/8", ipv4Summary,
				"messages-lost", "keepalive", "notification cease: administrative shutdown", "peer-down closed by the peer, without a NOTIFICATION")
			for i, want := range map[int]string{
				0: "inside BMP peer-up, to peer 192.0.2.1 in AS 65001", 1: "peer-up, from peer", 2: "11.0.0.0/8 path-id 403308801",
				3: "adj-rib-in-post-policy", 4: "to peer 2001:db8::1 in AS 65002, instance 65001:7, adj-rib-out", 5: "AS path           1 2 3",
				6: "192.0.2.1 in AS 65001, loc-rib", 9: "peer-down, to peer",
			} {
				wantText(t, m[i], want)
			}
			// This router left out the path identifiers that its OPENs agreed on.
			wantText(t, m[3], "read without ADD-PATH, a guess")
			if m[2].Notes != nil || m[5].Notes != nil || !m[2].Monitored.Time.Equal(time.Unix(1700000000, 7000)) {
				t.Errorf("%q, %q, %v", m[2].Notes, m[5].Notes, m[2].Monitored)
			}
		})
	}
}

func TestBMPIsFoundInMidStreamAndWhatIsLostIsCounted(t *testing.T) {
	route := bmpOf(0, peerHeader("0000")+ipv4Hex)
	stream := slices.Concat(route[30:], route, bmpOf(99, ""), bmpOf(0, "0000"), route[:60])
	for _, packets := range [][][]byte{{toStation(0, stream)}, {toStation(0, stream[:160]), toStation(160, stream[160:166]), toStation(166, stream[166:])}} {
		m, totals, err := tryRead(rawPcap(packets...))
		if wantSummaries(t, m, ipv4Summary); err != nil || sum(totals.NotUnderstood) != len(packets) || len(totals.Warnings) != 2 {
			t.Errorf("%v, %q", err, totals.Report())
		}
	}
}

func mrtOf(recordType, subtype int, body string) []byte {
	return fmtOctets(nil, "6553f100 %04x %04x %08x %s", recordType, subtype, len(octets(body)), body)
}

const (
	narrowPeers = "fde9 fdea 0000 0001 c0000201 c0000202"
	widePeers   = "0000fde9 0000fdea 0000 0001 c0000201 c0000202"
)

func TestEveryBGP4MPSubtypeSaysHowItsMessageIsWritten(t *testing.T) {
	// It is well-formed with either size of AS number, with and without path identifiers.
	ambiguous := hex.EncodeToString(updateOf("40010100 40020a 0202 0001 0002 0201 0003 400304 c0000201", "180a0101 080b"))
	const narrow, wide, in, out = "[1 2 3]", "[65538 33619971]", "192.0.2.1", "192.0.2.2"
	for subtype, want := range map[int][3]string{
		1: {narrow, in, "10.1.1.0/24"}, 4: {wide, in, "10.1.1.0/24"}, 6: {narrow, out, "10.1.1.0/24"}, 7: {wide, out, "10.1.1.0/24"},
		8: {narrow, in, "11.0.0.0/8"}, 9: {wide, in, "11.0.0.0/8"}, 10: {narrow, out, "11.0.0.0/8"}, 11: {wide, out, "11.0.0.0/8"},
	} {
		peers := widePeers
		if want[0] == narrow {
			peers = narrowPeers
		}
		m := readAll(t, append(mrtOf(16, subtype, peers+ambiguous), mrtOf(17, subtype, "00000007"+peers+ambiguous)...))
		for i, r := range []Route{m[0].Routes[0], m[1].Routes[0]} {
			got := [3]string{fmt.Sprint(r.ASPath), m[i].From.String(), r.Prefix.String()}
			if got != want || m[i].Notes != nil || m[i].Record != i+1 || !m[i].Time.Equal(time.Unix(1700000000, int64(7000*i))) {
				t.Errorf("subtype %d: %s", subtype, m[i].Text())
			}
		}
	}
}

func tableDump() []byte {
	entry := func(peer int, pathID, attrs string) string {
		return fmt.Sprintf("%04x 6553f000 %s %04x %s", peer, pathID, len(octets(attrs)), attrs)
	}
	const basic = "40010100 400200"
	return slices.Concat(
		mrtOf(13, 1, "c0000209 0001 76 0002  00 c0000201 c0000201 fde9  03 c0000202"+pe6Hex+"fa56ea00"),
		mrtOf(13, 2, "00000000 180a0101 0002"+entry(0, "", widePath)+entry(1, "", "")),
		mrtOf(13, 4, "00000001 2020010db8 0003"+entry(1, "", basic+"800e11 10"+pe6Hex)+
			entry(1, "", basic+"800e1a 000201 10"+pe6Hex+"00 2020010db8")+entry(0, "", basic)),
		mrtOf(13, 6, "00000002 000105 010c0000fde900000007c0000201 0001"+entry(0, "", basic+"800e05 04c0000201")),
		mrtOf(13, 9, "00000003 080a 0001"+entry(0, "00000005", widePath)),
		mrtOf(13, 12, "00000004 000180 00000006 70003e910000fde9000000070a0101 0001"+entry(0, "", basic+"800e0d 0c0000000000000000c0000201")),
		mrtOf(12, 1, "0000 0000 0a020000 10 01 6553f000 c0000203 fdeb 0012 40010100 4002040201fdeb 400304c0000203"),
	)
}

func TestTableDumpsGiveAMessageForEachPath(t *testing.T) {
	var got []string
	for _, m := range readAll(t, tableDump()) {
		r := m.Routes[0]
		got = append(got, fmt.Sprint(m.Record, " ", m.Monitored.Peer, " ", m.Monitored.PeerAS, ": ", r.line(true), " via ", phrase.Of(r.NextHop), " ", r.ASPath))
	}
	const want = `2 192.0.2.1 65001: ipv4 10.1.1.0/24 via 192.0.2.1 [65001]
2 2001:db8::1 4200000000: ipv4 10.1.1.0/24 via  []
3 2001:db8::1 4200000000: ipv6 2001:db8::/32 via 2001:db8::1 []
3 2001:db8::1 4200000000: ipv6 2001:db8::/32 via 2001:db8::1 []
3 192.0.2.1 65001: ipv6 2001:db8::/32 via  []
4 192.0.2.1 65001: mvpn4 intra-as-ipmsi rd 65001:7 originator 192.0.2.1 via 192.0.2.1 []
5 192.0.2.1 65001: ipv4-multicast 10.0.0.0/8 path-id 5 via 192.0.2.1 [65001]
6 192.0.2.1 65001: vpnv4 10.1.1.0/24 rd 65001:7 label 1001 path-id 6 via 192.0.2.1 []
7 192.0.2.3 65003: ipv4 10.2.0.0/16 via 192.0.2.3 [65003]`
	if strings.Join(got, "\n") != want {
		t.Errorf("got:\n%s", strings.Join(got, "\n"))
	}
}

func TestMRTRecordsThatAreNotUnderstoodAreCounted(t *testing.T) {
	m, totals, err := tryRead(slices.Concat(
		mrtOf(16, 5, widePeers+"0006 0001"), mrtOf(11, 0, "02"), mrtOf(16, 2, ""), mrtOf(16, 4, "0000"), mrtOf(13, 6, "00000000 001946 0300 0000"),
		mrtOf(16, 4, widePeers+keepaliveHex), mrtOf(16, 4, widePeers+keepaliveHex)[:20]))
	wantSummaries(t, m, "state-change from established to idle", "keepalive")
	const want = `records that hold something else: 1 of 6 (OSPF 1)
records not understood: 3 of 6
  1, from record 3: MRT type 16, subtype 2
  1, from record 4: an MRT record that is too short for its fields
  1, from record 5: address family 25/70`
	if got := strings.Join(totals.Report(), "\n"); got != want || err == nil || !strings.HasPrefix(err.Error(), "after record 6: ") {
		t.Errorf("%v\n%s", err, got)
	}
}

func TestArchivesAreUncompressed(t *testing.T) {
	record := mrtOf(16, 4, widePeers+keepaliveHex)
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	if _, err := w.Write(record); errors.Join(err, w.Close()) != nil {
		t.Fatal(err)
	}
	// This is what bzip2 makes of the record.
	bzipped := octets("425a68393141592653596237417100000e7305f4044800008008000200400000302002a00021a6500c9a68530004d3b752792a43a7203904c526f448a158196dfc5dc914e1424188dd05c4")
	// So does a record of 11 April 2005 begin.
	lookalike := append([]byte("BZh9"), record[4:]...)
	for _, input := range [][]byte{zipped.Bytes(), bzipped, lookalike} {
		wantSummaries(t, readAll(t, slices.Concat(input, input)), "keepalive", "keepalive")
	}
	for _, input := range [][]byte{zipped.Bytes(), bzipped} {
		if _, _, err := tryRead(input[:len(input)-3]); err == nil {
			t.Errorf("%x is cut off, but there is no error", input)
		}
	}
}

func TestALocRIBHasPathIdentifiersWhereverAPeerUpNamesThem(t *testing.T) {
	up := func(afi, direction int) []byte {
		open := fmt.Sprintf("%s 003101 04 fde9 005a c0000201 14 0212 0104%04[2]x0001 41040000fde9 4504%04[2]x01%02[3]x", marker, afi, direction)
		return bmpOf(3, peerHeader("0300")+strings.Repeat("00", 20)+open+open)
	}
	ambiguous := bmpOf(0, peerHeader("0300")+hex.EncodeToString(updateOf(widePath, "180a0101 080b")))
	for direction := 1; direction <= 3; direction++ {
		m := readAll(t, slices.Concat(up(1, direction), up(2, direction), ambiguous))
		wantSummaries(t, m[4:], "update ipv4 11.0.0.0/8")
		wantText(t, m[4], "record 3  22:13:20.000007  BGP update")
	}
}

func TestRoutesThatNoPeerWasSentMayLackMandatoryAttributes(t *testing.T) {
	for _, update := range [][]byte{updateOf("400100 400200 400300", "080a"), updateOf("40010100 400200", "080a"), reachOf("000201 00 00 2020010db8", "")} {
		for typeAndFlags, malformed := range map[string]bool{"0010": false, "0300": false, "0050": true, "0000": true} {
			m := read(t, bmpOf(0, peerHeader(typeAndFlags)+hex.EncodeToString(update)))[0]
			if len(m.Routes) != 1 || (len(m.Errors) > 0) != malformed || strings.Contains(m.Summary, "malformed") != malformed {
				t.Errorf("%s: %s", typeAndFlags, m.Text())
			}
		}
	}
	m := read(t, bmpOf(0, peerHeader("0300")+badOriginHex))[0]
	if len(m.Errors) != 1 || m.Errors[0].Action != "" {
		t.Errorf("got %s", m.Text())
	}
}

// The attributes are those that BIRD 2 dumps for a static route.
func TestARIBEntryNeedsNoAttributeFlags(t *testing.T) {
	const attrs = "00010100 0002060201fa56ea00 000304c0000209 00080400010002 00200c000000010000000200000003"
	m := readAll(t, append(mrtOf(13, 1, "c0000209 0000 0001 00 c0000201 c0000201 fde9"), mrtOf(13, 2, "00000000 100a02 0001 0000 6553f000 002a"+attrs)...))
	wantText(t, m[0], "10.2.0.0/16", "next hop          192.0.2.9", "AS path           4200000000", "communities       1:2")
}
