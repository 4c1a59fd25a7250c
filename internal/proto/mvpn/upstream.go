package mvpn

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/wire/bgpmsg"
)

// Upstream is the result of upstream selection for a customer's source or RP (RFC 6513 section 5.1).
type Upstream struct {
	// Prefix is that of the installed route. It is zero if there is none.
	Prefix netip.Prefix
	// Interface and Via are set when the route leads to a site or another VRF of this router, and not across the backbone.
	Interface string
	Via       netip.Addr
	// Root is the selected upstream PE. It is zero if the route is local, or if Reason says why there is none.
	Root   netip.Addr
	Reason *Reason
	// Distance is the length of the route's AS_PATH.
	Distance uint32

	rootAS inet.ASN
	// also has the root's addresses in the route's other VRF Route Imports.
	also []netip.Addr
	// path is the route's AS_PATH.
	path bgpmsg.ASPath
	// others are the candidates that were not selected.
	others     []Upstream
	rd         inet.RD
	importRT   bgpmsg.ExtCommunity
	candidates []netip.Addr
	selection  string
}

// Upstream selects the upstream for a source or an RP. The group matters only to selection by hash.
func (in *Instance) Upstream(vpn string, addr, group netip.Addr) Upstream {
	if v := in.byName[vpn]; v != nil {
		return in.upstream(v, addr, group)
	}
	return Upstream{}
}

func (in *Instance) upstream(v *vrf, addr, group netip.Addr) Upstream {
	// Routes that are meant for upstream selection take precedence, except toward a connected LAN (section 5.1.1).
	found, p := v.lookup(addr, false)
	if p == nil || p.connected == nil {
		if special, q := v.lookup(addr, true); q != nil {
			found, p = special, q
		}
	}
	switch {
	case p == nil:
		return Upstream{Reason: &Reason{
			Code: "no-route-to-source", Rule: "RFC 6513 section 5.1.3",
			Text: fmt.Sprintf("VRF %s has no route to %s", v.Name, addr),
			Fix:  "check that the source's PE is up, and that its VPN route reaches this router with a route_target that it imports",
		}}
	case p.chosen.local():
		return Upstream{Prefix: found, Interface: p.chosen.Port, Via: p.chosen.Via, Distance: p.distance}
	}

	eligible := in.candidateSet(v.in(inet.FamilyOf(addr)), p.candidates)
	if len(eligible) == 0 {
		return Upstream{Prefix: found, Reason: &Reason{
			Code: "no-vrf-route-import", Rule: "RFC 6513 section 5.1.2",
			Text: fmt.Sprintf("the route to %s carries no VRF Route Import community, so it names no root", found),
			Fix:  "turn multicast VPN on at the router that originates the route",
		}}
	}
	u := in.selectRoot(v.in(inet.FamilyOf(addr)), eligible, addr, group)
	u.Prefix = found
	for _, c := range eligible {
		if u.candidates = append(u.candidates, c.Root); c.Root != u.Root {
			u.others = append(u.others, c)
		}
	}
	slices.SortFunc(u.candidates, netip.Addr.Compare)
	return u
}

// candidateSet lists each root once, with its best route. The root of the installed route comes first.
func (in *Instance) candidateSet(m *multicastVRF, paths []candidate) []Upstream {
	var eligible []Upstream
	for _, c := range paths {
		u, ok := in.rootOf(m, c)
		if ok && !slices.ContainsFunc(eligible, func(o Upstream) bool { return m.identity(o.Root) == m.identity(u.Root) }) {
			eligible = append(eligible, u)
		}
	}
	return eligible
}

// rootOf reads the upstream PE from a route. If there are several VRF Route Imports, it takes one under which the PE is
// a member of the VPN, or else the one that equals the next hop. Under PIM control the next hop alone is enough
// (section 5.1.3).
func (in *Instance) rootOf(m *multicastVRF, c candidate) (Upstream, bool) {
	u := Upstream{
		rd: c.rd, path: c.Attrs.ASPath, rootAS: cmp.Or(c.Attrs.ASPath.Last(), in.cfg.AS), Distance: uint32(c.Attrs.ASPath.Len()),
	}
	if as, ok := c.Attrs.Find(bgpmsg.KindSourceAS); ok {
		u.rootAS = as.AS()
	}
	imports, nextHop := c.Attrs.RouteImports(), c.Attrs.NextHop.Addr
	if len(imports) == 0 {
		u.Root = nextHop
		return u, m.vrf.Control == config.ControlPIM && m.isMember(nextHop)
	}
	at := slices.IndexFunc(imports, func(vri bgpmsg.ExtCommunity) bool { return m.isMember(vri.Addr()) })
	if at < 0 {
		at = max(0, slices.IndexFunc(imports, func(vri bgpmsg.ExtCommunity) bool { return vri.Addr() == nextHop }))
	}
	u.Root, u.importRT = imports[at].Addr(), imports[at].WithKind(bgpmsg.KindTarget)
	for _, vri := range slices.Delete(imports, at, at+1) {
		u.also = append(u.also, vri.Addr())
	}
	return u, true
}

