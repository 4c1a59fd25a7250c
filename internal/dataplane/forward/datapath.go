package forward

import (
	"bytes"
	"net/netip"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/packet"
)

const (
	// eventQueue is the length of the event queue. Data packets may take up only dataEvents places in it, so that a
	// flood of them leaves room for protocol messages.
	eventQueue = 4096
	dataEvents = 3072
	// maxHeld bounds the octets of all packets that wait for a neighbour or an entry.
	maxHeld = 2 << 20
	// tickInterval is how often tick runs while anything waits.
	tickInterval = 250 * time.Millisecond
)

type mac = inet.MAC

// output carries packets away. It copies them before it returns.
type output interface {
	// frame sends b in an Ethernet frame on an interface.
	frame(index int, etherType uint16, to mac, b []byte)
	// routed sends an IP packet by the kernel's routes.
	routed(dst netip.Addr, b []byte)
	// egress returns the index of the interface that routed would use, or zero.
	egress(dst netip.Addr) int
}

// frame is the payload of an Ethernet frame that was received. The datapath may change its bytes.
type frame struct {
	index     int
	etherType uint16
	from      mac
	// unicast is set if the frame was addressed to the interface itself.
	unicast bool
	// unfinished is set if the sender left the checksum to offloading, which a veth does not perform.
	unfinished bool
	bytes      []byte
}

// ingress is the port or tunnel by which a packet entered a table.
type ingress struct {
	name string
	port *port // nil for PMSI, Register and Local
	// by is the tunnel for PMSI, and otherwise nil. It is a pointer because an ingress is copied at every step.
	by *Arrival
}

func (in ingress) arrival() Arrival {
	if in.by == nil {
		return Arrival{}
	}
	return *in.by
}

// datapath makes every forwarding decision. It has no socket, goroutine or clock. Its owner sets the field now.
type datapath struct {
	out    output
	events chan Event
	now    time.Time

	loopback4, loopback6 netip.Addr
	// endpoints are the kernel's addresses on the provider's side. Tunnels may end at any of them.
	endpoints map[netip.Addr]bool
	ports     map[string]*port
	byIndex   map[int]*port
	tables    map[Table]*table
	labels    map[inet.Label]*label
	trees     map[inet.Tree][]*table // the VRFs into which each tree's packets are decapsulated
	tunnels   map[Tunnel]*tunnel
	lsps      lsps
	drops     dropCounts
	account   account
	// joined has the point-to-multipoint LSPs that have a label here. Those that had one were last removed at joinedSweptAt.
	joined        map[inet.P2MP]*joinedLSP
	joinedSweptAt time.Time
	// linkMTUs has the MTUs of the provider's links by interface index, and narrowest is the smallest of them.
	linkMTUs  map[int]int
	narrowest int

	held       int    // octets
	waiting    bool   // tick has work
	scratch    []byte // the tunnel packet being built
	fragmentID uint32
	// onTree is the arrival of the GRE packet being decapsulated. Such a packet is never held.
	onTree Arrival
}

// table is a VRF, or the provider's table.
type table struct {
	id      Table
	own     map[netip.Addr]bool
	ports   []*port
	routes  routes
	mroutes map[inet.Flow]*mroute
	flows   map[inet.Flow]*flow

	fragments packet.Reassembler
	icmp      icmpBudget
}

func newDatapath(out output) *datapath {
	return &datapath{
		out: out, events: make(chan Event, eventQueue), narrowest: unlimited,
		tables: map[Table]*table{}, labels: map[inet.Label]*label{}, trees: map[inet.Tree][]*table{}, tunnels: map[Tunnel]*tunnel{},
		lsps: lsps{map[netip.Addr]*lspHead{}, map[netip.Addr]*lspHead{}, 1}, joined: map[inet.P2MP]*joinedLSP{},
	}
}

func (dp *datapath) table(id Table) *table {
	t := dp.tables[id]
	if t == nil {
		t = &table{id: id, own: map[netip.Addr]bool{}, mroutes: map[inet.Flow]*mroute{}, flows: map[inet.Flow]*flow{}}
		dp.tables[id] = t
	}
	return t
}

// receive handles a frame from any interface. A frame from a customer's port is never treated as a tunnel packet.
func (dp *datapath) receive(f *frame) {
	pt := dp.byIndex[f.index]
	customer := pt != nil && pt.Kind.facesCustomer()
	if pt != nil && (pt.Kind != CoreWithoutPIM || f.etherType == packet.EtherMPLS) {
		pt.count.In.add(f.bytes)
	}
	if f.etherType != packet.EtherIPv4 && f.etherType != packet.EtherIPv6 {
		switch {
		case f.etherType == packet.EtherMPLS && pt != nil && pt.MPLS:
			dp.receiveLabelled(f)
		case f.etherType == packet.EtherARP && (customer || pt.resolvesNextHops()):
			dp.receiveARP(pt, f.bytes)
		case f.unicast && f.etherType != packet.EtherARP:
			dp.drop(unsupported)
		}
		return
	}
	var p packet.IP
	if p.Parse(f.bytes) != nil || packet.EtherType(p.Dst) != f.etherType {
		dp.drop(malformed)
		return
	}
	if f.unfinished {
		p.FinishChecksum()
	}
	switch {
	case customer:
		dp.fromCustomer(pt, f, &p)
	case pt.resolvesNextHops() && isNeighbourDiscovery(&p):
		dp.receiveND(pt, f.from, &p)
	case pt != nil && pt.Kind == CoreWithoutPIM:
		dp.fromProvider(nil, f, &p)
	default:
		dp.fromProvider(pt, f, &p)
	}
}

func (dp *datapath) isLoopback(a netip.Addr) bool {
	return a.IsValid() && (a == dp.loopback4 || a == dp.loopback6)
}

