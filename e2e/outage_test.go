//go:build linux

package e2e

import (
	"bufio"
	"fmt"
	"html"
	"math"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// outageRun is the part of `run --json` that describes outages.
type outageRun struct {
	Scenarios []struct {
		Streams []struct{ Viewers []outageViewer }
	}
}

type outageViewer struct {
	LeavesOut  []string `json:"leaves_out"`
	LongestGap struct {
		Length float64 `json:"length_ms"`
		Lost   float64
		Parts  *struct {
			Detection   float64 `json:"detection_ms"`
			DetectedBy  string  `json:"detected_by"`
			Flooding    float64 `json:"flooding_and_spf_ms"`
			BGP         float64 `json:"bgp_ms"`
			FirstPacket float64 `json:"first_packet_ms"`
			InFlight    float64 `json:"in_flight_ms"`
		}
	} `json:"longest_gap"`
}

func onlyViewer(r result) outageViewer {
	r.t.Helper()
	return fromJSON[outageRun](r.exits(0)).Scenarios[0].Streams[0].Viewers[0]
}

// diamond is a lab in which the stream takes the way over p1, and can take the one over p2.
func diamond(settings ...string) string {
	return "lab \"diamond\" {\n" + strings.Join(settings, "\n") + `
}
as "65001" {
  pe "pe1" {}
  p "p1" {}
  p "p2" {}
  pe "pe2" {}
}
link "pe1" "p1" { delay = "1ms" }
link "p1" "pe2" {}
link "pe1" "p2" { metric = 20 }
link "p2" "pe2" {}
vpn "tv" {
  site "studio" { pe = "pe1" }
  site "viewer" { pe = "pe2" }
}
`
}

// watching surrounds steps with a stream from the studio to the viewer, which is checked against limits after them.
func watching(steps, limits string) string {
	return `
join "viewer" {
  source = "studio"
  group  = "232.1.1.1"
}
stream "news" {
  from  = "studio"
  group = "232.1.1.1"
  rate  = 500
}
` + steps + `
expect_stream "news" {
  to = ["viewer"]
` + limits + "\n}\n"
}

func runWatching(t *testing.T, lab, steps, limits string, flags ...string) result {
	t.Helper()
	file := writeLab(t, lab, `scenario "outage" {`, watching(steps, limits), "}")
	return mvpnlab(t, append([]string{"run", file, "--json"}, flags...)...)
}

func TestEveryFormOfAReportSaysWhatAnOutageLeavesOut(t *testing.T) {
	const computed, staged = "the computed IGP", "staged changes"
	const fail, set = `fail "p1" {}`, `set "pe1" { hold_time = "30s" }`
	for name, c := range map[string]struct {
		lab, steps string
		want       []string
	}{
		"a failure by default":              {diamond(), fail, []string{computed}},
		"a change by default":               {diamond(), set, []string{computed, staged}},
		"a direct commit":                   {diamond(`commit = "direct"`), set, []string{computed}},
		"a staged change":                   {diamond(`igp = "isis"`), set, []string{staged}},
		"a direct router among staged ones": {strings.Replace(diamond(`igp = "isis"`), `pe "pe1" {}`, `pe "pe1" { commit = "direct" }`, 1), set, nil},
		"the IGP becomes computed":          {diamond(`igp = "isis"`, `commit = "direct"`), `set "pe1" { igp = "computed" }`, []string{computed}},
		"nothing is idealized":              {diamond(`igp = "isis"`, `commit = "direct"`), fail + "\n" + set, nil},
		"nothing has happened":              {diamond(), "", nil},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			page, junit := filepath.Join(t.TempDir(), "report.html"), filepath.Join(t.TempDir(), "junit.xml")
			r := runWatching(t, c.lab, c.steps, "", "--report", page, "--junit", junit)
			notes := onlyViewer(r).LeavesOut
			if len(notes) != len(c.want) {
				t.Fatalf("the figures leave out %q, want %q", notes, c.want)
			}
			for form, text := range map[string]string{"text": r.stderr, "HTML": html.UnescapeString(contentOf(t, page)), "JUnit": html.UnescapeString(contentOf(t, junit))} {
				if len(notes) == 0 && strings.Contains(text, "idealized") {
					t.Errorf("the %s calls the figures idealized:\n%s", form, text)
				}
				for i, note := range notes {
					if !strings.HasPrefix(note, c.want[i]) || !strings.Contains(text, "idealized: "+note) {
						t.Errorf("want a note on %s; the JSON has %q, and the %s is:\n%s", c.want[i], note, form, text)
					}
				}
			}
		})
	}
}

