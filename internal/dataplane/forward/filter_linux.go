package forward

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"mvpnlab/internal/wire/packet"
)

const (
	// listed keeps the program within the default net.core.optmem_max. If a router has more interfaces or addresses
	// than this, more of its packets are filtered in user space.
	listed = 200

	all          = 1<<32 - 1
	nextHeaderAt = 6
)

// filter returns a socket filter that passes everything from customers. From the provider's interfaces it passes only
// multicast, labelled frames, PIM, and packets other than TCP for an address in own. Packets that the kernel merely
// forwards are then not copied. The filter only saves work, because the datapath checks again. With resolving, ARP
// and ICMPv6 pass too.
//
// An interface that is not listed counts as a customer's, so that a new one loses no packet.
func filter(provider []int, own []netip.Addr, resolving bool) program {
	p := program{bpf.LoadExtension{Num: bpf.ExtType}}
	p.returnIf(bpf.JumpGreaterThan, unix.PACKET_MULTICAST, 0) // for another host, or outgoing
	p.returnIf(bpf.JumpEqual, unix.PACKET_MULTICAST, all)
	p = append(p, bpf.LoadExtension{Num: bpf.ExtInterfaceIndex})
	provider = provider[:min(len(provider), listed)]
	for i, index := range provider {
		p = append(p, bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(index), SkipTrue: uint8(len(provider) - i)})
	}
	p = append(p, bpf.RetConstant{Val: all}, bpf.LoadExtension{Num: bpf.ExtProto})

	ipv4, ipv6 := unicastFilter(own, true), unicastFilter(own, false)
	p.returnIf(bpf.JumpEqual, packet.EtherMPLS, all)
	if resolving {
		p.returnIf(bpf.JumpEqual, packet.EtherARP, all)
		icmp := program{bpf.LoadAbsolute{Off: nextHeaderAt, Size: 1}}
		icmp.returnIf(bpf.JumpEqual, packet.ICMPv6, all)
		ipv6 = append(icmp, ipv6...)
	}
	return slices.Concat(p, program{
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: packet.EtherIPv4, SkipTrue: 3},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: packet.EtherIPv6, SkipTrue: 1},
		bpf.RetConstant{Val: 0},
		bpf.Jump{Skip: uint32(len(ipv4))},
	}, ipv4, ipv6)
}

// unicastFilter compares the last 32 bits of the destination.
func unicastFilter(own []netip.Addr, is4 bool) program {
	protocol, headerLen := uint32(nextHeaderAt), uint32(packet.IPv6Len)
	if is4 {
		protocol, headerLen = 9, packet.IPv4Len
	}
	p := program{bpf.LoadAbsolute{Off: protocol, Size: 1}}
	p.returnIf(bpf.JumpEqual, packet.PIM, all)
	p.returnIf(bpf.JumpEqual, packet.TCP, 0)
	if len(own) > listed {
		return append(p, bpf.RetConstant{Val: all})
	}
	p = append(p, bpf.LoadAbsolute{Off: headerLen - 4, Size: 4})
	for _, a := range own {
		if b := a.As16(); a.IsValid() && a.Is4() == is4 {
			p.returnIf(bpf.JumpEqual, binary.BigEndian.Uint32(b[12:]), all)
		}
	}
	return append(p, bpf.RetConstant{Val: 0})
}

type program []bpf.Instruction

// returnIf ends the filter if a test holds, passing that many octets.
func (p *program) returnIf(test bpf.JumpTest, value, octets uint32) {
	*p = append(*p, bpf.JumpIf{Cond: test, Val: value, SkipFalse: 1}, bpf.RetConstant{Val: octets})
}
