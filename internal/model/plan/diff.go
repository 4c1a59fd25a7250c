package plan

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/setting"
)

// Action is what happens to one part of a lab.
type Action string

const (
	Add     Action = "add"
	Remove  Action = "remove"
	Update  Action = "update"  // changed while it runs
	Replace Action = "replace" // removed and made again
)

// Part is a kind of thing in a lab.
type Part string

// The parts. A site's host counts as the site.
const (
	PartLab     Part = "lab"
	PartNode    Part = "node"
	PartLink    Part = "link"
	PartVPN     Part = "vpn"
	PartSite    Part = "site"
	PartSession Part = "session"
)

// Change is one difference between two labs.
type Change struct {
	Action Action `json:"action"`
	Part   Part   `json:"part"`
	Name   string `json:"name"`
	Reason string `json:"reason"`
}

func (c Change) String() string {
	return fmt.Sprintf("%s %s %s: %s", c.Action, c.Part, c.Name, c.Reason)
}

// Diff lists what must happen to turn one lab into another. The new lab must have been loaded with the old one as its
// previous lab.
func Diff(old, next *Lab) []Change {
	var changes []Change
	var lab differences
	lab.note("core PIM", onOff(old.CorePIM), onOff(next.CorePIM))
	lab.note("LDP on border links", onOff(old.BorderLDP), onOff(next.BorderLDP))
	lab.note("provider_rp", old.ProviderRP, next.ProviderRP)
	if len(lab.reasons) > 0 {
		changes = append(changes, lab.change(PartLab, next.Name))
	}
	routers := func(l *Lab) []Node {
		return slices.DeleteFunc(slices.Clone(l.Nodes), func(n Node) bool { return n.Role == config.RoleHost })
	}
	return slices.Concat(changes,
		compare(PartNode, routers(old), routers(next), func(n *Node) string { return n.Name }, (*Node).describe, nodeDifferences),
		compare(PartLink, old.Links, next.Links, func(l *Link) string { return l.Name }, (*Link).describe, linkDifferences),
		compare(PartVPN, old.VPNs, next.VPNs, func(v *VPN) string { return v.Name }, (*VPN).describe, vpnDifferences),
		compare(PartSite, old.Sites, next.Sites, func(s *Site) string { return s.Name }, (*Site).describe, siteDifferences),
		compare(PartSession, old.Sessions(), next.Sessions(), (*Session).name, (*Session).describe, sessionDifferences(old, next)),
	)
}

func compare[T any](part Part, old, next []T, name, describe func(*T) string, differ func(was, is *T) differences) []Change {
	gone := Index(old, name)
	added, removed := "new in the file: ", "no longer in the file: "
	if part == PartSession {
		added, removed = "now needed: ", "no longer needed or possible: "
	}
	var changes []Change
	for i := range next {
		is := &next[i]
		if was := gone[name(is)]; was == nil {
			changes = append(changes, Change{Add, part, name(is), added + describe(is)})
		} else if d := differ(was, is); len(d.reasons) > 0 {
			changes = append(changes, d.change(part, name(is)))
		}
		delete(gone, name(is))
	}
	for i := range old {
		if was := &old[i]; gone[name(was)] != nil {
			changes = append(changes, Change{Remove, part, name(was), removed + describe(was)})
		}
	}
	return changes
}

// differences collects how two versions of one thing differ.
type differences struct {
	reasons []string
	replace bool
}

func (d *differences) note(name, was, is string) {
	if was != is {
		d.reasons = append(d.reasons, setting.Describe(name, was, is))
	}
}

func (d *differences) noteIf(differs bool, reason string) {
	if differs {
		d.reasons = append(d.reasons, reason)
	}
}

// replaceSoFar says that the differences noted up to here cannot be applied in place.
func (d *differences) replaceSoFar() { d.replace = len(d.reasons) > 0 }

func (d *differences) change(part Part, name string) Change {
	c := Change{Update, part, name, strings.Join(d.reasons, "; ")}
	if d.replace {
		c.Action = Replace
	}
	return c
}

func onOff(on bool) string {
	if on {
		return "on"
	}
	return "off"
}

func (n *Node) describe() string { return fmt.Sprintf("%s in AS %s", n.Role, n.AS) }

func nodeDifferences(was, is *Node) (d differences) {
	d.note("role", string(was.Role), string(is.Role))
	d.note("AS", was.AS.String(), is.AS.String())
	d.note("router_id", was.RouterID.String(), is.RouterID.String())
	d.note("loopback4", was.Loopback4.String(), is.Loopback4.String())
	d.note("loopback6", was.Loopback6.String(), is.Loopback6.String())
	d.note("image", was.Image, is.Image)
	d.note("capabilities", strings.Join(was.Capabilities, " "), strings.Join(is.Capabilities, " "))
	d.noteIf(!slices.Equal(was.Command, is.Command), "its command changes")
	d.noteIf(!slices.Equal(was.Files, is.Files), "its files change")
	d.replaceSoFar()
	if was.Role == is.Role {
		d.note("role", string(was.StandsAs), string(is.StandsAs))
	}
	before, after := was.Settings, is.Settings
	if !before.FollowsSession(was.Role) && !after.FollowsSession(is.Role) { // an unset signal then means IPv4
		before.Signal, after.Signal = cmp.Or(before.Signal, inet.IPv4), cmp.Or(after.Signal, inet.IPv4)
	}
	d.reasons = append(d.reasons, config.RouterSettings().Changes(&before, &after)...)
	return d
}

