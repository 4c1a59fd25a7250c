package scenarios

import (
	"context"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"time"

	"mvpnlab/internal/base/suggest"
	"mvpnlab/internal/model/plan"
	"mvpnlab/nodes"
	"mvpnlab/scenarios/internal/report"
	"mvpnlab/scenarios/internal/traffic"
)

// streamSpec is a stream as written.
type streamSpec struct {
	name  string
	from  *plan.Site
	group netip.Addr
	rate  float64
	size  int
	// checked holds the sites that any expect_stream names.
	checked map[string]bool
	stopped bool
}

type runningStream struct {
	*streamSpec
	*traffic.Stream
	began, ended time.Time
	// marks has an entry for each site that is watched: where its last check ended.
	marks map[string]mark
	joins *joinHistory
}

type mark struct {
	traffic.Mark
	at time.Time
}

// reading is what a site has seen of a stream since a mark.
type reading struct {
	traffic.Measurement
	wait traffic.Wait
	end  mark
}

// read measures what a site has received since a mark. The datagrams numbered below settled count as lost if they are
// missing.
func (r *runningStream) read(site string, from mark, settled uint32) reading {
	record, now := r.Record(site), time.Now()
	m := record.Measure(from.Mark, settled)
	return reading{m, r.joins.longestWait(site, record, from.at, now), mark{m.End, now}}
}

func (spec *streamSpec) isWantedBy(m nodes.Membership) bool {
	return m.Group == spec.group && (!m.Source.IsValid() || m.Source == hostAddr(spec.from, spec.group))
}

func (spec *streamSpec) spacing() time.Duration {
	return time.Duration(float64(time.Second) / spec.rate)
}

func decodeStream(a *arguments) action {
	spec := &streamSpec{name: a.block.Labels[0], from: a.site(a.required("from")), group: a.group(), checked: map[string]bool{}}
	spec.rate, _ = parse(a, a.optional("rate", "1000"), func(text string) (float64, error) {
		if rate, err := strconv.ParseFloat(text, 64); err == nil && rate >= 1 && rate <= 1_000_000 {
			return rate, nil
		}
		return 0, errors.New("it takes from 1 to 1000000 packets a second")
	})
	spec.size = a.size()
	if a.streams[spec.name] != nil {
		a.errorf(a.label(0).where, "this scenario already has a stream %q", spec.name)
	}
	a.streams[spec.name] = spec
	return spec.start
}

// runningStream reads the step's label as a stream that an earlier step has started and none has stopped.
func (a *arguments) runningStream() *streamSpec {
	name := a.block.Labels[0]
	spec := a.streams[name]
	switch {
	case spec == nil:
		a.errorf(a.label(0).where, "no earlier step starts a stream %q%s", name, suggest.Hint(name, slices.Sorted(maps.Keys(a.streams))))
		return &streamSpec{checked: map[string]bool{}}
	case spec.stopped:
		a.errorf(a.label(0).where, "an earlier step has stopped the stream %q", name)
	}
	return spec
}

// start returns once the stream has reached every site that has joined, or the lab has drained. Measurement begins at
// the first arrival, so without this wait a fault in the very next step would be missed.
func (spec *streamSpec) start(ctx context.Context, s *session) (string, error) {
	if _, err := s.settle(ctx, settleLimit); err != nil {
		return "", err
	}
	s.rest(ctx)
	stream, err := traffic.NewStream(s.host(ctx, spec.from, spec.group), spec.group, spec.rate, spec.size)
	if err != nil {
		return "", err
	}
	r := &runningStream{streamSpec: spec, Stream: stream, began: time.Now(), marks: map[string]mark{}, joins: newJoinHistory()}
	s.streams = append(s.streams, r)
	if err := s.watchNewSites(ctx); err != nil {
		return "", err
	}
	memberships, err := s.lab.Memberships(ctx)
	if err != nil {
		return "", err
	}
	var joined []string
	for _, m := range memberships {
		if spec.isWantedBy(m) {
			r.joins.join(m, time.Time{})
			joined = append(joined, m.Site)
		}
	}

	r.began = time.Now()
	stream.Start(ctx)
	if err := stream.Await(ctx, 0); err != nil {
		return "", err
	}
	s.untilArrivedOrDrained(ctx, settleLimit, func(ctx context.Context) {
		_ = stream.Await(ctx, 0, joined...) // expect_stream reports the sites that it does not reach
	})
	return "", nil
}

