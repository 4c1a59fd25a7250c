package router

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/watchdog"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/dataplane/kernel"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/router/control"
	"mvpnlab/internal/wire/bgpmsg"
	"mvpnlab/internal/wire/packet"
	"mvpnlab/internal/wire/pimmsg"
)

var (
	addr   = netip.MustParseAddr
	prefix = netip.MustParsePrefix
	// channel is sent by a host on the LAN of PE 1.
	channel = inet.SG(addr("10.1.0.10"), addr("232.1.1.1"))
)

const vrf forward.Table = 1

func loopback(n int) netip.Addr { return addr(fmt.Sprintf("198.18.0.%d", n)) }

// pe returns the configuration of PE 1 or PE 2. The two share a core link and a BGP session, and each has a LAN.
func pe(n int) *config.Router {
	other := 3 - n
	c := &config.Router{
		Version: config.Version, Name: fmt.Sprint("pe", n), Role: config.RolePE, AS: 65001,
		RouterID: loopback(n), Loopback4: loopback(n), Settings: config.DefaultSettings(),
		Interfaces: []config.Interface{
			{Name: "core", Kind: config.KindCore, Addrs: []netip.Prefix{prefix(fmt.Sprintf("198.19.0.%d/24", n))}},
			{Name: "lan", Kind: config.KindLAN, VPN: "tv", Peer: "site", Addrs: []netip.Prefix{prefix(fmt.Sprintf("10.%d.0.1/24", n))}},
		},
		Peers:  []config.Peer{{Name: fmt.Sprint("pe", other), AS: 65001, Local: loopback(n), Remote: loopback(other), CarriesVPN: true}},
		Routes: []config.Route{{Prefix: netip.PrefixFrom(loopback(other), 32), Via: addr(fmt.Sprint("198.19.0.", other)), Interface: "core", Metric: 10}},
		VPNs: []config.VPN{{
			Name: "tv", ID: uint16(vrf), RD: inet.ASRD(65001, uint32(n)), Target: bgpmsg.ASTarget(65001, 1),
			Control: config.ControlBGP, Tunnel: config.TunnelIngressReplication, Wildcard: config.WildcardNone,
		}},
	}
	c.Settings.Underlay = config.UnderlayIPv4
	return c
}

// network runs routers on a simulated clock. It carries their BGP connections, and the control packets that they send
// on the link named core or into a PIM tree. It opens no socket.
type network struct {
	*testing.T
	mu    sync.Mutex // for all nodes
	nodes []*node
	bfd   fakeBFDLinks
	isis  fakeISISLinks
	ldp   fakeLDPLinks
}

func simulate(t *testing.T, test func(*network)) {
	synctest.Test(t, func(t *testing.T) { test(&network{T: t}) })
}

// pass advances the simulated clock, and returns when every router is idle.
func (w *network) pass(d time.Duration) {
	<-time.After(d)
	synctest.Wait()
}

// node is a router, together with the fake forwarder, kernel and BGP listener at its edges.
type node struct {
	*control.Client
	w      *network
	cfg    *config.Router
	events chan forward.Event
	links  chan []kernel.Link
	conns  listener

	down    string // an interface without carrier
	synced  kernel.State
	routes  map[netip.Prefix]forward.NextHop
	labels  map[inet.Label]forward.LabelEntry
	lsps    map[netip.Addr]forward.LSPHop
	mroutes map[forward.MrouteKey]forward.Mroute
	trees   map[inet.Tree]forward.Table
	// effects lists, in order, the multicast entries installed and the messages sent.
	effects []string
}

