package ldpmsg

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"

	"mvpnlab/internal/base/inet"
)

// AppendP2MP writes the P2MP FEC element of an LSP, which is also its identifier in a PMSI Tunnel attribute
// (RFC 6514 section 5).
func AppendP2MP(dst []byte, lsp inet.P2MP) []byte { return P2MPFEC(lsp).append(dst) }

// ParseP2MP reads octets that hold one P2MP FEC element and nothing else.
func ParseP2MP(b []byte) (inet.P2MP, error) {
	f, err := ParseMultipoint(b)
	if err == nil && f.Type != FECP2MP {
		return inet.P2MP{}, fmt.Errorf("the FEC is of type %s, not %s", f.Type, FECP2MP)
	}
	return f.LSP, err
}

// ParseMultipoint reads octets that hold one P2MP or MP2MP FEC element and nothing else.
func ParseMultipoint(b []byte) (FEC, error) {
	if len(b) == 0 || !FECType(b[0]).multipoint() {
		return FEC{}, errors.New("the octets do not begin with the type of a multipoint FEC")
	}
	f, size, bad := parseMultipoint(b)
	switch {
	case bad != nil:
		return FEC{}, errors.New(bad.Reason)
	case size != len(b):
		return FEC{}, fmt.Errorf("%d octets follow the FEC", len(b)-size)
	}
	return f, nil
}

// The opaque values that hold another FEC (RFC 6512 sections 2.1 and 3.1).
const (
	opaqueRecursive    = 7
	opaqueVPNRecursive = 8
	// opaqueHeaderLen covers the type and the length of an opaque value element.
	opaqueHeaderLen = 3
)

// Recursive is what a recursive opaque value holds.
type Recursive struct {
	Inner inet.P2MP
	// VPN is set for a VPN-recursive value, which has RD too.
	VPN bool
	RD  inet.RD
}

// Wrap returns the LSP that stands for r.Inner as far as root.
func (r Recursive) Wrap(root netip.Addr) inet.P2MP {
	b := []byte{opaqueRecursive, 0, 0}
	if r.VPN {
		b = append([]byte{opaqueVPNRecursive, 0, 0}, r.RD[:]...)
	}
	b = AppendP2MP(b, r.Inner)
	be.PutUint16(b[1:], uint16(len(b)-opaqueHeaderLen))
	return inet.P2MP{Root: root, Opaque: inet.Opaque(b)}
}

// Unwrap undoes one Wrap. It reports false unless the opaque value is one well-formed recursive element with a P2MP FEC.
func Unwrap(lsp inet.P2MP) (Recursive, bool) {
	r, t := UnwrapAny(lsp)
	if t != FECP2MP {
		return Recursive{}, false
	}
	return r, true
}

// UnwrapAny is Unwrap for an inner FEC of any multipoint type. It returns that type, or 0 if there is no inner FEC.
func UnwrapAny(lsp inet.P2MP) (Recursive, FECType) {
	b := []byte(lsp.Opaque)
	if len(b) < opaqueHeaderLen || int(be.Uint16(b[1:])) != len(b)-opaqueHeaderLen {
		return Recursive{}, 0
	}
	var r Recursive
	value := b[opaqueHeaderLen:]
	switch b[0] {
	case opaqueRecursive:
	case opaqueVPNRecursive:
		r.VPN, value = true, value[copy(r.RD[:], value):]
	default:
		return Recursive{}, 0
	}
	inner, err := ParseMultipoint(value)
	if err != nil {
		return Recursive{}, 0
	}
	r.Inner = inner.LSP
	return r, inner.Type
}

// MaxDescribed is how many recursive values Describe opens. Those within them stay hexadecimal.
const MaxDescribed = 8

// Describe prints an LSP as its String method does, but with recursive opaque values spelled out:
// "root 198.18.0.3 recursive (root 198.18.0.1 lsp-id 7)".
func Describe(lsp inet.P2MP) string {
	var text strings.Builder
	depth := 0
	for ; depth < MaxDescribed; depth++ {
		r, t := UnwrapAny(lsp)
		if t == 0 {
			break
		}
		if r.VPN {
			fmt.Fprintf(&text, "root %s vpn-recursive rd %s (", lsp.Root, r.RD)
		} else {
			fmt.Fprintf(&text, "root %s recursive (", lsp.Root)
		}
		if t != FECP2MP {
			text.WriteString(t.String() + " ")
		}
		lsp = r.Inner
	}
	return text.String() + lsp.String() + strings.Repeat(")", depth)
}
