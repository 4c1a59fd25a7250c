//go:build linux

package e2e

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"mvpnlab/internal/model/state"
	"mvpnlab/topology"
)

// randomCore returns a lab under IS-IS with random links, metrics and delays, and with IPv4 on only some of its routers.
// The studio has two roots, each with one link, and the leaf prefers pe2.
func randomCore(random *rand.Rand) (text string, core []string) {
	for i := range 4 + random.IntN(4) {
		core = append(core, fmt.Sprint("c", i))
	}
	var routers, links strings.Builder
	linked := map[[2]string]bool{}
	link := func(a, b string) {
		if a != b && !linked[[2]string{a, b}] {
			linked[[2]string{a, b}], linked[[2]string{b, a}] = true, true
			fmt.Fprintf(&links, "link %q %q {\n metric = %d\n delay = \"%dms\"\n}\n", a, b, 10*(1+random.IntN(3)), 5+random.IntN(80))
		}
	}
	anyOf := func(names []string) string { return names[random.IntN(len(names))] }
	for i, name := range core {
		if i == 0 {
			fmt.Fprintf(&routers, "rr %q {}\n", name)
			continue
		}
		fmt.Fprintf(&routers, "p %q { underlay = %q }\n", name, anyOf([]string{"ipv6", "dual", "dual"}))
		link(name, anyOf(core[:i]))
		link(name, anyOf(core))
	}
	for _, pe := range []string{"pe1", "pe2", "leaf"} {
		link(pe, anyOf(core))
	}
	return fmt.Sprintf(`
lab "recovery" {
  igp      = "isis"
  commit   = "direct"
  bfd      = "%s"
  upstream = "pe2"
}
as "65001" {
%spe "pe1" {}
pe "pe2" {}
pe "leaf" {}
}
%svpn "tv" {
  site "studio" { pe = ["pe1", "pe2"] }
  site "viewer" { pe = "leaf" }
}
`, recoveryBFD, &routers, &links), core
}

const recoveryBFD = 400 * time.Millisecond

// quickest returns the least delay between any two nodes, whatever the metrics, in milliseconds.
func quickest(lab *topology.Lab, from, to string) float64 {
	least := map[string]float64{from: 0}
	for range lab.Nodes {
		for _, link := range lab.Links {
			for _, ends := range [][2]string{{link.A.Node, link.B.Node}, {link.B.Node, link.A.Node}} {
				if before, ok := least[ends[0]]; ok {
					if known, ok := least[ends[1]]; !ok || before+delayOf(link) < known {
						least[ends[1]] = before + delayOf(link)
					}
				}
			}
		}
	}
	return least[to]
}

// toLeaf returns the delay along the IGP's path from a router to the leaf, in milliseconds.
func toLeaf(lab *topology.Lab, from string) (delay float64) {
	for from != "leaf" {
		routes := lab.IGP(topology.Down{}).Routes(from)
		route := routes[slices.IndexFunc(routes, func(r topology.IGPRoute) bool { return r.Prefix.Addr() == lab.Node("leaf").Loopback6 })]
		next := lab.RouterConfig(from).Interface(route.Interface).Peer
		from, delay = next, delay+delayOf(*lab.Link(from, next))
	}
	return delay
}

func delayOf(link topology.Link) float64 { return float64(link.Impairment.Delay.Milliseconds()) }

// The packets that the studio sends are lost from the moment at which pe2 is cut off. They are forwarded again no sooner
// than its neighbour has noticed, that news has reached the leaf, and the leaf's join has reached pe1.
func TestNoRecoveryIsQuickerThanItsSignalsAndISISEndsWithTheComputedRoutes(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+(*seedCount+1)/2; seed++ {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			t.Parallel()
			random := rand.New(rand.NewPCG(seed, 13))
			text, core := randomCore(random)
			file := topology.Parse("lab.hcl", []byte(text), nil, nil)
			check(t, file.Err())
			defer func() {
				if t.Failed() {
					t.Log(text)
				}
			}()
			lab, name := file.Lab, up(t, writeLab(t, text))
			down := topology.Down{Nodes: map[string]bool{}, Links: map[string]bool{}}
			requireComputedRoutes(t, name, lab, down)

			uplink := lab.Links[slices.IndexFunc(lab.Links, func(l topology.Link) bool { return l.A.Node == "pe2" })]
			fault, detection := `fail "pe2" {}`, 0.0
			if down.Links[uplink.Name], down.Nodes["pe2"] = true, seed%2 == 0; !down.Nodes["pe2"] {
				fault, detection = fmt.Sprintf(`fail_link "pe2" %q { silent = true }`, uplink.B.Node), float64(2*recoveryBFD.Milliseconds())
			}
			const spfDelay, spacing = 50, 2
			least := detection + spfDelay + quickest(lab, uplink.B.Node, "leaf") + quickest(lab, "leaf", "pe1") - 2*spacing
			gap := onlyViewer(play(t, name, watching(fault, `max_gap = "30s"`), "--json")).LongestGap
			// A busy machine can shorten either measure, by holding up the last packet or by pausing the sender.
			if dark := math.Max(gap.Lost*spacing, gap.Length+toLeaf(lab, "pe2")-toLeaf(lab, "pe1")); dark < least {
				t.Errorf("after %s the viewer missed %.0f ms, but the signals need %.0f ms", fault, dark, least)
			} else {
				t.Logf("after %s the viewer missed %.0f ms, of which the signals need %.0f ms", fault, dark, least)
			}
			requireComputedRoutes(t, name, lab, down)

			cut, drained, changed := lab.Links[random.IntN(len(lab.Links)-3)], core[1+random.IntN(len(core)-1)], core[1+random.IntN(len(core)-1)]
			play(t, name, fmt.Sprintf("fail_link %q %q {}\nset %q { overload = true }\nset %q { underlay = \"dual\" }", cut.A.Node, cut.B.Node, drained, changed)).exits(0)
			down.Links[cut.Name] = true
			lab, err := lab.WithSettings(drained, map[string]string{"overload": "true"})
			check(t, err)
			lab, err = lab.WithSettings(changed, map[string]string{"underlay": "dual"})
			check(t, err)
			requireComputedRoutes(t, name, lab, down)
		})
	}
}

func requireComputedRoutes(t *testing.T, name string, lab *topology.Lab, down topology.Down) {
	t.Helper()
	for _, router := range lab.Names(func(n *topology.Node) bool { return n.IsRouter() && !down.Nodes[n.Name] }) {
		var got, want []string
		for _, r := range fromJSON[[]state.ISISInstance](mvpnlab(t, "show", name, router, "isis", "--json").exits(0))[0].Routes {
			got = append(got, fmt.Sprint(r.Prefix, " ", r.Interface, " ", r.Metric))
		}
		for _, r := range lab.IGP(down).Routes(router) {
			want = append(want, fmt.Sprint(r.Prefix, " ", lab.RouterConfig(router).Interface(r.Interface).Peer, " ", r.Metric))
		}
		slices.Sort(got)
		if slices.Sort(want); !slices.Equal(got, want) {
			t.Fatalf("with %v down, %s has the routes\n%q\nand the computed IGP has\n%q", down, router, got, want)
		}
	}
}
