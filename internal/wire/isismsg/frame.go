package isismsg

import "mvpnlab/internal/base/inet"

const (
	ethernetHeaderSize = 14
	// llcHeader holds the OSI service access points, and the control field of an unnumbered frame.
	llcHeader = "\xfe\xfe\x03"
	// maxLength is the largest value of an IEEE 802.3 length field. Larger values are EtherTypes.
	maxLength = 1500
	// jumboLLC is the EtherType that stands in place of the length when an LLC frame is too long for that field.
	jumboLLC = 0x8870
)

// AllISs returns the address to which point-to-point circuits on Ethernet send (RFC 5309 section 4.1).
func AllISs() inet.MAC { return inet.MAC{0x09, 0x00, 0x2b, 0x00, 0x00, 0x05} }

// Groups returns every address to which a neighbour on such a circuit may send: AllISs, AllL1ISs and AllL2ISs.
func Groups() []inet.MAC {
	return []inet.MAC{AllISs(), {0x01, 0x80, 0xc2, 0x00, 0x00, 0x14}, {0x01, 0x80, 0xc2, 0x00, 0x00, 0x15}}
}

// Frame puts a PDU in an IEEE 802.3 frame to AllISs.
func Frame(from inet.MAC, pdu []byte) []byte {
	to, length := AllISs(), len(llcHeader)+len(pdu)
	b := append(append(make([]byte, 0, ethernetHeaderSize+length), to[:]...), from[:]...)
	if length > maxLength {
		length = jumboLLC
	}
	return append(append(be.AppendUint16(b, uint16(length)), llcHeader...), pdu...)
}

// Unframe returns the sender and the PDU of an Ethernet frame, and false if the frame does not carry IS-IS.
func Unframe(frame []byte) (from inet.MAC, pdu []byte, ok bool) {
	if len(frame) < ethernetHeaderSize {
		return from, nil, false
	}
	pdu, ok = FromLLC(be.Uint16(frame[12:]), frame[ethernetHeaderSize:])
	return inet.MAC(frame[6:]), pdu, ok
}

// FromLLC is [Unframe] for a caller that has read the Ethernet header itself. It takes the field that holds a length or
// an EtherType, and what follows that field.
func FromLLC(lengthOrType uint16, payload []byte) (pdu []byte, ok bool) {
	const start = len(llcHeader)
	if lengthOrType > maxLength && lengthOrType != jumboLLC {
		return nil, false
	}
	if len(payload) <= start || string(payload[:start]) != llcHeader || payload[start] != discriminator {
		return nil, false
	}
	return payload[start:], true
}
