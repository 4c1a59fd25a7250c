package pim

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/wire/packet"
)

// publish reports a tree's entry if it has changed, or its end.
func (p *Instance) publish(t *tree) {
	old, existed := p.entries[t.Flow]
	if t.idle() {
		p.release(t)
		if existed {
			delete(p.entries, t.Flow)
			p.out.Removed = append(p.out.Removed, t.Flow)
		}
		return
	}
	if e := t.entry(); !existed || !e.equal(&old) {
		p.entries[t.Flow] = e
		p.out.Changed = append(p.out.Changed, e)
	}
}

// equal runs for every join that a neighbour refreshes, so it avoids reflection.
func (e *Entry) equal(o *Entry) bool {
	return e.Flow == o.Flow && e.In == o.In && e.Next == o.Next && e.Register == o.Register && e.Idle == o.Idle &&
		slices.Equal(e.Out, o.Out) && slices.Equal(e.NextOut, o.NextOut) && slices.Equal(e.LateOut, o.LateOut) &&
		e.Upstream == o.Upstream && e.Neighbour == o.Neighbour && e.SharedNeighbour == o.SharedNeighbour &&
		e.Joined == o.Joined && e.Overruled == o.Overruled && e.PrunedRPT == o.PrunedRPT && e.Active == o.Active &&
		(e.Reason == o.Reason || e.Reason != nil && o.Reason != nil && *e.Reason == *o.Reason)
}

func nameOf(i *iface) string {
	if i == nil {
		return ""
	}
	return i.Name
}

// entry turns the forwarding rules of section 4.2 into what the forwarder needs.
func (t *tree) entry() Entry {
	rpf, shared := t.rpfInterface(), t.group.shared
	e := Entry{
		Flow: t.Flow, Upstream: nameOf(rpf), Neighbour: t.rpfNeighbour().addr, Joined: t.joined,
		PrunedRPT: t.prunedRPT, Active: t.active(), Register: t.registersData(),
		Idle: !t.isShared() && !t.flowing && !packet.IsSSM(t.Group),
	}
	rpt, rptName := shared.rpfInterface(), nameOf(shared.rpfInterface())
	if shared.path.own {
		rptName = forward.Register
	}
	switch {
	case t.isShared():
		e.In, e.Out = rptName, t.names(t.immediate, rpt)
	case t.spt || t.connected() || rptName == "" || !t.has(t.inheritedRPT) || rpf != nil && rpf == rpt:
		e.In, e.Out = nameOf(rpf), t.names(t.inherited, rpf)
		if t.spt && rpf != rpt && !t.connected() && t.inheritedRPT(rpf) {
			e.LateOut = []string{rpf.Name}
		}
		if t.joined && !t.spt && rpf == rpt {
			e.SharedNeighbour = t.rptNeighbour().addr
		}
	default:
		e.In, e.Out = rptName, t.names(t.inheritedRPT, rpt)
		if t.joined && rpf != nil {
			e.Next, e.NextOut = rpf.Name, t.names(t.inherited, rpf)
		}
	}
	e.Overruled, e.Reason = e.Neighbour.IsValid() && e.Neighbour != t.path.neighbour, t.reason(e)
	return e
}

// reason explains why an entry has no output, or else why it has no upstream. Without an output it needs no upstream.
func (t *tree) reason(e Entry) *state.Reason {
	if len(e.Out) == 0 && !e.Register && !t.joined {
		return t.whyNoOutput()
	}
	root := "the source"
	if t.isShared() {
		root = "the RP"
	}
	switch i := t.rpfInterface(); {
	case !t.path.addr.IsValid():
		return &state.Reason{
			Code: ReasonNoRP, Text: fmt.Sprintf("%v is an any-source group, and there is no RP", t.Group),
			Rule: "RFC 7761 section 4.7", Fix: "set rp on the VPN, or name a source in the join",
		}
	case t.path.own || t.connected():
		return nil
	case i == nil:
		return &state.Reason{
			Code: ReasonNoRoute, Text: fmt.Sprintf("there is no route to %s %v", root, t.path.addr),
			Rule: "RFC 7761 section 4.1.5",
		}
	case t.joined && !t.rpfNeighbour().exists():
		return &state.Reason{
			Code: ReasonNoNeighbour,
			Text: fmt.Sprintf("the next hop toward %s, %v, has sent no PIM Hello", root, t.path.nextHop),
			Rule: "RFC 7761 section 4.3.4",
		}
	}
	return nil
}

func (t *tree) whyNoOutput() *state.Reason {
	byName := func(a, b *iface) int { return cmp.Compare(a.Name, b.Name) }
	for _, i := range slices.SortedFunc(t.candidates, byName) {
		for _, owner := range [...]*tree{t, t.group.shared} {
			if a := owner.assertOn(i); a.state == assertLoser && i != owner.rpfInterface() {
				return &state.Reason{
					Code: ReasonLostAssert, Text: fmt.Sprintf("%v won the Assert, and forwards to the LAN instead", a.winner.addr),
					Rule: "RFC 7761 section 4.6",
				}
			}
			if owner.hasMember(i) && !i.isDR {
				text := fmt.Sprintf("%v is the DR, and serves the LAN's receivers instead", i.dr)
				if i.listening.running() {
					text = "the LAN has just come up, and its DR is not yet known"
				}
				return &state.Reason{Code: ReasonNotDR, Text: text, Rule: "RFC 7761 section 4.3.2"}
			}
		}
	}
	return &state.Reason{Code: ReasonNoReceivers, Text: "no receiver or downstream router has asked for it"}
}

// Entries returns every entry as of the last Flush, sorted by group and source.
func (p *Instance) Entries() []Entry {
	return slices.SortedFunc(maps.Values(p.entries), func(a, b Entry) int { return a.Compare(b.Flow) })
}

// Flows lists, in no order, the flows that had an entry at the last Flush: those of one group, or all if it is zero.
func (p *Instance) Flows(group netip.Addr) []inet.Flow {
	if !group.IsValid() {
		return slices.Collect(maps.Keys(p.entries))
	}
	flows := []inet.Flow{{Group: group}}
	if g := p.groups[group]; g != nil {
		for _, t := range g.sources {
			flows = append(flows, t.Flow)
		}
	}
	return slices.DeleteFunc(flows, func(f inet.Flow) bool { return !p.entries[f].Group.IsValid() })
}

// Entry returns one entry as of the last Flush.
func (p *Instance) Entry(k inet.Flow) (Entry, bool) {
	e, ok := p.entries[k]
	return e, ok
}
