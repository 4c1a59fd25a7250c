package decode

import (
	"bytes"

	"mvpnlab/internal/wire/bgpmsg"
)

// A framer cuts a stream of octets into BGP messages, and resynchronizes after a malformed one.
type framer struct {
	buf []byte
	// lost is set while buf need not begin at a message: in mid-stream, after a gap and after a bad header.
	lost bool
	// skipped counts the octets passed over while lost.
	skipped int
	// bmp is set if the messages are those of BMP, and ldp if they are the PDUs of LDP.
	bmp, ldp bool
}

// next returns the next message, which may be malformed, or nil if more octets are needed.
// With final set no more will come, and an unfinished message is returned as it is.
func (f *framer) next(final bool) []byte {
	if f.bmp {
		return f.nextBMP(final)
	}
	if f.ldp {
		return f.nextLDP(final)
	}
	if f.lost && !f.resynchronize(findHeader(f.buf), bgpmsg.HeaderLen, final) {
		return nil
	}
	if len(f.buf) == 0 || len(f.buf) < bgpmsg.HeaderLen && !final {
		return nil
	}
	length := 0
	if len(f.buf) >= bgpmsg.HeaderLen {
		length, _ = bgpmsg.Header(f.buf)
	}
	switch {
	case length < bgpmsg.HeaderLen || !startsLikeMarker(f.buf):
		f.lost = true
		return f.takeUpToHeader(min(len(f.buf), bgpmsg.MaxMessageLen))
	case length > len(f.buf) && !final:
		return nil
	case length > len(f.buf) || !startsLikeMarker(f.buf[length:]):
		// A length that is too great must not swallow the messages behind it.
		return f.takeUpToHeader(min(length, len(f.buf)))
	}
	return f.take(length)
}

func (f *framer) take(n int) []byte {
	taken := f.buf[:n]
	f.buf = f.buf[n:]
	return taken
}

// takeUpToHeader takes n octets, or fewer if another message begins within them.
func (f *framer) takeUpToHeader(n int) []byte {
	if i := findHeader(f.buf[1:min(n+bgpmsg.HeaderLen-1, len(f.buf))]); i >= 0 {
		n = 1 + i
	}
	return f.take(n)
}

// resynchronize skips to the header at i, and reports whether one has been found. headerLen octets are needed to
// recognize a header.
func (f *framer) resynchronize(i, headerLen int, final bool) bool {
	switch f.lost = i < 0; {
	case f.lost && final:
		i = len(f.buf)
	case f.lost:
		i = max(len(f.buf)-(headerLen-1), 0) // A header may have begun.
	}
	f.skipped += len(f.take(i))
	return !f.lost
}

// startsLikeMarker reports whether b begins with the marker, as far as it goes.
func startsLikeMarker(b []byte) bool {
	n := min(len(b), len(bgpmsg.Marker))
	return string(b[:n]) == bgpmsg.Marker[:n]
}

func startsWithHeader(b []byte) bool {
	if len(b) < bgpmsg.HeaderLen || !startsLikeMarker(b) {
		return false
	}
	length, t := bgpmsg.Header(b)
	// The last octets of a longer run of ones must not pass for the length of an extended message.
	return length >= bgpmsg.HeaderLen && (length <= bgpmsg.MaxMessageLen && t.Known() || length < 0xff00 && t == bgpmsg.TypeUpdate)
}

// findHeader returns the offset of the first well-formed header, or -1.
func findHeader(b []byte) int {
	for at := 0; ; at++ {
		i := bytes.Index(b[at:], []byte(bgpmsg.Marker))
		if i < 0 {
			return -1
		}
		if at += i; startsWithHeader(b[at:]) {
			return at
		}
	}
}
