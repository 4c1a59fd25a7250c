package forward

import (
	"bytes"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/packet"
)

// rpfCheck says where an entry accepts packets from.
type rpfCheck struct {
	in   string
	from []Arrival
}

type mroute struct {
	rpfCheck                rpfCheck
	handover                *handover
	ports                   []string
	tunnels                 []*tunnel
	register, deliver, idle bool
	*usage
}

func (g *rpfCheck) accepts(in ingress) bool {
	if g.in != in.name {
		return false
	}
	if g.in != PMSI || g.from == nil {
		return true
	}
	for i := range g.from {
		if in.by.matches(&g.from[i]) {
			return true
		}
	}
	return false
}

func (g *rpfCheck) equal(o rpfCheck) bool {
	return g.in == o.in && (g.from == nil) == (o.from == nil) && slices.Equal(g.from, o.from)
}

func (m *mroute) equal(o *mroute) bool {
	return m.rpfCheck.equal(o.rpfCheck) && m.handover == o.handover && slices.Equal(m.ports, o.ports) &&
		slices.Equal(m.tunnels, o.tunnels) && m.register == o.register && m.deliver == o.deliver && m.idle == o.idle
}

func (dp *datapath) setMroute(id Table, key inet.Flow, want Mroute) {
	t := dp.table(id)
	old := t.mroutes[key]
	m := &mroute{rpfCheck: rpfCheck{want.In, slices.Clone(want.From)}, ports: slices.Clone(want.Ports), register: want.Register, idle: want.Idle}
	if id == Provider {
		m.deliver = want.Deliver
	} else {
		m.tunnels = dp.useTunnels(want.Tunnels)
	}
	m.planHandover(dp.now, old, rpfCheck{want.Next, slices.Clone(want.NextFrom)})
	if old != nil {
		dp.leaveTunnels(old.tunnels...)
		if m.equal(old) {
			return
		}
		m.usage = old.usage
	} else {
		m.usage = &usage{}
	}
	t.mroutes[key] = m
	if f := t.flows[key]; f != nil {
		delete(t.flows, key)
		dp.release(&f.held, func(h *heldPacket) { dp.multicast(t, h.in, h.ip()) })
	}
}

func (dp *datapath) deleteMroute(id Table, key inet.Flow) {
	t := dp.table(id)
	if old := t.mroutes[key]; old != nil {
		dp.leaveTunnels(old.tunnels...)
		delete(t.mroutes, key)
		delete(t.flows, key)
	}
}

// decapsulated forwards the payload of a Register, which anyone who can reach the RP may have written.
func (dp *datapath) decapsulated(id Table, p *packet.IP) {
	if !packet.IsGroup(p.Dst) || packet.IsLinkLocalGroup(p.Dst) {
		dp.drop(martian)
		return
	}
	dp.multicast(dp.table(id), ingress{name: Register}, p)
}

// mroute returns the (S,G) entry. If there is none, it sets shared and returns the (*,G) entry or nil.
func (t *table) mroute(source, group netip.Addr) (m *mroute, shared bool) {
	if m = t.mroutes[inet.SG(source, group)]; m != nil {
		return m, false
	}
	return t.mroutes[inet.Flow{Group: group}], true
}

// multicast forwards a packet for a group that is not link-local. It uses the (S,G) entry, or else the (*,G) entry.
func (dp *datapath) multicast(t *table, in ingress, p *packet.IP) {
	before := dp.account
	m, shared := t.mroute(p.Src, p.Dst)
	var used *usage
	if m != nil {
		used = m.usage
	}
	if in.name == Local {
		dp.account.tunnel = used
	} else {
		dp.account = account{entry: used}
	}
	if routable(p.Src) {
		dp.forwardBy(t, m, shared, in, p)
	} else {
		dp.drop(martian)
	}
	dp.account = before
}

