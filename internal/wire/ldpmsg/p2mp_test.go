package ldpmsg

import (
	"bytes"
	"strings"
	"testing"

	"mvpnlab/internal/base/inet"
)

const (
	p2mpHex         = "06 0001 04 c0000201 0007 01 0004 00000007"
	recursiveHex    = "06 0001 04 c0000203 0014 07 0011" + p2mpHex
	vpnRecursiveHex = "06 0002 10" + loopback6Hex + "001c 08 0019 0000fde900000002" + p2mpHex
)

func TestRecursiveFECsWrapAndUnwrap(t *testing.T) {
	inner := inet.NumberedP2MP(lsr1.LSR, 7)
	for _, c := range []struct {
		r               Recursive
		root, hex, text string
	}{
		{Recursive{Inner: inner}, "192.0.2.3", recursiveHex, "root 192.0.2.3 recursive (root 192.0.2.1 lsp-id 7)"},
		{Recursive{inner, true, inet.ASRD(65001, 2)}, "2001:db8::1", vpnRecursiveHex, "root 2001:db8::1 vpn-recursive rd 65001:2 (root 192.0.2.1 lsp-id 7)"},
	} {
		if got := AppendP2MP(nil, c.r.Wrap(addr(c.root))); !bytes.Equal(got, octets(c.hex)) {
			t.Errorf("%s is written as %x", c.text, got)
		}
		lsp, err := ParseP2MP(octets(c.hex))
		if got, ok := Unwrap(lsp); err != nil || !ok || got != c.r || Describe(lsp) != c.text {
			t.Errorf("%s is read as %s, holding %v: %v", c.text, Describe(lsp), got, err)
		}
	}
}

func TestOnlyAWholeRecursiveValueIsUnwrapped(t *testing.T) {
	for _, opaque := range []string{
		"", "01 0004 00000007", "07 0000", "07 0010" + p2mpHex, "07 0012" + p2mpHex + "00", "07 0011" + p2mpHex + "01 0000",
		"08 0004 0000fde9", "08 0011" + p2mpHex, "07 0011 08" + p2mpHex[2:],
	} {
		if r, ok := Unwrap(inet.P2MP{Root: lsr1.LSR, Opaque: inet.Opaque(octets(opaque))}); ok {
			t.Errorf("%s holds %v", opaque, r)
		}
	}
}

func TestDescribeOpensValuesWithinValuesUpToALimit(t *testing.T) {
	lsp := inet.NumberedP2MP(lsr1.LSR, 7)
	for depth := 1; depth <= MaxDescribed+1; depth++ {
		lsp = Recursive{Inner: lsp}.Wrap(lsr1.LSR)
		if text := Describe(lsp); strings.Count(text, "recursive (") != min(depth, MaxDescribed) || strings.Contains(text, "lsp-id 7") != (depth <= MaxDescribed) {
			t.Errorf("depth %d: %s", depth, text)
		}
	}
}

func TestATunnelIdentifierIsExactlyOneP2MPElement(t *testing.T) {
	for _, bad := range []string{"", "02 0001 20 c0000201", "07" + p2mpHex[2:], p2mpHex + "00", p2mpHex[:len(p2mpHex)-2], "06 0002 04 c0000201 0000"} {
		if lsp, err := ParseP2MP(octets(bad)); err == nil {
			t.Errorf("%s is read as %s", bad, lsp)
		}
	}
}

func TestAWildcardCoversItsTypeAndFamily(t *testing.T) {
	fecs := []FEC{PrefixFEC(prefix("192.0.2.1/32")), PrefixFEC(prefix("2001:db8::1/128")), P2MPFEC(inet.NumberedP2MP(lsr1.LSR, 7))}
	for f, want := range map[FEC][3]bool{
		{Type: FECWildcard}:                 {true, true, true},
		TypedWildcard(FECPrefix, inet.IPv4): {true, false, false},
		TypedWildcard(FECP2MP, inet.IPv4):   {false, false, true},
		TypedWildcard(FECP2MP, inet.IPv6):   {},
		fecs[1]:                             {false, true, false},
	} {
		if got := [3]bool{f.Covers(fecs[0]), f.Covers(fecs[1]), f.Covers(fecs[2])}; got != want {
			t.Errorf("%s covers %v", f, got)
		}
	}
}

func FuzzP2MP(f *testing.F) {
	for _, element := range []string{p2mpHex, recursiveHex, vpnRecursiveHex} {
		f.Add(octets(element))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		lsp, err := ParseP2MP(b)
		if err != nil {
			return
		}
		if r, ok := Unwrap(lsp); !bytes.Equal(AppendP2MP(nil, lsp), b) || ok && r.Wrap(lsp.Root) != lsp {
			t.Fatalf("%x is not written as it was read: %s", b, Describe(lsp))
		}
	})
}
