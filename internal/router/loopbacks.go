package router

import (
	"net/netip"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/labelspace"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/proto/bgp"
	"mvpnlab/internal/proto/mvpn"
	"mvpnlab/internal/wire/bgpmsg"
)

// loopbackRoutes handles the BGP routes that carry loopbacks across borders: plain ones, and labelled ones (RFC 8277).
type loopbackRoutes struct {
	*router
	// originated has the routes that an ASBR advertises for its own AS.
	originated map[loopbackRoute]bool
	// labels has an ASBR's label for each loopback of which it becomes the next hop.
	labels map[netip.Prefix]inet.Label
	pool   *labelspace.Pool
}

type loopbackRoute struct {
	family bgpmsg.Family
	prefix netip.Prefix
}

func newLoopbackRoutes(r *router) *loopbackRoutes {
	return &loopbackRoutes{router: r, labels: map[netip.Prefix]inet.Label{}, pool: labelspace.NewPool(labelspace.BGP)}
}

func plainFamily(prefix netip.Prefix) bgpmsg.Family {
	return inet.Pick(inet.FamilyOf(prefix.Addr()), bgpmsg.IPv4, bgpmsg.IPv6)
}

func labelledFamily(prefix netip.Prefix) bgpmsg.Family {
	return inet.Pick(inet.FamilyOf(prefix.Addr()), bgpmsg.IPv4Labeled, bgpmsg.IPv6Labeled)
}

func (l *loopbackRoutes) switchesLabels() bool {
	return l.cfg.Settings.Encapsulation == config.EncapsulationMPLS
}

// best returns the best path that a peer has sent, if there is one. A path whose next hop resolves through
// a BGP route is left out, since it could depend on itself, and flap (RFC 4271 section 9.1.2.1).
func (l *loopbackRoutes) best(f bgpmsg.Family, prefix netip.Prefix) (nextHop netip.Addr, path mvpn.Path) {
	for _, p := range l.provider.usable(f, bgpmsg.PrefixNLRI(prefix)) {
		if p.From != nil && l.underlay.IsInterior(p.Attrs.NextHop.Addr) {
			return p.Attrs.NextHop.Addr, p
		}
	}
	return netip.Addr{}, mvpn.Path{}
}

// routeChanged installs the route to a prefix. IP packets follow a labelled route too, without its label, and prefer it
// to a plain one, so that they take the same path as labelled packets (RFC 8277 section 5).
func (l *loopbackRoutes) routeChanged(prefix netip.Prefix) {
	nextHop, path := l.best(labelledFamily(prefix), prefix)
	if prefix.IsSingleIP() {
		var through netip.Addr
		if l.switchesLabels() {
			through = nextHop
		}
		l.forwarder.SetLabelledRoute(prefix.Addr(), through, path.Label)
		l.bind(prefix, nextHop.IsValid() || l.originated[loopbackRoute{labelledFamily(prefix), prefix}])
	}
	if !nextHop.IsValid() {
		nextHop, _ = l.best(plainFamily(prefix), prefix)
	}
	if l.underlay.Learn(prefix, nextHop) {
		l.staleUnderlay = true
		if nextHop.IsValid() && l.timesForwarding() {
			l.journal.mark(state.Forwarding, "BGP has given "+prefix.String()+" the next hop "+nextHop.String())
		}
	}
}

// bind gives another router's loopback a label while an ASBR has a labelled route to it. That label is swapped for the
// labels that lead there (RFC 8277 section 4), and stays the same whichever path is best.
func (l *loopbackRoutes) bind(prefix netip.Prefix, routed bool) {
	wanted := routed && l.cfg.Role == config.RoleASBR && l.switchesLabels() && !l.cfg.IsLoopback(prefix.Addr())
	switch label := l.labels[prefix]; {
	case wanted == (label != 0):
		return
	case wanted:
		if label = l.pool.Take(); label == 0 {
			return
		}
		l.labels[prefix] = label
		effects{l.router, l.forwarder}.SetLabel(label, forward.LabelEntry{Out: []forward.Tunnel{forward.ToLSP(prefix.Addr(), inet.ImplicitNull)}})
	default:
		delete(l.labels, prefix)
		l.pool.Free(label)
		l.forwarder.DeleteLabel(label)
	}
	l.provider.Reexport(labelledFamily(prefix), bgpmsg.PrefixNLRI(prefix))
}

// advertise originates a route for each loopback of an ASBR's own AS. The route has the label that ends an LSP here,
// which export replaces for the loopbacks of other routers.
func (l *loopbackRoutes) advertise() {
	before, attrs := l.originated, &bgpmsg.Attrs{}
	l.originated = map[loopbackRoute]bool{}
	originate := func(f bgpmsg.Family, prefix netip.Prefix, label inet.Label) {
		l.originated[loopbackRoute{f, prefix}] = true
		l.provider.Originate(f, bgpmsg.Route{NLRI: bgpmsg.PrefixNLRI(prefix), Label: label}, attrs)
	}
	for _, prefix := range l.underlay.Loopbacks() {
		if !l.switchesLabels() || l.cfg.KeepsUDP {
			originate(plainFamily(prefix), prefix, 0)
		}
		if l.switchesLabels() {
			label := inet.ImplicitNull
			if l.cfg.Settings.ExplicitNull {
				label = inet.Pick(inet.FamilyOf(prefix.Addr()), inet.ExplicitNull4, inet.ExplicitNull6)
			}
			originate(labelledFamily(prefix), prefix, label)
		}
	}
	for r := range before {
		if !l.originated[r] {
			l.provider.Withdraw(r.family, bgpmsg.PrefixNLRI(r.prefix))
		}
	}
}

var noLoopbackLabel = &state.Reason{
	Code: "no-label", Rule: "RFC 8277 section 3.2.2",
	Text: "the router has bound no label to the prefix; it binds them only to host routes, while it has labels left",
}

// export decides how a route without an RD is advertised. A new next hop comes with that router's own label.
func (l *loopbackRoutes) export(to *config.Peer, f bgpmsg.Family, n bgpmsg.NLRI, from *config.Peer) bgp.Export {
	out := l.underlay.Export(to, f, from)
	if !f.HasLabel() || !out.NextHop.IsValid() {
		return out
	}
	_, prefix := n.Prefix(f)
	if out.Label = l.labels[prefix]; out.Label == 0 && (from != nil || !l.cfg.IsLoopback(prefix.Addr())) {
		return bgp.Export{Action: bgp.Withhold, Reason: noLoopbackLabel}
	}
	return out
}
