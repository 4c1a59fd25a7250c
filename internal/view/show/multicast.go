package show

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/base/table"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/wire/ldpmsg"
)

func vrfs(w io.Writer, rows []state.VRF) error {
	summary := table.New("VPN", "RD", "TARGET", "ROUTE IMPORT", "LABEL", "CONTROL", "TUNNEL", "INTERFACES")
	unicast := table.New("VPN", "PREFIX", "INTERFACE", "NEXT HOP", "LABEL", "OVER")
	members := table.New("VPN", "MEMBER OF", "INTERFACE")
	// Where everything goes in UDP, that needs no column.
	overMPLS := slices.ContainsFunc(rows, func(v state.VRF) bool {
		return slices.ContainsFunc(v.Routes, func(r state.VRFRoute) bool { return isMPLS(r.Encapsulation) })
	})
	for _, v := range rows {
		summary.Row(v.VPN, v.RD, v.RouteTarget, v.VRFRouteImport, phrase.Of(v.Label), v.Control, v.Tunnel, strings.Join(v.Interfaces, ", "))
		for _, r := range v.Routes {
			unicast.Row(v.VPN, r.Prefix.String(), r.Interface, phrase.Of(r.NextHop), phrase.Of(r.Label), phrase.If(overMPLS, r.Encapsulation))
			note(unicast, r.Reason)
		}
		for _, m := range v.Members {
			members.Row(v.VPN, Flow(inet.SG(m.Source, m.Group)), m.Interface)
			note(members, m.Reason)
		}
	}
	if err := summary.Print(w); err != nil {
		return err
	}
	return FurtherTables(w, unicast, members)
}

func note(t *table.Table, r *state.Reason) {
	if r != nil {
		t.Note("! " + Reason(r))
	}
}

func noteDrops(t *table.Table, drops map[string]uint64, mtu int) {
	var list []string
	for _, cause := range slices.Sorted(maps.Keys(drops)) {
		list = append(list, fmt.Sprint(drops[cause])+" "+cause)
	}
	if len(list) > 0 {
		t.Note("dropped " + strings.Join(list, ", "))
	}
	if mtu > 0 {
		t.Note(fmt.Sprintf("the MTU last exceeded was %d", mtu))
	}
}

func joins(w io.Writer, rows []state.Join) error {
	t := table.New("VPN", "TYPE", "FLOW", "ROOT", "ROOT AS", "RD", "FIELD", "HOLDS")
	for _, j := range rows {
		t.Row(j.VPN, j.Type, Flow(inet.SG(j.Source, j.Group)), phrase.Of(j.Root), phrase.Of(j.RootAS), j.RD, phrase.If(j.Holds != "", fmt.Sprint(j.Field)), j.Holds)
		if len(j.Candidates) > 1 {
			t.Note("chosen from " + phrase.List(j.Candidates, ", ") + ": " + j.Selection)
		}
		if j.Why != "" {
			t.Note(j.Why)
		}
		note(t, j.Reason)
	}
	return t.Print(w)
}

// TunnelEnd prints a provider tunnel as packets show it.
func TunnelEnd(e state.TunnelEnd) string {
	if e.Group.IsValid() {
		return "tree " + Flow(inet.SG(e.Source, e.Group))
	}
	if e.P2MP.Root.IsValid() {
		return "p2mp " + ldpmsg.Describe(e.P2MP)
	}
	return phrase.Words(phrase.Of(e.Endpoint), phrase.Named("label", e.Label), phrase.If(isMPLS(e.Encapsulation), "over mpls"))
}

func mroutes(w io.Writer, rows []state.Mroute) error {
	t := table.New("VPN", "FLOW", "IN", "NEIGHBOUR", "JOINED", "OUT", "PACKETS")
	for _, m := range rows {
		out := m.Out
		if m.Register {
			out = append(slices.Clone(out), "register")
		}
		t.Row(m.VPN, Flow(inet.SG(m.Source, m.Group)), m.In, phrase.Of(m.Neighbour), phrase.If(m.Joined, "yes"), strings.Join(out, ", "), fmt.Sprint(m.Packets))
		if m.AssertWinner {
			t.Note("follows the winner of an Assert, and not its route")
		}
		for _, e := range m.From {
			t.Note("from " + TunnelEnd(e))
		}
		for _, e := range m.To {
			t.Note("to " + TunnelEnd(e))
		}
		noteDrops(t, m.Drops, m.MTU)
		note(t, m.Reason)
	}
	return t.Print(w)
}

func tunnels(w io.Writer, rows []state.Tunnel) error {
	t := table.New("VPN", "FAMILY", "KIND", "FLOW", "TYPE", "ROLE", "ROOT", "IN LABEL", "IN LSP", "TO", "TREE", "PACKETS")
	for _, u := range rows {
		t.Row(u.VPN, u.Family, u.Kind, phrase.If(u.Group != "", "("+u.Source+", "+u.Group+")"), u.Type, u.Role, phrase.Of(u.Root), phrase.Of(u.InLabel),
			p2mp(u.InP2MP), TunnelEnd(state.TunnelEnd{Encapsulation: u.Encapsulation, P2MP: u.P2MP, Endpoint: u.Endpoint, Label: u.Label}),
			phrase.If(u.ProviderGroup.IsValid(), Flow(inet.SG(u.ProviderSource, u.ProviderGroup))), fmt.Sprint(u.Packets))
		if u.Dropped > 0 {
			t.Note("dropped " + fmt.Sprint(u.Dropped) + phrase.If(u.LastDrop != "", ", the latest as "+u.LastDrop))
		}
		note(t, u.Reason)
	}
	return t.Print(w)
}

func pim(w io.Writer, rows []state.PIMInterface) error {
	t := table.New("VPN", "FAMILY", "INTERFACE", "ADDRESS", "DR", "RP", "NEIGHBOURS")
	for _, p := range rows {
		dr := phrase.Of(p.DR)
		if p.IsDR {
			dr = "this router"
		}
		t.Row(p.VPN, p.Family, p.Interface, phrase.Of(p.Address), dr, phrase.Of(p.RP), phrase.List(p.Neighbours, ", "))
	}
	return t.Print(w)
}
