package scenarios

import (
	"context"
	"slices"
	"time"

	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/state"
	"mvpnlab/scenarios/internal/report"
	"mvpnlab/scenarios/internal/traffic"
)

// This file says what an outage consists of, and what its figure leaves out.

// labChange is the moment at which a step began to change the lab.
type labChange struct {
	at               time.Time
	computed, staged bool
}

// noteChange is called just before a step changes the lab.
func (s *session) noteChange(staged bool) {
	s.changes = append(s.changes, labChange{at: time.Now(), computed: hasComputedIGP(s.plan), staged: staged})
}

// rest keeps the lab's start out of a stream's figures: while SPF is backing off from that, a failure would cost more.
func (s *session) rest(ctx context.Context) {
	if len(s.plan.Names(runsISIS)) > 0 {
		ctx, cancel := context.WithTimeout(ctx, settleLimit)
		defer cancel()
		_ = s.lab.Rest(ctx) // if a link keeps flapping, the back-off belongs in the figures
	}
}

func runsISIS(n *plan.Node) bool { return n.IsProvider() && n.Settings.IGP == config.IGPISIS }

func hasComputedIGP(lab *plan.Lab) bool {
	return len(lab.Names(func(n *plan.Node) bool { return n.IsProvider() && !runsISIS(n) })) > 0
}

// leftOut lists what a stream's figures leave out. Figures need no such note until the lab has changed or packets are lost.
func (s *session) leftOut(r *runningStream, lost int) (texts []string) {
	computed, staged := lost > 0 && hasComputedIGP(s.plan), false
	for _, c := range s.changes {
		if c.at.After(r.began) {
			computed, staged = computed || c.computed, staged || c.staged
		}
	}
	if computed {
		texts = append(texts, report.ComputedIGP)
	}
	if staged {
		texts = append(texts, report.StagedChanges)
	}
	return texts
}

// routerMark is a moment in the timeline of one of the lab's routers.
type routerMark struct {
	router string
	state.Mark
}

// gatherMarks adds the routers' latest marks to the session's, which it keeps in order of time. It is called before each
// change too, because a router that is failed loses its timeline.
func (s *session) gatherMarks(ctx context.Context) {
	timed := func(n *plan.Node) bool { return runsISIS(n) || n.Settings.BFD > 0 }
	if len(s.plan.Names(timed)) == 0 && !slices.ContainsFunc(s.plan.Links, func(l plan.Link) bool { return l.BFD > 0 }) {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, settleLimit)
	defer cancel()
	for router, tables := range s.askAll(ctx, state.Timeline, s.marksSince) {
		for _, m := range tables.Timeline {
			s.marks, s.marksSince[router] = append(s.marks, routerMark{router, m}), m.Time
		}
	}
	slices.SortStableFunc(s.marks, func(a, b routerMark) int { return a.Time.Compare(b.Time) })
}

func (s *session) starvations() (all []report.Starvation) {
	for _, m := range s.marks {
		if m.Kind == state.Starved {
			all = append(all, report.Starvation{Router: m.router, At: s.result.Since(m.Time), Text: m.Text})
		}
	}
	return all
}

// parts splits a gap that has lost packets and ended. It returns nil if the computed IGP had a hand in it, or if the
// routers did nothing during it.
func (s *session) parts(r *runningStream, g traffic.Gap) *report.Parts {
	if g.Lost == 0 || g.Open {
		return nil
	}
	// The failure came after the last packet that passed it was sent, and not before the step that caused it.
	failed, mended, computed := g.LastSent, time.Time{}, hasComputedIGP(s.plan)
	for _, c := range s.changes {
		switch {
		case c.at.Before(g.Began):
			computed, failed = c.computed, later(failed, c.at)
		case c.at.Before(g.Ended):
			computed, mended = computed || c.computed, c.at
		}
	}
	if computed {
		return nil
	}
	return splitGap(s.marks, failed, mended, g, func(m routerMark) bool { return m.VPN == "" || m.VPN == r.from.VPN && m.Group == r.group })
}

// splitGap divides the time from a failure to the end of a gap at the routers' marks. mended is when the last step
// during the gap changed the lab, if one did. bears says whether a Forwarding mark can concern the stream.
func splitGap(marks []routerMark, failed, mended time.Time, g traffic.Gap, bears func(routerMark) bool) *report.Parts {
	before := func(t time.Time) int {
		n, _ := slices.BinarySearchFunc(marks, t, func(m routerMark, t time.Time) int { return m.Time.Compare(t) })
		return n
	}
	marks = slices.DeleteFunc(slices.Clone(marks[min(before(failed), before(g.Ended)):before(g.Ended)]), func(m routerMark) bool {
		return m.Kind == state.Starved || m.Kind == state.Forwarding && !bears(m)
	})
	if len(marks) == 0 {
		return nil
	}
	p, detected := &report.Parts{}, failed
	if first := marks[0]; first.Kind == state.Detected && (mended.IsZero() || first.Time.Before(mended)) {
		detected, p.DetectedBy = first.Time, first.router+": "+first.Text
	}
	// What the routers did before the last router returned, or the last step acted, has not ended the gap.
	mended = later(mended, detected)
	for _, m := range marks {
		if m.Kind == state.Started {
			mended = later(mended, m.Time)
		}
	}
	marks = slices.DeleteFunc(marks, func(m routerMark) bool { return m.Time.Before(mended) })
	signalled, repairs := time.Time{}, map[string]bool{}
	for _, m := range marks {
		if m.Kind == state.Forwarding {
			signalled, repairs[m.router] = m.Time, true
		}
	}
	// Where signalling repaired the flow, the SPF of a router that took no part in that has held nothing up.
	routed, routedAnywhere := time.Time{}, mended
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
	if signalled.IsZero() {
		signalled = routed
	}
	between := func(from, to time.Time) report.Duration { return report.Duration(to.Sub(from)) }
	p.Detection, p.Down, p.Flooding = between(failed, detected), between(detected, mended), between(mended, routed)
	p.BGP, p.FirstPacket = between(routed, signalled), between(signalled, g.Ended)
	// A gap is measured from the last arrival, which comes before the failure if no packet is in flight.
	if p.InFlight = between(failed, g.Ended) - report.Duration(g.Length); p.InFlight < 0 {
		p.Detection, p.InFlight = p.Detection-p.InFlight, 0
	}
	return p
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
