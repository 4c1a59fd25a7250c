package supervisor

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/watchdog"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/router/control"
)

// A lab is quiet when two consecutive rounds of status queries find nothing unsettled, and no router has been active
// between them. One round is not enough: a router that has answered may get a message from one that has not yet.

// session is one end of a BGP session.
type session struct{ local, remote netip.Addr }

// routerStatus is a router's status, with its sessions indexed by their addresses.
type routerStatus struct {
	activity    uint64
	busy        string
	sessions    map[session]state.SessionStatus
	adjacencies []state.AdjacencyStatus
	bfd         []state.BFDStatus
	ldp         []state.LDPStatus
	backingOff  bool
}

func newRouterStatus(status state.Status) routerStatus {
	r := routerStatus{status.Activity, status.Busy, make(map[session]state.SessionStatus, len(status.Sessions)), status.Adjacencies, status.BFD, status.LDP, status.BackingOff}
	for _, s := range status.Sessions {
		r.sessions[session{s.Local, s.Remote}] = s
	}
	return r
}

// obstacle is a reason why the lab is not quiet: a router that is busy, or a session that has not settled.
type obstacle struct {
	router    string
	busy      string
	near, far state.SessionStatus
}

func (o obstacle) String() string {
	if o.busy != "" {
		return fmt.Sprintf("%s is busy: %s", o.router, o.busy)
	}
	text := fmt.Sprintf("the %s session between %s and %s ", string(inet.FamilyOf(o.near.Local)), o.router, o.near.Peer)
	switch {
	case o.near.Established && o.far.Established && o.near.Connection == o.far.Connection:
		return text + fmt.Sprintf("has messages under way (%s sent %d and handled %d, %s sent %d and handled %d)",
			o.router, o.near.Sent, o.near.Handled, o.near.Peer, o.far.Sent, o.far.Handled)
	case o.near.LastError != "":
		return text + fmt.Sprintf("is not established (%s: %s)", o.router, o.near.LastError)
	case o.far.LastError != "":
		return text + fmt.Sprintf("is not established (%s: %s)", o.near.Peer, o.far.LastError)
	}
	return text + "is not established"
}

// unsettled yields the obstacles at the given routers. statusOf is empty for anything but a running router of ours, so
// a session with an external or a failed node is never waited for. Nor is a session that one end has not configured or
// has no route for.
func unsettled(routers iter.Seq[string], statusOf func(router string) routerStatus) iter.Seq[obstacle] {
	return func(yield func(obstacle) bool) {
		for router := range routers {
			r := statusOf(router)
			if r.busy != "" && !yield(obstacle{router: router, busy: r.busy}) {
				return
			}
			for key, near := range r.sessions {
				if near.Peer < router {
					continue // the session is checked from its other end
				}
				far, ok := statusOf(near.Peer).sessions[session{key.remote, key.local}]
				if ok && near.Reachable && far.Reachable && !inSync(near, far) && !yield(obstacle{router: router, near: near, far: far}) {
					return
				}
			}
		}
	}
}

func inSync(a, b state.SessionStatus) bool {
	return a.Established && b.Established && a.Connection == b.Connection &&
		a.Sent == b.Handled && b.Sent == a.Handled && !a.Pending && !b.Pending
}

func (s *supervisor) quietAndHealthy(ctx context.Context, timeout time.Duration) error {
	if err := s.health(); err != nil {
		return err
	}
	notQuiet := s.quiet(ctx, timeout, nil, s.awaitCatchUp)
	if err := s.health(); err != nil {
		return err
	}
	return notQuiet
}

// quietWait is the state of one wait for a quiet lab.
type quietWait struct {
	*supervisor
	// latest and earlier are the answers of the last two rounds. silent lists the routers that have not answered.
	latest, earlier map[string]routerStatus
	silent          []string
	roundTime       time.Duration
	// unresponsive has an error for each router that the watchdog has given up on.
	unresponsive []error
	// wasOutdated is set if the nodes still had to be configured for a change when the last round ended.
	wasOutdated bool
	// noPath holds the sessions that have been found to have no working path.
	noPath map[session]bool
	// links are those on which IS-IS, BFD or LDP ran when the last round ended.
	links []neighbourLink
}

