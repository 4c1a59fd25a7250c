package explain

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/proto/pim"
	"mvpnlab/internal/view/show"
	"mvpnlab/nodes"
)

// registers is the interface by which an RP takes packets out of Registers.
const registers = "register"

type treeRouter struct {
	node string
	// entry is a guess if the node is external.
	entry *state.Mroute
	// out is the interface toward the viewer.
	out  string
	join *state.Join
}

func (w *walk) joinHop(node, format string, args ...any) {
	w.Join = append(w.Join, Hop{Node: node, Text: fmt.Sprintf(format, args...)})
}

// stopJoin records the node at which the join stops.
func (w *walk) stopJoin(node, symptom string, cause *Break) *Break {
	w.Join = append(w.Join, Hop{Node: node, Text: symptom, Broken: true})
	return cause
}

func (w *walk) followJoin() *Break {
	if cause := w.isDown(w.Site); cause != nil {
		return w.stopJoin(w.Site, "is down", cause)
	}
	if w.origin != nil && w.origin.Name == w.Site && (w.membership() != nil || len(w.members(w.viewer.Routers[0].Node, w.viewer, w.Group)) > 0) {
		w.joinHop(w.Site, "has joined, and is itself the source, so no router has a part")
		return nil
	}
	node, cause := w.lastHopRouter()
	if cause != nil {
		return cause
	}
	for vpn, out := w.VPN, w.Site; node != ""; {
		if slices.ContainsFunc(w.treeRouters, func(s treeRouter) bool { return s.node == node && s.entry.VPN == vpn }) {
			return w.stopJoin(node, "is reached a second time", broken(node, "loop", "", "", "the routes toward the source form a loop"))
		}
		if w.external(node) {
			if node, vpn, out, cause = w.pastExternal(node, vpn, out); cause != nil {
				return cause
			}
			continue
		}
		at := treeRouter{node: node, out: out}
		if at.entry, cause = w.entry(node, vpn, out); cause != nil {
			return cause
		}
		w.treeRouters = append(w.treeRouters, at)
		switch out = node; {
		case at.entry.In == state.Backbone || w.plan.Site(at.entry.In) != nil:
			out = at.entry.In
		case strings.HasPrefix(at.entry.In, state.OtherVRF):
			out = state.OtherVRF + vpn
		}
		if node, vpn, cause = w.upstream(w.top()); cause != nil {
			return cause
		}
	}
	return nil
}

// lastHopRouter finds the router that acts on the host's membership.
func (w *walk) lastHopRouter() (string, *Break) {
	var reported, running []string
	var member state.Member
	for _, end := range w.viewer.Routers {
		if !w.down.Nodes[end.Node] && !w.detached(w.Site, end.Node) {
			running = append(running, end.Node)
		}
		for _, m := range w.members(end.Node, w.viewer, w.Group) {
			if m.Source == w.Source || !m.Source.IsValid() {
				reported, member = append(reported, end.Node), m
			}
		}
	}
	protocol := familyFor(w.Group, "IGMP", "MLD")
	switch {
	case len(running) == 0:
		return "", w.stopJoin(w.Site, "has no router on its LAN", w.whyDetached(w.viewer, w.viewer.Routers[0].Node))
	case len(reported) == 0 && slices.ContainsFunc(running, w.external):
		return w.externalLastHop(*find(running, w.external)), nil
	case len(reported) == 0:
		verb := "has"
		if len(running) > 1 {
			verb = "have"
		}
		cause := broken(w.Site, "not-joined", "", fmt.Sprintf("join %q to the group", w.Site),
			"%s %s heard no %s report for %s on this LAN", commas(running), verb, protocol, show.Flow(w.flow()))
		if w.membership() == nil {
			return "", w.stopJoin(w.Site, "has not joined", cause)
		}
		cause.Fix = ""
		return "", w.stopJoin(w.Site, "has joined, and its report has not arrived", w.joinAgain(w.blameCable(cause, w.Site, running[0]), "query_interval"))
	}
	w.anySource = !member.Source.IsValid()
	w.joinHop(w.Site, "has joined %s by %s", show.Flow(inet.SG(member.Source, w.Group)), protocol)
	if member.Reason != nil {
		return "", w.stopJoin(reported[0], "ignores the report", w.advise(because(reported[0], member.Reason)))
	}

	// On a shared LAN one router forwards: the DR, unless another has won an Assert.
	for _, flow := range []inet.Flow{w.flow(), w.sharedFlow()} {
		for _, router := range reported {
			if m := mroute(w.tablesOf(router), w.VPN, flow); m != nil && slices.Contains(m.Out, w.Site) {
				return router, nil
			}
		}
	}
	return cmp.Or(first(reported, func(router string) bool { return w.isDR(router, w.Site) }), reported[0]), nil
}

