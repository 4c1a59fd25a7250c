// Package config holds the whole configuration that a router process is given. As JSON it is also the configuration
// file of a standalone router.
package config

import (
	"net/netip"

	"mvpnlab/internal/base/inet"
)

// Version is the format of Router.
const Version = 1

// Role is what a node is for.
type Role string

// These are the roles. External nodes and hosts do not run mvpnlab's router.
const (
	RolePE       Role = "pe"
	RoleASBR     Role = "asbr"
	RoleRR       Role = "rr"
	RoleP        Role = "p"
	RoleExternal Role = "external"
	RoleCE       Role = "ce"
	RoleHost     Role = "host"
)

// Router is one router's whole configuration.
type Router struct {
	Version  int        `json:"version"`
	Name     string     `json:"name"`
	Role     Role       `json:"role"`
	AS       inet.ASN   `json:"as"`
	RouterID netip.Addr `json:"router_id"`
	// A loopback is zero while its family is off. A CE has none.
	Loopback4 netip.Addr `json:"loopback4,omitzero"`
	Loopback6 netip.Addr `json:"loopback6,omitzero"`
	Settings  Settings   `json:"settings"`
	// Standby is set while the router changes the address that it signals with. It then keeps its A-D routes and
	// imports under the other loopback too, and holds on to its forwarding state.
	Standby bool `json:"standby,omitempty"`
	// KeepsUDP is set while a PE or an ASBR changes its encapsulation, which is mpls for that time. It builds and forwards
	// LSPs, but sends and asks for the VPNs' packets in UDP, and passes both kinds of loopback across a border.
	KeepsUDP bool `json:"keeps_udp,omitempty"`
	// KeepsMetrics is set while the router's whole AS changes its encapsulation. IS-IS then does not wait for labels.
	KeepsMetrics bool        `json:"keeps_metrics,omitempty"`
	Interfaces   []Interface `json:"interfaces,omitempty"`
	Peers        []Peer      `json:"peers,omitempty"`
	// VPNs are a PE's or a CE's VRFs, and on an ASBR every segmented VPN of the lab.
	VPNs []VPN `json:"vpns,omitempty"`
	// The provider RP is zero unless the lab has a pim-sm VPN.
	ProviderRP4 netip.Addr `json:"provider_rp4,omitzero"`
	ProviderRP6 netip.Addr `json:"provider_rp6,omitzero"`
	// CorePIM says that the lab has a VPN with PIM tunnels.
	CorePIM bool `json:"core_pim,omitempty"`
	// BorderLDP makes an ASBR run LDP on its border links, for mLDP tunnels that cross them in one piece.
	BorderLDP bool `json:"border_ldp,omitempty"`
	// Upstream holds the loopbacks of the PE that the upstream setting names.
	Upstream []netip.Addr `json:"upstream,omitempty"`
	// Routes are the computed IGP's routes to every other reachable loopback of the AS. Under IS-IS there are none.
	Routes []Route `json:"routes,omitempty"`
}

// Loopback returns the loopback of a family, or zero if that family is off.
func (r *Router) Loopback(f inet.Family) netip.Addr { return inet.Pick(f, r.Loopback4, r.Loopback6) }

