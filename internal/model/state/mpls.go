package state

import (
	"net/netip"

	"mvpnlab/internal/base/inet"
)

// LabelEntry is an entry of the forwarder's label table. It is either an incoming label, or the head of an LSP.
type LabelEntry struct {
	// In is absent at the head of an LSP.
	In uint32 `json:"in,omitempty"`
	// Owner says what made the entry: vrf, vpn, ldp, bgp or mldp.
	Owner string `json:"owner"`
	// To is the loopback to which an LSP leads. P2MP names a point-to-multipoint LSP instead.
	To   netip.Addr `json:"to,omitzero"`
	P2MP inet.P2MP  `json:"p2mp,omitzero"`
	// VPNs are the VRFs into which the label is popped.
	VPNs []string `json:"vpns,omitempty"`
	// Out has an element for each copy that the router sends on.
	Out     []LabelOutput `json:"out,omitempty"`
	Packets uint64        `json:"packets"`
	// Drops and LastDrop are as in Mroute.
	Drops    map[string]uint64 `json:"drops,omitempty"`
	LastDrop string            `json:"last_drop,omitempty"`
	MTU      int               `json:"mtu,omitempty"`
}

// LabelOutput is one copy of a labelled packet, as it leaves the router.
type LabelOutput struct {
	Encapsulation string `json:"encapsulation"` // mpls or udp
	// Labels take the place of the incoming label, with the top one first. There are none if the label is only popped.
	Labels []uint32 `json:"labels"`
	// Endpoint is where the UDP tunnel or the LSP ends. It is absent on a branch of a point-to-multipoint LSP.
	Endpoint netip.Addr `json:"endpoint,omitzero"`
	// Interface and Via are the next hop under mpls. They are absent if the router has no LSP to Endpoint.
	Interface string     `json:"interface,omitempty"`
	Via       netip.Addr `json:"via,omitzero"`
}

// LDPInstance is what a router knows by LDP. A router that does not run LDP has none.
type LDPInstance struct {
	ID         string         `json:"id"`
	Neighbours []LDPNeighbour `json:"neighbours"`
	Bindings   []LDPBinding   `json:"bindings"`
	Trees      []LDPTree      `json:"trees"`
}

// LDPNeighbour is the state of LDP on one link.
type LDPNeighbour struct {
	// Interface goes by the name of the router at the far end. ID is absent until that router has been heard.
	Interface string `json:"interface"`
	ID        string `json:"id,omitempty"`
	// Families are those in which Hellos are heard.
	Families []inet.Family `json:"families,omitempty"`
	// State is the session's: non-existent, initialized, opensent, openrec or operational.
	State        string     `json:"state"`
	Local        netip.Addr `json:"local,omitzero"`
	Remote       netip.Addr `json:"remote,omitzero"`
	Capabilities []string   `json:"capabilities,omitempty"`
	// Synchronized is set once the neighbour's labels are there. Until then the IGP avoids the link.
	Synchronized bool `json:"synchronized"`
	// Problem says what keeps the session down now, if that is known.
	Problem string `json:"problem,omitempty"`
	// Downs counts how often the session has left the state operational, and LastDown says why it last did.
	Downs    uint64 `json:"downs"`
	LastDown string `json:"last_down,omitempty"`
}

// LDPBinding has the labels that are bound to one prefix.
type LDPBinding struct {
	Prefix netip.Prefix `json:"prefix"`
	// Local is absent if this router has bound none.
	Local  *uint32    `json:"local,omitempty"`
	Remote []LDPLabel `json:"remote,omitempty"`
}

// LDPLabel is a label that a neighbour has given.
type LDPLabel struct {
	Interface string `json:"interface"`
	Label     uint32 `json:"label"`
	// InUse is set if packets are sent with it.
	InUse bool `json:"in_use"`
}

// LDPTree is a router's part in a point-to-multipoint LSP.
type LDPTree struct {
	// P2MP is the LSP as its root names it. If a recursive FEC stands for it toward Upstream, Signalled is that FEC.
	P2MP      inet.P2MP `json:"p2mp"`
	Signalled inet.P2MP `json:"signalled,omitzero"`
	Role      string    `json:"role"` // root, transit, leaf, or bud for a leaf with branches
	// Upstream is the interface toward the root, and Label is the one that the router has given that neighbour.
	Upstream string     `json:"upstream,omitempty"`
	Label    uint32     `json:"label,omitempty"`
	Branches []LDPLabel `json:"branches,omitempty"`
	// Reason says why the router has given no label upstream.
	Reason *Reason `json:"reason,omitempty"`
}

// LDPStatus is one end of a link with carrier on which the router runs LDP.
type LDPStatus struct {
	Interface string `json:"interface"`
	// Synchronized is set once the session is operational and the neighbour's labels are there.
	Synchronized bool `json:"synchronized,omitempty"`
	// Unreachable is set if the neighbour has been heard, but there is no route to its transport address.
	Unreachable bool `json:"unreachable,omitempty"`
	// Connection, Sent, Handled and Pending are as in SessionStatus. Connection is zero without a session.
	Connection uint32 `json:"connection,omitempty"`
	Sent       uint64 `json:"sent,omitempty"`
	Handled    uint64 `json:"handled,omitempty"`
	Pending    bool   `json:"pending,omitempty"`
}