// add starts a router that has no configuration yet. The extra protocols are registered after the router's own.
func (w *network) add(extra ...func(base) protocol) *node {
	n := &node{
		w: w, cfg: &config.Router{}, events: make(chan forward.Event, 256), links: make(chan []kernel.Link), conns: listener{conns: make(chan conn), closed: make(chan struct{})},
		routes: map[netip.Prefix]forward.NextHop{}, labels: map[inet.Label]forward.LabelEntry{}, lsps: map[netip.Addr]forward.LSPHop{},
		mroutes: map[forward.MrouteKey]forward.Mroute{}, trees: map[inet.Tree]forward.Table{},
	}
	w.locked(func() { w.nodes = append(w.nodes, n) })
	r := newRouter(edges{forwarder: fakeForwarder{n}, kernel: fakeKernel{n}, dial: n.dial, openBFD: n.openBFD, openISIS: n.openISIS, ldpNet: n, links: n.links, listen: func() (net.Listener, error) { return n.conns, nil }}, io.Discard)
	for _, create := range extra {
		r.protocols = append(r.protocols, create(base{r}))
	}
	ours, theirs := net.Pipe()
	n.Client = control.NewClient(ours, nil, func() watchdog.Condition { return watchdog.Working })
	ended := make(chan error)
	go func() { ended <- r.serve(context.Background(), theirs) }()
	w.Cleanup(func() {
		if err := errors.Join(n.Close(), <-ended); err != nil {
			w.Error(err)
		}
		w.pass(time.Minute) // for the connections that are closing
	})
	return n
}

// start starts PE 1 and PE 2, after edit has changed the configuration of each.
func (w *network) start(edit func(n int, c *config.Router)) (root, leaf *node) {
	root, leaf = w.add(), w.add()
	for i, n := range []*node{root, leaf} {
		c := pe(i + 1)
		if edit != nil {
			edit(i+1, c)
		}
		n.configure(c)
	}
	w.pass(5 * time.Second)
	return root, leaf
}

func (w *network) locked(f func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	f()
}

// read returns something that the routers' goroutines write.
func read[T any](n *node, get func() T) (value T) {
	n.w.locked(func() { value = get() })
	return value
}

func (n *node) configure(c *config.Router) {
	n.w.Helper()
	n.w.locked(func() { n.cfg = c })
	if err := n.Configure(n.w.Context(), c); err != nil {
		n.w.Fatal(err)
	}
}

func (n *node) show(topics ...state.Topic) state.Tables {
	n.w.Helper()
	tables, err := n.Query(n.w.Context(), state.Query{Topics: topics, Advertised: true})
	if err != nil {
		n.w.Fatal(err)
	}
	return tables
}

func (n *node) status() state.Status {
	n.w.Helper()
	status, err := n.Status(n.w.Context())
	if err != nil {
		n.w.Fatal(err)
	}
	return status
}

func (n *node) counter(name string) uint64 {
	for _, c := range n.show(state.Counters).Counters {
		if c.Name == name {
			return c.Value
		}
	}
	return 0
}

func (n *node) mroute(t forward.Table, flow inet.Flow) (m forward.Mroute, ok bool) {
	n.w.locked(func() { m, ok = n.mroutes[forward.MrouteKey{Table: t, Flow: flow}] })
	return m, ok
}

// setDown takes the carrier from one interface, and gives it to all others.
func (n *node) setDown(iface string) {
	n.w.locked(func() { n.down = iface })
	n.links <- nil // the router reads the list itself
	synctest.Wait()
}

// feed gives the router an event from its forwarder, and allows a moment for the consequences.
func (n *node) feed(ev forward.Event) {
	n.events <- ev
	n.w.pass(20 * time.Millisecond)
}

// report is a host's IGMPv3 report with one record for a channel.
func report(kind uint8, flow inet.Flow) []byte {
	b := slices.Concat([]byte{0x22, 0, 0, 0, 0, 0, 0, 1, kind, 0, 0, 1}, flow.Group.AsSlice(), flow.Source.AsSlice())
	binary.BigEndian.PutUint16(b[2:], packet.Checksum(b))
	return packet.Header{Src: addr("10.2.0.10"), Dst: addr("224.0.0.22"), Protocol: packet.IGMP, TTL: 1}.Packet(b)
}

