package state

import "net/netip"

// Status is what a router reports so that the supervisor can tell whether the lab is quiet.
type Status struct {
	// Activity grows with every event that changed the router's state. Periodic refreshes do not count.
	Activity uint64 `json:"activity"`
	// Busy names a short timer that is about to change forwarding, or is empty.
	Busy     string          `json:"busy,omitempty"`
	Sessions []SessionStatus `json:"sessions,omitempty"`
	BFD      []BFDStatus     `json:"bfd,omitempty"`
	// Adjacencies has an entry for each IS-IS circuit with carrier.
	Adjacencies []AdjacencyStatus `json:"adjacencies,omitempty"`
	LDP         []LDPStatus       `json:"ldp,omitempty"`
	// BackingOff is set while IS-IS's SPF back-off is out of its quiet state, so that a failure may be handled later
	// than it would be in a network at rest.
	BackingOff bool `json:"backing_off,omitempty"`
}

// AdjacencyStatus is one end of an IS-IS adjacency.
type AdjacencyStatus struct {
	Interface string `json:"interface"`
	Up        bool   `json:"up,omitempty"`
	// Pending is set while LSPs are unacknowledged or requested, or the neighbour's first CSNP is awaited.
	Pending bool `json:"pending,omitempty"`
}

// SessionStatus is one end of a session. The other end has Local and Remote swapped.
type SessionStatus struct {
	Peer        string     `json:"peer"`
	Local       netip.Addr `json:"local"`
	Remote      netip.Addr `json:"remote"`
	Reachable   bool       `json:"reachable,omitempty"`
	Established bool       `json:"established,omitempty"`
	// Connection is the same at both ends of one TCP connection.
	Connection uint32 `json:"connection,omitempty"`
	// Sent and Handled count the messages of this connection, except for KEEPALIVEs.
	Sent    uint64 `json:"sent,omitempty"`
	Handled uint64 `json:"handled,omitempty"`
	// Pending is set while there is output to write or input to handle.
	Pending   bool   `json:"pending,omitempty"`
	LastError string `json:"last_error,omitempty"`
}
