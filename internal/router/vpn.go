package router

import (
	"time"

	"mvpnlab/internal/base/deadline"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/wire/bgpmsg"
)

// vpnProtocol passes BGP's routes to the underlay and to the VPN procedures of package mvpn, and runs those procedures.
type vpnProtocol struct{ base }

func (p *vpnProtocol) configure() {
	if p.mvpn.Configure(p.cfg) {
		p.configureSpeakers()
		p.provider.SetMemberships(p.mvpn.Memberships())
		p.rereadRoutes()
	}
	p.loopbacks.advertise()
	for i := range p.cfg.Interfaces {
		iface := &p.cfg.Interfaces[i]
		p.mvpn.SetCarrier(iface, p.carrier[iface.Name])
	}
}

func (p *vpnProtocol) underlayChanged() {
	if p.cfg.Settings.IGP == config.IGPISIS {
		p.loopbacks.advertise()
	}
	for _, s := range p.speakers {
		s.ReachabilityChanged()
	}
	p.mvpn.ReachabilityChanged()
}

func (p *vpnProtocol) tick() {
	if deadline.Due(p.mvpn.NextDeadline(), p.now) {
		p.activity++
	}
}

// update lets the underlay come to rest before the procedures run, since BGP both feeds it and resolves next hops in it.
func (p *vpnProtocol) update() bool {
	for p.readRoutes(); p.staleUnderlay; p.readRoutes() {
		p.spreadUnderlay()
	}
	p.mvpn.Update(p.now)
	return false
}

// flush reads back the routes that the router itself has just originated.
func (p *vpnProtocol) flush() { p.readRoutes() }

func (p *vpnProtocol) nextDeadline() time.Time { return p.mvpn.NextDeadline() }

func (p *vpnProtocol) busy() string {
	if p.mvpn.NextDeadline().IsZero() {
		return ""
	}
	return "a flow is about to move to another tunnel or tree"
}

func (p *vpnProtocol) show(topic state.Topic, _ *state.Query, out *state.Tables) {
	switch topic {
	case state.VRFs:
		out.VRFs = p.showVRFs()
	case state.Joins:
		out.Joins = p.mvpn.Joins()
	case state.Tunnels:
		out.Tunnels = p.mvpn.Tunnels(p.forwarder.Counters())
	}
}

// readRoutes passes on the changes in the speakers' tables.
func (p *vpnProtocol) readRoutes() {
	for _, s := range p.speakers {
		for f, n := range s.Changes() {
			s.routeChanged(f, n)
		}
	}
}

// rereadRoutes has every route considered again under new settings.
func (p *vpnProtocol) rereadRoutes() {
	p.readRoutes() // this includes the routes that are gone
	for _, s := range p.speakers {
		for _, f := range s.Families() {
			for n := range s.Destinations(f) {
				s.routeChanged(f, n)
			}
		}
		s.ReexportAll()
	}
}

func (s *speaker) routeChanged(f bgpmsg.Family, n bgpmsg.NLRI) {
	switch {
	case s.vpn != "":
		s.r.mvpn.CustomerRouteChanged(s.vpn, f, n, s.bestReceived(f, n))
	case f == bgpmsg.IPv4 || f == bgpmsg.IPv6 || f == bgpmsg.IPv4Labeled || f == bgpmsg.IPv6Labeled:
		_, prefix := n.Prefix(f)
		s.r.loopbacks.routeChanged(prefix)
	default:
		s.r.mvpn.RouteChanged(f, n)
	}
}
