package supervisor

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"

	"mvpnlab/internal/base/exit"
	"mvpnlab/internal/base/watchdog"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/router/control"
	"mvpnlab/nodes/driver"
	"mvpnlab/nodes/internal/ipc"
)

// process is a router, or the command of an external node.
type process struct {
	driver.Process
	// control is nil for an external command.
	control *control.Client
	// status is the latest that the router has pushed or answered. It is guarded by the supervisor's mu.
	status routerStatus
	// missedChange says why the router has missed a change, until it has been configured again. It is guarded by mu
	// too.
	missedChange error
	// exitHandled is closed when the process has ended and watch has recorded that.
	exitHandled chan struct{}
}

// setStatus keeps the newer of two statuses, since pushed ones and answers can arrive out of order. It is called with
// mu held.
func (p *process) setStatus(status routerStatus) {
	if status.activity >= p.status.activity {
		p.status = status
	}
}

// startRouter starts the router of a node that should have one and has none. The router then waits to be configured.
func (s *supervisor) startRouter(n *node) error {
	var needed bool
	args := []string{"router", "--control-fd", "3"}
	s.locked(func() {
		if needed = n.isRouter() && !n.failed && n.process == nil; s.converged {
			args = append(args, "--late")
		}
	})
	if !needed {
		return nil
	}
	ours, theirs, err := ipc.Pair()
	if err != nil {
		return fmt.Errorf("starting %s: %w", n.name, err)
	}
	defer theirs.Close()
	p := &process{}
	p.control = control.NewClient(ours, func(status state.Status) {
		s.locked(func() {
			wereDead, wereSynchronized := p.status.deadInterfaces(), p.status.synchronizedInterfaces()
			p.setStatus(newRouterStatus(status))
			s.publish(ipc.Event{Node: n.name})
			if p.missedChange != nil || !slices.Equal(wereDead, p.status.deadInterfaces()) ||
				s.converged && !slices.Equal(wereSynchronized, p.status.synchronizedInterfaces()) {
				s.requestCatchUp()
			}
		})
	}, func() watchdog.Condition { return p.Condition() })
	n.sent = sentConfig{}
	// The routers of a lab already run in parallel. More processors for each would only cost threads and caches.
	err = s.start(n, p, driver.Command{Purpose: driver.Router, Args: args, Env: []string{"GOMAXPROCS=1"}}, theirs)
	if err != nil {
		_ = ours.Close()
		return fmt.Errorf("starting %s: %w", n.name, err)
	}
	return nil
}

// startExternal runs the command of an external node, if it has one that has not been run since the node came up.
func (s *supervisor) startExternal(n *node) error {
	if n.role != config.RoleExternal || n.started || s.isFailed(n) {
		return nil
	}
	args := s.plan.Node(n.name).CommandIn(n.Folder())
	if len(args) == 0 {
		args = n.DefaultCommand()
	}
	if len(args) > 0 {
		if err := s.start(n, &process{}, driver.Command{Purpose: driver.External, Args: args, Env: s.env, Dir: s.dir}); err != nil {
			return exit.Errorf(exit.BadInput, "the command of external node %s: %w", n.name, err)
		}
	}
	s.locked(func() { n.started = true })
	return nil
}

// start runs the node's process with its output in the node's log, and watches it.
func (s *supervisor) start(n *node, p *process, c driver.Command, more ...*os.File) error {
	null, err := os.Open(os.DevNull)
	if err != nil {
		return err
	}
	defer null.Close()
	output, input, err := os.Pipe()
	if err != nil {
		return err
	}
	defer input.Close()
	input.Fd() // programs expect blocking descriptors
	c.Files = append([]*os.File{null, input, input}, more...)
	if p.Process, err = n.Start(s.ctx, c); err != nil {
		_ = output.Close()
		return err
	}
	log := followLog(output, c.Purpose == driver.Router)
	p.exitHandled = make(chan struct{})
	s.locked(func() { n.process, n.log = p, log })
	go s.watch(n, p, log)
	return nil
}

// forgetProcess keeps watch from reporting the exit of a process that is killed on purpose. It is called with mu held.
func (n *node) forgetProcess() {
	n.process, n.started = nil, false
}

// watch waits for a process to end, and records it if the end was not asked for.
func (s *supervisor) watch(n *node, p *process, log *logTail) {
	status := p.Wait()
	log.awaitEnd()
	if p.control != nil {
		_ = p.control.Close()
	}
	var routerDied bool
	s.locked(func() {
		if n.process != p || s.ctx.Err() != nil {
			return
		}
		n.process = nil
		if routerDied = n.isRouter(); routerDied || status != 0 {
			n.failed, n.died = routerDied, fmt.Sprintf("%s died unasked (%s); %s", n.name, describeExit(status), log.excerpt())
		}
		s.publish(ipc.Event{Node: n.name, Died: n.died})
	})
	close(p.exitHandled)
	if routerDied {
		// The node's kernel would go on forwarding, so its links are taken down. If that fails, the next change of the
		// lab reports the error.
		_ = s.change(s.ctx, func() error { return s.reconcile(nil) })
	}
}

func describeExit(status int) string {
	if name := unix.SignalName(syscall.Signal(status - 128)); status > 128 && name != "" {
		return "ended by " + name
	}
	return fmt.Sprintf("exit status %d", status)
}

// router returns the control connection of a running router.
func (s *supervisor) router(name string) (*control.Client, error) {
	n, err := s.node(name)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case n.role == config.RoleHost:
		return nil, exit.Errorf(exit.BadInput, "%s is a site's host, not a router; look into it with `mvpnlab exec`", name)
	case n.role == config.RoleExternal:
		return nil, exit.Errorf(exit.BadInput, "%s is an external node and runs no router of ours; only its log can be shown", name)
	case n.died != "":
		return nil, errors.New(n.died)
	case n.process == nil:
		return nil, fmt.Errorf("%s has been failed; restore it first", name)
	}
	return n.process.control, nil
}

// routerError names the router in the error of a call to it.
func routerError(name string, err error) error {
	if errors.Is(err, watchdog.ErrNoAnswer) {
		return fmt.Errorf("%s %w", name, err)
	}
	return fmt.Errorf("%s: %w", name, err)
}

func (s *supervisor) show(ctx context.Context, name string, q state.Query) (*state.Tables, error) {
	router, err := s.router(name)
	if err == nil {
		tables, err := router.Query(ctx, q)
		if err != nil {
			return nil, routerError(name, err)
		}
		if slices.Contains(q.Topics, state.Timeline) {
			tables.Timeline = s.withStalls(name, q.Since, tables.Timeline)
		}
		return &tables, nil
	}
	n, unknown := s.node(name)
	if unknown != nil || n.role == config.RoleHost || !slices.Equal(q.Topics, []state.Topic{state.Log}) {
		return nil, err
	}
	tables := &state.Tables{}
	s.locked(func() {
		if n.log != nil {
			tables.Log = n.log.since(q.Since)
		}
	})
	return tables, nil
}

func (s *supervisor) inject(ctx context.Context, name string, i control.Injection) error {
	router, err := s.router(name)
	if err != nil {
		return err
	}
	if err := router.Inject(ctx, i); err != nil {
		return routerError(name, err)
	}
	return nil
}
