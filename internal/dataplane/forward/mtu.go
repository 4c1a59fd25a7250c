package forward

import (
	"math"
	"net/netip"
	"slices"
	"time"

	"mvpnlab/internal/dataplane/kernel"
	"mvpnlab/internal/wire/packet"
)

// This file finds a tunnel's MTU, and handles a packet that exceeds it (RFC 4023 section 5.1, RFC 3032 section 3 and
// RFC 6513 section 12.4.1). Every MTU here is the size of the largest packet under the label or the GRE header.

const (
	unlimited = math.MaxInt
	// minMTU4 and minMTU6 are the sizes that every path is assumed to carry. No ICMP message lowers an MTU below them.
	minMTU4, minMTU6 = 576, 1280
	// firstLinkAge is how long the result of asking the kernel for a tunnel's first link is cached.
	firstLinkAge = 250 * time.Millisecond
	// learnedAge is how long after an ICMP message the path is probed again. RFC 1191 waits for minutes, because there
	// a probe costs a packet. Here it costs none, and a lab is expected to follow a changed link at once.
	learnedAge = 2 * time.Second
)

// pathMTU is the state of path MTU discovery at a tunnel's head.
type pathMTU struct {
	// firstLink is the MTU of the link by which the kernel sends to the endpoint, as of requestedAt.
	firstLink   int
	requestedAt time.Time
	// learned is the MTU that an ICMP message gave at learnedAt, or zero. probedAt is when the outstanding probe was
	// sent, or zero.
	learned             int
	learnedAt, probedAt time.Time
	// onOneBranch is set if the narrow link may be on only one branch: on a tree, or behind an endpoint that stitches.
	onOneBranch bool
}

// mayFragment reports whether a router may fragment p, which is nil for something other than IP.
func mayFragment(p *packet.IP) bool { return p != nil && p.Dst.Is4() && !p.DontFragment }

// mustFragmentOuter reports whether p is an IPv6 packet that its sender cannot be asked to make smaller (RFC 8200
// section 5). If it does not fit, the tunnel packet around it is fragmented.
func mustFragmentOuter(p *packet.IP) bool { return p != nil && !p.Dst.Is4() && len(p.Bytes) <= minMTU6 }

// carry sends inner into a tunnel. p is the IP packet in inner, or nil. If inner, or a copy of it, is lost because of
// its size, carry returns the MTU to report to its sender. Otherwise it returns unlimited.
func (dp *datapath) carry(t *tunnel, w wrapping, inner []byte, p *packet.IP) (tooBigFor int) {
	switch t.Encapsulation {
	case LSP, Branch:
		return dp.carryOnWire(t, w, inner, p)
	case P2MP:
		return dp.carryDownBranches(t, w, inner, p)
	case MPLSInUDP, GRE:
	}
	if !t.Encapsulation.multipoint() { // a tree's own entry counts its drops
		dp.account.tunnel = &t.usage
	}
	t.take(inner)
	tooBigFor = unlimited
	switch mtu := dp.mtuFor(t, w, inner, p); {
	case len(inner) <= mtu:
		dp.wrap(t, w, inner, unlimited)
	case mayFragment(p):
		dp.wrapFragments(t, w, inner, p, mtu)
	case mustFragmentOuter(p):
		dp.wrap(t, w, inner, mtu+t.overhead())
	case t.Encapsulation.multipoint():
		// The branches of the tree that are wide enough get their copies, and the others count a drop.
		dp.wrap(t, w, inner, unlimited)
		tooBigFor = mtu
	default:
		dp.refuseTooBig(t, w, inner, p, mtu)
		tooBigFor = mtu
	}
	dp.account.tunnel = nil
	return tooBigFor
}

// wrapFragments sends p in fragments, each under the labels that p has in inner (RFC 3032 section 3.4).
func (dp *datapath) wrapFragments(t *tunnel, w wrapping, inner []byte, p *packet.IP, mtu int) {
	for _, f := range dp.fragments(p, mtu-w.below) {
		if w.below > 0 {
			f = slices.Concat(inner[:w.below], f)
		}
		dp.wrap(t, w, f, unlimited)
	}
}

// mtuFor returns the MTU that applies to this packet, and probes whether a learned MTU still holds.
func (dp *datapath) mtuFor(t *tunnel, w wrapping, inner []byte, p *packet.IP) int {
	mtu, path := unlimited, &t.path
	if overhead := t.overhead(); len(inner)+overhead > dp.narrowest { // otherwise it fits on each of this router's links
		mtu = dp.firstLinkMTU(t) - overhead
	}
	if path.learned == 0 || path.learned >= min(mtu, len(inner)) {
		return mtu
	}
	old := dp.now.Sub(path.learnedAt) >= learnedAge
	switch {
	case !mayFragment(p) && !mustFragmentOuter(p):
		// Such a packet serves as its own probe. If the link is still narrow, the resulting ICMP message is relayed.
		// Multicast is sent in any case, for the branches that are wide enough.
		if old || len(inner) <= mtu && path.onOneBranch && p != nil && packet.IsGroup(p.Dst) {
			return mtu
		}
	case !old:
	case path.probedAt.IsZero():
		path.probedAt = dp.now
		dp.probe(t, w, min(mtu, len(inner)))
	case dp.now.Sub(path.probedAt) >= learnedAge:
		path.learned = 0
		return mtu
	}
	return path.learned
}

// probe sends a packet of that size into a tunnel. It is for a link-local group, so the tunnel's end discards it.
func (dp *datapath) probe(t *tunnel, w wrapping, size int) {
	const discardPort = 9
	h := packet.Header{Src: netip.IPv4Unspecified(), Dst: netip.AddrFrom4([4]byte{224, 0, 0, 1}), TTL: 1, DontFragment: true}
	before := dp.account
	dp.account, w.label.Bottom = account{}, true
	dp.wrap(t, w, h.UDPPacket(packet.Datagram{DstPort: discardPort, Payload: make([]byte, size-packet.IPv4Len-packet.UDPLen)}), unlimited)
	dp.account = before
}

// setLinkMTUs records the MTUs of the provider's links, and discards the cached first link of each tunnel.
func (dp *datapath) setLinkMTUs(links []kernel.Link) {
	dp.linkMTUs, dp.narrowest = make(map[int]int, len(links)), unlimited
	for _, l := range links {
		if pt := dp.ports[l.Name]; pt == nil || !pt.Kind.facesCustomer() {
			if dp.linkMTUs[l.Index] = l.MTU; l.Up || l.Carrier {
				dp.narrowest = min(dp.narrowest, l.MTU)
			}
		}
	}
	for _, t := range dp.tunnels {
		t.path.requestedAt = time.Time{}
	}
}

// fragments splits p, or counts a drop if it cannot. An unfragmented packet that has no identification gets one. The
// router's own packets have none.
func (dp *datapath) fragments(p *packet.IP, mtu int) [][]byte {
	id := p.ID
	if id == 0 && !p.IsFragment() {
		dp.fragmentID = dp.fragmentID%0xffff + 1
		id = dp.fragmentID
	}
	list := p.Fragments(mtu, id)
	if len(list) == 0 {
		dp.dropTooBig(mtu)
	}
	return list
}

// sendFragmented sends a packet that this router made, in fragments if it exceeds mtu.
func (dp *datapath) sendFragmented(p *packet.IP, mtu int, send func(packet.IP)) {
	if len(p.Bytes) <= mtu {
		send(*p)
		return
	}
	for _, b := range dp.fragments(p, mtu) {
		if f, err := packet.ParseIP(b); err == nil {
			send(f)
		}
	}
}
