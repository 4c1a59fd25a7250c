package scenarios

import (
	"strings"
	"testing"
	"time"

	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/state"
	"mvpnlab/scenarios/internal/traffic"
)

func TestAGapIsSplitAtTheRoutersMarks(t *testing.T) {
	ms := func(n int) time.Duration { return time.Duration(n) * time.Millisecond }
	at := func(n int) time.Time { return time.Unix(100, 0).Add(ms(n)) }
	mark := func(n int, router string, kind state.MarkKind) routerMark {
		return routerMark{router, state.Mark{Time: at(n), Kind: kind, Text: "so"}}
	}
	step := func(n int, kind changeKind) labChange { return labChange{at: at(n), kind: kind} }
	// Each gap ends at 1000 ms, and its last packet was sent at -300 ms.
	for name, c := range map[string]struct {
		arrived, due int
		steps        []labChange
		marks        []routerMark
		want         string
	}{
		"the IGP alone repairs it": {
			0, 1, []labChange{step(0, failure)},
			[]routerMark{mark(-5, "p1", state.Routed), mark(140, "p1", state.Detected), mark(150, "p2", state.Detected), mark(190, "p1", state.Routed), mark(200, "p2", state.Routed)},
			"1.00s: detection 140ms (p1: so), flooding and SPF 60ms, BGP and PIM 0.0ms, first packet 800ms",
		},
		"a join repairs it, and a bystander's SPF does not count": {
			300, 301, []labChange{step(0, failure)},
			[]routerMark{mark(10, "rr", state.Detected), mark(350, "leaf", state.Routed), mark(351, "leaf", state.Forwarding), mark(600, "far", state.Routed), mark(650, "root", state.Forwarding)},
			"700ms: detection 10ms (rr: so), flooding and SPF 340ms, BGP and PIM 300ms, first packet 350ms, less 300ms of packets in flight",
		},
		"a commit needs no detection, whatever times out later": {
			0, 1, []labChange{step(0, commit)},
			[]routerMark{mark(50, "pe", state.Routed), mark(300, "rr", state.Detected), mark(990, "pe", state.Forwarding)},
			"1.00s: detection 0.0ms, flooding and SPF 50ms, BGP and PIM 940ms, first packet 10ms",
		},
		"the only PE is reloaded": {
			0, 1, []labChange{step(0, failure)},
			[]routerMark{mark(20, "rr", state.Detected), mark(53, "root", state.Forwarding), mark(800, "pe", state.Started), mark(860, "pe", state.Routed), mark(990, "pe", state.Forwarding)},
			"1.00s: detection 20ms (rr: so), down 780ms, flooding and SPF 60ms, BGP and PIM 130ms, first packet 10ms",
		},
		"a far router is back before the last packet has arrived": {
			300, 301, []labChange{step(0, failure)},
			[]routerMark{mark(20, "rr", state.Detected), mark(200, "p1", state.Started), mark(600, "p1", state.Routed)},
			"700ms: detection 20ms (rr: so), down 180ms, flooding and SPF 400ms, BGP and PIM 0.0ms, first packet 400ms, less 300ms of packets in flight",
		},
		"other steps are taken while a timer runs": {
			0, 1, []labChange{step(0, failure), step(200, failure), step(400, commit)},
			[]routerMark{mark(450, "rr", state.Routed), mark(900, "p1", state.Detected), mark(950, "p1", state.Routed)},
			"1.00s: detection 900ms (p1: so), flooding and SPF 50ms, BGP and PIM 0.0ms, first packet 50ms",
		},
		"the last hop fails between two packets of a slow stream": {
			-15, 5, []labChange{step(0, failure)},
			[]routerMark{mark(10, "pe", state.Detected), mark(990, "pe", state.Routed)},
			"1.01s: detection 10ms (pe: so), flooding and SPF 980ms, BGP and PIM 0.0ms, first packet 25ms",
		},
		"a router's return loses packets": {
			0, 1, []labChange{step(-5000, failure)},
			[]routerMark{mark(0, "p1", state.Started), mark(990, "p1", state.Routed)},
			"1.00s: detection 0.0ms, flooding and SPF 990ms, BGP and PIM 0.0ms, first packet 10ms",
		},
		"a silent link is repaired unnoticed": {
			0, 1, []labChange{step(0, failure), step(980, repair)}, nil,
			"1.00s: detection 0.0ms, down 980ms, flooding and SPF 0.0ms, BGP and PIM 0.0ms, first packet 20ms",
		},
		"nothing happened": {0, 1, []labChange{step(-5000, commit)}, nil, ""},
	} {
		got := ""
		if p := splitGap(traffic.Gap{LastSent: at(-300), Due: at(c.due), Ended: at(1000), Length: ms(1000 - c.arrived)}, c.steps, c.marks); p != nil {
			got = p.String()
		}
		if got != c.want {
			t.Errorf("%s:\n got %s\nwant %s", name, got, c.want)
		}
	}
}

func TestAGapIsSplitOnlyIfISISRanThroughoutIt(t *testing.T) {
	at := func(second int64) time.Time { return time.Unix(second, 0) }
	s := &session{plan: &plan.Lab{Nodes: []plan.Node{{Role: config.RolePE}}}, changes: []labChange{
		{at: at(10), wasComputed: true}, {at: at(20)}, {at: at(30), computed: true},
	}}
	for from, want := range map[int64]bool{1: true, 9: true, 11: false, 19: false, 29: true, 31: true} {
		if got := s.computedDuring(traffic.Gap{LastSent: at(from), Ended: at(from + 2)}); got != want {
			t.Errorf("the gap from second %d saw the computed IGP: %t", from, got)
		}
	}
}

func TestThePartsOfAGapNameLDPWhereItRuns(t *testing.T) {
	at := func(second int64) time.Time { return time.Unix(second, 0) }
	for encapsulation, want := range map[config.Encapsulation]string{config.EncapsulationUDP: "BGP and PIM 1.00s", config.EncapsulationMPLS: "BGP, LDP and PIM 1.00s"} {
		s := &session{
			plan:  &plan.Lab{Nodes: []plan.Node{{Role: config.RolePE, Settings: config.Settings{IGP: config.IGPISIS, Encapsulation: encapsulation}}}},
			marks: []routerMark{{"pe", state.Mark{Time: at(2), Kind: state.Forwarding}}},
		}
		if got := s.parts(nil, traffic.Gap{LastSent: at(1), Ended: at(3), Length: 2 * time.Second, Lost: 1}).String(); !strings.Contains(got, want) {
			t.Errorf("under %s: %s", encapsulation, got)
		}
	}
}
