package supervisor

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/signal"
	"strconv"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"mvpnlab/internal/base/exit"
	"mvpnlab/internal/model/plan"
	"mvpnlab/nodes/driver"
	"mvpnlab/nodes/internal/ipc"
	"mvpnlab/nodes/internal/statedir"
	"mvpnlab/nodes/internal/wiring"
)

var errStopping = exit.Errorf(exit.Unsupported, "the lab has been taken down")

type supervisor struct {
	// ctx is cancelled when the lab is to be taken down.
	ctx     context.Context
	stop    context.CancelCauseFunc
	home    statedir.Dir
	record  statedir.Record
	machine driver.Machine
	hub     *wiring.Hub
	// tornDown is closed when only this process is left of the lab. tearDownErr then says what went wrong, if anything.
	tornDown    chan struct{}
	tearDownErr error
	// finalReplies counts the Down and Capture requests, which must be answered before the process exits.
	finalReplies sync.WaitGroup
	// catchUpRequested wakes catchUpLoop.
	catchUpRequested chan struct{}

	// changing is a lock that is held for a whole change of the lab. Only its holder writes the fields that mu guards,
	// apart from the status and exit of processes, so the holder may read them without mu.
	changing chan struct{}
	bridges  map[string]*wiring.Bridge
	// carrierChanged holds the nodes that must be configured again because a link of theirs has lost or gained carrier.
	carrierChanged map[string]bool
	// target is the plan that a change in progress leads to. Routers with direct commits get it at once.
	target *plan.Lab
	// env and dir are those of the user who applied the plan.
	env []string
	dir string

	mu                sync.Mutex
	plan              *plan.Lab
	nodes             map[string]*node
	cables            map[string]*cable
	captures          captures
	subscribers       map[*subscriber]bool
	manualChangesSeen uint64 // the hub's ManualChanges when the nodes were last configured
	// routedAround holds the links that the computed IGP avoided, because of BFD, when the nodes were last configured.
	routedAround map[string]bool
	// unsynchronized holds the ends of links that it avoided then because of LDP.
	unsynchronized map[linkEnd]bool
	converged      bool
	detached       bool
	exiting        bool // finalReplies counts no further requests
}

func newSupervisor(home statedir.Dir, record statedir.Record, machine driver.Machine, hub *wiring.Hub) *supervisor {
	s := &supervisor{
		home: home, record: record, machine: machine, hub: hub, tornDown: make(chan struct{}), changing: make(chan struct{}, 1),
		bridges: map[string]*wiring.Bridge{}, plan: &plan.Lab{}, nodes: map[string]*node{}, cables: map[string]*cable{},
		captures: captures{begun: map[string]bool{}}, subscribers: map[*subscriber]bool{}, catchUpRequested: make(chan struct{}, 1),
		carrierChanged: map[string]bool{},
	}
	s.ctx, s.stop = context.WithCancelCause(context.Background())
	return s
}

// Run is the supervisor of the lab in dir. It returns when the lab has been taken down.
func Run(runtime driver.Runtime, dir statedir.Dir) error {
	closeInherited()
	launcher, err := dir.Dial(statedir.BootSocket)
	if err != nil {
		return err
	}
	boot, files, err := ipc.Receive[ipc.Request](launcher)
	if err != nil || boot.Op != ipc.Boot || len(files) < 2 {
		return errors.Join(errors.New("the launcher did not hand the lab over"), err)
	}
	defer ipc.CloseFiles(files) // the lock is among them
	s, listener, err := open(runtime, dir, files[0])
	_ = ipc.Send(launcher, ipc.ErrorReply(err)) // a launcher that is gone is noticed below
	if err != nil {
		return err
	}
	if len(files) > 2 {
		s.captures.folder, s.captures.path = files[2], boot.Dir
	}

	go s.accept(listener)
	go s.catchUpLoop()
	go func() {
		_, _ = launcher.Read(make([]byte, 1))
		s.mu.Lock()
		defer s.mu.Unlock()
		if !s.detached {
			s.stop(errStopping)
		}
	}()
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGTERM, syscall.SIGINT, syscall.SIGHUP)
	lock := files[1]
	for check := time.Tick(5 * time.Second); s.ctx.Err() == nil; {
		select {
		case <-s.ctx.Done():
		case <-signals:
			s.stop(errStopping)
		case <-check:
			if !dir.HasLock(lock) { // someone has removed the folder, and nobody could reach the lab again
				s.stop(errStopping)
			}
		}
	}
	s.takeDown(lock)
	return nil
}

