//go:build linux

package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"testing"

	"mvpnlab/internal/wire/ldpmsg"
)

// newFreeRtrLab returns a lab that is yet to be started, and the settings of a P router in it that runs freeRtr.
func newFreeRtrLab(t *testing.T, underlay string) (_ labelLab, freertr string) {
	t.Helper()
	needInterop(t)
	if os.Getenv("FREERTR_JAR") == "" {
		t.Skip("set FREERTR_JAR to the path of freeRtr's rtr.jar")
	}
	jar, err := filepath.Abs(os.Getenv("FREERTR_JAR"))
	check(t, err)
	if _, err := os.Stat(jar); err != nil {
		t.Fatalf("FREERTR_JAR: %v", err)
	}
	l := newLabelLab(t, outsideProgram{name: "freertr", daemon: "java", client: "tshark"}, underlay)
	options := fmt.Sprintf("jar = %q, relay = %q", jar, goBuild(t, l.dir, "./testdata/interop/udprelay", "build"))
	return l, `role = "p"` + "\n" + `command = ["sh", "freertr.sh"]` + "\n" + l.files(options, "freertr.sh", "hand-over.sh", "freertr.conf")
}

func TestFreeRtrSwitchesOurLabels(t *testing.T) {
	for _, underlay := range []string{"ipv4", "ipv6"} {
		t.Run(underlay, func(t *testing.T) {
			l, freertr := newFreeRtrLab(t, underlay)
			l.startAround(freertr)
			l.carriesIngressReplication()
		})
	}
}

func TestFreeRtrCarriesOurMLDPTree(t *testing.T) {
	for _, underlay := range []string{"ipv4", "ipv6"} {
		t.Run(underlay, func(t *testing.T) {
			l, freertr := newFreeRtrLab(t, underlay)
			l.forked = true
			l.startAround(freertr, `tunnel = "mldp"`)
			l.play(multicastReaches("viewer", "near"))
			for _, router := range l.neighbours() {
				var labels []string
				for _, tree := range ldpOf(t, l.lab, router).Trees {
					switch {
					case !netip.MustParsePrefix(l.loopback(1)).Contains(tree.P2MP.Root):
					case router == "pe1" && len(tree.Branches) == 1:
						labels = append(labels, fmt.Sprint(tree.Branches[0].Label))
					default:
						labels = append(labels, fmt.Sprint(tree.Label))
					}
				}
				if router == "pe1" {
					l.requireStacks(router, l.name, labels...)
				} else {
					l.requireStacks(l.name, router, labels...)
				}
			}
		})
	}
}

// freeRtr has no route to the root, which is in another AS. If the leaf has none either, the FEC is VPN-recursive.
func TestFreeRtrCarriesARecursiveFECToOurASBR(t *testing.T) {
	for underlay, exportLoopbacks := range map[string]bool{"ipv4": true, "ipv6": false} {
		t.Run(underlay, func(t *testing.T) {
			l, freertr := newFreeRtrLab(t, underlay)
			l.start(block(`lab "recursive"`, fmt.Sprintf("underlay = %q\nexport_loopbacks = %t", underlay, exportLoopbacks), briskISIS, `encapsulation = "mpls"`),
				system("65001", "pe pe1", "asbr asbr1"), system("65002", "asbr asbr2", "pe pe2", block(`external "freertr"`, freertr)),
				chains("pe1 asbr1 asbr2 freertr pe2"), studioVPN(`tunnel = "mldp"`, siteAt("viewer", "pe2")))
			l.play(block(`expect_session "asbr2" "pe2"`, `within = "90s"`), multicastReaches("viewer"))
			var labels []string
			for _, tree := range ldpOf(t, l.lab, "pe2").Trees {
				fec, _ := ldpmsg.UnwrapAny(tree.Signalled)
				if tree.Role == "leaf" && netip.MustParsePrefix(l.loopback(3)).Contains(tree.Signalled.Root) && fec.VPN != exportLoopbacks {
					labels = append(labels, fmt.Sprint(tree.Label))
				}
			}
			l.requireStacks("freertr", "pe2", labels...)
		})
	}
}
