package router

import (
	"net/netip"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/proto/mvpn"
	"mvpnlab/internal/wire/bgpmsg"
)

// effects is the router as the VPN procedures see it: it implements mvpn.Network and mvpn.Effects. Routes and labels
// go straight to the data plane.
type effects struct {
	*router
	dataPlane
}

func (e effects) Paths(f bgpmsg.Family, n bgpmsg.NLRI) []mvpn.Path { return e.provider.usable(f, n) }

func (e effects) Resolve(addr netip.Addr) (uint32, bool) { return e.underlay.Resolve(addr) }

func (e effects) Originate(vpn string, f bgpmsg.Family, r bgpmsg.Route, a *bgpmsg.Attrs) {
	if s := e.speakerOf(vpn); s != nil {
		s.Originate(f, r, a)
	}
}

func (e effects) Withdraw(vpn string, f bgpmsg.Family, n bgpmsg.NLRI) {
	if s := e.speakerOf(vpn); s != nil {
		s.Withdraw(f, n)
	}
}

func (e effects) Reexport(f bgpmsg.Family, n bgpmsg.NLRI) { e.provider.Reexport(f, n) }

func (e effects) SetLabel(l inet.Label, entry forward.LabelEntry) {
	if err := e.forwarder.SetLabel(l, entry); err != nil {
		e.log.Error("cannot receive tunnel packets", "label", l, "error", err)
	}
}

func (e effects) SetTree(tree inet.Tree, t forward.Table, joined bool) {
	e.setTree(tree, t, byRoute, joined)
}

func (e effects) JoinLSP(lsp inet.P2MP, rd inet.RD, entry forward.LabelEntry) {
	e.ldp.join(lsp, p2mpLeaf{rd: rd, entry: entry})
}

func (e effects) LeaveLSP(lsp inet.P2MP) { e.ldp.leave(lsp) }

func (e effects) RootsChanged() { e.ldp.rootsChanged() }

func (e effects) UpstreamsChanged(vpn string, f inet.Family) {
	if t := e.tables[tableKey{vpn, f}]; t != nil {
		t.pim.RoutesChanged(e.now)
	}
}

// NeighbourLost lets this PE take over from a LAN's failed designated router long before that router's Hello expires.
func (e effects) NeighbourLost(vpn string, f inet.Family, iface string) {
	if t := e.tables[tableKey{vpn, f}]; t != nil {
		t.pim.ProbeNeighbours(e.now, iface)
	}
}

func (e effects) SetDemand(vpn string, d mvpn.Demand, flow inet.Flow, on bool) {
	t := e.tables[tableKey{vpn, inet.FamilyOf(flow.Group)}]
	if t == nil {
		return
	}
	switch d {
	case mvpn.Joined:
		t.pim.SetMembership(e.now, forward.PMSI, flow, on)
	case mvpn.Active:
		t.pim.SourceActive(e.now, flow, on)
	case mvpn.Pruned:
		t.pim.SetExcluded(e.now, forward.PMSI, flow, on)
	}
}

func (e effects) TunnelsChanged(vpn string, f inet.Family, group netip.Addr) {
	if t := e.tables[tableKey{vpn, f}]; t != nil {
		for _, flow := range t.pim.Flows(group) {
			t.stale[flow] = true
		}
	}
	if v := e.pimControl[vpn]; v != nil && !group.IsValid() {
		v.MembersChanged()
	}
}
