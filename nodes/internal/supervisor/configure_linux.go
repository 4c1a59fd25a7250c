package supervisor

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"time"

	"mvpnlab/internal/base/watchdog"
	"mvpnlab/internal/dataplane/kernel"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/router/control"
	"mvpnlab/nodes/internal/ipc"
)

// reconcile brings carriers, processes, configurations and joins into line with the plan, the faults and the interfaces
// that users have set down.
func (s *supervisor) reconcile(p *progress) error {
	// A round can fail because a user sets an interface down while it runs. The next round then repairs that.
	const rounds = 5
	for round := 1; ; round++ {
		manual := s.hub.ManualChanges()
		if err := s.reconcileOnce(p); err == nil || round == rounds || s.hub.ManualChanges() == manual {
			s.locked(func() { s.manualChangesSeen = manual })
			return err
		}
	}
}

func (s *supervisor) reconcileOnce(p *progress) error {
	nodes := slices.Collect(maps.Values(s.nodes))
	if err := each(s, nodes, p, "starting routers", s.startRouter); err != nil {
		return err
	}
	err := each(s, slices.Collect(maps.Values(s.cables)), p, "bringing links up", func(c *cable) error {
		changed, err := s.adjust(c)
		if changed {
			s.locked(func() {
				for _, name := range c.nodes {
					s.carrierChanged[name] = true
				}
			})
		}
		return err
	})
	if err != nil {
		return err
	}
	if err := s.configure(plan.Down{}, s.carrierChanged, p); err != nil {
		return err
	}
	clear(s.carrierChanged)
	err = each(s, nodes, p, "starting programs", func(n *node) error { return errors.Join(s.startExternal(n), s.rejoin(n)) })
	return errors.Join(err, s.missedChanges())
}

// configure gives each running node its addresses and routes, and each router its whole configuration. It leaves out
// the nodes and links that are about to be removed. A node whose configuration is unchanged is skipped unless it is in
// carrierChanged, because the kernel drops routes when a link goes down.
func (s *supervisor) configure(leaving plan.Down, carrierChanged map[string]bool, p *progress) error {
	down := plan.Down{Nodes: map[string]bool{}, Links: map[string]bool{}}
	var hosts, others []*node
	fresh := map[*node]bool{}
	var dead map[string]bool
	var unsynchronized map[linkEnd]bool
	s.locked(func() {
		dead, unsynchronized = s.deadLinks(), s.unsynchronizedEnds()
		for name, n := range s.nodes {
			if down.Nodes[name] = n.failed || leaving.Nodes[name]; down.Nodes[name] {
				continue
			}
			if n.role == config.RoleHost {
				hosts = append(hosts, n)
			} else {
				others = append(others, n)
			}
			if n.isRouter() && n.sent.config == nil {
				fresh[n] = true
			}
		}
	})
	configs, sites := s.routerConfigs(), map[string]*plan.Site{}
	for name, c := range s.cables {
		down.Links[name] = !c.carrier || leaving.Links[name] || dead[name]
		if leaving.Links[name] {
			dropInterfaces(configs, c.ends)
		}
	}
	for i := range s.plan.Sites {
		sites[s.plan.Sites[i].Name] = &s.plan.Sites[i]
	}
	igp := s.plan.IGP(down)
	for end := range unsynchronized {
		plan.Unsynchronize(igp, end.node, end.iface)
	}
	defer s.locked(func() { s.routedAround, s.unsynchronized = dead, unsynchronized })

	// Hosts come first, because each router that is configured makes changes in the kernel a little slower.
	err := each(s, hosts, p, "addressing hosts", func(n *node) error {
		return s.syncKernel(n, hostState(sites[n.name], down), carrierChanged[n.name])
	})
	if err != nil {
		return err
	}
	// New routers do not open BGP sessions yet. By the time they do, every kernel on the path forwards and the peer
	// listens, so a session needs one attempt and connections seldom collide.
	err = each(s, slices.Collect(maps.Keys(fresh)), p, "addressing routers", func(n *node) error {
		return s.sendConfig(n, *configs[n.name], igp.GivenRoutes(n.name), true)
	})
	if err != nil {
		return err
	}
	if len(fresh) > 1 {
		// Route reflectors come last, so that their clients have already connected to them.
		slices.SortFunc(others, func(a, b *node) int { return len(configs[a.name].Peers) - len(configs[b.name].Peers) })
	}
	return each(s, others, p, "configuring nodes", func(n *node) error {
		switch {
		case n.role == config.RoleExternal:
			return s.syncKernel(n, externalState(configs[n.name], igp.GivenRoutes(n.name)), carrierChanged[n.name])
		case fresh[n]:
			return s.startDialing(n)
		}
		return s.sendConfig(n, *configs[n.name], igp.GivenRoutes(n.name), carrierChanged[n.name])
	})
}

// routerConfigs returns the configurations of the present stage. A router with direct commits knows of no stages.
func (s *supervisor) routerConfigs() map[string]*config.Router {
	configs := s.plan.RouterConfigs()
	if s.target != nil && s.target != s.plan {
		for name, c := range s.target.RouterConfigs() {
			if c.Settings.Commit == config.CommitDirect {
				configs[name] = c
			}
		}
	}
	return configs
}

// syncKernel gives a host or an external node its addresses and routes.
func (s *supervisor) syncKernel(n *node, state kernel.State, carrierChanged bool) error {
	if !carrierChanged && reflect.DeepEqual(state, n.kernelState) {
		return nil
	}
	n.kernelState = kernel.State{}
	if err := errors.Join(n.kernel.Sync(state), n.kernel.Unsubscribe()); err != nil {
		return fmt.Errorf("addressing %s: %w", n.name, err)
	}
	n.kernelState = state
	if carrierChanged {
		s.locked(func() { s.publish(ipc.Event{Node: n.name}) })
	}
	return nil
}

