package isis

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sort"
	"testing"
	"time"

	"mvpnlab/internal/base/deadline"
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/wire/isismsg"
)

const ms = time.Millisecond

// network runs an instance for each node of a plan, on a simulated clock. Router n is named rn, and its interface on
// link n is named ln.
type network struct {
	testing.TB
	now     time.Time
	random  *rand.Rand
	lab     plan.Lab
	down    plan.Down
	routers []*Instance // nil while a router is down
	wires   []*wire
	flight  []delivery // in order of arrival
	// sent and changes record what each router has put out.
	sent    map[int][]isismsg.PDU
	changes map[int][]Change
	// edit may change a router's configuration before the router gets it.
	edit func(router int, c *Config)
}

type wire struct {
	ends  [2]int
	delay time.Duration
	loss  float64
	drops func(from int, pdu isismsg.PDU) bool
}

type delivery struct {
	at time.Time
	to int
	Message
}

// newNetwork makes dual-stack routers, and a link between each two numbers. It starts nothing.
func newNetwork(t testing.TB, routers int, links ...[2]int) *network {
	n := &network{
		TB: t, now: time.Unix(1e9, 0), random: rand.New(rand.NewPCG(1, 1)), routers: make([]*Instance, routers),
		down: plan.Down{Nodes: map[string]bool{}, Links: map[string]bool{}}, sent: map[int][]isismsg.PDU{}, changes: map[int][]Change{},
	}
	for i := range routers {
		node := plan.Node{
			Name: fmt.Sprint("r", i), Role: config.RoleP, Settings: config.DefaultSettings(),
			RouterID: loopback(i), Loopback4: loopback(i), Loopback6: netip.MustParseAddr(fmt.Sprintf("2001:db8::%x", i+1)),
		}
		node.Settings.Underlay = config.UnderlayDual
		n.lab.Nodes = append(n.lab.Nodes, node)
	}
	for _, ends := range links {
		n.connect(ends[0], ends[1])
	}
	return n
}

func loopback(i int) netip.Addr {
	return netip.AddrFrom4([4]byte{198, 18, byte((i + 1) >> 8), byte(i + 1)})
}

func systemID(i int) isismsg.SystemID { return isismsg.SystemIDOf(loopback(i)) }

func lspID(i int, fragment uint8) isismsg.LSPID {
	return isismsg.NodeID{System: systemID(i)}.LSP(fragment)
}

func (n *network) connect(a, b int) {
	number := len(n.wires)
	end := func(router, side int) plan.End {
		return plan.End{
			Node: n.lab.Nodes[router].Name, Interface: fmt.Sprint("l", number),
			Addr4: netip.MustParsePrefix(fmt.Sprintf("10.%d.%d.%d/24", number>>8, number&0xff, side)),
			Addr6: netip.MustParsePrefix(fmt.Sprintf("2001:db8:b:%x::%d/64", number, side)),
		}
	}
	n.lab.Links = append(n.lab.Links, plan.Link{Name: fmt.Sprint("l", number), Kind: config.KindCore, Metric: 10, A: end(a, 1), B: end(b, 2)})
	n.wires = append(n.wires, &wire{ends: [2]int{a, b}, delay: ms})
}

// triangle returns three routers at rest. Link 0 joins r0 and r1, link 1 joins r1 and r2, and link 2 joins r2 and r0.
func triangle(t testing.TB) *network {
	return newNetwork(t, 3, [2]int{0, 1}, [2]int{1, 2}, [2]int{2, 0}).start()
}

func (n *network) start() *network {
	n.configure()
	n.pass(5 * time.Second)
	n.wantComputedRoutes()
	return n
}

// configure gives every router its part of the plan, and starts and stops routers as the plan says.
func (n *network) configure() {
	for i := range n.lab.Nodes {
		node := &n.lab.Nodes[i]
		if n.down.Nodes[node.Name] {
			n.routers[i] = nil
			continue
		}
		if n.routers[i] == nil {
			n.routers[i] = New(node.RouterID)
		}
		s := &node.Settings
		c := Config{Hostname: node.Name, Overload: s.Overload, HelloInterval: s.ISISHelloInterval, HelloMultiplier: s.ISISHelloMultiplier, SPFDelay: s.SPFDelay}
		for _, f := range inet.Families() {
			if node.Has(f) {
				c.Loopbacks = append(c.Loopbacks, node.Loopback(f))
			}
		}
		for j, link := range n.lab.Links {
			if side := slices.Index(n.wires[j].ends[:], i); side >= 0 {
				c.Circuits = append(c.Circuits, n.circuit(node, &link, side))
			}
		}
		if n.edit != nil {
			n.edit(i, &c)
		}
		n.routers[i].Configure(n.now, c)
	}
}

func (n *network) circuit(node *plan.Node, link *plan.Link, side int) Circuit {
	near, far := [2]*plan.End{&link.A, &link.B}[side], [2]*plan.End{&link.B, &link.A}[side]
	c := Circuit{Name: link.Name, Metric: link.Metric, MTU: 1280, Carrier: !n.down.Links[link.Name] && !n.down.Nodes[far.Node]}
	for _, f := range inet.Families() {
		if node.Has(f) {
			c.Paths = append(c.Paths, Path{Local: inet.Pick(f, near.Addr4, netip.MustParsePrefix(fmt.Sprintf("fe80::%d/64", side+1))), Peer: far.Addr(f)})
		}
	}
	return c
}

