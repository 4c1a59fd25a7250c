package router

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/dataplane/kernel"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/proto/ldp"
)

// fakeLDPLinks carries Hellos between sockets on interfaces of the same name, and connections between loopbacks. The
// network's lock guards it.
type fakeLDPLinks struct {
	sockets   []*fakeHelloSocket
	listeners map[*node]listener
	silent    bool
}

type fakeHelloSocket struct {
	*node
	path    linkPath
	packets chan helloPacket
}

func (n *node) openHellos(link kernel.Link, f inet.Family, deliver func([]helloPacket)) (helloSocket, error) {
	s := &fakeHelloSocket{n, linkPath{link.Name, f}, make(chan helloPacket, 256)}
	n.w.locked(func() { n.w.ldp.sockets = append(n.w.ldp.sockets, s) })
	go func() {
		for h := range s.packets {
			deliver([]helloPacket{h})
		}
	}()
	return s, nil
}

func (s *fakeHelloSocket) close() {
	s.w.locked(func() {
		s.w.ldp.sockets = slices.DeleteFunc(s.w.ldp.sockets, func(other *fakeHelloSocket) bool { return other == s })
		close(s.packets)
	})
}

func (s *fakeHelloSocket) send(source netip.Addr, pdu []byte) error {
	s.w.locked(func() {
		for _, to := range s.w.ldp.sockets {
			if to != s && to.path == s.path && !s.w.ldp.silent {
				to.packets <- helloPacket{source, ldp.HopLimit, pdu}
			}
		}
	})
	return nil
}

func (n *node) listenLDP() (net.Listener, error) {
	l := listener{conns: make(chan conn), closed: make(chan struct{})}
	n.w.locked(func() {
		if n.w.ldp.listeners == nil {
			n.w.ldp.listeners = map[*node]listener{}
		}
		n.w.ldp.listeners[n] = l
	})
	return l, nil
}

func (n *node) dialLDP(_ context.Context, local, remote netip.Addr) (net.Conn, error) {
	var l listener
	n.toOthers(func(other *node) {
		if other.cfg.IsLoopback(remote) {
			l = n.w.ldp.listeners[other]
		}
	})
	if l.conns != nil {
		ours, theirs := net.Pipe()
		select {
		case l.conns <- conn{theirs, remote, local, nil}:
			return conn{ours, local, remote, nil}, nil
		case <-l.closed:
		}
	}
	return nil, errors.New("connection refused")
}

func withMPLS(n int, c *config.Router) {
	c.Settings.Encapsulation, c.Interfaces[0].Peer = config.EncapsulationMPLS, pe(3-n).Name
}

// reconfigure gives a PE its first configuration again, with some changes.
func (n *node) reconfigure(number int, edits ...func(int, *config.Router)) {
	c := pe(number)
	for _, edit := range edits {
		edit(number, c)
	}
	n.configure(c)
	n.w.pass(100 * time.Millisecond)
}

// expectLSP checks the LSP to the other PE, and that the link is synchronized only while there is one.
func (n *node) expectLSP(want forward.LSPHop) {
	n.w.Helper()
	got := read(n, func() forward.LSPHop { return n.lsps[n.cfg.Peers[0].Remote] })
	synchronized := slices.ContainsFunc(n.status().LDP, func(s state.LDPStatus) bool { return s.Synchronized })
	if got != want || synchronized != (want.Port != "") {
		n.w.Fatalf("%s has the LSP %+v, want %+v: %+v", n.cfg.Name, got, want, n.show(state.LDP, state.Log))
	}
}

var toPE2 = forward.LSPHop{Port: "core", Via: addr("198.19.0.2"), Label: inet.ImplicitNull}

