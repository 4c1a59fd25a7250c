package delivery

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/proto/bgp"
	"mvpnlab/internal/proto/mvpn"
	"mvpnlab/internal/wire/bgpmsg"
)

// This file says where each kind of route goes, and with which next hop. The rules that package mvpn exports are called
// from here. The rest mirrors the Export functions of packages mvpn and underlay, and must change with them. The
// random-fault test compares the two.

// kind is a kind of route, by the name that messages give it.
type kind string

const (
	loopback kind = "loopback"
	vpnIP    kind = "VPN-IP route"
	intraAS  kind = "Intra-AS I-PMSI A-D route"
	interAS  kind = "Inter-AS I-PMSI A-D route"
	spmsi    kind = "S-PMSI A-D route"
	leafAD   kind = "Leaf A-D route"
	active   kind = "Source Active A-D route"
	join     kind = "join"
)

var routeTypes = map[kind]bgpmsg.RouteType{
	intraAS: bgpmsg.IntraASIPMSI, interAS: bgpmsg.InterASIPMSI, spmsi: bgpmsg.SPMSI, leafAD: bgpmsg.Leaf, join: bgpmsg.SourceTreeJoin,
	active: bgpmsg.SourceActive,
}

// route is one destination.
type route struct {
	kind kind
	vpn  *plan.VPN
	// prefix is the family of a loopback or a VPN-IP route, and originator the address in an A-D route's NLRI.
	prefix     inet.Family
	originator netip.Addr
	// labelled says that a loopback travels in SAFI 4.
	labelled bool
	// noExport keeps the route in its AS.
	noExport bool
	// toward has the I-PMSI A-D routes that a join follows to its root in another AS.
	toward map[netip.Addr]*rib
}

// hasIPv6Target reports whether the target by which a PE imports a path is IPv6-address-specific.
func (r *route) hasIPv6Target(p *path) bool {
	switch r.kind {
	case loopback:
		return false
	case join:
		return p.root.Is6()
	case leafAD:
		return p.target.Is6()
	default:
		return r.vpn.Target.IsIPv6()
	}
}

// export decides on a path that the session's sender holds, and edits next, which is what the peer would get.
func (t *rib) export(s *session, p, next *path) (bgp.Action, refusal) {
	crosses := s.external() || p.via.external()
	if t.kind == loopback {
		return t.exportLoopback(s, p, next)
	}
	if t.noExport && s.external() {
		return bgp.Withhold, nil
	}
	if s.from.Plays() == config.RoleRR && t.hasTwin(s, p) {
		return bgp.Skip, nil
	}
	if wanted := t.sessionFamily(s, p); wanted != "" && wanted != s.family {
		if s.parallel {
			return bgp.Skip, nil
		}
		return bgp.Skip, because(`%q keeps it to %s sessions (parallel_sessions = "split"), and has none with %q`, s.from.Name, familyName(wanted), s.to.Name)
	}
	if t.kind == join && s.from.Plays() != config.RoleRR {
		if next.nextHop = s.local; inet.FamilyOf(p.root) != s.family {
			next.nextHop = s.self()
		}
	}
	switch {
	case s.from.Plays() != config.RoleASBR:
	case t.kind == join:
		return t.exportJoin(s, p, next)
	case t.kind == leafAD && t.owners[p.target] == s.from, t.kind == interAS && p.via == nil && !s.external():
		return bgp.Withhold, nil
	case !crosses:
	case t.kind == vpnIP, t.kind == interAS, t.kind == active, t.kind == spmsi && t.vpn.Segmented:
		next.nextHop = s.self()
	case t.kind == intraAS, t.kind == spmsi && config.Traits(t.vpn.Tunnel).NeedsLDP:
		f := inet.FamilyOf(t.originator)
		if next.nextHop = s.from.Loopback(f); s.link != nil {
			end, _ := s.link.Ends(s.from.Name)
			next.nextHop = end.Addr(f)
		}
		if s.link != nil && !s.to.Has(f) {
			return bgp.Withhold, because("its next hop must be %s like its tunnel, and %q has underlay %s", familyName(f), s.to.Name, s.to.Settings.Underlay)
		}
	}
	return bgp.Send, nil
}

