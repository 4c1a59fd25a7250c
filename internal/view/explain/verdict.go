package explain

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/view/explain/watch"
	"mvpnlab/internal/view/show"
)

const (
	// patience is how long to wait for a packet beyond the links' delays. An external node cannot be asked whether it
	// has caught up, so a path across one gets externalPatience. If the tables already show why no packet will come,
	// shortPatience is enough.
	patience         = 500 * time.Millisecond
	externalPatience = 2 * time.Second
	shortPatience    = 100 * time.Millisecond
	// longestDetour bounds the extra wait for copies that may cross delayed links off the expected path.
	longestDetour = time.Second
	// expectedLosses is how many packets a lossy link should have lost before a window without loss is believed.
	expectedLosses = 10
)

// observer counts a flow's packets along its path. In a running lab it is a [watch.Watch].
type observer interface {
	Sample(context.Context, watch.Sampling) (watch.Count, error)
	At(node string, d watch.Delay, keep func(watch.Way) bool) watch.Count
	Sent() watch.Sent
	Arriving(after time.Duration) (netip.Addr, bool)
	Accepted() bool
	Close()
}

type observeFunc func(ctx context.Context, flow inet.Flow, source, viewer string, between []string) (observer, error)

// listen begins to watch the flow along its path.
func (w *walk) listen(ctx context.Context, observe observeFunc) (err error) {
	source := ""
	if w.origin != nil {
		source = w.origin.Name
	}
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		ctx = context.WithoutCancel(ctx) // a late question still gets the answer that the tables give
	}
	w.watch, err = observe(ctx, w.flow(), source, w.Site, w.route)
	return err
}

func (w *walk) sampling() watch.Sampling {
	const fullSize = 1600
	cables := w.along(w.route)
	s := watch.Sampling{Wait: w.question.Wait, Probe: w.question.Probe, Delay: delay(cables, fullSize), Patience: patience, CatchUp: w.catchUp}
	s.Detour = min(max(delay(w.cables, fullSize).Most-s.Delay.Most, 0), longestDetour)
	switch worst := worstCable(cables); {
	case w.cause != nil && len(w.hidden)+len(w.unresponsive) == 0:
		s.Wait, s.Patience, s.Delay.Most = min(s.Wait, patience), shortPatience, s.Delay.Most+s.Detour
	case w.cause != nil:
		s.Delay.Most += s.Detour
	case worst != nil && deliversNothing(*worst):
		s.Patience = shortPatience
	case worst != nil:
		s.Packets = packetsToShowLoss(*worst)
	case slices.ContainsFunc(w.route, w.external):
		s.Patience = externalPatience
	}
	return s
}

// catchUp queries the routers on the path in order, from the source on. Once a router has answered, it has had time to
// forward what the previous one sent.
func (w *walk) catchUp() {
	for _, s := range w.forwarders {
		w.recount(s.node)
	}
}

func (w *walk) recount(node string) state.Tables {
	return w.query(node, state.Query{Topics: []state.Topic{state.Mroutes, state.Tunnels, state.Labels, state.Counters}})
}

// judge watches a window of packets, and reaches a verdict from those packets and the tables.
func (w *walk) judge(ctx context.Context) error {
	sampling := w.sampling()
	arrived, err := w.watch.Sample(ctx, sampling)
	if err != nil && !errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return err
	}
	for _, s := range w.forwarders {
		hop := Hop{Node: s.node, Text: s.text}
		if s.count != nil {
			tables := w.tablesOf(s.node)
			if err == nil && arrived.Sent > 0 {
				tables = w.recount(s.node) // so that the total includes the window
			}
			hop.Packets = new(s.count(tables))
		}
		w.Data = append(w.Data, hop)
	}
	sent := w.watch.Sent()
	// fromUnseenSource says that packets arrive although no host was seen to send them.
	_, fromUnseenSource := w.watch.Arriving(sampling.Delay.Most + shortPatience)
	if w.origin == nil {
		_, fromUnseenSource = w.watch.Arriving(0)
	}
	// last is the node at which the packets are lost or duplicated, if it is on the path.
	var last string
	switch {
	case len(w.unresponsive) == 0 && len(w.timedOut) > 0 && (err != nil || w.cause != nil):
		w.Verdict, w.Break = Unknown, w.firstTimedOut()
	case err != nil && len(w.unresponsive) == 0 && w.cause == nil:
		w.Verdict = Unknown
		w.note("the time ran out before the packets could be watched")
	case err == nil && arrived.Sent > 0:
		w.Window = &Window{Sent: arrived.Sent, Arrived: arrived.Arrived, Duplicated: arrived.Repeated, TTL: sent.TTL, Size: sent.Size}
		last = w.judgeWindow(sent, arrived)
	case err == nil && sent.Packets > 0:
		w.Verdict = Unknown
		w.note("packets reach %s faster than they can be looked at", w.Site)
	case fromUnseenSource:
		w.Verdict = Unknown
		w.note("packets from %s reach %s; no site's host was seen to send them, so loss and duplicates cannot be told", w.Source, w.Site)
		w.overrule()
	default:
		last = w.judgeSilence()
	}
	w.finish(last)
	return nil
}

