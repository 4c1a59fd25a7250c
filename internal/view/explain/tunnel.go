package explain

import (
	"cmp"
	"fmt"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/wire/packet"
)

// tunnelType is what explain needs for one type of provider tunnel.
type tunnelType interface {
	// follow traces one of a root's tunnels to a leaf. If the tunnel leads only to other routers, the result has
	// neither a route nor a break.
	follow(w *walk, root, leaf, vpn string, end state.TunnelEnd) (crossing, *Break)
	// describe returns the words that follow "on the tunnel" in a sentence, and say where it leads.
	describe(w *walk, end state.TunnelEnd) string
}

var tunnelTypes = map[config.Tunnel]tunnelType{
	config.TunnelIngressReplication: ingressReplication{},
	config.TunnelPIMSSM:             pimTree{},
	config.TunnelPIMSM:              pimTree{},
	config.TunnelMLDP:               p2mpLSP{},
}

// crossing is a flow's path across the backbone, from a root to a leaf.
type crossing struct {
	// kind is nil if the root is an external node, whose tunnels cannot be seen.
	kind tunnelType
	// first is the tunnel that the root sends on, and last the one that the leaf gets it from.
	first, last state.TunnelEnd
	// relays are the routers between that forward it by an entry of their own.
	relays []forwarder
	// route has every node on the way, the root and the leaf too.
	route []string
	// cut says that an LSP ends too soon, and the route with it.
	cut bool
	// legs has the tunnel's headers on each link of the route, and hidden the external nodes that switch its labels.
	legs   map[leg]headers
	hidden []string
}

// inclusiveEnds lists where a PE sends on a VPN's inclusive tunnel.
func (w *walk) inclusiveEnds(pe, vpn string) []state.TunnelEnd {
	var ends []state.TunnelEnd
	for _, t := range w.tunnels(pe, vpn, "root") {
		if t.Kind == "inclusive" && sends(t) {
			ends = append(ends, endOf(t))
		}
	}
	return ends
}

func (w *walk) tunnels(node, vpn, role string) []state.Tunnel {
	vpn = w.vrfAt(node, vpn)
	return filter(w.tablesOf(node).Tunnels, func(t state.Tunnel) bool {
		return t.VPN == vpn && t.Role == role && t.Family == string(inet.FamilyOf(w.Group))
	})
}

// carry finds which of a root's tunnels leads to a leaf. With a break, there is a crossing only if it is cut.
func (w *walk) carry(root, leaf, vpn string, ends []state.TunnelEnd) (crossing, *Break) {
	if w.external(root) {
		return w.fromExternalRoot(root, leaf, vpn)
	}
	// All the tunnels that a VRF is the root of have the same type.
	rows := w.tunnels(root, vpn, "root")
	if len(rows) == 0 || tunnelTypes[config.Tunnel(rows[0].Type)] == nil {
		return crossing{}, w.whyNoTunnel(root, leaf, vpn)
	}
	kind := tunnelTypes[config.Tunnel(rows[0].Type)]
	var cause *Break
	for _, end := range ends {
		c, stopped := kind.follow(w, root, leaf, vpn, end)
		if c.cut || stopped == nil && c.route != nil {
			c.kind, c.first = kind, end
			return c, stopped
		}
		cause = cmp.Or(cause, stopped)
	}
	return crossing{}, cmp.Or(cause, w.whyNoTunnel(root, leaf, vpn))
}

// fromExternalRoot finds the way of a tunnel whose root's tables cannot be seen. An LSP that the leaf has joined is
// followed from the leaf. Any other tunnel is assumed to follow the unicast path, and to have the largest headers.
func (w *walk) fromExternalRoot(root, leaf, vpn string) (crossing, *Break) {
	joined := filter(w.tunnels(leaf, vpn, "leaf"), func(t state.Tunnel) bool { return w.owners[t.InP2MP.Root] == root })
	if len(joined) == 0 {
		return plainCrossing(w.between(root, leaf), headers{octets: packet.MaxOverhead, unseen: true}), nil
	}
	c, cause := w.downTree(root, leaf, joined[0].InP2MP)
	for l, h := range c.legs { // the flow may be on another of the root's LSPs, which takes the same way
		c.legs[l] = headers{octets: h.octets, unseen: true}
	}
	c.relays = nil
	return c, cause
}

