package explain

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/proto/bgp/routefmt"
)

// step is a BGP speaker that a route has reached, with the path that the speaker holds. The path is empty for an
// external node.
type step struct {
	node string
	path state.Route
}

// tracer follows one route from speaker to speaker.
type tracer struct {
	*view
	route      state.Route
	what       string
	from, goal string
	// peers lists the speakers that should exchange routes of the family, and distance counts the sessions from each
	// speaker to the goal.
	peers    map[string][]string
	distance map[string]int
}

// trace follows a route from the router that originates it to a router that should get it, and returns the speakers
// that it passes. If the route does not arrive, trace returns the speakers up to where it stops, and the cause. what
// names the route in a sentence.
func (v *view) trace(from, goal string, route state.Route, what string) ([]step, *Break) {
	t := &tracer{view: v, route: route, what: what, from: from, goal: goal}
	t.measure(from, goal)
	trails := map[string][]step{from: {{node: from, path: route}}}
	reached := []string{from}
	for i := 0; i < len(reached) && trails[goal] == nil; i++ {
		here := reached[i]
		for _, peer := range t.peers[here] {
			if _, useful := t.distance[peer]; !useful || trails[peer] != nil {
				continue
			}
			path, ok := t.passed(here, peer)
			if !ok {
				continue
			}
			trails[peer] = append(slices.Clone(trails[here]), step{peer, path})
			reached = append(reached, peer)
		}
	}
	if trail := trails[goal]; trail != nil {
		if reason := trail[len(trail)-1].path.Reason; reason != nil {
			return trail, t.turnedAway(goal, reason)
		}
		return trail, nil
	}

	// A route spreads in many directions, and in most places where it stops it is meant to. So the cause is the
	// obstacle nearest to the goal that has a fix. If none has a fix, it is simply the nearest.
	slices.SortStableFunc(reached, func(a, b string) int { return cmp.Compare(t.distance[a], t.distance[b]) })
	var fallback *Break
	var fallbackTrail []step
	for _, node := range reached {
		for _, cause := range t.obstacles(node, trails) {
			if cause.Fix != "" {
				return trails[node], cause
			}
			if fallback == nil {
				fallback, fallbackTrail = cause, trails[node]
			}
		}
	}
	if fallback != nil {
		return fallbackTrail, fallback
	}
	return trails[from], v.advise(broken(from, "no-session", "RFC 4364 section 10", "", "no chain of BGP sessions carries %s to %s", what, goal), goal)
}

// measure finds the speakers that could pass the route on to the goal. A PE or a P router passes nothing on.
func (t *tracer) measure(from, goal string) {
	unicast := isUnicast(t.route.Family)
	t.peers = map[string][]string{}
	for p := range t.plan.Peerings() {
		if (p.Link == nil || p.Link.VPN == "") && (unicast && p.CarriesUnicast || !unicast && p.CarriesVPN) {
			t.peers[p.A.Name] = append(t.peers[p.A.Name], p.B.Name)
			t.peers[p.B.Name] = append(t.peers[p.B.Name], p.A.Name)
		}
	}
	t.distance = map[string]int{goal: 0}
	for queue := []string{goal}; len(queue) > 0; queue = queue[1:] {
		for _, peer := range t.peers[queue[0]] {
			if _, known := t.distance[peer]; known {
				continue
			}
			if role := t.plan.Node(peer).Plays(); peer == from || role == config.RoleRR || role == config.RoleASBR {
				t.distance[peer] = t.distance[queue[0]] + 1
				queue = append(queue, peer)
			}
		}
	}
}

func (t *tracer) pathsAt(node string) []state.Route {
	return t.paths(node, t.route.Family, func(r state.Route) bool { return r.NLRI == t.route.NLRI })
}

func (t *tracer) outcomes(node, peer string) []state.Advertisement {
	var all []state.Advertisement
	for _, path := range t.pathsAt(node) {
		all = append(all, filter(path.Advertised, func(a state.Advertisement) bool { return a.Peer == peer })...)
	}
	return all
}

