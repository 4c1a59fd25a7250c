package mvpn

import (
	"cmp"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/proto/bgp"
	"mvpnlab/internal/wire/bgpmsg"
	"mvpnlab/internal/wire/packet"
)

var (
	notTransit = &Reason{Code: "not-transit", Text: "a PE or CE advertises only its own routes to the provider"}
	ssmActive  = &Reason{
		Code: "ssm-source-active", Rule: "RFC 6514 section 4.5",
		Text: "a Source Active A-D route for a source-specific group is discarded",
	}
	otherSession = &Reason{
		Code: "parallel-session", Rule: "draft-duan-bess-mvpn-ipv6-infras, parallel sessions",
		Text: "the route belongs on a session of the other family",
	}
	otherNextHop = &Reason{
		Code: "parallel-session", Rule: "RFC 8950 section 5",
		Text: "the same route has come with a next hop of this session's family",
	}
	noSuchSession = &Reason{
		Code: "no-session-of-family", Rule: otherSession.Rule,
		Text: "the route belongs on a session of the other family, and there is none with this peer",
		Fix:  `underlay = "dual" on both routers`,
	}
)

// Export decides whether and how a VPN-IP or MCAST-VPN path is sent to a provider peer, before BGP's own rules apply.
func (in *Instance) Export(to *config.Peer, f bgpmsg.Family, n bgpmsg.NLRI, p Path) bgp.Export {
	role := in.cfg.Role
	switch {
	case role == config.RolePE && p.From != nil:
		return bgp.Export{Action: bgp.Skip, Reason: notTransit}
	case role == config.RoleRR && in.hasSameRouteFor(to, destination{f, n}, p):
		return bgp.Export{Action: bgp.Skip, Reason: otherNextHop}
	case role == config.RoleASBR && !f.IsMVPN():
		return in.exportSwapped(to, destination{f, n}, p)
	case !f.IsMVPN():
		return bgp.Export{}
	}
	switch r, err := n.MVPN(); {
	case err != nil:
	case Discards(f, n):
		return bgp.Export{Action: bgp.Withhold, Reason: ssmActive}
	case !in.belongsOn(to, r, p):
		if in.session(to).Parallel {
			return bgp.Export{Action: bgp.Skip, Reason: otherSession}
		}
		return bgp.Export{Action: bgp.Skip, Reason: noSuchSession}
	case role == config.RoleASBR:
		return in.exportAtBorder(to, f, r, p)
	case role == config.RolePE && r.Type.IsCMulticast() && onRootsSession(to, p):
		return bgp.Export{NextHop: to.Local}
	}
	return bgp.Export{}
}

// onRootsSession reports whether a join goes on a session of its root's family. The session's address is then the next
// hop, whatever the router signals with, because the root may be unable to reach the other family.
func onRootsSession(to *config.Peer, p Path) bool {
	return p.Attrs.JoinRoot().Is6() == to.Local.Is6()
}

// hasSameRouteFor reports whether a path's next hop is not of a session's family, while the same speaker's route has
// also arrived with a next hop that is. A reflector may not change a next hop (RFC 8950 section 5), and the peer may
// have only that one family, so the reflector sends the other path. That path may be from any peer. Otherwise two
// reflectors could each wait for the other's, and neither would send one.
func (in *Instance) hasSameRouteFor(to *config.Peer, d destination, p Path) bool {
	ipv6 := to.Remote.Is6()
	if p.From == nil || p.Attrs.NextHop.Addr.Is6() == ipv6 {
		return false
	}
	return slices.ContainsFunc(in.received(d), func(twin Path) bool {
		return twin.From.Remote.Is6() == ipv6 && twin.Attrs.NextHop.Addr.Is6() == ipv6 &&
			twin.speaker() == p.speaker() && slices.Equal(twin.Attrs.ExtCommunities, p.Attrs.ExtCommunities)
	})
}

// ExportToCustomer is Export for a VRF's own sessions. A CE with two PEs carries nothing between them.
func (in *Instance) ExportToCustomer(to *config.Peer, p Path) bgp.Export {
	if p.From != nil && in.cfg.Role == config.RoleCE {
		return bgp.Export{Action: bgp.Skip, Reason: notTransit}
	}
	out := bgp.Export{NextHop: to.Local}
	if plain := p.Attrs.WithOffers(); plain != p.Attrs { // RFC 9012 section 11
		out.Attrs = plain
	}
	if _, ok := p.Attrs.Find(bgpmsg.KindVRFRouteImport); ok { // RFC 6514 section 17
		out.Attrs = cmp.Or(out.Attrs, p.Attrs).Clone()
		out.Attrs.ExtCommunities = slices.DeleteFunc(out.Attrs.ExtCommunities, func(c bgpmsg.ExtCommunity) bool {
			return c.Kind() == bgpmsg.KindVRFRouteImport
		})
	}
	return out
}

// Discards reports whether a received route is not to be kept at all (RFC 6514 section 4.5).
func Discards(f bgpmsg.Family, n bgpmsg.NLRI) bool {
	if !f.IsMVPN() || n.RouteType() != bgpmsg.SourceActive {
		return false
	}
	r, err := n.MVPN()
	return err == nil && packet.IsSSM(r.Group)
}

// belongsOn reports whether an MCAST-VPN route may go on a session of that family.
func (in *Instance) belongsOn(to *config.Peer, r bgpmsg.MVPNRoute, p Path) bool {
	var from inet.Family
	if p.From != nil {
		from = inet.FamilyOf(p.From.Remote)
	}
	pe := r.Originator
	if r.Type.IsCMulticast() {
		pe = cmp.Or(p.Attrs.JoinRoot(), netip.IPv4Unspecified()) // a join that names no root counts as IPv4
	}
	family := in.session(to).FamilyFor(r.Type, from, inet.FamilyOf(pe), in.cfg.Role == config.RoleASBR && in.followsSegments(r, p))
	return family == "" || family == inet.FamilyOf(to.Remote)
}
