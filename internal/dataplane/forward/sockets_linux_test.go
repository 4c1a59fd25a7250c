package forward

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"golang.org/x/net/ipv4"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/proto/membership"
	"mvpnlab/internal/wire/packet"
)

var channels = []struct{ source, group netip.Addr }{
	{addr("10.1.0.10"), addr("232.1.1.1")}, {addr("fd00:1::10"), addr("ff3e::8000:1")},
}

// eachNetwork tries both backbones, one with each way of receiving.
func eachNetwork(t *testing.T, test func(*testing.T, *network)) {
	t.Run("IPv4 backbone", func(t *testing.T) { t.Parallel(); test(t, newNetwork(t, false, false)) })
	t.Run("IPv6 backbone, ring", func(t *testing.T) { t.Parallel(); test(t, newNetwork(t, true, true)) })
}

func (w *network) replicate(source, group netip.Addr, by Tunnel) {
	w.pe1.fw.SetMroute(1, inet.SG(source, group), Mroute{In: "lan", Tunnels: []Tunnel{by}})
	w.pe2.fw.SetMroute(1, inet.SG(source, group), Mroute{In: PMSI, Ports: []string{"lan"}})
}

// carries sends small, full-sized and fragmented datagrams from a to b.
func (w *network) carries(t *testing.T, source, group netip.Addr) {
	t.Helper()
	in, out := w.b.join(source, group), w.a.sender(group)
	full := 1500 - packet.IPv6Len - packet.UDPLen
	if group.Is4() {
		full = 1500 - packet.IPv4Len - packet.UDPLen
	}
	for i, size := range []int{1, full, 5000, 2} {
		sent := bytes.Repeat([]byte{byte(i + 1)}, size)
		w.a.send(out, sent)
		if got := w.b.read(in); !bytes.Equal(got, sent) {
			t.Fatalf("sent %d octets to %s, and %d others came", size, group, len(got))
		}
	}
}

func TestHostsPingAcrossTheBackbone(t *testing.T) {
	eachNetwork(t, func(_ *testing.T, w *network) {
		for _, f := range []struct{ near, far, host, unrouted, full string }{
			{"10.1.0.1", "10.2.0.1", "10.2.0.10", "10.9.0.1", "1472"},
			{"fd00:1::1", "fd00:2::1", "fd00:2::10", "fd00:9::1", "1452"},
		} {
			w.a.ping("ttl=62", f.host)
			w.a.ping("1 received", "-Mdo", "-s"+f.full, f.host)
			w.a.ping("1 received", "-s4000", f.host)
			w.a.ping("1 received", f.near)
			w.a.ping("1 received", "-s4000", f.far)
			w.a.ping("From "+f.near+" icmp_seq=1 Time", "-t1", f.host)
			w.a.ping("From "+f.far+" icmp_seq=1 Time", "-t2", f.host)
			w.a.ping("From "+f.near+" icmp_seq=1 Destination", f.unrouted)
		}
		w.a.ping("1 received", w.pe1.fw.LinkLocal("lan").String()+"%eth0")
	})
}

func TestMulticastCrossesByIngressReplication(t *testing.T) {
	eachNetwork(t, func(t *testing.T, w *network) {
		for _, c := range channels {
			w.replicate(c.source, c.group, w.toPE2)
			w.carries(t, c.source, c.group)
		}
		if drops := w.pe2.fw.Counters().Drops; len(drops) > 0 {
			t.Errorf("the leaf dropped %v", drops)
		}
	})
}

