package explain

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/setting"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/proto/pim"
)

// A router has only its own settings, so the advice that it gives is general. The functions in this file look at the
// whole lab, and name each setting that has to change.

func quoted[S ~string](text S) string { return strconv.Quote(string(text)) }

func onVPN(vpn *plan.VPN, name, value string) setting.Change {
	return setting.Change{Block: "vpn", Name: vpn.Name, Setting: name, Value: value}
}

func onLink(link *plan.Link, name, value string) setting.Change {
	return setting.Change{Block: "link", Name: link.Name, Setting: name, Value: value}
}

// onRouters changes a setting on each of the provider's routers of ours that matches.
func (v *view) onRouters(name, value string, match func(*plan.Node) bool) []setting.Change {
	var changes []setting.Change
	for _, router := range v.plan.Names(func(n *plan.Node) bool { return n.IsRouter() && n.IsProvider() && match(n) }) {
		changes = append(changes, setting.Change{Block: "router", Name: router, Setting: name, Value: value})
	}
	return changes
}

func restart(node string) string { return fmt.Sprintf("fail %q and restore %[1]q", node) }

// mend makes a list of changes the advice. If the list is empty, the advice stays as it is.
func (b *Break) mend(changes ...setting.Change) *Break {
	if len(changes) > 0 {
		b.Fix, b.Changes = describeChanges(changes), changes
	}
	return b
}

// orMend adds a list of changes to the advice as an alternative.
func (b *Break) orMend(changes ...setting.Change) {
	b.Fix, b.Changes = b.Fix+", or "+describeChanges(changes), changes
}

// then adds a last step to the advice.
func (b *Break) then(step string) *Break {
	b.Fix = phrase.Parts(", and then ", b.Fix, step)
	return b
}

// joinAgain advises on a lost IGMP or MLD report or a lost PIM Join, which is only repeated when a timer expires.
func (w *walk) joinAgain(cause *Break, timer string) *Break {
	return cause.then(fmt.Sprintf("have %s leave and join again, or wait out %s", w.Site, timer))
}

// describeChanges puts changes into words. Changes that set the same value are listed together.
func describeChanges(changes []setting.Change) string {
	var edits []string
	places := map[string][]string{}
	for _, c := range changes {
		edit := fmt.Sprintf("set %s = %s on ", c.Setting, c.Value)
		if c.Value == "" {
			edit = fmt.Sprintf("remove %s from ", c.Setting)
		}
		if places[edit] == nil {
			edits = append(edits, edit)
		}
		places[edit] = append(places[edit], map[string]string{"vpn": "VPN ", "link": "the link ", "site": "the site "}[c.Block]+c.Name)
	}
	for i, edit := range edits {
		edits[i] += commas(places[edit])
	}
	return strings.Join(edits, ", and ")
}

