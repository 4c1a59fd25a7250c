package decode

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/proto/bgp/routefmt"
	"mvpnlab/internal/wire/bgpmsg"
)

// Open holds the fields of an OPEN.
type Open struct {
	AS              uint32          `json:"as"`
	HoldTime        uint16          `json:"hold_time"`
	RouterID        netip.Addr      `json:"router_id"`
	Families        []bgpmsg.Family `json:"families,omitempty"`
	RouteRefresh    bool            `json:"route_refresh"`
	FourOctetAS     bool            `json:"four_octet_as"`
	ExtendedNextHop []bgpmsg.Family `json:"extended_next_hop,omitempty"`
	AddPathSend     []bgpmsg.Family `json:"add_path_send,omitempty"`
	AddPathReceive  []bgpmsg.Family `json:"add_path_receive,omitempty"`
	Other           []Capability    `json:"other_capabilities,omitempty"`
}

// Capability is a capability that Open has no field for.
type Capability struct {
	Code  uint8  `json:"code"`
	Name  string `json:"name,omitempty"`
	Value Octets `json:"value,omitempty"`
}

// Notification holds the fields of a NOTIFICATION.
type Notification struct {
	Code    uint8  `json:"code"`
	Subcode uint8  `json:"subcode"`
	Meaning string `json:"meaning"`
	Data    Octets `json:"data,omitempty"`
}

// BGP decodes one message, header included, of a session whose options are known.
func BGP(raw []byte, o bgpmsg.Options) Message {
	// Show also what a receiver would drop because it comes from another AS, or because its family is disabled.
	o.External, o.Ignore, o.Inspect = false, 0, true
	m := newMessage(ProtocolBGP, raw)
	if len(raw) >= bgpmsg.HeaderLen {
		_, t := bgpmsg.Header(raw)
		m.Type = t.String()
	}
	decoded, err := bgpmsg.Decode(raw, o)
	if bad, ok := errors.AsType[*bgpmsg.Error](err); ok {
		if u := bgpmsg.Salvage(raw, o); u != nil {
			decoded = u
		} else {
			m.Errors = append(m.Errors, problemOf(bad))
		}
	}
	var gist string
	switch d := decoded.(type) {
	case *bgpmsg.Open:
		m.Open = describeOpen(d)
		gist = fmt.Sprintf("AS %d, id %s, hold time %ds", d.AS, d.RouterID, d.HoldTime)
	case *bgpmsg.Update:
		m.addUpdate(d, o)
		gist = m.updateGist()
	case *bgpmsg.Notification:
		m.Notification = &Notification{d.Code, d.Subcode, d.String(), d.Data}
		gist = d.String()
	case *bgpmsg.RouteRefresh:
		m.Refresh = d.Family.String()
		gist = m.Refresh + refreshSubtype(d.Subtype)
		if more := len(raw) - bgpmsg.HeaderLen - 4; more > 0 {
			m.note("%d octets of outbound route filters (RFC 5291) are not decoded", more)
			m.unread = "outbound route filters"
		}
	}
	m.summarize(gist)
	return m
}

func problemOf(e *bgpmsg.Error) Problem { return Problem{e.Offset, e.Reason, e.Action.String()} }

func refreshSubtype(subtype uint8) string {
	switch subtype {
	case 0:
		return ""
	case 1:
		return ", beginning of the answer"
	case 2:
		return ", end of the answer"
	}
	return fmt.Sprintf(", subtype %d", subtype)
}

func describeOpen(o *bgpmsg.Open) *Open {
	d := &Open{
		AS: uint32(o.AS), HoldTime: o.HoldTime, RouterID: o.RouterID, Families: o.Families,
		RouteRefresh: o.RouteRefresh, FourOctetAS: o.FourOctetAS, ExtendedNextHop: o.ExtendedNextHop,
		AddPathSend: o.AddPathSend, AddPathReceive: o.AddPathReceive,
	}
	for _, c := range o.Other {
		d.Other = append(d.Other, Capability{c.Code, capabilityName(c), c.Value})
	}
	return d
}

var capabilityNames = map[uint8]string{
	bgpmsg.CapExtendedMessage: "extended message",
	bgpmsg.CapMultipleLabels:  "multiple labels",
	9:                         "role",
	64:                        "graceful restart",
	70:                        "enhanced route refresh",
	71:                        "long-lived graceful restart",
	73:                        "FQDN",
	128:                       "pre-standard route refresh",
}

func capabilityName(c bgpmsg.Capability) string {
	if c.Code == 239 && len(c.Value) == 0 {
		return "experimental; mvpnlab's default for IPv6 route target constraint"
	}
	return capabilityNames[c.Code]
}

