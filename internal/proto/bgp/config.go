package bgp

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/wire/bgpmsg"
)

// Port is BGP's TCP port.
const Port = 179

// Options is what a Speaker needs from its owner. Policy and Events are required.
type Options struct {
	Policy Policy
	// Events carries work from the sessions to the owner's goroutine. Speakers may share one channel.
	Events chan<- Event
	Log    *slog.Logger
	// Dial opens a connection to a peer. The default is TCP from the local address to Port.
	Dial func(ctx context.Context, local, remote netip.Addr) (net.Conn, error)
	// Discard names received routes that are not to be kept at all. They are counted, and a session's first is logged.
	Discard func(bgpmsg.Family, bgpmsg.NLRI) bool
	// Trace sees every message but KEEPALIVEs, on the owner's goroutine. It may keep the bytes, but not change them.
	Trace func(peer *Peer, sent bool, msg []byte)
}

// Config is a speaker's identity and its peers. The router id is also its cluster id.
type Config struct {
	AS       inet.ASN
	RouterID netip.Addr
	Peers    []PeerConfig
	// KeepsTargets promises that the policy never adds a route target. The policy is then not asked about routes that
	// route target constraint rules out, which at a reflector covers nearly every pair of route and peer.
	KeepsTargets bool
	// RepeatsDials is for an IGP whose routers get their routes at different times. A SYN that is sent as soon as this
	// router has a route may then be lost further on, and TCP would wait a second before it sent another.
	RepeatsDials bool
}

// PeerConfig describes one session. Local and Remote identify it.
type PeerConfig struct {
	Name          string
	Local, Remote netip.Addr
	AS            inet.ASN
	// Client makes an internal peer a route reflection client.
	Client bool
	// Passive marks a peer that may never be present, and is therefore dialled less often.
	Passive bool
	// Multihop lifts the TTL of 1 on a session with an external peer.
	Multihop bool
	// Families are offered to the peer. RTConstraint adds bgpmsg.RTC, if one of them is a VPN or MCAST-VPN family.
	Families []bgpmsg.Family
	// AddPath names the families in which to send and receive several paths (RFC 7911).
	AddPath []bgpmsg.Family
	// ExtendedNextHop offers capability 5 for each family that RFC 8950 covers.
	ExtendedNextHop bool
	RTConstraint    config.RTConstraint
	// RTConstraintCapability is the code under which config.RTConstraintIPv6 is offered.
	RTConstraintCapability uint8
	// HoldTime is offered in whole seconds, and at least three. Zero turns hold timer and keepalives off.
	HoldTime time.Duration
}
