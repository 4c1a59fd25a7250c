package topology

import (
	"net/netip"
	"slices"
	"strconv"

	"github.com/hashicorp/hcl/v2"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/setting"
	"mvpnlab/internal/wire/packet"
)

// check looks at the lab as a whole.
func (l *loader) check() {
	l.checkLoopbacks()
	l.checkLinks()
	l.checkOneIGP()
	l.checkSessions(l.checkConnected())
	l.checkVPNs()
	if l.errors == 0 && l.checkOverload() {
		l.checkDelivery()
	}
}

func (l *loader) checkLoopbacks() {
	type claim struct {
		id   bool
		addr netip.Addr
	}
	owners := map[claim]string{}
	for i := range l.lab.Nodes {
		node := &l.lab.Nodes[i]
		clashes := func(attribute string, addr netip.Addr) bool {
			c := claim{attribute == "router_id", addr}
			owner, taken := owners[c]
			_, pinned := l.places[place{aNode, node.Name, attribute}]
			if taken && (pinned || c.id) {
				l.errorf(l.at(aNode, node.Name, attribute), "%s %s of %q is already that of %q", attribute, addr, node.Name, owner)
			} else {
				owners[c] = node.Name
			}
			return taken
		}
		if node.IsProvider() {
			clashes("loopback6", node.Loopback6)
			if !clashes("loopback4", node.Loopback4) || node.RouterID != node.Loopback4 {
				clashes("router_id", node.RouterID)
			}
		}
	}
}

// labelsOnly returns the most labels that a customer's packet has on a link, or zero if it may travel in UDP or GRE.
func (l *loader) labelsOnly() int {
	if l.lab.CorePIM || slices.ContainsFunc(l.lab.Nodes, func(n plan.Node) bool {
		return n.IsProvider() && n.Settings.Encapsulation != config.EncapsulationMPLS
	}) {
		return 0
	}
	if slices.ContainsFunc(l.lab.Links, func(link plan.Link) bool { return link.Kind == config.KindBorder }) {
		return 3 // LDP's, a labelled loopback's and the VPN's
	}
	return 2
}

func (l *loader) checkLinks() {
	labels := l.labelsOnly()
	for i := range l.lab.Links {
		link := &l.lab.Links[i]
		if link.Impairment.Loss >= 100 {
			l.warnf(l.at(aLink, linkKey(link), "loss"), "link %s loses every packet but keeps its carrier, so whatever is routed over it is lost; remove loss", link.Name)
			l.advise(setting.Change{Block: "link", Name: link.Name, Setting: "loss"})
		}
		if link.Kind == config.KindCE {
			continue
		}
		a, b := l.nodes[link.A.Node], l.nodes[link.B.Node]
		if len(plan.Peering{A: a, B: b}.Transports()) == 0 {
			l.errorf(l.at(aLink, linkKey(link), ""), `%q has underlay %s and its neighbour %q has %s, so they have no address family in common; make one of them "dual"`,
				a.Name, a.Settings.Underlay, b.Name, b.Settings.Underlay)
			l.miswired[a.Name], l.miswired[b.Name] = true, true
		}
		need := plan.CustomerMTU + packet.MaxOverhead
		if labels > 0 {
			need = plan.CustomerMTU + labels*packet.LabelLen
		} else if !a.Has(inet.IPv6) || !b.Has(inet.IPv6) {
			need -= packet.IPv6Len - packet.IPv4Len
		}
		if link.MTU < need {
			l.warnf(l.at(aLink, linkKey(link), "mtu"), "an MTU of %d leaves no room for the tunnel headers around a %d-octet customer packet, which take it to %d, "+
				"so the largest are fragmented or refused by ICMP, and IPv4 multicast with DF is lost without notice; set mtu = %[3]d or more on link %[4]s", link.MTU, plan.CustomerMTU, need, link.Name)
			l.advise(setting.Change{Block: "link", Name: link.Name, Setting: "mtu", Value: strconv.Itoa(need)})
		}
	}
}

// checkConnected reports each part of an AS that has no path to its reflector or, without one, to its first router. It
// returns the ASes whose links have errors.
func (l *loader) checkConnected() (broken map[inet.ASN]bool) {
	islands := l.lab.IGP(plan.Down{}).Islands(func(*plan.Node) bool { return true })
	broken = map[inet.ASN]bool{}
	centres, excused := map[inet.ASN]*plan.Node{}, map[int]bool{}
	for i := range l.lab.Nodes {
		node := &l.lab.Nodes[i]
		if centre := centres[node.AS]; centre == nil || node.Plays() == config.RoleRR && centre.Plays() != config.RoleRR {
			centres[node.AS] = node
		}
		if l.miswired[node.Name] {
			broken[node.AS], excused[islands[node.Name]] = true, true
		}
	}
	for i := range l.lab.Nodes {
		node := &l.lab.Nodes[i]
		centre, island := centres[node.AS], islands[node.Name]
		if !node.IsProvider() || island == islands[centre.Name] || excused[island] {
			continue
		}
		broken[node.AS], excused[island] = true, true
		what := "router"
		if centre.Plays() == config.RoleRR {
			what = "reflector"
		}
		l.errorf(l.at(aNode, node.Name, ""), "%q has no path to %s %q within AS %s; add a link, such as link %q %q {}",
			node.Name, what, centre.Name, node.AS, node.Name, centre.Name)
	}
	return broken
}

// checkSessions reports the routers that cannot hold a session which they need.
func (l *loader) checkSessions(broken map[inet.ASN]bool) {
	igp, islands := l.lab.IGP(plan.Down{}), map[inet.Family]map[string]int{}
	for _, f := range inet.Families() {
		islands[f] = igp.Islands(func(n *plan.Node) bool { return n.Has(f) })
	}
	count, reported := 0, map[*plan.Node]bool{}
	for p := range l.lab.Peerings() {
		at := func() hcl.Range { return l.at(aNode, p.B.Name, "") }
		if count++; count > maxPeerings {
			l.limitf(at(), "more than %d pairs of routers would speak BGP, which is the limit; a large AS needs an rr in place of its full mesh", maxPeerings)
			return
		}
		if p.Link != nil || broken[p.B.AS] || reported[p.A] || reported[p.B] {
			continue
		}
		transports := p.Transports()
		cut := slices.DeleteFunc(slices.Clone(transports), func(f inet.Family) bool {
			return p.A.AS != p.B.AS || islands[f][p.A.Name] == islands[f][p.B.Name]
		})
		switch {
		case len(transports) == 0:
			l.errorf(at(), `%q has underlay %s and its BGP peer %q has %s, so they have no address family in common; make one of them "dual"`,
				p.B.Name, p.B.Settings.Underlay, p.A.Name, p.A.Settings.Underlay)
			reported[p.B] = true
		case len(cut) == len(transports):
			l.errorf(at(), `%q has no path to its BGP peer %q on which every router has %s; make the routers between them "dual"`, p.B.Name, p.A.Name, cut[0])
			reported[p.B] = true
		case len(cut) > 0:
			l.warnf(at(), `%q has no path to its BGP peer %q on which every router has %s, so that session stays down; make the routers between them "dual"`, p.B.Name, p.A.Name, cut[0])
		}
	}
}
