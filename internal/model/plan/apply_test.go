package plan_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
)

const (
	backbone = `as "1" {;pe a {};pe b {};rr r {};};`
	spokes   = "a-r b-r"
)

func TestTheDiffGivesAReasonForEachChangeAndNothingElse(t *testing.T) {
	const vpn = `vpn v {;site s { pe = "a" };}`
	old := load(t, nil, backbone+vpn, spokes)
	for name, c := range map[string]struct {
		from, to, links string
		want            []string
	}{
		"the same in another order": {"pe a {};pe b {}", "pe b {};pe a {}", "r-b r-a", nil},
		"a setting that resets nothing": {"pe a {}", `pe a { c_multicast = "rfc6514" }`, spokes, []string{
			"update node a: c_multicast changes from root-distinguisher to rfc6514"}},
		"a signal that was in force": {"pe a {}", `pe a { signal = "ipv4" }`, spokes, nil},
		"another signal": {"pe a {}", `pe a { signal = "ipv6" }`, spokes, []string{
			"update node a: signal changes from ipv4 to ipv6"}},
		"a setting in the OPEN": {"pe a {}", `pe a { add_path = true }`, spokes, []string{
			"update node a: add_path changes from false to true",
			"replace session a--r (ipv6): a offers something else in its OPEN"}},
		"a pinned loopback": {"pe b {}", `pe b { loopback6 = "2001:db8::b" }`, spokes, []string{
			"replace node b: loopback6 changes from 2001:db8::2 to 2001:db8::b",
			"replace session b--r (ipv6): an end's address changes"}},
		"a router gone": {"pe b {};", "", "a-r", []string{
			"remove node b: no longer in the file: pe in AS 1",
			"remove link b--r: no longer in the file: a core link",
			"remove session b--r (ipv6): no longer needed or possible: b as a client of r"}},
		"links": {"vpn v", `link b r { delay = "5ms" };vpn v`, "a-r a-b", []string{
			"update link b--r: delay is set to 5ms",
			"add link a--b: new in the file: a core link"}},
		"a site moved": {`pe = "a"`, `pe = "b"`, spokes, []string{
			"update vpn v: b gets a VRF; a loses its VRF",
			"update site s: pe changes from a to b"}},
		"other tunnels": {"vpn v {", `vpn v {;tunnel = "pim-ssm"`, spokes, []string{
			"update lab lab: core PIM changes from off to on",
			"update vpn v: tunnel changes from ingress-replication to pim-ssm"}},
	} {
		t.Run(name, func(t *testing.T) {
			var got []string
			for _, change := range plan.Diff(old, load(t, old, strings.Replace(backbone+vpn, c.from, c.to, 1), c.links)) {
				got = append(got, change.String())
			}
			wantLines(t, got, c.want...)
		})
	}
}

func TestADualASBRsSignalDiffersFromNone(t *testing.T) {
	const lab = `lab lab { underlay = "dual" };as "1" {;pe a {};pe b {};asbr r {%s};};`
	old := load(t, nil, fmt.Sprintf(lab, ""), spokes)
	changes := plan.Diff(old, load(t, old, fmt.Sprintf(lab, `signal = "ipv4"`), spokes))
	wantLines(t, []string{fmt.Sprint(changes)}, "[update node r: signal is set to ipv4]")
}

func stages(t *testing.T, from, to, links string, describe func(*plan.Lab) string) (lines []string) {
	t.Helper()
	old := load(t, nil, from, spokes)
	next := load(t, old, to, links)
	before := fmt.Sprint(*old, *next)
	all := plan.Stages(old, next)
	if all[len(all)-1] != next || before != fmt.Sprint(*old, *next) {
		t.Error("the stages do not end with the new lab, or they changed their input")
	}
	for _, lab := range all {
		lines = append(lines, describe(lab))
	}
	return lines
}

func TestANewSignalStandsBeforeTheOldOneGoes(t *testing.T) {
	lab := func(settings string) string { return "lab l {;" + settings + ";};" + backbone }
	describe := func(lab *plan.Lab) string {
		a := lab.RouterConfig("a")
		if lab.Node("r").Standby {
			t.Error("a reflector, which originates nothing, stands by")
		}
		return fmt.Sprint(a.Settings.Underlay, " ", a.SignalAddr(), " ", a.Standby)
	}
	const v4, v6, dual, dual6 = `underlay = "ipv4"`, `underlay = "ipv6"`, `underlay = "dual"`, `underlay = "dual";signal = "ipv6"`
	wantLines(t, stages(t, lab(v4), lab(v6), spokes, describe),
		"dual 198.18.0.1 false", "dual 198.18.0.1 true", "dual 2001:db8::1 true", "dual 2001:db8::1 false", "ipv6 2001:db8::1 false")
	wantLines(t, stages(t, lab(dual), lab(dual6), spokes, describe), "dual 198.18.0.1 true", "dual 2001:db8::1 true", "dual 2001:db8::1 false")
	wantLines(t, stages(t, lab(v4), lab(dual), spokes, describe), "dual 198.18.0.1 false")
	wantLines(t, stages(t, lab(dual6), lab(v6), spokes, describe), "ipv6 2001:db8::1 false")
	wantLines(t, stages(t, lab(v6), lab(v6), spokes, describe), "ipv6 2001:db8::1 false")

	const direct = `;commit = "direct"`
	wantLines(t, stages(t, lab(v4), lab(v6+direct), spokes, describe), "ipv6 2001:db8::1 false")
	onlyA := strings.Replace(lab(v6), "pe a {}", "pe a {"+direct+";}", 1)
	if seen := stages(t, lab(v4), onlyA, spokes, describe); len(seen) < 2 || len(slices.Compact(seen)) != 1 {
		t.Errorf("while the others go through their stages, the direct router is %q", seen)
	}
}

