package explain

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/state"
)

// A router that lacks a route cannot say why. The functions in this file go to the router that originates the route,
// and follow it from there. Each returns nil if it finds no fault.

func (w *walk) whyNoJoin(leaf string, j *state.Join) *Break {
	switch j.Reason.Code {
	case "no-route-to-source":
		return w.whyNoRoute(leaf, j.VPN, j.Source, w.siteOf(j.Source, j.VPN))
	case "no-ipmsi-route":
		return w.whyNoDiscovery(w.owners[j.Root], leaf, j.VPN, w.Group)
	}
	return nil
}

// whyNoRoute says why a VRF has no route to an address. site is the site that has the address, or nil if none has.
func (v *view) whyNoRoute(node, vpn string, addr netip.Addr, site *plan.Site) *Break {
	if site == nil {
		return broken(node, "no-route-to-source", "RFC 6513 section 5.1.3", "name the address of a site's host as the source",
			"VRF %s has no route to %s, which is on no site's LAN", vpn, addr)
	}
	if cause := v.otherVPN(node, vpn, site); cause != nil {
		return cause
	}
	// Sessions in a VRF lead to a CE, or across an option A border.
	var inVRF *Break
	for _, link := range v.plan.Links {
		if ce := v.plan.Site(v.plan.Node(link.A.Node).Site); link.VPN == vpn && (ce == nil || ce.Name == site.Name || ce.CE == node) {
			inVRF = cmp.Or(inVRF, v.sessionDown(link.A.Node, link.B.Node, vpn, ""))
		}
	}
	var cause *Break
	if own := v.plan.Site(v.plan.Node(node).Site); own != nil {
		for _, pe := range own.PEs {
			if !v.down.Nodes[pe] && !v.hasRoute(pe, vpn, addr) {
				cause = cmp.Or(cause, v.whyNoRoute(pe, vpn, addr, site))
			}
		}
		return cmp.Or(cause, inVRF)
	}

	// The PEs at option A borders advertise the route again. An external one is suspected only if it is on the way.
	origins := slices.Clone(site.PEs)
	onWay := func(pe string) bool {
		return !v.external(pe) || slices.ContainsFunc(site.PEs, func(root string) bool { return slices.Contains(v.cheapestWayIn(vpn, node, root), pe) })
	}
	for _, link := range v.plan.Links {
		if v.isOptionA(link, vpn) {
			origins = append(origins, filter([]string{link.A.Node, link.B.Node}, onWay)...)
		}
	}
	for _, pe := range slices.Backward(origins) {
		if v.external(pe) {
			cause = cmp.Or(cause, v.isDown(pe), v.whyRouteRefused(pe, node, addr), v.whyNotReceived(pe, node, "route to "+addr.String()))
		}
		rd := v.vrf(pe, site.VPN).RD
		route := v.originated(pe, familyFor(addr, "vpnv4", "vpnv6"), func(r state.Route) bool { return r.RD == rd && r.Prefix.Contains(addr) })
		if route == nil || pe == node {
			continue
		}
		if _, stopped := v.trace(pe, node, *route, describe(*route)); stopped != nil && (cause == nil || cause.Code == "no-session") {
			cause = stopped
		}
	}
	if cause != nil && (cause.Code != "no-session" || inVRF == nil) {
		return cause
	}
	if cause = cmp.Or(v.whyDetached(site, site.Routers[0].Node), v.isDown(site.PEs[0])); cause != nil {
		cause.Code, cause.Rule = "no-route-to-source", "RFC 6513 section 5.1.3"
		cause.Text += fmt.Sprintf(", so no route leads to %s", addr)
	}
	return cmp.Or(cause, inVRF)
}