func TestMulticastCrossesOnAProviderTree(t *testing.T) {
	eachNetwork(t, func(t *testing.T, w *network) {
		tree := inet.Tree{Source: addr("2001:db8::1"), Group: addr("ff3e::9000:1")}
		if w.toPE2.Endpoint.Is4() {
			tree = inet.Tree{Source: addr("198.18.0.1"), Group: addr("232.9.0.1")}
		}
		w.pe1.setPorts(lan("1"), Port{Name: "core", Kind: Core})
		w.p.setPorts(Port{Name: "pe1", Kind: Core}, Port{Name: "pe2", Kind: Core})
		w.pe2.setPorts(lan("2"), Port{Name: "core", Kind: Core})
		w.pe1.fw.SetMroute(Provider, inet.Flow(tree), Mroute{In: Local, Ports: []string{"core"}})
		w.p.fw.SetMroute(Provider, inet.Flow(tree), Mroute{In: "pe1", Ports: []string{"pe2"}})
		w.pe2.fw.SetMroute(Provider, inet.Flow(tree), Mroute{In: "core", Deliver: true})
		w.pe2.fw.SetTree(tree, 1)
		for _, c := range channels {
			w.replicate(c.source, c.group, ToTree(tree))
			w.carries(t, c.source, c.group)
		}

		// A Register goes by the kernel's routes, past p, to the RP's loopback.
		register := packet.Header{Src: tree.Source, Dst: w.toPE2.Endpoint, Protocol: packet.PIM, TTL: 64}.Packet([]byte{0x21, 0, 0, 0})
		w.pe1.fw.SendRouted(Provider, register)
		for {
			if c, ok := w.pe2.event().(Control); ok && c.Table == Provider {
				if c.In != "core" || !bytes.HasSuffix(c.Packet, []byte{0x21, 0, 0, 0}) {
					t.Errorf("got %+v", c)
				}
				break
			}
		}
	})
}

func TestABorderSwapsLabelsAtItsLinkAddress(t *testing.T) {
	eachNetwork(t, func(_ *testing.T, w *network) {
		border := ToEndpoint(addr("2001:db8:1::2"), 200)
		if w.toPE2.Endpoint.Is4() {
			border.Endpoint = addr("198.19.1.2")
		}
		w.p.Check(w.p.fw.SetLoopbacks(addr("198.18.0.3"), addr("2001:db8::3")))
		w.p.Do(func() error { return w.p.fw.SetLabel(border.Label, LabelEntry{Out: []Tunnel{w.toPE2}}) })
		w.pe1.fw.SetRoute(1, prefix("10.2.0.0/24"), NextHop{Tunnel: border})
		w.a.ping("1 received", "10.2.0.10")
	})
}

func TestJumboPacketsCross(t *testing.T) {
	eachNetwork(t, func(_ *testing.T, w *network) {
		for n, name := range map[*node]string{w.a: "eth0", w.pe1: "lan", w.pe2: "lan", w.b: "eth0"} {
			n.Check(n.LinkSetMTU(n.Link(name), 8000))
		}
		w.pe1.setPorts(lan("1"))
		w.pe2.setPorts(lan("2"))
		w.a.ping("1 received", "-Mdo", "-s7000", "10.2.0.10")
	})
}

func TestABurstWaitsForABusyForwarder(t *testing.T) {
	eachNetwork(t, func(t *testing.T, w *network) {
		const burst = 1000
		c := channels[0]
		w.replicate(c.source, c.group, w.toPE2)
		out := w.a.sender(c.group)
		func() {
			w.pe2.fw.mu.Lock()
			defer w.pe2.fw.mu.Unlock()
			func() {
				w.pe1.fw.mu.Lock()
				defer w.pe1.fw.mu.Unlock()
				for range burst {
					w.a.send(out, make([]byte, 1472))
				}
			}()
			w.pe1.fw.Drain()
		}()
		// The kernel may finish its part on another processor, so Drain alone is not enough.
		for deadline := time.Now().Add(patience); w.pe2.fw.Usage(1, inet.SG(c.source, c.group)).Packets < burst && time.Now().Before(deadline); {
			w.pe2.fw.Drain()
		}
		if got := w.pe2.fw.Usage(1, inet.SG(c.source, c.group)).Packets; got != burst {
			t.Errorf("%d of %d arrived; drops: %v and %v", got, burst, w.pe1.fw.Counters().Drops, w.pe2.fw.Counters().Drops)
		}
	})
}

func TestAPortThatIsMadeAgainWorksAgain(t *testing.T) {
	w := newNetwork(t, true, false)
	w.a.ping("1 received", "10.2.0.10")
	w.b.Check(w.b.LinkDel(w.b.Link("eth0")))
	w.b.Cable("eth0", w.pe2.Namespace, "lan", 1500)
	w.b.Check(w.b.kernel.Sync(w.b.state))
	w.b.ping("1 received", "10.1.0.10")
	w.a.ping("1 received", "fd00:2::10")
}

