//go:build linux

package e2e

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"

	"mvpnlab/internal/model/state"
	"mvpnlab/internal/view/show"
	"mvpnlab/internal/wire/packet"
	"mvpnlab/nodes"
)

// vpnFlow is one VPN's flow.
type vpnFlow struct {
	vpn           string
	source, group netip.Addr
}

// tables describes the tables of the routers that are running, a row to a line. It leaves out the joins and entries of
// the flows on which a leaf follows the winner of an Assert, and adds those flows to asserted. Such an Assert renews
// itself for as long as the leaf stays joined, so a real network's tables depend on the history there too.
func (h *history) tables(w *witness, asserted map[vpnFlow]bool) []string {
	w.quiet()
	all := map[*randomRouter]state.Tables{}
	for _, r := range h.routers {
		if h.failed[r.name] {
			continue
		}
		topics := []state.Topic{state.Routes, state.Sessions, state.Joins, state.Mroutes, state.Tunnels, state.VRFs, state.LDP, state.Labels}
		tables, err := w.lab.Show(w.t.Context(), r.name, state.Query{Topics: topics})
		w.must(err)
		all[r] = tables
		for _, m := range tables.Mroutes {
			if m.AssertWinner && m.Joined && m.In == state.Backbone {
				asserted[vpnFlow{m.VPN, m.Source, m.Group}] = true
			}
		}
	}
	h.halfOpen = h.halfOpen || hasHalfOpenSession(all)
	var lines []string
	for r, tables := range all {
		tables.Joins = slices.DeleteFunc(tables.Joins, func(j state.Join) bool {
			if j.Type == "shared-tree-join" { // it names the RP, where its entry has no source
				j.Source = netip.Addr{}
			}
			return asserted[vpnFlow{j.VPN, j.Source, j.Group}]
		})
		tables.Mroutes = slices.DeleteFunc(tables.Mroutes, func(m state.Mroute) bool { return asserted[vpnFlow{m.VPN, m.Source, m.Group}] })
		own := comparableLines(w.t, tables)
		if len(own) == 0 && r.role != "p" {
			w.t.Fatalf("the tables of %s are empty", r.name)
		}
		for _, line := range own {
			lines = append(lines, r.name+": "+line)
		}
	}
	return lines
}

func hasHalfOpenSession(all map[*randomRouter]state.Tables) bool {
	established := map[[2]netip.Addr]bool{}
	for _, tables := range all {
		for _, s := range tables.Sessions {
			established[[2]netip.Addr{s.Local, s.Remote}] = s.State == "established"
		}
	}
	for ends, near := range established {
		if far, seen := established[[2]netip.Addr{ends[1], ends[0]}]; near && seen && !far {
			return true
		}
	}
	return false
}

// without removes from a one of each line of b.
func without(a, b []string) []string {
	count := map[string]int{}
	for _, line := range b {
		count[line]++
	}
	return slices.DeleteFunc(slices.Clone(a), func(line string) bool {
		count[line]--
		return count[line] >= 0
	})
}

// comparableLines gives a line for each row, without what a router chooses for itself or counts.
func comparableLines(t *testing.T, tables state.Tables) []string {
	var rows []any // only ever encoded
	for _, r := range tables.Routes {
		r.Label, r.TunnelLabel, r.PathID, r.Matched, r.Reason = 0, 0, 0, nil, reasonCode(r.Reason)
		if r.Type != "intra-as-ipmsi" { // the other tunnels are numbered as they come
			r.TunnelGroup = netip.Addr{}
			r.TunnelID, _, _ = strings.Cut(r.TunnelID, " opaque")
		}
		rows = append(rows, r)
	}
	for _, s := range tables.Sessions {
		rows = append(rows, state.Session{Peer: s.Peer, Transport: s.Transport, State: fmt.Sprint(s.State == "established"), Reachable: s.Reachable})
	}
	for _, j := range tables.Joins {
		rows = append(rows, j)
	}
	for _, m := range tables.Mroutes {
		// The provider's trees, and an entry that only holds the result of an Assert, depend on what data has passed.
		if m.VPN != "" && (m.Joined || len(m.Out) > 0 && packet.IsSSM(m.Group)) {
			rows = append(rows, state.Mroute{Source: m.Source, Group: m.Group, In: m.In, Out: m.Out, Joined: m.Joined, Packets: uint64(len(m.To))})
		}
	}
	for _, tunnel := range tables.Tunnels {
		tunnel.InLabel, tunnel.Label, tunnel.Packets, tunnel.ProviderGroup = 0, 0, 0, netip.Addr{}
		tunnel.Dropped, tunnel.LastDrop, tunnel.InP2MP.Opaque, tunnel.P2MP.Opaque = 0, "", "", ""
		rows = append(rows, tunnel)
	}
	for _, v := range tables.VRFs {
		for _, route := range v.Routes {
			route.Label = 0
			rows = append(rows, route)
		}
		for _, member := range v.Members {
			rows = append(rows, member)
		}
	}
	rows = append(rows, comparableLabels(tables)...)
	var lines []string
	for _, row := range rows {
		line, err := json.Marshal(row)
		if err != nil {
			t.Fatal(err)
		}
		lines = append(lines, string(line))
	}
	return lines
}

// comparableLabels has LDP's neighbours, and where each LSP leads.
func comparableLabels(tables state.Tables) (rows []any) {
	for _, ldp := range tables.LDP {
		for _, n := range ldp.Neighbours {
			rows = append(rows, state.LDPNeighbour{Interface: n.Interface, Synchronized: n.Synchronized})
		}
		for _, tree := range ldp.Trees {
			row := state.LDPTree{Role: tree.Role, Upstream: tree.Upstream, Reason: reasonCode(tree.Reason)}
			row.P2MP.Root, row.Signalled.Root = tree.P2MP.Root, tree.Signalled.Root
			for _, branch := range tree.Branches {
				row.Branches = append(row.Branches, state.LDPLabel{Interface: branch.Interface, InUse: branch.InUse})
			}
			rows = append(rows, row)
		}
	}
	for _, entry := range tables.Labels {
		if entry.To.IsValid() {
			row := state.LabelEntry{Owner: entry.Owner, To: entry.To}
			for _, out := range entry.Out {
				row.Out = append(row.Out, state.LabelOutput{Interface: out.Interface, Labels: make([]uint32, len(out.Labels))})
			}
			rows = append(rows, row)
		}
	}
	return rows
}

func reasonCode(r *state.Reason) *state.Reason {
	if r == nil {
		return nil
	}
	return &state.Reason{Code: r.Code}
}

// saveTables writes what show prints for each router of a lab.
func saveTables(name, path string) error {
	ctx := context.Background() // the test's own has ended
	lab, err := nodes.Attach(name)
	if err != nil {
		return err
	}
	plan, err := lab.Plan(ctx)
	if err != nil {
		return err
	}
	var text strings.Builder
	topics := []state.Topic{state.Joins, state.Mroutes, state.Tunnels, state.PIM, state.VRFs, state.Counters, state.Sessions, state.Routes, state.ISIS, state.BFD, state.LDP, state.Labels, state.Log}
	for _, node := range plan.Nodes {
		tables, unseen := lab.Show(ctx, node.Name, state.Query{Topics: topics})
		if unseen != nil {
			fmt.Fprintf(&text, "== %s: %v\n", node.Name, unseen)
			continue
		}
		for _, topic := range topics {
			fmt.Fprintf(&text, "== %s %s\n", node.Name, topic)
			err = errors.Join(err, show.Print(&text, topic, tables, false))
		}
	}
	return errors.Join(err, os.WriteFile(path, []byte(text.String()), 0o600))
}
