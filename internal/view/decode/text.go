package decode

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"

	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/proto/bgp/routefmt"
	"mvpnlab/internal/wire/bgpmsg"
)

// Text writes the message for a terminal: a heading, then its [Message.Details] indented.
func (m *Message) Text() string {
	heading := strings.ToUpper(m.Protocol) + " " + m.Summary
	switch {
	case m.Protocol == ProtocolSPMSIJoin:
		heading = "S-PMSI Join"
	case m.Protocol == ProtocolISIS:
		heading = "IS-IS " + m.Summary
	case len(m.Routes)+len(m.Withdrawn)+len(m.PIM.entries()) > 0:
		heading = strings.ToUpper(m.Protocol) + " " + m.Type // The details say the rest.
	}
	heading = phrase.Parts("  ", m.Place.String(), heading)
	return strings.Join(append([]string{heading}, m.Details()...), "\n    ") + "\n"
}

// String writes the place as the start of a heading.
func (p Place) String() string {
	return phrase.Parts("  ",
		phrase.Named("frame", p.Frame),
		phrase.Named("line", p.Line),
		phrase.Named("record", p.Record),
		phrase.If(!p.Time.IsZero(), p.Time.UTC().Format("15:04:05.000000")),
		phrase.Named("interface", p.Interface),
		phrase.Named("vlan", phrase.List(p.VLANs, ".")),
		fromTo(p.From, p.To))
}

func fromTo(from, to netip.Addr) string {
	return phrase.If(from.IsValid(), from.String()+" > "+to.String())
}

func (t Tunnel) String() string {
	return phrase.Words(t.Type,
		fromTo(t.From, t.To),
		phrase.Named("label", phrase.List(t.Labels, " ")),
		phrase.Named("id", phrase.Optional(t.ID)),
		phrase.Named("in vlan", phrase.List(t.VLANs, ".")))
}

func (m Monitored) String() string {
	s, direction := strings.ToUpper(m.Format)+" "+m.Type, "from"
	if m.Sent {
		direction = "to"
	}
	if m.Peer.IsValid() && !m.Peer.IsUnspecified() {
		s += fmt.Sprintf(", %s peer %s in AS %d", direction, m.Peer, m.PeerAS)
	}
	return phrase.Parts(", ", s, phrase.Named("instance", m.Distinguisher), m.RIB)
}

// Details writes the message's fields, notes and errors, one a line.
func (m *Message) Details() []string {
	var d details
	for _, t := range m.Via {
		d.add("inside %s", t)
	}
	if m.Monitored != nil {
		d.add("inside %s", m.Monitored)
	}
	if m.Open != nil {
		d.open(m.Open)
	}
	if m.Notification != nil && len(m.Notification.Data) > 0 {
		d.add("data %x", []byte(m.Notification.Data))
	}
	for _, r := range m.Withdrawn {
		d.add("withdraw %s", r.line(false))
	}
	for i, r := range m.Routes {
		d.add("announce %s", r.line(true))
		// Routes of one family and next hop came with one attribute set.
		if i+1 == len(m.Routes) || m.Routes[i+1].Family != r.Family || m.Routes[i+1].NextHop != r.NextHop {
			d.attributes(r)
		}
	}
	if entries := m.PIM.entries(); len(entries) > 0 {
		d.add("upstream %s, holdtime %ds", m.PIM.Upstream, *m.PIM.Holdtime)
		d = append(d, entries...)
	}
	for _, j := range m.Joins {
		d.add("type %d: %s", j.Type, j)
	}
	if m.ISIS != nil {
		d.isis(m.ISIS)
	}
	if m.LDP != nil {
		d.ldp(m.LDP)
	}
	for _, note := range m.Notes {
		d.add("note: %s", note)
	}
	for _, p := range m.Errors {
		d.problem(p, m.Hex)
	}
	return d
}

type details []string

func (d *details) add(format string, args ...any) { *d = append(*d, fmt.Sprintf(format, args...)) }

