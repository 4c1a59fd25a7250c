package delivery

import (
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
)

// backbone is a lab's provider routers with their sessions, and what has been worked out about them so far.
type backbone struct {
	*budget
	lab     *plan.Lab
	igp     *plan.IGP
	routers map[string]*router
	owners  map[netip.Addr]*router
	asbrs   map[inet.ASN][]*router
	// borders are the links between ASes, option A included.
	borders   []*plan.Link
	externals []*router
	vpns      map[string]*plan.VPN
	// selections has the ways in which some router selects its upstream.
	selections map[config.UpstreamSelection]bool
	// peeringsCut counts the pairs of peers that can hold no session, which is an error in a lab file.
	peeringsCut int

	// mpls and udp have the ASes in which one of our routers has that encapsulation.
	mpls, udp map[inet.ASN]bool

	loopbacks    map[loopbackKey]*rib
	igpRoutes    map[*router]map[netip.Addr]config.Route
	distances    map[netip.Addr]map[*plan.Node]uint32
	blockedPaths map[pathKey]string
}

// router is a provider node. An external node is assumed to behave as mvpnlab's routers do.
type router struct {
	*plan.Node
	links []adjacency
	// island4 and island6 number its islands.
	island4, island6 int
	// in has the incoming sessions by their other end. relayed has those from reflectors and ASBRs, and relays has the
	// outgoing sessions to those.
	in              map[*router][]*session
	relayed, relays []*session
	// optionB is set on an ASBR at which VPN routes cross.
	optionB bool
}

type adjacency struct {
	to     *router
	metric uint32
	iface  string
}

// island is a part of an AS whose routers reach each other in one family.
type island struct {
	family inet.Family
	number int
}

// session is one direction of a BGP session.
type session struct {
	from, to      *router
	back          *session
	family        inet.Family
	local, remote netip.Addr
	link          *plan.Link
	// client says that the receiver is a client of the sender. parallel says that the two also have a session of the
	// other family.
	client, parallel bool
	unicast, vpn     bool
}

func (s *session) external() bool { return s != nil && s.from.AS != s.to.AS }

func (s *session) carries(k kind) bool { return k == loopback && s.unicast || k != loopback && s.vpn }

func (r *router) relay() bool { return r.Plays() == config.RoleRR || r.Plays() == config.RoleASBR }

func (r *router) signal() netip.Addr { return r.Loopback(r.Settings.SignalFamily()) }

func (r *router) island(f inet.Family) island {
	return island{f, inet.Pick(f, r.island4, r.island6)}
}

func (r *router) sameIsland(other *router, f inet.Family) bool {
	return r.Has(f) && r.island(f) == other.island(f)
}

func newBackbone(lab *plan.Lab, work *budget) *backbone {
	b := &backbone{
		budget: work, lab: lab, routers: map[string]*router{}, owners: map[netip.Addr]*router{}, asbrs: map[inet.ASN][]*router{},
		mpls: map[inet.ASN]bool{}, udp: map[inet.ASN]bool{}, igpRoutes: map[*router]map[netip.Addr]config.Route{},
		loopbacks: map[loopbackKey]*rib{}, distances: map[netip.Addr]map[*plan.Node]uint32{}, blockedPaths: map[pathKey]string{},
		igp: lab.IGP(plan.Down{}), vpns: plan.Index(lab.VPNs, func(v *plan.VPN) string { return v.Name }), selections: map[config.UpstreamSelection]bool{},
	}
	islands4 := b.igp.Islands(func(n *plan.Node) bool { return n.Has(inet.IPv4) })
	islands6 := b.igp.Islands(func(n *plan.Node) bool { return n.Has(inet.IPv6) })
	for i := range lab.Nodes {
		node := &lab.Nodes[i]
		if !node.IsProvider() {
			continue
		}
		r := &router{Node: node, island4: islands4[node.Name], island6: islands6[node.Name], in: map[*router][]*session{}}
		b.routers[r.Name], b.owners[r.Loopback4], b.owners[r.Loopback6] = r, r, r
		b.selections[r.Settings.UpstreamSelection] = true
		switch {
		case !r.IsRouter():
			b.externals = append(b.externals, r)
		case r.isUDP():
			b.udp[r.AS] = true
		default:
			b.mpls[r.AS] = true
		}
		if r.Plays() == config.RoleASBR {
			b.asbrs[r.AS] = append(b.asbrs[r.AS], r)
		}
	}
	for i := range lab.Links {
		link := &lab.Links[i]
		switch x, y := b.routers[link.A.Node], b.routers[link.B.Node]; {
		case y == nil: // a CE
		case link.Kind != config.KindCore:
			b.borders = append(b.borders, link)
		default:
			x.links, y.links = append(x.links, adjacency{y, link.Metric, link.A.Interface}), append(y.links, adjacency{x, link.Metric, link.B.Interface})
		}
	}
	b.spend(10 * (len(lab.Nodes) + len(lab.Links)))
	for p := range lab.Peerings() {
		if p.Link == nil || p.Link.Kind == config.KindBorder {
			b.addPeering(p)
		}
	}
	return b
}

