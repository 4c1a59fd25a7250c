package decode

import (
	"math"
	"slices"

	"mvpnlab/internal/wire/ldpmsg"
)

const (
	// maxLDPLen is the longest PDU that a session can agree on.
	maxLDPLen = math.MaxUint16
	// ldpStartLen covers the header of a PDU, and the type and length of its first message.
	ldpStartLen = ldpmsg.HeaderLen + 4
)

// startsWithLDP reports whether b begins with a PDU. LDP has no marker, so the first message must be of a known type,
// and the lengths of the messages must add up as far as b goes.
func startsWithLDP(b []byte) bool {
	if len(b) < ldpStartLen || be.Uint16(b) != ldpmsg.Version || !ldpmsg.MessageType(be.Uint16(b[ldpmsg.HeaderLen:])).Known() {
		return false
	}
	size, err := ldpmsg.Size(b, ldpmsg.DefaultMaxPDULen)
	at := ldpmsg.HeaderLen
	for err == nil && at+4 <= min(size, len(b)) {
		length := int(be.Uint16(b[at+2:]))
		if at += 4 + length; length < 4 {
			return false
		}
	}
	return err == nil && (at == size || at < size && len(b) < size)
}

// findLDP returns the offset of the first PDU, or -1.
func findLDP(b []byte) int {
	for at := range b {
		if startsWithLDP(b[at:]) {
			return at
		}
	}
	return -1
}

// isOneLDP reports whether b is as long as it would say if it were a PDU, whose messages may be malformed.
func isOneLDP(b []byte) bool {
	size, err := ldpmsg.Size(b, maxLDPLen)
	return err == nil && size == len(b)
}

// areLDPMessages reports whether b is whole messages of known types, without the header of a PDU.
func areLDPMessages(b []byte) bool {
	for {
		m, size := ldpmsg.DecodeMessage(b)
		if m.Body == nil || !m.Body.Type().Known() {
			return false
		}
		if b = b[size:]; len(b) == 0 {
			return true
		}
	}
}

// nextLDP is [framer.next] for a stream of LDP's PDUs.
func (f *framer) nextLDP(final bool) []byte {
	if f.lost && f.skipped == 0 && isOneLDP(f.buf) {
		f.lost = false
	}
	if f.lost && !f.resynchronize(findLDP(f.buf), ldpStartLen, final) || len(f.buf) == 0 || len(f.buf) < ldpStartLen && !final {
		return nil
	}
	size, err := ldpmsg.Size(f.buf, maxLDPLen)
	switch {
	case err != nil:
		f.lost, size = true, ldpmsg.DefaultMaxPDULen
	case size <= len(f.buf):
		return f.take(size)
	case !final:
		return nil
	}
	// A length that is too great must not swallow the PDUs behind it.
	size = min(size, len(f.buf))
	if i := findLDP(f.buf[1:min(size+ldpStartLen-1, len(f.buf))]); i >= 0 {
		size = 1 + i
	}
	return f.take(size)
}

// ldpSteps frames pasted PDUs. Zeros behind the last are a dump's padding.
func (d *dissector) ldpSteps(b []byte, placeOf func(octet int) Place) (steps []step) {
	// The first message of a PDU is placed where the PDU's header begins.
	deliver := func(octet, headerLen int, messages []Message) {
		for _, m := range messages {
			at := placeOf(octet)
			octet, headerLen = octet+headerLen+m.Length, 0
			steps = append(steps, step{at.Line, func() { d.emit(at, m) }})
		}
	}
	// A Notification begins like a PDU, so only a well-formed one is taken for that.
	if first, _ := ldpmsg.DecodeMessage(b); !startsWithLDP(b) && areLDPMessages(b) && (first.Err == nil || !isOneLDP(b)) {
		deliver(0, 0, decodeLDPMessages(b, ""))
		return steps
	}
	for f := (framer{buf: b, ldp: true, lost: true}); slices.ContainsFunc(f.buf, func(octet byte) bool { return octet != 0 }); {
		start := len(b) - len(f.buf)
		raw := f.next(true)
		if f.skipped > 0 {
			at := placeOf(start)
			f.skipped, steps = 0, append(steps, step{at.Line, func() { d.miss(at, "octets that belong to no whole LDP PDU") }})
		}
		if raw != nil {
			deliver(len(b)-len(f.buf)-len(raw), ldpmsg.HeaderLen, decodeLDP(raw))
		}
	}
	return steps
}