func (dp *datapath) fromCustomer(pt *port, f *frame, p *packet.IP) {
	t, in := pt.table, ingress{name: pt.Name, port: pt}
	switch {
	case isNeighbourDiscovery(p):
		dp.receiveND(pt, f.from, p)
	case isMembership(p) && (packet.IsGroup(p.Dst) || pt.owns(p.Dst)):
		dp.control(t, in, p)
	case packet.IsLinkLocalGroup(p.Dst):
		dp.linkLocal(t, in, p)
	case packet.IsGroup(p.Dst):
		dp.multicast(t, in, p)
	case !f.unicast:
		// Broadcasts stay on their LAN.
	case pt.servedByKernel(p):
	case p.Dst == pt.linkLocal:
		dp.local(t, in, p)
	default:
		dp.unicast(t, in, p)
	}
}

// fromProvider handles a packet from a Core port. If pt is nil, the packet is from another interface on the provider's
// side.
func (dp *datapath) fromProvider(pt *port, f *frame, p *packet.IP) {
	var in ingress
	if pt != nil {
		in = ingress{name: pt.Name, port: pt}
	}
	switch {
	case !packet.IsGroup(p.Dst):
		// The kernel forwards the others.
		if dp.isLoopback(p.Dst) || dp.endpoints[p.Dst] {
			dp.forProvider(in, f, p)
		}
	case isMembership(p):
	case packet.IsLinkLocalGroup(p.Dst):
		if pt != nil {
			dp.linkLocal(pt.table, in, p)
		}
	case pt == nil:
		dp.drop(wrongInterface) // PIM does not run here
	default:
		dp.multicast(pt.table, in, p)
	}
}

// linkLocal handles a packet for a link-local group. It is never forwarded, so its TTL does not matter.
func (dp *datapath) linkLocal(t *table, in ingress, p *packet.IP) {
	switch {
	case p.Protocol == packet.PIM:
		if !p.IsFragment() || dp.reassemble(t, p) {
			dp.control(t, in, p)
		}
	case !p.IsUDPTo(packet.SPMSIJoinPort):
	case in.name == PMSI:
		dp.control(t, in, p)
	default:
		// A customer who could announce a tunnel could attract another VPN's traffic into its own.
		dp.drop(joinNotFromTunnel)
	}
}

func isMembership(p *packet.IP) bool {
	if p.Dst.Is4() {
		return p.Protocol == packet.IGMP
	}
	const query, done, reportV2 = 130, 132, 143
	kind, ok := p.ICMPType()
	return ok && (kind >= query && kind <= done || kind == reportV2)
}

// isUnicastPIM admits Register and Register-Stop only. Any other PIM message that was routed here is forged.
func isUnicastPIM(p *packet.IP) bool {
	const register, registerStop = 0x21, 0x22
	return p.Protocol == packet.PIM && !p.IsFragment() && len(p.Payload) > 0 &&
		(p.Payload[0] == register || p.Payload[0] == registerStop)
}

// routable reports whether a may be the source or the unicast destination of a forwarded packet.
func routable(a netip.Addr) bool { return a.IsGlobalUnicast() && !a.Is4In6() }

func (dp *datapath) control(t *table, in ingress, p *packet.IP) {
	if dp.hasRoom(eventQueue) {
		dp.events <- Control{t.id, in.name, in.arrival(), bytes.Clone(p.Bytes)}
	}
}

// hasRoom reports whether an event can be queued without waiting, and counts a drop if not.
func (dp *datapath) hasRoom(limit int) bool {
	if len(dp.events) >= limit {
		dp.drop(routerBusy)
		return false
	}
	return true
}

// heldPacket waits for a neighbour or a multicast entry.
type heldPacket struct {
	in      ingress
	account account
	// etherType is set if bytes are a finished frame's payload. Otherwise they are an IP packet that is still to be handled.
	etherType uint16
	bytes     []byte
}

// hold appends a copy of p to a queue, or drops it for cause if there is no room.
func (dp *datapath) hold(queue []heldPacket, limit int, in ingress, etherType uint16, b []byte, cause cause) []heldPacket {
	if len(queue) >= limit || dp.held+len(b) > maxHeld {
		dp.drop(cause)
		return queue
	}
	dp.held += len(b)
	dp.waiting = true
	return append(queue, heldPacket{in, dp.account, etherType, bytes.Clone(b)})
}

// release passes each packet of a queue to handle, and empties the queue.
func (dp *datapath) release(queue *[]heldPacket, handle func(*heldPacket)) {
	held, before := *queue, dp.account
	*queue = nil
	for i := range held {
		dp.held -= len(held[i].bytes)
		dp.account = held[i].account
		handle(&held[i])
	}
	dp.account = before
}

// ip returns a packet without an etherType, which was parsed before it was held.
func (h *heldPacket) ip() *packet.IP {
	p, _ := packet.ParseIP(h.bytes)
	return &p
}

func (dp *datapath) discard(queue *[]heldPacket, cause cause) {
	dp.release(queue, func(*heldPacket) { dp.drop(cause) })
}

// tick retries and expires whatever waits. Afterwards dp.waiting says whether to call it again.
func (dp *datapath) tick() {
	dp.waiting = false
	for _, pt := range dp.ports {
		dp.tickNeighbours(pt)
	}
	for _, t := range dp.tables {
		dp.tickFlows(t)
		dp.tickFragments(t)
	}
}

// parse reads a packet that the router handed in. It works on a copy, because forwarding changes the TTL.
func (dp *datapath) parse(ip []byte) (*packet.IP, bool) {
	p, err := packet.ParseIP(bytes.Clone(ip))
	if err != nil {
		dp.drop(malformed)
	}
	return &p, err == nil
}
