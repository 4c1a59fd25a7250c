//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// This file runs BIRD, FRR and GoBGP as external nodes, and reads their tables with their own clients.

// outsidePath is a path as an outside program shows it. Lists have spaces between their items.
type outsidePath struct {
	rd, nextHop, label, targets, asPath string
}

// outsideProgram is how one BGP daemon is started and asked. Its configuration is testdata/interop/NAME.conf.
type outsideProgram struct {
	name, daemon, client string
	// arguments are the daemon's. NODE stands for a folder of the node's own.
	arguments string
	// ipv4Families are those in which it announces, and takes, an IPv4 route with an IPv6 next hop.
	ipv4Families []string
	// label is the one on its routes.
	label string
	paths func(n outsideNode, family, prefix string) []outsidePath
}

func outsidePrograms() []outsideProgram {
	return []outsideProgram{birdProgram(), frrProgram(), gobgpProgram()}
}

func birdProgram() outsideProgram {
	return outsideProgram{
		name: "bird", daemon: "bird", client: "birdc", arguments: "-f -c conf -s NODE/socket", label: "3", paths: birdPaths,
		ipv4Families: []string{"ipv4", "ipv4-multicast", "ipv4-labeled", "vpnv4", "vpnv4-multicast"},
	}
}

func frrProgram() outsideProgram {
	return outsideProgram{
		name: "frr", daemon: "bgpd", client: "vtysh", label: "100", paths: frrPaths, ipv4Families: []string{"ipv4", "vpnv4"},
		arguments: "--no_zebra --skip_runas --vty_port 0 --vty_socket NODE --pid_file NODE/pid --config_file conf --log stdout",
	}
}

func gobgpProgram() outsideProgram {
	return outsideProgram{
		name: "gobgp", daemon: "gobgpd", client: "gobgp", label: "100", paths: gobgpPaths, ipv4Families: []string{"ipv4", "ipv4-labeled", "vpnv4"},
		arguments: "-f conf -t toml --log-plain --pprof-disable --api-hosts 127.0.0.1:50051",
	}
}

// outsideLab is a lab whose external nodes run one program.
type outsideLab struct {
	outsideProgram
	t *testing.T
	// dir holds the lab file, the captures, and a folder for each external node.
	dir, lab string
	nodes    []outsideNode
}

// outsideNode is an external node. One with a number N announces 10.N.0.0/24 and 2001:db8:e:N::/64, in the VPN
// families with the RD 65001:N and the target 65001:7.
type outsideNode struct {
	*outsideLab
	node, role string
	number     int
	// nextHop is the address that it speaks from.
	nextHop string

	withoutCapability5, twoOctetAS, addPath, constraint bool
}

func newOutsideLab(t *testing.T, p outsideProgram) *outsideLab {
	t.Helper()
	t.Parallel()
	p.daemon, p.client = needProgram(t, p.daemon), needProgram(t, p.client)
	dir, err := os.MkdirTemp("", "outside") // t.TempDir is too long for a socket's path
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return &outsideLab{outsideProgram: p, t: t, dir: dir}
}

func (l *outsideLab) must(err error) {
	l.t.Helper()
	if err != nil {
		l.t.Fatal(err)
	}
}

// external returns a node's block.
func (l *outsideLab) external(n outsideNode) string {
	n.outsideLab = l
	l.nodes = append(l.nodes, n)
	l.must(os.Mkdir(n.folder(), 0o700))
	words := []string{l.daemon}
	for word := range strings.FieldsSeq(l.arguments) {
		words = append(words, strings.Replace(word, "NODE", n.folder(), 1))
	}
	command, err := json.Marshal(words)
	l.must(err)
	options := fmt.Sprintf("{ number = %d, extended_next_hop = %t, as4 = %t, add_path = %t, rt_constraint = %t }",
		n.number, !n.withoutCapability5, !n.twoOctetAS, n.addPath, n.constraint)
	return block(fmt.Sprintf("external %q", n.node), fmt.Sprintf("role = %q\ncommand = %s", n.role, command),
		block(`dynamic "file"`, "for_each = ["+options+"]", "iterator = option", `labels = ["conf"]`, `content { template = "conf" }`))
}

func (n outsideNode) folder() string { return filepath.Join(n.dir, n.node) }

// files returns the blocks that give a node these templates of testdata/interop, which see the options as option.value.
func (l *outsideLab) files(options string, names ...string) (blocks string) {
	for _, name := range names {
		content, err := os.ReadFile(filepath.Join("testdata", "interop", name))
		l.must(err)
		l.must(os.WriteFile(filepath.Join(l.dir, name), content, 0o600))
		blocks += block(`dynamic "file"`, "for_each = [{"+options+"}]", "iterator = option",
			fmt.Sprintf("labels = [%q]\ncontent { template = %[1]q }", name))
	}
	return blocks
}