// letStreamsPass runs just before a step changes the lab. It waits for the packets sent before the step to arrive, so
// that any packet that the change loses was sent during the step and is attributed to it.
func (s *session) letStreamsPass(ctx context.Context) {
	if len(s.streams) == 0 {
		return
	}
	s.untilArrivedOrDrained(ctx, briefLimit, func(ctx context.Context) {
		for _, r := range s.streams {
			_ = r.Await(ctx, max(r.Sent(), 1)-1, r.Reached()...) // a viewer in an outage never gets it
		}
	})
}

// untilArrivedOrDrained calls await, and ends its context once the lab has drained or the time is up.
func (s *session) untilArrivedOrDrained(ctx context.Context, limit time.Duration, await func(context.Context)) {
	ctx, stop := context.WithTimeout(ctx, limit)
	var draining sync.WaitGroup
	draining.Go(func() {
		defer stop()
		s.drainBriefly(ctx)
	})
	await(ctx)
	stop()
	draining.Wait()
}

// watchNewSites starts recording each stream at every site of its VPN, and at any other site that a check names.
func (s *session) watchNewSites(ctx context.Context) error {
	for _, r := range s.streams {
		maps.DeleteFunc(r.marks, func(name string, _ mark) bool { return s.plan.Site(name) == nil })
		for i := range s.plan.Sites {
			site := &s.plan.Sites[i]
			if _, watched := r.marks[site.Name]; watched || site.VPN != r.from.VPN && !r.checked[site.Name] {
				continue
			}
			if err := r.Watch(s.host(ctx, site, r.group)); err != nil {
				return err
			}
			r.marks[site.Name] = mark{}
		}
	}
	return nil
}

// followRemadeHosts reopens the streams' sockets on the hosts that a change of plan has added or replaced.
func (s *session) followRemadeHosts(ctx context.Context, old *plan.Lab) error {
	if len(s.streams) == 0 {
		return nil
	}
	var errs []error
	for _, change := range plan.Diff(old, s.plan) {
		if change.Part != plan.PartSite || change.Action != plan.Replace && change.Action != plan.Add {
			continue
		}
		site := s.plan.Site(change.Name)
		for _, r := range s.streams {
			if _, watched := r.marks[site.Name]; watched {
				errs = append(errs, r.Watch(s.host(ctx, site, r.group)))
			}
			if r.from.Name == site.Name {
				r.from = site
				errs = append(errs, r.SendFrom(s.host(ctx, site, r.group)))
			}
		}
	}
	return errors.Join(errs...)
}

func (s *session) stream(spec *streamSpec) *runningStream {
	return s.streams[slices.IndexFunc(s.streams, func(r *runningStream) bool { return r.streamSpec == spec })]
}

func decodeStopStream(a *arguments) action {
	spec := a.runningStream()
	spec.stopped = true
	return func(_ context.Context, s *session) (string, error) {
		s.stream(spec).stop()
		return "", nil
	}
}

func (r *runningStream) stop() {
	r.Stop()
	if r.ended.IsZero() {
		r.ended = time.Now()
	}
}

// endStreams stops the streams and records each one's whole history. Packets on their way get a moment to arrive even
// after an interruption.
func (s *session) endStreams(ctx context.Context) {
	if len(s.streams) == 0 {
		return
	}
	for _, r := range s.streams {
		r.stop()
	}
	if !s.drainBriefly(ctx) || externalsForward(s.plan) {
		s.awaitStreamTails(ctx)
	}
	if ctx.Err() != nil {
		moment, cancel := context.WithTimeout(context.WithoutCancel(ctx), briefLimit)
		defer cancel()
		s.drainBriefly(moment)
	}
	s.gatherMarks(ctx)
	for _, r := range s.streams {
		r.Close()
		whole := report.Stream{
			Name: r.name, From: r.from.Name, Group: r.group.String(), Rate: r.rate, Sent: int(r.Sent()),
			At: s.result.Since(r.began), Until: s.result.Since(r.ended), Viewers: []report.Viewer{},
		}
		for _, site := range r.Sites() {
			if m := r.read(site, mark{}, r.Sent()); !m.First.IsZero() || r.checked[site] {
				whole.Viewers = append(whole.Viewers, s.viewer(r, site, m))
			}
		}
		s.result.Streams = append(s.result.Streams, whole)
	}
}

// awaitStreamTails waits while the last packets of the stopped streams keep coming out of a long queue or an external
// node, so that they are not counted as lost.
func (s *session) awaitStreamTails(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, quietLimit)
	defer cancel()
	_ = awaitIdle(ctx, func() (behind int, idle time.Duration, err error) { // what has not arrived by then shows as a gap
		for _, r := range s.streams {
			if behind += r.Behind(); behind > 0 {
				idle = absenceIdle
			}
		}
		return behind, idle, nil
	})
}