func TestAVPNChangesThroughCombinationsThatWork(t *testing.T) {
	lab := func(settings string) string { return backbone + "vpn v {;selective = true;" + settings + ";}" }
	describe := func(lab *plan.Lab) string {
		v := lab.VPN("v")
		return fmt.Sprint(v.Control, " ", v.Tunnel, " selective=", v.Selective, " core=", lab.CorePIM, " rp=", lab.ProviderRP)
	}
	wantLines(t, stages(t, lab(`control = "pim"`), lab(""), spokes, describe),
		"pim pim-sm selective=false core=true rp=r",
		"bgp pim-sm selective=false core=true rp=r",
		"bgp ingress-replication selective=false core=true rp=r",
		"bgp ingress-replication selective=true core=false rp=")
	wantLines(t, stages(t, lab(""), lab(`control = "pim"`), spokes, describe),
		"bgp ingress-replication selective=true core=true rp=r",
		"bgp ingress-replication selective=false core=true rp=r",
		"bgp pim-sm selective=false core=true rp=r",
		"pim pim-sm selective=false core=true rp=r",
		"pim pim-sm selective=true core=true rp=r")
}

func TestAReflectorsSuccessorIsUpBeforeItGoes(t *testing.T) {
	wantLines(t, stages(t, backbone, strings.Replace(backbone, "rr r {}", "rr s {}", 1), "a-s b-s", sessions),
		"s>a r>a s>b r>b s-r", "s>a s>b")
	takesItsAddress := strings.Replace(backbone, "rr r {}", `rr s { loopback6 = "2001:db8::3" }`, 1)
	wantLines(t, stages(t, backbone, takesItsAddress, "a-s b-s", sessions), "s>a s>b")
}

func TestOnlyAnASThatChangesItsEncapsulationAsAWholeKeepsItsMetrics(t *testing.T) {
	lab := func(a, r, x string) string {
		return fmt.Sprintf(`as "1" {;pe a { encapsulation = %q };p r { encapsulation = %q };asbr x { encapsulation = %q };};as "2" {;asbr y {};}`, a, r, x)
	}
	for name, c := range map[string]struct {
		from, to string
		want     bool
	}{
		"to mpls":                {lab("udp", "udp", "udp"), lab("mpls", "mpls", "mpls"), true},
		"to udp":                 {lab("mpls", "mpls", "mpls"), lab("udp", "udp", "udp"), true},
		"a P router stays udp":   {lab("udp", "udp", "udp"), lab("mpls", "udp", "mpls"), false},
		"an ASBR is on its LSPs": {lab("udp", "udp", "mpls"), lab("mpls", "mpls", "mpls"), false},
	} {
		old := load(t, nil, c.from, "a-r r-x x-y")
		stages := plan.Stages(old, load(t, old, c.to, "a-r r-x x-y"))
		first, last := stages[0].RouterConfigs(), stages[len(stages)-1].RouterConfigs()
		if first["a"].KeepsMetrics != c.want || first["r"].KeepsMetrics != c.want || first["y"].KeepsMetrics || last["a"].KeepsMetrics {
			t.Errorf("%s: the ASes that keep their metrics in the first stage are %v", name, plan.KeepMetrics(stages[0]))
		}
	}
}

func TestLDPRunsBeforeItIsNeededAndUntilItIsNot(t *testing.T) {
	const border = `as "1" {;pe a {};rr r {};asbr x {};};as "2" {;asbr y {};pe b {};};`
	lab := func(encapsulation, tunnel, sites string) string {
		return fmt.Sprintf(`lab l { encapsulation = %q };%svpn v {;tunnel = %q;site s { pe = "a" };%s;}`, encapsulation, border, tunnel, sites)
	}
	follow := func(from, to string) (lines []string) {
		const links = "a-r r-x x-y y-b"
		old := load(t, nil, from, links)
		for _, stage := range plan.Stages(old, load(t, old, to, links)) {
			lines = append(lines, fmt.Sprint(stage.Names(plan.RunsLDP), " ", config.VPNEncapsulation(stage.RouterConfig("a")), " ", stage.VPN("v").Tunnel, " border=", stage.RouterConfig("x").BorderLDP))
		}
		return lines
	}
	const second = `site t { pe = "b" }`
	udp, mldp := lab("udp", "ingress-replication", second), lab("mpls", "mldp", second)
	wantLines(t, follow(udp, mldp),
		"[a r x y b] udp ingress-replication border=true", "[a r x y b] udp mldp border=true", "[a r x y b] mpls mldp border=true")
	wantLines(t, follow(mldp, udp),
		"[a r x y b] udp mldp border=true", "[a r x y b] udp ingress-replication border=true", "[] udp ingress-replication border=false")

	// The PE b gets its VRF in the first stage, and must be able to serve it then.
	withoutB := strings.Replace(lab("mpls", "mldp", ""), "pe b {}", `pe b { encapsulation = "udp" }`, 1)
	wantLines(t, follow(withoutB, mldp)[:1], "[a r x y b] mpls mldp border=true")
	wantLines(t, follow(withoutB, udp)[:1], "[a r x y] udp ingress-replication border=true")
}
