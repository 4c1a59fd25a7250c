package supervisor

import (
	"fmt"
	"slices"

	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/state"
)

// This file reads what routers report of LDP.

// linkEnd is a router's interface.
type linkEnd struct{ node, iface string }

func (r routerStatus) ldpOn(iface string) (state.LDPStatus, bool) {
	i := slices.IndexFunc(r.ldp, func(l state.LDPStatus) bool { return l.Interface == iface })
	if i < 0 {
		return state.LDPStatus{}, false
	}
	return r.ldp[i], true
}

// synchronizedInterfaces lists the interfaces on which the router has its neighbour's labels.
func (r routerStatus) synchronizedInterfaces() (names []string) {
	for _, l := range r.ldp {
		if l.Synchronized {
			names = append(names, l.Interface)
		}
	}
	return names
}

// unsynchronizedEnds returns the ends of core links that the computed IGP avoids for want of labels (RFC 5443). While
// the lab starts there are none, since it carries no traffic yet. It is called with mu held.
func (s *supervisor) unsynchronizedEnds() map[linkEnd]bool {
	ends := map[linkEnd]bool{}
	if !s.converged {
		return ends
	}
	nodes, keepMetrics := s.plan.NodesByName(), plan.KeepMetrics(s.plan)
	for i := range s.plan.Links {
		link := &s.plan.Links[i]
		if c := s.cables[link.Name]; c == nil || !c.carrier || link.Kind != config.KindCore {
			continue
		}
		for _, end := range [...]*plan.End{&link.A, &link.B} {
			n, status := nodes[end.Node], s.pushedStatus(end.Node)
			if status == nil || !plan.RunsLDP(n) || plan.RunsISIS(n) || keepMetrics[n.AS] {
				continue
			}
			if ldp, _ := status.ldpOn(end.Interface); !ldp.Synchronized {
				ends[linkEnd{end.Node, end.Interface}] = true
			}
		}
	}
	return ends
}

// unsettledLDP says what LDP at one end of a link is waiting for, if both ends run it.
func unsettledLDP(near routerStatus, end plan.End, far routerStatus, farEnd plan.End) string {
	ours, runs := near.ldpOn(end.Interface)
	theirs, answers := far.ldpOn(farEnd.Interface)
	switch {
	case !runs || !answers:
	case ours.Connection == 0 || ours.Connection != theirs.Connection:
		return fmt.Sprintf("its LDP session with %s is not up", farEnd.Node)
	case !ours.Synchronized || ours.Sent != theirs.Handled:
		return fmt.Sprintf("it is exchanging labels with %s", farEnd.Node)
	}
	return ""
}

// carriesLDP reports whether the two ends of a link can reach each other at the addresses of their LDP session. Those
// of a core link are loopbacks, and the route between them may lead over another link that loses everything.
func (s *supervisor) carriesLDP(link neighbourLink) bool {
	a, b := link.ends[0].Node, link.ends[1].Node
	for _, loopbacks := range link.loopbacks {
		if !s.delivers(a, b, loopbacks[1]) || !s.delivers(b, a, loopbacks[0]) {
			return false
		}
	}
	return true
}
