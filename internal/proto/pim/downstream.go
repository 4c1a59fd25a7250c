package pim

import (
	"cmp"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/packet"
	"mvpnlab/internal/wire/pimmsg"
)

// This file has the downstream state machines, which receive Join/Prune messages (RFC 7761 sections 4.5.1 to 4.5.3).

type downstreamState uint8

const (
	noInfo downstreamState = iota
	// established is Join for (*,G) and (S,G), and Prune for (S,G,rpt).
	established
	prunePending
)

type downstream struct {
	state           downstreamState
	expiry, pending timer
}

func (p *Instance) clearDownstream(d *downstream) {
	d.state = noInfo
	p.stop(&d.expiry)
	p.stop(&d.pending)
}

// hold keeps downstream state for at least a message's holdtime. It is called before the state changes.
func (p *Instance) hold(t *tree, d *downstream, holdtime uint16) {
	forever := d.state != noInfo && !d.expiry.running()
	switch {
	case holdtime == pimmsg.HoldForever:
		p.stop(&d.expiry)
	case d.state == noInfo || !forever && p.remaining(&d.expiry) < seconds(holdtime):
		p.start(&d.expiry, seconds(holdtime), func() {
			p.clearDownstream(d)
			p.mark(t)
		})
	}
}

func (p *Instance) receiveJoinPrune(i *iface, m *pimmsg.JoinPrune) (err error) {
	for _, set := range m.Groups {
		group := set.Group.Addr()
		if !set.Group.IsSingleIP() || !routable(group, i.Addr) {
			continue
		}
		unusable := func(s pimmsg.Source) bool {
			return s.Wildcard && !s.RPT || s.RPT && packet.IsSSM(group) || !s.Wildcard && !validSource(s.Addr, group)
		}
		// A Join(*,G) for another RP is dropped; a Prune(*,G) counts whichever RP it names.
		set.Joins = slices.DeleteFunc(set.Joins, func(s pimmsg.Source) bool { return unusable(s) || s.Wildcard && s.Addr != p.rp })
		set.Prunes = slices.DeleteFunc(set.Prunes, unusable)
		// Older routers name no upstream neighbour on a point-to-point link (section 4.5.1).
		if i.has(m.Upstream) || m.Upstream.IsUnspecified() && !i.Shared && i.expected == nil && len(i.neighbours) == 1 {
			err = cmp.Or(p.receiveGroupSet(i, set, m.Holdtime), err)
		} else {
			p.seeJoinPrune(hop{i, i.primary(m.Upstream)}, set, m.Holdtime)
		}
	}
	return err
}

// flowOf returns the tree that an entry of a Join/Prune is about.
func flowOf(s pimmsg.Source, group netip.Addr) inet.Flow {
	if s.Wildcard {
		return inet.Flow{Group: group}
	}
	return inet.SG(s.Addr, group)
}

func isRPT(s pimmsg.Source) bool { return s.RPT && !s.Wildcard }

// receiveGroupSet takes every entry for which the table has room.
func (p *Instance) receiveGroupSet(i *iface, set pimmsg.GroupSet, holdtime uint16) (err error) {
	group := set.Group.Addr()
	for _, s := range set.Joins {
		if !p.hasRoom(flowOf(s, group), maxTrees) {
			err = tableFull(group)
			continue
		}
		t := p.tree(flowOf(s, group))
		l := p.link(t, i)
		if isRPT(s) {
			p.clearDownstream(&l.rptPrune)
			continue
		}
		p.hold(t, &l.join, holdtime)
		l.join.state = established
		p.stop(&l.join.pending)
		if l.assert.state == assertLoser {
			p.clearAssert(l)
		}
		if s.Wildcard {
			p.dropUnrepeatedRPTPrunes(t.group, i, set.Prunes)
		}
	}
	for _, s := range set.Prunes {
		switch k := flowOf(s, group); {
		case !p.hasRoom(k, maxTrees):
			err = tableFull(group)
		case isRPT(s):
			p.receiveRPTPrune(p.tree(k), i, holdtime)
		default:
			p.receivePrune(p.tree(k), i)
		}
	}
	return err
}

// dropUnrepeatedRPTPrunes has the effect of the RFC's two temporary states: a Join(*,G) cancels each Prune(S,G,rpt)
// that the same message does not repeat.
func (p *Instance) dropUnrepeatedRPTPrunes(g *group, i *iface, prunes []pimmsg.Source) {
	for _, t := range g.sources {
		if l := t.links[i]; l != nil && !slices.Contains(prunes, pimmsg.Source{Addr: t.Source, RPT: true}) {
			p.clearDownstream(&l.rptPrune)
		}
	}
}

func (p *Instance) receivePrune(t *tree, i *iface) {
	d := &p.link(t, i).join
	if d.state != established {
		return
	}
	p.awaitOverride(t, i, d, func() {
		p.clearDownstream(d)
		if len(i.neighbours) > 1 {
			// The PruneEcho gives a router whose override was lost a second chance.
			p.enqueue(hop{i, i.Addr}, t.Group, t.wireSource(), false)
		}
	})
}

func (p *Instance) receiveRPTPrune(t *tree, i *iface, holdtime uint16) {
	d := &p.link(t, i).rptPrune
	p.hold(t, d, holdtime)
	if d.state == noInfo {
		p.awaitOverride(t, i, d, func() { d.state = established })
	}
}

// awaitOverride lets a prune take effect once the other routers on the link, if there are any, have had time to object.
//
// RFC 7761 never waits for an only neighbour. But its (S,G,rpt) prune may have crossed this router's Assert. If losing
// takes it off the source tree, it takes the prune back a round trip later. Had the winner given up meanwhile, both would
// start again with every packet.
func (p *Instance) awaitOverride(t *tree, i *iface, d *downstream, prune func()) {
	propagation, override := p.lanDelays(i)
	wait := 2 * propagation
	if l := p.link(t, i); len(i.neighbours) > 1 {
		wait = propagation + override
	} else if d != &l.rptPrune || l.assert.state != assertWinner {
		prune()
		return
	}
	d.state = prunePending
	p.startShort(&d.pending, wait, func() {
		prune()
		p.mark(t)
	})
}