// membership returns the viewer's join of the flow, if the lab itself holds it. Joins made by other programs on the
// host are not listed.
func (w *walk) membership() *nodes.Membership {
	return find(w.memberships, func(m nodes.Membership) bool {
		return m.Site == w.Site && m.Group == w.Group && (m.Source == w.Source || !m.Source.IsValid())
	})
}

func (v *view) whyDetached(site *plan.Site, router string) *Break {
	if cause := cmp.Or(v.isDown(router), v.isDown(site.Name)); cause != nil || !v.detached(site.Name, router) {
		return cause
	}
	return broken(router, "link-down", "", v.restoreLink(v.cable(site.Name, router)), "its link to %s is down", site.Name)
}

// entry finds the entry by which a router forwards the flow toward the viewer.
func (w *walk) entry(node, vpn, out string) (*state.Mroute, *Break) {
	if cause := w.isDown(node); cause != nil {
		return nil, w.stopJoin(node, "is down", cause)
	}
	m := w.forwardingEntry(node, vpn)
	// An RP is left as it is, because Registers also bring the packets whose TTL is too low for the source's tree.
	if m != nil && m.Next != "" && m.In != registers && !w.keepsShared {
		m = afterSwitch(*m)
	}
	if cause := w.whyUnannounced(node, m, out); cause != nil {
		return nil, w.stopJoin(node, "does not send this source down the shared tree, because a Source Active A-D route names it", cause)
	}
	switch {
	case m != nil && (slices.Contains(m.Out, out) || m.In == out || m.In == ""):
		return m, nil
	case m != nil && m.Reason != nil && m.Reason.Code != pim.ReasonNoReceivers:
		return nil, w.stopJoin(node, "does not forward the flow to "+out, w.advise(because(node, m.Reason)))
	case len(w.treeRouters) == 0:
		return nil, w.stopJoin(node, "hears the report and does not act on it", w.advise(broken(node, "no-entry", "RFC 7761 section 4.1.6", "",
			"it has no forwarding entry toward %s", out)))
	}
	return nil, w.stopJoin(node, "has no forwarding entry toward "+out, w.whyJoinLost(*w.top(), node))
}

// forwardingEntry returns a router's (S,G) entry for the flow. On a shared tree its (*,G) entry serves instead.
func (w *walk) forwardingEntry(node, vpn string) *state.Mroute {
	if m := mroute(w.tablesOf(node), vpn, w.flow()); m != nil || !w.anySource {
		return m
	}
	return mroute(w.tablesOf(node), vpn, w.sharedFlow())
}

// upstream describes what a router does with the join, and returns the next node. At the top of the tree there is no
// next node.
func (w *walk) upstream(at *treeRouter) (node, vpn string, cause *Break) {
	m, target, kind, flow := at.entry, w.Source, "source-tree-join", show.Flow(w.flow())
	shared := mroute(w.tablesOf(at.node), m.VPN, w.sharedFlow())
	if w.anySource = w.anySource && shared != nil && (m == shared || (!m.Joined || w.keepsShared) && m.In == shared.In); w.anySource {
		target, kind, flow = w.rendezvousPoint(at.node, m.VPN), "shared-tree-join", show.Flow(w.sharedFlow())
		if m.Joined {
			m = shared // the (S,G) entry's neighbour and reason are those of the source's tree
		}
	}
	at.join = find(w.tablesOf(at.node).Joins, func(j state.Join) bool {
		return j.VPN == m.VPN && j.Group == w.Group && j.Type == kind && j.Source == target
	})
	if root, vpn := w.towardActiveSource(*at); root != "" {
		return root, vpn, nil
	}
	lan := w.plan.Site(m.In)

	switch {
	case lan != nil && w.origin != nil && lan.Name == w.origin.Name:
		w.joinHop(at.node, "is on the LAN of the source, %s", lan.Name)
		return "", "", nil
	case w.anySource && w.isRP(at.node, m.VPN):
		w.joinHop(at.node, "is the rendezvous point, %s", target)
		return "", "", nil
	case m.In == registers:
		w.joinHop(at.node, "is the rendezvous point, and waits for the source's Registers")
		return "", "", nil
	case strings.HasPrefix(m.In, state.OtherVRF):
		vpn = strings.TrimPrefix(m.In, state.OtherVRF)
		w.joinHop(at.node, "joins toward %s in its own VRF %s", target, vpn)
		return at.node, vpn, nil
	case m.Reason != nil && m.Reason.Code == pim.ReasonNoNeighbour && m.In != state.Backbone:
		return "", "", w.stopJoin(at.node, "has no PIM neighbour to send the join to", w.whyNoNeighbour(at.node, m))
	case at.join != nil && (m.In == state.Backbone || at.join.Reason != nil):
		return w.acrossBackbone(at)
	case lan != nil && (lan.Prefix4.Contains(w.Source) || lan.Prefix6.Contains(w.Source)) && w.origin != nil:
		return "", "", w.stopJoin(at.node, "looks for the source on the LAN of "+lan.Name, w.otherVPN(at.node, m.VPN, w.origin))
	case lan != nil:
		neighbour := find(lan.Routers, func(e plan.End) bool { return e.Addr4.Addr() == m.Neighbour })
		if end := cmp.Or(neighbour, find(lan.Routers, func(e plan.End) bool { return e.Node != at.node && !w.down.Nodes[e.Node] })); end != nil {
			w.joinHop(at.node, "sends a PIM Join for %s to %s on the LAN of %s", flow, end.Node, lan.Name)
			return end.Node, m.VPN, nil
		}
	case w.ours(m.In) || w.external(m.In):
		w.joinHop(at.node, "sends a PIM Join for %s to %s, its next hop toward %s", flow, m.In, target)
		return m.In, m.VPN, nil
	case m.In != "" && m.In != state.Backbone:
		w.joinHop(at.node, "gets the flow by %s", m.In)
		return "", "", nil
	}
	cause = broken(at.node, "no-upstream", "RFC 7761 section 4.5", "", "it has no upstream neighbour toward %s", target)
	if m.Reason != nil {
		cause = w.advise(because(at.node, m.Reason))
	}
	if target.IsValid() && !w.hasRoute(at.node, m.VPN, target) {
		cause = cmp.Or(w.whyNoRoute(at.node, m.VPN, target, w.siteOf(target, m.VPN)), cause)
	}
	return "", "", w.stopJoin(at.node, fmt.Sprintf("has no way toward %s, so sends no join", cmp.Or(phrase.Of(target), "a rendezvous point")), cause)
}