// start brings the lab up, and captures its links.
func (l *outsideLab) start(texts ...string) {
	l.t.Helper()
	file := filepath.Join(l.dir, "lab.hcl")
	l.must(os.WriteFile(file, []byte(strings.Join(texts, "\n")), 0o600))
	l.lab = up(l.t, file, "--capture", l.dir)
}

// await repeats a check until it finds no fault. No event tells when another program's tables change.
func (l *outsideLab) await(limit time.Duration, fault func() string) {
	l.t.Helper()
	tick, deadline := time.NewTicker(100*time.Millisecond), time.Now().Add(limit)
	defer tick.Stop()
	for problem := fault(); problem != ""; problem = fault() {
		if now := <-tick.C; now.After(deadline) {
			l.t.Fatalf("%s\n%s\n%s\n%s", problem, mvpnlab(l.t, "show", l.lab, "pe1", "isis"), mvpnlab(l.t, "show", l.lab, "pe1", "ldp"),
				mvpnlab(l.t, "show", l.lab, l.name, "log"))
		}
	}
}

// up returns the external nodes, once each has its session with this router of ours and announces its routes.
func (l *outsideLab) up(router string, texts ...string) []outsideNode {
	l.t.Helper()
	conf, err := os.ReadFile(filepath.Join("testdata", "interop", l.name+".conf"))
	l.must(err)
	l.must(os.WriteFile(filepath.Join(l.dir, "conf"), conf, 0o600))
	l.start(texts...)
	for _, n := range l.nodes {
		l.play(block(fmt.Sprintf("expect_session %q %q", router, n.node), patiently))
		if l.name == "gobgp" && n.number > 0 { // whose configuration cannot hold routes
			v4, v6, nextHop6 := n.prefix("ipv4"), n.prefix("vpnv6"), netip.AddrFrom16(netip.MustParseAddr(n.nextHop).As16())
			n.ask("global rib -a ipv4 add %s nexthop %s", v4, n.nextHop)
			n.ask("global rib -a ipv4-mpls add %s 100 nexthop %s", v4, n.nextHop)
			n.ask("global rib -a vpnv4 add %s label 100 rd 65001:%d rt 65001:7 nexthop %s", v4, n.number, n.nextHop)
			n.ask("global rib -a vpnv6 add %s label 100 rd 65001:%d rt 65001:7 nexthop %s", v6, n.number, nextHop6)
		}
	}
	return l.nodes
}

// patiently lets a step wait for a program that the lab does not wait for.
const patiently = `within = "30s"`

func (l *outsideLab) play(steps ...string) {
	l.t.Helper()
	play(l.t, l.lab, strings.Join(steps, "\n")).exits(0)
}

func (n outsideNode) prefix(family string) string {
	if strings.Contains(family, "v6") {
		return fmt.Sprintf("2001:db8:e:%d::/64", n.number)
	}
	return fmt.Sprintf("10.%d.0.0/24", n.number)
}

// ask runs the program's client in the node.
func (n outsideNode) ask(format string, args ...any) result {
	n.t.Helper()
	line, words := fmt.Sprintf(format, args...), []string{"exec", n.lab, n.node, "--", n.client}
	switch n.name {
	case "bird":
		words = append(words, "-s", filepath.Join(n.folder(), "socket"), line)
	case "frr":
		words = append(words, "--config_dir", n.folder(), "--vty_socket", n.folder(), "--daemon", "bgpd", "--command", line)
	default:
		words = append(words, strings.Fields(line)...)
	}
	return mvpnlab(n.t, words...).exits(0)
}

// awaitPaths waits until the node has exactly these paths for a prefix. No event tells when its table changes.
func (n outsideNode) awaitPaths(family, prefix string, want ...outsidePath) {
	n.t.Helper()
	tick, deadline := time.NewTicker(50*time.Millisecond), time.Now().Add(30*time.Second)
	defer tick.Stop()
	for ; ; <-tick.C {
		got := n.paths(n, family, prefix)
		slices.SortFunc(got, func(a, b outsidePath) int { return strings.Compare(a.nextHop, b.nextHop) })
		if slices.Equal(got, want) {
			return
		}
		if time.Now().After(deadline) {
			n.t.Fatalf("%s in %s has for %s %s\n%+v, want\n%+v\n%s", n.name, n.node, family, prefix, got, want, mvpnlab(n.t, "show", n.lab, n.node, "log"))
		}
	}
}

