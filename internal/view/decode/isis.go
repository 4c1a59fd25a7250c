package decode

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"

	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/wire/isismsg"
)

// These are the network layer protocol identifiers of OSI.
const (
	nlpidCLNP = 0x81
	nlpidESIS = 0x82
	nlpidISIS = 0x83
)

// ISISFields holds the fields of an IS-IS PDU, as far as its type has them.
type ISISFields struct {
	// Source is the sender of a Hello or of a sequence numbers PDU.
	Source string `json:"source,omitempty"`
	// Levels are those of a Hello's circuit, or of an LSP's router.
	Levels []int `json:"levels,omitempty"`
	// HoldTime is in seconds.
	HoldTime *uint16 `json:"hold_time,omitempty"`
	Priority *uint8  `json:"priority,omitempty"`
	LAN      string  `json:"lan,omitempty"`

	LSP *ISISEntry `json:"lsp,omitempty"`
	// Flags may hold attached and overload.
	Flags []string `json:"flags,omitempty"`

	// Start and End are the range of a CSNP.
	Start   string      `json:"start,omitempty"`
	End     string      `json:"end,omitempty"`
	Entries []ISISEntry `json:"entries,omitempty"`

	Areas      []string        `json:"areas,omitempty"`
	Protocols  []string        `json:"protocols,omitempty"`
	Topologies []ISISTopology  `json:"topologies,omitempty"`
	Hostname   string          `json:"hostname,omitempty"`
	RouterID   netip.Addr      `json:"router_id,omitzero"`
	Addresses  []netip.Addr    `json:"addresses,omitempty"`
	ThreeWay   *ISISThreeWay   `json:"three_way,omitempty"`
	BFD        []string        `json:"bfd,omitempty"`
	Neighbours []ISISReachable `json:"neighbours,omitempty"`
	Prefixes   []ISISReachable `json:"prefixes,omitempty"`
	PurgedBy   []string        `json:"purged_by,omitempty"`
	Other      []ISISTLV       `json:"other_tlvs,omitempty"`
	// Padding counts octets.
	Padding int `json:"padding,omitempty"`
}

// ISISEntry identifies one version of an LSP.
type ISISEntry struct {
	ID       string `json:"id"`
	Sequence uint32 `json:"sequence"`
	// Lifetime is in seconds.
	Lifetime uint16 `json:"lifetime"`
	Checksum uint16 `json:"checksum"`
}

// ISISTopology is a router's membership of a topology (RFC 5120).
type ISISTopology struct {
	ID    uint16   `json:"id"`
	Flags []string `json:"flags,omitempty"`
}

// ISISThreeWay is the state of a point-to-point handshake (RFC 5303).
type ISISThreeWay struct {
	State            string  `json:"state"`
	Circuit          *uint32 `json:"circuit,omitempty"`
	Neighbour        string  `json:"neighbour,omitempty"`
	NeighbourCircuit *uint32 `json:"neighbour_circuit,omitempty"`
}

// ISISReachable is a neighbour or a prefix in an LSP.
type ISISReachable struct {
	To       string `json:"to"`
	Metric   uint32 `json:"metric"`
	Topology uint16 `json:"topology,omitempty"`
	// Flags may hold down and external.
	Flags   []string `json:"flags,omitempty"`
	SubTLVs Octets   `json:"sub_tlvs,omitempty"`
}

// ISISTLV is a TLV that is not decoded.
type ISISTLV struct {
	Code  uint8  `json:"code"`
	Value Octets `json:"value"`
}

// osi reads a packet of the OSI network layer, which begins with its protocol's identifier.
func (d *dissector) osi(at Place, b []byte) {
	isIdentifier := func(at int) bool { return len(b) > at && b[at] >= nlpidCLNP && b[at] <= nlpidISIS }
	if isIdentifier(1) { // Cisco HDLC and PPP may put an octet of any value first. No header is as long as this would say.
		b = b[1:]
	}
	switch {
	case len(b) == 0:
		d.short(at, "OSI")
	case !isIdentifier(0):
		d.miss(at, "NLPID %#02x", b[0])
	case b[0] != nlpidISIS || d.probe != nil:
		d.other(at, "OSI")
	default:
		d.emit(at, decodeISIS(b))
	}
}

