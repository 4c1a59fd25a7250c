package ldpmsg

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"mvpnlab/internal/base/inet"
)

var (
	addr   = netip.MustParseAddr
	prefix = netip.MustParsePrefix
	lsr1   = ID{LSR: addr("192.0.2.1")}
)

func octets(s string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(s), ""))
	if err != nil {
		panic(err)
	}
	return b
}

// pduOf puts a header from 192.0.2.1:0 before messages in hex.
func pduOf(messages string) []byte {
	return octets(fmt.Sprintf("0001 %04x c0000201 0000", 6+len(octets(messages))) + messages)
}

// messageOf puts a type, a length and the ID 9 before TLVs in hex.
func messageOf(messageType, tlvs string) string {
	return fmt.Sprintf("%s %04x 00000009 %s", messageType, 4+len(octets(tlvs)), tlvs)
}

const (
	loopback6Hex = "20010db8000000000000000000000001"
	keepAliveHex = "0201 0004 00000009"
	hostFECHex   = "0100 0008 02 0001 20 c0000201"
	labelHex     = "0200 0004 00000011"
	sessionHex   = "0500 000e 0001 00b4 00 00 0000 c0000202 0000"
)

type example struct {
	name, hex string
	body      Body
	other     []TLV
}

// examples are laid out from the figures of the RFCs. Each has the ID 9.
func examples() []example {
	host := PrefixFEC(prefix("192.0.2.1/32"))
	return []example{
		{name: "link hello", hex: "0100 0024 00000009  0400 0004 000f 2000  0401 0004 c0000201  0402 0004 00000002  8701 0004 40000000",
			body: &Hello{HoldTime: 15, GTSM: true, Transport4: lsr1.LSR, Sequence: 2, DualStack: true, Preference: PreferIPv4}},
		{name: "targeted hello", hex: "0100 0028 00000009  0400 0004 ffff c000  0403 0010" + loopback6Hex + "8701 0004 60000000",
			body: &Hello{HoldTime: InfiniteHoldTime, Targeted: true, RequestTargeted: true, Transport6: addr("2001:db8::1"), DualStack: true, Preference: PreferIPv6}},
		{name: "initialization", hex: "0200 0025 00000009" + sessionHex + "8508 0001 80  850b 0001 80  8603 0001 80",
			body: &Initialization{Version: 1, KeepAliveTime: 180, Receiver: ID{LSR: addr("192.0.2.2")},
				Capabilities: []TLVType{CapP2MP, CapTypedWildcard, CapUnrecognizedNotification}}},
		{name: "initialization on demand", hex: "0200 001b 00000009  0500 000e 0001 001e c0 20 05a0 c0000202 0003  850d 0001 80",
			body:  &Initialization{Version: 1, KeepAliveTime: 30, OnDemand: true, LoopDetection: true, PathVectorLimit: 32, MaxPDULen: 1440, Receiver: ID{addr("192.0.2.2"), 3}},
			other: []TLV{{Type: 0x050d, Ignore: true, Value: []byte{0x80}}}},
		{name: "keepalive", hex: keepAliveHex, body: &KeepAlive{}},
		{name: "capability", hex: "0202 000e 00000009  8509 0001 80  850a 0001 00",
			body: &CapabilityChange{Announced: []TLVType{CapMP2MP}, Withdrawn: []TLVType{CapMakeBeforeBreak}}},
		{name: "address", hex: "0300 0012 00000009  0101 000a 0001 c0000201 0a000001",
			body: &Address{Family: inet.IPv4, Addrs: []netip.Addr{lsr1.LSR, addr("10.0.0.1")}}},
		{name: "address withdraw", hex: "0301 001a 00000009  0101 0012 0002" + loopback6Hex,
			body: &Address{Withdraw: true, Family: inet.IPv6, Addrs: []netip.Addr{addr("2001:db8::1")}}},
		{name: "mapping", hex: "0400 0018 00000009" + hostFECHex + "0200 0004 000fffff", body: Mapping(host, inet.MaxLabel)},
		{name: "mapping of several prefixes to explicit null, with everything optional",
			hex: "0400 0043 00000009  0100 0014 02 0001 00  02 0001 11 0a0180  02 0002 21 20010db880  0200 0004 00000000" +
				"0600 0004 00000000  0103 0001 00  0104 0008 c0000201 c0000202  fe00 0002 abcd",
			body: &Label{Kind: TypeLabelMapping, HasLabel: true, HasRequestID: true, HasHopCount: true, PathVector: []netip.Addr{lsr1.LSR, addr("192.0.2.2")},
				FECs: []FEC{PrefixFEC(prefix("0.0.0.0/0")), PrefixFEC(prefix("10.1.128.0/17")), PrefixFEC(prefix("2001:db8:8000::/33"))}},
			other: []TLV{{Type: 0x3e00, Ignore: true, Forward: true, Value: []byte{0xab, 0xcd}}}},
		{name: "p2mp mapping", hex: "0400 0021 00000009  0100 0011 06 0001 04 c0000201 0007 01 0004 00000007" + labelHex,
			body: Mapping(P2MPFEC(inet.NumberedP2MP(lsr1.LSR, 7)), 17)},
		{name: "mp2mp withdraw", hex: "0402 002d 00000009  0100 001d 08 0002 10" + loopback6Hex + "0007 01 0004 00000007" + labelHex,
			body: Withdraw(FEC{Type: FECMP2MPDown, LSP: inet.NumberedP2MP(addr("2001:db8::1"), 7)}, 17)},
		{name: "request of a typed wildcard", hex: "0401 000d 00000009  0100 0005 05 02 02 0002",
			body: &Label{Kind: TypeLabelRequest, FECs: []FEC{TypedWildcard(FECPrefix, inet.IPv6)}}},
		{name: "withdraw of the wildcard", hex: "0402 0009 00000009  0100 0001 01", body: &Label{Kind: TypeLabelWithdraw, FECs: []FEC{{Type: FECWildcard}}}},
		{name: "release", hex: "0403 0018 00000009" + hostFECHex + labelHex, body: Release(host, 17)},
		{name: "release with a status", hex: "0403 001e 00000009" + hostFECHex + "8300 000a 0000000b 00000005 0400",
			body: &Label{Kind: TypeLabelRelease, FECs: []FEC{host}, Status: &Status{Code: LoopDetected, MessageID: 5, MessageType: TypeLabelMapping}}},
		{name: "abort", hex: "0404 0018 00000009" + hostFECHex + "0600 0004 00000005",
			body: &Label{Kind: TypeLabelAbort, FECs: []FEC{host}, HasRequestID: true, RequestID: 5}},
		{name: "shutdown", hex: "0001 0012 00000009  0300 000a 8000000a 00000000 0000", body: Notify(Shutdown)},
		{name: "transport mismatch", hex: "0001 0012 00000009  0300 000a 80000032 00000000 0000", body: Notify(TransportMismatch)},
		{name: "forwarded notification", hex: "0001 0022 00000009  4300 000a 4000000d 00000005 0401  0301 0004 00000063  0303 0004 04010010",
			body:  &Notification{Status: Status{Code: NoRoute, Forward: true, MessageID: 5, MessageType: TypeLabelRequest}, Extended: 99},
			other: []TLV{{Type: tlvReturnedMessage, Value: octets("04010010")}}},
		{name: "end of lib", hex: "0001 001b 00000009  0300 000a 0000002f 00000000 0000  0100 0005 05 06 02 0001",
			body: &Notification{Status: Status{Code: EndOfLIB}, FECs: []FEC{TypedWildcard(FECP2MP, inet.IPv4)}}},
		{name: "unknown message with the U bit", hex: "be01 0008 00000009 0000000c", body: &Unknown{Kind: 0x3e01, Ignore: true, Value: octets("0000000c")}},
	}
}

