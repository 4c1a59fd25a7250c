package scenarios

import (
	"context"
	"slices"
	"time"

	"mvpnlab/internal/base/deadline"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/state"
	"mvpnlab/scenarios/internal/report"
)

// This file gathers what bears on an outage's figure: the steps' changes, the routers' timelines, and what is idealized.

// changeKind says what a step does to the lab.
type changeKind int

const (
	failure changeKind = iota
	repair
	commit
)

// labChange is the moment at which a step began to change the lab.
type labChange struct {
	at   time.Time
	kind changeKind
	// wasComputed and computed say whether an AS had the computed IGP before and after.
	wasComputed, computed, staged bool
}

// noteChange is called just before a step changes the lab, which then has the plan next.
func (s *session) noteChange(kind changeKind, next *plan.Lab, staged bool) {
	s.changes = append(s.changes, labChange{time.Now(), kind, hasComputedIGP(s.plan), hasComputedIGP(next), staged})
}

// rest keeps earlier changes out of a stream's figures: while SPF is backing off from those, a failure would cost more.
func (s *session) rest(ctx context.Context) {
	if len(s.plan.Names(plan.RunsISIS)) > 0 {
		ctx, cancel := context.WithTimeout(ctx, settleLimit)
		defer cancel()
		_ = s.lab.Rest(ctx) // if a link keeps flapping, the back-off belongs in the figures
	}
}

func hasComputedIGP(lab *plan.Lab) bool {
	return len(lab.Names(func(n *plan.Node) bool { return n.IsProvider() && !plan.RunsISIS(n) })) > 0
}

// leftOut lists what a stream's figures leave out. Figures need no such note until the lab has changed or packets are lost.
func (s *session) leftOut(r *runningStream, lost int) (texts []string) {
	computed, staged := lost > 0 && hasComputedIGP(s.plan), false
	for _, c := range s.changes {
		if c.at.After(r.began) {
			computed, staged = computed || c.wasComputed || c.computed, staged || c.staged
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
	timed := func(n *plan.Node) bool { return plan.RunsISIS(n) || n.Settings.BFD > 0 }
	if len(s.plan.Names(timed)) == 0 && !slices.ContainsFunc(s.plan.Links, func(l plan.Link) bool { return l.BFD > 0 }) {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, settleLimit)
	defer cancel()
	for router, tables := range s.askAll(ctx, state.Timeline, s.marksSince) {
		for _, m := range tables.Timeline {
			s.marks, s.marksSince[router] = append(s.marks, routerMark{router, m}), deadline.Later(s.marksSince[router], m.Time)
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
