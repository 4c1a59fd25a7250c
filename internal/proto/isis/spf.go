package isis

import (
	"cmp"
	"container/heap"
	"maps"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/wire/isismsg"
)

// decide runs SPF for each topology (RFC 5120 section 6).
func (in *Instance) decide() {
	nodes := in.nodes()
	var routes []config.Route
	for _, loopback := range in.cfg.Loopbacks {
		routes = append(routes, in.routesFrom(loopback, nodes)...)
	}
	in.spfRuns++
	in.out.Computed = true
	if !slices.Equal(routes, in.routes) {
		in.routes, in.out.Rerouted = routes, true
	}
}

// A node is another router or a LAN, with its fragments. The first of them is fragment 0.
type node struct {
	id        isismsg.NodeID
	fragments []*lsp
}

// nodes leaves out those whose first fragment is missing, since that holds the overload bits.
func (in *Instance) nodes() map[isismsg.NodeID]*node {
	nodes := make(map[isismsg.NodeID]*node, len(in.db.lsps))
	for id, l := range in.db.lsps {
		if id.Fragment() == 0 && l.live() && !in.isOwn(id) {
			nodes[id.Node()] = &node{id.Node(), []*lsp{l}}
		}
	}
	for id, l := range in.db.lsps {
		if id.Fragment() != 0 && l.live() && nodes[id.Node()] != nil {
			n := nodes[id.Node()]
			n.fragments = append(n.fragments, l)
		}
	}
	return nodes
}

// links yields the node's neighbours in a topology. A LAN's LSP serves every topology (RFC 5120 section 3).
func (n *node) links(topology isismsg.Topology) func(func(isismsg.Neighbor) bool) {
	if n.id.Pseudonode != 0 {
		topology = isismsg.Standard
	}
	return func(yield func(isismsg.Neighbor) bool) {
		for _, l := range n.fragments {
			for _, link := range l.neighbors {
				if link.Topology == topology && !yield(link) {
					return
				}
			}
		}
	}
}

func (n *node) lists(topology isismsg.Topology, other isismsg.NodeID) bool {
	for link := range n.links(topology) {
		if link.ID == other {
			return true
		}
	}
	return false
}

// A way is the cost of a path, and the index of its first hop.
type way struct {
	metric uint32
	hop    int
}

func (w way) better(than way) bool {
	return cmp.Or(cmp.Compare(w.metric, than.metric), cmp.Compare(w.hop, than.hop)) < 0
}

// longer adds a metric, up to the most that a path can cost (RFC 5308 section 5).
func (w way) longer(metric uint32) way {
	return way{uint32(min(uint64(w.metric)+uint64(metric), isismsg.MaxPathMetric)), w.hop}
}

// shortestPaths is Dijkstra's algorithm. It uses a link only if both of its ends list it, and leads through no
// overloaded router.
func (in *Instance) shortestPaths(f inet.Family, nodes map[isismsg.NodeID]*node) map[*node]way {
	topology, best := topologyOf(f), make(map[*node]way, len(nodes))
	var queue tentative
	consider := func(from isismsg.NodeID, w way, link isismsg.Neighbor) {
		to, w := nodes[link.ID], w.longer(link.Metric)
		if known, ok := best[to]; to != nil && link.Metric != isismsg.MaxLinkMetric && (!ok || w.better(known)) && to.lists(topology, from) {
			best[to] = w
			heap.Push(&queue, candidate{to, w})
		}
	}
	for i, hop := range in.hops {
		if hop.family == f {
			consider(isismsg.NodeID{System: in.id}, way{hop: i}, isismsg.Neighbor{ID: isismsg.NodeID{System: hop.neighbor}, Metric: hop.metric})
		}
	}
	for len(queue) > 0 {
		at := heap.Pop(&queue).(candidate)
		if at.way == best[at.node] && !slices.Contains(at.fragments[0].overload, f) {
			for link := range at.links(topology) {
				consider(at.id, at.way, link)
			}
		}
	}
	return best
}

// routesFrom returns the sorted routes in the family of one of the router's loopbacks.
func (in *Instance) routesFrom(loopback netip.Addr, nodes map[isismsg.NodeID]*node) []config.Route {
	f, best := inet.FamilyOf(loopback), make(map[netip.Prefix]way, len(nodes))
	for n, toNode := range in.shortestPaths(f, nodes) {
		for _, l := range n.fragments {
			for _, p := range l.prefixes {
				w := toNode.longer(p.Metric)
				if known, ok := best[p.Prefix]; routable(p, f) && (!ok || w.better(known)) {
					best[p.Prefix] = w
				}
			}
		}
	}
	delete(best, netip.PrefixFrom(loopback, loopback.BitLen()))
	routes := make([]config.Route, 0, len(best))
	for _, prefix := range slices.SortedFunc(maps.Keys(best), netip.Prefix.Compare) {
		w := best[prefix]
		hop := in.hops[w.hop]
		routes = append(routes, config.Route{Prefix: prefix, Via: hop.via, Interface: hop.circuit.Name, Metric: w.metric})
	}
	return routes
}

// routable reports whether an advertised prefix can have a unicast route in a family's topology.
func routable(p isismsg.Prefix, f inet.Family) bool {
	addr := p.Prefix.Addr()
	return p.Topology == topologyOf(f) && inet.FamilyOf(addr) == f && p.Metric <= isismsg.MaxPathMetric &&
		(addr.IsGlobalUnicast() && !addr.Is4In6() || addr.IsUnspecified() && !p.Prefix.IsSingleIP())
}

type candidate struct {
	*node
	way
}

// tentative is a heap with the best candidate on top.
type tentative []candidate

func (t tentative) Len() int           { return len(t) }
func (t tentative) Less(i, j int) bool { return t[i].better(t[j].way) }
func (t tentative) Swap(i, j int)      { t[i], t[j] = t[j], t[i] }
func (t *tentative) Push(c any)        { *t = append(*t, c.(candidate)) }

func (t *tentative) Pop() any {
	last := (*t)[len(*t)-1]
	*t = (*t)[:len(*t)-1]
	return last
}
