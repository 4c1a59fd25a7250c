package mvpn

import (
	"cmp"
	"maps"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/wire/bgpmsg"
)

// This file keeps the point-to-multipoint LSPs of which the router is the root or a leaf.

// The numbers of inclusive LSPs follow from the VRF's, as its labels do. Those of all other LSPs are above them.
const (
	lspsPerVRF      = 10
	firstDynamicLSP = 1_000_001
)

// inclusiveLSP differs for the two customer families, because an ASBR stitches each to a segment of its own.
func (m *multicastVRF) inclusiveLSP() uint32 {
	return lspsPerVRF*uint32(m.vrf.ID) + inet.Pick[uint32](m.family, 1, 2)
}

// rootedLSP says what one of the router's own LSPs is for: a PE's selective tunnel, or an ASBR's segment.
type rootedLSP struct {
	m       *multicastVRF
	flow    inet.Flow
	segment destination
}

// lspNumbers gives each of those LSPs a number, which stays for as long as it is claimed. The numbers count up, so a
// leaf that has yet to leave an old LSP does not get the packets of a new one.
type lspNumbers struct {
	refCounts[rootedLSP, uint32]
	inUse  set[uint32]
	latest uint32
}

func (p *lspNumbers) init() {
	p.inUse = set[uint32]{}
	p.onRelease = func(_ rootedLSP, id uint32) { delete(p.inUse, id) }
}

func (p *lspNumbers) assign(c *claims, lsp rootedLSP) (id uint32, fresh bool) {
	value, first := p.claim(c, lsp)
	for first && (*value == 0 || p.inUse.has(*value)) {
		p.latest = max(p.latest+1, firstDynamicLSP)
		*value = p.latest
	}
	p.inUse.add(*value)
	return *value, first
}

// lspUse is a VRF's use of an LSP that a route names.
type lspUse struct {
	lsp   inet.P2MP
	m     *multicastVRF
	route bgpmsg.NLRI
}

// lspOutputs says what becomes of an LSP's packets for one use: they enter a PE's VRF, or an ASBR's next segment.
type lspOutputs struct {
	rd    inet.RD
	table forward.Table
	out   []forward.Tunnel
}

// joinedLSPs has the LSPs of which the router is a leaf. It joins each once, for all its uses together.
type joinedLSPs struct {
	refCounts[lspUse, struct{}]
	uses  map[inet.P2MP]map[lspUse]lspOutputs
	stale set[inet.P2MP]
}

func (j *joinedLSPs) init() {
	j.uses, j.stale = map[inet.P2MP]map[lspUse]lspOutputs{}, set[inet.P2MP]{}
	j.onRelease = func(use lspUse, _ struct{}) {
		delete(j.uses[use.lsp], use)
		j.stale.add(use.lsp)
	}
}

// joinLSP joins the LSP of a route that has passed check. A PE takes its packets into the VRF, and an ASBR sends them
// on to out. If the router knows no way to the root it joins all the same, and the reason says so.
func (in *Instance) joinLSP(c *claims, m *multicastVRF, r route, out []forward.Tunnel) (forward.Arrival, *Reason) {
	lsp, _ := r.Attrs.PMSI.P2MP()
	j, use, outputs := &in.lsps, lspUse{lsp, m, r.NLRI()}, lspOutputs{rd: r.RD, out: out}
	if in.cfg.Role == config.RolePE {
		outputs.table = m.vrf.table()
	}
	if _, first := j.claim(c, use); first || !slices.Equal(j.uses[lsp][use].out, out) {
		j.uses[lsp] = with(j.uses[lsp], use, outputs)
		j.stale.add(lsp)
	}
	_, reachable := in.net.Resolve(lsp.Root)
	if !reachable {
		_, reachable = in.TowardRoot(r.RD, lsp.Root)
	}
	if !reachable {
		return forward.FromP2MP(lsp), unreachable(lsp.Root)
	}
	return forward.FromP2MP(lsp), nil
}

// updateLSPs tells LDP of the LSPs whose uses have changed, and that the way to a root may have.
func (in *Instance) updateLSPs() {
	for lsp := range in.lsps.stale {
		if uses := in.lsps.uses[lsp]; len(uses) > 0 {
			rd, entry := merge(uses)
			in.fx.JoinLSP(lsp, rd, entry)
		} else {
			delete(in.lsps.uses, lsp)
			in.fx.LeaveLSP(lsp)
		}
	}
	clear(in.lsps.stale)
	if in.staleRoots {
		in.staleRoots = false
		in.fx.RootsChanged()
	}
}

// merge returns the entry that serves all the uses of an LSP, and the RD of the first. A route's type begins its NLRI,
// so that is an I-PMSI A-D route if any is.
func merge(uses map[lspUse]lspOutputs) (rd inet.RD, entry forward.LabelEntry) {
	ordered := slices.SortedFunc(maps.Keys(uses), func(a, b lspUse) int {
		return cmp.Or(cmp.Compare(a.route, b.route), cmp.Compare(a.m.vrf.ID, b.m.vrf.ID), cmp.Compare(a.m.family, b.m.family))
	})
	for _, use := range ordered {
		outputs := uses[use]
		switch table := outputs.table; {
		case entry.Table == 0:
			entry.Table = table
		case table != entry.Table && !slices.Contains(entry.Others, table):
			entry.Others = append(entry.Others, table)
		}
		for _, t := range outputs.out {
			if !slices.Contains(entry.Out, t) {
				entry.Out = append(entry.Out, t)
			}
		}
	}
	return uses[ordered[0]].rd, entry
}
