package explain

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/state"
)

// The functions in this file read what IS-IS and BFD have found.

func (v *view) runsISIS(node string) bool { return plan.RunsISIS(v.nodes[node]) }

// isis returns what a router knows by IS-IS, which is nothing if it cannot be asked.
func (v *view) isis(node string) state.ISISInstance {
	instance, ok := v.instances[node]
	if !ok && v.runsISIS(node) {
		instance = first(v.query(node, state.Query{Topics: []state.Topic{state.ISIS}}).ISIS, func(state.ISISInstance) bool { return true })
		v.instances[node] = instance
	}
	return instance
}

// igpHop finds a router's neighbour toward an address of its AS. Under IS-IS that is the router's own choice, whatever
// the best path may be. An external node is assumed to take the best.
func (v *view) igpHop(node string, to netip.Addr) string {
	if v.runsISIS(node) && v.ours(node) {
		matching := filter(v.isis(node).Routes, func(r state.ISISRoute) bool { return r.Prefix.Contains(to) })
		if len(matching) == 0 {
			return ""
		}
		return slices.MaxFunc(matching, func(a, b state.ISISRoute) int { return cmp.Compare(a.Prefix.Bits(), b.Prefix.Bits()) }).Interface
	}
	if v.igp == nil {
		down := plan.Down{Nodes: v.down.Nodes, Links: map[string]bool{}}
		for i := range v.plan.Links {
			down.Links[v.plan.Links[i].Name] = v.outOfUse(&v.plan.Links[i])
		}
		v.igp = v.plan.IGP(down)
	}
	if !v.runsISIS(node) && slices.ContainsFunc(v.plan.Nodes, func(n plan.Node) bool { return plan.RunsLDP(&n) }) {
		v.followSynchronization(node, to)
	}
	return v.computedHop(node, to)
}

func (v *view) computedHop(node string, to netip.Addr) string {
	if r := find(v.igp.Routes(node), func(r config.Route) bool { return r.Prefix.Contains(to) }); r != nil {
		return v.owners[r.Via]
	}
	return ""
}

// outOfUse reports whether a link is down, or BFD has found it dead.
func (v *view) outOfUse(link *plan.Link) bool {
	return v.down.Links[link.Name] || v.deadByBFD(link) != ""
}

// deadByBFD says which end has found a link dead by BFD, and how. It is empty if neither has.
func (v *view) deadByBFD(link *plan.Link) string {
	for _, end := range []plan.End{link.A, link.B} {
		if interval, _ := link.BFDAt(v.nodes[end.Node]); interval == 0 {
			continue
		}
		if s := find(v.tablesOf(end.Node).BFD, func(s state.BFDSession) bool { return s.Interface == end.Interface && s.Dead }); s != nil {
			return fmt.Sprintf("BFD on %s has found the link to %s dead (%s)", end.Node, s.Neighbour, s.Diagnostic)
		}
	}
	return ""
}

func (v *view) adjacency(node, neighbour string) *state.Adjacency {
	return find(v.isis(node).Adjacencies, func(a state.Adjacency) bool { return a.Interface == neighbour })
}

// whyAvoided says why the routers do not use a link that has carrier, or is empty if nothing shows that.
func (v *view) whyAvoided(link *plan.Link) string {
	if dead := v.deadByBFD(link); dead != "" || link.Kind != config.KindCore {
		return dead
	}
	for _, ends := range [][2]string{{link.A.Node, link.B.Node}, {link.B.Node, link.A.Node}} {
		if a := v.adjacency(ends[0], ends[1]); a != nil && a.State != "up" {
			return fmt.Sprintf("the IS-IS adjacency of %s with %s is %s (%s)", ends[0], ends[1], a.State, cmp.Or(a.Problem, a.LastDown, "no handshake has been completed"))
		}
	}
	return ""
}

// blameAvoidedLink adds to a cause the first link on a way that has carrier and that IS-IS or BFD keeps out of use. It
// reports whether it could give advice on that link.
func (v *view) blameAvoidedLink(cause *Break, way []string) (advised bool) {
	for _, cable := range v.along(way) {
		link := v.link(cable.A, cable.B)
		if link == nil || cable.State == "down" {
			continue
		}
		why := v.whyAvoided(link)
		if why == "" {
			continue
		}
		cause.Text += "; " + why
		external := find([]string{cable.A, cable.B}, v.external)
		switch {
		case loses(cable):
			v.addCableFault(cause, cable)
		case external != nil && link.Kind == config.KindCore && v.runsISIS(*external):
			cause.Fix = fmt.Sprintf("have %s run IS-IS on that link, at level 2 and point-to-point", *external)
		default:
			return false
		}
		return true
	}
	return false
}

// unnoticed says that IS-IS is still using a silent link, worded as the end of a sentence.
func (v *view) unnoticed(a, b string) string {
	if adjacency := cmp.Or(v.adjacency(a, b), v.adjacency(b, a)); adjacency != nil && adjacency.State == "up" {
		return fmt.Sprintf(", and IS-IS goes on using it until its holding time of %ds has passed, or BFD finds it dead", adjacency.HoldTime)
	}
	return ""
}

// drained lists the overloaded routers through which a way leads within an AS.
func (v *view) drained(way []string) (names []string) {
	for i := 1; i+1 < len(way); i++ {
		if n := v.nodes[way[i]]; n.Settings.Overload && v.nodes[way[i-1]].AS == n.AS && v.nodes[way[i+1]].AS == n.AS {
			names = append(names, n.Name)
		}
	}
	return names
}
