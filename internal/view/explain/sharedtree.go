package explain

import (
	"cmp"
	"fmt"
	"slices"

	"mvpnlab/internal/model/state"
)

// This file follows an any-source flow between the shared tree and the source's own tree (RFC 7761 section 4.2, RFC 6514
// section 13).

// afterSwitch returns a waiting entry as it will be once a packet has come down the source's tree. The tunnels that it
// will accept are not known.
func afterSwitch(m state.Mroute) *state.Mroute {
	m.In, m.Next, m.From = m.Next, "", nil
	return &m
}

// fallBackOnSharedTree replaces a broken path by the shared tree, if that still brings the source's packets. A router that
// joins a source stays on the shared tree until the source's tree delivers, which may be never.
func (w *walk) fallBackOnSharedTree() {
	if !w.Source.IsValid() || !slices.ContainsFunc(w.treeRouters, func(at treeRouter) bool { return at.entry.Source.IsValid() && at.entry.Joined }) {
		return
	}
	shared := newWalk(w.view, w.question, w.viewer, w.Source, w.origin)
	shared.keepsShared, shared.Notes = true, slices.Clone(w.Notes)
	if shared.followTree(); shared.cause == nil {
		shared.note("the flow cannot move to the source's own tree, which is broken at %s: %s", w.cause.Router, w.cause.Text)
		*w = *shared
	}
}

// announcer is a VRF that originates a Source Active A-D route for the flow.
type announcer struct {
	pe, vpn string
	route   state.Route
}

// announcers lists the originators of the flow's Source Active A-D routes that a PE has imported into a VRF. They are found
// by the RD, because an ASBR replaces the next hop.
func (w *walk) announcers(pe, vpn string) (found []announcer) {
	imported := w.paths(pe, familyFor(w.Group, "mvpn4", "mvpn6"), func(r state.Route) bool {
		return r.Type == "source-active" && r.Source == w.Source.String() && r.Group == w.Group.String() && slices.Contains(r.Imported, vpn)
	})
	for _, other := range w.plan.VPNs {
		for _, vrf := range other.VRFs {
			route := find(imported, func(r state.Route) bool { return r.RD == vrf.RD.String() })
			if route == nil || vrf.PE == pe {
				continue
			}
			if w.external(vrf.PE) || w.originated(vrf.PE, route.Family, func(r state.Route) bool { return r.NLRI == route.NLRI }) != nil {
				found = append(found, announcer{vrf.PE, other.Name, *route})
			}
		}
	}
	return found
}

// towardActiveSource leaves the shared tree at a leaf that has a Source Active A-D route, and returns the route's
// originator. The leaf takes the source from that PE's tunnel without a join (RFC 6514 section 13.2).
func (w *walk) towardActiveSource(leaf treeRouter) (root, vpn string) {
	if !w.anySource || leaf.entry.In != state.Backbone || !leaf.entry.Source.IsValid() {
		return "", ""
	}
	all := w.announcers(leaf.node, leaf.entry.VPN)
	if len(all) == 0 {
		return "", ""
	}
	from := cmp.Or(find(all, func(a announcer) bool { return w.serves(a.pe, a.vpn, leaf) }), &all[0])
	w.joinHop(leaf.node, "has a Source Active A-D route from %s, and so takes the source from that PE instead of the shared tree", from.pe)
	w.anySource = false
	return from.pe, from.vpn
}

// whyUnannounced says why a leaf lacks the Source Active A-D route for which the root of its shared tree has stopped
// sending the source, or returns nil. m is that root's entry.
func (w *walk) whyUnannounced(root string, m *state.Mroute, out string) *Break {
	if !w.anySource || out != state.Backbone || m == nil || !m.Source.IsValid() || len(m.To) > 0 {
		return nil
	}
	leaf := w.top().node
	for _, a := range w.announcers(root, m.VPN) {
		if a.pe == leaf {
			continue
		}
		if _, cause := w.trace(a.pe, leaf, a.route, describe(a.route)); cause != nil {
			cause.Text += fmt.Sprintf("; so %s does not learn that the source has left the shared tree", leaf)
			return cause
		}
	}
	return nil
}
