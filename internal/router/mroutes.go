package router

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/proto/pim"
	"mvpnlab/internal/proto/pimcontrol"
	"mvpnlab/internal/wire/bgpmsg"
)

// tableKey names a multicast table: a VRF's, or the provider's if vpn is empty.
type tableKey struct {
	vpn    string
	family inet.Family
}

func (k tableKey) String() string {
	if k.vpn == "" {
		return "the provider's " + string(k.family)
	}
	return "VPN " + k.vpn + " " + string(k.family)
}

// pimTable is a PIM instance and the forwarding entries that result from it. Under BGP control the backbone is a silent
// interface of a VRF's instance: imported joins are its members, and joins toward it become C-multicast routes.
type pimTable struct {
	tableKey
	table forward.Table
	pim   *pim.Instance
	cfg   pim.Config

	// joinedAt and prunedAt have the sibling VRF that holds each entry's join, or its prune off the shared tree.
	joinedAt, prunedAt map[inet.Flow]*pimTable
	// stale, decapsulated and messages are installed or sent by the next flush.
	stale        map[inet.Flow]bool
	decapsulated [][]byte
	messages     []pim.Message
	// installed has the forwarding entries whose changes go into the timeline.
	installed map[inet.Flow]forward.Mroute
}

// mrouteProtocol keeps the multicast tables, and installs their entries in the forwarder.
type mrouteProtocol struct{ base }

func (r mrouteProtocol) flush() {
	for _, t := range r.tables {
		for flow := range t.stale {
			if e, ok := t.pim.Entry(flow); ok {
				m := r.mroute(t, e)
				r.forwarder.SetMroute(t.table, flow, m)
				r.markChange(t, flow, m)
			} else {
				delete(t.installed, flow)
				r.forwarder.DeleteMroute(t.table, flow)
			}
		}
		clear(t.stale)
	}
}

// timesForwarding reports whether changes of forwarding go into the timeline. Under the computed IGP no report uses
// them. A customer's router does not know the backbone's IGP.
func (r *router) timesForwarding() bool {
	return r.cfg.Settings.IGP == config.IGPISIS || r.cfg.Role == config.RoleCE
}

func (r mrouteProtocol) markChange(t *pimTable, flow inet.Flow, m forward.Mroute) {
	if was, ok := t.installed[flow]; r.timesForwarding() && (!ok || !reflect.DeepEqual(was, m)) {
		t.installed[flow] = m
		text := fmt.Sprintf("the entry for (%s, %s) in %s has changed", bgpmsg.OrWildcard(flow.Source), flow.Group, t.tableKey)
		r.journal.add(state.Mark{Time: time.Now(), Kind: state.Forwarding, Text: text, VPN: t.vpn, Group: flow.Group})
	}
}

// configure gives each VRF a table for each family. The provider has tables only if the lab has PIM tunnels.
func (r mrouteProtocol) configure() {
	wanted := map[tableKey]forward.Table{}
	for _, f := range inet.Families() {
		if r.cfg.CorePIM && r.cfg.Loopback(f).IsValid() {
			wanted[tableKey{family: f}] = forward.Provider
		}
		for _, vpn := range r.cfg.VPNs {
			if r.cfg.Role != config.RoleASBR {
				wanted[tableKey{vpn.Name, f}] = forward.Table(vpn.ID)
			}
		}
	}
	for key, t := range r.tables {
		if table, ok := wanted[key]; !ok || table != t.table {
			for _, flow := range t.pim.Flows(netip.Addr{}) {
				r.forwarder.DeleteMroute(t.table, flow)
				r.moveLocalJoin(t, flow, nil, nil)
			}
			delete(r.tables, key)
		}
	}
	for key, table := range wanted {
		t, c := r.tables[key], r.pimConfig(key)
		if t == nil {
			t = r.newTable(key, table)
			r.tables[key] = t
			r.rejoinTrees(t)
		} else if reflect.DeepEqual(c, t.cfg) {
			continue
		}
		t.cfg = c
		t.pim.Configure(r.now, c)
	}
}

// pathChanged takes a dead path's interface out of PIM, which drops the neighbour with its joins, and puts it back.
func (r mrouteProtocol) pathChanged(string, inet.Family) { r.configure() }

func (r *router) newTable(key tableKey, table forward.Table) *pimTable {
	return &pimTable{
		tableKey: key, table: table, stale: map[inet.Flow]bool{}, installed: map[inet.Flow]forward.Mroute{},
		joinedAt: map[inet.Flow]*pimTable{}, prunedAt: map[inet.Flow]*pimTable{},
		pim: pim.New(pim.Options{
			RPF:     func(addr netip.Addr) (pim.Route, bool) { return r.reversePath(key.vpn, addr) },
			Packets: func(f inet.Flow) uint64 { return r.forwarder.Usage(table, f).Packets },
			Seed:    rand.Uint64(),
		}),
	}
}

