package show

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/base/table"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/wire/ldpmsg"
)

func isMPLS(encapsulation string) bool { return encapsulation == string(config.EncapsulationMPLS) }

// p2mp prints a point-to-multipoint LSP, or nothing for the zero value.
func p2mp(lsp inet.P2MP) string { return phrase.If(lsp.Root.IsValid(), ldpmsg.Describe(lsp)) }

// label prints the null labels by name.
func label(l uint32) string {
	switch inet.Label(l) {
	case inet.ImplicitNull:
		return "implicit-null"
	case inet.ExplicitNull4, inet.ExplicitNull6:
		return "explicit-null"
	}
	return fmt.Sprint(l)
}

// ldp prints the router's one instance.
func ldp(w io.Writer, rows []state.LDPInstance) error {
	in := rows[0]
	if _, err := fmt.Fprintf(w, "LDP identifier %s\n", in.ID); err != nil {
		return err
	}
	return FurtherTables(w, ldpNeighbours(in.Neighbours), ldpBindings(in.Bindings), ldpTrees(in.Trees))
}

func ldpNeighbours(rows []state.LDPNeighbour) *table.Table {
	t := table.New("INTERFACE", "STATE", "NEIGHBOUR", "HELLOS", "LOCAL", "REMOTE", "SYNCHRONIZED")
	for _, n := range rows {
		t.Row(n.Interface, n.State, n.ID, phrase.List(n.Families, ", "), phrase.Of(n.Local), phrase.Of(n.Remote), cmp.Or(phrase.If(n.Synchronized, "yes"), "no"))
		if len(n.Capabilities) > 0 {
			t.Note("capabilities: " + strings.Join(n.Capabilities, ", "))
		}
		if n.Problem != "" {
			t.Note("! " + n.Problem)
		}
		noteDowns(t, n.Downs, n.LastDown)
	}
	return t
}

func ldpBindings(rows []state.LDPBinding) *table.Table {
	t := table.New("PREFIX", "LOCAL LABEL", "IN USE", "ALSO HELD")
	for _, b := range rows {
		var local string
		if b.Local != nil {
			local = label(*b.Local)
		}
		given := map[bool][]string{}
		for _, r := range b.Remote {
			given[r.InUse] = append(given[r.InUse], label(r.Label)+" from "+r.Interface)
		}
		t.Row(b.Prefix.String(), local, strings.Join(given[true], ", "), strings.Join(given[false], ", "))
	}
	return t
}

func ldpTrees(rows []state.LDPTree) *table.Table {
	t := table.New("MULTIPOINT LSP", "ROLE", "UPSTREAM", "LOCAL LABEL", "BRANCHES")
	for _, tree := range rows {
		var branches []string
		for _, b := range tree.Branches {
			branches = append(branches, phrase.Words(label(b.Label), "to", b.Interface, phrase.If(!b.InUse, "(not in use)")))
		}
		t.Row(p2mp(tree.P2MP), tree.Role, tree.Upstream, phrase.Of(tree.Label), strings.Join(branches, ", "))
		if tree.Signalled.Root.IsValid() {
			t.Note("signalled upstream as " + p2mp(tree.Signalled))
		}
		note(t, tree.Reason)
	}
	return t
}

// labels prints a row for each thing that an entry does with a packet.
func labels(w io.Writer, rows []state.LabelEntry) error {
	t := table.New("IN", "OWNER", "LSP", "ACTION", "OUT", "PACKETS")
	for _, e := range rows {
		var actions [][2]string
		for _, o := range e.Out {
			actions = append(actions, [2]string{labelAction(e, o), labelOutput(e, o)})
		}
		for _, vpn := range e.VPNs {
			actions = append(actions, [2]string{"pop", "VPN " + vpn})
		}
		if len(actions) == 0 && e.To.IsValid() {
			actions = append(actions, [2]string{"pop", "this router"})
		} else if len(actions) == 0 {
			actions = append(actions, [2]string{"none"})
		}
		t.Row(phrase.Of(e.In), e.Owner, cmp.Or(p2mp(e.P2MP), phrase.Named("to", e.To)), actions[0][0], actions[0][1], fmt.Sprint(e.Packets))
		for _, further := range actions[1:] {
			t.Row(" ", " ", " ", further[0], further[1], " ")
		}
		noteDrops(t, e.Drops, e.MTU)
	}
	return t.Print(w)
}

func labelAction(e state.LabelEntry, o state.LabelOutput) string {
	var stack []string
	for _, l := range o.Labels {
		stack = append(stack, label(l))
	}
	switch {
	case isMPLS(o.Encapsulation) && o.Interface == "":
		return "no LSP"
	case e.In == 0 && len(stack) == 0:
		return "send"
	case e.In == 0:
		return "push " + strings.Join(stack, " ")
	case len(stack) == 0:
		return "pop"
	}
	return "swap to " + strings.Join(stack, " ")
}

func labelOutput(e state.LabelEntry, o state.LabelOutput) string {
	if !isMPLS(o.Encapsulation) {
		return "in UDP to " + o.Endpoint.String()
	}
	return phrase.Words(o.Interface, phrase.Named("via", o.Via), phrase.If(o.Endpoint != o.Via && o.Endpoint != e.To, phrase.Named("toward", o.Endpoint)))
}
