package scenarios

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"

	"mvpnlab/internal/base/table"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/view/explain"
	"mvpnlab/internal/wire/packet"
	"mvpnlab/nodes"
	"mvpnlab/scenarios/internal/report"
	"mvpnlab/scenarios/internal/traffic"
)

// probes is the number of uncounted packets sent before a burst. They are needed because data creates some of the
// multicast state: the first registers the source, the second triggers the switch to the source tree, and the third
// completes it.
const probes = 3

// probesPerKeepalive is how many probes are sent in each pim_keepalive of a long wait.
const probesPerKeepalive = 4

type trafficExpectation struct {
	from        *plan.Site
	group       netip.Addr
	to          []*plan.Site
	count, size int
	retry       bool
	within      time.Duration
}

func decodeExpectTraffic(a *arguments) action {
	e := &trafficExpectation{from: a.site(a.required("from")), group: a.group(), to: a.sites(a.required("to"))}
	e.count, _ = a.number(a.optional("count", "100"), 1, 10_000_000)
	e.size = a.size()
	e.retry = a.flag(a.optional("retry", "true"))
	e.within = a.within()
	return e.run
}

// size reads the length of a test datagram's UDP payload.
func (a *arguments) size() int {
	size, _ := a.number(a.optional("size", "200"), traffic.MinSize, traffic.MaxSize)
	return size
}

func (e *trafficExpectation) run(ctx context.Context, s *session) (string, error) {
	p := waitWithin(e.within, true)
	p.peers = len(e.to) == 0 || !e.retry // otherwise the retries cover a late external peer
	now, err := s.status(ctx)
	if err != nil {
		return "", err
	}
	if _, u := now.checkSender(e.from.Name, nil); u != nil {
		return "", u
	}
	var others []*plan.Site
	var notes []string
	for i := range s.plan.Sites {
		switch site := &s.plan.Sites[i]; {
		case site.Name == e.from.Name || slices.Contains(siteNames(e.to), site.Name):
		case now.isUp(site.Name):
			others = append(others, site)
		default:
			notes = append(notes, site.Name+" is not running, so its LAN is not watched")
		}
	}
	burst, err := traffic.NewBurst(s.host(ctx, e.from, e.group), e.group, e.size, s.hosts(ctx, e.to, e.group), s.hosts(ctx, others, e.group))
	if err != nil {
		return "", err
	}
	defer s.background.Go(burst.Close)

	var deliveries []traffic.Delivery
	var began []time.Time
	detail, err := s.until(ctx, p, func() (string, error) {
		at := time.Now()
		if err := e.send(ctx, s, burst, p, len(began)); err != nil {
			return "", err
		}
		collected, err := burst.Collect()
		if err != nil {
			return "", err
		}
		deliveries, began = collected, append(began, at)
		return e.judge(deliveries, now, burst.Refusal())
	})
	for i, at := range began {
		s.step.Attempts = append(s.step.Attempts, e.attempt(s.result.Since(at), deliveries, i))
	}
	if u, ok := errors.AsType[*unmet](err); ok && u.Failure.Error == "" {
		e.explain(ctx, s, u, burst, deliveries)
	}
	return withAttempts(withNotes(detail, notes...), err, s.step.Attempts)
}

func (e *trafficExpectation) explain(ctx context.Context, s *session, u *unmet, burst *traffic.Burst, deliveries []traffic.Delivery) {
	ctx, cancel := context.WithTimeout(ctx, explainLimit)
	defer cancel()
	var wrong []string
	for _, d := range deliveries {
		switch {
		case e.fault(d) == "":
		case !d.Wanted && e.crossesLANOfRP(ctx, s, d.Site):
			u.Notes = append(u.Notes,
				fmt.Sprintf("%s has not joined, but the RP shares its LAN with another PE, and an any-source tree through that PE rightly crosses the LAN", d.Site),
				fmt.Sprintf("  mend: join %q to the group and list it in to, or put the RP behind a CE (ce = true) or on a site with one PE", d.Site))
		default:
			wrong = append(wrong, d.Site)
		}
	}
	s.explainFlow(ctx, u, wrong, e.from, e.group, func() {
		if burst.Probe(explain.ProbeSize) == nil {
			_ = s.drain(ctx, e.within, nil) // the counters show how far they got
		}
	})
}

