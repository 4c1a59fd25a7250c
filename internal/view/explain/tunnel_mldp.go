package explain

import (
	"cmp"
	"fmt"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/wire/ldpmsg"
	"mvpnlab/internal/wire/packet"
)

// p2mpLSP explains mLDP tunnels, which carry packets under one label down a point-to-multipoint LSP (RFC 6388).
type p2mpLSP struct{}

const mappingRule = "RFC 6388 section 2.4.1"

func (p2mpLSP) describe(_ *walk, end state.TunnelEnd) string { return ", " + lspName(end.P2MP) }

func lspName(lsp inet.P2MP) string { return "the LSP (" + ldpmsg.Describe(lsp) + ")" }

func (p2mpLSP) follow(w *walk, root, leaf, _ string, end state.TunnelEnd) (crossing, *Break) {
	return w.alongSegments(root, leaf, end, 0)
}

// mapping is a leaf's label mapping on its way to the root of an LSP. It is at the first node of the route.
type mapping struct {
	*view
	crossing
	lsp inet.P2MP
	// fec is the LSP as the latest router of ours has signalled it, and label is the one that this router has given.
	fec   inet.P2MP
	label uint32
}

// downTree finds the branch of an LSP that leads to a leaf, by following the leaf's label mapping up to the root.
func (v *view) downTree(root, leaf string, lsp inet.P2MP) (crossing, *Break) {
	m := &mapping{view: v, crossing: crossing{route: []string{leaf}, legs: map[leg]headers{}}, lsp: lsp, fec: lsp}
	for {
		node := m.route[0]
		upstream, cause := m.through(node, root)
		if cause == nil && slices.Contains(m.route, upstream) {
			cause = broken(node, "loop", "RFC 6388 section 2.4.1.1", "", "the routes toward the root lead back to %s", upstream)
		}
		if cause != nil {
			return crossing{}, m.stops(cause, leaf)
		}
		if node == root {
			return m.crossing, nil
		}
		m.legs[leg{upstream, node}] = stacked([]uint32{m.label})
		if v.external(node) {
			m.legs[leg{upstream, node}] = headers{octets: packet.LabelLen, unseen: true}
		}
		m.route = slices.Insert(m.route, 0, upstream)
	}
}

// stops says how far the mapping has got, before a cause says why it gets no further.
func (m *mapping) stops(cause *Break, leaf string) *Break {
	if cause.Code == "not-answering" {
		return cause
	}
	way := slices.Clone(m.route)
	slices.Reverse(way)
	cause.lspEnds = cmp.Or(cause.lspEnds, m.route[0])
	passed, at := way[1:max(slices.Index(way, cause.lspEnds), 1)], "at "+cause.lspEnds
	if cause.lspEnds == cause.Router {
		at = "here"
	}
	return cause.about(fmt.Sprintf("the label mapping of %s for %s%s stops %s", leaf, lspName(m.lsp), phrase.If(len(passed) > 0, " passes "+commas(passed)+" and"), at))
}

// through returns the neighbour to which a node passes the mapping. The root has none.
func (m *mapping) through(node, root string) (upstream string, cause *Break) {
	if cause := m.whyStopped(node); cause != nil {
		return "", cause
	}
	if m.external(node) {
		return m.pastExternal(node, root)
	}
	tree := m.treeAt(node)
	if len(m.route) > 1 {
		if cause := m.replicates(node, tree, node == root); cause != nil {
			return "", cause
		}
	}
	switch {
	case node == root:
		return "", nil
	case tree == nil && !m.runsLDP(node):
		return "", broken(node, reasonNoLSP, mappingRule, "", "it runs no LDP").mend(m.mplsOn(m.onward(node, m.lsp.Root))...)
	case tree == nil:
		return "", broken(node, "provider-tree-broken", mappingRule, "", "it has not joined that LSP")
	}
	if m.fec, m.label = cmp.Or(tree.Signalled, tree.P2MP), tree.Label; tree.Reason != nil || tree.Upstream == "" || tree.Label == 0 {
		return "", m.whyNotMapped(node, tree)
	}
	return tree.Upstream, nil
}

// treeAt returns a router's part in the LSP, or nil. Under a recursive FEC it may not know the LSP's own name.
func (m *mapping) treeAt(node string) *state.LDPTree {
	trees := m.ldp(node).Trees
	if len(m.route) == 1 && node == m.route[0] {
		trees = filter(trees, func(t state.LDPTree) bool { return t.Role != "transit" })
	}
	mapped := func(b state.LDPLabel) bool {
		return len(m.route) > 1 && m.ours(m.route[1]) && b.Interface == m.route[1] && b.Label == m.label
	}
	return cmp.Or(find(trees, func(t state.LDPTree) bool { return node == m.route[0] && slices.ContainsFunc(t.Branches, mapped) }),
		find(trees, func(t state.LDPTree) bool { return cmp.Or(t.Signalled, t.P2MP) == m.fec }),
		find(trees, func(t state.LDPTree) bool { return t.P2MP == m.lsp }))
}

