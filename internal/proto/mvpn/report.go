package mvpn

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/proto/bgp/routefmt"
	"mvpnlab/internal/wire/bgpmsg"
)

// This file turns the results of the procedures into the rows of package state. No other file of the package uses those.

// Reason explains a refusal to the user. It is plain data, which packages bgp and pim pass on in the same form.
type Reason = state.Reason

// Judge records in row what the procedures made of a received path: which VRFs imported it, or why none did.
func (in *Instance) Judge(f bgpmsg.Family, n bgpmsg.NLRI, p Path, row *state.Route) {
	if p.From == nil || (!f.IsVPN() && !f.IsMVPN()) {
		return
	}
	r := route{Path: p}
	if f.IsMVPN() {
		r.MVPNRoute, _ = n.MVPN() // the decoder has checked it
	}
	switch {
	case Discards(f, n):
		row.Reason = ssmActive
	case in.cfg.Role == config.RoleASBR && r.Type.IsCMulticast():
		in.judgeAtBorder(f, r, row)
	case r.Type == bgpmsg.Leaf && in.addressedToSelf(p.Attrs),
		f.IsMVPN() && in.cfg.Role == config.RoleASBR && in.segmented(p.Attrs) != nil:
		row.Reason = cmp.Or(in.unusableTunnel(r), in.cannotSend(f, r))
	case in.cfg.Role == config.RoleASBR && f.IsVPN():
		row.Reason = in.cannotSend(f, r)
	case in.cfg.Role != config.RolePE:
	case r.Type == bgpmsg.Leaf:
		row.Reason = &Reason{Code: "not-addressed", Rule: "RFC 6514 section 12.1", Text: "the Leaf A-D route names another router as its parent"}
	case unusableFlow(r.MVPNRoute) != nil:
		row.Reason = unusableFlow(r.MVPNRoute)
	case r.Type.IsCMulticast():
		in.judgeAtRoot(r, row)
	default:
		for _, v := range in.importers(p.Attrs) {
			row.Imported = append(row.Imported, v.Name)
		}
		if row.Imported == nil {
			row.Reason = &Reason{
				Code: "no-import-target", Rule: "RFC 4364 section 4.3.1",
				Text: fmt.Sprintf("no VRF imports any of its route targets (%s)", phrase.List(slices.Collect(p.Attrs.Targets()), ", ")),
				Fix:  "if the sites belong together, give their VPNs the same route_target",
			}
		} else if f.IsMVPN() {
			row.Reason = cmp.Or(in.unusableTunnel(r), in.cannotSend(f, r))
		} else if row.Reason = in.cannotSend(f, r); row.Reason != nil {
			row.Imported = nil
		}
	}
}

// judgeAtBorder records the I-PMSI A-D route toward which an ASBR passes a join on.
func (in *Instance) judgeAtBorder(f bgpmsg.Family, join route, row *state.Route) {
	found, reason := in.follow(f, join.MVPNRoute, join.Path)
	if row.Reason = reason; found != nil {
		matched := routefmt.Describe(f, bgpmsg.Route{NLRI: found.NLRI()}, found.Attrs)
		matched.Peer, matched.Best = "local", true
		if found.From != nil {
			matched.Peer, matched.Transport = found.From.Name, string(inet.FamilyOf(found.From.Remote))
		}
		row.Matched = &matched
	}
}

func (in *Instance) judgeAtRoot(join route, row *state.Route) {
	row.Reason = &Reason{Code: "not-addressed", Rule: "RFC 6514 section 11.3", Text: "the join carries none of this router's C-multicast Import RTs"}
	for _, v := range in.multicastImporters(join.MVPNRoute, join.Attrs) {
		switch {
		case v.Control != config.ControlBGP:
			row.Reason = &Reason{
				Code: "pim-control", Text: fmt.Sprintf("VPN %s carries its joins in PIM", v.Name), Fix: `set control = "bgp" on the VPN`,
			}
		case !v.advertises(join.Source):
			row.Reason = &Reason{
				Code: "source-not-here", Rule: "RFC 6514 section 11.3",
				Text: fmt.Sprintf("VRF %s advertises no route to %s", v.Name, join.Source), Fix: "restore the link to the source's site",
			}
		default:
			row.Imported, row.Reason = append(row.Imported, v.Name), nil
		}
	}
}

// VRFs describes each VRF and its unicast routes, with interfaces by their own names.
func (in *Instance) VRFs() []state.VRF {
	if in.cfg.Role == config.RoleASBR {
		return nil
	}
	var rows []state.VRF
	for _, v := range in.vrfs {
		row := state.VRF{VPN: v.Name, Routes: []state.VRFRoute{}}
		if in.cfg.Role == config.RolePE {
			row.RD, row.RouteTarget, row.Label = v.RD.String(), v.Target.Value(), uint32(v.unicastLabel())
			row.VRFRouteImport = bgpmsg.VRFRouteImport(in.cfg.SignalAddr(), v.ID).Value()
			row.Control, row.Tunnel = string(v.Control), string(v.Tunnel)
		}
		for key, p := range v.prefixes {
			if !key.multicast && (p.chosen.valid() || len(p.refused) > 0) {
				row.Routes = append(row.Routes, in.routeRow(key, p))
			}
		}
		slices.SortFunc(row.Routes, func(a, b state.VRFRoute) int { return a.Prefix.Compare(b.Prefix) })
		rows = append(rows, row)
	}
	return rows
}

