//go:build linux

package e2e

import (
	"flag"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"mvpnlab/internal/model/state"
)

// This file has what the tests of `make interop` share. In them another implementation forwards our labelled packets.

var interop = flag.Bool("interop", false, "run the tests with user-mode-linux and freeRtr")

// labelLab is the chain pe1, an external router, pe3, pe2. So the external router pops the label of a packet for pe3, and
// swaps that of a packet for pe2.
type labelLab struct {
	*outsideLab
	underlay string
	// forked makes pe2 a third neighbour of the external router.
	forked bool
}

func needInterop(t *testing.T) {
	t.Helper()
	if !*interop {
		t.Skip("starting the other implementation is slow; make interop runs this")
	}
}

func newLabelLab(t *testing.T, p outsideProgram, underlay string) labelLab {
	t.Helper()
	needInterop(t)
	needProgram(t, "ip")
	return labelLab{outsideLab: newOutsideLab(t, p), underlay: underlay}
}

// goBuild runs a go command that writes a program, whose path it returns.
func goBuild(t *testing.T, dir, pkg string, verb ...string) string {
	t.Helper()
	program := filepath.Join(dir, filepath.Base(pkg))
	build := exec.CommandContext(t.Context(), "go", append(verb, "-o", program, pkg)...)
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	finish(t, build).exits(0)
	return program
}

// startAround brings the lab up with the external router's settings, and waits until our routers have its labels.
func (l labelLab) startAround(external string, vpn ...string) {
	l.t.Helper()
	beforePE2 := "pe3"
	if l.forked {
		beforePE2 = l.name
	}
	l.start(block(`lab "labels"`, fmt.Sprintf("underlay = %q", l.underlay), briskISIS, "isis_hello_multiplier = 10", `encapsulation = "mpls"`),
		system("65001", "pe pe1", "pe pe2", "pe pe3", block(fmt.Sprintf("external %q", l.name), external)),
		chains("pe1 "+l.name+" pe3", beforePE2+" pe2"), studioVPN(append(vpn, siteAt("viewer", "pe2"), siteAt("near", "pe3"))...))
	l.await(2*time.Minute, func() string {
		for _, router := range l.neighbours() {
			_, remote := ourBindings(l.t, l.lab, router, l.name)
			for _, number := range []int{1, 2, 3} {
				if _, ok := remote[l.loopback(number)]; !ok {
					return fmt.Sprintf("%s has no label from %s for %s", router, l.name, l.loopback(number))
				}
			}
		}
		return ""
	})
	l.play(block(`expect_session "pe1" "pe2"`, patiently), block(`expect_session "pe1" "pe3"`, patiently))
}

func (l labelLab) neighbours() []string {
	if l.forked {
		return []string{"pe1", "pe3", "pe2"}
	}
	return []string{"pe1", "pe3"}
}

func (l labelLab) loopback(number int) string {
	return fmt.Sprintf(loopbackPatterns(l.underlay)[0], number)
}

func pings(from string, to ...string) (steps string) {
	for _, site := range to {
		steps += block("expect_ping", fmt.Sprintf("from = %q\nto = %q", from, site), patiently)
	}
	return steps
}

// multicastReaches has the sites join a channel of the studio in each family, and expects every datagram exactly once.
func multicastReaches(sites ...string) (steps string) {
	for _, site := range sites {
		steps += joinBothFamilies(site)
	}
	for _, group := range []string{ssm4, ssm6} {
		steps += traffic("studio", group, `"`+strings.Join(sites, `", "`)+`"`, "count = 20", patiently)
	}
	return steps
}

// requireStacks demands that the studio's multicast has crossed a link with these label stacks and no others.
func (l labelLab) requireStacks(a, b string, want ...string) {
	l.t.Helper()
	const multicast = "udp && (ip.dst == " + ssm4 + " || ipv6.dst == " + ssm6 + ")"
	seen := map[string]bool{}
	for _, line := range tsharkFields(l.t, filepath.Join(l.dir, a+"--"+b+".pcapng"), multicast, "eth.type", "mpls.label") {
		seen[strings.TrimPrefix(line, "0x8847\t")] = true
	}
	slices.Sort(want)
	if got := slices.Sorted(maps.Keys(seen)); len(got) == 0 || !slices.Equal(got, want) {
		l.t.Errorf("between %s and %s the multicast has the labels %q, want %q", a, b, got, want)
	}
}

// carriesIngressReplication checks that the external router swaps and pops the labels of pings and of multicast.
func (l labelLab) carriesIngressReplication() {
	l.t.Helper()
	l.play(pings("studio", "viewer", "near"), multicastReaches("viewer", "near"))
	_, theirs := ourBindings(l.t, l.lab, "pe1", l.name)
	pe3s, _ := ourBindings(l.t, l.lab, "pe3", l.name)
	var before, after []string
	for _, flow := range shown[state.Mroute](l.t, l.lab, "pe1", "mroutes") {
		for _, leaf := range flow.To {
			loopback := netip.PrefixFrom(leaf.Endpoint, leaf.Endpoint.BitLen()).String()
			before = append(before, fmt.Sprintf("%d,%d", theirs[loopback], leaf.Label))
			if loopback == l.loopback(3) {
				after = append(after, fmt.Sprint(leaf.Label))
			} else {
				after = append(after, fmt.Sprintf("%d,%d", pe3s[loopback], leaf.Label))
			}
		}
	}
	l.requireStacks("pe1", l.name, before...)
	l.requireStacks(l.name, "pe3", after...)
}
