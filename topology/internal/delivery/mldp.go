package delivery

import (
	"cmp"
	"fmt"
	"net/netip"

	"mvpnlab/internal/base/inet"
)

// This file follows a leaf's label mappings toward the root of a point-to-multipoint LSP (RFC 6388, RFC 6512).

// multipoint follows a root's mLDP tunnel.
func (v *service) multipoint(k kind, h hop) string {
	if !v.vpn.Segmented || !h.crosses() {
		return v.joinsLSP(k, h)
	}
	if k == spmsi {
		t := v.discovery(spmsi, h.root.signal())
		return cmp.Or(missing(t, h.root, h.leaf), v.segments(t, h.leaf))
	}
	t, why := v.toward(h)
	if why != "" {
		return why
	}
	return cmp.Or(v.segments(t, h.leaf), v.joinsLSP(intraAS, hop{t.best(h.leaf).origin, h.root}))
}

// joinsLSP joins the LSP that a root's own A-D route names.
func (v *service) joinsLSP(k kind, h hop) string {
	return cmp.Or(missing(v.discovery(k, h.root.signal()), h.root, h.leaf), v.branch(h.leaf, h.root.signal()))
}

// branch says why a router cannot join the LSPs of the root with an address, if it cannot.
func (v *service) branch(leaf *router, root netip.Addr) string {
	why := v.mapsToward(leaf, root)
	if why == "" {
		return ""
	}
	return fmt.Sprintf("%q cannot join the mLDP tree from the %s loopback of %q: %s", leaf.Name, familyName(inet.FamilyOf(root)), v.owners[root].Name, why)
}

// mapsToward follows the mappings from border to border. Within an AS a recursive FEC leads them along the IGP's path to
// the next border, so the routers between need no route to the root.
func (v *service) mapsToward(at *router, root netip.Addr) string {
	for hops := 0; at != v.owners[root] && v.spend(1); hops++ {
		exit := v.exit(at, root)
		if !v.resolves(at, root) {
			p := v.discovery(intraAS, root).best(at)
			switch {
			case p == nil || at.AS == v.owners[root].AS:
				return fmt.Sprintf("%q has no route to it, because %s", at.Name, v.unresolved(at, root))
			case !v.interior(at, p.nextHop): // an option C border lies before the ASBR that is the next hop
				if why := v.mapsToward(at, p.nextHop); why != "" {
					return why
				}
				at = v.owners[p.nextHop]
				continue
			}
			exit = p.nextHop
		}
		if hops > len(v.routers) {
			return fmt.Sprintf("the routes to it form a loop through %q", at.Name)
		}
		if gap := v.firstUDP(at, exit); gap != nil {
			return fmt.Sprintf(`%q has encapsulation = "udp" and so runs no LDP`, gap.Name)
		}
		at = v.owners[exit]
	}
	return ""
}
