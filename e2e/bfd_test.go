//go:build linux

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"mvpnlab/internal/model/state"
	"mvpnlab/internal/view/decode"
)

// awaitBFD waits until a router has so many sessions, and each is as wanted.
func awaitBFD(t *testing.T, lab, router string, count int, what string, wanted func(state.BFDSession) bool) {
	t.Helper()
	pollUntil(t, fmt.Sprintf("the BFD sessions of %s %s", router, what), func() bool {
		rows := shown[state.BFDSession](t, lab, router, "bfd")
		return len(rows) == count && !slices.ContainsFunc(rows, func(s state.BFDSession) bool { return !wanted(s) })
	})
}

func marksOf(t *testing.T, lab, router string, kind state.MarkKind) []state.Mark {
	t.Helper()
	return slices.DeleteFunc(shown[state.Mark](t, lab, router, "timeline"), func(m state.Mark) bool { return m.Kind != kind })
}

func TestAPauseOfEveryRouterIsNoFailureAndThatOfOneIsOwnedUpTo(t *testing.T) {
	t.Parallel()
	lab := up(t, writeLab(t, block(`lab "paused"`, `bfd = "200ms"`), system("65001", "pe pe1", "pe pe2"), chains("pe1 pe2")))
	nodes := fromJSON[struct{ Nodes []struct{ PID int } }](mvpnlab(t, "inspect", lab, "--json").exits(0)).Nodes
	pe1, pe2 := nodes[0].PID, nodes[1].PID

	stopProcess(t, pe1)
	stopProcess(t, pe2)
	<-time.After(time.Second) // the pause itself, which is longer than the detection time
	check(t, syscall.Kill(pe1, syscall.SIGCONT))
	<-time.After(20 * time.Millisecond) // pe1 looks at its timers before pe2 has sent anything
	check(t, syscall.Kill(pe2, syscall.SIGCONT))
	for _, router := range []string{"pe1", "pe2"} {
		pollUntil(t, router+" reports the pause", func() bool { return len(marksOf(t, lab, router, state.Starved)) > 0 })
		if alarms := marksOf(t, lab, router, state.Detected); len(alarms) > 0 {
			t.Fatalf("%s raised an alarm: %+v", router, alarms)
		}
	}

	before := len(marksOf(t, lab, "pe1", state.Starved))
	stopProcess(t, pe1)
	awaitBFD(t, lab, "pe2", 1, "are dead", func(s state.BFDSession) bool { return s.Dead })
	check(t, syscall.Kill(pe1, syscall.SIGCONT))
	awaitBFD(t, lab, "pe2", 1, "are up again", func(s state.BFDSession) bool { return s.State == "up" })
	if marks := marksOf(t, lab, "pe1", state.Starved); len(marks) <= before {
		t.Errorf("pe1 does not own up to the false alarm: %+v", marks)
	}
	mvpnlab(t, "show", lab, "pe1", "log").says("starved of CPU: BFD could send nothing for")
}

func TestANeighbourThatTurnsBFDOffUnheardIsNotShutOut(t *testing.T) {
	t.Parallel()
	lab := up(t, writeLab(t, block(`lab "unheard"`, `bfd = "100ms"`, `underlay = "dual"`, `commit = "direct"`),
		system("65001", "pe a", "pe b"), chains("a b")))
	play(t, lab, `fail_link "a" "b" { silent = true }`).exits(0)
	awaitBFD(t, lab, "a", 2, "are dead", func(s state.BFDSession) bool { return s.Dead })
	play(t, lab, `set "b" { bfd = "off" }`).exits(0)
	awaitBFD(t, lab, "b", 0, "are gone", nil)
	play(t, lab, `restore_link "a" "b" {}`+"\n"+block(`expect_session "a" "b"`, patiently)).exits(0)
	awaitBFD(t, lab, "a", 2, "are dead no more", func(s state.BFDSession) bool { return !s.Dead })
	mvpnlab(t, "show", lab, "a", "log").says("refuses BFD packets to=b family=ipv4", "refuses BFD packets to=b family=ipv6")
}

func TestBIRDRunsBFDWithOurRouter(t *testing.T) {
	l := newOutsideLab(t, birdProgram())
	conf, err := os.ReadFile(filepath.Join("testdata", "interop", "bird-bfd.conf"))
	l.must(err)
	l.must(os.WriteFile(filepath.Join(l.dir, "conf"), conf, 0o600))
	file := filepath.Join(l.dir, "lab.hcl")
	l.must(os.WriteFile(file, []byte(block(`lab "judged"`, `bfd = "100ms"`, `bfd_multiplier = 4`, `underlay = "dual"`)+
		system("65001", "pe pe1", l.external(outsideNode{node: "bird", role: "p"}))+chains("pe1 bird")), 0o600))
	l.lab = up(t, file, "--capture", l.dir)
	// BIRD prints the state, the time of its last change, its interval and its detection time.
	birdSays := func(state, timers string) {
		t.Helper()
		pollUntil(t, "BIRD's two sessions are "+state+" "+timers, func() bool {
			matching := 0
			for line := range strings.Lines(l.nodes[0].ask("show bfd sessions").stdout) {
				if f := strings.Fields(line); len(f) == 6 && f[2] == state && strings.HasPrefix(f[4]+" "+f[5], timers) {
					matching++
				}
			}
			return matching == 2
		})
	}
	agreed := func(interval, detection float64) func(state.BFDSession) bool {
		return func(s state.BFDSession) bool {
			return s.State == "up" && s.IntervalMS == interval && s.DetectionMS == detection
		}
	}
	awaitBFD(t, l.lab, "pe1", 2, "are up", agreed(150, 1000))
	birdSays("Up", "0.200 0.600")

	l.play(`set "pe1" { bfd = "300ms" }`)
	awaitBFD(t, l.lab, "pe1", 2, "are slower", agreed(300, 1500))
	birdSays("Up", "0.300 1.200")

	l.play(`fail_link "pe1" "bird" { silent = true }`)
	awaitBFD(t, l.lab, "pe1", 2, "are dead", func(s state.BFDSession) bool { return s.Dead })
	birdSays("Down", "")
	l.play(`restore_link "pe1" "bird" {}`)
	birdSays("Up", "0.300 1.200")

	l.nodes[0].ask("disable bfd1")
	awaitBFD(t, l.lab, "pe1", 2, "are down and not dead", func(s state.BFDSession) bool { return s.State == "down" && !s.Dead })
	if errors := mvpnlab(t, "show", l.lab, "pe1", "counters").stdout; strings.Contains(errors, "bfd-errors") {
		t.Errorf("BIRD's packets were refused:\n%s", errors)
	}
}

