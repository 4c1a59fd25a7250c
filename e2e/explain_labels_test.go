//go:build linux

package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"mvpnlab/nodes"
)

// labelledLab is a sketch in which every router has labels on the wire unless the settings say otherwise. The studio is
// on the first PE, and its viewer on the second.
func labelledLab(t *testing.T, paths, sites string, settings ...string) (lab, file string) {
	t.Helper()
	text, _, _ := strings.Cut(sketched(paths, sites, append([]string{"lab encapsulation=mpls"}, settings...)...).file(nil), "scenario ")
	file = writeLab(t, strings.NewReplacer(`"near"`, `"viewer"`, `p "x-p1" {`, "external \"x-p1\" {\nrole = \"p\"").Replace(text))
	lab = up(t, file)
	play(t, lab, join("viewer", "studio", ssm4)).exits(0)
	return lab, file
}

const (
	twoPs, twoPsSites = "a-pe1 a-p1 b-p1 b-pe1", "a-pe1, b-pe1"
	psAndBorder       = "pe1 p1 asbr1 asbr2 p2 pe2"
	mldp              = "tv tunnel=mldp"
)

func TestExplainGivesTheLabelsOfEachHop(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		paths, sites string
		settings     []string
		// depths has the number of labels on each link from the studio on.
		depths string
		says   []string
	}{
		"an LSP":            {twoPs, twoPsSites, nil, "0 2 2 1 0", []string{"swaps label", "pops label"}},
		"explicit nulls":    {psAndBorder, "pe1, pe2", []string{"lab explicit_null=true"}, "0 3 3 2 2 2 0", []string{"pops the explicit null", "from the tunnel with labels 2, "}},
		"labelled loopback": {psAndBorder, "pe1, pe2", nil, "0 3 2 2 2 1 0", nil},
		"two encapsulations": {psAndBorder, "pe1, pe2", []string{"tv segmented=true", "asbr2 encapsulation=udp", "p2 encapsulation=udp", "pe2 encapsulation=udp"},
			"0 2 1 0 0 0 0", []string{"next segment"}},
		"a bud":           {"a-pe1 c-pe1 b-pe1", "a-pe1, b-pe1, c-pe1", []string{mldp}, "0 1 1 0", []string{"is a leaf too"}},
		"a recursive FEC": {psAndBorder, "pe1, pe2", []string{mldp, "tv selective=true"}, "0 1 1 1 1 1 0", []string{"recursive FEC rooted at asbr2"}},
		"no loopbacks":    {psAndBorder, "pe1, pe2", []string{mldp, "lab export_loopbacks=false"}, "0 1 1 1 1 1 0", []string{"VPN-recursive FEC rooted at asbr1"}},
		"stitched LSPs":   {psAndBorder, "pe1, pe2", []string{mldp, "tv segmented=true", "tv selective=true"}, "0 1 1 1 1 1 0", []string{"next segment, the LSP (root"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lab, _ := labelledLab(t, c.paths, c.sites, c.settings...)
			play(t, lab, traffic("studio", ssm4, `"viewer"`)).exits(0)
			outsideSender{}.start(t, lab)
			r := mvpnlab(t, "explain", lab, "viewer", ssm4, "--json").exits(0).says(c.says...)
			e := fromJSON[struct {
				Verdict string
				Window  struct{ Sent int }
				Notes   []string
				Data    []struct{ Seen, Sent int }
				Links   []struct{ Labels []int }
			}](r)
			var depths []string
			for _, link := range e.Links {
				depths = append(depths, fmt.Sprint(len(link.Labels)))
			}
			if e.Verdict != "whole" || len(e.Notes) > 0 || strings.Join(depths, " ") != c.depths {
				t.Errorf("want a whole path with the stacks %s: %s", c.depths, r)
			}
			// A packet counts at a hop only if it has the very labels that the tables have promised.
			if slices.ContainsFunc(e.Data, func(h struct{ Seen, Sent int }) bool { return h.Seen != e.Window.Sent || h.Sent != h.Seen }) {
				t.Errorf("some packets had other labels: %s", r)
			}
		})
	}
}

