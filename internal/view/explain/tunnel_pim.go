package explain

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/proto/pim"
	"mvpnlab/internal/view/show"
	"mvpnlab/internal/wire/packet"
)

// pimTree explains PIM-SSM and PIM-SM tunnels, which carry packets in GRE down a tree in the provider's network.
type pimTree struct{}

func (pimTree) describe(_ *walk, end state.TunnelEnd) string {
	return ", in GRE on the provider tree " + show.Flow(inet.SG(end.Source, end.Group))
}

func (pimTree) follow(w *walk, root, leaf, vpn string, tree state.TunnelEnd) (crossing, *Break) {
	c, cause := w.upProviderTree(root, leaf, vpn, tree)
	c.legs = plainCrossing(c.route, headers{octets: packet.HeaderLen(tree.Group) + packet.GRELen}).legs
	return c, cause
}

// upProviderTree walks a tree hop by hop, from the leaf toward the root.
func (w *walk) upProviderTree(root, leaf, vpn string, tree state.TunnelEnd) (crossing, *Break) {
	c, flow := crossing{last: tree, route: []string{leaf}}, show.Flow(inet.SG(tree.Source, tree.Group))
	for node, below := leaf, ""; len(c.route) <= len(w.plan.Nodes); {
		if w.external(node) {
			// It is taken to join toward the root, as unicast goes.
			w.hide(node)
			way, _ := w.way(node, tree.Source)
			if len(way) < 2 {
				return c, nil
			}
			node, below = way[1], node
			c.route = slices.Insert(c.route, 0, node)
			continue
		}
		m := cmp.Or(mroute(w.tablesOf(node), "", inet.SG(tree.Source, tree.Group)), mroute(w.tablesOf(node), "", inet.SG(netip.Addr{}, tree.Group)))
		switch {
		case m == nil && node == leaf:
			return c, w.whyNoTunnel(root, leaf, vpn)
		case m == nil || below != "" && !slices.Contains(m.Out, below):
			return c, cmp.Or(w.isDown(node), w.whyNotOnTree(node, below, flow))
		case node == root:
			return c, nil
		case m.Reason != nil && m.Reason.Code == pim.ReasonNoNeighbour:
			cause := w.whyNoNeighbour(node, m)
			cause.Text = fmt.Sprintf("it cannot join the provider tree %s: %s", flow, cause.Text)
			return c, cause
		case node != leaf:
			c.relays = slices.Insert(c.relays, 0, forwarder{node: node, entry: m, text: fmt.Sprintf("replicates the provider tree %s to %s", flow, commas(m.Out)), count: entryCount(m)})
		}
		if w.plan.Link(node, m.In) == nil {
			if rp := w.plan.ProviderRPs()[w.plan.Node(node).AS]; rp != nil && rp.Name == node { // the root's packets come in Registers
				route, cause := w.underlay(root, w.plan.Node(node).Loopback(inet.FamilyOf(tree.Source)))
				c.route = append(route, c.route[1:]...)
				return c, cause
			}
			return c, cmp.Or(w.whyUnreachable(node, tree.Source, "unreachable-endpoint"),
				broken(node, "unreachable-endpoint", "RFC 7761 section 4.5", "", "it has no PIM neighbour toward the root of the provider tree %s", flow))
		}
		node, below = m.In, node
		c.route = slices.Insert(c.route, 0, node)
	}
	return c, broken(leaf, "loop", "", "", "the provider tree %s has a loop", flow)
}

func (w *walk) whyNotOnTree(node, below, tree string) *Break {
	cause := broken(node, "provider-tree-broken", "RFC 7761 section 4.5", "", "%s has joined the provider tree %s, and it does not forward that to there", below, tree)
	if w.external(below) {
		cause.Text = fmt.Sprintf("it has had no Join for the provider tree %s from %s, an external node whose tables cannot be seen", tree, below)
		cause.Fix = fmt.Sprintf("have %s run PIM and join that tree", below)
	}
	if w.blameCable(cause, below, node); w.ours(below) {
		cause.then("wait until " + below + " repeats its Join, within its pim_join_interval")
	}
	return cause
}
