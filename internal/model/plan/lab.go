// Package plan holds a checked, fully addressed lab as plain data. It also derives the lab's BGP sessions, each
// router's configuration, the IGP, and the changes that turn one lab into another.
//
// Every node and link has addresses of both families; the settings decide which are in use. A Lab is never changed
// once made: functions that edit one return a copy.
package plan

import (
	"iter"
	"net/netip"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/wire/bgpmsg"
)

// Lab is a whole network.
type Lab struct {
	Name string `json:"name"`
	// Nodes holds the routers in the order written, then each site's CE and host.
	Nodes []Node `json:"nodes"`
	// Links holds the links in the order written, then those between PEs and CEs.
	Links []Link `json:"links"`
	VPNs  []VPN  `json:"vpns"`
	Sites []Site `json:"sites"`
	// CorePIM says that the provider's routers run PIM.
	CorePIM bool `json:"core_pim,omitempty"`
	// BorderLDP says that the ASBRs run LDP on the links between them.
	BorderLDP bool `json:"border_ldp,omitempty"`
	// ProviderRP names the rendezvous point of pim-sm tunnels, if there are any.
	ProviderRP string `json:"provider_rp,omitempty"`
}

// Node is a router, an external node or a host: anything with a network namespace.
type Node struct {
	Name string      `json:"name"`
	Role config.Role `json:"role"`
	// StandsAs is the role that an external node plays: pe, rr, asbr or p.
	StandsAs config.Role `json:"stands_as,omitempty"`
	// Number is the number from which a router's addresses are derived. Hosts have none.
	Number    int             `json:"number,omitempty"`
	AS        inet.ASN        `json:"as,omitzero"`
	RouterID  netip.Addr      `json:"router_id,omitzero"`
	Loopback4 netip.Addr      `json:"loopback4,omitzero"`
	Loopback6 netip.Addr      `json:"loopback6,omitzero"`
	Settings  config.Settings `json:"settings,omitzero"`
	Standby   bool            `json:"standby,omitempty"`
	KeepsUDP  bool            `json:"keeps_udp,omitempty"`
	// Site names the site of a host or a CE.
	Site string `json:"site,omitempty"`
	// Command runs in an external node, in a folder that holds Files. See CommandIn.
	Command []string `json:"command,omitempty"`
	Image   string   `json:"image,omitempty"`
	Files   []File   `json:"files,omitempty"`
	// Capabilities, such as SYS_ADMIN, are added to those of the container made from Image.
	Capabilities []string `json:"capabilities,omitempty"`
}

// File is a rendered file of an external node. Its name is one path element.
type File struct {
	Name    string `json:"name"`
	Content string `json:"content"`
}

// Link is a cable between two routers.
type Link struct {
	// Name is "A--B", and "A--B--VPN" for a further option A link between the same PEs. It is safe as a file name.
	Name string `json:"name"`
	// Kind is core, border or ce.
	Kind       config.Kind `json:"kind"`
	Number     int         `json:"number"`
	A          End         `json:"a"`
	B          End         `json:"b"`
	Metric     uint32      `json:"metric"`
	MTU        int         `json:"mtu"`
	Impairment Impairment  `json:"impairment,omitzero"`
	VPN        string      `json:"vpn,omitempty"`
	// BFD and BFDMultiplier override the settings of both ends, unless they are zero.
	BFD           config.BFDInterval `json:"bfd,omitempty"`
	BFDMultiplier uint8              `json:"bfd_multiplier,omitempty"`
}

// End is a node's interface on a link or a LAN. Addresses come with the length of their subnet.
type End struct {
	Node      string       `json:"node"`
	Interface string       `json:"interface"`
	MAC       inet.MAC     `json:"mac"`
	Addr4     netip.Prefix `json:"addr4"`
	Addr6     netip.Prefix `json:"addr6"`
}

// VPN is a customer.
type VPN struct {
	Name      string          `json:"name"`
	ID        uint16          `json:"id"`
	Control   config.Control  `json:"control"`
	Tunnel    config.Tunnel   `json:"tunnel"`
	Selective bool            `json:"selective,omitempty"`
	Wildcard  config.Wildcard `json:"wildcard"`
	Segmented bool            `json:"segmented,omitempty"`
	// RP names the site of the customer's rendezvous point.
	RP string `json:"rp,omitempty"`
	// RD is set only if all PEs share it.
	RD     inet.RD             `json:"rd,omitzero"`
	Target bgpmsg.ExtCommunity `json:"route_target"`
	// TargetAS is the AS in the derived route target. It is the lab's first AS at the time when the VPN was created.
	TargetAS inet.ASN `json:"target_as"`
	// InterASNumber follows the AS number in the RD of Inter-AS I-PMSI A-D routes.
	InterASNumber uint16 `json:"inter_as_number"`
	VRFs          []VRF  `json:"vrfs"`
}

// VRF is a VPN's presence on one PE.
type VRF struct {
	PE string  `json:"pe"`
	RD inet.RD `json:"rd"`
	// Number is unique in the lab. The pools of provider groups are derived from it.
	Number int `json:"number"`
}

// Site is a customer's LAN with one host, which is the node of the same name.
type Site struct {
	Name   string   `json:"name"`
	VPN    string   `json:"vpn"`
	Number int      `json:"number"`
	PEs    []string `json:"pes"`
	// CE names the customer router between LAN and PEs, if there is one.
	CE      string       `json:"ce,omitempty"`
	Prefix4 netip.Prefix `json:"prefix4"`
	Prefix6 netip.Prefix `json:"prefix6"`
	MTU     int          `json:"mtu"`
	Host    End          `json:"host"`
	// Routers are on the LAN with the host: the PEs, or the CE. The first is the host's default gateway.
	Routers []End `json:"routers"`
	// The versions that the host speaks.
	IGMPVersion int `json:"igmp_version"`
	MLDVersion  int `json:"mld_version"`
}

