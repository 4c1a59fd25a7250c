package state

import (
	"net/netip"

	"mvpnlab/internal/base/inet"
)

// BFDSession is one BFD session, which watches one family on one link.
type BFDSession struct {
	Neighbour string      `json:"neighbour"`
	Interface string      `json:"interface"`
	VPN       string      `json:"vpn,omitempty"`
	Family    inet.Family `json:"family"`
	Local     netip.Addr  `json:"local"`
	Remote    netip.Addr  `json:"remote"`
	// State is admin-down, down, init or up. RemoteState is the same for the neighbour, and empty while it is not heard.
	State       string `json:"state"`
	RemoteState string `json:"remote_state,omitempty"`
	// Dead is set while the protocols avoid the link because the session has failed.
	Dead bool `json:"dead,omitempty"`
	// IntervalMS is the agreed time between this router's packets. DetectionMS is how long it waits for the neighbour's.
	IntervalMS  float64 `json:"interval_ms,omitempty"`
	DetectionMS float64 `json:"detection_ms,omitempty"`
	// Diagnostic says why the session last went down. It stays when the session comes up again.
	Diagnostic string `json:"diagnostic,omitempty"`
	// Failures counts the times that the session fell from up, other than by a setting or by a loss of carrier.
	Failures uint64 `json:"failures"`
}

// BFDStatus is one end of a BFD session. There is one for each family that this end has, whether or not the neighbour
// has that family or runs BFD.
type BFDStatus struct {
	Interface string      `json:"interface"`
	Family    inet.Family `json:"family"`
	// Up is set once both ends are up and the configured timers are in force.
	Up bool `json:"up,omitempty"`
	// Dead is set from the failure of a session that was up until the path is usable again. A link without carrier is
	// neither Up nor Dead.
	Dead bool `json:"dead,omitempty"`
}
