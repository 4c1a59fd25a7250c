package scenarios

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"mvpnlab/internal/base/table"
	"mvpnlab/internal/view/explain"
	"mvpnlab/scenarios/internal/report"
	"mvpnlab/scenarios/internal/traffic"
)

const (
	// lossLimit is the longest wait for an outage to end if the check has only max_lost, unless within is longer.
	lossLimit = time.Minute
	// gapPoll is how often an outage in progress is compared with the limits.
	gapPoll = 50 * time.Millisecond
)

// limit is a bound on a measurement that may be unset.
type limit[T int | time.Duration] struct {
	value T
	set   bool
}

func limitOf[T int | time.Duration](value T, set bool) limit[T] { return limit[T]{value, set} }

func (l limit[T]) exceededBy(measured T) bool { return l.set && measured > l.value }

type streamExpectation struct {
	spec                                 *streamSpec
	to                                   []string
	maxGap, minGap, maxFirst             limit[time.Duration]
	maxLost, maxDuplicates, maxReordered limit[int]
	within                               time.Duration
}

func decodeExpectStream(a *arguments) action {
	e := &streamExpectation{spec: a.runningStream(), to: siteNames(a.someSites(a.required("to")))}
	for _, site := range e.to {
		e.spec.checked[site] = true
	}
	packets := func(name string) limit[int] { return limitOf(a.number(a.optional(name, ""), 0, 1<<30)) }
	e.maxGap = limitOf(a.duration(a.optional("max_gap", "")))
	e.maxLost, e.maxDuplicates, e.maxReordered = packets("max_lost"), packets("max_duplicates"), packets("max_reordered")
	e.maxFirst = limitOf(a.duration(a.optional("max_first", "")))
	e.minGap = limitOf(a.duration(a.optional("min_gap", "")))
	e.within = a.within()
	switch where := a.given["max_gap"].where; {
	case e.maxGap.exceededBy(e.minGap.value):
		a.warnf(where, "max_gap is less than min_gap, so this check cannot pass")
	case e.spec.rate > 0 && e.maxGap.exceededBy(e.spec.spacing()):
		a.warnf(where, "max_gap is less than the %s between the stream's own packets; raise it, or the stream's rate", e.spec.spacing())
	}
	return e.run
}

func (e *streamExpectation) run(ctx context.Context, s *session) (string, error) {
	stream := s.stream(e.spec)
	unsettled, err := s.settle(ctx, settleLimit)
	if err != nil {
		return "", err
	}
	settled, err := e.awaitFreshPackets(ctx, s, stream)
	if err != nil {
		return "", err
	}

	s.gatherMarks(ctx)

	var lines, faults, toExplain []string
	for _, site := range e.to {
		m := stream.read(site, stream.marks[site], settled)
		stream.marks[site] = m.end
		v := s.viewer(stream, site, m)
		s.step.Viewers = append(s.step.Viewers, v)
		lines = append(lines, v.Lines()...)
		if broken := e.faults(m, v); len(broken) > 0 {
			faults = append(faults, site+": "+strings.Join(broken, "; "))
			if m.First.IsZero() || m.Lost+m.Damaged+v.Duplicates > 0 { // explain cannot account for a fault in timing alone
				toExplain = append(toExplain, site)
			}
		}
	}
	lines = append(lines, report.LeftOut(s.step.Viewers)...)
	lines = append(lines, nonEmpty(strings.Split(unsettled, "\n")...)...)
	if len(faults) == 0 {
		return strings.Join(lines, "\n"), nil
	}
	u := expected(e.describe(), list(faults), lines...)
	ctx, cancel := context.WithTimeout(ctx, explainLimit)
	defer cancel()
	s.explainFlow(ctx, u, toExplain, e.spec.from, e.spec.group, func() {
		if stream.Await(ctx, stream.Sent()+explain.ProbeSize) == nil {
			s.drainBriefly(ctx)
		}
	})
	// A path that has recovered since does not explain the failure.
	u.Explanations = brokenOnly(u.Explanations)
	return "", u
}

