package pim

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/wire/pimmsg"
)

// network simulates routers on LANs, with a fake clock and a forwarder that obeys their entries.
type network struct {
	t       *testing.T
	ipv6    bool
	now     time.Time
	events  []event
	routers []*router
	lans    []*lan
	rp      netip.Addr
	timers  Timers
	sent    []sentMessage
	seed    uint64
	serial  uint32
	// standard makes every router ignore the private Hello option.
	standard bool
}

type event struct {
	at time.Time
	do func()
}

type sentMessage struct {
	from, lan string
	message   pimmsg.Message
}

type lan struct {
	name    string
	number  int
	routers []*router
	cost    uint32
	down    bool
	// delay is added to hopDelay.
	delay time.Duration
	// deaf routers hear nothing here.
	deaf map[*router]bool
	// seen counts each numbered packet that a router has put on the LAN.
	seen map[uint32]int
}

type router struct {
	*Instance
	name    string
	number  int
	dead    bool
	fib     map[inet.Flow]Entry
	packets map[inet.Flow]uint64
	// standard makes this one router neither send nor read the private Hello option.
	standard bool
}

const hopDelay = 100 * time.Microsecond

// bothFamilies runs a test on a network described as "lan: router router, lan: router", once for each family.
// Routers are numbered, and so addressed, in the order in which they first appear.
func bothFamilies(t *testing.T, layout string, test func(t *testing.T, n *network)) {
	t.Helper()
	for _, family := range []string{"ipv4", "ipv6"} {
		t.Run(family, func(t *testing.T) { test(t, newNetwork(t, layout, family == "ipv6")) })
	}
}

func newNetwork(t *testing.T, layout string, ipv6 bool) *network {
	t.Helper()
	n := &network{t: t, ipv6: ipv6, now: time.Unix(1e9, 0)}
	for part := range strings.SplitSeq(layout, ",") {
		name, members, _ := strings.Cut(part, ":")
		l := &lan{name: strings.TrimSpace(name), number: len(n.lans) + 1, cost: 1, seen: map[uint32]int{}, deaf: map[*router]bool{}}
		for member := range strings.FieldsSeq(members) {
			if n.router(member) == nil {
				n.routers = append(n.routers, &router{name: member, number: len(n.routers) + 1, dead: true})
			}
			l.routers = append(l.routers, n.router(member))
		}
		n.lans = append(n.lans, l)
	}
	return n
}

func (n *network) router(name string) *router {
	if i := slices.IndexFunc(n.routers, func(r *router) bool { return r.name == name }); i >= 0 {
		return n.routers[i]
	}
	return nil
}

func (n *network) lan(name string) *lan {
	return n.lans[slices.IndexFunc(n.lans, func(l *lan) bool { return l.name == name })]
}

func (n *network) pick(v4, v6 string, args ...any) netip.Addr {
	if n.ipv6 {
		return netip.MustParseAddr(fmt.Sprintf(v6, args...))
	}
	return netip.MustParseAddr(fmt.Sprintf(v4, args...))
}

func (n *network) addr(l *lan, number int) netip.Addr {
	return n.pick("10.0.%d.%d", "2001:db8:%d::%d", l.number, number)
}

func (n *network) prefix(l *lan) netip.Prefix {
	return netip.PrefixFrom(n.addr(l, 0), 24+40*boolToInt(n.ipv6))
}

func boolToInt(b bool) int {
	if b {
		return 1
	}
	return 0
}

func (n *network) host(lan string) netip.Addr { return n.addr(n.lan(lan), 100) }
func (n *network) ssm() netip.Addr            { return n.pick("232.1.1.1", "ff3e::8000:1") }
func (n *network) asm() netip.Addr            { return n.pick("239.1.1.1", "ff0e::1") }

func (n *network) setRP(router, lan string) { n.rp = n.addr(n.lan(lan), n.router(router).number) }

// helloAddr is link-local in IPv6, so that next hops are matched through the Hello's address list.
func (n *network) helloAddr(l *lan, r *router) netip.Addr {
	if n.ipv6 {
		return n.pick("", "fe80::%d", r.number)
	}
	return n.addr(l, r.number)
}

func (n *network) configure(r *router) {
	c := Config{RP: n.rp, Timers: n.timers}
	for _, l := range n.lans {
		if !l.down && slices.Contains(l.routers, r) {
			c.Interfaces = append(c.Interfaces, Interface{
				Name: l.name, Addr: n.helloAddr(l, r), Secondary: []netip.Addr{n.addr(l, r.number)},
				Prefixes: []netip.Prefix{n.prefix(l)}, Shared: len(l.routers) > 1,
			})
		}
	}
	r.Configure(n.now, c)
	n.flush(r)
}

