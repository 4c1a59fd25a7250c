package inet

import (
	"fmt"
	"strconv"
	"strings"
)

// ASN is an autonomous system number.
type ASN uint32

// ASTrans stands in for a 4-octet AS number where only two octets fit (RFC 6793).
const ASTrans ASN = 23456

// ParseASN reads "65001", "AS65001" or the dotted form "1.10" (RFC 5396).
func ParseASN(s string) (ASN, error) {
	digits := s
	if len(s) > 2 && strings.EqualFold(s[:2], "as") {
		digits = s[2:]
	}
	if high, low, dotted := strings.Cut(digits, "."); dotted {
		h, errHigh := strconv.ParseUint(high, 10, 16)
		l, errLow := strconv.ParseUint(low, 10, 16)
		if errHigh == nil && errLow == nil {
			return ASN(h<<16 | l), nil
		}
	} else if n, err := strconv.ParseUint(digits, 10, 32); err == nil {
		return ASN(n), nil
	}
	return 0, fmt.Errorf("%q is not an AS number; write it as 65001, AS65001 or 1.10, up to 4294967295", s)
}

func (a ASN) String() string { return strconv.FormatUint(uint64(a), 10) }

// MarshalText implements encoding.TextMarshaler.
func (a ASN) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (a *ASN) UnmarshalText(text []byte) error { return UnmarshalText(a, ParseASN, text) }

// MarshalJSON writes the AS as a JSON number.
func (a ASN) MarshalJSON() ([]byte, error) { return a.MarshalText() }

// UnmarshalJSON reads a JSON number, or a string in any form that ParseASN knows.
func (a *ASN) UnmarshalJSON(text []byte) error {
	if string(text) == "null" {
		return nil
	}
	return a.UnmarshalText([]byte(strings.Trim(string(text), `"`)))
}

// Wide reports whether the number needs four octets.
func (a ASN) Wide() bool { return a > 0xffff }

// Label is a 20-bit MPLS label. In JSON it is a number.
type Label uint32

// Labels with a meaning of their own (RFC 3032 section 2.1), and the range of the others.
const (
	ExplicitNull4 Label = 0
	ExplicitNull6 Label = 2
	ImplicitNull  Label = 3
	MinLabel      Label = 16
	MaxLabel      Label = 1<<20 - 1
)

func (l Label) String() string { return strconv.FormatUint(uint64(l), 10) }

// UnmarshalText stores what parse makes of text, for a type's method of the same name.
func UnmarshalText[T any](into *T, parse func(string) (T, error), text []byte) error {
	v, err := parse(string(text))
	if err == nil {
		*into = v
	}
	return err
}
