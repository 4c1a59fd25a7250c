package show

import (
	"net/netip"
	"strings"
	"testing"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/wire/ldpmsg"
)

var (
	nearLoopback, farLoopback = netip.MustParseAddr("198.18.0.2"), netip.MustParseAddr("198.18.0.9")
	linkAddr                  = netip.MustParseAddr("198.18.16.2")
	farLSP                    = inet.NumberedP2MP(farLoopback, 7)
)

func wantTable(t *testing.T, topic state.Topic, tables state.Tables, want string) {
	t.Helper()
	if got := printed(t, topic, tables, false); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestLDPIsShownAsNeighboursBindingsAndTrees(t *testing.T) {
	wantTable(t, state.LDP, state.Tables{LDP: []state.LDPInstance{{
		ID: "198.18.0.1:0",
		Neighbours: []state.LDPNeighbour{
			{Interface: "p1", ID: "198.18.0.2:0", Families: []inet.Family{inet.IPv4}, State: "operational", Local: netip.MustParseAddr("198.18.0.1"),
				Remote: nearLoopback, Capabilities: []string{"p2mp"}, Synchronized: true},
			{Interface: "p2", State: "non-existent", Problem: "no Hellos arrive", Downs: 1, LastDown: "the link lost carrier"},
		},
		Bindings: []state.LDPBinding{
			{Prefix: netip.MustParsePrefix("198.18.0.1/32"), Local: new(uint32(0)), Remote: []state.LDPLabel{{Interface: "p1", Label: 20}}},
			{Prefix: netip.MustParsePrefix("198.18.0.2/32"), Remote: []state.LDPLabel{{Interface: "p1", Label: 3, InUse: true}, {Interface: "p3", Label: 21}}},
		},
		Trees: []state.LDPTree{
			{P2MP: farLSP, Signalled: ldpmsg.Recursive{Inner: farLSP}.Wrap(nearLoopback), Role: "bud", Upstream: "p1", Label: 30,
				Branches: []state.LDPLabel{{Interface: "p3", Label: 31, InUse: true}, {Interface: "p1", Label: 32}}},
			{P2MP: inet.NumberedP2MP(farLoopback, 8), Role: "leaf", Reason: &state.Reason{Text: "there is no route to the root"}},
		},
	}}}, `LDP identifier 198.18.0.1:0

INTERFACE  STATE         NEIGHBOUR     HELLOS  LOCAL       REMOTE      SYNCHRONIZED
p1         operational   198.18.0.2:0  ipv4    198.18.0.1  198.18.0.2  yes
    capabilities: p2mp
p2         non-existent  -             -       -           -           no
    ! no Hellos arrive
    went down 1 time, last because the link lost carrier

PREFIX         LOCAL LABEL    IN USE                 ALSO HELD
198.18.0.1/32  explicit-null  -                      20 from p1
198.18.0.2/32  -              implicit-null from p1  21 from p3

MULTIPOINT LSP            ROLE  UPSTREAM  LOCAL LABEL  BRANCHES
root 198.18.0.9 lsp-id 7  bud   p1        30           31 to p3, 32 to p1 (not in use)
    signalled upstream as root 198.18.0.2 recursive (root 198.18.0.9 lsp-id 7)
root 198.18.0.9 lsp-id 8  leaf  -         -            -
    ! there is no route to the root
`)
}

func TestLabelsAreShownWithWhatIsDoneToThem(t *testing.T) {
	toP1 := func(endpoint netip.Addr, labels ...uint32) []state.LabelOutput {
		return []state.LabelOutput{{Encapsulation: "mpls", Labels: labels, Endpoint: endpoint, Interface: "p1", Via: linkAddr}}
	}
	wantTable(t, state.Labels, state.Tables{Labels: []state.LabelEntry{
		{In: 17, Owner: "vrf", VPNs: []string{"tv"}, Packets: 5},
		{In: 18, Owner: "vpn", Out: toP1(farLoopback, 20, 40)},
		{In: 19, Owner: "vpn", Out: []state.LabelOutput{{Encapsulation: "udp", Labels: []uint32{41}, Endpoint: farLoopback}}},
		{In: 21, Owner: "ldp", To: nearLoopback, Out: toP1(nearLoopback)},
		{In: 22, Owner: "ldp", To: farLoopback, Out: []state.LabelOutput{{Encapsulation: "mpls", Endpoint: farLoopback}}, Drops: map[string]uint64{"no-lsp": 3}},
		{In: 23, Owner: "bgp", To: netip.MustParseAddr("198.18.0.1")},
		{In: 30, Owner: "mldp", P2MP: farLSP, Out: toP1(netip.Addr{}, 31), VPNs: []string{"tv"}, Packets: 9},
		{Owner: "ldp", To: farLoopback, Out: toP1(farLoopback, 20)},
		{Owner: "ldp", To: nearLoopback, Out: toP1(nearLoopback)},
	}}, `IN  OWNER  LSP                       ACTION         OUT                                   PACKETS
17  vrf    -                         pop            VPN tv                                5
18  vpn    -                         swap to 20 40  p1 via 198.18.16.2 toward 198.18.0.9  0
19  vpn    -                         swap to 41     in UDP to 198.18.0.9                  0
21  ldp    to 198.18.0.2             pop            p1 via 198.18.16.2                    0
22  ldp    to 198.18.0.9             no LSP         -                                     0
    dropped 3 no-lsp
23  bgp    to 198.18.0.1             pop            this router                           0
30  mldp   root 198.18.0.9 lsp-id 7  swap to 31     p1 via 198.18.16.2                    9
                                     pop            VPN tv
-   ldp    to 198.18.0.9             push 20        p1 via 198.18.16.2                    0
-   ldp    to 198.18.0.2             send           p1 via 198.18.16.2                    0
`)
}

func TestTheMPLSTablesHaveNoNullInJSON(t *testing.T) {
	tables := state.Tables{LDP: []state.LDPInstance{{}}, Labels: []state.LabelEntry{{Out: []state.LabelOutput{{}}}}}
	for topic, want := range map[state.Topic]int{state.LDP: 3, state.Labels: 1} {
		if got := printed(t, topic, tables, true); strings.Contains(got, "null") || strings.Count(got, "[]") != want {
			t.Errorf("got %s", got)
		}
	}
}

func TestTunnelsAndRoutesSayWhereTheyUseMPLS(t *testing.T) {
	wantTable(t, state.Tunnels, state.Tables{Tunnels: []state.Tunnel{
		{Kind: "inclusive", Type: "mldp", Role: "stitch", InP2MP: farLSP, Encapsulation: "mpls", Endpoint: linkAddr, Label: 40},
		{Kind: "inclusive", Type: "mldp", Role: "stitch", InLabel: 41, P2MP: inet.NumberedP2MP(nearLoopback, 1)},
	}}, `KIND       TYPE  ROLE    IN LABEL  IN LSP                    TO                              PACKETS
inclusive  mldp  stitch  -         root 198.18.0.9 lsp-id 7  198.18.16.2 label 40 over mpls  0
inclusive  mldp  stitch  41        -                         p2mp root 198.18.0.2 lsp-id 1   0
`)
	routes := []state.VRFRoute{
		{Prefix: netip.MustParsePrefix("10.1.1.0/24"), Interface: state.Backbone, NextHop: nearLoopback, Label: 17, Encapsulation: "udp"},
		{Prefix: netip.MustParsePrefix("10.1.2.0/24"), Interface: state.Backbone, NextHop: farLoopback, Label: 18, Encapsulation: "mpls",
			Reason: &state.Reason{Text: "there is no LSP to 198.18.0.9"}},
	}
	got := printed(t, state.VRFs, state.Tables{VRFs: []state.VRF{{VPN: "tv", Routes: routes}}}, false)
	if !strings.HasSuffix(got, "17     udp\ntv   10.1.2.0/24  backbone   198.18.0.9  18     mpls\n    ! there is no LSP to 198.18.0.9\n") {
		t.Errorf("got\n%s", got)
	}
	udpOnly := state.Tables{
		VRFs:    []state.VRF{{VPN: "tv", Routes: routes[:1]}},
		Tunnels: []state.Tunnel{{Encapsulation: "udp", Endpoint: farLoopback, Label: 17}},
	}
	if got := printed(t, state.VRFs, udpOnly, false) + printed(t, state.Tunnels, udpOnly, false); strings.Contains(got, "udp") || strings.Contains(got, "mpls") {
		t.Errorf("a lab without MPLS prints\n%s", got)
	}
}
