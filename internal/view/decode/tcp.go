package decode

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"math"
	"net/netip"
	"slices"

	"mvpnlab/internal/wire/bgpmsg"
	"mvpnlab/internal/wire/ldpmsg"
)

const (
	bgpPort = 179

	tcpFIN = 0x01
	tcpSYN = 0x02
	tcpRST = 0x04
	tcpACK = 0x10

	// maxWaiting bounds the segments that wait behind a hole, after which the hole counts as lost.
	maxWaiting = 1024
	// maxGaps bounds the lost stretches that a late segment can still fill.
	maxGaps = 256
)

// endpoints identifies one direction of a TCP connection.
type endpoints struct{ from, to netip.AddrPort }

// service names the other protocol that usually runs on one of the ports, or returns "".
func (f endpoints) service() string {
	return cmp.Or(tcpPortNames[f.to.Port()], tcpPortNames[f.from.Port()])
}

func (f endpoints) uses(port uint16) bool { return f.from.Port() == port || f.to.Port() == port }

type segment struct {
	at   Place
	seq  uint32
	data []byte
	// missing counts the octets that the capture cut off the end.
	missing int
}

func (seg segment) size() int { return len(seg.data) + seg.missing }

// tcpStream puts one direction's segments in order, and hands their octets to a framer.
type tcpStream struct {
	endpoints endpoints
	channel   channel
	// first and next are the sequence numbers of the first octet, and of the one expected now.
	first, next uint32
	waiting     []segment
	gaps        []*gap
	framer      framer
	// at is the place of the last segment taken in, and ack the last acknowledgement.
	at  Place
	ack uint32
	// fin is the sequence number of the FIN, once there is one.
	fin *uint32
	// lostOctets counts what the capture lacks since the last message.
	lostOctets int
	// late is the depth of nesting of a stream that fills a gap in another stream.
	late int

	speaker *speaker
	// router is set if the stream is one of BMP.
	router monitoredRouter
}

// A gap is a range of sequence numbers that a stream has skipped. Segments that arrive for it later are decoded as a
// stream of their own.
type gap struct {
	from, to uint32
	stream   *tcpStream
}

// ahead is how far seq lies after the next octet expected; sequence numbers wrap.
func (s *tcpStream) ahead(seq uint32) int { return int(int32(seq - s.next)) }

func (d *dissector) tcp(at Place, p ipPacket) {
	const minHeaderLen = 20
	b := p.payload
	if len(b) < minHeaderLen || int(b[12]>>4)*4 < minHeaderLen || int(b[12]>>4)*4 > len(b)+p.missing {
		d.miss(at, "a TCP header that is damaged or cut short")
		return
	}
	at.FromPort, at.ToPort = be.Uint16(b), be.Uint16(b[2:])
	headerLen, flags, ack := int(b[12]>>4)*4, b[13], be.Uint32(b[8:])
	seg := segment{at, be.Uint32(b[4:]), behind(b, headerLen), max(p.missing-max(headerLen-len(b), 0), 0)}
	key, via := endpoints{netip.AddrPortFrom(p.from, at.FromPort), netip.AddrPortFrom(p.to, at.ToPort)}, at.channel()

	if other := d.reverse(key, via, ack); other != nil && flags&tcpACK != 0 {
		// The receiver has acknowledged the missing octets, so only the capture has missed them.
		for len(other.waiting) > 0 && other.ahead(ack) >= other.ahead(other.waiting[0].seq) {
			d.skipHole(other)
		}
	}
	if flags&tcpSYN != 0 {
		seg.seq++
	}
	if flags&tcpRST != 0 {
		if seg.size() > 0 {
			d.other(at, "TCP reset with text")
		} else {
			d.emptySegment(at, key)
		}
		return
	}
	s := d.streamFor(key, via, seg, flags&tcpSYN != 0)
	if s == nil {
		if seg.size() > 0 {
			d.otherOrMiss(at, key.service(), "TCP port %d", int(min(at.FromPort, at.ToPort)))
		} else {
			d.emptySegment(at, key)
		}
		return
	}
	s.ack, seg.at.labelled = ack, nil
	d.receive(s, seg)
	if flags&tcpFIN != 0 {
		s.fin = new(seg.seq + uint32(seg.size()))
	}
	if s.fin != nil && s.ahead(*s.fin) == 0 {
		d.deliver(s, true)
	}
}

// emptySegment prints the labels of a segment without data, unless it is part of a session whose messages are decoded.
func (d *dissector) emptySegment(at Place, key endpoints) {
	if !key.uses(bgpPort) && !key.uses(ldpmsg.Port) {
		d.emitLabelled(at, "TCP")
	}
}

