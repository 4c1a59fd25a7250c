//go:build linux

package e2e

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"

	"mvpnlab/internal/model/setting"
)

const twoSystems = "testdata/two-systems.hcl"

type explanation struct {
	Verdict    string
	Window     struct{ Sent, Arrived, Duplicated, TTL, Size int }
	Joined     bool
	Join, Data []struct {
		Node, Text string
		Packets    int
	}
	Links []struct{ From, To string }
	Break *struct {
		Router, Code, Text, Rule, Fix string
		Changes                       []setting.Change
	}
}

func (e explanation) route() string {
	var nodes []string
	for _, link := range e.Links {
		nodes = append(nodes, link.From, link.To)
	}
	return strings.Join(slices.Compact(nodes), " ")
}

func vars(assignments ...string) []string {
	var flags []string
	for _, each := range assignments {
		flags = append(flags, "--var", each)
	}
	return flags
}

// join is a step by which a site joins a group. With no source the join is any-source.
func join(site, source, group string) string {
	if source == "" {
		return fmt.Sprintf("join %q { group = %q }\n", site, group)
	}
	return fmt.Sprintf("join %q {\nsource = %q\ngroup = %q\n}\n", site, source, group)
}

// traffic is an expect_traffic step, with further lines for its block.
func traffic(from, group, to string, more ...string) string {
	return fmt.Sprintf("expect_traffic {\nfrom = %q\ngroup = %q\nto = [%s]\n%s\n}\n", from, group, to, strings.Join(more, "\n"))
}

const optionA = `
lab "option-a" {}
as "65001" {
  pe "pe1" {}
  pe "edge1" {}
}
as "65002" {
  pe "edge2" {}
  pe "pe3" {}
}
link "pe1" "edge1" {}
link "edge1" "edge2" { vpn = "tv" }
link "edge2" "pe3" {}
vpn "tv" {
  site "studio" { pe = "pe1" }
  site "viewer" { pe = "pe3" }
}`

func TestExplainFollowsAFlowInEveryMode(t *testing.T) {
	const across = "studio pe1 rr1 asbr1 asbr2 rr2 pe3 viewer"
	for _, mode := range []struct {
		name, file          string
		vars                []string
		site, source, group string
		route               string
		says                []string
	}{
		{name: "within one AS", site: "stadium", route: "studio pe1 rr1 pe2 stadium", says: []string{"holds the AS number 65001"}},
		{name: "option A", file: optionA, route: "studio pe1 edge1 edge2 pe3 viewer", says: []string{"sends a PIM Join for", "to edge1"}},
		{name: "option B", says: []string{"holds the Root Distinguisher", "matches it with intra-as-ipmsi", "with label"}},
		{name: "option B over IPv4", vars: vars("underlay=ipv4"), group: "ff3e::8000:1", says: []string{"holds the root's address", "by MLD"}},
		{name: "option C", vars: vars("inter_as=c")},
		{name: "selective", vars: vars("selective=true"), says: []string{"the selective ingress-replication tunnel"}},
		{name: "segmented", vars: vars("segmented=true"), says: []string{"matches it with inter-as-ipmsi", "swaps label"}},
		{name: "segmented and selective", vars: vars("segmented=true", "selective=true"), says: []string{"selective", "swaps label"}},
		{name: "segmented under another VPN's name", file: oneTarget(acrossABorder, "", "segmented = true"), route: "studio pe1 a1 a2 pe2 viewer", says: []string{"swaps label"}},
		{
			name: "segmented from an IPv6 root through dual ASBRs", route: "studio pe1 a1 a2 pe2 viewer", says: []string{"swaps label"},
			file: `lab "dual" { underlay = "dual" }` + strings.NewReplacer(`pe "pe1" {}`, `pe "pe1" { signal = "ipv6" }`, `vpn "tv" {`, "vpn \"tv\" {\nsegmented = true").Replace(acrossABorder),
		},
		{name: "any-source", source: "*", group: "239.1.1.1", says: []string{"has joined (*, 239.1.1.1)", "(10.1.0.10, 239.1.1.1)"}},
		{name: "customer routers", vars: vars("ce=true"), route: "studio studio-ce pe1 rr1 asbr1 asbr2 rr2 pe3 viewer-ce viewer"},
		{name: "PIM-SSM tunnels", vars: vars("tunnel=pim-ssm"), says: []string{"replicates the provider tree"}},
		{name: "PIM-SM tunnels", vars: vars("tunnel=pim-sm", "underlay=ipv4"), says: []string{"replicates the provider tree"}},
		{name: "PIM control", vars: vars("control=pim", "tunnel=pim-ssm", "underlay=ipv4"), says: []string{"a PIM Join over the inclusive tunnel"}},
	} {
		t.Run(mode.name, func(t *testing.T) {
			t.Parallel()
			file, site, group := twoSystems, cmp.Or(mode.site, "viewer"), cmp.Or(mode.group, "232.1.1.1")
			if mode.file != "" {
				file = writeLab(t, mode.file)
			}
			lab := up(t, file, mode.vars...)
			source := strings.Trim(cmp.Or(mode.source, "studio"), "*")
			play(t, lab, join(site, source, group)+traffic("studio", group, `"`+site+`"`)).exits(0)

			mvpnlab(t, "explain", lab, site, group, "--wait=10ms").exits(0).says(mode.says...).says("built but untried")
			e := fromJSON[explanation](mvpnlab(t, "explain", lab, site, group, "--wait=10ms", "--json").exits(0))
			if want := cmp.Or(mode.route, across); e.route() != want || !e.Joined {
				t.Errorf("the data crosses %q (joined: %t), want %q", e.route(), e.Joined, want)
			}
			for _, hop := range e.Data {
				if hop.Packets < 100 {
					t.Errorf("%s has counted %d packets of a burst of 100", hop.Node, hop.Packets)
				}
			}
		})
	}
}