func (m *Message) addUpdate(u *bgpmsg.Update, o bgpmsg.Options) {
	for _, b := range u.Withdrawn {
		if b.Cause != nil {
			m.Routes = m.appendRoutes(m.Routes, b, u.Stacks, o)
		} else {
			m.Withdrawn = m.appendRoutes(m.Withdrawn, b, u.Stacks, o)
		}
	}
	for _, b := range u.Announced {
		m.Routes = m.appendRoutes(m.Routes, b, u.Stacks, o)
		m.noteAggregation(b)
	}
	if u.EndOfRIB != 0 {
		m.EndOfRIB = u.EndOfRIB.String()
	}
	for _, e := range u.Errors {
		if e.Attr == bgpmsg.AttrOrigin && e.Action != bgpmsg.DiscardAttribute {
			for i := range m.Routes {
				m.Routes[i].Origin = ""
			}
		}
		if e.Action == bgpmsg.SkipRoute {
			m.note("octet %d: %s", e.Offset, e.Reason)
			if m.unread = "a route of unknown type in family " + e.Family.String(); !e.Family.Known() {
				m.unread = "routes of address family " + e.Family.String()
			}
		} else {
			m.Errors = append(m.Errors, problemOf(e))
		}
	}
}

func (m *Message) appendRoutes(routes []Route, b bgpmsg.Batch, stacks []bgpmsg.LabelStack, o bgpmsg.Options) []Route {
	stacks = slices.DeleteFunc(slices.Clone(stacks), func(s bgpmsg.LabelStack) bool { return s.Family != b.Family || s.Withdrawn != (b.Attrs == nil) })
	for i, r := range b.Routes {
		route := Route{Route: routefmt.Describe(b.Family, r, b.Attrs)}
		if i*route.attributeValues() > maxAttributeValues {
			m.note("%d more routes are not shown, since each would repeat these very long attributes", len(b.Routes)-i)
			m.unread = "too many routes with very long attributes"
			break
		}
		if len(stacks) > 0 && stacks[0].Route == r {
			route.Labels = m.readStack(stacks[0], o.MultipleLabels.Has(b.Family))
			stacks = stacks[1:]
		}
		routes = append(routes, route)
	}
	if b.Attrs != nil && b.Family.IsMVPN() && b.Attrs.NextHop.CameMapped() {
		m.note("the next hop came IPv4-mapped, which RFC 6515 section 1.1 does not provide for; a router takes it as the IPv4 address")
	}
	if b.Attrs != nil && slices.ContainsFunc(b.Attrs.ASPath, func(s bgpmsg.Segment) bool { return s.Type != bgpmsg.ASSequence }) {
		m.note("the AS path has a set or a confederation's segment: %s", b.Attrs.ASPath)
	}
	return routes
}

// maxAttributeValues bounds how far one UPDATE expands, since every route has its own copy of the attributes.
const maxAttributeValues = 1 << 21

// attributeValues counts the elements of the route's lists, and takes 16 characters of hex for one.
func (r Route) attributeValues() int {
	hex := len(r.TunnelID)
	for _, other := range r.OtherAttributes {
		hex += len(other)
	}
	return len(r.ASPath) + len(r.Communities) + len(r.Encapsulations) + len(r.RouteTargets) + len(r.ClusterList) + hex/16
}

// readStack returns the labels of a route that has several, and notes where its octets can be read another way.
func (m *Message) readStack(s bgpmsg.LabelStack, agreed bool) (labels []uint32) {
	name, other := routefmt.NLRI(s.Family, s.Route.NLRI), routefmt.NLRI(s.Family, s.Other)
	ambiguous := s.Other != "" && (s.Other.Usual(s.Family) || !s.Route.NLRI.Usual(s.Family))
	switch {
	case len(s.Labels) > 1 && ambiguous:
		m.note("%s is read with a label stack, a guess: a receiver that takes one label (RFC 8277 sections 2.2 and 2.4) reads %s", name, other)
	case len(s.Labels) > 1 && s.Withdrawn:
		m.note("the withdrawal of %s repeats a label stack, where RFC 8277 section 2.4 has one field", name)
	case len(s.Labels) > 1 && !agreed:
		m.note("%s has a label stack, which only a receiver with the Multiple Labels capability must understand (RFC 8277 section 2.1)", name)
	case len(s.Labels) == 1 && ambiguous:
		m.note("%s is read with one label, a guess: that label lacks the bottom-of-stack bit, and with a stack the route is %s", name, other)
	case len(s.Labels) == 1 && !s.Withdrawn:
		m.note("the label of %s lacks the bottom-of-stack bit, which a receiver ignores (RFC 8277 section 2.2)", name)
	}
	if len(s.Labels) > 1 {
		for _, label := range s.Labels {
			labels = append(labels, uint32(label))
		}
	}
	return labels
}

func (m *Message) noteAggregation(b bgpmsg.Batch) {
	if b.Family != bgpmsg.RTC {
		return
	}
	for _, r := range b.Routes {
		if membership, err := r.NLRI.Membership(); err == nil && membership.AggregatesAdministrator() {
			m.note("a prefix of %d bits aggregates the target's administrator: "+
				"RFC 4684 allows that, the IPv6 route target constraint draft does not", membership.Bits)
		}
	}
}

func (m *Message) updateGist() string {
	gist := func(routes []Route) string {
		if len(routes) == 0 {
			return ""
		}
		return routefmt.Decoded(routes[0].Route) + phrase.AndMore(len(routes)-1)
	}
	return phrase.Parts("; ", gist(m.Routes), phrase.Named("withdraws", gist(m.Withdrawn)), phrase.Named("end-of-rib", m.EndOfRIB))
}