// crossesLANOfRP reports whether the flow is any-source, and the site is the RP's, with several PEs on its LAN and a host
// that has not joined.
func (e *trafficExpectation) crossesLANOfRP(ctx context.Context, s *session, site string) bool {
	if packet.IsSSM(e.group) || s.plan.VPN(e.from.VPN).RP != site || len(s.plan.Site(site).Routers) < 2 {
		return false
	}
	joins, _ := s.lab.Memberships(ctx) // without them the usual explanation is tried
	return slices.ContainsFunc(joins, func(m nodes.Membership) bool { return m.Group == e.group && !m.Source.IsValid() }) &&
		!slices.ContainsFunc(joins, func(m nodes.Membership) bool { return m.Group == e.group && m.Site == site })
}

// keepProbing sends further probes during a wait that is long enough for a router to forget the source. The counted
// datagrams would otherwise have to build the trees again, and a move from one tree to another may lose some.
func (s *session) keepProbing(burst *traffic.Burst, wait func() error) error {
	keepalive := time.Duration(math.MaxInt64)
	for _, n := range s.plan.Nodes {
		if n.IsRouter() {
			keepalive = min(keepalive, n.Settings.PIMKeepalive)
		}
	}
	pace := time.NewTicker(keepalive / probesPerKeepalive)
	defer pace.Stop()
	done := make(chan error, 1)
	go func() { done <- wait() }()
	for {
		select {
		case err := <-done:
			return err
		case <-pace.C:
			_, err := burst.Collect() // so that the probes do not fill the viewers' sockets
			if err = errors.Join(err, burst.Probe(1)); err != nil {
				return errors.Join(err, <-done)
			}
		}
	}
}

// send makes one attempt: the probes and then the counted datagrams, a window at a time so that no queue overflows.
func (e *trafficExpectation) send(ctx context.Context, s *session, burst *traffic.Burst, p *waitPolicy, attempt int) error {
	for range probes {
		if err := burst.Probe(1); err != nil {
			return err
		}
		if err := s.keepProbing(burst, func() error { return s.quiet(ctx, e.within) }); err != nil {
			return err
		}
	}
	if err := s.keepProbing(burst, func() error { return s.drain(ctx, e.within, nil) }); err != nil {
		return err
	}
	burst.Begin()
	for sent := 0; sent < e.count; {
		window := min(burst.Window(), e.count-sent)
		if err := burst.Send(window); err != nil {
			return err
		}
		arrived := func() (bool, error) {
			deliveries, err := burst.Collect()
			return len(e.to) > 0 && !lacks(deliveries, sent), err
		}
		ifMissing, ifComplete := min(externalIdle, time.Until(p.deadline)), time.Duration(0)
		if sent += window; sent == e.count { // a duplicate or a leak may come after the last that was wanted
			arrived, ifMissing, ifComplete = nil, p.idleTime(attempt, e.retry), externalIdle
			if len(e.to) == 0 {
				ifComplete = p.absence()
			}
		}
		if err := s.drain(ctx, e.within, arrived); err != nil {
			return err
		}
		if externalsForward(s.plan) {
			if err := awaitStragglers(ctx, burst, sent, ifMissing, ifComplete); err != nil {
				return err
			}
		}
	}
	return nil
}

// awaitStragglers returns once nothing has arrived for a time: ifMissing while a datagram is still missing, and
// ifComplete otherwise.
func awaitStragglers(ctx context.Context, burst *traffic.Burst, sent int, ifMissing, ifComplete time.Duration) error {
	return awaitIdle(ctx, func() (arrivals int, idle time.Duration, err error) {
		deliveries, err := burst.Collect()
		for _, d := range deliveries {
			arrivals += min(d.Received, sent) + min(d.Duplicates, sent)
			if !d.Wanted && d.Received >= sent {
				return 0, 0, err // the verdict is certain
			}
		}
		if lacks(deliveries, sent) {
			return arrivals, ifMissing, err
		}
		return arrivals, ifComplete, err
	})
}

