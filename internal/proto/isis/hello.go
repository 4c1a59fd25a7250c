package isis

import (
	"math"
	"time"

	"mvpnlab/internal/base/deadline"
	"mvpnlab/internal/wire/isismsg"
)

// While an adjacency is not up, Hellos are repeated after a wait that doubles from firstRetry to lastRetry. A lost
// Hello therefore does not cost a whole Hello interval.
const (
	firstRetry = 100 * time.Millisecond
	lastRetry  = time.Second
)

// A helloSender times a circuit's Hellos.
type helloSender struct {
	at time.Time
	// triggered is set while the neighbour has yet to be told of a change.
	triggered bool
	retry     time.Duration
	pacer     pacer
}

func (c *circuit) speaks() bool { return c.Carrier && len(c.Paths) > 0 }

// triggerHello has a Hello sent as soon as the rate limit allows.
func (in *Instance) triggerHello(c *circuit) {
	h := &c.hellos
	if h.triggered = c.speaks(); h.triggered {
		h.at = deadline.Sooner(h.at, h.pacer.earliest(in.now))
	} else {
		h.at = time.Time{}
	}
}

func (in *Instance) sendHello(c *circuit) {
	h := &c.hellos
	if !deadline.Due(h.at, in.now) {
		return
	}
	if h.triggered {
		h.pacer.spend(in.now)
	}
	hello, wait := in.hello(c), in.cfg.HelloInterval
	if !c.up() {
		// The padding shows that the link carries our largest PDUs (RFC 3719 section 6).
		hello.Padding = maxPDUSize - len(isismsg.Encode(hello))
		h.retry = min(max(2*h.retry, firstRetry), lastRetry)
		wait = min(wait, h.retry)
	}
	h.at, h.triggered = in.now.Add(in.jitter(wait)), false
	in.send(c, isismsg.Encode(hello))
}

func (in *Instance) hello(c *circuit) *isismsg.Hello {
	hold := (in.cfg.HelloInterval*time.Duration(in.cfg.HelloMultiplier) + time.Second - 1) / time.Second
	h := &isismsg.Hello{
		Code: isismsg.TypeP2PHello, Levels: isismsg.Level2, Source: in.id,
		HoldTime: uint16(min(hold, math.MaxUint16)), Circuit: uint8(c.id()),
	}
	h.Areas = []isismsg.Area{isismsg.LabArea}
	for _, p := range c.Paths {
		topology, protocol := topologyOf(p.family()), protocolOf(p.family())
		h.Protocols = append(h.Protocols, protocol)
		h.Topologies = append(h.Topologies, isismsg.Membership{Topology: topology})
		h.Addresses = append(h.Addresses, p.Local.Addr())
		if p.BFD {
			h.BFD = append(h.BFD, isismsg.BFDEnabled{Topology: topology, Protocol: protocol})
		}
	}
	h.ThreeWay = &isismsg.ThreeWay{State: c.state, Circuit: c.id(), HasCircuit: true}
	if c.heard != nil && c.heard.ThreeWay != nil && c.heard.ThreeWay.HasCircuit {
		w := h.ThreeWay
		w.Neighbor, w.NeighborCircuit, w.HasNeighbor, w.HasNeighborCircuit = c.heard.Source, c.heard.ThreeWay.Circuit, true, true
	}
	return h
}

// id returns the extended local circuit ID.
func (c *circuit) id() uint32 { return uint32(c.slot) + 1 }
