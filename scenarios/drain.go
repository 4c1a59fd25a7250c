package scenarios

import (
	"context"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/scenarios/internal/traffic"
)

// bottlenecksOnPath is the most rate-limited links and queues in which one packet is assumed to wait.
const bottlenecksOnPath = 16

// drain returns once every packet sent so far has been delivered or dropped. It returns earlier if arrived, which may be
// nil, reports that the packets of interest are there.
//
// Lab.Quiet makes two passes over the routers, and waits for the links' delays between them. In each pass a router
// forwards all that has reached it. So one round moves every packet past two more routers, or out of one more
// bottleneck, and drain makes as many rounds as the longest path needs.
func (s *session) drain(ctx context.Context, within time.Duration, arrived func() (bool, error)) error {
	forwarding, queueing := forwardersOnLongestPath(s.plan)/2+1, 0
	for round := 0; round < forwarding+queueing; round++ {
		if arrived != nil {
			if done, err := arrived(); done || err != nil {
				return err
			}
		}
		if err := s.quiet(ctx, within); err != nil {
			return err
		}
		waited, err := s.flushQueues(ctx, within)
		if err != nil {
			return err
		}
		if b := s.bottlenecks; waited || queueing < b.slowLinks {
			queueing = min(queueing+1, b.slowLinks+2*len(b.queues), bottlenecksOnPath)
		}
	}
	return nil
}

// drainBriefly is drain with a short time limit, for a lab that may never converge. It reports whether the drain
// finished.
func (s *session) drainBriefly(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, settleLimit)
	defer cancel()
	return s.drain(ctx, 0, nil) == nil
}

// bottlenecks are the places in a lab where packets may queue.
type bottlenecks struct {
	slowLinks int
	// queues are those of the nodes that have any, and of the external nodes, whose programs may add one at any time.
	queues []*traffic.Queues
}

func (s *session) flushQueues(ctx context.Context, within time.Duration) (waited bool, err error) {
	if s.bottlenecks == nil {
		if err := s.findBottlenecks(ctx); err != nil {
			s.forgetBottlenecks()
			return false, err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, max(within, quietLimit))
	defer cancel()
	for _, q := range s.bottlenecks.queues {
		held, err := q.Flush(ctx)
		if waited = waited || held; err != nil {
			return waited, err
		}
	}
	return waited, nil
}

func (s *session) findBottlenecks(ctx context.Context) error {
	now, err := s.status(ctx)
	if err != nil {
		return err
	}
	b := &bottlenecks{}
	s.bottlenecks = b
	for _, link := range now.links {
		if link.Impairment.Rate > 0 {
			b.slowLinks++
		}
	}
	for i := range s.plan.Nodes {
		node := &s.plan.Nodes[i]
		if !now.isUp(node.Name) {
			continue
		}
		q, err := traffic.OpenQueues(traffic.Host{Name: node.Name, Socket: s.sockets(ctx, node.Name)})
		if err != nil {
			return err
		}
		exist, err := q.Exist()
		if exist || isExternal(node) {
			b.queues = append(b.queues, q)
		} else {
			q.Close()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// forgetBottlenecks is called by each step that may add or remove a bottleneck.
func (s *session) forgetBottlenecks() {
	if s.bottlenecks != nil {
		for _, q := range s.bottlenecks.queues {
			q.Close()
		}
	}
	s.bottlenecks = nil
}

func forwardersOnLongestPath(lab *plan.Lab) int {
	systems := map[inet.ASN]bool{}
	routers, customerRouters := 0, 0
	hopByHop := lab.CorePIM // whether the routers between forward in their own processes, and not in the kernel
	for i := range lab.Nodes {
		switch node := &lab.Nodes[i]; {
		case node.Role == config.RoleCE:
			customerRouters++
		case node.IsRouter():
			routers++
			systems[node.AS] = true
			hopByHop = hopByHop || node.Settings.Encapsulation == config.EncapsulationMPLS
		}
	}
	n := min(routers, 2*len(systems)) // a PE or an ASBR on the way into each AS, and one on the way out
	if hopByHop {
		n = routers
	}
	n += min(customerRouters, 2)
	for _, vpn := range lab.VPNs {
		if vpn.RP != "" || config.Traits(vpn.Tunnel).NeedsRP {
			return 2 * n // to the rendezvous point, and on from there
		}
	}
	return n
}
