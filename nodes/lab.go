// Package nodes starts labs and controls running ones. Each lab has a supervisor process, which holds the nodes'
// namespaces, wires them and runs the routers; a Lab is a client of its socket.
//
// A program that starts labs must call Dispatch first.
package nodes

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"time"

	"mvpnlab/internal/base/watchdog"
	"mvpnlab/nodes/driver"
	"mvpnlab/nodes/internal/ipc"
	"mvpnlab/nodes/internal/statedir"
	"mvpnlab/topology"
)

// Lab is a running lab. Its methods may be called from any goroutine. Those that change the lab return once every node
// has received the change. Only Apply also waits for the lab to converge; after the others, call Quiet for that. Every
// method returns when its context ends. It returns ErrNoAnswer if the supervisor, or a router that it needs, has been
// silent for too long.
type Lab struct {
	name    string
	dir     statedir.Dir
	runtime driver.Runtime
	// owner is nil for a lab that another process started.
	owner *owner
	down  atomic.Bool
	// started distinguishes the lab from a later one of the same name.
	started time.Time
	// otherVersion is set for a lab whose state folder has another format version. Such a lab can only be taken down.
	otherVersion bool
	watchdog     *watchdog.Watchdog
	liveness     liveness
}

// Name returns the name under which the lab runs.
func (l *Lab) Name() string { return l.name }

// Plan returns the plan that the lab runs now.
func (l *Lab) Plan(ctx context.Context) (*topology.Lab, error) {
	reply, err := l.call(ctx, ipc.Request{Op: ipc.GetPlan}, nil)
	return reply.Plan, err
}

// Inspect returns the state of each node and link.
func (l *Lab) Inspect(ctx context.Context) (*Inspection, error) {
	reply, err := l.call(ctx, ipc.Request{Op: ipc.Inspect}, nil)
	return reply.Inspection, err
}

// Show returns some of a router's tables. Of a router that is not running, and of an external node, only the log
// can be shown.
func (l *Lab) Show(ctx context.Context, node string, q Query) (Tables, error) {
	reply, err := l.askRouter(ctx, ipc.Request{Op: ipc.Show, Node: node, Query: q})
	if err != nil || reply.Tables == nil {
		return Tables{}, err
	}
	return *reply.Tables, nil
}

// Quiet waits for the lab to converge: every session that can come up is up, and every message sent has been handled. It
// waits until ctx's deadline, or for at least half a minute if ctx has none, and then returns an error that names what
// has not converged. It also returns the error of Health.
func (l *Lab) Quiet(ctx context.Context) error {
	request := ipc.Request{Op: ipc.Quiet}
	if deadline, ok := ctx.Deadline(); ok {
		// The supervisor enforces the deadline, since only it can say what has not converged.
		request.Timeout = max(time.Until(deadline), time.Millisecond)
		outer := ctx
		inner, cancel := context.WithCancelCause(context.WithoutCancel(outer))
		defer cancel(nil)
		const grace = 10 * time.Second
		defer time.AfterFunc(request.Timeout+grace, func() { cancel(fmt.Errorf("%w: it is %s late", ErrNoAnswer, grace)) }).Stop()
		defer context.AfterFunc(outer, func() {
			if errors.Is(outer.Err(), context.Canceled) {
				cancel(context.Cause(outer))
			}
		})()
		ctx = inner
	}
	return l.do(ctx, request)
}

// Rest waits until IS-IS has forgotten the latest changes, so that it delays the SPF for the next one as it does in a
// network that has long been stable. That is about a second after the last change. It waits until ctx ends at most.
func (l *Lab) Rest(ctx context.Context) error { return l.do(ctx, ipc.Request{Op: ipc.Rest}) }

// Health returns an error for each node whose process has crashed, with the process's log, unless the node has been
// failed or restored since. It also returns an error for each capture that could not be written.
func (l *Lab) Health(ctx context.Context) error {
	return l.do(ctx, ipc.Request{Op: ipc.Health})
}

// Events delivers an event for each change that happens after it returns. Changes to one node in quick succession may be
// merged into one event. The channel is closed when ctx or the lab ends, or after an event that has Err set.
func (l *Lab) Events(ctx context.Context) (<-chan Event, error) {
	c, err := l.open(ctx, ipc.Request{Op: ipc.Events})
	if err != nil {
		return nil, err
	}
	if _, _, err := c.next(); err != nil {
		c.close()
		return nil, err
	}
	events := make(chan Event, 64)
	go func() {
		defer close(events)
		defer c.close()
		for {
			reply, _, err := c.next()
			if errors.Is(err, ErrNoAnswer) {
				reply.Events = []Event{{Died: err.Error(), Err: err}}
			}
			for _, event := range reply.Events {
				select {
				case events <- event:
				case <-ctx.Done():
					return
				}
			}
			if err != nil || !reply.More {
				return
			}
		}
	}()
	return events, nil
}

