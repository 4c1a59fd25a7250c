package state

import "net/netip"

// Route is one BGP path, as `show routes` and `decode` print it.
type Route struct {
	Family string       `json:"family"`
	Type   string       `json:"type,omitempty"`
	RD     string       `json:"rd,omitempty"`
	Prefix netip.Prefix `json:"prefix,omitzero"`
	// Source and Group are addresses, or "*" for a wildcard. A Leaf A-D route shows those of its key.
	Source     string     `json:"source,omitempty"`
	Group      string     `json:"group,omitempty"`
	Originator netip.Addr `json:"originator,omitzero"`
	// Root is the PE that a C-multicast route, or the key of a Leaf A-D route, names.
	Root netip.Addr `json:"root,omitzero"`
	// SourceAS is the four-octet Source AS field of the NLRI, or the Source AS community of a VPN-IP route.
	SourceAS *uint32 `json:"source_as,omitempty"`
	// RootDistinguisher repeats the Source AS field if that holds a Root Distinguisher.
	RootDistinguisher *uint32 `json:"root_distinguisher,omitempty"`
	// Key is the route that a Leaf A-D route answers.
	Key *Route `json:"key,omitempty"`
	// OriginAS, Target and Length are the fields of a route target membership route.
	OriginAS *uint32 `json:"origin_as,omitempty"`
	Target   string  `json:"target,omitempty"`
	Length   *int    `json:"length,omitempty"`
	// NLRI is the route's identity in hexadecimal: paths with the same family and NLRI compete.
	NLRI   string `json:"nlri,omitempty"`
	Label  uint32 `json:"label,omitempty"`
	PathID uint32 `json:"path_id,omitempty"`

	NextHop          netip.Addr   `json:"next_hop,omitzero"`
	NextHopLinkLocal netip.Addr   `json:"next_hop_link_local,omitzero"`
	RouteTargets     []string     `json:"route_targets,omitempty"`
	VRFRouteImport   string       `json:"vrf_route_import,omitempty"`
	Encapsulations   []string     `json:"encapsulations,omitempty"` // those that its Encapsulation communities name
	Communities      []string     `json:"communities,omitempty"`    // plain ones, and extended ones that have no field here
	Origin           string       `json:"origin,omitempty"`
	ASPath           []uint32     `json:"as_path,omitempty"`
	MED              *uint32      `json:"med,omitempty"`
	LocalPref        *uint32      `json:"local_pref,omitempty"`
	OriginatorID     netip.Addr   `json:"originator_id,omitzero"`
	ClusterList      []netip.Addr `json:"cluster_list,omitempty"`
	// OtherAttributes describes the attributes that have no field here.
	OtherAttributes []string `json:"other_attributes,omitempty"`

	// The PMSI Tunnel attribute.
	TunnelType       string     `json:"tunnel_type,omitempty"`
	TunnelLabel      uint32     `json:"tunnel_label,omitempty"`
	TunnelEndpoint   netip.Addr `json:"tunnel_endpoint,omitzero"` // or the sender of a PIM tree
	TunnelGroup      netip.Addr `json:"tunnel_group,omitzero"`
	TunnelID         string     `json:"tunnel_id,omitempty"` // of the types that have no endpoint or group
	LeafInfoRequired bool       `json:"leaf_info_required,omitempty"`

	// The remaining fields are not part of the route. The router that holds the path fills them in.

	// Peer is the node that sent the path, or "local".
	Peer      string `json:"peer,omitempty"`
	Transport string `json:"transport,omitempty"`
	Best      bool   `json:"best"`
	// VPN is set for a path in a VRF's own table: learned from, or sent to, a CE or an option A neighbour.
	VPN string `json:"vpn,omitempty"`
	// Imported names the VRFs that took the path.
	Imported []string `json:"imported,omitempty"`
	// Matched is the A-D route by which an ASBR passes on a C-multicast route.
	Matched *Route `json:"matched,omitempty"`
	// Reason says why the router has rejected the path.
	Reason *Reason `json:"reason,omitempty"`
	// Advertised says what was sent to each peer. It is set only on the first path of a destination.
	Advertised []Advertisement `json:"advertised,omitempty"`
}

// Advertisement is what a router did with a destination toward one peer.
type Advertisement struct {
	Peer      string `json:"peer"`
	Transport string `json:"transport"`
	Sent      bool   `json:"sent"`
	// Root and RouteTargets are those of the path that was sent.
	Root         netip.Addr `json:"root,omitzero"`
	RouteTargets []string   `json:"route_targets,omitempty"`
	Reason       *Reason    `json:"reason,omitempty"`
}