// reverse returns the other direction of a connection, or nil. That is usually on the same channel, apart from its
// labels. If it is not, or if several streams are, the acknowledgement number decides.
func (d *dissector) reverse(key endpoints, via channel, ack uint32) *tcpStream {
	const window = 1 << 16
	beside := func(s *tcpStream) bool { return s.channel.network == via.network && s.channel.port == via.port }
	candidates := d.streams[endpoints{key.to, key.from}]
	if s := only(candidates, beside); s != nil && (s.channel.labels == "" || len(d.streams[key]) <= 1) {
		return s
	}
	return only(candidates, func(s *tcpStream) bool { return ack-s.first <= s.next-s.first+window })
}

// only returns the stream that matches, or nil if none or several do.
func only(streams []*tcpStream, match func(*tcpStream) bool) *tcpStream {
	i := slices.IndexFunc(streams, match)
	if i < 0 || slices.ContainsFunc(streams[i+1:], match) {
		return nil
	}
	return streams[i]
}

// streamFor returns the stream that a segment belongs to, or nil if it carries none of BGP, BMP and LDP.
func (d *dissector) streamFor(key endpoints, via channel, seg segment, syn bool) *tcpStream {
	streams := d.streams[key]
	own := only(streams, func(s *tcpStream) bool { return s.channel == via })
	if !syn && (own == nil || own.ahead(seg.seq) > 0) {
		// A connection that changes its interface or its labels goes on exactly where it was.
		continued := func(s *tcpStream) bool { return s.channel.network == via.network && s.next == seg.seq }
		if s := only(streams, continued); s != nil && (seg.size() > 0 || own == nil) {
			return s
		}
	}
	if own != nil && (!syn || seg.seq == own.first) {
		return own
	}
	s := &tcpStream{endpoints: key, channel: via, first: seg.seq, next: seg.seq, framer: framer{lost: !syn}, speaker: &speaker{}}
	s.framer.ldp = key.uses(ldpmsg.Port) && !key.uses(bgpPort)
	switch {
	case own != nil: // The ports are in use for a new connection.
		d.close(own)
		streams, s.framer.bmp = slices.DeleteFunc(streams, func(s *tcpStream) bool { return s == own }), own.framer.bmp
	case (key.uses(bgpPort) || s.framer.ldp) && (syn || seg.size() > 0), startsWithHeader(seg.data):
	case startsWithBMP(seg.data):
		s.framer.bmp = true
	case key.service() != "":
		return nil
	case findBMP(seg.data) >= 0:
		s.framer.bmp = true
	case findHeader(seg.data) < 0:
		return nil
	}
	if s.framer.bmp {
		s.router = monitoredRouter{}
	}
	// The octets before the first segment count as a gap. They may still arrive, and so may a new connection whose SYN
	// is missing.
	s.gaps = []*gap{{from: seg.seq - math.MaxInt32, to: seg.seq}}
	d.streams[key] = append(streams, s)
	return s
}

// fillGaps decodes the parts of a segment that the stream has gone past without seeing them.
func (d *dissector) fillGaps(s *tcpStream, seg segment) {
	const maxLate = 8
	for _, g := range s.gaps {
		start, end := max(int(int32(g.from-seg.seq)), 0), min(int(int32(g.to-seg.seq)), len(seg.data))
		if start >= end {
			continue
		}
		part := segment{at: seg.at, seq: seg.seq + uint32(start), data: seg.data[start:end]}
		if s.late == maxLate {
			d.miss(seg.at, "a TCP segment that is too far out of order")
			return
		}
		if g.stream == nil {
			g.stream = &tcpStream{
				endpoints: s.endpoints, channel: s.channel, first: part.seq, next: part.seq, gaps: []*gap{{from: g.from, to: part.seq}},
				framer: framer{lost: true, bmp: s.framer.bmp, ldp: s.framer.ldp}, ack: s.ack, late: s.late + 1, speaker: s.speaker, router: s.router,
			}
		}
		d.receive(g.stream, part)
	}
}

func (d *dissector) receive(s *tcpStream, seg segment) {
	switch {
	case seg.size() == 0:
	case s.ahead(seg.seq) > 0:
		seg.data = bytes.Clone(seg.data)
		i, _ := slices.BinarySearchFunc(s.waiting, seg, func(a, b segment) int { return s.ahead(a.seq) - s.ahead(b.seq) })
		if s.waiting = slices.Insert(s.waiting, i, seg); len(s.waiting) > maxWaiting {
			d.skipHole(s)
		}
	default:
		d.takeIn(s, seg)
		d.takeWaiting(s)
	}
}