func TestExplainNamesWhereAnLSPEndsAndItsAdviceMendsIt(t *testing.T) {
	t.Parallel()
	const udp, silence = " encapsulation=udp", `fail_link "a-p1" "b-p1" { silent = true }`
	const pause = "\n" + `wait { duration = "1200ms" }` // the least hold time of LDP's Hellos is a second
	quick := "lab ldp_hello_interval=300ms"
	for name, c := range map[string]struct {
		paths, sites string
		settings     []string
		steps        string
		place, says  string
	}{
		"P routers run no LDP":       {twoPs + " c-p1 c-pe1", "a-pe1, c-pe1", []string{"b-p1" + udp, "c-p1" + udp}, "", "no-lsp at a-p1", `"mpls" on b-p1, c-p1`},
		"a P router runs no mLDP":    {twoPs, twoPsSites, []string{mldp, "a-p1" + udp}, "", "no-lsp at b-p1", "stops here: its next hop, a-p1, runs no LDP"},
		"a session is down":          {twoPs, twoPsSites, []string{quick}, silence + pause, "ldp-session-down at a-p1", "has failed silently"},
		"a tree's session is down":   {twoPs, twoPsSites, []string{mldp, quick}, silence + pause, "ldp-session-down at b-p1", "has failed silently"},
		"LDP has not noticed":        {twoPs, twoPsSites, []string{mldp}, silence, "packets-lost at a-p1", "has failed silently"},
		"a loopback has no label":    {psAndBorder, "pe1, pe2", []string{"asbr1" + udp, "asbr2" + udp}, "", "no-lsp at pe1", `has no label, because that ASBR has encapsulation = "udp"`},
		"the ASBRs differ":           {psAndBorder, "pe1, pe2", []string{"asbr2" + udp}, "", "unlabeled-unicast at asbr1", `"mpls" on asbr2`},
		"option C cannot begin":      {psAndBorder, "pe1, pe2", []string{"lab inter_as=c", "asbr2" + udp}, "", "session-down at pe1", "the cause is at asbr1: it withholds"},
		"no loopback is exported":    {psAndBorder, "pe1, pe2", []string{"asbr2 export_loopbacks=false"}, "", "unreachable-endpoint at asbr2", "export_loopbacks = true"},
		"an ASBR cannot join":        {psAndBorder, "pe1, pe2", []string{mldp, "tv segmented=true", "asbr1" + udp}, "", "no-lsp at asbr1", "it runs no LDP"},
		"an external node has none":  {"a-pe1 a-p1 x-p1 b-pe1", twoPsSites, nil, "", "ldp-session-down at a-p1", "have x-p1 run LDP on its link to a-p1"},
		"a branch is too narrow":     {twoPs, twoPsSites, []string{mldp, "b-p1--b-pe1 mtu=1430"}, "", "too-big at b-p1", "1428 octets, or 1432 with their label stack"},
		"another leaf's copy passes": {"a-pe1 a-p1 b-p1 b-pe1, b-p1 c-pe1", "a-pe1, b-pe1, c-pe1", nil, `impair "b-p1" "b-pe1" { loss = "50%" }`, "packets-lost at b-p1", "loses 50%"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lab, file := labelledLab(t, c.paths, c.sites, c.settings...)
			if !strings.HasPrefix(c.place, "session-down") { // otherwise no join can reach the root
				play(t, lab, "expect_route \""+strings.Split(c.sites, ",")[0]+"\" { type = \"source-tree-join\" }\n"+c.steps).exits(0)
			}
			stop := outsideSender{size: 1400}.start(t, lab)
			e := requireVerdict(t, lab, ssm4, "broken", c.place, c.says)
			stop()
			requireVerdict(t, lab, ssm4, "broken", c.place, whileSilent)
			takeAdvice(t, lab, file, nil, e, ssm4)
			play(t, lab, traffic("studio", ssm4, `"viewer"`, "size = 1400", `within = "30s"`)).exits(0)
		})
	}
}

// One ASBR exports the loopbacks, which is enough. It has none for a PE that is cut off.
func TestExplainDoesNotBlameAnASBRForALoopbackThatItCannotReach(t *testing.T) {
	t.Parallel()
	lab, _ := labelledLab(t, "pe1 p1 a-asbr1 a-asbr2 pe2, p1 b-asbr1 b-asbr2 pe2", "pe2, pe1", "lab inter_as=c", "a-asbr1 export_loopbacks=false")
	play(t, lab, `fail_link "pe1" "p1" {}`).exits(0)
	mvpnlab(t, "explain", lab, "viewer", ssm4, "--wait", "100ms").exits(1).says(`mend: restore_link "pe1" "p1"`)
}

