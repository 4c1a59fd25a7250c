//go:build linux

package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"mvpnlab/internal/model/state"
)

// star is a lab of three PEs around a reflector. The addresses of pe1, pe2, pe3 and rr end in 1 to 4.
func star(labSettings string, vpn ...string) string {
	return block(`lab "star"`, labSettings) + system("65001", "pe pe1", "pe pe2", "pe pe3", "rr rr") + chains("pe1 rr", "pe2 rr", "pe3 rr") +
		block(`vpn "tv"`, append(vpn, siteAt("studio", "pe1"), siteAt("viewer", "pe2"), siteAt("idle", "pe3"))...)
}

func shown[T any](t *testing.T, lab, node, topic string) []T {
	t.Helper()
	return fromJSON[[]T](mvpnlab(t, "show", lab, node, topic, "--json").exits(0))
}

func TestUpdatesStopWhenTwoClientsImportOneTarget(t *testing.T) {
	for _, c := range []struct{ constraint, underlay, target string }{
		{"rfc4684", "ipv4", "65001:7"}, {"ipv6", "ipv6", "65001:7"}, {"ipv6", "ipv6", "[2001:db8::99]:7"},
	} {
		t.Run(fmt.Sprintf("%s/%s", c.constraint, c.target), func(t *testing.T) {
			t.Parallel()
			lab := up(t, writeLab(t,
				block(`lab "constraint"`, fmt.Sprintf("rt_constraint = %q", c.constraint), fmt.Sprintf("underlay = %q", c.underlay)),
				system("65001", "pe pe1", "pe pe2", "rr rr1", "rr rr2"), chains("pe1 rr1 pe2 rr2 pe1"),
				block(`vpn "tv"`, fmt.Sprintf("route_target = %q", c.target), siteAt("studio", "pe1"), siteAt("viewer", "pe2"))))
			updates := func() (counts []uint64) {
				for _, rr := range []string{"rr1", "rr2"} {
					for _, s := range shown[state.Session](t, lab, rr, "sessions") {
						counts = append(counts, s.UpdatesSent, s.UpdatesReceived)
					}
				}
				return counts
			}
			bothAsk := ""
			for _, pe := range []string{"pe1", "pe2"} {
				bothAsk += block(`expect_route "rr1"`, `family = "rtc"`, fmt.Sprintf("target = %q", c.target), fmt.Sprintf("peer = %q", pe), "count = 1")
			}
			play(t, lab, bothAsk).exits(0)
			before := updates()
			play(t, lab, viewerPingsStudio()+`wait { duration = "300ms" }`).exits(0)
			if after := updates(); !slices.Equal(before, after) || len(before) != 12 || slices.Contains(before, 0) {
				t.Errorf("the reflectors' UPDATE counters went from %v to %v", before, after)
			}
			play(t, lab, joinBothFamilies("viewer")+bothFamiliesReach(`"viewer"`)).exits(0)
		})
	}
}

func TestEachKindOfCommunityTravelsInItsOwnAttribute(t *testing.T) {
	const target8, sourceAS, mplsInUDP = "0002 fde9 00000007", "0009 fde9 00000000", "030c 00000000 000d"
	target20 := "0002" + addrOctets("2001:db8::99") + "0007"
	import8, import20 := "010b c6120001 0001", "000b"+addrOctets("2001:db8::1")+"0001"
	for _, c := range []struct {
		underlay, target string
		in16, in25       []string
	}{
		{"ipv4", "65001:7", []string{target8, sourceAS, import8}, nil},
		{"ipv4", "[2001:db8::99]:7", []string{sourceAS, import8}, []string{target20}},
		{"ipv6", "65001:7", []string{target8, sourceAS}, []string{import20}},
		{"ipv6", "[2001:db8::99]:7", []string{sourceAS}, []string{target20, import20}},
	} {
		t.Run(c.underlay+"/"+c.target, func(t *testing.T) {
			t.Parallel()
			loopback := map[string]string{"ipv4": "198.18.0.", "ipv6": "2001:db8::"}[c.underlay]
			nextHop := "0000000000000000" + addrOctets(loopback+"1")
			const both = "70 000641 0000fde900000009 0a0900" // label 100, RD 65001:9, 10.9.0.0/24
			dir := t.TempDir()
			mvpnlab(t, "run", "--capture", dir, writeLab(t, star(fmt.Sprintf("underlay = %q", c.underlay), fmt.Sprintf("route_target = %q", c.target)),
				scenario("both",
					injectRoute("pe1", "rr", "0001 80", nextHop, both, "c019", counted(target20), "c010", counted(target8)),
					block(`expect_route "pe2"`, `prefix = "10.9.0.0/24"`, `imported = "tv"`),
					joinBothFamilies("viewer"), bothFamiliesReach(`"viewer"`)))).exits(0)

			updates := updatesOn(t, dir, "pe2--rr")
			studio := announcement(t, updates, loopback+"4", "0001 80", "c61301")
			wantCommunities(t, "the studio's route", studio, 16, append(c.in16, mplsInUDP)...)
			wantCommunities(t, "the studio's route", studio, 25, c.in25...)
			reflected := announcement(t, updates, loopback+"4", "0001 80", both)
			wantCommunities(t, "the route with both targets", reflected, 16, target8)
			wantCommunities(t, "the route with both targets", reflected, 25, target20)
			for _, u := range updates {
				for _, code := range []byte{8, 16, 25} {
					if value, present := u.attrs[code]; present && value == "" {
						t.Errorf("attribute %d is empty in %+v", code, u)
					}
				}
			}
		})
	}
}

