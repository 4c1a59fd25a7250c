package forward

import (
	"cmp"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
)

// LabelRow describes an incoming label or, if In is zero, the head of an LSP.
type LabelRow struct {
	In inet.Label
	// To or P2MP names the LSP, unless the label is a VPN's. Routed is set at a head that SetLabelledRoute has made.
	To     netip.Addr
	P2MP   inet.P2MP
	Routed bool
	// Tables are the VRFs into which the label is popped.
	Tables []Table
	Out    []LabelOutput
	Usage
}

// LabelOutput is one copy of a packet, as it leaves the router.
type LabelOutput struct {
	Tunnel Tunnel
	// Labels are the ones that are pushed, with the top one first.
	Labels []inet.Label
	// Port and Via are the next hop on the wire. They are zero in UDP, and if there is no LSP.
	Port string
	Via  netip.Addr
}

// Labels returns the label table: the incoming labels in order, then the heads of LSPs, and then those of
// point-to-multipoint LSPs.
func (f *Forwarder) Labels() []LabelRow {
	rows := func() []LabelRow {
		defer f.unlock()
		return f.lock().labelRows()
	}()
	rank := func(r *LabelRow) inet.Label { return cmp.Or(r.In, inet.MaxLabel+1) }
	slices.SortFunc(rows, func(a, b LabelRow) int {
		return cmp.Or(cmp.Compare(rank(&a), rank(&b)), a.P2MP.Compare(b.P2MP), a.To.Compare(b.To))
	})
	return rows
}

func (dp *datapath) labelRows() []LabelRow {
	var rows []LabelRow
	for in, l := range dp.labels {
		row := LabelRow{In: in, P2MP: l.arrival.P2MP, Usage: l.report()}
		if t := l.transit(); t != nil {
			row.To = t.Endpoint.Unmap()
		}
		if !dp.isLoopback(row.To) {
			row.Out = dp.appendOutputs(nil, l.out...)
		}
		for _, vrf := range l.vrfs {
			row.Tables = append(row.Tables, vrf.id)
		}
		rows = append(rows, row)
	}
	addHead := func(to netip.Addr, head *lspHead) {
		out := dp.appendOutputs(nil, &tunnel{Tunnel: ToLSP(to, inet.ImplicitNull)})
		rows = append(rows, LabelRow{To: to, Routed: head.Port == "", Out: out, Usage: head.report()})
	}
	for to, head := range dp.lsps.hops {
		addHead(to, head)
	}
	for to, head := range dp.lsps.routes {
		if dp.lsps.hops[to] == nil {
			addHead(to, head)
		}
	}
	for _, t := range dp.tunnels {
		if t.Encapsulation == P2MP {
			rows = append(rows, LabelRow{P2MP: t.P2MP, Out: dp.appendOutputs(nil, t), Usage: t.report()})
		}
	}
	return rows
}

func (dp *datapath) appendOutputs(list []LabelOutput, tunnels ...*tunnel) []LabelOutput {
	for _, t := range tunnels {
		out := LabelOutput{Tunnel: t.Tunnel}
		switch t.Encapsulation {
		case P2MP:
			list = dp.appendOutputs(list, t.branches...)
			continue
		case MPLSInUDP:
			out.Labels = []inet.Label{t.Label}
		case LSP, Branch:
			way := dp.wayOf(t)
			out.Labels = slices.Clone(way.labels[:way.n])
			if slices.Reverse(out.Labels); way.port != nil {
				out.Port, out.Via = way.port.Name, way.via
			}
		case GRE:
		}
		list = append(list, out)
	}
	return list
}
