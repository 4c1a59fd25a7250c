package isismsg

import (
	"fmt"
	"net/netip"
)

// These are the codes of the TLVs that the package knows.
const (
	codeAreas           = 1   // ISO 10589
	codePadding         = 8   // ISO 10589
	codeEntries         = 9   // ISO 10589
	codePurgeOriginator = 13  // RFC 6232
	codeNeighbors       = 22  // RFC 5305
	codeProtocols       = 129 // RFC 1195
	codeIPv4Addresses   = 132 // RFC 1195
	codeRouterID        = 134 // RFC 5305
	codeIPv4Prefixes    = 135 // RFC 5305
	codeHostname        = 137 // RFC 5301
	codeBFD             = 148 // RFC 6213
	codeMTNeighbors     = 222 // RFC 5120
	codeTopologies      = 229 // RFC 5120
	codeIPv6Addresses   = 232 // RFC 5308
	codeMTIPv4Prefixes  = 235 // RFC 5120
	codeIPv6Prefixes    = 236 // RFC 5308
	codeMTIPv6Prefixes  = 237 // RFC 5120
	// CodeThreeWay is the TLV of RFC 5303. A Hello in which it is malformed must be discarded.
	CodeThreeWay = 240
)

const maxValueSize = 255

// TLVs holds what the TLVs of a PDU say. The items of TLVs that occur more than once are joined.
type TLVs struct {
	Areas      []Area
	Protocols  []Protocol
	Topologies []Membership
	Hostname   string
	RouterID   netip.Addr
	Addresses  []netip.Addr // of the interface in a Hello, and of the router in an LSP
	ThreeWay   *ThreeWay
	BFD        []BFDEnabled
	Neighbors  []Neighbor
	Prefixes   []Prefix
	Entries    []Entry
	// PurgedBy holds the router that made a purge, and perhaps the neighbour from which that router had it.
	PurgedBy []SystemID
	Other    []TLV
	// Padding counts the octets of the padding TLVs, with their headers. A single octet cannot be encoded.
	Padding int
}

// Content returns t.
func (t *TLVs) Content() *TLVs { return t }

// TLV is one that the package does not know, or whose value is malformed. Neither spoils the rest of its PDU.
type TLV struct {
	Code      uint8
	Value     []byte
	Malformed bool
}

// Protocol is a network layer protocol identifier (NLPID).
type Protocol uint8

// These are the identifiers of RFC 1195 and RFC 5308.
const (
	IPv4 Protocol = 0xcc
	IPv6 Protocol = 0x8e
)

func (p Protocol) String() string {
	switch p {
	case IPv4:
		return "ipv4"
	case IPv6:
		return "ipv6"
	}
	return fmt.Sprintf("nlpid-%#02x", uint8(p))
}

// Topology is a multi-topology identifier.
type Topology uint16

// These are two of the topologies of RFC 5120 section 7.5.
const (
	Standard    Topology = 0
	IPv6Unicast Topology = 2
)

const topologyBits = 0x0fff

func topology(b []byte) Topology { return Topology(be.Uint16(b) & topologyBits) }

// Membership says that a router or a circuit is in a topology.
type Membership struct {
	Topology           Topology
	Overload, Attached bool
}

// BFDEnabled says that a circuit runs BFD for a protocol in a topology.
type BFDEnabled struct {
	Topology Topology
	Protocol Protocol
}

// State is the three-way state of an adjacency.
type State uint8

// These are the states of RFC 5303 section 3.1.
const (
	Up           State = 0
	Initializing State = 1
	Down         State = 2
)

func (s State) String() string {
	if s > Down {
		return fmt.Sprintf("state-%d", uint8(s))
	}
	return [...]string{"up", "initializing", "down"}[s]
}

// ThreeWay is the TLV of the three-way handshake. Each field after State is present only if those before it are.
type ThreeWay struct {
	State           State
	Circuit         uint32
	Neighbor        SystemID
	NeighborCircuit uint32

	HasCircuit, HasNeighbor, HasNeighborCircuit bool
}

// These metrics keep a link or a prefix out of SPF (RFC 5305 sections 3 and 4).
const (
	// MaxLinkMetric marks a link that is not to be used.
	MaxLinkMetric = 1<<24 - 1
	// MaxPathMetric is the most that a path can cost. A prefix with a larger metric is not to be used.
	MaxPathMetric = 0xfe000000
)

// Neighbor is a link in one topology.
type Neighbor struct {
	Topology Topology
	ID       NodeID
	Metric   uint32
	SubTLVs  string // the octets, not decoded
}

// Prefix is a destination in one topology.
type Prefix struct {
	Topology Topology
	Prefix   netip.Prefix
	Metric   uint32
	Down     bool   // it was passed down from level 2 to level 1
	External bool   // it came from another protocol; only IPv6 has this bit
	SubTLVs  string // the octets, not decoded
}

// These are the bits of a prefix's control octet.
const (
	downBit         = 0x80
	ipv4SubTLVsBit  = 0x40
	ipv4LengthBits  = 0x3f
	ipv6ExternalBit = 0x40
	ipv6SubTLVsBit  = 0x20
)

// These are the bits in the first octet of a membership.
const (
	mtOverloadBit = 0x80
	mtAttachedBit = 0x40
)
