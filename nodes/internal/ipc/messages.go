package ipc

import (
	"errors"
	"fmt"
	"net/netip"
	"syscall"
	"time"

	"mvpnlab/internal/base/exit"
	"mvpnlab/internal/base/watchdog"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/router/control"
)

// Op is what a request asks for.
type Op string

// The operations, each with the fields of Request that it reads. GetSummary and Down, and the framing, never change:
// every later version uses them on the labs of this one.
const (
	// Boot is the first message on the connection that a new supervisor makes to its launcher. It carries Name and
	// the descriptors of the listener, the lock and, if there is one, the capture folder. Until Detach, the lab ends
	// when that connection does.
	Boot        Op = "boot"
	Detach      Op = "detach"
	Down        Op = "down"
	Probe       Op = "probe"
	GetSummary  Op = "summary"
	GetPlan     Op = "plan"
	Inspect     Op = "inspect"
	Health      Op = "health"
	Events      Op = "events"
	Quiet       Op = "quiet" // Timeout
	Rest        Op = "rest"
	Apply       Op = "apply"        // Plan, Env, Dir
	Show        Op = "show"         // Node, Query
	Inject      Op = "inject"       // Node, Injection
	Fail        Op = "fail"         // Node
	Restore     Op = "restore"      // Node
	RestoreAs   Op = "restore-as"   // Node, Plan
	FailLink    Op = "fail-link"    // Node, Peer, Silent
	RestoreLink Op = "restore-link" // Node, Peer
	Impair      Op = "impair"       // Node, Peer, Impairment
	Join        Op = "join"         // Membership
	Leave       Op = "leave"        // Membership
	Memberships Op = "memberships"
	Socket      Op = "socket"  // Node, Socket
	Exec        Op = "exec"    // Node, Args, Env, Dir, Terminal, three descriptors; later messages carry Signal
	Capture     Op = "capture" // Node, Peer, one descriptor; it ends with the sending half of the connection
)

// Request is a message to the supervisor.
type Request struct {
	Op         Op                `json:"op"`
	Name       string            `json:"name,omitempty"`
	Node       string            `json:"node,omitempty"`
	Peer       string            `json:"peer,omitempty"`
	Timeout    time.Duration     `json:"timeout,omitempty"`
	Plan       *plan.Lab         `json:"plan,omitempty"`
	Query      state.Query       `json:"query,omitzero"`
	Injection  control.Injection `json:"injection,omitzero"`
	Silent     bool              `json:"silent,omitempty"`
	Impairment plan.Impairment   `json:"impairment,omitzero"`
	Membership Membership        `json:"membership,omitzero"`
	Socket     SocketKind        `json:"socket,omitzero"`
	Args       []string          `json:"args,omitempty"`
	Env        []string          `json:"env,omitempty"`
	Dir        string            `json:"dir,omitempty"`
	Terminal   bool              `json:"terminal,omitempty"`
	Signal     syscall.Signal    `json:"signal,omitempty"`
}

// SocketKind holds the arguments of socket(2).
type SocketKind struct {
	Domain   int `json:"domain"`
	Type     int `json:"type"`
	Protocol int `json:"protocol"`
}

// Reply is a message from the supervisor.
type Reply struct {
	// More is set on all but the last reply to a request.
	More     bool        `json:"more,omitempty"`
	Progress string      `json:"progress,omitempty"`
	Error    string      `json:"error,omitempty"`
	Status   exit.Status `json:"status,omitempty"`
	// NoAnswer marks the Error of a node that does not answer.
	NoAnswer bool `json:"no_answer,omitempty"`

	Summary     *Summary      `json:"summary,omitempty"`
	Plan        *plan.Lab     `json:"plan,omitempty"`
	Inspection  *Inspection   `json:"inspection,omitempty"`
	Tables      *state.Tables `json:"tables,omitempty"`
	Events      []Event       `json:"events,omitempty"`
	Memberships []Membership  `json:"memberships,omitempty"`
	Checks      []Check       `json:"checks,omitempty"`
	ExitCode    int           `json:"exit_code,omitempty"`
}

