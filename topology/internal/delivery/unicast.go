package delivery

import (
	"cmp"
	"fmt"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/plan"
)

// This file follows the customer's unicast packets, which need LSPs whatever the VPN's tunnels are.

// addUnreachable adds a fault for each viewer that gets the flow, but whose unicast packets do not reach the source's
// site. They leave by the host's gateway, and Registers by the designated router.
func (s *source) addUnreachable(faults map[*plan.Site]fault, viewers []*plan.Site, shared *sharedTree) {
	for _, viewer := range viewers {
		if _, fails := faults[viewer]; fails {
			continue
		}
		gateway := s.leafOf(viewer)
		if viewer.CE == "" {
			gateway = s.routers[viewer.PEs[0]]
		}
		why := s.unicastFrom(gateway)
		if shared != nil && shared.rp.site == s.site {
			why = cmp.Or(why, shared.host.unicastFrom(shared.host.leafOf(viewer)))
		}
		if why != "" {
			faults[viewer] = fault{unicast: true, why: why}
		}
	}
}

// unicastFrom follows a packet from a PE to the site.
func (s *source) unicastFrom(at *router) string {
	for seen := map[*router]bool{}; at != nil && !seen[at]; {
		seen[at] = true
		if local := s.local[at]; local != nil {
			at = local.neighbour
			continue
		}
		installed := s.candidates(at)
		if len(installed) == 0 {
			return s.unrouted(at)
		}
		for p := installed[0]; p.via != nil; {
			next := s.owners[p.nextHop]
			if why := s.sends(at, p.nextHop); why != "" {
				return fmt.Sprintf("%q cannot send to its next hop, the %s address of %q: %s", at.Name, familyName(inet.FamilyOf(p.nextHop)), next.Name, why)
			}
			for at = next; p.holder() != at; { // an option B ASBR swaps the label for that of the path that it holds
				p = p.before
			}
		}
	}
	return ""
}
