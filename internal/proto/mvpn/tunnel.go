package mvpn

import (
	"fmt"
	"net/netip"

	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/wire/bgpmsg"
)

// tunnelType holds the procedures that differ between the types of provider tunnel. Each type has a file tunnel_*.go.
// A router uses its VRF's type for the tunnels that it is the root of, and a route's type for those that it joins.
type tunnelType interface {
	// advertiseInclusive returns the PMSI Tunnel attribute of the Intra-AS I-PMSI A-D route that the router originates
	// under the address self. If the attribute has a label, entry says what happens to the packets that carry it.
	advertiseInclusive(in *Instance, m *multicastVRF, self netip.Addr, entry forward.LabelEntry) *bgpmsg.PMSITunnel
	// sendInclusive returns where the router sends to reach the members, and records that in copies of root.
	sendInclusive(in *Instance, m *multicastVRF, members []route, root tunnelPart) []forward.Tunnel
	// bindSelective advertises a selective tunnel, returns where the router sends on it, and records that in copies of
	// root. If ok is false there is no such tunnel, and the flow stays on the inclusive one.
	bindSelective(in *Instance, g *group, b *binding, root tunnelPart) (out []forward.Tunnel, ok bool)

	// check says why the router cannot use the tunnel that a received route names. It returns nil if it can.
	check(in *Instance, r route) *Reason
	// join makes the router a leaf of a tunnel that has passed check, and returns how its packets arrive.
	join(in *Instance, m *multicastVRF, u *unit, r route) (forward.Arrival, bool)
	// arrival returns how a tunnel's packets arrive, if that follows from the attribute alone.
	arrival(pmsi *bgpmsg.PMSITunnel) (forward.Arrival, bool)
}

// tunnelTypes has the types that the router builds. It neither advertises nor joins any other, and reports why.
var tunnelTypes = map[bgpmsg.TunnelType]tunnelType{
	bgpmsg.IngressReplication: ingressReplication{},
	bgpmsg.MLDPP2MP:           mLDP{},
	bgpmsg.PIMSSM:             pimSSM{},
	bgpmsg.PIMSM:              pimSM{},
}

func (v *vrf) pmsiType() bgpmsg.TunnelType { return config.Traits(v.Tunnel).PMSIType }

// ownType is the type that the router advertises for a VPN. An ASBR without LDP falls back on ingress replication.
func (in *Instance) ownType(v *vrf) bgpmsg.TunnelType {
	if in.cfg.Role == config.RoleASBR && config.Traits(v.Tunnel).NeedsLDP && !in.runsLDP() {
		return bgpmsg.IngressReplication
	}
	return v.pmsiType()
}

// role is what a router does in a tunnel.
type role string

const (
	asRoot   role = "root"
	asLeaf   role = "leaf"
	asStitch role = "stitch" // an ASBR that connects one segment to the next
)

// tunnelPart is a router's part in one tunnel. With ingress replication there is one for each child.
type tunnelPart struct {
	m    *multicastVRF
	role role
	// kind is that of the next segment, at an ASBR.
	kind bgpmsg.TunnelType
	// route is the A-D route that advertises the tunnel. It is zero for a label that serves all inclusive tunnels.
	route bgpmsg.MVPNRoute
	// parent is the router to which the Leaf A-D route is addressed.
	parent netip.Addr
	in     forward.Arrival
	out    forward.Tunnel
	// reason says why the part carries no packets.
	reason *Reason
}

// unit is what an inclusive tunnel, a group and a stitched segment have in common: each is computed as a whole.
type unit struct {
	claims claims
	parts  []tunnelPart
}

func (u *unit) record(p tunnelPart) { u.parts = append(u.parts, p) }

// unusableTunnel says why the router can neither send on nor join the tunnel that a route names, if it names one.
// Such a route is still kept and passed on.
func (in *Instance) unusableTunnel(r route) *Reason {
	switch pmsi := r.Attrs.PMSI; {
	case pmsi == nil || pmsi.Type == bgpmsg.NoTunnel:
		return nil
	case tunnelTypes[pmsi.Type] == nil:
		return notBuilt(pmsi.Type.String() + " tunnels")
	default:
		return tunnelTypes[pmsi.Type].check(in, r)
	}
}

// hasUsableTunnel reports whether a route names a tunnel that the router can use.
func (in *Instance) hasUsableTunnel(r route) bool {
	return r.Attrs.PMSI != nil && r.Attrs.PMSI.Type != bgpmsg.NoTunnel && in.unusableTunnel(r) == nil
}

// joinTunnel joins the tunnel that an A-D route names, and returns how its packets arrive.
func (in *Instance) joinTunnel(m *multicastVRF, u *unit, r route) (forward.Arrival, bool) {
	if !in.hasUsableTunnel(r) {
		return forward.Arrival{}, false
	}
	return tunnelTypes[r.Attrs.PMSI.Type].join(in, m, u, r)
}

func badTunnel(rule, text string) *Reason { return &Reason{Code: "bad-tunnel", Rule: rule, Text: text} }

func notBuilt(what string) *Reason {
	return &Reason{
		Code: "tunnel-not-built", Rule: "RFC 6514 section 5", Text: "the router does not build " + what,
		Fix: "use ingress replication on the router that advertises the tunnel",
	}
}

func unreachable(addr netip.Addr) *Reason {
	return &Reason{
		Code: "unreachable-endpoint", Rule: "RFC 6514 section 9.1.1",
		Text: fmt.Sprintf("the underlay has no route to the tunnel's other end, %s", addr),
		Fix:  "set export_loopbacks = true on the ASBRs and give the routers between an underlay of that family, or set segmented = true on the VPN",
	}
}
