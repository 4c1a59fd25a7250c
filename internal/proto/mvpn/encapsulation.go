package mvpn

import (
	"fmt"
	"net/netip"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/wire/bgpmsg"
)

// This file is the choice between MPLS-in-UDP and an LSP, toward a router that has given a label (RFC 9012).

func (in *Instance) runsLDP() bool { return in.cfg.Settings.Encapsulation == config.EncapsulationMPLS }

// withOffer completes the communities of a route for which the router gives a label.
func (in *Instance) withOffer(communities []bgpmsg.ExtCommunity) []bgpmsg.ExtCommunity {
	for _, e := range Offered(config.VPNEncapsulation(in.cfg)) {
		communities = append(communities, e.Community())
	}
	return communities
}

// tunnelTo returns the tunnel to an endpoint that has given a label in a path with these attributes. If the path names
// only tunnels that the router cannot send on, the result has no encapsulation and the reason says so.
func (in *Instance) tunnelTo(endpoint netip.Addr, label inet.Label, a *bgpmsg.Attrs) (forward.Tunnel, *Reason) {
	var room [2]bgpmsg.Offer
	offers, named := a.Offers(room[:0], endpoint), make([]bgpmsg.Encapsulation, 0, len(room))
	for _, o := range offers {
		if o.Catch != "" {
			o.Type = 0 // reserved, so no router sends it
		}
		named = append(named, o.Type)
	}
	switch EncapsulationToward(config.VPNEncapsulation(in.cfg), named) {
	case config.EncapsulationUDP:
		return forward.ToEndpoint(endpoint, label), nil
	case config.EncapsulationMPLS:
		if label < inet.MinLabel { // a null would take a customer's packet into the underlay
			return forward.Tunnel{Endpoint: endpoint, Label: label}, &Reason{
				Code: "reserved-label", Rule: "RFC 3032 section 2.1", Text: fmt.Sprintf("the route's label is %d, which names no VRF", label),
				Fix: fmt.Sprintf("have %s give the route a label of %d or more", endpoint, inet.MinLabel),
			}
		}
		return forward.ToLSP(endpoint, label), nil
	}
	reason := &Reason{
		Code: "no-common-encapsulation", Rule: "RFC 9012 section 7.1",
		Text: fmt.Sprintf("the route names only tunnels that this router cannot send on (%s)", phrase.List(a.Offers(nil, endpoint), ", ")),
		Fix:  fmt.Sprintf("have %s offer MPLS-in-UDP", endpoint),
	}
	if EncapsulationToward(config.EncapsulationMPLS, named) != "" {
		reason.Fix = fmt.Sprintf(`set encapsulation = "mpls" on %s, or %s`, in.cfg.Name, reason.Fix)
	}
	return forward.Tunnel{Endpoint: endpoint, Label: label}, reason
}

// tunnelOf is tunnelTo for the next hop of a VPN-IP path.
func (in *Instance) tunnelOf(p Path) (forward.Tunnel, *Reason) {
	return in.tunnelTo(p.Attrs.NextHop.Addr, p.Label, p.Attrs)
}

// cannotSend says why the router can send no packet with the label that a received route gives, if it gives one. A
// VPN-IP path with such a reason counts as unresolvable.
func (in *Instance) cannotSend(f bgpmsg.Family, r route) (reason *Reason) {
	switch pmsi := r.Attrs.PMSI; {
	case f.HasLabel():
		_, reason = in.tunnelOf(r.Path)
	case givesLabel(r):
		_, reason = in.tunnelTo(pmsi.Endpoint, pmsi.Label, r.Attrs)
	}
	return reason
}

// lacksLSP says why a tunnel carries nothing at the moment, if it needs an LSP that the router does not have. The
// procedures never ask: the tunnel stays in use, and works as soon as the LSP is there.
func (in *Instance) lacksLSP(t forward.Tunnel) *Reason {
	if t.Encapsulation != forward.LSP || in.net.HasLSP(t.Endpoint) {
		return nil
	}
	return &Reason{
		Code: "no-lsp", Rule: "RFC 4364 section 5", Text: fmt.Sprintf("the router has no LSP to %s", t.Endpoint),
		Fix: `set encapsulation = "mpls" on every router on the way, and check that their LDP sessions are operational`,
	}
}
