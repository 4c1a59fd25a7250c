package topology

import (
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/setting"
	"mvpnlab/internal/wire/bgpmsg"
)

// A plan and its parts. Treat a plan as read-only: Lab.WithSettings returns an edited copy.
type (
	Lab        = plan.Lab        // a whole network, checked and fully addressed
	Node       = plan.Node       // a router, an external node or a host
	NodeFile   = plan.File       // a file that an external node finds in its folder
	Link       = plan.Link       // a cable between two routers
	End        = plan.End        // a node's interface on a link or a LAN
	Impairment = plan.Impairment // the delay, jitter, loss and rate of a link
	Percent    = plan.Percent    // a share from 0 to 100
	Rate       = plan.Rate       // a speed in bits per second
	VPN        = plan.VPN        // a customer's VPN
	VRF        = plan.VRF        // a VPN's presence on one PE
	Site       = plan.Site       // a customer's LAN and its host
	Peering    = plan.Peering    // two nodes that are meant to speak BGP
	Session    = plan.Session    // one BGP session of a peering
	IGP        = plan.IGP        // the backbone's graph, from which routes are computed
	Down       = plan.Down       // the failed nodes and links that Lab.IGP leaves out
	Change     = setting.Change  // an edit of the lab file that would remove a warning
)

// The configuration of one router, as Lab.RouterConfig returns it.
type (
	RouterConfig    = config.Router
	InterfaceConfig = config.Interface
	PeerConfig      = config.Peer
	VPNConfig       = config.VPN
	IGPRoute        = config.Route
	Settings        = config.Settings
	BFDInterval     = config.BFDInterval
)

// Addresses and numbers.
type (
	Family        = inet.Family         // IPv4 or IPv6
	MAC           = inet.MAC            // an Ethernet address
	ASN           = inet.ASN            // an autonomous system number
	RD            = inet.RD             // a route distinguisher
	ExtCommunity  = bgpmsg.ExtCommunity // a BGP extended community, such as a route target
	CommunityKind = bgpmsg.Kind         // the sub-type of an extended community
)

// The types of the settings that take one of a few words. docs/language.md describes the settings.
type (
	Role              = config.Role
	LinkKind          = config.Kind
	Underlay          = config.Underlay
	CMulticast        = config.CMulticast
	RootDistinguisher = config.RootDistinguisher
	ParallelSessions  = config.ParallelSessions
	RTConstraint      = config.RTConstraint
	InterAS           = config.InterAS
	UpstreamSelection = config.UpstreamSelection
	Commit            = config.Commit
	Encapsulation     = config.Encapsulation // how labelled packets cross the provider's links
	IGPKind           = config.IGP
	Control           = config.Control
	Tunnel            = config.Tunnel
	Wildcard          = config.Wildcard
)

// The values of the types above.
const (
	IPv4 = inet.IPv4
	IPv6 = inet.IPv6

	ASTrans = inet.ASTrans

	CommunityOther          = bgpmsg.KindOther
	CommunityTarget         = bgpmsg.KindTarget
	CommunityRouteOrigin    = bgpmsg.KindRouteOrigin
	CommunitySourceAS       = bgpmsg.KindSourceAS
	CommunityVRFRouteImport = bgpmsg.KindVRFRouteImport

	RolePE       = config.RolePE
	RoleASBR     = config.RoleASBR
	RoleRR       = config.RoleRR
	RoleP        = config.RoleP
	RoleExternal = config.RoleExternal
	RoleCE       = config.RoleCE
	RoleHost     = config.RoleHost

	LinkCore   = config.KindCore
	LinkBorder = config.KindBorder
	LinkLAN    = config.KindLAN
	LinkCE     = config.KindCE

	UnderlayIPv6 = config.UnderlayIPv6
	UnderlayIPv4 = config.UnderlayIPv4
	UnderlayDual = config.UnderlayDual

	CMulticastRootDistinguisher = config.CMulticastRootDistinguisher
	CMulticastRFC6514           = config.CMulticastRFC6514

	RootDistinguisherHash       = config.RootDistinguisherHash
	RootDistinguisherSequential = config.RootDistinguisherSequential

	ParallelSplit = config.ParallelSplit
	ParallelFlood = config.ParallelFlood

	RTConstraintOff     = config.RTConstraintOff
	RTConstraintRFC4684 = config.RTConstraintRFC4684
	RTConstraintIPv6    = config.RTConstraintIPv6

	InterASB = config.InterASB
	InterASC = config.InterASC

	UpstreamHighest = config.UpstreamHighest
	UpstreamHash    = config.UpstreamHash
	UpstreamClosest = config.UpstreamClosest

	CommitStaged = config.CommitStaged
	CommitDirect = config.CommitDirect

	IGPComputed = config.IGPComputed
	IGPISIS     = config.IGPISIS

	EncapsulationUDP  = config.EncapsulationUDP
	EncapsulationMPLS = config.EncapsulationMPLS

	BFDOff = config.BFDOff

	ControlBGP = config.ControlBGP
	ControlPIM = config.ControlPIM

	TunnelIngressReplication = config.TunnelIngressReplication
	TunnelPIMSSM             = config.TunnelPIMSSM
	TunnelPIMSM              = config.TunnelPIMSM
	TunnelMLDP               = config.TunnelMLDP

	WildcardNone   = config.WildcardNone
	WildcardGroup  = config.WildcardGroup
	WildcardSource = config.WildcardSource
	WildcardAll    = config.WildcardAll
)