// selectRoot applies the upstream setting, or else one of the three procedures of section 5.1.3.
func (in *Instance) selectRoot(m *multicastVRF, eligible []Upstream, addr, group netip.Addr) Upstream {
	by := func(u Upstream, selection string) Upstream {
		u.selection = selection
		return u
	}
	if len(eligible) == 1 {
		return by(eligible[0], "the only root")
	}
	if i := slices.IndexFunc(eligible, func(u Upstream) bool { return slices.Contains(in.cfg.Upstream, u.Root) }); i >= 0 {
		return by(eligible[i], "the upstream setting")
	}
	installed := eligible[0].Root
	if eligible = in.withoutRelays(m, eligible); len(eligible) == 1 {
		return by(eligible[0], "the only root that does not relay another")
	}
	ordered, order := ascending(eligible)
	switch in.cfg.Settings.UpstreamSelection {
	case config.UpstreamClosest:
		if eligible[0].Root != installed {
			return by(eligible[0], "the best route of a root that does not relay another")
		}
		return by(eligible[0], "the installed route")
	case config.UpstreamHash:
		var hash byte
		for _, b := range append(addr.AsSlice(), group.AsSlice()...) {
			hash ^= b
		}
		return by(ordered[int(hash)%len(ordered)], "the hash of source and group")
	default:
		return by(ordered[len(ordered)-1], "the highest "+order)
	}
}

// ascending sorts roots by address, and returns the words for the order that it used. Section 5.1.3 does not compare an
// IPv4 address with an IPv6 one. A mix of both families is sorted by the IPv4 addresses in the RDs if those all differ,
// so that a root keeps its place when it changes family. Otherwise IPv6 counts as higher.
func ascending(roots []Upstream) (ordered []Upstream, order string) {
	ordered = slices.SortedFunc(slices.Values(roots), func(a, b Upstream) int { return a.Root.Compare(b.Root) })
	if ordered[0].Root.Is6() == ordered[len(ordered)-1].Root.Is6() {
		return ordered, "address"
	}
	const addressType = 1 // RFC 4364 section 4.2
	seen := set[[4]byte]{}
	for _, u := range ordered {
		addr := [4]byte(u.rd[2:6])
		if binary.BigEndian.Uint16(u.rd[:]) != addressType || seen.has(addr) {
			return ordered, "address"
		}
		seen.add(addr)
	}
	slices.SortFunc(ordered, func(a, b Upstream) int { return a.rd.Compare(b.rd) })
	return ordered, "address in an RD"
}

// withoutRelays drops each root that learned its route from the AS of another root, across an option A border. Such a
// root would take the flow from the other's inclusive tunnel and send it on its own. With ingress replication no leaf
// can distinguish the two (RFC 7988 section 6), so the packets would loop over the borders until their TTL expired.
func (in *Instance) withoutRelays(m *multicastVRF, eligible []Upstream) []Upstream {
	if config.Traits(m.vrf.Tunnel).IdentifiesRoot || m.vrf.Segmented {
		return eligible
	}
	direct := slices.DeleteFunc(slices.Clone(eligible), func(u Upstream) bool {
		return slices.ContainsFunc(eligible, func(first Upstream) bool {
			if !u.learnedThrough(first.rootAS) || !m.isMember(first.Root) {
				return false
			}
			_, reachable := in.net.Resolve(first.Root)
			return reachable
		})
	})
	if len(direct) == 0 {
		return eligible
	}
	return direct
}

// learnedThrough reports whether the route had passed through an AS before it came to the root's.
func (u Upstream) learnedThrough(as inet.ASN) (passed bool) {
	for _, segment := range u.path {
		for _, hop := range segment.ASNs {
			passed = hop != u.rootAS && (passed || hop == as)
		}
	}
	return passed
}

// advertises reports whether the VRF originates a VPN-IP route that covers addr. A LAN of its own counts even if
// another PE has a longer prefix there, such as the host route of an RP.
func (v *vrf) advertises(addr netip.Addr) bool {
	for bits := addr.BitLen(); bits >= 0; bits-- {
		if p := v.prefixes[prefixKey{netip.PrefixFrom(addr, bits).Masked(), false}]; p != nil && p.connected != nil {
			return true
		}
	}
	for _, multicast := range []bool{false, true} {
		if _, p := v.lookup(addr, multicast); p != nil && p.chosen.local() && p.from == nil {
			return true
		}
	}
	return false
}
