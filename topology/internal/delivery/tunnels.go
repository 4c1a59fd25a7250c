package delivery

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/proto/mvpn"
)

// This file follows a flow across one backbone: the leaf's join to its root, and the root's tunnel to the leaf. Its
// functions return the reason why that fails, or an empty string if it works.

// service is one VPN on a backbone.
type service struct {
	*backbone
	vpn *plan.VPN
	// advertised keeps the A-D routes that have been followed.
	advertised map[advertisement]*rib
	// obstacles keeps what serves has found.
	obstacles map[hop]string
}

type advertisement struct {
	kind kind
	addr netip.Addr
	as   inet.ASN
}

// hop is a leaf and the root that it has chosen.
type hop struct{ leaf, root *router }

func (h hop) crosses() bool { return h.leaf.AS != h.root.AS }

// discovery follows the Intra-AS I-PMSI, S-PMSI or Source Active A-D route that a router advertises under an address.
func (v *service) discovery(k kind, addr netip.Addr) *rib {
	return cached(v.advertised, advertisement{kind: k, addr: addr}, func() *rib {
		r := route{kind: k, vpn: v.vpn, originator: addr, noExport: k == intraAS && v.vpn.Segmented}
		return v.flood(r, &path{origin: v.owners[addr], nextHop: addr})
	})
}

// aggregate follows the Inter-AS I-PMSI A-D route of a root's AS, from each ASBR that has discovered one of its PEs.
func (v *service) aggregate(as inet.ASN) *rib {
	return cached(v.advertised, advertisement{kind: interAS, as: as}, func() *rib {
		var origins []*path
		for _, asbr := range v.asbrs[as] {
			if asbr.optionB && (v.hasMemberRoute(asbr, inet.IPv4) || v.hasMemberRoute(asbr, inet.IPv6)) {
				origins = append(origins, &path{origin: asbr, nextHop: asbr.signal()})
			}
		}
		return v.flood(route{kind: interAS, vpn: v.vpn}, origins...)
	})
}

// missing says why a router lacks another's route.
func missing(t *rib, of, at *router) string {
	if t.best(at) != nil {
		return ""
	}
	return fmt.Sprintf("the %s of %q does not reach %q: %s", t.kind, of.Name, at.Name, t.why(at))
}

// toward returns the I-PMSI A-D route that joins follow to a root in another AS.
func (v *service) toward(h hop) (*rib, string) {
	if !v.vpn.Segmented {
		t := v.discovery(intraAS, h.root.signal())
		return t, missing(t, h.root, h.leaf)
	}
	t := v.aggregate(h.root.AS)
	if t.best(h.leaf) != nil {
		return t, ""
	}
	for _, asbr := range v.asbrs[h.root.AS] {
		if len(t.origins) == 0 && asbr.optionB {
			return t, missing(v.discovery(intraAS, h.root.signal()), h.root, asbr)
		}
	}
	return t, fmt.Sprintf("the %s of AS %s does not reach %q: %s", interAS, h.root.AS, h.leaf.Name, t.why(h.leaf))
}

// joins follows joins that have one NLRI. A leaf that lacks the route toward its root sends none.
func (v *service) joins(hops ...hop) *rib {
	r := route{kind: join, vpn: v.vpn, toward: map[netip.Addr]*rib{}}
	var origins []*path
	for _, h := range hops {
		p := &path{origin: h.leaf, root: h.root.signal()}
		if h.crosses() {
			t, why := v.toward(h)
			if why != "" {
				continue
			}
			r.toward[p.root], p.target = t, t.best(h.leaf).nextHop
		}
		origins = append(origins, p)
	}
	return v.flood(r, origins...)
}

// joinKey has the fields in which the NLRIs of the joins for one flow can differ (RFC 6514 section 11.1.3).
type joinKey struct {
	rd inet.RD
	// The Source AS field holds number, or is derived from root.
	number uint32
	root   netip.Addr
}

func (v *service) joinKey(h hop) joinKey {
	rd, s := v.vpn.VRF(h.root.Name).RD, &h.leaf.Settings
	switch content := mvpn.SourceASFor(s, h.root.signal(), h.crosses(), v.vpn.Segmented); {
	case content == mvpn.OwnAS, content == mvpn.LegacyAS:
		return joinKey{rd: rd, number: uint32(h.root.AS)}
	case content == mvpn.SegmentedAS:
		return joinKey{rd: v.vpn.InterASRD(h.root.AS), number: uint32(h.root.AS)}
	case content == mvpn.RootDistinguisher && s.RootDistinguisher == config.RootDistinguisherSequential:
		return joinKey{rd: rd, number: 1}
	}
	return joinKey{rd: rd, root: h.root.signal()}
}

// joined reports whether a join that is meant for a root reaches it.
func joined(t *rib, root *router) bool {
	return slices.ContainsFunc(t.at(root), func(p *path) bool { return p.via != nil && p.root == root.signal() })
}

// serves follows one leaf's flow across the backbone, on the assumption that no other leaf wants it.
func (v *service) serves(h hop) string {
	return cached(v.obstacles, h, func() string {
		if v.vpn.Control == config.ControlPIM { // each must receive the other's Hellos
			return cmp.Or(v.tree(intraAS, h), v.tree(intraAS, hop{h.root, h.leaf}))
		}
		if h.crosses() {
			if _, why := v.toward(h); why != "" {
				return why
			}
		}
		return cmp.Or(missing(v.joins(h), h.leaf, h.root), v.carries(h))
	})
}

