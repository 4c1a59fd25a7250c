package plan

import (
	"net/netip"
	"reflect"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
)

// Stages returns the labs to run one after another, each until it is quiet, so that the new parts work before the old
// ones are removed. The last stage is next itself, and no two stages in a row are equal. A router with direct commits
// has its new settings from the first stage on.
func Stages(old, next *Lab) []*Lab {
	if len(next.Names(IsStaged)) == 0 {
		return []*Lab{next}
	}
	m := migration{old: old, next: next, before: old.NodesByName(), after: next.NodesByName(), lab: old}
	m.widen()

	// Flows return to the inclusive tunnel before the tunnels change. PIM control needs PIM tunnels, so BGP control
	// takes over before those are removed, and PIM control takes over only after they exist.
	m.editVPNs(func(v, to *VPN) {
		if v.Control != to.Control || v.Tunnel != to.Tunnel || v.Segmented != to.Segmented || !to.Selective {
			v.Selective = false
		}
	})
	m.editVPNs(func(v, to *VPN) {
		if to.Control == config.ControlBGP {
			v.Control = to.Control
		}
	})

	m.editRouters(func(n, to *Node) {
		n.Standby = isEdge(n) && n.Settings.SignalFamily() != to.Settings.SignalFamily()
	})
	m.editRouters(func(n, to *Node) {
		if n.Settings.Underlay == config.UnderlayDual {
			n.Settings.Signal = signalOf(&to.Settings)
		}
	})
	m.editRouters(func(n, _ *Node) { n.Standby = false })

	m.editVPNs(func(v, to *VPN) { v.Tunnel, v.Segmented = to.Tunnel, to.Segmented })
	m.editVPNs(func(v, to *VPN) { v.Control = to.Control })

	if last := len(m.stages) - 1; last >= 0 && sameEffect(m.stages[last], next) {
		m.stages = m.stages[:last]
	}
	return append(m.stages, next)
}

// IsStaged reports whether a node is a provider's router that changes reach in stages.
func IsStaged(n *Node) bool {
	return n.IsProvider() && n.IsRouter() && n.Settings.Commit != config.CommitDirect
}

// isEdge reports whether a router begins and ends tunnels.
func isEdge(n *Node) bool { return n.Role == config.RolePE || n.Role == config.RoleASBR }

type migration struct {
	old, next     *Lab
	before, after map[string]*Node
	lab           *Lab // the latest stage
	stages        []*Lab
}

func (m *migration) stage(lab *Lab) {
	if !sameEffect(lab, m.lab) {
		m.stages = append(m.stages, lab)
	}
	m.lab = lab
}

// sameEffect compares two labs. It ignores the order of their parts, and the signal setting of a router on which that
// has no effect.
func sameEffect(a, b *Lab) bool {
	if a.CorePIM != b.CorePIM || a.BorderLDP != b.BorderLDP || a.ProviderRP != b.ProviderRP {
		return false
	}
	inForce := func(l *Lab) []Node {
		nodes := slices.Clone(l.Nodes)
		for i := range nodes {
			if s := &nodes[i].Settings; !s.FollowsSession(nodes[i].Role) {
				s.Signal = s.SignalFamily()
			}
		}
		return nodes
	}
	return sameSet(inForce(a), inForce(b), func(n *Node) string { return n.Name }) &&
		sameSet(a.Links, b.Links, func(l *Link) string { return l.Name }) &&
		sameSet(a.VPNs, b.VPNs, func(v *VPN) string { return v.Name }) &&
		sameSet(a.Sites, b.Sites, func(s *Site) string { return s.Name })
}

func sameSet[T any](a, b []T, name func(*T) string) bool {
	byName := Index(a, name)
	for i := range b {
		if !reflect.DeepEqual(byName[name(&b[i])], &b[i]) {
			return false
		}
	}
	return len(a) == len(b)
}

// stays reports whether a node of the old lab keeps running in the new one.
func (m *migration) stays(name string) bool {
	was, is := m.before[name], m.after[name]
	return was != nil && is != nil && !nodeDifferences(was, is).replace
}

func (m *migration) editRouters(edit func(n, to *Node)) {
	lab := m.lab.clone()
	for i := range lab.Nodes {
		if n := &lab.Nodes[i]; IsStaged(n) && m.after[n.Name] != nil {
			edit(n, m.after[n.Name])
		}
	}
	m.stage(lab)
}

