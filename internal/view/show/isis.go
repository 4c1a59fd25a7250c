package show

import (
	"cmp"
	"fmt"
	"io"

	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/base/table"
	"mvpnlab/internal/model/state"
)

// isis prints the router's one instance.
func isis(w io.Writer, rows []state.ISISInstance) error {
	in := rows[0]
	if _, err := fmt.Fprintf(w, "NET %s, %s, back-off %s\n", in.NET, table.Count(int(in.SPFRuns), "SPF run"), in.Backoff); err != nil {
		return err
	}
	routes := table.New("PREFIX", "VIA", "INTERFACE", "METRIC")
	for _, r := range in.Routes {
		routes.Row(r.Prefix.String(), r.Via.String(), r.Interface, fmt.Sprint(r.Metric))
	}
	return FurtherTables(w, adjacencies(in.Adjacencies), database(in.Database), routes)
}

func adjacencies(rows []state.Adjacency) *table.Table {
	t := table.New("INTERFACE", "STATE", "NEIGHBOUR", "SYSTEM ID", "FAMILIES", "METRIC", "HOLD TIME")
	for _, a := range rows {
		t.Row(a.Interface, a.State, a.Hostname, a.SystemID, phrase.List(a.Families, ", "), fmt.Sprint(a.Metric),
			phrase.If(a.HoldTime > 0, fmt.Sprint(a.HoldTime, "s")))
		if a.Problem != "" {
			t.Note("not in use: " + a.Problem)
		}
		noteDowns(t, a.Downs, a.LastDown)
	}
	return t
}

func noteDowns(t *table.Table, downs uint64, last string) {
	if downs > 0 {
		t.Note("went down " + table.Count(int(downs), "time") + ", last because " + last)
	}
}

func database(rows []state.LSP) *table.Table {
	t := table.New("LSP", "ROUTER", "SEQUENCE", "CHECKSUM", "LIFETIME", "OVERLOAD")
	for _, l := range rows {
		t.Row(l.ID, phrase.Words(l.Hostname, phrase.If(l.Own, "(this router)")), fmt.Sprint(l.Sequence), fmt.Sprintf("0x%04x", l.Checksum),
			cmp.Or(phrase.If(l.Lifetime == 0, "purged"), fmt.Sprint(l.Lifetime, "s")), phrase.List(l.Overload, ", "))
		for _, n := range l.Neighbours {
			t.Note(fmt.Sprintf("topology %d: neighbour %s, metric %d", n.Topology, cmp.Or(n.Hostname, n.ID), n.Metric))
		}
		for _, p := range l.Prefixes {
			t.Note(fmt.Sprintf("topology %d: prefix %v, metric %d", p.Topology, p.Prefix, p.Metric))
		}
	}
	return t
}
