package ldpmsg

import (
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
)

// Address is an Address or an Address Withdraw message (RFC 5036 sections 3.5.5 and 3.5.6).
type Address struct {
	Withdraw bool
	// Addrs are all of Family.
	Family inet.Family
	Addrs  []netip.Addr
}

// Addresses returns the messages that announce or withdraw addresses of any families, each fit for a PDU of maxLen octets.
func Addresses(addrs []netip.Addr, withdraw bool, maxLen int) []*Address {
	var messages []*Address
	for _, f := range inet.Families() {
		own := slices.DeleteFunc(slices.Clone(addrs), func(a netip.Addr) bool { return inet.FamilyOf(a) != f })
		room := (maxLen - HeaderLen - messageHeaderLen - prefixLen - afiLen) / addrLen(f)
		for part := range slices.Chunk(own, max(room, 1)) {
			messages = append(messages, &Address{withdraw, f, part})
		}
	}
	return messages
}

// Type implements Body.
func (a *Address) Type() MessageType {
	if a.Withdraw {
		return TypeAddressWithdraw
	}
	return TypeAddress
}

func (a *Address) append(dst []byte) []byte {
	value := appendAFI(nil, a.Family)
	for _, addr := range a.Addrs {
		value = append(value, addr.AsSlice()...)
	}
	return appendTLV(dst, tlvAddressList, value)
}

func (a *Address) read(p *parameters) {
	v := p.mandatory(tlvAddressList)
	if v == nil {
		return
	}
	if len(v.Value) < afiLen {
		p.fail(errorAt(v.at-2, MalformedTLVValue, "the address list has no address family"))
		return
	}
	var bad *Error
	if a.Family, bad = familyAt(v.Value, 0); bad != nil {
		bad.Offset += v.at
		p.fail(bad)
		return
	}
	a.Addrs = p.addrs(v, v.Value[afiLen:], a.Family)
}

// addrs reads the addresses in list, which is the end of the value of v.
func (p *parameters) addrs(v *parameter, list []byte, f inet.Family) []netip.Addr {
	if len(list)%addrLen(f) != 0 {
		p.fail(errorAt(v.at-2, MalformedTLVValue, "the %s TLV has %d octets for addresses of %d each", v.Type, len(list), addrLen(f)))
		return nil
	}
	var addrs []netip.Addr
	for b := range slices.Chunk(list, addrLen(f)) {
		addr, _ := netip.AddrFromSlice(b)
		addrs = append(addrs, addr)
	}
	return addrs
}

const (
	afiLen  = 2
	afiIPv4 = 1
	afiIPv6 = 2
)

func addrLen(f inet.Family) int { return inet.Pick(f, 4, 16) }

func appendAFI(dst []byte, f inet.Family) []byte {
	return append(dst, 0, inet.Pick[byte](f, afiIPv4, afiIPv6))
}

func familyAt(b []byte, at int) (inet.Family, *Error) {
	switch afi := be.Uint16(b[at:]); afi {
	case afiIPv4:
		return inet.IPv4, nil
	case afiIPv6:
		return inet.IPv6, nil
	default:
		return "", unsupportedAt(at, UnsupportedAddressFamily, "address family %d is neither IPv4 nor IPv6", afi)
	}
}
