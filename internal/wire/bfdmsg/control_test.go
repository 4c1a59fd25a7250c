package bfdmsg

import (
	"bytes"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"mvpnlab/internal/base/nettest"
	"mvpnlab/internal/wire/packet"
)

// The octets are worked out from the figures in RFC 5880 sections 4.1 and 4.2.
func samples() map[string]Control {
	return map[string]Control{
		"20 40 03 18 00000001 00000000 000f4240 0000c350 00000000": {
			State: Down, DetectMult: 3, MyDiscriminator: 1, DesiredMinTx: time.Second, RequiredMinRx: 50 * time.Millisecond,
		},
		"20 e0 01 18 01020304 05060708 00000001 00000002 ffffffff": {
			State: Up, Poll: true, DetectMult: 1, MyDiscriminator: 0x01020304, YourDiscriminator: 0x05060708,
			DesiredMinTx: time.Microsecond, RequiredMinRx: 2 * time.Microsecond, RequiredMinEchoRx: (1<<32 - 1) * time.Microsecond,
		},
		"21 90 ff 18 00000001 00000002 00000000 00000000 00000000": {
			Diagnostic: DetectionTimeExpired, State: Init, Final: true, DetectMult: 255, MyDiscriminator: 1, YourDiscriminator: 2,
		},
		"27 08 03 18 00000001 00000000 00000000 00000000 00000000": {
			Diagnostic: AdministrativelyDown, State: AdminDown, ControlPlaneIndependent: true, DetectMult: 3, MyDiscriminator: 1,
		},
		"3f c2 03 18 00000001 00000002 00000000 00000000 00000000": {
			Diagnostic: 31, State: Up, Demand: true, DetectMult: 3, MyDiscriminator: 1, YourDiscriminator: 2,
		},
		"20 44 03 1d 00000001 00000000 00000000 00000000 00000000 01 05 07 6162": {
			State: Down, DetectMult: 3, MyDiscriminator: 1, Authentication: "\x01\x05\x07ab",
		},
	}
}

func TestControlPacketsMatchRFC5880(t *testing.T) {
	for octets, want := range samples() {
		b := nettest.Hex(t, octets)
		if got, err := Decode(append(b, 0xee)); err != nil || got != want { // what follows the Length is not the packet's
			t.Errorf("%s is read as %+v, %v; want %+v", octets, got, err, want)
		}
		if got := want.Append(nil); !bytes.Equal(got, b) {
			t.Errorf("%+v is written as %x, want %s", want, got, octets)
		}
	}
}

func TestPacketsThatRFC5880DiscardsAreRefused(t *testing.T) {
	const timers = " 000f4240 000f4240 00000000"
	for octets, want := range map[string]string{
		"":                                                "needs 24 octets",
		"20 40 03 18 00000001 00000000":                   "needs 24 octets",
		"00 40 03 18 00000001 00000000" + timers:          "version is 0",
		"40 40 03 18 00000001 00000000" + timers:          "version is 2",
		"20 40 03 17 00000001 00000000" + timers:          "at least 24",
		"20 44 03 19 00000001 00000000" + timers + "0102": "at least 26",
		"20 40 03 19 00000001 00000000" + timers:          "has 24 octets",
		"20 40 00 18 00000001 00000000" + timers:          "Detect Mult",
		"20 41 03 18 00000001 00000000" + timers:          "Multipoint",
		"20 40 03 18 00000000 00000001" + timers:          "My Discriminator",
		"20 80 03 18 00000001 00000000" + timers:          "zero in the state init",
		"20 c0 03 18 00000001 00000000" + timers:          "zero in the state up",
	} {
		if _, err := Decode(nettest.Hex(t, octets)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got the error %v, want %q", octets, err, want)
		}
	}
}

func TestOtherImplementationsPacketsAreReadAndWrittenAlike(t *testing.T) {
	for name, want := range map[string][]uint32{
		"freertr-bfd.pcap":     {0x01f12835, 0x057e8828, 0x3970cdb4, 0x511c8bef},
		"frr-ldp-igp-bfd.pcap": nil,
	} {
		t.Run(name, func(t *testing.T) {
			up := map[uint32]bool{}
			for _, b := range nettest.Capture(t, name) {
				ip, err := packet.ParseIP(b)
				if err != nil || !ip.IsUDPTo(Port) {
					continue
				}
				payload := ip.Payload[packet.UDPLen:]
				c, err := Decode(payload)
				if err != nil || !bytes.Equal(c.Append(nil), payload) {
					t.Fatalf("%x is read as %+v, %v", payload, c, err)
				}
				if c.State == Up {
					up[c.MyDiscriminator] = true
				}
			}
			if got := slices.Sorted(maps.Keys(up)); len(got) == 0 || want != nil && !slices.Equal(got, want) {
				t.Errorf("the discriminators that reach Up are %x, want %x", got, want)
			}
		})
	}
}

func FuzzDecode(f *testing.F) {
	for octets := range samples() {
		f.Add(nettest.Hex(f, octets))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		c, err := Decode(b)
		if err != nil {
			return
		}
		if again, err := Decode(c.Append(nil)); err != nil || again != c {
			t.Errorf("%+v comes back as %+v, %v", c, again, err)
		}
	})
}
