package forward

import (
	"cmp"
	"math"
	"net/netip"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/packet"
)

// Encapsulation is how a tunnel carries packets. All that differs between those in IP is in this file, except for the
// function in decapsulate.go that receives each. Those on the wire are in wire.go. A packet for a tunnel that has none is counted as a drop.
type Encapsulation uint8

const (
	// MPLSInUDP carries a labelled packet to one endpoint (RFC 7510).
	MPLSInUDP Encapsulation = iota + 1
	// GRE carries a packet down a provider tree. The GRE packet enters the Provider table from Local.
	GRE
	// LSP carries a labelled packet to one endpoint, under the labels of the LSP that leads there.
	LSP
	// Branch carries a labelled packet over one link of a point-to-multipoint LSP.
	Branch
	// P2MP carries a packet from the root of a point-to-multipoint LSP, down the branches that SetBranches has named.
	P2MP
	lastEncapsulation = iota
)

// multipoint reports whether the provider's network replicates the tunnel's packets, so that its path has branches.
func (e Encapsulation) multipoint() bool { return e == GRE || e == P2MP }

// carriesLabels reports whether the tunnel can carry a label stack, and not only an IP packet.
func (e Encapsulation) carriesLabels() bool { return e != GRE }

// Tunnel is a way into the backbone. The functions whose names begin with To make one.
type Tunnel struct {
	Encapsulation Encapsulation
	Label         inet.Label
	Endpoint      netip.Addr
	Port          string
	inet.Tree
	P2MP inet.P2MP
}

// ToLSP returns the tunnel that pushes label, and then follows the LSP to an endpoint. An endpoint on one of the
// router's MPLS links needs no LSP. With inet.ImplicitNull only the LSP's own labels are pushed.
func ToLSP(endpoint netip.Addr, label inet.Label) Tunnel {
	return Tunnel{Encapsulation: LSP, Endpoint: endpoint, Label: label}
}

// ToBranch returns the tunnel to the neighbour via on a port, who expects the label.
func ToBranch(port string, via netip.Addr, label inet.Label) Tunnel {
	return Tunnel{Encapsulation: Branch, Port: port, Endpoint: via, Label: label}
}

// ToP2MP returns the tunnel down a point-to-multipoint LSP of which this router is the root.
func ToP2MP(lsp inet.P2MP) Tunnel { return Tunnel{Encapsulation: P2MP, P2MP: lsp} }

// ToEndpoint returns the MPLS-in-UDP tunnel to an endpoint that expects the label.
func ToEndpoint(endpoint netip.Addr, label inet.Label) Tunnel {
	return Tunnel{Encapsulation: MPLSInUDP, Endpoint: endpoint, Label: label}
}

// ToTree returns the GRE tunnel down a provider tree.
func ToTree(tree inet.Tree) Tunnel { return Tunnel{Encapsulation: GRE, Tree: tree} }

// Arrival identifies the tunnel that a packet came out of. The functions whose names begin with From make one.
type Arrival struct {
	Encapsulation Encapsulation
	Label         inet.Label
	inet.Tree
	P2MP inet.P2MP
}

// FromP2MP returns the arrival of packets on a point-to-multipoint LSP, whichever label it has at the moment.
func FromP2MP(lsp inet.P2MP) Arrival { return Arrival{Encapsulation: P2MP, P2MP: lsp} }

// FromLabel returns the arrival of packets that carry one of this router's labels, in UDP or on the wire.
func FromLabel(label inet.Label) Arrival { return Arrival{Encapsulation: MPLSInUDP, Label: label} }

// FromTree returns the arrival of packets on a provider tree. In Mroute.From, a shared tree matches every sender.
func FromTree(tree inet.Tree) Arrival { return Arrival{Encapsulation: GRE, Tree: tree} }

// matches reports whether a packet that arrived by a is accepted by an entry of Mroute.From.
func (a *Arrival) matches(accepted *Arrival) bool {
	return *a == *accepted || a.Encapsulation == GRE && *accepted == FromTree(inet.Tree{Group: a.Group})
}

// Of returns the usage of a router's part in a tunnel: what it sent into out or, if out is zero, what it received by in.
func (c Counters) Of(in Arrival, out Tunnel) Usage {
	switch {
	case out.Encapsulation == GRE:
		return c.Mroutes[MrouteKey{Provider, inet.Flow(out.Tree)}]
	case out.Encapsulation != 0:
		return c.Tunnels[out]
	case in.Encapsulation == P2MP:
		return c.P2MP[in.P2MP]
	case in.Encapsulation == MPLSInUDP:
		return c.Labels[in.Label]
	case in.Encapsulation == GRE:
		return c.Mroutes[MrouteKey{Provider, inet.Flow(in.Tree)}]
	}
	return Usage{}
}

// overhead is the number of octets that a tunnel in IP adds to a packet.
func (t *Tunnel) overhead() int {
	switch t.Encapsulation {
	case MPLSInUDP:
		return packet.HeaderLen(t.Endpoint.Unmap()) + packet.UDPLen + packet.LabelLen
	case GRE:
		return packet.HeaderLen(t.Group) + packet.GRELen
	}
	return 0 // wrap drops the packet
}

