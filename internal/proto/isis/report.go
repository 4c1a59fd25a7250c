package isis

import (
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"
	"unicode"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/wire/isismsg"
)

// Busy reports whether SPF or the generation of an LSP is scheduled.
func (in *Instance) Busy() bool { return in.origin.scheduled() || !in.backoff.spf.IsZero() }

// BackingOff reports whether the SPF back-off is out of its quiet state.
func (in *Instance) BackingOff() bool { return !in.backoff.quiet(in.now) }

// AdjacentWithBFD reports whether the handshake on a circuit is complete, with a neighbour that promises BFD for a family.
func (in *Instance) AdjacentWithBFD(circuit string, f inet.Family) bool {
	c := in.byName[circuit]
	return c != nil && c.up() && promisesBFD(c.heard, f)
}

// AdjacentWithoutBFD reports whether the handshake on a circuit is complete, with a neighbour that promises no BFD for
// a family. BFD may still keep the circuit out of use.
func (in *Instance) AdjacentWithoutBFD(circuit string, f inet.Family) bool {
	c := in.byName[circuit]
	return c != nil && c.up() && !promisesBFD(c.heard, f)
}

// LinkLocal returns the IPv6 address that a circuit's neighbour last announced, or zero.
func (in *Instance) LinkLocal(circuit string) netip.Addr {
	if c := in.byName[circuit]; c != nil {
		return c.linkLocal
	}
	return netip.Addr{}
}

// Status has an element for each circuit with carrier.
func (in *Instance) Status() []state.AdjacencyStatus {
	var list []state.AdjacencyStatus
	for _, c := range in.circuits {
		if c.Carrier {
			list = append(list, state.AdjacencyStatus{Interface: c.Name, Up: c.inUse(), Pending: c.pending()})
		}
	}
	return list
}

// Show returns the adjacencies, the database and the routes.
func (in *Instance) Show(now time.Time) state.ISISInstance {
	row := in.ShowAdjacencies(now)
	for _, id := range in.db.sortedIDs() {
		row.Database = append(row.Database, in.showLSP(in.db.lsps[id], now))
	}
	for _, r := range in.routes {
		row.Routes = append(row.Routes, state.ISISRoute(r))
	}
	return row
}

// ShowAdjacencies is Show without the database and the routes, which grow with the network.
func (in *Instance) ShowAdjacencies(now time.Time) state.ISISInstance {
	row := state.ISISInstance{
		NET: isismsg.NET(in.routerID), Backoff: in.backoff.state(now), SPFRuns: in.spfRuns,
		Adjacencies: []state.Adjacency{}, Database: []state.LSP{}, Routes: []state.ISISRoute{},
	}
	for _, c := range in.circuits {
		row.Adjacencies = append(row.Adjacencies, in.showAdjacency(c))
	}
	return row
}

func (in *Instance) showAdjacency(c *circuit) state.Adjacency {
	row := state.Adjacency{
		Interface: c.Name, State: c.state.String(), Metric: c.Metric, Downs: c.downs, LastDown: c.lastDown,
	}
	switch {
	case c.inUse():
	case !c.Carrier:
		row.Problem = reasonCarrier
	case slices.ContainsFunc(c.Paths, func(p Path) bool { return p.Dead }):
		row.Problem = reasonBFD
	default:
		row.Problem = c.refusal
	}
	if c.heard != nil {
		row.SystemID, row.Hostname, row.HoldTime = c.heard.Source.String(), in.hostname(c.heard.Source), c.heard.HoldTime
	}
	for _, hop := range in.hops {
		if hop.circuit == c {
			row.Families = append(row.Families, hop.family)
		}
	}
	return row
}

func (in *Instance) showLSP(l *lsp, now time.Time) state.LSP {
	e := l.entry(now)
	row := state.LSP{
		ID: e.ID.String(), Hostname: in.hostname(e.ID.Node().System), Own: in.isOwn(e.ID),
		Sequence: e.Sequence, Checksum: e.Checksum, Lifetime: e.Lifetime, Overload: l.overload,
	}
	for _, n := range l.neighbors {
		row.Neighbours = append(row.Neighbours, state.LSPNeighbour{
			Topology: uint16(n.Topology), ID: n.ID.String(), Hostname: in.hostname(n.ID.System), Metric: n.Metric,
		})
	}
	for _, p := range l.prefixes {
		row.Prefixes = append(row.Prefixes, state.LSPPrefix{Topology: uint16(p.Topology), Prefix: p.Prefix, Metric: p.Metric})
	}
	return row
}

// hostname returns a router's name, made safe to print on a terminal. It may be in any fragment (RFC 5301 section 3).
func (in *Instance) hostname(id isismsg.SystemID) (name string) {
	for fragment := 0; name == "" && fragment <= math.MaxUint8; fragment++ {
		if l := in.db.lsps[isismsg.NodeID{System: id}.LSP(uint8(fragment))]; l != nil {
			name = l.hostname
		}
	}
	return strings.Map(func(r rune) rune {
		if r > unicode.MaxASCII || !unicode.IsPrint(r) {
			return '?'
		}
		return r
	}, name)
}
