package ldp

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"testing"
	"time"

	"mvpnlab/internal/base/deadline"
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/proto/underlay"
)

var (
	addr           = netip.MustParseAddr
	v4, v6, double = families{v4: true}, families{v6: true}, families{true, true}
)

const (
	ms = time.Millisecond
	// vrf is the table into which leaves deliver.
	vrf forward.Table = 1
)

func loopback(n int, f inet.Family) netip.Addr {
	return addr(fmt.Sprintf(inet.Pick(f, "198.18.0.%d", "2001:db8::%x"), n+1))
}

func host(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }

// tables is a forwarder that keeps what is installed.
type tables struct {
	lsps     map[netip.Addr]forward.LSPHop
	labels   map[inet.Label]forward.LabelEntry
	branches map[inet.P2MP][]forward.Tunnel
	calls    []string
}

func newTables() *tables {
	return &tables{lsps: map[netip.Addr]forward.LSPHop{}, labels: map[inet.Label]forward.LabelEntry{}, branches: map[inet.P2MP][]forward.Tunnel{}}
}

func (t *tables) SetLSP(to netip.Addr, hop forward.LSPHop) {
	t.calls = append(t.calls, "lsp "+to.String())
	if t.lsps[to] = hop; hop.Port == "" {
		delete(t.lsps, to)
	}
}

func (t *tables) SetLabel(l inet.Label, entry forward.LabelEntry) error {
	t.calls, t.labels[l] = append(t.calls, "set "+l.String()), entry
	return nil
}

func (t *tables) DeleteLabel(l inet.Label) {
	t.calls = append(t.calls, "delete "+l.String())
	delete(t.labels, l)
}

func (t *tables) SetBranches(lsp inet.P2MP, branches []forward.Tunnel) {
	t.calls = append(t.calls, "branches "+lsp.String())
	if t.branches[lsp] = branches; len(branches) == 0 {
		delete(t.branches, lsp)
	}
}

type router struct {
	*Instance
	*tables
	n, as    int
	families families
	settings Config
	routes   []config.Route
	// learned has the BGP next hop of other ASes' loopbacks, and adRoutes that of their A-D routes.
	learned, adRoutes map[netip.Addr]netip.Addr
	events            []Event
	dials, errors     int
}

// cable is a link. Its name is the same at both ends.
type cable struct {
	name         string
	n            int
	ends         [2]int
	metric       uint32
	down, silent bool
	dead         families
	// deaf has the ends that hear no Hellos.
	deaf [2]bool
}

func (c *cable) side(n int) int { return slices.Index(c.ends[:], n) }

func (c *cable) addr(side int, f inet.Family) netip.Addr {
	return addr(fmt.Sprintf(inet.Pick(f, "198.19.%d.%d", "2001:db8:b:%x::%x"), c.n, side+1))
}

// nextHop is link-local for IPv6, as under IS-IS, and the same on every link.
func (c *cable) nextHop(side int, f inet.Family) netip.Addr {
	return inet.Pick(f, c.addr(side, f), addr(fmt.Sprint("fe80::", side+1)))
}

// socket is one end of a TCP connection.
type socket struct {
	router        *router
	conn          *Conn
	local, remote netip.Addr
	far           *socket
	// inbound waits while there is no way from the far end.
	inbound     []byte
	fin, closed bool
}

// network runs instances on a simulated clock. Everything that is sent takes a millisecond.
type network struct {
	*testing.T
	now     time.Time
	routers []*router
	cables  []*cable
	sockets []*socket
	flying  []func()
	// invariant, if set, is called whenever the routers have handled something.
	invariant func()
}

func newNetwork(t *testing.T, routers int, f families, links ...[2]int) *network {
	w := &network{T: t, now: time.Unix(1_700_000_000, 0)}
	for n := range routers {
		w.routers = append(w.routers, &router{n: n, families: f, settings: Config{HelloInterval: 5 * time.Second, KeepAlive: 3 * time.Minute}})
		w.boot(n)
	}
	for n, ends := range links {
		w.cables = append(w.cables, &cable{name: fmt.Sprint("l", n), n: n, ends: ends, metric: 10})
	}
	return w
}

func (w *network) holdingLabels() *network {
	for _, r := range w.routers {
		r.settings.HoldsLabels = true
	}
	return w
}

