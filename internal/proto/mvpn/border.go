package mvpn

import (
	"fmt"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/proto/bgp"
	"mvpnlab/internal/wire/bgpmsg"
)

// border is an ASBR's own state.
type border struct {
	// addrs are its addresses on links to other ASes.
	addrs set[netip.Addr]
	// carriesVPN is set under option B, where VPN routes cross here.
	carriesVPN bool

	// swaps has the labels of option B. segments has the tunnels that the ASBR stitches, by swapping its label toward
	// the parent for each child's.
	swaps, segments units

	// discovered has the best path of each I-PMSI A-D route. joins has the C-multicast routes that may match one.
	discovered map[destination]*route
	joins      map[joinClass]set[bgpmsg.NLRI]
	// rewritten lets routes share their new attributes if they arrived with the same ones and are changed in the same way.
	rewritten map[rewriting]*bgpmsg.Attrs
}

func newBorder() border {
	return border{
		swaps: units{map[destination]unit{}, set[destination]{}}, segments: units{map[destination]unit{}, set[destination]{}},
		discovered: map[destination]*route{}, joins: map[joinClass]set[bgpmsg.NLRI]{}, rewritten: map[rewriting]*bgpmsg.Attrs{},
	}
}

// units has a unit for each destination that claims or records anything.
type units struct {
	byRoute map[destination]unit
	stale   set[destination]
}

func (us units) markAllStale() {
	for d := range us.byRoute {
		us.stale.add(d)
	}
}

// update computes each stale unit afresh.
func (us units) update(compute func(*unit, destination)) {
	for d := range us.stale {
		u := us.byRoute[d]
		u.parts = nil
		u.claims.renew(func() { compute(&u, d) })
		if us.byRoute[d] = u; len(u.claims)+len(u.parts) == 0 {
			delete(us.byRoute, d)
		}
	}
	clear(us.stale)
}

func (in *Instance) configureBorder() {
	b := &in.border
	b.carriesVPN = slices.ContainsFunc(in.cfg.Peers, func(p config.Peer) bool { return p.CarriesVPN && in.external(&p) })
	b.addrs = set[netip.Addr]{}
	for _, iface := range in.cfg.Interfaces {
		for _, prefix := range iface.Addrs {
			if iface.Kind == config.KindBorder {
				b.addrs.add(prefix.Addr())
			}
		}
	}
}

func (in *Instance) borderRouteChanged(d destination, r bgpmsg.MVPNRoute) {
	if r.Type == bgpmsg.InterASIPMSI || r.Type == bgpmsg.SPMSI {
		in.border.segments.stale.add(d)
	}
	switch {
	case r.Type.IsCMulticast():
		in.joinChanged(d, r)
	case !r.Type.HasFlow():
		in.discoveryChanged(d, r)
	}
}

// crosses reports whether a path enters or leaves the AS on its way to a peer.
func (in *Instance) crosses(to *config.Peer, p Path) bool {
	return in.external(to) || in.external(p.From)
}

func (in *Instance) session(to *config.Peer) Session {
	return Session{&in.cfg.Settings, in.cfg.Role, in.external(to), in.sessions[to.Name] > 1}
}

// self returns the next hop that an ASBR gives a peer.
func (in *Instance) self(to *config.Peer) netip.Addr {
	if in.session(to).OverridesNextHop() {
		return in.cfg.SignalAddr()
	}
	return to.Local
}

// selfIn is like self, but for a given family. It returns zero if the ASBR and its peer do not both have that family.
func (in *Instance) selfIn(to *config.Peer, f inet.Family) netip.Addr {
	if inet.FamilyOf(to.Local) == f {
		return to.Local
	}
	if link := in.cfg.Interface(to.Interface); link != nil {
		if !link.PeerAddr(f).IsValid() {
			return netip.Addr{}
		}
		return link.Addr(f)
	}
	return in.cfg.Loopback(f)
}

func (in *Instance) exportAtBorder(to *config.Peer, f bgpmsg.Family, r bgpmsg.MVPNRoute, p Path) bgp.Export {
	switch {
	case r.Type.IsCMulticast():
		return in.exportJoin(to, f, r, p)
	case r.Type == bgpmsg.Leaf:
		return in.exportLeaf(to, r, p)
	case r.Type == bgpmsg.InterASIPMSI, r.Type == bgpmsg.SPMSI && in.segmented(p.Attrs) != nil:
		return in.exportSegment(to, destination{f, r.NLRI()}, p)
	case r.Type == bgpmsg.IntraASIPMSI && p.From != nil && in.crosses(to, p) && !p.Attrs.HasCommunity(bgpmsg.NoExport):
		return in.exportWholeTunnel(to, r, p)
	case r.Type == bgpmsg.SPMSI && in.crosses(to, p) && in.runsLDP() && namesLSP(p.Attrs) && !p.Attrs.PMSI.LeafInfoRequired:
		// No leaf answers this route, and mLDP needs no route to the root (RFC 6512 section 3.2.1).
		return in.exportWholeTunnel(to, r, p)
	case r.Type == bgpmsg.SourceActive && in.crosses(to, p):
		// The PE's own address may be unreachable beyond the border. Leaves find the PE by the route's RD.
		return bgp.Export{NextHop: in.self(to)}
	}
	// Across non-segmented borders other S-PMSI A-D routes keep their next hop, so that leaves answer the root.
	return bgp.Export{}
}

// exportWholeTunnel passes an A-D route across a non-segmented border. The ASBR becomes the next hop, so that joins come
// back through it, and does not change the tunnel. The next hop and the tunnel must have the same family (RFC 6515
// section 4.2).
func (in *Instance) exportWholeTunnel(to *config.Peer, r bgpmsg.MVPNRoute, p Path) bgp.Export {
	family := inet.FamilyOf(r.Originator)
	if p.Attrs.PMSI != nil && p.Attrs.PMSI.Addr().IsValid() {
		family = inet.FamilyOf(p.Attrs.PMSI.Addr())
	}
	if self := in.selfIn(to, family); self.IsValid() {
		return bgp.Export{NextHop: self}
	}
	return bgp.Export{Action: bgp.Withhold, Reason: &Reason{
		Code: "no-next-hop-of-family", Rule: "RFC 6515 section 4.2",
		Text: fmt.Sprintf("the route's tunnel is %s, and there is no %[1]s address toward %s to be its next hop", family, to.Name),
		Fix:  `set underlay = "dual" on both routers, or segmented = true on the VPN`,
	}}
}