func (m *migration) editVPNs(edit func(v, to *VPN)) {
	lab := m.lab.clone()
	for i := range lab.VPNs {
		edit(&lab.VPNs[i], &m.next.VPNs[i])
	}
	m.stage(lab)
}

// widen makes the first stage, which has all the new parts but still carries traffic as the old lab did.
func (m *migration) widen() {
	lab := m.next.clone()
	for i := range lab.Nodes {
		if n := &lab.Nodes[i]; n.IsProvider() && n.Settings.Commit != config.CommitDirect && m.stays(n.Name) {
			was := &m.before[n.Name].Settings
			n.Settings = widerSettings(was, n.Settings)
			if n.IsRouter() && was.Encapsulation != n.Settings.Encapsulation {
				n.Settings.Encapsulation, n.KeepsUDP = config.EncapsulationMPLS, isEdge(n)
			}
		}
	}
	nodes := lab.NodesByName()
	for i := range lab.VPNs {
		v, to := &lab.VPNs[i], &m.next.VPNs[i]
		if was := m.old.VPN(v.Name); was != nil {
			v.Control, v.Tunnel, v.Selective, v.Wildcard, v.Segmented = was.Control, was.Tunnel, was.Selective, was.Wildcard, was.Segmented
		}
		// The old tunnels cannot stay if a PE that is new to the VPN, or that commits directly, could not build them.
		if slices.ContainsFunc(v.VRFs, func(vrf VRF) bool { return CannotServe(nodes[vrf.PE], v) }) {
			v.Tunnel, v.Segmented = to.Tunnel, to.Segmented
		}
	}
	m.keepBackbone(lab)
	lab.CorePIM, lab.BorderLDP = lab.CorePIM || m.old.CorePIM, lab.BorderLDP || m.old.BorderLDP
	if lab.ProviderRP == "" && lab.Node(m.old.ProviderRP) != nil {
		lab.ProviderRP = m.old.ProviderRP
	}
	m.stage(lab)
}

// signalOf is the signal setting that makes a dual router signal as one with these settings does.
func signalOf(s *config.Settings) inet.Family {
	if s.Underlay == config.UnderlayDual {
		return s.Signal
	}
	return s.SignalFamily()
}

// widerSettings returns the new settings, but with the old signal, and with each capability that either the old or the
// new settings have.
func widerSettings(was *config.Settings, s config.Settings) config.Settings {
	if was.Underlay != s.Underlay {
		s.Underlay = config.UnderlayDual
	}
	if s.Underlay == config.UnderlayDual {
		s.Signal = signalOf(was)
	}
	if was.CMulticast == config.CMulticastRootDistinguisher {
		s.CMulticast = was.CMulticast
	}
	s.ExtendedNextHop = s.ExtendedNextHop || was.ExtendedNextHop
	s.ExportLoopbacks = s.ExportLoopbacks || was.ExportLoopbacks
	return s
}

// keepBackbone puts back the routers and links that the new lab drops, so that their replacements are up before they
// are removed. A router whose address has been given to something else cannot stay.
func (m *migration) keepBackbone(lab *Lab) {
	taken := map[netip.Addr]bool{}
	for i := range lab.Nodes {
		n := &lab.Nodes[i]
		taken[n.Loopback4], taken[n.Loopback6], taken[n.RouterID] = true, true, true
	}
	for end := range lab.Ends() {
		taken[end.Addr4.Addr()], taken[end.Addr6.Addr()] = true, true
	}
	kept := map[string]bool{}
	for _, n := range m.old.Nodes {
		// A PE's sites have gone or moved, but it may still give transit.
		if n.IsProvider() && m.after[n.Name] == nil && !taken[n.Loopback4] && !taken[n.Loopback6] && !taken[n.RouterID] {
			kept[n.Name] = true
			lab.Nodes = append(lab.Nodes, n)
		}
	}
	linked := map[[2]string]bool{}
	for _, link := range lab.Links {
		linked[[2]string{link.A.Node, link.B.Node}], linked[[2]string{link.B.Node, link.A.Node}] = true, true
	}
	usable := func(end End) bool {
		return (kept[end.Node] || m.stays(end.Node) && m.before[end.Node].Plays() == m.after[end.Node].Plays()) &&
			!taken[end.Addr4.Addr()] && !taken[end.Addr6.Addr()]
	}
	for _, link := range m.old.Links {
		if link.Kind != config.KindCE && !linked[[2]string{link.A.Node, link.B.Node}] && usable(link.A) && usable(link.B) {
			lab.Links = append(lab.Links, link)
		}
	}
}
