package ldp

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/state"
)

// neighbour returns the peer on a link, or nil. Of two with different IDs in the two families, one with a session wins.
func (l *link) neighbour() (found *peer) {
	for _, p := range l.paths {
		if a := p.adjacency; a != nil && (found == nil || found.session() == nil) {
			found = a.peer
		}
	}
	return found
}

// Busy reports whether a short timer is about to change which labels or links are used.
func (in *Instance) Busy() bool {
	return slices.ContainsFunc(in.peers, func(p *peer) bool {
		return !p.heldUntil.IsZero() || p.session() != nil && !p.conn.labelsDue.IsZero()
	})
}

// Status has an element for each link with carrier.
func (in *Instance) Status() []state.LDPStatus {
	var statuses []state.LDPStatus
	for _, l := range in.links {
		if !l.Carrier {
			continue
		}
		s := state.LDPStatus{Interface: l.Name, Synchronized: l.synchronized()}
		if p := l.neighbour(); p != nil {
			if c := p.session(); c != nil {
				s.Connection, s.Sent, s.Handled, s.Pending = c.id, c.sent, c.handled, c.listed || len(c.unread) > 0
			}
			path := p.transport()
			s.Unreachable = path != nil && p.session() == nil && !in.reaches(path)
		}
		statuses = append(statuses, s)
	}
	return statuses
}

// Show returns the instance's tables, in which name gives each link its name.
func (in *Instance) Show(name func(link string) string) state.LDPInstance {
	row := state.LDPInstance{ID: in.id.String(), Neighbours: []state.LDPNeighbour{}, Bindings: in.showBindings(name), Trees: []state.LDPTree{}}
	for _, l := range in.links {
		n := in.showNeighbour(l)
		n.Interface = name(l.Name)
		row.Neighbours = append(row.Neighbours, n)
	}
	for _, fec := range slices.SortedFunc(maps.Keys(in.trees), inet.P2MP.Compare) {
		row.Trees = append(row.Trees, in.showTree(fec, name))
	}
	return row
}

func (in *Instance) showNeighbour(l *link) state.LDPNeighbour {
	n := state.LDPNeighbour{State: nonExistent.String(), Synchronized: l.synchronized(), Downs: l.downs, LastDown: l.lastDown}
	for _, f := range inet.Families() {
		if p := l.path(f); p != nil && p.adjacency != nil {
			n.Families = append(n.Families, f)
		}
	}
	p := l.neighbour()
	if n.Problem = in.problem(l, p); p == nil {
		return n
	}
	n.ID = p.id.String()
	if c := p.conn; c != nil {
		n.State, n.Local, n.Remote = c.state.String(), c.local, c.remote
	} else if path := p.transport(); path != nil {
		n.Local, n.Remote = path.transport, path.adjacency.transport
	}
	if p.session() != nil {
		for _, capability := range p.capabilities {
			n.Capabilities = append(n.Capabilities, capability.String())
		}
	}
	return n
}

// problem says what keeps a link without a session.
func (in *Instance) problem(l *link, p *peer) string {
	switch {
	case !l.Carrier:
		return "the link has no carrier"
	case len(l.paths) == 0 && len(l.Paths) > 0:
		return "BFD has found the link dead"
	case p == nil:
		return cmp.Or(l.problem, "no Hellos arrive")
	case p.session() != nil:
		return ""
	case l.problem != "":
		return l.problem
	case p.noncompliant():
		return noncompliance
	case p.transport() == nil:
		return "the neighbour runs both families, but no IPv6 Hello has been heard"
	case !in.reaches(p.transport()):
		return "there is no route to the neighbour's transport address"
	case p.conn == nil && p.transport().transport.Less(p.transport().adjacency.transport):
		return cmp.Or(p.problem, "the neighbour has the higher transport address, and has not connected")
	}
	return p.problem
}

func (in *Instance) showBindings(name func(string) string) []state.LDPBinding {
	rows := map[netip.Prefix]state.LDPBinding{}
	for prefix, b := range in.bindings {
		if b.bound {
			rows[prefix] = state.LDPBinding{Prefix: prefix, Local: new(uint32(b.label))}
		}
	}
	for _, p := range in.peers {
		first := name(p.links()[0].Name)
		for prefix, remote := range p.labels {
			label := state.LDPLabel{Interface: first, Label: uint32(remote.label)}
			if b := in.bindings[prefix]; b != nil && b.hop.Port != "" && in.peerAt(b.link, b.via) == p {
				label.Interface, label.InUse = name(b.link), true
			}
			rows[prefix] = state.LDPBinding{Prefix: prefix, Local: rows[prefix].Local, Remote: append(rows[prefix].Remote, label)}
		}
	}
	sorted := make([]state.LDPBinding, 0, len(rows))
	for _, prefix := range sortedPrefixes(rows) {
		slices.SortFunc(rows[prefix].Remote, compareLabels)
		sorted = append(sorted, rows[prefix])
	}
	return sorted
}

func compareLabels(a, b state.LDPLabel) int {
	return cmp.Or(cmp.Compare(a.Interface, b.Interface), cmp.Compare(a.Label, b.Label))
}

func (in *Instance) showTree(fec inet.P2MP, name func(string) string) state.LDPTree {
	t := in.trees[fec]
	row := state.LDPTree{P2MP: innermost(fec), Role: "transit", Label: uint32(t.label), Reason: t.reason}
	if fec != row.P2MP {
		row.Signalled = fec
	}
	if t.link != "" {
		row.Upstream = name(t.link)
	}
	leaf := false
	for key, w := range t.wishes {
		if key.peer == nil {
			leaf = true
			continue
		}
		branch := in.branch(key.peer, w.label)
		row.Branches = append(row.Branches, state.LDPLabel{Interface: name(branch.Port), Label: uint32(w.label), InUse: slices.Contains(t.entry.Out, branch)})
	}
	slices.SortFunc(row.Branches, compareLabels)
	switch {
	case t.root:
		row.Role = "root"
	case leaf && len(row.Branches) > 0:
		row.Role = "bud"
	case leaf:
		row.Role = "leaf"
	}
	return row
}
