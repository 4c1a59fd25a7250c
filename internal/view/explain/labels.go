package explain

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/wire/packet"
)

// The functions in this file follow a packet along an LSP, by the routers' label tables (RFC 3031 section 3.15).

// onTheWire is the encapsulation of a tunnel's end or of a route whose labels go along an LSP.
const onTheWire = string(config.EncapsulationMPLS)

// headers is what a tunnel puts before a packet on one leg.
type headers struct {
	octets int
	// labels is the stack on the wire. unseen says that an external node has chosen its top label.
	labels []uint32
	unseen bool
}

func stacked(labels []uint32) headers {
	return headers{octets: len(labels) * packet.LabelLen, labels: labels}
}

func labelWords(labels []uint32) string {
	if len(labels) == 1 {
		return fmt.Sprintf("label %d", labels[0])
	}
	return "labels " + phrase.List(labels, ", ")
}

func isExplicitNull(label uint32) bool {
	return inet.Label(label) == inet.ExplicitNull4 || inet.Label(label) == inet.ExplicitNull6
}

func labelEntry(t state.Tables, in uint32) *state.LabelEntry {
	return find(t.Labels, func(e state.LabelEntry) bool { return e.In == in && in != 0 })
}

// switches returns the hop of a router that forwards by an incoming label.
func switches(node string, entry *state.LabelEntry, text string) forwarder {
	return forwarder{node: node, text: text, label: entry, count: func(now state.Tables) uint64 {
		return cmp.Or(labelEntry(now, entry.In), &state.LabelEntry{}).Packets
	}}
}

// lspWalk is a packet on its way along an LSP. It is at the last node of the route.
type lspWalk struct {
	*view
	crossing
	to    netip.Addr
	stack []uint32
}

// alongLSP follows a packet with one label from a router to the endpoint that gave that label. If the packet does not
// get there, the route ends at the node that has it last.
func (v *view) alongLSP(from string, to netip.Addr, label uint32) (crossing, *Break) {
	l := &lspWalk{view: v, crossing: crossing{route: []string{from}, legs: map[leg]headers{}}, to: to, stack: []uint32{label}}
	cause := l.push(from)
	for cause == nil && l.here() != v.owners[to] {
		cause = l.step(l.here())
	}
	if cause == nil {
		cause = l.whyStopped(l.here())
	}
	l.cut = cause != nil
	return l.crossing, cause
}

func (l *lspWalk) here() string { return l.route[len(l.route)-1] }

func (l *lspWalk) send(next string, stack []uint32) {
	l.legs[leg{l.here(), next}], l.stack, l.route = stacked(stack), stack, append(l.route, next)
}

// push puts the packet on the LSP. An endpoint at the far end of one of the router's links needs none.
func (l *lspWalk) push(head string) *Break {
	if link := l.plan.Link(head, l.owners[l.to]); link != nil {
		if _, far := link.Ends(head); far.Addr(inet.FamilyOf(l.to)) == l.to {
			l.send(far.Node, l.stack)
			return nil
		}
	}
	entry := first(l.tablesOf(head).Labels, func(e state.LabelEntry) bool { return e.In == 0 && e.To == l.to })
	if len(entry.Out) == 0 || entry.Out[0].Interface == "" {
		return l.whyNoLSP(head, l.to, l.to)
	}
	l.send(entry.Out[0].Interface, slices.Concat(entry.Out[0].Labels, l.stack))
	return nil
}

// whyStopped says why a node forwards no labelled packet at all, or returns nil. Unlike IP, labels are not forwarded by
// the kernel.
func (v *view) whyStopped(node string) *Break {
	if v.tablesOf(node); slices.Contains(v.unresponsive, node) {
		cause := v.whyUnresponsive(node)
		cause.dropsLabels = true
		return cause
	}
	return v.isDown(node)
}

// step takes the packet through a node that is not the endpoint.
func (l *lspWalk) step(node string) *Break {
	if cause := l.whyStopped(node); cause != nil {
		return cause
	}
	if slices.Index(l.route, node) < len(l.route)-1 {
		l.route = l.route[:len(l.route)-1]
		return broken(node, "loop", "RFC 3031 section 3.24", "", "the LSP to %s leads through it twice", l.name(l.to))
	}
	if l.external(node) {
		return l.pastExternal(node)
	}
	stack, popped := l.stack, ""
	if isExplicitNull(stack[0]) && len(stack) > 1 {
		stack, popped = stack[1:], "pops the explicit null, "
	}
	if len(stack) == 1 {
		return endsLSP(broken(node, "no-lsp", lspRule, "", "the LSP to %s ends here, and leaves it with label %d, which is that router's", l.name(l.to), stack[0]))
	}
	entry := labelEntry(l.tablesOf(node), stack[0])
	if entry == nil || len(entry.Out) == 0 {
		l.relays = append(l.relays, forwarder{node: node, text: popped + fmt.Sprintf("has no entry for label %d", stack[0])})
		cause := broken(node, "unknown-label", "RFC 3031 section 3.18", "", "%s sends it label %d for %s, which it does not know", l.route[len(l.route)-2], stack[0], l.name(l.to))
		return endsLSP(l.blameCable(cause, l.route[len(l.route)-2], node))
	}
	out := entry.Out[0]
	if out.Interface == "" {
		l.relays = append(l.relays, switches(node, entry, popped+fmt.Sprintf("has no label to swap %d for, and drops the packet", stack[0])))
		return l.whyNoLSP(node, cmp.Or(out.Endpoint, entry.To), l.to)
	}
	text := fmt.Sprintf("swaps label %d for %s", stack[0], phrase.List(out.Labels, ", "))
	if len(out.Labels) == 0 {
		text = fmt.Sprintf("pops label %d", stack[0])
	}
	stack = slices.Concat(out.Labels, stack[1:])
	l.relays = append(l.relays, switches(node, entry, fmt.Sprintf("%s%s, and sends it to %s with %s", popped, text, out.Interface, labelWords(stack))))
	l.send(out.Interface, stack)
	return nil
}