// advise replaces a router's general advice with advice for this lab. others are the further nodes between which a
// route or a packet has to pass. If the router rejects a route, the first of them is the route's origin.
func (v *view) advise(cause *Break, others ...string) *Break {
	ends := filter(append([]string{cause.Router}, others...), func(name string) bool { return v.plan.Node(name) != nil })
	origin := ends[min(1, len(ends)-1)]
	// A route would meet the same obstacle at the next speaker that has the setting.
	speaker := func(n *plan.Node) bool {
		return slices.Contains(ends, n.Name) || n.Role == config.RoleRR || n.Role == config.RoleASBR
	}
	switch cause.Code {
	case "no-extended-next-hop":
		cause.Fix = v.askExternal(ends, "offer capability 5 for the route's family")
		cause.mend(v.onRouters("extended_next_hop", "true", func(n *plan.Node) bool { return speaker(n) && !n.Settings.ExtendedNextHop })...)
	case "rt-constraint-ipv6":
		cause.Fix = v.askExternal(ends, "stop offering route target constraint")
		cause.mend(v.onRouters("rt_constraint", quoted(config.RTConstraintIPv6), func(n *plan.Node) bool {
			return speaker(n) && n.Settings.RTConstraint != config.RTConstraintOff && n.Settings.RTConstraint != config.RTConstraintIPv6
		})...)
	case "legacy-asbr":
		cause.mend(v.onRouters("c_multicast", quoted(config.CMulticastRootDistinguisher), func(n *plan.Node) bool {
			return n.Role == config.RoleASBR && n.Settings.CMulticast == config.CMulticastRFC6514
		})...)
	case "loopbacks-not-exported":
		v.exportLoopbacks(cause)
	case "labeled-unicast", "unlabeled-unicast":
		v.matchEncapsulations(cause, ends)
	case "no-session-of-family", "no-next-hop-of-family", "no-ipmsi-route", "unreachable-endpoint", "next-hop-unreachable":
		cause.Fix = ""
		v.reconnect(cause, ends...)
	case "no-session":
		v.connectASes(cause, ends[len(ends)-1])
	case "pim-control":
		var changes []setting.Change
		for _, vpn := range filter(v.plan.VPNs, func(vpn plan.VPN) bool { return vpn.Control == config.ControlPIM && vpn.Target == v.vpn.Target }) {
			changes = append(changes, onVPN(&vpn, "control", quoted(config.ControlBGP)))
		}
		cause.mend(changes...)
	case "no-import-target":
		cause.Fix = v.readvertise(origin, "the route with the route target "+v.vpn.Target.Value())
	case "tunnel-not-built":
		cause.Fix = v.readvertise(origin, "an ingress-replication tunnel")
		// The route may be that of another VPN with the same route target.
		hasLSPs := func(vpn plan.VPN) bool { return vpn.Target == v.vpn.Target && config.Traits(vpn.Tunnel).NeedsLDP }
		if slices.ContainsFunc(v.plan.VPNs, hasLSPs) && !v.runsLDP(cause.Router) {
			cause.mend(v.mplsOn(v.waysFrom(cause.Router, ends))...)
		}
	case "reserved-label":
		cause.Fix = v.readvertise(origin, fmt.Sprintf("the route with a label of %d or more", inet.MinLabel))
	case reasonNoEncapsulation:
		// The router says so if another setting would let it send on one of the route's tunnels.
		couldSend := strings.HasPrefix(cause.Fix, "set encapsulation")
		if cause.Fix = v.readvertise(origin, "the route with MPLS-in-UDP among its encapsulations, or with none"); couldSend {
			cause.orMend(v.mplsOn(v.cheapestWay(cause.Router, origin))...)
		}
	}
	return cause
}

// advise handles the causes whose advice depends on the viewer or the flow, and leaves the others to the view.
func (w *walk) advise(cause *Break, others ...string) *Break {
	switch cause.Code {
	case pim.ReasonNoRP, "no-entry":
		if w.vpn.RP == "" && w.anySource {
			rp := w.viewer
			if w.origin != nil && w.origin.VPN == w.VPN {
				rp = w.origin
			}
			cause.mend(onVPN(w.vpn, "rp", quoted(rp.Name))).Fix += ", or name a source in the join"
		}
	case "no-vrf-route-import":
		if w.origin != nil && !w.anySource {
			cause.Fix = w.readvertise(w.origin.PEs[0], "the route with a VRF Route Import community")
		}
	case "ssm-needs-source":
		name, version, needed := "mld_version", w.viewer.MLDVersion, 2
		if w.Group.Is4() {
			name, version, needed = "igmp_version", w.viewer.IGMPVersion, 3
		}
		if cause.Fix = ""; version < needed {
			cause.mend(setting.Change{Block: "site", Name: w.Site, Setting: name, Value: strconv.Itoa(needed)})
		}
		cause.then(fmt.Sprintf("have %s leave the group, and join it with a source", w.Site))
	}
	return w.view.advise(cause, others...)
}

