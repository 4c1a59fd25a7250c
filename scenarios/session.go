package scenarios

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"net/netip"
	"os"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/state"
	"mvpnlab/nodes"
	"mvpnlab/scenarios/internal/report"
	"mvpnlab/scenarios/internal/traffic"
)

const (
	// quietLimit is how long a step that needs a converged lab waits for that, unless its own limit is longer.
	quietLimit = 30 * time.Second
	// settleLimit is how long a step waits that can go on without convergence.
	settleLimit = 5 * time.Second
	// briefLimit bounds the waits between steps whose only purpose is to attribute messages and losses to the right
	// step.
	briefLimit = 250 * time.Millisecond
	// explainLimit bounds the search for the cause of a failure.
	explainLimit = 10 * time.Second
)

// session holds the state of one scenario while it runs in a lab.
type session struct {
	lab      *nodes.Lab
	plan     *plan.Lab
	result   *report.Scenario
	step     *report.Step // the one that is running
	streams  []*runningStream
	progress func(text string)
	// earlier are the scenarios that have been played in this lab before.
	earlier []*report.Scenario
	// bottlenecks is nil until drain has looked for them.
	bottlenecks *bottlenecks
	// awaitedPeers holds the BGP sessions with external nodes that have already been waited for.
	awaitedPeers map[externalSession]bool
	// changes are those that steps have made so far. marks are the routers' timelines, each up to its marksSince.
	changes    []labChange
	marks      []routerMark
	marksSince map[string]time.Time
	// changed is signalled when the lab changes. Changes that nobody has waited for are merged into one.
	changed chan struct{}
	// background holds the goroutines that the end of the scenario waits for.
	background sync.WaitGroup
}

// watch follows the lab's events. It ends the scenario when a process crashes.
func (s *session) watch(ctx context.Context, end context.CancelCauseFunc) error {
	events, err := s.lab.Events(ctx)
	if err != nil {
		return err
	}
	s.changed = make(chan struct{}, 1)
	s.background.Go(func() {
		for event := range events {
			if event.Err != nil {
				end(event.Err)
			} else if event.Died != "" {
				end(errors.New(event.Died))
			}
			select {
			case s.changed <- struct{}{}:
			default:
			}
		}
		end(fmt.Errorf("lab %q has been taken down", s.lab.Name()))
	})
	return nil
}

func (s *session) quiet(ctx context.Context, within time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, max(within, quietLimit))
	defer cancel()
	return s.lab.Quiet(ctx)
}

// settle waits for a change to take effect. It is not a failure if the lab does not converge, since a later step may be
// meant to repair it. settle then returns a description of what has not converged.
func (s *session) settle(ctx context.Context, limit time.Duration) (string, error) {
	limited, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	unsettled := s.lab.Quiet(limited)
	if unsettled == nil {
		return "", nil
	}
	return unsettled.Error(), s.lab.Health(ctx)
}

// askAll returns one table of every router that answers. It asks each for the entries after its time in since, or else
// after the scenario's start.
func (s *session) askAll(ctx context.Context, topic state.Topic, since map[string]time.Time) iter.Seq2[string, state.Tables] {
	routers := s.plan.Names((*plan.Node).IsRouter)
	answers := make([]state.Tables, len(routers))
	var asking errgroup.Group
	asking.SetLimit(8)
	for i, router := range routers {
		query := state.Query{Topics: []state.Topic{topic}, Since: cmp.Or(since[router], s.result.Start)}
		asking.Go(func() (err error) {
			answers[i], err = s.lab.Show(ctx, router, query)
			return err
		})
	}
	_ = asking.Wait() // a failed router has no tables
	return func(yield func(string, state.Tables) bool) {
		for i, router := range routers {
			if !yield(router, answers[i]) {
				return
			}
		}
	}
}

func (s *session) host(ctx context.Context, site *plan.Site, like netip.Addr) traffic.Host {
	return traffic.Host{Name: site.Name, Addr: hostAddr(site, like), Interface: nodes.HostInterface, Socket: s.sockets(ctx, site.Name)}
}

func (s *session) sockets(ctx context.Context, node string) func(domain, typ, proto int) (*os.File, error) {
	return func(domain, typ, proto int) (*os.File, error) { return s.lab.Socket(ctx, node, domain, typ, proto) }
}

func (s *session) hosts(ctx context.Context, sites []*plan.Site, like netip.Addr) []traffic.Host {
	hosts := make([]traffic.Host, len(sites))
	for i, site := range sites {
		hosts[i] = s.host(ctx, site, like)
	}
	return hosts
}
