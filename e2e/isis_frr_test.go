//go:build linux

package e2e

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"mvpnlab/internal/model/state"
)

// frrCore is a lab in which FRR is the P router between pe1 and pe2. A longer way leads over our router p1.
type frrCore struct{ *outsideLab }

func newFRRCore(t *testing.T, underlay string, bfd, ldp bool) frrCore {
	l := frrCore{newOutsideLab(t, outsideProgram{name: "frr", daemon: "isisd", client: "vtysh"})}
	// With BFD the holding time is too long to explain a failure that is noticed.
	multiplier, ours, templates := 3, "", []string{"frr-isis.conf"}
	if bfd {
		multiplier, ours = 100, `bfd = "300ms"`
	}
	if ldp {
		ours, templates = ours+"\n"+briskLDP, append(templates, "frr-ldp.conf")
	}
	frr := block(`external "frr"`, `role = "p"`,
		fmt.Sprintf(`command = [%q, "--mount", "sh", "frr.sh", %q, %q]`, needProgram(t, "unshare"), filepath.Dir(l.daemon), l.dir),
		l.files(fmt.Sprintf("bfd = %t, hello_multiplier = %d", bfd, multiplier), append(templates, "frr.sh")...))
	l.start(block(`lab "frr"`, fmt.Sprintf("underlay = %q\nisis_hello_multiplier = %d", underlay, multiplier), briskISIS, ours),
		system("65001", "pe pe1", "pe pe2", "p p1", frr), chains("pe1 frr pe2", "pe1 p1"), block(`link "p1" "pe2"`, "metric = 50"),
		studioVPN(siteAt("viewer", "pe2")))
	return l
}

const briskISIS = `igp = "isis"
isis_hello_interval = "1s"`

func (l frrCore) vtysh(daemon, line string) string {
	return mvpnlab(l.t, "exec", l.lab, "frr", "--", l.client, "--config_dir", l.dir, "--vty_socket", l.dir, "--daemon", daemon, "--command", line).stdout
}

func isisOf(t *testing.T, lab, router string) state.ISISInstance {
	t.Helper()
	return shown[state.ISISInstance](t, lab, router, "isis")[0]
}

// hasLine reports whether some line of a text has all the words.
func hasLine(text string, words ...string) bool {
	for line := range strings.Lines(text) {
		if fields := strings.Fields(line); !slices.ContainsFunc(words, func(w string) bool { return !slices.Contains(fields, w) }) {
			return true
		}
	}
	return false
}

// loopbackPatterns returns a router's loopbacks under an underlay, with a verb for its number.
func loopbackPatterns(underlay string) []string {
	return map[string][]string{"ipv4": {"198.18.0.%d/32"}, "ipv6": {"2001:db8::%d/128"}, "dual": {"198.18.0.%d/32", "2001:db8::%d/128"}}[underlay]
}

// awaitRoutes waits until pe1 reaches pe2 over a neighbour, and FRR reaches pe1, at the metrics given. Until FRR's own
// routes are right, it cannot carry the traffic.
func (l frrCore) awaitRoutes(underlay, over string, metric, frrMetric uint32) {
	l.t.Helper()
	l.await(time.Minute, func() string {
		ours, theirs := isisOf(l.t, l.lab, "pe1").Routes, l.vtysh("isisd", "show isis route")
		for _, loopback := range loopbackPatterns(underlay) {
			if !slices.ContainsFunc(ours, func(r state.ISISRoute) bool {
				return r.Prefix.String() == fmt.Sprintf(loopback, 2) && r.Interface == over && r.Metric == metric
			}) {
				return fmt.Sprintf("pe1 does not reach pe2 over %s at metric %d", over, metric)
			}
			if !hasLine(theirs, fmt.Sprintf(loopback, 1), fmt.Sprint(frrMetric)) {
				return fmt.Sprintf("FRR does not reach pe1 at metric %d:\n%s", frrMetric, theirs)
			}
		}
		return ""
	})
}

