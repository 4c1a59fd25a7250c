package mvpn

import (
	"net/netip"

	"mvpnlab/internal/base/inet"
)

// TowardRoot returns the next hop of the Intra-AS I-PMSI A-D route that a root has originated with an RD. mLDP follows
// it where there is no route to the root itself (RFC 6512 section 3.2.1).
func (in *Instance) TowardRoot(inet.RD, netip.Addr) (nextHop netip.Addr, ok bool) {
	return netip.Addr{}, false
}
