package supervisor

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"

	"mvpnlab/internal/base/exit"
	"mvpnlab/internal/model/plan"
	"mvpnlab/nodes/internal/ipc"
	"mvpnlab/nodes/internal/wiring"
)

// fail imitates a power cut. It takes the node's links down before it kills the processes, so that no TCP FIN or
// membership leave reaches the neighbours. It stops a router even before that, because the router would report the loss
// of its first link over the others.
func (s *supervisor) fail(name string) error {
	n, err := s.node(name)
	if err != nil {
		return err
	}
	var running *process
	s.locked(func() {
		running, n.failed, n.died = n.process, true, ""
		n.forgetProcess()
	})
	if running != nil && n.isRouter() {
		_ = running.Signal(syscall.SIGSTOP) // it may just have died
	}
	err = errors.Join(s.reconcile(nil), n.Kill())
	s.locked(func() {
		n.releaseJoins()
		clear(n.joins)
		s.publish(ipc.Event{Node: name})
	})
	return err
}

// restore starts a failed node again. If next is not nil, the lab moves to that plan at the same time, without stages.
func (s *supervisor) restore(name string, next *plan.Lab) error {
	n, err := s.node(name)
	if err != nil {
		return err
	}
	if next != nil {
		if err := s.admit(next); err != nil {
			return err
		}
	}
	var down bool
	s.locked(func() { down = n.failed || n.died != "" })
	if !down && next != nil {
		return s.build(next, nil)
	} else if !down {
		return nil
	}
	if err := n.Kill(); err != nil {
		return err
	}
	if n.isRouter() {
		if err := wiring.ForgetAddresses(n.Namespace()); err != nil {
			return fmt.Errorf("restoring %s: %w", name, err)
		}
	}
	renew := false
	for _, c := range s.cables { // a node that restarts has all of its interfaces up
		if end := slices.IndexFunc(c.ends[:], func(e plan.End) bool { return e.Node == name }); end >= 0 {
			c.Unshut(end)
			renew = s.renewIfLost(c) || renew
		}
	}
	s.locked(func() {
		n.failed, n.died = false, ""
		n.forgetProcess()
	})
	if renew || next != nil {
		return s.build(cmp.Or(next, s.plan), nil)
	}
	return s.reconcile(nil)
}

// renewIfLost marks a cable for replacement if a user has deleted or renamed one of its interfaces.
func (s *supervisor) renewIfLost(c *cable) bool {
	lost := c.Lost()
	s.locked(func() { c.renew = lost })
	return lost
}

func (s *supervisor) impair(a, b string, i plan.Impairment) error {
	if i.Delay < 0 || i.Jitter < 0 || i.Jitter > 1<<50 || i.Loss < 0 || i.Loss > 100 {
		return exit.Errorf(exit.BadInput, "delay and jitter are not negative, and loss is between 0 and 100%%")
	}
	return s.editLink(a, b, func(f *faults) { f.impairment = i })
}

func (s *supervisor) editLink(a, b string, edit func(*faults)) error {
	cables, err := s.between(a, b)
	if err != nil {
		return err
	}
	for _, c := range cables {
		s.renewIfLost(c)
	}
	s.locked(func() {
		for _, c := range cables {
			edit(&c.faults)
		}
		s.publish(ipc.Event{Node: a})
		s.publish(ipc.Event{Node: b})
	})
	return s.build(s.plan, nil)
}

// between finds the cables between two nodes, by name. Only PEs with several option A borders have more than one.
func (s *supervisor) between(a, b string) ([]*cable, error) {
	for _, name := range []string{a, b} {
		if _, err := s.node(name); err != nil {
			return nil, err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	var found []*cable
	var neighbours []string
	for _, c := range s.cables {
		if end := slices.Index(c.nodes[:], a); end >= 0 && c.nodes[1-end] == b {
			found = append(found, c)
		} else if end >= 0 && c.nodes[1-end] != "" {
			neighbours = append(neighbours, c.nodes[1-end])
		}
	}
	if len(found) > 0 {
		slices.SortFunc(found, func(x, y *cable) int { return strings.Compare(x.name, y.name) })
		return found, nil
	}
	if slices.Sort(neighbours); len(neighbours) == 0 {
		neighbours = []string{"nothing"}
	}
	return nil, exit.Errorf(exit.BadInput, "there is no link between %s and %s; %s is linked to %s", a, b, a, strings.Join(slices.Compact(neighbours), ", "))
}
