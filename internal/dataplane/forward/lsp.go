package forward

import (
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
)

// This file holds the heads of the router's LSPs, and resolves a tunnel to a link and a label stack.

// maxPushed is the most labels that one router pushes: a VPN's, a labelled route's and that of LDP.
const maxPushed = 3

// lspHead is where packets enter an LSP. That of a labelled route has no port, and its Via is the route's next hop,
// which is a neighbour or is itself reached by an LSP (RFC 8277).
type lspHead struct {
	LSPHop
	usage
}

// lsps has the heads of the router's point-to-point LSPs.
type lsps struct {
	hops, routes map[netip.Addr]*lspHead
	// version changes with anything on which a way depends. It is never zero.
	version uint64
}

// way is how the packets of an LSP or Branch tunnel leave the router.
type way struct {
	// port is nil if they cannot.
	port *port
	via  netip.Addr
	// labels has the n labels to push, the lowest first.
	labels [maxPushed]inet.Label
	n      int
	// heads count the packets for the LSP to the tunnel's endpoint, and for the one that carries that LSP.
	heads [2]*usage
	// version is that of lsps for which the way holds.
	version uint64
}

func (w *way) push(l inet.Label) {
	if l != inet.ImplicitNull {
		w.labels[w.n] = l
		w.n++
	}
}

// wayOf returns a tunnel's way. It is worked out again only after a change.
func (dp *datapath) wayOf(t *tunnel) *way {
	if t.way.version != dp.lsps.version {
		t.way = dp.resolve(t.Tunnel)
	}
	return &t.way
}

func (dp *datapath) resolve(t Tunnel) way {
	w := way{version: dp.lsps.version}
	w.push(t.Label)
	to := t.Endpoint.Unmap()
	if t.Encapsulation == Branch {
		// The LSP's label is the only one, so a null would take a customer's packet into the underlay.
		if t.Label >= inet.MinLabel {
			dp.leaveBy(&w, t.Port, to)
		}
	} else if route := dp.lsps.routes[to]; !dp.reach(&w, to, 0) && route != nil {
		w.push(route.Label)
		w.heads[0] = &route.usage
		dp.reach(&w, route.Via, 1)
	}
	return w
}

// reach completes a way with the link that has an address, or else with the LSP that SetLSP has named for it. It reports
// whether there is either. level is that LSP's place in heads.
func (dp *datapath) reach(w *way, to netip.Addr, level int) bool {
	for _, pt := range dp.table(Provider).ports {
		if pt.MPLS && !pt.owns(to) && slices.ContainsFunc(pt.Addrs, func(p netip.Prefix) bool { return p.Contains(to) }) {
			w.port, w.via = pt, to
			return true
		}
	}
	hop := dp.lsps.hops[to]
	if hop != nil {
		w.push(hop.Label)
		w.heads[level] = &hop.usage
		dp.leaveBy(w, hop.Port, hop.Via)
	}
	return hop != nil
}

func (dp *datapath) leaveBy(w *way, port string, via netip.Addr) {
	if pt := dp.ports[port]; pt != nil && pt.MPLS && via.IsValid() {
		w.port, w.via = pt, via.Unmap().WithZone("")
	}
}

// setHead replaces one of heads, which keeps its counters. A zero hop removes it.
func (l *lsps) setHead(heads map[netip.Addr]*lspHead, to netip.Addr, hop LSPHop) {
	switch to = to.Unmap(); {
	case hop == LSPHop{}:
		delete(heads, to)
	case heads[to] == nil:
		heads[to] = &lspHead{LSPHop: hop}
	default:
		heads[to].LSPHop = hop
	}
	l.version++
}

func (dp *datapath) setLSP(to netip.Addr, hop LSPHop) {
	if hop.Port == "" {
		hop = LSPHop{}
	}
	dp.lsps.setHead(dp.lsps.hops, to, hop)
}

func (dp *datapath) setLabelledRoute(to, nextHop netip.Addr, label inet.Label) {
	var hop LSPHop
	if nextHop.IsValid() {
		hop = LSPHop{Via: nextHop.Unmap(), Label: label}
	}
	dp.lsps.setHead(dp.lsps.routes, to, hop)
}

// setBranches keeps the branches in the LSP's tunnel, which has one more user for as long as it has any.
func (dp *datapath) setBranches(lsp inet.P2MP, branches []Tunnel) {
	t := dp.useTunnel(ToP2MP(lsp))
	old := t.branches
	t.branches = dp.useTunnels(slices.DeleteFunc(slices.Clone(branches), func(b Tunnel) bool { return b.Encapsulation.multipoint() }))
	if dp.leaveTunnels(old...); len(old) > 0 {
		dp.leaveTunnels(t)
	}
	if len(t.branches) == 0 {
		dp.leaveTunnels(t)
	}
}

// SetLSP adds or replaces the LSP to an address. A hop without a port removes it.
func (f *Forwarder) SetLSP(to netip.Addr, hop LSPHop) {
	defer f.unlock()
	f.lock().setLSP(to, hop)
}

// SetLabelledRoute says that an address to which SetLSP knows no LSP is reached by pushing label, and then following
// the LSP to nextHop. A zero next hop removes the route.
func (f *Forwarder) SetLabelledRoute(to, nextHop netip.Addr, label inet.Label) {
	defer f.unlock()
	f.lock().setLabelledRoute(to, nextHop, label)
}

// SetBranches replaces the branches of a point-to-multipoint LSP of which this router is the root.
func (f *Forwarder) SetBranches(lsp inet.P2MP, branches []Tunnel) {
	defer f.unlock()
	f.lock().setBranches(lsp, branches)
}

// HasLSP reports whether packets for ToLSP(to, ...) have a way out of this router.
func (f *Forwarder) HasLSP(to netip.Addr) bool {
	defer f.unlock()
	return f.lock().resolve(ToLSP(to, inet.ImplicitNull)).port != nil
}
