package plan

import (
	"iter"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
)

// Session is one BGP session. Two dual routers have two.
type Session struct {
	A         string      `json:"a"`
	B         string      `json:"b"`
	Transport inet.Family `json:"transport"`
	AddrA     netip.Addr  `json:"addr_a"`
	AddrB     netip.Addr  `json:"addr_b"`
	// Link names the link whose ends the session runs between. It is empty for a session between loopbacks.
	Link string `json:"link,omitempty"`
	// Client makes B a route reflection client of A.
	Client   bool `json:"client,omitempty"`
	Multihop bool `json:"multihop,omitempty"`
	// External says that one end is an external node, so the lab does not wait for the session to come up.
	External       bool   `json:"external,omitempty"`
	VPN            string `json:"vpn,omitempty"`
	CarriesUnicast bool   `json:"carries_unicast,omitempty"`
	CarriesVPN     bool   `json:"carries_vpn,omitempty"`
}

// Peering is two nodes that are meant to speak BGP. They have a session in each family that they share.
type Peering struct {
	A, B           *Node
	Link           *Link // nil between loopbacks
	Client         bool  // B is a client of A
	CarriesUnicast bool
	CarriesVPN     bool
}

// Transports returns the families in which the two have a session.
func (p Peering) Transports() []inet.Family {
	var families []inet.Family
	for _, f := range inet.Families() {
		if p.Link != nil && p.Link.Kind == config.KindCE || p.A.Has(f) && p.B.Has(f) {
			families = append(families, f)
		}
	}
	return families
}

func (p Peering) session(f inet.Family) Session {
	s := Session{
		A: p.A.Name, B: p.B.Name, Transport: f, AddrA: p.A.Loopback(f), AddrB: p.B.Loopback(f),
		Client:         p.Client,
		Multihop:       p.Link == nil && p.A.AS != p.B.AS,
		External:       !p.A.IsRouter() || !p.B.IsRouter(),
		CarriesUnicast: p.CarriesUnicast, CarriesVPN: p.CarriesVPN,
	}
	if p.Link != nil {
		s.Link, s.VPN, s.AddrA, s.AddrB = p.Link.Name, p.Link.VPN, p.Link.A.Addr(f), p.Link.B.Addr(f)
	}
	return s
}

// Sessions lists the lab's BGP sessions.
func (l *Lab) Sessions() []Session {
	var sessions []Session
	for p := range l.Peerings() {
		for _, f := range p.Transports() {
			sessions = append(sessions, p.session(f))
		}
	}
	return sessions
}

// Peerings yields the pairs that are meant to speak BGP: within each AS, across links, and under option C.
func (l *Lab) Peerings() iter.Seq[Peering] {
	return func(yield func(Peering) bool) {
		more := true
		add := func(p Peering) { more = more && yield(p) }
		nodes := l.NodesByName()
		systems := l.systems(nodes)
		for _, as := range systems {
			as.internal(add)
		}
		for i := range l.Links {
			if link := &l.Links[i]; link.Kind != config.KindCore {
				a, b := nodes[link.A.Node], nodes[link.B.Node]
				add(Peering{A: a, B: b, Link: link, CarriesUnicast: true, CarriesVPN: link.Kind == config.KindBorder && !optionC(a, b)})
			}
		}
		for _, as := range systems {
			as.multihop(add)
		}
	}
}

// optionC reports whether a border carries loopbacks only.
func optionC(a, b *Node) bool {
	return a.Settings.InterAS == config.InterASC || b.Settings.InterAS == config.InterASC
}

// system is an AS of the backbone.
type system struct {
	order      int
	nodes      []*Node
	reflectors []*Node
	hasBorder  bool
	overC      []*system // neighbours across option C borders
	speakersC  []*Node   // the routers that exchange VPN routes with those neighbours
}

func (l *Lab) systems(nodes map[string]*Node) []*system {
	var systems []*system
	byNumber := map[inet.ASN]*system{}
	for i := range l.Nodes {
		node := &l.Nodes[i]
		if !node.IsProvider() {
			continue
		}
		as := byNumber[node.AS]
		if as == nil {
			as = &system{order: len(systems)}
			byNumber[node.AS] = as
			systems = append(systems, as)
		}
		as.nodes = append(as.nodes, node)
		if node.Plays() == config.RoleRR {
			as.reflectors = append(as.reflectors, node)
		}
	}
	for i := range l.Links {
		link := &l.Links[i]
		if link.Kind != config.KindBorder {
			continue
		}
		a, b := nodes[link.A.Node], nodes[link.B.Node]
		asA, asB := byNumber[a.AS], byNumber[b.AS]
		asA.hasBorder, asB.hasBorder = true, true
		if optionC(a, b) {
			asA.overC, asB.overC = append(asA.overC, asB), append(asB.overC, asA)
		}
	}
	for _, as := range systems {
		for _, node := range as.nodes {
			speaks := node.isTopReflector() || len(as.reflectors) == 0 && node.Plays() == config.RolePE
			if speaks && node.Settings.InterAS == config.InterASC {
				as.speakersC = append(as.speakersC, node)
			}
		}
	}
	return systems
}

func (n *Node) isTopReflector() bool {
	return n.Plays() == config.RoleRR && len(n.Settings.Reflectors) == 0
}

// internal adds the AS's iBGP. A P router takes part only to learn the loopbacks of other ASes.
func (as *system) internal(add func(Peering)) {
	if len(as.reflectors) == 0 {
		as.mesh(add)
		return
	}
	for _, node := range as.nodes {
		if node.Plays() == config.RoleP && !as.hasBorder {
			continue
		}
		above := true // whether rr is written before this node, so that a meshed pair is added once
		for _, rr := range as.reflectors {
			p := Peering{A: rr, B: node, Client: true, CarriesUnicast: true, CarriesVPN: node.Plays() != config.RoleP}
			switch {
			case rr == node:
				above = false
				continue
			case node.isTopReflector():
				if p.Client = false; !above || !rr.isTopReflector() {
					continue
				}
			case len(node.Settings.Reflectors) > 0 && !slices.Contains(node.Settings.Reflectors, rr.Name):
				continue
			}
			add(p)
		}
	}
}

func (as *system) mesh(add func(Peering)) {
	var speakers, transit []*Node
	for _, node := range as.nodes {
		if node.Plays() != config.RoleP {
			speakers = append(speakers, node)
		} else if as.hasBorder {
			transit = append(transit, node)
		}
	}
	for i, a := range speakers {
		for _, b := range speakers[i+1:] {
			add(Peering{A: a, B: b, CarriesUnicast: true, CarriesVPN: true})
		}
		if a.Plays() != config.RoleASBR {
			continue
		}
		for _, p := range transit {
			add(Peering{A: a, B: p, CarriesUnicast: true})
		}
	}
}

// multihop adds option C's eBGP with the neighbouring ASes. It skips over an AS that only gives transit.
func (as *system) multihop(add func(Peering)) {
	if len(as.speakersC) == 0 {
		return
	}
	seen := map[*system]bool{as: true}
	for queue := slices.Clone(as.overC); len(queue) > 0; queue = queue[1:] {
		other := queue[0]
		if seen[other] {
			continue
		}
		seen[other] = true
		if len(other.speakersC) == 0 {
			queue = append(queue, other.overC...)
		}
		if other.order < as.order {
			continue
		}
		for _, a := range as.speakersC {
			for _, b := range other.speakersC {
				add(Peering{A: a, B: b, CarriesVPN: true})
			}
		}
	}
}