// boot replaces a router's instance, without a word to its neighbours.
func (w *network) boot(n int) {
	r := w.routers[n]
	for _, s := range w.sockets {
		s.closed = s.closed || s.router == r
	}
	r.tables = newTables()
	r.Instance = New(w.now, loopback(n, inet.IPv4), r.tables, Routing{
		Lookup: func(a netip.Addr) (underlay.Hop, bool) { return w.lookup(r, a) },
		TowardRoot: func(rd inet.RD, root netip.Addr) (netip.Addr, bool) {
			next, ok := r.adRoutes[root]
			return next, ok && rd == rootsRD
		},
	})
}

func (w *network) border(c *cable) bool { return w.routers[c.ends[0]].as != w.routers[c.ends[1]].as }

func (w *network) lookup(r *router, a netip.Addr) (underlay.Hop, bool) {
	for _, route := range r.routes {
		if route.Prefix.Addr() == a {
			return underlay.Hop{Interface: route.Interface, Via: route.Via}, true
		}
	}
	for _, c := range w.cables {
		if side := c.side(r.n); side >= 0 && !c.down && c.addr(1-side, inet.FamilyOf(a)) == a {
			return underlay.Hop{Interface: c.name, Via: a}, true
		}
	}
	next, ok := r.learned[a]
	if !ok {
		return underlay.Hop{}, false
	}
	hop, ok := w.lookup(r, next)
	hop.External, hop.BGPNextHop = true, next
	return hop, ok
}

func (w *network) carries(c *cable, f inet.Family) bool {
	return !c.down && !c.silent && !c.dead.has(f) && w.routers[c.ends[0]].families.has(f) && w.routers[c.ends[1]].families.has(f)
}

// shortestPaths is the IGP. It knows of silent links too.
func (w *network) shortestPaths(r *router, f inet.Family) (routes []config.Route) {
	best := map[int]config.Route{r.n: {}}
	for changed := true; changed; {
		changed = false
		for _, c := range w.cables {
			for side, near := range c.ends {
				route, reached := best[near]
				if !reached || !w.carries(c, f) || w.border(c) {
					continue
				}
				far := c.ends[1-side]
				if route.Prefix, route.Metric = host(loopback(far, f)), route.Metric+c.metric; near == r.n {
					route.Interface, route.Via = c.name, c.nextHop(1-side, f)
				}
				if known, ok := best[far]; !ok || route.Metric < known.Metric {
					best[far], changed = route, true
				}
			}
		}
	}
	for n := range w.routers {
		if best[n].Interface != "" {
			routes = append(routes, best[n])
		}
	}
	return routes
}

func (w *network) configure(r *router) {
	c := r.settings
	for _, f := range inet.Families() {
		if r.families.has(f) {
			c.Loopbacks = append(c.Loopbacks, loopback(r.n, f))
		}
	}
	for _, cable := range w.cables {
		if side := cable.side(r.n); side >= 0 {
			l := Link{Name: cable.name, Carrier: !cable.down, Border: w.border(cable)}
			for _, a := range c.Loopbacks {
				f := inet.FamilyOf(a)
				l.Paths = append(l.Paths, Path{Local: cable.addr(side, f), Source: cable.nextHop(side, f), Dead: cable.dead.has(f)})
			}
			c.Links = append(c.Links, l)
		}
	}
	r.Configure(w.now, c)
}

func (w *network) route(r *router) {
	r.routes = slices.Concat(w.shortestPaths(r, inet.IPv4), w.shortestPaths(r, inet.IPv6))
	r.SetRoutes(r.routes)
}

// apply tells every router the state of its links and its routes, and lets some time pass.
func (w *network) apply(d time.Duration) *network {
	for _, r := range w.routers {
		w.configure(r)
		w.route(r)
	}
	w.pass(d)
	return w
}

func (w *network) pass(d time.Duration) {
	end := w.now.Add(d)
	for {
		var next time.Time
		for _, r := range w.routers {
			if deadline.Due(r.NextDeadline(), w.now) {
				r.Tick(w.now)
				w.carryOut(r, r.Advance(w.now))
			}
			next = deadline.Sooner(next, r.NextDeadline())
		}
		if w.invariant != nil {
			w.invariant()
		}
		if deadline.Due(next, w.now) {
			w.Fatal("a router has left a deadline that is already due")
		}
		if len(w.flying) > 0 || slices.ContainsFunc(w.sockets, w.deliverable) {
			next = deadline.Sooner(next, w.now.Add(ms))
		}
		if next.IsZero() || next.After(end) {
			w.now = end
			return
		}
		w.now = next
		w.deliver()
	}
}

