// Package state is the JSON schema of what a router reports: the rows of `show`, and the status from which the
// supervisor tells that a lab is quiet. It holds no procedures. The JSON field names are part of the command line's
// interface.
package state

import (
	"net/netip"
	"time"
)

// Topic is one table of a router.
type Topic string

// The topics of `show`.
const (
	Routes   Topic = "routes"
	Sessions Topic = "sessions"
	VRFs     Topic = "vrfs"
	Joins    Topic = "joins"
	Mroutes  Topic = "mroutes"
	Tunnels  Topic = "tunnels"
	PIM      Topic = "pim"
	BFD      Topic = "bfd"
	ISIS     Topic = "isis"
	LDP      Topic = "ldp"
	Labels   Topic = "labels"
	Counters Topic = "counters"
	Log      Topic = "log"
	Messages Topic = "messages"
	Timeline Topic = "timeline"
)

// Topics lists every topic, in the order of the help text.
func Topics() []Topic {
	return []Topic{Routes, Sessions, VRFs, Joins, Mroutes, Tunnels, PIM, ISIS, BFD, LDP, Labels, Counters, Log, Messages, Timeline}
}

// Query asks a router for some of its tables.
type Query struct {
	Topics []Topic `json:"topics"`
	// Families limits Routes to these families, by name.
	Families []string `json:"families,omitempty"`
	// Advertised fills in Route.Advertised.
	Advertised bool `json:"advertised,omitempty"`
	// OnlyAdjacencies leaves the database and the routes out of ISIS, and the bindings and the trees out of LDP.
	OnlyAdjacencies bool `json:"only_adjacencies,omitempty"`
	// Since limits Log, Messages and Timeline to later entries.
	Since time.Time `json:"since,omitzero"`
}

// Tables answers a Query: the field of each topic asked for is filled in.
type Tables struct {
	Routes   []Route        `json:"routes,omitempty"`
	Sessions []Session      `json:"sessions,omitempty"`
	VRFs     []VRF          `json:"vrfs,omitempty"`
	Joins    []Join         `json:"joins,omitempty"`
	Mroutes  []Mroute       `json:"mroutes,omitempty"`
	Tunnels  []Tunnel       `json:"tunnels,omitempty"`
	PIM      []PIMInterface `json:"pim,omitempty"`
	BFD      []BFDSession   `json:"bfd,omitempty"`
	ISIS     []ISISInstance `json:"isis,omitempty"`
	LDP      []LDPInstance  `json:"ldp,omitempty"`
	Labels   []LabelEntry   `json:"labels,omitempty"`
	Counters []Counter      `json:"counters,omitempty"`
	Log      []LogEntry     `json:"log,omitempty"`
	Messages []Message      `json:"messages,omitempty"`
	Timeline []Mark         `json:"timeline,omitempty"`
}

// Reason says why a router has rejected a route or a join.
type Reason struct {
	// Code is a stable word for the cause, such as "no-matching-ipmsi".
	Code string `json:"code"`
	Text string `json:"text"`
	// Rule names the document and section.
	Rule string `json:"rule,omitempty"`
	// Fix names the setting that would fix it. It is empty where nothing is wrong, as with split horizon.
	Fix string `json:"fix,omitempty"`
}

func (r Reason) String() string {
	if r.Rule == "" {
		return r.Text
	}
	return r.Text + " (" + r.Rule + ")"
}

// Session is one BGP session.
type Session struct {
	Peer      string     `json:"peer"`
	VPN       string     `json:"vpn,omitempty"` // for a session with a CE or across an option A border
	Transport string     `json:"transport"`     // ipv4 or ipv6
	State     string     `json:"state"`         // idle, connect, active, opensent, openconfirm or established
	Kind      string     `json:"kind"`          // ibgp or ebgp
	Client    bool       `json:"client,omitempty"`
	Local     netip.Addr `json:"local"`
	Remote    netip.Addr `json:"remote"`
	AS        uint32     `json:"as"`
	Reachable bool       `json:"reachable"`
	// Families were negotiated; Disabled are those of them that are ignored after an incorrect MP_REACH_NLRI.
	Families        []string `json:"families,omitempty"`
	Disabled        []string `json:"disabled_families,omitempty"`
	Capabilities    []string `json:"capabilities,omitempty"`
	UpdatesSent     uint64   `json:"updates_sent"`
	UpdatesReceived uint64   `json:"updates_received"`
	// Discarded counts received routes of a kind that is never kept.
	Discarded uint64 `json:"discarded_routes,omitempty"`
	// The counts of NOTIFICATIONs leave out those that only settle a connection collision.
	NotificationsSent     uint64 `json:"notifications_sent"`
	NotificationsReceived uint64 `json:"notifications_received"`
	Resets                uint64 `json:"resets"`
	LastError             string `json:"last_error,omitempty"`
}

// Counter is one named count.
type Counter struct {
	Name  string `json:"name"`
	Value uint64 `json:"value"`
}

// LogEntry is one line of a router's log.
type LogEntry struct {
	// Number counts the lines of the process's log from 1. If the first entry has a higher number, older lines have
	// been dropped.
	Number  uint64    `json:"number,omitempty"`
	Time    time.Time `json:"time"`
	Level   string    `json:"level"`
	Message string    `json:"message"` // with its attributes
}

// Message is a BGP message that the router has sent or received. A router keeps only its latest messages, and no
// KEEPALIVEs.
type Message struct {
	Time      time.Time `json:"time"`
	Peer      string    `json:"peer"`
	Transport string    `json:"transport"`
	Sent      bool      `json:"sent"`
	// AddPath names the families whose routes carry path identifiers in this message.
	AddPath []string `json:"add_path,omitempty"`
	Bytes   []byte   `json:"bytes"`
}