func (n *node) note(format string, args ...any) {
	n.w.locked(func() { n.effects = append(n.effects, fmt.Sprintf(format, args...)) })
}

// expectInOrder checks that the first effect containing each text comes after that of the text before it.
func (n *node) expectInOrder(texts ...string) {
	n.w.Helper()
	effects, last := read(n, func() []string { return slices.Clone(n.effects) }), -1
	for _, text := range texts {
		at := slices.IndexFunc(effects, func(e string) bool { return strings.Contains(e, text) })
		if at <= last {
			n.w.Fatalf("%q is missing or too early in:\n%s", text, strings.Join(effects, "\n"))
		}
		last = at
	}
}

type fakeKernel struct{ *node }

func (k fakeKernel) Close() error { return nil }

func (k fakeKernel) Sync(want kernel.State) error {
	k.w.locked(func() { k.synced = want })
	return nil
}

func (k fakeKernel) Links() (links []kernel.Link, _ error) {
	k.w.locked(func() {
		for _, iface := range k.cfg.Interfaces {
			links = append(links, kernel.Link{Name: iface.Name, Carrier: iface.Name != k.down})
		}
	})
	return links, nil
}

// fakeForwarder keeps what is installed. Every multicast entry seems to have accepted a packet each second.
type fakeForwarder struct{ *node }

func (fakeForwarder) Close() error                       { return nil }
func (fakeForwarder) Drain()                             {}
func (fakeForwarder) SetLoopbacks(_, _ netip.Addr) error { return nil }
func (fakeForwarder) SetPorts([]forward.Port) error      { return nil }
func (fakeForwarder) LinkLocal(string) netip.Addr        { return addr("fe80::1") }
func (fakeForwarder) Labels() []forward.LabelRow         { return nil }
func (fakeForwarder) Counters() forward.Counters         { return forward.Counters{} }
func (f fakeForwarder) Events() <-chan forward.Event     { return f.events }

func (fakeForwarder) SetLabelledRoute(_, _ netip.Addr, _ inet.Label) {}
func (fakeForwarder) SetBranches(inet.P2MP, []forward.Tunnel)        {}
func (fakeForwarder) HasLSP(netip.Addr) bool                         { return false }

func (fakeForwarder) Usage(forward.Table, inet.Flow) forward.Usage {
	return forward.Usage{Count: forward.Count{Packets: uint64(time.Now().Unix())}}
}

func (f fakeForwarder) SetRoute(_ forward.Table, p netip.Prefix, hop forward.NextHop) {
	f.w.locked(func() { f.routes[p] = hop })
}

func (f fakeForwarder) DeleteRoute(_ forward.Table, p netip.Prefix) {
	f.w.locked(func() { delete(f.routes, p) })
}

func (f fakeForwarder) SetLabel(l inet.Label, entry forward.LabelEntry) error {
	f.w.locked(func() { f.labels[l] = entry })
	return nil
}

func (f fakeForwarder) SetLSP(to netip.Addr, hop forward.LSPHop) {
	f.w.locked(func() { f.lsps[to] = hop })
}

func (f fakeForwarder) DeleteLabel(l inet.Label) { f.w.locked(func() { delete(f.labels, l) }) }

func (f fakeForwarder) SetTree(tree inet.Tree, t forward.Table, _ ...forward.Table) {
	f.w.locked(func() { f.trees[tree] = t })
}

func (f fakeForwarder) DeleteTree(tree inet.Tree) { f.w.locked(func() { delete(f.trees, tree) }) }

func (f fakeForwarder) SetMroute(t forward.Table, flow inet.Flow, m forward.Mroute) {
	<-time.After(time.Microsecond) // a BGP message that is already queued gets written, and noted, first
	f.w.locked(func() { f.mroutes[forward.MrouteKey{Table: t, Flow: flow}] = m })
	f.note("install (%v,%v)", flow.Source, flow.Group)
}