// readvertise advises on a route that lacks an attribute. Our routers never send such a route, so if it seems to come
// from one of them it has been injected, and a restart removes it.
func (v *view) readvertise(origin, what string) string {
	return "have " + origin + " advertise " + what + phrase.If(v.ours(origin), ": "+restart(origin))
}

func (v *view) askExternal(ends []string, what string) string {
	if node := find(ends, v.external); node != nil {
		return "have " + *node + " " + what
	}
	return ""
}

func (v *view) canSegment() bool {
	return !v.vpn.Segmented && config.Traits(v.vpn.Tunnel).Stitchable && len(v.optionC()) == 0
}

// optionC returns the changes that turn option C into option B.
func (v *view) optionC() []setting.Change {
	return v.onRouters("inter_as", quoted(config.InterASB), func(n *plan.Node) bool { return n.Settings.InterAS == config.InterASC })
}

func (v *view) withheldLoopbacks() []setting.Change {
	return v.onRouters("export_loopbacks", "true", func(n *plan.Node) bool { return n.Role == config.RoleASBR && !n.Settings.ExportLoopbacks })
}

func (v *view) exportLoopbacks(cause *Break) *Break {
	if cause.mend(v.withheldLoopbacks()...); v.canSegment() {
		cause.Fix += ", or segmented = true on VPN " + v.vpn.Name
	}
	return cause
}

// connectASes advises on two routers that no chain of BGP sessions connects.
func (v *view) connectASes(cause *Break, goal string) {
	near, far := v.plan.Node(cause.Router), v.plan.Node(goal)
	if len(v.cheapestWay(near.Name, far.Name)) == 0 {
		cause.Fix = fmt.Sprintf("add a link between an ASBR of AS %s and one of AS %s", near.AS, far.AS)
	} else if near.AS != far.AS {
		cause.mend(v.optionC()...)
	}
}

// separateJoins advises on joins toward two different roots that have the same NLRI.
func (w *walk) separateJoins(cause *Break, j *state.Join, leaf string) {
	if j.RootAS != uint32(w.plan.Node(leaf).AS) && !w.vpn.Segmented {
		leaves := func(match func(config.Settings) bool) func(*plan.Node) bool {
			return func(n *plan.Node) bool {
				return w.vpn.VRF(n.Name) != nil && uint32(n.AS) != j.RootAS && match(n.Settings)
			}
		}
		cause.mend(slices.Concat(
			w.onRouters("c_multicast", quoted(config.CMulticastRootDistinguisher), leaves(func(s config.Settings) bool { return s.CMulticast == config.CMulticastRFC6514 })),
			w.onRouters("root_distinguisher", quoted(config.RootDistinguisherHash), leaves(func(s config.Settings) bool { return s.RootDistinguisher != config.RootDistinguisherHash })))...)
	}
	switch {
	case cause.Changes != nil:
	case w.vpn.RD != (inet.RD{}) && !w.vpn.Segmented:
		cause.mend(onVPN(w.vpn, "rd", "")).Fix += ", so that each root has its own"
	default:
		w.oneUpstream(cause, w.owners[j.Root], j)
	}
}

// oneUpstream advises that every leaf should choose the same root.
func (w *walk) oneUpstream(cause *Break, root string, j *state.Join) {
	cause.mend(w.onRouters("upstream", quoted(root), func(n *plan.Node) bool {
		return n.Name != root && n.Settings.Upstream != root && slices.ContainsFunc(w.tablesOf(n.Name).Joins, func(other state.Join) bool {
			return other.VPN == j.VPN && other.Prefix == j.Prefix
		})
	})...)
}

// tellRootsApart advises on a leaf that accepts a flow from two roots.
func (w *walk) tellRootsApart(cause *Break) *Break {
	if !w.vpn.Selective {
		cause.mend(onVPN(w.vpn, "selective", "true"))
	}
	return cause
}

