package plan

import (
	"net/netip"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
)

// RouterConfig returns a router's configuration without Routes, or nil for a host or an unknown name.
// An external node has one too, which lists its interfaces, addresses and peers.
func (l *Lab) RouterConfig(node string) *config.Router {
	return l.routerConfigs(func(n *Node) bool { return n.Name == node })[node]
}

// RouterConfigs returns the configurations of all nodes except the hosts. That is much quicker than asking for each.
func (l *Lab) RouterConfigs() map[string]*config.Router {
	return l.routerConfigs(func(*Node) bool { return true })
}

// configs holds the configurations that are being made, by node.
type configs map[string]*config.Router

func (l *Lab) routerConfigs(wanted func(*Node) bool) configs {
	nodes, rps, routers := l.NodesByName(), l.ProviderRPs(), configs{}
	keepMetrics := KeepMetrics(l)
	for _, node := range nodes {
		if node.Role != config.RoleHost && wanted(node) {
			routers[node.Name] = l.identity(node, nodes, rps[node.AS])
			routers[node.Name].KeepsMetrics = RunsLDP(node) && keepMetrics[node.AS]
		}
	}
	for i := range l.Links {
		link := &l.Links[i]
		routers.addLinkEnd(link, link.A, link.B)
		routers.addLinkEnd(link, link.B, link.A)
	}
	for i := range l.Sites {
		routers.addLAN(&l.Sites[i])
	}
	for p := range l.Peerings() {
		if routers[p.A.Name] != nil || routers[p.B.Name] != nil {
			routers.addPeers(p)
		}
	}
	l.addVPNs(routers)
	return routers
}

func (l *Lab) identity(node *Node, nodes map[string]*Node, rp *Node) *config.Router {
	r := &config.Router{
		Version: config.Version, Name: node.Name, Role: node.Role, AS: node.AS, RouterID: node.RouterID,
		Loopback4: node.Loopback(inet.IPv4), Loopback6: node.Loopback(inet.IPv6),
		Settings: node.Settings, Standby: node.Standby, KeepsUDP: node.KeepsUDP,
	}
	if !node.IsProvider() {
		return r
	}
	r.CorePIM = l.CorePIM
	r.BorderLDP = r.Role == config.RoleASBR && l.BorderLDP
	if rp != nil {
		r.ProviderRP4, r.ProviderRP6 = rp.Loopback(inet.IPv4), rp.Loopback(inet.IPv6)
	}
	if root := nodes[node.Settings.Upstream]; root != nil {
		r.Upstream = []netip.Addr{root.Loopback4, root.Loopback6}
	}
	return r
}

func (routers configs) addLinkEnd(link *Link, near, far End) {
	r := routers[near.Node]
	if r == nil {
		return
	}
	port := config.Interface{
		Name: near.Interface, Kind: link.Kind, VPN: link.VPN, MAC: near.MAC, MTU: link.MTU, Peer: far.Node, PeerMAC: far.MAC,
		BFD: link.BFD, BFDMultiplier: link.BFDMultiplier,
	}
	if link.Kind == config.KindCore && r.Settings.IGP == config.IGPISIS {
		port.Metric = link.Metric
	}
	for _, f := range inet.Families() {
		if link.Kind == config.KindCE || r.Settings.Underlay.Has(f) {
			port.Addrs, port.PeerAddrs = append(port.Addrs, near.Prefix(f)), append(port.PeerAddrs, far.Addr(f))
		}
	}
	r.Interfaces = append(r.Interfaces, port)
}

func (routers configs) addLAN(site *Site) {
	for _, end := range site.Routers {
		if r := routers[end.Node]; r != nil {
			r.Interfaces = append(r.Interfaces, config.Interface{
				Name: end.Interface, Kind: config.KindLAN, VPN: site.VPN, MAC: end.MAC, MTU: site.MTU, Peer: site.Name,
				Addrs: []netip.Prefix{end.Addr4, end.Addr6},
			})
		}
	}
}

