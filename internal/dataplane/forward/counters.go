package forward

import (
	"cmp"

	"mvpnlab/internal/base/inet"
)

// cause is why a packet was dropped.
type cause uint8

const (
	malformed cause = iota
	martian
	ttlExpired
	tooBig
	noRoute
	noNeighbour
	noService
	noPort
	noLoopback
	noLSP
	unknownLabel
	unknownTree
	tunnelToTunnel
	noEntry
	wrongInterface
	wrongTunnel
	duplicate
	noOutput
	unsupported
	reassemblyFailed
	joinNotFromTunnel
	routerBusy
	noUnderlayRoute
	sendFailed
	receiveOverflow
	causes
)

var causeNames = [causes]string{
	malformed:         "malformed",
	martian:           "martian",
	ttlExpired:        "ttl-expired",
	tooBig:            "too-big",
	noRoute:           "no-route",
	noNeighbour:       "no-neighbour",
	noService:         "no-service",
	noPort:            "no-port",
	noLoopback:        "no-loopback",
	noLSP:             "no-lsp",
	unknownLabel:      "unknown-label",
	unknownTree:       "unknown-tree",
	tunnelToTunnel:    "tunnel-to-tunnel",
	noEntry:           "no-mroute",
	wrongInterface:    "wrong-interface",
	wrongTunnel:       "wrong-tunnel",
	duplicate:         "duplicate",
	noOutput:          "no-output",
	unsupported:       "unsupported-protocol",
	reassemblyFailed:  "reassembly-failed",
	joinNotFromTunnel: "spmsi-join-not-from-tunnel",
	routerBusy:        "router-busy",
	noUnderlayRoute:   "no-underlay-route",
	sendFailed:        "send-failed",
	receiveOverflow:   "receive-overflow",
}

// dropCounts counts drops by cause.
type dropCounts [causes]uint64

// named returns the causes that occurred, or nil.
func (d *dropCounts) named() Drops {
	var named Drops
	for c, n := range d {
		if n > 0 {
			if named == nil {
				named = Drops{}
			}
			named[causeNames[c]] = n
		}
	}
	return named
}

// account has the counters that a drop of the current packet is added to, besides the router's own. Any may be nil.
type account struct {
	// entry belongs to the multicast entry or the label that the packet matched.
	entry *usage
	// tunnel belongs to the tunnel that the packet is being sent into. For GRE it belongs to the provider tree's entry.
	tunnel *usage
	// heads belong to the LSPs that the packet enters at this router.
	heads [2]*usage
}

// drop counts the loss of the current packet.
func (dp *datapath) drop(c cause) { dp.dropFor(dp.account, c) }

// dropTooBig is drop for a packet that exceeded mtu.
func (dp *datapath) dropTooBig(mtu int) {
	dp.drop(tooBig)
	for _, u := range [...]*usage{dp.account.entry, dp.account.heads[0], dp.account.heads[1]} {
		if u != nil {
			u.MTU = mtu
		}
	}
}

// dropFor counts the loss of a packet that has waited in a queue.
func (dp *datapath) dropFor(a account, c cause) {
	dp.drops[c]++
	a.entry.lose(c)
	a.tunnel.lose(c)
	a.heads[0].lose(c)
	a.heads[1].lose(c)
}

// usage is what an entry, a label or a tunnel has carried and lost. It outlives changes to its owner.
type usage struct {
	Usage // without its Drops
	drops dropCounts
}

func (u *usage) take(b []byte) {
	u.add(b)
	u.LastDrop = ""
}

func (u *usage) lose(c cause) {
	if u == nil {
		return
	}
	u.drops[c]++
	if c != wrongInterface && c != wrongTunnel && c != duplicate && c != martian {
		u.LastDrop = causeNames[c]
	}
}

// include adds the counts of another usage, whose latest packet is taken to be the later.
func (u *usage) include(other *usage) {
	u.Packets, u.Octets = u.Packets+other.Packets, u.Octets+other.Octets
	u.LastDrop, u.MTU = other.LastDrop, cmp.Or(other.MTU, u.MTU)
	for c, n := range other.drops {
		u.drops[c] += n
	}
}

func (u *usage) report() Usage {
	report := u.Usage
	report.Drops = u.drops.named()
	return report
}

func (c *Count) add(b []byte) {
	c.Packets++
	c.Octets += uint64(len(b))
}

func (dp *datapath) counters() Counters {
	c := Counters{
		Mroutes: map[MrouteKey]Usage{}, Labels: map[inet.Label]Usage{},
		Tunnels: map[Tunnel]Usage{}, P2MP: map[inet.P2MP]Usage{}, Ports: map[string]PortCount{}, Drops: dp.drops.named(),
	}
	for id, t := range dp.tables {
		for k, m := range t.mroutes {
			c.Mroutes[MrouteKey{id, k}] = m.report()
		}
	}
	for k, l := range dp.labels {
		c.Labels[k] = l.report()
	}
	for k, t := range dp.tunnels {
		c.Tunnels[k] = t.report()
	}
	for lsp, j := range dp.joined {
		if !j.expired(dp.now) {
			c.P2MP[lsp] = j.total()
		}
	}
	for name, pt := range dp.ports {
		c.Ports[name] = pt.count
	}
	return c
}
