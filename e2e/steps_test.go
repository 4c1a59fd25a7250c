//go:build linux

package e2e

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// triangle is a small lab with a spare path.
const triangle = `
lab "triangle" {}
variable "selective" { default = false }
variable "annex" { default = false }
as "65001" {
  pe "pe1" {}
  pe "pe2" {}
  pe "pe3" {}
}
link "pe1" "pe2" {}
link "pe1" "pe3" {}
link "pe2" "pe3" {}
vpn "tv" {
  selective = var.selective
  site "studio" { pe = "pe1" }
  site "viewer" { pe = "pe2" }
  site "neighbour" { pe = "pe3" }
  dynamic "site" {
    for_each = var.annex ? ["annex"] : []
    labels   = [site.value]
    content { pe = "pe3" }
  }
}`

const ssmGroup = "232.1.1.1"

// block writes a step with one argument a line.
func block(head string, arguments ...string) string {
	return head + " {\n" + strings.Join(arguments, "\n") + "\n}\n"
}

func scenario(name string, steps ...string) string {
	return block(fmt.Sprintf("scenario %q", name), steps...)
}

// streamToViewer starts the stream "tv", which viewer has joined.
func streamToViewer() string {
	return join("viewer", "studio", ssmGroup) + block(`stream "tv"`, `from = "studio"`, `group = "`+ssmGroup+`"`)
}

func TestAWrongExpectationFailsAndSaysWhatWasFound(t *testing.T) {
	t.Parallel()
	const soon = `within = "50ms"`
	var scenarios, says []string
	for i, wrong := range []struct{ step, says string }{
		{traffic("studio", ssmGroup, `"viewer"`, soon), "0 of 100 at viewer"},
		{traffic("studio", ssmGroup, `"viewer"`, soon), "broken at viewer: pe2 has heard no IGMP report"},
		{join("viewer", "studio", ssmGroup) + traffic("studio", ssmGroup, ""), "100 datagrams on the LAN of viewer"},
		{join("viewer", "studio", "ff3e::8000:1") + traffic("studio", "ff3e::8000:1", "", "size = 4000"), "100 datagrams on the LAN of viewer"},
		{block("expect_ping", `from = "studio"`, `to = "viewer"`, "reachable = false", soon), "it answers"},
		{block(`expect_route "pe1"`, `family = "vpnv4"`, `prefix = "viewer"`, `next_hop = "pe3"`, soon), "differs in next_hop: vpnv4"},
		{block(`expect_route "pe1"`, `family = "mvpn4"`, "count = 2", soon), "exactly 2 such paths"},
		{block(`expect_session "pe1" "pe2"`, `state = "down"`, soon), "found:    established over ipv6"},
		{block(`expect_log "pe1"`, `contains = "no such words"`, soon), "0 such lines"},
		{block(`exec "viewer"`, `command = "echo last words; exit 3"`), "| last words"},
		{block(`exec "viewer"`, `command = ["echo", "hay"]`, `contains = "needle"`), `output with "needle"`},
		{block(`exec "viewer"`, `command = ["sleep", "60"]`, soon), "was killed"},
		{block(`exec "viewer"`, `command = ["/no/such/program"]`), "/no/such/program"},
		{streamToViewer() + block(`expect_stream "tv"`, `to = "neighbour"`, soon), "neighbour: nothing has arrived"},
		{streamToViewer() + block(`expect_stream "tv"`, `to = "viewer"`, `min_gap = "1h"`), "no gap longer than"},
		{
			join("viewer", "studio", ssmGroup) + traffic("studio", ssmGroup, `"viewer"`) + block(`impair "pe1" "pe2"`, `loss = "100%"`) + traffic("studio", ssmGroup, `"viewer"`, soon),
			"the link between pe1 and pe2 loses 100% of its packets",
		},
		{block(`fail_link "viewer" "pe2"`) + block("expect_ping", `from = "studio"`, `to = "viewer"`, soon), `restore_link "viewer" "pe2"`},
	} {
		scenarios, says = append(scenarios, scenario(fmt.Sprint(i), wrong.step)), append(says, wrong.says)
	}
	mvpnlab(t, "play", up(t, writeLab(t, triangle)), writeLab(t, scenarios...)).exits(1).
		says(says...).says(fmt.Sprintf("0 scenarios passed, %d failed", len(scenarios)))
}