func (l frrCore) awaitSameDatabase() {
	l.t.Helper()
	l.await(time.Minute, func() string {
		ours, theirs := isisOf(l.t, l.lab, "pe1").Database, l.vtysh("isisd", "show isis database")
		for _, lsp := range ours {
			if !hasLine(theirs, lsp.Hostname+".00-00", fmt.Sprintf("0x%08x", lsp.Sequence), fmt.Sprintf("0x%04x", lsp.Checksum)) {
				return fmt.Sprintf("FRR lacks %+v:\n%s", lsp, theirs)
			}
		}
		if len(ours) != 4 || !hasLine(theirs, "4", "LSPs") {
			return "the databases do not have four LSPs:\n" + theirs
		}
		return ""
	})
}

func TestFRRAsAPRouterAgreesOnTheDatabaseAndNoticesASilentLink(t *testing.T) {
	for _, c := range []struct {
		underlay string
		bfd      bool
	}{{"dual", false}, {"dual", true}, {"ipv4", true}, {"ipv6", false}} {
		t.Run(fmt.Sprintf("%s/bfd=%t", c.underlay, c.bfd), func(t *testing.T) {
			l := newFRRCore(t, c.underlay, c.bfd, false)
			l.awaitRoutes(c.underlay, "frr", 20, 10)
			l.awaitSameDatabase()
			l.play(block(`expect_session "pe1" "pe2"`, patiently), joinBothFamilies("viewer"), bothFamiliesReach(`"viewer"`))
			reason := "no Hello came for 3s"
			if c.bfd {
				reason = "BFD found the link dead"
				l.await(time.Minute, func() string {
					if peers := l.vtysh("bfdd", "show bfd peers"); strings.Count(peers, "Status: up") != 2 {
						return "FRR's BFD sessions are not up:\n" + peers
					}
					return ""
				})
			}

			l.play(block(`fail_link "pe1" "frr"`, "silent = true"))
			l.awaitRoutes(c.underlay, "p1", 60, 70)
			if a := isisOf(t, l.lab, "pe1").Adjacencies[0]; a.State != "down" || a.LastDown != reason {
				t.Errorf("pe1's adjacency is %+v, want it down because %s", a, reason)
			}
			l.await(20*time.Second, func() string {
				if neighbours := l.vtysh("isisd", "show isis neighbor"); hasLine(neighbours, "pe1", "Up") || !hasLine(neighbours, "pe2", "Up") {
					return "FRR has not noticed the silent link:\n" + neighbours
				}
				return ""
			})
			l.play(bothFamiliesReach(`"viewer"`), `restore_link "pe1" "frr" {}`)
			l.awaitRoutes(c.underlay, "frr", 20, 10)
			l.awaitSameDatabase()
			l.play(bothFamiliesReach(`"viewer"`))

			mvpnlab(t, "down", l.lab).exits(0)
			t.Run("tshark", func(t *testing.T) { judgeISISByTshark(t, filepath.Join(l.dir, "pe1--frr.pcapng")) })
		})
	}
}

// judgeISISByTshark demands that pe1 has sent every type of PDU, and that tshark finds fault with none.
func judgeISISByTshark(t *testing.T, capture string) {
	args := []string{"-n", "-r", capture, "-Y", "isis", "-T", "fields"}
	for _, field := range []string{"isis.type", "isis.lsp.checksum.status", "_ws.expert.message", "isis.hello.source_id", "isis.lsp.hostname", "isis.csnp.source_id", "isis.psnp.source_id"} {
		args = append(args, "-e", field)
	}
	fromPE1 := map[string]bool{}
	for line := range strings.Lines(finish(t, exec.CommandContext(t.Context(), needProgram(t, "tshark"), args...)).exits(0).stdout) {
		f := strings.SplitN(line, "\t", 4)
		const lsp, good = "20", "1"
		if f[0] == lsp && f[1] != good || f[2] != "" {
			t.Errorf("tshark finds fault with %q", line)
		}
		if strings.Contains(f[3], "1980.1800.0001") || strings.Contains(f[3], "pe1") {
			fromPE1[f[0]] = true
		}
	}
	if !fromPE1["17"] || !fromPE1["20"] || !fromPE1["25"] || !fromPE1["27"] {
		t.Errorf("tshark saw the types %v from pe1", fromPE1)
	}
}