func (r *router) pimConfig(key tableKey) pim.Config {
	s := &r.cfg.Settings
	c := pim.Config{Timers: pim.Timers{
		Hello: s.PIMHelloInterval, JoinPrune: s.PIMJoinInterval, Override: s.PIMOverrideInterval,
		Propagation: s.PIMPropagationDelay, Keepalive: s.PIMKeepalive, RegisterSuppression: s.PIMRegisterSuppression,
	}}
	for _, iface := range r.cfg.Interfaces {
		prefix := iface.Prefix(key.family)
		if iface.VPN != key.vpn || !r.carrier[iface.Name] || r.pathDead(iface.Name, key.family) || !prefix.IsValid() {
			continue
		}
		p := pim.Interface{Name: iface.Name, Addr: prefix.Addr(), MTU: iface.MTU, Prefixes: []netip.Prefix{prefix.Masked()}, Shared: iface.Kind == config.KindLAN}
		if key.family == inet.IPv6 {
			p.Addr, p.Secondary = r.forwarder.LinkLocal(iface.Name), []netip.Addr{prefix.Addr()}
		}
		c.Interfaces = append(c.Interfaces, p)
	}
	if key.vpn == "" {
		self := r.cfg.Loopback(key.family)
		c.RP, c.Own = r.cfg.ProviderRP(key.family), []netip.Addr{self}
		c.Interfaces = append(c.Interfaces, pim.Interface{
			Name: forward.Local, Addr: self, Silent: true, Prefixes: []netip.Prefix{netip.PrefixFrom(self, self.BitLen())},
		})
		return c
	}
	vpn, backbone := r.cfg.VPN(key.vpn), pim.Interface{Name: forward.PMSI, Silent: true}
	if c.RP = vpn.RP(key.family); r.cfg.Role != config.RolePE {
		return c
	}
	if pimcontrol.Applies(r.cfg, vpn) {
		backbone = pimcontrol.Interface(r.cfg, key.family)
	}
	c.Interfaces = append(c.Interfaces, backbone)
	for _, id := range r.mvpn.Siblings(key.vpn) {
		c.Interfaces = append(c.Interfaces, pim.Interface{Name: forward.VRFPort(forward.Table(id)), Silent: true})
	}
	return c
}

// These are the route preferences that Asserts compare.
const (
	preferIGP      = 10
	preferCustomer = 20
	preferBGP      = 200
)

func (r *router) reversePath(vpn string, addr netip.Addr) (pim.Route, bool) {
	if vpn == "" {
		hop, ok := r.underlay.Lookup(addr)
		route := pim.Route{Interface: hop.Interface, NextHop: hop.Via, Preference: preferIGP, Metric: hop.Metric}
		if hop.External {
			route.Preference = preferBGP
		}
		return route, ok
	}
	u := r.mvpn.Upstream(vpn, addr, netip.Addr{})
	if u.Interface != "" {
		return pim.Route{Interface: u.Interface, NextHop: u.Via, Preference: preferCustomer, Metric: u.Distance}, true
	}
	route := pim.Route{Interface: forward.PMSI, NextHop: u.Root, Preference: preferBGP, Metric: u.Distance}
	if v := r.pimControl[vpn]; v != nil {
		route.NextHop = v.Neighbour(inet.FamilyOf(addr), u.Root)
	} else if own := r.cfg.VPN(vpn); own != nil && pimcontrol.PeeringVRF(r.cfg, own) != own {
		route.Interface = forward.VRFPort(forward.Table(pimcontrol.PeeringVRF(r.cfg, own).ID))
	}
	return route, u.Prefix.IsValid()
}

// mroute turns a PIM entry into a forwarding entry, in which tunnels replace the backbone interface.
func (r *router) mroute(t *pimTable, e pim.Entry) forward.Mroute {
	m := forward.Mroute{In: e.In, Next: e.Next, Register: e.Register, Idle: e.Idle}
	if e.In == forward.PMSI {
		m.From = r.mvpn.Accepting(t.vpn, e.Flow)
	}
	if e.Next == forward.PMSI {
		m.NextFrom = r.mvpn.Accepting(t.vpn, e.Flow)
	}
	outputs := slices.Concat(e.Out, e.NextOut, e.LateOut)
	slices.Sort(outputs)
	for _, iface := range slices.Compact(outputs) {
		switch iface {
		case forward.PMSI:
			m.Tunnels = r.mvpn.Sending(t.vpn, e.Flow)
		case forward.Local:
			m.Deliver = true
		default:
			m.Ports = append(m.Ports, iface)
		}
	}
	if v := r.pimControl[t.vpn]; v != nil {
		v.ChooseTunnels(e, &m)
	}
	return m
}
