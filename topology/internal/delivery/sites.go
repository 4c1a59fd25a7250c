package delivery

import (
	"cmp"
	"fmt"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
)

// This file follows a site's flow to the other sites. It covers upstream selection, option A borders, and leaves that
// select different roots.

// customerRoute is a route to a source that does not lead into the backbone.
type customerRoute struct {
	// neighbour is the PE across an option A border. It is nil at the source's own PEs.
	neighbour *router
	asPath    []inet.ASN
}

// source is the routes to one site's prefix of one family.
type source struct {
	*service
	site   *plan.Site
	family inet.Family
	// roots are the PEs that advertise the prefix, and routes has the routers that each one's route reaches.
	roots  []*router
	local  map[*router]*customerRoute
	routes map[*router]*rib
	// preferred has the routes that win over these wherever they arrive: those of SAFI 129, where only some of the site's
	// PEs originate them, or the host route of an RP.
	preferred *source
}

func (v *service) source(site *plan.Site, f inet.Family, borders [][2]*router) *source {
	s := v.sourceAt(site.PEs, site, f, borders)
	some := slices.DeleteFunc(slices.Clone(site.PEs), func(name string) bool { return !v.routers[name].Settings.MulticastRoutes })
	if site.CE == "" && len(some) > 0 && len(some) < len(site.PEs) {
		s.preferred = v.sourceAt(some, site, f, borders)
	}
	return s
}

// routesOf returns the routes by which a PE selects its upstream (RFC 6513 section 5.1.1).
func (s *source) routesOf(pe *router) *source {
	if s.preferred != nil && !slices.Contains(s.site.PEs, pe.Name) {
		if _, ok := s.preferred.installed(pe); ok {
			return s.preferred
		}
	}
	return s
}

// sourceAt follows the routes that some of a site's PEs originate.
func (v *service) sourceAt(pes []string, site *plan.Site, f inet.Family, borders [][2]*router) *source {
	s := &source{service: v, site: site, family: f, local: map[*router]*customerRoute{}}
	own := &customerRoute{}
	if site.CE != "" {
		own.asPath = []inet.ASN{0} // stands for the CE's AS, which is no provider's
	}
	for _, name := range pes {
		s.local[v.routers[name]] = own
	}
	s.advertise()
	for round, changed := 0, true; changed && v.spend(len(borders)); round++ {
		if changed = false; round > maxRounds {
			v.giveUp()
		}
		for _, border := range borders {
			if pe := border[0]; v.spend(1) && s.local[pe] != own && s.learn(pe, borders) {
				s.advertise()
				changed = true
			}
		}
	}
	return s
}

// advertise follows the VPN-IP routes. Under one RD they are paths of one destination.
func (s *source) advertise() {
	s.spend(len(s.vpn.VRFs) / 8)
	s.roots, s.routes = nil, map[*router]*rib{}
	var origins []*path
	for _, vrf := range s.vpn.VRFs {
		if pe := s.routers[vrf.PE]; s.local[pe] != nil {
			s.roots = append(s.roots, pe)
			origins = append(origins, &path{origin: pe, nextHop: pe.signal(), learned: s.local[pe], length: len(s.local[pe].asPath)})
		}
	}
	r := route{kind: vpnIP, vpn: s.vpn, prefix: s.family}
	for i, pe := range s.roots {
		switch {
		case s.vpn.RD.IsZero():
			s.routes[pe] = s.flood(r, origins[i])
		case i == 0:
			s.routes[pe] = s.flood(r, origins...)
		default:
			s.routes[pe] = s.routes[s.roots[0]]
		}
	}
}

// learn has a PE choose between what its option A neighbours offer and the backbone, and reports a change.
func (s *source) learn(pe *router, borders [][2]*router) bool {
	var best *customerRoute
	for _, border := range borders {
		far := border[1]
		asPath, ok := s.installed(far)
		if border[0] != pe || !ok || slices.Contains(asPath, pe.AS) {
			continue
		}
		offer := &customerRoute{far, append([]inet.ASN{far.AS}, asPath...)}
		if best == nil || cmp.Or(cmp.Compare(len(offer.asPath), len(best.asPath)), far.RouterID.Compare(best.neighbour.RouterID)) < 0 {
			best = offer
		}
	}
	s.spend(len(borders))
	if remote := s.candidates(pe); best != nil && len(remote) > 0 && remote[0].length < len(best.asPath) {
		best = nil
	}
	was := s.local[pe]
	if was == best || was != nil && best != nil && was.neighbour == best.neighbour && slices.Equal(was.asPath, best.asPath) {
		return false
	}
	s.local[pe] = best
	return true
}

// installed returns the AS_PATH of the route that a PE uses.
func (s *source) installed(pe *router) ([]inet.ASN, bool) {
	if local := s.local[pe]; local != nil {
		return local.asPath, true
	}
	if remote := s.candidates(pe); len(remote) > 0 {
		return remote[0].asPath(), true
	}
	return nil, false
}

