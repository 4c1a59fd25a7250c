//go:build linux

package e2e

import (
	"cmp"
	"fmt"
	"strings"
	"testing"
)

// A cell of the matrix is one lab. Each plays four flows: both customer families, source-specific and any-source.
type cell struct {
	backbone, border, control, tunnel string
	selective                         bool
	// mpls puts labels on the wire. The other fields are set only with it, and only in a few cells.
	mpls, isis, explicitNull, noLoopbacks bool
	wildcard                              string
}

func (c cell) String() string {
	kind := "inclusive"
	if c.selective {
		kind = "selective"
	}
	name := strings.Join([]string{c.backbone, c.border, c.control, c.tunnel, cmp.Or(c.wildcard, kind)}, "/")
	if c.mpls {
		return "mpls/" + name
	}
	return name
}

// mplsCells are chosen so that each border model meets both families, ingress replication and mLDP, and mLDP meets each
// border model with an inclusive tunnel and with selective ones.
func mplsCells() []cell {
	const replication, mldp = "ingress-replication", "mldp"
	cells := []cell{
		{backbone: "ipv4", border: "intra-as", tunnel: replication, selective: true, explicitNull: true},
		{backbone: "ipv6", border: "a", tunnel: replication},
		{backbone: "ipv4", border: "b", tunnel: replication, isis: true},
		{backbone: "ipv6", border: "c", tunnel: replication, selective: true, explicitNull: true},
		{backbone: "ipv6", border: "segmented", tunnel: replication},
		{backbone: "ipv6", border: "b", tunnel: "pim-sm"},

		{backbone: "ipv6", border: "intra-as", tunnel: mldp, isis: true},
		{backbone: "dual", border: "intra-as", tunnel: mldp, selective: true, wildcard: "group"},
		{backbone: "ipv4", border: "a", tunnel: mldp, selective: true, wildcard: "source"},
		{backbone: "ipv4", border: "b", tunnel: mldp, noLoopbacks: true},
		{backbone: "ipv6", border: "b", tunnel: mldp, selective: true, noLoopbacks: true},
		{backbone: "ipv6", border: "c", tunnel: mldp},
		{backbone: "ipv4", border: "c", tunnel: mldp, selective: true, wildcard: "all"},
		{backbone: "ipv4", border: "segmented", tunnel: mldp, explicitNull: true},
		{backbone: "ipv6", border: "segmented", tunnel: mldp, selective: true},
	}
	for i := range cells {
		cells[i].mpls, cells[i].control = true, "bgp"
	}
	return cells
}

func matrix() (cells []cell) {
	for _, backbone := range []string{"ipv4", "ipv6"} {
		for _, selective := range []bool{false, true} {
			for _, border := range []string{"intra-as", "a", "b", "c", "segmented"} {
				cells = append(cells, cell{backbone: backbone, border: border, control: "bgp", tunnel: "ingress-replication", selective: selective})
			}
			for _, border := range []string{"intra-as", "b"} {
				for _, tunnel := range []string{"pim-ssm", "pim-sm"} {
					cells = append(cells, cell{backbone: backbone, border: border, control: "bgp", tunnel: tunnel, selective: selective})
					if backbone == "ipv4" || !selective { // no S-PMSI Join message names an IPv6 provider group
						cells = append(cells, cell{backbone: backbone, border: border, control: "pim", tunnel: tunnel, selective: selective})
					}
				}
			}
		}
	}
	return append(cells, mplsCells()...)
}

