package decode

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/proto/bgp/routefmt"
	"mvpnlab/internal/wire/bgpmsg"
)

// These tests read other implementations' bytes, which are kept outside the project.
const capturesDir = "../../../../shared/captures"

func capturePath(t *testing.T, name string) string {
	t.Helper()
	if _, err := os.Stat(capturesDir); errors.Is(err, fs.ErrNotExist) {
		t.Skipf("%s is absent", capturesDir)
	}
	return filepath.Join(capturesDir, name)
}

func readCapture(t *testing.T, name string) []Message {
	t.Helper()
	input, err := os.ReadFile(capturePath(t, name))
	if err != nil {
		t.Fatal(err)
	}
	return read(t, input)
}

// wantRoutes compares the distinct routes of a capture, as describe writes them; it leaves out those written as "".
func wantRoutes(t *testing.T, name string, describe func(Route) string, want ...string) {
	t.Helper()
	got := map[string]bool{}
	for _, m := range readCapture(t, name) {
		for _, r := range m.Routes {
			got[describe(r)] = true
		}
		for _, r := range m.Withdrawn {
			got["-"+describe(r)] = true
		}
	}
	delete(got, "")
	delete(got, "-")
	if sorted := slices.Sorted(maps.Keys(got)); !slices.Equal(sorted, slices.Sorted(slices.Values(want))) {
		t.Errorf("%s holds:\n%s", name, strings.Join(sorted, "\n"))
	}
}

func TestFreeRtrsMulticastVPNRoutes(t *testing.T) {
	var want []string
	for family, c := range map[string]struct{ pe, flow string }{"mvpn4": {"2.2.2.", "(3.3.3.1, 232.2.2.2)"}, "mvpn6": {"4321::", "(3333::1, ff06::1)"}} {
		for _, n := range []string{"1", "3", "4"} {
			want = append(want, family+" intra-as-ipmsi rd 1:2 originator "+c.pe+n)
		}
		want = append(want, family+" spmsi "+c.flow+" rd 1:2 originator "+c.pe+"1 mldp-p2mp",
			family+" source-active "+c.flow+" rd 1:2", family+" source-tree-join "+c.flow+" rd 1:2 source-as 1")
	}
	wantRoutes(t, "freertr-mvpn.pcap", func(r Route) string {
		if r.Type == "" {
			return ""
		}
		return strings.TrimSpace(routefmt.Decoded(r.Route) + " " + r.TunnelType)
	}, want...)
}

func TestFreeRtrsSAFI129RoutesHaveNoLabel(t *testing.T) {
	wantRoutes(t, "freertr-mvpn.pcap", func(r Route) string {
		if r.Family != "vpnv4-multicast" {
			return ""
		}
		return r.Prefix.String() + " " + r.RD
	}, "3.3.3.1/32 1:2", "3.3.3.3/32 1:2", "3.3.3.4/32 1:2")
}

func TestExaBGPsMulticastVPNRoutes(t *testing.T) {
	wantRoutes(t, "exabgp-mvpn.hex", func(r Route) string {
		return fmt.Sprint(r.Family, " ", r.Type, " ", r.RD, " ", r.Source, " ", r.NextHop)
	},
		"mvpn4 shared-tree-join 65000:99999 10.99.199.1 10.10.6.3", "mvpn4 source-tree-join 65000:99999 10.99.12.2 10.10.6.3",
		"mvpn6 shared-tree-join 65000:99999 fd00::1 10.10.6.3", "mvpn6 source-tree-join 65000:99999 fd12::2 10.10.6.3",
		"mvpn4 source-active 65000:99999 10.99.12.4 10.10.6.4", "mvpn6 source-active 65000:99999 fd12::4 10.10.6.4")
}

func TestCapturedMemberships(t *testing.T) {
	wantRoutes(t, "bgp-rt-prefix.pcap", func(r Route) string { return fmt.Sprint(*r.OriginAS, " ", r.Target, "/", *r.Length) },
		"22 /32", "22 0:0/48", "22 65536:0/80", "22 1:65537/96", "22 100000:65535/96",
		"-23 0.0.0.0:0/48", "-23 1.2.3.4:57344/83", "-23 1.2.3.4:65535/96")
}

