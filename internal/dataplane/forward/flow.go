package forward

import (
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/packet"
)

const (
	reportInterval = time.Second
	holdTime       = 500 * time.Millisecond
	heldByFlow     = 1024
	// flowIdleTime is how long a flow is remembered after its last packet.
	flowIdleTime = 2 * time.Second
	maxFlows     = 4096 // in a table
)

// flow records what has been reported to the router about an (S,G), and holds its first packets.
type flow struct {
	// entry is the one that the packets matched when reported was last emptied, or nil.
	entry    *mroute
	reported map[reportKey]time.Time
	last     time.Time

	held      []heldPacket
	holdUntil time.Time
}

type reportKey struct {
	in      string
	arrival Arrival
	why     Why
}

// report sends the router a Data event for a packet, unless the same event was sent recently. It returns the packet's
// flow, or nil if the table has too many flows.
func (dp *datapath) report(t *table, m *mroute, in ingress, p *packet.IP, why Why) *flow {
	f := t.flows[inet.SG(p.Src, p.Dst)]
	if f == nil {
		if len(t.flows) >= maxFlows {
			return nil
		}
		f = &flow{entry: m, reported: map[reportKey]time.Time{}, holdUntil: dp.now.Add(holdTime)}
		t.flows[inet.SG(p.Src, p.Dst)] = f
		dp.waiting = true
	}
	if f.last = dp.now; f.entry != m {
		f.entry = m
		clear(f.reported)
	}
	key := reportKey{in.name, in.arrival(), why}
	if at, ok := f.reported[key]; (!ok || dp.now.Sub(at) >= reportInterval) && len(dp.events) < dataEvents {
		f.reported[key] = dp.now
		dp.events <- Data{t.id, in.name, in.arrival(), inet.SG(p.Src, p.Dst), why}
	}
	return f
}

func (dp *datapath) tickFlows(t *table) {
	for key, f := range t.flows {
		if !dp.now.Before(f.holdUntil) {
			dp.discard(&f.held, noEntry)
		}
		if dp.now.Sub(f.last) >= flowIdleTime {
			delete(t.flows, key)
		} else {
			dp.waiting = true
		}
	}
}