// routeRow describes the route that a VRF has chosen, or else one that it cannot use.
func (in *Instance) routeRow(key prefixKey, p *prefix) state.VRFRoute {
	h, reason := p.chosen, in.lacksLSP(p.chosen.Tunnel)
	if !h.valid() {
		h.Tunnel, reason = p.refused[0].tunnel, p.refused[0].reason
	} else if p.from != nil {
		h.Port = state.OtherVRF + p.from.Name
	}
	to := ShowTunnel(h.Tunnel)
	return state.VRFRoute{
		Prefix: key.Prefix, Interface: cmp.Or(h.Port, state.Backbone),
		NextHop: cmp.Or(h.Via, to.Endpoint), Label: to.Label, Encapsulation: to.Encapsulation, Reason: reason,
	}
}

// ShowTunnel describes a way into the backbone.
func ShowTunnel(t forward.Tunnel) state.TunnelEnd {
	end := state.TunnelEnd{Endpoint: t.Endpoint, Label: uint32(t.Label), Source: t.Source, Group: t.Group, P2MP: t.P2MP}
	if t.Encapsulation == forward.MPLSInUDP {
		end.Encapsulation = string(config.EncapsulationUDP)
	} else if t.Encapsulation == forward.LSP {
		end.Encapsulation = string(config.EncapsulationMPLS)
	}
	return end
}

func (m *multicastVRF) sortedGroups() []*group {
	return slices.SortedFunc(maps.Values(m.groups), func(a, b *group) int { return a.addr.Compare(b.addr) })
}

// Joins lists what the VRFs want from the backbone.
func (in *Instance) Joins() []state.Join {
	var rows []state.Join
	for _, m := range in.multicast {
		for _, g := range m.sortedGroups() {
			for _, j := range g.joins {
				rows = append(rows, in.joinRow(m, j))
			}
		}
	}
	return rows
}

var sourceASWords = [...]struct{ holds, why string }{
	OwnAS:             {"source-as", "the root is in this AS"},
	SegmentedAS:       {"source-as", "the tunnels are segmented, so the join goes toward the root's AS"},
	LegacyAS:          {"source-as", `the root's IPv6 address does not fit, and with c_multicast = "rfc6514" nothing stands in for it`},
	RootAddress:       {"root-address", "the root is in another AS, and its IPv4 address fits"},
	RootDistinguisher: {"root-distinguisher", "the root is in another AS, and its IPv6 address does not fit"},
}

func (in *Instance) joinRow(m *multicastVRF, j join) state.Join {
	r, u, words := j.route, j.upstream, sourceASWords[j.content]
	row := state.Join{
		VPN: m.vrf.Name, Type: r.Type.String(), Source: r.Source, Group: r.Group, Prefix: u.Prefix, Candidates: u.candidates,
		Root: u.Root, RootAS: uint32(u.rootAS), Selection: u.selection, Holds: words.holds, Why: words.why, Reason: j.reason,
	}
	if j.content != 0 {
		row.Family, row.NLRI, row.RD, row.Field = mvpnFamily(m.family).String(), r.NLRI().String(), r.RD.String(), r.SourceAS
	}
	if j.content == RootDistinguisher {
		row.Why += fmt.Sprintf(" (root_distinguisher = %q)", in.cfg.Settings.RootDistinguisher)
	}
	return row
}

// Tunnels lists the router's part in every provider tunnel, with its packets as the forwarder has counted them.
func (in *Instance) Tunnels(counts forward.Counters) []state.Tunnel {
	var rows []state.Tunnel
	seen := set[tunnelPart]{} // each group on a wildcard tunnel records the same part
	add := func(parts []tunnelPart) {
		for _, p := range parts {
			key := p
			key.reason, key.route.RD = nil, inet.RD{} // a row does not show the RD
			if !seen.has(key) {
				seen.add(key)
				p.reason = cmp.Or(p.reason, in.lacksLSP(p.out))
				rows = append(rows, p.row(counts.Of(p.in, p.out)))
			}
		}
	}
	for _, m := range in.multicast {
		add(m.tunnel.parts)
		for _, g := range m.sortedGroups() {
			add(g.parts)
		}
	}
	for _, d := range slices.SortedFunc(maps.Keys(in.border.segments.byRoute), func(a, b destination) int {
		return cmp.Or(cmp.Compare(a.family, b.family), cmp.Compare(a.nlri, b.nlri))
	}) {
		add(in.border.segments.byRoute[d].parts)
	}
	return rows
}

func (p tunnelPart) row(used forward.Usage) state.Tunnel {
	r, tree := p.route, cmp.Or(p.out.Tree, p.in.Tree)
	row := state.Tunnel{
		VPN: p.m.vrf.Name, Family: string(p.m.family), Kind: "inclusive", Type: p.kind.String(), Role: string(p.role),
		Root: r.Originator, RootAS: r.SourceAS, Parent: p.parent, InLabel: uint32(p.in.Label),
		Endpoint: p.out.Endpoint, Label: uint32(p.out.Label), ProviderSource: tree.Source, ProviderGroup: tree.Group,
		Encapsulation: ShowTunnel(p.out).Encapsulation, InP2MP: p.in.P2MP, P2MP: p.out.P2MP,
		Packets: used.Packets, Dropped: used.Drops.Total(), LastDrop: used.LastDrop, Reason: p.reason,
	}
	if p.kind == bgpmsg.MLDPP2MP {
		row.Type = string(config.TunnelMLDP)
	}
	if r.Type == bgpmsg.SPMSI {
		row.Kind, row.Source, row.Group = "selective", bgpmsg.OrWildcard(r.Source), bgpmsg.OrWildcard(r.Group)
	}
	return row
}
