package mvpn

import (
	"net/netip"
	"testing"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/wire/bgpmsg"
)

var westsTunnel = bgpmsg.MVPNRoute{Type: bgpmsg.InterASIPMSI, RD: inet.ASRD(65001, 50), SourceAS: 65001}

func TestAnASBRStitchesItsPEsLSPsToTheBorderLink(t *testing.T) {
	b, first, second := newBench(t, asbr(stitching, mpls, mldpVPN)), neighbour("2001:db8:2::10", 1), neighbour("2001:db8:2::20", 2)
	lsps := []inet.P2MP{first.rootOfLSP(b, first.member(), 11), second.rootOfLSP(b, second.member(), 11)}
	own := b.only(bgpmsg.InterASIPMSI).NLRI()
	equal(t, "on the border", *b.export(east, bgpmsg.MVPN4, own).Attrs.PMSI, *parentTunnel(east.Local))
	equal(t, "its own inclusive tunnel", b.only(bgpmsg.IntraASIPMSI).Attrs.PMSI, nil)

	answer := beyond(east, east.Remote.String()).answer(b, own, east.Local, 777)
	for i, lsp := range lsps {
		same(t, "stitched to", b.joined[lsp].Out, forward.ToLSP(east.Remote, 777))
		equal(t, "table", b.joined[lsp].Table, 0)
		equal(t, "the row's LSP", b.rows(asStitch)[i].InP2MP, lsp)
	}
	b.receive(bgpmsg.MVPN4, answer)
	b.receive(bgpmsg.MVPN4, second.membership())
	same(t, "joined afterwards", b.joinedLSPs(), lsps[0])
	same(t, "stitched to afterwards", b.joined[lsps[0]].Out)
}

func TestAnASBRBringsEachTunnelIntoItsASOnAnLSPOfItsOwn(t *testing.T) {
	b, parent, pe := newBench(t, asbr(stitching, mpls, mldpVPN)), beyond(west, "2001:db8:1::1"), neighbour("2001:db8:2::10", 1)
	inclusive, bound := parent.advertise(b, westsTunnel, *parentTunnel(parent.via)), parent.bind(b, inet.SG(source, ssm))
	sent := b.export(reflector, bgpmsg.MVPN4, bound).Attrs
	lsp := b.lspOf(sent)
	equal(t, "root", lsp.Root, b.cfg.Loopback6)
	equal(t, "leaf information", sent.PMSI.LeafInfoRequired, true)
	equal(t, "the two tunnels share an LSP", b.lspOf(b.export(reflector, bgpmsg.MVPN4, inclusive).Attrs) == lsp, false)
	equal(t, "toward another AS", *b.export(east, bgpmsg.MVPN4, bound).Attrs.PMSI, *parentTunnel(east.Local))
	equal(t, "answered without a viewer", b.only(bgpmsg.Leaf).Key, inclusive)
	equal(t, "the type of a segment without leaves", b.rows(asStitch)[0].Type, "mldp")

	b.receive(bgpmsg.MVPN4, inclusive)
	stitched := func() []forward.Tunnel { return b.labelled[b.only(bgpmsg.Leaf).Attrs.PMSI.Label].Out }
	answers := []bgpmsg.NLRI{pe.track(b, bound, lsp.Root), neighbour("2001:db8:2::20", 2).track(b, bound, lsp.Root)}
	same(t, "stitched to", stitched(), forward.ToP2MP(lsp))
	equal(t, "the row's LSP", b.rows(asStitch)[0].P2MP, lsp)
	answers = append(answers, beyond(east, east.Remote.String()).answer(b, bound, east.Local, 777))
	same(t, "with a neighbour too", stitched(), forward.ToP2MP(lsp), forward.ToLSP(east.Remote, 777))

	beyond(east, "2001:db8:1::1").advertise(b, parent.spmsi(inet.SG(source, ssm)), *parentTunnel(east.Remote))
	equal(t, "under a new parent", b.lspOf(b.export(reflector, bgpmsg.MVPN4, bound).Attrs), lsp)
	for _, n := range answers {
		b.receive(bgpmsg.MVPN4, n)
	}
	equal(t, "answers once all have left", len(b.originated(bgpmsg.Leaf)), 0)
}

func TestADualASBRSendsOnTheLSPOfEachFamilyThatHasLeaves(t *testing.T) {
	b, parent := newBench(t, asbr(stitching, mpls, mldpVPN, dual)), beyond(west, "2001:db8:1::1")
	over4 := &config.Peer{Name: "rr", AS: 65002, Local: b.cfg.Loopback4, Remote: ip("198.18.2.2"), CarriesVPN: true}
	key := parent.advertise(b, westsTunnel, *parentTunnel(parent.via))
	var want []forward.Tunnel
	for peer, pe := range map[*config.Peer]remote{over4: neighbour("198.18.2.10", 1), reflector: neighbour("2001:db8:2::20", 2)} {
		lsp := b.lspOf(b.export(peer, bgpmsg.MVPN4, key).Attrs)
		equal(t, "root", lsp.Root, peer.Local)
		pe.track(b, key, peer.Local)
		want = append(want, forward.ToP2MP(lsp))
		same(t, "stitched to", b.labelled[b.only(bgpmsg.Leaf).Attrs.PMSI.Label].Out, want...)
	}
}

