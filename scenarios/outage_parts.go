package scenarios

import (
	"slices"
	"time"

	"mvpnlab/internal/base/deadline"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/state"
	"mvpnlab/scenarios/internal/report"
	"mvpnlab/scenarios/internal/traffic"
)

// dueSlack is how much later than the packet before it the first lost packet may have been on its way.
const dueSlack = 3 * time.Millisecond

// parts splits a gap that has lost packets and ended. It returns nil if the computed IGP had a hand in it, or if neither
// a router nor a step did anything during it.
func (s *session) parts(r *runningStream, g traffic.Gap) *report.Parts {
	if g.Lost == 0 || g.Open || g.Length <= 0 || s.computedDuring(g) {
		return nil
	}
	before := func(t time.Time) int {
		n, _ := slices.BinarySearchFunc(s.marks, t, func(m routerMark, t time.Time) int { return m.Time.Compare(t) })
		return n
	}
	end := before(g.Ended)
	p := splitGap(g, s.changes, slices.DeleteFunc(slices.Clone(s.marks[min(before(g.LastSent), end):end]), func(m routerMark) bool {
		otherFlow := m.VPN != "" && (m.VPN != r.from.VPN || m.Group != r.group)
		return m.Kind == state.Starved || otherFlow
	}))
	if p != nil {
		p.LDP = len(s.plan.Names(plan.RunsLDP)) > 0
	}
	return p
}

// computedDuring reports whether an AS had the computed IGP at any time that a gap's parts cover.
func (s *session) computedDuring(g traffic.Gap) bool {
	for _, c := range s.changes {
		switch {
		case c.at.Before(g.LastSent):
		case c.at.After(g.Ended):
			return c.wasComputed
		case c.wasComputed:
			return true
		}
	}
	return hasComputedIGP(s.plan)
}

// splitGap divides the time from a gap's cause to its end. marks are those since the last packet before it was sent.
func splitGap(g traffic.Gap, changes []labChange, marks []routerMark) *report.Parts {
	changes = slices.DeleteFunc(slices.Clone(changes), func(c labChange) bool { return c.at.After(g.Ended) })
	for _, m := range marks {
		if m.Kind == state.Started {
			changes = append(changes, labChange{at: m.Time, kind: repair})
		}
	}
	slices.SortFunc(changes, func(a, b labChange) int { return a.at.Compare(b.at) })

	// The cause lies between the sending of the last packet that got through and the time at which the next was due.
	began, cause, mended := g.LastSent, failure, time.Time{}
	for _, c := range changes {
		// On a long path a quick repair falls within that time too.
		mends := c.kind == repair && cause == failure && began.After(g.LastSent)
		if c.at.Before(g.Due.Add(dueSlack)) && !mends {
			began, cause = deadline.Later(began, c.at), c.kind
		} else if c.kind != failure {
			mended = c.at
		}
	}
	marks = notBefore(marks, began)
	if len(marks) == 0 && mended.IsZero() {
		return nil
	}

	p, detected := &report.Parts{Gap: report.Duration(g.Length)}, began
	// After a commit or a repair the routers act at once, and what they detect later is another matter.
	if i := slices.IndexFunc(marks, func(m routerMark) bool { return m.Kind == state.Detected }); i == 0 || i > 0 && cause == failure {
		detected, p.DetectedBy = marks[i].Time, marks[i].router+": "+marks[i].Text
	}
	mended = deadline.Later(mended, detected)
	routed, signalled := convergence(notBefore(marks, mended), mended)

	between := func(from, to time.Time) report.Duration { return report.Duration(to.Sub(from)) }
	p.Detection, p.Down, p.Flooding = between(began, detected), between(detected, mended), between(mended, routed)
	p.BGP, p.FirstPacket = between(routed, signalled), between(signalled, g.Ended)
	// A gap is measured between two arrivals, so it includes one of the stream's own intervals.
	if p.InFlight = between(began, g.Ended) - p.Gap; p.InFlight < 0 {
		p.FirstPacket, p.InFlight = p.FirstPacket-p.InFlight, 0
	}
	return p
}

// convergence returns when SPF was done, and then the signalling. A phase without marks takes no time.
func convergence(marks []routerMark, from time.Time) (routed, signalled time.Time) {
	repairs := map[string]bool{}
	for _, m := range marks {
		if m.Kind == state.Forwarding {
			signalled, repairs[m.router] = m.Time, true
		}
	}
	// Where signalling repaired the flow, the SPF of a router that took no part in that has held nothing up.
	routedAnywhere := from
	for _, m := range marks {
		if m.Kind == state.Routed && (signalled.IsZero() || m.Time.Before(signalled)) {
			if routedAnywhere = m.Time; repairs[m.router] {
				routed = m.Time
			}
		}
	}
	if routed.IsZero() {
		routed = routedAnywhere
	}
	return routed, deadline.Later(signalled, routed)
}

func notBefore(marks []routerMark, t time.Time) []routerMark {
	for len(marks) > 0 && marks[0].Time.Before(t) {
		marks = marks[1:]
	}
	return marks
}
