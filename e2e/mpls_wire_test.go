//go:build linux

package e2e

import (
	"fmt"
	"maps"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// labelledDatagram is a test datagram as tshark finds it in a frame with labels.
type labelledDatagram struct {
	// labels has the top one first.
	labels  []int
	payload string
}

// labelledOn reads the datagrams to 232.1.1.1 that have crossed a link directly under labels.
func labelledOn(t *testing.T, dir, link string) (found []labelledDatagram) {
	t.Helper()
	tshark := exec.CommandContext(t.Context(), needProgram(t, "tshark"), "-n", "-r", filepath.Join(dir, link+".pcapng"),
		"-Y", "eth.type == 0x8847 and ip.dst == 232.1.1.1", "-d", "udp.port==1024-65535,data", "-T", "fields", "-e", "mpls.label", "-e", "udp.payload")
	for line := range strings.Lines(finish(t, tshark).exits(0).stdout) {
		labels, payload, _ := strings.Cut(line, "\t")
		d := labelledDatagram{payload: payload}
		for text := range strings.SplitSeq(labels, ",") {
			label, err := strconv.Atoi(text)
			check(t, err)
			d.labels = append(d.labels, label)
		}
		found = append(found, d)
	}
	return found
}

func runCaptured(t *testing.T, texts ...string) (dir string) {
	t.Helper()
	dir = t.TempDir()
	mvpnlab(t, "run", writeLab(t, texts...), "--capture", dir).exits(0)
	return dir
}

func TestATrunkCarriesOneCopyUnderMLDPAndOneForEachLeafUnderIngressReplication(t *testing.T) {
	const leaves, count = 3, 20
	for tunnel, want := range map[string]int{"mldp": 1, "ingress-replication": leaves} {
		t.Run(tunnel, func(t *testing.T) {
			t.Parallel()
			needProgram(t, "tshark")
			routers, links := []string{`encapsulation = "mpls"`, "pe root", "p p1", "p p2"}, []string{"root p1 p2"}
			sites, steps, viewers := []string{siteAt("studio", "root")}, "", []string{}
			for i := range leaves {
				leaf, viewer := fmt.Sprint("leaf", i), fmt.Sprint("viewer", i)
				routers, links, sites = append(routers, "pe "+leaf), append(links, "p2 "+leaf), append(sites, siteAt(viewer, leaf))
				steps, viewers = steps+join(viewer, "studio", "232.1.1.1"), append(viewers, quoted(viewer))
			}
			dir := runCaptured(t, system("65001", routers...), chains(links...), block(`vpn "tv"`, append(sites, "tunnel = "+quoted(tunnel))...),
				scenario("watch", steps, traffic("studio", "232.1.1.1", strings.Join(viewers, ", "), fmt.Sprint("count = ", count), "retry = false")))
			copies := map[string]int{}
			for _, d := range labelledOn(t, dir, "p1--p2") {
				copies[d.payload]++
			}
			if got := slices.Compact(slices.Sorted(maps.Values(copies))); len(copies) < count || !slices.Equal(got, []int{want}) {
				t.Errorf("%d datagrams crossed the trunk %v times each, want at least %d with %d each", len(copies), got, count, want)
			}
		})
	}
}

func TestTheLastHopHasNoLabelOfTheLSPOrAnExplicitNull(t *testing.T) {
	// The leaves' labels for an inclusive tunnel of IPv4 customers are 1011 over IPv6, and 1013 over IPv4.
	for _, c := range []struct {
		underlay     string
		popped, null []int
	}{{"ipv4", []int{1013}, []int{0, 1013}}, {"ipv6", []int{1011}, []int{2, 1011}}} {
		t.Run(c.underlay, func(t *testing.T) {
			t.Parallel()
			needProgram(t, "tshark")
			dir := runCaptured(t,
				system("65001", `encapsulation = "mpls"`, "underlay = "+quoted(c.underlay), "pe root", "p p1", "pe popped", "pe null explicit_null = true"),
				chains("root p1 popped", "p1 null"), block(`vpn "tv"`, siteAt("studio", "root"), siteAt("near", "popped"), siteAt("far", "null")),
				scenario("watch", join("near", "studio", "232.1.1.1"), join("far", "studio", "232.1.1.1"),
					traffic("studio", "232.1.1.1", `"near", "far"`, "count = 5", "retry = false")))
			for link, want := range map[string][]int{"p1--popped": c.popped, "p1--null": c.null} {
				frames := labelledOn(t, dir, link)
				if len(frames) < 5 || slices.ContainsFunc(frames, func(d labelledDatagram) bool { return !slices.Equal(d.labels, want) }) {
					t.Errorf("%s carried %.400v, want 5 datagrams with the labels %v", link, fmt.Sprint(frames), want)
				}
			}
		})
	}
}