// Loopbacks returns the loopbacks that are on, IPv4 first.
func (r *Router) Loopbacks() []netip.Addr {
	var addrs []netip.Addr
	for _, f := range inet.Families() {
		if addr := r.Loopback(f); addr.IsValid() {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

// IsLoopback reports whether addr is one of the router's loopbacks.
func (r *Router) IsLoopback(addr netip.Addr) bool {
	return addr.IsValid() && (addr == r.Loopback4 || addr == r.Loopback6)
}

// SignalAddr is the loopback that the router puts in the routes that it originates.
func (r *Router) SignalAddr() netip.Addr { return r.Loopback(r.Settings.SignalFamily()) }

// StandbyAddr is the other loopback during Standby, and otherwise zero.
func (r *Router) StandbyAddr() netip.Addr {
	if !r.Standby {
		return netip.Addr{}
	}
	return r.Loopback(r.Settings.SignalFamily().Other())
}

// ProviderRP returns the provider's rendezvous point for a family, or zero.
func (r *Router) ProviderRP(f inet.Family) netip.Addr {
	return inet.Pick(f, r.ProviderRP4, r.ProviderRP6)
}

// VPN returns the VPN of that name, or nil.
func (r *Router) VPN(name string) *VPN {
	for i := range r.VPNs {
		if r.VPNs[i].Name == name {
			return &r.VPNs[i]
		}
	}
	return nil
}

// Interface returns the interface of that name, or nil.
func (r *Router) Interface(name string) *Interface {
	for i := range r.Interfaces {
		if r.Interfaces[i].Name == name {
			return &r.Interfaces[i]
		}
	}
	return nil
}

// Kind says what is at the other end of an interface or a link.
type Kind string

const (
	KindCore   Kind = "core"   // a router of the same AS
	KindBorder Kind = "border" // an ASBR of another AS
	KindLAN    Kind = "lan"    // a site's LAN
	KindCE     Kind = "ce"     // a router that peers inside a VRF: between PE and CE, or across an option A border
)

// Interface is one of a router's interfaces.
type Interface struct {
	Name string `json:"name"`
	Kind Kind   `json:"kind"`
	VPN  string `json:"vpn,omitempty"`
	// Addrs has addresses of both families toward a customer, and of the router's underlay families otherwise.
	Addrs []netip.Prefix `json:"addrs"`
	MAC   inet.MAC       `json:"mac,omitzero"`
	MTU   int            `json:"mtu,omitempty"`
	// Peer names the node at the other end, or the site. A LAN has no PeerAddrs or PeerMAC.
	Peer      string       `json:"peer,omitempty"`
	PeerAddrs []netip.Addr `json:"peer_addrs,omitempty"`
	PeerMAC   inet.MAC     `json:"peer_mac,omitzero"`
	// Metric is the cost that IS-IS advertises for a core link. Zero stands for 10.
	Metric uint32 `json:"metric,omitempty"`
	// BFD and BFDMultiplier override the router's settings, unless they are zero.
	BFD           BFDInterval `json:"bfd,omitempty"`
	BFDMultiplier uint8       `json:"bfd_multiplier,omitempty"`
}

// Prefix returns the interface's address of a family with its length, or zero.
func (i *Interface) Prefix(f inet.Family) netip.Prefix {
	for _, prefix := range i.Addrs {
		if inet.FamilyOf(prefix.Addr()) == f {
			return prefix
		}
	}
	return netip.Prefix{}
}

// Addr returns the interface's address of a family, or zero.
func (i *Interface) Addr(f inet.Family) netip.Addr { return i.Prefix(f).Addr() }

// PeerAddr returns the other end's address of a family, or zero.
func (i *Interface) PeerAddr(f inet.Family) netip.Addr {
	for _, addr := range i.PeerAddrs {
		if inet.FamilyOf(addr) == f {
			return addr
		}
	}
	return netip.Addr{}
}

// Peer is one BGP session. Two dual routers have two, with the same Name.
type Peer struct {
	Name   string     `json:"name"`
	AS     inet.ASN   `json:"as"`
	Local  netip.Addr `json:"local"`
	Remote netip.Addr `json:"remote"`
	// Interface is set for a session between the two ends of a link, and empty for one between loopbacks.
	Interface string `json:"interface,omitempty"`
	// Client makes the peer this router's route reflection client.
	Client bool `json:"client,omitempty"`
	// Passive marks an external node. The lab does not wait for its session to come up.
	Passive bool `json:"passive,omitempty"`
	// Multihop marks option C's eBGP between loopbacks.
	Multihop bool `json:"multihop,omitempty"`
	// VPN names the VRF of a CE or option A session. It is empty on the provider side.
	VPN string `json:"vpn,omitempty"`
	// CarriesUnicast asks for plain IP routes. On the provider side those are loopbacks. In a VRF they are the
	// customer's routes of the session's family.
	CarriesUnicast bool `json:"carries_unicast,omitempty"`
	// CarriesVPN asks for VPN-IP and MCAST-VPN routes.
	CarriesVPN bool `json:"carries_vpn,omitempty"`
}

// Route is a route of the IGP.
type Route struct {
	Prefix    netip.Prefix `json:"prefix"`
	Via       netip.Addr   `json:"via"`
	Interface string       `json:"interface"`
	Metric    uint32       `json:"metric"`
}