// candidates has a PE's best path from each other root, the installed one first.
func (s *source) candidates(pe *router) []*path {
	var found []*path
	for _, root := range s.roots {
		if !s.spend(1) {
			return nil
		}
		paths := s.routes[root].at(pe)
		if i := slices.IndexFunc(paths, func(p *path) bool { return p.origin == root }); i >= 0 && root != pe {
			found = append(found, paths[i])
		}
	}
	slices.SortStableFunc(found, func(x, y *path) int {
		return cmp.Or(cmp.Compare(x.length, y.length), cmp.Compare(s.cost(pe, x.nextHop), s.cost(pe, y.nextHop)),
			s.vpn.VRF(x.origin.Name).RD.Compare(s.vpn.VRF(y.origin.Name).RD))
	})
	return found
}

// upstream selects a leaf's root (RFC 6513 section 5.1.3), for a flow with the given hash. It is nil if there is none.
func (s *source) upstream(leaf *router, hash int) *router {
	candidates := s.candidates(leaf)
	var roots, direct []*router
	for _, p := range candidates {
		if roots = append(roots, p.origin); p.origin.Name == leaf.Settings.Upstream {
			return p.origin
		}
		if !slices.ContainsFunc(candidates, func(first *path) bool { return s.relays(leaf, p, first.origin) }) {
			direct = append(direct, p.origin)
		}
	}
	if len(direct) > 0 {
		roots = direct
	}
	if len(roots) == 0 {
		return nil
	}
	if leaf.Settings.UpstreamSelection == config.UpstreamClosest {
		return roots[0]
	}
	slices.SortFunc(roots, func(x, y *router) int { return x.signal().Compare(y.signal()) })
	if roots[0].signal().Is6() != roots[len(roots)-1].signal().Is6() && s.vpn.RD.IsZero() {
		slices.SortFunc(roots, func(x, y *router) int { return x.RouterID.Compare(y.RouterID) })
	}
	if leaf.Settings.UpstreamSelection == config.UpstreamHash {
		return roots[hash%len(roots)]
	}
	return roots[len(roots)-1]
}

// relays reports whether a path's root has it by option A from the AS of another root, which the leaf can use itself.
func (s *source) relays(leaf *router, p *path, first *router) bool {
	return !config.Traits(s.vpn.Tunnel).IdentifiesRoot && !s.vpn.Segmented && slices.Contains(s.local[p.origin].asPath, first.AS) &&
		s.discovery(intraAS, first.signal()).best(leaf) != nil && s.resolves(leaf, first.signal())
}

// leafOf returns the PE that joins for a site: the LAN's designated router, or the one that its CE routes by.
func (s *source) leafOf(viewer *plan.Site) *router {
	if viewer.CE == "" {
		return s.routers[slices.MaxFunc(viewer.Routers, func(x, y plan.End) int { return x.Addr4.Addr().Compare(y.Addr4.Addr()) }).Node]
	}
	distance := func(name string) int {
		if asPath, ok := s.installed(s.routers[name]); ok {
			return len(asPath)
		}
		return len(s.lab.Nodes)
	}
	return s.routers[slices.MinFunc(viewer.PEs, func(x, y string) int {
		return cmp.Or(cmp.Compare(distance(x), distance(y)), s.routers[x].RouterID.Compare(s.routers[y].RouterID))
	})]
}

// trace follows a viewer's join to the source, and returns the backbones that it crosses.
func (s *source) trace(viewer *plan.Site, hash int) (hops []hop, why string) {
	return s.traceFrom(s.leafOf(viewer), hash)
}

// traceFrom follows a PE's join to the source.
func (s *source) traceFrom(at *router, hash int) (hops []hop, why string) {
	for seen := map[*router]bool{}; !seen[at]; {
		seen[at] = true
		routes := s.routesOf(at)
		if local := routes.local[at]; local != nil && local.neighbour == nil {
			return hops, ""
		} else if local != nil {
			at = local.neighbour
			continue
		}
		h := hop{at, routes.upstream(at, hash)}
		if h.root == nil {
			return nil, s.unrouted(at)
		}
		if why := s.serves(h); why != "" {
			return nil, why
		}
		hops, at = append(hops, h), h.root
	}
	if len(hops) == 0 { // the routes have not settled
		s.giveUp()
		return nil, ""
	}
	last := hops[len(hops)-1]
	return nil, fmt.Sprintf("its join runs in a circle: %q chooses the root %q, whose own way to the source leads back over an option A border", last.leaf.Name, last.root.Name)
}