// passed finds the path that a peer has received from a node. It compares roots too, because joins toward different
// roots may have the same NLRI.
func (t *tracer) passed(node, peer string) (state.Route, bool) {
	if !t.ours(peer) {
		return state.Route{}, slices.ContainsFunc(t.outcomes(node, peer), func(a state.Advertisement) bool { return a.Sent })
	}
	paths := filter(t.pathsAt(peer), func(r state.Route) bool { return r.Peer == node && r.Root == t.route.Root })
	if len(paths) == 0 {
		return state.Route{}, false
	}
	return *cmp.Or(find(paths, func(r state.Route) bool { return r.Reason == nil }), &paths[0]), true
}

// obstacles lists the causes that keep a node from passing the route to the peers that lack it. The causes for the
// peers nearest to the goal come first.
func (t *tracer) obstacles(node string, trails map[string][]step) []*Break {
	own := filter(t.pathsAt(node), func(r state.Route) bool { return r.Root == t.route.Root })
	if len(own) > 0 && !slices.ContainsFunc(own, func(r state.Route) bool { return r.Reason == nil }) {
		var causes []*Break
		for _, path := range own {
			causes = append(causes, t.turnedAway(node, path.Reason))
		}
		return causes
	}
	if rival := find(t.pathsAt(node), func(r state.Route) bool { return r.Best && r.Root != t.route.Root }); rival != nil {
		return []*Break{broken(node, "colliding-joins", "RFC 4271 section 9.1.2; draft-duan-bess-mvpn-ipv6-infras", "",
			"the join toward %s has the same NLRI as one from %s toward %s, and BGP passes on only the best of them",
			t.name(t.route.Root), rival.Peer, t.name(rival.Root))}
	}

	onward := filter(t.peers[node], func(peer string) bool {
		distance, useful := t.distance[peer]
		return useful && distance <= t.distance[node] && trails[peer] == nil
	})
	slices.SortStableFunc(onward, func(a, b string) int { return cmp.Compare(t.distance[a], t.distance[b]) })
	var causes, sessions []*Break
	for _, peer := range onward {
		if cause := t.sessionDown(node, peer, "", t.route.Family); cause != nil {
			sessions = append(sessions, cause)
		} else {
			causes = append(causes, t.notPassed(node, peer)...)
		}
	}
	return append(causes, sessions...)
}

func (t *tracer) turnedAway(node string, reason *state.Reason) *Break {
	cause := t.advise(because(node, reason), t.from, t.goal)
	cause.Text = "it turns away " + t.what + ": " + reason.Text
	if reason.Code == "next-hop-unreachable" {
		if path := find(t.pathsAt(node), func(r state.Route) bool { return r.Reason == reason }); path != nil && !isUnicast(t.route.Family) {
			return cmp.Or(t.whyUnreachable(node, path.NextHop, reason.Code), cause)
		}
	}
	return cause
}

func isUnicast(family string) bool {
	return slices.Contains([]string{"ipv4", "ipv6"}, strings.TrimSuffix(family, "-labeled"))
}

// notPassed says why a peer lacks the route although their session is up.
func (t *tracer) notPassed(node, peer string) []*Break {
	for _, s := range t.tablesOf(peer).Sessions {
		if s.Peer == node && slices.Contains(s.Disabled, t.route.Family) {
			return []*Break{broken(peer, "family-disabled", "RFC 4760 section 7; RFC 6515 section 2", "reset the session: "+restart(peer),
				"it ignores every %s route from %s after an incorrect MP_REACH_NLRI%s", t.route.Family, node, t.logged(peer, node))}
		}
	}
	outcomes := t.outcomes(node, peer)
	if slices.ContainsFunc(outcomes, func(a state.Advertisement) bool { return a.Sent }) {
		if complaint := t.logged(peer, node); complaint != "" {
			return []*Break{broken(peer, "malformed-attribute", "RFC 7606 section 2; RFC 6514 section 5",
				"have "+node+" send the route again intact: "+restart(node),
				"it has treated %s from %s as withdrawn%s", t.what, node, complaint)}
		}
		return []*Break{t.blameCable(broken(peer, "route-lost", "", "", "%s has sent it %s, and it does not have it", node, t.what), node, peer)}
	}
	var causes []*Break
	for _, a := range outcomes {
		if a.Reason != nil && a.Reason.Code != "session-down" {
			cause := t.advise(because(node, a.Reason), t.from, t.goal, peer)
			cause.Text = fmt.Sprintf("it withholds %s from %s: %s", t.what, peer, a.Reason.Text)
			causes = append(causes, cause)
		}
	}
	if !t.ours(node) {
		causes = append(causes, broken(node, "external", "", "", "this external node, whose tables cannot be seen, is sent %s and does not pass it to %s", t.what, peer))
	}
	return causes
}

