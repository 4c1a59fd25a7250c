package router

import (
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/wire/packet"
)

// newProtocols registers the protocols. The router calls each hook on all of them in this order, so the multicast
// forwarding entries are installed before PIM or BGP sends a message that attracts packets to them.
func newProtocols(b base) []protocol {
	return []protocol{
		b.isis,
		&vpnProtocol{b},
		mrouteProtocol{b},
		b.ldp,
		membershipProtocol{b, map[lanKey]*lan{}},
		pimProtocol{b},
		pimControlProtocol{b},
		bgpProtocol{b},
		b.bfd,
	}
}

// protocol connects one protocol to the router. The hooks run on the router's goroutine, once the router has a
// configuration, and read the time from router.now. A protocol that has sockets of its own passes their input to that
// goroutine with router.do, and closes them when router.ctx ends. It increments router.activity when its state changes.
type protocol interface {
	// configure is called when the configuration or the carrier of an interface has changed.
	configure()
	// underlayChanged is called when the routes to provider addresses have changed.
	underlayChanged()
	// pathChanged is called when router.pathDead has changed for a family on a link.
	pathChanged(iface string, family inet.Family)
	// receive is offered every control packet from the forwarder.
	receive(ev forward.Control, ip *packet.IP)

	// tick runs the timers that have expired.
	tick()
	// update passes the protocol's changes on to the others. All are updated again until none asks for another round.
	update() (again bool)
	// flush installs and sends what the updates have produced.
	flush()

	// nextDeadline returns when tick is next needed, or zero for never.
	nextDeadline() time.Time
	// busy describes a short timer that is about to change forwarding, if there is one. The lab is not quiet meanwhile.
	busy() string
	// show adds the protocol's rows to one of the tables that a query asks for.
	show(topic state.Topic, q *state.Query, t *state.Tables)
}

// base gives a protocol access to the router, and an empty default for each hook.
type base struct{ *router }

func (base) configure()                                    {}
func (base) underlayChanged()                              {}
func (base) pathChanged(string, inet.Family)               {}
func (base) receive(forward.Control, *packet.IP)           {}
func (base) tick()                                         {}
func (base) update() bool                                  { return false }
func (base) flush()                                        {}
func (base) nextDeadline() time.Time                       { return time.Time{} }
func (base) busy() string                                  { return "" }
func (base) show(state.Topic, *state.Query, *state.Tables) {}
