package explain

import (
	"cmp"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
)

// The functions in this file follow unicast across the provider's network.

// between lists the nodes that a unicast packet crosses from one node to another. If the path cannot be determined, it
// lists only those two.
func (v *view) between(a, b string) []string {
	near, far := v.plan.Node(a), v.plan.Node(b)
	if link := v.link(a, b); near == nil || far == nil || link != nil && link.Kind != config.KindCore {
		return []string{a, b}
	}
	for _, family := range inet.Families() {
		if near.Has(family) && far.Has(family) {
			if route, arrives := v.way(a, far.Loopback(family)); arrives {
				return route
			}
		}
	}
	return []string{a, b}
}

// underlay lists the nodes that a unicast packet crosses from a router to a provider address, or says why it does not get there.
func (v *view) underlay(from string, to netip.Addr) ([]string, *Break) {
	route, arrives := v.way(from, to)
	last := route[len(route)-1]
	switch {
	case arrives:
		return route, nil
	case slices.Index(route, last) < len(route)-1:
		return route[:len(route)-1], broken(last, "loop", "", "", "the underlay's routes to %s form a loop", v.name(to))
	}
	return route, cmp.Or(v.whyUnreachable(last, to, "unreachable-endpoint"),
		broken(last, "unreachable-endpoint", "RFC 6513 section 8.1", "", "it has no route to the tunnel's endpoint, %s", v.name(to)))
}

// way follows a unicast packet as far as it gets: by the IGP within an AS, and between ASes by each router's best BGP path.
func (v *view) way(from string, to netip.Addr) (route []string, arrives bool) {
	route = []string{from}
	for node := from; node != v.owners[to]; {
		next := v.interiorHop(node, to)
		if next == "" {
			if best := v.loopbackRoute(node, to); best != nil {
				next = v.interiorHop(node, best.NextHop)
			}
		}
		switch {
		case next == "" && !v.ours(node) && v.owners[to] != "":
			return append(route, v.owners[to]), true // an external node's routes cannot be seen
		case next == "":
			return route, false
		case slices.Contains(route, next):
			return append(route, next), false
		}
		node, route = next, append(route, next)
	}
	return route, true
}

// interiorHop finds a router's neighbour toward an address on one of its links or in its AS.
func (v *view) interiorHop(node string, to netip.Addr) string {
	if link := v.plan.Link(node, v.owners[to]); link != nil {
		if _, far := link.Ends(node); far.Addr(inet.FamilyOf(to)) == to {
			return far.Node
		}
	}
	return v.igpHop(node, to)
}
