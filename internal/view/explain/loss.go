package explain

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/model/setting"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/view/explain/watch"
	"mvpnlab/internal/wire/packet"
	"mvpnlab/nodes"
)

// checkpoint counts the packets that enter a node of the path, or that leave it toward the next node.
type checkpoint struct {
	// at is the node's index in the path.
	at      int
	leaving bool
	watch.Count
}

// checkpoints counts the window's packets along the route, from the source to the viewer, and gives each hop its count.
func (w *walk) checkpoints(sent watch.Sent, arrived watch.Count) []checkpoint {
	if len(w.route) < 2 || w.route[0] != w.origin.Name {
		w.route = slices.Insert(w.route, 0, w.origin.Name)
	}
	points := []checkpoint{{0, true, watch.Count{Sent: arrived.Sent, Arrived: arrived.Sent}}}
	for i, node := range w.route {
		if w.plan.Site(node) != nil {
			continue
		}
		// A tunnel may carry copies for other leaves through here.
		ours := func(way watch.Way, from, to int) bool {
			if h, known := w.legs[leg{w.route[max(from, 0)], w.route[to]}]; known && !h.unseen && way.Stack != watch.StackOf(h.labels...) {
				return false
			}
			return !way.To.IsValid() || w.owners[way.To] == "" || slices.Contains(w.route[i:], w.owners[way.To])
		}
		d := delay(w.along(w.route[:i+1]), sent.Size)
		in := w.watch.At(node, d, func(way watch.Way) bool { return !way.Outgoing && ours(way, i-1, i) })
		points = append(points, checkpoint{i, false, in})
		hop := find(w.Data, func(h Hop) bool { return h.Node == node && h.Seen == nil })
		if hop == nil || in.Sent < arrived.Sent {
			hop = new(Hop) // its counts are not shown
		}
		if hop.Seen = &in.Arrived; i+1 == len(w.route) {
			break
		}
		if port, mtu := w.port(node, w.route[i+1]); mtu > 0 {
			out := w.watch.At(node, d, func(way watch.Way) bool { return way.Outgoing && way.MAC == port.MAC && ours(way, i, i+1) })
			points, hop.Sent = append(points, checkpoint{i, true, out}), &out.Arrived
		}
	}
	if w.route[len(w.route)-1] != w.Site || len(w.route) == 1 {
		w.route = append(w.route, w.Site)
	}
	return append(points, checkpoint{len(w.route) - 1, false, arrived})
}

// steepestDrop finds the two checkpoints between which most packets are lost. A checkpoint that has seen fewer packets
// than a later one is not on their path, and is skipped. A checkpoint that has missed part of the window is skipped
// too, unless all packets are lost.
func steepestDrop(points []checkpoint) (before, after checkpoint) {
	viewer := points[len(points)-1]
	later, steepest := viewer, -1
	for _, p := range slices.Backward(points[:len(points)-1]) {
		if p.Sent == 0 || p.Sent < viewer.Sent && viewer.Arrived > 0 || p.Lost() > later.Lost() {
			continue
		}
		if drop := later.Lost() - p.Lost(); drop >= steepest {
			before, after, steepest = p, later, drop
		}
		later = p
	}
	return before, after
}

