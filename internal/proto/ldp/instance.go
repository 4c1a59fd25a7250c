// Package ldp is the Label Distribution Protocol on point-to-point links, over IPv4 and IPv6 (RFC 5036, RFC 7552), with
// point-to-multipoint LSPs (RFC 6388, RFC 6512). It has no sockets and no clock: the caller passes in Hellos, what
// happens on connections, and the time. Tick runs the timers, and Advance installs labels and collects what is to be sent.
package ldp

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"mvpnlab/internal/base/deadline"
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/labelspace"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/proto/underlay"
	"mvpnlab/internal/wire/ldpmsg"
)

// Config is everything that an instance is told, apart from its router ID and its routes.
type Config struct {
	// Loopbacks has at most one address of each family. They are the transport addresses on core links.
	Loopbacks                []netip.Addr
	ExplicitNull             bool
	HelloInterval, KeepAlive time.Duration
	// HoldsLabels keeps a peer's labels in use while a change of configuration moves its session to the other family.
	HoldsLabels bool
	Links       []Link
}

func (c *Config) loopback(f inet.Family) netip.Addr {
	for _, addr := range c.Loopbacks {
		if inet.FamilyOf(addr) == f {
			return addr
		}
	}
	return netip.Addr{}
}

// Link is a point-to-point link.
type Link struct {
	Name string
	// Index is the kernel's number for the interface. Another number under the same name means another cable.
	Index   int
	Carrier bool
	// Border is set on a link to another AS. Its session runs between the link's addresses, and carries no prefixes.
	Border bool
	// Paths has an element for each family in which the router runs LDP on the link.
	Paths []Path
}

// Path is one address family on a link.
type Path struct {
	// Local is the router's address on the link. Source is where its Hellos come from: a link-local address for IPv6.
	Local, Source netip.Addr
	// Peer is the neighbour's address if it is configured.
	Peer netip.Addr
	// Dead is set while BFD says that the path has failed.
	Dead bool
}

func (p Path) family() inet.Family { return inet.FamilyOf(p.Local) }

// Forwarder is implemented by forward.Forwarder, which documents the methods.
type Forwarder interface {
	SetLSP(to netip.Addr, hop forward.LSPHop)
	SetLabel(l inet.Label, entry forward.LabelEntry) error
	DeleteLabel(l inet.Label)
	SetBranches(lsp inet.P2MP, branches []forward.Tunnel)
}

// Routing finds the way to transport addresses and to roots.
type Routing struct {
	Lookup func(netip.Addr) (underlay.Hop, bool)
	// TowardRoot returns the next hop of the Intra-AS I-PMSI A-D route that a root has originated with an RD.
	TowardRoot func(rd inet.RD, root netip.Addr) (nextHop netip.Addr, ok bool)
}

// Output is what has happened since the last call of Advance. The Hellos are to be sent first.
type Output struct {
	Hellos []Hello
	Dials  []Dial
	Writes []Write
	Events []Event
	// Received has the outcome of each message from a session: nil, or what was wrong with it.
	Received []Receipt
	// Sent counts the messages in Writes.
	Sent int
	// Active is set if anything has happened apart from periodic Hellos, KeepAlives and failed dials.
	Active bool
	// Relabelled counts the prefixes whose forwarding has changed, and Trees lists such point-to-multipoint LSPs.
	Relabelled int
	Trees      []inet.P2MP
}

// Hello is a PDU for the group of all routers on a link.
type Hello struct {
	Link   string
	Source netip.Addr
	PDU    []byte
}

// Dial asks for a TCP connection. The caller answers with Connected or with Closed.
type Dial struct {
	Conn          *Conn
	Local, Remote netip.Addr
	Timeout       time.Duration
}

// Write is data for a connection. If Close is set, the connection is closed afterwards, or its dial abandoned.
type Write struct {
	Conn  *Conn
	Data  []byte
	Close bool
}

// Receipt is the outcome of one received message.
type Receipt struct {
	From netip.Addr
	Err  error
}

// Event is something for the log.
type Event struct {
	// Link is empty if the event concerns no neighbour.
	Link         string
	What, Reason string
	// Expired is set if a timer has found a failure.
	Expired bool
}

// Instance is one router's LDP.
type Instance struct {
	id        ldpmsg.ID
	cfg       Config
	forwarder Forwarder
	routing   Routing
	now       time.Time
	out       Output
	// dirty is set when Advance has work to do.
	dirty bool
	// sequence is the Configuration Sequence Number of the Hellos, and messageID the last message's number.
	sequence, messageID uint32

	links []*link
	peers []*peer
	// strangers are the accepted connections that belong to no peer yet.
	strangers []*Conn
	// unflushed are the connections that have something to write, or are to be closed.
	unflushed []*Conn

	igp           []config.Route
	bindings      map[netip.Prefix]*binding
	staleBindings map[netip.Prefix]bool
	prefixLabels  *labelspace.Pool

	multipoint
}