func TestCapturedFourOctetPaths(t *testing.T) {
	wantRoutes(t, "bgp-4byte-asn.pcap", func(r Route) string { return phrase.List(r.ASPath, " ") },
		"200 1 222222 333333 4294967290", "2764334674 200 1 222222 333333 4294967290", "1", "2764334674 1")
}

func TestCapturedLinkLocalNextHop(t *testing.T) {
	wantRoutes(t, "mpbgp-linklocal-nexthop.pcap", func(r Route) string { return fmt.Sprint(r.Prefix, r.NextHop, r.NextHopLinkLocal) },
		"4:5::/64 dead:beef::1 fe80::1ff:fe01:0")
}

// The one UPDATE in this capture repeats both multiprotocol attributes, so a router would refuse it.
func TestCapturedPathIdentifiersInARefusedUpdate(t *testing.T) {
	wantRoutes(t, "bgp-addpath.pcap", func(r Route) string { return fmt.Sprint(r.Prefix, r.PathID) },
		"-8.2.0.0/24 20", "-8.2.1.0/24 21", "-32.45.0.0/24 700", "-32.45.1.0/24 701", "-2002::2800:0/120 100", "-2002::2800:100/120 101",
		"120.4.0.0/24 40", "120.4.1.0/24 41", "6.2.0.0/24 10", "6.2.1.0/24 11", "2002::1400:0/120 1", "2002::1400:100/120 2")
	wantText(t, readCapture(t, "bgp-addpath.pcap")[0], "error at octet 106 (0x6a): MP_REACH_NLRI appears twice")
}

func TestCapturedPIM(t *testing.T) {
	wantSummaries(t, readCapture(t, "PIM_register_register-stop.pcap"),
		"register (192.168.20.10,239.1.2.3), a packet of 100 octets", "register-stop (192.168.20.10,239.1.2.3)")
	wantText(t, readCapture(t, "PIM-SM_join_prune.pcap")[2], "upstream 10.0.0.13, holdtime 210s", "join (*,239.123.123.123) rp 1.1.1.1")
}

var wellFormedCaptures = []string{
	"freertr-mvpn.pcap", "bgp-4byte-asn.pcap", "bgp-rt-prefix.pcap", "mpbgp-linklocal-nexthop.pcap",
	"PIM-SM_join_prune.pcap", "PIMv2_hellos.pcap", "PIM_register_register-stop.pcap",
}

func TestEveryCapturedMessageIsWellFormedAndCanBeReflected(t *testing.T) {
	for _, name := range append([]string{"exabgp-mvpn.hex"}, wellFormedCaptures...) {
		for _, m := range readCapture(t, name) {
			if len(m.Errors) > 0 {
				t.Errorf("%s: %s", name, m.Text())
			}
			if len(m.Routes) == 0 {
				continue
			}
			o, _ := new(speaker).likeliest(m.Hex, bgpmsg.Options{})
			b := bgpmsg.Salvage(m.Hex, o).Announced[0]
			template, err := bgpmsg.EncodeAttrs(b.Family, b.Attrs, bgpmsg.Options{})
			if err != nil {
				t.Fatal(err)
			}
			reflected, _ := template.Append(nil, b.Routes)
			if again := BGP(reflected, bgpmsg.Options{}); !reflect.DeepEqual(again.Routes, m.Routes) {
				t.Errorf("%s: %s\nbecame %s", name, m.Text(), again.Text())
			}
		}
	}
}

