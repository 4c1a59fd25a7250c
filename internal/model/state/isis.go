package state

import (
	"net/netip"

	"mvpnlab/internal/base/inet"
)

// ISISInstance is what a router knows by IS-IS. A router that does not run IS-IS has none.
type ISISInstance struct {
	NET string `json:"net"`
	// Backoff is the state of RFC 8405: quiet, short-wait or long-wait.
	Backoff     string      `json:"spf_backoff"`
	SPFRuns     uint64      `json:"spf_runs"`
	Adjacencies []Adjacency `json:"adjacencies"`
	Database    []LSP       `json:"database"`
	Routes      []ISISRoute `json:"routes"`
}

// Adjacency is the state of one core link.
type Adjacency struct {
	Interface string `json:"interface"`
	State     string `json:"state"` // down, initializing or up
	SystemID  string `json:"system_id,omitempty"`
	Hostname  string `json:"hostname,omitempty"`
	// Families are those that are routed over the link.
	Families []inet.Family `json:"families,omitempty"`
	Metric   uint32        `json:"metric"`
	// HoldTime is the neighbour's holding time in seconds.
	HoldTime uint16 `json:"hold_time,omitempty"`
	// Problem says what keeps the link out of use now, if that is known.
	Problem string `json:"problem,omitempty"`
	// Downs counts how often the adjacency has left the state up, and LastDown says why it last did.
	Downs    uint64 `json:"downs"`
	LastDown string `json:"last_down,omitempty"`
}

// LSP is one fragment in the link state database.
type LSP struct {
	ID       string `json:"id"`
	Hostname string `json:"hostname,omitempty"`
	Own      bool   `json:"own,omitempty"`
	Sequence uint32 `json:"sequence"`
	Checksum uint16 `json:"checksum"`
	// Lifetime is in seconds, and is zero for a purge.
	Lifetime uint16 `json:"lifetime"`
	// Overload lists the families for which the router gives no transit.
	Overload   []inet.Family  `json:"overload,omitempty"`
	Neighbours []LSPNeighbour `json:"neighbours,omitempty"`
	Prefixes   []LSPPrefix    `json:"prefixes,omitempty"`
}

// LSPNeighbour is a link that an LSP lists. Topology 0 routes IPv4, and topology 2 routes IPv6.
type LSPNeighbour struct {
	Topology uint16 `json:"topology"`
	ID       string `json:"id"`
	Hostname string `json:"hostname,omitempty"`
	Metric   uint32 `json:"metric"`
}

// LSPPrefix is a destination that an LSP lists.
type LSPPrefix struct {
	Topology uint16       `json:"topology"`
	Prefix   netip.Prefix `json:"prefix"`
	Metric   uint32       `json:"metric"`
}

// ISISRoute is a result of SPF.
type ISISRoute struct {
	Prefix    netip.Prefix `json:"prefix"`
	Via       netip.Addr   `json:"via"`
	Interface string       `json:"interface"`
	Metric    uint32       `json:"metric"`
}
