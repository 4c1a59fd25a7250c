package forward

import (
	"net/netip"
	"time"

	"mvpnlab/internal/wire/packet"
)

// The timers are those of RFC 4861 section 10, and serve ARP too.
const (
	reachableTime   = 30 * time.Second
	retransmitTime  = time.Second
	solicitations   = 3
	maxNeighbours   = 1024 // on a port
	heldByNeighbour = 128
)

type neighbour struct {
	mac   mac
	known bool
	// confirmed is when the neighbour last answered, or zero while the entry is stale. asked counts the solicitations
	// since then, and requestedAt is the time of the latest.
	confirmed, requestedAt time.Time
	asked                  int
	held                   []heldPacket
}

// toNeighbour sends p to a neighbour on a port, or holds it while the address is being resolved.
func (dp *datapath) toNeighbour(pt *port, a netip.Addr, in ingress, p *packet.IP) {
	if n := dp.lookUp(pt, a); n != nil && n.known {
		dp.transmit(pt, n.mac, p)
	} else {
		dp.await(n, in, 0, p.Bytes)
	}
}

// toNextHop is toNeighbour for a frame on an MPLS link.
func (dp *datapath) toNextHop(pt *port, a netip.Addr, etherType uint16, b []byte) {
	if !pt.resolvesNextHops() {
		dp.emit(pt, etherType, pt.PeerMAC, b)
	} else if n := dp.lookUp(pt, a); n != nil && n.known {
		dp.emit(pt, etherType, n.mac, b)
	} else {
		dp.await(n, ingress{}, etherType, b)
	}
}

// lookUp returns a neighbour, or nil if there is no room for it. A stale entry is resolved again, and is still used in
// the meantime.
func (dp *datapath) lookUp(pt *port, a netip.Addr) *neighbour {
	n := pt.neighbour(a)
	if n != nil && n.asked == 0 && (!n.known || dp.now.Sub(n.confirmed) > reachableTime) {
		dp.solicit(pt, a, n)
	}
	return n
}

// await holds a packet until a neighbour has answered.
func (dp *datapath) await(n *neighbour, in ingress, etherType uint16, b []byte) {
	if n == nil {
		dp.drop(noNeighbour)
		return
	}
	if len(n.held) == heldByNeighbour { // the newest packet replaces the oldest (RFC 4861 section 7.2.2)
		oldest := n.held[:1]
		n.held = n.held[1:]
		dp.discard(&oldest, noNeighbour)
	}
	n.held = dp.hold(n.held, heldByNeighbour, in, etherType, b, noNeighbour)
}

// neighbour finds or creates the entry for a. In a full table it replaces the entry that was confirmed longest ago. It
// returns nil if all entries are still being resolved.
func (pt *port) neighbour(a netip.Addr) *neighbour {
	if n := pt.neighbours[a]; n != nil {
		return n
	}
	if len(pt.neighbours) >= maxNeighbours {
		var oldest netip.Addr
		for b, n := range pt.neighbours {
			if n.known && (!oldest.IsValid() || n.confirmed.Before(pt.neighbours[oldest].confirmed)) {
				oldest = b
			}
		}
		if !oldest.IsValid() {
			return nil
		}
		delete(pt.neighbours, oldest)
	}
	n := &neighbour{}
	pt.neighbours[a] = n
	return n
}

func (dp *datapath) solicit(pt *port, a netip.Addr, n *neighbour) {
	n.asked++
	n.requestedAt, dp.waiting = dp.now, true
	if a.Is4() {
		dp.sendARPRequest(pt, a)
	} else {
		dp.sendSolicitation(pt, a, n)
	}
}

// messageKind is the kind of message that gave a neighbour's address.
type messageKind uint8

const (
	// unsolicited is an announcement, or a request for another's address. It only updates an entry that exists.
	unsolicited messageKind = iota
	// requestForUs is a request for one of our addresses, so packets for its sender will follow.
	requestForUs
	// solicitedReply is an answer to our request. Only that confirms that the neighbour is reachable (RFC 4861 section
	// 7.3.1).
	solicitedReply
)

// learn records the Ethernet address of a.
func (dp *datapath) learn(pt *port, a netip.Addr, at mac, how messageKind) {
	if at[0]&1 != 0 {
		return // a group's address
	}
	n := pt.neighbours[a]
	if n == nil && how == requestForUs && !a.IsUnspecified() {
		n = pt.neighbour(a)
	}
	switch {
	case n == nil:
		return
	case how == solicitedReply:
		n.confirmed, n.asked = dp.now, 0
	case !n.known || n.mac != at:
		n.confirmed, n.asked = time.Time{}, 0
	}
	n.mac, n.known = at, true
	dp.release(&n.held, func(h *heldPacket) {
		if h.etherType != 0 {
			dp.emit(pt, h.etherType, at, h.bytes)
		} else {
			dp.transmit(pt, at, h.ip())
		}
	})
}

func (dp *datapath) tickNeighbours(pt *port) {
	for a, n := range pt.neighbours {
		switch {
		case n.asked == 0:
		case dp.now.Sub(n.requestedAt) < retransmitTime:
			dp.waiting = true
		case n.asked < solicitations:
			dp.solicit(pt, a, n)
		default:
			delete(pt.neighbours, a)
			dp.release(&n.held, func(h *heldPacket) {
				if dp.drop(noNeighbour); h.etherType == 0 {
					dp.sendICMPError(pt.table, h.in, h.ip(), noNeighbour, 0)
				}
			})
		}
	}
}

func (dp *datapath) forgetNeighbours(pt *port) {
	for _, n := range pt.neighbours {
		dp.discard(&n.held, noNeighbour)
	}
	clear(pt.neighbours)
}