// siteOf finds the site of the source or of the RP.
func (w *walk) siteOf(addr netip.Addr, vpn string) *plan.Site {
	if addr == w.Source {
		return w.origin
	}
	return w.siteWith(addr, vpn)
}

func (w *walk) rendezvousPoint(node, vpn string) netip.Addr {
	return first(w.tablesOf(node).PIM, func(p state.PIMInterface) bool { return p.VPN == vpn && p.RP.IsValid() && p.RP.Is4() == w.Group.Is4() }).RP
}

func (w *walk) isRP(node, vpn string) bool {
	rp := w.rendezvousPoint(node, vpn)
	site := w.siteWith(rp, vpn)
	return site != nil && slices.ContainsFunc(site.Routers, func(e plan.End) bool {
		return e.Node == node && (e.Addr4.Addr() == rp || e.Addr6.Addr() == rp)
	})
}

// whyJoinLost says why a router has no state for a join that its downstream neighbour has sent.
func (w *walk) whyJoinLost(from treeRouter, to string) *Break {
	vpn := from.entry.VPN
	if from.entry.In == state.Backbone && from.join != nil && from.join.NLRI == "" {
		// PIM's Hellos and Joins need the inclusive tunnel in both directions.
		for _, way := range []leg{{from.node, to}, {to, from.node}} {
			if _, cause := w.carry(way.from, way.to, vpn, w.inclusiveEnds(way.from, vpn)); cause != nil {
				return w.joinAgain(cause, "pim_join_interval")
			}
		}
	}
	if from.entry.Reason != nil {
		return w.blameCable(w.advise(because(from.node, from.entry.Reason)), from.node, to)
	}
	if w.external(from.node) {
		return broken(from.node, "external", "", "", "%s has had no join from this external node, whose tables cannot be seen", to)
	}
	cause := broken(to, "join-lost", "RFC 7761 section 4.5", "", "%s has joined, and the join has left no state here", from.node)
	return w.joinAgain(w.blameCable(cause, from.node, to), "pim_join_interval")
}

// whyNoNeighbour says why the next hop of an entry is not a PIM neighbour.
func (w *walk) whyNoNeighbour(node string, m *state.Mroute) *Break {
	cause := because(node, m.Reason)
	if w.external(m.In) {
		cause.Text += fmt.Sprintf("; that is %s, an external node whose tables cannot be seen", m.In)
		cause.Fix = fmt.Sprintf("have %s run PIM on its link to %s", m.In, node)
		if m.VPN == "" && w.vpn.Control == config.ControlBGP {
			cause.orMend(onVPN(w.vpn, "tunnel", quoted(config.TunnelIngressReplication)))
		}
	}
	return cmp.Or(w.isDown(m.In), w.blameCable(cause, node, m.In))
}
