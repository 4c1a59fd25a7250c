package mvpn

import (
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/wire/bgpmsg"
)

var (
	ip     = netip.MustParseAddr
	target = bgpmsg.ASTarget(65001, 1)
	inUDP  = bgpmsg.EncapMPLSInUDP.Community()
	source = ip("10.1.0.10")
	ssm    = ip("232.1.1.1")
	asm    = ip("239.1.1.1")
	rp     = ip("10.9.0.1")

	reflector = &config.Peer{Name: "rr", AS: 65002, Local: ip("2001:db8:2::3"), Remote: ip("2001:db8:2::2"), CarriesVPN: true}
)

// bench is an Instance with nothing around it but maps: the routes that it is given, and what it makes.
type bench struct {
	*Instance
	t   *testing.T
	now time.Time

	table       map[destination][]Path
	unreachable set[netip.Addr]
	noLSP       set[netip.Addr]

	own         map[destination]Path
	labelled    map[inet.Label]forward.LabelEntry
	demands     set[demand]
	reexported  set[destination]
	joined      map[inet.P2MP]forward.LabelEntry
	joinedBy    map[inet.P2MP]inet.RD
	rootChanges int
	hops        map[netip.Prefix]forward.NextHop
}

func newBench(t *testing.T, cfg *config.Router) *bench {
	b := &bench{
		t: t, now: time.Unix(0, 0), table: map[destination][]Path{}, unreachable: set[netip.Addr]{},
		own: map[destination]Path{}, labelled: map[inet.Label]forward.LabelEntry{}, demands: set[demand]{}, reexported: set[destination]{},
		noLSP: set[netip.Addr]{}, joined: map[inet.P2MP]forward.LabelEntry{}, joinedBy: map[inet.P2MP]inet.RD{},
	}
	b.Instance = New(b, b)
	b.reconfigure(cfg)
	return b
}

func (b *bench) reconfigure(cfg *config.Router) {
	b.Configure(cfg)
	for d := range b.table {
		b.RouteChanged(d.family, d.nlri)
	}
	b.settle()
}

func (b *bench) Tunnels() []state.Tunnel { return b.Instance.Tunnels(forward.Counters{}) }

func (b *bench) change(edit func(*config.Router)) {
	cfg := *b.cfg
	cfg.VPNs = slices.Clone(cfg.VPNs)
	edit(&cfg)
	b.reconfigure(&cfg)
}

// settle also shows the Instance its own routes, as a speaker does.
func (b *bench) settle() {
	b.Update(b.now)
	for d := range b.own {
		b.RouteChanged(d.family, d.nlri)
	}
	b.Update(b.now)
}

func (b *bench) receive(f bgpmsg.Family, n bgpmsg.NLRI, paths ...Path) {
	b.table[destination{f, n}] = paths
	b.RouteChanged(f, n)
	b.settle()
}

func (b *bench) want(flow inet.Flow, on bool) {
	b.SetWanted("tv", flow, on)
	b.settle()
}

// originated lists the router's own MCAST-VPN routes of one type for IPv4 customers.
func (b *bench) originated(t bgpmsg.RouteType) []route {
	all := routes{}
	for d, p := range b.own {
		if r, err := d.nlri.MVPN(); d.family == bgpmsg.MVPN4 && err == nil {
			all[d.nlri] = route{r, p}
		}
	}
	return all.sorted(t)
}

func (b *bench) only(t bgpmsg.RouteType) route {
	b.t.Helper()
	list := b.originated(t)
	if len(list) != 1 {
		b.t.Fatalf("%d routes of type %s are originated, want 1: %v", len(list), t, list)
	}
	return list[0]
}

func (b *bench) Paths(f bgpmsg.Family, n bgpmsg.NLRI) []Path {
	if p, ok := b.own[destination{f, n}]; ok {
		return append([]Path{p}, b.table[destination{f, n}]...)
	}
	return slices.Clone(b.table[destination{f, n}])
}

func (b *bench) Resolve(addr netip.Addr) (uint32, bool) { return 1, !b.unreachable.has(addr) }