// lab has the source behind pe1 and the RP behind pe2, and on the other side a viewer behind pe3 and an idle site
// behind pe4.
func (c cell) lab() string {
	var b strings.Builder
	fmt.Fprintf(&b, "lab \"matrix\" {\n underlay = %q\n spmsi_delay = \"20ms\"\n", c.backbone)
	b.WriteString(" pim_override_interval = \"40ms\"\n pim_propagation_delay = \"20ms\"\n")
	if c.border == "c" {
		b.WriteString(" inter_as = \"c\"\n")
	}
	if c.mpls {
		fmt.Fprintf(&b, " encapsulation = \"mpls\"\n explicit_null = %t\n", c.explicitNull)
	}
	if c.isis {
		b.WriteString(" igp = \"isis\"\n spf_delay = \"0s\"\n")
	}
	b.WriteString("}\n")

	west, east := "pe \"pe1\" {}\npe \"pe2\" {}\nrr \"rr1\" {}\n", "pe \"pe3\" {}\npe \"pe4\" {}\nrr \"rr2\" {}\n"
	links := [][2]string{{"pe1", "rr1"}, {"pe2", "rr1"}, {"pe3", "rr2"}, {"pe4", "rr2"}}
	switch c.border {
	case "intra-as":
		west, east = west+east, ""
		links = append(links, [2]string{"rr1", "rr2"})
	case "a":
		west, east = west+"pe \"asbr1\" {}\n", east+"pe \"asbr2\" {}\n"
		links = append(links, [2]string{"rr1", "asbr1"}, [2]string{"rr2", "asbr2"})
		b.WriteString("link \"asbr1\" \"asbr2\" { vpn = \"tv\" }\n")
	default:
		west, east = west+"asbr \"asbr1\" {}\n", east+"asbr \"asbr2\" {}\n"
		links = append(links, [2]string{"rr1", "asbr1"}, [2]string{"rr2", "asbr2"}, [2]string{"asbr1", "asbr2"})
	}
	if c.border == "segmented" || c.noLoopbacks {
		west, east = west+"export_loopbacks = false\n", east+"export_loopbacks = false\n"
	}
	fmt.Fprintf(&b, "as \"65001\" {\n%s}\n", west)
	if east != "" {
		fmt.Fprintf(&b, "as \"65002\" {\n%s}\n", east)
	}
	for _, l := range links {
		fmt.Fprintf(&b, "link %q %q {}\n", l[0], l[1])
	}
	fmt.Fprintf(&b, `vpn "tv" {
  control   = %q
  tunnel    = %q
  selective = %t
  wildcard  = %q
  segmented = %t
  rp        = "hub"
  site "studio" { pe = "pe1" }
  site "hub" { pe = "pe2" }
  site "viewer" { pe = "pe3" }
  site "idle" { pe = "pe4" }
}
`, c.control, c.tunnel, c.selective, cmp.Or(c.wildcard, "none"), c.border == "segmented")
	return b.String()
}

func (c cell) scenario() string {
	var b strings.Builder
	b.WriteString("scenario \"flows\" {\n")
	flows := []struct{ group, source string }{
		{"232.1.1.1", `source = "studio"`}, {"ff3e::8000:1", `source = "studio"`}, {"239.1.1.1", ""}, {"ff0e::1", ""},
	}
	traffic := func(to string) {
		for _, f := range flows {
			fmt.Fprintf(&b, "expect_traffic {\n from = \"studio\"\n group = %q\n to = [%s]\n count = 20\n retry = false\n}\n", f.group, to)
		}
	}
	membership := func(step string) {
		for _, f := range flows {
			fmt.Fprintf(&b, "%s \"viewer\" {\n group = %q\n %s\n}\n", step, f.group, f.source)
		}
	}
	for _, family := range []string{"ipv4", "ipv6"} {
		fmt.Fprintf(&b, "expect_ping {\n from = \"viewer\"\n to = \"studio\"\n family = %q\n retry = false\n}\n", family)
	}
	membership("join")
	traffic(`"viewer"`)
	if c.selective && c.control == "bgp" {
		group := "ff3e::8000:1"
		if c.wildcard == "source" || c.wildcard == "all" {
			group = "*"
		}
		fmt.Fprintf(&b, "expect_route \"pe3\" {\n type = \"spmsi\"\n group = %q\n}\n", group)
	}
	membership("leave")
	traffic("")
	for _, router := range []string{"pe1", "pe2", "pe3", "pe4", "rr1", "rr2"} {
		for _, kind := range []string{"source-tree-join", "shared-tree-join", "source-active", "spmsi"} {
			fmt.Fprintf(&b, "expect_route %q {\n type = %q\n count = 0\n}\n", router, kind)
		}
		if c.border != "segmented" { // whose inclusive tunnels have leaves of their own
			fmt.Fprintf(&b, "expect_route %q {\n type = \"leaf\"\n count = 0\n}\n", router)
		}
	}
	b.WriteString("}\n")
	return b.String()
}

func TestMatrixDeliversExactlyOnceAndIsCleanAfterTheLeave(t *testing.T) {
	for _, c := range matrix() {
		t.Run(c.String(), func(t *testing.T) {
			t.Parallel()
			text := c.lab() + c.scenario()
			if r := mvpnlab(t, "run", writeLab(t, text)); r.status != 0 {
				t.Errorf("%s\nthe lab:\n%s", r, c.lab())
			}
		})
	}
}
