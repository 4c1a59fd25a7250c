package standalone_test

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"go.yaml.in/yaml/v3"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"mvpnlab/internal/base/exit"
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/nettest"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/router/standalone"
	"mvpnlab/internal/view/containerlab"
	"mvpnlab/topology"
)

const patience = 60 * time.Second

// TestMain lets the test binary stand in for `mvpnlab router --config FILE`, and for --show.
func TestMain(m *testing.M) {
	if len(os.Args) != 3 || os.Args[1] != "run" && os.Args[1] != "sessions" {
		nettest.Main(m)
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	var err error
	if os.Args[1] == "run" {
		err = standalone.Run(ctx, os.Args[2], os.Stderr)
	} else {
		var tables state.Tables
		tables, err = standalone.Query(ctx, state.Query{Topics: []state.Topic{state.Sessions}})
		for _, s := range tables.Sessions {
			fmt.Println(s.Peer, s.State)
		}
	}
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
	}
	os.Exit(int(exit.StatusOf(err)))
}

// node is a process in a namespace that has not been prepared for it.
type node struct {
	*nettest.Namespace
	t      *testing.T
	config string
	cmd    *exec.Cmd
	output *os.File
	lines  *bufio.Scanner
}

func newNode(t *testing.T, config string) *node {
	n := &node{Namespace: nettest.New(t), t: t, config: config}
	n.Check(n.LinkSetDown(n.Link("lo")))
	for name, value := range map[string]string{
		"net/ipv4/conf/all/forwarding": "0", "net/ipv4/conf/all/rp_filter": "1", "net/ipv4/conf/default/rp_filter": "1",
		"net/ipv6/conf/default/accept_dad": "1", "net/ipv6/conf/all/disable_ipv6": "1",
	} {
		n.Sysctl(name, value)
	}
	return n
}

func (n *node) start() {
	output, input, err := os.Pipe()
	n.Check(err)
	defer input.Close()
	cmd := exec.Command("/proc/self/exe", "run", n.config)
	cmd.Stderr = input
	n.Do(cmd.Start)
	n.cmd, n.output, n.lines = cmd, output, bufio.NewScanner(output)
	n.t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
		if rest, _ := io.ReadAll(output); n.t.Failed() {
			n.t.Logf("%s:\n%s", filepath.Base(n.config), rest)
		}
		_ = output.Close()
	})
}

// logs waits for a line with this text.
func (n *node) logs(text string) {
	n.t.Helper()
	n.Check(n.output.SetReadDeadline(time.Now().Add(patience)))
	var seen []string
	for n.lines.Scan() {
		if seen = append(seen, n.lines.Text()); strings.Contains(n.lines.Text(), text) {
			return
		}
	}
	n.t.Fatalf("%s never logged %q, only %q", n.config, text, seen)
}

// run runs the test binary in the node to its end.
func (n *node) run(args ...string) (output string) {
	n.Do(func() error {
		out, _ := exec.Command("/proc/self/exe", args...).CombinedOutput() // the output says what failed
		output = string(out)
		return nil
	})
	return output
}

// deployment is an exported lab, deployed from the topology's text as containerlab would: nodes first, then links.
type deployment struct {
	lab   *plan.Lab
	nodes map[string]*node
}

func deploy(t *testing.T, example string, edits ...func(*plan.Lab)) deployment {
	file := topology.Load(filepath.Join("..", "..", "..", "examples", example+".hcl"), nil, nil)
	if err := file.Err(); err != nil {
		t.Fatal(err)
	}
	for _, edit := range edits {
		edit(file.Lab)
	}
	machine, folder := nettest.New(t), t.TempDir()
	export, err := containerlab.New(file.Lab, "image")
	machine.Check(err)
	path, err := export.Write(folder, false)
	machine.Check(err)
	text, err := os.ReadFile(path)
	machine.Check(err)
	var exported struct {
		Topology struct {
			Nodes map[string]struct {
				Kind  string
				Binds []string
			}
			Links []struct{ Endpoints [2]string }
		}
	}
	machine.Check(yaml.Unmarshal(text, &exported))

	d := deployment{file.Lab, map[string]*node{}}
	for name, n := range exported.Topology.Nodes {
		if n.Kind == "bridge" {
			machine.Check(machine.LinkAdd(&netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: name, Flags: net.FlagUp}, MulticastSnooping: new(false)}))
			continue
		}
		config, _, _ := strings.Cut(n.Binds[0], ":")
		d.nodes[name] = newNode(t, filepath.Join(folder, config))
		d.nodes[name].start()
	}
	for _, n := range d.nodes {
		n.logs("waiting for interface")
		n.logs("is running")
	}
	// The links are down, and have random MAC addresses, the usual MTU and their offloads on.
	for _, link := range exported.Topology.Links {
		a, aPort, _ := strings.Cut(link.Endpoints[0], ":")
		b, bPort, _ := strings.Cut(link.Endpoints[1], ":")
		far := machine
		if d.nodes[b] != nil {
			far = d.nodes[b].Namespace
		}
		veth := netlink.NewVeth(netlink.NewLinkAttrs())
		veth.Name, veth.PeerName, veth.PeerNamespace = aPort, bPort, netlink.NsFd(far.FD)
		machine.Check(d.nodes[a].LinkAdd(veth))
		if far == machine {
			machine.Check(machine.LinkSetMaster(machine.Link(bPort), machine.Link(b)))
			machine.Check(machine.LinkSetUp(machine.Link(bPort)))
		}
	}
	return d
}