// firstLinkMTU returns the MTU of the narrowest link by which the tunnel leaves this router, or unlimited.
func (dp *datapath) firstLinkMTU(t *tunnel) int {
	mtu := unlimited
	switch t.Encapsulation {
	case MPLSInUDP:
		if dp.now.Sub(t.path.requestedAt) >= firstLinkAge {
			t.path.firstLink, t.path.requestedAt = cmp.Or(dp.linkMTUs[dp.out.egress(t.Endpoint.Unmap())], unlimited), dp.now
		}
		mtu = t.path.firstLink
	case GRE:
		if m, _ := dp.table(Provider).mroute(t.Source, t.Group); m != nil {
			for _, name := range m.ports {
				if pt := dp.ports[name]; pt != nil && pt.link.Index != 0 {
					mtu = min(mtu, pt.link.MTU)
				}
			}
		}
	}
	return mtu
}

// tunnelTTL is the TTL of every new outer header and label. It is not copied from the customer's packet or back to it,
// so the backbone does not count as a hop, and a PIM message with a TTL of 1 crosses it (RFC 6513 section 12.4.2).
const tunnelTTL = 255

// wrapping is what a tunnel's headers take from the packet, or from the tunnel that it came out of.
type wrapping struct {
	class   uint8
	entropy uint16
	// label has every field but the label's value, which comes from the tunnel.
	label packet.LabelEntry
	// swapped is set if the packet came with a label. below is the length of the labels under that one.
	swapped bool
	below   int
	// errors is set if the packet came on the wire. It limits the ICMP errors that are sent on in its place.
	errors *icmpBudget
}

// encapsulate sends an IP packet into a tunnel. Its result is that of carry.
func (dp *datapath) encapsulate(t *tunnel, p *packet.IP) (tooBigFor int) {
	const ecn = 0x03
	class := p.TrafficClass &^ ecn
	label := packet.LabelEntry{Class: class >> 5, Bottom: true, TTL: tunnelTTL}
	return dp.carry(t, wrapping{class: class, entropy: p.Entropy(), label: label}, p.Bytes, p)
}

// wrap adds the tunnel's headers to inner and sends it, in fragments if the result is larger than linkMTU. No other
// router may fragment it (RFC 7510 section 4, RFC 6513 section 12.4.1).
func (dp *datapath) wrap(t *tunnel, w wrapping, inner []byte, linkMTU int) {
	h := packet.Header{TTL: tunnelTTL, TrafficClass: w.class, DontFragment: true}
	switch t.Encapsulation {
	case MPLSInUDP:
		h.Src, h.Dst, h.Protocol = dp.loopback6, t.Endpoint.Unmap(), packet.UDP
		if h.Dst.Is4() {
			h.Src = dp.loopback4
		}
	case GRE:
		h.Src, h.Dst, h.Protocol = t.Source, t.Group, packet.GRE
	case LSP, Branch:
		dp.push(&t.way, w, inner)
		return
	default:
		dp.drop(unsupported)
		return
	}
	switch {
	case !h.Dst.IsValid():
		dp.drop(noRoute)
		return
	case !h.Src.IsValid():
		dp.drop(noLoopback)
		return
	case t.Encapsulation == GRE:
		etherType := uint16(packet.EtherIPv6)
		if inner[0]>>4 == 4 {
			etherType = packet.EtherIPv4
		}
		dp.scratch = packet.AppendGRE(dp.scratch[:0], h, etherType, inner)
	default:
		w.label.Label = uint32(t.Label)
		dp.scratch = packet.AppendMPLSInUDP(dp.scratch[:0], h, w.entropy, w.label, inner)
	}
	switch {
	case len(dp.scratch) > math.MaxUint16:
		dp.drop(tooBig) // the length field cannot hold its size
	case len(dp.scratch) <= linkMTU && t.Encapsulation == MPLSInUDP:
		dp.out.routed(h.Dst, dp.scratch)
	default:
		dp.sendFragmented(&packet.IP{Header: h, Bytes: dp.scratch, Payload: dp.scratch[packet.HeaderLen(h.Dst):]}, linkMTU, dp.intoBackbone)
	}
}

// intoBackbone hands a tunnel packet to the kernel, or to the provider's own multicast forwarding.
func (dp *datapath) intoBackbone(outer packet.IP) {
	if packet.IsGroup(outer.Dst) {
		dp.multicast(dp.table(Provider), ingress{name: Local}, &outer)
	} else {
		dp.out.routed(outer.Dst, outer.Bytes)
	}
}

// quotedTunnel returns the tunnel of a packet that an ICMP message quotes, and the quoted part of the packet inside.
// A quotation that ends before the label gives label zero.
func quotedTunnel(outer *packet.IP) (t Tunnel, inner []byte, ok bool) {
	switch {
	case outer.IsUDPTo(packet.MPLSPort):
		top, inner, _ := packet.ParseMPLS(outer.Payload[packet.UDPLen:])
		return ToEndpoint(outer.Dst, inet.Label(top.Label)), inner, true
	case outer.Protocol == packet.GRE && outer.Offset == 0 && packet.IsGroup(outer.Dst):
		_, inner, _ = packet.ParseGRE(outer.Payload)
		return ToTree(inet.Tree{Source: outer.Src, Group: outer.Dst}), inner, true
	}
	return Tunnel{}, nil, false
}