func TestExplainFollowsAPingThroughAnOptionBBorderToWhereItsLSPEnds(t *testing.T) {
	t.Parallel()
	lab, _ := labelledLab(t, "pe1 asbr1 asbr2 a-p2 b-p2 pe2", "pe1, pe2", "b-p2 encapsulation=udp")
	const ping = "expect_ping {\nfrom = \"studio\"\nto = \"viewer\"\nwithin = %q\n}\n"
	play(t, lab, fmt.Sprintf(ping, "100ms")).exits(1).says("broken at a-p2: the LSP to pe2", `mend: set encapsulation = "mpls" on b-p2`)
	play(t, lab, `set "b-p2" { encapsulation = "mpls" }`+"\n"+fmt.Sprintf(ping, "30s")).exits(0)
}

func TestExplainFollowsRegistersToWhereTheirLSPEnds(t *testing.T) {
	t.Parallel()
	const group = "239.1.1.1"
	for without, end := range map[string]string{"a-p1": "a-pe1", "b-p1": "a-p1"} {
		t.Run(without, func(t *testing.T) {
			t.Parallel()
			lab := up(t, writeLab(t, block(`lab "registers"`, `encapsulation = "mpls"`), system("65001", "pe a-pe1", "p a-p1", "p b-p1", "pe b-pe1"),
				chains(twoPs), block(`vpn "tv"`, `rp = "viewer"`, siteAt("studio", "a-pe1"), siteAt("viewer", "b-pe1"))))
			play(t, lab, fmt.Sprintf("set %q { encapsulation = \"udp\" }\n", without)+join("viewer", "", group)).exits(0)
			cause := "broken at " + end + ": the Registers for the rendezvous point are lost: the LSP to b-pe1"
			mend := `mend: set encapsulation = "mpls" on ` + without
			mvpnlab(t, "explain", lab, "viewer", group, "--source=studio", "--wait=10ms").exits(1).says(cause, mend)
			stop := outsideSender{group: group}.start(t, lab)
			mvpnlab(t, "explain", lab, "viewer", group, "--source=studio").exits(1).says(cause, mend, "has no label for the source's Registers")
			stop()
			play(t, lab, fmt.Sprintf("set %q { encapsulation = \"mpls\" }\n", without)+traffic("studio", group, `"viewer"`, `within = "30s"`)).exits(0)
		})
	}
}

func TestExplainCountsTheTTLAndTheCopiesOfLabelledPackets(t *testing.T) {
	t.Parallel()
	lab, file := labelledLab(t, fourPEs, "a-pe1 b-pe1, c-pe1, d-pe1", "c-pe1 upstream=a-pe1", "d-pe1 upstream=b-pe1")
	stop := outsideSender{ttl: 2}.start(t, lab)
	requireVerdict(t, lab, ssm4, "broken", "ttl-expired at c-pe1", "at least 3")
	stop()

	play(t, lab, join("far", "studio", ssm4)+"expect_route \"b-pe1\" {\ntype = \"source-tree-join\"\nroot = \"b-pe1\"\n}").exits(0)
	stop = outsideSender{ttl: 3}.start(t, lab)
	e := requireVerdict(t, lab, ssm4, "broken", "duplicates at c-pe1", "a-pe1 and b-pe1 both send the flow", "more than once")
	stop()
	takeAdvice(t, lab, file, nil, e, ssm4)
	play(t, lab, traffic("studio", ssm4, `"viewer", "far"`, `within = "30s"`)).exits(0)
}

// Under MPLS-in-UDP the kernel would go on forwarding for it.
func TestExplainNamesAStoppedRouterThatSwitchesLabels(t *testing.T) {
	t.Parallel()
	lab, _ := labelledLab(t, twoPs, twoPsSites, mldp)
	running, err := nodes.Attach(lab)
	check(t, err)
	inspection, err := running.Inspect(t.Context())
	check(t, err)
	pid := inspection.Nodes[slices.IndexFunc(inspection.Nodes, func(n nodes.NodeState) bool { return n.Name == "b-p1" })].PID
	check(t, unix.Kill(pid, unix.SIGSTOP))
	requireVerdict(t, lab, ssm4, "broken", "not-answering at b-p1", fmt.Sprintf("kill -CONT %d", pid), whileSilent)
	check(t, unix.Kill(pid, unix.SIGCONT))
	play(t, lab, traffic("studio", ssm4, `"viewer"`, `within = "30s"`)).exits(0)
}