func TestMessagesHaveTheOctetsOfTheRFCs(t *testing.T) {
	for _, e := range examples() {
		m, raw := Message{ID: 9, Body: e.body, Other: e.other}, pduOf(e.hex)
		if got, err := Append(nil, lsr1, DefaultMaxPDULen, m); err != nil || !bytes.Equal(got, raw) {
			t.Errorf("%s is written as\n%x, not\n%x: %v", e.name, got, raw, err)
		}
		got, err := Decode(raw)
		clear(raw) // The result must not refer to it.
		if want := (PDU{lsr1, []Message{m}}); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s is read as %+v: %v", e.name, got, err)
		}
	}
}

func TestWhatAReceiverIsToTolerate(t *testing.T) {
	for name, c := range map[string]struct {
		hex  string
		want Body
	}{
		"TLVs in another order": {messageOf("0400", labelHex+hostFECHex), Mapping(PrefixFEC(prefix("192.0.2.1/32")), 17)},
		"a prefix with stray bits": {messageOf("0400", "0100 0005 02 0001 04 ff"+labelHex),
			Mapping(PrefixFEC(prefix("240.0.0.0/4")), 17)},
		"freeRtr's PW Status without the U bit": {messageOf("0400", hostFECHex+labelHex+"096a 0004 00000000"), Mapping(PrefixFEC(prefix("192.0.2.1/32")), 17)},
		"the U bit on a known message":          {"8201 0004 00000009", &KeepAlive{}},
		"a second transport address, and reserved bits": {messageOf("0100", "0400 0004 000f 1fff 0401 0004 c0000201 0401 0004 c0000202 8701 0004 6fff0000"),
			&Hello{HoldTime: 15, Transport4: lsr1.LSR, DualStack: true, Preference: PreferIPv6}},
		"a capability without the S bit": {messageOf("0200", sessionHex+"8508 0001 00"),
			&Initialization{Version: 1, KeepAliveTime: 180, Receiver: ID{LSR: addr("192.0.2.2")}, Capabilities: []TLVType{CapP2MP}}},
		"prefixes around a typed wildcard": {messageOf("0402", "0100 000d 02000100 0502020001 02000100"),
			&Label{Kind: TypeLabelWithdraw, FECs: []FEC{TypedWildcard(FECPrefix, inet.IPv4)}}},
	} {
		pdu, err := Decode(pduOf(c.hex))
		if err != nil || pdu.Messages[0].Err != nil || !reflect.DeepEqual(pdu.Messages[0].Body, c.want) {
			t.Errorf("%s: %+v, %v", name, pdu, err)
		}
	}
}

