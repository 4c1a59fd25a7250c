package bgpmsg

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/nettest"
)

func TestTheEncapsulationCommunityMatchesRFC9012BothWays(t *testing.T) {
	for text, value := range map[string]string{
		"encapsulation:mpls-in-udp": "030c 00000000 000d",
		"encapsulation:mpls":        "030c 00000000 000a",
		"encapsulation:0":           "030c 00000000 0000",
		"encapsulation:4660":        "030c 00000000 1234",
		"0x030c00000001000d":        "030c 00000001 000d",
	} {
		c, err := ParseExtCommunity(text)
		if wantOctets(t, c.Bytes(), value); err != nil || c.String() != text {
			t.Errorf("%s is shown as %s: %v", text, c, err)
		}
	}
	for _, text := range []string{"encapsulation:", "encapsulation:udp", "encapsulation:65536"} {
		if c, err := ParseExtCommunity(text); err == nil {
			t.Errorf("%q is read as %s", text, c)
		}
	}
}

func routeWith(t *testing.T, attrs string) *Attrs {
	t.Helper()
	return decodeClean(t, octets(update("", basicHex+nextHopHex+attrs, "18 0a0100")), Options{}).Announced[0].Attrs
}

func tunnelTLV(kind, value string) string {
	return fmt.Sprintf(" %s %04x %s ", kind, len(octets(value)), value)
}

const toNextHop = " 06 06 00000000 0000 "

func TestOffersComeFromCommunitiesAndFromTheAttribute(t *testing.T) {
	const malformed = "[a malformed Tunnel Encapsulation attribute]"
	udp := func(subTLVs string) string { return attr("c017", tunnelTLV("000d", subTLVs)) }
	for _, c := range []struct{ attrs, want string }{
		{"", "[]"},
		{attr("c010", "030c ffffffff 000d 0002fde900000007 030c 00000000 0008 430c 00000000 000a"), "[mpls-in-udp vxlan]"},
		{attr("c010", "030c 00000000 000b") + attr("c017", tunnelTLV("000a", toNextHop)+tunnelTLV("0fff", toNextHop)), "[mpls-in-gre mpls 4095]"},
		{udp("06 0a ffffffff 0001" + pe4Hex), "[mpls-in-udp]"},
		{udp(toNextHop + "08 02 19eb 08 02 0001 04 08 030b000000000001 fd 0001 00"), "[mpls-in-udp]"},
		{udp("06 0a 00000000 0001" + leaf4Hex), "[mpls-in-udp to 192.0.2.2]"},
		{udp("06 16 00000000 0002" + pe6Hex), "[mpls-in-udp to 2001:db8::1]"},
		{udp(toNextHop + "08 02 0000"), "[mpls-in-udp]"},
		{udp(toNextHop + "08 02 19ec"), "[mpls-in-udp to port 6636]"},
		{attr("c017", tunnelTLV("000a", toNextHop+"08 02 19ec")), "[mpls]"},
		{udp(toNextHop + "0a 04 000640ff"), "[mpls-in-udp with a label stack of its own]"},
		{udp(""), "[mpls-in-udp without a valid endpoint]"},
		{udp(toNextHop + toNextHop), "[mpls-in-udp without a valid endpoint]"},
		{udp("06 0a 00000000 0002" + pe4Hex), "[mpls-in-udp without a valid endpoint]"},
		{udp("06 01 00"), "[mpls-in-udp without a valid endpoint]"},
		{udp("06 07 00000000 0000"), malformed},
		{udp(toNextHop + "80 00"), malformed},
		{attr("c017", ""), malformed},
		{attr("c010", "030c 00000000 000d") + attr("c017", "000d 0001"), malformed},
	} {
		if got := fmt.Sprint(routeWith(t, c.attrs).Offers(nil, addr("192.0.2.1"))); got != c.want {
			t.Errorf("%s offers %s, want %s", c.attrs, got, c.want)
		}
	}
}

