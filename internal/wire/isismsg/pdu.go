// Package isismsg encodes and decodes the PDUs of IS-IS (ISO 10589), with the TLVs that route IPv4 and IPv6
// by wide metrics in several topologies. It reads the PDUs of both levels and of LANs, though the router uses only
// level 2 on point-to-point circuits.
package isismsg

import (
	"encoding/binary"
	"fmt"
	"slices"
)

const (
	discriminator    = 0x83
	version          = 1
	commonHeaderSize = 8
	// maxAreas is the only value that a header may give, though it is usually written as 0 (RFC 3719 section 3.2).
	maxAreas = 3
)

var be = binary.BigEndian

// Type is a PDU's type code.
type Type uint8

// These are the types of ISO 10589.
const (
	TypeL1LANHello Type = 15
	TypeL2LANHello Type = 16
	TypeP2PHello   Type = 17
	TypeL1LSP      Type = 18
	TypeL2LSP      Type = 20
	TypeL1CSNP     Type = 24
	TypeL2CSNP     Type = 25
	TypeL1PSNP     Type = 26
	TypeL2PSNP     Type = 27
)

// layout returns the type's name, the size of its fixed header, and the offset of the PDU's length in that header.
func (t Type) layout() (name string, size, lengthOffset int) {
	switch t {
	case TypeL1LANHello:
		return "l1-lan-hello", 27, 17
	case TypeL2LANHello:
		return "l2-lan-hello", 27, 17
	case TypeP2PHello:
		return "p2p-hello", 20, 17
	case TypeL1LSP:
		return "l1-lsp", LSPHeaderSize, 8
	case TypeL2LSP:
		return "l2-lsp", LSPHeaderSize, 8
	case TypeL1CSNP:
		return "l1-csnp", 33, 8
	case TypeL2CSNP:
		return "l2-csnp", 33, 8
	case TypeL1PSNP:
		return "l1-psnp", 17, 8
	case TypeL2PSNP:
		return "l2-psnp", 17, 8
	}
	return fmt.Sprintf("type-%d", uint8(t)), 0, 0
}

func (t Type) String() string {
	name, _, _ := t.layout()
	return name
}

// PDU is a *Hello, *LSP or *SNP.
type PDU interface {
	Type() Type
	// Content returns the PDU's TLVs.
	Content() *TLVs
	// appendHeader appends the fields that follow the common header, with zeros for the length and the checksum.
	appendHeader(b []byte) []byte
}

// Levels says at which levels a router or a circuit works.
type Levels uint8

// Either or both of these may be set.
const (
	Level1 Levels = 1
	Level2 Levels = 2
)

// Hello is an IS-IS Hello (IIH) of a point-to-point circuit or a LAN.
type Hello struct {
	Code     Type
	Levels   Levels
	Source   SystemID
	HoldTime uint16 // seconds
	Circuit  uint8  // only on a point-to-point circuit
	Priority uint8  // only on a LAN
	LAN      NodeID // only on a LAN
	TLVs
}

// Type returns the PDU's type code.
func (h *Hello) Type() Type { return h.Code }

func (h *Hello) appendHeader(b []byte) []byte {
	b = append(append(b, byte(h.Levels)), h.Source[:]...)
	b = append(be.AppendUint16(b, h.HoldTime), 0, 0)
	if h.Code == TypeP2PHello {
		return append(b, h.Circuit)
	}
	return h.LAN.appendTo(append(b, h.Priority))
}

// Entry identifies one version of an LSP, in that LSP's header or in a sequence numbers PDU.
type Entry struct {
	Lifetime uint16 // seconds that remain; 0 in a purge
	ID       LSPID
	Sequence uint32
	Checksum uint16
}

const entrySize = 16

func (e Entry) appendTo(b []byte) []byte {
	b = be.AppendUint64(be.AppendUint16(b, e.Lifetime), uint64(e.ID))
	return be.AppendUint16(be.AppendUint32(b, e.Sequence), e.Checksum)
}

func entry(b []byte) Entry {
	return Entry{be.Uint16(b), LSPID(be.Uint64(b[2:])), be.Uint32(b[10:]), be.Uint16(b[14:])}
}

// LSPHeaderSize is the size of an LSP without TLVs.
const LSPHeaderSize = 27

const (
	attachedBit = 0x08
	overloadBit = 0x04
	levelBits   = 0x03
)

// LSP is a link state PDU.
type LSP struct {
	Code Type
	Entry
	Attached bool // by the default metric
	Overload bool
	Levels   Levels
	TLVs
}

// Type returns the PDU's type code.
func (l *LSP) Type() Type { return l.Code }

func (l *LSP) appendHeader(b []byte) []byte {
	b = Entry{Lifetime: l.Lifetime, ID: l.ID, Sequence: l.Sequence}.appendTo(append(b, 0, 0))
	return append(b, bit(l.Attached, attachedBit)|bit(l.Overload, overloadBit)|byte(l.Levels))
}

func bit(set bool, value byte) byte {
	if set {
		return value
	}
	return 0
}

// EntryOf returns the header of an encoded LSP.
func EntryOf(lsp []byte) Entry { return entry(lsp[lifetimeOffset:]) }