// tshark must find the same messages in the same frames, and whatever else has content must be counted.
func TestMessagesAreFramedAsTsharkFramesThem(t *testing.T) {
	t.Parallel()
	paths, err := filepath.Glob(capturePath(t, "*.pcap"))
	if err != nil {
		t.Fatal(err)
	}
	// One capture holds them all, since tshark is slow to start.
	var linkTypes []uint16
	var frames []captured
	var ours []string
	counted := 0
	for _, path := range paths {
		input, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		messages, totals, err := tryRead(input)
		if counted += sum(totals.Other); err != nil || totals.NotUnderstood != nil || totals.Warnings != nil {
			t.Errorf("%s: %q, %v", path, totals.Report(), err)
		}
		for _, m := range messages {
			switch m.Protocol {
			case ProtocolBGP:
				ours = append(ours, fmt.Sprintf("frame %d: BGP of %d octets", len(frames)+m.Frame, m.Length))
			case ProtocolPIM:
				ours = append(ours, fmt.Sprintf("frame %d: PIM of type %d", len(frames)+m.Frame, m.Hex[0]&0x0f))
			case ProtocolBFD:
				ours = append(ours, fmt.Sprintf("frame %d: BFD %#08x %d", len(frames)+m.Frame, m.BFD.MyDiscriminator, m.BFD.DesiredMinTx))
			case ProtocolMPLS:
				ours = append(ours, fmt.Sprintf("frame %d: MPLS %s", len(frames)+m.Frame, joined(m.MPLS.Stack, func(e MPLSEntry) string { return e.Label.String() })))
			case ProtocolLDP:
				ours = append(ours, fmt.Sprintf("frame %d: LDP %#04x %#08x", len(frames)+m.Frame, be.Uint16(m.Hex), m.LDP.ID))
			case ProtocolISIS:
				ours = append(ours, fmt.Sprintf("frame %d: IS-IS of type %d %s", len(frames)+m.Frame, m.Hex[4], m.ISIS.Hostname))
			}
		}
		r := &pcapReader{source: source{in: bytes.NewReader(input)}}
		for f, err := r.next(); err == nil; f, err = r.next() {
			frames = append(frames, captured{len(linkTypes), bytes.Clone(f.data)})
		}
		linkTypes = append(linkTypes, r.linkType)
	}
	var theirs []string
	others := 0
	out := tshark(t, pcapngOf(linkTypes, frames...), "-T", "fields", "-e", "frame.number", "-e", "bgp.length", "-e", "pim.type", "-e", "tcp.len", "-e", "udp.dstport", "-e", "tcp.port",
		"-e", "bfd.my_discriminator", "-e", "bfd.desired_min_tx_interval", "-e", "isis.type", "-e", "isis.lsp.hostname", "-e", "icmp.type", "-e", "icmpv6.type",
		"-e", "ldp.msg.type", "-e", "ldp.msg.id", "-e", "mpls.label", "-e", "frame.protocols", "-e", "tcp.analysis.out_of_order", "-e", "tcp.analysis.retransmission")
	for line := range strings.Lines(string(out)) {
		f := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
		for length := range strings.FieldsSeq(strings.ReplaceAll(f[1], ",", " ")) {
			theirs = append(theirs, fmt.Sprintf("frame %s: BGP of %s octets", f[0], length))
		}
		for pimType := range strings.FieldsSeq(strings.ReplaceAll(f[2], ",", " ")) {
			theirs = append(theirs, fmt.Sprintf("frame %s: PIM of type %s", f[0], pimType))
		}
		reassembled := slices.ContainsFunc(strings.Split(f[5], ","), func(port string) bool { return port == "179" || port == "646" })
		switch quoted := f[10]+f[11] != ""; {
		case f[6] != "" && !quoted:
			theirs = append(theirs, fmt.Sprintf("frame %s: BFD %s %s", f[0], f[6], f[7]))
		case f[8] != "":
			theirs = append(theirs, fmt.Sprintf("frame %s: IS-IS of type %s %s", f[0], f[8], f[9]))
		case f[12] != "" && !quoted:
			for i, id := range strings.Split(f[13], ",") {
				theirs = append(theirs, fmt.Sprintf("frame %s: LDP %s %s", f[0], strings.Split(f[12], ",")[i], id))
			}
		case f[16]+f[17] != "" && reassembled:
			// tshark passes over a segment that repeats octets, even if it brings new ones too.
			ours = slices.DeleteFunc(ours, func(m string) bool { return strings.HasPrefix(m, "frame "+f[0]+": LDP") })
		case f[1]+f[2] != "" || f[3] == "0" || f[4] == "3232" || reassembled:
		case strings.Contains(f[15], "ethertype:mpls"):
			theirs = append(theirs, fmt.Sprintf("frame %s: MPLS %s", f[0], f[14]))
		default:
			others++
		}
	}
	for i := range min(len(ours), len(theirs)) {
		if ours[i] != theirs[i] {
			t.Fatalf("we have %s, where tshark has %s", ours[i], theirs[i])
		}
	}
	if len(ours) == 0 || len(ours) != len(theirs) || counted != others {
		t.Errorf("we have %d messages and %d other frames, and tshark %d and %d", len(ours), counted, len(theirs), others)
	}
	t.Logf("%d captures, %d frames, %d messages, %d frames of other protocols", len(paths), len(frames), len(ours), counted)
}