// sharedRD has two roots with one RD for one source, and two leaves that each prefer another.
const sharedRD = `
lab "shared-rd" { add_path = true }
as "65001" {
  pe "pe1" {}
  pe "pe2" {}
  asbr "asbr1" {}
}
as "65002" {
  root_distinguisher = "sequential"
  asbr "asbr2" {}
  rr "rr2" {}
  pe "pe3" { upstream = "pe1" }
  pe "pe4" { upstream = "pe2" }
}
link "pe1" "asbr1" {}
link "pe2" "asbr1" {}
link "asbr1" "asbr2" {}
link "asbr2" "rr2" {}
link "rr2" "pe3" {}
link "rr2" "pe4" {}
vpn "tv" {
  rd        = "65001:7"
  selective = true
  site "studio" { pe = ["pe1", "pe2"] }
  site "neighbour" { pe = "pe3" }
  site "viewer" { pe = "pe4" }
}`

// oneRD is the same within one AS, where no Root Distinguisher tells the roots apart.
const oneRD = `
lab "one-rd" { add_path = true }
as "65001" {
  pe "pe1" {}
  pe "pe2" {}
  rr "rr" {}
  pe "pe3" { upstream = "pe1" }
  pe "pe4" { upstream = "pe2" }
}
link "pe1" "rr" {}
link "pe2" "rr" {}
link "rr" "pe3" {}
link "rr" "pe4" {}
vpn "tv" {
  rd = "65001:7"
  selective = true
  site "studio" { pe = ["pe1", "pe2"] }
  site "neighbour" { pe = "pe3" }
  site "viewer" { pe = "pe4" }
}`

// optionABesideB has a leaf that prefers the option A border, whose PE sends the flow back across the other.
const optionABesideB = `
as "65001" {
  pe "pe1" {}
  asbr "a1" {}
  pe "x1" {}
}
as "65002" {
  asbr "b1" {}
  pe "pe2" { upstream = "x2" }
  pe "x2" {}
}
link "pe1" "a1" {}
link "a1" "b1" {}
link "b1" "pe2" {}
link "pe1" "x1" {}
link "x1" "x2" { vpn = "tv" }
link "x2" "pe2" {}
vpn "tv" {
  site "studio" { pe = "pe1" }
  site "viewer" { pe = "pe2" }
}`

const threeInARow = `
as "65001" {
  pe "pe1" {}
  p "p" {}
  pe "pe2" {}
}
link "pe1" "p" {}
link "p" "pe2" {}
vpn "tv" {
  site "studio" { pe = "pe1" }
  site "viewer" { pe = "pe2" }
}`