// awaitFreshPackets lets the stream run until every viewer has received a packet that was sent after the check began, or
// has run out of time. It returns the number of packets that have had time to arrive by then.
func (e *streamExpectation) awaitFreshPackets(ctx context.Context, s *session, stream *runningStream) (uint32, error) {
	fresh := stream.Sent()
	if err := stream.Await(ctx, fresh); err != nil {
		return 0, err
	}
	settled := fresh
	for began := time.Now(); ; {
		waiting, cancel := context.WithTimeout(ctx, gapPoll)
		err := stream.Await(waiting, fresh, e.to...)
		cancel()
		if err == nil {
			break
		}
		if ctx.Err() != nil || !errors.Is(err, context.DeadlineExceeded) {
			return 0, err
		}
		sent := stream.Sent()
		starved := slices.DeleteFunc(slices.Clone(e.to), func(site string) bool { return stream.Has(site, fresh) })
		if len(starved) > 0 && !slices.ContainsFunc(starved, func(site string) bool {
			return e.worthWaiting(stream.read(site, stream.marks[site], sent), time.Since(began))
		}) {
			settled = sent
			break
		}
	}
	// A packet that is still missing may only have been reordered.
	s.drainBriefly(ctx)
	return settled, context.Cause(ctx)
}

// acceptsOpenGap reports whether the check expects an outage that need not have ended.
func (e *streamExpectation) acceptsOpenGap() bool {
	return e.minGap.set && !e.maxGap.set && !e.maxLost.set
}

// worthWaiting reports whether to keep waiting for a viewer at which nothing is arriving. The viewer gets the time in
// within, and after that as long as it could still meet the limits.
func (e *streamExpectation) worthWaiting(m reading, waited time.Duration) bool {
	switch {
	case e.maxFirst.set && m.wait.Open && m.end.at.Sub(m.wait.Began) <= e.maxFirst.value:
		return true
	case m.First.IsZero():
		return waited < e.within
	case e.acceptsOpenGap():
		return m.Longest.Length < e.minGap.value
	case waited < e.within:
		return true
	case e.maxGap.exceededBy(m.Longest.Length) || e.maxLost.exceededBy(m.Lost):
		return false
	}
	return e.maxGap.set || e.maxLost.set && waited < lossLimit
}

// isOutage reports whether a gap is as long as min_gap requires. If the gap lost no packet, the stream's normal spacing
// is subtracted first.
func (e *streamExpectation) isOutage(g traffic.Gap) bool {
	if g.Lost == 0 && !g.Open {
		g.Length -= e.spec.spacing()
	}
	return g.Length >= e.minGap.value
}

func (e *streamExpectation) faults(m reading, v report.Viewer) []string {
	if m.First.IsZero() {
		return []string{"nothing has arrived in " + v.Wait.String()}
	}
	var faults phrases
	gap, open := v.LongestGap, len(m.Gaps) > 0 && m.Gaps[len(m.Gaps)-1].Open
	faults.addIf(e.maxFirst.exceededBy(m.wait.Length), "%s", v.FirstPacket())
	faults.addIf(e.maxGap.exceededBy(m.Longest.Length), "a gap of %s that began %s", gap.Length, gap.When)
	faults.addIf(e.minGap.set && m.Longest.Length < e.minGap.value, "no gap longer than %s", gap.Length)
	faults.addIf(e.minGap.value > 0 && m.Longest.Length >= e.minGap.value && !slices.ContainsFunc(m.Gaps, e.isOutage), "no such gap but for the stream's own spacing")
	faults.addIf(e.maxLost.exceededBy(m.Lost), "%d lost", m.Lost)
	faults.addIf(e.maxDuplicates.exceededBy(v.Duplicates), "%s", table.Count(v.Duplicates, "duplicate"))
	faults.addIf(e.maxReordered.exceededBy(v.Reordered), "%d reordered", v.Reordered)
	faults.addIf(m.Damaged > 0, "%d damaged", m.Damaged)
	faults.addIf(open && (len(faults) > 0 || !e.acceptsOpenGap()), "it is not arriving now")
	return faults
}

func (e *streamExpectation) describe() string {
	parts := phrases{"the stream at " + list(e.to)}
	parts.addIf(e.maxGap.set, "no gap over %s", e.maxGap.value)
	parts.addIf(e.maxFirst.set, "the first packet within %s", e.maxFirst.value)
	parts.addIf(e.minGap.set, "a gap of at least %s", e.minGap.value)
	parts.addIf(e.maxLost.set, "at most %d lost", e.maxLost.value)
	parts.addIf(e.maxDuplicates.set, "at most %d repeated", e.maxDuplicates.value)
	parts.addIf(e.maxReordered.set, "at most %d reordered", e.maxReordered.value)
	return strings.Join(parts, ", ")
}
