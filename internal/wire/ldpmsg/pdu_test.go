package ldpmsg

import (
	"bytes"
	"errors"
	"io"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"testing/iotest"
)

// readAll reads a stream that arrives an octet at a time.
func readAll(t *testing.T, stream []byte, maxLen int) (sizes []int, messages []Message) {
	t.Helper()
	for r := iotest.OneByteReader(bytes.NewReader(stream)); ; {
		raw, err := Read(r, maxLen)
		if errors.Is(err, io.EOF) {
			return sizes, messages
		}
		pdu, decodeErr := Decode(raw)
		if err != nil || decodeErr != nil || pdu.From != lsr1 {
			t.Fatal(err, decodeErr, pdu.From)
		}
		sizes, messages = append(sizes, len(raw)), append(messages, pdu.Messages...)
	}
}

func TestMessagesArePackedUpToTheMaximumLength(t *testing.T) {
	var messages []Message
	for id := range uint32(20) {
		messages = append(messages, Message{ID: id, Body: Mapping(PrefixFEC(prefix("192.0.2.1/32")), 17)}) // 28 octets
	}
	for maxLen, want := range map[int][]int{262: {262, 262, 66}, 261: {234, 234, 122}, 4096: {570}} {
		stream, err := Append([]byte("kept"), lsr1, maxLen, messages...)
		stream, kept := bytes.CutPrefix(stream, []byte("kept"))
		if sizes, got := readAll(t, stream, maxLen); err != nil || !kept || !slices.Equal(sizes, want) || !reflect.DeepEqual(got, messages) {
			t.Errorf("at most %d: PDUs of %v with %d messages, %v", maxLen, sizes, len(got), err)
		}
	}
}

func TestAMessageThatFitsInNoPDUIsLeftOut(t *testing.T) {
	keepAlive := Message{ID: 9, Body: &KeepAlive{}}
	got, err := Append(nil, lsr1, 256, keepAlive, Message{Body: &Unknown{Kind: 0x3e00, Value: make([]byte, 239)}}, keepAlive)
	if err == nil || !bytes.Equal(got, pduOf(keepAliveHex+keepAliveHex)) {
		t.Errorf("got %x, %v", got, err)
	}
}

func TestAddressesAreSplitByFamilyAndByLength(t *testing.T) {
	var addrs []netip.Addr
	for a := addr("2001:db8::1"); len(addrs) < 20; a = a.Next() {
		addrs = append(addrs, a)
	}
	var messages []Message
	var got []netip.Addr
	for _, a := range Addresses(append(addrs, lsr1.LSR), true, 264) {
		messages, got = append(messages, Message{Body: a}), append(got, a.Addrs...)
	}
	stream, err := Append(nil, lsr1, 264, messages...)
	sizes, _ := readAll(t, stream, 264)
	if err != nil || !slices.Equal(sizes, []int{28, 264, 104}) || !slices.Equal(got[1:], addrs) || messages[0].Body.Type() != TypeAddressWithdraw {
		t.Errorf("PDUs of %v with %v, %v", sizes, got, err)
	}
}

func TestABadHeaderIsFatal(t *testing.T) {
	for header, want := range map[string]Code{"0002 000e": BadProtocolVersion, "0001 000d": BadPDULength, "0001 1001": BadPDULength} {
		_, err := Read(bytes.NewReader(octets(header)), DefaultMaxPDULen)
		if bad, ok := errors.AsType[*Error](err); !ok || bad.Code != want || !bad.Fatal() {
			t.Errorf("%s: %v", header, err)
		}
	}
	whole := pduOf(keepAliveHex)
	for _, datagram := range [][]byte{nil, whole[:len(whole)-1], append(slices.Clone(whole), 0)} {
		_, err := Decode(datagram)
		if bad, ok := errors.AsType[*Error](err); !ok || bad.Code != BadPDULength {
			t.Errorf("%x: %v", datagram, err)
		}
	}
}

func TestAStreamThatEndsWithinAPDU(t *testing.T) {
	for _, start := range []string{"0001", "0001 1000", "0001 000e c0000201"} {
		if _, err := Read(bytes.NewReader(octets(start)), DefaultMaxPDULen); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("%s: %v", start, err)
		}
	}
}
