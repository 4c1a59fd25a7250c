package watch

import (
	"hash/maphash"
	"net/netip"
	"slices"
	"testing"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/packet"
)

const ms = time.Millisecond

// stream makes packets that are sent 5 ms apart, from the first number to before the last.
func stream(first, last int, alike bool) []sighting {
	var sent []sighting
	for n := first; n < last; n++ {
		s := sighting{at: time.Unix(100, 0).Add(time.Duration(n) * 5 * ms), ttl: 9, size: 100}
		if !alike {
			s.key = uint64(n)
		}
		sent = append(sent, s)
	}
	return sent
}

// after delays packets, and leaves out those at some places.
func after(d time.Duration, sent []sighting, lost ...int) []sighting {
	var arrivals []sighting
	for i, s := range sent {
		if s.at = s.at.Add(d); !slices.Contains(lost, i) {
			arrivals = append(arrivals, s)
		}
	}
	return arrivals
}

func TestCountTellsLossAndDuplicatesFromPacketsUnderWay(t *testing.T) {
	for _, alike := range []bool{false, true} {
		// The window is the first 20 of the 40 that were seen to be sent. Ten more were sent before the watch began.
		sent, earlier := stream(0, 40, alike), stream(-10, 40, alike)
		twice := slices.SortedFunc(slices.Values(slices.Concat(after(ms, sent), after(2*ms, sent))), func(a, b sighting) int { return a.at.Compare(b.at) })
		stalled := after(ms, sent)
		for i := range 30 {
			stalled[i].at = stalled[30].at.Add(-2 * ms)
		}
		for _, c := range []struct {
			name           string
			arrivals       []sighting
			delay          time.Duration
			lost, repeated int
		}{
			{name: "each once", arrivals: after(ms, sent)},
			{name: "none", lost: 20},
			{name: "two lost", arrivals: after(ms, sent, 3, 11), lost: 2},
			{name: "each twice", arrivals: twice, repeated: 20},
			{name: "a router that pauses", arrivals: stalled},
			{name: "a long link", arrivals: after(51*ms, earlier), delay: 50 * ms},
			{name: "loss on a long link", arrivals: after(51*ms, earlier, 15), delay: 50 * ms, lost: 1},
		} {
			got := count(sent, 0, 20, c.arrivals, false, Delay{c.delay, c.delay})
			if got.Sent != 20 || got.Lost() != c.lost || got.Repeated != c.repeated {
				t.Errorf("%s (alike: %t): got %+v, want %d lost and %d repeated", c.name, alike, got, c.lost, c.repeated)
			}
		}
	}
}

func TestCountGivesALateWindowOnlyItsShareOfTheLoss(t *testing.T) {
	var everyFourth []int
	for n := 0; n < 200; n += 4 {
		everyFourth = append(everyFourth, n)
	}
	sent := stream(0, 200, true)
	if got := count(sent, 100, 120, after(ms, sent, everyFourth...), false, Delay{}); got.Sent != 20 || got.Lost() != 5 {
		t.Errorf("got %+v, want 5 of 20 lost", got)
	}
}

func TestCountEndsWhereAFullRecordDoes(t *testing.T) {
	sent := stream(0, 20, false)
	if got := count(sent, 0, 20, after(ms, sent[:8]), true, Delay{}); got.Sent != 8 || !got.Once() {
		t.Errorf("got %+v, want 8 of 8", got)
	}
}

func TestADatagramIsKnownAgainInTunnelsAndFragments(t *testing.T) {
	flow := inet.SG(netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("232.1.1.1"))
	header := packet.Header{Src: flow.Source, Dst: flow.Group, TTL: 9}
	outer := packet.Header{Src: netip.MustParseAddr("2001:db8::1"), Dst: netip.MustParseAddr("2001:db8::2"), TTL: 255}
	datagram := header.UDPPacket(packet.Datagram{DstPort: 5001, Payload: make([]byte, 3000)})
	whole, err := packet.ParseIP(datagram)
	if err != nil {
		t.Fatal(err)
	}
	parts := whole.Fragments(1280, 7)
	register := outer
	register.Protocol = packet.PIM
	unsummed := slices.Clone(datagram)
	unsummed[26]++

	seed := maphash.MakeSeed()
	see := func(packets ...[]byte) []sighting {
		r := record{flow: flow, seed: seed}
		for _, p := range packets {
			r.add(append(make([]byte, ethernetLen), p...), time.Time{}, false)
		}
		return r.seen
	}
	key := see(datagram)[0].key
	host := record{flow: flow, seed: seed, native: true}
	host.add(append(make([]byte, ethernetLen), packet.AppendGRE(nil, outer, packet.EtherIPv4, datagram)...), time.Time{}, false)
	if len(host.seen) > 0 {
		t.Error("a host is taken to get what it overhears in a tunnel")
	}
	labelled := func(native bool, stack ...byte) []sighting {
		r := record{flow: flow, seed: seed, native: native}
		r.add(slices.Concat(make([]byte, 12), []byte{0x88, 0x47}, stack, datagram), time.Time{}, false)
		return r.seen
	}
	// An explicit null, label 200, and label 100 at the bottom.
	stack := []byte{0, 0, 0x20, 255, 0, 0x0c, 0x80, 255, 0, 0x06, 0x41, 255}
	if got := labelled(false, stack...); len(got) != 1 || got[0].key != key || got[0].Stack != StackOf(200, 100) || got[0].Stack == StackOf(100, 200) {
		t.Errorf("under labels on the wire it is seen as %+v", got)
	}
	if len(labelled(true, stack...)) > 0 {
		t.Error("a host is taken to get a labelled packet")
	}
	other := header.UDPPacket(packet.Datagram{DstPort: 5001, Payload: append([]byte{1}, make([]byte, 2999)...)})
	for name, c := range map[string]struct {
		packets [][]byte
		copies  int
	}{
		"MPLS in UDP":          {[][]byte{packet.AppendMPLSInUDP(nil, outer, 0, packet.LabelEntry{Label: 16, Bottom: true}, datagram)}, 1},
		"GRE":                  {[][]byte{packet.AppendGRE(nil, outer, packet.EtherIPv4, datagram)}, 1},
		"Register":             {[][]byte{register.Packet(append([]byte{0x21, 0, 0, 0, 0, 0, 0, 0}, datagram...))}, 1},
		"unfinished checksum":  {[][]byte{unsummed}, 1},
		"fragments":            {[][]byte{parts[2], parts[0], parts[1]}, 1},
		"a fragment lost":      {[][]byte{parts[0], parts[2]}, 0},
		"each fragment twice":  {[][]byte{parts[0], parts[0], parts[1], parts[1], parts[2], parts[2]}, 2},
		"another payload":      {[][]byte{other}, 0},
		"a frame that is junk": {[][]byte{datagram[:30], nil}, 0},
	} {
		if got := len(slices.DeleteFunc(see(c.packets...), func(s sighting) bool { return s.key != key })); got != c.copies {
			t.Errorf("%s: seen %d times, want %d", name, got, c.copies)
		}
	}
}
