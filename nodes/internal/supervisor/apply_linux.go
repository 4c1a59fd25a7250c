package supervisor

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"mvpnlab/internal/base/exit"
	"mvpnlab/internal/base/watchdog"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/nodes/internal/limits"
)

// apply changes the lab to match a plan, stage by stage. If a stage cannot be built, it restores the previous plan.
func (s *supervisor) apply(next *plan.Lab, env []string, dir string, p *progress) error {
	if err := s.admit(next); err != nil {
		return err
	}
	old := s.plan
	s.env, s.dir = env, dir
	stages := []*plan.Lab{next}
	if len(old.Nodes) > 0 {
		stages = plan.Stages(old, next)
	}
	defer func() { s.target = nil }()
	var notQuiet error
	for i, stage := range stages {
		if len(stages) > 1 {
			p.report("stage %d of %d", i+1, len(stages))
		}
		if err := s.buildToward(stage, next, p); err != nil {
			if s.ctx.Err() != nil {
				return errStopping
			}
			if s.converged {
				if back := s.build(old, p); back != nil && back.Error() != err.Error() {
					err = errors.Join(err, back)
				}
			}
			if exit.StatusOf(err) == exit.Failed && !errors.Is(err, watchdog.ErrNoAnswer) {
				err = exit.Mark(exit.Unsupported, err)
			}
			return err
		}
		// The remaining stages are applied even if the lab does not become quiet, because they may be what repairs it.
		if notQuiet == nil || i == len(stages)-1 {
			notQuiet = s.quiet(s.ctx, 0, p, func(context.Context) { s.catchUp() })
		}
	}
	s.locked(func() { s.converged = true })
	if s.outdated() { // from now on the computed IGP avoids links without labels
		if s.catchUp(); notQuiet == nil {
			notQuiet = s.quiet(s.ctx, 0, p, func(context.Context) { s.catchUp() })
		}
	}
	if err := s.health(); err != nil {
		return err
	}
	return notQuiet
}

// admit returns an error if the lab cannot move to a plan.
func (s *supervisor) admit(next *plan.Lab) error {
	if err := checkPlan(next); err != nil {
		return exit.Errorf(exit.BadInput, "the plan cannot be run: %w", err)
	}
	return limits.Check(s.demand(s.plan), s.demand(next))
}

// checkPlan rejects inconsistent plans, which no lab file yields and which the rest of the supervisor does not expect.
func checkPlan(p *plan.Lab) error {
	if p == nil {
		return errors.New("there is none")
	}
	nodes := nodeSpecs(p)
	if len(nodes) != len(p.Nodes) {
		return errors.New("its nodes and sites do not match")
	}
	for i := range p.Nodes {
		if nodes[p.Nodes[i].Name].role != p.Nodes[i].Role || p.Nodes[i].Name == "" {
			return fmt.Errorf("node %q is not what its site or its namesake says", p.Nodes[i].Name)
		}
	}
	names := map[string]bool{}
	for _, w := range cableSpecs(p) {
		if names[w.name] {
			return fmt.Errorf("two links are called %q; rename a node", w.name)
		}
		names[w.name] = true
	}
	for end := range p.Ends() {
		if _, ok := nodes[end.Node]; !ok {
			return fmt.Errorf("a link ends at %q, which is no node", end.Node)
		}
	}
	for _, name := range routersUsed(p) {
		if n, ok := nodes[name]; !ok || n.role == config.RoleHost {
			return fmt.Errorf("%q has a link, a LAN or a VRF, but is not a router", name)
		}
	}
	return nil
}

// routersUsed names the nodes that a plan's links, LANs and VRFs need to be routers or external nodes.
func routersUsed(p *plan.Lab) (names []string) {
	for _, link := range p.Links {
		names = append(names, link.A.Node, link.B.Node)
	}
	for _, site := range p.Sites {
		for _, end := range site.Routers {
			names = append(names, end.Node)
		}
	}
	for _, vpn := range p.VPNs {
		for _, vrf := range vpn.VRFs {
			names = append(names, vrf.PE)
		}
	}
	return names
}

func (s *supervisor) demand(p *plan.Lab) limits.Demand {
	d := limits.Demand{Nodes: len(p.Nodes), Routers: len(p.Nodes) - len(p.Sites)}
	for _, w := range cableSpecs(p) {
		d.Links++
		if w.impairment != (plan.Impairment{}) {
			d.Impaired++
		}
	}
	if s.captures.folder != nil {
		d.Captures = d.Links
	}
	return d
}

// build adds, replaces and removes nodes and cables until they match a plan. It leaves alone those that already do.
func (s *supervisor) build(next *plan.Lab, p *progress) error { return s.buildToward(next, nil, p) }