func (n *network) boot(r *router) {
	n.seed++
	r.dead, r.fib, r.packets = false, map[inet.Flow]Entry{}, map[inet.Flow]uint64{}
	r.Instance = New(Options{
		Seed:    n.seed,
		RPF:     func(a netip.Addr) (Route, bool) { return n.route(r, a) },
		Packets: func(f inet.Flow) uint64 { return r.packets[f] },
	})
	n.configure(r)
}

func (n *network) start() {
	for _, r := range n.routers {
		n.boot(r)
	}
	n.run(time.Millisecond)
}

func (n *network) reconfigure() {
	for _, r := range n.routers {
		if !r.dead {
			n.configure(r)
		}
	}
}

// route finds the shortest path from a router to the LAN of an address.
func (n *network) route(from *router, to netip.Addr) (Route, bool) {
	best := map[*router]Route{}
	for range n.routers {
		for _, l := range n.lans {
			for _, r := range l.routers {
				offer := func(route Route) {
					if old, ok := best[r]; !l.down && !r.dead && (!ok || route.Metric < old.Metric) {
						best[r] = route
					}
				}
				if n.prefix(l).Contains(to) {
					offer(Route{Interface: l.name})
				}
				for _, next := range l.routers {
					if via, ok := best[next]; ok && next != r {
						offer(Route{Interface: l.name, NextHop: n.addr(l, next.number), Metric: via.Metric + l.cost})
					}
				}
			}
		}
	}
	route, ok := best[from]
	return route, ok
}

func (n *network) after(d time.Duration, do func()) {
	e := event{n.now.Add(d), do}
	at := len(n.events)
	for at > 0 && n.events[at-1].at.After(e.at) {
		at--
	}
	n.events = slices.Insert(n.events, at, e)
}

// run lets time pass.
func (n *network) run(d time.Duration) {
	for end := n.now.Add(d); ; {
		next := event{at: end.Add(1)}
		for _, r := range n.routers {
			if r.dead {
				continue
			}
			if at := r.NextDeadline(); !at.IsZero() && at.Before(next.at) {
				next = event{at, func() { r.Tick(n.now); n.flush(r) }}
			}
		}
		if len(n.events) > 0 && n.events[0].at.Before(next.at) {
			next, n.events = n.events[0], n.events[1:]
		}
		if next.do == nil {
			n.now = end
			return
		}
		n.now = next.at
		next.do()
	}
}

func (n *network) busy() bool {
	return slices.ContainsFunc(n.routers, func(r *router) bool { return !r.dead && r.Busy() })
}

func (n *network) flush(r *router) {
	out := r.Flush()
	for _, e := range out.Changed {
		r.fib[e.Flow] = e
	}
	for _, k := range out.Removed {
		delete(r.fib, k)
		delete(r.packets, k)
	}
	for _, packet := range out.Decapsulated {
		n.forward(r, forward.Register, packet)
	}
	for _, m := range out.Messages {
		n.transmit(r, m)
	}
}

func (n *network) transmit(from *router, m Message) {
	decoded, err := pimmsg.Decode(m.Payload, m.Source, m.Destination)
	if err != nil {
		n.t.Fatalf("%s sent a bad message: %v", from.name, err)
	}
	n.sent = append(n.sent, sentMessage{from.name, m.Interface, decoded})
	deliver := func(to *router, delay time.Duration) {
		payload := m.Payload
		if hello, ok := decoded.(*pimmsg.Hello); ok && (n.standard || from.standard || to.standard) {
			plain := *hello
			plain.Solicit = nil
			payload = pimmsg.Encode(&plain, m.Source, m.Destination)
		}
		n.after(delay, func() {
			if !to.dead {
				_ = to.Receive(n.now, m.Interface, m.Source, m.Destination, payload) // discards are part of the protocol
				n.flush(to)
			}
		})
	}
	if m.Interface == "" {
		for _, to := range n.routers {
			if !to.dead && to.isOwn(m.Destination) {
				deliver(to, 5*hopDelay)
			}
		}
		return
	}
	l := n.lan(m.Interface)
	for _, to := range l.routers {
		if to != from && !l.down && !l.deaf[to] {
			deliver(to, hopDelay+l.delay)
		}
	}
}

