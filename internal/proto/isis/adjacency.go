package isis

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"mvpnlab/internal/base/deadline"
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/isismsg"
)

const (
	reasonCarrier  = "the link has no carrier"
	reasonBFD      = "BFD found the link dead"
	reasonTopology = "the routers have no topology in common"
)

// An adjacency is the state of the three-way handshake on a circuit (RFC 5303).
type adjacency struct {
	state isismsg.State
	// heard is the neighbour's last Hello, and expires is the end of its holding time. Both are zero in state Down.
	heard   *isismsg.Hello
	expires time.Time
	// linkLocal is the IPv6 address in the last Hello that had one. It outlasts the adjacency.
	linkLocal netip.Addr
	// refusal says why the last Hello formed no adjacency.
	refusal  string
	downs    uint64
	lastDown string
}

func (a *adjacency) up() bool { return a.state == isismsg.Up }

// receiveHello follows RFC 5303 section 3.2.
func (in *Instance) receiveHello(c *circuit, h *isismsg.Hello) error {
	if h.Code != isismsg.TypeP2PHello {
		c.refusal = "the neighbour treats the link as a LAN, and not as point-to-point"
		return ErrIgnored
	}
	if h.Source == in.id {
		c.refusal = fmt.Sprintf("a Hello has this router's own system ID %v: the link is a loop, or two routers have one router ID", in.id)
		return errors.New(c.refusal)
	}
	if err := in.checkHello(c, h); err != nil {
		return err
	}
	if c.heard != nil && c.heard.Source != h.Source { // RFC 3719 section 9
		in.dropAdjacency(c, "another router appeared on the link")
	}
	// BFD needs the address even while it blocks the adjacency, since it could not come up with an outdated one.
	if i := slices.IndexFunc(h.Addresses, isLinkLocal6); i >= 0 {
		in.setLinkLocal(c, h.Addresses[i])
	}
	if c.refusal = c.objection(h); c.refusal != "" {
		in.dropAdjacency(c, c.refusal)
		return nil
	}
	// A neighbour without the handshake is taken to hear us.
	theirs, next := isismsg.Up, isismsg.Up
	if h.ThreeWay != nil {
		if theirs = h.ThreeWay.State; theirs == isismsg.Down {
			next = isismsg.Initializing
		} else if theirs == isismsg.Up && c.state == isismsg.Down {
			in.triggerHello(c) // The neighbour still believes in an adjacency that we no longer have.
			return nil
		}
	}
	if c.up() && next != isismsg.Up {
		in.dropAdjacency(c, "the neighbour started the handshake again")
	}
	if next != c.state || theirs != isismsg.Up {
		in.triggerHello(c)
	}
	if next == isismsg.Up && !c.up() {
		in.out.Changes = append(in.out.Changes, Change{Circuit: c.Name, Up: true})
		c.flooding = startFlooding(in.now)
	}
	h.Other = nil // Their values point into the caller's buffer.
	c.state, c.heard, c.expires = next, h, in.now.Add(time.Duration(h.HoldTime)*time.Second)
	in.hopsStale = true
	return nil
}

func (in *Instance) setLinkLocal(c *circuit, addr netip.Addr) {
	if addr != c.linkLocal {
		c.linkLocal, in.out.NewLinkLocal = addr, true
	}
}

func isLinkLocal6(addr netip.Addr) bool {
	return addr.Is6() && !addr.Is4In6() && addr.IsLinkLocalUnicast()
}

// checkHello finds the faults for which a Hello is discarded without any effect.
func (in *Instance) checkHello(c *circuit, h *isismsg.Hello) error {
	switch w := h.ThreeWay; {
	case h.Levels == 0 || h.HoldTime == 0:
		return errors.New("the Hello has no level or no holding time")
	case slices.ContainsFunc(h.Other, func(t isismsg.TLV) bool { return t.Code == isismsg.CodeThreeWay }):
		return errors.New("the Hello's three-way TLV is malformed")
	case w != nil && (w.HasNeighbor && w.Neighbor != in.id || w.HasNeighborCircuit && w.NeighborCircuit != c.id()):
		return ErrIgnored
	}
	return nil
}

// objection says why there can be no adjacency with the sender of a Hello, or is empty. Areas do not matter at level 2.
func (c *circuit) objection(h *isismsg.Hello) string {
	// A dead path blocks the handshake only if the neighbour promises BFD there (RFC 5882 section 4.1), and one usable
	// topology is enough (RFC 6213 section 3.2). Other routers start BFD when the adjacency is up, so each end would wait
	// for the other.
	usable := func(p Path) bool { return p.nextHop(h).IsValid() && (!p.Dead || !promisesBFD(h, p.family())) }
	switch {
	case h.Levels&isismsg.Level2 == 0:
		return "the neighbour runs only level 1"
	case !slices.ContainsFunc(c.Paths, func(p Path) bool { return inTopology(h, p.family()) }):
		return reasonTopology
	case !slices.ContainsFunc(c.Paths, func(p Path) bool { return p.nextHop(h).IsValid() }):
		return "the neighbour has no address on the link"
	case !slices.ContainsFunc(c.Paths, usable):
		return reasonBFD
	}
	return ""
}

