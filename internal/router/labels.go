package router

import (
	"slices"

	"mvpnlab/internal/base/labelspace"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
)

// showLabels returns the label table that the forwarder holds.
func (r *router) showLabels() []state.LabelEntry {
	var rows []state.LabelEntry
	for _, l := range r.forwarder.Labels() {
		row := state.LabelEntry{
			In: uint32(l.In), Owner: string(ownerOf(&l)), To: l.To, P2MP: l.P2MP,
			Packets: l.Packets, Drops: l.Drops, LastDrop: l.LastDrop, MTU: l.MTU,
		}
		for _, table := range l.Tables {
			if i := slices.IndexFunc(r.cfg.VPNs, func(v config.VPN) bool { return forward.Table(v.ID) == table }); i >= 0 {
				row.VPNs = append(row.VPNs, r.cfg.VPNs[i].Name)
			}
		}
		for _, out := range l.Out {
			row.Out = append(row.Out, r.showLabelOutput(out))
		}
		rows = append(rows, row)
	}
	return rows
}

func ownerOf(l *forward.LabelRow) labelspace.Owner {
	switch {
	case l.In != 0:
		return labelspace.OwnerOf(l.In)
	case l.Routed:
		return labelspace.BGP
	case l.To.IsValid():
		return labelspace.LDP
	}
	return labelspace.MLDP
}

func (r *router) showLabelOutput(out forward.LabelOutput) state.LabelOutput {
	shown := state.LabelOutput{Encapsulation: string(config.EncapsulationMPLS), Labels: []uint32{}, Interface: r.shownAs(out.Port), Via: out.Via}
	if out.Tunnel.Encapsulation == forward.MPLSInUDP {
		shown.Encapsulation = string(config.EncapsulationUDP)
	}
	if out.Tunnel.Encapsulation != forward.Branch {
		shown.Endpoint = out.Tunnel.Endpoint.Unmap()
	}
	for _, l := range out.Labels {
		shown.Labels = append(shown.Labels, uint32(l))
	}
	return shown
}
