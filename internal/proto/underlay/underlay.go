// Package underlay is a router's table of provider addresses: its links, the IGP's routes, and the loopbacks of other
// ASes, which it learns by BGP. The kernel's routes are made from it.
package underlay

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/dataplane/kernel"
	"mvpnlab/internal/model/config"
)

// Hop is the first step toward a provider address.
type Hop struct {
	// Interface is empty for the router's own addresses.
	Interface string
	Via       netip.Addr
	// Metric is the IGP's cost to the address, or to the border by which it is reached.
	Metric uint32
	// External is set if the route came by BGP, and BGPNextHop is then its next hop.
	External   bool
	BGPNextHop netip.Addr
}

// Table is the provider table. The zero value is empty.
type Table struct {
	// Dead, if set, reports whether a link that has carrier fails to carry a family. Its addresses are then out of reach.
	Dead func(iface string, family inet.Family) bool

	cfg *config.Router
	up  map[string]bool
	// isis has the routes of IS-IS. igp has those and the configuration's in the order of their addresses, and
	// igpLengths has the lengths of its prefixes that are not host routes.
	isis, igp  []config.Route
	igpLengths []int
	// learned has the BGP next hop of each prefix, and lengths counts the prefixes of each length.
	learned map[netip.Prefix]netip.Addr
	lengths [129]int
}

// Configure takes the router's links and computed routes, and says which interfaces have carrier.
func (t *Table) Configure(cfg *config.Router, up map[string]bool) {
	t.cfg, t.up = cfg, up
	t.SetISIS(t.isis)
}

// SetISIS takes the routes of IS-IS. The slice must not be modified afterwards.
func (t *Table) SetISIS(routes []config.Route) {
	// A route stays in use while its link is down, until the IGP has found another. As with a real IGP, sessions between
	// loopbacks therefore survive the failure.
	t.isis, t.igp = routes, t.cfg.Routes
	if len(routes) > 0 {
		t.igp = slices.DeleteFunc(slices.Concat(t.igp, routes), t.outdated)
	}
	byPrefix := func(a, b config.Route) int { return comparePrefix(a, b.Prefix) }
	if !slices.IsSortedFunc(t.igp, byPrefix) {
		t.igp = slices.Clone(t.igp)
		slices.SortStableFunc(t.igp, byPrefix)
	}
	t.igpLengths = t.igpLengths[:0]
	for _, r := range t.igp {
		if !r.Prefix.IsSingleIP() && !slices.Contains(t.igpLengths, r.Prefix.Bits()) {
			t.igpLengths = append(t.igpLengths, r.Prefix.Bits())
		}
	}
}

// IGP returns the IGP's routes in the order of their addresses. The slice must not be modified.
func (t *Table) IGP() []config.Route { return t.igp }

// outdated reports whether the configuration has removed a route's interface or subnet since SPF ran.
func (t *Table) outdated(r config.Route) bool {
	link := t.cfg.Interface(r.Interface)
	if link == nil {
		return true
	}
	subnet := link.Prefix(inet.FamilyOf(r.Via))
	return !subnet.Contains(r.Via) && !(subnet.IsValid() && r.Via.IsLinkLocalUnicast())
}

func comparePrefix(r config.Route, p netip.Prefix) int {
	return cmp.Or(r.Prefix.Addr().Compare(p.Addr()), cmp.Compare(r.Prefix.Bits(), p.Bits()))
}

// Learn sets the next hop of a prefix learned by BGP, and reports whether it changed. A zero next hop removes the
// prefix.
func (t *Table) Learn(prefix netip.Prefix, nextHop netip.Addr) bool {
	before := t.learned[prefix]
	switch {
	case before == nextHop:
		return false
	case !nextHop.IsValid():
		delete(t.learned, prefix)
		t.lengths[prefix.Bits()]--
		return true
	case !before.IsValid():
		t.lengths[prefix.Bits()]++
	}
	if t.learned == nil {
		t.learned = map[netip.Prefix]netip.Addr{}
	}
	t.learned[prefix] = nextHop
	return true
}

// Lookup finds the way to an address. A router reaches no address of a family that it does not have itself.
func (t *Table) Lookup(addr netip.Addr) (Hop, bool) {
	if t.cfg == nil || !addr.IsValid() || !t.cfg.Loopback(inet.FamilyOf(addr)).IsValid() {
		return Hop{}, false
	}
	inner, matched := t.interior(addr)
	for bits := addr.BitLen(); bits > matched; bits-- {
		if t.lengths[bits] == 0 {
			continue
		}
		nextHop := t.learned[netip.PrefixFrom(addr, bits).Masked()]
		if hop, length := t.interior(nextHop); length != noMatch {
			hop.External, hop.BGPNextHop = true, nextHop
			return hop, true
		}
	}
	return inner, matched != noMatch
}

