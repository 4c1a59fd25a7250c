package explain

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/view/show"
)

// forwarder is a router that forwards the flow by a forwarding entry of its own.
type forwarder struct {
	node, text string
	// A router that switches labels or stitches two segments has no entry, and may have a label. count is nil for an
	// external node.
	entry *state.Mroute
	label *state.LabelEntry
	count func(state.Tables) uint64
}

func entryCount(m *state.Mroute) func(state.Tables) uint64 {
	return func(now state.Tables) uint64 {
		return cmp.Or(mroute(now, m.VPN, inet.SG(m.Source, m.Group)), &state.Mroute{}).Packets
	}
}

// followData follows the data down through the routers that the join went up.
func (w *walk) followData() *Break {
	w.route = w.wayToTop()
	for i, at := range slices.Backward(w.treeRouters) {
		here := forwarder{node: at.node, entry: at.entry, count: entryCount(at.entry), text: "takes it from " + interfaceName(at.entry.In)}
		sends := " and sends it "
		if at.entry.In == state.Backbone {
			here.text += w.arrivesWith()
		}
		if w.external(at.node) {
			here.count, here.text, sends = nil, "is an external node; it is expected to take the flow", " and send it "
		}
		if at.out != state.Backbone {
			here.text += sends + "to " + interfaceName(at.out)
			w.forwarders = append(w.forwarders, here)
			if !strings.HasPrefix(at.out, state.OtherVRF) {
				w.route = slices.Compact(append(w.route, at.out, w.below(i)))
			}
			continue
		}
		leaf := w.treeRouters[i-1]
		c, cause := w.carry(at.node, leaf.node, at.entry.VPN, at.entry.To)
		if cause != nil && !c.cut {
			if cause.dropsLabels { // it may well be sending
				here.text += " and needs " + cause.Router + " to switch its labels on the way to " + leaf.node
			} else {
				here.text += " and has no tunnel that reaches " + leaf.node
			}
			w.forwarders = append(w.forwarders, here)
			return cause
		}
		here.text += sends + w.describeTunnel(at, c)
		w.forwarders, w.route = append(append(w.forwarders, here), c.relays...), append(w.route, c.route[1:]...)
		maps.Copy(w.legs, c.legs)
		for _, node := range c.hidden {
			w.hide(node)
		}
		if cause != nil {
			return cause
		}
		if cause = w.discards(leaf, c.last); cause != nil {
			w.forwarders = append(w.forwarders, forwarder{node: leaf.node, text: "discards what comes by that tunnel", entry: leaf.entry, count: entryCount(leaf.entry)})
			return cause
		}
		w.silentTunnel = cmp.Or(w.silentTunnel, w.whyTunnelSilent(at, leaf, c))
		w.duplication = cmp.Or(w.duplication, w.duplicates(leaf, at.node))
	}
	return nil
}

// arrivesWith says with which labels on the wire the data has come to the end of the route so far.
func (w *walk) arrivesWith() string {
	if n := len(w.route); n > 1 && len(w.legs[leg{w.route[n-2], w.route[n-1]}].labels) > 0 {
		return " with " + labelWords(w.legs[leg{w.route[n-2], w.route[n-1]}].labels)
	}
	return ""
}

func interfaceName(name string) string {
	switch name {
	case state.Backbone:
		return "the tunnel"
	case "", registers:
		return "the source's Registers"
	}
	return strings.Replace(name, state.OtherVRF, "its VRF ", 1)
}

// below names the node to which a router on the tree sends the flow.
func (w *walk) below(i int) string {
	if i == 0 {
		return w.Site
	}
	return w.treeRouters[i-1].node
}

// wayToTop lists the nodes from the source to the top of the tree. That is the source's own router, or the RP with
// which the source is registered.
func (w *walk) wayToTop() []string {
	top := w.top()
	switch first := w.firstHop(); {
	case w.plan.Site(top.entry.In) != nil && (first == "" || top.entry.In == w.origin.Name):
		return []string{top.entry.In, top.node}
	case first == "":
		return []string{top.node}
	}
	route := append([]string{w.origin.Name}, w.registerHops()...)
	for i := 1; i < len(route); i++ {
		next := top.node
		if i+1 < len(route) {
			next = route[i+1]
		}
		if way := w.between(route[i], next); len(way) > 2 {
			route = slices.Insert(route, i+1, way[1:len(way)-1]...)
			break
		}
	}
	return slices.Compact(append(route, top.node))
}

// firstHop names the router that takes the source's packets from its LAN, if the source is a site's.
func (w *walk) firstHop() string {
	if w.origin == nil {
		return ""
	}
	attached := filter(w.origin.Routers, func(e plan.End) bool { return w.whyDetached(w.origin, e.Node) == nil })
	return slices.Concat(filter(attached, func(e plan.End) bool { return w.isDR(e.Node, w.origin.Name) }), attached, w.origin.Routers)[0].Node
}

func (w *walk) isDR(router, site string) bool {
	return slices.ContainsFunc(w.tablesOf(router).PIM, func(p state.PIMInterface) bool {
		return p.Interface == site && p.IsDR && p.Address.Is4() == w.Group.Is4()
	})
}

// registerHops lists the routers with a VRF that lie between the source and the top of the tree. The list is empty
// unless the top is an RP that has not joined the source's tree.
func (w *walk) registerHops() []string {
	top := w.top()
	if w.origin == nil || top.entry.In == w.origin.Name || w.firstHop() == top.node || !w.anySource && top.entry.In != registers {
		return nil
	}
	hops := []string{w.firstHop()}
	if w.origin.CE != "" {
		hops = append(hops, w.origin.PEs[0])
	}
	if rp := w.plan.Site(w.plan.Node(top.node).Site); rp != nil {
		hops = append(hops, rp.PEs[0])
	}
	return slices.DeleteFunc(slices.Compact(hops), func(node string) bool { return node == top.node })
}

// discards returns a cause if a leaf does not accept packets from a tunnel. The tunnel of an external node cannot be
// seen, and is assumed to be accepted.
func (w *walk) discards(leaf treeRouter, end state.TunnelEnd) *Break {
	if len(leaf.entry.From) == 0 || end == (state.TunnelEnd{}) || slices.ContainsFunc(leaf.entry.From, func(e state.TunnelEnd) bool {
		return e.Label == end.Label && e.Group == end.Group && e.P2MP == end.P2MP && (!e.Source.IsValid() || e.Source == end.Source)
	}) {
		return nil
	}
	return broken(leaf.node, "wrong-tunnel", "RFC 6513 section 9.1.1", "", "the flow comes by %s, which is not a tunnel of the root that it picked", show.TunnelEnd(end))
}

// whyTunnelSilent returns a cause if a root has sent packets on an ingress-replication tunnel and the leaf has received
// none. The counters of a tunnel can be compared, because they do not depend on when each site joined.
func (w *walk) whyTunnelSilent(root, leaf treeRouter, c crossing) *Break {
	out := find(w.tunnels(root.node, root.entry.VPN, "root"), func(t state.Tunnel) bool { return t.Endpoint == c.first.Endpoint && t.Label == c.first.Label })
	in := find(w.tunnels(leaf.node, leaf.entry.VPN, "leaf"), func(t state.Tunnel) bool { return t.InLabel == c.last.Label })
	if c.last.Label == 0 || out == nil || in == nil || out.Packets <= out.Dropped || in.Packets > 0 {
		return nil
	}
	return broken(root.node, "packets-lost", "", "", "this is the last hop at which packets were counted: it has sent %d on the tunnel to %s, which has had none",
		out.Packets-out.Dropped, leaf.node)
}
