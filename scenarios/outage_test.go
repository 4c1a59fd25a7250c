package scenarios

import (
	"testing"
	"time"

	"mvpnlab/internal/model/state"
	"mvpnlab/scenarios/internal/report"
	"mvpnlab/scenarios/internal/traffic"
)

func TestAGapIsSplitAtTheRoutersMarks(t *testing.T) {
	ms := func(n int) time.Duration { return time.Duration(n) * time.Millisecond }
	failed := time.Unix(100, 0)
	mark := func(at int, router string, kind state.MarkKind, vpn string) routerMark {
		return routerMark{router, state.Mark{Time: failed.Add(ms(at)), Kind: kind, Text: "so", VPN: vpn}}
	}
	parts := func(by string, detection, flooding, bgp, first, inFlight int) *report.Parts {
		in := func(n int) report.Duration { return report.Duration(ms(n)) }
		return &report.Parts{DetectedBy: by, Detection: in(detection), Flooding: in(flooding), BGP: in(bgp), FirstPacket: in(first), InFlight: in(inFlight)}
	}
	afterDown := func(down int, p *report.Parts) *report.Parts {
		p.Down = report.Duration(ms(down))
		return p
	}
	for name, c := range map[string]struct {
		marks  []routerMark
		length int
		want   *report.Parts
	}{
		"the IGP alone repairs it": {
			[]routerMark{mark(-5, "p1", state.Routed, ""), mark(140, "p1", state.Detected, ""), mark(150, "p2", state.Detected, ""),
				mark(190, "p1", state.Routed, ""), mark(200, "p2", state.Routed, ""), mark(1001, "p3", state.Routed, "")},
			1000, parts("p1: so", 140, 60, 0, 800, 0),
		},
		"a join repairs it, and neither a bystander's SPF nor another VPN counts": {
			[]routerMark{mark(1, "rr", state.Detected, ""), mark(350, "leaf", state.Routed, ""), mark(351, "leaf", state.Forwarding, "tv"),
				mark(600, "far", state.Routed, ""), mark(650, "root", state.Forwarding, "tv"), mark(900, "root", state.Forwarding, "radio")},
			700, parts("rr: so", 1, 349, 300, 350, 300),
		},
		"a commit needs no detection, whatever times out later": {
			[]routerMark{mark(50, "pe", state.Routed, ""), mark(300, "rr", state.Detected, ""), mark(990, "pe", state.Forwarding, "tv")},
			1000, parts("", 0, 50, 940, 10, 0),
		},
		"the only PE is reloaded": {
			[]routerMark{mark(2, "rr", state.Detected, ""), mark(52, "root", state.Routed, ""), mark(53, "root", state.Forwarding, "tv"),
				mark(800, "pe", state.Started, ""), mark(860, "pe", state.Routed, ""), mark(990, "pe", state.Forwarding, "tv")},
			1000, afterDown(798, parts("rr: so", 2, 60, 130, 10, 0)),
		},
		"the routers did nothing": {[]routerMark{mark(10, "pe", state.Starved, "")}, 1000, nil},
	} {
		gap := traffic.Gap{Ended: failed.Add(time.Second), Length: ms(c.length)}
		got := splitGap(c.marks, failed, time.Time{}, gap, func(m routerMark) bool { return m.VPN == "tv" })
		if (got == nil) != (c.want == nil) || got != nil && *got != *c.want {
			t.Errorf("%s:\n got %v\nwant %v", name, got, c.want)
		}
	}
}
