// Package explain follows a site's join up to the source and the data back down, and says where and why it breaks.
//
// It first reads the routers' own tables: their joins, routes, reasons, forwarding entries and counters. Then it
// watches the source's packets along that path. Where the packets and the tables disagree, the packets decide. The plan
// is used to name addresses, and to tell which routers should be peers.
package explain

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"mvpnlab/internal/base/exit"
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/suggest"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/setting"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/view/explain/watch"
	"mvpnlab/nodes"
)

const (
	// ProbeSize is how many packets a Question's Probe sends.
	ProbeSize = 5
	// DefaultWait is long enough to hear a source that sends once a second.
	DefaultWait = 1100 * time.Millisecond
	// mostSources bounds the sources of an any-source group that are followed.
	mostSources = 16
	// mostAttempts bounds how often tables that keep changing are read.
	mostAttempts = 3
)

// Question names a flow and the site that wants it.
type Question struct {
	Site  string
	Group netip.Addr
	// Source is a site's name or an address. If it is empty, the source is the one that the host has joined, or any
	// active source after an any-source join. If there are several, the one whose packets do not arrive is explained.
	Source string
	// Probe, if set, makes the source send at least ProbeSize packets, and returns once they have arrived or been lost.
	// Without it nothing is sent.
	Probe func()
	// Wait is the longest that a slow or silent source is listened to. Zero means DefaultWait.
	Wait time.Duration
}

// Verdict sums an explanation up.
type Verdict string

// The verdicts.
const (
	// Whole says that each packet of the window has reached the viewer exactly once.
	Whole Verdict = "whole"
	// Untried says that no source is sending, and that no fault is found on the path.
	Untried Verdict = "untried"
	// Broken says that the viewer gets nothing, or loses packets, or gets some twice.
	Broken Verdict = "broken"
	// Unknown says that too little can be seen.
	Unknown Verdict = "unknown"
)

// Explanation describes the path of one flow to one site.
type Explanation struct {
	Site    string     `json:"site"`
	VPN     string     `json:"vpn"`
	Source  netip.Addr `json:"source,omitzero"`
	Group   netip.Addr `json:"group"`
	Verdict Verdict    `json:"verdict"`
	// Window is nil if the source sent nothing while it was watched.
	Window *Window `json:"window,omitempty"`
	// Joined says that the join has reached the source's LAN, or for a shared tree the RP.
	Joined bool `json:"joined"`
	// Join goes from the site toward the source, and Data back.
	Join []Hop `json:"join"`
	Data []Hop `json:"data"`
	// Links are the cables and LAN attachments that the data crosses, from the source on, as far as it gets.
	Links []Link `json:"links"`
	// LSPEnds names the router at which an LSP ends too soon, or at which a leaf's label mapping stops on its way to the
	// root.
	LSPEnds string   `json:"lsp_ends,omitempty"`
	Notes   []string `json:"notes,omitempty"`
	// Break is always set if the verdict is Broken. With another verdict, it says that no packet has entered the path
	// yet, or why the path cannot be seen.
	Break *Break `json:"break,omitempty"`

	// probed says that the window's packets were sent by the Question's Probe.
	probed bool
}

func (e *Explanation) flow() inet.Flow { return inet.SG(e.Source, e.Group) }

// Failed reports whether a fault was found, or something that hides the path.
func (e *Explanation) Failed() bool { return e.Break != nil && e.Verdict != Untried }

// Window counts the packets that the source sent while it was watched.
type Window struct {
	Sent int `json:"sent"`
	// Arrived counts those that reached the viewer's interface, and Duplicated those that did so more than once.
	Arrived    int `json:"arrived"`
	Duplicated int `json:"duplicated"`
	// TTL is the lowest TTL with which they were sent, and Size is the length of the largest IP packet.
	TTL  uint8 `json:"ttl"`
	Size int   `json:"size"`
}

// Hop is what one node does with the join or the data.
type Hop struct {
	Node string `json:"node"`
	Text string `json:"text"`
	// Packets is the count of the forwarding entry or the tunnel, where there is one.
	Packets *uint64 `json:"packets,omitempty"`
	// Seen is how many of the window's packets came to the node, and Sent how many it sent on toward the viewer.
	Seen *int `json:"seen,omitempty"`
	Sent *int `json:"sent,omitempty"`
	// Broken marks the hop at which the join or the data stops.
	Broken bool `json:"broken,omitempty"`
}

// Link is a step from one node to its neighbour.
type Link struct {
	From string `json:"from"`
	To   string `json:"to"`
	// Labels is the stack that the data has on the wire here, with the top label first. There is none for labels in
	// UDP, or where the stack cannot be seen.
	Labels []uint32 `json:"labels,omitempty"`
}

// leg is one direction of a link.
type leg struct{ from, to string }

// Break is the cause. It may lie off the path, such as at a reflector that withholds the route to the source.
type Break struct {
	Router string `json:"router"`
	state.Reason
	// Changes are the edits of the lab file that Fix asks for, where it is a matter of settings.
	Changes []setting.Change `json:"changes,omitempty"`

	// lspEnds is as in Explanation.
	lspEnds string
	// external says that the fix is in the hands of an external node. dropsLabels says that the router does not answer,
	// and that the flow needs it to switch labels.
	external, dropsLabels bool
}