// takeIn adds what is new in a segment that begins at or before the next octet expected.
func (d *dissector) takeIn(s *tcpStream, seg segment) {
	old := -s.ahead(seg.seq)
	if old > 0 {
		d.fillGaps(s, seg)
	}
	if old >= seg.size() {
		return
	}
	fresh := seg.data[min(old, len(seg.data)):]
	s.at, s.next, s.framer.buf = seg.at, s.next+uint32(len(fresh)), append(s.framer.buf, fresh...)
	if seg.missing > 0 {
		d.miss(seg.at, "cut short by the capture; raise its snapshot length")
	}
	d.deliver(s, false)
	if seg.missing > 0 {
		d.lose(s, seg.seq+uint32(seg.size()))
	}
}

func (d *dissector) takeWaiting(s *tcpStream) {
	for len(s.waiting) > 0 && s.ahead(s.waiting[0].seq) <= 0 {
		seg := s.waiting[0]
		s.waiting[0], s.waiting = segment{}, s.waiting[1:]
		d.takeIn(s, seg)
	}
}

func (d *dissector) skipHole(s *tcpStream) {
	d.lose(s, s.waiting[0].seq)
	d.takeWaiting(s)
}

// lose gives up on the octets before seq.
func (d *dissector) lose(s *tcpStream, seq uint32) {
	d.deliver(s, true)
	s.lostOctets += s.ahead(seq)
	if len(s.gaps) == maxGaps {
		d.closeGap(s.gaps[1])
		s.gaps = slices.Delete(s.gaps, 1, 2)
	}
	s.gaps = append(s.gaps, &gap{from: s.next, to: seq})
	s.next, s.framer.lost = seq, true
}

// deliver emits the stream's whole messages, and with final set an unfinished one too.
func (d *dissector) deliver(s *tcpStream, final bool) {
	for {
		skipped := s.framer.skipped
		raw := s.framer.next(final)
		if s.framer.skipped > skipped {
			d.miss(s.at, "octets of a TCP stream that belong to no whole message")
		}
		if raw == nil {
			return
		}
		if s.router != nil {
			if gap := s.takeGap(); gap != "" {
				d.warn(fmt.Sprintf("%s > %s: before %s %d, %s", s.endpoints.from, s.endpoints.to, d.totals.Unit, s.at.number(), gap))
			}
			d.bmp(s.at, s.router, raw)
			continue
		}
		messages := d.messagesIn(s, raw)
		if m := &messages[len(messages)-1]; final && len(s.framer.buf) == 0 && len(m.Errors) > 0 {
			m.Notes = append(m.Notes, "the capture lacks what came next")
			m.Errors[0].Action = "" // The receiver may well have had the whole message.
		}
		if gap := s.takeGap(); gap != "" {
			messages[0].note("before this message, %s", gap)
		}
		for _, m := range messages {
			d.emit(s.at, m)
		}
	}
}

// messagesIn decodes what the stream's framer has cut off: a BGP message, or a PDU with messages of LDP.
func (d *dissector) messagesIn(s *tcpStream, raw []byte) []Message {
	if s.framer.ldp {
		return decodeLDP(raw)
	}
	var receiver *bgpmsg.Open
	if other := d.reverse(s.endpoints, s.channel, s.ack); other != nil {
		receiver = other.speaker.open
	}
	return []Message{s.speaker.decode(raw, receiver)}
}

// takeGap describes what was not decoded since the last message.
func (s *tcpStream) takeGap() string {
	lost, skipped := s.lostOctets, s.framer.skipped
	s.lostOctets, s.framer.skipped = 0, 0
	switch {
	case lost > 0:
		return fmt.Sprintf("the capture lacks %d octets of the stream, and %d more belong to no whole message", lost, skipped)
	case skipped > 0:
		return fmt.Sprintf("%d octets of the stream belong to no whole message", skipped)
	}
	return ""
}

func (d *dissector) close(s *tcpStream) {
	for len(s.waiting) > 0 {
		d.skipHole(s)
	}
	if s.fin != nil && s.ahead(*s.fin) > 0 {
		d.lose(s, *s.fin)
	}
	d.deliver(s, true)
	if gap := s.takeGap(); gap != "" {
		d.warn(fmt.Sprintf("%s > %s: at its end, %s", s.endpoints.from, s.endpoints.to, gap))
	}
	for _, g := range s.gaps {
		d.closeGap(g)
	}
}

func (d *dissector) closeGap(g *gap) {
	if g.stream != nil {
		d.close(g.stream)
	}
}

func (d *dissector) closeStreams() {
	streams := slices.Concat(slices.Collect(maps.Values(d.streams))...)
	slices.SortStableFunc(streams, func(a, b *tcpStream) int {
		return cmp.Or(a.at.number()-b.at.number(), a.endpoints.from.Compare(b.endpoints.from), a.endpoints.to.Compare(b.endpoints.to))
	})
	for _, s := range streams {
		d.close(s)
	}
}