func TestDatagramsOfEverySizeArriveOverASlowLink(t *testing.T) {
	t.Parallel()
	steps := join("viewer", "studio", ssmGroup) + join("viewer", "studio", "ff3e::8000:1")
	for group, sizes := range map[string][]int{ssmGroup: {16, 1472, 65507}, "ff3e::8000:1": {1452, 9000}} {
		for _, size := range sizes {
			steps += traffic("studio", group, `"viewer"`, fmt.Sprint("size = ", size), "count = 40", `within = "0s"`)
		}
	}
	steps += traffic("studio", ssmGroup, `"viewer"`, "count = 3000", `within = "0s"`)
	steps += block(`impair "pe1" "pe2"`, `delay = "20ms"`, `rate = "5mbit"`) + traffic("studio", ssmGroup, `"viewer"`, `within = "0s"`)
	mvpnlab(t, "run", writeLab(t, triangle, scenario("sizes", steps))).exits(0).says("3000 of 3000 at viewer")
}

func TestDuplicatesFailABurstAndAreExplained(t *testing.T) {
	t.Parallel()
	lab := strings.NewReplacer("selective = true", "", `"sequential"`, `"hash"`).Replace(sharedRD)
	steps := join("viewer", "studio", ssmGroup) + join("neighbour", "studio", ssmGroup) + traffic("studio", ssmGroup, `"viewer", "neighbour"`)
	mvpnlab(t, "run", writeLab(t, lab, scenario("twice", steps))).exits(1).says("100 duplicates at viewer", "set selective = true")
}

func TestAPingIsNotAnsweredByAnotherVPNsHostWithTheSameAddress(t *testing.T) {
	t.Parallel()
	play(t, up(t, twoSystems), block("expect_ping", `from = "studio"`, `to = "viewer"`)+
		block("expect_ping", `from = "studio"`, `to = ["till", "office", "depot"]`, "reachable = false")).exits(0)
}

type runResult struct {
	Passed    bool
	Scenarios []struct {
		Name, Description, Status string
		Steps                     []struct{ Status string }
		Streams                   []struct {
			Sent    int
			Viewers []struct {
				Site                       string
				Received, Lost, Duplicates int
				LongestGap                 struct {
					Length      float64 `json:"length_ms"`
					Step, Cause int
					Open        bool
				} `json:"longest_gap"`
			}
		}
	}
}

func TestAnOutageIsMeasuredAndChargedToTheStepThatCausedIt(t *testing.T) {
	t.Parallel()
	steps := streamToViewer() + block(`expect_stream "tv"`, `to = "viewer"`, "max_duplicates = 0") +
		block(`impair "pe1" "pe2"`, `loss = "100%"`) + block("wait", `duration = "1s"`) + block(`impair "pe1" "pe2"`) +
		block(`expect_stream "tv"`, `to = "viewer"`, `min_gap = "800ms"`, "max_duplicates = 0") +
		block(`expect_stream "tv"`, `to = "viewer"`, "max_lost = 200")
	result := fromJSON[runResult](mvpnlab(t, "run", writeLab(t, triangle, scenario("outage", steps)), "--json").exits(0))
	stream := result.Scenarios[0].Streams[0]
	if len(stream.Viewers) != 1 {
		t.Fatalf("want viewer alone to have seen the stream: %+v", stream)
	}
	if v := stream.Viewers[0]; v.Lost < 800 || v.Received+v.Lost > stream.Sent || v.LongestGap.Length < 800 || v.LongestGap.Cause != 4 || v.LongestGap.Open {
		t.Errorf("want an outage of about a second, caused by step 4: %+v", stream)
	}
}

func TestAGapThatIsStillOpenCounts(t *testing.T) {
	t.Parallel()
	steps := streamToViewer() + block(`fail "pe1"`) + block(`expect_stream "tv"`, `to = "viewer"`, `max_gap = "100ms"`, `within = "400ms"`)
	mvpnlab(t, "run", writeLab(t, triangle, scenario("open", steps))).exits(1).
		says("and still open", `during step 3 (fail "pe1")`, "broken at pe1: it is not running")
}

func TestAStreamOutlivesFailuresOfItsOwnHost(t *testing.T) {
	t.Parallel()
	steps := join("viewer", "studio", "ff3e::8000:1") + block(`stream "tv"`, `from = "studio"`, `group = "ff3e::8000:1"`) +
		block(`fail "studio"`) + block("wait", `duration = "50ms"`) + block(`restore "studio"`) +
		block(`fail_link "studio" "pe1"`) + block(`restore_link "studio" "pe1"`) + block(`expect_stream "tv"`, `to = "viewer"`)
	mvpnlab(t, "run", writeLab(t, triangle, scenario("source", steps))).exits(0).says(`during step 3 (fail "studio")`)
}

func TestApplyChangesTheLabUnderAStream(t *testing.T) {
	t.Parallel()
	steps := streamToViewer() + block("apply", "vars = { selective = true }") + block("apply", "vars = { annex = true }") +
		block(`expect_route "pe2"`, `type = "spmsi"`) + join("annex", "studio", ssmGroup) +
		block(`expect_stream "tv"`, `to = ["viewer", "annex"]`, "max_duplicates = 0") + block(`stop_stream "tv"`) +
		block("apply", `file = "plain.hcl"`) + block(`expect_route "pe2"`, `type = "spmsi"`, "count = 0")
	file := writeLab(t, triangle, scenario("grow", steps))
	if err := os.WriteFile(filepath.Join(filepath.Dir(file), "plain.hcl"), []byte(triangle), 0o600); err != nil {
		t.Fatal(err)
	}
	mvpnlab(t, "run", file).exits(0).says("selective changes from false to true", "selective changes from true to false")
}

