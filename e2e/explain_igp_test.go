//go:build linux

package e2e

import (
	"strings"
	"testing"
)

func TestExplainKnowsWhatISISAndBFDHaveFound(t *testing.T) {
	const silent1, silent2 = `fail_link "p1" "pe2" { silent = true }` + "\n", `fail_link "p2" "pe2" { silent = true }` + "\n"
	const isis, bfd = `igp = "isis"`, `bfd = "300ms"`
	foreign := strings.NewReplacer(`p "p1" {}`, `external "p1" { role = "p" }`).Replace(diamond(isis))
	for name, c := range map[string]struct {
		lab, steps string
		status     int
		says       []string
		mend       string
	}{
		"IS-IS has not noticed": {
			diamond(isis), silent1, 1,
			[]string{"between p1 and pe2 has failed silently, and IS-IS goes on using it until its holding time of 30s"}, `restore_link "p1" "pe2" {}`,
		},
		"IS-IS has gone round":            {diamond(isis, bfd), silent1, 0, nil, ""},
		"the computed IGP has gone round": {diamond(bfd), silent1, 0, nil, ""},
		"BFD has found both ways dead": {
			diamond(bfd), silent1 + silent2, 1, []string{"has found the link to", `mend: restore_link "p1" "pe2"`}, `restore_link "p1" "pe2" {}`,
		},
		"a link loses everything": {
			diamond(isis, `isis_hello_interval = "1s"`), `fail "p2" {}` + "\n" + `impair "p1" "pe2" { loss = 100 }` + "\n" +
				"expect_session \"pe1\" \"pe2\" {\nstate = \"down\"\nwithin = \"30s\"\n}\n", 1,
			[]string{"the IS-IS adjacency of", "no Hello came", `mend: impair "p1" "pe2" with no loss`}, `impair "p1" "pe2" {}`,
		},
		"both ways are drained": {
			diamond(isis), "set \"p1\" { overload = true }\nset \"p2\" { overload = true }\n", 1,
			[]string{"no path leads through the overloaded p1", "mend: set overload = false on p1"}, `set "p1" { overload = false }`,
		},
		"an external node speaks no IS-IS": {foreign, `fail "p2" {}` + "\n", 1, []string{"mend: have p1 run IS-IS"}, `restore "p2" {}`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lab := up(t, writeLab(t, c.lab))
			play(t, lab, "join \"viewer\" {\nsource = \"studio\"\ngroup = \"232.1.1.1\"\n}\nexpect_route \"pe1\" { type = \"source-tree-join\" }\n"+c.steps).exits(0)
			mvpnlab(t, "explain", lab, "viewer", "232.1.1.1", "--wait", "100ms").exits(c.status).says(c.says...)
			play(t, lab, c.mend+"\nexpect_traffic {\nfrom = \"studio\"\ngroup = \"232.1.1.1\"\nto = [\"viewer\"]\nwithin = \"30s\"\n}").exits(0)
		})
	}
}