// judgeWindow reaches a verdict from the packets of the window.
func (w *walk) judgeWindow(sent watch.Sent, arrived watch.Count) (last string) {
	points := w.checkpoints(sent, arrived)
	refused := arrived.Arrived > 0 && sent.UDP && !w.watch.Accepted()
	unjoined := w.cause != nil && w.cause.Code == "not-joined"
	unseen := w.whyLostUnseen(arrived)
	switch {
	case unjoined && (refused || !sent.UDP):
		w.Break = w.cause
	case refused:
		w.Break, last = broken(w.Site, "not-joined", "", "join "+quoted(w.Site)+" to the group",
			"the packets reach its interface, and it does not take them in: it has not joined %s", show.Flow(w.flow())), w.Site
	case arrived.Once() && unseen != nil:
		w.overrule()
		w.Break, last = unseen, unseen.Router
	case arrived.Once():
		w.Verdict = Whole
		w.overrule()
		if lossy := worstCable(w.along(w.route)); lossy != nil && !deliversNothing(*lossy) {
			w.note("the link between %s and %s loses %s of its packets, and has spared these", lossy.A, lossy.B, lossy.Impairment.Loss)
		}
		return ""
	case arrived.Repeated == 0 && w.cause != nil:
		if w.Break = cmp.Or(w.firstUnresponsive(), w.cause); arrived.Arrived > 0 {
			w.note("%d of %d packets have reached %s all the same, so the path may be changing", arrived.Arrived, arrived.Sent, w.Site)
		}
	case arrived.Repeated > 0:
		w.overrule()
		w.Break = w.whyRepeated(points, arrived)
		last = w.Break.Router
	default:
		w.Break, last = w.whyLost(points, arrived)
	}
	w.Verdict = Broken
	return last
}

// overrule turns a fault in the tables into a note, because packets are seen to arrive in spite of it.
func (w *walk) overrule() {
	if w.cause == nil {
		return
	}
	cause := cmp.Or(w.firstUnresponsive(), w.cause)
	w.note("packets arrive although the tables cannot be followed at %s: %s", cause.Router, cause.Text)
	w.unmarkHops()
	w.cause, w.Joined = nil, true
}

// unmarkHops takes back the mark on the hop at which the join or the data seemed to stop.
func (w *walk) unmarkHops() {
	for _, hops := range [][]Hop{w.Join, w.Data} {
		for i := range hops {
			hops[i].Broken = false
		}
	}
}

// finish marks the hop at which the data stops, and lists the links up to there.
func (w *walk) finish(last string) {
	if w.cause != nil && len(w.Data) > 0 {
		last = w.Data[len(w.Data)-1].Node
		if end := w.route[len(w.route)-1]; w.cause.dropsLabels && end == w.cause.Router {
			last = end
		}
	}
	if w.Break != nil {
		w.LSPEnds = w.Break.lspEnds
	}
	route := w.route
	if i := slices.Index(route, last); i >= 0 {
		w.markBroken(i)
		if w.Break != nil && w.Break != w.duplication && (w.Window == nil || w.Window.Arrived == 0) {
			route = route[:i+1]
		}
	}
	for i := 1; i < len(route); i++ {
		if w.cable(route[i-1], route[i]).Name != "" {
			w.Links = append(w.Links, Link{route[i-1], route[i], w.legs[leg{route[i-1], route[i]}].labels})
		}
	}
	if len(w.hidden) > 0 {
		w.note("the tables of an external node cannot be seen: %s", commas(w.hidden))
	}
	for _, node := range w.unresponsive {
		if w.Break == nil || w.Break.Router != node {
			w.note("%s does not answer", node)
		}
	}
}

// beforeRP reports whether a node of the path is one that the source's packets cross in Registers.
func (w *walk) beforeRP(at int) bool {
	return len(w.treeRouters) > 0 && at < slices.Index(w.route, w.top().node)
}

// markBroken marks the hop of a node on the path. A hop is added for a node that has none, such as a P router.
func (w *walk) markBroken(at int) {
	if hop := find(w.Data, func(h Hop) bool { return h.Node == w.route[at] }); hop != nil {
		hop.Broken = true
		return
	}
	hop := Hop{Node: w.route[at], Text: "forwards the tunnel's packets as unicast", Broken: true}
	switch {
	case at == 0:
		hop.Text = "is the source"
	case w.Break != nil && w.Break.lspEnds == hop.Node && w.beforeRP(at):
		hop.Text = "has no label for the source's Registers"
	case len(w.legs[leg{w.route[at-1], w.route[at]}].labels) > 0:
		hop.Text = "is sent " + labelWords(w.legs[leg{w.route[at-1], w.route[at]}].labels)
	case at == len(w.route)-1:
		hop.Text = "is the viewer"
	}
	before := filter(w.Data, func(h Hop) bool { return slices.Contains(w.route[:at], h.Node) })
	w.Data = slices.Insert(w.Data, len(before), hop)
}