// owner finds the router that has an address, if a packet from r can reach it.
func (w *network) owner(r *router, a netip.Addr) *router {
	f := inet.FamilyOf(a)
	for range w.routers {
		hop, ok := w.lookup(r, a)
		if !ok || !w.carries(w.cable(hop.Interface), f) {
			return nil
		}
		if r = w.across(r, hop.Interface); loopback(r.n, f) == a || hop.Via == a {
			return r
		}
	}
	return nil
}

func (w *network) cable(name string) *cable {
	return w.cables[slices.IndexFunc(w.cables, func(c *cable) bool { return c.name == name })]
}

func (w *network) across(r *router, link string) *router {
	c := w.cable(link)
	return w.routers[c.ends[1-c.side(r.n)]]
}

func (w *network) deliverable(s *socket) bool {
	return (len(s.inbound) > 0 || s.fin) && w.owner(s.far.router, s.local) != nil
}

func (w *network) deliver() {
	flying := w.flying
	w.flying = nil
	for _, arrive := range flying {
		arrive()
	}
	for _, s := range w.sockets {
		if !w.deliverable(s) {
			continue
		}
		if s.closed {
			s.far.fin = len(s.inbound) > 0 && !s.far.closed // a reset
		} else if s.router.Receive(w.now, s.conn, s.inbound); s.fin {
			s.router.Closed(w.now, s.conn, io.EOF)
		}
		s.inbound, s.fin = nil, false
	}
	w.sockets = slices.DeleteFunc(w.sockets, func(s *socket) bool { return s.closed && s.far.closed })
}

func (w *network) carryOut(r *router, out Output) {
	r.events = append(r.events, out.Events...)
	for _, receipt := range out.Received {
		if receipt.Err != nil {
			r.errors++
		}
	}
	for _, h := range out.Hellos {
		if c, to := w.cable(h.Link), w.across(r, h.Link); w.carries(c, inet.FamilyOf(h.Source)) && !c.deaf[c.side(to.n)] {
			w.flying = append(w.flying, func() {
				if err := to.ReceiveHello(w.now, h.Link, h.Source, HopLimit, h.PDU); err != nil {
					w.Errorf("router %d refuses a Hello: %v", to.n, err)
				}
			})
		}
	}
	for _, d := range out.Dials {
		r.dials++
		in := r.Instance
		w.flying = append(w.flying, func() {
			if r.Instance == in && !d.Conn.closed {
				w.connect(r, d)
			}
		})
	}
	for _, write := range out.Writes {
		for _, s := range w.sockets {
			if s.conn == write.Conn {
				s.far.inbound, s.far.fin, s.closed = append(s.far.inbound, write.Data...), write.Close, write.Close
			}
		}
	}
}

func (w *network) connect(r *router, d Dial) {
	to := w.owner(r, d.Remote)
	if to == nil || w.owner(to, d.Local) == nil {
		r.Closed(w.now, d.Conn, errors.New("i/o timeout"))
		return
	}
	port := uint16(30000 + r.dials)
	near := &socket{router: r, conn: d.Conn, local: d.Local, remote: d.Remote}
	near.far = &socket{router: to, local: d.Remote, remote: d.Local, far: near}
	near.far.conn = to.Accept(w.now, netip.AddrPortFrom(d.Remote, 646), netip.AddrPortFrom(d.Local, port))
	w.sockets = append(w.sockets, near, near.far)
	r.Connected(w.now, d.Conn, port)
}

func (r *router) show() state.LDPInstance { return r.Show(func(link string) string { return link }) }

func (w *network) neighbour(n int, link string) state.LDPNeighbour {
	rows := w.routers[n].show().Neighbours
	return rows[slices.IndexFunc(rows, func(n state.LDPNeighbour) bool { return n.Interface == link })]
}

// follow sends a packet down an LSP, label by label, and returns the label with which it arrives.
func (w *network) follow(r *router, to netip.Addr) (inet.Label, error) {
	for range w.routers {
		hop, ok := r.lsps[to]
		if !ok {
			return 0, fmt.Errorf("router %d has no LSP to %s", r.n, to)
		}
		c, f := w.cable(hop.Port), inet.FamilyOf(to)
		next := w.across(r, hop.Port)
		if !w.carries(c, f) || hop.Via != c.nextHop(c.side(next.n), f) {
			return 0, fmt.Errorf("router %d sends to %s by %+v, which leads nowhere", r.n, to, hop)
		}
		if loopback(next.n, f) == to {
			return hop.Label, nil
		}
		if out := next.labels[hop.Label].Out; !slices.Equal(out, []forward.Tunnel{forward.ToLSP(to, inet.ImplicitNull)}) {
			return 0, fmt.Errorf("router %d takes label %d, which is meant for %s, to %+v", next.n, hop.Label, to, out)
		}
		r = next
	}
	return 0, fmt.Errorf("the LSP to %s loops", to)
}