// hasTwin reports whether a reflector has the same route, brought into its AS by the same router, with a next hop of a
// session's family. It then sends that one instead.
func (t *rib) hasTwin(s *session, p *path) bool {
	entry, _ := p.entry()
	return inet.FamilyOf(p.nextHop) != s.family && slices.ContainsFunc(t.paths[s.from], func(twin *path) bool {
		other, _ := twin.entry()
		sameWay := twin.via.from == p.via.from || !twin.via.external() && !p.via.external()
		return sameWay && twin.via.family == s.family && inet.FamilyOf(twin.nextHop) == s.family &&
			other.holder() == entry.holder() && twin.origin == p.origin && twin.target == p.target
	})
}

func (s *session) facts() mvpn.Session {
	return mvpn.Session{Settings: &s.from.Settings, Role: s.from.Plays(), External: s.external(), Parallel: s.parallel}
}

// self is the next hop that a PE or an ASBR gives a peer.
func (s *session) self() netip.Addr {
	if !s.from.relay() || s.facts().OverridesNextHop() {
		return s.from.signal()
	}
	return s.local
}

// sessionFamily returns the family of the sessions to which a dual router keeps a route, if it does.
func (t *rib) sessionFamily(s *session, p *path) inet.Family {
	var from inet.Family
	if p.via != nil {
		from = p.via.family
	}
	routeType, isMVPN := routeTypes[t.kind]
	if !isMVPN {
		return ""
	}
	return s.facts().FamilyFor(routeType, from, inet.FamilyOf(cmp.Or(p.root, t.originator)), t.vpn.Segmented && t.kind != leafAD)
}

func (t *rib) exportLoopback(s *session, p, next *path) (bgp.Action, refusal) {
	switch {
	case p.via == nil && !s.external():
		return bgp.Withhold, nil
	case !s.external() && !p.via.external():
		return bgp.Send, nil
	case s.external() && !s.from.Settings.ExportLoopbacks:
		return bgp.Withhold, because("%q has export_loopbacks = false", s.from.Name)
	case s.from.isMPLS() != t.labelled:
		return bgp.Withhold, func() string { return otherEncapsulation(s.from, p.origin) }
	case t.prefix != s.family && s.parallel:
		return bgp.Withhold, nil
	case t.prefix == inet.IPv6 && s.family == inet.IPv4:
		return bgp.Withhold, because("%q and %q have no IPv6 session to carry IPv6 loopbacks", s.from.Name, s.to.Name)
	}
	next.nextHop = s.local
	return bgp.Send, nil
}

// exportJoin passes a join toward the I-PMSI A-D route that it matches (RFC 6514 section 11.2).
func (t *rib) exportJoin(s *session, p, next *path) (bgp.Action, refusal) {
	asbr, toward := s.from, t.toward[p.root]
	byRoot := mvpn.MatchesByRoot(&asbr.Settings, p.root)
	if toward == nil || t.owners[p.target] != asbr && (!byRoot || !p.via.external()) {
		return bgp.Skip, nil
	}
	found := toward.best(asbr)
	switch {
	case found == nil:
		return bgp.Skip, func() string {
			return fmt.Sprintf("%q lacks the %s that it must match, because %s", asbr.Name, toward.kind, toward.why(asbr))
		}
	case toward.kind == intraAS && p.root.Is6() && !byRoot:
		return bgp.Skip, because(`%q has c_multicast = "rfc6514" and looks for the root's address in the Source AS field, where an IPv6 address does not fit`, asbr.Name)
	}
	if next.target = found.nextHop; found.via == nil {
		next.target = netip.Addr{}
	}
	return mvpn.JoinDirection(found.via.external(), found.via != nil && s.to == found.via.from, p.via.external(), s.external()), nil
}
