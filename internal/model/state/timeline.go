package state

import (
	"net/netip"
	"time"
)

// Mark is a moment in a router's timeline. A report uses the marks to split an outage into its parts.
type Mark struct {
	Time time.Time `json:"time"`
	Kind MarkKind  `json:"kind"`
	Text string    `json:"text"`
	// VPN and Group name the multicast entry of a Forwarding mark. VPN is empty on the provider's side.
	VPN   string     `json:"vpn,omitempty"`
	Group netip.Addr `json:"group,omitzero"`
}

// MarkKind says what happened.
type MarkKind string

// These are the kinds of mark.
const (
	Started    MarkKind = "started"    // the router got its first configuration
	Detected   MarkKind = "detected"   // the router noticed a failure by itself
	Routed     MarkKind = "routed"     // SPF changed its routes
	Forwarding MarkKind = "forwarding" // BGP or PIM changed a forwarding entry
	Starved    MarkKind = "starved"    // the router did not get the CPU in time
)
