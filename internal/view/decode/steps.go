package decode

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"mvpnlab/internal/wire/bgpmsg"
)

// readOctets reads a file that is neither text nor of a known format.
func (d *dissector) readOctets(b []byte) error {
	if linkType, ok := linkTypeOf(b); ok && !startsLikeMarker(b) {
		d.totals.Unit, d.totals.Units = unitFrame, 1
		d.pastedFrame(Place{Frame: 1}, linkType, b)
		return nil
	}
	if !bytes.HasPrefix(b, []byte(bgpmsg.Marker)) {
		return errors.New("it is neither a pcap or pcapng capture nor hex text, and no MRT or BMP file")
	}
	d.totals.Unit = unitRecord
	record := func(int) Place {
		d.totals.Units++
		return Place{Record: d.totals.Units}
	}
	for _, s := range d.bgpSteps(b, record, &hexBlock{}) {
		s.decode()
	}
	return nil
}

// A step decodes one message or frame. Steps are taken in the order of their lines, since a stream's two directions
// are two blocks.
type step struct {
	line   int
	decode func()
}

// hexBlocks decodes every block that it can. It fails if one is unreadable, or if none holds a message.
func (d *dissector) hexBlocks(blocks []*hexBlock) error {
	var failed error
	var steps []step
	understood := false
	for _, b := range blocks {
		if len(b.digits) == 0 {
			continue
		}
		at := b.placeOf(0)
		at.lines = len(b.starts)
		octets, err := hex.AppendDecode(nil, b.digits)
		kind := contentUnknown
		if err == nil {
			kind = contentOf(octets)
		}
		switch {
		case err != nil && len(octets) >= len(bgpmsg.Marker):
			odd := fmt.Errorf("line %d: the hex that begins here has an odd number of digits, %d; one is missing or extra", at.Line, len(b.digits))
			if failed == nil {
				failed = odd
			} else {
				d.warn(odd.Error())
			}
		case kind == contentUnknown && !b.reassembled:
			steps = append(steps, step{at.Line, func() { d.miss(at, "hex that is no BGP, PIM, S-PMSI Join, IS-IS or LDP message, and no packet") }})
		default:
			understood = true
			steps = append(steps, d.blockSteps(b, kind, octets, at)...)
		}
	}
	slices.SortStableFunc(steps, func(a, b step) int { return a.line - b.line })
	for _, s := range steps {
		s.decode()
	}
	if failed == nil && !understood {
		return errors.New("it is not a pcap or pcapng capture, and holds no message in hex; " +
			"a BGP message begins with 32 times the digit f")
	}
	return failed
}

func (d *dissector) blockSteps(b *hexBlock, kind content, octets []byte, at Place) []step {
	var steps []step
	one := func(decode func()) { steps = []step{{at.Line, decode}} }
	switch kind {
	case contentBGP, contentBMP, contentLDP:
		// Each stretch between the capture's holes is framed by itself.
		start, router := 0, monitoredRouter{}
		for _, hole := range append(missingBytes().FindAllIndex(octets, -1), []int{len(octets), len(octets)}) {
			base := start
			placeOf := func(octet int) Place { return b.placeOf(base + octet) }
			switch stretch := octets[start:hole[0]]; kind {
			case contentBMP:
				steps = append(steps, d.bmpSteps(stretch, placeOf, router)...)
			case contentLDP:
				steps = append(steps, d.ldpSteps(stretch, placeOf)...)
			default:
				steps = append(steps, d.bgpSteps(stretch, placeOf, b)...)
			}
			if start = hole[1]; hole[0] < hole[1] {
				d.warn(fmt.Sprintf("line %d: %s", b.placeOf(hole[0]).Line, bytes.Trim(octets[hole[0]:hole[1]], "[]\x00")))
			}
		}
	case contentFrame:
		linkType, _ := linkTypeOf(octets)
		one(func() { d.pastedFrame(at, linkType, octets) })
	case contentHeaderless:
		restored := restoreHeader(octets)
		m := GuessBGP(restored)
		m.note("the hex lacks the first %d octets of the header; offsets count them", len(restored)-len(octets))
		one(func() { d.emit(at, m) })
	case contentISIS:
		one(func() { d.emit(at, decodeISIS(octets)) })
	case contentPIM:
		one(func() { d.emit(at, PIM(octets, noAddr, noAddr)) })
	case contentSPMSIJoin:
		one(func() { d.emit(at, SPMSIJoin(octets)) })
	case contentUnknown:
		one(func() { d.other(at, "reassembled data") })
	}
	if !b.reassembled {
		return steps
	}
	// A reassembled block repeats the message that the previous frame completed, unless the frames that began the
	// message are not in the text.
	return []step{{at.Line, func() {
		if slices.ContainsFunc(d.fromLastFrame, func(raw Octets) bool { return bytes.Contains(octets, raw) }) {
			return
		}
		for _, s := range steps {
			s.decode()
		}
	}}}
}

func (d *dissector) pastedFrame(at Place, linkType uint16, b []byte) {
	if !isPadding(outerPacket(linkType, b).trailer) {
		d.miss(at, "octets behind the end of a packet")
	}
	each := d.each
	d.fromLastFrame, d.each = nil, func(m Message) error {
		d.fromLastFrame = append(d.fromLastFrame, m.Hex)
		return each(m)
	}
	d.link(at, linkType, b)
	d.each = each
}

// bgpSteps frames BGP messages. Zeros behind one are a dump's padding.
func (d *dissector) bgpSteps(b []byte, placeOf func(octet int) Place, block *hexBlock) (steps []step) {
	f := framer{buf: b, lost: !startsLikeMarker(b) && !hasDamagedMarker(b)}
	for {
		start := len(b) - len(f.buf)
		raw := f.next(true)
		if skipped := f.skipped; skipped > 0 {
			at := placeOf(start)
			f.skipped, steps = 0, append(steps, step{at.Line, func() {
				d.warn(fmt.Sprintf("%s %d: %d octets belong to no whole BGP message, and were skipped", d.totals.Unit, at.number(), skipped))
				d.miss(at, "octets that belong to no whole BGP message")
			}})
		}
		if raw == nil {
			return steps
		}
		at, padding := placeOf(len(b)-len(f.buf)-len(raw)), 0
		if rest := bytes.TrimLeft(f.buf, "\x00"); startsLikeMarker(rest) {
			padding, f.buf = len(f.buf)-len(rest), rest
		}
		steps = append(steps, step{at.Line, func() {
			// Only the messages of a stream are known to belong to one session.
			sender, receiver := &speaker{}, &speaker{}
			if block.peer != nil {
				sender, receiver = &block.speaker, &block.peer.speaker
			}
			m := sender.decode(raw, receiver.open)
			if padding > 0 {
				m.note("%d octets of zeros follow it, which are taken for padding", padding)
			}
			d.emit(at, m)
		}})
	}
}

func (d *dissector) bmpSteps(b []byte, placeOf func(octet int) Place, router monitoredRouter) (steps []step) {
	f := framer{buf: b, bmp: true}
	for {
		start := len(b) - len(f.buf)
		raw := f.next(true)
		if f.skipped > 0 {
			at := placeOf(start)
			f.skipped, steps = 0, append(steps, step{at.Line, func() { d.miss(at, "octets that belong to no whole BMP message") }})
		}
		if raw == nil {
			return steps
		}
		at := placeOf(len(b) - len(f.buf) - len(raw))
		steps = append(steps, step{at.Line, func() { d.bmp(at, router, raw) }})
	}
}