// eventually tries until try succeeds. Nothing tells a test when nodes that run alone have converged.
func eventually(t *testing.T, what string, try func() error) {
	t.Helper()
	again, deadline := time.NewTicker(20*time.Millisecond), time.Now().Add(patience)
	defer again.Stop()
	for err := try(); err != nil; err = try() {
		if (<-again.C).After(deadline) {
			t.Fatalf("%s: %v", what, err)
		}
	}
}

// streams joins a source-specific group at one site, and sends full-sized packets from another until one arrives.
func (d deployment) streams(t *testing.T, from, to, groupText string) {
	t.Helper()
	group := &net.UDPAddr{IP: net.ParseIP(groupText), Port: 5000}
	network, source, payload := "udp6", d.lab.Site(from).Host.Addr6.Addr(), bytes.Repeat([]byte("mvpn"), 1452/4)
	if group.IP.To4() != nil {
		network, source, payload = "udp4", d.lab.Site(from).Host.Addr4.Addr(), bytes.Repeat([]byte("mvpn"), 1472/4)
	}
	sourceAddr := &net.UDPAddr{IP: source.AsSlice()}
	var sender, receiver *net.UDPConn
	eventually(t, "the source has no address", func() (err error) {
		d.nodes[from].Do(func() error { sender, err = net.ListenUDP(network, sourceAddr); return nil })
		return err
	})
	defer sender.Close()
	d.nodes[to].Do(func() (err error) {
		receiver, err = net.ListenUDP(network, &net.UDPAddr{Port: group.Port})
		return err
	})
	defer receiver.Close()
	eth0, viewer := &net.Interface{Index: d.nodes[to].Link("eth0").Attrs().Index}, d.nodes[to]
	if network == "udp4" {
		viewer.Check(ipv4.NewPacketConn(sender).SetMulticastTTL(32))
		viewer.Check(ipv4.NewPacketConn(receiver).JoinSourceSpecificGroup(eth0, group, sourceAddr))
	} else {
		viewer.Check(ipv6.NewPacketConn(sender).SetMulticastHopLimit(32))
		viewer.Check(ipv6.NewPacketConn(receiver).JoinSourceSpecificGroup(eth0, group, sourceAddr))
	}
	got := make([]byte, 2000)
	eventually(t, fmt.Sprintf("%s gets nothing of %s", to, group), func() error {
		if _, err := sender.WriteToUDP(payload, group); err != nil {
			return err
		}
		viewer.Check(receiver.SetReadDeadline(time.Now().Add(20 * time.Millisecond)))
		n, err := receiver.Read(got)
		if err == nil && !bytes.Equal(got[:n], payload) {
			t.Fatalf("%d octets arrived, which are not the %d that were sent", n, len(payload))
		}
		return err
	})
}

func TestRoutersAloneFindTheirNextHopsByISIS(t *testing.T) {
	t.Parallel()
	d := deploy(t, "inter-as-ipv6", func(lab *plan.Lab) {
		for i := range lab.Nodes {
			lab.Nodes[i].Settings.IGP = config.IGPISIS
		}
	})
	d.streams(t, "studio", "viewer", "232.1.1.1")

	// Told nothing of its neighbour, pe1 routes by the link-local address in that neighbour's Hellos.
	pe1, c := d.nodes["pe1"], d.lab.RouterConfigs()["pe1"]
	c.Interfaces = slices.Clone(c.Interfaces)
	for i := range c.Interfaces {
		c.Interfaces[i].PeerAddrs, c.Interfaces[i].PeerMAC, c.Interfaces[i].MAC = nil, inet.MAC{}, inet.MAC{}
	}
	text, err := json.Marshal(c)
	pe1.Check(errors.Join(err, os.WriteFile(pe1.config, text, 0o600), pe1.cmd.Process.Signal(syscall.SIGHUP)))
	eventually(t, "pe1 has no route by a link-local address", func() error {
		routes, err := pe1.RouteGet(d.lab.Node("pe3").Loopback6.AsSlice())
		if err == nil && !routes[0].Gw.IsLinkLocalUnicast() {
			err = fmt.Errorf("it has %v", routes)
		}
		return err
	})
	d.streams(t, "studio", "viewer", "232.1.1.2")
}

