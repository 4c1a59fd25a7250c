package mvpn

import (
	"slices"
	"testing"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/wire/bgpmsg"
)

func (b *bench) copies() int { return len(b.Sending("tv", inet.SG(source, ssm))) }

func TestARouteOriginIsNoIdentity(t *testing.T) {
	b, site := newBench(t, rootPE()), bgpmsg.AddrTarget(ip("192.0.2.1"), 100).WithKind(bgpmsg.KindRouteOrigin)
	one, other := neighbour("2001:db8:2::10", 1), neighbour("2001:db8:2::20", 1)
	one.announce(b, site)
	other.announce(b, site)
	equal(t, "copies", b.copies(), 2)
}

func TestRoutesCarryAMarkOnlyDuringAStagedChange(t *testing.T) {
	b, root := newBench(t, rootPE(dual, selective)), neighbour("198.18.2.10", 1)
	far := inet.SG(ip("10.5.0.10"), ssm)
	root.offer(b, far.Source)
	root.bind(b, far)
	b.want(far, true)
	root.join(b, bgpmsg.SourceTreeJoin, inet.SG(source, asm))
	unregistered := func() (types []byte) {
		for _, p := range b.own {
			for _, c := range p.Attrs.ExtCommunities {
				if k := c.Kind(); k != bgpmsg.KindTarget && k != bgpmsg.KindSourceAS && k != bgpmsg.KindVRFRouteImport && c != inUDP {
					types = append(types, c.Bytes()[0])
				}
			}
		}
		return slices.Compact(types)
	}
	same(t, "before", unregistered())
	b.change(func(cfg *config.Router) { cfg.Standby = true })
	same(t, "during the change", unregistered(), 0x8f) // experimental and transitive: RFC 4360 section 7
	b.change(func(cfg *config.Router) { cfg.Standby, cfg.Settings.Signal = false, inet.IPv6 })
	same(t, "after it", unregistered())
}

func TestAMemberInAnotherASStaysOneThroughEveryStepOfItsChange(t *testing.T) {
	b := newBench(t, rootPE(dual))
	old, next := foreigner("198.18.1.1", 1), foreigner("2001:db8:1::1", 1)
	old.offer(b, ip("10.5.0.10"))
	far := inet.SG(ip("10.5.0.10"), ssm)
	old.bind(b, far)
	b.want(far, true)
	label := b.only(bgpmsg.Leaf).Attrs.PMSI.Label
	for i, step := range []func(){ // in the least helpful order
		func() { next.announce(b, markFor(old.addr)) },
		func() { old.announce(b, markFor(next.addr)); next.bind(b, far); next.offer(b, far.Source) },
		func() { b.receive(bgpmsg.MVPN4, old.spmsi(far).NLRI()); b.receive(bgpmsg.MVPN4, old.membership()) },
	} {
		step()
		if got := b.only(bgpmsg.Leaf).Attrs.PMSI.Label; b.copies() != 1 || got != label {
			t.Errorf("after step %d: %d copies and label %d, want 1 and %d", i, b.copies(), got, label)
		}
	}
	old.rd = inet.ASRD(65001, 2) // the address passes to another PE
	old.announce(b)
	if m := b.vrfs[0].in(inet.IPv4); m.identity(old.addr) == m.identity(next.addr) {
		t.Error("two PEs have one identity")
	}
}

func TestALeafRouteThatComesBeforeItsMembershipIsNoSecondLeaf(t *testing.T) {
	b, old, next := newBench(t, rootPE(dual, selective)), neighbour("198.18.2.10", 1), neighbour("2001:db8:2::10", 1)
	old.announce(b)
	old.join(b, bgpmsg.SourceTreeJoin, inet.SG(source, ssm))
	key := b.only(bgpmsg.SPMSI).NLRI()
	old.answer(b, key, b.cfg.Loopback4, 777)
	b.now = b.NextDeadline()
	n := next.answer(b, key, b.cfg.Loopback4, 777)
	equal(t, "copies without a mark", b.copies(), 2)
	p := b.Paths(bgpmsg.MVPN4, n)[0]
	p.Attrs.ExtCommunities = append(p.Attrs.ExtCommunities, markFor(old.addr))
	b.receive(bgpmsg.MVPN4, n, p)
	equal(t, "copies", b.copies(), 1)
}

func TestWithinTheASTheBGPOriginatorTellsMembersApart(t *testing.T) {
	for originator, want := range map[string]int{"198.18.2.10": 1, "198.18.2.20": 2} {
		b := newBench(t, rootPE(dual))
		for addr, id := range map[string]string{"198.18.2.10": "198.18.2.10", "2001:db8:2::10": originator} {
			pe := neighbour(addr, 1)
			p := pe.path(target)
			p.Attrs.OriginatorID, p.Attrs.PMSI = ip(id), &bgpmsg.PMSITunnel{Type: bgpmsg.IngressReplication, Label: 600, Endpoint: pe.addr}
			b.receive(bgpmsg.MVPN4, pe.membership(), p)
		}
		equal(t, "copies with the originator "+originator, b.copies(), want)
	}
}

func TestAnActiveSourcesPEIsFoundByItsRDBeyondABorder(t *testing.T) {
	for _, stitched := range []bool{false, true} {
		b := newBench(t, leafPE(func(cfg *config.Router) { cfg.VPNs[0].Segmented = stitched }))
		rpPE, root, flow := neighbour("2001:db8:2::10", 1), foreigner("2001:db8:1::1", 1), inet.SG(source, asm)
		if stitched {
			neighbour(root.via.String(), 9).announce(b) // the ASBR
		}
		rpPE.offer(b, rp)
		root.offer(b, source)
		b.want(inet.Flow{Group: asm}, true)
		key := root.bind(b, inet.Flow{Group: asm})
		b.receive(bgpmsg.MVPN4, root.active(flow), root.path(target))
		leaf := b.only(bgpmsg.Leaf)
		equal(t, "key", leaf.Key, key)
		equal(t, "accepted", slices.Contains(b.Accepting("tv", flow), forward.FromLabel(leaf.Attrs.PMSI.Label)), true)
	}
}

// Two PEs with one RD have one VPN route between them, so the root that a leaf sees need not be the one that sends.
func TestAnActiveSourceIsAcceptedFromWhicheverPEOfASharedRDSendsIt(t *testing.T) {
	for _, bound := range []inet.Flow{inet.SG(source, asm), {Group: asm}} {
		b, flow := newBench(t, leafPE()), inet.SG(source, asm)
		rpPE, seen, sending := neighbour("2001:db8:2::10", 9), foreigner("2001:db8:1::1", 1), foreigner("2001:db8:1::2", 1)
		rpPE.offer(b, rp)
		seen.offer(b, source)
		sending.announce(b)
		b.want(inet.Flow{Group: asm}, true)
		key := sending.bind(b, bound)
		b.receive(bgpmsg.MVPN4, sending.active(flow), sending.path(target))
		leaf := b.only(bgpmsg.Leaf)
		equal(t, "key", leaf.Key, key)
		equal(t, "accepted", slices.Contains(b.Accepting("tv", flow), forward.FromLabel(leaf.Attrs.PMSI.Label)), true)

		if bound == flow {
			key = seen.bind(b, flow)
			equal(t, "key once both send", b.only(bgpmsg.Leaf).Key, key)
		}
	}
}