// replicates checks that a router sends the LSP's packets down the branch that the mapping has come by, and adds its hop.
func (m *mapping) replicates(node string, tree *state.LDPTree, isRoot bool) *Break {
	below := m.route[1]
	var entry *state.LabelEntry
	switch {
	case isRoot:
		entry = find(m.tablesOf(node).Labels, func(e state.LabelEntry) bool { return e.In == 0 && e.P2MP == m.lsp })
	case tree != nil && tree.Label != 0:
		entry = labelEntry(m.tablesOf(node), tree.Label)
	case tree != nil && slices.ContainsFunc(tree.Branches, func(b state.LDPLabel) bool { return b.Interface == below }):
		return nil // it has the mapping, and no label of its own to pass on
	}
	outs := cmp.Or(entry, &state.LabelEntry{}).Out
	branch := find(outs, func(o state.LabelOutput) bool { return o.Interface == below && !o.Endpoint.IsValid() })
	if branch == nil {
		return m.whyNoBranch(node, below)
	}
	m.legs[leg{node, below}] = stacked(branch.Labels)
	if isRoot {
		return nil
	}
	var copies []string
	for _, o := range filter(outs, func(o state.LabelOutput) bool { return !o.Endpoint.IsValid() }) {
		copies = append(copies, fmt.Sprintf("for %s toward %s", phrase.List(o.Labels, ", "), o.Interface))
	}
	text := fmt.Sprintf("swaps label %d %s", entry.In, phrase.Parts(" and ", copies...))
	if tree.Role == "bud" {
		text += ", and is a leaf too"
	}
	if r, wrapped := ldpmsg.Unwrap(tree.Signalled); wrapped {
		text += fmt.Sprintf("; its mapping has a %srecursive FEC rooted at %s", phrase.If(r.VPN, "VPN-"), m.name(tree.Signalled.Root))
	}
	m.relays = slices.Insert(m.relays, 0, switches(node, entry, text))
	return nil
}

// whyNoBranch says why a router has no branch toward the neighbour that should have sent it the mapping.
func (m *mapping) whyNoBranch(node, below string) *Break {
	if cause := m.whyNoSession(below, node, m.fec.Root); cause != nil {
		return m.adviseReplication(cause)
	}
	if m.external(below) {
		return m.adviseReplication(endsLSP(&Break{Router: below, external: true, Reason: state.Reason{
			Code: "external", Rule: mappingRule, Fix: fmt.Sprintf("have %s run mLDP and join that LSP", below),
			Text: fmt.Sprintf("%s has had no mapping for it from this external node, whose tables cannot be seen", node),
		}}))
	}
	return m.blameCable(broken(node, "provider-tree-broken", mappingRule, "", "%s has sent it label %d, and it has no branch toward there", below, m.label), below, node)
}

// pastExternal assumes that an external node passes the mapping toward the root of its FEC. A router of ours that has a
// branch toward the node shows where it has really gone.
func (m *mapping) pastExternal(node, root string) (upstream string, cause *Break) {
	m.hidden = append(m.hidden, node)
	if node == root {
		return "", nil
	}
	if len(m.route) > 1 {
		m.relays = slices.Insert(m.relays, 0, forwarder{node: node, text: "is an external node; it is expected to replicate the LSP to " + m.route[1]})
	}
	for _, link := range m.plan.Links {
		if link.VPN != "" || link.A.Node != node && link.B.Node != node {
			continue
		}
		_, far := link.Ends(node)
		if tree := m.treeAt(far.Node); tree != nil && slices.ContainsFunc(tree.Branches, func(b state.LDPLabel) bool { return b.Interface == node }) {
			return far.Node, nil
		}
	}
	way, _ := m.way(node, m.fec.Root)
	if len(way) < 2 { // it is itself the root of a recursive FEC
		m.fec = m.lsp
		way = m.between(node, root)
	}
	return way[1], nil
}

// whyNotMapped says why a router has given no label upstream.
func (m *mapping) whyNotMapped(node string, tree *state.LDPTree) *Break {
	reason := cmp.Or(tree.Reason, &state.Reason{Code: "provider-tree-broken", Rule: mappingRule, Text: "it has given no label upstream"})
	next := tree.Upstream
	if way, _ := m.way(node, m.fec.Root); next == "" && len(way) > 1 {
		next = way[1]
	}
	if next == "" {
		return cmp.Or(m.whyUnreachable(node, m.fec.Root, "unreachable-endpoint"), because(node, reason))
	}
	cause := m.whyNoSession(node, next, m.lsp.Root)
	if cause == nil {
		cause = because(node, reason)
		if cause.external = m.external(next); cause.external {
			cause.Fix = fmt.Sprintf("have %s run mLDP on its link to %s", next, node)
		}
	}
	return m.adviseReplication(cause)
}

// adviseReplication adds a way round an external node that does not take part in mLDP. Ingress replication needs only
// its unicast labels, so this is no help if it has no LDP session.
func (m *mapping) adviseReplication(cause *Break) *Break {
	if cause.external && cause.Code != "ldp-session-down" {
		cause.orMend(onVPN(m.vpn, "tunnel", quoted(config.TunnelIngressReplication)))
	}
	return cause
}