func (b *bench) Originate(_ string, f bgpmsg.Family, r bgpmsg.Route, a *bgpmsg.Attrs) {
	b.own[destination{f, r.NLRI}] = Path{Attrs: a, Label: r.Label}
}
func (b *bench) Withdraw(_ string, f bgpmsg.Family, n bgpmsg.NLRI) { delete(b.own, destination{f, n}) }
func (b *bench) Reexport(f bgpmsg.Family, n bgpmsg.NLRI)           { b.reexported.add(destination{f, n}) }
func (b *bench) SetLabel(l inet.Label, e forward.LabelEntry)       { b.labelled[l] = e }
func (b *bench) DeleteLabel(l inet.Label)                          { delete(b.labelled, l) }

func (b *bench) HasLSP(addr netip.Addr) bool { return !b.noLSP.has(addr) }
func (b *bench) LeaveLSP(lsp inet.P2MP)      { delete(b.joined, lsp) }
func (b *bench) RootsChanged()               { b.rootChanges++ }

func (b *bench) JoinLSP(lsp inet.P2MP, rd inet.RD, e forward.LabelEntry) {
	b.joined[lsp], b.joinedBy[lsp] = e, rd
}

func (b *bench) SetDemand(_ string, d Demand, flow inet.Flow, on bool) {
	if delete(b.demands, demand{d, flow.Source}); on {
		b.demands.add(demand{d, flow.Source})
	}
}

func (b *bench) SetRoute(_ forward.Table, p netip.Prefix, hop forward.NextHop) {
	b.hops = with(b.hops, p, hop)
}
func (b *bench) DeleteRoute(_ forward.Table, p netip.Prefix) { delete(b.hops, p) }

func (*bench) SetTree(inet.Tree, forward.Table, bool)         {}
func (*bench) UpstreamsChanged(string, inet.Family)           {}
func (*bench) NeighbourLost(string, inet.Family, string)      {}
func (*bench) TunnelsChanged(string, inet.Family, netip.Addr) {}

// leafPE is in AS 65002, and has a VRF "tv" with the LAN 10.3.0.0/24.
func leafPE(edits ...func(*config.Router)) *config.Router {
	cfg := &config.Router{
		Name: "pe3", Role: config.RolePE, AS: 65002, RouterID: ip("198.18.2.3"), Loopback6: reflector.Local,
		Settings: config.DefaultSettings(), Peers: []config.Peer{*reflector},
		Interfaces: []config.Interface{{Name: "lan", Kind: config.KindLAN, VPN: "tv", Addrs: []netip.Prefix{netip.MustParsePrefix("10.3.0.1/24")}}},
		VPNs: []config.VPN{{
			Name: "tv", ID: 1, RD: inet.ASRD(65002, 3), Target: target, RP4: rp,
			Control: config.ControlBGP, Tunnel: config.TunnelIngressReplication, Wildcard: config.WildcardNone,
		}},
	}
	for _, edit := range edits {
		edit(cfg)
	}
	return cfg
}

// rootPE is leafPE with the source and the RP on its LANs.
func rootPE(edits ...func(*config.Router)) *config.Router {
	cfg := leafPE(edits...)
	cfg.Interfaces[0].Addrs = []netip.Prefix{netip.MustParsePrefix("10.1.0.1/24")}
	cfg.Interfaces = append(cfg.Interfaces, config.Interface{Name: "rp", Kind: config.KindLAN, VPN: "tv", Addrs: []netip.Prefix{netip.PrefixFrom(rp, 24)}})
	return cfg
}

func mpls(cfg *config.Router)      { cfg.Settings.Encapsulation = config.EncapsulationMPLS }
func selective(cfg *config.Router) { cfg.VPNs[0].Selective = true }
func segmented(cfg *config.Router) { cfg.VPNs[0].Segmented = true }

func dual(cfg *config.Router) {
	cfg.Settings.Underlay, cfg.Loopback4 = config.UnderlayDual, cfg.RouterID
}

// remote is another PE, as the router under test hears of it.
type remote struct {
	addr netip.Addr
	as   inet.ASN
	rd   inet.RD
	// via is the next hop of its routes, if that is not itself.
	via  netip.Addr
	from *config.Peer
}