// quiet waits until the lab is quiet. A timeout of zero means one that grows with the lab's size. It calls catchUp when
// the lab is outdated.
func (s *supervisor) quiet(ctx context.Context, timeout time.Duration, p *progress, catchUp func(context.Context)) error {
	var size int
	s.locked(func() { size = len(s.nodes) })
	if timeout <= 0 {
		timeout = 30*time.Second + time.Duration(size)*200*time.Millisecond + 20*s.transit()
	}
	limited, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	changes, unsubscribe := s.subscribe()
	defer unsubscribe()

	w := &quietWait{supervisor: s}
	pause := time.Duration(10+size) * time.Millisecond
	longestPause := 5 * pause
	for wasSettled := false; w.askAll(limited); {
		if w.wasOutdated = s.outdated(); w.wasOutdated {
			catchUp(limited)
			wasSettled = false
			continue
		}
		first, notQuiet := w.firstObstacle()
		switch {
		case notQuiet:
			p.report("converging: %s", w)
			// Polling a thousand routers would take processor time from those that are converging.
			w.awaitPushes(limited, changes, first.router, max(pause, min(10*w.roundTime, longestPause)))
			pause = min(pause*3/2, time.Second)
		case wasSettled && len(w.active()) == 0:
			return nil
		default:
			p.report("converging: waiting for the routers to come to rest")
			if transit := s.transit(); transit > 0 {
				select {
				case <-time.After(transit):
					s.transit() // this flushes any relay whose timer is late
				case <-limited.Done():
				}
			}
		}
		wasSettled = !notQuiet
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if len(w.unresponsive) > 0 {
		slices.SortFunc(w.unresponsive, func(a, b error) int { return strings.Compare(a.Error(), b.Error()) })
		return fmt.Errorf("the lab is not quiet: %w", errors.Join(w.unresponsive...))
	}
	return fmt.Errorf("the lab is not quiet after %s:\n  %s", timeout.Round(100*time.Millisecond), strings.Join(w.reasons(), "\n  "))
}

// askAll asks every router for its status, and reports whether all answered in time.
func (w *quietWait) askAll(ctx context.Context) bool {
	if ctx.Err() != nil {
		return false
	}
	began, answers := time.Now(), map[string]routerStatus{}
	var silent []string
	var asking sync.WaitGroup
	w.locked(func() {
		for name, n := range w.nodes {
			router := n.process
			if router == nil || router.control == nil {
				continue
			}
			asking.Go(func() {
				status, err := router.control.Status(ctx)
				if errors.Is(err, control.ErrClosed) && router.awaitExitHandled(ctx) == nil {
					return
				}
				answer := newRouterStatus(status)
				w.locked(func() {
					if err == nil {
						answers[name] = answer
						router.setStatus(answer)
					} else {
						silent = append(silent, name)
						if errors.Is(err, watchdog.ErrNoAnswer) {
							w.unresponsive = append(w.unresponsive, routerError(name, err))
						}
					}
				})
			})
		}
	})
	asking.Wait()
	w.roundTime = time.Since(began)
	if len(silent) == 0 {
		w.earlier, w.latest = w.latest, answers
		w.locked(func() { w.links = w.neighbourLinks() })
	} else if w.latest == nil || w.roundTime > 200*time.Millisecond { // a short round was merely cut off by the deadline
		w.silent = silent
	}
	return len(silent) == 0
}

// obstacles yields what the latest round has found unsettled, except sessions that have no path and so cannot settle.
func (w *quietWait) obstacles(yield func(obstacle) bool) {
	w.noPath = map[session]bool{}
	for i := range w.links {
		link := &w.links[i]
		a, b := w.answerOf(link.ends[0].Node), w.answerOf(link.ends[1].Node)
		if link.ldp && unsettledLDP(a, link.ends[0], b, link.ends[1])+unsettledLDP(b, link.ends[1], a, link.ends[0]) != "" {
			link.ldp = w.carriesLDP(*link)
		}
		for o := range unsettledLinks(w.links[i:i+1], w.answerOf) {
			if !yield(o) {
				return
			}
		}
	}
	for o := range unsettled(maps.Keys(w.latest), w.answerOf) {
		if o.busy == "" && !(w.delivers(o.router, o.near.Peer, o.near.Remote) && w.delivers(o.near.Peer, o.router, o.near.Local)) {
			w.noPath[session{o.near.Local, o.near.Remote}] = true
		} else if !yield(o) {
			return
		}
	}
}

func (w *quietWait) firstObstacle() (obstacle, bool) {
	for o := range w.obstacles {
		return o, true
	}
	return obstacle{}, false
}

// String describes the progress of convergence.
func (w *quietWait) String() string {
	left := 0
	for range unsettledLinks(w.links, w.answerOf) {
		left++
	}
	for range unsettled(maps.Keys(w.latest), w.answerOf) {
		left++
	}
	return fmt.Sprintf("sessions and timers to wait for: %d", left)
}

func (w *quietWait) answerOf(router string) routerStatus { return w.latest[router] }

// active names the routers that have done something between the last two rounds.
func (w *quietWait) active() (routers []string) {
	for name, now := range w.latest {
		if before, ok := w.earlier[name]; !ok || before.activity != now.activity {
			routers = append(routers, name)
		}
	}
	return routers
}

// awaitPushes returns when the statuses that the routers have pushed show nothing unsettled. It also returns after a
// pause, because a push can be superseded by the answer to a query, and a path can break without any push.
func (w *quietWait) awaitPushes(ctx context.Context, changes *subscriber, suspect string, pause time.Duration) {
	over := time.After(pause)
	pushed := func(router string) routerStatus {
		if status := w.pushedStatus(router); status != nil {
			return *status
		}
		return routerStatus{}
	}
	notQuiet := func() bool {
		w.mu.Lock()
		defer w.mu.Unlock()
		for range unsettledLinks(w.links, pushed) {
			return true
		}
		for _, routers := range []iter.Seq[string]{slices.Values([]string{suspect}), maps.Keys(w.nodes)} {
			for o := range unsettled(routers, pushed) {
				// A router pushes no status when its send queue empties, so Pending may be stale. The message counts
				// are enough.
				o.near.Pending, o.far.Pending = false, false
				if !w.noPath[session{o.near.Local, o.near.Remote}] && (o.busy != "" || !inSync(o.near, o.far)) {
					suspect = o.router
					return true
				}
			}
		}
		return false
	}
	for notQuiet() {
		select {
		case <-changes.wake:
		case <-over:
			return
		case <-ctx.Done():
			return
		}
	}
}

func (w *quietWait) reasons() []string {
	var lines []string
	for _, router := range w.silent {
		lines = append(lines, router+" does not answer")
	}
	if w.wasOutdated {
		lines = append(lines, "the nodes are still being told of a change, such as an interface that was set down or up")
	}
	for o := range w.obstacles {
		lines = append(lines, o.String())
	}
	if len(lines) == 0 {
		for _, router := range w.active() {
			lines = append(lines, router+" keeps changing its state")
		}
	}
	if len(lines) == 0 {
		return []string{"the time was too short to ask every router twice"}
	}
	slices.Sort(lines)
	const most = 10
	if len(lines) > most {
		lines = append(lines[:most], fmt.Sprintf("and %d more", len(lines)-most))
	}
	return lines
}
