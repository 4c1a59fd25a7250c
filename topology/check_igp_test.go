package topology

import (
	"testing"
	"time"

	"mvpnlab/internal/model/config"
)

func TestAnASHasOneIGP(t *testing.T) {
	wantProblems(t, parse(edit(small, `pe "pe2" {}`, `pe "pe2" { igp = "isis" }`, `pe "pe3" {}`, `pe "pe3" { igp = "isis" }`)),
		`3: error: "pe2" has igp isis and "pe1" has computed, but an AS has one IGP; set igp in the block of AS 65001`)

	lab, err := valid(t, parse(small+`as "65002" {`+"\n"+`pe "far" {}`+"\n}")).WithSettings("pe2", map[string]string{"igp": "isis"})
	if err != nil {
		t.Fatal(err)
	}
	wantText(t, "the routers with IS-IS", lab.Names(func(n *Node) bool { return n.Settings.IGP == IGPISIS }), "[pe1 pe2 pe3 rr]")
	if routes := lab.IGP(Down{}).GivenRoutes("pe1"); routes != nil {
		t.Errorf("a router with IS-IS is given %v", routes)
	}
}

func TestOverloadIsWarnedOfOnlyWhereItCutsTheAS(t *testing.T) {
	drained := edit(small, `rr "rr" {}`, `rr "rr" { overload = true }`, `pe "pe1" {}`, `pe "pe1" { overload = true }`)
	file := parse(drained)
	wantProblems(t, file, `5: warning: "pe1" has no path to "pe2" that avoids the overloaded routers; set overload = false on "rr"`)
	wantProblems(t, parse(edit(drained, `rr "rr" { overload = true }`, `rr "rr" { overload = false }`)))

	lab := valid(t, parse(drained+`link "pe1" "pe2" { metric = 50 }`+"\n"+`link "pe2" "pe3" { metric = 50 }`))
	var metrics []uint32
	for _, route := range lab.IGP(Down{}).Routes("pe1") {
		metrics = append(metrics, route.Metric)
	}
	wantText(t, "the metrics from pe1 to pe2, pe3 and rr", metrics, "[50 100 10]")
}

func TestALinkOverridesItsRoutersBFD(t *testing.T) {
	lab := valid(t, parse(edit(small, `rr "rr" {}`, `rr "rr" { bfd = "50ms" }`,
		`link "pe2" "rr" {}`, `link "pe2" "rr" { bfd = "off" }`,
		`link "pe3" "rr" {}`, "link \"pe3\" \"rr\" {\n bfd = \"1s\"\n bfd_multiplier = 5\n}")))
	var detection []time.Duration
	for _, router := range []string{"rr", "pe1", "pe3"} {
		c := lab.RouterConfig(router)
		for i := range c.Interfaces {
			interval, multiplier := config.BFDOf(c, &c.Interfaces[i])
			detection = append(detection, interval*time.Duration(multiplier))
		}
	}
	wantText(t, "the detection times", detection, "[150ms 0s 5s 0s 5s]")
	wantProblems(t, parse(edit(small, `rr "rr" {}`, `rr "rr" { bfd = true }`)), `5: error: bfd cannot be "true": it takes "off", or a time`)
}
