package decode

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"mvpnlab/internal/base/inet"
)

// The MRT format (RFC 6396, RFC 8050).
const (
	mrtHeaderLen = 12

	mrtOSPF        = 11
	mrtTableDump   = 12
	mrtTableDumpV2 = 13
	mrtBGP4MP      = 16
	mrtBGP4MPTimed = 17
	mrtISIS        = 32
	mrtISISTimed   = 33
	mrtOSPF3       = 48
	mrtOSPF3Timed  = 49
)

// isMRT checks a file's first header, because the format has no magic number.
func isMRT(b []byte) bool {
	const lastSubtype = 12
	if len(b) < mrtHeaderLen || be.Uint16(b) == 0xfeff { // That begins UTF-16 text.
		return false
	}
	types := []uint16{mrtOSPF, mrtTableDump, mrtTableDumpV2, mrtBGP4MP, mrtBGP4MPTimed, mrtISIS, mrtISISTimed, mrtOSPF3, mrtOSPF3Timed}
	return slices.Contains(types, be.Uint16(b[4:])) && be.Uint16(b[6:]) <= lastSubtype && be.Uint32(b[8:]) <= maxRecord
}

// isWholeMRT reports whether b is MRT records and nothing else.
func isWholeMRT(b []byte) bool {
	c := cursor{b: b}
	for isMRT(c.b) {
		if c.take(mrtHeaderLen + int(be.Uint32(c.b[8:]))); len(c.b) == 0 {
			return !c.short
		}
	}
	return false
}

type mrtReader struct {
	*dissector
	// peers is the last PEER_INDEX_TABLE.
	peers []Monitored
}

func (d *dissector) readMRT(in io.Reader) error {
	d.totals.Unit = unitRecord
	s, r := source{in: in}, mrtReader{dissector: d}
	for d.err == nil {
		header, err := s.start(mrtHeaderLen)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return d.after(err)
		}
		seconds, recordType, subtype := be.Uint32(header), be.Uint16(header[4:]), be.Uint16(header[6:])
		body, err := s.rest(be.Uint32(header[8:]))
		if err != nil {
			return d.after(err)
		}
		d.totals.Units++
		r.record(seconds, recordType, subtype, &cursor{b: body})
	}
	return nil
}

func (r *mrtReader) record(seconds uint32, recordType, subtype uint16, c *cursor) {
	var microseconds uint32
	if recordType == mrtBGP4MPTimed || recordType == mrtISISTimed {
		microseconds = c.uint32()
	}
	at, known := Place{Record: r.totals.Units, Time: unixTime(seconds, microseconds)}, true
	switch recordType {
	case mrtBGP4MP, mrtBGP4MPTimed:
		known = r.bgp4mp(at, subtype, c)
	case mrtTableDumpV2:
		known = r.tableDumpV2(at, subtype, c)
	case mrtTableDump:
		known = r.tableDump(at, subtype, c)
	case mrtOSPF, mrtOSPF3, mrtOSPF3Timed:
		r.other(at, "OSPF")
	case mrtISIS, mrtISISTimed:
		r.osi(at, c.b)
	default:
		known = false
	}
	if !known {
		r.miss(at, "MRT type %d, subtype %d", recordType, subtype)
	} else if c.short {
		r.miss(at, "an MRT record that is too short for its fields")
	}
}

// bgp4mp reads a message or a change of state (RFC 6396 section 4.4), and reports whether the subtype is supported.
func (r *mrtReader) bgp4mp(at Place, subtype uint16, c *cursor) bool {
	// Subtypes 2 and 3 are not defined. From 8 on, RFC 8050 repeats 1, 4, 6 and 7 with path identifiers.
	is := func(subtypes ...uint16) bool { return slices.Contains(subtypes, subtype) }
	if !is(0, 1, 4, 5, 6, 7, 8, 9, 10, 11) {
		return false
	}
	stateChange, wide, local, addPath := is(0, 5), is(4, 5, 7, 9, 11), is(6, 7, 10, 11), subtype >= 8
	whole := c.b
	at.Monitored = &Monitored{Format: ProtocolMRT, Type: "bgp4mp", PeerAS: c.as(wide), Sent: local}
	_, _, afi := c.as(wide), c.uint16(), c.uint16()
	if afi != 1 && afi != 2 && !c.short {
		r.miss(at, "an MRT peer of address family %d", afi)
		return true
	}
	at.From, at.To = c.addr(afi == 2), c.addr(afi == 2)
	if at.Monitored.Peer, at.Transport = at.From, string(inet.FamilyOf(at.From)); local {
		at.From, at.To = at.To, at.From
	}
	if stateChange {
		if gist := "from " + stateName(c.uint16()) + " to " + stateName(c.uint16()); !c.short {
			r.emit(at, newEvent(ProtocolMRT, "state-change", gist, whole))
		}
		return true
	}
	s := speaker{twoOctetAS: !wide, asDecided: true, statedAS: true}
	if s.statePaths(0); addPath {
		s.statePaths(anyOptions().AddPath)
	}
	if !c.short {
		r.emit(at, s.guess(c.b, anyOptions()))
	}
	return true
}

func stateName(state uint16) string {
	if names := [...]string{1: "idle", "connect", "active", "open-sent", "open-confirm", "established"}; state > 0 && int(state) < len(names) {
		return names[state]
	}
	return fmt.Sprintf("state %d", state)
}