// Aged returns a copy of an encoded LSP with another remaining lifetime.
func Aged(lsp []byte, lifetime uint16) []byte {
	lsp = slices.Clone(lsp)
	be.PutUint16(lsp[lifetimeOffset:], lifetime)
	return lsp
}

// SNP is a complete or a partial sequence numbers PDU.
type SNP struct {
	Code       Type
	Source     NodeID
	Start, End LSPID // the range that a complete one describes
	TLVs
}

// Type returns the PDU's type code.
func (s *SNP) Type() Type { return s.Code }

// Complete reports whether the PDU is a CSNP.
func (s *SNP) Complete() bool { return s.Code == TypeL1CSNP || s.Code == TypeL2CSNP }

func (s *SNP) appendHeader(b []byte) []byte {
	b = s.Source.appendTo(append(b, 0, 0))
	if s.Complete() {
		b = be.AppendUint64(be.AppendUint64(b, uint64(s.Start)), uint64(s.End))
	}
	return b
}

// Error says what is wrong with a PDU, and where.
type Error struct {
	Offset int // octets from the start of the PDU
	Text   string
}

func (e *Error) Error() string { return fmt.Sprintf("IS-IS PDU, octet %d: %s", e.Offset, e.Text) }

// Encode returns a PDU's bytes. It computes an LSP's checksum, whatever the field holds.
func Encode(p PDU) []byte {
	_, size, lengthOffset := p.Type().layout()
	b := append(make([]byte, 0, 128), discriminator, byte(size), version, 0, byte(p.Type()), version, 0, 0)
	b = p.Content().appendTo(p.appendHeader(b))
	be.PutUint16(b[lengthOffset:], uint16(len(b)))
	if _, ok := p.(*LSP); ok {
		seal(b)
	}
	return b
}

// Trim checks a PDU's fixed header, and returns the PDU without the padding of its frame. Any error is an *Error.
func Trim(b []byte) ([]byte, error) {
	if len(b) < commonHeaderSize {
		return nil, &Error{len(b), "the PDU ends inside its header"}
	}
	name, size, lengthOffset := typeOf(b).layout()
	switch {
	case b[0] != discriminator:
		return nil, &Error{0, fmt.Sprintf("protocol %#02x, where 0x83 is expected", b[0])}
	case b[2] != version || b[5] != version:
		return nil, &Error{2, fmt.Sprintf("versions %d and %d, where 1 is expected", b[2], b[5])}
	case b[3] != 0 && int(b[3]) != len(SystemID{}):
		return nil, &Error{3, fmt.Sprintf("system IDs of %d octets, where 6 are expected", b[3])}
	case b[7] != 0 && b[7] != maxAreas:
		return nil, &Error{7, fmt.Sprintf("at most %d area addresses, where 3 is expected", b[7])}
	case size == 0:
		return nil, &Error{4, name + " is not a known PDU type"}
	case int(b[1]) != size:
		return nil, &Error{1, fmt.Sprintf("a header of %d octets, where that of %s has %d", b[1], name, size)}
	case len(b) < size:
		return nil, &Error{len(b), "the PDU ends inside its header"}
	}
	length := int(be.Uint16(b[lengthOffset:]))
	if length < size || length > len(b) {
		return nil, &Error{lengthOffset, fmt.Sprintf("length %d, where %d to %d is possible", length, size, len(b))}
	}
	return b[:length], nil
}

func typeOf(b []byte) Type { return Type(b[4] & 0x1f) }

// Decode reads a PDU, and verifies the checksum of an LSP that is not a purge. The result may share memory with b. Any
// error is an *Error. If only the checksum is wrong, the LSP is returned with the error, so that it can be displayed.
func Decode(b []byte) (PDU, error) {
	b, err := Trim(b)
	if err != nil {
		return nil, err
	}
	p := decodeHeader(b)
	if err := p.Content().decode(b, int(b[1])); err != nil {
		return nil, err
	}
	if lsp, ok := p.(*LSP); ok && lsp.Lifetime != 0 && !checksumHolds(b) {
		return p, &Error{checksumOffset, fmt.Sprintf("checksum %#04x is wrong", lsp.Checksum)}
	}
	return p, nil
}

func decodeHeader(b []byte) PDU {
	switch t := typeOf(b); t {
	case TypeL1LSP, TypeL2LSP:
		flags := b[LSPHeaderSize-1]
		return &LSP{
			Code: t, Entry: EntryOf(b),
			Attached: flags&attachedBit != 0, Overload: flags&overloadBit != 0, Levels: Levels(flags & levelBits),
		}
	case TypeL1CSNP, TypeL2CSNP:
		return &SNP{Code: t, Source: nodeID(b[10:]), Start: LSPID(be.Uint64(b[17:])), End: LSPID(be.Uint64(b[25:]))}
	case TypeL1PSNP, TypeL2PSNP:
		return &SNP{Code: t, Source: nodeID(b[10:])}
	default:
		h := &Hello{Code: t, Levels: Levels(b[8] & levelBits), Source: SystemID(b[9:]), HoldTime: be.Uint16(b[15:])}
		if t == TypeP2PHello {
			h.Circuit = b[19]
		} else {
			h.Priority, h.LAN = b[19]&0x7f, nodeID(b[20:])
		}
		return h
	}
}
