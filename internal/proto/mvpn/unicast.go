package mvpn

import (
	"cmp"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/wire/bgpmsg"
)

// prefixKey names an entry of a VRF's unicast table, or of the one for upstream selection alone (SAFI 2 and 129,
// RFC 6514 section 10).
type prefixKey struct {
	netip.Prefix
	multicast bool
}

// prefix has all of a VRF's routes to one prefix, and the one that it chose.
type prefix struct {
	connected *config.Interface
	customer  *Path
	remote    map[inet.RD][]Path

	// candidates are the remote paths, best first. refused has those on whose tunnels the router cannot send.
	candidates, refused []candidate
	chosen              hop
	// from is the PE's other VRF that chosen leads to, if it leads to one.
	from *vrf
	// exported has the attributes of the route if the VRF offers it to the rest of the VPN.
	exported *bgpmsg.Attrs
	// distance is the length of the AS_PATH, if the route of a customer or another VRF is chosen.
	distance uint32
	claims   claims
}

// connectedAttrs are those of a route to one of a VRF's own LANs.
var connectedAttrs = &bgpmsg.Attrs{}

// hop is a VRF's next hop: an interface, another VRF of the PE, or a tunnel to another PE.
type hop forward.NextHop

func (h hop) valid() bool { return h != hop{} }

func (h hop) local() bool { return h.Port != "" }

// candidate is a VPN-IP path with its RD.
type candidate struct {
	Path
	rd     inet.RD
	metric uint32
	// tunnel leads to the next hop, unless reason says why not. A route for upstream selection alone has no label.
	tunnel forward.Tunnel
	reason *Reason
}

// prefix returns an entry, which it creates if necessary, and marks it as stale.
func (v *vrf) prefix(key prefixKey) *prefix {
	if v.prefixes[key] == nil {
		v.prefixes[key] = &prefix{remote: map[inet.RD][]Path{}}
	}
	v.stalePrefixes.add(key)
	return v.prefixes[key]
}

// lookup finds the longest match among the entries that have a next hop.
func (v *vrf) lookup(addr netip.Addr, multicast bool) (netip.Prefix, *prefix) {
	for bits := addr.BitLen(); bits >= 0; bits-- {
		key := prefixKey{netip.PrefixFrom(addr, bits).Masked(), multicast}
		if p := v.prefixes[key]; p != nil && p.chosen.valid() {
			return key.Prefix, p
		}
	}
	return netip.Prefix{}, nil
}

// SetCarrier says whether an interface toward a customer is up. An interface counts as up until this says otherwise.
func (in *Instance) SetCarrier(iface *config.Interface, up bool) {
	v := in.byName[iface.VPN]
	if v == nil || v.down.has(iface.Name) != up {
		return
	}
	if up {
		delete(v.down, iface.Name)
	} else {
		v.down.add(iface.Name)
	}
	in.connect(v)
}

// connect brings a VRF's connected prefixes in line with its interfaces.
func (in *Instance) connect(v *vrf) {
	for key, p := range v.prefixes {
		if p.connected != nil {
			v.prefix(key).connected = nil
		}
	}
	for i := range in.cfg.Interfaces {
		iface := &in.cfg.Interfaces[i]
		if iface.VPN != v.Name || v.down.has(iface.Name) {
			continue
		}
		for _, addr := range iface.Addrs {
			v.prefix(prefixKey{addr.Masked(), false}).connected = iface
			if in.cfg.Settings.MulticastRoutes && iface.Kind == config.KindLAN {
				v.prefix(prefixKey{addr.Masked(), true}).connected = iface
			}
		}
	}
}

// CustomerRouteChanged gives the best path that a VRF's own neighbours offer to a destination, or nil for none.
func (in *Instance) CustomerRouteChanged(vpn string, f bgpmsg.Family, n bgpmsg.NLRI, best *Path) {
	if v := in.byName[vpn]; v != nil {
		_, addrs := n.Prefix(f)
		v.prefix(prefixKey{addrs, f == bgpmsg.IPv4Multicast || f == bgpmsg.IPv6Multicast}).customer = best
	}
}

func (in *Instance) updatePrefixes(v *vrf) {
	changed := set[inet.Family]{}
	for key := range v.stalePrefixes {
		in.updatePrefix(v, key)
		changed.add(inet.FamilyOf(key.Addr()))
	}
	clear(v.stalePrefixes)
	for f := range changed {
		v.in(f).markGroupsStale()
		in.fx.UpstreamsChanged(v.Name, f)
	}
}