func isISIS(b []byte) bool {
	_, err := isismsg.Trim(b)
	return err == nil
}

// decodeISIS decodes a PDU, which the padding of its frame may follow.
func decodeISIS(raw []byte) Message {
	if trimmed, err := isismsg.Trim(raw); err == nil {
		raw = trimmed
	}
	m := newMessage(ProtocolISIS, raw)
	if !isISIS(raw) && isISIS(slices.Concat(raw, make([]byte, math.MaxUint16))) {
		m.note("only the end of the PDU is missing; if it was captured, raise the snapshot length")
	}
	const typeOffset, typeBits = 4, 0x1f
	if len(raw) > typeOffset {
		m.Type = isismsg.Type(raw[typeOffset] & typeBits).String()
	}
	pdu, err := isismsg.Decode(raw)
	if bad, ok := errors.AsType[*isismsg.Error](err); ok {
		m.Errors = []Problem{{Offset: bad.Offset, Reason: bad.Text}}
	}
	if pdu == nil {
		m.summarize("")
		return m
	}
	m.ISIS = describeTLVs(pdu.Content())
	for _, tlv := range pdu.Content().Other {
		if tlv.Malformed {
			m.Errors = append(m.Errors, Problem{Offset: offsetOfTLV(raw, tlv), Reason: fmt.Sprintf("the value of TLV %d is malformed", tlv.Code)})
		}
	}
	m.summarize(m.ISIS.addHeader(pdu))
	return m
}

// offsetOfTLV finds a TLV in a PDU that isismsg.Decode has read.
func offsetOfTLV(pdu []byte, tlv isismsg.TLV) int {
	at := int(pdu[1])
	for at < len(pdu) && (pdu[at] != tlv.Code || !slices.Equal(pdu[at+2:][:pdu[at+1]], tlv.Value)) {
		at += 2 + int(pdu[at+1])
	}
	return at
}

// addHeader fills in the fields of a PDU's fixed header, and returns the gist of the PDU.
func (f *ISISFields) addHeader(pdu isismsg.PDU) (gist string) {
	switch p := pdu.(type) {
	case *isismsg.Hello:
		f.Source, f.Levels, f.HoldTime = p.Source.String(), levels(p.Levels), &p.HoldTime
		gist = fmt.Sprintf("from %s, hold time %ds", f.Source, p.HoldTime)
		if p.Code != isismsg.TypeP2PHello {
			f.Priority, f.LAN = &p.Priority, p.LAN.String()
			gist += fmt.Sprintf(", priority %d, LAN %s", p.Priority, f.LAN)
		}
		if f.ThreeWay != nil {
			gist += ", " + f.ThreeWay.State
		}
	case *isismsg.LSP:
		f.LSP, f.Levels = new(isisEntry(p.Entry)), levels(p.Levels)
		f.Flags = present(phrase.If(p.Attached, "attached"), phrase.If(p.Overload, "overload"))
		gist = phrase.Parts(", ", f.LSP.String(), phrase.If(p.Lifetime == 0, "purge"), phrase.List(f.Flags, ", "))
	case *isismsg.SNP:
		f.Source = p.Source.String()
		if gist = "from " + f.Source; p.Complete() {
			f.Start, f.End = p.Start.String(), p.End.String()
			gist += fmt.Sprintf(", %s to %s", f.Start, f.End)
		}
	}
	return gist
}

func levels(set isismsg.Levels) []int {
	return slices.DeleteFunc([]int{1, 2}, func(level int) bool { return int(set)&level == 0 })
}

func isisEntry(e isismsg.Entry) ISISEntry {
	return ISISEntry{ID: e.ID.String(), Sequence: e.Sequence, Lifetime: e.Lifetime, Checksum: e.Checksum}
}