func broken(router, code, rule, fix, format string, args ...any) *Break {
	return because(router, &state.Reason{Code: code, Rule: rule, Fix: fix, Text: fmt.Sprintf(format, args...)})
}

func because(router string, reason *state.Reason) *Break {
	return &Break{Router: router, Reason: *reason}
}

// Flow explains a multicast flow.
func Flow(ctx context.Context, lab *nodes.Lab, q Question) (*Explanation, error) {
	return explainFlow(ctx, lab, q, func(ctx context.Context, flow inet.Flow, source, viewer string, between []string) (observer, error) {
		return watch.Open(ctx, lab, flow, source, viewer, between)
	})
}

// explainFlow starts again if the break that it has found in the tables is gone at a second look.
func explainFlow(ctx context.Context, lab reporter, q Question, observe observeFunc) (*Explanation, error) {
	for attempt := 1; ; attempt++ {
		w, err := walkSources(ctx, lab, q, observe)
		switch {
		case err != nil:
			return nil, err
		case !w.breakHasGone(ctx, lab):
			return &w.Explanation, nil
		case attempt == mostAttempts:
			w.Verdict, w.Break = Unknown, nil
			w.unmarkHops()
			w.note("the routers' tables kept changing while they were read")
			return &w.Explanation, nil
		}
	}
}

// walkSources follows each source of the flow, and returns the walk with the worst verdict.
func walkSources(ctx context.Context, lab reporter, q Question, observe observeFunc) (*walk, error) {
	v, err := newView(ctx, lab)
	if err != nil {
		return nil, err
	}
	site, err := FindSite(v.plan, q.Site)
	if err != nil {
		return nil, err
	}
	v.vpn, q.Wait = v.plan.VPN(site.VPN), cmp.Or(q.Wait, DefaultWait)
	sources, origin, err := v.sources(q, site)
	if err != nil {
		return nil, err
	}
	// All sources are watched at the same time, so that the waits for silent sources do not add up.
	var walks []*walk
	unreported := v.unreportedSources(q, site, sources)
	candidates := slices.Concat(sources, unreported)
	for _, source := range candidates[:min(len(candidates), mostSources)] {
		w := newWalk(v, q, site, source, cmp.Or(origin, v.siteWith(source, site.VPN)))
		if len(sources) > 1 {
			w.note("the group has %d sources here; --source picks one", len(sources))
		}
		if w.follow(); v.err != nil {
			return nil, v.err
		}
		if err := w.listen(ctx, observe); err != nil {
			return nil, err
		}
		defer w.watch.Close()
		walks = append(walks, w)
	}
	var judged []*walk
	for _, w := range walks {
		if err := w.judge(ctx); err != nil {
			return nil, err
		}
		if w.Window == nil && slices.Contains(unreported, w.Source) {
			continue // this host is not sending after all
		}
		if source, arriving := w.watch.Arriving(0); arriving && !w.Source.IsValid() {
			q.Source = source.String() // a source for which none of our routers has an entry
			return walkSources(ctx, lab, q, observe)
		}
		if w.Verdict == Broken {
			return w, v.err
		}
		judged = append(judged, w)
	}
	worstFirst := []Verdict{Unknown, Whole, Untried}
	return slices.MinFunc(judged, func(a, b *walk) int {
		return cmp.Compare(slices.Index(worstFirst, a.Verdict), slices.Index(worstFirst, b.Verdict))
	}), v.err
}

// Unicast says why a site's routers have no route to an address of another site, or one whose LSP ends too soon. It
// returns nil if they have a route that shows no such fault.
func Unicast(ctx context.Context, lab reporter, from, to string, addr netip.Addr) (*Break, error) {
	v, err := newView(ctx, lab)
	if err != nil {
		return nil, err
	}
	near, err := FindSite(v.plan, from)
	if err != nil {
		return nil, err
	}
	far, err := FindSite(v.plan, to)
	if err != nil {
		return nil, err
	}
	v.vpn, v.pes = v.plan.VPN(near.VPN), slices.Concat(near.PEs, far.PEs)
	var cause *Break
	for _, pe := range near.PEs {
		if !v.ours(pe) {
			return nil, v.err // an external node may well have the route
		}
		if cause = v.isDown(pe); cause == nil {
			if near.VPN == far.VPN && v.hasRoute(pe, near.VPN, addr) {
				if cause = v.whyRouteUnusable(pe, near.VPN, addr); cause == nil {
					return nil, v.err
				}
				continue
			}
			cause = v.whyNoRoute(pe, near.VPN, addr, far)
		}
	}
	return cmp.Or(v.firstUnresponsive(), v.firstTimedOut(), cause), v.err
}

// FindSite returns the site of that name. Its error suggests a site with a similar name.
func FindSite(p *plan.Lab, name string) (*plan.Site, error) {
	if site := p.Site(name); site != nil {
		return site, nil
	}
	sites := p.Names(func(n *plan.Node) bool { return n.Role == config.RoleHost })
	return nil, exit.Errorf(exit.BadInput, "the lab has no site %q%s", name, suggest.Hint(name, sites))
}

func commas(words []string) string { return strings.Join(words, ", ") }
