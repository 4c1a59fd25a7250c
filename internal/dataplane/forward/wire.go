package forward

import (
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/packet"
)

// This file sends and receives labelled packets in Ethernet frames (RFC 3032 section 5). A point-to-multipoint LSP uses
// unicast frames too, because its labels are assigned downstream (RFC 5332 section 4).

// minFramePayload is the size to which Ethernet pads a frame's payload.
const minFramePayload = 46

// receiveLabelled handles a labelled frame from an MPLS link.
func (dp *datapath) receiveLabelled(f *frame) {
	stack := f.bytes
	if f.unfinished || len(stack) <= minFramePayload {
		var p packet.IP
		if n := packet.StackLen(stack); n > 0 && p.Parse(stack[n:]) == nil {
			if stack = stack[:n+len(p.Bytes)]; f.unfinished {
				p.FinishChecksum()
			}
		}
	}
	dp.receiveMPLS(f, nil, 0, stack)
}

// carryDownBranches is carry at the root of a point-to-multipoint LSP. Only a branch that is too narrow loses its copy.
func (dp *datapath) carryDownBranches(t *tunnel, w wrapping, inner []byte, p *packet.IP) (tooBigFor int) {
	t.take(inner)
	dp.account.heads[0] = &t.usage
	if len(t.branches) == 0 {
		dp.drop(noLSP)
	}
	tooBigFor = unlimited
	for _, branch := range t.branches {
		tooBigFor = min(tooBigFor, dp.carry(branch, w, inner, p))
	}
	dp.account.heads[0] = nil
	return tooBigFor
}

// carryOnWire is carry for an LSP or a Branch.
func (dp *datapath) carryOnWire(t *tunnel, w wrapping, inner []byte, p *packet.IP) (tooBigFor int) {
	way, before := dp.wayOf(t), dp.account
	t.take(inner)
	dp.account.tunnel = &t.usage
	for i, head := range way.heads {
		// A packet whose label is only swapped for the LSP's next one has entered that LSP elsewhere.
		if head != nil && (i > 0 || !w.swapped || t.Label != inet.ImplicitNull) {
			head.take(inner)
			dp.account.heads[i] = head
		}
	}
	tooBigFor = unlimited
	switch {
	case way.port == nil:
		dp.drop(noLSP)
	case way.port.link.Index == 0:
		dp.drop(noPort)
	default:
		switch mtu := way.port.link.MTU - way.n*packet.LabelLen; {
		case len(inner) <= mtu:
			dp.push(way, w, inner)
		case mayFragment(p):
			dp.wrapFragments(t, w, inner, p, mtu)
		case mustFragmentOuter(p) && dp.crossInUDP(way, w, inner):
		default:
			dp.refuseTooBig(t, w, inner, p, mtu)
			tooBigFor = mtu
		}
	}
	dp.account = before
	return tooBigFor
}

// appendStack appends the way's labels and inner. If the way has no label, what comes to the top takes over the TTL (RFC
// 3443 section 3.5).
func (w *way) appendStack(b []byte, l packet.LabelEntry, inner []byte) []byte {
	bottom := l.Bottom
	for i := w.n - 1; i >= 0; i-- {
		l.Label, l.Bottom = uint32(w.labels[i]), bottom && i == 0
		b = l.Append(b)
	}
	if b = append(b, inner...); w.n == 0 && !bottom {
		packet.SetLabelTTL(b[len(b)-len(inner):], l.TTL)
	}
	return b
}

// push sends inner under the way's labels. Without any, it is the penultimate hop's pop (RFC 3031 section 3.16).
func (dp *datapath) push(way *way, w wrapping, inner []byte) {
	dp.scratch = way.appendStack(dp.scratch[:0], w.label, inner)
	if way.n > 0 || !w.label.Bottom {
		dp.toNextHop(way.port, way.via, packet.EtherMPLS, dp.scratch)
		return
	}
	var p packet.IP
	if p.Parse(dp.scratch) != nil {
		dp.drop(unreadable(w.label, inner))
		return
	}
	// The lower TTL is right whether or not the LSP's head has copied the packet's into the label.
	p.SetTTL(min(p.TTL, w.label.TTL))
	dp.toNextHop(way.port, way.via, packet.EtherType(p.Dst), p.Bytes)
}

// crossInUDP takes a labelled packet across one link in MPLS-in-UDP, which unlike a frame can be fragmented. It reports
// false if the packet would have no label, or the neighbour has no address to send to.
func (dp *datapath) crossInUDP(way *way, w wrapping, inner []byte) bool {
	to := way.via
	if i := slices.IndexFunc(way.port.PeerAddrs, netip.Addr.Is6); !routable(to) && i >= 0 {
		to = way.port.PeerAddrs[i]
	}
	if !routable(to) || way.n == 0 && w.label.Bottom {
		return false
	}
	w.label, inner, _ = packet.ParseMPLS(way.appendStack(nil, w.label, inner))
	dp.wrap(&tunnel{Tunnel: ToEndpoint(to, inet.Label(w.label.Label))}, w, inner, way.port.link.MTU)
	return true
}
