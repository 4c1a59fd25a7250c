package ui

import (
	"cmp"
	"fmt"

	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/model/plan"
)

// linkAlarms says, a line for each, what IS-IS, BFD and LDP at the two ends find wrong with a link. A BFD session that
// has never been up raises none, since the neighbour need not run BFD. A link without LDP does, since the IGP avoids it.
func (m *mirror) linkAlarms(l *plan.Link) (alarms []string) {
	ends := [2]plan.End{l.A, l.B}
	for i, end := range ends {
		r := m.routers[end.Node]
		if r == nil {
			continue
		}
		for _, a := range r.adjacencies {
			// The row names an interface after the node at its far end.
			if a.Interface == ends[1-i].Node && a.State != "up" {
				alarms = append(alarms, phrase.Parts(": ", end.Node, "the IS-IS adjacency is "+a.State, cmp.Or(a.Problem, a.LastDown)))
			}
		}
		for _, n := range r.ldp {
			if n.Interface == ends[1-i].Node && n.State != "operational" {
				alarms = append(alarms, phrase.Parts(": ", end.Node, "the LDP session is "+n.State, cmp.Or(n.Problem, n.LastDown)))
			}
		}
		for _, s := range r.bfd {
			if s.Interface == end.Interface && s.Dead {
				alarms = append(alarms, phrase.Parts(": ", end.Node, fmt.Sprintf("BFD over %s is down", s.Family), s.Diagnostic))
			}
		}
	}
	return alarms
}