type fault struct {
	name, hex string
	code      Code
	// offset counts from the start of the message.
	offset int
}

func advisoryFaults() []fault {
	return []fault{
		{"unknown message", messageOf("3e01", "0000000c"), UnknownMessageType, 0},
		{"unknown TLV", messageOf("0400", hostFECHex+labelHex+"7e00 0000"), UnknownTLV, 28},
		{"unknown capability", messageOf("0200", sessionHex+"05ff 0001 80"), UnsupportedCapability, 26},
		{"mapping without a label", messageOf("0400", hostFECHex), MissingMessageParameters, 0},
		{"withdraw without a FEC", messageOf("0402", labelHex), MissingMessageParameters, 0},
		{"abort without a request", messageOf("0404", hostFECHex), MissingMessageParameters, 0},
		{"empty hello", messageOf("0100", ""), MissingMessageParameters, 0},
		{"empty initialization", messageOf("0200", ""), MissingMessageParameters, 0},
		{"empty notification", messageOf("0001", ""), MissingMessageParameters, 0},
		{"empty address message", messageOf("0300", ""), MissingMessageParameters, 0},
		{"pseudowire FEC", messageOf("0400", "0100 0004 80000500"+labelHex), UnknownFEC, 12},
		{"unknown FEC after a prefix", messageOf("0400", "0100 0005 02000100 03"+labelHex), UnknownFEC, 16},
		{"mapping of the wildcard", messageOf("0400", "0100 0001 01"+labelHex), UnknownFEC, 12},
		{"request of the wildcard", messageOf("0401", "0100 0001 01"), UnknownFEC, 12},
		{"mapping of a typed wildcard", messageOf("0400", "0100 0005 0502020001"+labelHex), UnknownFEC, 12},
		{"wildcard of pseudowires", messageOf("0402", "0100 0003 058000"), UnknownFEC, 13},
		{"IPv6 root of four octets", messageOf("0400", "0100 000a 06 0002 04 c0000201 0000"+labelHex), UnknownFEC, 15},
		{"prefix of family 3", messageOf("0400", "0100 0004 02 0003 00"+labelHex), UnsupportedAddressFamily, 13},
		{"addresses of family 3", messageOf("0300", "0101 0003 0003 01"), UnsupportedAddressFamily, 12},
	}
}

