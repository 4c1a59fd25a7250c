//go:build linux

package e2e

import (
	"strings"
	"testing"
)

const anySourceGroup = "239.1.1.1"

var bothReceive = join("viewer", "", anySourceGroup) + join("office", "", anySourceGroup) + traffic("studio", anySourceGroup, `"viewer", "office"`)

// wantIdlePath has explain follow the silent source studio to viewer along a route, and then has the source send.
func wantIdlePath(t *testing.T, lab, route string, texts ...string) {
	t.Helper()
	ask := []string{"explain", lab, "viewer", anySourceGroup, "--source", "studio", "--wait", "50ms"}
	mvpnlab(t, ask...).exits(0).says(texts...)
	if e := fromJSON[explanation](mvpnlab(t, append(ask, "--json")...)); e.Verdict != "untried" || e.route() != route {
		t.Errorf("the path is %s along %q, want it untried along %q", e.Verdict, e.route(), route)
	}
	play(t, lab, traffic("studio", anySourceGroup, `"viewer", "office"`)).exits(0)
}

// The leaf forgets the source long before hub does, whose join keeps the Source Active A-D route alive.
func TestExplainFollowsALeafWithoutAJoinToThePEThatAnnouncesTheSource(t *testing.T) {
	t.Parallel()
	lab := up(t, writeLab(t, `
lab "announced" { spmsi_delay = "20ms" }
as "65001" {
  pe "root" {}
  pe "hub" {}
  pe "leaf" { pim_keepalive = "300ms" }
}
link "root" "hub" {}
link "root" "leaf" {}
vpn "tv" {
  rp        = "office"
  selective = true
  site "studio" { pe = "root" }
  site "office" { pe = "hub" }
  site "viewer" { pe = "leaf" }
}`))
	play(t, lab, bothReceive+`
expect_route "leaf" {
  type  = "source-tree-join"
  peer  = "local"
  count = 0
}`).exits(0)
	wantIdlePath(t, lab, "studio root leaf viewer", "has a Source Active A-D route from root")
}

// legacyBorder passes no join toward a root with an IPv6 address, such as pe2.
const legacyBorder = `
lab "legacy" { underlay = "dual" }
as "65001" {
  pe "pe1" {}
  pe "pe2" { signal = "ipv6" }
  asbr "asbr1" { c_multicast = "rfc6514" }
}
as "65002" {
  asbr "asbr2" {}
  pe "pe3" { upstream = "pe2" }
}
link "pe1" "asbr1" {}
link "pe2" "asbr1" {}
link "asbr1" "asbr2" {}
link "asbr2" "pe3" {}`

func TestExplainFollowsTheSharedTreeWhileTheSourcesTreeIsBroken(t *testing.T) {
	for _, c := range []struct{ name, file, route, cause string }{
		{"the leaf has no route to the source", `
lab "no-route" { underlay = "ipv6" }
as "65001" {
  pe "pe1" {}
  pe "pe3" { extended_next_hop = false }
}
link "pe1" "pe3" {}
vpn "tv" {
  rp = "office"
  site "studio" { pe = "pe1" }
  site "office" { pe = ["pe1", "pe3"] }
  site "viewer" { pe = "pe3" }
}`, "studio pe1 office pe3 viewer", "broken at pe1: it withholds the vpnv4 route"},

		{"both trees cross the backbone", legacyBorder + `
vpn "tv" {
  rp = "office"
  site "studio" { pe = ["pe2", "pe1"] }
  site "office" { pe = "pe1" }
  site "viewer" { pe = "pe3" }
}`, "studio pe1 asbr1 asbr2 pe3 viewer", "broken at asbr1: it turns away the join"},

		{"the leaf waits for the source's tree on another interface", legacyBorder + `
vpn "tv" {
  rp = "office"
  site "studio" { pe = "pe2" }
  site "office" { pe = ["pe2", "pe3"] }
  site "viewer" { pe = "pe3" }
}`, "studio pe2 office pe3 viewer", "broken at asbr1: it turns away the join"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			lab := up(t, writeLab(t, c.file))
			play(t, lab, bothReceive).exits(0)
			wantIdlePath(t, lab, c.route, "cannot move to the source's own tree", c.cause)
		})
	}
}

func TestExplainSaysWhyALeafLacksTheSourceActiveRoute(t *testing.T) {
	t.Parallel()
	file := writeLab(t, optionABesideOptionC)
	lab := up(t, file)
	play(t, lab, join("office", "", anySourceGroup)+traffic("studio", anySourceGroup, `"office"`)+join("viewer", "", anySourceGroup)).exits(0)
	e := fromJSON[explanation](mvpnlab(t, "explain", lab, "viewer", anySourceGroup, "--wait", "50ms", "--json").exits(1))
	if text := e.Break.Text; !strings.Contains(text, "source-active") || !strings.Contains(text, "edge does not learn that the source has left the shared tree") {
		t.Errorf("the cause is %q", text)
	}
	takeAdvice(t, lab, file, nil, e, anySourceGroup)
	play(t, lab, traffic("studio", anySourceGroup, `"office", "viewer"`)).exits(0)
}
