package router

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/proto/bgp"
	"mvpnlab/internal/proto/mvpn"
	"mvpnlab/internal/router/control"
	"mvpnlab/internal/wire/bgpmsg"
)

// bgpProtocol sends the BGP messages that the other protocols have caused. vpnProtocol configures the speakers and
// reads their routes, because that has to come first.
type bgpProtocol struct{ base }

// pathChanged ends the session across a dead path (RFC 5882 section 10.2). The peer is out of reach until the path returns.
func (p bgpProtocol) pathChanged(name string, f inet.Family) {
	if !p.pathDead(name, f) {
		return
	}
	iface := p.cfg.Interface(name)
	if s := p.speakerOf(iface.VPN); s != nil {
		s.PathFailed(iface.Addr(f), iface.PeerAddr(f))
	}
}

func (p bgpProtocol) flush() {
	for _, s := range p.speakers {
		s.Flush()
	}
}

func (p bgpProtocol) show(topic state.Topic, q *state.Query, out *state.Tables) {
	switch topic {
	case state.Routes:
		out.Routes = p.showRoutes(q)
	case state.Sessions:
		out.Sessions = p.showSessions()
	}
}

// speaker is the provider's BGP instance, or that of a VRF with CEs or option A neighbours. It implements bgp.Policy.
type speaker struct {
	*bgp.Speaker
	r   *router
	vpn string
	// peers has the configuration of each session.
	peers map[*bgp.Peer]*config.Peer
}

func (r *router) addSpeaker(vpn string) *speaker {
	s := &speaker{r: r, vpn: vpn}
	s.Speaker = bgp.New(bgp.Options{Policy: s, Events: r.sessions, Log: r.log, Dial: r.dial, Discard: mvpn.Discards, Trace: r.journal.trace})
	s.SetWaiting(r.waiting)
	r.speakers = append(r.speakers, s)
	slices.SortFunc(r.speakers, func(a, b *speaker) int { return cmp.Compare(a.vpn, b.vpn) })
	return s
}

func (r *router) setWaiting(waiting bool) {
	r.waiting = waiting
	for _, s := range r.speakers {
		s.SetWaiting(waiting)
	}
}

// speakerOf returns a VRF's speaker, or nil if it has none. An empty name stands for the provider.
func (r *router) speakerOf(vpn string) *speaker {
	if i, ok := slices.BinarySearchFunc(r.speakers, vpn, func(s *speaker, vpn string) int { return cmp.Compare(s.vpn, vpn) }); ok {
		return r.speakers[i]
	}
	return nil
}

func (r *router) acceptConnections() error {
	listener, err := r.listen()
	if err != nil {
		return fmt.Errorf("cannot listen for BGP: %w", err)
	}
	r.listener = listener
	go func() {
		failed := func(err error) { r.log.Error("cannot accept BGP connections for the moment: " + err.Error()) }
		for conn := range control.Connections(listener.Accept, failed) {
			select {
			case r.accepted <- conn:
			case <-r.ctx.Done():
				_ = conn.Close()
			}
		}
	}()
	return nil
}

func (r *router) accept(conn net.Conn) {
	r.bfd.connected(bgp.Addrs(conn))
	for _, s := range r.speakers {
		if s.Accept(conn) {
			return
		}
	}
	r.counters["bgp-connections-refused"]++
	_ = conn.Close()
}

func (r *router) configureSpeakers() {
	byVPN := map[string][]*config.Peer{}
	for i := range r.cfg.Peers {
		peer := &r.cfg.Peers[i]
		byVPN[peer.VPN] = append(byVPN[peer.VPN], peer)
		if r.speakerOf(peer.VPN) == nil {
			r.addSpeaker(peer.VPN)
		}
	}
	for _, s := range slices.Clone(r.speakers) {
		peers := byVPN[s.vpn]
		if s.vpn != "" && peers == nil {
			s.Close()
			r.speakers = slices.DeleteFunc(r.speakers, func(other *speaker) bool { return other == s })
			continue
		}
		c := bgp.Config{AS: r.cfg.AS, RouterID: r.cfg.RouterID, KeepsTargets: r.cfg.Role == config.RoleRR}
		c.RepeatsDials = s.vpn == "" && r.cfg.Settings.IGP == config.IGPISIS
		for _, peer := range peers {
			c.Peers = append(c.Peers, sessionConfig(peer, &r.cfg.Settings))
		}
		s.Configure(c)
		s.peers = map[*bgp.Peer]*config.Peer{}
		for i, peer := range s.Peers() {
			s.peers[peer] = peers[i]
		}
	}
}