// whyLost says where the window's packets are lost and why, and names the last node that has seen them.
func (w *walk) whyLost(points []checkpoint, arrived watch.Count) (cause *Break, last string) {
	before, after := steepestDrop(points)
	last, next := w.route[before.at], w.route[max(after.at, before.at+1)]
	share := fmt.Sprintf("%d of %d packets reach %s", arrived.Arrived, arrived.Sent, w.Site)
	cause = broken(last, "packets-lost", "", "", "%s, and the others are last seen here", share)
	if arrived.Arrived == 0 {
		cause.Text = fmt.Sprintf("none of %d packets reaches %s, and they are last seen here", arrived.Sent, w.Site)
	}
	if hops, ttl := w.hops(), int(after.MissingTTL); ttl > 0 && ttl <= len(hops) && hops[ttl-1] == last && !before.leaving {
		return w.ttlRunsOut(ttl, "sends"), last
	}
	if narrow := w.tooBig(last, after.MissingSize); narrow != nil && !before.leaving {
		narrow.Text = cause.Text + ": " + narrow.Text
		return narrow, last
	}
	if before.leaving {
		cause.Text += fmt.Sprintf(": it sends %d toward %s, where %d arrive", before.Arrived, next, after.Arrived)
	} else if after.at == before.at {
		cause.Text += fmt.Sprintf(": it gets %d and sends %d on to %s", before.Arrived, after.Arrived, next)
	}
	if slices.Contains(w.unresponsive, last) {
		unresponsive := w.whyUnresponsive(last)
		unresponsive.Text = cause.Text + "; " + unresponsive.Text
		return unresponsive, last
	}
	cables := w.along(w.route[before.at : max(after.at, before.at+1)+1])
	if c := cmp.Or(worstCable(cables), find(cables, func(c nodes.LinkState) bool { return c.Impairment.Rate > 0 })); c != nil {
		return w.addCableFault(cause, *c), last
	}
	if unregistered := w.whyNotRegistered(); unregistered != nil && (slices.Contains(w.registerHops(), last) || unregistered.lspEnds == last) {
		return unregistered, last
	}
	switch drops := w.newDrops(last); {
	case before.leaving:
	case w.external(last):
		cause.Text += "; it is an external node, whose tables cannot be seen"
		cause.Fix = fmt.Sprintf("have %s forward the flow to %s", last, next)
	case strings.Contains(drops, "too-big"):
		cause.Code, cause.Text = "too-big", cause.Text+fmt.Sprintf("; they have %d octets, and it has dropped packets as %s", after.MissingSize, drops)
		if m := mroute(w.recount(last), w.VPN, w.flow()); m != nil && m.MTU > 0 {
			cause.Fix = fmt.Sprintf("have %s send IP packets of at most %d octets, which is the MTU of the way on; "+
				"if a link has just been widened, wait until %s tries the path again", w.sourceName(), m.MTU, last)
		}
	case drops != "":
		cause.Text += "; it has dropped packets as " + drops
	}
	return cause, last
}

// whyLostUnseen blames the source's own link if it cannot have spared so many packets, and otherwise returns nil. The
// kernel's netem drops a packet before a capture at its sender sees it, so the window has only the survivors.
func (w *walk) whyLostUnseen(arrived watch.Count) *Break {
	c := worstCable(w.along(w.route[:2]))
	if c == nil || deliversNothing(*c) || arrived.Sent < packetsToShowLoss(*c) {
		return nil
	}
	return w.addCableFault(broken(w.route[0], "packets-lost", "", "", "some of its packets are lost before they can be counted"), *c)
}

func packetsToShowLoss(c nodes.LinkState) int {
	return int(min(expectedLosses*100/c.Impairment.Loss, 1e6))
}

func (w *walk) sourceName() string {
	if w.origin == nil {
		return "the source"
	}
	return w.origin.Name
}

