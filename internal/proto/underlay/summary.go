package underlay

import (
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
)

// The time that the kernel takes to add a route grows with the number of routers on the machine. In a large AS, one
// summary of all loopbacks therefore replaces the routes that have the same next hop as the lowest loopback. Packets
// for existing loopbacks take the same hops as before. A packet for an unknown address follows the shortest path to the
// router with the lowest loopback, which has no summary, so it cannot loop.

// summaryFrom is the number of routes from which an AS counts as large.
const summaryFrom = 32

// summarized returns the IGP's routes for the kernel.
func (t *Table) summarized() (kept []config.Route) {
	first6, _ := slices.BinarySearchFunc(t.igp, netip.PrefixFrom(netip.IPv6Unspecified(), 0), comparePrefix)
	for _, routes := range [][]config.Route{t.igp[:first6], t.igp[first6:]} {
		summary, ok := t.summary(routes)
		if ok {
			kept = append(kept, summary)
		}
		for _, r := range routes {
			if !ok || r.Via != summary.Via || r.Interface != summary.Interface {
				kept = append(kept, r)
			}
		}
	}
	return kept
}

// summary returns the summary route, if there is one, for the sorted routes of one family.
func (t *Table) summary(routes []config.Route) (_ config.Route, ok bool) {
	// The summary and a shorter prefix from another router's IS-IS would hide each other.
	if len(routes) < summaryFrom || len(t.igpLengths) > 0 {
		return config.Route{}, false
	}
	summary, highest := routes[0], routes[len(routes)-1].Prefix.Addr()
	family := inet.FamilyOf(highest)
	own := t.cfg.Loopback(family)
	if own.Less(summary.Prefix.Addr()) {
		return config.Route{}, false
	}
	// If loopbacks are configured far apart, the summary would cover addresses outside the lab.
	shortest := inet.Pick(family, 16, 96)
	for !summary.Prefix.Contains(highest) || !summary.Prefix.Contains(own) {
		if summary.Prefix.Bits() <= shortest {
			return config.Route{}, false
		}
		summary.Prefix = netip.PrefixFrom(summary.Prefix.Addr(), summary.Prefix.Bits()-1).Masked()
	}
	// The summary must not overlap a prefix learned by BGP or a link's prefix, since one would hide the other.
	for prefix := range t.learned {
		if !prefix.IsSingleIP() && prefix.Overlaps(summary.Prefix) {
			return config.Route{}, false
		}
	}
	return summary, !slices.ContainsFunc(t.cfg.Interfaces, func(link config.Interface) bool {
		return link.Kind != config.KindLAN && link.Prefix(family).Overlaps(summary.Prefix)
	})
}