// sessionConfig says what the router offers a peer.
func sessionConfig(peer *config.Peer, s *config.Settings) bgp.PeerConfig {
	c := bgp.PeerConfig{
		Name: peer.Name, Local: peer.Local, Remote: peer.Remote, AS: peer.AS,
		Client: peer.Client, Passive: peer.Passive, Multihop: peer.Multihop, HoldTime: s.HoldTime,
	}
	if peer.VPN != "" {
		c.Families = inet.Pick(inet.FamilyOf(peer.Local),
			[]bgpmsg.Family{bgpmsg.IPv4, bgpmsg.IPv4Multicast}, []bgpmsg.Family{bgpmsg.IPv6, bgpmsg.IPv6Multicast})
		return c
	}
	c.ExtendedNextHop = s.ExtendedNextHop
	if peer.CarriesUnicast {
		c.Families = []bgpmsg.Family{bgpmsg.IPv4, bgpmsg.IPv6, bgpmsg.IPv4Multicast, bgpmsg.IPv6Multicast, bgpmsg.IPv4Labeled, bgpmsg.IPv6Labeled}
	}
	if !peer.CarriesVPN {
		return c
	}
	vpnIP := []bgpmsg.Family{bgpmsg.VPNv4, bgpmsg.VPNv6, bgpmsg.VPNv4Multicast, bgpmsg.VPNv6Multicast}
	c.Families = slices.Concat(c.Families, vpnIP, []bgpmsg.Family{bgpmsg.MVPN4, bgpmsg.MVPN6})
	c.RTConstraint, c.RTConstraintCapability = s.RTConstraint, s.RTConstraintCapability
	if s.AddPath {
		c.AddPath = vpnIP
		// The draft describes MCAST-VPN routes doubling at each reflector, which happens only if every path is passed on.
		if s.Underlay == config.UnderlayDual && s.ParallelSessions == config.ParallelFlood {
			c.AddPath = append(c.AddPath, bgpmsg.MVPN4, bgpmsg.MVPN6)
		}
	}
	return c
}

// Resolve implements bgp.Policy. In a VRF, peers and next hops are on the VRF's own links.
func (s *speaker) Resolve(addr netip.Addr) (metric uint32, ok bool) {
	if s.vpn == "" {
		return s.r.underlay.Resolve(addr)
	}
	return 0, slices.ContainsFunc(s.r.cfg.Interfaces, func(iface config.Interface) bool {
		f := inet.FamilyOf(addr)
		return iface.VPN == s.vpn && s.r.carrier[iface.Name] && iface.Prefix(f).Contains(addr) && !s.r.pathDead(iface.Name, f)
	})
}

// Export implements bgp.Policy.
func (s *speaker) Export(to *bgp.Peer, f bgpmsg.Family, n bgpmsg.NLRI, p bgp.Path) bgp.Export {
	switch {
	case s.vpn != "":
		return s.r.mvpn.ExportToCustomer(s.peers[to], s.path(p))
	case f.IsVPN() || f.IsMVPN():
		return s.r.mvpn.Export(s.peers[to], f, n, s.path(p))
	}
	return s.r.loopbacks.export(s.peers[to], f, n, s.peers[p.Peer])
}

func (s *speaker) path(p bgp.Path) mvpn.Path {
	path := mvpn.Path{From: s.peers[p.Peer], Attrs: p.Attrs, Label: p.Label}
	if p.Peer != nil {
		path.FromID = p.Peer.RouterID()
	}
	return path
}

// usable lists a destination's usable paths, best first.
func (s *speaker) usable(f bgpmsg.Family, n bgpmsg.NLRI) []mvpn.Path {
	var paths []mvpn.Path
	for _, p := range s.Paths(f, n) {
		if p.Unusable == nil {
			paths = append(paths, s.path(p))
		}
	}
	return paths
}

// bestReceived returns the best usable path from a peer, or nil if there is none.
func (s *speaker) bestReceived(f bgpmsg.Family, n bgpmsg.NLRI) *mvpn.Path {
	for _, p := range s.usable(f, n) {
		if p.From != nil {
			return &p
		}
	}
	return nil
}

func (r *router) inject(i *control.Injection) error {
	known := false
	for _, s := range r.speakers {
		for _, peer := range s.Peers() {
			if peer.Name != i.Peer || (i.Transport != "" && i.Transport != string(inet.FamilyOf(peer.Remote))) {
				continue
			}
			if known = true; peer.Established() {
				r.activity++
				return s.Inject(peer, i.Bytes)
			}
		}
	}
	if known {
		return fmt.Errorf("the session with %s is not established", i.Peer)
	}
	return fmt.Errorf("there is no such session with %s", i.Peer)
}