func TestCustomersReachNeitherKernelNorUnderlayNorTunnels(t *testing.T) {
	for _, kind := range []PortKind{LAN, Shared} {
		w := newNetwork(t, false, false)
		port := lan("1")
		if port.Kind = kind; kind == Shared {
			w.pe1.address("lan", "10.1.0.1/24", "fd00:1::1/64")
		}
		w.pe1.setPorts(port)
		// A kernel that checks sources needs a way back to the customer. With one, only the rules protect it.
		w.pe1.Sysctl("net/ipv4/conf/all/rp_filter", "0")
		w.pe1.Sysctl("net/ipv4/conf/lan/rp_filter", "0")
		w.a.ping("1 received", "10.1.0.1")
		w.a.ping("1 received", "fd00:1::1")
		w.a.ping("1 received", "10.2.0.10")
		w.b.ping("1 received", "fd00:1::1")

		onPE, onP, onB := w.pe1.listen("udp", ":7"), w.p.listen("udp", ":7"), w.b.listen("udp", ":7")
		customer := w.a.listen("udp", ":0")
		inner := packet.Header{Src: addr("10.1.0.10"), Dst: addr("10.2.0.10"), TTL: 9}.UDPPacket(packet.Datagram{DstPort: 7, Payload: []byte("customer")})
		for _, to := range []string{"198.18.0.1", "2001:db8::1", "198.19.1.2", "2001:db8:1::2", "198.18.0.2", "2001:db8::2"} {
			_, err := customer.WriteToUDP([]byte("customer"), udp(addr(to), 7))
			w.a.Check(err)
			_, err = customer.WriteToUDP(append([]byte{0, 0x06, 0x41, 64}, inner...), udp(addr(to), packet.MPLSPort))
			w.a.Check(err)
		}
		// What is sent after the ping's round trip cannot overtake the packets above.
		w.a.ping("1 received", "10.2.0.10")
		for to, c := range map[string]struct {
			from *node
			conn *net.UDPConn
		}{"198.18.0.1": {w.p, onPE}, "198.19.1.2": {w.pe1, onP}, "10.2.0.10": {w.a, onB}} {
			_, err := c.from.listen("udp", ":0").WriteToUDP([]byte("marker"), udp(addr(to), 7))
			w.a.Check(err)
			if got := string(w.a.read(c.conn)); got != "marker" {
				t.Errorf("port kind %d: %s got a packet from the %s", kind, to, got)
			}
		}
		if got := w.pe1.fw.Counters().Drops["no-route"]; got != 12 {
			t.Errorf("port kind %d: the VRF dropped %d packets for want of a route, not 12", kind, got)
		}
	}
}

func TestTheKernelServesTCPOnASharedPort(t *testing.T) {
	w := newNetwork(t, false, false)
	port := lan("1")
	port.Kind = Shared
	w.pe1.setPorts(port)
	w.pe1.address("lan", "10.1.0.1/24", "fd00:1::1/64")
	for server, addrs := range map[*node][]string{w.pe1: {"10.1.0.1", "fd00:1::1"}, w.a: {"10.1.0.10", "fd00:1::10"}} {
		client := map[*node]*node{w.pe1: w.a, w.a: w.pe1}[server]
		var l net.Listener
		for _, a := range addrs {
			at := net.JoinHostPort(a, "179")
			server.Do(func() (err error) { l, err = net.Listen("tcp", at); return err })
			client.Do(func() error {
				c, err := net.DialTimeout("tcp", at, patience)
				if err != nil {
					return err
				}
				return c.Close()
			})
			server.Check(l.Close())
		}
	}
}

