package watch

import (
	"encoding/binary"
	"hash/maphash"
	"net/netip"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/packet"
)

const (
	ethernetLen = 14
	etherMPLS   = 0x8847
	// hashed is how many octets of a payload identify a datagram. Every first fragment has at least that many.
	hashed = 1024
	// maxKept bounds the datagrams that are remembered of one node.
	maxKept = 20_000
)

// Way is how a datagram came to a node or left it.
type Way struct {
	Outgoing bool
	// MAC is the frame's source address.
	MAC inet.MAC
	// From and To are the ends of the tunnel that it was in, if any.
	From, To netip.Addr
	label    uint32
	// Stack has the labels that it had on the wire.
	Stack Stack
}

// Stack is a label stack in a form that can be compared. StackOf makes one.
type Stack string

// StackOf returns the stack that has some labels, with the top one first. Explicit nulls are left out, since they say
// nothing about where a packet goes.
func StackOf(labels ...uint32) Stack {
	var b []byte
	for _, label := range labels {
		if inet.Label(label) >= inet.MinLabel {
			b = binary.BigEndian.AppendUint32(b, label)
		}
	}
	return Stack(b)
}

// sighting is one whole datagram of the flow at a node.
type sighting struct {
	Way
	at time.Time
	// key is the same wherever the datagram is seen, and for datagrams with the same payload.
	key           uint64
	ttl, protocol uint8
	// size is that of the IP packet, or of its largest fragment.
	size int
}

type datagramID struct {
	Way
	id uint32
}

// fragments is a datagram of which parts have been seen.
type fragments struct {
	sighting
	begun          bool
	octets, length int
}

// record is what has been seen at one node, in order.
type record struct {
	flow inet.Flow
	seed maphash.Seed
	// native leaves out packets in a tunnel. A host may see those on its LAN, but never accepts them.
	native bool
	seen   []sighting
	// full says that the record ends early, because frames came faster than they could be kept.
	full    bool
	partial map[datagramID]*fragments
}

// add takes an Ethernet frame, which may be of any flow.
func (r *record) add(frame []byte, at time.Time, outgoing bool) {
	if r.full = r.full || len(r.seen)+len(r.partial) >= maxKept; r.full || len(frame) < ethernetLen {
		return
	}
	way := Way{Outgoing: outgoing, MAC: inet.MAC(frame[6:12])}
	inner := frame[ethernetLen:]
	if binary.BigEndian.Uint16(frame[12:]) == etherMPLS {
		if r.native {
			return
		}
		inner, way.Stack = underLabels(inner)
	}
	var p packet.IP
	for ; p.Parse(inner) == nil; inner = unwrap(&p, &way) {
		// Membership messages go to the group too, and are not its traffic.
		membership := p.Protocol == packet.IGMP || p.Protocol == packet.ICMPv6 && p.TTL == 1 && !p.Src.IsGlobalUnicast()
		if p.Dst != r.flow.Group || membership {
			if r.native {
				return
			}
			continue
		}
		if !r.flow.Source.IsValid() {
			r.flow.Source = p.Src
		}
		if p.Src == r.flow.Source {
			r.addPacket(&p, way, at)
		}
		return
	}
}

// underLabels returns what lies under a label stack, or nil if the stack has no bottom.
func underLabels(b []byte) ([]byte, Stack) {
	var labels []uint32
	for label := (packet.LabelEntry{}); !label.Bottom; labels = append(labels, label.Label) {
		var err error
		if label, b, err = packet.ParseMPLS(b); err != nil {
			return nil, ""
		}
	}
	return b, StackOf(labels...)
}

// unwrap returns what a tunnel packet or a PIM Register carries, or nil. The outermost tunnel goes into way.
func unwrap(p *packet.IP, way *Way) (inner []byte) {
	const register, registerLen = 0x21, 8
	var label packet.LabelEntry
	switch {
	case p.IsFragment():
	case p.IsUDPTo(packet.MPLSPort) && len(p.Payload) > packet.UDPLen:
		var err error
		for inner = p.Payload[packet.UDPLen:]; err == nil && !label.Bottom; {
			label, inner, err = packet.ParseMPLS(inner)
		}
	case p.Protocol == packet.GRE:
		_, inner, _ = packet.ParseGRE(p.Payload) // an error leaves nothing
	case p.Protocol == packet.PIM && len(p.Payload) > registerLen && p.Payload[0] == register:
		inner = p.Payload[registerLen:]
	}
	if !way.To.IsValid() {
		way.From, way.To, way.label = p.Src, p.Dst, label.Label
	}
	return inner
}

// addPacket counts a fragmented datagram once all its octets have arrived, so that it does not matter which router
// fragmented it or where.
func (r *record) addPacket(p *packet.IP, way Way, at time.Time) {
	s := sighting{Way: way, at: at, ttl: p.TTL, protocol: p.Protocol, size: len(p.Bytes)}
	if p.Offset == 0 {
		s.key = r.keyOf(p)
	}
	if !p.IsFragment() {
		r.seen = append(r.seen, s)
		return
	}
	id := datagramID{way, p.ID}
	f := r.partial[id]
	if f == nil {
		if f = new(fragments); r.partial == nil {
			r.partial = map[datagramID]*fragments{}
		}
		r.partial[id] = f
	}
	s.size = max(s.size, f.size)
	if f.size = s.size; p.Offset == 0 {
		f.sighting, f.begun = s, true
	}
	if f.octets += len(p.Payload); !p.More {
		f.length = p.Offset + len(p.Payload)
	}
	if f.begun && f.length > 0 && f.octets >= f.length {
		r.seen = append(r.seen, f.sighting)
		if f.octets -= f.length; f.octets == 0 {
			delete(r.partial, id)
		}
	}
}

// keyOf leaves out UDP's checksum, which a sender may leave to its network card.
func (r *record) keyOf(p *packet.IP) uint64 {
	payload := p.Payload[:min(len(p.Payload), hashed)]
	if p.Protocol != packet.UDP || len(payload) < packet.UDPLen {
		return maphash.Bytes(r.seed, payload)
	}
	return maphash.Bytes(r.seed, payload[packet.UDPLen:]) ^ binary.BigEndian.Uint64(payload)>>16
}
