package router

import (
	"fmt"
	"net/netip"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/wire/packet"
)

// packetEvent passes an event from the forwarder to the protocols.
func (r *router) packetEvent(ev forward.Event) {
	switch ev := ev.(type) {
	case forward.Control:
		if ip, err := packet.ParseIP(ev.Packet); err == nil {
			for _, p := range r.protocols {
				p.receive(ev, &ip)
			}
		}
	case forward.Data:
		if t := r.tableFor(ev.Table, ev.Group); t != nil {
			t.pim.DataArrived(r.now, ev.In, ev.Flow)
			if ev.Why == forward.Switched {
				t.pim.Switched(r.now, ev.Flow)
			}
		}
	case forward.RegisterData:
		if ip, err := packet.ParseIP(ev.Packet); err == nil {
			if t := r.tableFor(ev.Table, ip.Dst); t != nil {
				t.pim.RegisterData(r.now, ev.Packet)
			}
		}
	}
}

// tableFor finds a table by its number and an address of its family.
func (r *router) tableFor(table forward.Table, addr netip.Addr) *pimTable {
	for _, t := range r.tables {
		if t.table == table && t.family == inet.FamilyOf(addr) {
			return t
		}
	}
	return nil
}

// count counts a received message. Bad ones are logged at a falling rate, so that they cannot fill the log.
func (r *router) count(protocol string, from fmt.Stringer, err error) {
	if err == nil {
		r.counters[protocol+"-received"]++
		return
	}
	name := protocol + "-errors"
	r.counters[name]++
	const always = 16
	if n := r.counters[name]; n <= always || n&(n-1) == 0 {
		r.log.Warn("bad "+protocol+" message", "from", from, "error", err, "count", n)
	}
}