const acrossABorder = `
as "65001" {
  pe "pe1" {}
  asbr "a1" {}
}
as "65002" {
  asbr "a2" {}
  pe "pe2" {}
}
link "pe1" "a1" {}
link "a1" "a2" {}
link "a2" "pe2" {}
vpn "tv" {
  site "studio" { pe = "pe1" }
  site "viewer" { pe = "pe2" }
}`

// oneTarget moves a lab's viewer into a VPN of its own that shares tv's route target, and gives each VPN a setting.
func oneTarget(lab, studios, viewers string) string {
	const target = "\nroute_target = \"1:1\"\n"
	return strings.Replace(lab, `site "viewer"`, studios+target+"}\nvpn \"other\" {\n"+viewers+target+`site "viewer"`, 1)
}

// pinned fixes the addresses that malformedTunnel names.
const pinned = `
lab "pinned" { underlay = "ipv4" }
as "65001" {
  pe "pe1" {}
  pe "pe3" { loopback4 = "192.0.2.3" }
}
link "pe1" "pe3" {}
vpn "tv" {
  rd           = "65001:7"
  route_target = "65001:7"
  site "studio" { pe = "pe1" }
  site "viewer" { pe = "pe3" }
}`

// malformedTunnel sends pe3's Intra-AS I-PMSI A-D route again, with a tunnel endpoint of three octets.
const malformedTunnel = `
inject "pe3" "pe1" {
  hex = <<-END
    ffffffffffffffffffffffffffffffff 0055 02 0000 003e
    40 01 01 00                        # ORIGIN
    40 02 00                           # AS_PATH
    40 05 04 00000064                  # LOCAL_PREF
    80 0e 17 0001 05 04 c0000203 00    # MP_REACH_NLRI
             01 0c 0000fde900000007 c0000203
    c0 10 08 0002fde900000007          # route target
    c0 16 08 00 06 000100 c00002       # PMSI Tunnel
  END
}
`

// malformedNextHop sends the same route with a next hop of five octets.
const malformedNextHop = `
inject "pe3" "pe1" {
  hex = <<-END
    ffffffffffffffffffffffffffffffff 0040 02 0000 0029
    40 01 01 00  40 02 00  40 05 04 00000064
    80 0e 18 0001 05 05 c000020300 00
             01 0c 0000fde900000007 c0000203
  END
}
`

// bidirectionalTunnel sends the same route with a BIDIR-PIM tree.
const bidirectionalTunnel = `
inject "pe3" "pe1" {
  hex = <<-END
    ffffffffffffffffffffffffffffffff 005a 02 0000 0043
    40 01 01 00  40 02 00  40 05 04 00000064
    80 0e 17 0001 05 04 c0000203 00
             01 0c 0000fde900000007 c0000203
    c0 10 08 0002fde900000007
    c0 16 0d 00 05 000000 c0000203 ef010101
  END
}
`

// routeForVXLAN is a studioRoute with the VPN's route target, and an Encapsulation community of tunnel type 8.
var routeForVXLAN = strings.NewReplacer("0053 02 0000 003c", "005b 02 0000 0044", "c0 10 08", "c0 10 10").Replace(studioRoute("0002fde900000007 030c000000000008"))

// studioRoute sends pe1's route to studio again, with one extended community.
func studioRoute(community string) string {
	return `
inject "pe1" "pe3" {
  hex = <<-END
    ffffffffffffffffffffffffffffffff 0053 02 0000 003c
    40 01 01 00  40 02 00  40 05 04 00000064
    80 0e 20 0001 80 0c 0000000000000000 c6120001 00
             70 003e81 0000fde900000007 c61301
    c0 10 08 ` + community + `
  END
}
`
}

