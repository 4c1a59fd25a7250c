package delivery

import (
	"fmt"
	"net/netip"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
)

// This file follows a labelled packet to the router that gave the label: in UDP, or along an LSP.

func (r *router) isMPLS() bool { return r.Settings.Encapsulation == config.EncapsulationMPLS }

// isUDP reports whether a router is known to run no LDP. An external node may run it, whatever its settings say.
func (r *router) isUDP() bool { return r.IsRouter() && !r.isMPLS() }

// sends says what keeps a labelled packet from the router that has an address, if anything does. It travels in UDP
// unless both routers put labels on the wire.
func (b *backbone) sends(from *router, addr netip.Addr) string {
	if !from.isMPLS() || !b.owners[addr].isMPLS() || !b.resolves(from, addr) {
		return b.blocked(from, addr, false)
	}
	owner := b.owners[addr]
	for at, hops := from, 0; b.spend(1); hops++ {
		if b.interior(at, addr) {
			return b.labelSwitched(at, addr)
		}
		routes := b.loopbackRoutes(owner, inet.FamilyOf(addr), true)
		p := routes.best(at)
		switch {
		case len(routes.origins) == 0:
			return fmt.Sprintf(`an LSP to it needs a labelled loopback, and no ASBR of AS %s that reaches it has encapsulation = "mpls"`, owner.AS)
		case p == nil:
			return fmt.Sprintf("an LSP to it needs a labelled loopback, and %q has none, because %s", at.Name, routes.why(at))
		case hops > len(b.routers):
			return fmt.Sprintf("the labelled routes to it form a loop through %q", at.Name)
		}
		if why := b.labelSwitched(at, p.nextHop); why != "" {
			return why
		}
		at = b.owners[p.nextHop]
	}
	return ""
}

// labelSwitched follows the LSP to an address that a router reaches without BGP.
func (b *backbone) labelSwitched(from *router, addr netip.Addr) string {
	if gap := b.firstUDP(from, addr); gap != nil {
		return fmt.Sprintf(`the LSP from %q to %q ends too soon, because %q on the way has encapsulation = "udp"`, from.Name, b.owners[addr].Name, gap.Name)
	}
	return ""
}

// firstUDP returns the first router that runs no LDP on the way to an address, which a router reaches without BGP.
func (b *backbone) firstUDP(at *router, addr netip.Addr) *router {
	owner := b.owners[addr]
	if !b.udp[at.AS] && !owner.isUDP() {
		return nil
	}
	for !at.isUDP() {
		if at == owner || !b.spend(1) {
			return nil
		}
		at = b.nextRouter(at, addr)
	}
	return at
}

// otherEncapsulation says why an ASBR does not pass on the loopbacks that another has advertised.
func otherEncapsulation(asbr, origin *router) string {
	kind := "plain"
	if origin.isMPLS() {
		kind = "labelled"
	}
	return fmt.Sprintf("%q has encapsulation = %q and so does not pass on the %s loopbacks of %q, which has %q",
		asbr.Name, asbr.Settings.Encapsulation, kind, origin.Name, origin.Settings.Encapsulation)
}