func TestLDPInstallsLSPsAndReportsThem(t *testing.T) {
	simulate(t, func(w *network) {
		a, b := w.start(withMPLS)
		a.expectLSP(toPE2)
		ours, theirs := a.status(), b.status().LDP[0]
		if s := ours.LDP[0]; s.Connection == 0 || s.Connection != theirs.Connection || s.Sent == 0 || s.Sent != theirs.Handled {
			t.Errorf("the two ends report %+v and %+v", s, theirs)
		}
		row := a.show(state.LDP).LDP[0]
		if n := row.Neighbours[0]; n.Interface != "pe2" || n.State != "operational" || row.Bindings[1].Remote[0] != (state.LDPLabel{Interface: "pe2", Label: 3, InUse: true}) {
			t.Errorf("the table is %+v", row)
		}
		if w.pass(10 * time.Minute); a.status().LDP[0] != ours.LDP[0] || a.status().Activity != ours.Activity {
			t.Errorf("an idle router has gone from %+v to %+v", ours, a.status())
		}
		if a.counter("ldp-sent") == 0 || a.counter("ldp-received") == 0 || a.counter("ldp-errors") != 0 {
			t.Errorf("the counters are %+v", a.show(state.Counters).Counters)
		}
	})
}

func TestLDPFollowsItsSettingsAndTheCarrier(t *testing.T) {
	simulate(t, func(w *network) {
		a, b := w.start(withMPLS)
		b.reconfigure(2, withMPLS, func(_ int, c *config.Router) { c.Settings.ExplicitNull = true })
		a.expectLSP(forward.LSPHop{Port: "core", Via: toPE2.Via, Label: inet.ExplicitNull4})

		b.reconfigure(2)
		a.expectLSP(forward.LSPHop{})
		b.expectLSP(forward.LSPHop{})
		if rows, sockets := b.show(state.LDP).LDP, read(b, func() int { return len(w.ldp.sockets) }); rows != nil || sockets != 1 {
			t.Errorf("a udp router has %+v, and there are %d sockets", rows, sockets)
		}
		b.reconfigure(2, withMPLS)
		a.expectLSP(toPE2)

		a.setDown("core")
		a.expectLSP(forward.LSPHop{})
		a.setDown("")
		w.pass(100 * time.Millisecond)
		a.expectLSP(toPE2)
	})
}

func TestLDPUnderISISMarksItsLabelsAndAnExpiredHello(t *testing.T) {
	simulate(t, func(w *network) {
		a, _ := w.start(func(n int, c *config.Router) { withISIS(n, c); withMPLS(n, c) })
		a.expectLSP(toPE2)
		w.locked(func() { w.ldp.silent = true })
		w.pass(15 * time.Second)
		a.expectLSP(forward.LSPHop{})
		marks := a.show(state.Timeline).Timeline
		for _, kind := range []state.MarkKind{state.Detected, state.Forwarding} {
			if !slices.ContainsFunc(marks, func(m state.Mark) bool { return m.Kind == kind && strings.HasPrefix(m.Text, "LDP") }) {
				t.Errorf("LDP has made no mark of the kind %s: %+v", kind, marks)
			}
		}
	})
}

func TestMLDPVPNMakesEachPERootAndLeaf(t *testing.T) {
	simulate(t, func(w *network) {
		root, _ := w.start(func(n int, c *config.Router) { withMPLS(n, c); c.VPNs[0].Tunnel = config.TunnelMLDP })
		var roles []string
		for _, tree := range root.show(state.LDP).LDP[0].Trees {
			roles = append(roles, tree.Role)
			if entry := read(root, func() forward.LabelEntry { return root.labels[inet.Label(tree.Label)] }); tree.Role == "leaf" && (entry.Table != vrf || entry.P2MP != tree.P2MP) {
				t.Errorf("the label of %+v has the entry %+v", tree, entry)
			}
		}
		if !slices.Contains(roles, "root") || !slices.Contains(roles, "leaf") {
			t.Errorf("the roles are %v", roles)
		}
	})
}

func TestLDPWritesDoNotWaitForTheNeighbour(t *testing.T) {
	simulate(t, func(*network) {
		ours, theirs := net.Pipe()
		c, queued := &ldpConn{sock: ours}, 0
		for c.queue(make([]byte, 1<<20), false) {
			if queued++; queued > 100 {
				t.Fatal("the backlog has no limit")
			}
		}
		c.queue(nil, true)
		<-time.After(2 * ldpLinger)
		if _, err := theirs.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
			t.Errorf("the connection is still open: %v", err)
		}
	})
}