func TestASilentLinkHealsNoSoonerThanItsTimersAllow(t *testing.T) {
	for name, c := range map[string]struct {
		settings []string
		// detection is the least, in milliseconds: the timeout, less the time since the last packet.
		detection float64
		by        string
	}{
		"by Hellos":                     {[]string{`igp = "isis"`, `isis_hello_interval = "500ms"`, `isis_hello_multiplier = 4`}, 1500, "no Hello"},
		"by BFD":                        {[]string{`igp = "isis"`, `bfd = "300ms"`}, 600, "BFD"},
		"by BFD under the computed IGP": {[]string{`bfd = "300ms"`}, 600, ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			limits := fmt.Sprintf("min_gap = \"%.0fms\"\nmax_gap = \"20s\"", 0.9*c.detection)
			gap := onlyViewer(runWatching(t, diamond(c.settings...), `fail_link "p1" "pe2" { silent = true }`, limits)).LongestGap
			switch p := gap.Parts; {
			case (p == nil) != (c.by == ""):
				t.Errorf("the gap's parts are %+v", p)
			case p == nil:
			case p.Detection < 0.9*c.detection || !strings.Contains(p.DetectedBy, c.by) || p.Flooding < 50:
				t.Errorf("want detection by %s after %.0f ms, and then an SPF delay of 50 ms; got %+v", c.by, c.detection, *p)
			case math.Abs(p.Detection+p.Flooding+p.BGP+p.FirstPacket-p.InFlight-gap.Length) > 0.01:
				t.Errorf("the parts %+v do not add up to %v ms", *p, gap.Length)
			}
		})
	}
}

func TestAReloadCostsItsDurationUnlessTheRouterIsDrained(t *testing.T) {
	for _, igp := range []string{"computed", "isis"} {
		lab := diamond(`igp = "`+igp+`"`, `commit = "direct"`)
		t.Run(igp+" edge", func(t *testing.T) {
			t.Parallel()
			const reload = `
reload "pe2" {
  duration  = "700ms"
  signal    = "ipv6"
  underlay  = "dual"
}
exec "pe2" {
  command  = ["cat", "/proc/net/fib_trie"]
  contains = "198.18.0.4"
}`
			runWatching(t, lab, reload, "min_gap = \"700ms\"\nmax_gap = \"20s\"").exits(0)
		})
		t.Run(igp+" drained", func(t *testing.T) {
			t.Parallel()
			const drain = `
set "p1" { overload = true }
fail_link "p1" "pe2" { silent = true }
reload "p1" { duration = "100ms" }
restore_link "p1" "pe2" {}
set "p1" { overload = false }`
			runWatching(t, lab, drain, "max_lost = 0").exits(0)
		})
	}
}

func TestASlowBFDOnASilentLinkHoldsUpNoOtherStep(t *testing.T) {
	t.Parallel()
	play(t, up(t, writeLab(t, diamond(`bfd = "30s"`))), `fail_link "p2" "pe2" { silent = true }`+"\n"+`set "p1" { hold_time = "30s" }`).exits(0)
}

// While staged routers go through their stages, a direct one must not be told of them.
func TestADirectRouterNeverSendsTheMarkOfAStagedChange(t *testing.T) {
	t.Parallel()
	lab := strings.Replace(diamond(`underlay = "dual"`, "signal = var.signal"), `pe "pe1" {}`, `pe "pe1" { commit = "direct" }`, 1)
	file := writeLab(t, `variable "signal" { default = "ipv4" }`, lab)
	name := up(t, file)
	mvpnlab(t, "apply", file, "--name", name, "--var", "signal=ipv6").exits(0)
	marked := map[bool]bool{}
	for _, m := range fromJSON[[]struct {
		Sent   bool
		Routes []struct{ Communities []string }
	}](mvpnlab(t, "show", name, "pe1", "messages", "--json").exits(0)) {
		for _, route := range m.Routes {
			marked[m.Sent] = marked[m.Sent] || strings.Contains(strings.Join(route.Communities, " "), "0x8f")
		}
	}
	if marked[true] || !marked[false] {
		t.Errorf("the direct router sent the mark: %v; the staged one: %v", marked[true], marked[false])
	}
}

// The supervisor carries the packets of a delayed link, so BFD fails while it is stopped, and no router is to blame.
func TestAStarvedRelayIsNamedInTheReport(t *testing.T) {
	t.Parallel()
	name := up(t, writeLab(t, diamond(`igp = "isis"`, `bfd = "50ms"`)))
	if !strings.Contains(mvpnlab(t, "doctor").stdout, "relay") {
		t.Skip("this kernel delays packets itself")
	}
	supervisor := fromJSON[struct{ PID int }](mvpnlab(t, "inspect", name, "--json").exits(0)).PID
	cmd := command(t, "play", name, writeLab(t, `scenario "starved" {
  wait { duration = "1ms" }
  expect_log "pe1" {
    contains = "BFD to p1"
    within   = "60s"
  }
}`))
	lines := bufio.NewScanner(startWithOutput(t, cmd))
	for lines.Scan() && !strings.Contains(lines.Text(), "wait") {
	}
	stopProcess(t, supervisor)
	<-time.After(time.Second) // the pause itself, which is longer than the detection time
	check(t, syscall.Kill(supervisor, syscall.SIGCONT))
	var rest strings.Builder
	for lines.Scan() {
		rest.WriteString(lines.Text() + "\n")
	}
	check(t, cmd.Wait())
	if text := rest.String(); !strings.Contains(text, "routers were starved of CPU") || !strings.Contains(text, "the relay that impairs link pe1--p1") {
		t.Errorf("the report does not name the relay:\n%s", text)
	}
}
