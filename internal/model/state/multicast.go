package state

import (
	"net/netip"

	"mvpnlab/internal/base/inet"
)

// Backbone is the name of a VRF's interface toward the other PEs, in Mroute, Join and PIMInterface.
// Their other interfaces go by the name of the site or router at the far end.
const Backbone = "backbone"

// OtherVRF begins the name of the interface between two VRFs of one PE, in a VRFRoute and an Mroute. The name of the
// VPN at its far end follows.
const OtherVRF = "vrf:"

// VRF is one customer's table on a router.
type VRF struct {
	VPN            string     `json:"vpn"`
	RD             string     `json:"rd,omitempty"`
	RouteTarget    string     `json:"route_target,omitempty"`
	VRFRouteImport string     `json:"vrf_route_import,omitempty"`
	Label          uint32     `json:"label,omitempty"`
	Control        string     `json:"control,omitempty"`
	Tunnel         string     `json:"tunnel,omitempty"`
	Interfaces     []string   `json:"interfaces"`
	Routes         []VRFRoute `json:"routes"`
	Members        []Member   `json:"members"`
}

// VRFRoute is a unicast forwarding entry of a VRF.
type VRFRoute struct {
	Prefix    netip.Prefix `json:"prefix"`
	Interface string       `json:"interface"`
	NextHop   netip.Addr   `json:"next_hop,omitzero"`
	Label     uint32       `json:"label,omitempty"`
	// Encapsulation is as in TunnelEnd. Reason says why a route toward the backbone carries no packets.
	Encapsulation string  `json:"encapsulation,omitempty"`
	Reason        *Reason `json:"reason,omitempty"`
}

// Member is what hosts on a LAN asked for by IGMP or MLD.
type Member struct {
	Interface string     `json:"interface"`
	Source    netip.Addr `json:"source,omitzero"` // absent for any source
	Group     netip.Addr `json:"group"`
	Reason    *Reason    `json:"reason,omitempty"` // why it is ignored
}

// Join is a flow that a VRF wants from the backbone, with the root that the leaf has chosen and the route that it has
// sent.
type Join struct {
	VPN    string     `json:"vpn"`
	Type   string     `json:"type"`   // source-tree-join or shared-tree-join
	Source netip.Addr `json:"source"` // the RP for a shared tree
	Group  netip.Addr `json:"group"`
	// Prefix is the route toward Source, and Candidates are the roots that advertise it. Root is the one that was
	// chosen, and Selection names the rule that chose it.
	Prefix     netip.Prefix `json:"prefix,omitzero"`
	Candidates []netip.Addr `json:"candidates,omitempty"`
	Root       netip.Addr   `json:"root,omitzero"`
	RootAS     uint32       `json:"root_as,omitempty"`
	Selection  string       `json:"selection,omitempty"`
	// Family, NLRI and RD are those of the C-multicast route. They are absent under PIM control.
	Family string `json:"family,omitempty"`
	NLRI   string `json:"nlri,omitempty"`
	RD     string `json:"rd,omitempty"`
	// Field is the value of the four-octet Source AS field. Holds says what kind of value that is: "source-as",
	// "root-address" or "root-distinguisher". Why gives the reason for that kind.
	Field uint32 `json:"field,omitempty"`
	Holds string `json:"holds,omitempty"`
	Why   string `json:"why,omitempty"`
	// Reason says why no join was sent.
	Reason *Reason `json:"reason,omitempty"`
}

