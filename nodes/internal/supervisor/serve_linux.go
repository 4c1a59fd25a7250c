package supervisor

import (
	"context"
	"fmt"
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"mvpnlab/internal/base/exit"
	"mvpnlab/internal/router/control"
	"mvpnlab/nodes/internal/ipc"
)

// exchange is one request, with the connection on which it is answered.
type exchange struct {
	ipc.Request
	files []*os.File
	conn  *net.UnixConn
	// signals are the later messages of an Exec.
	signals chan syscall.Signal
}

// send returns no error. If the client has gone, the closed connection cancels the request's context.
func (x *exchange) send(r ipc.Reply, files ...*os.File) {
	_ = x.conn.SetWriteDeadline(time.Now().Add(time.Minute))
	if ipc.Send(x.conn, r, files...) != nil {
		_ = x.conn.Close()
	}
}

func (s *supervisor) accept(listener net.Listener) {
	for conn := range control.Connections(listener.Accept, nil) {
		if unixConn, ok := conn.(*net.UnixConn); ok {
			go s.serve(unixConn)
		}
	}
}

func (s *supervisor) serve(conn *net.UnixConn) {
	defer conn.Close()
	x := &exchange{conn: conn, signals: make(chan syscall.Signal, 8)}
	var err error
	if x.Request, x.files, err = ipc.Receive[ipc.Request](conn); err != nil {
		x.send(ipc.ErrorReply(exit.Errorf(exit.BadInput, "the request cannot be read: %w", err)))
		return
	}
	defer func() { ipc.CloseFiles(x.files) }()
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	go func() {
		defer cancel()
		for {
			later, files, err := ipc.Receive[ipc.Request](conn)
			if err != nil {
				return
			}
			ipc.CloseFiles(files)
			select {
			case x.signals <- later.Signal:
			default:
			}
		}
	}()
	if x.Op == ipc.Down || x.Op == ipc.Capture {
		s.mu.Lock()
		if !s.exiting {
			s.finalReplies.Add(1)
			defer s.finalReplies.Done()
		}
		s.mu.Unlock()
	}

	reply, file, err := s.answer(ctx, x)
	failure := ipc.ErrorReply(err)
	reply.Error, reply.Status, reply.NoAnswer = failure.Error, failure.Status, failure.NoAnswer
	if file == nil {
		x.send(reply)
		return
	}
	x.send(reply, file)
	_ = file.Close()
}

// answer carries out a request and returns its last reply, with the descriptor that goes with it, if any.
func (s *supervisor) answer(ctx context.Context, x *exchange) (reply ipc.Reply, file *os.File, err error) {
	change := func(f func() error) error { return s.change(ctx, f) }
	switch x.Op {
	case ipc.Detach:
		s.locked(func() { s.detached = true })
	case ipc.Down:
		s.stop(errStopping)
		<-s.tornDown
		file, err = ipc.OpenProcess(os.Getpid()), s.tearDownErr
	case ipc.Probe:
		reply.Checks = s.probe(ctx)
	case ipc.GetSummary:
		reply.Summary = s.summary()
	case ipc.GetPlan:
		s.locked(func() { reply.Plan = s.plan })
	case ipc.Inspect:
		reply.Inspection = s.inspect()
	case ipc.Health:
		err = s.health()
	case ipc.Events:
		s.streamEvents(ctx, x)
	case ipc.Quiet:
		err = s.quietAndHealthy(ctx, x.Timeout)
	case ipc.Rest:
		err = s.awaitRest(ctx)
	case ipc.Apply:
		err = change(func() error { return s.apply(x.Plan, x.Env, x.Dir, &progress{x: x, last: time.Now()}) })
	case ipc.Show:
		reply.Tables, err = s.show(ctx, x.Node, x.Query)
	case ipc.Inject:
		err = s.inject(ctx, x.Node, x.Injection)
	case ipc.Fail:
		err = change(func() error { return s.fail(x.Node) })
	case ipc.Restore, ipc.RestoreAs:
		err = change(func() error { return s.restore(x.Node, x.Plan) })
	case ipc.FailLink:
		err = change(func() error {
			return s.editLink(x.Node, x.Peer, func(f *faults) { f.cut, f.silent = !x.Silent, x.Silent })
		})
	case ipc.RestoreLink:
		err = change(func() error { return s.editLink(x.Node, x.Peer, func(f *faults) { f.cut, f.silent = false, false }) })
	case ipc.Impair:
		err = change(func() error { return s.impair(x.Node, x.Peer, x.Impairment) })
	case ipc.Join, ipc.Leave:
		err = s.setMembership(ctx, x.Membership, x.Op == ipc.Join)
	case ipc.Memberships:
		reply.Memberships = s.memberships()
	case ipc.Socket:
		file, err = s.socket(x.Node, x.Socket)
	case ipc.Exec:
		reply.ExitCode, err = s.exec(ctx, x)
	case ipc.Capture:
		err = s.captureLive(ctx, x)
	default:
		err = exit.Errorf(exit.BadInput, "the supervisor knows no request %q", x.Op)
	}
	return reply, file, err
}

// progress sends a client progress messages: the first after one second, and then at most one a second. A nil progress
// sends nothing.
type progress struct {
	x    *exchange
	mu   sync.Mutex
	last time.Time
}

func (p *progress) report(format string, args ...any) {
	if p == nil || !p.mu.TryLock() { // no goroutine waits for another that is reporting
		return
	}
	defer p.mu.Unlock()
	if time.Since(p.last) >= time.Second {
		p.x.send(ipc.Reply{More: true, Progress: fmt.Sprintf(format, args...)})
		p.last = time.Now()
	}
}