func dropInterfaces(configs map[string]*config.Router, ends [2]plan.End) {
	for _, end := range ends {
		if c := configs[end.Node]; c != nil {
			c.Interfaces = slices.DeleteFunc(c.Interfaces, func(i config.Interface) bool { return i.Name == end.Interface })
			c.Peers = slices.DeleteFunc(c.Peers, func(p config.Peer) bool { return p.Interface == end.Interface })
		}
	}
}

// sentConfig is the configuration that a router has accepted. Only a hash of its routes is kept, since they are large.
type sentConfig struct {
	config *config.Router
	routes uint64
	// awaitsDial is set until the router is allowed to open its BGP sessions.
	awaitsDial bool
	// uncertain is set after a failed call, which the router may have carried out all the same.
	uncertain bool
}

var routeSeed = sync.OnceValue(maphash.MakeSeed)

// sendConfig configures a router, unless it already has this configuration and always is false. After its first
// configuration a router opens no BGP sessions until startDialing or the next sendConfig.
func (s *supervisor) sendConfig(n *node, c config.Router, routes []config.Route, always bool) error {
	var hash maphash.Hash
	hash.SetSeed(routeSeed())
	for _, route := range routes {
		maphash.WriteComparable(&hash, route)
	}
	next := sentConfig{config: &c, routes: hash.Sum64(), awaitsDial: n.sent.config == nil}
	if !always && reflect.DeepEqual(next, n.sent) {
		return nil
	}
	whole := c
	whole.Routes = routes
	return s.callRouter(n, next, func(router *control.Client, ctx context.Context) error {
		if next.awaitsDial {
			return router.Prepare(ctx, &whole)
		}
		return router.Configure(ctx, &whole)
	})
}

func (s *supervisor) startDialing(n *node) error {
	next := n.sent
	next.awaitsDial = false
	return s.callRouter(n, next, (*control.Client).Dial)
}

// callRouter makes a call to the node's router, if it is running, and on success records next as the router's
// configuration. A router that does not answer does not block the others: it is marked as having missed a change, and
// is configured when it answers again.
func (s *supervisor) callRouter(n *node, next sentConfig, call func(*control.Client, context.Context) error) error {
	var router *process
	s.locked(func() { router = n.process })
	if router == nil {
		return nil
	}
	err := call(router.control, s.ctx)
	if errors.Is(err, control.ErrClosed) {
		err = router.awaitExitHandled(s.ctx) // watch reports the exit, and the other routers are still configured
	}
	var missedChange error
	if errors.Is(err, watchdog.ErrNoAnswer) {
		missedChange = routerError(n.name, err)
	}
	s.locked(func() { router.missedChange = missedChange })
	if err == nil {
		n.sent = next
		return nil
	}
	if n.sent.uncertain = true; missedChange != nil {
		return nil
	}
	return fmt.Errorf("configuring %s: %w", n.name, err)
}

// missedChanges returns an error that names the routers that have missed a change, or nil.
func (s *supervisor) missedChanges() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	var errs []error
	for i := range s.plan.Nodes {
		if n := s.nodes[s.plan.Nodes[i].Name]; n != nil && n.process != nil {
			errs = append(errs, n.process.missedChange)
		}
	}
	return errors.Join(errs...)
}

func (p *process) awaitExitHandled(ctx context.Context) error {
	select {
	case <-p.exitHandled:
		return nil
	case <-time.After(watchdog.Longest):
		return fmt.Errorf("%w: it has closed its socket", watchdog.ErrNoAnswer)
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// hostState returns a host's addresses and routes. Its gateway is the first of the site's routers whose cable is up, as
// it would be under VRRP.
func hostState(site *plan.Site, down plan.Down) kernel.State {
	eth0 := site.Host.Interface
	gateway := max(slices.IndexFunc(site.Routers, func(r plan.End) bool { return !down.Links[attachment(site.Name, r.Node)] }), 0)
	state := kernel.State{
		Addrs:  []kernel.Addr{{Interface: eth0, Prefix: site.Host.Addr4}, {Interface: eth0, Prefix: site.Host.Addr6}},
		Routes: []kernel.Route{{Prefix: netip.PrefixFrom(netip.AddrFrom4([4]byte{224}), 4), Interface: eth0, Source: site.Host.Addr4.Addr()}},
	}
	if len(site.Routers) > 0 {
		state.Routes = append(state.Routes,
			kernel.Route{Prefix: netip.PrefixFrom(netip.IPv4Unspecified(), 0), Via: site.Routers[gateway].Addr4.Addr(), Interface: eth0},
			kernel.Route{Prefix: netip.PrefixFrom(netip.IPv6Unspecified(), 0), Via: site.Routers[gateway].Addr6.Addr(), Interface: eth0})
	}
	return state
}

// externalState returns an external node's addresses, neighbours and routes. The neighbours are permanent, because
// Linux's limit on learned ones is shared by all namespaces.
func externalState(c *config.Router, routes []config.Route) kernel.State {
	state := config.KernelState(c, routes)
	for _, i := range c.Interfaces {
		for _, peer := range i.PeerAddrs {
			state.Neighbours = append(state.Neighbours, kernel.Neighbour{Interface: i.Name, Addr: peer, MAC: i.PeerMAC.HardwareAddr()})
		}
	}
	return state
}
