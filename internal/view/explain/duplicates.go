package explain

import (
	"cmp"
	"fmt"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/view/explain/watch"
)

// otherRoots lists the roots whose copy of the flow a leaf receives and accepts. It leaves out the root named by but.
func (w *walk) otherRoots(leaf treeRouter, but string) []string {
	if leaf.join == nil {
		return nil
	}
	var roots []string
	for _, candidate := range leaf.join.Candidates {
		root := w.owners[candidate]
		if root != but && !slices.Contains(roots, root) && w.serves(root, leaf.entry.VPN, leaf) {
			roots = append(roots, root)
		}
	}
	return roots
}

// serves reports whether a root's VRF sends the flow on a tunnel that reaches a leaf, and that the leaf accepts.
func (w *walk) serves(root, vpn string, leaf treeRouter) bool {
	m := w.forwardingEntry(root, vpn)
	if m == nil || len(m.To) == 0 {
		return false
	}
	c, cause := w.carry(root, leaf.node, m.VPN, m.To)
	return cause == nil && w.discards(leaf, c.last) == nil
}

// duplicates finds a second root whose copy of the flow the leaf accepts too.
func (w *walk) duplicates(leaf treeRouter, root string) *Break {
	others := w.otherRoots(leaf, root)
	if len(others) == 0 || config.Traits(w.vpn.Tunnel).IdentifiesRoot && !w.vpn.Segmented {
		return nil
	}
	cause := broken(leaf.node, "duplicates", "RFC 7988 section 6", "",
		"it forwards each packet twice: %s and %s both send the flow, and on an inclusive tunnel it cannot tell the two roots apart", root, others[0])
	for _, relay := range append(others, root) {
		if border := w.loopsBackTo(relay, leaf.entry.VPN); border != "" {
			cause.Router, cause.Code = border, "loop"
			cause.Text = fmt.Sprintf("packets go round in a loop: %s takes the flow across the option A border from %s, and sends it on an inclusive tunnel back to %[2]s, which cannot tell it from its own root's",
				relay, border)
		}
	}
	return w.tellRootsApart(cause)
}

// loopsBackTo names the option A neighbour from which a PE takes the flow, if the copy that the PE sends gets back to
// that neighbour.
func (w *walk) loopsBackTo(pe, vpn string) string {
	m := mroute(w.tablesOf(pe), vpn, w.flow())
	if m == nil || !w.ours(m.In) {
		return ""
	}
	theirs := mroute(w.tablesOf(m.In), vpn, w.flow())
	if theirs == nil || theirs.In != state.Backbone {
		return ""
	}
	if c, cause := w.carry(pe, m.In, vpn, m.To); cause != nil || w.discards(treeRouter{node: m.In, entry: theirs}, c.last) != nil {
		return ""
	}
	return m.In
}

// whyRepeated says where the window's packets are duplicated.
func (w *walk) whyRepeated(points []checkpoint, arrived watch.Count) *Break {
	found := fmt.Sprintf("%d of %d packets reach %s more than once", arrived.Repeated, arrived.Sent, w.Site)
	if arrived.MostCopies > 2 {
		found += fmt.Sprintf(", up to %d times", arrived.MostCopies)
	}
	if w.duplication != nil {
		w.duplication.Text += "; " + found
		return w.duplication
	}
	// The cause is at the first node that sends duplicates on. A router that receives two copies and discards one is
	// not at fault.
	first := len(points) - 1
	for i, p := range slices.Backward(points[:first]) {
		if p.leaving && p.Repeated == 0 {
			break
		} else if p.leaving {
			first = i - 1
		}
	}
	at := points[first]
	cause := broken(w.route[at.at], "duplicates", "", "", "%s", found)
	var senders []string
	for _, way := range at.Ways {
		if sender := cmp.Or(w.owners[way.From], w.ownerOf(way.MAC)); sender != "" && !slices.Contains(senders, sender) {
			senders = append(senders, sender)
		}
	}
	if at.Repeated == 0 {
		cause.Text += "; the copies are made here"
	} else if len(senders) > 0 {
		cause.Text += "; they come here from " + commas(senders)
	}
	if arrived.MostCopies > 2 && int(arrived.HighestTTL-arrived.LowestTTL) >= arrived.MostCopies-1 {
		cause.Code = "loop"
		cause.Text = fmt.Sprintf("packets go round in a loop, with TTLs from %d down to %d: %s", arrived.HighestTTL, arrived.LowestTTL, cause.Text)
	}
	if slices.ContainsFunc(at.Ways, func(way watch.Way) bool { return way.To.IsValid() }) && len(senders) > 1 {
		return w.tellRootsApart(cause)
	}
	return cause
}

func (v *view) ownerOf(mac inet.MAC) string {
	for end := range v.plan.Ends() {
		if end.MAC == mac {
			return end.Node
		}
	}
	return ""
}
