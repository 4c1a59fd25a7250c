package explain

import (
	"fmt"
	"maps"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/wire/packet"
)

// The functions in this file follow a tunnel through the ASBRs that stitch its segments (RFC 6514 section 9.2.3). Each
// segment is ingress replication or mLDP, and a tunnel that is not segmented has one.

// endOf returns where the row of a root or of a stitch sends.
func endOf(t state.Tunnel) state.TunnelEnd {
	return state.TunnelEnd{Encapsulation: t.Encapsulation, P2MP: t.P2MP, Endpoint: t.Endpoint, Label: t.Label, Source: t.ProviderSource, Group: t.ProviderGroup}
}

// sends reports whether a tunnel's row is in use. One that only lacks an LSP is, and its packets are dropped.
func sends(t state.Tunnel) bool { return t.Reason == nil || t.Reason.Code == reasonNoLSP }

// receives reports whether the row of a leaf or of a stitch takes the packets that are sent to an end.
func receives(t state.Tunnel, end state.TunnelEnd) bool {
	return t.Role != "root" && t.InP2MP == end.P2MP && (isP2MP(end) || t.InLabel == end.Label)
}

func isP2MP(end state.TunnelEnd) bool { return end.P2MP != inet.P2MP{} }

// children lists the nodes at which a segment may end on the way to a leaf.
func (w *walk) children(from, leaf string, end state.TunnelEnd) []string {
	if !isP2MP(end) {
		return []string{w.owners[end.Endpoint]}
	}
	as := w.nodes[from].AS
	switch {
	case slices.ContainsFunc(w.tablesOf(leaf).Tunnels, func(t state.Tunnel) bool { return receives(t, end) }),
		w.external(leaf) && (!w.vpn.Segmented || w.nodes[leaf].AS == as):
		return []string{leaf}
	case !w.vpn.Segmented || w.nodes[leaf].AS == as:
		return nil
	}
	// What an external ASBR has joined cannot be seen, so ours are tried first.
	borders := w.plan.Names(func(n *plan.Node) bool { return n.Plays() == config.RoleASBR && n.AS == as && n.Name != from })
	return append(filter(borders, w.ours), filter(borders, w.external)...)
}

// alongSegments follows what a router sends to an end. If that is meant for others than the leaf, there is neither a
// route nor a break.
func (w *walk) alongSegments(from, leaf string, end state.TunnelEnd, depth int) (crossing, *Break) {
	for _, next := range w.children(from, leaf, end) {
		node := w.nodes[next]
		switch {
		case next == leaf:
			c, cause := w.segment(from, next, end)
			c.last = end
			return c, cause
		case node == nil || node.Plays() != config.RoleASBR || depth > len(w.plan.Nodes):
			continue
		case w.external(next):
			w.hide(next)
			c, cause := w.segment(from, next, end)
			if cause == nil {
				c = c.then(plainCrossing(w.between(next, leaf), headers{octets: c.legs[leg{from, c.route[1]}].octets, unseen: true}))
			}
			return c, cause
		}
		if c, cause := w.throughStitch(from, next, leaf, end, depth); c.route != nil || cause != nil {
			return c, cause
		}
	}
	return crossing{}, nil
}

// throughStitch follows a segment to an ASBR, if that stitches it to one that leads to the leaf.
func (w *walk) throughStitch(from, asbr, leaf string, end state.TunnelEnd, depth int) (crossing, *Break) {
	// The label or the LSP alone picks the segment, which an ASBR lists under any one of the VPNs that share a route target.
	for _, t := range w.tablesOf(asbr).Tunnels {
		if t.Role != "stitch" || !receives(t, end) || !sends(t) && !isP2MP(end) {
			continue
		}
		onward, stopped := w.alongSegments(asbr, leaf, endOf(t), depth+1)
		if stopped != nil && !onward.cut {
			return onward, stopped
		}
		if onward.route == nil {
			continue
		}
		c, cause := w.segment(from, asbr, end)
		switch {
		case cause != nil:
			return c, cause
		case !sends(t) && t.Reason.Code == reasonNoEncapsulation:
			return crossing{}, w.whyCannotSend(asbr, t)
		case !sends(t):
			return crossing{}, w.advise(because(asbr, t.Reason), from, leaf)
		}
		c.relays = append(c.relays, w.stitches(asbr, t, c, onward))
		return c.then(onward), stopped
	}
	return crossing{}, nil
}

// stitches returns the hop of an ASBR between two segments.
func (w *walk) stitches(asbr string, t state.Tunnel, before, after crossing) forwarder {
	in := t.InLabel
	if labels := before.legs[leg{before.route[len(before.route)-2], asbr}].labels; len(labels) > 0 {
		in = labels[len(labels)-1]
	}
	text := fmt.Sprintf("swaps label %d for %d, and sends it on the next segment to %s", in, t.Label, w.name(t.Endpoint))
	if isP2MP(endOf(t)) {
		text = fmt.Sprintf("takes label %d off, and sends it on the next segment, %s", in, lspName(t.P2MP))
	}
	return forwarder{node: asbr, text: text + after.leavesWith(), label: labelEntry(w.tablesOf(asbr), in), count: func(now state.Tables) uint64 {
		return first(now.Tunnels, func(u state.Tunnel) bool {
			return u.InLabel == t.InLabel && u.InP2MP == t.InP2MP && u.Endpoint == t.Endpoint && u.P2MP == t.P2MP
		}).Packets
	}}
}

// segment follows one segment to one of its children.
func (w *walk) segment(from, child string, end state.TunnelEnd) (crossing, *Break) {
	switch {
	case isP2MP(end):
		return w.downTree(from, child, end.P2MP)
	case end.Encapsulation == onTheWire:
		return w.alongLSP(from, end.Endpoint, end.Label)
	}
	route, cause := w.underlay(from, end.Endpoint)
	return plainCrossing(route, headers{octets: packet.HeaderLen(end.Endpoint) + packet.UDPLen + packet.LabelLen}), cause
}

// then joins a crossing to the one that begins where it ends.
func (c crossing) then(next crossing) crossing {
	maps.Copy(c.legs, next.legs)
	c.route, c.relays, c.hidden = append(c.route, next.route[1:]...), append(c.relays, next.relays...), append(c.hidden, next.hidden...)
	c.last, c.cut = next.last, next.cut
	return c
}

// plainCrossing returns a crossing that has the same headers all along its route.
func plainCrossing(route []string, h headers) crossing {
	c := crossing{route: route, legs: map[leg]headers{}}
	for i := 1; i < len(route); i++ {
		c.legs[leg{route[i-1], route[i]}] = h
	}
	return c
}

// leavesWith says with which labels on the wire a crossing begins, worded as the end of a sentence.
func (c crossing) leavesWith() string {
	if len(c.route) < 2 || len(c.legs[leg{c.route[0], c.route[1]}].labels) == 0 {
		return ""
	}
	return fmt.Sprintf("; it leaves toward %s with %s", c.route[1], labelWords(c.legs[leg{c.route[0], c.route[1]}].labels))
}
