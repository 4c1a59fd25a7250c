package forward

import (
	"net/netip"
	"slices"

	"mvpnlab/internal/dataplane/kernel"
	"mvpnlab/internal/wire/packet"
)

type port struct {
	Port
	table     *table
	linkLocal netip.Addr
	// link is the interface. Its Index is zero while there is none.
	link       kernel.Link
	neighbours map[netip.Addr]*neighbour
	count      PortCount
}

// setPorts replaces the ports. One that stays in its table keeps its neighbours and counters. Call setLinks afterwards.
func (dp *datapath) setPorts(ports []Port) {
	for _, t := range dp.tables {
		clear(t.own)
		t.ports = nil
	}
	dp.lsps.version++
	old := dp.ports
	dp.ports = make(map[string]*port, len(ports))
	for _, p := range ports {
		pt := old[p.Name]
		if pt == nil || pt.Table != p.Table {
			pt = &port{table: dp.table(p.Table), neighbours: map[netip.Addr]*neighbour{}}
		}
		p.Addrs, p.PeerAddrs, p.MPLS = slices.Clone(p.Addrs), slices.Clone(p.PeerAddrs), p.MPLS && !p.Kind.facesCustomer()
		if pt.Port, pt.linkLocal = p, linkLocalFor(p.Addrs); !p.Kind.facesCustomer() {
			pt.linkLocal = ProviderLinkLocal(p.Addrs)
		}
		dp.ports[p.Name] = pt
		pt.table.ports = append(pt.table.ports, pt)
		for _, a := range p.Addrs {
			pt.table.own[a.Addr()] = true
		}
	}
	for name, pt := range old {
		if dp.ports[name] != pt {
			dp.forgetNeighbours(pt)
		}
	}
}

// setLinks binds the ports to the interfaces that exist now.
func (dp *datapath) setLinks(links []kernel.Link) {
	byName := make(map[string]kernel.Link, len(links))
	for _, l := range links {
		byName[l.Name] = l
	}
	dp.setLinkMTUs(links)
	dp.byIndex = make(map[int]*port, len(dp.ports))
	for name, pt := range dp.ports {
		old := pt.link
		if pt.link = byName[name]; pt.link.Index != 0 {
			dp.byIndex[pt.link.Index] = pt
		}
		if pt.link.Index != old.Index || old.Carrier && !pt.link.Carrier {
			dp.forgetNeighbours(pt)
		}
	}
}

// ProviderLinkLocal returns the link-local address of a port on a provider link. If the interface identifier has room, it
// also takes the number of the subnet, so that no two neighbours of a router have one address. RFC 7552 allows that, but
// the LDP of FRR and of freeRtr then confuses them.
func ProviderLinkLocal(addrs []netip.Prefix) netip.Addr {
	b := linkLocalFor(addrs).As16()
	if i := slices.IndexFunc(addrs, func(p netip.Prefix) bool { return p.Addr().Is6() }); i >= 0 && [4]byte(b[8:]) == [4]byte{} {
		copy(b[8:12], addrs[i].Addr().AsSlice()[4:])
	}
	return netip.AddrFrom16(b)
}

// linkLocalFor takes the interface identifier from the port's IPv6 address, or else from its IPv4 address. The routers
// on a link then have the same order in both families, so both elect the same querier and the same DR.
func linkLocalFor(addrs []netip.Prefix) netip.Addr {
	b := [16]byte{0xfe, 0x80}
	for _, p := range addrs {
		a := p.Addr().As16()
		copy(b[8:], a[8:])
		if p.Addr().Is6() {
			break
		}
	}
	if [8]byte(b[8:]) == [8]byte{} {
		b[8] = 0x02 // an identifier of zero is the subnet-router anycast address
	}
	return netip.AddrFrom16(b)
}

func (pt *port) owns(a netip.Addr) bool {
	return a == pt.linkLocal || slices.ContainsFunc(pt.Addrs, func(p netip.Prefix) bool { return p.Addr() == a })
}

// addrFor returns the port's address for talking to a: one in the same prefix, or else any of that family.
func (pt *port) addrFor(a netip.Addr) (own netip.Addr) {
	if a.Is6() && a.IsLinkLocalUnicast() {
		return pt.linkLocal
	}
	for _, p := range pt.Addrs {
		if p.Contains(a) {
			return p.Addr()
		}
		if !own.IsValid() && p.Addr().Is4() == a.Is4() {
			own = p.Addr()
		}
	}
	return own
}

// resolvesNextHops reports whether the port is an MPLS link on which the forwarder uses ARP and neighbour discovery.
func (pt *port) resolvesNextHops() bool { return pt != nil && pt.MPLS && pt.PeerMAC == mac{} }

// servedByKernel reports whether p is one of the few packets that kernel.Isolate lets through on this port, and that
// the kernel will answer. The kernel does not answer PIM.
func (pt *port) servedByKernel(p *packet.IP) bool {
	return pt.Kind == Shared && p.Protocol != packet.PIM &&
		slices.ContainsFunc(pt.Addrs, func(a netip.Prefix) bool { return a.Addr() == p.Dst && a.Contains(p.Src) })
}

// usablePort returns the port of that name if it has an interface, and counts a drop if not.
func (dp *datapath) usablePort(name string) *port {
	pt := dp.ports[name]
	if pt == nil || pt.link.Index == 0 {
		dp.drop(noPort)
		return nil
	}
	return pt
}

// portIn is usablePort for an entry of t. A port that has moved to another VRF gets none of its packets.
func (dp *datapath) portIn(t *table, name string) *port {
	pt := dp.usablePort(name)
	if pt != nil && pt.table != t {
		dp.drop(noPort)
		return nil
	}
	return pt
}

// fits reports whether transmit can send p, whole or in fragments.
func (pt *port) fits(p *packet.IP) bool {
	return len(p.Bytes) <= pt.link.MTU || mayFragment(p)
}

func (dp *datapath) transmit(pt *port, to mac, p *packet.IP) {
	switch {
	case len(p.Bytes) <= pt.link.MTU:
		dp.emit(pt, packet.EtherType(p.Dst), to, p.Bytes)
	case pt.fits(p):
		for _, f := range dp.fragments(p, pt.link.MTU) {
			dp.emit(pt, packet.EtherIPv4, to, f)
		}
	default:
		dp.dropTooBig(pt.link.MTU)
	}
}

func (dp *datapath) emit(pt *port, etherType uint16, to mac, b []byte) {
	pt.count.Out.add(b)
	dp.out.frame(pt.link.Index, etherType, to, b)
}

// sendPort sends one of the router's own packets on a link.
func (dp *datapath) sendPort(name string, p *packet.IP) {
	switch pt := dp.usablePort(name); {
	case pt == nil:
	case packet.IsGroup(p.Dst):
		dp.transmit(pt, packet.GroupMAC(p.Dst), p)
	case !pt.Kind.facesCustomer():
		dp.out.routed(p.Dst, p.Bytes)
	default:
		dp.toNeighbour(pt, p.Dst, ingress{}, p)
	}
}
