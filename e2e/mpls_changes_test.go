//go:build linux

package e2e

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"mvpnlab/internal/model/state"
)

func TestATreeMovesWhenThePathToItsRootFailsAndReturns(t *testing.T) {
	for _, igp := range []string{"computed", "isis"} {
		t.Run(igp, func(t *testing.T) {
			t.Parallel()
			file := strings.Replace(diamond(`encapsulation = "mpls"`, "igp = "+quoted(igp), `spf_delay = "0s"`), `vpn "tv" {`, "vpn \"tv\" {\ntunnel = \"mldp\"", 1)
			lab := up(t, writeLab(t, file))
			passesOnlyThrough := func(step, used, idle string) {
				t.Helper()
				play(t, lab, step+"\n"+traffic("studio", "232.1.1.1", `"viewer"`, "count = 20", "retry = false")).exits(0)
				trees := func(router string) []state.LDPTree {
					return fromJSON[[]state.LDPInstance](mvpnlab(t, "show", lab, router, "ldp", "--json").exits(0))[0].Trees
				}
				// Each PE is the root of a tree for each customer family.
				if on, off := trees(used), trees(idle); len(on) != 4 || len(off) != 0 {
					t.Errorf("after %s, %s has the trees %+v and %s has %+v", step, used, on, idle, off)
				}
			}
			passesOnlyThrough(join("viewer", "studio", "232.1.1.1"), "p1", "p2")
			passesOnlyThrough(`fail_link "pe1" "p1" {}`, "p2", "p1")
			passesOnlyThrough(`restore_link "pe1" "p1" {}`, "p1", "p2")
		})
	}
}

// The limits of a stream's loss.
const (
	lossless = "max_lost = 0\nmax_duplicates = 0"
	shortGap = "max_gap = \"2s\"\nmax_duplicates = 0"
)

func expectNews(limits string) string {
	return block(`expect_stream "news"`, `to = ["viewer"]`, limits)
}

// The migration example's network goes through the same four phases with labels on the wire.
func TestTheMigrationToIPv6UnderMPLSLosesNoPacket(t *testing.T) {
	source, err := os.ReadFile(example("migration"))
	check(t, err)
	network, _, _ := strings.Cut(string(source), "\nscenario ")
	network = strings.Replace(network, `lab "migration" {`, "lab \"migration\" {\nencapsulation = \"mpls\"", 1)
	phase := func(routers, change string) string {
		return block(`dynamic "set"`, "for_each = concat("+routers+")", "labels = [set.value]", "content { "+change+" }") + expectNews(lossless)
	}
	steps := phase("local.borders, local.edges", `c_multicast = "root-distinguisher"`) +
		phase("local.reflectors, local.borders, local.edges", `underlay = "dual"`) +
		phase("local.borders, local.edges", `signal = "ipv6"`) +
		phase("local.edges, local.borders, local.reflectors", `underlay = "ipv6"`) +
		block(`expect_route "pe1"`, `transport = "ipv4"`, "count = 0") + viewerPingsStudio()
	for _, tunnel := range []string{"ingress-replication", "mldp"} {
		t.Run(tunnel, func(t *testing.T) {
			t.Parallel()
			runWatching(t, strings.Replace(network, `vpn "tv" {`, "vpn \"tv\" {\ntunnel = "+quoted(tunnel), 1), steps, lossless).exits(0)
		})
	}
}

func TestApplyChangesTheEncapsulationWithoutLossAndTheTunnelsWithAShortGap(t *testing.T) {
	t.Parallel()
	lab := `variable "encapsulation" { default = "udp" }
variable "tunnel" { default = "ingress-replication" }
lab "changes" { encapsulation = var.encapsulation }
` + system("65001", "pe pe1", "p p1", "asbr asbr1") + system("65002", "asbr asbr2", "pe pe2") + chains("pe1 p1 asbr1 asbr2 pe2") +
		block(`vpn "tv"`, "tunnel = var.tunnel", siteAt("studio", "pe1"), siteAt("viewer", "pe2"))
	var steps string
	for _, to := range []struct{ encapsulation, tunnel, limits string }{
		{"mpls", "ingress-replication", lossless}, {"udp", "ingress-replication", lossless},
		{"mpls", "mldp", shortGap}, {"mpls", "pim-ssm", shortGap}, {"mpls", "mldp", shortGap}, {"udp", "ingress-replication", shortGap},
	} {
		steps += fmt.Sprintf("apply { vars = { encapsulation = %q, tunnel = %q } }\n", to.encapsulation, to.tunnel) + expectNews(to.limits) + viewerPingsStudio()
	}
	runWatching(t, lab, steps, lossless).exits(0)
}

// The stream's own family stays, so only LDP's new sessions can interrupt it.
func TestOnlyAStagedChangeKeepsTheLabelsOfASessionThatChangesItsFamily(t *testing.T) {
	for commit, loses := range map[string]bool{"staged": false, "direct": true} {
		t.Run(commit, func(t *testing.T) {
			t.Parallel()
			lab := block(`lab "family"`, `encapsulation = "mpls"`, `underlay = "dual"`, `signal = "ipv4"`, "commit = "+quoted(commit)) +
				system("65001", "pe pe1", "p p1", "pe pe2") + `link "pe1" "p1" { delay = "5ms" }` + "\n" + chains("p1 pe2") +
				block(`vpn "tv"`, siteAt("studio", "pe1"), siteAt("viewer", "pe2"))
			if viewer := onlyViewer(runWatching(t, lab, `set "pe1" { underlay = "ipv4" }`, shortGap)); (viewer.LongestGap.Lost > 0) != loses {
				t.Errorf("the viewer has %+v", viewer)
			}
		})
	}
}