func lacks(deliveries []traffic.Delivery, sent int) bool {
	return slices.ContainsFunc(deliveries, func(d traffic.Delivery) bool { return d.Wanted && d.Received < sent })
}

// attempt summarizes one attempt at the end of the step, so that a datagram that arrived during a later attempt does not
// count as lost.
func (e *trafficExpectation) attempt(at report.Duration, deliveries []traffic.Delivery, index int) report.Attempt {
	a := report.Attempt{At: at, Sent: e.count, Outcome: "lost nothing"}
	var losses []string
	for _, d := range deliveries[:len(e.to)] {
		if lost := e.count - d.ByAttempt[index]; lost > 0 {
			a.Lost += lost
			losses = append(losses, fmt.Sprintf("%d of %d at %s", lost, e.count, d.Site))
		} else if index < len(d.ByAttempt)-1 {
			a.Outcome = "lost nothing, but arrived too late"
		}
	}
	if a.Lost > 0 {
		a.Outcome = "lost " + list(losses)
	}
	return a
}

// fault says what is wrong with what one site received of a burst, or returns "".
func (e *trafficExpectation) fault(d traffic.Delivery) string {
	switch {
	case !d.Wanted && d.Received > 0:
		return fmt.Sprintf("%s on the LAN of %s", table.Count(d.Received, "datagram"), d.Site)
	case !d.Wanted && d.Probed:
		return fmt.Sprintf("a probe on the LAN of %s, though none of the datagrams after it", d.Site)
	case d.Damaged > 0:
		return fmt.Sprintf("%s at %s", table.Count(d.Damaged, "damaged datagram"), d.Site)
	case d.Duplicates > 0:
		return fmt.Sprintf("%s at %s", table.Count(d.Duplicates, "duplicate"), d.Site)
	case d.Wanted && d.Received < e.count:
		return fmt.Sprintf("%d of %d at %s", d.Received, e.count, d.Site)
	}
	return ""
}

func (e *trafficExpectation) judge(deliveries []traffic.Delivery, now labStatus, refusal error) (string, error) {
	var faults []string
	u := expected("nothing on any LAN but the sender's", "")
	u.final, u.poll = !e.retry, true
	for _, d := range deliveries {
		if fault := e.fault(d); fault != "" {
			faults = append(faults, fault)
			u.final = u.final || !d.Wanted || d.Damaged > 0 || d.Duplicates > 0
			u.retry = u.retry || d.Received > 0
		}
	}
	note, unsent := now.checkSender(e.from.Name, refusal)
	switch {
	case len(faults) == 0 && unsent == nil:
		return withNotes(e.describe(deliveries), note), nil
	case len(faults) == 0:
		unsent.final = true // there is no loss to try again
		return "", unsent
	case unsent != nil:
		note = fmt.Sprintf("%s could not send: %s", e.from.Name, unsent.Found)
	}
	if len(e.to) > 0 {
		u.Expected = fmt.Sprintf("%s, each exactly once, at %s, and nothing on any other LAN", table.Count(e.count, "datagram"), list(siteNames(e.to)))
	}
	u.Found, u.Notes = list(faults), nonEmpty(note)
	return "", u
}

// describe says what an attempt that passed has found.
func (e *trafficExpectation) describe(deliveries []traffic.Delivery) string {
	others := "nothing on " + table.Count(len(deliveries)-len(e.to), "other LAN")
	if len(e.to) == 0 {
		return fmt.Sprintf("%d sent, %s", e.count, others)
	}
	text := fmt.Sprintf("%d of %d at %s", e.count, e.count, list(siteNames(e.to)))
	if len(deliveries) > len(e.to) {
		text += ", " + others
	}
	if attempts := len(deliveries[0].ByAttempt); attempts > 1 {
		text += fmt.Sprintf(", but it took %d attempts", attempts)
	}
	return text
}
