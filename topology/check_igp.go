package topology

import (
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/setting"
)

// checkOneIGP reports the first router of each AS whose IGP differs from that of the AS's first router.
func (l *loader) checkOneIGP() {
	firsts, reported := map[inet.ASN]*plan.Node{}, map[inet.ASN]bool{}
	for i := range l.lab.Nodes {
		switch node, first := &l.lab.Nodes[i], firsts[l.lab.Nodes[i].AS]; {
		case !node.IsProvider():
		case first == nil:
			firsts[node.AS] = node
		case node.Settings.IGP != first.Settings.IGP && !reported[node.AS]:
			reported[node.AS] = true
			l.errorf(l.at(aNode, node.Name, "igp"), "%q has igp %s and %q has %s, but an AS has one IGP; set igp in the block of AS %s",
				node.Name, node.Settings.IGP, first.Name, first.Settings.IGP, node.AS)
		}
	}
}

// checkOverload warns if overloaded routers cut an AS in two, and reports whether they do not.
func (l *loader) checkOverload() (whole bool) {
	if len(l.lab.Names(func(n *plan.Node) bool { return n.IsProvider() && n.Settings.Overload })) == 0 {
		return true
	}
	igp := l.lab.IGP(plan.Down{})
	for _, f := range inet.Families() {
		islands, members := igp.Islands(func(n *plan.Node) bool { return n.Has(f) }), map[int][]*plan.Node{}
		for i := range l.lab.Nodes {
			node := &l.lab.Nodes[i]
			members[islands[node.Name]] = append(members[islands[node.Name]], node)
		}
		// If a router that gives transit reaches all the others, they all reach each other through it.
		proved := map[int]bool{0: true}
		for i := range l.lab.Nodes {
			from := &l.lab.Nodes[i]
			island := islands[from.Name]
			if proved[island] {
				continue
			}
			reached := igp.Distances(from.Name, f)
			if cut := slices.IndexFunc(members[island], func(n *plan.Node) bool { _, ok := reached[n]; return !ok }); cut >= 0 {
				l.warnOfOverload(from, members[island][cut], reached)
				return false
			}
			proved[island] = !from.Settings.Overload
		}
	}
	return true
}

// warnOfOverload blames an overloaded router that is reached and has a link to one that is not.
func (l *loader) warnOfOverload(from, to *plan.Node, reached map[*plan.Node]uint32) {
	for _, link := range l.lab.Links {
		for _, ends := range [][2]*plan.Node{{l.nodes[link.A.Node], l.nodes[link.B.Node]}, {l.nodes[link.B.Node], l.nodes[link.A.Node]}} {
			near, far := ends[0], ends[1]
			_, nearReached := reached[near]
			if _, farReached := reached[far]; nearReached && !farReached && near != from && near.Settings.Overload && far.AS == near.AS {
				l.warnf(l.at(aNode, near.Name, "overload"), "%q has no path to %q that avoids the overloaded routers; set overload = false on %q", from.Name, to.Name, near.Name)
				l.advise(setting.Change{Block: "router", Name: near.Name, Setting: "overload", Value: "false"})
				return
			}
		}
	}
}
