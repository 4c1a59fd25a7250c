package pim

import (
	"net/netip"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/state"
)

// Output is what an Instance needs its owner to do. Follow the order of the fields, so that the forwarder is ready for
// the packets that a message attracts.
type Output struct {
	// Changed are new and altered entries; Removed are those that are gone.
	Changed []Entry
	Removed []inet.Flow
	// Decapsulated are IP packets out of Registers, to be forwarded as arriving on forward.Register.
	Decapsulated [][]byte
	Messages     []Message
	// NewNeighbours names the interfaces on which a neighbour has appeared, has restarted or has solicited this router.
	NewNeighbours []string
}

// Message is a PIM message with its checksum, to be sent in an IP packet of protocol 103.
type Message struct {
	// Interface is where it leaves, with a TTL of 1. If it is empty the message is unicast, and routed.
	Interface           string
	Source, Destination netip.Addr
	TrafficClass        uint8
	Payload             []byte
}

// Entry is the forwarding state for one (S,G) or (*,G). An (S,G) entry is complete: it has the interfaces that it
// inherits from (*,G).
type Entry struct {
	inet.Flow
	// In is the interface on which packets are accepted; empty if there is none. Out never has it, and is sorted.
	In  string
	Out []string
	// Next is set while the entry waits to move to the source tree. The first packet to arrive there makes Next and
	// NextOut the entry's In and Out; tell the Instance with DataArrived.
	Next    string
	NextOut []string
	// LateOut has the extra outputs for packets that still arrive on the shared tree after that move. It is In itself, if
	// the shared tree is wanted on that interface.
	LateOut []string
	// Register asks for a copy of each packet, through RegisterData.
	Register bool
	// Idle asks for the next packet to be reported, through DataArrived. It is set for a silent source of an any-source
	// group, whose first packet may have to start the switch to the source tree.
	Idle bool

	// Upstream is the RPF interface toward the source, or toward the RP for (*,G). It is In or Next whenever
	// Joined is set and there is a route. Neighbour is the router there that joins go to.
	Upstream  string
	Neighbour netip.Addr
	// SharedNeighbour is the router that forwards the shared tree. It is set while the entry waits for a source tree that
	// arrives on the same interface. An Assert ends the wait, and so does Switched on a tunnel, which shows the sender.
	SharedNeighbour netip.Addr
	// Joined is JoinDesired: the router wants this tree. On a Silent Upstream the caller does the joining.
	Joined bool
	// PrunedRPT says that the router is on the group's shared tree and does not want this source from it.
	PrunedRPT bool
	// Active says that the source is known to be sending: its keepalive timer runs.
	Active bool
	// Reason says why the entry has no upstream or no output. Its Code is one of the Reason constants.
	Reason *state.Reason
	// Overruled says that Neighbour has won an Assert, and is not the next hop of the route.
	Overruled bool
}

// Codes of an Entry's Reason.
const (
	ReasonNoRP        = "no-rp"
	ReasonNoRoute     = "no-route-to-source"
	ReasonNoNeighbour = "no-rpf-neighbour"
	ReasonNotDR       = "not-dr"
	ReasonLostAssert  = "lost-assert"
	ReasonNoReceivers = "no-receivers"
)
