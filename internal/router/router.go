// Package router is one router process. It connects BGP, the VPN procedures, PIM, IGMP and MLD with each other, with the
// kernel's routes and with the forwarder. One goroutine owns all their state. It handles the inputs that are waiting,
// and then settles: it lets the protocols work out the consequences, and installs and sends the results.
package router

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"runtime"
	"time"

	"mvpnlab/internal/base/deadline"
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/kernel"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/proto/bgp"
	"mvpnlab/internal/proto/mvpn"
	"mvpnlab/internal/proto/pimcontrol"
	"mvpnlab/internal/proto/underlay"
)

// batchLimit is how many inputs are taken before the router settles, however many more are waiting.
const batchLimit = 256

// router holds the state that the protocols share.
type router struct {
	edges
	// ctx ends when the router is to stop.
	ctx       context.Context
	cfg       *config.Router
	log       *slog.Logger
	journal   *journal
	now       time.Time
	watcher   *kernel.Watcher
	listener  net.Listener
	protocols []protocol

	// carrier has the interfaces that are up.
	carrier map[string]bool
	bfd     *bfdProtocol
	isis    *isisProtocol
	ldp     *ldpProtocol
	// kernelLinks are the interfaces as the kernel last listed them.
	kernelLinks []kernel.Link
	// deadPaths has the paths that BFD has found dead.
	deadPaths map[linkPath]bool
	underlay  underlay.Table
	loopbacks *loopbackRoutes
	// staleUnderlay is set when the underlay has changed, until the kernel and the protocols have caught up.
	staleUnderlay bool

	// speakers has the provider's BGP instance first, and then those of the VRFs in order of name.
	speakers []*speaker
	provider *speaker
	mvpn     *mvpn.Instance
	// tables has a multicast table for each VRF and family, and for the provider's own trees.
	tables     map[tableKey]*pimTable
	trees      providerTrees
	pimControl map[string]*pimcontrol.VRF // by VPN
	// relearn is set once hosts may have joined groups on a LAN before it comes up on this router.
	relearn bool
	// waiting is set while the speakers must not dial.
	waiting bool

	sessions chan bgp.Event
	accepted chan net.Conn
	calls    chan func()
	// activity counts changes of state, for the test for a quiet lab.
	activity uint64
	counters map[string]uint64
}

func newRouter(e edges, logTo io.Writer) *router {
	r := &router{
		edges: e, journal: &journal{out: logTo}, counters: map[string]uint64{},
		tables: map[tableKey]*pimTable{}, trees: providerTrees{}, pimControl: map[string]*pimcontrol.VRF{},
		sessions: make(chan bgp.Event, 64), accepted: make(chan net.Conn, 16), calls: make(chan func()),
	}
	r.log = slog.New(logHandler{journal: r.journal})
	r.underlay.Dead = r.pathDead
	r.loopbacks = newLoopbackRoutes(r)
	r.provider = r.addSpeaker("")
	r.mvpn = mvpn.New(effects{r, r.forwarder}, effects{r, r.forwarder})
	r.bfd = &bfdProtocol{base: base{r}}
	r.isis = &isisProtocol{base: base{r}}
	r.ldp = &ldpProtocol{base: base{r}, leaves: map[inet.P2MP]p2mpLeaf{}}
	r.protocols = newProtocols(base{r})
	return r
}

func (r *router) close() {
	r.bfd.close()
	r.isis.close()
	r.ldp.close()
	for _, s := range r.speakers {
		s.Close()
	}
	if r.listener != nil {
		_ = r.listener.Close()
	}
	err := errors.Join(r.forwarder.Close(), r.kernel.Close())
	if r.watcher != nil {
		err = errors.Join(err, r.watcher.Close())
	}
	if err != nil {
		r.log.Warn("closing", "error", err)
	}
}

// do runs f on the router's goroutine and waits for it. It reports false if the router has stopped.
func (r *router) do(f func()) bool {
	done := make(chan struct{})
	select {
	case r.calls <- func() { f(); close(done) }:
		<-done
		return true
	case <-r.ctx.Done():
		return false
	}
}

// run is the router's goroutine. It calls settled with the status each time the router has settled after a change.
func (r *router) run(settled func(state.Status)) {
	defer r.close()
	timer := time.NewTimer(0)
	defer timer.Stop()
	reports := reporter{push: settled}
	for {
		select {
		case <-r.ctx.Done():
			return
		case call := <-r.calls:
			r.now = time.Now()
			call()
		case links := <-r.links:
			r.now = time.Now()
			r.linksChanged(links)
		case ev := <-r.sessions:
			r.now = time.Now()
			r.sessionEvent(ev)
		case conn := <-r.accepted:
			r.now = time.Now()
			r.accept(conn)
		case ev := <-r.forwarder.Events():
			r.now = time.Now()
			r.packetEvent(ev)
		case <-timer.C:
			r.now = time.Now()
		}
		r.linger()
		more := r.takeWaiting()
		r.settle()

		var next time.Time
		if !more {
			next = reports.offer(r)
		}
		for _, p := range r.protocols {
			next = deadline.Sooner(next, p.nextDeadline())
		}
		if next.IsZero() {
			timer.Stop()
		} else {
			timer.Reset(time.Until(next))
		}
	}
}

// takeWaiting handles a batch of the inputs that have already arrived, and reports whether more are waiting.
func (r *router) takeWaiting() (more bool) {
	waiting := func() bool { return len(r.sessions)+len(r.accepted)+len(r.forwarder.Events()) > 0 }
	for range batchLimit {
		if !waiting() {
			runtime.Gosched() // on a single processor, this lets the socket readers deliver what they have read
		}
		select {
		case ev := <-r.sessions:
			r.sessionEvent(ev)
		case conn := <-r.accepted:
			r.accept(conn)
		case ev := <-r.forwarder.Events():
			r.packetEvent(ev)
		default:
			return false
		}
	}
	return waiting()
}

// linger makes a router with hundreds of peers keep handling BGP input until there is a short pause in it. Settling
// visits every peer and wakes many of them, so it is much cheaper to settle once for many inputs.
func (r *router) linger() {
	const fromPeers, pausePerPeer, longest = 200, 10 * time.Microsecond, 100
	peers := len(r.provider.Peers())
	if peers < fromPeers {
		return
	}
	pause := time.Duration(peers) * pausePerPeer
	timer := time.NewTimer(pause)
	defer timer.Stop()
	for end := r.now.Add(longest * pause); r.now.Before(end); r.now = time.Now() {
		select {
		case ev := <-r.sessions:
			r.sessionEvent(ev)
		case conn := <-r.accepted:
			r.accept(conn)
		case <-timer.C:
			r.now = time.Now()
			return
		}
		timer.Reset(pause)
	}
}

func (r *router) sessionEvent(ev bgp.Event) {
	if ev.Handle() {
		r.activity++
	}
}

// settle lets the changes of each protocol work through the others, and then has all of them install and send.
func (r *router) settle() {
	if r.cfg == nil {
		return
	}
	for _, p := range r.protocols {
		p.tick()
	}
	for again := true; again; {
		again = false
		for _, p := range r.protocols {
			again = p.update() || again
		}
	}
	for _, p := range r.protocols {
		p.flush()
	}
}
