package scenarios

import (
	"context"
	"slices"
	"time"

	"mvpnlab/internal/base/watchdog"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/state"
)

// Lab.Quiet cannot ask an external node whether it has converged. The waits in this file take the place of that.

const (
	// externalIdle is how long an external node must have been silent before it is assumed to have converged.
	externalIdle = 150 * time.Millisecond
	// absenceIdle is used instead when no packet is expected, since no arrival then shows how slow the path is.
	absenceIdle = 2 * time.Second
)

// externalsForward reports whether packets may pass through an external node, whose program may delay them where drain
// cannot see it.
func externalsForward(lab *plan.Lab) bool {
	interfaces := map[string]int{}
	for end := range lab.Ends() {
		interfaces[end.Node]++
	}
	return slices.ContainsFunc(lab.Names(isExternal), func(name string) bool { return interfaces[name] > 1 })
}

// externalSession is a router's BGP session, IS-IS adjacency or LDP session with an external node.
type externalSession struct {
	router, peer, transport string
}

// awaitExternalPeers waits until the sessions with running external nodes have come up for the first time and no more
// UPDATEs arrive on them, or until the deadline. It returns a line for each such session that is not established.
func (s *session) awaitExternalPeers(ctx context.Context, deadline time.Time) ([]string, error) {
	if len(s.plan.Names(isExternal)) == 0 {
		return nil, nil
	}
	var lastUpdates uint64
	for first := true; ; first = false {
		sessions, err := s.externalSessions(ctx)
		if err != nil || len(sessions) == 0 {
			return nil, err
		}
		var notes phrases
		var updates uint64
		starting, late := false, !time.Now().Before(deadline)
		for key, each := range sessions {
			updates += each.UpdatesReceived
			notes.addIf(each.State != established, "the %s session between %s and the external node %s is not established", key.transport, key.router, key.peer)
			hasConnected := each.State == established || each.Resets+each.NotificationsSent+each.NotificationsReceived > 0
			if hasConnected || late {
				s.awaitedPeers[key] = true
			}
			starting = starting || each.Reachable && !s.awaitedPeers[key]
		}
		if late || !first && !starting && updates == lastUpdates {
			slices.Sort(notes)
			return notes, nil
		}
		lastUpdates = updates
		if err := watchdog.Pause(ctx, externalIdle); err != nil {
			return nil, err
		}
	}
}

// externalSessions returns the sessions of our running routers with the external nodes whose commands are running.
func (s *session) externalSessions(ctx context.Context) (map[externalSession]state.Session, error) {
	now, err := s.status(ctx)
	if err != nil {
		return nil, err
	}
	runs := func(name string) bool {
		node := s.plan.Node(name)
		return node != nil && isExternal(node) && now.isUp(name) && now.nodes[name].PID != 0
	}
	routers := map[string]bool{}
	for p := range s.plan.Peerings() {
		for _, ends := range [][2]*plan.Node{{p.A, p.B}, {p.B, p.A}} {
			if ours := ends[0]; ours.IsRouter() && isExternal(ends[1]) && now.isUp(ours.Name) && runs(ends[1].Name) {
				routers[ours.Name] = true
			}
		}
	}
	sessions := map[externalSession]state.Session{}
	for router := range routers {
		tables, err := s.lab.Show(ctx, router, state.Query{Topics: []state.Topic{state.Sessions}})
		if err != nil {
			return nil, err
		}
		for _, each := range tables.Sessions {
			if runs(each.Peer) {
				sessions[externalSession{router, each.Peer, each.Transport}] = each
			}
		}
	}
	byName := s.plan.NodesByName()
	for _, link := range s.plan.Links {
		a, b := byName[link.A.Node], byName[link.B.Node]
		for _, ends := range [][2]*plan.Node{{a, b}, {b, a}} {
			ours, peer := ends[0], ends[1]
			if !ours.IsRouter() || !plan.RunsISIS(ours) && !plan.RunsLDP(ours) || ours.AS != peer.AS || !now.isUp(ours.Name) || !runs(peer.Name) {
				continue
			}
			tables, err := s.lab.Show(ctx, ours.Name, state.Query{Topics: []state.Topic{state.ISIS, state.LDP}})
			if err != nil {
				return nil, err
			}
			for _, instance := range tables.ISIS {
				sessions[externalSession{ours.Name, peer.Name, "IS-IS"}] = asSession(instance, peer)
			}
			for _, instance := range tables.LDP {
				sessions[externalSession{ours.Name, peer.Name, "LDP"}] = ldpAsSession(instance, peer)
			}
		}
	}
	return sessions, nil
}

// asSession describes an adjacency with an external node in the terms of a BGP session. It is established once there is
// a route to or through the node, since its LSP may list the adjacency long after that has come up.
func asSession(instance state.ISISInstance, peer *plan.Node) state.Session {
	session := state.Session{Reachable: true, UpdatesReceived: instance.SPFRuns}
	for _, a := range instance.Adjacencies {
		if a.Interface != peer.Name {
			continue
		}
		session.Resets = a.Downs
		if a.State == "up" && slices.ContainsFunc(instance.Routes, func(r state.ISISRoute) bool {
			return r.Interface == peer.Name || r.Prefix.Contains(peer.Loopback4) || r.Prefix.Contains(peer.Loopback6)
		}) {
			session.State = established
		}
	}
	return session
}

// ldpAsSession does the same for LDP. The session is established once the node's labels are there, and each of those
// counts as an UPDATE.
func ldpAsSession(instance state.LDPInstance, peer *plan.Node) state.Session {
	session := state.Session{Reachable: true}
	for _, n := range instance.Neighbours {
		if n.Interface != peer.Name {
			continue
		}
		if session.Resets = n.Downs; n.Synchronized {
			session.State = established
		}
	}
	count := func(labels []state.LDPLabel) {
		if slices.ContainsFunc(labels, func(l state.LDPLabel) bool { return l.Interface == peer.Name }) {
			session.UpdatesReceived++
		}
	}
	for _, b := range instance.Bindings {
		count(b.Remote)
	}
	for _, t := range instance.Trees {
		count(t.Branches)
	}
	return session
}
