package underlay

import (
	"net/netip"
	"slices"
	"testing"

	"mvpnlab/internal/model/config"
)

var (
	addr   = netip.MustParseAddr
	prefix = netip.MustParsePrefix
)

// isisTable is an ASBR's, with routes such as another implementation may give it.
func isisTable() *Table {
	c := &config.Router{Role: config.RoleASBR, Loopback4: addr("10.0.0.1"), Settings: config.DefaultSettings(), Interfaces: []config.Interface{
		{Name: "a", Addrs: []netip.Prefix{prefix("10.1.0.1/24")}}, {Name: "b", Addrs: []netip.Prefix{prefix("10.2.0.1/24")}},
	}}
	t := &Table{}
	t.Configure(c, map[string]bool{"a": true, "b": true})
	route := func(to string, metric uint32) config.Route {
		return config.Route{Prefix: prefix(to), Via: addr("10.1.0.2"), Interface: "a", Metric: metric}
	}
	t.SetISIS([]config.Route{route("0.0.0.0/0", 1), route("10.0.0.0/8", 2), route("10.0.0.0/24", 3), route("10.0.0.2/32", 4), route("10.2.0.0/24", 5)})
	return t
}

func TestTheLongestMatchWinsAmongISISLinksAndBGP(t *testing.T) {
	table, overB := isisTable(), addr("10.2.0.2")
	for _, learned := range []string{"10.0.0.2/32", "10.0.0.9/32", "10.0.0.0/16"} {
		table.Learn(prefix(learned), overB)
	}
	overA := func(metric uint32) Hop { return Hop{Interface: "a", Via: addr("10.1.0.2"), Metric: metric} }
	external := Hop{Interface: "b", Via: overB, External: true, BGPNextHop: addr("10.2.0.2")}
	for to, want := range map[string]Hop{
		"192.0.2.1": overA(1), "10.9.0.1": overA(2), "10.0.0.3": overA(3), "10.0.0.2": overA(4),
		"10.2.0.2": {Interface: "b", Via: overB}, "10.0.0.9": external, "10.0.1.1": external,
	} {
		if got, ok := table.Lookup(addr(to)); !ok || got != want {
			t.Errorf("the way to %s is %+v, want %+v", to, got, want)
		}
	}
	if r := longestMatch(table, addr("10.0.0.9")); r.Interface != "b" {
		t.Errorf("the kernel's route to another AS's loopback is %+v", r)
	}
}

func TestOnlyHostRoutesOfISISCrossTheBorder(t *testing.T) {
	if got := isisTable().Loopbacks(); !slices.Equal(got, []netip.Prefix{prefix("10.0.0.1/32"), prefix("10.0.0.2/32")}) {
		t.Errorf("the loopbacks are %v", got)
	}
}

func TestISISRoutesGoWithTheSubnetOfTheirNextHop(t *testing.T) {
	table := isisTable()
	c := *table.cfg
	c.Interfaces = []config.Interface{{Name: "a", Addrs: []netip.Prefix{prefix("2001:db8:b::1/64")}}}
	table.Configure(&c, table.up)
	if routes := table.Kernel().Routes; len(routes) > 0 {
		t.Errorf("the kernel is given %v", routes)
	}
}

func TestNoSummaryHidesAShortPrefixOfISIS(t *testing.T) {
	_, tables := ringTables(t, 40)
	table := tables["p20"]
	other := table.cfg.Routes[0]
	other.Prefix = prefix("0.0.0.0/0")
	table.SetISIS([]config.Route{other})
	if got, want := len(table.Kernel().Routes), len(table.cfg.Routes)+1; got != want {
		t.Errorf("the kernel is given %d routes, want %d", got, want)
	}
}

func TestLinksHaveALinkLocalAddressWhereLDPRuns(t *testing.T) {
	c := &config.Router{Settings: config.DefaultSettings()}
	has := func(kind config.Kind) bool {
		return LinkLocal(c, &config.Interface{Kind: kind, Addrs: []netip.Prefix{prefix("2001:db8::1/64")}}).IsValid()
	}
	got := []bool{has(config.KindCore)}
	c.Settings.Encapsulation = config.EncapsulationMPLS
	got = append(got, has(config.KindCore), has(config.KindBorder))
	c.BorderLDP = true
	if got = append(got, has(config.KindBorder), has(config.KindCE)); !slices.Equal(got, []bool{false, true, false, true, false}) {
		t.Errorf("got %v", got)
	}
}