// updatePrefix chooses a route. It advertises a customer's route to the backbone, and any other to the customers.
func (in *Instance) updatePrefix(v *vrf, key prefixKey) {
	p := v.prefixes[key]
	before, exported := p.chosen, p.exported
	p.distance, p.from, p.exported = 0, nil, nil
	p.candidates, p.refused = in.rank(p.remote, !key.multicast)
	sibling, offered := v.bestSibling(key)
	// If their AS_PATHs are equally long, a customer's route is preferred to another VRF's, and that to another PE's.
	noLonger := func(a *bgpmsg.Attrs) bool {
		return (len(p.candidates) == 0 || a.ASPath.Len() <= p.candidates[0].Attrs.ASPath.Len()) &&
			(offered == nil || a.ASPath.Len() <= offered.ASPath.Len())
	}
	p.claims.renew(func() {
		switch {
		case p.connected != nil:
			p.chosen = hop{Port: p.connected.Name}
			if p.connected.Kind == config.KindLAN {
				p.exported = connectedAttrs
				in.advertiseToBackbone(&p.claims, v, key, connectedAttrs)
				in.advertiseRP(p, v, key)
				in.advertiseToCustomers(v, key, connectedAttrs)
			}
		case p.customer != nil && noLonger(p.customer.Attrs):
			p.chosen = hop{Port: p.customer.From.Interface, Via: p.customer.Attrs.NextHop.Addr}
			p.distance = uint32(p.customer.Attrs.ASPath.Len())
			if !p.customer.Attrs.HasCommunity(bgpmsg.NoAdvertise) {
				p.exported = p.customer.Attrs
				in.advertiseToBackbone(&p.claims, v, key, p.exported)
			}
		case sibling != nil && noLonger(offered):
			p.chosen, p.from, p.distance = hop{Port: forward.VRFPort(sibling.table())}, sibling, uint32(offered.ASPath.Len())
			in.advertiseToCustomers(v, key, offered)
		case len(p.candidates) > 0:
			best := p.candidates[0]
			p.chosen = hop{Tunnel: best.tunnel}
			in.advertiseToCustomers(v, key, best.Attrs)
		default:
			if p.chosen = (hop{}); len(p.refused) == 0 {
				delete(v.prefixes, key)
			}
		}
	})
	if p.exported != exported {
		for _, other := range v.siblings {
			other.prefix(key)
		}
	}
	switch {
	case key.multicast || p.chosen == before:
	case p.chosen.valid():
		in.fx.SetRoute(v.table(), key.Prefix, forward.NextHop(p.chosen))
	default:
		in.fx.DeleteRoute(v.table(), key.Prefix)
	}
}

// rank sorts paths by the main steps of BGP's decision process. BGP itself never compares them, because their RDs
// differ. A labelled path that names no feasible tunnel is set aside (RFC 9012 section 7.1).
func (in *Instance) rank(remote map[inet.RD][]Path, labelled bool) (list, refused []candidate) {
	for rd, paths := range remote {
		for _, p := range paths {
			c := candidate{Path: p, rd: rd}
			c.metric, _ = in.net.Resolve(p.Attrs.NextHop.Addr)
			if c.tunnel, c.reason = in.tunnelOf(p); labelled && c.reason != nil {
				refused = append(refused, c)
			} else {
				list = append(list, c)
			}
		}
	}
	const defaultPreference = 100
	slices.SortStableFunc(list, func(a, b candidate) int {
		return cmp.Or(
			cmp.Compare(b.Attrs.LocalPref.Or(defaultPreference), a.Attrs.LocalPref.Or(defaultPreference)),
			cmp.Compare(a.Attrs.ASPath.Len(), b.Attrs.ASPath.Len()),
			cmp.Compare(a.Attrs.Origin, b.Attrs.Origin),
			cmp.Compare(a.metric, b.metric),
			a.rd.Compare(b.rd),
		)
	})
	slices.SortStableFunc(refused, func(a, b candidate) int { return a.rd.Compare(b.rd) })
	return list, refused
}

// advertiseToBackbone originates a VPN-IP route, with the two communities by which leaves find their root
// (RFC 6514 sections 6 and 7).
func (in *Instance) advertiseToBackbone(c *claims, v *vrf, key prefixKey, learned *bgpmsg.Attrs) {
	if in.cfg.Role != config.RolePE {
		return
	}
	family := inet.FamilyOf(key.Addr())
	f, r := inet.Pick(family, bgpmsg.VPNv4Multicast, bgpmsg.VPNv6Multicast), bgpmsg.Route{NLRI: bgpmsg.VPNNLRI(v.RD, key.Prefix)}
	self := in.cfg.SignalAddr()
	communities := []bgpmsg.ExtCommunity{v.Target, bgpmsg.SourceAS(in.cfg.AS), bgpmsg.VRFRouteImport(self, v.ID)}
	if !key.multicast {
		f, r.Label, communities = inet.Pick(family, bgpmsg.VPNv4, bgpmsg.VPNv6), v.unicastLabel(), in.withOffer(communities)
	}
	in.originate(c, "", f, r, &bgpmsg.Attrs{
		Origin: learned.Origin, ASPath: learned.ASPath, Communities: learned.Communities,
		NextHop: bgpmsg.NextHop{Addr: self}, ExtCommunities: communities,
	})
}

// advertiseRP adds a host route for a PE that is the RP on a LAN which other PEs advertise too. Shared Tree Joins then
// come straight to it, and the shared tree does not cross that LAN.
func (in *Instance) advertiseRP(lan *prefix, v *vrf, key prefixKey) {
	family := inet.FamilyOf(key.Addr())
	if rp := v.RP(family); len(lan.candidates) > 0 && lan.connected.Addr(family) == rp {
		in.advertiseToBackbone(&lan.claims, v, prefixKey{netip.PrefixFrom(rp, rp.BitLen()), key.multicast}, connectedAttrs)
	}
}

// advertiseToCustomers keeps the AS_PATH, so that a site rejects its own route if it comes back.
func (in *Instance) advertiseToCustomers(v *vrf, key prefixKey, learned *bgpmsg.Attrs) {
	if !v.peersWithCustomers || learned.HasCommunity(bgpmsg.NoAdvertise) {
		return
	}
	family := inet.FamilyOf(key.Addr())
	f := inet.Pick(family, bgpmsg.IPv4, bgpmsg.IPv6)
	if key.multicast {
		f = inet.Pick(family, bgpmsg.IPv4Multicast, bgpmsg.IPv6Multicast)
	}
	in.originate(&v.prefixes[key].claims, v.Name, f, bgpmsg.Route{NLRI: bgpmsg.PrefixNLRI(key.Prefix)},
		&bgpmsg.Attrs{Origin: learned.Origin, ASPath: learned.ASPath, Communities: learned.Communities})
}