func (routers configs) addPeers(p Peering) {
	for _, f := range p.Transports() {
		s := p.session(f)
		add := func(near, far *Node, local, remote netip.Addr, client bool) {
			r := routers[near.Name]
			if r == nil {
				return
			}
			peer := config.Peer{
				Name: far.Name, AS: far.AS, Local: local, Remote: remote, Client: client, Passive: !far.IsRouter(),
				Multihop: s.Multihop, VPN: s.VPN, CarriesUnicast: s.CarriesUnicast, CarriesVPN: s.CarriesVPN,
			}
			if p.Link != nil {
				end, _ := p.Link.Ends(near.Name)
				peer.Interface = end.Interface
			}
			r.Peers = append(r.Peers, peer)
		}
		add(p.A, p.B, s.AddrA, s.AddrB, s.Client)
		add(p.B, p.A, s.AddrB, s.AddrA, false)
	}
}

func (l *Lab) addVPNs(routers configs) {
	sites, ces := map[string]*Site{}, map[string][]*config.Router{}
	for i := range l.Sites {
		site := &l.Sites[i]
		sites[site.Name] = site
		if r := routers[site.CE]; r != nil {
			ces[site.VPN] = append(ces[site.VPN], r)
		}
	}
	for i := range l.VPNs {
		vpn := &l.VPNs[i]
		add := func(r *config.Router, vrf *VRF) { r.VPNs = append(r.VPNs, vpn.config(r, vrf, sites[vpn.RP])) }
		for j := range vpn.VRFs {
			if r := routers[vpn.VRFs[j].PE]; r != nil {
				add(r, &vpn.VRFs[j])
			}
		}
		for _, r := range ces[vpn.Name] {
			add(r, nil)
		}
		if !vpn.Segmented {
			continue
		}
		for _, r := range routers {
			if r.Role == config.RoleASBR {
				add(r, nil)
			}
		}
	}
}

// config is the VPN as one router sees it. Only a PE has a VRF.
func (v *VPN) config(r *config.Router, vrf *VRF, rp *Site) config.VPN {
	c := config.VPN{
		Name: v.Name, ID: v.ID, Target: v.Target, InterASRD: v.InterASRD(r.AS),
		Control: v.Control, Tunnel: v.Tunnel, Selective: v.Selective, Wildcard: v.Wildcard, Segmented: v.Segmented,
	}
	if rp != nil && len(rp.Routers) > 0 {
		c.RP4, c.RP6 = rp.Routers[0].Addr4.Addr(), rp.Routers[0].Addr6.Addr()
	}
	if vrf == nil {
		c.RD = c.InterASRD
		return c
	}
	c.RD = vrf.RD
	if config.Traits(v.Tunnel).CorePIM {
		c.Group4, c.Group6 = v.Groups()
		c.SelectivePool4, c.SelectivePool6 = v.SelectivePools(vrf)
	}
	return c
}

// InterASRD is the RD of the VPN's Inter-AS I-PMSI A-D routes from an AS.
func (v *VPN) InterASRD(as inet.ASN) inet.RD { return inet.ASRD(as, uint32(v.InterASNumber)) }

// Groups returns the provider groups of the inclusive PIM tunnel: 232.192.0.ID and ff3e::c000:ID for pim-ssm,
// 239.192.0.ID and ff1e::c000:ID for pim-sm.
func (v *VPN) Groups() (v4, v6 netip.Addr) {
	first, flags := v.groupRange()
	high, low := byte(v.ID>>8), byte(v.ID)
	return netip.AddrFrom4([4]byte{first, 192, high, low}), netip.AddrFrom16([16]byte{0xff, flags, 12: 0xc0, 14: high, low})
}

// MaxVRFs is the highest VRF number whose pools fit below the inclusive groups.
const MaxVRFs = 1<<14 - 1

// SelectivePools returns a VRF's provider groups for selective PIM tunnels.
func (v *VPN) SelectivePools(vrf *VRF) (v4, v6 netip.Prefix) {
	first, flags := v.groupRange()
	high, low := 0x80|byte(vrf.Number>>8), byte(vrf.Number)
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{first, high, low}), 24),
		netip.PrefixFrom(netip.AddrFrom16([16]byte{0xff, flags, 12: high, low}), 112)
}

// groupRange returns the octets that make a group source-specific (RFC 4607) or not.
func (v *VPN) groupRange() (first4, second6 byte) {
	if config.Traits(v.Tunnel).SourceSpecific {
		return 232, 0x3e
	}
	return 239, 0x1e
}
