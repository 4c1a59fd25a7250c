package router

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/kernel"
	"mvpnlab/internal/proto/ldp"
	"mvpnlab/internal/router/control"
)

const (
	// ldpBacklog is how much a neighbour may leave unread before its session is ended.
	ldpBacklog = 16 << 20
	// ldpLinger is how long a connection that is being closed may take to write the rest.
	ldpLinger = time.Second
)

// ldpNetwork opens LDP's sockets.
type ldpNetwork interface {
	// openHellos joins the group of all routers of a family on a link, and passes the datagrams that arrive to deliver.
	openHellos(link kernel.Link, f inet.Family, deliver func([]helloPacket)) (helloSocket, error)
	listenLDP() (net.Listener, error)
	dialLDP(ctx context.Context, local, remote netip.Addr) (net.Conn, error)
}

// A helloSocket sends to the group of all routers on one link. A datagram that cannot be sent at once is lost.
type helloSocket interface {
	send(source netip.Addr, pdu []byte) error
	close()
}

type ldpPort struct {
	index  int
	socket helloSocket
}

func (r *router) kernelLink(name string) (kernel.Link, bool) {
	if i := slices.IndexFunc(r.kernelLinks, func(l kernel.Link) bool { return l.Name == name }); i >= 0 {
		return r.kernelLinks[i], true
	}
	return kernel.Link{}, false
}

// openPorts gives each path whose interface exists a socket. The socket outlasts a loss of carrier, so that it is ready
// for the neighbour's first Hello.
func (p *ldpProtocol) openPorts(links []ldp.Link) {
	ports := map[linkPath]*ldpPort{}
	for _, l := range links {
		link, exists := p.kernelLink(l.Name)
		for _, path := range l.Paths {
			key := linkPath{l.Name, inet.FamilyOf(path.Local)}
			if port := p.ports[key]; port != nil && port.index == link.Index {
				ports[key] = port
				delete(p.ports, key)
			} else if exists {
				if socket, err := p.ldpNet.openHellos(link, key.family, p.deliverHellos(l.Name)); err != nil {
					p.log.Error("cannot run LDP", "to", p.shownAs(l.Name), "error", err)
				} else {
					ports[key] = &ldpPort{link.Index, socket}
				}
			}
		}
	}
	for _, port := range p.ports {
		port.socket.close()
	}
	p.ports = ports
}

func (p *ldpProtocol) deliverHellos(iface string) func([]helloPacket) {
	return func(packets []helloPacket) {
		p.do(func() {
			for _, h := range packets {
				p.receiveHello(iface, h)
			}
		})
	}
}

func (p *ldpProtocol) close() {
	for _, port := range p.ports {
		port.socket.close()
	}
	if p.listener != nil {
		_ = p.listener.Close()
	}
	for c := range p.conns {
		p.write(ldp.Write{Conn: c, Close: true})
	}
}

func (p *ldpProtocol) acceptSessions() {
	if p.listener != nil {
		return
	}
	listener, err := p.ldpNet.listenLDP()
	if err != nil {
		p.log.Error("cannot listen for LDP", "error", err)
		return
	}
	p.listener = listener
	go func() {
		failed := func(err error) { p.log.Error("cannot accept LDP connections for the moment: " + err.Error()) }
		for sock := range control.Connections(listener.Accept, failed) {
			var c *ldp.Conn
			p.do(func() {
				if p.listener != listener {
					return
				}
				if c = p.instance.Accept(p.now, addrPort(sock.LocalAddr()), addrPort(sock.RemoteAddr())); c != nil {
					p.conns[c] = &ldpConn{sock: sock}
				}
			})
			if c == nil {
				_ = sock.Close()
				continue
			}
			go p.read(c, sock)
		}
	}()
}

func addrPort(a net.Addr) netip.AddrPort {
	tcp, _ := a.(*net.TCPAddr)
	return netip.AddrPortFrom(tcp.AddrPort().Addr().Unmap().WithZone(""), tcp.AddrPort().Port())
}

func (p *ldpProtocol) dialSession(d ldp.Dial) {
	ctx, cancel := context.WithTimeout(p.ctx, d.Timeout)
	p.conns[d.Conn] = &ldpConn{abandon: cancel}
	go func() {
		sock, err := p.ldpNet.dialLDP(ctx, d.Local, d.Remote)
		cancel()
		switch {
		case err != nil:
			p.onConn(d.Conn, func() { p.instance.Closed(p.now, d.Conn, err) })
		case p.onConn(d.Conn, func() {
			p.conns[d.Conn].sock = sock
			p.instance.Connected(p.now, d.Conn, addrPort(sock.LocalAddr()).Port())
		}):
			p.read(d.Conn, sock)
		default:
			_ = sock.Close()
		}
	}()
}

// onConn runs f on the router's goroutine, unless the router has closed the connection.
func (p *ldpProtocol) onConn(c *ldp.Conn, f func()) (ran bool) {
	p.do(func() {
		if ran = p.conns[c] != nil; ran {
			f()
		}
	})
	return ran
}

func (p *ldpProtocol) read(c *ldp.Conn, sock net.Conn) {
	buffer := make([]byte, 16<<10)
	for open := true; open; {
		n, err := sock.Read(buffer)
		open = p.onConn(c, func() {
			if p.instance.Receive(p.now, c, buffer[:n]); err != nil {
				p.instance.Closed(p.now, c, err)
			}
		}) && err == nil
	}
}

func (p *ldpProtocol) write(w ldp.Write) {
	conn := p.conns[w.Conn]
	if conn == nil {
		return
	}
	if w.Close {
		delete(p.conns, w.Conn)
	}
	if conn.sock == nil {
		conn.abandon()
	} else if !conn.queue(w.Data, w.Close) {
		p.instance.Closed(p.now, w.Conn, errors.New("the neighbour does not read what it is sent"))
	}
}

// ldpConn is a TCP connection, whose writes are done by a goroutine that runs while there are any.
type ldpConn struct {
	// sock is nil until a dial has succeeded.
	sock    net.Conn
	abandon context.CancelFunc

	mu               sync.Mutex
	unwritten        []byte
	writing, closing bool
}

// queue reports whether the backlog is within its limit.
func (c *ldpConn) queue(data []byte, thenClose bool) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.unwritten = append(c.unwritten, data...)
	if c.closing = thenClose; thenClose {
		_ = c.sock.SetWriteDeadline(time.Now().Add(ldpLinger))
	}
	if !c.writing {
		c.writing = true
		go c.drain()
	}
	return thenClose || len(c.unwritten) <= ldpBacklog
}

// drain leaves it to the reader to report a broken connection.
func (c *ldpConn) drain() {
	for {
		c.mu.Lock()
		data, closing := c.unwritten, c.closing
		c.unwritten, c.writing = nil, len(data) > 0
		c.mu.Unlock()
		if len(data) == 0 {
			if closing {
				_ = c.sock.Close()
			}
			return
		}
		_, _ = c.sock.Write(data)
	}
}
