package routefmt

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"strings"

	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/wire/bgpmsg"
)

// A route is printed in two notations. Destination, Attributes and Path are brief, for tables and sentences. NLRI,
// Decoded and Tunnel keep to the fields of the message, for logs and for `decode`.

// Destination prints what identifies a route within its family.
func Destination(r state.Route) string {
	originator := phrase.Named("from", r.Originator)
	switch {
	case r.Prefix.IsValid():
		return fields(r)
	case r.Length != nil && r.OriginAS != nil:
		return fmt.Sprintf("%s from AS %d, %d bits", r.Target, *r.OriginAS, *r.Length)
	case r.Length != nil:
		return r.Target
	case r.Key != nil:
		return phrase.Words(r.Type, originator, "for", Destination(*r.Key))
	}
	return cmp.Or(phrase.Words(r.Type, flow(r), originator, phrase.Named("rd", r.RD), sourceAS(r)), r.NLRI)
}

// Attributes prints the attributes that decide where a path goes, except for its next hop.
func Attributes(r state.Route) string {
	tunnel := phrase.Words(r.TunnelType, phrase.Of(r.TunnelEndpoint), phrase.Of(r.TunnelGroup), r.TunnelID, phrase.Named("label", r.TunnelLabel))
	return phrase.Parts(", ",
		phrase.If(r.Key == nil, phrase.Named("root", r.Root)),
		phrase.Named("label", r.Label),
		phrase.Named("path-id", r.PathID),
		phrase.Named("as-path", phrase.List(r.ASPath, " ")),
		phrase.Named("targets", strings.Join(r.RouteTargets, " ")),
		phrase.If(!r.Root.IsValid(), phrase.Named("vrf-import", r.VRFRouteImport)),
		phrase.Named("encapsulations", strings.Join(r.Encapsulations, " ")),
		strings.Join(r.Communities, " "),
		phrase.Named("tunnel", tunnel),
		leafInfo(r))
}

// Path prints a whole path on one line.
func Path(r state.Route) string {
	origin := phrase.Words(phrase.Named("next hop", r.NextHop), phrase.Named("peer", r.Peer), phrase.Named("over", r.Transport), phrase.If(r.Best, "(best)"))
	return phrase.Parts(", ", phrase.Words(r.Family, Destination(r)), origin, Attributes(r))
}

// Label prints just enough of a route to label an arrow in a diagram.
func Label(r state.Route) string {
	if r.Type != "" && r.Group != "" {
		return r.Type + " " + flow(r)
	}
	return r.Family + " " + phrase.Words(r.Type, phrase.Of(r.Originator), phrase.Of(r.Prefix), r.Target)
}

// NLRI prints the fields of an NLRI.
func NLRI(f bgpmsg.Family, n bgpmsg.NLRI) string { return fields(describeNLRI(f, n)) }

// Decoded prints a route's family and the fields of its NLRI. For a C-multicast route it also says what the Source AS
// field holds, and which root the route is for.
func Decoded(r state.Route) string {
	text := r.Family + " " + fields(r)
	if !IsJoin(r) {
		return text
	}
	holdsAddress := r.RootDistinguisher == nil && r.Root.Is4() && binary.BigEndian.Uint32(r.Root.AsSlice()) == *r.SourceAS
	return phrase.Words(text, phrase.If(holdsAddress, "(the root's address)"), phrase.Named("root", r.Root))
}

// Tunnel prints the fields of a route's PMSI Tunnel attribute.
func Tunnel(r state.Route) string {
	id := cmp.Or(phrase.Of(r.TunnelEndpoint), r.TunnelID)
	if r.TunnelGroup.IsValid() {
		id = fmt.Sprintf("(%s, %s)", r.TunnelEndpoint, r.TunnelGroup)
	}
	return phrase.Parts(", ", phrase.Words(r.TunnelType, id), phrase.Named("label", r.TunnelLabel), leafInfo(r))
}

// IsJoin reports whether a route is a C-multicast route.
func IsJoin(r state.Route) bool {
	return r.Type == bgpmsg.SharedTreeJoin.String() || r.Type == bgpmsg.SourceTreeJoin.String()
}

func fields(r state.Route) string {
	rd, originator := phrase.Named("rd", r.RD), phrase.Named("originator", r.Originator)
	switch {
	case r.Prefix.IsValid():
		return phrase.Words(r.Prefix.String(), rd)
	case r.Length != nil:
		return membership(r)
	case r.Key != nil:
		return phrase.Words(r.Type, "["+fields(*r.Key)+"]", originator)
	case r.Type != "":
		// In a route of any other type, SourceAS comes from a community and not from the NLRI.
		inNLRI := IsJoin(r) || r.Type == bgpmsg.InterASIPMSI.String()
		return phrase.Words(r.Type, flow(r), rd, phrase.If(inNLRI, sourceAS(r)), originator)
	case r.Group != "": // an MDT route
		return phrase.Words(rd, originator, "group", r.Group)
	}
	return "0x" + r.NLRI
}

func membership(r state.Route) string {
	m, target := bgpmsg.Membership{Bits: *r.Length}, cmp.Or(r.Target, bgpmsg.ExtCommunity{}.String())
	switch {
	case m.IsDefault():
		return target
	case m.IsOriginOnly():
		return fmt.Sprintf("any 8-octet target origin-as %d", *r.OriginAS)
	case m.IsExact():
		return fmt.Sprintf("target %s origin-as %d", target, *r.OriginAS)
	}
	return fmt.Sprintf("target %s/%d origin-as %d", target, m.Bits, *r.OriginAS)
}

func flow(r state.Route) string { return phrase.If(r.Group != "", "("+r.Source+", "+r.Group+")") }

// sourceAS prints the Source AS field under the name of what it holds.
func sourceAS(r state.Route) string {
	return cmp.Or(phrase.Named("root-distinguisher", phrase.Optional(r.RootDistinguisher)), phrase.Named("source-as", phrase.Optional(r.SourceAS)))
}

func leafInfo(r state.Route) string {
	return phrase.If(r.LeafInfoRequired, "leaf information required")
}