// tunnelTypes says how each type of tunnel takes a flow from a root to a leaf. The kind of route that is given is the
// one that advertises the tunnel.
var tunnelTypes = map[config.Tunnel]func(*service, kind, hop) string{
	config.TunnelIngressReplication: (*service).replication,
	config.TunnelPIMSSM:             (*service).tree,
	config.TunnelPIMSM:              (*service).tree,
	config.TunnelMLDP:               (*service).multipoint,
}

// carries follows the tunnel that a flow is on in the steady state.
func (v *service) carries(h hop) string {
	if v.vpn.Selective {
		return tunnelTypes[v.vpn.Tunnel](v, spmsi, h)
	}
	return tunnelTypes[v.vpn.Tunnel](v, intraAS, h)
}

// replication follows a root's ingress-replication tunnel.
func (v *service) replication(k kind, h hop) string {
	switch {
	case k == spmsi:
		t := v.discovery(spmsi, h.root.signal())
		if why := missing(t, h.root, h.leaf); why != "" {
			return why
		}
		return v.segments(t, h.leaf)
	case v.vpn.Segmented && h.crosses():
		t, why := v.toward(h)
		if why != "" {
			return why
		}
		return cmp.Or(v.segments(t, h.leaf), v.member(h.root, t.best(h.leaf).origin))
	}
	return v.member(h.root, h.leaf)
}

// tree joins a root's PIM tunnel. The A-D route names the sender, so a leaf needs no RP for that.
func (v *service) tree(k kind, h hop) string {
	addr := h.root.signal()
	if why := missing(v.discovery(k, addr), h.root, h.leaf); why != "" {
		return why
	}
	if why := v.blocked(h.leaf, addr, true); why != "" {
		return fmt.Sprintf("%q cannot join the tree from the %s loopback of %q: %s", h.leaf.Name, familyName(inet.FamilyOf(addr)), h.root.Name, why)
	}
	return ""
}

// hasMemberRoute reports whether an ASBR has the Intra-AS I-PMSI A-D route of a PE of its AS that signals with a family.
func (v *service) hasMemberRoute(asbr *router, f inet.Family) bool {
	return slices.ContainsFunc(v.vpn.VRFs, func(vrf plan.VRF) bool {
		pe := v.routers[vrf.PE]
		return v.spend(1) && pe.AS == asbr.AS && pe.Settings.SignalFamily() == f && v.discovery(intraAS, pe.signal()).best(asbr) != nil
	})
}

// memberAddrs lists the addresses under which a PE, or an ASBR that stitches, has an Intra-AS I-PMSI A-D route.
func (v *service) memberAddrs(r *router) (addrs []netip.Addr) {
	if !r.relay() {
		return []netip.Addr{r.signal()}
	}
	follows, given := r.Settings.FollowsSession(r.Plays()), map[netip.Addr]bool{r.signal(): true}
	for _, sessions := range r.in {
		for _, s := range sessions {
			given[s.back.self()] = given[s.back.self()] || s.vpn
		}
	}
	for _, f := range inet.Families() {
		if follows && v.hasMemberRoute(r, f) || !follows && given[r.Loopback(f)] {
			addrs = append(addrs, r.Loopback(f))
		}
	}
	return addrs
}

// member sends a copy on a root's inclusive tunnel.
func (v *service) member(root, leaf *router) (why string) {
	for _, addr := range v.memberAddrs(leaf) {
		this := cmp.Or(missing(v.discovery(intraAS, addr), leaf, root), v.replicates(root, addr))
		if this == "" {
			return ""
		}
		why = cmp.Or(why, this)
	}
	return why
}

func (v *service) replicates(parent *router, child netip.Addr) string {
	if why := v.sends(parent, child); why != "" {
		return fmt.Sprintf("%q cannot send its copy to the %s address of %q: %s", parent.Name, familyName(inet.FamilyOf(child)), v.owners[child].Name, why)
	}
	return ""
}

// segments joins a tunnel with Leaf A-D routes, from each child to its parent, up to the router that advertised it.
func (v *service) segments(t *rib, child *router) string {
	for p := t.best(child); p != nil && p.via != nil && v.spend(1); p = t.best(child) {
		parent, self := v.owners[p.nextHop], child.signal()
		if child.Settings.FollowsSession(child.Plays()) {
			self = child.Loopback(inet.FamilyOf(p.nextHop))
		} else if child.relay() {
			self = p.via.back.self()
		}
		if p.via.link == nil {
			r := route{kind: leafAD, vpn: v.vpn, originator: self, noExport: v.vpn.Segmented || p.length == 0}
			why, mldp := "", config.Traits(v.vpn.Tunnel).NeedsLDP && !parent.isUDP()
			if !mldp || parent.relay() { // a PE asks for no answer to its LSP
				why = missing(v.flood(r, &path{origin: child, nextHop: self, target: p.nextHop}), child, parent)
			}
			if mldp {
				why = cmp.Or(why, v.branch(child, p.nextHop))
			} else {
				why = cmp.Or(why, v.replicates(parent, self))
			}
			if why != "" {
				return why
			}
		}
		child = parent
	}
	return ""
}
