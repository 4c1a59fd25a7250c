package router

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/proto/bgp/routefmt"
	"mvpnlab/internal/proto/mvpn"
	"mvpnlab/internal/wire/bgpmsg"
)

// query returns the tables that a query asks for.
func (r *router) query(q *state.Query) (*state.Tables, error) {
	var t state.Tables
	for i, topic := range q.Topics {
		switch {
		case !slices.Contains(state.Topics(), topic):
			return nil, fmt.Errorf("a router has no table %q", topic)
		case slices.Contains(q.Topics[:i], topic): // the protocols would add their rows twice
		case topic == state.Counters:
			t.Counters = r.showCounters()
		case topic == state.Labels:
			t.Labels = r.showLabels()
		case topic == state.Log:
			t.Log = r.journal.logSince(q.Since)
		case topic == state.Messages:
			t.Messages = r.journal.messagesSince(q.Since)
		case topic == state.Timeline:
			t.Timeline = r.journal.marksSince(q.Since)
		default:
			for _, p := range r.protocols {
				p.show(topic, q, &t)
			}
		}
	}
	return &t, nil
}

func (r *router) showRoutes(q *state.Query) []state.Route {
	var rows []state.Route
	for _, s := range r.speakers {
		for _, f := range s.Families() {
			if len(q.Families) > 0 && !slices.Contains(q.Families, f.String()) {
				continue
			}
			for _, n := range slices.Sorted(s.Destinations(f)) {
				first := len(rows)
				rows = s.appendPaths(rows, f, n)
				if q.Advertised && len(rows) > first {
					rows[first].Advertised = s.advertised(f, n)
				}
			}
		}
	}
	return rows
}

func (s *speaker) appendPaths(rows []state.Route, f bgpmsg.Family, n bgpmsg.NLRI) []state.Route {
	for i, p := range s.Paths(f, n) {
		row := routefmt.Describe(f, bgpmsg.Route{NLRI: n, Label: p.Label, PathID: p.PathID}, p.Attrs)
		row.Peer, row.VPN, row.Reason, row.Best = "local", s.vpn, p.Unusable, i == 0 && p.Unusable == nil
		if p.Peer != nil {
			row.Peer, row.Transport = p.Peer.Name, string(inet.FamilyOf(p.Peer.Remote))
		}
		if p.Unusable == nil {
			s.r.mvpn.Judge(f, n, s.path(p), &row)
		}
		rows = append(rows, row)
	}
	return rows
}

func (s *speaker) advertised(f bgpmsg.Family, n bgpmsg.NLRI) []state.Advertisement {
	var list []state.Advertisement
	for _, o := range s.Advertised(f, n) {
		a := state.Advertisement{Peer: o.Peer.Name, Transport: string(inet.FamilyOf(o.Peer.Remote)), Sent: o.Sent, Reason: o.Reason}
		if o.Sent {
			sent := routefmt.Describe(f, bgpmsg.Route{NLRI: n}, o.Attrs)
			a.Root, a.RouteTargets = sent.Root, sent.RouteTargets
		}
		list = append(list, a)
	}
	return list
}

func (r *router) showSessions() []state.Session {
	var rows []state.Session
	for _, s := range r.speakers {
		for _, peer := range s.Peers() {
			row := peer.Session()
			row.VPN = s.vpn
			rows = append(rows, row)
		}
	}
	return rows
}

// shownAs returns the name that `show` gives an interface, which is the name of what is at its far end.
func (r *router) shownAs(iface string) string {
	switch iface {
	case forward.PMSI:
		return state.Backbone
	case forward.Local:
		return "local"
	case forward.Register:
		return "register"
	}
	if table, ok := forward.VRFOf(iface); ok {
		if t := r.tableFor(table, netip.IPv4Unspecified()); t != nil {
			return state.OtherVRF + t.vpn
		}
	}
	if i := r.cfg.Interface(iface); i != nil && i.Peer != "" {
		return i.Peer
	}
	return iface
}

func (r *router) showVRFs() []state.VRF {
	rows := r.mvpn.VRFs()
	for i := range rows {
		v := &rows[i]
		for j := range v.Routes {
			v.Routes[j].Interface = r.shownAs(v.Routes[j].Interface)
		}
		v.Interfaces, v.Members = []string{}, []state.Member{}
		for _, iface := range r.cfg.Interfaces {
			if iface.VPN == v.VPN {
				v.Interfaces = append(v.Interfaces, r.shownAs(iface.Name))
			}
		}
	}
	return rows
}

func (r *router) sortedTables() []*pimTable {
	return slices.SortedFunc(maps.Values(r.tables), func(a, b *pimTable) int {
		return cmp.Or(cmp.Compare(a.vpn, b.vpn), cmp.Compare(a.family, b.family))
	})
}

func (r mrouteProtocol) show(topic state.Topic, _ *state.Query, out *state.Tables) {
	if topic != state.Mroutes {
		return
	}
	for _, t := range r.sortedTables() {
		for _, e := range t.pim.Entries() {
			used := r.forwarder.Usage(t.table, e.Flow)
			row := state.Mroute{
				VPN: t.vpn, Source: e.Source, Group: e.Group, In: r.shownAs(e.In), Next: r.shownAs(e.Next), Neighbour: e.Neighbour,
				AssertWinner: e.Overruled, Joined: e.Joined, Out: []string{}, Register: e.Register, Packets: used.Packets, TTL: used.TTL, Drops: used.Drops,
				LastDrop: used.LastDrop, MTU: used.MTU, Reason: e.Reason,
			}
			for _, iface := range e.Out {
				row.Out = append(row.Out, r.shownAs(iface))
			}
			m := r.mroute(t, e)
			for _, from := range m.From {
				row.From = append(row.From, state.TunnelEnd{Label: uint32(from.Label), Source: from.Source, Group: from.Group, P2MP: from.P2MP})
			}
			if slices.Contains(e.Out, forward.PMSI) {
				for _, to := range m.Tunnels {
					row.To = append(row.To, mvpn.ShowTunnel(to))
				}
			}
			out.Mroutes = append(out.Mroutes, row)
		}
	}
}

func (r *router) showCounters() []state.Counter {
	values, counts := maps.Clone(r.counters), r.forwarder.Counters()
	sum := func(name string, value uint64) { values[name] += value }
	for _, s := range r.showSessions() {
		sum("bgp-updates-sent", s.UpdatesSent)
		sum("bgp-updates-received", s.UpdatesReceived)
		sum("bgp-resets", s.Resets)
	}
	for cause, n := range counts.Drops {
		sum("dropped-"+cause, n)
	}
	for port, c := range counts.Ports {
		sum("packets-from-"+r.shownAs(port), c.In.Packets)
		sum("packets-to-"+r.shownAs(port), c.Out.Packets)
	}
	for label, c := range counts.Labels {
		if c.Packets > 0 {
			sum("packets-with-label-"+label.String(), c.Packets)
		}
	}
	var rows []state.Counter
	for _, name := range slices.Sorted(maps.Keys(values)) {
		rows = append(rows, state.Counter{Name: name, Value: values[name]})
	}
	return rows
}
