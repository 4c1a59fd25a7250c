package delivery

import (
	"fmt"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
)

// This file says which provider addresses a router reaches: by the IGP, and by the loopbacks that cross borders.

func familyName(f inet.Family) string { return inet.Pick(f, "IPv4", "IPv6") }

// interior reports whether a router reaches an address without BGP.
func (b *backbone) interior(r *router, addr netip.Addr) bool {
	owner, f := b.owners[addr], inet.FamilyOf(addr)
	if owner == nil || !r.Has(f) {
		return false
	}
	if addr == owner.Loopback(f) {
		return r.sameIsland(owner, f)
	}
	return owner == r || slices.ContainsFunc(r.in[owner], func(s *session) bool { return s.local == addr })
}

// loopbackKey identifies the loopbacks that go the same way.
type loopbackKey struct {
	island
	labelled bool
}

// loopbackRoutes follows a loopback into the other ASes, in labelled routes or in plain ones.
func (b *backbone) loopbackRoutes(owner *router, f inet.Family, labelled bool) *rib {
	return cached(b.loopbacks, loopbackKey{owner.island(f), labelled}, func() *rib {
		var origins []*path
		for _, asbr := range b.asbrs[owner.AS] {
			if asbr.sameIsland(owner, f) && asbr.isMPLS() == labelled {
				origins = append(origins, &path{origin: asbr})
			}
		}
		return b.flood(route{kind: loopback, prefix: f, labelled: labelled}, origins...)
	})
}

// exit returns the next hop, reachable without BGP, through which a router sends to an address. It is zero if there is
// none.
func (b *backbone) exit(r *router, addr netip.Addr) netip.Addr {
	if b.interior(r, addr) {
		return addr
	}
	if owner := b.owners[addr]; owner != nil && owner.AS != r.AS && addr == owner.Loopback(inet.FamilyOf(addr)) {
		for _, labelled := range b.loopbackKinds() {
			if p := b.loopbackRoutes(owner, inet.FamilyOf(addr), labelled).best(r); p != nil {
				return p.nextHop
			}
		}
	}
	return netip.Addr{}
}

// loopbackKinds says whether loopbacks may travel labelled, plain or both, with the kind that routers prefer first.
func (b *backbone) loopbackKinds() []bool {
	if len(b.mpls) == 0 && len(b.externals) == 0 {
		return []bool{false}
	}
	return []bool{true, false}
}

func (b *backbone) resolves(r *router, addr netip.Addr) bool {
	return r.Has(inet.FamilyOf(addr)) && b.exit(r, addr).IsValid()
}

// cost is the IGP's metric toward an address that resolves.
func (b *backbone) cost(r *router, addr netip.Addr) uint32 {
	exit := b.exit(r, addr)
	if owner := b.owners[exit]; owner == nil || owner.AS != r.AS {
		return 0
	}
	return b.metric(r, exit)
}

// unresolved says why a router has no route to an address.
func (b *backbone) unresolved(r *router, addr netip.Addr) string {
	owner, f := b.owners[addr], inet.FamilyOf(addr)
	switch {
	case !r.Has(f):
		return fmt.Sprintf("%q has underlay %s", r.Name, r.Settings.Underlay)
	case owner.AS == r.AS:
		return fmt.Sprintf("on every path between %q and %q some router lacks %s", r.Name, owner.Name, familyName(f))
	case addr != owner.Loopback(f):
		return "the addresses of a border link are not advertised"
	}
	for _, labelled := range b.loopbackKinds() {
		if routes := b.loopbackRoutes(owner, f, labelled); len(routes.origins) > 0 {
			return routes.why(r)
		}
	}
	return fmt.Sprintf("no ASBR of AS %s reaches %q over %s", owner.AS, owner.Name, familyName(f))
}

// pathKey identifies the path of a packet, or of a PIM join, to any address of an island.
type pathKey struct {
	from *router
	to   island
	pim  bool
}

// blocked says what stops a packet on its way to an address, if anything does. A PIM join needs the address's family on
// every hop, whereas an IPv4 packet can follow IPv6 next hops.
func (b *backbone) blocked(from *router, addr netip.Addr, pim bool) string {
	f := inet.FamilyOf(addr)
	switch {
	case b.interior(from, addr):
		return ""
	case !b.resolves(from, addr):
		return b.unresolved(from, addr)
	}
	return cached(b.blockedPaths, pathKey{from, b.owners[addr].island(f), pim}, func() string { return b.walkPath(from, addr, pim) })
}

func (b *backbone) walkPath(at *router, addr netip.Addr, pim bool) string {
	f := inet.FamilyOf(addr)
	for hops := 0; !b.interior(at, addr) && b.spend(1); hops++ {
		exit := b.exit(at, addr)
		switch {
		case !exit.IsValid(), pim && !at.Has(f):
			return fmt.Sprintf("%q on the way has no route to it, because %s", at.Name, b.unresolved(at, addr))
		case pim && inet.FamilyOf(exit) != f:
			return fmt.Sprintf("the route of %q to it has an IPv6 next hop, which is no PIM neighbour for an IPv4 tree", at.Name)
		case hops > len(b.routers):
			return fmt.Sprintf("the routes to it form a loop through %q", at.Name)
		}
		at = b.nextRouter(at, exit)
	}
	return ""
}

// down says why a session cannot come up, if it cannot.
func (b *backbone) down(s *session) string {
	switch {
	case s.link != nil:
		return ""
	case b.blocked(s.from, s.remote, false) != "":
		return b.blocked(s.from, s.remote, false)
	}
	return b.blocked(s.to, s.local, false)
}
