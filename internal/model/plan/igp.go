package plan

import (
	"net/netip"
	"slices"
	"sort"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/wire/isismsg"
)

// Down names the nodes and the links (by Link.Name) that have failed. The zero value means that nothing has failed.
type Down struct {
	Nodes map[string]bool
	Links map[string]bool
}

// IGP is the backbone's graph at one moment. It computes a router's routes when asked, so that a large lab's
// tables need never be held all at once. It is safe for concurrent use.
type IGP struct {
	nodes []*Node
	index map[string]int32
	edges [][]edge
}

type edge struct {
	to        int32
	metric    uint32
	near, far *End
}

// IGP returns the graph of the core links that are up.
func (l *Lab) IGP(down Down) *IGP {
	g := &IGP{index: map[string]int32{}}
	for i := range l.Nodes {
		if node := &l.Nodes[i]; node.IsProvider() && !down.Nodes[node.Name] {
			g.index[node.Name] = int32(len(g.nodes))
			g.nodes = append(g.nodes, node)
		}
	}
	g.edges = make([][]edge, len(g.nodes))
	for i := range l.Links {
		link := &l.Links[i]
		a, upA := g.index[link.A.Node]
		b, upB := g.index[link.B.Node]
		if upA && upB && link.Kind == config.KindCore && !down.Links[link.Name] {
			g.edges[a] = append(g.edges[a], edge{b, metricFrom(g.nodes[a], g.nodes[b], link), &link.A, &link.B})
			g.edges[b] = append(g.edges[b], edge{a, metricFrom(g.nodes[b], g.nodes[a], link), &link.B, &link.A})
		}
	}
	return g
}

// metricFrom returns a link's cost in one direction. Labels never come from a neighbour that runs no LDP.
func metricFrom(near, far *Node, link *Link) uint32 {
	if near.IsRouter() && far.IsRouter() && RunsLDP(near) && !RunsLDP(far) {
		return config.UnsynchronizedMetric
	}
	return link.Metric
}

// RunsLDP reports whether a node is set to send labels on the wire. It is false for nil.
func RunsLDP(n *Node) bool {
	return n != nil && n.IsProvider() && n.Settings.Encapsulation == config.EncapsulationMPLS
}

// KeepMetrics is true for the ASes that are changing their encapsulation as a whole: all their routers run LDP, and all
// their PEs and ASBRs keep the VPNs' packets in UDP. Avoiding the links whose labels come last would only move those
// packets to other paths and back.
func KeepMetrics(l *Lab) map[inet.ASN]bool {
	keep := map[inet.ASN]bool{}
	for i := range l.Nodes {
		if n := &l.Nodes[i]; n.KeepsUDP {
			keep[n.AS] = true
		}
	}
	for i := range l.Nodes {
		if n := &l.Nodes[i]; n.IsProvider() && (!n.IsRouter() || !RunsLDP(n) || isEdge(n) && !n.KeepsUDP) {
			delete(keep, n.AS)
		}
	}
	return keep
}

// Unsynchronize makes a link the last resort of a node that still waits for the neighbour's labels there. It must be
// called before the graph is used. It is not a method, because the methods of IGP are part of the public Go API.
func Unsynchronize(g *IGP, node, iface string) {
	from, ok := g.index[node]
	if !ok {
		return
	}
	for i := range g.edges[from] {
		if e := &g.edges[from][i]; e.near.Interface == iface {
			e.metric = config.UnsynchronizedMetric
		}
	}
}

// Routes returns a node's route to every other loopback of its AS that it can reach, in the order of the lab's nodes,
// IPv4 first. A path uses only routers that have its family on, and leads through none that is overloaded. Of equal
// paths, the one over the link written first wins.
func (g *IGP) Routes(node string) []config.Route {
	from, ok := g.index[node]
	if !ok {
		return nil
	}
	var routes []config.Route
	for _, f := range inet.Families() {
		if !g.nodes[from].Has(f) {
			continue
		}
		paths, reached := g.shortestPaths(from, f)
		routes = slices.Grow(routes, reached-1)
		for to, p := range paths {
			if p.metric == 0 {
				continue
			}
			first, loopback := g.edges[from][p.first], g.nodes[to].Loopback(f)
			routes = append(routes, config.Route{
				Prefix: netip.PrefixFrom(loopback, loopback.BitLen()),
				Via:    first.far.Addr(f), Interface: first.near.Interface, Metric: p.metric,
			})
		}
	}
	return routes
}

// RunsISIS reports whether a node belongs to an AS whose IGP is IS-IS. It is false for nil.
func RunsISIS(n *Node) bool { return n != nil && n.IsProvider() && n.Settings.IGP == config.IGPISIS }

// GivenRoutes returns the routes that a node is told. A node that runs IS-IS is told none.
func (g *IGP) GivenRoutes(node string) []config.Route {
	if i, ok := g.index[node]; !ok || RunsISIS(g.nodes[i]) {
		return nil
	}
	return g.Routes(node)
}

// Distances returns the metric between a node and each router that it reaches in a family, itself included.
func (g *IGP) Distances(node string, f inet.Family) map[*Node]uint32 {
	paths, reached := g.shortestPaths(g.index[node], f)
	distances := make(map[*Node]uint32, reached)
	for to, p := range paths {
		if p.metric != 0 || g.nodes[to].Name == node {
			distances[g.nodes[to]] = p.metric
		}
	}
	return distances
}

// Islands gives a positive number to each part of the backbone within which routers reach each other. A node that does
// not take part is in no island, and gives no transit.
func (g *IGP) Islands(takesPart func(*Node) bool) map[string]int {
	islands := map[string]int{}
	for start, node := range g.nodes {
		if !takesPart(node) || islands[node.Name] != 0 {
			continue
		}
		islands[node.Name] = start + 1
		for queue := []int32{int32(start)}; len(queue) > 0; queue = queue[1:] {
			for _, e := range g.edges[queue[0]] {
				if next := g.nodes[e.to]; takesPart(next) && islands[next.Name] == 0 {
					islands[next.Name] = start + 1
					queue = append(queue, e.to)
				}
			}
		}
	}
	return islands
}

// path leads to a node by one of the start's edges. A metric of zero means that there is none.
type path struct {
	to, first int32
	metric    uint32
}

func (p path) better(than path) bool {
	return than.metric == 0 || p.metric < than.metric || p.metric == than.metric && p.first < than.first
}

// shortestPaths is Dijkstra's algorithm.
func (g *IGP) shortestPaths(from int32, f inet.Family) (best []path, reached int) {
	best = make([]path, len(g.nodes))
	for queue := []path{{to: from}}; len(queue) > 0; { // sorted by metric
		at := queue[0]
		queue = queue[1:]
		if at.to != from && at != best[at.to] {
			continue
		}
		reached++
		if at.to != from && g.nodes[at.to].Settings.Overload {
			continue
		}
		for i, e := range g.edges[at.to] {
			next := path{to: e.to, first: at.first, metric: min(at.metric+e.metric, isismsg.MaxPathMetric)}
			if at.to == from {
				next.first = int32(i)
			}
			if e.to != from && next.better(best[e.to]) && g.nodes[e.to].Settings.Underlay.Has(f) {
				best[e.to] = next
				queue = slices.Insert(queue, sort.Search(len(queue), func(j int) bool { return queue[j].metric > next.metric }), next)
			}
		}
	}
	return best, reached
}
