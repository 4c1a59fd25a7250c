package scenarios

import (
	"cmp"
	"slices"
	"time"

	"mvpnlab/scenarios/internal/report"
	"mvpnlab/scenarios/internal/traffic"
)

// gapsKept bounds the gaps, and the runs of duplicates, that are listed for one viewer. The totals still count them all.
const gapsKept = 200

// viewer turns a measurement into a report that attributes each loss and duplicate to one of the scenario's steps.
func (s *session) viewer(r *runningStream, site string, m reading) report.Viewer {
	v := report.Viewer{
		Site: site, Received: m.Received, Lost: m.Lost, Duplicates: len(m.Duplicates), Reordered: len(m.Reordered), Damaged: m.Damaged,
		Unread: m.Unread, WaitBegan: s.result.Since(m.wait.Began), Wait: report.Duration(m.wait.Length), WaitOpen: m.wait.Open,
		Repeats: s.repeats(m.Duplicates, r.spacing()), Gaps: []report.Gap{}, Costs: []report.Cost{}, LeavesOut: s.leftOut(r, m.Lost),
	}
	gap := func(g traffic.Gap) report.Gap {
		return report.Gap{
			At: s.result.Since(g.Began), Length: report.Duration(g.Length), Lost: g.Lost, Open: g.Open, Parts: s.parts(r, g), When: s.result.Locate(g.Began),
		}
	}
	cost := func(t time.Time) *report.Cost {
		when := s.result.Locate(t)
		i, found := slices.BinarySearchFunc(v.Costs, when.Step, func(c report.Cost, step int) int { return cmp.Compare(c.Step, step) })
		if !found {
			v.Costs = slices.Insert(v.Costs, i, report.Cost{When: when})
		}
		return &v.Costs[i]
	}
	if !m.First.IsZero() {
		v.First = s.result.Since(m.First)
	}
	if m.Longest.Length > 0 {
		v.LongestGap = gap(m.Longest)
	}
	for _, g := range m.Gaps {
		each, c := gap(g), cost(g.Began)
		v.Gaps = append(v.Gaps, each)
		c.Lost, c.LongestGap = c.Lost+g.Lost, max(c.LongestGap, each.Length)
		if each.Parts != nil && (c.Parts == nil || each.Length > c.Parts.Gap) {
			c.Parts = each.Parts
		}
	}
	for _, t := range m.Duplicates {
		cost(t).Duplicates++
	}
	for _, t := range m.Reordered {
		cost(t).Reordered++
	}
	if len(v.Gaps) > gapsKept {
		slices.SortStableFunc(v.Gaps, func(x, y report.Gap) int { return cmp.Compare(y.Length, x.Length) })
		v.Gaps = v.Gaps[:gapsKept]
		slices.SortFunc(v.Gaps, func(x, y report.Gap) int { return cmp.Compare(x.At, y.At) })
	}
	return v
}

// repeats groups duplicates into runs. A new run begins after a pause of a few of the stream's intervals. If that gives
// too many runs, the pause is doubled.
func (s *session) repeats(times []time.Time, spacing time.Duration) []report.Repeat {
	for apart := report.Duration(2*spacing + 5*time.Millisecond); ; apart *= 2 {
		runs := []report.Repeat{}
		for _, t := range times {
			at := s.result.Since(t)
			if len(runs) == 0 || at-runs[len(runs)-1].At-runs[len(runs)-1].Length > apart {
				runs = append(runs, report.Repeat{At: at, When: s.result.Locate(t)})
			}
			run := &runs[len(runs)-1]
			run.Length, run.Count = at-run.At, run.Count+1
		}
		if len(runs) <= gapsKept {
			return runs
		}
	}
}