// otherVPN says that a VRF does not import what a site's VPN exports, or returns nil if it does.
func (v *view) otherVPN(node, vpn string, site *plan.Site) *Break {
	if site.VPN == vpn {
		return nil
	}
	if own := v.plan.Site(v.plan.Node(node).Site); own != nil {
		node = own.PEs[0]
	}
	imports, exports := v.vrf(node, vpn).RouteTarget, v.vrf(site.PEs[0], site.VPN).RouteTarget
	if imports == exports || imports == "" || exports == "" {
		return nil
	}
	cause := broken(node, "mismatched-targets", "RFC 4364 section 4.3.1", "",
		"VRF %s imports the route target %s, and %s exports the route to %s with the target %s", vpn, imports, site.PEs[0], site.Name, exports)
	if ours := v.plan.VPN(vpn); ours != nil {
		v.shareTarget(cause, ours, site)
	}
	return cause
}

// whyNoDiscovery says why a router lacks the Intra-AS I-PMSI A-D route of a PE. With segmented tunnels, it looks for
// the Inter-AS I-PMSI A-D route of the PE's AS instead.
func (v *view) whyNoDiscovery(pe, at, vpn string, group netip.Addr) *Break {
	if !v.ours(pe) || !v.ours(at) {
		return nil
	}
	family, rd := familyFor(group, "mvpn4", "mvpn6"), v.vrf(pe, v.vrfAt(pe, vpn)).RD
	member := v.originated(pe, family, func(r state.Route) bool { return r.Type == "intra-as-ipmsi" && r.RD == rd })
	if member == nil {
		return v.isDown(pe)
	}
	as, settings := v.plan.Node(pe).AS, v.plan.VPN(vpn)
	if settings == nil || !settings.Segmented || as == v.plan.Node(at).AS {
		_, cause := v.trace(pe, at, *member, describe(*member))
		return cause
	}
	var cause *Break
	for _, asbr := range v.plan.Names(func(n *plan.Node) bool { return n.Role == config.RoleASBR && n.AS == as }) {
		from, to, route := pe, asbr, member
		if aggregate := v.originated(asbr, family, func(r state.Route) bool { return r.RD == settings.InterASRD(as).String() && r.Type == "inter-as-ipmsi" }); aggregate != nil {
			from, to, route = asbr, at, aggregate
		}
		_, stopped := v.trace(from, to, *route, describe(*route))
		cause = cmp.Or(cause, stopped)
	}
	return cause
}

// whyUnreachable says why the underlay has no path from a router to a provider address. code is the code of the failure
// that results.
func (v *view) whyUnreachable(from string, addr netip.Addr, code string) *Break {
	near, far := v.plan.Node(from), v.plan.Node(v.owners[addr])
	if far == nil {
		return nil
	}
	consequence := fmt.Sprintf(", so %s has no route to %s", from, v.name(addr))
	family := inet.FamilyOf(addr)
	switch {
	case v.down.Nodes[far.Name]:
		return v.isDown(far.Name)
	case !near.Has(family):
		return broken(from, code, "RFC 6515 section 1", "", "it has no %s underlay, so no route to %s", family, v.name(addr)).mend(v.commonFamily(from, far.Name)...)
	case near.AS == far.AS:
		return v.reconnect(broken(from, code, "", "", "the IGP has no %s path between them%s", family, consequence), from, far.Name)
	}

	var cause *Break
	for _, asbr := range v.plan.Names(func(n *plan.Node) bool { return n.Role == config.RoleASBR && n.AS == far.AS }) {
		covers := func(r state.Route) bool { return r.Prefix.Contains(addr) }
		route := cmp.Or(v.originated(asbr, string(family), covers), v.originated(asbr, labelledFamily(addr), covers))
		switch {
		case route != nil:
			if _, stopped := v.trace(asbr, from, *route, describe(*route)); stopped != nil {
				stopped.Text += consequence
				return stopped
			}
		case !v.plan.Node(asbr).Settings.ExportLoopbacks && (asbr == far.Name || v.interiorHop(asbr, addr) != ""):
			cause = cmp.Or(cause, v.exportLoopbacks(broken(asbr, code, "RFC 6513 section 8.1", "",
				"it does not advertise the loopbacks of AS %s across the border%s", far.AS, consequence)))
		}
	}
	return cause
}
