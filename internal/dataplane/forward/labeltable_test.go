package forward

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"mvpnlab/internal/base/inet"
)

func TestTheLabelTableShowsWhatPacketsDo(t *testing.T) {
	r := newLSR(t)
	for _, l := range []inet.Label{17, 0x22, 0x23, 0x30, 0x33, 0x34, 0x51} {
		r.deleteLabel(l)
	}
	r.setLSP(null, LSPHop{})
	r.setLSP(null6, LSPHop{})
	r.setLabelledRoute(next, near, 0x201) // LDP's LSP is preferred
	r.setLabelledRoute(addr("198.18.1.9"), nowhere, 0x202)
	r.setRoute(1, prefix("10.6.0.0/16"), &NextHop{Tunnel: ToLSP(addr("198.18.1.9"), 0x41)})
	r.setMroute(1, key("10.1.0.10", "232.1.1.7"), Mroute{In: "lan", Tunnels: []Tunnel{ToP2MP(inet.NumberedP2MP(r.loopback4, 2))}})
	for _, to := range is("10.5.0.1", "10.6.0.1", "232.1.1.6", "232.1.1.7") {
		r.arrive("lan", datagram("10.1.0.10", to, 9))
	}
	for _, top := range is("00020040", "00021040", "00024040", "00025040") {
		r.arriveLabelled("border", top+"000101ff", datagram("10.8.0.1", "10.1.0.10", 9))
	}
	var got []string
	for _, row := range (&Forwarder{datapath: r.datapath}).Labels() {
		line := fmt.Sprintf("%x", int(row.In))
		if row.To.IsValid() {
			line += " to " + row.To.String()
		} else if row.P2MP.Root.IsValid() {
			line += " " + row.P2MP.String()
		}
		for _, out := range row.Out {
			line += fmt.Sprintf(" %d>%s", out.Labels, out.Port)
		}
		got = append(got, strings.TrimSpace(fmt.Sprintf("%s, VRFs %v, routed %v: %d %s", line, row.Tables, row.Routed, row.Packets, row.LastDrop)))
	}
	want := is(
		"10, VRFs [1], routed false: 1",
		"20 to 198.18.0.5 [256]>core, VRFs [], routed false: 1",
		"21 to 198.18.1.5 [256 512]>core, VRFs [], routed false: 1",
		"24 to 198.18.0.9 []>, VRFs [], routed false: 1 no-lsp",
		"25 to 198.18.0.1, VRFs [], routed false: 1",
		"31 [256 65]>core, VRFs [], routed false: 0",
		"32 [20]>, VRFs [], routed false: 0",
		"50 root 198.18.0.5 lsp-id 5 [768]>core [769]>core2, VRFs [1], routed false: 0",
		"0 to 198.18.0.5 [256]>core, VRFs [], routed false: 2", // a site's packet, and that of label 0x21
		"0 to 198.18.0.6 []>core, VRFs [], routed false: 0",
		"0 to 198.18.1.5 [256 512]>core, VRFs [], routed true: 1",
		"0 to 198.18.1.9 [514]>, VRFs [], routed true: 1 no-lsp",
		"0 root 198.18.0.1 lsp-id 1 [768]>core [769]>core2, VRFs [], routed false: 1",
		"0 root 198.18.0.1 lsp-id 2, VRFs [], routed false: 1 no-lsp",
	)
	if !slices.Equal(got, want) {
		t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func TestAnLSPsCountersSurviveAChangeOfLabel(t *testing.T) {
	r, entry := newLSR(t), LabelEntry{Table: 1, P2MP: joinedLSP5}
	arrives := func(label inet.Label, want uint64) {
		t.Helper()
		r.arriveLabelled("core", fmt.Sprintf("%05x140", int(label)), datagram("10.8.0.1", "232.1.1.5", 9))
		c := r.counters()
		if got := c.Of(FromP2MP(joinedLSP5), Tunnel{}).Packets; got != want || c.Labels[label].Packets != 1 {
			t.Errorf("the LSP counts %d packets, want %d; its label counts %d", got, want, c.Labels[label].Packets)
		}
	}
	arrives(0x50, 1)
	r.setLabel(0x60, entry)
	r.deleteLabel(0x50)
	arrives(0x60, 2)
	r.deleteLabel(0x60)
	r.pass(time.Second)
	r.setLabel(0x61, entry)
	arrives(0x61, 3)
	r.deleteLabel(0x61)
	r.pass(joinedAge)
	r.setLabel(0x62, entry)
	arrives(0x62, 1)
}

func TestARootKeepsNothingOfAnLSPThatHasGone(t *testing.T) {
	r := newRig(t)
	before := len(r.tunnels)
	for _, list := range [][]Tunnel{branches, branches[:1], {ToP2MP(ownLSP)}, branches, nil, nil} {
		r.setBranches(ownLSP, list)
	}
	if len(r.tunnels) != before {
		t.Errorf("%d tunnels are left over", len(r.tunnels)-before)
	}
}