// adviseSameSignalling advises on a join or a tunnel that is missing because two VPNs share a route target but signal
// in different ways. Every VPN with that target should signal as the source's VPN does.
func (w *walk) adviseSameSignalling(cause *Break) {
	if w.origin == nil || !slices.Contains([]string{"no-tunnel", "no-ipmsi-route", "no-matching-ipmsi", "no-export"}, cause.Code) {
		return
	}
	model := w.plan.VPN(w.origin.VPN)
	if model.Target != w.vpn.Target || model.Control == w.vpn.Control && model.Tunnel == w.vpn.Tunnel && model.Segmented == w.vpn.Segmented {
		return
	}
	var changes []setting.Change
	for _, vpn := range filter(w.plan.VPNs, func(vpn plan.VPN) bool { return vpn.Target == model.Target }) {
		if vpn.Control != model.Control {
			changes = append(changes, onVPN(&vpn, "control", quoted(model.Control)))
		}
		if vpn.Control != model.Control || vpn.Tunnel != model.Tunnel { // the default tunnel depends on control
			changes = append(changes, onVPN(&vpn, "tunnel", quoted(model.Tunnel)))
		}
		if vpn.Segmented != model.Segmented {
			changes = append(changes, onVPN(&vpn, "segmented", strconv.FormatBool(model.Segmented)))
		}
	}
	cause.Text += fmt.Sprintf("; VPNs %s and %s share a route target, and signal in different ways", model.Name, w.VPN)
	cause.mend(changes...)
}

// shareTarget advises on a source in a VPN whose routes the viewer's VPN does not import.
func (v *view) shareTarget(cause *Break, vpn *plan.VPN, source *plan.Site) {
	const move = "move the two sites into one VPN"
	theirs := v.plan.VPN(source.VPN)
	twinOf := func(site plan.Site) *plan.Site {
		return find(v.plan.Sites, func(s plan.Site) bool {
			return s.VPN == vpn.Name && site.VPN == theirs.Name && (s.Prefix4.Overlaps(site.Prefix4) || s.Prefix6.Overlaps(site.Prefix6))
		})
	}
	switch clash := find(v.plan.Sites, func(s plan.Site) bool { return twinOf(s) != nil }); {
	case twinOf(*source) != nil:
		cause.Fix = fmt.Sprintf("give %s other addresses than %s, and then move it into VPN %s or give both VPNs one route_target", source.Name, twinOf(*source).Name, vpn.Name)
	case clash != nil:
		cause.Fix = fmt.Sprintf("move %s into VPN %s; one route_target for both VPNs would mix the addresses of %s and %s", source.Name, vpn.Name, clash.Name, twinOf(*clash).Name)
	case vpn.Control == config.ControlBGP && theirs.Control == config.ControlBGP && vpn.Segmented == theirs.Segmented && vpn.Tunnel == theirs.Tunnel:
		cause.mend(v.oneTarget(vpn, theirs)...).Fix += ", or " + move
	default:
		cause.Fix = move
	}
}

// oneTarget gives a new route target to two VPNs, and to every VPN that shares the target of either. A derived target
// cannot be reused for this, because it changes as soon as another VPN names it in the lab file.
func (v *view) oneTarget(a, b *plan.VPN) []setting.Change {
	target := ""
	for n := 100; target == "" || slices.ContainsFunc(v.plan.VPNs, func(vpn plan.VPN) bool { return strings.HasSuffix(vpn.Target.String(), target) }); n++ {
		target = fmt.Sprintf("%s:%d", a.TargetAS, n)
	}
	var changes []setting.Change
	for _, vpn := range filter(v.plan.VPNs, func(vpn plan.VPN) bool { return vpn.Target == a.Target || vpn.Target == b.Target }) {
		changes = append(changes, onVPN(&vpn, "route_target", quoted(target)))
	}
	return changes
}