func neighbour(addr string, n uint32) remote {
	return remote{addr: ip(addr), as: 65002, rd: inet.ASRD(65002, n), via: ip(addr), from: reflector}
}

func foreigner(addr string, n uint32) remote {
	return remote{addr: ip(addr), as: 65001, rd: inet.ASRD(65001, n), via: ip("2001:db8:2::1"), from: reflector}
}

func (r remote) path(communities ...bgpmsg.ExtCommunity) Path {
	a := &bgpmsg.Attrs{NextHop: bgpmsg.NextHop{Addr: r.via}, ExtCommunities: communities}
	if r.as != 65002 {
		a.ASPath = bgpmsg.Sequence(r.as)
	}
	return Path{From: r.from, Attrs: a, Label: 500}
}

func (r remote) unicast() Path {
	return r.path(target, bgpmsg.SourceAS(r.as), bgpmsg.VRFRouteImport(r.addr, 7))
}

func (r remote) membership() bgpmsg.NLRI {
	return bgpmsg.MVPNRoute{Type: bgpmsg.IntraASIPMSI, RD: r.rd, Originator: r.addr}.NLRI()
}

func (r remote) announce(b *bench, more ...bgpmsg.ExtCommunity) {
	p := r.path(append(more, target)...)
	p.Attrs.PMSI = &bgpmsg.PMSITunnel{Type: bgpmsg.IngressReplication, Label: 600, Endpoint: r.addr}
	b.receive(bgpmsg.MVPN4, r.membership(), p)
}

// offer makes the PE a root for the /24 around addr.
func (r remote) offer(b *bench, addr netip.Addr) {
	b.receive(bgpmsg.VPNv4, bgpmsg.VPNNLRI(r.rd, netip.PrefixFrom(addr, 24).Masked()), r.unicast())
	r.announce(b)
}

func (r remote) bind(b *bench, flow inet.Flow) bgpmsg.NLRI {
	n := bgpmsg.MVPNRoute{Type: bgpmsg.SPMSI, RD: r.rd, Source: flow.Source, Group: flow.Group, Originator: r.addr}.NLRI()
	p := r.path(target)
	p.Attrs.PMSI = &bgpmsg.PMSITunnel{Type: bgpmsg.IngressReplication, LeafInfoRequired: true, Endpoint: r.via}
	b.receive(bgpmsg.MVPN4, n, p)
	return n
}

func (r remote) active(flow inet.Flow) bgpmsg.NLRI {
	return bgpmsg.MVPNRoute{Type: bgpmsg.SourceActive, RD: r.rd, Source: flow.Source, Group: flow.Group}.NLRI()
}

func (r remote) answer(b *bench, key bgpmsg.NLRI, parent netip.Addr, label inet.Label) bgpmsg.NLRI {
	n := bgpmsg.MVPNRoute{Type: bgpmsg.Leaf, Key: key, Originator: r.addr}.NLRI()
	p := r.path(bgpmsg.AddrTarget(parent, 0))
	p.Attrs.PMSI = &bgpmsg.PMSITunnel{Type: bgpmsg.IngressReplication, Label: label, Endpoint: r.addr}
	b.receive(bgpmsg.MVPN4, n, p)
	return n
}

func (r remote) join(b *bench, t bgpmsg.RouteType, flow inet.Flow) bgpmsg.NLRI {
	n := bgpmsg.MVPNRoute{Type: t, RD: b.cfg.VPNs[0].RD, SourceAS: 65002, Source: flow.Source, Group: flow.Group}.NLRI()
	b.receive(bgpmsg.MVPN4, n, r.path(bgpmsg.AddrTarget(b.cfg.SignalAddr(), 1)))
	return n
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// same compares lists whose order does not matter.
func same[T comparable](t *testing.T, what string, got []T, want ...T) {
	t.Helper()
	count := func(list []T) map[T]int {
		n := map[T]int{}
		for _, v := range list {
			n[v]++
		}
		return n
	}
	if !maps.Equal(count(got), count(want)) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}