// The host's kernel judges our queries by answering them, and we read its reports and leaves.
func TestMembershipFollowsALinuxHost(t *testing.T) {
	for _, c := range []struct{ name, sysctl, version, source, group string }{
		{"IGMPv3", "ipv4/conf/eth0/force_igmp_version", "3", "10.1.0.10", "232.1.1.1"},
		{"IGMPv3 any source", "ipv4/conf/eth0/force_igmp_version", "3", "", "239.1.1.1"},
		{"IGMPv2", "ipv4/conf/eth0/force_igmp_version", "2", "", "239.1.1.1"},
		{"MLDv2", "ipv6/conf/eth0/force_mld_version", "2", "fd00:1::10", "ff3e::8000:1"},
		{"MLDv2 any source", "ipv6/conf/eth0/force_mld_version", "2", "", "ff0e::1"},
		{"MLDv1", "ipv6/conf/eth0/force_mld_version", "1", "", "ff0e::1"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			host, pe := newNode(t), newNode(t)
			host.Cable("eth0", pe.Namespace, "lan", 1500)
			host.Sysctl("net/"+c.sysctl, c.version)
			host.Sysctl("net/ipv4/igmp_qrv", "1") // one report for the join, so that the next can only be an answer
			host.address("eth0", "10.2.0.10/24", "fe80::10/64")
			pe.setPorts(lan("2"))
			source, _ := netip.ParseAddr(c.source)
			want := membership.Member{Flow: inet.SG(source, addr(c.group))}
			config := membership.Config{Addr: pe.fw.LinkLocal("lan"), LastMemberInterval: 100 * time.Millisecond}
			if want.Group.Is4() {
				config.Addr = addr("10.2.0.1")
			}
			m := membership.New(config)
			run := func(out membership.Output, until membership.Change) {
				t.Helper()
				for deadline := time.Now().Add(patience); ; {
					for _, p := range out.Packets {
						pe.fw.SendPort("lan", p)
					}
					if slices.Contains(out.Changes, until) {
						return
					}
					select {
					case e := <-pe.fw.Events():
						var err error
						out, err = m.Receive(time.Now(), e.(Control).Packet)
						pe.Check(err)
					case now := <-time.After(time.Until(m.NextDeadline())):
						out = m.Tick(now)
					case <-time.After(time.Until(deadline)):
						t.Fatalf("no %+v; the members are %v", until, m.Members())
					}
				}
			}
			m.Start(time.Now(), false) // its query is not sent
			socket := host.join(source, want.Group)
			run(membership.Output{}, membership.Change{Member: want, On: true})
			m.Stop()
			run(m.Start(time.Now(), true), membership.Change{Member: want, On: true})
			host.Check(socket.Close())
			run(membership.Output{}, membership.Change{Member: want})
		})
	}
}

func TestNothingIsOpenedUntilAPortOrLabelNeedsIt(t *testing.T) {
	n := newNode(t)
	open := func() int {
		entries, err := os.ReadDir("/proc/self/fd")
		n.Check(err)
		return len(entries)
	}
	before := open()
	n.setPorts()
	n.Check(n.fw.SetLoopbacks(addr("198.18.0.1"), netip.Addr{}))
	n.fw.Drain()
	if got := open(); got > before {
		t.Errorf("an empty forwarder opened %d descriptors", got-before)
	}
	n.Do(func() error { return n.fw.SetLabel(16, LabelEntry{Table: 1}) })
	if open() <= before {
		t.Error("a label opened no socket")
	}
	n.Check(n.fw.Close())
	if got := open(); got > before {
		t.Errorf("%d descriptors stay open", got-before)
	}
}

// BenchmarkFlow sends 200-octet datagrams from site to site as fast as the forwarders take them.
func BenchmarkFlow(b *testing.B) {
	for _, c := range []struct{ ipv6, ring, mpls bool }{{}, {ipv6: true}, {ipv6: true, ring: true}, {ipv6: true, mpls: true}} {
		b.Run(fmt.Sprintf("ipv6=%v/ring=%v/mpls=%v", c.ipv6, c.ring, c.mpls), func(b *testing.B) {
			w, flow := newNetwork(b, c.ipv6, c.ring), channels[0]
			by := w.toPE2
			if c.mpls {
				w.switchLabels()
				by.Encapsulation = LSP
			}
			w.replicate(flow.source, flow.group, by)
			const window = 128
			in, out := ipv4.NewPacketConn(w.b.join(flow.source, flow.group)), w.a.sender(flow.group)
			messages, payload := make([]ipv4.Message, window), make([]byte, 200)
			for i := range messages {
				messages[i].Buffers = [][]byte{make([]byte, 200)}
			}
			b.ResetTimer()
			for sent, received := 0, 0; received < b.N; {
				for ; sent < b.N && sent-received < window; sent++ {
					if _, err := out.Write(payload); err != nil {
						b.Fatal(err)
					}
				}
				if err := in.SetReadDeadline(time.Now().Add(patience)); err != nil {
					b.Fatal(err)
				}
				n, err := in.ReadBatch(messages, 0)
				if received += n; err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "packets/s")
		})
	}
}
