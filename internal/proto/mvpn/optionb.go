package mvpn

import (
	"net/netip"
	"slices"

	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/proto/bgp"
	"mvpnlab/internal/wire/bgpmsg"
)

// This file is option B of RFC 4364 section 10: an ASBR makes itself the next hop of VPN-IP routes, and swaps labels.

func (in *Instance) swapChanged(d destination) {
	if d.family.HasLabel() && (in.border.carriesVPN || in.border.swaps.byRoute[d].claims != nil) {
		in.border.swaps.stale.add(d)
	}
}

// swapLabels gives a destination one label, which stays the same whichever path is best. With ADD-PATH the paths from
// other roots are advertised too, and each of those roots gets a label of its own.
func (in *Instance) swapLabels(u *unit, d destination) {
	paths := slices.DeleteFunc(in.received(d), func(p Path) bool { return in.cannotSend(d.family, route{Path: p}) != nil })
	if len(paths) == 0 || !in.border.carriesVPN {
		return
	}
	swap := func(use labelUse, p Path) {
		tunnel, _ := in.tunnelOf(p)
		in.labels.bind(&u.claims, use, forward.LabelEntry{Out: []forward.Tunnel{tunnel}})
	}
	swap(labelUse{route: d}, paths[0])
	if !in.cfg.Settings.AddPath {
		return
	}
	seen := set[netip.Addr]{routeImportAddr(paths[0].Attrs): {}, {}: {}}
	for _, p := range paths[1:] {
		if root := routeImportAddr(p.Attrs); !seen.has(root) {
			seen.add(root)
			swap(labelUse{route: d, root: root}, p)
		}
	}
}

func (in *Instance) exportSwapped(to *config.Peer, d destination, p Path) bgp.Export {
	if !in.crosses(to, p) {
		return bgp.Export{}
	}
	out := bgp.Export{NextHop: in.self(to)}
	if !d.family.HasLabel() {
		return out
	}
	if _, reason := in.tunnelOf(p); reason != nil {
		return bgp.Export{Action: bgp.Skip, Reason: reason}
	}
	own := false // the path's root has a label of its own, or waits for one
	if in.cfg.Settings.AddPath {
		out.Label, own = in.labels.of(labelUse{route: d, root: routeImportAddr(p.Attrs)})
	}
	if !own {
		out.Label, _ = in.labels.of(labelUse{route: d})
	}
	if out.Label == 0 {
		return bgp.Export{Action: bgp.Withhold, Reason: noLabel}
	}
	out.Attrs = in.relabelled(p.Attrs)
	return out
}

// relabelled replaces the tunnels that a path names by the ASBR's own, because its packets now come to the ASBR. It
// returns nil if they are the same.
func (in *Instance) relabelled(from *bgpmsg.Attrs) *bgpmsg.Attrs {
	how := rewriting{from: from, relabelled: true}
	a, done := in.border.rewritten[how]
	if !done {
		if a = from.WithOffers(Offered(config.VPNEncapsulation(in.cfg))...); a == from {
			return nil
		}
		in.border.rewritten[how] = a
	}
	return a
}

func routeImportAddr(a *bgpmsg.Attrs) netip.Addr {
	if imports := a.RouteImports(); len(imports) > 0 {
		return imports[0].Addr()
	}
	return netip.Addr{}
}
