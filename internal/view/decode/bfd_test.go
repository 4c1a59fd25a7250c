package decode

import (
	"encoding/json"
	"testing"

	"mvpnlab/internal/wire/packet"
)

const bfdHex = "21 ec 03 1c 00000001 0000ff02 0000c350 000f4240 00002710 01040061"

func bfdTo(port uint16, payload string) []byte {
	return packet.Header{Src: hostA, Dst: hostB, TTL: 255}.UDPPacket(packet.Datagram{SrcPort: 50000, DstPort: port, Payload: octets(payload)})
}

func TestBFDControlPacketsAreReadOnTheirThreePorts(t *testing.T) {
	const summary = "up 0x00000001 > 0x0000ff02, poll, control-plane-independent, tx 50ms, rx 1s, multiplier 3, echo rx 10ms, " +
		"authentication simple-password, detection time expired"
	m := readAll(t, rawPcap(bfdTo(3784, bfdHex), bfdTo(4784, bfdHex), bfdTo(6784, bfdHex), bfdTo(3785, bfdHex)))
	wantSummaries(t, m, summary, summary, summary)
	wantText(t, m[0], "192.0.2.1 > 192.0.2.2  BFD up ")
	const want = `{"diagnostic":"detection time expired","flags":["poll","control-plane-independent"],"detect_mult":3,"my_discriminator":1,` +
		`"your_discriminator":65282,"desired_min_tx_us":50000,"required_min_rx_us":1000000,"required_min_echo_rx_us":10000,"authentication":"simple-password"}`
	if got, err := json.Marshal(m[0].BFD); string(got) != want {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestABFDPacketThatARouterDiscardsIsMalformed(t *testing.T) {
	m := read(t, rawPcap(bfdTo(3784, "20 c0 03 18 00000001 00000000 00000001 00000001 00000000")))
	wantText(t, m[0], "BFD unknown [malformed]", "error at octet 8 (0x8): the Your Discriminator field is zero")
}
