package mvpn

import (
	"fmt"
	"net/netip"
	"slices"

	"mvpnlab/internal/model/config"
	"mvpnlab/internal/wire/bgpmsg"
	"mvpnlab/internal/wire/packet"
)

// RouteChanged says that the paths to a destination of the provider's table have changed.
func (in *Instance) RouteChanged(f bgpmsg.Family, n bgpmsg.NLRI) {
	d := destination{f, n}
	switch role := in.cfg.Role; {
	case role == config.RolePE && f.IsVPN():
		in.importUnicast(d)
	case role == config.RoleASBR && f.IsVPN():
		in.swapChanged(d)
	case (role == config.RolePE || role == config.RoleASBR) && f.IsMVPN():
		r, err := n.MVPN()
		if err != nil {
			return
		}
		if r.Type == bgpmsg.Leaf {
			in.importLeaf(d, r)
			return
		}
		in.staleRoots = in.staleRoots || r.Type == bgpmsg.IntraASIPMSI
		in.importMulticast(d, r)
		if role == config.RoleASBR {
			in.borderRouteChanged(d, r)
		}
	}
}

// importers lists the VRFs whose import target a path carries (RFC 4364 section 4.3.1).
func (in *Instance) importers(a *bgpmsg.Attrs) (vrfs []*vrf) {
	for target := range a.Targets() {
		for _, v := range in.byTarget[target] {
			if !slices.Contains(vrfs, v) {
				vrfs = append(vrfs, v)
			}
		}
	}
	return vrfs
}

// multicastImporters lists the VRFs that take an MCAST-VPN route other than a Leaf A-D route.
func (in *Instance) multicastImporters(r bgpmsg.MVPNRoute, a *bgpmsg.Attrs) []*vrf {
	switch {
	case r.Type == bgpmsg.SourceActive && packet.IsSSM(r.Group): // RFC 6514 section 4.5
		return nil
	case unusableFlow(r) != nil:
		return nil
	case !r.Type.IsCMulticast():
		return in.importers(a)
	}
	// RFC 6514 section 11.3: a join goes to the VRF whose C-multicast Import RT it carries.
	var vrfs []*vrf
	for target := range a.Targets() {
		if !slices.Contains(in.signalled(), target.Addr()) {
			continue
		}
		for _, v := range in.vrfs {
			if uint32(v.ID) == target.Local() {
				vrfs = append(vrfs, v)
			}
		}
	}
	return vrfs
}

// unusableFlow says why the source and group of a join or a Source Active A-D route are not a valid customer flow.
func unusableFlow(r bgpmsg.MVPNRoute) *Reason {
	if !r.Type.IsCMulticast() && r.Type != bgpmsg.SourceActive {
		return nil
	}
	if packet.IsGroup(r.Group) && !packet.IsLinkLocalGroup(r.Group) && r.Source.IsGlobalUnicast() {
		return nil
	}
	return &Reason{
		Code: "not-a-flow", Rule: "RFC 6514 section 4",
		Text: fmt.Sprintf("(%s, %s) is not a unicast source and a group that routers forward", r.Source, r.Group),
	}
}

// importUnicast keeps every path, not just the best: all are candidates in upstream selection.
func (in *Instance) importUnicast(d destination) {
	rd, addrs := d.nlri.Prefix(d.family)
	key := prefixKey{addrs, !d.family.HasLabel()}
	taken := map[*vrf][]Path{}
	for _, p := range in.received(d) {
		for _, v := range in.importers(p.Attrs) {
			taken[v] = append(taken[v], p)
		}
	}
	for _, v := range in.imported[d] {
		if p := v.prefixes[key]; taken[v] == nil && p != nil && in.byName[v.Name] == v {
			delete(v.prefix(key).remote, rd)
			if p.connected != nil && !key.multicast {
				in.fx.NeighbourLost(v.Name, familyOf(d.family), p.connected.Name)
			}
		}
	}
	delete(in.imported, d)
	for v, paths := range taken {
		v.prefix(key).remote[rd] = paths
		in.imported[d] = append(in.imported[d], v)
	}
}

// importMulticast gives each VRF the best of the paths that are meant for it.
func (in *Instance) importMulticast(d destination, r bgpmsg.MVPNRoute) {
	for _, v := range in.imported[d] {
		delete(v.in(familyOf(d.family)).routesFor(r), d.nlri)
	}
	delete(in.imported, d)
	if in.cfg.Role == config.RoleASBR && r.Type != bgpmsg.IntraASIPMSI {
		return
	}
	for _, p := range in.received(d) {
		for _, v := range in.multicastImporters(r, p.Attrs) {
			if !slices.Contains(in.imported[d], v) {
				v.in(familyOf(d.family)).routesFor(r)[d.nlri] = route{r, p}
				in.imported[d] = append(in.imported[d], v)
			}
		}
	}
}

// routesFor returns the map in which a route is kept, and marks the state that depends on it as stale.
func (m *multicastVRF) routesFor(r bgpmsg.MVPNRoute) routes {
	switch {
	case !r.Type.HasFlow():
		m.staleInclusive = true
		return m.inclusive
	case !r.Group.IsValid():
		m.markGroupsStale()
		return m.wildcards
	}
	return m.group(r.Group).routes
}

// importLeaf keeps a Leaf A-D route that names this router as its parent (RFC 6514 sections 9.2.3.3 and 12.1).
func (in *Instance) importLeaf(d destination, r bgpmsg.MVPNRoute) {
	key := destination{d.family, r.Key}
	_, had := in.leaves[key][d.nlri]
	paths := in.received(d)
	i := slices.IndexFunc(paths, func(p Path) bool { return in.addressedToSelf(p.Attrs) })
	switch {
	case i >= 0:
		in.leaves[key] = with(in.leaves[key], d.nlri, route{r, paths[i]})
	case !had:
		return
	default:
		if delete(in.leaves[key], d.nlri); len(in.leaves[key]) == 0 {
			delete(in.leaves, key)
		}
	}

	answered, err := r.Key.MVPN()
	if err != nil {
		return
	}
	if in.cfg.Role == config.RoleASBR {
		in.border.segments.stale.add(key)
	}
	for _, v := range in.vrfs {
		if v.RD == answered.RD && (in.cfg.Role == config.RolePE || answered.Type == bgpmsg.InterASIPMSI) {
			v.in(familyOf(d.family)).routesFor(answered)
		}
	}
}

// addressedToSelf reports whether a path has a route target with one of the router's addresses and a local part of
// zero. That is an ASBR Import RT, or a root's target for Leaf A-D routes.
func (in *Instance) addressedToSelf(a *bgpmsg.Attrs) bool {
	return slices.ContainsFunc(a.ExtCommunities, in.isOwnTarget)
}

func (in *Instance) isOwnTarget(c bgpmsg.ExtCommunity) bool {
	return c.Kind() == bgpmsg.KindTarget && c.Local() == 0 && in.isOwn(c.Addr())
}

func (in *Instance) isOwn(addr netip.Addr) bool {
	return in.cfg.IsLoopback(addr) || in.border.addrs.has(addr)
}
