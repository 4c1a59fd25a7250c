package delivery

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/setting"
)

// This file finds advice by trial. It makes changes to a copy of the plan, and checks that copy again.

// edit is the changes to one block that go together.
type edit []setting.Change

// remedies lists the edits that may help, grouped by kind and with the mildest first. The edits in together are
// compatible with each other, and with all of them every connected site gets its flows. Each kind in alone is tried
// without the other kinds in alone.
func remedies(b *backbone, faulty map[string][]fault) (together, alone [][]edit) {
	lab := b.lab
	onRouters := func(name, value string, wanted func(*plan.Node, *config.Settings) bool) (edits []edit) {
		for i := range lab.Nodes {
			n := &lab.Nodes[i]
			if !n.IsProvider() || !n.IsRouter() || !wanted(n, &n.Settings) {
				continue
			}
			e := edit{{Block: "router", Name: n.Name, Setting: name, Value: value}}
			dual := n.Settings
			dual.Underlay = config.UnderlayDual
			if f := n.Settings.SignalFamily(); name == "underlay" && signals(n) && f != dual.SignalFamily() && !dual.FollowsSession(n.Role) {
				e = append(e, setting.Change{Block: "router", Name: n.Name, Setting: "signal", Value: strconv.Quote(string(f))})
			}
			edits = append(edits, e)
		}
		return edits
	}
	onVPNs := func(name, value string, wanted func(*plan.VPN) bool) (edits []edit) {
		for i := range lab.VPNs {
			if v := &lab.VPNs[i]; faulty[v.Name] != nil && wanted(v) {
				edits = append(edits, edit{{Block: "vpn", Name: v.Name, Setting: name, Value: value}})
			}
		}
		return edits
	}
	type (
		n = *plan.Node
		s = *config.Settings
	)
	signalling := func(f inet.Family) []edit {
		return onRouters("signal", strconv.Quote(string(f)), func(n n, s s) bool {
			return signals(n) && s.Underlay == config.UnderlayDual && (s.SignalFamily() != f || s.FollowsSession(n.Role))
		})
	}
	toMPLS := func(wanted func(inet.ASN) bool) []edit {
		return onRouters("encapsulation", `"mpls"`, func(n n, s s) bool { return s.Encapsulation != config.EncapsulationMPLS && wanted(n.AS) })
	}
	together = [][]edit{
		toMPLS(b.mixed),
		onRouters("export_loopbacks", "true", func(n n, s s) bool { return n.Role == config.RoleASBR && !s.ExportLoopbacks }),
		onRouters("extended_next_hop", "true", func(_ n, s s) bool { return !s.ExtendedNextHop }),
		onRouters("c_multicast", `"root-distinguisher"`, func(n n, s s) bool { return signals(n) && s.CMulticast == config.CMulticastRFC6514 }),
		onRouters("root_distinguisher", `"hash"`, func(n n, s s) bool {
			return n.Role == config.RolePE && s.RootDistinguisher == config.RootDistinguisherSequential
		}),
		onRouters("rt_constraint", `"ipv6"`, func(n n, s s) bool { return n.Role == config.RolePE && s.RTConstraint == config.RTConstraintRFC4684 }),
		onVPNs("selective", "true", func(v *plan.VPN) bool {
			return !v.Selective && (v.Segmented || !config.Traits(v.Tunnel).IdentifiesRoot)
		}),
		onVPNs("rd", "", func(v *plan.VPN) bool { return !v.RD.IsZero() }),
		onRouters("upstream", `""`, func(n n, s s) bool { return n.Role == config.RolePE && s.Upstream != "" }),
		onRouters("upstream_selection", `"highest"`, func(n n, s s) bool { return n.Role == config.RolePE && s.UpstreamSelection != config.UpstreamHighest }),
		onRouters("reflectors", "", func(_ n, s s) bool { return len(s.Reflectors) > 0 }),
		toMPLS(func(as inet.ASN) bool { return len(b.mpls) > 0 && !b.mixed(as) }),
		onRouters("inter_as", `"b"`, func(_ n, s s) bool { return s.InterAS == config.InterASC }),
		onRouters("underlay", `"dual"`, func(_ n, s s) bool { return s.Underlay != config.UnderlayDual }),
	}
	alone = [][]edit{
		signalling(inet.IPv6), signalling(inet.IPv4),
		onRouters("upstream_selection", `"closest"`, func(n n, s s) bool { return n.Role == config.RolePE && s.UpstreamSelection != config.UpstreamClosest }),
	}
	if slices.ContainsFunc(lab.Nodes, func(n plan.Node) bool { return n.IsProvider() && n.Settings.InterAS == config.InterASC }) {
		alone = append(alone, onRouters("inter_as", `"c"`, func(n n, s s) bool { return n.Role != config.RoleASBR && s.InterAS == config.InterASB }))
	}
	if len(b.mpls) > 0 && len(b.udp) > 0 { // segments join ASes that differ in encapsulation
		alone = append(alone, onVPNs("segmented", "true", b.canSegment))
	}
	return together, alone
}

