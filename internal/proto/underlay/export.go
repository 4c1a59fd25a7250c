package underlay

import (
	"net/netip"
	"slices"

	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/proto/bgp"
	"mvpnlab/internal/wire/bgpmsg"
)

var (
	ownAS       = &state.Reason{Code: "own-as", Text: "the IGP carries an AS's own loopbacks within it"}
	notExported = &state.Reason{
		Code: "loopbacks-not-exported", Text: "the router advertises no loopbacks across the border", Fix: "set export_loopbacks = true",
	}
	notABorder   = &state.Reason{Code: "not-a-border", Text: "plain IP routes cross borders only between ASBRs"}
	otherFamily  = &state.Reason{Code: "other-family", Text: "the route goes on a session of its own family"}
	labelsUnused = &state.Reason{
		Code: "labeled-unicast", Text: "the router sends labels in UDP, so it passes no labelled loopback across the border",
		Fix: "give both ASes the same encapsulation, or use option B and set segmented = true on the VPN",
	}
	labelMissing = &state.Reason{
		Code: "unlabeled-unicast", Text: "the router sends labels on the wire, so it passes only labelled loopbacks across the border",
		Fix: labelsUnused.Fix,
	}
)

// Loopbacks lists what an ASBR advertises to other ASes: every loopback of its own AS that it can reach.
func (t *Table) Loopbacks() []netip.Prefix {
	if t.cfg.Role != config.RoleASBR || !t.cfg.Settings.ExportLoopbacks {
		return nil
	}
	var prefixes []netip.Prefix
	for _, addr := range t.cfg.Loopbacks() {
		prefixes = append(prefixes, netip.PrefixFrom(addr, addr.BitLen()))
	}
	for _, r := range t.cfg.Routes {
		prefixes = append(prefixes, r.Prefix)
	}
	// Other routers also put their links' subnets into IS-IS.
	for _, r := range t.isis {
		if r.Prefix.IsSingleIP() {
			prefixes = append(prefixes, r.Prefix)
		}
	}
	return prefixes
}

// Export decides how a route without an RD is advertised to a peer. For a route that this router originates, from is
// nil. At a border the ASBR becomes the next hop, and passes only the kind of route that its encapsulation needs. An
// IPv4 route gets an IPv6 next hop (RFC 8950) if there is no IPv4 session.
func (t *Table) Export(to *config.Peer, f bgpmsg.Family, from *config.Peer) bgp.Export {
	withhold := func(why *state.Reason) bgp.Export { return bgp.Export{Action: bgp.Withhold, Reason: why} }
	leaves, entered := to.AS != t.cfg.AS, from != nil && from.AS != t.cfg.AS
	onTheWire := t.cfg.Settings.Encapsulation == config.EncapsulationMPLS
	isIPv4Session := func(p config.Peer) bool { return p.Name == to.Name && p.Local.Is4() && p.VPN == "" }
	switch {
	case from == nil && !leaves:
		return withhold(ownAS)
	case !leaves && !entered:
		return bgp.Export{}
	case t.cfg.Role != config.RoleASBR:
		return withhold(notABorder)
	case leaves && !t.cfg.Settings.ExportLoopbacks:
		return withhold(notExported)
	case f.HasLabel() && !onTheWire:
		return withhold(labelsUnused)
	case (f == bgpmsg.IPv4 || f == bgpmsg.IPv6) && onTheWire && !t.cfg.KeepsUDP:
		return withhold(labelMissing)
	case f.IsIPv6() != to.Local.Is6() && (f.IsIPv6() || slices.ContainsFunc(t.cfg.Peers, isIPv4Session)):
		return withhold(otherFamily)
	}
	return bgp.Export{NextHop: to.Local}
}
