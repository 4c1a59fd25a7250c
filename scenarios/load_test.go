package scenarios

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/topology"
)

const smallLab = `
lab "small" {}
variable "selective" { default = false }
as "65001" {
  pe "pe1" { loopback4 = "192.0.2.1" }
  pe "pe2" { loopback6 = "2001:db8:ff::2" }
  rr "rr" {}
}
link "pe1" "rr" {}
link "pe2" "rr" {}
vpn "tv" {
  selective = var.selective
  site "studio" {
    pe   = "pe1"
    ipv4 = "10.1.0.0/24"
  }
  site "viewer" { pe = "pe2" }
  site "old" {
    pe           = "pe2"
    igmp_version = 2
  }
}
`

// check decodes steps in smallLab. In them a semicolon stands for a new line.
func check(steps string) *topology.File {
	steps = strings.NewReplacer("{ ", "{\n", " }", "\n}", ";", "\n").Replace(steps)
	file := topology.Parse("lab.hcl", []byte(smallLab+"scenario \"s\" {\n"+steps+"\n}\n"), nil, nil)
	decode(file, origin{path: "lab.hcl"}, file.Lab)
	return file
}

func mistakes() map[string]string {
	return map[string]string{
		`jion "viewer" {}`:                                           `no step "jion"; did you mean "join"?`,
		`join { group = "232.1.1.1" }`:                               `join takes one name: write join "SITE" { ... }`,
		`leave "veiwer" { group = "232.1.1.1" }`:                     `"veiwer", which does not exist; did you mean "viewer"?`,
		`leave "pe1" { group = "232.1.1.1" }`:                        `takes a site, and "pe1" is a router`,
		`leave "viewer" {}`:                                          `needs the argument "group"`,
		`leave "viewer" { gruop = "232.1.1.1" }`:                     `no argument "gruop"; did you mean "group"?`,
		`leave "viewer" { group = "10.0.0.1" }`:                      `takes a multicast address`,
		`leave "viewer" { group = "224.0.0.5" }`:                     `link-local scope`,
		`leave "viewer" { group = ["232.1.1.1"] }`:                   `takes a single value`,
		`leave "viewer" { group = "ff3e::1"; source = "10.0.0.1" }`:  `different families`,
		`leave "viewer" { group = var.missing }`:                     `missing`,
		`join "viewer" { group = "232.1.1.1" }`:                      `routers ignore a join without a source`,
		`join "viewer" { group = "239.1.1.1" }`:                      `has no rp`,
		`expect_traffic { from = "studio"; group = "232.1.1.1" }`:    `needs the argument "to"`,
		`expect_ping { from = "studio"; to = [] }`:                   `at least one site`,
		`expect_ping { from = "studio"; to = ["viewer", "viewer"] }`: `twice`,
		`expect_ping { from = "studio"; to = "viewer"; within = 5 }`: `a time with its unit`,
		`expect_route "studio" {}`:                                   `takes a router, and "studio" is a site`,
		`expect_route "pe1" { type = "source-tree-jion" }`:           `did you mean "source-tree-join"?`,
		`expect_route "pe1" { nexthop = "pe2" }`:                     `did you mean "next_hop"?`,
		`expect_route "pe1" { root = "pe22" }`:                       `did you mean "pe2"?`,
		`expect_route "pe1" { key = { tipe = "spmsi" } }`:            `key has no field "tipe"; did you mean "type"?`,
		`expect_route "pe1" { count = -1 }`:                          `a whole number`,
		`expect_session "pe1" "pe2" {}`:                              `"pe1" has no BGP session with "pe2"`,
		`expect_session "pe1" "rr" { state = "up" }`:                 `choose from established`,
		`expect_log "pe1" { contains = "" }`:                         `every line would match`,
		`expect_log "pe1" { contains = "a\nb" }`:                     `no line would match`,
		`stream "tv" { from = "studio"; group = "232.1.1.1"; rate = 10 };expect_stream "tv" { to = "viewer"; max_gap = "50ms" }`: `less than the 100ms between`,
		`join "old" { group = "232.1.1.1"; source = "studio" }`:                                                                  `speaks IGMPv2, which cannot name a source`,
		`set "pe1" {}`:                                                       `at least one setting`,
		`set "pe1" { c_multicast = "rfc6541" }`:                              `did you mean "rfc6514"?`,
		`reload "pe1" { underlay = "dual" }`:                                 `duration`,
		`reload "pe1" { duration = "1s"; underlai = "dual" }`:                `did you mean "underlay"?`,
		`set "pe1" { upstream = "rr" }`:                                      `it takes a PE`,
		`apply {}`:                                                           `needs a file`,
		`apply { file = "no-such-lab.hcl" }`:                                 `no-such-lab.hcl`,
		`fail_link "pe1" "pe2" {}`:                                           `no link between "pe1" and "pe2"`,
		`impair "pe1" "rr" { loss = "200%" }`:                                `loss cannot be`,
		`inject "pe1" "rr" { hex = "fff" }`:                                  `odd number of digits`,
		`exec "pe1" { command = [] }`:                                        `command is empty`,
		`expect_stream "tv" { to = "viewer" }`:                               `no earlier step starts a stream "tv"`,
		`stream "tv" { from = "studio"; group = "232.1.1.1"; size = 70000 }`: `from 16 to 65507`,
		`wait { duration = "1s"; nested {} }`:                                `nested`,
	}
}