func TestReplacingOffersLeavesTheRestAndTheOriginalAlone(t *testing.T) {
	const target, other = "0002fde900000007", " c06301 00 "
	attrs := attr("c010", "030c 00000000 000b"+target) + attr("c017", tunnelTLV("000a", toNextHop)) + other
	a := routeWith(t, attrs)
	udp := a.WithOffers(EncapMPLSInUDP)
	if !udp.Equal(routeWith(t, attr("c010", target+"030c 00000000 000d")+other)) || !a.WithOffers().Equal(routeWith(t, attr("c010", target)+other)) {
		t.Errorf("got %+v and %+v", udp, a.WithOffers())
	}
	if !a.Equal(routeWith(t, attrs)) || udp.WithOffers(EncapMPLSInUDP) != udp {
		t.Error("the original has changed, or attributes that need no change were copied")
	}
}

func FuzzTunnelEncapsulation(f *testing.F) {
	f.Add(octets(tunnelTLV("000d", toNextHop+"08 02 19eb fd 0001 00") + tunnelTLV("000a", "06 16 00000000 0002"+pe6Hex)))
	f.Fuzz(func(t *testing.T, value []byte) {
		a := &Attrs{Unknown: []UnknownAttr{{attrTunnelEncapsulation, string(value)}}}
		if len(a.Offers(nil, addr("192.0.2.1"))) == 0 {
			t.Error("the attribute is ignored")
		}
	})
}

func TestAnLSPsIdentifierIsItsFECElement(t *testing.T) {
	for value, lsp := range map[string]inet.P2MP{
		"00 02 000000 06 0001 04" + pe4Hex + "0007 01 0004 0000000b": inet.NumberedP2MP(addr("192.0.2.1"), 11),
		"00 02 000000 06 0002 10" + pe6Hex + "0007 01 0004 000f4241": inet.NumberedP2MP(addr("2001:db8::1"), 1_000_001),
		"00 02 000000 06 0001 04" + pe4Hex + "0000":                  {Root: addr("192.0.2.1")},
	} {
		wantOctets(t, P2MPTunnel(lsp).append(nil), value)
		pmsi, err := parsePMSITunnel(octets(value))
		if err != nil {
			t.Fatal(err)
		}
		if got, ok := pmsi.P2MP(); !ok || got != lsp {
			t.Errorf("%s is read as %s", lsp, got)
		}
	}
	for _, value := range []string{"00 02 000000 07 0001 04" + pe4Hex + "0001 ab", "00 07 000000 06 0001 04" + pe4Hex + "0001 ab", "00 00 000000"} {
		pmsi, _ := parsePMSITunnel(octets(value))
		if lsp, ok := pmsi.P2MP(); ok {
			t.Errorf("%s is read as the P2MP LSP %s", value, lsp)
		}
	}
}

// announcedIn lists the attributes in the whole UPDATEs of a capture.
func announcedIn(t *testing.T, capture string) (all []*Attrs) {
	for _, p := range nettest.Capture(t, capture) {
		for at := bytes.Index(p, octets(markerHex)); at >= 0 && len(p)-at >= HeaderLen; at = 0 {
			size := int(be.Uint16(p[at+16:]))
			if size < HeaderLen || size > len(p)-at {
				break
			}
			m, _ := Decode(p[at:at+size], Options{})
			if u, ok := m.(*Update); ok && u != nil {
				for _, b := range u.Announced {
					all = append(all, b.Attrs)
				}
			}
			p = p[at+size:]
		}
	}
	return all
}

func TestFreeRtrsLSPsAreReadAndWrittenAsItWritesThem(t *testing.T) {
	roots := map[string]bool{}
	for _, a := range slices.Concat(announcedIn(t, "freertr-mvpn.pcap"), announcedIn(t, "freertr-pe-mvpn-mplsudp.pcap")) {
		if a.PMSI == nil || a.PMSI.Type != MLDPP2MP {
			continue
		}
		lsp, ok := a.PMSI.P2MP()
		if roots[lsp.Root.String()] = true; !ok || *P2MPTunnel(lsp) != *a.PMSI {
			t.Errorf("%x is read as %s", a.PMSI.append(nil), lsp)
		}
	}
	if !roots["2.2.2.1"] || !roots["4321::1"] || !roots["198.18.0.2"] {
		t.Errorf("found the roots %v", roots)
	}
}

func TestExaBGPsEncapsulationCommunityIsRead(t *testing.T) {
	var offers []Offer
	for _, a := range announcedIn(t, "exabgp-ipv4.pcap") {
		offers = a.Offers(offers, a.NextHop.Addr)
	}
	if fmt.Sprint(offers) != "[mpls-in-gre]" {
		t.Errorf("found %v", offers)
	}
}
