// Package routefmt is the one place where a BGP route is rendered. Describe turns a route into the row that `show
// routes` and `decode` print as JSON, and the other functions print such a row as text.
package routefmt

import (
	"fmt"
	"slices"
	"strings"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/wire/bgpmsg"
)

// Describe fills in the fields that come from the route itself. The caller adds those that only a router has, such as
// the peer. The attributes are nil for a withdrawal.
func Describe(f bgpmsg.Family, r bgpmsg.Route, a *bgpmsg.Attrs) state.Route {
	d := describeNLRI(f, r.NLRI)
	d.PathID = r.PathID
	if f.HasLabel() {
		d.Label = uint32(r.Label)
	}
	if a == nil {
		return d
	}
	describePath(&d, a)
	describeCommunities(&d, a)
	if a.PMSI != nil {
		describeTunnel(&d, a.PMSI)
	}
	if f.IsMVPN() && r.NLRI.RouteType().IsCMulticast() {
		describeRoot(&d, a)
	}
	return d
}

func describeNLRI(f bgpmsg.Family, n bgpmsg.NLRI) state.Route {
	d := state.Route{Family: f.String(), NLRI: n.String()}
	switch {
	case f.IsMVPN():
		if r, err := n.MVPN(); err == nil {
			describeMVPN(&d, f, r)
		}
	case f == bgpmsg.MDT:
		if rd, pe, group := n.MDT(); pe.IsValid() {
			d.RD, d.Originator, d.Group = rd.String(), pe, group.String()
		}
	case f == bgpmsg.RTC:
		if m, err := n.Membership(); err == nil {
			describeMembership(&d, m)
		}
	default:
		var rd inet.RD
		if rd, d.Prefix = n.Prefix(f); f.IsVPN() {
			d.RD = rd.String()
		}
	}
	return d
}

func describeMVPN(d *state.Route, f bgpmsg.Family, r bgpmsg.MVPNRoute) {
	d.Type, d.Originator = r.Type.String(), r.Originator
	if r.Type == bgpmsg.Leaf {
		key := describeNLRI(f, r.Key)
		d.Key, d.RD, d.Source, d.Group, d.Root = &key, key.RD, key.Source, key.Group, key.Originator
		d.SourceAS = key.SourceAS
		return
	}
	d.RD = r.RD.String()
	if r.Type.HasFlow() {
		d.Source, d.Group = bgpmsg.OrWildcard(r.Source), bgpmsg.OrWildcard(r.Group)
	}
	if r.Type.HasSourceAS() {
		d.SourceAS = new(r.SourceAS)
	}
}

func describeMembership(d *state.Route, m bgpmsg.Membership) {
	d.Length = new(m.Bits)
	if m.IsDefault() {
		d.Target = "default"
		return
	}
	if d.OriginAS = new(uint32(m.OriginAS)); !m.Target.IsZero() {
		d.Target = m.Target.String()
	}
}

func describePath(d *state.Route, a *bgpmsg.Attrs) {
	d.NextHop, d.NextHopLinkLocal = a.NextHop.Addr, a.NextHop.LinkLocal
	d.Origin = a.Origin.String()
	for _, segment := range a.ASPath {
		for _, as := range segment.ASNs {
			d.ASPath = append(d.ASPath, uint32(as))
		}
	}
	if a.MED.Set {
		d.MED = new(a.MED.Value)
	}
	if a.LocalPref.Set {
		d.LocalPref = new(a.LocalPref.Value)
	}
	d.OriginatorID, d.ClusterList = a.OriginatorID, a.ClusterList
	if a.Aggregator != nil {
		d.OtherAttributes = append(d.OtherAttributes, fmt.Sprintf("aggregator %s %s", a.Aggregator.AS, a.Aggregator.Addr))
	}
	if a.AtomicAggregate {
		d.OtherAttributes = append(d.OtherAttributes, "atomic-aggregate")
	}
	if a.PELabels != "" {
		d.OtherAttributes = append(d.OtherAttributes, fmt.Sprintf("pe-distinguisher-labels 0x%x", a.PELabels))
	}
	for _, u := range a.Unknown {
		d.OtherAttributes = append(d.OtherAttributes, fmt.Sprintf("%s 0x%x", u.Type, u.Value))
	}
}

func describeCommunities(d *state.Route, a *bgpmsg.Attrs) {
	for _, c := range a.Communities {
		d.Communities = append(d.Communities, c.String())
	}
	var first bgpmsg.ExtCommunity
	if imports := a.RouteImports(); len(imports) > 0 {
		first = imports[0]
	}
	for _, c := range a.ExtCommunities {
		encapsulation, isEncapsulation := bgpmsg.EncapsulationOf(c)
		switch kind := c.Kind(); {
		case isEncapsulation:
			d.Encapsulations = append(d.Encapsulations, encapsulation.String())
		case kind == bgpmsg.KindTarget:
			d.RouteTargets = append(d.RouteTargets, c.String())
		case kind == bgpmsg.KindVRFRouteImport && c == first:
			d.VRFRouteImport = c.Value()
		case kind == bgpmsg.KindSourceAS && d.SourceAS == nil:
			d.SourceAS = new(uint32(c.AS()))
		default:
			d.Communities = append(d.Communities, c.String())
		}
	}
}

func describeTunnel(d *state.Route, t *bgpmsg.PMSITunnel) {
	d.TunnelType, d.TunnelLabel, d.LeafInfoRequired = t.Type.String(), uint32(t.Label), t.LeafInfoRequired
	if t.Raw != "" {
		d.TunnelID = t.RawText()
	} else {
		d.TunnelEndpoint, d.TunnelGroup = t.Addr(), t.Group
	}
}

// describeRoot says which PE a C-multicast route is for, and whether its Source AS field holds a Root Distinguisher.
// Nothing in the route marks a Root Distinguisher, so one is assumed if all of the following hold:
//   - The route has an IPv6 VRF Route Import, which a leaf that implements only RFC 6514 does not send.
//   - It has come from another AS, or it is going to one (it has an ASBR Import RT, whose local part is 0).
//   - The field does not repeat the AS number in the RD, as it does on a segmented tunnel.
func describeRoot(d *state.Route, a *bgpmsg.Attrs) {
	d.Root = a.JoinRoot()
	interAS := len(a.ASPath) > 0
	for target := range a.Targets() {
		interAS = interAS || target.Addr().IsValid() && target.Local() == 0
	}
	if slices.ContainsFunc(a.RouteImports(), bgpmsg.ExtCommunity.IsIPv6) && interAS && d.SourceAS != nil && !strings.HasPrefix(d.RD, inet.ASN(*d.SourceAS).String()+":") {
		d.RootDistinguisher = d.SourceAS
	}
}
