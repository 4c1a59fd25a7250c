package mvpn

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/proto/bgp"
	"mvpnlab/internal/wire/bgpmsg"
)

// This file is an ASBR's propagation of C-multicast routes: RFC 6514 section 11.2, and the draft's procedure for ASBRs.

var (
	notOurJoin = &Reason{
		Code: "not-addressed", Rule: "RFC 6514 section 11.2",
		Text: "the join carries none of this router's ASBR Import RTs",
	}
	notUpstream = &Reason{
		Code: "not-upstream", Rule: "RFC 6514 section 11.2",
		Text: "the I-PMSI A-D route that the join matched did not come from there",
	}
)

// joinClass is the C-multicast routes that one I-PMSI A-D route could match.
type joinClass struct {
	family bgpmsg.Family
	rd     inet.RD
}

// joinChanged keeps every join, matched or not, so that it is matched again when an A-D route changes.
func (in *Instance) joinChanged(d destination, r bgpmsg.MVPNRoute) {
	joins, class := in.border.joins, joinClass{d.family, r.RD}
	if len(in.net.Paths(d.family, d.nlri)) > 0 {
		joins[class] = with(joins[class], d.nlri, struct{}{})
	} else if delete(joins[class], d.nlri); len(joins[class]) == 0 {
		delete(joins, class)
	}
}

func (in *Instance) discoveryChanged(d destination, r bgpmsg.MVPNRoute) {
	if paths := in.net.Paths(d.family, d.nlri); len(paths) > 0 {
		in.border.discovered[d] = &route{r, paths[0]}
	} else {
		delete(in.border.discovered, d)
	}
	for n := range in.border.joins[joinClass{d.family, r.RD}] {
		in.fx.Reexport(d.family, n)
	}
}

// follow returns the I-PMSI A-D route toward which an ASBR passes a join on, or else the reason why it does not. Under
// the draft, a join from a neighbouring AS that names an IPv6 root needs no ASBR Import RT.
func (in *Instance) follow(f bgpmsg.Family, join bgpmsg.MVPNRoute, p Path) (*route, *Reason) {
	if !in.addressedToSelf(p.Attrs) && (!in.external(p.From) || !in.matchesByRoot(p.Attrs)) {
		return nil, notOurJoin
	}
	var found *route
	if len(in.vrfs) > 0 { // there are segmented VPNs
		found = in.matchAS(f, join)
	}
	switch {
	case found != nil:
	case in.matchesByRoot(p.Attrs):
		found = in.matchRoot(f, join, p.Attrs)
	default:
		found = in.discoveredFrom(f, join.RD, sourceASAsAddr(join))
	}
	if found == nil {
		return nil, in.unmatched(f, join, p.Attrs)
	}
	return found, nil
}

func (in *Instance) matchesByRoot(a *bgpmsg.Attrs) bool {
	return MatchesByRoot(&in.cfg.Settings, a.JoinRoot())
}

// matchAS finds the Inter-AS I-PMSI A-D route that has a join's RD and Source AS.
func (in *Instance) matchAS(f bgpmsg.Family, join bgpmsg.MVPNRoute) *route {
	key := bgpmsg.MVPNRoute{Type: bgpmsg.InterASIPMSI, RD: join.RD, SourceAS: join.SourceAS}
	return in.border.discovered[destination{f, key.NLRI()}]
}

// matchRoot finds the Intra-AS I-PMSI A-D route of any IPv6 root that a join names.
func (in *Instance) matchRoot(f bgpmsg.Family, join bgpmsg.MVPNRoute, a *bgpmsg.Attrs) *route {
	for _, root := range a.JoinRoots() {
		if found := in.discoveredFrom(f, join.RD, root); found != nil && root.Is6() {
			return found
		}
	}
	return nil
}

func (in *Instance) discoveredFrom(f bgpmsg.Family, rd inet.RD, originator netip.Addr) *route {
	key := bgpmsg.MVPNRoute{Type: bgpmsg.IntraASIPMSI, RD: rd, Originator: originator}
	return in.border.discovered[destination{f, key.NLRI()}]
}

func sourceASAsAddr(join bgpmsg.MVPNRoute) netip.Addr {
	var octets [4]byte
	binary.BigEndian.PutUint32(octets[:], join.SourceAS)
	return netip.AddrFrom4(octets)
}

// unmatched says why a join matches no route.
func (in *Instance) unmatched(f bgpmsg.Family, join bgpmsg.MVPNRoute, a *bgpmsg.Attrs) *Reason {
	if found := in.matchRoot(f, join, a); found != nil {
		return &Reason{
			Code: "legacy-asbr", Rule: "RFC 6514 section 11.2",
			Text: fmt.Sprintf("it reads the Source AS field as the root's address, %s, and no I-PMSI A-D route with RD %s has that originator; the root is %s",
				sourceASAsAddr(join), join.RD, found.Originator),
			Fix: fmt.Sprintf(`set c_multicast = "root-distinguisher" on %s`, in.cfg.Name),
		}
	}
	reason := &Reason{
		Code: "no-matching-ipmsi", Rule: "RFC 6514 section 11.2",
		Text: fmt.Sprintf("no I-PMSI A-D route has RD %s and the Source AS %d or the originator %s", join.RD, join.SourceAS, sourceASAsAddr(join)),
		Fix:  "check that the root's I-PMSI A-D route reaches this router",
	}
	if in.matchesByRoot(a) {
		reason.Rule = "draft-duan-bess-mvpn-ipv6-infras, procedure for ASBRs"
		reason.Text = fmt.Sprintf("no Intra-AS I-PMSI A-D route has RD %s and the originator %s", join.RD, a.JoinRoot())
	}
	return reason
}

// exportJoin passes a join on, only toward the route that it matched.
func (in *Instance) exportJoin(to *config.Peer, f bgpmsg.Family, join bgpmsg.MVPNRoute, p Path) bgp.Export {
	found, reason := in.follow(f, join, p)
	if reason != nil {
		return bgp.Export{Action: bgp.Skip, Reason: reason}
	}
	toSender := found.From != nil && to.Name == found.From.Name
	if action := JoinDirection(in.external(found.From), toSender, in.external(p.From), in.external(to)); action != bgp.Send {
		return bgp.Export{Action: action, Reason: notUpstream}
	}

	how := rewriting{from: p.Attrs}
	if found.From != nil {
		how.next = found.Attrs.NextHop.Addr
	}
	out := bgp.Export{NextHop: in.self(to), Attrs: in.rewrite(how)}
	if onRootsSession(to, p) {
		out.NextHop = to.Local
	}
	return out
}

// rewriting replaces the ASBR Import RT with that of the next router. At the ASBR that originated the matched route
// there is no next router, and the target is removed.
type rewriting struct {
	from *bgpmsg.Attrs
	next netip.Addr
	// relabelled is set instead for a VPN-IP route that gets the ASBR's label.
	relabelled bool
}

func (in *Instance) rewrite(how rewriting) *bgpmsg.Attrs {
	a := in.border.rewritten[how]
	if a == nil {
		a = how.from.Clone()
		a.ExtCommunities = slices.DeleteFunc(a.ExtCommunities, in.isOwnTarget)
		if next := how.next; next.IsValid() && !a.HasExtCommunity(bgpmsg.AddrTarget(next, 0)) {
			a.ExtCommunities = append(a.ExtCommunities, bgpmsg.AddrTarget(next, 0))
		}
		in.border.rewritten[how] = a
	}
	return a
}
