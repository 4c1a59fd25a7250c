package nodes

import (
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/router/control"
	"mvpnlab/nodes/internal/ipc"
)

// The state of a lab, and the arguments of its methods.
type (
	Summary    = ipc.Summary       // a lab's name, state and size
	Inspection = ipc.Inspection    // the present state of a lab's nodes and links
	NodeState  = ipc.NodeState     // the present state of a node
	LinkState  = ipc.LinkState     // the present state of a link
	Event      = ipc.Event         // a change in a node's state, or the crash of its process
	Membership = ipc.Membership    // a join on a site's host; a zero Source means any source
	Injection  = control.Injection // bytes to write into a BGP session
	Check      = ipc.Check         // one finding of Doctor
)

// A router's tables, as Lab.Show returns them. Their fields are those of `mvpnlab show --json`.
type (
	Query         = state.Query         // the tables to return
	Topic         = state.Topic         // the name of a table
	Tables        = state.Tables        // the answer to a Query
	Route         = state.Route         // a BGP path
	Advertisement = state.Advertisement // whether a route was sent to a peer
	Reason        = state.Reason        // why a route or a join was rejected or withheld
	Session       = state.Session       // a BGP session
	VRF           = state.VRF           // a customer's table on a router
	VRFRoute      = state.VRFRoute      // a unicast forwarding entry of a VRF
	Member        = state.Member        // an IGMP or MLD membership on a LAN
	Join          = state.Join          // a flow that a VRF has joined across the backbone
	Mroute        = state.Mroute        // a multicast forwarding entry
	Tunnel        = state.Tunnel        // a router's part in a provider tunnel
	TunnelEnd     = state.TunnelEnd     // the addresses and the label that identify a provider tunnel
	PIMInterface  = state.PIMInterface  // PIM's state on one interface
	ISISInstance  = state.ISISInstance  // what a router knows by IS-IS
	Adjacency     = state.Adjacency     // the state of IS-IS on one link
	LSP           = state.LSP           // a fragment in the link state database
	LSPNeighbour  = state.LSPNeighbour  // a link that an LSP lists
	LSPPrefix     = state.LSPPrefix     // a destination that an LSP lists
	ISISRoute     = state.ISISRoute     // a result of SPF
	BFDSession    = state.BFDSession    // a BFD session
	LDPInstance   = state.LDPInstance   // what a router knows by LDP
	LDPNeighbour  = state.LDPNeighbour  // the state of LDP on one link
	LDPBinding    = state.LDPBinding    // the labels of a prefix
	LDPLabel      = state.LDPLabel      // a label that a neighbour has given
	LDPTree       = state.LDPTree       // a router's part in a point-to-multipoint LSP
	LabelEntry    = state.LabelEntry    // an incoming label, or the head of an LSP
	LabelOutput   = state.LabelOutput   // a copy of a labelled packet as it leaves a router
	P2MP          = inet.P2MP           // the name of a point-to-multipoint LSP
	Opaque        = inet.Opaque         // the octets that tell a root's LSPs apart
	Counter       = state.Counter       // a named count
	LogEntry      = state.LogEntry      // a line of a node's log
	Message       = state.Message       // a BGP message that was sent or received
	Mark          = state.Mark          // a moment in a router's timeline
	MarkKind      = state.MarkKind      // what happened at that moment
)

// The kinds of Mark.
const (
	MarkStarted    = state.Started
	MarkDetected   = state.Detected
	MarkRouted     = state.Routed
	MarkForwarding = state.Forwarding
	MarkStarved    = state.Starved
)

// The topics of a Query. Each fills in the field of Tables that has its name.
const (
	Routes   = state.Routes
	Sessions = state.Sessions
	VRFs     = state.VRFs
	Joins    = state.Joins
	Mroutes  = state.Mroutes
	Tunnels  = state.Tunnels
	PIM      = state.PIM
	ISIS     = state.ISIS
	BFD      = state.BFD
	LDP      = state.LDP
	Labels   = state.Labels
	Counters = state.Counters
	Log      = state.Log
	Messages = state.Messages
	Timeline = state.Timeline
)

// Backbone is the name that Mroute, Join and PIMInterface give to a VRF's interface toward the other PEs.
const Backbone = state.Backbone

// HostInterface is the index of eth0 on every host.
const HostInterface = ipc.HostInterface