// field adds a name and its value, unless that is empty.
func (d *details) field(name, value string) {
	if value != "" {
		d.add("  %-18s%s", name, value)
	}
}

func (d *details) open(o *Open) {
	d.field("families", phrase.List(o.Families, ", "))
	d.field("capability 5", phrase.Named("IPv6 next hops for", phrase.List(o.ExtendedNextHop, ", ")))
	d.field("add-path send", phrase.List(o.AddPathSend, ", "))
	d.field("add-path receive", phrase.List(o.AddPathReceive, ", "))
	if o.FourOctetAS {
		d.field("capability 65", "4-octet AS")
	}
	if o.RouteRefresh {
		d.field("capability 2", "route refresh")
	}
	for _, c := range o.Other {
		value := cmp.Or(c.Name, "unknown")
		if len(c.Value) > 0 {
			value += fmt.Sprintf(", value %x", []byte(c.Value))
		}
		d.field(fmt.Sprintf("capability %d", c.Code), value)
	}
}

func (d *details) attributes(r Route) {
	d.field("next hop", phrase.Of(r.NextHop))
	d.field("link-local", phrase.Of(r.NextHopLinkLocal))
	d.field("route targets", strings.Join(r.RouteTargets, ", "))
	d.field("VRF route import", r.VRFRouteImport)
	if r.Type == "" {
		d.field("source AS", phrase.Optional(r.SourceAS))
	}
	d.field("PMSI tunnel", routefmt.Tunnel(r.Route))
	d.field("encapsulations", strings.Join(r.Encapsulations, ", "))
	d.field("communities", strings.Join(r.Communities, ", "))
	d.field("AS path", phrase.List(r.ASPath, " "))
	d.field("origin", r.Origin)
	d.field("MED", phrase.Optional(r.MED))
	d.field("local preference", phrase.Optional(r.LocalPref))
	d.field("originator id", phrase.Of(r.OriginatorID))
	d.field("cluster list", phrase.List(r.ClusterList, ", "))
	for _, other := range r.OtherAttributes {
		d.field("other", other)
	}
}

func (r Route) line(announced bool) string {
	s := routefmt.Decoded(r.Route)
	if family, _ := bgpmsg.ParseFamily(r.Family); len(r.Labels) > 0 {
		s += " labels " + phrase.List(r.Labels, " ")
	} else if announced && family.HasLabel() {
		s += fmt.Sprintf(" label %d", r.Label)
	}
	return phrase.Words(s, phrase.Named("path-id", r.PathID))
}

// problem adds an error, and the rows of the message that lead up to its octet, with that one marked.
func (d *details) problem(p Problem, raw []byte) {
	const perRow = 16
	d.add("error at octet %d (0x%x): %s", p.Offset, p.Offset, p.Reason)
	at := min(max(p.Offset, 0), len(raw))
	row := at / perRow * perRow
	for start := max(row-perRow, 0); start <= row; start += perRow {
		*d = append(*d, strings.TrimRight(fmt.Sprintf("  %04x  % x", start, raw[start:min(start+perRow, len(raw))]), " "))
	}
	d.add("        %s^^", strings.Repeat("   ", at-row))
	if consequence := consequences[p.Action]; consequence != "" {
		d.add("  a router %s (%s)", consequence, p.Action)
	}
}

// consequences says what a router does for each action.
var consequences = map[string]string{
	bgpmsg.DiscardAttribute.String(): "keeps the routes without this attribute",
	bgpmsg.TreatAsWithdraw.String():  "withdraws the routes of this message",
	bgpmsg.DisableFamily.String():    "drops and from now on ignores this family from this peer, and keeps the session",
	bgpmsg.ResetSession.String():     "sends a NOTIFICATION and closes the session",
	actionIgnoreMessage:              "sends a Notification, ignores this message and keeps the session",
	actionCloseSession:               "sends a Notification and closes the session",
	actionDiscard:                    "discards it and sends no answer",
}
