package mvpn

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/wire/bgpmsg"
)

// ingressReplication is a tunnel on which a parent sends a labelled copy of each packet to each child (RFC 7988). A
// child gives its label in its Intra-AS I-PMSI A-D route for inclusive tunnels, and in a Leaf A-D route for all others.
type ingressReplication struct{}

func (ingressReplication) advertiseInclusive(in *Instance, m *multicastVRF, self netip.Addr, entry forward.LabelEntry) *bgpmsg.PMSITunnel {
	t := &m.tunnel
	if t.labels == nil {
		// The labels of both families stay, because a root may not yet have received the withdrawal of a route.
		for _, provider := range inet.Families() {
			t.labels = append(t.labels, forward.FromLabel(in.labels.bind(&t.claims, labelUse{fixed: m.inclusiveLabel(provider)}, entry)))
		}
	}
	label := m.inclusiveLabel(inet.FamilyOf(self))
	if entry.Table != 0 {
		t.record(tunnelPart{m: m, role: asLeaf, kind: bgpmsg.IngressReplication, in: forward.FromLabel(label)})
	}
	return &bgpmsg.PMSITunnel{Type: bgpmsg.IngressReplication, Label: label, Endpoint: self}
}

func (ingressReplication) sendInclusive(in *Instance, m *multicastVRF, members []route, root tunnelPart) []forward.Tunnel {
	// A member has a different label under each of its addresses, and either one will do.
	to := in.children(members, func(r route) child { return child{member: m.identity(r.Originator), rd: r.RD} })
	return m.tunnel.replicate(to, root)
}

func (ingressReplication) bindSelective(in *Instance, g *group, b *binding, root tunnelPart) ([]forward.Tunnel, bool) {
	var keys []bgpmsg.NLRI
	for _, self := range in.signalled() {
		keys = append(keys, in.originateSPMSI(g, root, self, parentTunnel(self)))
	}
	leaves := in.answering(root.m, keys...)
	for id, branch := range b.leaves {
		id.member = root.m.identity(id.member)
		if _, ok := leaves[id]; !ok && in.cfg.Standby { // the leaf may be moving to the root's other address
			leaves[id] = branch
		}
	}
	b.leaves = leaves
	return g.replicate(leaves, root), true
}

func (ingressReplication) check(in *Instance, r route) *Reason {
	switch pmsi := r.Attrs.PMSI; {
	case !givesLabel(r):
	case pmsi.Label < inet.MinLabel:
		return badTunnel("RFC 7988 section 4.1", fmt.Sprintf("ingress replication needs a label of %d or more, and the route has %d", inet.MinLabel, pmsi.Label))
	case in.isOwn(pmsi.Endpoint):
		return badTunnel("RFC 7988 section 5", fmt.Sprintf("the tunnel's other end, %s, is this router", pmsi.Endpoint))
	}
	return nil
}

// join answers with a Leaf A-D route. The router is on every member's inclusive tunnel without one.
func (ingressReplication) join(in *Instance, m *multicastVRF, u *unit, r route) (forward.Arrival, bool) {
	if r.Type == bgpmsg.IntraASIPMSI || !asksForLabels(r.Attrs) {
		return forward.Arrival{}, false
	}
	use, entry := in.leafLabel(m, r)
	label := in.labels.bind(&u.claims, use, entry)
	leaf := tunnelPart{m: m, role: asLeaf, kind: bgpmsg.IngressReplication, route: r.MVPNRoute, parent: r.Attrs.NextHop.Addr, in: forward.FromLabel(label)}
	if label == 0 {
		leaf.reason = noLeafLabel
	} else {
		in.answer(m, &u.claims, r, label)
	}
	u.record(leaf)
	return leaf.in, label != 0
}

func (ingressReplication) arrival(*bgpmsg.PMSITunnel) (forward.Arrival, bool) {
	return forward.Arrival{}, false // the leaf chooses the label
}

// parentTunnel returns the attribute with which a parent asks its children for their labels (RFC 7988 section 3).
func parentTunnel(self netip.Addr) *bgpmsg.PMSITunnel {
	return &bgpmsg.PMSITunnel{Type: bgpmsg.IngressReplication, LeafInfoRequired: true, Endpoint: self}
}

// asksForLabels reports whether a route advertises a tunnel that is joined with a label in a Leaf A-D route.
func asksForLabels(a *bgpmsg.Attrs) bool {
	return a.PMSI != nil && a.PMSI.Type == bgpmsg.IngressReplication && a.PMSI.LeafInfoRequired
}