// closeInherited closes the descriptors that were inherited from the launcher's caller, who may be waiting for the end
// of such a pipe. They are the ones without close-on-exec, which this program sets on all of its own.
func closeInherited() {
	open, _ := os.ReadDir("/proc/self/fd")
	for _, entry := range open {
		if fd, _ := strconv.Atoi(entry.Name()); fd > 2 {
			if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); err == nil && flags&unix.FD_CLOEXEC == 0 {
				_ = unix.Close(fd)
			}
		}
	}
}

func open(runtime driver.Runtime, dir statedir.Dir, socket *os.File) (*supervisor, net.Listener, error) {
	record, err := dir.Record()
	if err != nil {
		return nil, nil, err
	}
	listener, err := net.FileListener(socket)
	if err != nil {
		return nil, nil, err
	}
	hub, err := wiring.NewHub()
	if err != nil {
		return nil, nil, err
	}
	machine, err := runtime.Open(driver.Lab{Name: record.Name, Dir: string(dir)})
	if err != nil {
		return nil, nil, err
	}
	return newSupervisor(dir, record, machine, hub), listener, nil
}

func (s *supervisor) takeDown(lock *os.File) {
	// A running change ends soon after ctx is cancelled, unless it is waiting for a container or a file.
	select {
	case s.changing <- struct{}{}:
	case <-time.After(5 * time.Second):
	}
	incomplete := s.closeCaptures()
	err := s.machine.Close()
	if err == nil && s.home.HasLock(lock) { // after an error the folder stays, as the record of what is left
		err = s.home.Remove()
	}
	s.tearDownErr = errors.Join(incomplete, exit.Mark(exit.Unsupported, err))
	s.mu.Lock()
	s.exiting = true
	s.mu.Unlock()
	close(s.tornDown)
	s.finalReplies.Wait()
}

// change runs f while it holds changing. ctx bounds only the wait for that lock: a change that has started is finished
// even if the client has gone.
func (s *supervisor) change(ctx context.Context, f func() error) error {
	select {
	case s.changing <- struct{}{}:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	defer func() { <-s.changing }()
	if s.ctx.Err() != nil {
		return errStopping
	}
	return f()
}

// locked runs f with mu held.
func (s *supervisor) locked(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
}

func (s *supervisor) summary() *ipc.Summary {
	s.mu.Lock()
	defer s.mu.Unlock()
	summary := &ipc.Summary{Name: s.record.Name, Runtime: s.record.Runtime, Started: s.record.Started, State: "running", Sites: len(s.plan.Sites)}
	summary.Routers = len(s.plan.Nodes) - summary.Sites
	// Under the netns runtime /proc belongs to the user's PID namespace, and gives the id that the user sees. A
	// container has its own /proc, which gives 1, and the id is then left out.
	self, _ := os.Readlink("/proc/self")
	if pid, _ := strconv.Atoi(self); pid != os.Getpid() {
		summary.PID = pid
	}
	for _, n := range s.nodes {
		if n.died != "" {
			summary.State = "degraded"
		}
	}
	switch {
	case s.ctx.Err() != nil:
		summary.State = "stopping"
	case !s.converged:
		summary.State = "starting"
	}
	return summary
}

func (s *supervisor) inspect() *ipc.Inspection {
	inspection := &ipc.Inspection{Summary: *s.summary(), Nodes: []ipc.NodeState{}, Links: []ipc.LinkState{}}
	s.mu.Lock()
	defer s.mu.Unlock()
	shutHosts := map[string]bool{}
	for _, c := range s.cables {
		if c.lan != "" && c.shut[0] {
			shutHosts[c.ends[0].Node] = true
		}
	}
	for i := range s.plan.Nodes {
		if n := s.nodes[s.plan.Nodes[i].Name]; n != nil {
			state := n.state()
			state.Shut = shutHosts[n.name]
			inspection.Nodes = append(inspection.Nodes, state)
		}
	}
	for _, w := range cableSpecs(s.plan) {
		if c := s.cables[w.name]; c != nil && w.nodes[1] != "" {
			inspection.Links = append(inspection.Links, c.state())
		}
	}
	return inspection
}

// health reports the processes that have ended unexpectedly and the captures that have failed.
func (s *supervisor) health() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	var problems []error
	for i := range s.plan.Nodes {
		if n := s.nodes[s.plan.Nodes[i].Name]; n != nil && n.died != "" {
			problems = append(problems, errors.New(n.died))
		}
	}
	const most = 3 // logs are long, and routers that die together mostly do so of one cause
	if len(problems) > most {
		problems = append(problems[:most], fmt.Errorf("and %d more nodes have died", len(problems)-most))
	}
	return errors.Join(append(problems, s.captureErr())...)
}
