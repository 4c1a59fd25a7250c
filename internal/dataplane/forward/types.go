package forward

import (
	"net/netip"

	"mvpnlab/internal/base/inet"
)

// Table is a VRF's number.
type Table uint16

// Provider is the table of the provider's own PIM trees. It holds no unicast routes: those are the kernel's.
const Provider Table = 0

// These are the inputs of a table that are not ports. No interface can have these names.
const (
	// PMSI is a VRF's interface to the provider tunnels.
	PMSI = ":pmsi"
	// Register is where an RP's decapsulated packets come from.
	Register = ":register"
	// Local is where a router's own GRE packets enter the Provider table.
	Local = ":local"
)

// PortKind says how the forwarder and the kernel share a port.
type PortKind uint8

const (
	// LAN is a customer LAN. The forwarder owns the addresses (ARP, neighbour discovery, ping): do not give them
	// to the kernel.
	LAN PortKind = iota
	// Shared is a PE-CE or option A link. The kernel owns the addresses, for BGP's TCP, and forwards nothing.
	Shared
	// Core is a provider link on which PIM runs. The kernel forwards unicast, the forwarder multicast.
	// MPLS-in-UDP needs no port: it is accepted from every interface that is not a customer's.
	Core
	// CoreWithoutPIM is a provider link that is a port only for the sake of labelled frames.
	CoreWithoutPIM
)

func (k PortKind) facesCustomer() bool { return k == LAN || k == Shared }

// Port is an interface that the forwarder serves. The interface may come and go.
type Port struct {
	Name  string
	Table Table
	Kind  PortKind
	Addrs []netip.Prefix
	// MPLS makes a provider link carry labelled frames. A customer's port never does.
	MPLS bool
	// PeerAddrs and PeerMAC are those of the router at the other end of an MPLS link. Without a PeerMAC, next hops are
	// resolved.
	PeerAddrs []netip.Addr
	PeerMAC   inet.MAC
}

// NextHop is where a unicast route leads. With a Port, packets go to Via or, if that is zero, straight to their
// destination. Without a Port they go into Tunnel.
type NextHop struct {
	Port   string
	Via    netip.Addr
	Tunnel Tunnel
}

// LabelEntry says how a packet with an incoming label is forwarded.
type LabelEntry struct {
	// Table, unless zero, is the VRF in which the packet under the label is looked up, unicast or multicast.
	Table Table
	// Others are further VRFs that get a multicast packet.
	Others []Table
	// Out has the tunnels into which the label is swapped. There is one at an option B border, and any number where
	// segments are stitched.
	Out []Tunnel
	// P2MP is set if the label is that of a point-to-multipoint LSP. Its packets then enter a VRF as FromP2MP.
	P2MP inet.P2MP
}

// LSPHop is the first step of an LSP.
type LSPHop struct {
	Port string
	Via  netip.Addr
	// Label is the one that the neighbour expects, and may be an implicit or an explicit null.
	Label inet.Label
}

// Mroute is a multicast forwarding entry.
type Mroute struct {
	// In is the port, or PMSI, Register or Local, that packets must come from. Empty accepts none.
	In string
	// From has the tunnels that are accepted when In is PMSI. Nil accepts all of the VRF's tunnels, and an empty slice
	// accepts none.
	From []Arrival
	// Next and NextFrom, if set, replace In and From as soon as a packet arrives that only they accept. A Data event
	// then says Switched. For a second afterwards the old input still supplies the packets that the new one missed, so
	// the switch neither loses nor duplicates any.
	Next     string
	NextFrom []Arrival
	// Ports and Tunnels are the outputs. A packet never leaves by the port it came in on, nor goes from a tunnel
	// into a tunnel, so they may name the outputs for both In and Next.
	Ports   []string
	Tunnels []Tunnel
	// Register hands each packet to the router as RegisterData.
	Register bool
	// Idle reports the packets that the entry accepts as Data events.
	Idle bool
	// Deliver, in the Provider table, decapsulates GRE packets into the VRFs that SetTree named.
	Deliver bool
}

// Event is a Control, a Data or a RegisterData. Its packet belongs to the receiver.
type Event interface{ event() }

// Control is a whole IP packet for the router. It is IGMP or MLD from a port, an S-PMSI Join (UDP port 3232) from a
// tunnel, or PIM from either. A PIM packet is addressed to a link-local group or to one of the table's own addresses.
type Control struct {
	Table Table
	// In is a port or PMSI. It is empty for unicast PIM that came over a provider link that is not a port.
	In      string
	Arrival Arrival
	Packet  []byte
}

// Data reports a multicast packet that PIM must act on. It is sent at most once a second for each flow, input and
// reason, and again at once when the flow's entry has changed.
type Data struct {
	Table   Table
	In      string
	Arrival Arrival
	inet.Flow
	Why Why
}

// Why is the reason for a Data event.
type Why uint8

const (
	// NoEntry says that there is no (S,G) entry. The packet was forwarded if a (*,G) entry accepted it. Otherwise the
	// first packets of an any-source flow wait briefly for SetMroute, unless they came from a tunnel.
	NoEntry Why = iota
	// WrongInterface says that the packet failed the RPF check of the (S,G) entry, or that it arrived on an output.
	WrongInterface
	// Switched says that the entry's Next has become its In.
	Switched
	// Resumed says that an Idle entry has accepted the packet.
	Resumed
)

// RegisterData is a packet to be sent to the RP in a PIM Register. Its TTL is already decremented.
type RegisterData struct {
	Table  Table
	Packet []byte
}

func (Control) event()      {}
func (Data) event()         {}
func (RegisterData) event() {}

// Count is a number of packets and of their IP octets.
type Count struct {
	Packets, Octets uint64
}

// Drops counts lost packets by cause, such as "no-route". Causes that never occurred are absent.
type Drops map[string]uint64

// Total returns the number of packets lost for any cause.
func (d Drops) Total() (total uint64) {
	for _, n := range d {
		total += n
	}
	return total
}

// Usage is what a multicast entry, a label or a tunnel has carried and lost. Each copy that is lost counts.
type Usage struct {
	Count
	Drops Drops
	// LastDrop is why the latest accepted packet, or a copy of it, was lost. It is empty if that packet was not lost.
	LastDrop string
	// MTU is the limit that was exceeded by the latest packet that was too big.
	MTU int
	// TTL is the TTL on arrival of the latest packet that a multicast entry accepted.
	TTL uint8
}

// PortCount is what a port received and sent.
type PortCount struct {
	In, Out Count
}

// MrouteKey names a multicast entry. A zero Source stands for (*,G).
type MrouteKey struct {
	Table Table
	inet.Flow
}

// Counters is a copy of all counters. A counter lasts as long as its entry, and that of a tunnel as long as any entry
// uses the tunnel.
type Counters struct {
	// Mroutes counts the packets that each entry accepted.
	Mroutes map[MrouteKey]Usage
	// Labels counts the packets received, and Tunnels those sent.
	Labels  map[inet.Label]Usage
	Tunnels map[Tunnel]Usage
	// P2MP counts the packets received on each point-to-multipoint LSP, with all the labels that it has had.
	P2MP  map[inet.P2MP]Usage
	Ports map[string]PortCount
	// Drops are the whole router's.
	Drops Drops
}
