package explain

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/state"
)

// judgeSilence reaches a verdict when the source sends nothing, from the present state of tables and links. Counters
// that disagree are not taken as a fault, because their cause may have been repaired.
func (w *walk) judgeSilence() (last string) {
	w.Verdict = Broken
	if w.Break = w.firstUnresponsive(); w.Break != nil {
		if w.cause != nil && w.cause.Router == w.Break.Router && w.cause.dropsLabels {
			return w.Break.Router
		}
		if !slices.ContainsFunc(w.plan.VPNs, func(vpn plan.VPN) bool { return vpn.VRF(w.Break.Router) != nil }) && w.plan.Node(w.Break.Router).IsProvider() {
			w.Verdict = Unknown // the kernel may forward for it
		}
		return ""
	}
	if w.cause == nil && len(w.treeRouters) == 0 {
		w.Verdict = Untried
		return ""
	}
	if w.Break = w.cause; w.Break == nil {
		if w.Break = cmp.Or(w.whyWouldBeLost(), w.duplication, w.whyLatestWasLost()); w.Break != nil {
			last = w.Break.Router
		}
	}
	switch {
	case w.Break == nil:
	case w.Break.Code == "external" && !w.Joined && w.membership() == nil:
		w.Verdict = Unknown
		return last
	case !w.probed && w.maySwitchTrees(w.Break):
		w.Verdict = Unknown
		w.note("this is the shared tree; once a source sends, its own tree may serve %s all the same", w.Site)
		return last
	default:
		return last
	}
	if w.probed {
		w.Break = broken(w.origin.Name, "packets-lost", "", "", "it sends, and no packet leaves its interface")
		return w.origin.Name
	}
	if w.Verdict = Untried; !slices.ContainsFunc(w.treeRouters, func(s treeRouter) bool { return w.ours(s.node) }) {
		w.Verdict = Unknown
	}
	w.noteOldDrops()
	// A fault in our own routers and links would have been found by this point. A fault in an external node would not.
	if between := filter(w.route, w.external); w.silentTunnel != nil && len(between) > 0 {
		w.Verdict, w.Break = Unknown, w.silentTunnel
		w.Break.Text += "; the way crosses " + commas(between) + ", whose tables cannot be seen"
		w.Break.Fix = "have " + w.sourceName() + " send and explain again, to see which node loses the packets"
		return w.Break.Router
	} else if w.silentTunnel != nil {
		w.note("%s has sent packets on the tunnel and none has arrived, though no cause of that is left to see", w.silentTunnel.Router)
	}
	if idle := find(w.Data, func(h Hop) bool { return h.Packets != nil && *h.Packets == 0 }); idle != nil {
		w.Break = broken(idle.Node, "source-not-sending", "", "have "+w.sourceName()+" send",
			"the source is not sending, and no packet to %s has come to %s since the join", w.Group, idle.Node)
		if w.origin != nil && !w.anySource && len(w.hidden) == 0 {
			w.Break.Fix += ", with a TTL of at least " + strconv.Itoa(len(w.hops())+1)
		}
	} else {
		w.note("the source has sent before, and sent nothing in the last %s", w.question.Wait)
	}
	return ""
}

// maySwitchTrees reports whether a cause lies in the backbone's part of a shared tree. Such a cause may be harmless,
// because a Source Active route can move a leaf to the source's tree before any packet has come down the shared tree
// (RFC 6514 section 13.2).
func (w *walk) maySwitchTrees(cause *Break) bool {
	if !w.anySource || !w.Joined || w.vpn.Control != config.ControlBGP || cause.Code == "ttl-expired" || w.whyCutOff() != nil {
		return false
	}
	at := slices.Index(w.route, cause.Router)
	return cause == w.cause || cause == w.duplication || at >= slices.Index(w.route, w.top().node) && at+1 < len(w.route) && w.legs[leg{cause.Router, w.route[at+1]}].octets > 0
}

// whyCutOff says why the source's packets cannot get to the top of the tree, or returns nil.
func (w *walk) whyCutOff() *Break {
	if w.origin == nil {
		return nil
	}
	cause := cmp.Or(w.isDown(w.origin.Name), w.whyDetached(w.origin, w.firstHop()))
	if hops := w.registerHops(); cause == nil && len(hops) > 0 {
		return w.whyNoWayToRP(hops)
	}
	return cause
}

// whyWouldBeLost says why a packet would be lost if the silent source sent one, or returns nil.
func (w *walk) whyWouldBeLost() *Break {
	if cause := w.whyCutOff(); cause != nil {
		return cause
	}
	if c := worstCable(w.along(w.route)); c != nil {
		at := min(slices.Index(w.route, c.A), slices.Index(w.route, c.B))
		cause := broken(w.route[at], "packets-lost", "", "", "not all packets get past here to %s", w.route[at+1])
		if deliversNothing(*c) {
			cause.Text = "packets get no further than here"
			if hop := find(w.Data, func(h Hop) bool { return h.Node == cause.Router }); hop != nil && hop.Packets != nil && *hop.Packets > 0 {
				cause.Text = fmt.Sprintf("this is the last hop at which packets were seen, and they do not get on to %s", w.route[at+1])
			}
		}
		return w.addCableFault(cause, *c)
	}
	return nil
}

// whyLatestWasLost says why the latest packet of a silent source was dropped, if the cause is still there.
func (w *walk) whyLatestWasLost() *Break {
	hops := w.hops()
	if first := mroute(w.tablesOf(hops[0]), w.top().entry.VPN, w.flow()); first != nil && first.TTL > 0 && int(first.TTL) <= len(hops) {
		if slices.ContainsFunc(w.tablesOf(hops[first.TTL-1]).Mroutes, func(m state.Mroute) bool { return m.Group == w.Group && m.LastDrop == "ttl-expired" }) {
			return w.ttlRunsOut(int(first.TTL), "last sent")
		}
	}
	for _, s := range filter(w.forwarders, func(s forwarder) bool { return s.entry != nil && s.entry.LastDrop == "too-big" }) {
		if cause := w.tooBig(s.node, w.viewer.MTU); cause != nil {
			cause.Text = "it has dropped the source's latest packet as too big; as for packets of full size, " + cause.Text
			return cause
		}
	}
	for _, s := range filter(w.forwarders, func(s forwarder) bool { return s.label != nil && s.label.LastDrop == "too-big" }) {
		if cause := w.tooBig(s.node, w.viewer.MTU); cause != nil {
			cause.Text = fmt.Sprintf("it has dropped the latest packet with label %d as too big; as for packets of full size, %s", s.label.In, cause.Text)
			return cause
		}
	}
	return nil
}

// noteOldDrops mentions what the flow's entries have dropped in the past.
func (w *walk) noteOldDrops() {
	for _, s := range w.forwarders {
		if s.entry != nil && len(s.entry.Drops) > 0 {
			w.note("earlier, %s has dropped packets of the flow as %s", s.node, listDrops(s.entry.Drops))
		}
	}
}
