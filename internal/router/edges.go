package router

import (
	"context"
	"fmt"
	"net"
	"net/netip"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/dataplane/kernel"
	"mvpnlab/internal/proto/bgp"
)

// edges are the router's connections to its network namespace.
type edges struct {
	forwarder dataPlane
	kernel    interface {
		Links() ([]kernel.Link, error)
		Sync(want kernel.State) error
		Close() error
	}
	// listen and dial open BGP's connections. If dial is nil, the speakers use TCP.
	listen func() (net.Listener, error)
	dial   func(ctx context.Context, local, remote netip.Addr) (net.Conn, error)
	// openBFD opens a BFD session's socket, which calls arrived when packets are waiting.
	openBFD func(ends bfdEnds, arrived func()) (bfdSocket, error)
	// openISIS opens an interface's socket for IS-IS, which passes the frames that arrive to deliver.
	openISIS func(link kernel.Link, deliver func(frames [][]byte)) (frameSocket, error)
	ldpNet   ldpNetwork
	// links reports changes of the interfaces. If it is nil, the first configuration starts watching the kernel.
	links <-chan []kernel.Link
}

func listenTCP() (net.Listener, error) { return net.Listen("tcp", fmt.Sprint(":", bgp.Port)) }

// dataPlane is implemented by forward.Forwarder, which documents the methods.
type dataPlane interface {
	SetLoopbacks(v4, v6 netip.Addr) error
	SetPorts(ports []forward.Port) error
	SetRoute(t forward.Table, p netip.Prefix, hop forward.NextHop)
	DeleteRoute(t forward.Table, p netip.Prefix)
	SetLabel(l inet.Label, entry forward.LabelEntry) error
	DeleteLabel(l inet.Label)
	SetLSP(to netip.Addr, hop forward.LSPHop)
	SetLabelledRoute(to, nextHop netip.Addr, label inet.Label)
	SetBranches(lsp inet.P2MP, branches []forward.Tunnel)
	HasLSP(to netip.Addr) bool
	SetMroute(t forward.Table, flow inet.Flow, m forward.Mroute)
	DeleteMroute(t forward.Table, flow inet.Flow)
	SetTree(tree inet.Tree, t forward.Table, others ...forward.Table)
	DeleteTree(tree inet.Tree)
	SendPort(port string, ip []byte)
	SendRouted(t forward.Table, ip []byte)
	SendTunnel(t forward.Tunnel, ip []byte)
	Decapsulated(t forward.Table, ip []byte)
	LinkLocal(port string) netip.Addr
	Usage(t forward.Table, flow inet.Flow) forward.Usage
	Labels() []forward.LabelRow
	Counters() forward.Counters
	Events() <-chan forward.Event
	Drain()
	Close() error
}
