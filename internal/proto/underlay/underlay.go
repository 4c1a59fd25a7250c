// Package underlay is a router's table of provider addresses: its links, the IGP's routes, and the loopbacks of other
// ASes, which it learns by BGP. The kernel's routes are made from it.
package underlay

import (
	"maps"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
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
	// External is set if the route came by BGP.
	External bool
}

// Table is the provider table. The zero value is empty.
type Table struct {
	// Dead, if set, reports whether a link that has carrier fails to carry a family. Its addresses are then out of reach.
	Dead func(iface string, family inet.Family) bool

	cfg *config.Router
	up  map[string]bool
	// igp has the configuration's routes in the order of their addresses.
	igp []config.Route
	// learned has the BGP next hop of each prefix, and lengths counts the prefixes of each length.
	learned map[netip.Prefix]netip.Addr
	lengths [129]int
}

// Configure takes the router's links and IGP routes, and says which interfaces have carrier.
func (t *Table) Configure(cfg *config.Router, up map[string]bool) {
	t.cfg, t.up = cfg, up
	// A route stays in use while its link is down, until the IGP has found another. As with a real IGP, sessions between
	// loopbacks therefore survive the failure.
	t.igp = cfg.Routes
	byAddr := func(a, b config.Route) int { return compareAddr(a, b.Prefix.Addr()) }
	if !slices.IsSortedFunc(t.igp, byAddr) {
		t.igp = slices.Clone(t.igp)
		slices.SortStableFunc(t.igp, byAddr)
	}
}

func compareAddr(r config.Route, addr netip.Addr) int { return r.Prefix.Addr().Compare(addr) }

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
	if hop, ok := t.interior(addr); ok {
		return hop, true
	}
	for bits := addr.BitLen(); bits >= 0; bits-- {
		if t.lengths[bits] == 0 {
			continue
		}
		if hop, ok := t.interior(t.learned[netip.PrefixFrom(addr, bits).Masked()]); ok {
			hop.External = true
			return hop, true
		}
	}
	return Hop{}, false
}

// Resolve is Lookup for BGP's decision process.
func (t *Table) Resolve(addr netip.Addr) (metric uint32, ok bool) {
	hop, ok := t.Lookup(addr)
	return hop.Metric, ok
}

// IsInterior reports whether an address is reachable without BGP's routes, and so can be the next hop of one.
func (t *Table) IsInterior(nextHop netip.Addr) bool {
	_, ok := t.interior(nextHop)
	return ok
}

func (t *Table) interior(addr netip.Addr) (Hop, bool) {
	if !addr.IsValid() {
		return Hop{}, false
	}
	if t.cfg.IsLoopback(addr) {
		return Hop{}, true
	}
	if i, ok := slices.BinarySearchFunc(t.igp, addr, compareAddr); ok {
		r := &t.igp[i]
		return Hop{Interface: r.Interface, Via: r.Via, Metric: r.Metric}, true
	}
	for i := range t.cfg.Interfaces {
		link := &t.cfg.Interfaces[i]
		if link.VPN == "" && t.up[link.Name] && link.Prefix(inet.FamilyOf(addr)).Contains(addr) {
			if t.Dead != nil && t.Dead(link.Name, inet.FamilyOf(addr)) {
				continue
			}
			return Hop{Interface: link.Name, Via: addr}, true
		}
	}
	return Hop{}, false
}

// Kernel returns the addresses, neighbours and routes that the router's namespace should have. It leaves out the
// addresses on customer LANs, which belong to the forwarder.
func (t *Table) Kernel() kernel.State {
	routes := t.summarized()
	for _, prefix := range slices.SortedFunc(maps.Keys(t.learned), netip.Prefix.Compare) {
		_, own := t.interior(prefix.Addr())
		hop, ok := t.interior(t.learned[prefix])
		// The kernel cannot route IPv6 through an IPv4 next hop, and loopbacks of the router's own AS follow the IGP.
		if ok && hop.Interface != "" && (prefix.Addr().Is4() || hop.Via.Is6()) && (!own || !prefix.IsSingleIP()) {
			routes = append(routes, config.Route{Prefix: prefix, Via: hop.Via, Interface: hop.Interface})
		}
	}
	c := *t.cfg
	c.Interfaces = slices.DeleteFunc(slices.Clone(c.Interfaces), func(link config.Interface) bool { return link.Kind == config.KindLAN })
	s := config.KernelState(&c, routes)
	for _, link := range c.Interfaces {
		for _, prefix := range link.Addrs {
			// The entry is permanent, because Linux's limit on learned neighbours is shared by all namespaces.
			if peer := link.PeerAddr(inet.FamilyOf(prefix.Addr())); peer.IsValid() && link.PeerMAC != (inet.MAC{}) {
				s.Neighbours = append(s.Neighbours, kernel.Neighbour{Interface: link.Name, Addr: peer, MAC: link.PeerMAC.HardwareAddr()})
			}
		}
	}
	return s
}