// New returns an instance without links.
func New(now time.Time, routerID netip.Addr, f Forwarder, r Routing) *Instance {
	return &Instance{
		id: ldpmsg.ID{LSR: routerID}, forwarder: f, routing: r, now: now,
		// A router that has restarted gets another number, by which its neighbours know to answer at once.
		sequence: uint32(now.UnixMilli()),
		bindings: map[netip.Prefix]*binding{}, staleBindings: map[netip.Prefix]bool{}, prefixLabels: labelspace.NewPool(labelspace.LDP),
		multipoint: newMultipoint(),
	}
}

// RouterID returns the LSR ID.
func (in *Instance) RouterID() netip.Addr { return in.id.LSR }

// Configure changes only what differs. The slices of c must not be modified afterwards.
func (in *Instance) Configure(now time.Time, c Config) {
	in.now = now
	was := in.cfg
	if in.cfg = c; was.equal(&c) {
		return
	}
	in.sequence++
	in.changed()
	lost := in.configureLinks(was.HelloInterval != c.HelloInterval || !slices.Equal(was.Loopbacks, c.Loopbacks))
	for _, p := range slices.Clone(in.peers) {
		p.retry = retry{}
		in.review(p, cmp.Or(lost[p], "the transport address has changed"))
		if p.conn != nil && was.KeepAlive != c.KeepAlive {
			in.fail(p.conn, ldpmsg.Shutdown, "the KeepAlive time has changed")
		}
	}
	for _, addr := range slices.Concat(was.Loopbacks, c.Loopbacks) {
		in.bindingOf(netip.PrefixFrom(addr, addr.BitLen()))
	}
	in.RootsChanged()
}

func (c *Config) equal(d *Config) bool {
	return slices.Equal(c.Loopbacks, d.Loopbacks) && c.ExplicitNull == d.ExplicitNull && c.HelloInterval == d.HelloInterval &&
		c.KeepAlive == d.KeepAlive && c.HoldsLabels == d.HoldsLabels && slices.EqualFunc(c.Links, d.Links, func(a, b Link) bool {
		return a.Name == b.Name && a.Index == b.Index && a.Carrier == b.Carrier && a.Border == b.Border && slices.Equal(a.Paths, b.Paths)
	})
}

// Stop ends every session and removes every label. The instance must not be used afterwards.
func (in *Instance) Stop(now time.Time) Output {
	in.now = now
	for _, c := range slices.Clone(in.strangers) {
		in.fail(c, ldpmsg.Shutdown, "LDP has been switched off")
	}
	for _, p := range in.peers {
		if p.conn != nil {
			in.fail(p.conn, ldpmsg.Shutdown, "LDP has been switched off")
		}
	}
	in.Configure(now, Config{})
	in.SetRoutes(nil)
	for w := range in.wishes {
		in.dropWish(w)
	}
	return in.Advance(now)
}

func (in *Instance) changed() { in.dirty, in.out.Active = true, true }

// Tick runs the timers that have expired.
func (in *Instance) Tick(now time.Time) {
	in.now = now
	for _, l := range in.links {
		for _, p := range l.paths {
			if a := p.adjacency; a != nil && deadline.Due(a.expires, now) {
				in.endAdjacency(p, helloExpired)
			}
		}
	}
	for _, c := range slices.Clone(in.strangers) {
		in.tickConn(c)
	}
	for _, p := range in.peers {
		if p.conn != nil {
			in.tickConn(p.conn)
		}
		if deadline.Due(p.heldUntil, now) {
			in.sweep(p)
		}
	}
}

// Advance installs the labels that have changed, and returns what is to be sent.
func (in *Instance) Advance(now time.Time) Output {
	in.now = now
	in.sendHellos()
	for _, p := range in.peers {
		in.advertiseAddresses(p)
	}
	in.settleBindings()
	in.settleTrees()
	for _, p := range in.peers {
		in.dial(p)
		in.advertise(p)
	}
	in.flush()
	out := in.out
	in.out, in.dirty = Output{}, false
	return out
}

// NextDeadline returns when Tick and Advance are next needed, or zero for never.
func (in *Instance) NextDeadline() (next time.Time) {
	if in.dirty {
		return in.now
	}
	for _, l := range in.links {
		for _, p := range l.paths {
			if next = deadline.Sooner(next, p.nextHello); p.adjacency != nil {
				next = deadline.Sooner(next, p.adjacency.expires)
			}
		}
	}
	for _, c := range in.strangers {
		next = deadline.Sooner(next, c.nextDeadline())
	}
	for _, p := range in.peers {
		if next = deadline.Sooner(next, p.heldUntil); p.conn != nil {
			next = deadline.Sooner(next, p.conn.nextDeadline())
		} else {
			next = deadline.Sooner(next, p.retry.notBefore)
		}
	}
	return next
}
