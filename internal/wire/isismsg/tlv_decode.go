package isismsg

import (
	"fmt"
	"net/netip"
)

// decode reads the TLVs of a PDU from an offset to its end.
func (t *TLVs) decode(pdu []byte, offset int) error {
	for offset < len(pdu) {
		code := pdu[offset]
		if offset+2 > len(pdu) || offset+2+int(pdu[offset+1]) > len(pdu) {
			return &Error{offset, fmt.Sprintf("TLV %d runs past the end of the PDU", code)}
		}
		value := pdu[offset+2:][:pdu[offset+1]]
		if known, ok := t.read(code, value); !ok {
			t.Other = append(t.Other, TLV{code, value, known})
		}
		offset += 2 + len(value)
	}
	return nil
}

// read takes in one TLV. If it is unknown or malformed, nothing of it is taken.
func (t *TLVs) read(code uint8, value []byte) (known, ok bool) {
	mt := Standard
	if code == codeMTNeighbors || code == codeMTIPv4Prefixes || code == codeMTIPv6Prefixes {
		// These TLVs must not describe the standard topology (RFC 5120 sections 7.2 to 7.4).
		if len(value) < 2 || topology(value) == Standard {
			return true, false
		}
		mt, value = topology(value), value[2:]
	}
	switch code {
	case codeAreas:
		ok = items(&t.Areas, value, func(c *cursor) Area { return Area(c.counted()) })
	case codePadding:
		t.Padding, ok = t.Padding+2+len(value), true
	case codeEntries:
		ok = items(&t.Entries, value, func(c *cursor) Entry { return entry(c.take(entrySize)) })
	case codePurgeOriginator:
		ok = t.PurgedBy == nil && len(value) > 0 && len(value) == 1+6*int(value[0]) &&
			items(&t.PurgedBy, value[1:], func(c *cursor) SystemID { return SystemID(c.take(6)) })
	case codeNeighbors, codeMTNeighbors:
		ok = items(&t.Neighbors, value, func(c *cursor) Neighbor { return c.neighbor(mt) })
	case codeProtocols:
		ok = items(&t.Protocols, value, func(c *cursor) Protocol { return Protocol(c.take(1)[0]) })
	case codeIPv4Addresses:
		ok = items(&t.Addresses, value, func(c *cursor) netip.Addr { return netip.AddrFrom4([4]byte(c.take(4))) })
	case codeIPv6Addresses:
		ok = items(&t.Addresses, value, func(c *cursor) netip.Addr { return netip.AddrFrom16([16]byte(c.take(16))) })
	case codeRouterID:
		if ok = len(value) == 4; ok {
			t.RouterID = netip.AddrFrom4([4]byte(value))
		}
	case codeIPv4Prefixes, codeMTIPv4Prefixes:
		ok = items(&t.Prefixes, value, func(c *cursor) Prefix { return c.ipv4Prefix(mt) })
	case codeIPv6Prefixes, codeMTIPv6Prefixes:
		ok = items(&t.Prefixes, value, func(c *cursor) Prefix { return c.ipv6Prefix(mt) })
	case codeHostname:
		if ok = len(value) > 0; ok {
			t.Hostname = string(value)
		}
	case codeBFD:
		ok = items(&t.BFD, value, func(c *cursor) BFDEnabled {
			b := c.take(3)
			return BFDEnabled{topology(b), Protocol(b[2])}
		})
	case codeTopologies:
		ok = items(&t.Topologies, value, func(c *cursor) Membership {
			b := c.take(2)
			return Membership{topology(b), b[0]&mtOverloadBit != 0, b[0]&mtAttachedBit != 0}
		})
	case CodeThreeWay:
		ok = t.readThreeWay(value)
	default:
		return false, false
	}
	return true, ok
}

func (t *TLVs) readThreeWay(value []byte) bool {
	size := len(value)
	if size != 1 && size != 5 && size != 11 && size != 15 || State(value[0]) > Down {
		return false
	}
	var b [15]byte
	copy(b[:], value)
	t.ThreeWay = &ThreeWay{
		State: State(b[0]), Circuit: be.Uint32(b[1:]), Neighbor: SystemID(b[5:]), NeighborCircuit: be.Uint32(b[11:]),
		HasCircuit: size >= 5, HasNeighbor: size >= 11, HasNeighborCircuit: size == 15,
	}
	return true
}

// items appends every item of a value to a list, or none if one is malformed.
func items[T any](list *[]T, value []byte, read func(*cursor) T) bool {
	c, longer := cursor{rest: value}, *list
	for len(c.rest) > 0 && !c.failed {
		longer = append(longer, read(&c))
	}
	if !c.failed {
		*list = longer
	}
	return !c.failed
}

// A cursor reads a TLV's value. Past the end it returns zeros, and remembers that it failed.
type cursor struct {
	rest   []byte
	failed bool
}

func (c *cursor) take(n int) (b []byte) {
	if n > len(c.rest) {
		c.failed = true
		return make([]byte, n)
	}
	b, c.rest = c.rest[:n], c.rest[n:]
	return b
}

// counted reads a length octet and as many octets as it says.
func (c *cursor) counted() string { return string(c.take(int(c.take(1)[0]))) }

func (c *cursor) neighbor(mt Topology) Neighbor {
	b := c.take(10)
	return Neighbor{mt, nodeID(b), be.Uint32(b[6:]) & MaxLinkMetric, c.counted()}
}

func (c *cursor) ipv4Prefix(mt Topology) Prefix {
	b := c.take(5)
	p := Prefix{Topology: mt, Metric: be.Uint32(b), Down: b[4]&downBit != 0, Prefix: c.prefix(4, b[4]&ipv4LengthBits)}
	if b[4]&ipv4SubTLVsBit != 0 {
		p.SubTLVs = c.counted()
	}
	return p
}

func (c *cursor) ipv6Prefix(mt Topology) Prefix {
	b := c.take(6)
	p := Prefix{
		Topology: mt, Metric: be.Uint32(b), Down: b[4]&downBit != 0, External: b[4]&ipv6ExternalBit != 0,
		Prefix: c.prefix(16, b[5]),
	}
	if b[4]&ipv6SubTLVsBit != 0 {
		p.SubTLVs = c.counted()
	}
	return p
}

// prefix reads the octets that hold so many bits of an address of the size, and clears the bits after them.
func (c *cursor) prefix(size int, bits uint8) netip.Prefix {
	var octets [16]byte
	copy(octets[:], c.take((int(bits)+7)/8))
	addr, _ := netip.AddrFromSlice(octets[:size])
	prefix, err := addr.Prefix(int(bits))
	c.failed = c.failed || err != nil
	return prefix
}