func fatalFaults() []fault {
	return []fault{
		{"message without an ID", "0201 0003 00000009", BadMessageLength, 2},
		{"message beyond the PDU", "0201 0fff 00000009", BadMessageLength, 2},
		{"TLV beyond the message", messageOf("0400", hostFECHex+"0200 0005 00000011"), BadTLVLength, 22},
		{"half a TLV header", messageOf("0201", "0200"), BadTLVLength, 8},
		{"label of three octets", messageOf("0400", hostFECHex+"0200 0003 000011"), MalformedTLVValue, 22},
		{"label of 21 bits", messageOf("0400", hostFECHex+"0200 0004 00100000"), MalformedTLVValue, 24},
		{"bad label beside an unknown FEC", messageOf("0400", "0100 0001 80  0200 0000"), MalformedTLVValue, 15},
		{"empty FEC TLV", messageOf("0402", "0100 0000"), MalformedTLVValue, 10},
		{"prefix of 33 bits", messageOf("0402", "0100 0009 02 0001 21 c000020100"), MalformedTLVValue, 15},
		{"prefix cut short", messageOf("0402", "0100 0007 02 0001 20 c00002"), MalformedTLVValue, 12},
		{"wildcard before a prefix", messageOf("0402", "0100 0005 01 02000100"), MalformedTLVValue, 12},
		{"p2mp FEC after a prefix", messageOf("0402", "0100 000e 02000100 06 0001 04 c0000201 0000"), MalformedTLVValue, 16},
		{"opaque value cut short", messageOf("0402", "0100 000b 06 0001 04 c0000201 0002 01"), MalformedTLVValue, 12},
		{"typed wildcard without a family", messageOf("0402", "0100 0003 050200"), MalformedTLVValue, 14},
		{"part of an address", messageOf("0300", "0101 0005 0001 c00002"), MalformedTLVValue, 10},
		{"address list without a family", messageOf("0300", "0101 0001 00"), MalformedTLVValue, 10},
		{"empty path vector", messageOf("0401", hostFECHex+"0104 0000"), MalformedTLVValue, 22},
		{"short status", messageOf("0001", "0300 0004 8000000a"), MalformedTLVValue, 10},
		{"empty capability", messageOf("0202", "8508 0000"), MalformedTLVValue, 10},
		{"repeated capability", messageOf("0200", sessionHex+"8508 0001 80 8508 0001 80"), MalformedTLVValue, 31},
	}
}

// wantFault checks the error of a message that follows a KeepAlive.
func wantFault(t *testing.T, f fault, got *Error, fatal bool) {
	t.Helper()
	want := Status{Code: f.code, Fatal: fatal, MessageID: 9, MessageType: MessageType(be.Uint16(octets(f.hex)))}
	if got == nil || got.Notification().Status != want || got.Offset != HeaderLen+messageHeaderLen+f.offset {
		t.Errorf("%s: got %v, want %s at octet %d", f.name, got, f.code, HeaderLen+messageHeaderLen+f.offset)
	}
}

