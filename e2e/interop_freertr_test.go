//go:build linux

package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
)

// newFreeRtrLab starts a lab with freeRtr as a P router.
func newFreeRtrLab(t *testing.T, underlay string, forked bool, vpn ...string) labelLab {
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
	l.forked = forked
	options := fmt.Sprintf("jar = %q, relay = %q", jar, goBuild(t, l.dir, "./testdata/interop/udprelay", "build"))
	l.startAround(`role = "p"`+"\n"+`command = ["sh", "freertr.sh"]`+"\n"+l.files(options, "freertr.sh", "hand-over.sh", "freertr.conf"), vpn...)
	return l
}

func TestFreeRtrSwitchesOurLabels(t *testing.T) {
	for _, underlay := range []string{"ipv4", "ipv6"} {
		t.Run(underlay, func(t *testing.T) { newFreeRtrLab(t, underlay, false).carriesIngressReplication() })
	}
}

func TestFreeRtrCarriesOurMLDPTree(t *testing.T) {
	for _, underlay := range []string{"ipv4", "ipv6"} {
		t.Run(underlay, func(t *testing.T) {
			l := newFreeRtrLab(t, underlay, underlay == "ipv4", `tunnel = "mldp"`)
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