func (l *Link) describe() string {
	if l.VPN != "" {
		return "a link in VPN " + l.VPN
	}
	return fmt.Sprintf("a %s link", l.Kind)
}

func linkDifferences(was, is *Link) (d differences) {
	d.note("kind", string(was.Kind), string(is.Kind))
	d.note("vpn", was.VPN, is.VPN)
	d.noteIf(was.A != is.A || was.B != is.B, "its derived addresses give way to pinned ones")
	d.replaceSoFar()
	d.reasons = append(d.reasons, LinkSettings().Changes(was, is)...)
	d.reasons = append(d.reasons, ImpairmentSettings().Changes(&was.Impairment, &is.Impairment)...)
	return d
}

func (v *VPN) describe() string { return fmt.Sprintf("%s control, %s tunnels", v.Control, v.Tunnel) }

func vpnDifferences(was, is *VPN) differences {
	d := differences{reasons: VPNSettings().Changes(was, is)}
	for _, vrf := range is.VRFs {
		switch before := was.VRF(vrf.PE); {
		case before == nil:
			d.reasons = append(d.reasons, vrf.PE+" gets a VRF")
		case was.RD == is.RD:
			d.note("the RD on "+vrf.PE, before.RD.String(), vrf.RD.String())
		}
	}
	for _, vrf := range was.VRFs {
		d.noteIf(is.VRF(vrf.PE) == nil, vrf.PE+" loses its VRF")
	}
	return d
}

func (s *Site) describe() string {
	return fmt.Sprintf("a LAN of VPN %s on %s", s.VPN, strings.Join(s.PEs, " and "))
}

func siteDifferences(was, is *Site) (d differences) {
	d.note("vpn", was.VPN, is.VPN)
	d.note("ipv4", was.Prefix4.String(), is.Prefix4.String())
	d.note("ipv6", was.Prefix6.String(), is.Prefix6.String())
	d.note("igmp_version", fmt.Sprint(was.IGMPVersion), fmt.Sprint(is.IGMPVersion))
	d.note("mld_version", fmt.Sprint(was.MLDVersion), fmt.Sprint(is.MLDVersion))
	d.replaceSoFar()
	d.note("pe", strings.Join(was.PEs, ", "), strings.Join(is.PEs, ", "))
	d.note("ce", fmt.Sprint(was.CE != ""), fmt.Sprint(is.CE != ""))
	return d
}

func (s *Session) name() string {
	name := s.Link
	if name == "" {
		name = min(s.A, s.B) + "--" + max(s.A, s.B)
	}
	return fmt.Sprintf("%s (%s)", name, s.Transport)
}

func (s *Session) describe() string {
	switch {
	case s.VPN != "":
		return "eBGP in VPN " + s.VPN
	case s.Link != "":
		return "eBGP across the border"
	case s.Multihop:
		return "multihop eBGP for option C"
	case s.Client:
		return fmt.Sprintf("%s as a client of %s", s.B, s.A)
	}
	return "iBGP in the mesh"
}

func (s *Session) carries() string {
	switch {
	case !s.CarriesVPN:
		return "unicast routes"
	case !s.CarriesUnicast:
		return "VPN routes"
	}
	return "unicast and VPN routes"
}

// sessionDifferences finds the sessions that must be negotiated again.
func sessionDifferences(old, next *Lab) func(was, is *Session) differences {
	before, after := old.NodesByName(), next.NodesByName()
	return func(was, is *Session) (d differences) {
		sameEnds := was.AddrA == is.AddrA && was.AddrB == is.AddrB || was.AddrA == is.AddrB && was.AddrB == is.AddrA
		d.noteIf(was.Link != is.Link || !sameEnds, "an end's address changes")
		d.note("what it carries", was.carries(), is.carries())
		for _, name := range []string{is.A, is.B} {
			d.noteIf(offer(before[name], is) != offer(after[name], is), name+" offers something else in its OPEN")
		}
		d.replaceSoFar()
		d.note("its role", was.describe(), is.describe())
		return d
	}
}

// offer summarises the settings that go into a router's OPEN message on a session.
func offer(n *Node, on *Session) string {
	s := &n.Settings
	text := fmt.Sprint(n.AS, n.RouterID, s.HoldTime)
	if on.VPN == "" {
		text += fmt.Sprint(s.ExtendedNextHop)
	}
	if on.CarriesVPN {
		text += fmt.Sprint(s.AddPath, s.RTConstraint)
		if s.RTConstraint == config.RTConstraintIPv6 {
			text += fmt.Sprint(s.RTConstraintCapability)
		}
	}
	return text
}