// canSegment reports whether segmented tunnels would be new to a VPN, and would raise no other problem.
func (b *backbone) canSegment(vpn *plan.VPN) bool {
	return !vpn.Segmented && config.Traits(vpn.Tunnel).Stitchable &&
		!slices.ContainsFunc(b.lab.Nodes, func(n plan.Node) bool { return n.Plays() == config.RoleASBR && n.Settings.InterAS == config.InterASC }) &&
		!slices.ContainsFunc(b.lab.VPNs, func(other plan.VPN) bool { return other.Name != vpn.Name && other.Target == vpn.Target })
}

func signals(n *plan.Node) bool { return n.Role == config.RolePE || n.Role == config.RoleASBR }

// changed returns a lab with edits made.
func changed(lab *plan.Lab, edits []edit) *plan.Lab {
	next := *lab
	next.Nodes, next.VPNs = slices.Clone(lab.Nodes), slices.Clone(lab.VPNs)
	nodes := next.NodesByName()
	for _, c := range slices.Concat(edits...) {
		value := strings.Trim(c.Value, `"`)
		// The remedies have only values that their settings take.
		if c.Block == "router" {
			_ = config.RouterSettings().Set(&nodes[c.Name].Settings, c.Setting, value)
			continue
		}
		vpn := next.VPN(c.Name)
		_ = plan.VPNSettings().Set(vpn, c.Setting, value)
		if c.Setting == "rd" {
			vpn.VRFs = slices.Clone(vpn.VRFs)
			for i := range vpn.VRFs {
				vpn.VRFs[i].RD = inet.AddrRD(nodes[vpn.VRFs[i].PE].RouterID, vpn.ID)
			}
		}
	}
	return &next
}

// adviser tries edits on a lab that has faults.
type adviser struct {
	*budget
	before *backbone
	faults map[string][]fault
}

// fixes reports whether edits leave a valid lab without faults. Faults may remain in an ignored VPN that already had
// some.
func (a adviser) fixes(edits []edit, ignored func(vpn string) bool) bool {
	if len(edits) == 0 || !a.spend(0) {
		return false
	}
	b := newBackbone(changed(a.before.lab, edits), a.budget)
	if b.peeringsCut > 0 {
		return false
	}
	for range b.survey(func(vpn string) bool { return a.faults[vpn] == nil || !ignored(vpn) }) {
		return false
	}
	return a.spend(0)
}

// fewest drops the edits that are not needed. It tries to drop ever shorter runs of them, starting from the end.
func (a adviser) fewest(edits []edit, ignored func(vpn string) bool) []edit {
	for run := len(edits) / 2; run > 0 && a.spend(0); run /= 2 {
		for end := len(edits); end > 0; end -= run {
			if without := slices.Concat(edits[:max(0, end-run)], edits[end:]); a.fixes(without, ignored) {
				edits = without
			}
		}
	}
	return edits
}

// findFix finds a small set of edits that fixes all but the ignored VPNs.
func (a adviser) findFix(ignored func(vpn string) bool) []edit {
	together, alone := remedies(a.before, a.faults)
	const drastic = 3 // the last of together, which come after those of alone
	mild := len(together) - drastic
	for _, edits := range slices.Concat(together[:mild], alone, together[mild:]) {
		if a.fixes(edits, ignored) {
			return a.fewest(edits, ignored)
		}
	}
	for i, extra := range slices.Concat([][]edit{nil}, alone) {
		kinds := append(slices.Clone(together), extra)
		if i > 0 && len(extra) == 0 || !a.fixes(slices.Concat(kinds...), ignored) {
			continue
		}
		for i := len(kinds) - 1; i >= 0; i-- {
			if without := slices.Concat(kinds[:i], kinds[i+1:]); len(kinds[i]) > 0 && a.fixes(slices.Concat(without...), ignored) {
				kinds = without
			}
		}
		return a.fewest(slices.Concat(kinds...), ignored)
	}
	return nil
}

// advise returns the changes that fix each VPN. They can be applied for one VPN alone or for all of them.
func advise(b *backbone, faults map[string][]fault) map[string][]setting.Change {
	if len(faults) == 0 {
		return nil
	}
	a, none := adviser{&budget{maxWork}, b, faults}, func(string) bool { return false }
	all, own := a.findFix(none), map[string][]edit{}
	var union []edit
	for _, vpn := range slices.Sorted(maps.Keys(faults)) {
		others := func(other string) bool { return other != vpn }
		switch {
		case len(faults) == 1:
			own[vpn] = all
		case all == nil:
			own[vpn] = a.findFix(others)
		default:
			own[vpn] = a.fewest(all, others)
		}
		union = append(union, own[vpn]...)
	}
	agree := len(faults) == 1 || all == nil || a.fixes(union, none)
	advice := map[string][]setting.Change{}
	for vpn, edits := range own {
		if !agree {
			edits = all
		}
		// Where two edits have one setting, the later one holds.
		for _, c := range slices.Concat(edits...) {
			advice[vpn] = append(slices.DeleteFunc(advice[vpn], func(earlier setting.Change) bool {
				return earlier.Block == c.Block && earlier.Name == c.Name && earlier.Setting == c.Setting
			}), c)
		}
	}
	return advice
}
