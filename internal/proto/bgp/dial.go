package bgp

import (
	"context"
	"math/rand/v2"
	"net"
	"net/netip"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// RFC 4271 suggests two minutes between attempts; a lab that waited so long would be of no use.
const (
	firstRetry       = 10 * time.Millisecond
	lastRetry        = time.Second
	lastRetryPassive = 5 * time.Second
	// dialTime is short because the kernel's SYN retransmissions grow too far apart to notice a repaired link quickly.
	dialTime = 4 * time.Second
	// A session that ends within stableTime has flapped, and the next one waits longer.
	stableTime = 5 * time.Second
)

// A dialer is the part of a peer's state machine that makes connections.
type dialer struct {
	state fsmState
	// attempt numbers the current dial or timer, so that the event of an abandoned one is recognised.
	attempt uint64
	abandon func()
	// failures counts the attempts since the last session. It starts at the number of recent flaps.
	failures, flaps int
}

// enter cancels the dial or the timer in progress, if there is one, and moves to the next state.
func (d *dialer) enter(next fsmState) {
	if d.abandon != nil {
		d.abandon()
	}
	d.state, d.abandon = next, nil
	d.attempt++
}

func (d *dialer) sessionLasted(t time.Duration) {
	if t >= stableTime {
		d.flaps = 0
	}
	d.failures = d.flaps
	d.flaps++
}

func (p *Peer) dial() {
	p.dialer.enter(connect)
	ctx, cancel := context.WithTimeout(context.Background(), dialTime)
	p.dialer.abandon = cancel
	s, local, remote, attempt := p.speaker, p.Local, p.Remote, p.dialer.attempt
	dial := func(ctx context.Context) (net.Conn, error) { return s.opts.Dial(ctx, local, remote) }
	// The routers on the way to a multihop peer learn its address by BGP, each in its own time.
	if s.repeatsDials || p.Multihop {
		dial = repeated(dial)
	}
	go func() {
		sock, err := dial(ctx)
		if !s.post(p, input{kind: dialled, attempt: attempt, sock: sock, err: err}) {
			refuse(sock)
		}
	}()
}

// repeated returns a dial that starts further attempts, at growing intervals, until TCP itself sends the SYN again. The
// earlier attempts go on, because the peer may only be far away. The first to end gives the result.
func repeated(dial func(context.Context) (net.Conn, error)) func(context.Context) (net.Conn, error) {
	const firstWait, lastWait = 20 * time.Millisecond, 250 * time.Millisecond
	return func(ctx context.Context) (net.Conn, error) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		first, ended := make(chan input), make(chan struct{})
		defer close(ended)
		for wait := firstWait; ; wait += wait / 2 {
			go func() {
				sock, err := dial(ctx)
				select {
				case first <- input{sock: sock, err: err}:
				case <-ended:
					refuse(sock)
				}
			}()
			var again <-chan time.Time
			if wait <= lastWait {
				again = time.After(wait)
			}
			select {
			case result := <-first:
				return result.sock, result.err
			case <-again:
			}
		}
	}
}

// retryLater starts the ConnectRetryTimer if nothing else may yet become a session. The first retry is immediate.
func (p *Peer) retryLater() {
	d := &p.dialer
	if d.state != active || len(p.conns) > 0 {
		return
	}
	var wait time.Duration
	if d.failures > 0 {
		limit := lastRetry
		if p.Passive {
			limit = lastRetryPassive
		}
		wait = jitter(min(firstRetry<<min(d.failures-1, 16), limit))
	}
	d.failures++
	d.enter(active)
	in := input{kind: retryExpired, attempt: d.attempt}
	timer := time.AfterFunc(wait, func() { p.speaker.post(p, in) })
	d.abandon = func() { timer.Stop() }
}

// jitter takes up to a quarter off (RFC 4271 section 10).
func jitter(d time.Duration) time.Duration { return d - rand.N(d/4+1) }

func dialTCP(ctx context.Context, local, remote netip.Addr) (net.Conn, error) {
	d := net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(local, 0)), KeepAlive: -1}
	return d.DialContext(ctx, "tcp", netip.AddrPortFrom(remote, Port).String())
}

// setSocketOptions turns off TCP keepalives, since BGP has its own, and sets a TTL of 1 for a directly connected peer. The session
// works without either setting, so errors are ignored.
func setSocketOptions(sock net.Conn, oneHop bool) {
	tcp, ok := sock.(*net.TCPConn)
	if !ok {
		return
	}
	_ = tcp.SetKeepAlive(false)
	switch {
	case !oneHop:
	case addrOf(tcp.RemoteAddr()).Addr().Is4():
		_ = ipv4.NewConn(tcp).SetTTL(1)
	default:
		_ = ipv6.NewConn(tcp).SetHopLimit(1)
	}
}

// Addrs returns the addresses of a connection's two ends.
func Addrs(sock net.Conn) (local, remote netip.Addr) {
	return addrOf(sock.LocalAddr()).Addr(), addrOf(sock.RemoteAddr()).Addr()
}

func addrOf(a net.Addr) netip.AddrPort {
	tcp, ok := a.(*net.TCPAddr)
	if !ok {
		return netip.AddrPort{}
	}
	ap := tcp.AddrPort()
	return netip.AddrPortFrom(ap.Addr().Unmap(), ap.Port())
}
