package ldp

import (
	"fmt"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/wire/ldpmsg"
)

// These are the reasons why a tree is not signalled.
var (
	noSession = &state.Reason{
		Code: "no-ldp-session", Text: "there is no LDP session with the next hop toward the root", Rule: upstreamRule,
		Fix: `set encapsulation = "mpls" on every router on the way to the root`,
	}
	noCapability = &state.Reason{
		Code: "no-p2mp-capability", Text: "the next hop toward the root has not announced the P2MP capability", Rule: "RFC 6388 section 2.1",
		Fix: `enable mLDP on that neighbour, or set tunnel = "ingress-replication" on the VPN`,
	}
	onlyUpstream = &state.Reason{
		Code: "branch-is-upstream", Text: "the only neighbour that has asked for the LSP is the next hop toward its root", Rule: "RFC 6388 section 2.4.1.4",
	}
	noLabel = &state.Reason{Code: "no-label", Text: "the router has no free label for a point-to-multipoint LSP"}
)

const upstreamRule = "RFC 6388 section 2.4.1.1"

func noRoute(root netip.Addr) *state.Reason {
	return &state.Reason{
		Code: "no-route-to-root", Text: fmt.Sprintf("there is no route to %s, the root of the LSP", root), Rule: upstreamRule,
		Fix: "check that the root is up, and that the routers on the way have an underlay of the family that it signals with",
	}
}

// owns reports whether the router is the root of the FECs with an address. Across a border that is a link's address.
func (in *Instance) owns(addr netip.Addr) bool {
	return slices.Contains(in.cfg.Loopbacks, addr) || slices.ContainsFunc(in.links, func(l *link) bool {
		return slices.ContainsFunc(l.Paths, func(p Path) bool { return p.Local == addr })
	})
}

// resolve returns the FEC that stands for another from here toward the root (RFC 6512). The RD is zero unless the
// router itself has joined the LSP.
func (in *Instance) resolve(fec inet.P2MP, rd inet.RD) inet.P2MP {
	for in.owns(fec.Root) {
		r, ok := ldpmsg.Unwrap(fec)
		if !ok {
			return fec
		}
		fec, rd = r.Inner, r.RD
	}
	hop, ok := in.routing.Lookup(fec.Root)
	if !ok && !rd.IsZero() {
		if next, found := in.routing.TowardRoot(rd, fec.Root); found && next != fec.Root && !in.owns(next) {
			fec = ldpmsg.Recursive{Inner: fec, VPN: true, RD: rd}.Wrap(next)
			hop, ok = in.routing.Lookup(next)
		}
	}
	// The routers on the way to a BGP next hop need not know the root (section 2.2).
	if ok && hop.External && hop.BGPNextHop != hop.Via && !in.owns(hop.BGPNextHop) {
		fec = ldpmsg.Recursive{Inner: fec}.Wrap(hop.BGPNextHop)
	}
	return fec
}

// innermost returns an LSP as its root names it.
func innermost(fec inet.P2MP) inet.P2MP {
	for r, ok := ldpmsg.Unwrap(fec); ok; r, ok = ldpmsg.Unwrap(fec) {
		fec = r.Inner
	}
	return fec
}

// upstream returns the peer that is the next hop toward a root (RFC 6388 section 2.4.1.1), or why there is none.
func (in *Instance) upstream(root netip.Addr) (_ *peer, link string, _ *state.Reason) {
	hop, ok := in.routing.Lookup(root)
	p := in.peerAt(hop.Interface, hop.Via)
	switch {
	case !ok:
		return nil, "", noRoute(root)
	case p == nil || p.session() == nil && p.heldUntil.IsZero():
		return nil, hop.Interface, noSession
	case !p.can(ldpmsg.CapP2MP):
		return nil, hop.Interface, noCapability
	}
	return p, hop.Interface, nil
}
