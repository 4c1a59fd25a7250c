package mvpn

import (
	"fmt"
	"net/netip"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/wire/bgpmsg"
)

// mLDP is a tunnel that the provider's routers build as a point-to-multipoint LSP (RFC 6388). The root advertises its
// address and a number, and each leaf joins that LSP. An LSP serves one VRF of its root, so it needs no inner label.
type mLDP struct{}

var noLDP = &Reason{
	Code: "tunnel-not-built", Rule: "RFC 6514 section 5", Text: "the router runs no LDP, so it does not build mLDP tunnels",
	Fix: `set encapsulation = "mpls" on it, or use ingress replication on the router that advertises the tunnel`,
}

func (mLDP) advertiseInclusive(in *Instance, m *multicastVRF, self netip.Addr, _ forward.LabelEntry) *bgpmsg.PMSITunnel {
	if !in.runsLDP() || in.cfg.Role == config.RoleASBR { // an ASBR sends only on the segments of other ASes' tunnels
		return nil
	}
	return bgpmsg.P2MPTunnel(inet.NumberedP2MP(self, m.inclusiveLSP()))
}

func (mLDP) sendInclusive(in *Instance, m *multicastVRF, _ []route, root tunnelPart) []forward.Tunnel {
	return in.sendOnLSP(&m.tunnel.unit, root, m.inclusiveLSP())
}

func (mLDP) bindSelective(in *Instance, g *group, _ *binding, root tunnelPart) ([]forward.Tunnel, bool) {
	if !in.runsLDP() {
		return in.sendOnLSP(&g.unit, root, 0), false
	}
	// The number is the same under both of the root's addresses, and stays when its signal or its RD changes.
	id, _ := in.lspNumbers.assign(&g.claims, rootedLSP{m: root.m, flow: inet.SG(root.route.Source, root.route.Group)})
	for _, self := range in.signalled() {
		in.originateSPMSI(g, root, self, bgpmsg.P2MPTunnel(inet.NumberedP2MP(self, id)))
	}
	return in.sendOnLSP(&g.unit, root, id), true
}

// sendOnLSP returns the tunnel down one of a PE's own LSPs, and records it in root.
func (in *Instance) sendOnLSP(u *unit, root tunnelPart, id uint32) (out []forward.Tunnel) {
	if in.runsLDP() {
		root.out = forward.ToP2MP(inet.NumberedP2MP(root.route.Originator, id))
		out = append(out, root.out)
	} else {
		root.reason = noLDP
	}
	u.record(root)
	return out
}

func (mLDP) check(in *Instance, r route) *Reason {
	switch lsp, ok := r.Attrs.PMSI.P2MP(); {
	case !in.runsLDP():
		return noLDP
	case !ok:
		return badTunnel("RFC 6514 section 5", "the tunnel's identifier is not a P2MP FEC element")
	case r.Attrs.PMSI.Label != 0:
		return notBuilt("LSPs that several VPNs share by upstream-assigned labels")
	case !lsp.Root.IsGlobalUnicast():
		return badTunnel("RFC 6388 section 2.2", fmt.Sprintf("the LSP's root, %s, is not an address that routers have a route to", lsp.Root))
	case in.isOwn(lsp.Root):
		return badTunnel("RFC 6388 section 2.2", fmt.Sprintf("the LSP's root, %s, is this router", lsp.Root))
	case in.cfg.Role == config.RoleASBR && in.external(r.From):
		return notBuilt("LSPs as the segment between two ASes")
	}
	return nil
}

func (mLDP) join(in *Instance, m *multicastVRF, u *unit, r route) (forward.Arrival, bool) {
	leaf := tunnelPart{m: m, role: asLeaf, kind: bgpmsg.MLDPP2MP, route: r.MVPNRoute}
	if r.Attrs.PMSI.LeafInfoRequired && r.Type != bgpmsg.IntraASIPMSI { // RFC 6514 section 9.1.1
		leaf.parent = r.Attrs.NextHop.Addr
	}
	leaf.in, leaf.reason = in.joinLSP(&u.claims, m, r, nil)
	u.record(leaf)
	return leaf.in, true
}

func (mLDP) arrival(pmsi *bgpmsg.PMSITunnel) (forward.Arrival, bool) {
	lsp, ok := pmsi.P2MP()
	return forward.FromP2MP(lsp), ok
}

func namesLSP(a *bgpmsg.Attrs) bool { return a.PMSI != nil && a.PMSI.Type == bgpmsg.MLDPP2MP }

// TowardRoot returns the next hop of the Intra-AS I-PMSI A-D route that a root has originated with an RD. mLDP follows
// it where there is no route to the root itself (RFC 6512 section 3.2.1).
func (in *Instance) TowardRoot(rd inet.RD, root netip.Addr) (nextHop netip.Addr, ok bool) {
	n := bgpmsg.MVPNRoute{Type: bgpmsg.IntraASIPMSI, RD: rd, Originator: root}.NLRI()
	for _, f := range inet.Families() { // the FEC does not say which customer family the LSP serves
		if paths := in.received(destination{mvpnFamily(f), n}); len(paths) > 0 {
			return paths[0].Attrs.NextHop.Addr, true
		}
	}
	return netip.Addr{}, false
}
