package mvpn

import (
	"slices"
	"testing"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/proto/bgp"
	"mvpnlab/internal/wire/bgpmsg"
)

// leaveLabels takes all the dynamic labels but n.
func (b *bench) leaveLabels(n int) {
	var taken []inet.Label
	for l := b.labels.free.Take(); l != 0; l = b.labels.free.Take() {
		taken = append(taken, l)
	}
	for _, l := range taken[:n] {
		b.labels.free.Free(l)
	}
}

func (b *bench) lacksLabel() bool {
	return slices.ContainsFunc(b.Tunnels(), func(row state.Tunnel) bool { return row.Reason != nil && row.Reason.Code == "no-label" })
}

func TestALeafWithholdsItsAnswerUntilALabelIsFree(t *testing.T) {
	b, first, second := newBench(t, leafPE()), inet.SG(source, ssm), inet.SG(ip("10.5.0.10"), ip("232.1.1.2"))
	b.leaveLabels(1)
	var keys []bgpmsg.NLRI
	for i, root := range []remote{neighbour("2001:db8:2::10", 1), neighbour("2001:db8:2::20", 2)} {
		flow := []inet.Flow{first, second}[i]
		root.offer(b, flow.Source)
		keys = append(keys, root.bind(b, flow))
		b.want(flow, true)
	}
	equal(t, "answered", b.only(bgpmsg.Leaf).Key, keys[0])
	equal(t, "a reason is given", b.lacksLabel(), true)

	b.want(first, false)
	leaf := b.only(bgpmsg.Leaf)
	equal(t, "answered afterwards", leaf.Key, keys[1])
	equal(t, "label's table", b.labelled[leaf.Attrs.PMSI.Label].Table, 1)
	equal(t, "a reason is still given", b.lacksLabel(), false)
}

func TestAnASBRWithholdsRoutesUntilALabelIsFree(t *testing.T) {
	b, root := newBench(t, asbr(stitching)), beyond(west, "2001:db8:1::1")
	b.leaveLabels(1)
	first, second := bgpmsg.VPNNLRI(root.rd, sourceLAN), bgpmsg.VPNNLRI(inet.ASRD(65001, 2), sourceLAN)
	b.receive(bgpmsg.VPNv4, first, root.unicast())
	b.receive(bgpmsg.VPNv4, second, root.unicast())
	out := b.export(reflector, bgpmsg.VPNv4, second)
	equal(t, "action", out.Action, bgp.Withhold)
	equal(t, "reason", out.Reason.Code, "no-label")

	b.receive(bgpmsg.VPNv4, first)
	equal(t, "exported again", b.reexported.has(destination{bgpmsg.VPNv4, second}), true)
	equal(t, "swaps", len(b.labelled[b.export(reflector, bgpmsg.VPNv4, second).Label].Out), 1)

	root.advertise(b, bgpmsg.MVPNRoute{Type: bgpmsg.InterASIPMSI, RD: root.rd, SourceAS: 65001},
		bgpmsg.PMSITunnel{Type: bgpmsg.IngressReplication, LeafInfoRequired: true, Endpoint: root.via})
	equal(t, "Leaf A-D routes", len(b.originated(bgpmsg.Leaf)), 0)
	equal(t, "a reason is given", b.lacksLabel(), true)
	b.receive(bgpmsg.VPNv4, second)
	equal(t, "label", b.only(bgpmsg.Leaf).Attrs.PMSI.Label, 700_001)
}
