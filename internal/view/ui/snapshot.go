package ui

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/view/show"
	"mvpnlab/nodes"
)

// snapshot is what a page is sent at each change.
type snapshot struct {
	Lab string `json:"lab"`
	// Drawing, Events and Messages grow when the map, a node's tables and the ladder may have changed.
	Drawing  int `json:"drawing"`
	Events   int `json:"events"`
	Messages int `json:"messages"`
	// Ended is set in the last snapshot: "down" if the lab has ended, "stuck" if its supervisor does not answer, and
	// "stopped" if only the server has ended.
	Ended    string       `json:"ended,omitempty"`
	Nodes    []node       `json:"nodes"`
	Links    []link       `json:"links"`
	Sessions []session    `json:"sessions"`
	Members  []member     `json:"members"`
	Streams  []streamName `json:"streams"`
}

type node struct {
	Name  string      `json:"name"`
	Role  config.Role `json:"role"`
	State string      `json:"state"`
	// VPN is set for a site's host.
	VPN string `json:"vpn,omitempty"`
	// Facts is its AS or VPN, and its addresses.
	Facts []string `json:"facts"`
	// Topics are the tables that it has.
	Topics []state.Topic `json:"topics"`
}

type link struct {
	Name  string `json:"name"`
	A     string `json:"a"`
	B     string `json:"b"`
	State string `json:"state"`
	// Facts is its impairment.
	Facts []string `json:"facts"`
	// Alarms say what IS-IS, BFD and LDP find wrong with a link that has carrier.
	Alarms []string `json:"alarms,omitempty"`
}

type session struct {
	A         string      `json:"a"`
	B         string      `json:"b"`
	Transport inet.Family `json:"transport"`
	// State is established only if each end that is a router of ours says so. It is down if such an end is not running.
	State string `json:"state"`
	// Note is the families of an established session, or the last error of another.
	Note     []string `json:"note"`
	External bool     `json:"external,omitempty"`
}

// member is a site's join.
type member struct {
	nodes.Membership
	// From is the site that has the source's address, if the member's VPN has one.
	From string `json:"from,omitempty"`
	// Held says that the lab holds the join, and can leave it. Others are made by programs on the host.
	Held bool `json:"held"`
}

func (m *mirror) describe(inspection *nodes.Inspection, held []nodes.Membership) {
	s := &m.snapshot
	s.Lab, s.Messages, s.Streams = m.lab.Name(), m.ladder.count(), m.streams.names()
	s.Nodes, s.Links, s.Sessions, s.Members = []node{}, []link{}, []session{}, m.members(held)
	states := map[string]string{}
	for _, n := range inspection.Nodes {
		states[n.Name] = n.State
	}
	for i := range m.plan.Nodes {
		n := &m.plan.Nodes[i]
		s.Nodes = append(s.Nodes, describeNode(m.plan, n, cmp.Or(states[n.Name], "starting")))
	}
	alarms := map[string][]string{}
	for i := range m.plan.Links {
		alarms[m.plan.Links[i].Name] = m.linkAlarms(&m.plan.Links[i])
	}
	for _, l := range inspection.Links {
		if l.State == "down" {
			delete(alarms, l.Name)
		}
		s.Links = append(s.Links, link{Name: l.Name, A: l.A, B: l.B, State: l.State, Facts: show.Impairment(l.Impairment), Alarms: alarms[l.Name]})
	}
	for _, planned := range m.plan.Sessions() {
		s.Sessions = append(s.Sessions, m.session(planned))
	}
}

func describeNode(p *plan.Lab, n *plan.Node, condition string) node {
	d := node{Name: n.Name, Role: n.Role, State: condition, Topics: []state.Topic{state.Log}}
	if site := p.Site(n.Name); site != nil {
		d.VPN, d.Topics = site.VPN, []state.Topic{}
		d.Facts = []string{"host in VPN " + site.VPN, site.Host.Addr4.Addr().String(), site.Host.Addr6.Addr().String()}
		return d
	}
	d.Facts = append([]string{fmt.Sprintf("%s in AS %s", n.Role, n.AS)}, show.Loopbacks(n)...)
	if n.IsRouter() && condition == "up" {
		d.Topics = state.Topics()
	}
	return d
}

func (m *mirror) session(planned plan.Session) session {
	s := session{A: planned.A, B: planned.B, Transport: planned.Transport, State: "unknown", External: planned.External}
	for _, end := range []struct {
		name          string
		local, remote netip.Addr
	}{{planned.A, planned.AddrA, planned.AddrB}, {planned.B, planned.AddrB, planned.AddrA}} {
		r := m.routers[end.name]
		if r == nil {
			continue
		}
		i := slices.IndexFunc(r.sessions, func(row state.Session) bool { return row.Local == end.local && row.Remote == end.remote })
		if i < 0 {
			s.State, s.Note = "down", nil
			return s
		}
		row := r.sessions[i]
		if s.State, s.Note = row.State, row.Families; row.State != "established" {
			s.Note = []string{row.LastError}
			return s
		}
	}
	return s
}

// members lists the joins that the lab holds, and those that routers have learned by IGMP or MLD.
func (m *mirror) members(held []nodes.Membership) []member {
	isHeld := map[nodes.Membership]bool{}
	for _, r := range m.routers {
		for _, reported := range r.members {
			isHeld[nodes.Membership{Site: reported.Interface, Source: reported.Source, Group: reported.Group}] = false
		}
	}
	for _, membership := range held {
		isHeld[membership] = true
	}
	members := []member{}
	for membership, held := range isHeld {
		if site := m.plan.Site(membership.Site); site != nil {
			members = append(members, member{Membership: membership, From: hostWith(m.plan, site.VPN, membership.Source), Held: held})
		}
	}
	slices.SortFunc(members, func(a, b member) int {
		return cmp.Or(a.Group.Compare(b.Group), a.Source.Compare(b.Source), cmp.Compare(a.Site, b.Site))
	})
	return members
}

// hostWith names the site of a VPN whose host has an address, if there is one.
func hostWith(p *plan.Lab, vpn string, addr netip.Addr) string {
	for i := range p.Sites {
		if site := &p.Sites[i]; site.VPN == vpn && site.Host.Addr(inet.FamilyOf(addr)) == addr {
			return site.Name
		}
	}
	return ""
}