func TestExplainNamesTheCauseAndItsAdviceMendsIt(t *testing.T) {
	const group = "232.1.1.1"
	viewerJoins := join("viewer", "studio", group)
	for _, cause := range []struct {
		name, file, steps string
		vars              []string
		source            string
		router, code, fix string
		// group is 232.1.1.1 unless set, and manual says that the advice is neither a setting nor a step.
		group  string
		manual bool
	}{
		{
			name: "legacy ASBR", steps: `set "asbr1" { c_multicast = "rfc6514" }` + "\n" + viewerJoins,
			router: "asbr1", code: "legacy-asbr", fix: `c_multicast = "root-distinguisher" on asbr1`,
		},
		{
			name: "colliding joins", file: sharedRD, steps: join("neighbour", "studio", group) + viewerJoins,
			router: "rr2", code: "colliding-joins", fix: `root_distinguisher = "hash"`,
		},
		{
			name: "join filtered by target constraint", vars: vars("rt_constraint=ipv6"), steps: "set \"pe1\" {\nrt_constraint = \"rfc4684\"\nrt_constraint_capability = 200\n}\n" + viewerJoins,
			router: "rr1", code: "rt-constraint-ipv6", fix: `rt_constraint = "ipv6"`,
		},
		{
			name: "withheld next hop", steps: `set "pe3" { extended_next_hop = false }` + "\n" + viewerJoins,
			router: "rr2", code: "no-extended-next-hop", fix: "extended_next_hop = true",
		},
		{
			name: "malformed tunnel attribute", file: pinned, steps: malformedTunnel + viewerJoins,
			router: "pe1", code: "malformed-attribute", fix: "have pe3 send the route again",
		},
		{
			name: "mismatched targets", steps: join("viewer", "depot", group), source: "depot", manual: true,
			router: "pe3", code: "mismatched-targets", fix: "route_target",
		},
		{
			name: "same address in another VPN", steps: viewerJoins, source: "office", manual: true,
			router: "pe1", code: "mismatched-targets", fix: "route_target",
		},
		{
			name: "no route to the source", steps: join("viewer", "203.0.113.9", group), source: "203.0.113.9", manual: true,
			router: "pe3", code: "no-route-to-source", fix: "the address of a site's host",
		},
		{
			name: "source's LAN detached", steps: `fail_link "studio" "pe1" {}` + "\n" + viewerJoins,
			router: "pe1", code: "no-route-to-source", fix: `restore_link "studio" "pe1"`,
		},
		{
			name: "unreachable tunnel endpoint", steps: `set "asbr2" { export_loopbacks = false }` + "\n" + viewerJoins,
			router: "asbr2", code: "unreachable-endpoint", fix: "export_loopbacks = true on asbr2",
		},
		{
			name: "one-way underlay under option C", vars: vars("inter_as=c"), steps: `set "asbr2" { export_loopbacks = false }` + "\n" + viewerJoins,
			router: "rr1", code: "session-down", fix: "export_loopbacks = true on asbr2",
		},
		{
			name: "no tunnel for a PIM Join", vars: vars("control=pim", "tunnel=pim-ssm"), steps: `set "asbr2" { export_loopbacks = false }` + "\n" + viewerJoins,
			router: "asbr2", code: "unreachable-endpoint", fix: "export_loopbacks = true on asbr2",
		},
		{
			name: "session down", steps: `fail_link "asbr1" "asbr2" {}` + "\n" + viewerJoins,
			router: "asbr1", code: "session-down", fix: `restore_link "asbr1" "asbr2"`,
		},
		{
			name: "reflector down", steps: `fail "rr2" {}` + "\n" + viewerJoins,
			router: "asbr2", code: "session-down", fix: `restore "rr2"`,
		},
		{
			name: "option A border down", file: optionA, steps: `fail_link "edge1" "edge2" {}` + "\n" + viewerJoins,
			router: "edge1", code: "session-down", fix: `restore_link "edge1" "edge2"`,
		},
		{
			name: "customer router down", vars: vars("ce=true"), steps: `fail "studio-ce" {}` + "\n" + viewerJoins,
			router: "studio-ce", code: "no-route-to-source", fix: `restore "studio-ce"`,
		},
		{
			name: "two legacy ASBRs", steps: `set "asbr1" { c_multicast = "rfc6514" }` + "\n" + `set "asbr2" { c_multicast = "rfc6514" }` + "\n" + viewerJoins,
			router: "asbr2", code: "legacy-asbr", fix: "on asbr1, asbr2",
		},
		{
			name: "one RD within an AS", file: oneRD, steps: join("neighbour", "studio", group) + viewerJoins,
			router: "rr", code: "colliding-joins", fix: "remove rd from VPN tv",
		},
		{
			name: "two roots on an inclusive tunnel", file: strings.NewReplacer(`rd = "65001:7"`, "", "selective = true", "").Replace(oneRD),
			steps:  join("neighbour", "studio", group) + viewerJoins,
			router: "pe4", code: "duplicates", fix: "selective = true on VPN tv",
		},
		{
			name: "loop over option A", file: optionABesideB, steps: viewerJoins,
			router: "x1", code: "loop", fix: "selective = true on VPN tv",
		},
		{
			name: "source in a VPN of its own", file: strings.Replace(threeInARow, `site "viewer"`, "}\nvpn \"other\" {\nsite \"viewer\"", 1), steps: viewerJoins,
			router: "pe2", code: "mismatched-targets", fix: `route_target = "65001:100" on VPN tv, VPN other`,
		},
		{
			name: "two control planes with one target", steps: viewerJoins,
			file:   oneTarget(threeInARow, `control = "pim"`, ""),
			router: "pe1", code: "pim-control", fix: `control = "bgp" on VPN tv`,
		},
		{
			name: "PIM control in the viewer's VPN alone", file: oneTarget(threeInARow, "", `control = "pim"`), steps: viewerJoins,
			router: "pe1", code: "no-tunnel", fix: `set control = "bgp" on VPN other, and set tunnel = "ingress-replication" on VPN other`,
		},
		{
			name: "segmented in the source's VPN alone", file: oneTarget(acrossABorder, "segmented = true", ""), steps: viewerJoins,
			router: "a1", code: "no-export", fix: "segmented = true on VPN other",
		},
		{
			name: "one RD with segmented tunnels", file: strings.Replace(oneRD, "selective = true", "selective = true\nsegmented = true", 1),
			steps:  join("neighbour", "studio", group) + viewerJoins,
			router: "rr", code: "colliding-joins", fix: `upstream = "pe2" on pe3`,
		},
		{
			name: "route with a foreign target", file: pinned, steps: studioRoute("0002fde900000008") + viewerJoins,
			router: "pe3", code: "no-import-target", fix: "have pe1 advertise the route with the route target 65001:7",
		},
		{
			name: "route that names no root", file: pinned, steps: studioRoute("0002fde900000007") + viewerJoins,
			router: "pe3", code: "no-vrf-route-import", fix: "have pe1 advertise the route with a VRF Route Import",
		},
		{
			name: "route that asks for VXLAN", file: pinned, steps: routeForVXLAN + viewerJoins,
			router: "pe3", code: "no-common-encapsulation", fix: "have pe1 advertise the route with MPLS-in-UDP",
		},
		{
			name: "bidirectional tunnel", file: pinned, steps: bidirectionalTunnel + viewerJoins,
			router: "pe1", code: "tunnel-not-built", fix: "have pe3 advertise an ingress-replication tunnel",
		},
		{
			name: "root has lost the source, and the leaf has not heard", file: threeInARow, manual: true,
			steps:  viewerJoins + `fail_link "p" "pe2" { silent = true }` + "\n" + `fail_link "studio" "pe1" {}`,
			router: "pe1", code: "link-down", fix: `restore_link "studio" "pe1"`,
		},
		{
			name: "family disabled", file: pinned, steps: malformedNextHop + viewerJoins,
			router: "pe1", code: "family-disabled", fix: `fail "pe1" and restore "pe1"`,
		},
		{
			name: "source cut off from an RP that remembers it", group: "239.1.1.1",
			file:   strings.Replace(threeInARow, `{ pe = "pe2" }`, "{\npe = \"pe2\"\nce = true\n}\nrp = \"viewer\"", 1),
			steps:  join("viewer", "", "239.1.1.1") + traffic("studio", "239.1.1.1", `"viewer"`, "count = 5") + `fail "pe1" {}`,
			router: "pe1", code: "node-down", fix: `restore "pe1"`,
		},
		{
			name: "report lost on a silent link", file: threeInARow, steps: `fail_link "viewer" "pe2" { silent = true }` + "\n" + viewerJoins,
			router: "viewer", code: "not-joined", fix: `restore_link "viewer" "pe2"`,
		},
		{
			name: "option C on one side", steps: `set "asbr1" { inter_as = "c" }` + "\n" + viewerJoins,
			router: "pe1", code: "no-session", fix: `inter_as = "b" on asbr1`,
		},
		{
			name: "no family in common", steps: `set "pe3" { underlay = "ipv4" }` + "\n" + viewerJoins,
			router: "rr2", code: "session-down", fix: `underlay = "dual" on`,
		},
		{
			name: "root signals a family that the other AS lacks", vars: vars("underlay=ipv4"),
			steps:  `set "rr1" { underlay = "dual" }` + "\n" + "set \"pe1\" {\nunderlay = \"dual\"\nsignal = \"ipv6\"\n}\n" + viewerJoins,
			router: "asbr1", code: "next-hop-unreachable", fix: `underlay = "dual" on`,
		},
		{
			name: "core link down", file: threeInARow, steps: `fail_link "p" "pe2" {}` + "\n" + viewerJoins,
			router: "pe1", code: "session-down", fix: `restore_link "p" "pe2"`,
		},
		{
			name: "join lost on a silent link", file: threeInARow, steps: `fail_link "p" "pe2" { silent = true }` + "\n" + viewerJoins,
			router: "pe1", code: "route-lost", fix: `restore_link "p" "pe2"`,
		},
		{
			name: "lossy link", file: strings.Replace(threeInARow, `link "p" "pe2" {}`, `link "p" "pe2" { loss = "1%" }`, 1), steps: viewerJoins,
			router: "p", code: "packets-lost", fix: "remove loss from the link p--pe2",
		},
		{
			name: "no rendezvous point", file: threeInARow, steps: join("viewer", "", "239.1.1.1"), group: "239.1.1.1",
			router: "pe2", code: "no-rp", fix: `rp = "studio" on VPN tv`,
		},
		{
			name: "IGMPv2 host on a source-specific group", file: strings.Replace(threeInARow, `{ pe = "pe2" }`, "{\npe = \"pe2\"\nigmp_version = 2\n}", 1), steps: join("viewer", "", group),
			router: "pe2", code: "ssm-needs-source", fix: "igmp_version = 3 on the site viewer",
		},
		{
			name: "external node without PIM", steps: viewerJoins,
			file:   strings.NewReplacer(`p "p"`, `external "p"`, `vpn "tv" {`, "vpn \"tv\" {\ntunnel = \"pim-ssm\"").Replace(threeInARow),
			router: "pe2", code: "no-rpf-neighbour", fix: "have p run PIM",
		},
		{
			name: "viewer behind an external node", file: strings.Replace(threeInARow, `pe "pe2"`, `external "pe2"`, 1), steps: viewerJoins, manual: true,
			router: "pe1", code: "session-down", fix: "pe2 is an external node, whose tables cannot be seen",
		},
		{
			name: "source behind an external node", file: strings.Replace(threeInARow, `pe "pe1"`, `external "pe1"`, 1), steps: viewerJoins, manual: true,
			router: "pe2", code: "session-down", fix: "have pe1 run BGP",
		},
		{
			name: "host has not joined", steps: `wait { duration = "0s" }`,
			router: "viewer", code: "not-joined", fix: `join "viewer"`,
		},
	} {
		t.Run(cause.name, func(t *testing.T) {
			t.Parallel()
			file, group := twoSystems, cmp.Or(cause.group, group)
			if cause.file != "" {
				file = writeLab(t, cause.file)
			}
			lab := up(t, file, cause.vars...)
			play(t, lab, cause.steps).exits(0)

			args := []string{"explain", lab, "viewer", group, "--wait=10ms", "--source", cmp.Or(cause.source, "studio")}
			mvpnlab(t, args...).exits(1).says("broken at "+cause.router, cause.fix)
			got := fromJSON[explanation](mvpnlab(t, append(args, "--json")...).exits(1))
			if got.Verdict != "broken" || got.Break.Code != cause.code {
				t.Fatalf("the verdict is %s and the cause %+v, want the code %s", got.Verdict, got.Break, cause.code)
			}
			if !cause.manual {
				takeAdvice(t, lab, file, cause.vars, got, group)
				viewers := `"viewer"`
				if strings.Contains(cause.steps, "neighbour") {
					viewers += `, "neighbour"`
				}
				play(t, lab, traffic("studio", group, viewers, "count = 5")).exits(0)
			}
		})
	}
}