// tsharkFields returns a line of tab-separated fields for each frame that matches a filter.
func tsharkFields(t *testing.T, capture, filter string, fields ...string) []string {
	t.Helper()
	args := []string{"-n", "-r", capture, "-Y", filter, "-T", "fields"}
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	out, err := exec.CommandContext(t.Context(), needProgram(t, "tshark"), args...).Output()
	check(t, err)
	return strings.FieldsFunc(string(out), func(r rune) bool { return r == '\n' })
}

func TestBFDPacketsTravelAsRFC5881Says(t *testing.T) {
	t.Parallel()
	needProgram(t, "tshark")
	dir := t.TempDir()
	lab := up(t, writeLab(t, block(`lab "wire"`, `bfd = "200ms"`, `underlay = "dual"`), system("65001", "pe pe1", "pe pe2"), chains("pe1 pe2")), "--capture", dir)
	play(t, lab, `set "pe1" { bfd = "400ms" }`).exits(0)
	mvpnlab(t, "down", lab).exits(0)
	capture := filepath.Join(dir, "pe1--pe2.pcapng")

	const proper = "udp.dstport == 3784 && udp.srcport >= 49152 && (ip.ttl == 255 || ipv6.hlim == 255) && !_ws.malformed"
	if wrong := tsharkFields(t, capture, "bfd && !icmp && !icmpv6 && !("+proper+")", "frame.number"); len(wrong) > 0 {
		t.Errorf("the frames %v are wrong", wrong)
	}
	senders := tsharkFields(t, capture, "bfd && !icmp && !icmpv6", "ip.src", "ipv6.src", "udp.srcport", "bfd.my_discriminator")
	if senders = slices.Compact(slices.Sorted(slices.Values(senders))); len(senders) != 4 {
		t.Errorf("want one port and one discriminator for each end and family, got %q", senders)
	}
}

func TestDecodeReadsALabsISISAndBFDAsTsharkDoes(t *testing.T) {
	t.Parallel()
	needProgram(t, "tshark")
	dir := t.TempDir()
	lab := up(t, writeLab(t, block(`lab "decoded"`, `bfd = "200ms"`, `igp = "isis"`, `underlay = "dual"`),
		system("65001", "pe pe1", "pe pe2", "p p1"), chains("pe1 pe2 p1")), "--capture", dir)
	mvpnlab(t, "down", lab).exits(0)
	capture := filepath.Join(dir, "pe1--pe2.pcapng")

	var ours []string
	types := map[string]bool{}
	for _, m := range fromJSON[[]decode.Message](mvpnlab(t, "decode", capture, "--json", "--protocol", "isis,bfd").exits(0)) {
		fields := []string{fmt.Sprint(m.Frame)}
		switch types[m.Type] = true; {
		case m.Errors != nil:
			t.Fatalf("frame %d: %+v", m.Frame, m.Errors)
		case m.BFD != nil:
			fields = append(fields, fmt.Sprintf("%#08x %d", m.BFD.YourDiscriminator, m.BFD.DesiredMinTx))
		case m.ISIS.LSP != nil:
			const good = 1
			fields = append(fields, fmt.Sprintf("%s %#08x %d %s", m.ISIS.LSP.ID, m.ISIS.LSP.Sequence, good, m.ISIS.Hostname))
		case m.ISIS.HoldTime != nil:
			fields = append(fields, fmt.Sprintf("%s %d", m.ISIS.Source, *m.ISIS.HoldTime))
		default:
			fields = append(fields, fmt.Sprint(m.Length))
		}
		ours = append(ours, strings.Join(fields, " "))
	}
	theirs := tsharkFields(t, capture, "isis || (bfd && !icmp && !icmpv6)", "frame.number", "bfd.your_discriminator", "bfd.desired_min_tx_interval",
		"isis.lsp.lsp_id", "isis.lsp.sequence_number", "isis.lsp.checksum.status", "isis.lsp.hostname",
		"isis.hello.source_id", "isis.hello.holding_timer", "isis.csnp.pdu_length", "isis.psnp.pdu_length")
	for i := range theirs {
		theirs[i] = strings.Join(strings.Fields(theirs[i]), " ")
	}
	if !slices.Equal(ours, theirs) || !types["up"] || !types["p2p-hello"] || !types["l2-lsp"] {
		t.Errorf("decode has\n%s\nand tshark\n%s", strings.Join(ours, "\n"), strings.Join(theirs, "\n"))
	}
}