// ErrorReply turns an error, which may be nil, into a last reply.
func ErrorReply(err error) Reply {
	if err == nil {
		return Reply{}
	}
	return Reply{Error: err.Error(), Status: exit.StatusOf(err), NoAnswer: errors.Is(err, watchdog.ErrNoAnswer)}
}

// Err returns the reply's error, with its exit status.
func (r Reply) Err() error {
	if r.Error == "" {
		return nil
	}
	if r.NoAnswer {
		return exit.Mark(max(r.Status, exit.Failed), Reword(watchdog.ErrNoAnswer, r.Error))
	}
	return exit.Errorf(max(r.Status, exit.Failed), "%s", r.Error)
}

// Reword returns an error that errors.Is matches with cause, but whose message is only text.
func Reword(cause error, text string) error { return fmt.Errorf("%s%.0w", text, cause) }

// Membership is a join that the supervisor holds on a site's host.
type Membership struct {
	Site   string     `json:"site"`
	Source netip.Addr `json:"source,omitzero"` // zero for any source
	Group  netip.Addr `json:"group"`
}

// Event says that the state of a node has changed.
type Event struct {
	Node string `json:"node"`
	// Died is set when the node's process has ended unexpectedly. It says how, and holds the end of its log.
	Died string `json:"died,omitempty"`
	// Err is set in a last event, without a Node, when the supervisor has stopped answering. Died then has its text.
	Err error `json:"-"`
}

// Summary is a lab's row in `ls`.
type Summary struct {
	Name    string `json:"name"`
	Runtime string `json:"runtime"`
	// State is starting, running, stopping, degraded (a process ended unexpectedly), stale (the supervisor is gone and
	// has left something behind) or unknown (it does not answer).
	State   string    `json:"state"`
	Routers int       `json:"routers"`
	Sites   int       `json:"sites"`
	Started time.Time `json:"started,omitzero"`
	PID     int       `json:"pid,omitempty"` // the supervisor's
}

// Inspection is the present state of a lab's nodes and links.
type Inspection struct {
	Summary
	Nodes []NodeState `json:"nodes"`
	Links []LinkState `json:"links"`
}

// NodeState is the present state of a node.
type NodeState struct {
	Name  string `json:"name"`
	State string `json:"state"` // up, failed or died
	PID   int    `json:"pid,omitempty"`
	// Shut is set for a host whose interface a user has set down. On a LAN with several routers no link shows that.
	Shut bool `json:"shut,omitempty"`
}

// LinkState is the present state of a link, or of a site's attachment to a router.
type LinkState struct {
	Name  string `json:"name"`
	A     string `json:"a"`
	B     string `json:"b"`
	State string `json:"state"` // up, down or silent
	// ShutA and ShutB say that a user has set the interface of A or B down. The link is down until they set it up again.
	ShutA      bool            `json:"shut_a,omitempty"`
	ShutB      bool            `json:"shut_b,omitempty"`
	Impairment plan.Impairment `json:"impairment,omitzero"`
}

// ShutNodes names the nodes whose interface a user has set down.
func (l LinkState) ShutNodes() (nodes []string) {
	if l.ShutA {
		nodes = append(nodes, l.A)
	}
	if l.ShutB {
		nodes = append(nodes, l.B)
	}
	return nodes
}

// Check is one finding of `doctor`.
type Check struct {
	Name string `json:"name"`
	OK   bool   `json:"ok"`
	// Required is set if no lab can run when the check fails.
	Required bool   `json:"required"`
	Detail   string `json:"detail"`
}

// HostInterface is the index of eth0 on every host.
// The lowest indexes are left to the tunnel devices that some kernels put into every namespace.
const HostInterface = 100
