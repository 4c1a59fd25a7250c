package forward

import (
	"net/netip"

	"mvpnlab/internal/base/inet"
)

// labelledRoute is a route with a label, whose next hop is itself reached by an LSP or is a neighbour (RFC 8277).
type labelledRoute struct {
	nextHop netip.Addr
	label   inet.Label
}

// lsps has the heads of the router's LSPs.
type lsps struct {
	hops     map[netip.Addr]LSPHop
	routes   map[netip.Addr]labelledRoute
	branches map[inet.P2MP][]Tunnel
}

// SetLSP adds or replaces the LSP to an address. A hop without a port removes it.
func (f *Forwarder) SetLSP(to netip.Addr, hop LSPHop) {
	defer f.unlock()
	if dp := f.lock(); hop.Port == "" {
		delete(dp.lsps.hops, to)
	} else {
		dp.lsps.hops[to] = hop
	}
}

// SetLabelledRoute says that an address to which SetLSP knows no LSP is reached by pushing label, and then following
// the LSP to nextHop. A zero next hop removes the route.
func (f *Forwarder) SetLabelledRoute(to, nextHop netip.Addr, label inet.Label) {
	defer f.unlock()
	if dp := f.lock(); nextHop.IsValid() {
		dp.lsps.routes[to] = labelledRoute{nextHop, label}
	} else {
		delete(dp.lsps.routes, to)
	}
}

// SetBranches replaces the branches of a point-to-multipoint LSP of which this router is the root.
func (f *Forwarder) SetBranches(lsp inet.P2MP, branches []Tunnel) {
	defer f.unlock()
	if dp := f.lock(); len(branches) == 0 {
		delete(dp.lsps.branches, lsp)
	} else {
		dp.lsps.branches[lsp] = append([]Tunnel(nil), branches...)
	}
}

// HasLSP reports whether packets for ToLSP(to, ...) have a way out of this router.
func (f *Forwarder) HasLSP(to netip.Addr) bool {
	defer f.unlock()
	_, ok := f.lock().lsps.hops[to]
	return ok
}
