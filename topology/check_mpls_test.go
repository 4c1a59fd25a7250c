package topology

import (
	"strings"
	"testing"
)

const labelled = `lab "x" { encapsulation = "mpls" }
as "65001" {
  pe "pe1" {}
  p "p1" {}
  p "p2" {}
  pe "pe2" {}
}
link "pe1" "p1" {}
link "p1" "p2" {}
link "p2" "pe2" {}
vpn "tv" {
  site "studio" { pe = "pe1" }
  site "viewer" { pe = "pe2" }
}
`

func withVPN(lab string, settings ...string) string {
	return edit(lab, `vpn "tv" {`, `vpn "tv" {`+"\n"+strings.Join(settings, "\n"))
}

// inUDP gives routers the other encapsulation.
func inUDP(lab string, routers ...string) string {
	for _, name := range routers {
		lab = edit(lab, `"`+name+`" {}`, `"`+name+`" { encapsulation = "udp" }`)
	}
	return lab
}

const mldp = `tunnel = "mldp"`

func TestMLDPIsRefusedWhereItCannotBeBuilt(t *testing.T) {
	wantProblems(t, parse(withVPN(labelled, mldp)))
	wantProblems(t, parse(withVPN(inUDP(labelled, "pe2"), mldp)),
		`6: error: the mldp tunnels of vpn "tv" need labels on the wire, but its PE "pe2" has encapsulation = "udp"; set encapsulation = "mpls" on "pe2"`)
	wantProblems(t, parse(withVPN(edit(labelled, `encapsulation = "mpls"`, ""), mldp)), `12: error: the mldp tunnels`)
	wantProblems(t, parse(withVPN(labelled, mldp, `control = "pim"`)), `mldp cannot serve control = "pim"`)

	lab := valid(t, parse(withVPN(labelled, mldp)))
	udp := map[string]string{"encapsulation": "udp"}
	if _, err := lab.WithSettings("pe1", udp); err == nil || !strings.Contains(err.Error(), `"pe1" is a PE of vpn "tv"`) {
		t.Errorf("taking LDP from a PE gives %v", err)
	}
	if _, err := lab.WithSettings("p1", udp); err != nil {
		t.Errorf("taking LDP from a P router cannot be rehearsed: %v", err)
	}
}

func TestARouterWithoutLDPIsNamedUnlessAnotherPathAvoidsIt(t *testing.T) {
	for tunnel, want := range map[string]string{
		"ingress-replication": `gets no multicast from "studio": "pe1" cannot send its copy to the IPv6 address of "pe2": the LSP from "pe1" to "pe2" ends too soon, because "p2"`,
		"mldp":                `gets no multicast from "studio": "pe2" cannot join the mLDP tree from the IPv6 loopback of "pe1": "p2" has encapsulation = "udp"`,
		"pim-ssm":             `site "viewer" cannot reach "studio" by unicast: "pe2" cannot send to its next hop, the IPv6 address of "pe1": the LSP from "pe2" to "pe1" ends too soon, because "p2"`,
	} {
		t.Run(tunnel, func(t *testing.T) {
			lab := withVPN(inUDP(labelled, "p2"), `tunnel = "`+tunnel+`"`)
			wantProblems(t, parse(lab), want)
			wantChanges(t, parse(lab), `[{router p2 encapsulation "mpls"}]`)
			wantProblems(t, parse(lab+`link "p1" "pe2" { metric = 1000 }`))
			wantProblems(t, parse(edit(lab, `p "p2" { encapsulation = "udp" }`, `external "p2" { role = "p" }`)))
		})
	}
	wantProblems(t, parse(inUDP(labelled, "p2", "pe2")))
}