func (w *walk) describeTunnel(root treeRouter, c crossing) string {
	if c.kind == nil {
		return "on a tunnel"
	}
	name := "a tunnel"
	if t := find(w.tunnels(root.node, root.entry.VPN, "root"), func(t state.Tunnel) bool {
		return t.Endpoint == c.first.Endpoint && t.Label == c.first.Label && t.ProviderGroup == c.first.Group && t.P2MP == c.first.P2MP
	}); t != nil {
		name = fmt.Sprintf("the %s %s tunnel", t.Kind, t.Type)
	}
	return "on " + name + c.kind.describe(w, c.first) + c.leavesWith()
}

// whyCannotSend advises on a tunnel whose endpoint has asked for an encapsulation that a router lacks.
func (w *walk) whyCannotSend(node string, t state.Tunnel) *Break {
	child := w.owners[t.Endpoint]
	return w.advise(because(node, t.Reason), child).about("it cannot send to " + child)
}

// whyNoTunnel says why none of a root's tunnels leads to a leaf.
func (w *walk) whyNoTunnel(root, leaf, vpn string) *Break {
	for _, t := range w.tunnels(root, vpn, "root") {
		if t.Reason != nil && t.Reason.Code == reasonNoEncapsulation && w.owners[t.Endpoint] == leaf {
			return w.whyCannotSend(root, t)
		}
		if !sends(t) && w.owners[t.Endpoint] == leaf {
			cause := cmp.Or(w.whyUnreachable(root, t.Endpoint, t.Reason.Code), w.advise(because(root, t.Reason), leaf))
			cause.Text += "; that is the tunnel's endpoint"
			return cause
		}
	}
	for _, t := range w.tunnels(leaf, vpn, "leaf") {
		if t.Reason != nil && w.owners[t.Root] == root {
			return cmp.Or(w.whyUnreachable(leaf, t.Root, t.Reason.Code), w.advise(because(leaf, t.Reason), root))
		}
	}
	// Each tunnel is built by a route that goes down from its root, or one that comes up from its leaf, or both.
	family := familyFor(w.Group, "mvpn4", "mvpn6")
	covers := func(r state.Route) bool {
		return (r.Group == "" || r.Group == "*" || r.Group == w.Group.String()) && (r.Source == "" || r.Source == "*" || r.Source == w.Source.String())
	}
	cause := w.whyNoDiscovery(leaf, root, vpn, w.Group)
	if settings := w.plan.VPN(vpn); cause == nil || settings != nil && (settings.Segmented || !config.Traits(settings.Tunnel).RootReplicates) {
		cause = cmp.Or(w.whyNoDiscovery(root, leaf, vpn, w.Group), cause)
	}
	if r := w.originated(root, family, func(r state.Route) bool { return r.Type == "spmsi" && covers(r) }); cause == nil && r != nil {
		_, cause = w.trace(root, leaf, *r, describe(*r))
	}
	for child, hops := leaf, 0; cause == nil && child != root && hops < len(w.plan.Nodes); hops++ {
		answer := w.originated(child, family, func(r state.Route) bool { return r.Type == "leaf" && covers(r) })
		joined := find(w.tablesOf(child).Tunnels, func(t state.Tunnel) bool {
			return t.VPN == w.vrfAt(child, vpn) && answer != nil && t.InLabel == answer.TunnelLabel && (t.InLabel != 0 || t.Parent.IsValid())
		})
		if joined == nil || w.owners[joined.Parent] == "" {
			break
		}
		_, cause = w.trace(child, w.owners[joined.Parent], *answer, describe(*answer))
		child = w.owners[joined.Parent]
	}
	if cause == nil && w.external(leaf) {
		return broken(root, "no-tunnel", "RFC 6514 section 9.1.2", fmt.Sprintf("have %s advertise an I-PMSI A-D route with its label, and answer an S-PMSI A-D route", leaf),
			"none of its tunnels for the flow leads to %s, an external node whose tables cannot be seen", leaf)
	}
	return cmp.Or(cause, w.blameCable(broken(root, "no-tunnel", "RFC 6514 section 9.1.2", "", "none of its tunnels for the flow leads to %s", leaf), root, leaf))
}