func describeTLVs(t *isismsg.TLVs) *ISISFields {
	quoted := strconv.Quote(t.Hostname) // A host name may hold any octets, and JSON would escape only some of them.
	f := &ISISFields{
		Areas: texts(t.Areas), Protocols: texts(t.Protocols), PurgedBy: texts(t.PurgedBy),
		Hostname: quoted[1 : len(quoted)-1], RouterID: t.RouterID, Addresses: t.Addresses, Padding: t.Padding,
	}
	for _, m := range t.Topologies {
		f.Topologies = append(f.Topologies, ISISTopology{uint16(m.Topology), present(phrase.If(m.Attached, "attached"), phrase.If(m.Overload, "overload"))})
	}
	if w := t.ThreeWay; w != nil {
		f.ThreeWay = &ISISThreeWay{State: w.State.String(), Neighbour: phrase.If(w.HasNeighbor, w.Neighbor.String())}
		if w.HasCircuit {
			f.ThreeWay.Circuit = &w.Circuit
		}
		if w.HasNeighborCircuit {
			f.ThreeWay.NeighbourCircuit = &w.NeighborCircuit
		}
	}
	for _, b := range t.BFD {
		f.BFD = append(f.BFD, phrase.Words(b.Protocol.String(), phrase.Named("in topology", b.Topology)))
	}
	for _, n := range t.Neighbors {
		f.Neighbours = append(f.Neighbours, ISISReachable{To: n.ID.String(), Metric: n.Metric, Topology: uint16(n.Topology), SubTLVs: Octets(n.SubTLVs)})
	}
	for _, p := range t.Prefixes {
		flags := present(phrase.If(p.Down, "down"), phrase.If(p.External, "external"))
		f.Prefixes = append(f.Prefixes, ISISReachable{p.Prefix.String(), p.Metric, uint16(p.Topology), flags, Octets(p.SubTLVs)})
	}
	for _, e := range t.Entries {
		f.Entries = append(f.Entries, isisEntry(e))
	}
	for _, other := range t.Other {
		f.Other = append(f.Other, ISISTLV{other.Code, slices.Clone(other.Value)})
	}
	return f
}

func texts[T fmt.Stringer](values []T) (list []string) {
	for _, v := range values {
		list = append(list, v.String())
	}
	return list
}

func (e ISISEntry) String() string {
	return fmt.Sprintf("%s, sequence %d, lifetime %ds, checksum %#04x", e.ID, e.Sequence, e.Lifetime, e.Checksum)
}

func (t ISISTopology) String() string {
	return phrase.Words(fmt.Sprint(t.ID), phrase.List(t.Flags, " "))
}

func (r ISISReachable) String() string {
	return phrase.Words(fmt.Sprintf("%s metric %d", r.To, r.Metric), phrase.Named("topology", r.Topology), phrase.List(r.Flags, " "),
		phrase.Named("sub-TLVs", fmt.Sprintf("%x", []byte(r.SubTLVs))))
}

func (d *details) isis(f *ISISFields) {
	d.field("host name", f.Hostname)
	d.field("levels", phrase.List(f.Levels, ", "))
	d.field("areas", phrase.List(f.Areas, ", "))
	d.field("protocols", phrase.List(f.Protocols, ", "))
	d.field("topologies", phrase.List(f.Topologies, ", "))
	d.field("router id", phrase.Of(f.RouterID))
	d.field("addresses", phrase.List(f.Addresses, ", "))
	if w := f.ThreeWay; w != nil {
		d.field("handshake", phrase.Parts(", ", w.State, phrase.Named("circuit", phrase.Optional(w.Circuit)),
			phrase.Words(phrase.Named("neighbour", w.Neighbour), phrase.Named("circuit", phrase.Optional(w.NeighbourCircuit)))))
	}
	d.field("BFD", phrase.List(f.BFD, ", "))
	d.field("purged by", phrase.List(f.PurgedBy, ", from "))
	for _, n := range f.Neighbours {
		d.field("neighbour", n.String())
	}
	for _, p := range f.Prefixes {
		d.field("prefix", p.String())
	}
	for _, e := range f.Entries {
		d.field("LSP", e.String())
	}
	for _, tlv := range f.Other {
		d.field(fmt.Sprint("TLV ", tlv.Code), phrase.Words(fmt.Sprint(len(tlv.Value), " octets"), fmt.Sprintf("%x", []byte(tlv.Value))))
	}
	d.field("padding", phrase.If(f.Padding > 0, fmt.Sprint(f.Padding, " octets")))
}