func TestAnASBRIsALeafOfASelectiveLSPOnlyForChildren(t *testing.T) {
	root, entry := neighbour("2001:db8:2::10", 1), foreigner("2001:db8:1::1", 1)
	for name, advertise := range map[string]func(*bench, bgpmsg.MVPNRoute, uint32) inet.P2MP{"from a PE": root.rootOfLSP, "in transit": entry.parentOfLSP} {
		t.Run(name, func(t *testing.T) {
			b, route := newBench(t, asbr(stitching, mpls, mldpVPN)), root.spmsi(inet.SG(source, ssm))
			lsp := advertise(b, route, 77)
			neighbour("2001:db8:2::20", 2).track(b, route.NLRI(), b.cfg.Loopback6) // it has yet to hear of the new parent
			same(t, "joined without a child", b.joinedLSPs())

			answer := beyond(east, east.Remote.String()).answer(b, route.NLRI(), east.Local, 777)
			same(t, "stitched to", b.joined[lsp].Out, forward.ToLSP(east.Remote, 777))
			if name == "from a PE" {
				equal(t, "answers", len(b.originated(bgpmsg.Leaf)), 0)
			} else {
				equal(t, "the answer's tunnel", b.only(bgpmsg.Leaf).Attrs.PMSI, nil)
				same(t, "its targets", b.only(bgpmsg.Leaf).Attrs.ExtCommunities, bgpmsg.AddrTarget(entry.via, 0))
			}
			b.receive(bgpmsg.MVPN4, answer)
			same(t, "joined afterwards", b.joinedLSPs())
		})
	}
}

func TestAnASBRSendsASharedLSPIntoTheSegmentOfEachRouteThatNamesIt(t *testing.T) {
	b, root := newBench(t, asbr(stitching, mpls, mldpVPN)), neighbour("2001:db8:2::10", 1)
	var want []forward.Tunnel
	for label, group := range map[inet.Label]netip.Addr{777: ssm, 778: ssm.Next()} {
		route := root.spmsi(inet.SG(source, group))
		lsp := root.rootOfLSP(b, route, 77)
		beyond(east, east.Remote.String()).answer(b, route.NLRI(), east.Local, label)
		want = append(want, forward.ToLSP(east.Remote, label))
		same(t, "stitched to", b.joined[lsp].Out, want...)
	}
}

func TestAPEJoinsAndAnswersTheLastSegmentsLSP(t *testing.T) {
	b, root, flow := newBench(t, leafPE(mpls, mldpVPN, segmented)), foreigner("2001:db8:1::1", 1), inet.SG(source, ssm)
	b.receive(bgpmsg.VPNv4, bgpmsg.VPNNLRI(root.rd, sourceLAN), root.unicast())
	inclusive, bound := root.parentOfLSP(b, westsTunnel, 5), root.parentOfLSP(b, root.spmsi(flow), 6)
	b.want(flow, true)
	same(t, "joined", b.joinedLSPs(), inclusive, bound)
	same(t, "accepted", b.Accepting("tv", flow), forward.FromP2MP(inclusive), forward.FromP2MP(bound))
	equal(t, "answers", len(b.originated(bgpmsg.Leaf)), 2)
	for _, leaf := range b.originated(bgpmsg.Leaf) {
		equal(t, "tunnel", leaf.Attrs.PMSI, nil)
		same(t, "targets", leaf.Attrs.ExtCommunities, bgpmsg.AddrTarget(root.via, 0))
		same(t, "communities", leaf.Attrs.Communities, bgpmsg.NoExport)
	}
}

func TestAnASBRWithoutLDPReplicatesAndJoinsNoLSP(t *testing.T) {
	b, parent, pe := newBench(t, asbr(stitching, mldpVPN)), beyond(west, "2001:db8:1::1"), neighbour("2001:db8:2::10", 1)
	key := parent.advertise(b, westsTunnel, *parentTunnel(parent.via))
	equal(t, "into its AS", *b.export(reflector, bgpmsg.MVPN4, key).Attrs.PMSI, *parentTunnel(b.cfg.Loopback6))
	pe.answer(b, key, b.cfg.Loopback6, 777)
	same(t, "stitched to", b.labelled[b.only(bgpmsg.Leaf).Attrs.PMSI.Label].Out, forward.ToEndpoint(pe.addr, 777))

	lsp := pe.rootOfLSP(b, pe.member(), 11)
	same(t, "joined", b.joinedLSPs())
	reasons := map[inet.P2MP]*Reason{}
	for _, row := range b.rows(asStitch) {
		reasons[row.InP2MP] = row.Reason
	}
	equal(t, "reason", reasons[lsp], noLDP)
}

func TestAnASBRJoinsNoLSPAcrossASegmentedBorder(t *testing.T) {
	b := newBench(t, asbr(stitching, mpls, mldpVPN))
	beyond(west, "2001:db8:1::1").parentOfLSP(b, westsTunnel, 5)
	equal(t, "reason", b.refusal(westsTunnel.NLRI()), "tunnel-not-built")
	same(t, "joined", b.joinedLSPs())
	equal(t, "answers", len(b.originated(bgpmsg.Leaf)), 0)
}

func TestASecondRootOfASegmentedVPNStartsOnItsSelectiveLSP(t *testing.T) {
	b, other, flow := newBench(t, rootPE(mpls, mldpVPN, segmented, selective)), neighbour("2001:db8:2::10", 1), inet.SG(source, ssm)
	other.rootOfLSP(b, other.spmsi(flow), 77)
	neighbour("2001:db8:2::20", 2).join(b, bgpmsg.SourceTreeJoin, flow)
	same(t, "tunnels", b.Sending("tv", flow), forward.ToP2MP(b.lspOf(b.only(bgpmsg.SPMSI).Attrs)))
}