func TestAnLSPNeedsLDPOnThePathOfItsOwnFamily(t *testing.T) {
	lab := edit(inUDP(labelled, "p2"), `{ encapsulation = "mpls" }`, "{\nencapsulation = \"mpls\"\nunderlay = \"dual\"\nsignal = \"ipv4\"\n}",
		`p "p1" {}`, `p "p1" {}`+"\n"+`p "p3" { underlay = "ipv4" }`) + "link \"p1\" \"p3\" {}\nlink \"p3\" \"pe2\" {}\n"
	wantProblems(t, parse(lab))
	wantProblems(t, parse(edit(lab, `signal = "ipv4"`, `signal = "ipv6"`)), `ends too soon, because "p2"`)
}

func TestLoopbacksCrossOnlyBetweenLikeASBRs(t *testing.T) {
	alike := `lab "x" { encapsulation = "mpls" }` + "\n" + edit(twoSystems, `{ export_loopbacks = false }`, "{}")
	optionC := func(lab string) string {
		return edit(lab, `{ encapsulation = "mpls" }`, "{\nencapsulation = \"mpls\"\ninter_as = \"c\"\n}")
	}
	unexported := edit(alike, `"a1" {}`, `"a1" { export_loopbacks = false }`, `"b1" {}`, `"b1" { export_loopbacks = false }`)
	differing := inUDP(alike, "b1", "pe2")
	for name, c := range map[string]struct{ lab, warning, advice string }{
		"option B":               {lab: alike},
		"option C":               {lab: optionC(alike)},
		"mLDP under option C":    {lab: withVPN(optionC(alike), mldp)},
		"a recursive FEC":        {lab: withVPN(unexported, mldp, "selective = true")},
		"segments of mLDP":       {lab: withVPN(unexported, mldp, "segmented = true")},
		"segments that differ":   {lab: withVPN(differing, "segmented = true")},
		"UDP through LDP's ASes": {lab: inUDP(alike, "pe2")},
		"copies need loopbacks":  {unexported, "export_loopbacks = false", "[{router a1 export_loopbacks true} {router b1 export_loopbacks true}]"},
		"ASes that differ": {differing, `"a1" has encapsulation = "mpls" and so does not pass on the plain loopbacks of "b1", which has "udp"`,
			"[{vpn tv segmented true}]"},
		"option C that differs": {optionC(differing), "encapsulation", `[{router b1 encapsulation "mpls"}]`},
		"plain loopbacks": {inUDP(alike, "a1", "b1"), `needs a labelled loopback, and no ASBR of AS 65002 that reaches it has encapsulation = "mpls"`,
			`[{router a1 encapsulation "mpls"} {router b1 encapsulation "mpls"}]`},
		"a segment without LDP": {withVPN(inUDP(alike, "a1"), mldp, "segmented = true"), `"a1" cannot join the mLDP tree from the IPv6 loopback of "pe1"`,
			`[{router a1 encapsulation "mpls"}]`},
	} {
		t.Run(name, func(t *testing.T) {
			if file := parse(c.lab); c.warning == "" {
				wantProblems(t, file)
			} else {
				wantProblems(t, file, c.warning)
				wantChanges(t, file, c.advice)
			}
		})
	}
}

func TestLabelsNeedLessRoomThanUDP(t *testing.T) {
	narrow := func(lab, mtu string) *File { return parse(edit(lab, `"p1" "p2" {}`, `"p1" "p2" { mtu = `+mtu+` }`)) }
	wantProblems(t, narrow(labelled, "1508"))
	wantProblems(t, narrow(labelled, "1507"), "set mtu = 1508")
	wantProblems(t, narrow(inUDP(labelled, "pe1"), "1508"), "set mtu = 1552")
	wantProblems(t, narrow(withVPN(labelled, `tunnel = "pim-ssm"`), "1508"), "set mtu = 1552")
}

func TestATemplateReadsHowItsNeighboursSendLabels(t *testing.T) {
	lab := valid(t, parse(edit(inUDP(labelled, "p1", "pe1"), `p "p2" {}`, `external "p2" {
  role    = "p"
  command = concat(["ldpd", self.explicit_null], [for i in self.interfaces : i.name if nodes[i.peer].encapsulation == "mpls"])
}`)))
	wantText(t, "the command", lab.Node("p2").Command, "[ldpd false eth2]")
}