// buildToward is build for a stage on the way to target.
func (s *supervisor) buildToward(next, target *plan.Lab, p *progress) error {
	wantedNodes, wantedCables := nodeSpecs(next), cableSpecs(next)
	oldNodes, oldCables, shut := maps.Clone(s.nodes), maps.Clone(s.cables), s.shutInterfaces()
	if err := s.removeUnwanted(wantedNodes, wantedCables, p); err != nil {
		return err
	}
	s.locked(func() { s.plan = next })
	s.target = target

	var newNodes []nodeSpec
	for i := range next.Nodes {
		if name := next.Nodes[i].Name; s.nodes[name] == nil {
			newNodes = append(newNodes, wantedNodes[name])
		}
	}
	err := each(s, newNodes, p, "making nodes", func(b nodeSpec) error { return s.addNode(b, oldNodes[b.Name]) })
	if err != nil {
		return err
	}

	var newCables []cableSpec
	for _, w := range wantedCables {
		if w.bridged() && s.bridges[w.lan] == nil {
			bridge, err := s.hub.NewBridge()
			if err != nil {
				return fmt.Errorf("the LAN of %s: %w", w.lan, err)
			}
			s.bridges[w.lan] = bridge
		}
		if c := s.cables[w.name]; c != nil {
			s.locked(func() { c.faults, c.cableSpec = faultsFor(w, c), w })
		} else {
			newCables = append(newCables, w)
		}
	}
	err = each(s, newCables, p, "making links", func(w cableSpec) error { return s.addCable(w, faultsFor(w, oldCables[w.name]), shut) })
	if err != nil {
		return err
	}
	return s.reconcile(p)
}

// removeUnwanted removes the nodes, cables and bridges that the new plan lacks or has in another form. It first
// reroutes traffic around them, and takes their interfaces out of the configuration of the routers that stay.
func (s *supervisor) removeUnwanted(nodes map[string]nodeSpec, wanted []cableSpec, p *progress) error {
	leaving := plan.Down{Nodes: map[string]bool{}, Links: map[string]bool{}}
	var oldNodes []*node
	for name, n := range s.nodes {
		if nodes[name].identity != n.identity {
			leaving.Nodes[name], oldNodes = true, append(oldNodes, n)
		}
	}
	byName, lans := map[string]cableSpec{}, map[string]bool{}
	for _, w := range wanted {
		byName[w.name], lans[w.lan] = w, lans[w.lan] || w.bridged()
	}
	var oldCables []*cable
	for name, c := range s.cables {
		w, ok := byName[name]
		renew := c.renew || ok && (w.mtu != c.mtu || faultsFor(w, c) != c.faults) && c.Lost()
		if !ok || renew || !sameInterface(w.ends[0], c.ends[0]) || !sameInterface(w.ends[1], c.ends[1]) ||
			leaving.Nodes[c.ends[0].Node] || leaving.Nodes[c.ends[1].Node] || !c.spliced && s.needsSplice(faultsFor(w, c)) {
			leaving.Links[name], oldCables = true, append(oldCables, c)
		}
	}
	if len(oldCables) > 0 {
		_ = s.configure(leaving, nil, p) // a router that cannot be configured must not block the change
		s.locked(func() {
			for _, c := range oldCables {
				if host := s.nodes[c.ends[0].Node]; host != nil {
					host.releaseJoins()
				}
			}
		})
	}
	err := errors.Join(each(s, oldCables, p, "removing links", s.removeCable), each(s, oldNodes, p, "removing nodes", s.removeNode))
	for lan, bridge := range s.bridges {
		if !lans[lan] {
			err = errors.Join(err, bridge.Remove())
			delete(s.bridges, lan)
		}
	}
	return err
}

func sameInterface(a, b plan.End) bool {
	return a.Node == b.Node && a.Interface == b.Interface && a.MAC == b.MAC
}

// each runs f on several items at a time, and returns the first error. After an error it starts no more of them.
func each[T any](s *supervisor, items []T, p *progress, doing string, f func(T) error) error {
	const atOnce = 16 // most of the work is waiting for the kernel, a router or the Docker engine
	group, ctx := errgroup.WithContext(s.ctx)
	group.SetLimit(atOnce)
	var done atomic.Int64
	for _, item := range items {
		if ctx.Err() != nil {
			break
		}
		group.Go(func() error {
			err := f(item)
			p.report("%s: %d of %d", doing, done.Add(1), len(items))
			return err
		})
	}
	if err := group.Wait(); err != nil || s.ctx.Err() == nil {
		return err
	}
	return errStopping
}