// Plays returns the node's role, or for an external node the role that it stands as.
func (n *Node) Plays() config.Role {
	if n.Role == config.RoleExternal {
		return n.StandsAs
	}
	return n.Role
}

// IsRouter reports whether the node runs mvpnlab's router.
func (n *Node) IsRouter() bool { return n.Role != config.RoleHost && n.Role != config.RoleExternal }

// IsProvider reports whether the node belongs to the backbone.
func (n *Node) IsProvider() bool { return n.Role != config.RoleHost && n.Role != config.RoleCE }

// Has reports whether the node has provider addresses of a family in use.
func (n *Node) Has(f inet.Family) bool { return n.IsProvider() && n.Settings.Underlay.Has(f) }

// Loopback returns the loopback of a family, or zero if it is not in use.
func (n *Node) Loopback(f inet.Family) netip.Addr {
	if !n.Has(f) {
		return netip.Addr{}
	}
	return inet.Pick(f, n.Loopback4, n.Loopback6)
}

// Prefix returns the end's address of a family with its length.
func (e End) Prefix(f inet.Family) netip.Prefix { return inet.Pick(f, e.Addr4, e.Addr6) }

// Addr returns the end's address of a family.
func (e End) Addr(f inet.Family) netip.Addr { return e.Prefix(f).Addr() }

// Ends returns the link's end at a node, and the other one.
func (l *Link) Ends(node string) (near, far End) {
	if l.B.Node == node {
		return l.B, l.A
	}
	return l.A, l.B
}

// BFDAt returns the BFD timers of the link's end at a node. The interval is zero where BFD is off.
func (l *Link) BFDAt(n *Node) (interval time.Duration, multiplier uint8) {
	return config.BFDOf(&config.Router{Settings: n.Settings}, &config.Interface{BFD: l.BFD, BFDMultiplier: l.BFDMultiplier})
}

// Joins reports whether the link runs between two nodes, in either order.
func (l *Link) Joins(a, b string) bool {
	return l.A.Node == a && l.B.Node == b || l.A.Node == b && l.B.Node == a
}

// Node returns the node of that name, or nil.
func (l *Lab) Node(name string) *Node {
	return find(l.Nodes, func(n *Node) bool { return n.Name == name })
}

// Site returns the site of that name, or nil.
func (l *Lab) Site(name string) *Site {
	return find(l.Sites, func(s *Site) bool { return s.Name == name })
}

// VPN returns the VPN of that name, or nil.
func (l *Lab) VPN(name string) *VPN {
	return find(l.VPNs, func(v *VPN) bool { return v.Name == name })
}

// Link returns the first link between two nodes, in either order, or nil.
func (l *Lab) Link(a, b string) *Link {
	return find(l.Links, func(link *Link) bool { return link.Joins(a, b) })
}

// VRF returns the VPN's presence on a PE, or nil.
func (v *VPN) VRF(pe string) *VRF {
	return find(v.VRFs, func(vrf *VRF) bool { return vrf.PE == pe })
}

func find[T any](list []T, match func(*T) bool) *T {
	for i := range list {
		if match(&list[i]) {
			return &list[i]
		}
	}
	return nil
}

// Index maps the key of each item in a list to that item.
func Index[T any](list []T, key func(*T) string) map[string]*T {
	index := make(map[string]*T, len(list))
	for i := range list {
		index[key(&list[i])] = &list[i]
	}
	return index
}

// NodesByName returns an index of the lab's nodes.
func (l *Lab) NodesByName() map[string]*Node {
	return Index(l.Nodes, func(n *Node) string { return n.Name })
}

// Names lists the nodes that match a test, such as (*Node).IsRouter. If match is nil it lists them all.
func (l *Lab) Names(match func(*Node) bool) []string {
	var names []string
	for i := range l.Nodes {
		if match == nil || match(&l.Nodes[i]) {
			names = append(names, l.Nodes[i].Name)
		}
	}
	return names
}

// Addrs returns the addresses that a node's or a site's name stands for, whether in use or not:
// loopbacks first, then the router id, then those of its interfaces.
func (l *Lab) Addrs(name string) []netip.Addr {
	node := l.Node(name)
	if node == nil {
		return nil
	}
	var addrs []netip.Addr
	if node.IsProvider() {
		addrs = append(addrs, node.Loopback4, node.Loopback6)
	}
	if node.RouterID != node.Loopback4 {
		addrs = append(addrs, node.RouterID)
	}
	for end := range l.Ends() {
		if end.Node == name {
			addrs = append(addrs, end.Addr4.Addr(), end.Addr6.Addr())
		}
	}
	return addrs
}

// Ends yields every interface of the lab.
func (l *Lab) Ends() iter.Seq[*End] {
	return func(yield func(*End) bool) {
		for i := range l.Links {
			if !yield(&l.Links[i].A) || !yield(&l.Links[i].B) {
				return
			}
		}
		for i := range l.Sites {
			site := &l.Sites[i]
			if !yield(&site.Host) {
				return
			}
			for j := range site.Routers {
				if !yield(&site.Routers[j]) {
					return
				}
			}
		}
	}
}