// logged returns the last error that a router has logged about an UPDATE from a peer, worded as the end of a sentence.
func (v *view) logged(router, peer string) string {
	for _, entry := range slices.Backward(v.query(router, state.Query{Topics: []state.Topic{state.Log}}).Log) {
		about := slices.Contains(strings.Fields(entry.Message), "peer="+peer)
		if about && (strings.Contains(entry.Message, "treat-as-withdraw") || strings.Contains(entry.Message, "ignoring that family")) {
			return "; its log says: " + entry.Message
		}
	}
	return ""
}

// sessionDown says why two speakers have no established session, or returns nil if they have one. vpn names the VRF of
// the session, and is empty for a session in the provider's network. family is that of the route that needs the
// session.
func (v *view) sessionDown(node, peer, vpn, family string) *Break {
	// One end may have dropped the session while the other still waits for its hold timer.
	if !v.ours(node) || v.established(node, peer, vpn) {
		if node, peer = peer, node; !v.ours(node) || v.established(node, peer, vpn) {
			return nil
		}
	}
	sessions := v.sessions(node, peer, vpn)
	cause := broken(node, "session-down", "RFC 4271 section 8", "", "its BGP session with %s is down", peer)
	link := v.link(node, peer)
	switch {
	case v.down.Nodes[node]:
		return v.isDown(node)
	case v.down.Nodes[peer]:
		cause.Text, cause.Fix = cause.Text+", because "+peer+" is not running", fmt.Sprintf("restore %q", peer)
	case len(sessions) == 0:
		cause.Text = fmt.Sprintf("it has no BGP session with %s, because their underlays share no family", peer)
		cause.mend(v.commonFamily(node, peer)...)
	case link != nil && v.down.Links[link.Name]:
		cause.Text, cause.Fix = cause.Text+", because their link is down", v.restoreLink(v.cable(node, peer))
	case link != nil && link.Kind != config.KindCore && v.deadByBFD(link) != "":
		v.blameAvoidedLink(cause, []string{node, peer})
	case !sessions[0].Reachable:
		cause.Text += fmt.Sprintf(", because it has no route to %s", sessions[0].Remote)
		v.reconnect(cause, node, peer)
		if !isUnicast(family) {
			if deeper := v.whyUnreachable(node, sessions[0].Remote, cause.Code); deeper != nil && deeper.Fix != "" && deeper.Fix != cause.Fix {
				cause.Text += fmt.Sprintf("; the cause is at %s: %s", deeper.Router, deeper.Text)
				cause.Fix, cause.Changes = deeper.Fix, deeper.Changes
			}
		}
	default:
		if sessions[0].LastError != "" {
			cause.Text += ": " + sessions[0].LastError
		}
		if v.external(peer) {
			cause.Text += fmt.Sprintf("; %s is an external node, whose tables cannot be seen", peer)
			cause.Fix = fmt.Sprintf("have %s run BGP, with %s in AS %s as a neighbour", peer, sessions[0].Local, v.plan.Node(node).AS)
		} else if back := v.sessions(peer, node, vpn); len(back) > 0 && !back[0].Reachable {
			return v.sessionDown(peer, node, vpn, family)
		}
		v.blameCable(cause, node, peer)
	}
	return cause
}

func (v *view) sessions(node, peer, vpn string) []state.Session {
	return filter(v.tablesOf(node).Sessions, func(s state.Session) bool { return s.Peer == peer && s.VPN == vpn })
}

func (v *view) established(node, peer, vpn string) bool {
	return slices.ContainsFunc(v.sessions(node, peer, vpn), func(s state.Session) bool { return s.State == "established" })
}

func describe(r state.Route) string { return "the " + r.Family + " route " + routefmt.Destination(r) }