// forward is the forwarder: it holds a packet that has no (S,G) entry until the router has heard of it.
func (n *network) forward(r *router, in string, packet []byte) {
	source, group, _ := (&pimmsg.Register{Packet: packet}).Flow()
	k := inet.SG(source, group)
	report := func() {
		r.DataArrived(n.now, in, inet.SG(source, group))
		n.flush(r)
	}
	if _, ok := r.fib[k]; !ok {
		report()
	}
	e := r.fib[k]
	switch in {
	case e.In:
		if e.Idle {
			defer report()
		}
	case e.Next:
		e.In, e.Out, e.Next = e.Next, e.NextOut, ""
		r.fib[k] = e
		defer report()
	default:
		report()
		return
	}
	r.packets[k]++
	for _, name := range e.Out {
		n.lan(name).seen[binary.BigEndian.Uint32(packet[len(packet)-4:])]++
		n.put(n.lan(name), r, packet)
	}
	if e.Register {
		r.RegisterData(n.now, packet)
		n.flush(r)
	}
}

func (n *network) put(l *lan, from *router, packet []byte) {
	for _, to := range l.routers {
		n.after(hopDelay+l.delay, func() {
			if to != from && !to.dead && !l.down {
				n.forward(to, l.name, packet)
			}
		})
	}
}

func numbered(source, group netip.Addr, serial uint32) []byte {
	return binary.BigEndian.AppendUint32(pimmsg.NullRegister(source, group).Packet, serial)
}

// burst is a run of numbered packets.
type burst struct {
	n           *network
	first, last uint32
}

// send sends packets from the host on a LAN, one every 10 ms.
func (n *network) send(lan string, group netip.Addr, count int) burst {
	return n.sendEvery(10*time.Millisecond, lan, group, count)
}

func (n *network) sendEvery(interval time.Duration, lan string, group netip.Addr, count int) burst {
	b := burst{n, n.serial + 1, n.serial + uint32(count)}
	for range count {
		n.serial++
		n.put(n.lan(lan), nil, numbered(n.host(lan), group, n.serial))
		n.run(interval)
	}
	return b
}

func (b burst) count(lan string) (lost, repeated int) {
	for serial := b.first; serial <= b.last; serial++ {
		copies := b.n.lan(lan).seen[serial]
		lost, repeated = lost+boolToInt(copies == 0), repeated+max(copies-1, 0)
	}
	return lost, repeated
}

// reaches checks that every packet appeared exactly once on each LAN.
func (b burst) reaches(lans ...string) burst {
	b.n.t.Helper()
	for _, lan := range lans {
		if lost, repeated := b.count(lan); lost+repeated > 0 {
			b.n.t.Errorf("on %s, %d packets were lost and %d repeated", lan, lost, repeated)
		}
	}
	return b
}

// avoids checks that no packet appeared on any of the LANs.
func (b burst) avoids(lans ...string) burst {
	b.n.t.Helper()
	for _, lan := range lans {
		if lost, _ := b.count(lan); lost != int(b.last-b.first+1) {
			b.n.t.Errorf("%d packets appeared on %s, where none should", int(b.last-b.first+1)-lost, lan)
		}
	}
	return b
}

// member tells the live routers on a LAN what its hosts want.
func (n *network) member(lan string, source, group netip.Addr, on bool) {
	for _, r := range n.lan(lan).routers {
		if !r.dead {
			r.SetMembership(n.now, lan, inet.SG(source, group), on)
			n.flush(r)
		}
	}
	n.run(2 * time.Millisecond)
}

// messages counts the messages from a router ("" for any) whose type and description contain a text.
func (n *network) messages(from, text string) (count int) {
	for _, s := range n.sent {
		if (from == "" || s.from == from) && strings.Contains(s.message.Type().String()+" "+s.message.String(), text) {
			count++
		}
	}
	return count
}

func (n *network) wantReason(router string, k inet.Flow, code string) {
	n.t.Helper()
	if e, _ := n.router(router).Entry(k); e.Reason == nil || e.Reason.Code != code {
		n.t.Errorf("%s has entry %+v with reason %v, want %s", router, e, e.Reason, code)
	}
}

// wantClean checks that nothing is left of any tree.
func (n *network) wantClean() {
	n.t.Helper()
	for _, r := range n.routers {
		if !r.dead && len(r.fib)+len(r.groups)+len(r.paths) > 0 {
			n.t.Errorf("%s still has %d groups, %d paths and the entries %+v", r.name, len(r.groups), len(r.paths), r.Entries())
		}
	}
}
