package explain

import (
	"cmp"
	"fmt"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
)

// tunnelType is what explain needs for one type of provider tunnel.
type tunnelType interface {
	// follow traces one of a root's tunnels to a leaf. If the tunnel leads only to other routers, the result has
	// neither a route nor a break.
	follow(w *walk, root, leaf, vpn string, end state.TunnelEnd) (crossing, *Break)
	// describe returns the words that follow "on the tunnel" in a sentence, and say where it leads.
	describe(w *walk, end state.TunnelEnd) string
	// overhead returns the number of octets that the tunnel adds to a packet.
	overhead(end state.TunnelEnd) int
}

var tunnelTypes = map[config.Tunnel]tunnelType{
	config.TunnelIngressReplication: ingressReplication{},
	config.TunnelPIMSSM:             pimTree{},
	config.TunnelPIMSM:              pimTree{},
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
}

// inclusiveEnds lists where a PE sends on a VPN's inclusive tunnel.
func (w *walk) inclusiveEnds(pe, vpn string) []state.TunnelEnd {
	var ends []state.TunnelEnd
	for _, t := range w.tunnels(pe, vpn, "root") {
		if t.Kind == "inclusive" && t.Reason == nil {
			ends = append(ends, state.TunnelEnd{Endpoint: t.Endpoint, Label: t.Label, Source: t.ProviderSource, Group: t.ProviderGroup})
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

// carry finds which of a root's tunnels leads to a leaf.
func (w *walk) carry(root, leaf, vpn string, ends []state.TunnelEnd) (crossing, *Break) {
	if w.external(root) {
		return crossing{route: w.between(root, leaf)}, nil // assume that its tunnel follows the unicast path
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
		if stopped == nil && c.route != nil {
			c.kind, c.first = kind, end
			return c, nil
		}
		cause = cmp.Or(cause, stopped)
	}
	return crossing{}, cmp.Or(cause, w.whyNoTunnel(root, leaf, vpn))
}

// addOverhead records the size of the tunnel's headers on each link of a crossing. Beyond an ASBR that stitches, they
// are those of the last segment. A tunnel that cannot be seen is assumed to be ingress replication over IPv6.
func (w *walk) addOverhead(c crossing) {
	kind, end := cmp.Or[tunnelType](c.kind, ingressReplication{}), c.first
	for i := 1; i < len(c.route); i++ {
		if c.route[i-1] == w.owners[end.Endpoint] && c.last.Endpoint.IsValid() {
			end = c.last
		}
		w.overhead[leg{c.route[i-1], c.route[i]}] = kind.overhead(end)
	}
}

func (w *walk) describeTunnel(root treeRouter, c crossing) string {
	if c.kind == nil {
		return "on a tunnel"
	}
	name := "a tunnel"
	if t := find(w.tunnels(root.node, root.entry.VPN, "root"), func(t state.Tunnel) bool {
		return t.Endpoint == c.first.Endpoint && t.Label == c.first.Label && t.ProviderGroup == c.first.Group
	}); t != nil {
		name = fmt.Sprintf("the %s %s tunnel", t.Kind, t.Type)
	}
	return "on " + name + c.kind.describe(w, c.first)
}

// whyNoTunnel says why none of a root's tunnels leads to a leaf.
func (w *walk) whyNoTunnel(root, leaf, vpn string) *Break {
	for _, t := range w.tunnels(root, vpn, "root") {
		if t.Reason != nil && w.owners[t.Endpoint] == leaf {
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
			return t.VPN == w.vrfAt(child, vpn) && answer != nil && t.InLabel == answer.TunnelLabel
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
