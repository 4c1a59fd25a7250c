package mvpn

import (
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/proto/bgp"
	"mvpnlab/internal/wire/bgpmsg"
)

// This file has the rules that depend only on a router's settings and on facts about one route. They are exported so
// that the check of a lab file predicts delivery by the same rules that the routers follow.

// SourceASContent is what a leaf puts in the Source AS field of a C-multicast route, with the reason for it.
type SourceASContent uint8

// The contents. The first three are the number of the root's AS.
const (
	OwnAS             SourceASContent = iota + 1 // the root is in the leaf's AS
	SegmentedAS                                  // the join follows segmented tunnels
	LegacyAS                                     // the root's address is IPv6, and the leaf follows only RFC 6514
	RootAddress                                  // the root's IPv4 address
	RootDistinguisher                            // a number that stands for the root's IPv6 address
)

// SourceASFor chooses the content (RFC 6514 section 11.1.3, and the draft's procedure for originators).
func SourceASFor(leaf *config.Settings, root netip.Addr, otherAS, segmented bool) SourceASContent {
	switch {
	case !otherAS:
		return OwnAS
	case segmented:
		return SegmentedAS
	case root.Is4():
		return RootAddress
	case leaf.CMulticast == config.CMulticastRFC6514:
		return LegacyAS
	}
	return RootDistinguisher
}

// MatchesByRoot reports whether an ASBR identifies a join's root by the address in its communities, as the draft says,
// and not by the Source AS field.
func MatchesByRoot(asbr *config.Settings, root netip.Addr) bool {
	return asbr.CMulticast == config.CMulticastRootDistinguisher && root.Is6()
}

// JoinDirection says whether an ASBR sends a join to a peer. The join goes only toward the sender of the I-PMSI A-D
// route that it matched (RFC 6514 section 11.2). If that route came from within the AS, this means all internal peers.
func JoinDirection(matchedExternal, toSender, fromExternal, toExternal bool) bgp.Action {
	switch {
	case matchedExternal && !toSender:
		return bgp.Withhold
	case !matchedExternal && (toExternal || !fromExternal):
		return bgp.Skip
	}
	return bgp.Send
}

// Offered lists the encapsulations that a router names in the routes for which it gives a label.
func Offered(receiver config.Encapsulation) []bgpmsg.Encapsulation {
	if receiver == config.EncapsulationMPLS {
		return nil
	}
	return []bgpmsg.Encapsulation{bgpmsg.EncapMPLSInUDP}
}

// EncapsulationToward chooses how a router sends packets with the label of a route that names these encapsulations
// (RFC 9012 section 6). Every router can send in UDP. The result is empty if the router can send in none of them.
func EncapsulationToward(sender config.Encapsulation, offered []bgpmsg.Encapsulation) config.Encapsulation {
	switch {
	case slices.Contains(offered, bgpmsg.EncapMPLSInUDP):
		return config.EncapsulationUDP
	case sender == config.EncapsulationMPLS && (len(offered) == 0 || slices.Contains(offered, bgpmsg.EncapMPLS)):
		return config.EncapsulationMPLS
	case len(offered) == 0:
		return config.EncapsulationUDP
	}
	return ""
}

// Session holds the facts about the session on which a router would send a route.
type Session struct {
	Settings *config.Settings
	Role     config.Role
	// External is set for eBGP. Parallel says that the same peer also has a session of the other family.
	External, Parallel bool
}

// OverridesNextHop reports whether an ASBR gives its signalling address as the next hop. It normally gives its own end
// of the session (RFC 8950 section 5). The signal setting overrides that toward internal peers that have both families.
func (s Session) OverridesNextHop() bool {
	return !s.External && s.Parallel && !s.Settings.FollowsSession(s.Role)
}

// FamilyFor applies the draft's rules for IPv4 and IPv6 sessions side by side. It returns the family of the sessions on
// which an MCAST-VPN route belongs, or none if the route belongs on both.
//
// A reflector keeps a route on the family of the session that it came by, which is given as from. Other routers go by
// pe, which is the family of an A-D route's originator or of a join's root.
func (s Session) FamilyFor(t bgpmsg.RouteType, from, pe inet.Family, segmented bool) inet.Family {
	switch {
	case s.Settings.Underlay != config.UnderlayDual || s.Settings.ParallelSessions != config.ParallelSplit:
		return ""
	case s.Role == config.RoleRR:
		return from
	case s.Role == config.RoleASBR && segmented && (!s.Parallel || t == bgpmsg.SPMSI):
		return "" // each segment has its own family, whatever the root's is
	case t.HasOriginator() || t.IsCMulticast():
		return pe
	}
	return ""
}