// Apply moves the lab to another plan, and returns once the lab has converged. The change is make-before-break, except
// on routers with direct commits. It changes only what differs, so the nodes and links that remain keep their failures,
// impairments and joins. progress, which may be nil, is called with messages during long operations.
func (l *Lab) Apply(ctx context.Context, next *topology.Lab, progress func(text string)) error {
	dir, _ := os.Getwd() // only the commands of external nodes use it
	_, err := l.call(ctx, ipc.Request{Op: ipc.Apply, Plan: next, Env: os.Environ(), Dir: dir}, progress)
	return err
}

// Fail takes a node's links down and kills its processes. A host loses its joins.
func (l *Lab) Fail(ctx context.Context, node string) error {
	return l.do(ctx, ipc.Request{Op: ipc.Fail, Node: node})
}

// Restore starts a node again after Fail or a crash.
func (l *Lab) Restore(ctx context.Context, node string) error {
	return l.do(ctx, ipc.Request{Op: ipc.Restore, Node: node})
}

// Reload fails a node for a time, as a software upgrade does. When the node returns, the lab moves to the plan next in
// one step. If ctx ends first, the node stays failed.
func (l *Lab) Reload(ctx context.Context, node string, down time.Duration, next *topology.Lab) error {
	if err := l.Fail(ctx, node); err != nil {
		return err
	}
	if err := watchdog.Pause(ctx, down); err != nil {
		return err
	}
	return l.do(ctx, ipc.Request{Op: ipc.RestoreAs, Node: node, Plan: next})
}

// FailLink takes down the link between two nodes, or between a site and its router, so that both ends lose carrier. A
// silent failure only drops the link's packets, and leaves it to the protocols to notice.
func (l *Lab) FailLink(ctx context.Context, a, b string, silent bool) error {
	return l.do(ctx, ipc.Request{Op: ipc.FailLink, Node: a, Peer: b, Silent: silent})
}

// RestoreLink undoes FailLink.
func (l *Lab) RestoreLink(ctx context.Context, a, b string) error {
	return l.do(ctx, ipc.Request{Op: ipc.RestoreLink, Node: a, Peer: b})
}

// Impair replaces a link's impairment, which acts on each direction. The zero value removes it.
func (l *Lab) Impair(ctx context.Context, a, b string, i topology.Impairment) error {
	return l.do(ctx, ipc.Request{Op: ipc.Impair, Node: a, Peer: b, Impairment: i})
}

// Inject makes a router write raw bytes into one of its BGP sessions.
func (l *Lab) Inject(ctx context.Context, router string, i Injection) error {
	_, err := l.askRouter(ctx, ipc.Request{Op: ipc.Inject, Node: router, Injection: i})
	return err
}

// Join makes a site's host join a group, and returns once its kernel has sent the IGMP or MLD report. Joining again
// changes nothing.
func (l *Lab) Join(ctx context.Context, m Membership) error {
	return l.do(ctx, ipc.Request{Op: ipc.Join, Membership: m})
}

// Leave undoes Join, and returns once the host's kernel has sent the report.
func (l *Lab) Leave(ctx context.Context, m Membership) error {
	return l.do(ctx, ipc.Request{Op: ipc.Leave, Membership: m})
}

// Memberships returns the joins made with Join that are still in force. It does not include those of programs started
// with Exec.
func (l *Lab) Memberships(ctx context.Context) ([]Membership, error) {
	reply, err := l.call(ctx, ipc.Request{Op: ipc.Memberships}, nil)
	return reply.Memberships, err
}

// Socket opens a non-blocking socket inside a node, with the arguments of socket(2). Interface names and indexes are
// those of the node, so look them up with SIOCGIFINDEX on the socket itself. A host's eth0 has the index HostInterface.
func (l *Lab) Socket(ctx context.Context, node string, domain, typ, protocol int) (*os.File, error) {
	kind := ipc.SocketKind{Domain: domain, Type: typ, Protocol: protocol}
	c, err := l.open(ctx, ipc.Request{Op: ipc.Socket, Node: node, Socket: kind})
	if err != nil {
		return nil, err
	}
	defer c.close()
	_, files, err := c.next()
	if err != nil {
		return nil, err
	}
	if len(files) != 1 {
		ipc.CloseFiles(files)
		return nil, errors.New("the supervisor sent no socket")
	}
	return files[0], nil
}