func TestAnAdvisoryErrorSpoilsOnlyItsMessage(t *testing.T) {
	for _, f := range advisoryFaults() {
		pdu, err := Decode(pduOf(keepAliveHex + f.hex + keepAliveHex))
		if err != nil || len(pdu.Messages) != 3 || !reflect.DeepEqual(pdu.Messages[2], Message{ID: 9, Body: &KeepAlive{}}) {
			t.Fatalf("%s: %+v, %v", f.name, pdu, err)
		}
		wantFault(t, f, pdu.Messages[1].Err, false)
	}
}

func TestAFatalErrorEndsThePDU(t *testing.T) {
	for _, f := range fatalFaults() {
		pdu, err := Decode(pduOf(keepAliveHex + f.hex + keepAliveHex))
		if len(pdu.Messages) != 1 {
			t.Errorf("%s: %d messages came with the error", f.name, len(pdu.Messages))
		}
		bad, _ := errors.AsType[*Error](err)
		wantFault(t, f, bad, true)
	}
}

func TestANotificationReturnsTheTLVAtFault(t *testing.T) {
	for name, c := range map[string]struct{ message, want string }{
		"unknown TLV":         {messageOf("0201", "7e00 0001 ab"), "00000006 00000009 0201  8304 0005 7e00 0001 ab"},
		"unknown capability":  {messageOf("0202", "8508 0001 80  05ff 0002 80cd"), "0000002e 00000009 0202  8304 0006 05ff 0002 80cd"},
		"repeated capability": {messageOf("0200", sessionHex+"8508 0001 80  8508 0001 00"), "80000008 00000009 0200  8304 0005 8508 0001 00"},
		"the longest TLV":     {messageOf("0201", "7e00 00d8"+strings.Repeat("ab", 216)), "00000006 00000009 0201  8304 00dc 7e00 00d8" + strings.Repeat("ab", 216)},
		"too long a TLV":      {messageOf("0201", "7e00 00d9"+strings.Repeat("ab", 217)), "00000006 00000009 0201"},
	} {
		m, _ := DecodeMessage(octets(c.message))
		got, err := Append(nil, lsr1, 256, Message{ID: 9, Body: m.Err.Notification()})
		if want := pduOf(messageOf("0001", "0300 000a"+c.want)); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s is answered with\n%x, not\n%x: %v", name, got, want, err)
		}
	}
}

func TestSmallMaximumLengthsStandForTheDefault(t *testing.T) {
	for field, want := range map[uint16]int{0: 4096, 255: 4096, 256: 256, 9000: 9000} {
		if got := (&Initialization{MaxPDULen: field}).MaxLen(); got != want {
			t.Errorf("%d means %d, not %d", field, got, want)
		}
	}
}

// FuzzDecode checks that whatever is read without an error is read the same after it has been written again.
func FuzzDecode(f *testing.F) {
	for _, e := range examples() {
		f.Add(octets(e.hex))
	}
	for _, bad := range append(advisoryFaults(), fatalFaults()...) {
		f.Add(octets(bad.hex))
	}
	f.Fuzz(func(t *testing.T, messages []byte) {
		raw := pduOf(hex.EncodeToString(messages[:min(len(messages), DefaultMaxPDULen)]))
		pdu, err := Decode(raw)
		if bad, ok := errors.AsType[*Error](err); err != nil && (!ok || !bad.Fatal() || bad.Offset > len(raw)) {
			t.Fatal(err)
		}
		for _, m := range pdu.Messages {
			if m.Err != nil {
				continue
			}
			// A repeated TLV may take the place of a first one that held only a zero, which is not written.
			m.Other = nil
			written, err := Append(nil, pdu.From, 0xffff, m)
			if err != nil {
				t.Fatal(err)
			}
			if again, err := Decode(written); err != nil || !reflect.DeepEqual(again.Messages, []Message{m}) {
				t.Fatalf("%+v became %+v, %v", m.Body, again, err)
			}
		}
	})
}
