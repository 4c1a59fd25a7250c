// Package decode explains BGP, PIM, S-PMSI Join, IS-IS, BFD and LDP messages to people and to programs.
//
// [Read] finds them in a capture, an MRT or BMP file, or pasted text. [BGP], [PIM] and [SPMSIJoin] take one at a time.
// None of them gives up on a malformed message: it is returned with the octet at fault.
package decode

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/model/state"
)

// The values of [Message.Protocol].
const (
	ProtocolBGP       = "bgp"
	ProtocolPIM       = "pim"
	ProtocolSPMSIJoin = "spmsi-join"
	ProtocolISIS      = "isis"
	ProtocolBFD       = "bfd"
	ProtocolLDP       = "ldp"
	// ProtocolMPLS is for a labelled packet on a link that holds no message of another protocol.
	ProtocolMPLS = "mpls"
	// ProtocolBMP and ProtocolMRT are for the events and table entries of those formats. A BGP message inside them has
	// ProtocolBGP.
	ProtocolBMP = "bmp"
	ProtocolMRT = "mrt"
)

// Protocols lists the values of [Message.Protocol].
func Protocols() []string {
	return []string{ProtocolBGP, ProtocolPIM, ProtocolSPMSIJoin, ProtocolISIS, ProtocolBFD, ProtocolLDP, ProtocolMPLS, ProtocolBMP, ProtocolMRT}
}

// Message is one decoded message: an element of `decode --json`.
type Message struct {
	Place
	Protocol string `json:"protocol"`
	Type     string `json:"type"`
	// Summary is one line, and begins with the type.
	Summary string `json:"summary"`
	Length  int    `json:"length"`

	Open         *Open         `json:"open,omitempty"`
	Notification *Notification `json:"notification,omitempty"`
	// Routes are those that an UPDATE announces, also where Errors says that a router would not take them.
	Routes    []Route `json:"routes,omitempty"`
	Withdrawn []Route `json:"withdrawn,omitempty"`
	// EndOfRIB and Refresh name the family of an End-of-RIB marker and of a ROUTE-REFRESH.
	EndOfRIB string `json:"end_of_rib,omitempty"`
	Refresh  string `json:"refresh,omitempty"`

	PIM   *PIMFields  `json:"pim,omitempty"`
	Joins []Binding   `json:"spmsi_joins,omitempty"`
	ISIS  *ISISFields `json:"isis,omitempty"`
	BFD   *BFDFields  `json:"bfd,omitempty"`
	LDP   *LDPFields  `json:"ldp,omitempty"`
	MPLS  *MPLSFields `json:"mpls,omitempty"`

	// Notes say what was guessed or passed over.
	Notes  []string  `json:"notes,omitempty"`
	Errors []Problem `json:"errors,omitempty"`
	Hex    Octets    `json:"hex"`

	// unread says why a part of the content is not shown.
	unread string
}

// Place is where a message was found.
type Place struct {
	// Frame counts a capture's packets from 1, as Wireshark does; it is the one that completed the message.
	Frame int       `json:"frame,omitempty"`
	Time  time.Time `json:"time,omitzero"`
	// Line is where the message begins in pasted hex.
	Line int `json:"line,omitempty"`
	// Record counts the records of an MRT or BMP file from 1.
	Record int `json:"record,omitempty"`
	// Interface is a name or an index, where a capture tells interfaces apart.
	Interface string `json:"interface,omitempty"`
	// VLANs are those of the innermost frame, outermost first.
	VLANs    []uint16   `json:"vlans,omitempty"`
	From     netip.Addr `json:"from,omitzero"`
	To       netip.Addr `json:"to,omitzero"`
	FromPort uint16     `json:"from_port,omitempty"`
	ToPort   uint16     `json:"to_port,omitempty"`
	// Transport is the family of From and To.
	Transport string `json:"transport,omitempty"`
	// Via lists the tunnels around the message, outermost first.
	Via []Tunnel `json:"via,omitempty"`
	// Monitored is set for what came in BMP or MRT.
	Monitored *Monitored `json:"monitored,omitempty"`

	progress
}

// progress is what a dissector keeps track of on its way through one frame.
type progress struct {
	port
	// depth counts the headers that have been opened, and lines counts the lines that a pasted frame takes up.
	depth, lines int
	// inRegister is set within the packet of a PIM Register, which has been shown as a packet.
	inRegister bool
	// labelled is set within a label stack on a link.
	labelled *labelledPacket
}

// Monitored says which session of a router a BMP message or an MRT record reports on.
type Monitored struct {
	// Format is bmp or mrt, and Type that of the message or record.
	Format        string     `json:"format"`
	Type          string     `json:"type"`
	Peer          netip.Addr `json:"peer,omitzero"`
	PeerAS        uint32     `json:"peer_as"`
	Distinguisher string     `json:"distinguisher,omitempty"`
	RIB           string     `json:"rib,omitempty"`
	// Sent is set if the router sent the message to the peer.
	Sent bool `json:"sent,omitempty"`
	// Time is when the router learned it.
	Time time.Time `json:"time,omitzero"`
}

// Tunnel is one encapsulation around a message.
type Tunnel struct {
	// Type is such as gre, mpls-in-udp or vxlan.
	Type   string     `json:"type"`
	From   netip.Addr `json:"from,omitzero"`
	To     netip.Addr `json:"to,omitzero"`
	Labels []uint32   `json:"labels,omitempty"`
	// ID is a key, a VNI, a session or a DLCI.
	ID *uint32 `json:"id,omitempty"`
	// VLANs are those that the tunnel runs in.
	VLANs []uint16 `json:"vlans,omitempty"`
}

// Route is a route in an UPDATE, with the field names of `show routes`.
type Route struct {
	state.Route
	// Best hides the field of that name, which only a router can fill in.
	Best struct{} `json:"best,omitzero"`
	// Labels is the whole stack, top first, of a route that has more than one label.
	Labels []uint32 `json:"labels,omitempty"`
}

// Problem is something malformed.
type Problem struct {
	// Offset counts octets from 0 at the start of the message.
	Offset int    `json:"offset"`
	Reason string `json:"reason"`
	// Action is what a speaker of BGP or LDP does about it.
	Action string `json:"action,omitempty"`
}

// Octets is written in hex.
type Octets []byte

// MarshalText implements encoding.TextMarshaler.
func (o Octets) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, o), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (o *Octets) UnmarshalText(text []byte) (err error) {
	*o, err = hex.AppendDecode(nil, text)
	return err
}

func newMessage(protocol string, raw []byte) Message {
	return Message{Protocol: protocol, Type: "unknown", Length: len(raw), Hex: append(Octets{}, raw...)}
}

// newEvent describes something that BMP or MRT reports without a BGP message.
func newEvent(protocol, eventType, gist string, raw []byte) Message {
	m := newMessage(protocol, raw)
	m.Type = eventType
	m.summarize(gist)
	return m
}

func (m *Message) note(format string, args ...any) {
	m.Notes = append(m.Notes, fmt.Sprintf(format, args...))
}

// present returns the words that are not empty.
func present(words ...string) []string {
	return slices.DeleteFunc(words, func(word string) bool { return word == "" })
}

// summarize sets the summary from the type, the gist of the content and the first error.
func (m *Message) summarize(gist string) {
	m.Summary = phrase.Words(m.Type, gist, phrase.If(len(m.Errors) > 0, "[malformed]"))
}