// inTopology reports whether a Hello's sender routes a family in the topology that we use for it. A router that names
// no topology is in the standard one alone (RFC 5120 section 7.1).
func inTopology(h *isismsg.Hello, f inet.Family) bool {
	if !slices.Contains(h.Protocols, protocolOf(f)) {
		return false
	}
	return len(h.Topologies) == 0 && topologyOf(f) == isismsg.Standard ||
		slices.ContainsFunc(h.Topologies, func(m isismsg.Membership) bool { return m.Topology == topologyOf(f) })
}

// nextHop returns the address by which a path leads to a Hello's sender, or zero if it does not.
func (p Path) nextHop(h *isismsg.Hello) netip.Addr {
	if !inTopology(h, p.family()) {
		return netip.Addr{}
	}
	if p.Peer.IsValid() {
		return p.Peer
	}
	for _, addr := range h.Addresses {
		if p.Local.Contains(addr) && addr != p.Local.Addr() {
			return addr
		}
	}
	return netip.Addr{}
}

// promisesBFD reports whether a Hello's sender says that it runs BFD for a family (RFC 6213).
func promisesBFD(h *isismsg.Hello, f inet.Family) bool {
	return slices.Contains(h.BFD, isismsg.BFDEnabled{Topology: topologyOf(f), Protocol: protocolOf(f)})
}

// cut reports whether a dead path stands for the whole link to a Hello's sender. It does if the sender has that family
// but promises no BFD for it, because such a router may run a single session for both families.
func cut(paths []Path, h *isismsg.Hello) bool {
	return slices.ContainsFunc(paths, func(p Path) bool {
		return p.Dead && slices.Contains(h.Protocols, protocolOf(p.family())) && !promisesBFD(h, p.family())
	})
}

// inUse reports whether the circuit carries at least one family.
func (c *circuit) inUse() bool { return c.up() && !cut(c.Paths, c.heard) }

// circuitChanged acts on a change of a circuit's interface, carrier, paths or timers.
func (in *Instance) circuitChanged(c *circuit, was Circuit) {
	if c.Index != was.Index {
		in.setLinkLocal(c, netip.Addr{})
	}
	switch c.refusal = ""; {
	case !c.Carrier:
		in.dropAdjacency(c, reasonCarrier)
	case c.Index != was.Index:
		in.dropAdjacency(c, "the interface was replaced")
	case c.heard == nil:
	case cut(c.Paths, c.heard) && !cut(was.Paths, c.heard):
		in.dropAdjacency(c, reasonBFD)
	default:
		if c.refusal = c.objection(c.heard); c.refusal != "" {
			in.dropAdjacency(c, c.refusal)
		}
	}
	c.hellos.retry = 0
	in.triggerHello(c)
}

func (in *Instance) checkHoldingTime(c *circuit) {
	if !deadline.Due(c.expires, in.now) {
		return
	}
	wasUp := c.up()
	in.dropAdjacency(c, fmt.Sprintf("no Hello came for %ds", c.heard.HoldTime))
	if wasUp {
		in.out.Changes[len(in.out.Changes)-1].Expired = true
	}
}

// dropAdjacency returns a circuit to the state Down.
func (in *Instance) dropAdjacency(c *circuit, reason string) {
	if c.state == isismsg.Down {
		return
	}
	if c.up() {
		c.downs, c.lastDown = c.downs+1, reason
		in.out.Changes = append(in.out.Changes, Change{Circuit: c.Name, Reason: reason})
	}
	c.state, c.heard, c.expires, c.flooding, c.hellos.retry = isismsg.Down, nil, time.Time{}, flooding{}, 0
	in.hopsStale = true
	in.triggerHello(c)
}

// A firstHop is an adjacency in one family. The router advertises these, and SPF starts from them.
type firstHop struct {
	circuit  *circuit
	family   inet.Family
	neighbor isismsg.SystemID
	via      netip.Addr
	metric   uint32
}

// updateHops has the router's LSPs and routes follow its adjacencies.
func (in *Instance) updateHops() {
	hops := make([]firstHop, 0, len(in.hops))
	for _, c := range in.circuits {
		if !c.inUse() {
			continue
		}
		for _, p := range c.Paths {
			if via := p.nextHop(c.heard); via.IsValid() && !p.Dead { // RFC 6213 section 3.3
				hops = append(hops, firstHop{c, p.family(), c.heard.Source, via, min(c.Metric, isismsg.MaxLinkMetric)})
			}
		}
	}
	if in.hopsStale = false; slices.Equal(hops, in.hops) {
		return
	}
	// Bad news goes out at once. Adjacencies tend to come up together, and then one LSP tells of them all.
	if len(hops) > len(in.hops) {
		in.generateAfter(gatherTime)
	} else {
		in.generateAfter(0)
	}
	in.hops = hops
	in.backoff.event(in.now, in.cfg.SPFDelay)
}
