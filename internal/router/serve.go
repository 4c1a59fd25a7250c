package router

import (
	"context"
	"errors"
	"io"
	"net"

	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/dataplane/kernel"
	"mvpnlab/internal/router/control"
)

// Serve runs a router for the supervisor at the other end of conn, until the supervisor closes it. A late router
// is one that joins a lab that is already running.
func Serve(ctx context.Context, conn net.Conn, logTo io.Writer, late bool) error {
	handle, err := kernel.Open()
	if err != nil {
		return err
	}
	r := newRouter(edges{forwarder: forward.New(), kernel: handle, listen: listenTCP, openBFD: openUDPBFD, openISIS: openFrameSocket, ldpNet: kernelLDP{}}, logTo)
	r.relearn = late
	return r.serve(ctx, conn)
}

func (r *router) serve(ctx context.Context, conn net.Conn) error {
	ctx, stop := context.WithCancelCause(ctx)
	r.ctx = ctx
	server := control.NewServer(conn)
	go func() { stop(server.Serve(r.answer)) }()
	r.run(server.Push)
	if err := context.Cause(ctx); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

// answer handles one request. It runs outside the router's goroutine, which must stay free to handle the events that
// Drain produces.
func (r *router) answer(req control.Request) (reply control.Reply) {
	asks := req.Configure == nil && req.Inject == nil && !req.Dial
	if asks {
		r.forwarder.Drain()
	}
	var err error
	ran := r.do(func() {
		for range len(r.forwarder.Events()) {
			r.packetEvent(<-r.forwarder.Events())
		}
		r.takeWaiting()
		switch {
		case req.Configure != nil:
			r.setWaiting(req.Wait)
			err = r.applyConfig(req.Configure)
		case req.Dial:
			r.setWaiting(false)
		case req.Inject != nil:
			err = r.inject(req.Inject)
		}
		r.settle()
		switch {
		case !asks:
		case req.Query == nil:
			status := r.status()
			reply.Status = &status
		case r.cfg == nil:
			err = errors.New("the router has no configuration yet")
		default:
			reply.Tables, err = r.query(req.Query)
		}
	})
	if !ran {
		err = errors.New("the router is stopping")
	}
	if err != nil {
		reply.Error = err.Error()
	}
	return reply
}
