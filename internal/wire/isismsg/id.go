package isismsg

import (
	"encoding/hex"
	"fmt"
	"net/netip"
)

// SystemID names a router.
type SystemID [6]byte

// SystemIDOf derives a system ID as operators do. Each octet of the router ID is written with three digits, and the
// twelve digits are read as hexadecimal, so 192.168.1.1 becomes 1921.6800.1001. The router ID must be an IPv4 address.
func SystemIDOf(routerID netip.Addr) (id SystemID) {
	var digits []byte
	for _, octet := range routerID.As4() {
		digits = append(digits, octet/100, octet/10%10, octet%10)
	}
	for i := range id {
		id[i] = digits[2*i]<<4 | digits[2*i+1]
	}
	return id
}

func (id SystemID) String() string { return fmt.Sprintf("%x.%x.%x", id[:2], id[2:4], id[4:]) }

// Area holds the octets of an area address.
type Area string

// LabArea is 49.0001, the private area that every router of a lab is in.
const LabArea Area = "\x49\x00\x01"

func (a Area) String() string {
	var text []byte
	for i := range len(a) {
		if i%2 == 1 {
			text = append(text, '.')
		}
		text = hex.AppendEncode(text, []byte{a[i]})
	}
	return string(text)
}

// NET returns a router's network entity title, such as 49.0001.1921.6800.1001.00.
func NET(routerID netip.Addr) string { return fmt.Sprintf("%v.%v.00", LabArea, SystemIDOf(routerID)) }

// NodeID names a router, or with a pseudonode number a LAN for which that router speaks.
type NodeID struct {
	System     SystemID
	Pseudonode uint8
}

func (id NodeID) String() string { return fmt.Sprintf("%v.%02x", id.System, id.Pseudonode) }

// LSP returns the ID of one of the node's fragments.
func (id NodeID) LSP(fragment uint8) LSPID {
	return LSPID(be.Uint64(append(id.appendTo(make([]byte, 0, 8)), fragment)))
}

func (id NodeID) appendTo(b []byte) []byte { return append(append(b, id.System[:]...), id.Pseudonode) }

func nodeID(b []byte) NodeID { return NodeID{SystemID(b), b[6]} }

// LSPID is a node's ID followed by a fragment number. It is a number because CSNPs describe ranges of them.
type LSPID uint64

// LastLSPID ends the range of the last CSNP of a set.
const LastLSPID = ^LSPID(0)

// Node returns the LSP's source.
func (id LSPID) Node() NodeID { return nodeID(be.AppendUint64(make([]byte, 0, 8), uint64(id))) }

// Fragment returns the LSP's number among those of its source.
func (id LSPID) Fragment() uint8 { return uint8(id) }

func (id LSPID) String() string { return fmt.Sprintf("%v-%02x", id.Node(), id.Fragment()) }