// forwardBy makes the RPF check of m, and acts on its result. If shared is set, m is the (*,G) entry or nil.
func (dp *datapath) forwardBy(t *table, m *mroute, shared bool, in ingress, p *packet.IP) {
	var f *flow
	if shared {
		f = dp.report(t, m, in, p, NoEntry)
	}
	result := refused
	if m != nil {
		result = dp.admit(t, m, in, p)
		// A handover still admits packets from the old input. If that is now an output, they call for an Assert all the same.
		contested := m.handover != nil && dp.now.Before(m.handover.until) && m.sendsTo(in) && !m.rpfCheck.accepts(in)
		if contested || result == refused && (!shared || m.sendsTo(in)) {
			dp.report(t, m, in, p, WrongInterface)
		} else if m.idle && result == admitted {
			dp.report(t, m, in, p, Resumed)
		}
	}
	switch {
	case result == admitted:
		dp.replicate(t, m, in, p)
	case result == repeated:
		dp.drop(duplicate)
	// Only a new any-source flow gets an entry as a result of its packets. Other packets would wait in vain, or would
	// reach a receiver that joined after they were sent.
	case f != nil && dp.now.Before(f.holdUntil) && in.name != PMSI && !isVRFPort(in.name) && !packet.IsSSM(p.Dst):
		dp.account.entry = nil // it waits for an entry of its own
		f.held = dp.hold(f.held, heldByFlow, in, 0, p.Bytes, noEntry)
	case m == nil:
		dp.drop(noEntry)
	case in.name == PMSI && m.rpfCheck.in == PMSI:
		dp.drop(wrongTunnel)
	default:
		dp.drop(wrongInterface)
	}
}

func (m *mroute) sendsTo(in ingress) bool {
	return slices.Contains(m.ports, in.name) || in.name == PMSI && len(m.tunnels) > 0
}

// hasOutput reports whether the entry copies a packet that came by in to anywhere.
func (m *mroute) hasOutput(in ingress) bool {
	return len(m.ports) > 1 || len(m.ports) == 1 && m.ports[0] != in.name ||
		len(m.tunnels) > 0 && in.name != PMSI || m.register && in.name != Register
}

func (dp *datapath) replicate(t *table, m *mroute, in ingress, p *packet.IP) {
	m.take(p.Bytes)
	m.TTL = p.TTL
	// A shared tree brings a router's own packets back to it.
	deliver := m.deliver && in.name != Local && p.Src != dp.loopback4 && p.Src != dp.loopback6
	switch {
	case !m.hasOutput(in):
		if !deliver {
			dp.drop(noOutput)
		}
	case in.name == Local || isVRFPort(in.name):
		dp.copyOut(t, m, in, p)
	case p.TTL > 1:
		p.DecrementTTL()
		dp.copyOut(t, m, in, p)
	default:
		dp.drop(ttlExpired)
	}
	// This comes last, because forwarding the inner packet changes its TTL.
	if deliver {
		dp.decapsulateGRE(p)
	}
}

func (dp *datapath) copyOut(t *table, m *mroute, in ingress, p *packet.IP) {
	mtu := unlimited
	for _, name := range m.ports {
		if name == in.name {
			continue
		}
		if isVRFPort(name) {
			dp.toVRF(t, name, in, p)
			continue
		}
		switch pt := dp.portIn(t, name); {
		case pt == nil:
		case pt.fits(p):
			dp.transmit(pt, packet.GroupMAC(p.Dst), p)
		default:
			dp.dropTooBig(pt.link.MTU)
			mtu = min(mtu, pt.link.MTU)
		}
	}
	if in.name != PMSI {
		for _, tunnel := range m.tunnels {
			mtu = min(mtu, dp.encapsulate(tunnel, p))
		}
	}
	if mtu != unlimited && in.name != Local {
		m.MTU = mtu
		dp.sendICMPError(t, in, p, tooBig, mtu)
	}
	if m.register && in.name != Register && dp.hasRoom(dataEvents) {
		dp.events <- RegisterData{t.id, bytes.Clone(p.Bytes)}
	}
}
