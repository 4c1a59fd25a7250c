package router

import (
	"errors"
	"fmt"
	"maps"

	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/dataplane/kernel"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
)

// applyConfig starts the router, or moves it to another configuration and changes only what differs.
func (r *router) applyConfig(cfg *config.Router) error {
	if cfg.Version != config.Version {
		return fmt.Errorf("the configuration has format %d, and this mvpnlab reads format %d", cfg.Version, config.Version)
	}
	if r.links == nil {
		watcher, err := kernel.Watch()
		if err != nil {
			return err
		}
		r.watcher, r.links = watcher, watcher.Links()
		<-r.links // the first list reports the present state, not a change
	}
	links, err := r.kernel.Links()
	if err != nil {
		return err
	}
	if r.listener == nil && len(cfg.Peers) > 0 {
		if err := r.acceptConnections(); err != nil {
			return err
		}
	}
	r.bfd.retire(cfg)
	if r.cfg != nil {
		r.noteCarriers(carriers(links)) // the kernel's report of a change may still be on its way
	} else {
		r.journal.mark(state.Started, "the router has started")
	}
	r.cfg = cfg
	r.activity++

	// The ports come first, so that a customer's interface is isolated from the kernel before it gets addresses.
	portsErr := errors.Join(r.forwarder.SetLoopbacks(cfg.Loopback4, cfg.Loopback6), r.forwarder.SetPorts(r.ports()))
	r.carrier, r.kernelLinks = carriers(links), links
	r.underlay.Configure(cfg, r.carrier)
	kernelErr := r.kernel.Sync(r.underlay.Kernel())
	r.configureProtocols()
	r.relearn = true
	return errors.Join(portsErr, kernelErr)
}

func (r *router) ports() []forward.Port {
	var ports []forward.Port
	for _, iface := range r.cfg.Interfaces {
		port := forward.Port{Name: iface.Name, Kind: forward.Core, Addrs: iface.Addrs}
		if vpn := r.cfg.VPN(iface.VPN); vpn != nil {
			port.Table, port.Kind = forward.Table(vpn.ID), forward.Shared
			if iface.Kind == config.KindLAN {
				port.Kind = forward.LAN
			}
		} else if r.cfg.Settings.Encapsulation == config.EncapsulationMPLS {
			port.MPLS, port.PeerAddrs, port.PeerMAC = true, iface.PeerAddrs, iface.PeerMAC
			if !r.cfg.CorePIM {
				port.Kind = forward.CoreWithoutPIM
			}
		} else if !r.cfg.CorePIM {
			continue
		}
		ports = append(ports, port)
	}
	return ports
}

func carriers(links []kernel.Link) map[string]bool {
	up := map[string]bool{}
	for _, link := range links {
		if link.Carrier {
			up[link.Name] = true
		}
	}
	return up
}

// linksChanged handles the kernel's report that interfaces have appeared, disappeared or changed carrier.
func (r *router) linksChanged(links []kernel.Link) {
	if r.cfg == nil {
		return
	}
	// The list may be older than the one that applyConfig read.
	if fresh, err := r.kernel.Links(); err == nil {
		links = fresh
	}
	up := carriers(links)
	r.kernelLinks = links
	if maps.Equal(up, r.carrier) {
		r.isis.configure() // an interface may have been replaced
		r.ldp.configure()
		r.syncKernel() // a link that went down and came back up has lost its routes
		return
	}
	r.noteCarriers(up)
	r.carrier = up
	r.activity++
	r.underlay.Configure(r.cfg, up)
	r.configureProtocols()
}

func (r *router) noteCarriers(up map[string]bool) {
	for _, iface := range r.cfg.Interfaces {
		if up[iface.Name] == r.carrier[iface.Name] {
			continue
		}
		r.log.Info("link changed", "to", iface.Peer, "up", up[iface.Name])
		if !up[iface.Name] {
			r.detected("the link to " + r.shownAs(iface.Name) + " has lost its carrier")
		}
	}
}

func (r *router) configureProtocols() {
	r.staleUnderlay = true
	for _, p := range r.protocols {
		p.configure()
	}
}

func (r *router) syncKernel() {
	if err := r.kernel.Sync(r.underlay.Kernel()); err != nil {
		r.log.Error("cannot install routes", "error", err)
	}
}

// spreadUnderlay passes a change of the underlay on to the kernel and to every protocol.
func (r *router) spreadUnderlay() {
	r.staleUnderlay = false
	r.syncKernel()
	for _, p := range r.protocols {
		p.underlayChanged()
	}
}