func (f fakeForwarder) DeleteMroute(t forward.Table, flow inet.Flow) {
	f.w.locked(func() { delete(f.mroutes, forward.MrouteKey{Table: t, Flow: flow}) })
}

func (f fakeForwarder) Decapsulated(_ forward.Table, ip []byte) { f.notePacket("decapsulated", ip) }

func (f fakeForwarder) SendRouted(_ forward.Table, ip []byte) { f.notePacket("routed", ip) }

func (f fakeForwarder) SendPort(port string, ip []byte) {
	f.notePacket(port, ip)
	f.toOthers(func(other *node) {
		if port == "core" {
			other.events <- forward.Control{Table: forward.Provider, In: port, Packet: ip}
		}
	})
}

func (f fakeForwarder) SendTunnel(t forward.Tunnel, ip []byte) {
	f.notePacket("tunnel", ip)
	f.toOthers(func(other *node) {
		if table, ok := other.trees[t.Tree]; ok {
			other.events <- forward.Control{Table: table, In: forward.PMSI, Arrival: forward.FromTree(t.Tree), Packet: ip}
		}
	})
}

func (n *node) toOthers(deliver func(*node)) {
	n.w.locked(func() {
		for _, other := range n.w.nodes {
			if other != n {
				deliver(other)
			}
		}
	})
}

func (n *node) notePacket(way string, b []byte) {
	ip, err := packet.ParseIP(b)
	if err != nil {
		n.w.Errorf("a packet for %s is not IP: %v", way, err)
		return
	}
	if m, err := pimmsg.Decode(ip.Payload, ip.Src, ip.Dst); err == nil && ip.Protocol == packet.PIM {
		n.note("%s: %v to %v, %v", way, m.Type(), ip.Dst, m)
	} else {
		n.note("%s: protocol %d to %v", way, ip.Protocol, ip.Dst)
	}
}

// conn is one end of a BGP connection. It notes the types of the MCAST-VPN routes that it sends. An LDP
// connection has no owner.
type conn struct {
	net.Conn
	local, remote netip.Addr
	owner         *node
}

func (c conn) LocalAddr() net.Addr  { return &net.TCPAddr{IP: c.local.AsSlice()} }
func (c conn) RemoteAddr() net.Addr { return &net.TCPAddr{IP: c.remote.AsSlice()} }

func (c conn) Write(b []byte) (int, error) {
	for rest := b; c.owner != nil && len(rest) >= bgpmsg.HeaderLen; {
		length, _ := bgpmsg.Header(rest)
		m, _ := bgpmsg.Decode(rest[:length], bgpmsg.Options{})
		if update, ok := m.(*bgpmsg.Update); ok {
			for _, block := range update.Announced {
				if block.Family.IsMVPN() {
					c.owner.note("bgp: announce %v", block.Routes[0].NLRI.RouteType())
				}
			}
		}
		rest = rest[length:]
	}
	return c.Conn.Write(b)
}

func (n *node) dial(_ context.Context, local, remote netip.Addr) (net.Conn, error) {
	var peer *node
	n.toOthers(func(other *node) {
		if slices.ContainsFunc(other.cfg.Peers, func(p config.Peer) bool { return p.Local == remote }) {
			peer = other
		}
	})
	if peer != nil {
		ours, theirs := net.Pipe()
		select {
		case peer.conns.conns <- conn{theirs, remote, local, peer}:
			return conn{ours, local, remote, n}, nil
		case <-peer.conns.closed:
		}
	}
	return nil, errors.New("connection refused")
}

type listener struct {
	conns  chan conn
	closed chan struct{}
}

func (l listener) Addr() net.Addr { return &net.TCPAddr{} }

func (l listener) Close() error {
	close(l.closed)
	return nil
}

func (l listener) Accept() (net.Conn, error) {
	select {
	case c := <-l.conns:
		return c, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}
