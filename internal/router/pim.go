package router

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"mvpnlab/internal/base/deadline"
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/proto/pim"
	"mvpnlab/internal/wire/packet"
)

// pimProtocol runs the PIM instance of each multicast table: the customers' PIM in the VRFs, and the provider's.
type pimProtocol struct{ base }

func (p pimProtocol) underlayChanged() {
	for _, f := range inet.Families() {
		if t := p.tables[tableKey{family: f}]; t != nil {
			t.pim.RoutesChanged(p.now)
		}
	}
}

func (p pimProtocol) receive(ev forward.Control, ip *packet.IP) {
	if ip.Protocol != packet.PIM {
		return
	}
	t := p.tableFor(ev.Table, ip.Dst)
	if t == nil {
		p.counters["pim-ignored"]++
		return
	}
	// A multicast message may be answered, so the lab is not quiet yet. Unicast messages do not count, because
	// Registers continue for as long as the source sends.
	if packet.IsGroup(ip.Dst) {
		p.activity++
	}
	if err := t.pim.Receive(p.now, ev.In, ip.Src, ip.Dst, ip.Payload); errors.Is(err, pim.ErrNotNeighbour) {
		p.counters["pim-not-neighbour"]++
	} else {
		p.count("pim", ip.Src, err)
	}
}

func (p pimProtocol) tick() {
	for _, t := range p.tables {
		if deadline.Due(t.pim.NextDeadline(), p.now) {
			t.pim.Tick(p.now)
		}
	}
}

func (p pimProtocol) update() (again bool) {
	for _, t := range p.tables {
		if out := t.pim.Flush(); p.collect(t, out) {
			p.activity++
			again = true
		}
	}
	return again
}

// collect passes PIM's output on to the other protocols, keeps what is to be sent, and reports whether an entry changed.
func (p pimProtocol) collect(t *pimTable, out pim.Output) bool {
	isPE := p.cfg.Role == config.RolePE
	for _, e := range out.Changed {
		t.stale[e.Flow] = true
		// A join without a route is passed on too, so that the leaf can explain why it sent no C-multicast route.
		fromBackbone := e.Upstream == forward.PMSI || e.Upstream == ""
		p.mvpn.SetWanted(t.vpn, e.Flow, isPE && e.Joined && fromBackbone)
		// An entry that has joined toward a CE keeps its tunnel until it has switched, so that the flow has no gap.
		p.mvpn.SetFromSite(t.vpn, e.Flow, isPE && !fromBackbone && e.In == e.Upstream)
	}
	for _, flow := range out.Removed {
		t.stale[flow] = true
		p.mvpn.SetWanted(t.vpn, flow, false)
		p.mvpn.SetFromSite(t.vpn, flow, false)
	}
	p.joinSiblings(t, out)
	if v := p.pimControl[t.vpn]; v != nil {
		v.PIMChanged(p.now, out)
	}
	t.decapsulated = append(t.decapsulated, out.Decapsulated...)
	t.messages = append(t.messages, out.Messages...)
	return len(out.Changed)+len(out.Removed) > 0
}

func (p pimProtocol) flush() {
	for _, t := range p.tables {
		for _, ip := range t.decapsulated {
			p.forwarder.Decapsulated(t.table, ip)
		}
		for _, m := range t.messages {
			p.send(t, m)
		}
		t.decapsulated, t.messages = nil, nil
	}
}

func (p pimProtocol) send(t *pimTable, m pim.Message) {
	const unicastTTL = 64
	header := packet.Header{Src: m.Source, Dst: m.Destination, Protocol: packet.PIM, TTL: 1, TrafficClass: m.TrafficClass}
	switch m.Interface {
	case "":
		header.TTL = unicastTTL
		p.forwarder.SendRouted(t.table, header.Packet(m.Payload))
	case forward.PMSI:
		p.sendToPEs(t.vpn, m.Destination, header.Packet(m.Payload))
	default:
		p.forwarder.SendPort(m.Interface, header.Packet(m.Payload))
	}
	p.counters["pim-sent"]++
}

// sendToPEs sends a control packet on a VRF's inclusive tunnel.
func (r *router) sendToPEs(vpn string, group netip.Addr, ip []byte) {
	for _, tunnel := range r.mvpn.Sending(vpn, inet.Flow{Group: group}) {
		r.forwarder.SendTunnel(tunnel, ip)
	}
}

func (p pimProtocol) nextDeadline() time.Time {
	return deadline.Soonest(p.tables, func(t *pimTable) time.Time { return t.pim.NextDeadline() })
}

func (p pimProtocol) busy() string {
	for key, t := range p.tables {
		if t.pim.Busy() {
			return fmt.Sprintf("PIM for %s waits for its neighbours", key)
		}
	}
	return ""
}

func (p pimProtocol) show(topic state.Topic, _ *state.Query, out *state.Tables) {
	if topic != state.PIM {
		return
	}
	for _, t := range p.sortedTables() {
		for _, row := range t.pim.Interfaces() {
			row.VPN, row.Family, row.Interface = t.vpn, string(t.family), p.shownAs(row.Interface)
			out.PIM = append(out.PIM, row)
		}
	}
}
