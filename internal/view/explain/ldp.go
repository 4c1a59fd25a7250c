package explain

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/setting"
	"mvpnlab/internal/model/state"
)

// The functions in this file say why a router has no label to send a packet on with.

const (
	reasonNoLSP           = "no-lsp"
	reasonNoEncapsulation = "no-common-encapsulation"
	lspRule               = "RFC 3031 section 3.22"
)

func (v *view) runsLDP(node string) bool { return plan.RunsLDP(v.nodes[node]) }

// ldp returns what a router knows by LDP, which is nothing if it runs none or cannot be asked.
func (v *view) ldp(node string) state.LDPInstance {
	return first(v.tablesOf(node).LDP, func(state.LDPInstance) bool { return true })
}

func (v *view) ldpNeighbour(node, neighbour string) state.LDPNeighbour {
	return first(v.ldp(node).Neighbours, func(n state.LDPNeighbour) bool { return n.Interface == neighbour })
}

// endsLSP records that an LSP gets no further than the cause's router.
func endsLSP(cause *Break) *Break {
	cause.lspEnds = cause.Router
	return cause
}

// about puts what has gone wrong before a cause's text, which says why.
func (b *Break) about(effect string) *Break {
	b.Text = effect + ": " + b.Text
	return b
}

// endsAt words a cause as the end of the LSP to an endpoint. One that lies with a router that has stopped stays as it is.
func endsAt(cause *Break, endpoint string) *Break {
	if cause.lspEnds == "" {
		return cause
	}
	return cause.about("the LSP to " + endpoint + " ends here")
}

// whyNoLSP says why a router has no outgoing label for a loopback, fec, on the way to the endpoint of a tunnel.
func (v *view) whyNoLSP(node string, fec, endpoint netip.Addr) *Break {
	cause := v.whyNoLabel(node, fec, endpoint)
	if !cause.dropsLabels {
		cause.lspEnds = node
	}
	return v.adviseUDP(cause, endpoint)
}

// adviseUDP adds a way round an external node that switches no labels. An endpoint with the other encapsulation asks for
// its labels in UDP.
func (v *view) adviseUDP(cause *Break, endpoint netip.Addr) *Break {
	if receiver := v.owners[endpoint]; cause.external && v.ours(receiver) && !config.Traits(v.vpn.Tunnel).NeedsLDP {
		cause.orMend(v.onRouters("encapsulation", quoted(config.EncapsulationUDP), func(n *plan.Node) bool { return n.Name == receiver })...)
	}
	return cause
}

func (v *view) whyNoLabel(node string, fec, endpoint netip.Addr) *Break {
	if next := v.interiorHop(node, fec); next != "" {
		if cause := v.whyNoSession(node, next, endpoint); cause != nil {
			return endsAt(cause, v.name(endpoint))
		}
		cause := broken(node, reasonNoLSP, lspRule, "", "its next hop, %s, has given it no label for %s", next, fec)
		if cause.external = v.external(next); cause.external {
			cause.Text += "; that is an external node, whose tables cannot be seen"
			cause.Fix = fmt.Sprintf("have %s advertise a label for %s by LDP", next, fec)
		}
		return endsAt(v.blameCable(endsLSP(cause), node, next), v.name(endpoint))
	}
	route := v.loopbackRoute(node, fec)
	switch {
	case route == nil:
		return cmp.Or(v.whyUnreachable(node, fec, "unreachable-endpoint"),
			broken(node, "unreachable-endpoint", "RFC 6513 section 8.1", "", "it has no route to the tunnel's endpoint, %s", v.name(fec)))
	case route.Family == labelledFamily(fec) && v.interiorHop(node, route.NextHop) != "":
		return v.whyNoLabel(node, route.NextHop, endpoint)
	}
	border := v.owners[route.NextHop]
	cause := endsAt(endsLSP(broken(node, reasonNoLSP, "RFC 4364 section 10", "", "its route to that loopback, by %s, has no label", v.name(route.NextHop))), v.name(endpoint))
	if cause.external = v.external(border); cause.external {
		cause.Fix = fmt.Sprintf("have %s advertise %s as a labelled route", border, fec)
		return cause
	}
	if v.ours(border) && !v.runsLDP(border) {
		cause.Text += `, because that ASBR has encapsulation = "udp"`
	}
	return cause.mend(v.mplsOn(v.cheapestWay(node, v.owners[endpoint]))...)
}

