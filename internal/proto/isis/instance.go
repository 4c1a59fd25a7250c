// Package isis is IS-IS at level 2 on point-to-point circuits (ISO 10589, RFC 1195). It routes IPv4 in the standard
// topology and IPv6 in a topology of its own (RFC 5120). It has no sockets and no clock: the caller passes in PDUs and
// the time, and calls Advance to run the timers and to collect what is to be sent.
package isis

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"mvpnlab/internal/base/deadline"
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/wire/isismsg"
)

// Config is everything that an instance is told, apart from its router ID.
type Config struct {
	Hostname string
	// Loopbacks are the only prefixes that the router advertises. It is in the topology of each.
	Loopbacks       []netip.Addr
	Overload        bool
	HelloInterval   time.Duration
	HelloMultiplier uint8
	SPFDelay        time.Duration
	// Circuits are in order of preference: of equal paths, the one over the earliest circuit wins.
	Circuits []Circuit
}

// Circuit is a point-to-point link.
type Circuit struct {
	Name string
	// Index is the kernel's number for the interface. Another number under the same name means another cable.
	Index   int
	Carrier bool
	Metric  uint32
	// MTU is zero if it is not known.
	MTU int
	// Paths has an element for each family that the router routes on the link.
	Paths []Path
}

// Path is one address family on a circuit.
type Path struct {
	// Local is the address that Hellos announce, with the length of its subnet. For IPv6 it is link-local.
	Local netip.Prefix
	// Peer is the neighbour's address if it is configured. Otherwise the next hop comes from the neighbour's Hellos.
	Peer netip.Addr
	// BFD is set if BFD watches the path, and Dead while BFD says that the path has failed.
	BFD, Dead bool
}

func (p Path) family() inet.Family { return inet.FamilyOf(p.Local.Addr()) }

func topologyOf(f inet.Family) isismsg.Topology {
	return inet.Pick(f, isismsg.Standard, isismsg.IPv6Unicast)
}

func protocolOf(f inet.Family) isismsg.Protocol { return inet.Pick(f, isismsg.IPv4, isismsg.IPv6) }

// Output is what has happened since the last call of Advance.
type Output struct {
	Messages []Message
	Changes  []Change
	// Computed is set if SPF has run, and Rerouted if that has changed the routes.
	Computed, Rerouted bool
	// NewLinkLocal is set if the result of LinkLocal has changed for some circuit.
	NewLinkLocal bool
}

// Message is a PDU to send.
type Message struct {
	Circuit string
	PDU     []byte
}

// Change says that an adjacency has come up or gone down.
type Change struct {
	Circuit string
	Up      bool
	Reason  string // why it went down
	Expired bool   // the holding timer took it down
}

// ErrIgnored is the result for a well-formed PDU that is not meant for this router: one of level 1, or one from a
// router with which there is no adjacency yet.
var ErrIgnored = errors.New("the PDU belongs to no adjacency at level 2")

// Instance is one router's IS-IS. It is not safe for concurrent use.
type Instance struct {
	routerID netip.Addr
	id       isismsg.SystemID
	cfg      Config
	now      time.Time
	random   *rand.Rand
	out      Output
	// touched is set from an input until the next Advance, and hopsStale if that input may have changed a first hop.
	touched, hopsStale bool

	circuits []*circuit
	byName   map[string]*circuit
	hops     []firstHop

	db      database
	origin  originator
	backoff backoff
	spfRuns uint64
	routes  []config.Route
}

// A circuit holds the state of one link.
type circuit struct {
	Circuit
	// slot is the lowest number that was free when the circuit was configured. It gives the circuit its ID and its
	// place in the router's LSPs.
	slot int
	adjacency
	hellos helloSender
	flooding
}

// New returns an instance that does nothing until it is configured. The router ID must be an IPv4 address.
func New(routerID netip.Addr) *Instance {
	var seed [32]byte
	copy(seed[:], routerID.AsSlice())
	return &Instance{
		routerID: routerID, id: isismsg.SystemIDOf(routerID), random: rand.New(rand.NewChaCha8(seed)),
		db: database{lsps: map[isismsg.LSPID]*lsp{}},
	}
}

// RouterID returns the ID with which the instance was made.
func (in *Instance) RouterID() netip.Addr { return in.routerID }

