package explain

import (
	"fmt"
	"slices"
	"strings"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/setting"
	"mvpnlab/nodes"
)

// reconnect advises on routers that the underlay does not connect. It says what to restore, which link IS-IS or BFD
// keeps out of use, which router to undrain, or which address families to turn on.
func (v *view) reconnect(cause *Break, ends ...string) *Break {
	var steps, drained []string
	advised := false
	for _, end := range ends[1:] {
		way := v.cheapestWay(ends[0], end)
		drained, advised = append(drained, v.drained(way)...), advised || v.blameAvoidedLink(cause, way)
		for i, node := range way {
			if v.down.Nodes[node] {
				steps = append(steps, fmt.Sprintf("restore %q", node))
			} else if i > 0 && !v.down.Nodes[way[i-1]] && v.cable(way[i-1], node).State != "up" {
				steps = append(steps, v.restoreLink(v.cable(way[i-1], node)))
			}
		}
	}
	if slices.Sort(steps); len(steps) > 0 {
		cause.Fix, cause.Changes = strings.Join(slices.Compact(steps), ", and "), nil
		return cause
	}
	if advised {
		return cause
	}
	if slices.Sort(drained); len(drained) > 0 {
		cause.Text += "; no path leads through the overloaded " + commas(slices.Compact(drained))
		return cause.mend(v.onRouters("overload", "false", func(n *plan.Node) bool { return slices.Contains(drained, n.Name) })...)
	}
	if cause.mend(v.commonFamily(ends...)...); cause.Changes == nil &&
		slices.ContainsFunc(ends, func(end string) bool { return v.plan.Node(end).AS != v.plan.Node(ends[0]).AS }) {
		cause.mend(v.withheldLoopbacks()...)
	}
	return cause
}

// commonFamily returns the changes that give some nodes an address family in common. Every router between them that
// lacks a family in which one of them signals becomes dual-stack. The reflectors of the ASes on the path are included.
func (v *view) commonFamily(ends ...string) []setting.Change {
	// The flow's own PEs are included. Otherwise the advice would only move the obstacle closer to them.
	ends = append(slices.Clone(ends), v.pes...)
	var onWay []string
	for _, end := range ends {
		onWay = append(onWay, v.cheapestWay(ends[0], end)...)
	}
	for _, rr := range filter(v.plan.Nodes, func(n plan.Node) bool { return n.Plays() == config.RoleRR }) {
		for _, client := range filter(onWay, func(name string) bool { n := v.plan.Node(name); return n.AS == rr.AS && n.Plays() != config.RoleP }) {
			onWay = append(onWay, v.cheapestWay(rr.Name, client)...)
		}
		slices.Sort(onWay)
		onWay = slices.Compact(onWay)
	}
	needed := map[inet.Family]bool{}
	for _, name := range onWay {
		if n := v.plan.Node(name); slices.Contains(ends, name) && (n.Plays() == config.RolePE || n.Settings.Underlay != config.UnderlayDual || n.Settings.Signal != "") ||
			n.Role == config.RoleASBR && v.vpn.Segmented {
			needed[n.Settings.SignalFamily()] = true
		}
	}
	lacks := func(n *plan.Node) bool {
		return slices.Contains(onWay, n.Name) && (needed[inet.IPv4] && !n.Has(inet.IPv4) || needed[inet.IPv6] && !n.Has(inet.IPv6))
	}
	// A dual-stack router signals with IPv4 by default. That would cut a router that has only IPv6 off from the peers
	// that it already reaches, so it is set to go on signalling with IPv6.
	return append(v.onRouters("underlay", quoted(config.UnderlayDual), lacks), v.onRouters("signal", quoted(inet.IPv6), func(n *plan.Node) bool {
		signals := n.Role == config.RolePE || n.Role == config.RoleASBR && v.vpn.Segmented
		return lacks(n) && signals && n.Has(inet.IPv6) && n.Settings.Signal != inet.IPv6
	})...)
}

// cheapestWay finds a path over the provider's links from one router to another, whatever their address families. It
// prefers the fewest AS borders, then the fewest failed links and overloaded routers, then the lowest metric. It returns nil if no links
// connect the two.
func (v *view) cheapestWay(from, to string) []string { return v.cheapestWayIn("", from, to) }

// cheapestWayIn is cheapestWay for a VPN, whose option A borders are crossed where the provider's links lead no further.
func (v *view) cheapestWayIn(vpn, from, to string) []string {
	const failure, border, optionA = 1 << 32, 1 << 42, 1 << 52
	cost, previous := map[string]int64{from: 0}, map[string]string{}
	links, cables := map[string][]*plan.Link{}, map[string]nodes.LinkState{}
	for _, c := range v.cables {
		cables[c.Name] = c
	}
	for i := range v.plan.Links {
		if l := &v.plan.Links[i]; l.VPN == "" || v.isOptionA(*l, vpn) {
			links[l.A.Node], links[l.B.Node] = append(links[l.A.Node], l), append(links[l.B.Node], l)
		}
	}
	for queue := []string{from}; len(queue) > 0; queue = queue[1:] {
		for _, l := range links[queue[0]] {
			near, far := l.Ends(queue[0])
			sum := cost[near.Node] + int64(l.Metric)
			if l.Kind == config.KindBorder {
				sum += border
			} else if l.VPN != "" {
				sum += optionA
			}
			if v.outOfUse(l) || deliversNothing(cables[l.Name]) && v.whyAvoided(l) != "" {
				sum += failure
			}
			if before := previous[near.Node]; before != "" && len(v.drained([]string{before, near.Node, far.Node})) > 0 {
				sum += failure
			}
			if old, reached := cost[far.Node]; !reached || sum < old {
				cost[far.Node], previous[far.Node], queue = sum, near.Node, append(queue, far.Node)
			}
		}
	}
	if _, reached := cost[to]; !reached {
		return nil
	}
	var way []string
	for node := to; node != ""; node = previous[node] {
		way = append(way, node)
	}
	slices.Reverse(way)
	return way
}

// isOptionA reports whether a link is an option A border of a VPN, and not a link to one of its CEs.
func (v *view) isOptionA(link plan.Link, vpn string) bool {
	return link.VPN == vpn && v.plan.Node(link.A.Node).IsProvider() && v.plan.Node(link.B.Node).IsProvider()
}