func (b *backbone) addPeering(p plan.Peering) {
	x, y, transports := b.routers[p.A.Name], b.routers[p.B.Name], p.Transports()
	up := 0
	for _, f := range transports {
		b.spend(10)
		there := &session{
			from: x, to: y, family: f, local: x.Loopback(f), remote: y.Loopback(f), link: p.Link,
			client: p.Client, parallel: len(transports) > 1, unicast: p.CarriesUnicast, vpn: p.CarriesVPN,
		}
		if p.Link != nil {
			there.local, there.remote = p.Link.A.Addr(f), p.Link.B.Addr(f)
			b.owners[there.local], b.owners[there.remote] = x, y
			x.optionB, y.optionB = x.optionB || p.CarriesVPN, y.optionB || p.CarriesVPN
		}
		back := *there
		back.from, back.to, back.local, back.remote, back.client = y, x, there.remote, there.local, false
		there.back, back.back = &back, there
		for _, s := range []*session{there, &back} {
			s.to.in[s.from] = append(s.to.in[s.from], s)
			if s.from.relay() {
				s.to.relayed = append(s.to.relayed, s)
			}
			if s.to.relay() {
				s.from.relays = append(s.from.relays, s)
			}
		}
		if x.AS != y.AS || x.sameIsland(y, f) {
			up++
		}
	}
	if up == 0 {
		b.peeringsCut++
	}
}

// mixed reports whether an AS has routers of both encapsulations. Its IGP then avoids some links in one direction only.
func (b *backbone) mixed(as inet.ASN) bool { return b.mpls[as] && b.udp[as] }

// igpRoute returns a router's route to a loopback of its AS.
func (b *backbone) igpRoute(r *router, addr netip.Addr) config.Route {
	return cached(b.igpRoutes, r, func() map[netip.Addr]config.Route {
		routes := map[netip.Addr]config.Route{}
		for _, route := range b.igp.Routes(r.Name) {
			routes[route.Prefix.Addr()] = route
			b.spend(len(b.owners[route.Prefix.Addr()].links))
		}
		return routes
	})[addr]
}

// metric is the IGP's cost from a router to a loopback of its AS.
func (b *backbone) metric(r *router, addr netip.Addr) uint32 {
	if b.mixed(r.AS) {
		return b.igpRoute(r, addr).Metric
	}
	return b.distancesTo(addr)[r.Node]
}

// nextRouter returns the neighbour to which a router sends for another's address, which it reaches without BGP.
func (b *backbone) nextRouter(at *router, addr netip.Addr) *router {
	if owner := b.owners[addr]; owner.AS != at.AS {
		return owner
	}
	return at.links[slices.IndexFunc(at.links, func(link adjacency) bool {
		if b.mixed(at.AS) {
			return link.iface == b.igpRoute(at, addr).Interface
		}
		distances := b.distancesTo(addr)
		beyond, ok := distances[link.to.Node]
		return ok && beyond+link.metric == distances[at.Node] && (beyond == 0 || !link.to.Settings.Overload)
	})].to
}

// distancesTo returns the IGP's metric from each router to a loopback, in an AS that is not mixed. One search serves all
// the routers, which matters in a large lab.
func (b *backbone) distancesTo(addr netip.Addr) map[*plan.Node]uint32 {
	if b.distances[addr] == nil {
		b.distances[addr] = b.igp.Distances(b.owners[addr].Name, inet.FamilyOf(addr))
		for node := range b.distances[addr] {
			b.spend(len(b.routers[node.Name].links))
		}
	}
	return b.distances[addr]
}
