// Package ldpmsg encodes and decodes LDP (RFC 5036), with IPv6 (RFC 7552), capabilities (RFC 5561), typed wildcards
// (RFC 5918), End-of-LIB (RFC 5919), multipoint FECs (RFC 6388) and recursive FECs (RFC 6512). It keeps no state.
package ldpmsg

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
)

const (
	// Port serves for Hellos over UDP and for sessions over TCP.
	Port = 646
	// Version is the only one that there is.
	Version = 1
	// HeaderLen covers the version, the PDU length and the LDP identifier.
	HeaderLen = 10
	// DefaultMaxPDULen holds until a session has negotiated another maximum.
	DefaultMaxPDULen = 4096

	// prefixLen covers the two fields before the part that a length counts, in a PDU, a message and a TLV alike.
	prefixLen = 4
	// minPDULen is the least PDU Length: an LDP identifier and a message without parameters.
	minPDULen = 14
)

var be = binary.BigEndian

// ID is an LDP identifier (RFC 5036 section 2.2.2).
type ID struct {
	// LSR has four octets in an IPv6 network too.
	LSR   netip.Addr
	Space uint16
}

func (id ID) String() string { return fmt.Sprintf("%s:%d", id.LSR, id.Space) }

func (id ID) append(dst []byte) []byte { return be.AppendUint16(appendLSR(dst, id.LSR), id.Space) }

func appendLSR(dst []byte, lsr netip.Addr) []byte {
	a := lsr.As16()
	return append(dst, a[12:]...)
}

// Sender returns the LDP identifier in a header of HeaderLen octets.
func Sender(header []byte) ID { return idAt(header[prefixLen:]) }

func idAt(b []byte) ID { return ID{netip.AddrFrom4([4]byte(b)), be.Uint16(b[4:])} }

// PDU is what one LSR sends in one piece (RFC 5036 section 3.1).
type PDU struct {
	From     ID
	Messages []Message
}

// Size returns how many octets the PDU has of which b holds at least the first four. The PDU Length field, which
// leaves those four out, may be maxLen at most. An error is a fatal *Error.
func Size(b []byte, maxLen int) (int, error) {
	if len(b) < prefixLen {
		return 0, errorAt(0, BadPDULength, "%d octets are too few for a PDU", len(b))
	}
	if version := be.Uint16(b); version != Version {
		return 0, errorAt(0, BadProtocolVersion, "the version is %d, not %d", version, Version)
	}
	length := int(be.Uint16(b[2:]))
	if length < minPDULen || length > maxLen {
		return 0, errorAt(2, BadPDULength, "the PDU length is %d, not from %d to %d", length, minPDULen, maxLen)
	}
	return prefixLen + length, nil
}

// Read returns the octets of the next PDU in a stream. A bad header is a fatal *Error; any other error is the reader's.
func Read(r io.Reader, maxLen int) ([]byte, error) {
	var prefix [prefixLen]byte
	if _, err := io.ReadFull(r, prefix[:]); err != nil {
		return nil, err
	}
	size, err := Size(prefix[:], maxLen)
	if err != nil {
		return nil, err
	}
	pdu := make([]byte, size)
	if _, err := io.ReadFull(r, pdu[copy(pdu, prefix[:]):]); err != nil {
		if errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		return nil, err
	}
	return pdu, nil
}

// Decode reads one whole PDU and keeps no reference to it. An error is a fatal *Error, and comes with the messages
// before the one at fault. An advisory error spoils one message only, and is in that message's Err.
func Decode(b []byte) (PDU, error) {
	size, err := Size(b, 0xffff)
	if err != nil {
		return PDU{}, err
	}
	if size != len(b) {
		return PDU{}, errorAt(2, BadPDULength, "the PDU length is %d, but %d octets follow it", size-prefixLen, len(b)-prefixLen)
	}
	pdu := PDU{From: Sender(b)}
	for at := HeaderLen; at < len(b); {
		m, n := DecodeMessage(b[at:])
		if m.Err != nil {
			if m.Err.Offset += at; m.Err.Fatal() {
				return pdu, m.Err
			}
		}
		pdu.Messages = append(pdu.Messages, m)
		at += n
	}
	return pdu, nil
}

// Append packs the messages, in their order, into as few PDUs as it can. No PDU has more than maxLen octets in all,
// since implementations differ on whether the maximum counts the first four. A message that is too long for
// a PDU of its own is left out, and makes the error; the others are still in the result.
func Append(dst []byte, from ID, maxLen int, messages ...Message) ([]byte, error) {
	maxLen = min(maxLen, 0xffff)
	var tooLong error
	start := -1
	for _, m := range messages {
		at := len(dst)
		dst = m.append(dst)
		if n := len(dst) - at; HeaderLen+n > maxLen {
			tooLong = fmt.Errorf("a %s message of %d octets does not fit in a PDU of %d", m.Body.Type(), n, maxLen)
			dst = dst[:at]
			continue
		}
		if start < 0 || len(dst)-start > maxLen {
			var header [HeaderLen]byte
			dst, start = slices.Insert(dst, at, from.append(append(header[:0], 0, Version, 0, 0))...), at
		}
		dst = setLength(dst, start)
	}
	return dst, tooLong
}

// setLength fills in the length of the PDU, message or TLV that begins at start and ends with dst.
func setLength(dst []byte, start int) []byte {
	be.PutUint16(dst[start+2:], uint16(len(dst)-start-prefixLen))
	return dst
}
