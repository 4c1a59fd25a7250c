package forward

import (
	"testing"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/packet"
)

func TestEveryEncapsulationInIPIsSentMeasuredAndCounted(t *testing.T) {
	samples := map[Encapsulation]Tunnel{MPLSInUDP: toB, GRE: ownTree}
	flow := key("10.1.0.10", "232.1.1.1")
	inner := packet.Header{Src: flow.Source, Dst: flow.Group, TTL: 9}.UDPPacket(packet.Datagram{DstPort: 9})
	for e, sample := range samples {
		r := newRig(t)
		r.setMroute(Provider, inet.Flow(ownTree.Tree), Mroute{In: Local, Ports: is("core")})
		r.setMroute(1, flow, Mroute{In: "lan", Tunnels: []Tunnel{sample}})
		if r.arrive("lan", inner); len(r.sent) != 1 {
			t.Fatalf("encapsulation %d: %v", e, r.effects())
		}
		if added := len(r.sent[0]) - len(inner); added != sample.overhead() {
			t.Errorf("encapsulation %d adds %d octets, and its overhead is %d", e, added, sample.overhead())
		}
		outer, _ := packet.ParseIP(r.sent[0])
		if quoted, _, _ := quotedTunnel(&outer); quoted != sample {
			t.Errorf("an ICMP message about %v is taken to be about %v", sample, quoted)
		}
		if mtu := r.firstLinkMTU(r.tunnels[sample]); mtu != 1500 {
			t.Errorf("the first link of encapsulation %d has an MTU of %d", e, mtu)
		}
		if n := r.counters().Of(Arrival{}, sample).Packets; n != 1 {
			t.Errorf("encapsulation %d counts %d packets", e, n)
		}
	}
}