// unrouted says why a PE has no route to the source, or why the option A border that should bring it one has none.
func (s *source) unrouted(pe *router) string {
	regions := s.regions(nil)
	for _, root := range s.roots {
		if regions.joined(root.AS, pe.AS) {
			return missing(s.routes[root], root, pe)
		}
	}
	for _, link := range s.borders {
		for _, name := range []string{link.A.Node, link.B.Node} {
			if border := s.routers[name]; link.VPN == s.vpn.Name && s.local[border] == nil {
				for _, root := range s.roots {
					if regions.joined(root.AS, border.AS) && s.routes[root].best(border) == nil {
						return missing(s.routes[root], root, border)
					}
				}
			}
		}
	}
	return fmt.Sprintf("no border brings a route to the source to %q, which joins for the site; on a LAN with several PEs that is the last in its pe list", pe.Name)
}

// together finds what goes wrong for a leaf only while other leaves want the flow from other roots.
func (s *source) together(hops []hop) map[hop]fault {
	if s.vpn.Control == config.ControlPIM || !slices.ContainsFunc(hops, func(h hop) bool { return h.root != hops[0].root }) {
		return nil // under PIM control an Assert leaves one root
	}
	var active []hop // one for each root that gets a join
	rivals, sharing := map[hop]hop{}, map[joinKey][]hop{}
	for _, h := range hops {
		sharing[s.joinKey(h)] = append(sharing[s.joinKey(h)], h)
	}
	sends := func(root *router) bool {
		return slices.ContainsFunc(active, func(h hop) bool { return h.root == root })
	}
	for _, h := range hops {
		same := sharing[s.joinKey(h)]
		if i := slices.IndexFunc(same, func(other hop) bool { return other.root != h.root }); i >= 0 {
			rivals[h] = same[i]
		}
		if !sends(h.root) && joined(s.joins(same...), h.root) {
			active = append(active, h)
		}
	}
	faults := map[hop]fault{}
	for _, h := range hops {
		accepted := slices.DeleteFunc(slices.Clone(active), func(other hop) bool {
			return other.root != h.root && (!s.takes(h, other.root, sends(h.root)) || s.carries(hop{h.leaf, other.root}) != "")
		})
		if s.vpn.Selective { // a leaf is on one selective tunnel for a flow
			accepted = accepted[:min(1, len(accepted))]
		}
		if rival, ok := rivals[h]; ok && len(accepted) == 0 {
			faults[h] = fault{why: fmt.Sprintf("while %q joins it through %q, the join of %q toward %q has the same NLRI, and BGP passes on only one of the two",
				rival.leaf.Name, rival.root.Name, h.leaf.Name, h.root.Name)}
		} else if len(accepted) > 1 {
			other := accepted[slices.IndexFunc(accepted, func(other hop) bool { return other.root != h.root })]
			tunnel := "ingress-replication"
			if config.Traits(s.vpn.Tunnel).IdentifiesRoot {
				tunnel = "segmented"
			}
			faults[h] = fault{duplicates: true, why: fmt.Sprintf("%q chooses the root %q and %q chooses %q, and on an inclusive %s tunnel "+
				"a leaf cannot tell the roots apart", h.leaf.Name, h.root.Name, other.leaf.Name, other.root.Name, tunnel)}
		}
	}
	return faults
}

// takes reports whether a leaf accepts a flow from a root that it has not selected. On an inclusive ingress-replication
// tunnel it cannot avoid that (RFC 7988 section 6), nor on the last segment of an inclusive tunnel from another AS. Over
// segments it joins the selective tunnel of any root of that AS, if its own root has none.
func (s *source) takes(h hop, other *router, ownSends bool) bool {
	switch {
	case config.Traits(s.vpn.Tunnel).IdentifiesRoot && !(s.vpn.Segmented && h.crosses()), other == h.leaf, s.vpn.Segmented && other.AS != h.root.AS:
		return false
	case s.vpn.Selective:
		return s.vpn.Segmented && h.crosses() && !ownSends
	}
	return true
}

// faults finds the viewers that fail on their own, and then those that fail only while all the others have joined too.
// shared is nil if the VPN has no RP.
func (s *source) faults(viewers []*plan.Site, shared *sharedTree) map[*plan.Site]fault {
	faults, hashes := map[*plan.Site]fault{}, 1
	if len(s.roots) > 1 && s.selections[config.UpstreamHash] {
		hashes = len(s.roots) * (len(s.roots) - 1) // leaves may differ in the number of their candidates
	}
	for hash := 0; hash < hashes && s.spend(len(viewers)); hash++ {
		var all []hop
		traced := map[*plan.Site][]hop{}
		for _, viewer := range viewers {
			hops, why := s.trace(viewer, hash)
			if traced[viewer], all = hops, append(all, hops...); why != "" {
				faults[viewer] = fault{why: why}
			}
		}
		together := s.together(all)
		for _, viewer := range viewers {
			for _, h := range traced[viewer] {
				if f, ok := together[h]; ok && faults[viewer].why == "" {
					faults[viewer] = f
				}
			}
		}
	}
	if shared != nil {
		s.addUnannounced(faults, viewers, shared)
	}
	if len(s.mpls) > 0 { // where a lab can lack an LSP
		s.addUnreachable(faults, viewers, shared)
	}
	return faults
}