func TestEachMistakeInAStepGetsOneMessageWithItsLine(t *testing.T) {
	for steps, want := range mistakes() {
		problems := check(steps).Problems()
		if len(problems) != 1 || !strings.Contains(problems[0].Message, want) || problems[0].Snippet == "" {
			t.Errorf("%s: got %q, want one problem that says %q", steps, problems, want)
		}
	}
}

func TestAllMistakesAreReportedAtOnce(t *testing.T) {
	if problems := check(`fail "pe9" {}; wait {}; restore "pe8" { now = true }`).Problems(); len(problems) != 4 {
		t.Errorf("got %q, want four problems", problems)
	}
}

func TestScenarioNamesCannotLeaveTheCaptureFolder(t *testing.T) {
	taken := map[string]bool{}
	for _, c := range [][2]string{{"plain", "plain"}, {"../up", ".._up"}, {"..", ".._"}, {"a/b", "a_b"}, {"a_b", "a_b_"}, {"", "_"}} {
		if got := folderName(c[0], taken); got != c[1] {
			t.Errorf("the folder of %q is %q, want %q", c[0], got, c[1])
		}
	}
}

func TestOutputIsSearchedAcrossWritesAndOnlyItsEndIsKept(t *testing.T) {
	output := &outputTail{wanted: []byte("needle")}
	for _, part := range []string{"nee", "dle\n", strings.Repeat("hay\n", 10_000)} {
		_, _ = output.Write([]byte(part))
	}
	if !output.found || len(output.lines()) != 20 {
		t.Errorf("found: %t, with %d lines kept", output.found, len(output.lines()))
	}
}

// referenceRow makes a step's row of the reference from its declaration.
func referenceRow(k kind) string {
	file := check(k.usage() + " {}")
	a := &arguments{block: file.Scenarios[0].Steps[0], projection: &projection{lab: file.Lab, streams: map[string]*streamSpec{}, applied: new(0)}}
	k.decode(a)
	var parameters []string
	for _, p := range a.asked {
		switch {
		case p.required:
			parameters = append(parameters, "**`"+p.name+"`**")
		case p.fallback != "":
			parameters = append(parameters, fmt.Sprintf("`%s` (%s)", p.name, p.fallback))
		case k.name != "expect_route" || p.name == "count":
			parameters = append(parameters, "`"+p.name+"`")
		}
	}
	switch k.name {
	case "expect_route":
		parameters = append([]string{"filters"}, parameters...)
	case "set":
		parameters = []string{"any router setting, such as `" + config.RouterSettings()[0].Name + "`"}
	case "reload":
		parameters = append(parameters, "any router setting")
	case "impair":
		parameters = []string{"`" + strings.Join(plan.ImpairmentSettings().Names(), "`, `") + "`"}
	}
	return fmt.Sprintf("| `%s` | %s | %s |\n", k.usage(), strings.Join(parameters, ", "), k.doc)
}

func TestTheReferenceListsEveryStepAsDeclared(t *testing.T) {
	reference, err := os.ReadFile("../docs/scenarios.md")
	if err != nil {
		t.Fatal(err)
	}
	var rows strings.Builder
	for _, k := range kinds() {
		rows.WriteString(referenceRow(k))
	}
	if !strings.Contains(string(reference), rows.String()) {
		t.Errorf("docs/scenarios.md should have these rows:\n%s", &rows)
	}
}

func FuzzSteps(f *testing.F) {
	for steps := range mistakes() {
		f.Add(steps)
	}
	f.Add(`expect_route "pe1" { key = { as_path = [1, null], reason = true }; advertised = [{ sent = "x" }]; source_as = "pe1" }`)
	f.Add(`inject "pe1" "rr" { hex = "0xff:ff # c" }`)
	f.Fuzz(func(t *testing.T, steps string) {
		if strings.Contains(steps, "file") {
			t.Skip("it might read this machine's files")
		}
		file := check(steps)
		if (file.Err() != nil) != file.Diagnostics.HasErrors() {
			t.Errorf("the error %v does not go with %v", file.Err(), file.Diagnostics)
		}
	})
}