// pastExternal takes the packet to the next router of ours. External nodes are assumed to follow unicast, and to use
// the label that this router has given.
func (l *lspWalk) pastExternal(node string) *Break {
	fec, below := l.to, l.stack
	if prefix := l.boundTo(l.route[len(l.route)-2], node, l.stack[0]); prefix.IsValid() && len(below) > 1 {
		fec, below = prefix.Addr(), below[1:]
	}
	way, _ := l.way(node, fec)
	for len(way) > 1 && l.external(way[0]) {
		l.hidden = append(l.hidden, way[0])
		l.relays = append(l.relays, forwarder{node: way[0], text: fmt.Sprintf("is an external node; it is expected to switch %s toward %s", l.arrivesAs(), way[1])})
		if l.external(way[1]) {
			l.sendUnseen(way[1])
		} else if cause := l.whyNoSession(way[0], way[1], l.to); cause != nil {
			return l.adviseUDP(endsAt(cause, l.name(l.to)), l.to)
		} else if stack, known := l.expects(way[1], fec, below); known {
			l.send(way[1], stack)
			return nil
		} else {
			break
		}
		way = way[1:]
	}
	// An external ASBR has put on labels that no table of ours explains, so the rest is taken to follow unicast.
	rest, _ := l.way(l.here(), l.to)
	if last := l.owners[l.to]; rest[len(rest)-1] != last {
		rest = []string{rest[0], last}
	}
	for _, next := range rest[1:] {
		l.sendUnseen(next)
	}
	return nil
}

func (l *lspWalk) arrivesAs() string {
	if l.legs[leg{l.route[len(l.route)-2], l.here()}].unseen {
		return "its label"
	}
	return fmt.Sprintf("label %d", l.stack[0])
}

func (l *lspWalk) sendUnseen(next string) {
	l.legs[leg{l.here(), next}], l.route = headers{octets: stacked(l.stack).octets, unseen: true}, append(l.route, next)
}

// boundTo returns the prefix for which a neighbour has given a router a label by LDP.
func (v *view) boundTo(router, neighbour string, label uint32) netip.Prefix {
	return first(v.ldp(router).Bindings, func(b state.LDPBinding) bool {
		return slices.Contains(b.Remote, state.LDPLabel{Interface: neighbour, Label: label, InUse: true})
	}).Prefix
}

// expects returns the stack with which a router expects the packets for a loopback, given the labels under LDP's.
func (l *lspWalk) expects(router string, fec netip.Addr, below []uint32) (stack []uint32, known bool) {
	local := first(l.ldp(router).Bindings, func(b state.LDPBinding) bool { return b.Prefix.IsSingleIP() && b.Prefix.Addr() == fec }).Local
	switch {
	case local == nil || len(below) == len(l.stack):
		return nil, false
	case inet.Label(*local) == inet.ImplicitNull:
		return below, true
	}
	return append([]uint32{*local}, below...), true
}

// whyRouteUnusable follows a VRF's route to the PE that pops its label, through the ASBRs that swap it under option B.
// It says why an LSP on the way ends too soon, or returns nil.
func (v *view) whyRouteUnusable(pe, vpn string, addr netip.Addr) *Break {
	matching := filter(v.vrf(pe, vpn).Routes, func(r state.VRFRoute) bool { return usable(r) && r.Prefix.Contains(addr) })
	route := slices.MaxFunc(matching, func(a, b state.VRFRoute) int { return cmp.Compare(a.Prefix.Bits(), b.Prefix.Bits()) })
	end := state.TunnelEnd{Encapsulation: route.Encapsulation, Endpoint: route.NextHop, Label: route.Label}
	for node, swaps := pe, 0; end.Label != 0 && v.owners[end.Endpoint] != "" && swaps < len(v.plan.Nodes); swaps++ {
		if end.Encapsulation == onTheWire {
			if _, cause := v.alongLSP(node, end.Endpoint, end.Label); cause != nil {
				return cause
			}
		}
		node = v.owners[end.Endpoint]
		entry := labelEntry(v.tablesOf(node), end.Label)
		if entry == nil || len(entry.Out) != 1 || len(entry.Out[0].Labels) == 0 {
			break
		}
		out := entry.Out[0]
		end = state.TunnelEnd{Encapsulation: out.Encapsulation, Endpoint: out.Endpoint, Label: out.Labels[len(out.Labels)-1]}
	}
	return nil
}
