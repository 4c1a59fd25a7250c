//go:build linux

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// This file runs a Linux kernel of its own, user-mode-linux, which has the MPLS, VRFs and netem that the machine's may lack.

func needLinux(t *testing.T) {
	t.Helper()
	needInterop(t)
	for _, program := range []string{"linux.uml", "modprobe", "sysctl"} {
		needProgram(t, program)
	}
}

// newLinuxLab starts a lab whose external router is Linux with FRR.
func newLinuxLab(t *testing.T, underlay, role string, vpn ...string) labelLab {
	t.Helper()
	needLinux(t)
	l := newLabelLab(t, outsideProgram{name: "linux", daemon: "ldpd", client: "tshark"}, underlay)
	files := []string{"linux.sh", "hand-over.sh", "uml.sh", "linux-router.sh", "frr.sh", "frr-isis.conf", "frr-ldp.conf"}
	if role == "pe" {
		files = append(files, "frr-pe.conf")
	}
	options := fmt.Sprintf("bfd = false, hello_multiplier = 10, daemons = %q", filepath.Dir(l.daemon))
	l.startAround(fmt.Sprintf("role = %q\n", role)+`command = ["sh", "linux.sh"]`+"\n"+l.files(options, files...), vpn...)
	return l
}

func TestLinuxSwapsAndPopsOurLabels(t *testing.T) {
	for _, underlay := range []string{"ipv4", "ipv6"} {
		t.Run(underlay, func(t *testing.T) {
			l := newLinuxLab(t, underlay, "p")
			l.carriesIngressReplication()
			l.play(block(`set "pe3"`, "explicit_null = true"), pings("studio", "near"), multicastReaches("viewer", "near"))
			null := fmt.Sprint("mpls.label == ", nullLabel(l.loopback(3), true))
			if len(tsharkFields(t, filepath.Join(l.dir, "linux--pe3.pcapng"), null, "frame.number")) == 0 {
				t.Error("no packet has come to pe3 with an explicit null label")
			}
		})
	}
}

func TestLinuxAsAPEJoinsItsCustomerToOurs(t *testing.T) {
	for _, underlay := range []string{"ipv4", "ipv6"} {
		t.Run(underlay, func(t *testing.T) {
			l := newLinuxLab(t, underlay, "pe", siteAt("branch", "linux"))
			steps := pings("branch", "near", "viewer") + pings("near", "branch") + pings("viewer", "branch")
			if underlay == "ipv4" { // Linux takes no IPv6 route with an IPv4 next hop
				steps = strings.ReplaceAll(steps, patiently, patiently+"\n"+`family = "ipv4"`)
			}
			l.play(steps)
		})
	}
}

func TestLinuxWithNetemImpairsLinks(t *testing.T) {
	needLinux(t)
	t.Parallel()
	dir := t.TempDir()
	script := fmt.Sprintf("%q -test.v\n%q doctor\n%[2]q run %q\n", goBuild(t, dir, "mvpnlab/nodes/internal/wiring", "test", "-c"), binary,
		writeLab(t, triangle, scenario("impaired", streamToViewer(),
			block(`impair "pe1" "pe2"`, `loss = "100%"`), block("wait", `duration = "1s"`), block(`impair "pe1" "pe2"`),
			block(`expect_stream "tv"`, `to = "viewer"`, `min_gap = "800ms"`, "max_duplicates = 0"), block(`stop_stream "tv"`),
			block(`impair "pe1" "pe2"`, `delay = "20ms"`, `jitter = "5ms"`, `rate = "1mbit"`),
			block(`exec "pe1"`, `command = "tc qdisc show dev eth1"`, `contains = "delay 20ms  5ms rate 1Mbit"`),
			traffic("studio", ssmGroup, `"viewer"`, "retry = false"))))
	check(t, os.WriteFile(filepath.Join(dir, "script"), []byte(script), 0o600))
	boot, err := filepath.Abs(filepath.Join("testdata", "interop", "uml.sh"))
	check(t, err)
	linux := exec.CommandContext(t.Context(), "sh", boot, "script", "mem=1G")
	linux.Dir, linux.SysProcAttr = dir, &syscall.SysProcAttr{Setsid: true} // as it halts, it signals its whole process group
	r := finish(t, linux).says("--- PASS: TestEveryMethodDelaysAndFollowsTheCarrier/netem", "PASS impaired", "the script's exit status is 0")
	if !hasLine(r.stdout, "impairment", "ok", "netem") {
		t.Errorf("doctor does not name netem:\n%s", r.stdout)
	}
}
