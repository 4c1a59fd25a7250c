package explain

import (
	"context"
	"fmt"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/plan"
)

// walk follows one flow to one site, and builds its explanation.
type walk struct {
	*view
	Explanation
	viewer *plan.Site
	// origin is the source's site, or nil if no site has that address.
	origin   *plan.Site
	question Question
	// anySource is set for as long as the walk is on a shared tree.
	anySource bool
	// keepsShared makes the walk stay on the shared tree even at routers that have joined the source.
	keepsShared bool
	// treeRouters are the routers that have an entry for the flow in a VRF, from the viewer toward the source.
	treeRouters []treeRouter
	// forwarders are the routers that forward the data by an entry of their own. route lists every node that the data
	// crosses.
	forwarders []forwarder
	route      []string
	// legs has what tunnels add to a packet on each link that they cross.
	legs map[leg]headers
	// cause says why, going by the tables, no packet reaches the viewer. duplication says why each arrives twice.
	cause, duplication *Break
	// silentTunnel says that a root has sent packets on a tunnel, and that its leaf has never received one.
	silentTunnel *Break
	// hidden lists the external nodes on the path, whose tables cannot be read.
	hidden []string
	watch  observer
}

func newWalk(v *view, q Question, viewer *plan.Site, source netip.Addr, origin *plan.Site) *walk {
	return &walk{view: v, question: q, viewer: viewer, origin: origin, legs: map[leg]headers{}, Explanation: Explanation{
		Site: viewer.Name, VPN: viewer.VPN, Source: source, Group: q.Group, Join: []Hop{}, Data: []Hop{}, Links: []Link{}, probed: q.Probe != nil,
	}}
}

// follow reads the flow's path from the routers' tables.
func (w *walk) follow() {
	if w.followTree(); w.cause != nil {
		w.fallBackOnSharedTree()
	}
}

// followTree follows the join up and the data down.
func (w *walk) followTree() {
	if w.pes = w.viewer.PEs; w.origin != nil {
		w.pes = slices.Concat(w.pes, w.origin.PEs)
	}
	w.cause = w.followJoin()
	if w.Joined = w.cause == nil; w.Joined && len(w.treeRouters) > 0 {
		w.cause = w.followData()
	}
	if w.cause != nil {
		w.adviseSameSignalling(w.cause)
	}
}

// breakHasGone reads the tables again, and reports whether a break that no packet has confirmed is no longer in them.
// Routers are asked one after another, so a join that is made or withdrawn meanwhile looks as if it had died on the way.
func (w *walk) breakHasGone(ctx context.Context, lab reporter) bool {
	if w.Verdict != Broken || w.Window != nil || w.cause == nil || w.Break != w.cause {
		return false
	}
	v, err := newView(ctx, lab)
	if err != nil {
		return false // the first reading is all that there is
	}
	v.vpn = w.vpn
	again := newWalk(v, w.question, w.viewer, w.Source, w.origin)
	if again.follow(); v.err != nil || len(v.timedOut) > 0 {
		return false
	}
	return again.cause == nil || again.cause.Router != w.cause.Router || again.cause.Code != w.cause.Code
}

// top returns the router nearest to the source that the join has been followed to.
func (w *walk) top() *treeRouter { return &w.treeRouters[len(w.treeRouters)-1] }

func (w *walk) sharedFlow() inet.Flow { return inet.Flow{Group: w.Group} }

func (w *walk) note(format string, args ...any) {
	w.Notes = append(w.Notes, fmt.Sprintf(format, args...))
}
