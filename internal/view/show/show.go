// Package show prints a router's tables for people, or as JSON.
package show

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/base/table"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/wire/bgpmsg"
)

// Print writes one of a router's tables. As JSON it is an array, also when it is empty.
func Print(w io.Writer, topic state.Topic, t state.Tables, asJSON bool) error {
	switch topic {
	case state.Routes:
		return print(w, asJSON, t.Routes, routes)
	case state.Sessions:
		return print(w, asJSON, t.Sessions, sessions)
	case state.VRFs:
		return print(w, asJSON, amended(t.VRFs, func(v *state.VRF) {
			v.Interfaces, v.Routes, v.Members = notNull(v.Interfaces), notNull(v.Routes), notNull(v.Members)
		}), vrfs)
	case state.Joins:
		return print(w, asJSON, t.Joins, joins)
	case state.Mroutes:
		return print(w, asJSON, amended(t.Mroutes, func(m *state.Mroute) { m.Out = notNull(m.Out) }), mroutes)
	case state.Tunnels:
		return print(w, asJSON, t.Tunnels, tunnels)
	case state.PIM:
		return print(w, asJSON, amended(t.PIM, func(p *state.PIMInterface) { p.Neighbours = notNull(p.Neighbours) }), pim)
	case state.BFD:
		return print(w, asJSON, t.BFD, bfd)
	case state.ISIS:
		return print(w, asJSON, t.ISIS, isis)
	case state.LDP:
		return print(w, asJSON, amended(t.LDP, func(l *state.LDPInstance) {
			l.Neighbours, l.Bindings, l.Trees = notNull(l.Neighbours), notNull(l.Bindings), notNull(l.Trees)
		}), ldp)
	case state.Labels:
		return print(w, asJSON, amended(t.Labels, func(e *state.LabelEntry) {
			e.Out = amended(e.Out, func(o *state.LabelOutput) { o.Labels = notNull(o.Labels) })
		}), labels)
	case state.Counters:
		return print(w, asJSON, t.Counters, counters)
	case state.Log:
		return print(w, asJSON, t.Log, log)
	case state.Messages:
		return print(w, asJSON, decodeAll(t.Messages), messages)
	case state.Timeline:
		return print(w, asJSON, t.Timeline, timeline)
	}
	return fmt.Errorf("a router has no table %q", topic)
}

func print[T any](w io.Writer, asJSON bool, rows []T, forPeople func(io.Writer, []T) error) error {
	if asJSON {
		return table.PrintJSONRows(w, rows)
	}
	if len(rows) == 0 {
		_, err := fmt.Fprintln(w, "(none)")
		return err
	}
	return forPeople(w, rows)
}

// amended returns a copy of the rows in which each has been changed.
func amended[T any](rows []T, change func(*T)) []T {
	rows = slices.Clone(rows)
	for i := range rows {
		change(&rows[i])
	}
	return rows
}

// notNull makes an empty list print in JSON as [] and not as null.
func notNull[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}

// FurtherTables prints the tables that have rows, each after an empty line.
func FurtherTables(w io.Writer, tables ...*table.Table) error {
	for _, t := range tables {
		if t.Len() == 0 {
			continue
		}
		if _, err := fmt.Fprintln(w); err != nil {
			return err
		}
		if err := t.Print(w); err != nil {
			return err
		}
	}
	return nil
}

// Impairment prints each setting that impairs a link, such as "delay 10ms". The result is never nil.
func Impairment(i plan.Impairment) []string {
	settings := []string{}
	for _, s := range plan.ImpairmentSettings() {
		if value := s.Get(&i); value != "" {
			settings = append(settings, s.Name+" "+value)
		}
	}
	return settings
}

// Loopbacks prints the loopback addresses that a node uses, IPv4 first.
func Loopbacks(n *plan.Node) []string {
	return strings.Fields(phrase.Of(n.Loopback(inet.IPv4)) + " " + phrase.Of(n.Loopback(inet.IPv6)))
}

// Reason prints why a router has rejected something, with the rule and the fix.
func Reason(r *state.Reason) string {
	return phrase.Parts("; ", r.String(), phrase.Named("to mend it:", r.Fix))
}

// Flow prints a flow as (S, G), or as (*, G) if it has no source.
func Flow(f inet.Flow) string {
	return "(" + bgpmsg.OrWildcard(f.Source) + ", " + f.Group.String() + ")"
}