// givesLabel reports whether a route says where to send a copy. Only two types of route do.
func givesLabel(r route) bool {
	return (r.Type == bgpmsg.IntraASIPMSI || r.Type == bgpmsg.Leaf) && r.Attrs.PMSI != nil && r.Attrs.PMSI.Type == bgpmsg.IngressReplication
}

// child is one receiver of a copy. The VRFs of one member differ in RD on an inclusive tunnel, and in label on others.
type child struct {
	member netip.Addr
	rd     inet.RD
	label  inet.Label
}

// branch is the tunnel to a child.
type branch struct {
	tunnel forward.Tunnel
	// reason says why the router cannot send on it.
	reason *Reason
}

type children map[child]branch

// children picks one route for each child, and prefers one on whose tunnel the router can send.
func (in *Instance) children(from []route, identify func(route) child) children {
	found := children{}
	for _, r := range from {
		pmsi := r.Attrs.PMSI
		if !in.hasUsableTunnel(r) || pmsi.Type != bgpmsg.IngressReplication {
			continue
		}
		tunnel, reason := in.tunnelTo(pmsi.Endpoint, pmsi.Label, r.Attrs)
		if _, reachable := in.net.Resolve(pmsi.Endpoint); reason == nil && !reachable {
			reason = unreachable(pmsi.Endpoint)
		}
		id := identify(r)
		if before, seen := found[id]; !seen || reason == nil || before.reason != nil {
			found[id] = branch{tunnel, reason}
		}
	}
	return found
}

// answering finds the children that joined any of some advertised tunnels with a Leaf A-D route.
func (in *Instance) answering(m *multicastVRF, keys ...bgpmsg.NLRI) children {
	var answers []route
	for _, key := range keys {
		answers = append(answers, in.leaves[destination{mvpnFamily(m.family), key}].sorted(bgpmsg.Leaf)...)
	}
	return in.children(answers, func(r route) child {
		return child{member: m.tunnel.identities.ofRoute(r), label: r.Attrs.PMSI.Label}
	})
}

// replicate returns the tunnels to the children that the router can send to, and records a copy of part for each child.
func (u *unit) replicate(to children, part tunnelPart) []forward.Tunnel {
	branches := slices.AppendSeq(make([]branch, 0, len(to)), maps.Values(to))
	slices.SortFunc(branches, func(a, b branch) int {
		return cmp.Or(a.tunnel.Endpoint.Compare(b.tunnel.Endpoint), cmp.Compare(a.tunnel.Label, b.tunnel.Label),
			cmp.Compare(b.tunnel.Encapsulation, a.tunnel.Encapsulation)) // one without an encapsulation comes last
	})
	out := slices.Grow([]forward.Tunnel(nil), len(to))
	u.parts = slices.Grow(u.parts, len(to))
	// A VRF that changes its RD is two children for a moment.
	for _, b := range slices.CompactFunc(branches, func(a, b branch) bool {
		return a.tunnel.Endpoint == b.tunnel.Endpoint && a.tunnel.Label == b.tunnel.Label
	}) {
		if part.out, part.reason = b.tunnel, b.reason; b.reason == nil {
			out = append(out, b.tunnel)
		}
		u.record(part)
	}
	return out
}

// leafLabel says which label a PE answers a route with, and how packets with that label are forwarded. The PE has one
// Leaf A-D route for a tunnel, so all the VRFs that import the route share the label.
func (in *Instance) leafLabel(m *multicastVRF, r route) (labelUse, forward.LabelEntry) {
	vrfs := in.importers(r.Attrs)
	first := vrfs[0].in(m.family)
	use := labelUse{table: first.vrf.table(), root: first.identity(r.Originator), parent: first.identity(r.Attrs.NextHop.Addr)}
	entry := forward.LabelEntry{Table: use.table}
	for _, v := range vrfs[1:] {
		entry.Others = append(entry.Others, v.table())
	}
	// An inter-AS tunnel is identified by its route. A route with several targets needs its own label too, because the
	// same root's other routes may be imported by a different set of VRFs.
	if r.Type == bgpmsg.InterASIPMSI || len(vrfs) > 1+len(first.vrf.siblings) {
		use.route, use.parent = destination{mvpnFamily(m.family), r.NLRI()}, r.Attrs.NextHop.Addr
	}
	return use, entry
}