// pass advances the clock. A router is advanced only when it has asked for that.
func (n *network) pass(d time.Duration) {
	n.Helper()
	end := n.now.Add(d)
	for rounds := 0; ; rounds++ {
		for len(n.flight) > 0 && deadline.Due(n.flight[0].at, n.now) {
			if d := n.flight[0]; n.routers[d.to] != nil {
				_ = n.routers[d.to].Receive(n.now, d.Circuit, d.PDU)
			}
			n.flight = n.flight[1:]
		}
		var next time.Time
		for i, r := range n.routers {
			if r == nil {
				continue
			}
			if deadline.Due(r.NextDeadline(), n.now) {
				n.carry(i, r.Advance(n.now))
			}
			next = deadline.Sooner(next, r.NextDeadline())
		}
		if len(n.flight) > 0 {
			next = deadline.Sooner(next, n.flight[0].at)
		}
		switch {
		case !deadline.Due(next, end):
			n.now = end
			return
		case next.After(n.now):
			n.now, rounds = next, 0
		case rounds > 100:
			n.Fatal("a router keeps asking to be advanced")
		}
	}
}

func (n *network) carry(from int, out Output) {
	n.changes[from] = append(n.changes[from], out.Changes...)
	for _, m := range out.Messages {
		pdu, err := isismsg.Decode(m.PDU)
		if err != nil || len(m.PDU) > maxPDUSize {
			n.Fatalf("r%d sent %d octets, with the error %v", from, len(m.PDU), err)
		}
		n.sent[from] = append(n.sent[from], pdu)
		w := n.wires[slices.IndexFunc(n.lab.Links, func(l plan.Link) bool { return l.Name == m.Circuit })]
		if n.random.Float64() < w.loss || w.drops != nil && w.drops(from, pdu) {
			continue
		}
		d := delivery{n.now.Add(w.delay), w.ends[0] + w.ends[1] - from, m}
		n.flight = slices.Insert(n.flight, sort.Search(len(n.flight), func(i int) bool { return n.flight[i].at.After(d.at) }), d)
	}
}

// inject gives a router a PDU as if it had come over a link.
func (n *network) inject(to, link int, pdu isismsg.PDU) error {
	return n.routers[to].Receive(n.now, fmt.Sprint("l", link), isismsg.Encode(pdu))
}

func foreignLSP(id isismsg.LSPID, sequence uint32, tlvs isismsg.TLVs) *isismsg.LSP {
	return &isismsg.LSP{Code: isismsg.TypeL2LSP, Entry: isismsg.Entry{Lifetime: 1200, ID: id, Sequence: sequence}, Levels: lspLevels, TLVs: tlvs}
}

func (n *network) wantComputedRoutes() {
	n.Helper()
	igp := n.lab.IGP(n.down)
	for i, r := range n.routers {
		if r == nil {
			continue
		}
		if want := igp.Routes(n.lab.Nodes[i].Name); !slices.Equal(r.Routes(), want) {
			n.Fatalf("r%d has the routes\n%v, want\n%v", i, r.Routes(), want)
		}
	}
}

func (n *network) wantQuiet() {
	n.Helper()
	for i, r := range n.routers {
		if r != nil && (r.Busy() || slices.ContainsFunc(r.Status(), func(a state.AdjacencyStatus) bool { return a.Pending })) {
			n.Fatalf("r%d is not quiet: %+v", i, r.Status())
		}
	}
}

// adjacency returns a router's row for a link.
func (n *network) adjacency(router, link int) state.Adjacency {
	rows := n.routers[router].Show(n.now).Adjacencies
	return rows[slices.IndexFunc(rows, func(a state.Adjacency) bool { return a.Interface == fmt.Sprint("l", link) })]
}

// held returns a router's row for an LSP, which is empty if it has none.
func (n *network) held(router int, id isismsg.LSPID) state.LSP {
	if l := n.routers[router].db.lsps[id]; l != nil {
		return n.routers[router].showLSP(l, n.now)
	}
	return state.LSP{}
}

// route returns a router's route to a prefix as "INTERFACE VIA METRIC", or "none".
func (n *network) route(router int, prefix string) string {
	for _, r := range n.routers[router].Routes() {
		if r.Prefix.String() == prefix {
			return fmt.Sprint(r.Interface, " ", r.Via, " ", r.Metric)
		}
	}
	return "none"
}

func (n *network) wantRoute(router int, prefix, want string) {
	n.Helper()
	if got := n.route(router, prefix); got != want {
		n.Errorf("r%d's route to %s is %q, want %q", router, prefix, got, want)
	}
}

// sentOf returns the PDUs of a type that a router has sent.
func sentOf[T isismsg.PDU](n *network, router int, code isismsg.Type) (pdus []T) {
	for _, pdu := range n.sent[router] {
		if pdu.Type() == code {
			pdus = append(pdus, pdu.(T))
		}
	}
	return pdus
}