// Configure takes a configuration, which must not be modified afterwards. It disturbs no adjacency that can stay.
func (in *Instance) Configure(now time.Time, cfg Config) {
	before := in.cfg
	in.now, in.cfg, in.touched, in.hopsStale = now, cfg, true, true
	if cfg.Hostname != before.Hostname || cfg.Overload != before.Overload || !slices.Equal(cfg.Loopbacks, before.Loopbacks) {
		in.generateAfter(0)
	}
	retimed := cfg.HelloInterval != before.HelloInterval || cfg.HelloMultiplier != before.HelloMultiplier
	in.arrangeCircuits(cfg.Circuits[:min(len(cfg.Circuits), maxCircuits)])
	for i, c := range in.circuits {
		was := c.Circuit
		c.Circuit = cfg.Circuits[i]
		if retimed || c.Index != was.Index || c.Carrier != was.Carrier || !slices.Equal(c.Paths, was.Paths) {
			in.circuitChanged(c, was)
		}
	}
}

// arrangeCircuits keeps, removes and adds circuits, and puts them in the order of the configuration.
func (in *Instance) arrangeCircuits(wanted []Circuit) {
	byName, taken := make(map[string]*circuit, len(wanted)), map[int]bool{}
	for _, w := range wanted {
		if c := in.byName[w.Name]; c != nil {
			byName[w.Name], taken[c.slot] = c, true
		}
	}
	for _, c := range in.circuits {
		if byName[c.Name] == nil {
			in.dropAdjacency(c, "the link was removed")
		}
	}
	in.circuits, in.byName = nil, byName
	free := 0
	for _, w := range wanted {
		if byName[w.Name] == nil {
			for taken[free] {
				free++
			}
			byName[w.Name], taken[free] = &circuit{slot: free, adjacency: adjacency{state: isismsg.Down}}, true
		}
		in.circuits = append(in.circuits, byName[w.Name])
	}
}

// Receive handles a PDU from a circuit, and keeps no reference to it. An error means that the PDU was discarded.
func (in *Instance) Receive(now time.Time, circuit string, b []byte) error {
	c := in.byName[circuit]
	if c == nil || !c.Carrier {
		return ErrIgnored
	}
	b, err := isismsg.Trim(b)
	if err != nil {
		return err
	}
	pdu, err := isismsg.Decode(b)
	if err != nil {
		return err
	}
	in.now, in.touched = now, true
	switch pdu := pdu.(type) {
	case *isismsg.Hello:
		return in.receiveHello(c, pdu)
	case *isismsg.LSP:
		if pdu.Code == isismsg.TypeL2LSP && c.up() {
			return in.receiveLSP(c, pdu, b)
		}
	case *isismsg.SNP:
		if (pdu.Code == isismsg.TypeL2CSNP || pdu.Code == isismsg.TypeL2PSNP) && c.up() && pdu.Source.System == c.heard.Source {
			in.receiveSNP(c, pdu)
			return nil
		}
	}
	return ErrIgnored
}

// Advance runs the timers that have expired, and works out the consequences of the inputs since the last call.
func (in *Instance) Advance(now time.Time) Output {
	in.now, in.touched = now, false
	for _, c := range in.circuits {
		in.checkHoldingTime(c)
	}
	in.age()
	if in.hopsStale {
		in.updateHops()
	}
	in.originate()
	if in.backoff.advance(now) {
		in.decide()
	}
	for _, c := range in.circuits {
		in.sendHello(c)
		in.transmit(c)
	}
	out := in.out
	in.out = Output{}
	return out
}

// NextDeadline returns when Advance is next needed, or zero for never.
func (in *Instance) NextDeadline() time.Time {
	if in.touched {
		return in.now
	}
	next := deadline.Sooner(deadline.Sooner(in.db.nextExpiry, in.origin.nextDeadline()), in.backoff.nextDeadline())
	for _, c := range in.circuits {
		next = deadline.Sooner(deadline.Sooner(next, c.expires), c.hellos.at)
		if !c.hellos.triggered {
			next = deadline.Sooner(next, c.flooding.nextDeadline())
		}
	}
	return next
}

// Routes returns the result of the last SPF in the order of the prefixes. The slice must not be changed.
func (in *Instance) Routes() []config.Route { return in.routes }

func (in *Instance) send(c *circuit, pdu []byte) {
	in.out.Messages = append(in.out.Messages, Message{c.Name, pdu})
}

// jitter takes up to a quarter off a periodic timer, so that routers do not fall into step.
func (in *Instance) jitter(d time.Duration) time.Duration {
	return d - time.Duration(in.random.Int64N(int64(d/4)+1))
}
