package isismsg

// A packer appends items to a PDU. It starts a new TLV when the open one is of another kind or has no room.
type packer struct {
	b        []byte
	start    int // the offset of the open TLV, or 0 if there is none
	topology Topology
}

// add appends an item. A topology other than the standard one is named at the start of the TLV.
func (p *packer) add(code uint8, topology Topology, item []byte) {
	if p.start == 0 || p.b[p.start] != code || p.topology != topology || int(p.b[p.start+1])+len(item) > maxValueSize {
		p.start, p.topology = len(p.b), topology
		p.b = append(p.b, code, 0)
		if topology != Standard {
			p.b = be.AppendUint16(p.b, uint16(topology))
		}
	}
	p.b = append(p.b, item...)
	p.b[p.start+1] = byte(len(p.b) - p.start - 2)
}

// whole appends a TLV that shares its value with nothing. A value that is too long is cut short.
func (p *packer) whole(code uint8, value []byte) {
	p.start = 0
	p.add(code, Standard, value[:min(len(value), maxValueSize)])
	p.start = 0
}

func (t *TLVs) appendTo(b []byte) []byte {
	p := packer{b: b}
	item := make([]byte, 0, 32)
	for _, area := range t.Areas {
		p.add(codeAreas, Standard, append(append(item, byte(len(area))), area...))
	}
	for _, protocol := range t.Protocols {
		p.add(codeProtocols, Standard, append(item, byte(protocol)))
	}
	for _, m := range t.Topologies {
		flags := bit(m.Overload, mtOverloadBit) | bit(m.Attached, mtAttachedBit)
		p.add(codeTopologies, Standard, be.AppendUint16(item, uint16(flags)<<8|uint16(m.Topology)))
	}
	if len(t.PurgedBy) > 0 {
		value := append(item, byte(len(t.PurgedBy)))
		for _, id := range t.PurgedBy {
			value = append(value, id[:]...)
		}
		p.whole(codePurgeOriginator, value)
	}
	if t.Hostname != "" {
		p.whole(codeHostname, []byte(t.Hostname))
	}
	if t.RouterID.IsValid() {
		p.whole(codeRouterID, t.RouterID.AsSlice())
	}
	for _, addr := range t.Addresses {
		p.add(either(addr.Is4(), codeIPv4Addresses, codeIPv6Addresses), Standard, addr.AsSlice())
	}
	if t.ThreeWay != nil {
		p.whole(CodeThreeWay, t.ThreeWay.appendTo(item))
	}
	for _, bfd := range t.BFD {
		p.add(codeBFD, Standard, append(be.AppendUint16(item, uint16(bfd.Topology)), byte(bfd.Protocol)))
	}
	for _, n := range t.Neighbors {
		p.add(either(n.Topology == Standard, codeNeighbors, codeMTNeighbors), n.Topology, n.appendTo(item))
	}
	for _, prefix := range t.Prefixes {
		p.add(prefix.code(), prefix.Topology, prefix.appendTo(item))
	}
	for _, e := range t.Entries {
		p.add(codeEntries, Standard, e.appendTo(item))
	}
	for _, other := range t.Other {
		p.whole(other.Code, other.Value)
	}
	for left := t.Padding; left >= 2; {
		size := min(left-2, maxValueSize)
		if left-2-size == 1 {
			size-- // The last TLV needs two octets for its header.
		}
		p.whole(codePadding, make([]byte, size))
		left -= 2 + size
	}
	return p.b
}

func either(first bool, a, b uint8) uint8 {
	if first {
		return a
	}
	return b
}

func (w *ThreeWay) appendTo(b []byte) []byte {
	b = append(b, byte(w.State))
	if w.HasCircuit {
		b = be.AppendUint32(b, w.Circuit)
	}
	if w.HasNeighbor {
		b = append(b, w.Neighbor[:]...)
	}
	if w.HasNeighborCircuit {
		b = be.AppendUint32(b, w.NeighborCircuit)
	}
	return b
}

func (n Neighbor) appendTo(b []byte) []byte {
	return append(be.AppendUint32(n.ID.appendTo(b), n.Metric<<8|uint32(len(n.SubTLVs))), n.SubTLVs...)
}

func (p Prefix) code() uint8 {
	if p.Prefix.Addr().Is4() {
		return either(p.Topology == Standard, codeIPv4Prefixes, codeMTIPv4Prefixes)
	}
	return either(p.Topology == Standard, codeIPv6Prefixes, codeMTIPv6Prefixes)
}

func (p Prefix) appendTo(b []byte) []byte {
	b = be.AppendUint32(b, p.Metric)
	bits, down, subTLVs := byte(p.Prefix.Bits()), bit(p.Down, downBit), p.SubTLVs != ""
	if p.Prefix.Addr().Is4() {
		b = append(b, down|bit(subTLVs, ipv4SubTLVsBit)|bits)
	} else {
		b = append(b, down|bit(p.External, ipv6ExternalBit)|bit(subTLVs, ipv6SubTLVsBit), bits)
	}
	b = append(b, p.Prefix.Masked().Addr().AsSlice()[:(bits+7)/8]...)
	if subTLVs {
		b = append(append(b, byte(len(p.SubTLVs))), p.SubTLVs...)
	}
	return b
}