// expectLSPs checks that each route has an LSP that follows it, and that no other label of a prefix is left.
func (w *network) expectLSPs() {
	w.Helper()
	for _, r := range w.routers {
		for _, route := range r.routes {
			to := route.Prefix.Addr()
			want := inet.ImplicitNull
			if w.owner(r, to).settings.ExplicitNull {
				want = inet.Pick(inet.FamilyOf(to), inet.ExplicitNull4, inet.ExplicitNull6)
			}
			if last, err := w.follow(r, to); err != nil || last != want || r.lsps[to].Port != route.Interface {
				w.Fatalf("the LSP from router %d to %s begins with %+v and ends with label %d: %v\n%+v", r.n, to, r.lsps[to], last, err, r.show().Neighbours)
			}
		}
		labels := 0
		for _, entry := range r.labels {
			if !entry.P2MP.Root.IsValid() {
				labels++
			}
		}
		if len(r.lsps) != len(r.routes) || labels != len(r.routes) {
			w.Fatalf("router %d has %d routes, but %d LSPs and %d labels", r.n, len(r.routes), len(r.lsps), labels)
		}
	}
}

// expectQuiet checks the status that the supervisor reads, at both ends of each link that works.
func (w *network) expectQuiet() {
	w.Helper()
	for _, c := range w.cables {
		if !w.carries(c, inet.IPv4) && !w.carries(c, inet.IPv6) {
			continue
		}
		var ends [2]state.LDPStatus
		for side, n := range c.ends {
			all := w.routers[n].Status()
			ends[side] = all[slices.IndexFunc(all, func(s state.LDPStatus) bool { return s.Interface == c.name })]
			if s := ends[side]; !s.Synchronized || s.Connection == 0 || s.Pending || s.Unreachable || w.routers[n].Busy() {
				w.Fatalf("router %d is not at rest: %+v, %+v\n%+v", n, s, w.neighbour(n, c.name), w.routers[n].events)
			}
		}
		if a, b := ends[0], ends[1]; a.Connection != b.Connection || a.Sent != b.Handled || b.Sent != a.Handled {
			w.Fatalf("the ends of a link disagree: %+v", ends)
		}
	}
}

// flood sends a packet from a root, and counts the copies that each router delivers and that each link carries.
func (w *network) flood(root int, lsp inet.P2MP) (delivered map[int]int, carried map[string]int) {
	delivered, carried = map[int]int{}, map[string]int{}
	var send func(r *router, branches []forward.Tunnel, ttl int)
	send = func(r *router, branches []forward.Tunnel, ttl int) {
		for _, b := range branches {
			c, next := w.cable(b.Port), w.across(r, b.Port)
			if carried[b.Port]++; ttl == 0 || !w.carries(c, inet.IPv4) && !w.carries(c, inet.IPv6) {
				continue
			}
			entry := next.labels[b.Label]
			if entry.Table == vrf && entry.P2MP == lsp {
				delivered[next.n]++
			}
			send(next, entry.Out, ttl-1)
		}
	}
	send(w.routers[root], w.routers[root].branches[lsp], len(w.routers))
	return delivered, carried
}

// expectTree checks that each leaf gets one copy, that no other router gets any, and that no link carries two.
func (w *network) expectTree(root int, lsp inet.P2MP, leaves ...int) {
	w.Helper()
	delivered, carried := w.flood(root, lsp)
	for n := range w.routers {
		if got := delivered[n]; got > 1 || (got == 1) != slices.Contains(leaves, n) {
			w.Fatalf("router %d gets %d copies of %s, whose leaves are %v: %+v", n, got, lsp, leaves, w.routers[n].show().Trees)
		}
	}
	for link, copies := range carried {
		if copies > 1 {
			w.Fatalf("%s carries %d copies of %s", link, copies, lsp)
		}
	}
}

var rootsRD = inet.ASRD(65001, 1)

func (w *network) join(lsp inet.P2MP, leaves ...int) {
	for _, n := range leaves {
		w.routers[n].Join(lsp, rootsRD, forward.LabelEntry{Table: vrf})
	}
}
