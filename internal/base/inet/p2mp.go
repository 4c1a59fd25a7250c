package inet

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/netip"
)

// P2MP names a point-to-multipoint LSP, as its FEC element does (RFC 6388 section 2.2).
type P2MP struct {
	Root   netip.Addr `json:"root"`
	Opaque Opaque     `json:"opaque"`
}

// Opaque holds the octets that tell a root's LSPs apart. In JSON they are hexadecimal.
type Opaque string

// MarshalText implements encoding.TextMarshaler.
func (o Opaque) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, []byte(o)), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (o *Opaque) UnmarshalText(text []byte) error {
	b, err := hex.AppendDecode(nil, text)
	if err == nil {
		*o = Opaque(b)
	}
	return err
}

// genericID is the type and the length of a generic LSP identifier (RFC 6388 section 2.3.1).
const genericID = "\x01\x00\x04"

// NumberedP2MP returns the LSP that a root names by a generic LSP identifier.
func NumberedP2MP(root netip.Addr, id uint32) P2MP {
	return P2MP{root, Opaque(binary.BigEndian.AppendUint32([]byte(genericID), id))}
}

// Compare orders LSPs by their roots, and then by their opaque values.
func (p P2MP) Compare(other P2MP) int {
	return cmp.Or(p.Root.Compare(other.Root), cmp.Compare(p.Opaque, other.Opaque))
}

func (p P2MP) String() string {
	if o := []byte(p.Opaque); len(o) == len(genericID)+4 && p.Opaque[:len(genericID)] == genericID {
		return fmt.Sprintf("root %s lsp-id %d", p.Root, binary.BigEndian.Uint32(o[len(genericID):]))
	}
	return fmt.Sprintf("root %s opaque 0x%x", p.Root, string(p.Opaque))
}
