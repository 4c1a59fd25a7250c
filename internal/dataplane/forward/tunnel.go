package forward

import (
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/packet"
)

// tunnel is shared by the entries that send into it, so that they count together.
type tunnel struct {
	Tunnel
	users int
	path  pathMTU
	// way is that of an LSP or a Branch, and branches are those of a P2MP.
	way      way
	branches []*tunnel
	usage
}

// label is the entry for an incoming label. The label is popped into vrfs, and swapped into out.
type label struct {
	vrfs []*table
	out  []*tunnel
	// arrival is how the label's packets enter a VRF.
	arrival Arrival
	head    tunnelHead
	*usage
}

// transit returns the tunnel of a label that stands for nothing but the LSP to an address, or else nil.
func (l *label) transit() *tunnel {
	if len(l.out) == 1 && len(l.vrfs) == 0 && l.out[0].Encapsulation == LSP && l.out[0].Label == inet.ImplicitNull {
		return l.out[0]
	}
	return nil
}

func (dp *datapath) useTunnel(t Tunnel) *tunnel {
	if dp.tunnels[t] == nil {
		dp.tunnels[t] = &tunnel{Tunnel: t}
	}
	dp.tunnels[t].users++
	return dp.tunnels[t]
}

func (dp *datapath) useTunnels(list []Tunnel) []*tunnel {
	used := make([]*tunnel, len(list))
	for i, t := range list {
		used[i] = dp.useTunnel(t)
	}
	return used
}

func (dp *datapath) leaveTunnels(list ...*tunnel) {
	for _, t := range list {
		if t.users--; t.users == 0 {
			delete(dp.tunnels, t.Tunnel)
		}
	}
}

func (dp *datapath) setLabel(in inet.Label, entry LabelEntry) {
	l := &label{out: dp.useTunnels(entry.Out), arrival: FromLabel(in), usage: &usage{}}
	if entry.Table != Provider {
		l.vrfs = dp.tablesOf(entry.Table, entry.Others)
	}
	if entry.P2MP.Root.IsValid() {
		l.arrival = FromP2MP(entry.P2MP)
	}
	if old := dp.labels[in]; old != nil && old.arrival == l.arrival {
		l.usage, l.head = old.usage, old.head
		dp.leaveTunnels(old.out...)
	} else {
		dp.deleteLabel(in)
		dp.joinLSP(l)
	}
	dp.labels[in] = l
}

func (dp *datapath) deleteLabel(in inet.Label) {
	if old := dp.labels[in]; old != nil {
		dp.leaveTunnels(old.out...)
		dp.leaveLSP(old)
		delete(dp.labels, in)
	}
}

// setTree removes the tree if id is Provider, because a tunnel is decapsulated only into a VRF.
func (dp *datapath) setTree(key inet.Tree, id Table, others ...Table) {
	if id == Provider {
		delete(dp.trees, key)
		return
	}
	dp.trees[key] = dp.tablesOf(id, others)
}

// sendTunnel sends one of the router's own packets into a tunnel, whether or not an entry uses it.
func (dp *datapath) sendTunnel(t Tunnel, p *packet.IP) {
	used := dp.useTunnel(t)
	dp.encapsulate(used, p)
	dp.leaveTunnels(used)
}