// Mroute is a multicast forwarding entry.
type Mroute struct {
	VPN    string     `json:"vpn,omitempty"`   // absent for a provider tree
	Source netip.Addr `json:"source,omitzero"` // absent for (*,G)
	Group  netip.Addr `json:"group"`
	In     string     `json:"in,omitempty"`
	// Next is the interface toward the source, while the entry has joined there and still takes the shared tree by In.
	Next string `json:"next,omitempty"`
	// Neighbour is the PIM neighbour that the join went to. AssertWinner is set if that is not the route's next hop, but
	// has won an Assert.
	Neighbour    netip.Addr `json:"neighbour,omitzero"`
	AssertWinner bool       `json:"assert_winner,omitempty"`
	Joined       bool       `json:"joined"`
	// From lists the tunnels that are accepted if In is the backbone. To lists the tunnels that are sent on if Out
	// includes the backbone.
	From     []TunnelEnd `json:"from,omitempty"`
	Out      []string    `json:"out"`
	To       []TunnelEnd `json:"to,omitempty"`
	Register bool        `json:"register,omitempty"`
	// Packets counts the packets that passed the RPF check, and TTL is the TTL with which the latest of them arrived.
	Packets uint64 `json:"packets"`
	TTL     uint8  `json:"ttl,omitempty"`
	// Drops counts by cause the packets that this entry refused, and the copies that it could not send.
	Drops map[string]uint64 `json:"drops,omitempty"`
	// LastDrop is why the latest packet that passed the RPF check, or a copy of it, was lost. It is absent if none was.
	LastDrop string `json:"last_drop,omitempty"`
	// MTU is the largest size that would have passed when a packet was last dropped as too big.
	MTU    int     `json:"mtu,omitempty"`
	Reason *Reason `json:"reason,omitempty"` // why it has no upstream or no output
}

// TunnelEnd names a provider tunnel as packets show it: an endpoint and a label, a tree's source and group, or a
// point-to-multipoint LSP.
type TunnelEnd struct {
	// Encapsulation is udp or mpls on the way to an Endpoint, and otherwise absent.
	Encapsulation string     `json:"encapsulation,omitempty"`
	P2MP          inet.P2MP  `json:"p2mp,omitzero"`
	Endpoint      netip.Addr `json:"endpoint,omitzero"`
	Label         uint32     `json:"label,omitempty"`
	Source        netip.Addr `json:"source,omitzero"`
	Group         netip.Addr `json:"group,omitzero"`
}

// Tunnel is a router's part in a provider tunnel. An ingress-replication tunnel has one row for each leaf at its root.
type Tunnel struct {
	VPN    string `json:"vpn,omitempty"`
	Family string `json:"family,omitempty"` // of the customer's packets: ipv4 or ipv6
	Kind   string `json:"kind"`             // inclusive or selective
	Type   string `json:"type"`             // ingress-replication, pim-ssm, pim-sm or mldp
	Role   string `json:"role"`             // root, leaf, or stitch at an ASBR
	// Source and Group are the customer flow of a selective tunnel: addresses, or "*".
	Source string     `json:"source,omitempty"`
	Group  string     `json:"group,omitempty"`
	Root   netip.Addr `json:"root,omitzero"`
	// RootAS replaces Root on an inclusive tunnel between ASes. Parent is the router whose segment was joined.
	RootAS uint32     `json:"root_as,omitempty"`
	Parent netip.Addr `json:"parent,omitzero"`
	// InLabel is the label that a leaf or a stitch receives with; Endpoint and Label are where a root or a stitch sends.
	InLabel        uint32     `json:"in_label,omitempty"`
	Endpoint       netip.Addr `json:"endpoint,omitzero"`
	Label          uint32     `json:"label,omitempty"`
	ProviderSource netip.Addr `json:"provider_source,omitzero"`
	ProviderGroup  netip.Addr `json:"provider_group,omitzero"`
	// Encapsulation is as in TunnelEnd. InP2MP is the LSP that a leaf or a stitch has joined, and P2MP is the one on
	// which a root or a stitch sends.
	Encapsulation string    `json:"encapsulation,omitempty"`
	InP2MP        inet.P2MP `json:"in_p2mp,omitzero"`
	P2MP          inet.P2MP `json:"p2mp,omitzero"`
	Packets       uint64    `json:"packets"`
	// Dropped counts those of the tunnel's packets that this router lost. LastDrop is as in Mroute.
	Dropped  uint64  `json:"dropped,omitempty"`
	LastDrop string  `json:"last_drop,omitempty"`
	Reason   *Reason `json:"reason,omitempty"` // why nothing is sent on it
}

// PIMInterface is PIM's state on one interface, for one family.
type PIMInterface struct {
	VPN        string       `json:"vpn,omitempty"` // absent in the core
	Family     string       `json:"family"`
	Interface  string       `json:"interface"`
	Address    netip.Addr   `json:"address,omitzero"`
	DR         netip.Addr   `json:"dr,omitzero"`
	IsDR       bool         `json:"is_dr"`
	Neighbours []netip.Addr `json:"neighbours"`
	RP         netip.Addr   `json:"rp,omitzero"`
}