// whyNoSession says why a node gets no labels from its neighbour toward an address, or returns nil if the two have an
// LDP session.
func (v *view) whyNoSession(node, next string, toward netip.Addr) *Break {
	if cause := v.whyStopped(next); cause != nil {
		return cause
	}
	cause := endsLSP(broken(node, reasonNoLSP, lspRule, "", "its next hop, %s, runs no LDP", next))
	if v.ours(next) && !v.runsLDP(next) {
		return cause.mend(v.mplsOn(v.onward(next, toward))...)
	}
	// One end may have dropped the session while the other still waits for a timer.
	at, other := node, next
	if !v.ours(at) || v.ldpNeighbour(at, other).State == "operational" {
		if at, other = other, at; !v.ours(at) || v.ldpNeighbour(at, other).State == "operational" {
			return nil
		}
	}
	session := v.ldpNeighbour(at, other)
	cause.Code, cause.Rule = "ldp-session-down", "RFC 5036 section 2.5"
	cause.Text = fmt.Sprintf("its LDP session with %s is down%s", next, phrase.If(session.Problem+session.LastDown != "", " ("+cmp.Or(session.Problem, session.LastDown)+")"))
	if cause.external = v.external(other); cause.external {
		cause.Text += fmt.Sprintf("; %s is an external node, whose tables cannot be seen", other)
		cause.Fix = fmt.Sprintf("have %s run LDP on its link to %s", other, at)
	}
	if c := v.cable(node, next); loses(c) && c.Name != "" {
		cause.external = false
		return v.addCableFault(cause, c)
	}
	return v.blameCable(cause, node, next) // the session runs between loopbacks, and may take another way
}

// onward lists the nodes from one to the owner of an address: those that unicast crosses, if it gets there.
func (v *view) onward(from string, to netip.Addr) []string {
	if way, arrives := v.way(from, to); arrives {
		return way
	}
	return append(v.cheapestWay(from, v.owners[to]), from)
}

// mplsOn returns the changes that make some routers send labels on the wire.
func (v *view) mplsOn(routers []string) []setting.Change {
	return v.onRouters("encapsulation", quoted(config.EncapsulationMPLS), func(n *plan.Node) bool { return slices.Contains(routers, n.Name) && !plan.RunsLDP(n) })
}

func labelledFamily(addr netip.Addr) string { return familyFor(addr, "ipv4-labeled", "ipv6-labeled") }

// loopbackRoute returns the BGP route by which a router reaches an address of another AS, or nil. A labelled route goes
// before a plain one.
func (v *view) loopbackRoute(node string, to netip.Addr) *state.Route {
	for _, family := range []string{labelledFamily(to), string(inet.FamilyOf(to))} {
		if best := v.paths(node, family, func(r state.Route) bool { return r.Best && r.Prefix.Contains(to) }); len(best) > 0 {
			return &best[0]
		}
	}
	return nil
}

// matchEncapsulations advises on a loopback that stops at an ASBR, because it came from one of the other encapsulation.
// ends are the routers between which the loopback has to pass.
func (v *view) matchEncapsulations(cause *Break, ends []string) {
	way := v.waysFrom(cause.Router, ends)
	// Labels go in UDP to or from a PE that has that encapsulation, and then need nothing of the routers between.
	needsLDP := config.Traits(v.vpn.Tunnel).NeedsLDP
	if !needsLDP && slices.ContainsFunc(v.pes, func(pe string) bool { return v.ours(pe) && !v.runsLDP(pe) }) {
		way = filter(way, func(node string) bool { return v.nodes[node].Role == config.RoleASBR })
	}
	if cause.mend(v.mplsOn(way)...); cause.Changes != nil && v.canSegment() && !needsLDP {
		cause.Fix += ", or segmented = true on VPN " + v.vpn.Name
	}
}

// waysFrom lists the routers between one router and some others, and between it and the flow's own PEs.
func (v *view) waysFrom(router string, ends []string) (way []string) {
	for _, end := range slices.Concat(ends, v.pes) {
		way = append(way, v.cheapestWay(router, end)...)
	}
	return way
}

// followSynchronization makes the computed IGP avoid the links on a router's way to an address on which labels have not
// come (RFC 5443). Only the routers on that way are asked, since a higher cost elsewhere cannot change it.
func (v *view) followSynchronization(from string, to netip.Addr) {
	for node, hops := from, 0; node != "" && hops < len(v.plan.Nodes); node, hops = v.computedHop(node, to), hops+1 {
		if v.synchronized[node] || !v.runsLDP(node) {
			continue
		}
		v.synchronized[node] = true
		waiting := filter(v.ldp(node).Neighbours, func(n state.LDPNeighbour) bool { return !n.Synchronized })
		for _, neighbour := range waiting {
			port, _ := v.port(node, neighbour.Interface)
			plan.Unsynchronize(v.igp, node, port.Interface)
		}
		if len(waiting) > 0 {
			v.followSynchronization(from, to)
			return
		}
	}
}
