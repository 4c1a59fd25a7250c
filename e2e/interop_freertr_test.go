//go:build linux

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

// newFreeRtrLab starts a lab whose hub is freeRtr as a P router.
func newFreeRtrLab(t *testing.T, underlay string, vpn ...string) labelLab {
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
	l.startAround(`role = "p"`+"\n"+`command = ["sh", "freertr.sh"]`+"\n"+l.files(options, "freertr.sh", "hand-over.sh", "freertr.conf"), vpn...)
	return l
}

func TestFreeRtrSwapsAndPopsOurLabels(t *testing.T) {
	for _, underlay := range []string{"ipv4", "ipv6"} {
		t.Run(underlay, func(t *testing.T) { newFreeRtrLab(t, underlay).carriesIngressReplication() })
	}
}

func TestFreeRtrBranchesOurMLDPTree(t *testing.T) {
	for _, underlay := range []string{"ipv4", "ipv6"} {
		t.Run(underlay, func(t *testing.T) {
			l := newFreeRtrLab(t, underlay, `tunnel = "mldp"`)
			l.play(multicastReaches("viewer", "near"))
			// The label of pe1's tree on a router's link with freeRtr.
			label := func(router string) (labels []string) {
				for _, tree := range ldpOf(t, l.lab, router).Trees {
					switch {
					case tree.P2MP.Root.String() != ldpRoot(underlay):
					case tree.Role == "root" && len(tree.Branches) == 1:
						labels = append(labels, fmt.Sprint(tree.Branches[0].Label))
					default:
						labels = append(labels, fmt.Sprint(tree.Label))
					}
				}
				return labels
			}
			l.requireStacks("pe1", "freertr", label("pe1")...)
			l.requireStacks("freertr", "p1", label("p1")...)
			l.requireStacks("freertr", "pe3", label("pe3")...)
		})
	}
}

func ldpRoot(underlay string) string {
	return map[string]string{"ipv4": "198.18.0.1", "ipv6": "2001:db8::1"}[underlay]
}
