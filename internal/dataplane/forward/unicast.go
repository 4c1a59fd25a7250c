package forward

import (
	"cmp"
	"net/netip"
	"slices"

	"mvpnlab/internal/wire/packet"
)

// customerMTU is the largest packet of its own that a router sends through a VPN.
const customerMTU = 1500

type route struct {
	port   string
	via    netip.Addr
	tunnel *tunnel
}

// routes finds the longest match by trying each prefix length in use. A VRF has few different ones.
type routes struct {
	byPrefix map[netip.Prefix]*route
	// lengths4 and lengths6 are sorted, longest first.
	lengths4, lengths6 []length
}

type length struct{ bits, routes int }

func (r *routes) lengths(a netip.Addr) *[]length {
	if a.Is4() {
		return &r.lengths4
	}
	return &r.lengths6
}

func (r *routes) lookup(a netip.Addr) *route {
	for _, l := range *r.lengths(a) {
		if found := r.byPrefix[netip.PrefixFrom(a, l.bits).Masked()]; found != nil {
			return found
		}
	}
	return nil
}

// connected finds the route to a link of the VRF that has an address, even if another route is longer.
func (r *routes) connected(a netip.Addr) *route {
	for _, l := range *r.lengths(a) {
		if found := r.byPrefix[netip.PrefixFrom(a, l.bits).Masked()]; found != nil && found.tunnel == nil && !found.via.IsValid() && !isVRFPort(found.port) {
			return found
		}
	}
	return nil
}

// set replaces the route for p, or with nil removes it, and returns the old one.
func (r *routes) set(p netip.Prefix, to *route) *route {
	if r.byPrefix == nil {
		r.byPrefix = map[netip.Prefix]*route{}
	}
	p = p.Masked()
	old, lengths := r.byPrefix[p], r.lengths(p.Addr())
	i, found := slices.BinarySearchFunc(*lengths, p.Bits(), func(l length, bits int) int { return bits - l.bits })
	if !found {
		*lengths = slices.Insert(*lengths, i, length{bits: p.Bits()})
	}
	if old != nil {
		delete(r.byPrefix, p)
		(*lengths)[i].routes--
	}
	if to != nil {
		r.byPrefix[p] = to
		(*lengths)[i].routes++
	}
	if (*lengths)[i].routes == 0 {
		*lengths = slices.Delete(*lengths, i, i+1)
	}
	return old
}

// setRoute with a nil hop removes the route.
func (dp *datapath) setRoute(id Table, p netip.Prefix, hop *NextHop) {
	if !p.IsValid() {
		return
	}
	var r *route
	if hop != nil {
		if r = (&route{port: hop.Port, via: hop.Via}); hop.Port == "" {
			r.tunnel = dp.useTunnel(hop.Tunnel)
		}
	}
	if old := dp.table(id).routes.set(p, r); old != nil && old.tunnel != nil {
		dp.leaveTunnels(old.tunnel)
	}
}

// unicast handles a customer's packet from a port or a tunnel.
func (dp *datapath) unicast(t *table, in ingress, p *packet.IP) {
	if !routable(p.Src) || !routable(p.Dst) {
		dp.drop(martian)
		return
	}
	if t.own[p.Dst] {
		dp.local(t, in, p)
		return
	}
	r := t.routes.lookup(p.Dst)
	if r != nil && r.tunnel != nil && in.name == PMSI {
		// The sender has followed this PE's route to a LAN, and lacks a longer one such as the host route of an RP.
		r = cmp.Or(t.routes.connected(p.Dst), r)
	}
	switch {
	case r == nil:
		dp.refuse(t, in, p, noRoute, 0)
	case isVRFPort(r.port):
		dp.toVRF(t, r.port, in, p)
	case p.TTL <= 1:
		dp.refuse(t, in, p, ttlExpired, 0)
	case r.tunnel != nil && in.name == PMSI:
		// A label names a VRF, not a site. Two PEs that each have a route through the other would loop the packet.
		dp.drop(tunnelToTunnel)
	default:
		p.DecrementTTL()
		dp.follow(t, r, in, p)
	}
}

func (dp *datapath) follow(t *table, r *route, in ingress, p *packet.IP) {
	if isVRFPort(r.port) {
		dp.toVRF(t, r.port, in, p)
		return
	}
	if r.tunnel != nil {
		if mtu := dp.encapsulate(r.tunnel, p); mtu != unlimited {
			dp.sendICMPError(t, in, p, tooBig, mtu)
		}
		return
	}
	switch pt := dp.portIn(t, r.port); {
	case pt == nil:
	case !pt.fits(p):
		dp.refuse(t, in, p, tooBig, pt.link.MTU)
	default:
		dp.toNeighbour(pt, cmp.Or(r.via, p.Dst), in, p)
	}
}

// originate routes one of the router's own packets. A large one, such as the Register for a full-sized packet, is
// fragmented here, because in IPv6 only the sender may fragment.
func (dp *datapath) originate(t *table, p *packet.IP) {
	mtu := unlimited
	if !p.Dst.Is4() {
		mtu = minMTU6 // so that the router need not discover its paths' MTUs (RFC 8200 section 5)
	}
	if t.id == Provider {
		dp.sendFragmented(p, min(mtu, dp.narrowest), dp.intoBackbone)
		return
	}
	if t.own[p.Dst] {
		if isUnicastPIM(p) {
			dp.control(t, ingress{}, p)
		} else {
			dp.drop(noService)
		}
		return
	}
	r := t.routes.lookup(p.Dst)
	if r == nil {
		dp.drop(noRoute)
		return
	}
	if pt := dp.ports[r.port]; pt != nil && pt.link.MTU > 0 {
		mtu = min(mtu, pt.link.MTU)
	}
	dp.sendFragmented(p, min(mtu, customerMTU), func(p packet.IP) { dp.follow(t, r, ingress{}, &p) })
}
