package config

// These are not methods, because the methods of Router are part of the public Go API.

// VPNEncapsulation is the encapsulation in which a router sends and asks for packets with a VPN's label.
func VPNEncapsulation(r *Router) Encapsulation {
	if r.KeepsUDP {
		return EncapsulationUDP
	}
	return r.Settings.Encapsulation
}

// RunsLDP reports whether a router runs LDP on one of its interfaces.
func RunsLDP(r *Router, i *Interface) bool {
	return r.Settings.Encapsulation == EncapsulationMPLS && (i.Kind == KindCore || i.Kind == KindBorder && r.BorderLDP)
}

// UnsynchronizedMetric is the cost of a link on which LDP has not yet brought the neighbour's labels. It is the highest
// that leaves the link in the topology, as a last resort (RFC 5443 section 2).
const UnsynchronizedMetric = 1<<24 - 2