func TestTunnelsThatWeDoNotBuildAreShownAndReflectedUnchanged(t *testing.T) {
	for underlay, loopback := range map[string]string{"ipv4": "198.18.0.", "ipv6": "2001:db8::"} {
		t.Run(underlay, func(t *testing.T) {
			t.Parallel()
			root, group := addrOctets(loopback+"1"), map[string]string{"ipv4": "239.9.9.9", "ipv6": "ff1e::9"}[underlay]
			fec := map[string]string{"ipv4": "0001", "ipv6": "0002"}[underlay] + counted(root) + "0007 01 0004 0000002a"
			// Flags, type, label and identifier (RFC 6514 section 5, RFC 8556 section 2).
			tunnels := []struct{ name, attribute, shown string }{
				{"rsvp-te", "01 01 000000 00000005 0000 0006" + root, "p2mp-id 5 tunnel-id 6 extended-tunnel-id " + loopback + "1"},
				{"mldp-p2mp", "00 02 000000 06" + fec, "root " + loopback + "1 opaque 0x0100040000002a"},
				{"bidir-pim", "00 05 000000" + root + addrOctets(group), group},
				{"mldp-mp2mp", "00 07 000640 08" + fec, "root " + loopback + "1 opaque 0x0100040000002a"},
				{"bier", "01 0b 000640 03 0009" + root, "sub-domain 3 bfr-id 9 bfr-prefix " + loopback + "1"},
			}
			nlri := func(i int) string { return "01" + counted(fmt.Sprintf("0000fde9%08x", 100+i), root) }
			var steps string
			for i, tunnel := range tunnels {
				steps += injectRoute("pe1", "rr", "0001 05", root, nlri(i), "c010", counted("0002 fde9 00000007"), "c016", counted(tunnel.attribute)) +
					block(`expect_route "pe2"`, fmt.Sprintf(`rd = "65001:%d"`, 100+i), fmt.Sprintf("tunnel_type = %q", tunnel.name))
			}
			dir := t.TempDir()
			lab := up(t, writeLab(t, star(fmt.Sprintf("underlay = %q", underlay), `route_target = "65001:7"`)), "--capture", dir)
			// The routes are imported, and must not disturb the tunnel that we do build.
			play(t, lab, steps+joinBothFamilies("viewer")+bothFamiliesReach(`"viewer"`)).exits(0)
			table := mvpnlab(t, "show", lab, "pe2", "routes").exits(0)
			mvpnlab(t, "down", lab).exits(0)

			updates := updatesOn(t, dir, "pe2--rr")
			for i, tunnel := range tunnels {
				table.says(tunnel.name, tunnel.shown)
				wantOctets(t, "the reflected "+tunnel.name+" attribute", announcement(t, updates, loopback+"4", "0001 05", nlri(i)).attrs[22], tunnel.attribute)
			}
		})
	}
}

func TestSourceActiveRoutesForSSMGroupsAreNeitherSentNorKept(t *testing.T) {
	t.Parallel()
	active := func(family, source, group string) string {
		withBits := func(addr string) string { return fmt.Sprintf("%02x%s", 4*len(addrOctets(addr)), addrOctets(addr)) }
		return injectRoute("pe1", "rr", family, addrOctets("2001:db8::1"), "05"+counted("0000fde900000009", withBits(source), withBits(group)),
			"c010", counted("0002 fde9 00000007"))
	}
	dir := t.TempDir()
	lab := up(t, writeLab(t, star("", `route_target = "65001:7"`, `rp = "studio"`)), "--capture", dir)
	play(t, lab, joinBothFamilies("viewer")+bothFamiliesReach(`"viewer"`)+
		active("0001 05", "10.9.0.1", "232.9.9.9")+active("0002 05", "2001:db8:9::1", "ff3e::9")+active("0001 05", "10.9.0.1", "239.9.9.9")+
		block(`expect_route "pe2"`, `type = "source-active"`, `group = "239.9.9.9"`)+
		block(`expect_route "rr"`, `type = "source-active"`, "count = 1")).exits(0)
	if s := shown[state.Session](t, lab, "rr", "sessions")[0]; s.Peer != "pe1" || s.Discarded != 2 || s.Resets != 0 {
		t.Errorf("want 2 discarded routes and no reset of the session with pe1, got %+v", s)
	}
	mvpnlab(t, "down", lab).exits(0)

	for link, want := range map[string]int{"pe1--rr": 3, "pe2--rr": 1} { // the injected ones, and the any-source one of them
		sent := slices.DeleteFunc(updatesOn(t, dir, link), func(u rawUpdate) bool { return !strings.HasSuffix(u.family, "05") || u.nlri[:2] != "05" })
		if len(sent) != want {
			t.Errorf("%d Source Active routes crossed %s, want %d: %+v", len(sent), link, want, sent)
		}
	}
}