// Resolve is Lookup for BGP's decision process.
func (t *Table) Resolve(addr netip.Addr) (metric uint32, ok bool) {
	hop, ok := t.Lookup(addr)
	return hop.Metric, ok
}

// IsInterior reports whether an address is reachable without BGP's routes, and so can be the next hop of one.
func (t *Table) IsInterior(nextHop netip.Addr) bool {
	_, length := t.interior(nextHop)
	return length != noMatch
}

// noMatch is shorter than every prefix.
const noMatch = -1

// interior finds the way to an address without BGP's routes, and the length of the prefix that it matches. An address
// on one of the router's links counts as matched in full.
func (t *Table) interior(addr netip.Addr) (hop Hop, length int) {
	if !addr.IsValid() {
		return Hop{}, noMatch
	}
	full := addr.BitLen()
	if t.cfg.IsLoopback(addr) {
		return Hop{}, full
	}
	if hop, ok := t.igpRoute(netip.PrefixFrom(addr, full)); ok {
		return hop, full
	}
	for i := range t.cfg.Interfaces {
		link := &t.cfg.Interfaces[i]
		if link.VPN == "" && t.up[link.Name] && link.Prefix(inet.FamilyOf(addr)).Contains(addr) {
			if t.Dead != nil && t.Dead(link.Name, inet.FamilyOf(addr)) {
				continue
			}
			return Hop{Interface: link.Name, Via: addr}, full
		}
	}
	length = noMatch
	for _, bits := range t.igpLengths {
		if found, ok := t.igpRoute(netip.PrefixFrom(addr, bits).Masked()); ok && bits > length {
			hop, length = found, bits
		}
	}
	return hop, length
}

func (t *Table) igpRoute(prefix netip.Prefix) (Hop, bool) {
	i, ok := slices.BinarySearchFunc(t.igp, prefix, comparePrefix)
	if !ok {
		return Hop{}, false
	}
	r := &t.igp[i]
	return Hop{Interface: r.Interface, Via: r.Via, Metric: r.Metric}, true
}

// Kernel returns the addresses, neighbours and routes that the router's namespace should have. It leaves out the
// addresses on customer LANs, which belong to the forwarder.
func (t *Table) Kernel() kernel.State {
	routes := t.summarized()
	for _, prefix := range slices.SortedFunc(maps.Keys(t.learned), netip.Prefix.Compare) {
		_, own := t.interior(prefix.Addr())
		hop, _ := t.interior(t.learned[prefix])
		// The kernel cannot route IPv6 through an IPv4 next hop, and loopbacks of the router's own AS follow the IGP.
		if hop.Interface != "" && (prefix.Addr().Is4() || hop.Via.Is6()) && (own != prefix.Bits() || !prefix.IsSingleIP()) {
			routes = append(routes, config.Route{Prefix: prefix, Via: hop.Via, Interface: hop.Interface})
		}
	}
	c := *t.cfg
	c.Interfaces = slices.DeleteFunc(slices.Clone(c.Interfaces), func(link config.Interface) bool { return link.Kind == config.KindLAN })
	s := config.KernelState(&c, routes)
	for _, link := range c.Interfaces {
		if linkLocal := LinkLocal(t.cfg, &link); linkLocal.IsValid() {
			s.Addrs = append(s.Addrs, kernel.Addr{Interface: link.Name, Prefix: linkLocal})
		}
		for _, prefix := range link.Addrs {
			// The entry is permanent, because Linux's limit on learned neighbours is shared by all namespaces.
			if peer := link.PeerAddr(inet.FamilyOf(prefix.Addr())); peer.IsValid() && link.PeerMAC != (inet.MAC{}) {
				s.Neighbours = append(s.Neighbours, kernel.Neighbour{Interface: link.Name, Addr: peer, MAC: link.PeerMAC.HardwareAddr()})
			}
		}
	}
	return s
}

// LinkLocal returns the address that IS-IS gives a link's neighbour as its IPv6 next hop, or zero if there is none. PIM
// speaks from the same address, so the neighbour's RPF finds its PIM neighbour. So do LDP's Hellos.
func LinkLocal(cfg *config.Router, link *config.Interface) netip.Prefix {
	runsISIS := cfg.Settings.IGP == config.IGPISIS && link.Kind == config.KindCore
	if !runsISIS && !config.RunsLDP(cfg, link) || !link.Addr(inet.IPv6).IsValid() {
		return netip.Prefix{}
	}
	return netip.PrefixFrom(forward.ProviderLinkLocal(link.Addrs), 64)
}
