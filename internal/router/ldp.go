package router

import (
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
)

// ldpProtocol runs LDP on the provider's links, and installs its LSPs.
type ldpProtocol struct {
	base
	// leaves has the point-to-multipoint LSPs that the VPN procedures have joined.
	leaves map[inet.P2MP]p2mpLeaf
}

// p2mpLeaf is the router's use of a point-to-multipoint LSP.
type p2mpLeaf struct {
	// rd is that of the A-D route which names the LSP.
	rd inet.RD
	// entry says what becomes of the LSP's packets here, besides going down its branches.
	entry forward.LabelEntry
}

// join makes the router a leaf of an LSP, or changes what it does with the LSP's packets.
func (p *ldpProtocol) join(lsp inet.P2MP, leaf p2mpLeaf) { p.leaves[lsp] = leaf }

func (p *ldpProtocol) leave(lsp inet.P2MP) { delete(p.leaves, lsp) }

// rootsChanged is called when the results of mvpn.TowardRoot may have changed.
func (p *ldpProtocol) rootsChanged() {}

// synchronized reports whether the neighbour on a link has given the router its labels.
func (p *ldpProtocol) synchronized(string) bool { return false }