// tooBig names the links from a node on that have no room for a packet and its tunnel headers, or returns nil.
func (w *walk) tooBig(from string, size int) *Break {
	var cause *Break
	var changes []setting.Change
	room := size
	for i := max(slices.Index(w.route, from), 0); i+1 < len(w.route); i++ {
		link, added := w.link(w.route[i], w.route[i+1]), w.legs[leg{w.route[i], w.route[i+1]}]
		overhead := added.octets
		if link == nil || size+overhead <= link.MTU {
			continue
		}
		if cause == nil {
			rule, what := "RFC 4023 section 5.1", "the tunnel's headers"
			if len(added.labels) > 0 {
				rule, what = "RFC 3032 section 3", "their label stack"
			}
			cause = broken(from, "too-big", rule, "", "they have %d octets%s, and the link between %s and %s has an MTU of %d",
				size, phrase.If(overhead > 0, fmt.Sprintf(", or %d with %s", size+overhead, what)), link.A.Node, link.B.Node, link.MTU)
		}
		enough := max(size, w.viewer.MTU)
		if link.VPN == "" {
			enough += packet.MaxOverhead
		}
		room, changes = min(room, link.MTU-overhead), append(changes, onLink(link, "mtu", strconv.Itoa(enough)))
	}
	if cause != nil {
		cause.mend(changes...).Fix += fmt.Sprintf(", or have %s send IP packets of at most %d octets", w.sourceName(), room)
	}
	return cause
}

// newDrops lists the causes for which a router has dropped packets while the flow was watched. It takes them from the
// flow's entry or label. If that has dropped nothing, it takes them from the counters of the whole router.
func (w *walk) newDrops(node string) string {
	before, after := w.tablesOf(node), w.recount(node)
	drops := map[string]uint64{}
	for _, s := range filter(w.forwarders, func(s forwarder) bool { return s.node == node && s.entry != nil }) {
		if m := mroute(after, s.entry.VPN, inet.SG(s.entry.Source, s.entry.Group)); m != nil {
			addNewDrops(drops, s.entry.Drops, m.Drops)
		}
	}
	for _, s := range filter(w.forwarders, func(s forwarder) bool { return s.node == node && s.label != nil }) {
		if now := labelEntry(after, s.label.In); now != nil {
			addNewDrops(drops, s.label.Drops, now.Drops)
		}
	}
	if len(drops) > 0 {
		return listDrops(drops)
	}
	for _, counter := range after.Counters {
		old := first(before.Counters, func(c state.Counter) bool { return c.Name == counter.Name })
		if cause, dropped := strings.CutPrefix(counter.Name, "dropped-"); dropped && counter.Value > old.Value {
			drops[cause] = counter.Value - old.Value
		}
	}
	return listDrops(drops)
}

func addNewDrops(drops, before, after map[string]uint64) {
	for cause, n := range after {
		if n > before[cause] {
			drops[cause] += n - before[cause]
		}
	}
}

func listDrops(drops map[string]uint64) string {
	var words []string
	for _, cause := range slices.Sorted(maps.Keys(drops)) {
		words = append(words, fmt.Sprintf("%s (%d)", cause, drops[cause]))
	}
	return commas(words)
}

// whyNotRegistered says why the source's packets do not reach an RP that is waiting for Registers. It returns nil if no
// RP is waiting.
func (w *walk) whyNotRegistered() *Break {
	hops := w.registerHops()
	if len(hops) == 0 {
		return nil
	}
	return cmp.Or(w.whyNoWayToRP(hops), broken(w.top().node, "not-registered", "RFC 7761 section 4.4", "",
		"%s gets the source's packets, and its Registers do not arrive at the rendezvous point", hops[0]))
}

// whyNoWayToRP says why unicast does not take Registers from the first of some routers through the others, or returns nil.
func (w *walk) whyNoWayToRP(hops []string) *Break {
	addr := w.rendezvousPoint(hops[0], w.VPN)
	if addr.IsValid() && !w.hasRoute(hops[0], w.VPN, addr) {
		return cmp.Or(w.whyNoRoute(hops[0], w.VPN, addr, w.siteWith(addr, w.VPN)),
			broken(hops[0], "not-registered", "RFC 7761 section 4.4", "", "it has no route to the rendezvous point, %s", addr))
	}
	for _, router := range filter(hops, func(router string) bool { return w.hasRoute(router, w.VPN, addr) }) {
		if cause := w.whyRouteUnusable(router, w.VPN, addr); cause != nil {
			return cause.about("the Registers for the rendezvous point are lost")
		}
	}
	return nil
}