// No router is told a neighbour's MAC address, so each must find it before it can send a labelled frame.
func TestRoutersAloneSendLabelsOnTheWire(t *testing.T) {
	for tunnel, igp := range map[config.Tunnel]config.IGP{config.TunnelIngressReplication: config.IGPComputed, config.TunnelMLDP: config.IGPISIS} {
		t.Run(string(tunnel), func(t *testing.T) {
			t.Parallel()
			d := deploy(t, "inter-as-ipv6", func(lab *plan.Lab) {
				for i := range lab.Nodes {
					lab.Nodes[i].Settings.IGP, lab.Nodes[i].Settings.Encapsulation = igp, config.EncapsulationMPLS
				}
				for i := range lab.VPNs {
					lab.VPNs[i].Tunnel = tunnel
				}
				lab.BorderLDP = tunnel == config.TunnelMLDP
			})
			d.streams(t, "studio", "viewer", "232.1.1.1")
		})
	}
}

func TestAnExportedLabRunsOnInterfacesThatComeLate(t *testing.T) {
	t.Parallel()
	d := deploy(t, "inter-as-ipv6")
	d.streams(t, "studio", "viewer", "232.1.1.1")
	d.streams(t, "stadium", "neighbour", "ff3e::8000:1")

	pe1 := d.nodes["pe1"]
	if got := pe1.run("sessions", ""); got != "rr1 established\n" {
		t.Errorf("pe1 shows the sessions %q", got)
	}
	if got := pe1.run("run", pe1.config); !strings.Contains(got, "another `mvpnlab router` runs") {
		t.Errorf("a second router in one namespace says %q", got)
	}

	// A bad file changes nothing, and a good one takes effect.
	good, err := os.ReadFile(pe1.config)
	pe1.Check(err)
	pe1.Check(os.WriteFile(pe1.config, good[:len(good)/2], 0o600))
	pe1.Check(pe1.cmd.Process.Signal(syscall.SIGHUP))
	pe1.logs("keeping the old configuration")
	d.streams(t, "studio", "viewer", "232.1.1.2")
	pe1.Check(os.WriteFile(pe1.config, bytes.Replace(good, []byte(`"name": "rr1"`), []byte(`"name": "renamed"`), 1), 0o600))
	pe1.Check(pe1.cmd.Process.Signal(syscall.SIGHUP))
	pe1.logs("has been read again")
	if got := pe1.run("sessions", ""); !strings.HasPrefix(got, "renamed ") {
		t.Errorf("after SIGHUP pe1 shows the sessions %q", got)
	}

	// A router that is stopped takes away what it added. One that is killed starts again over what it left.
	pe1.Check(pe1.cmd.Process.Signal(syscall.SIGTERM))
	pe1.Check(pe1.cmd.Wait())
	addrs, err := pe1.AddrList(nil, netlink.FAMILY_ALL)
	pe1.Check(err)
	rules, err := pe1.RuleList(netlink.FAMILY_ALL)
	pe1.Check(err)
	if slices.ContainsFunc(addrs, func(a netlink.Addr) bool { return a.IP.IsGlobalUnicast() }) ||
		slices.ContainsFunc(rules, func(r netlink.Rule) bool { return r.IifName != "" }) {
		t.Errorf("pe1 has left addresses or policy rules: %v %v", addrs, rules)
	}
	pe1.start()
	pe3 := d.nodes["pe3"]
	pe3.Check(pe3.cmd.Process.Kill())
	_ = pe3.cmd.Wait()
	pe3.start()
	d.streams(t, "studio", "viewer", "232.1.1.3")
}

func TestExportedLabsOfOtherShapesRun(t *testing.T) {
	for _, example := range []string{"multi-homed", "pim-tunnels", "option-a", "customer-rp"} {
		t.Run(example, func(t *testing.T) {
			t.Parallel()
			d := deploy(t, example)
			sites := slices.DeleteFunc(slices.Clone(d.lab.Sites), func(s plan.Site) bool { return s.VPN != d.lab.Sites[0].VPN })
			d.streams(t, sites[0].Name, sites[len(sites)-1].Name, "232.9.9.9")
		})
	}
}

func TestAQueryToAStoppedRouterEnds(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "pe1.json")
	n := newNode(t, path)
	n.Check(os.WriteFile(path, []byte(`{"version": 1, "name": "pe1", "role": "pe", "as": 65001, "router_id": "192.0.2.1", "loopback6": "2001:db8::1"}`), 0o600))
	n.start()
	n.logs("is running")
	n.Check(n.cmd.Process.Signal(syscall.SIGSTOP))
	_, err := syscall.Wait4(n.cmd.Process.Pid, nil, syscall.WUNTRACED, nil)
	n.Check(err)
	if got := n.run("sessions", ""); got != "the router in this network namespace does not answer: its process is stopped\n" {
		t.Errorf("the query says %q", got)
	}
}
