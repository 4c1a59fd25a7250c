package supervisor

import (
	"context"
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/state"
)

// This file reads what routers report of their links: IS-IS adjacencies, and BFD and LDP sessions. Except for
// awaitRest, its methods are called with mu held.

// neighbourLink is a link between two of our running routers, with carrier, on which IS-IS, BFD or LDP should run.
type neighbourLink struct {
	ends [2]plan.End
	// silent is set if the link drops everything. quickBFD is set if BFD then notices that within longestDetection.
	silent, quickBFD, isis bool
	// ldp is set if the routers share a family, and LDP's messages are not known to be lost. On a core link, loopbacks
	// has their addresses in each such family.
	ldp       bool
	loopbacks [][2]netip.Addr
}

// longestDetection is the longest BFD timeout that a quiet lab waits for.
const longestDetection = 4 * time.Second

// neighbourLinks lists the links on which the wait for a quiet lab looks at those protocols.
func (s *supervisor) neighbourLinks() (links []neighbourLink) {
	var nodes map[string]*plan.Node
	for _, c := range s.cables {
		a, b := s.pushedStatus(c.ends[0].Node), s.pushedStatus(c.ends[1].Node)
		if !c.carrier || c.lan != "" || a == nil || b == nil || len(a.adjacencies)+len(b.adjacencies)+len(a.bfd)+len(a.ldp) == 0 {
			continue
		}
		if nodes == nil {
			nodes = s.plan.NodesByName()
		}
		x, y := nodes[c.ends[0].Node], nodes[c.ends[1].Node]
		silent := c.faults.inForce().Loss >= 100
		link := neighbourLink{ends: c.ends, silent: silent, quickBFD: silent && s.bfdTimeout(c) <= longestDetection}
		if x != nil && y != nil {
			for _, f := range (plan.Peering{A: x, B: y}).Transports() {
				if link.ldp = !silent; x.AS == y.AS {
					link.isis, link.loopbacks = plan.RunsISIS(x), append(link.loopbacks, [2]netip.Addr{x.Loopback(f), y.Loopback(f)})
				}
			}
		}
		links = append(links, link)
	}
	return links
}

// pushedStatus returns a router's latest status, or nil if the node is not a running router of ours.
func (s *supervisor) pushedStatus(name string) *routerStatus {
	if n := s.nodes[name]; n != nil && n.process != nil && n.process.control != nil {
		return &n.process.status
	}
	return nil
}

// unsettledLinks yields the links on which IS-IS, BFD or LDP is about to change.
func unsettledLinks(links []neighbourLink, statusOf func(router string) routerStatus) iter.Seq[obstacle] {
	return func(yield func(obstacle) bool) {
		for _, link := range links {
			for i, end := range link.ends {
				far := link.ends[1-i]
				if why := link.unsettledAt(statusOf(end.Node), end, statusOf(far.Node), far); why != "" && !yield(obstacle{router: end.Node, busy: why}) {
					return
				}
			}
		}
	}
}

// unsettledAt says what one end of the link is waiting for. On a silent link that is only a quick BFD's verdict: like BGP's hold
// time, the holding time of IS-IS is not waited for.
func (l neighbourLink) unsettledAt(near routerStatus, end plan.End, far routerStatus, farEnd plan.End) string {
	for _, f := range inet.Families() {
		ours, configured := near.bfdSession(end.Interface, f)
		_, answered := far.bfdSession(farEnd.Interface, f)
		switch {
		case l.quickBFD && ours.Up:
			return fmt.Sprintf("its %s BFD session with %s is about to time out", string(f), farEnd.Node)
		case !l.silent && configured && answered && !ours.Up:
			return fmt.Sprintf("its %s BFD session with %s is not up", string(f), farEnd.Node)
		}
	}
	switch i := slices.IndexFunc(near.adjacencies, func(a state.AdjacencyStatus) bool { return a.Interface == end.Interface }); {
	case !l.isis || l.silent:
	case i < 0 || !near.adjacencies[i].Up:
		return fmt.Sprintf("its IS-IS adjacency with %s is not up", farEnd.Node)
	case near.adjacencies[i].Pending:
		return fmt.Sprintf("it is exchanging LSPs with %s", farEnd.Node)
	}
	if l.ldp {
		return unsettledLDP(near, end, far, farEnd)
	}
	return ""
}

func (r routerStatus) bfdSession(iface string, f inet.Family) (state.BFDStatus, bool) {
	for _, b := range r.bfd {
		if b.Interface == iface && b.Family == f {
			return b, true
		}
	}
	return state.BFDStatus{}, false
}

// deadInterfaces lists the interfaces on which BFD has found the path dead.
func (r routerStatus) deadInterfaces() (names []string) {
	for _, b := range r.bfd {
		if b.Dead {
			names = append(names, b.Interface)
		}
	}
	return slices.Compact(names)
}

// deadLinks returns the core links of the computed IGP that BFD has found dead at either end.
func (s *supervisor) deadLinks() map[string]bool {
	dead := map[string]bool{}
	for name, c := range s.cables {
		for _, end := range c.ends {
			status := s.pushedStatus(end.Node)
			if status == nil || !slices.Contains(status.deadInterfaces(), end.Interface) {
				continue
			}
			if link := s.plan.Link(c.nodes[0], c.nodes[1]); link != nil && link.Kind == config.KindCore && s.plan.Node(end.Node).Settings.IGP != config.IGPISIS {
				dead[name] = true
			}
		}
	}
	return dead
}

// awaitRest waits until no router's SPF is backing off.
func (s *supervisor) awaitRest(ctx context.Context) error {
	changes, unsubscribe := s.subscribe()
	defer unsubscribe()
	for {
		rested := true
		s.locked(func() {
			for name := range s.nodes {
				status := s.pushedStatus(name)
				rested = rested && (status == nil || !status.backingOff)
			}
		})
		if rested {
			return nil
		}
		select {
		case <-changes.wake:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}