func TestPlayUndoesEachScenarioButTheLast(t *testing.T) {
	t.Parallel()
	lab := up(t, writeLab(t, triangle))
	mvpnlab(t, "play", lab, writeLab(t,
		scenario("wreck", join("viewer", "studio", ssmGroup), block(`set "pe2"`, "extended_next_hop = false"), block(`fail "pe3"`),
			block(`fail_link "pe1" "pe2"`, "silent = true"), block(`impair "pe1" "pe3"`, `loss = "100%"`)),
		scenario("fresh", block("expect_ping", `from = "studio"`, `to = ["viewer", "neighbour"]`),
			join("neighbour", "studio", ssmGroup), traffic("studio", ssmGroup, `"neighbour"`)),
	)).exits(0)
	mvpnlab(t, "explain", lab, "neighbour", ssmGroup).exits(0)
}

func TestARouterThatDiesUnaskedFailsTheScenarioWithItsLog(t *testing.T) {
	t.Parallel()
	lab := up(t, writeLab(t, triangle))
	pid := 0
	for _, node := range fromJSON[struct {
		Nodes []struct {
			Name string
			PID  int
		}
	}](mvpnlab(t, "inspect", lab, "--json").exits(0)).Nodes {
		if node.Name == "pe3" {
			pid = node.PID
		}
	}
	if pid <= 1 {
		t.Fatal("inspect gives no process for pe3")
	}

	playing := command(t, "play", lab, writeLab(t, scenario("long", block(`expect_session "pe1" "pe3"`), block("wait", `duration = "1h"`))))
	pipe, err := playing.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := playing.Start(); err != nil {
		t.Fatal(err)
	}
	output := bufio.NewReader(pipe)
	for line := ""; !strings.Contains(line, "expect_session") && err == nil; {
		line, err = output.ReadString('\n')
	}
	if err := syscall.Kill(pid, syscall.SIGKILL); err != nil {
		t.Fatal(err)
	}
	rest, _ := io.ReadAll(output)
	_ = playing.Wait() // its status is checked below
	result{t: t, stdout: string(rest), status: playing.ProcessState.ExitCode()}.exits(1).says("FAIL long", "pe3", "peer=pe1")
}

func TestAStreamFollowsItsSitesWhenApplyMovesOrRemakesThem(t *testing.T) {
	t.Parallel()
	steps := streamToViewer()
	for _, sites := range [][2]string{
		{`pe = "pe3"`, `pe = "pe2"`},
		{`pe = ["pe1", "pe3"]`, "pe = \"pe2\"\nipv4 = \"10.9.0.0/24\""},
		{"pe = \"pe1\"\nigmp_version = 2", `pe = "pe3"`},
	} {
		moved := strings.NewReplacer(
			`site "studio" { pe = "pe1" }`, block(`site "studio"`, sites[0]),
			`site "viewer" { pe = "pe2" }`, block(`site "viewer"`, sites[1])).Replace(triangle)
		steps += block("apply", fmt.Sprintf("file = %q", writeLab(t, moved))) + block(`expect_stream "tv"`, `to = "viewer"`)
	}
	mvpnlab(t, "run", writeLab(t, triangle, scenario("moves", steps))).exits(0)
}

// The slow link is on no path, but makes each wait for a quiet lab outlast pim_keepalive.
func TestTheStateThatProbesBuildOutlastsALongWaitForTheLab(t *testing.T) {
	t.Parallel()
	lab := up(t, writeLab(t, `
lab "slow" { pim_keepalive = "600ms" }
as "65001" {
  pe "pe1" {}
  pe "pe2" {}
  p "far" {}
}
link "pe1" "pe2" {}
link "pe2" "far" {}
vpn "tv" {
  rp = "studio"
  site "studio" { pe = "pe1" }
  site "viewer" { pe = "pe2" }
}`))
	play(t, lab, join("viewer", "", anySourceGroup)+`impair "pe2" "far" { delay = "700ms" }`+"\n"+
		traffic("studio", anySourceGroup, `"viewer"`, "count = 10", "retry = false")).exits(0)
	messages := mvpnlab(t, "show", lab, "pe2", "messages").exits(0).stdout
	// One message announces the join, and another withdraws it after the last datagram.
	if n := strings.Count(messages, "source-tree-join"); n == 0 || n > 2 {
		t.Errorf("%d messages name the Source Tree Join:\n%s", n, messages)
	}
}
