package delivery

import (
	"fmt"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
)

// sharedTree is the way from a VPN's sites to its RP, in one family.
type sharedTree struct {
	rp *source
	// host has the routes by which Registers reach the RP.
	host *source
	// hops has the backbones that each viewer's join crosses, once they have been asked for.
	hops map[*plan.Site][]hop
}

func (v *service) sharedTree(site *plan.Site, f inet.Family, borders [][2]*router) *sharedTree {
	rp := v.source(site, f, borders)
	host := rp
	if site.CE == "" && len(site.PEs) > 1 {
		host = v.sourceAt(site.PEs[:1], site, f, borders) // the first PE is the RP, and advertises a host route
		if rp.preferred == nil || v.routers[site.PEs[0]].Settings.MulticastRoutes {
			rp.preferred = host
		}
	}
	return &sharedTree{rp, host, map[*plan.Site][]hop{}}
}

func (t *sharedTree) trace(viewer *plan.Site) []hop {
	return cached(t.hops, viewer, func() []hop {
		hops, _ := t.rp.trace(viewer, 0)
		return hops
	})
}

// addUnannounced adds a fault for each viewer on the shared tree that does not learn of a source that is already sending.
// The RP's PE cannot send a flow that it takes from the backbone back into it. Its leaves need the Source Active A-D route
// of the source's root (RFC 6514 section 13).
func (s *source) addUnannounced(faults map[*plan.Site]fault, viewers []*plan.Site, t *sharedTree) {
	site := t.rp.site
	if s.vpn.Control != config.ControlBGP || s.vpn.Segmented || s.site == site {
		return
	}
	joiner := s.routers[site.PEs[0]] // a PE that is the RP joins by its own route, even if it is not its LAN's DR
	if site.CE != "" {
		joiner = s.leafOf(site)
	}
	toRP, _ := s.traceFrom(joiner, 0)
	if len(toRP) == 0 {
		return
	}
	hub, root := toRP[0].leaf, toRP[0].root
	learns := func(name string) bool {
		pe := s.routers[name]
		carries := slices.ContainsFunc(toRP, func(h hop) bool { return h.leaf == pe || h.root == pe })
		return carries || slices.Contains(s.site.PEs, name) || s.discovery(active, root.signal()).best(pe) != nil
	}
	for _, viewer := range viewers {
		if _, fails := faults[viewer]; fails || viewer.VPN != s.vpn.Name || viewer == site {
			continue
		}
		shared := t.trace(viewer)
		if len(shared) != 1 || shared[0].root != hub || learns(shared[0].leaf.Name) || slices.ContainsFunc(viewer.PEs, learns) {
			continue
		}
		leaf := shared[0].leaf
		faults[viewer] = fault{late: true, why: fmt.Sprintf("the flow leaves the shared tree when %q joins it at %q, whose Source Active A-D route does not reach %q: %s",
			hub.Name, root.Name, leaf.Name, s.discovery(active, root.signal()).why(leaf))}
	}
}