func birdPaths(n outsideNode, family, prefix string) (paths []outsidePath) {
	var rd, network string
	for line := range strings.Lines(n.ask("show route table t_%s all", strings.ReplaceAll(family, "-", "_")).stdout) {
		words := strings.Fields(line)
		if i := slices.IndexFunc(words, func(w string) bool { return strings.Contains(w, "/") }); line[0] > ' ' && i >= 0 {
			rd, network = strings.Join(words[:i], ""), words[i]
		}
		if network != prefix || len(words) == 0 {
			continue
		}
		value := strings.Join(words[1:], " ")
		if words[0] == "Type:" {
			paths = append(paths, outsidePath{rd: rd})
		}
		switch last := len(paths) - 1; words[0] {
		case "BGP.next_hop:":
			paths[last].nextHop = value
		case "BGP.mpls_label_stack:":
			paths[last].label = value
		case "BGP.as_path:":
			paths[last].asPath = value
		case "BGP.ext_community:":
			paths[last].targets = itemsWith(strings.NewReplacer(", ", ":", ")", "").Replace(value), "(rt:")
		}
	}
	return paths
}

// itemsWith keeps the items of a list that have a prefix, without it.
func itemsWith(list, prefix string) string {
	var kept []string
	for item := range strings.FieldsSeq(list) {
		if rest, ok := strings.CutPrefix(item, prefix); ok {
			kept = append(kept, rest)
		}
	}
	return strings.Join(kept, " ")
}

func frrPaths(n outsideNode, family, prefix string) (paths []outsidePath) {
	type path struct {
		Path              string
		Nexthops          []struct{ IP netip.Addr }
		RemoteLabel       json.Number
		ExtendedCommunity struct{ String string }
	}
	brief := func(p path) outsidePath {
		return outsidePath{nextHop: p.Nexthops[0].IP.Unmap().String(), asPath: p.Path}
	}
	name, isVPN := strings.CutPrefix(family, "vpn")
	if !isVPN {
		for _, p := range fromJSON[struct{ Routes map[string][]path }](n.ask("show bgp %s unicast json", family)).Routes[prefix] {
			paths = append(paths, brief(p))
		}
		return paths
	}
	// The detailed view has labels and targets, but prints a VPN-IPv4 route's IPv6 next hop as 0.0.0.0.
	type table struct {
		Routes struct{ RouteDistinguishers map[string]map[string][]path }
	}
	all := n.ask("show bgp ip%s vpn json", name)
	if !strings.Contains(all.stdout, prefix) { // an empty table is not printed as JSON
		return nil
	}
	for rd, routes := range fromJSON[table](all).Routes.RouteDistinguishers {
		if routes[prefix] == nil {
			continue
		}
		details := fromJSON[map[string]struct{ Paths []path }](n.ask("show bgp ip%s vpn %s json", name, prefix))[rd].Paths
		for i, p := range routes[prefix][:min(len(routes[prefix]), len(details))] {
			whole := brief(p)
			whole.rd, whole.label, whole.targets = rd, string(details[i].RemoteLabel), itemsWith(details[i].ExtendedCommunity.String, "RT:")
			paths = append(paths, whole)
		}
	}
	return paths
}

func gobgpPaths(n outsideNode, family, prefix string) (paths []outsidePath) {
	type path struct {
		NLRI struct {
			Prefix string
			Labels []int
		}
		Attrs []struct {
			Type    int
			Nexthop string
			Value   json.RawMessage
			ASPaths []struct{ ASNs []int } `json:"as_paths"`
		}
	}
	list := func(numbers []int) string { return strings.Trim(fmt.Sprint(numbers), "[]") }
	for key, found := range fromJSON[map[string][]path](n.ask("global rib -j -a %s", strings.Replace(family, "labeled", "mpls", 1))) {
		for _, p := range found {
			if p.NLRI.Prefix != prefix {
				continue
			}
			whole := outsidePath{rd: strings.TrimSuffix(strings.TrimSuffix(key, prefix), ":"), label: list(p.NLRI.Labels)}
			for _, attr := range p.Attrs {
				whole.nextHop += attr.Nexthop
				for _, segment := range attr.ASPaths {
					whole.asPath += list(segment.ASNs)
				}
				if attr.Type != 16 {
					continue
				}
				var communities []struct {
					Subtype int
					Value   string
				}
				n.must(json.Unmarshal(attr.Value, &communities))
				for _, c := range communities {
					if c.Subtype == 2 {
						whole.targets = strings.TrimSpace(whole.targets + " " + c.Value)
					}
				}
			}
			paths = append(paths, whole)
		}
	}
	return paths
}
