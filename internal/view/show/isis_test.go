package show

import (
	"net/netip"
	"testing"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/state"
)

func TestISISIsShownAsAdjacenciesDatabaseAndRoutes(t *testing.T) {
	loopback, v4 := netip.MustParsePrefix("198.18.0.2/32"), []inet.Family{inet.IPv4}
	got := printed(t, state.ISIS, state.Tables{ISIS: []state.ISISInstance{{
		NET: "49.0001.1980.1800.0001.00", Backoff: "quiet", SPFRuns: 2,
		Adjacencies: []state.Adjacency{
			{Interface: "p1", State: "up", SystemID: "1980.1800.0002", Hostname: "p1", Families: v4, Metric: 10, HoldTime: 30},
			{Interface: "p2", State: "down", Metric: 10, Problem: "BFD found the link dead", Downs: 2, LastDown: "no Hello came for 30s"},
		},
		Database: []state.LSP{{
			ID: "1980.1800.0002.00-00", Hostname: "p1", Sequence: 3, Checksum: 0xab, Lifetime: 1100, Overload: v4,
			Neighbours: []state.LSPNeighbour{{ID: "1980.1800.0001.00", Hostname: "pe1", Metric: 10}}, Prefixes: []state.LSPPrefix{{Prefix: loopback}},
		}, {ID: "1980.1800.0002.00-01", Hostname: "p1", Sequence: 1, Checksum: 1}},
		Routes: []state.ISISRoute{{Prefix: loopback, Via: netip.MustParseAddr("198.18.16.2"), Interface: "p1", Metric: 10}},
	}}}, false)
	want := `NET 49.0001.1980.1800.0001.00, 2 SPF runs, back-off quiet

INTERFACE  STATE  NEIGHBOUR  SYSTEM ID       FAMILIES  METRIC  HOLD TIME
p1         up     p1         1980.1800.0002  ipv4      10      30s
p2         down   -          -               -         10      -
    not in use: BFD found the link dead
    went down 2 times, last because no Hello came for 30s

LSP                   ROUTER  SEQUENCE  CHECKSUM  LIFETIME  OVERLOAD
1980.1800.0002.00-00  p1      3         0x00ab    1100s     ipv4
    topology 0: neighbour pe1, metric 10
    topology 0: prefix 198.18.0.2/32, metric 0
1980.1800.0002.00-01  p1      1         0x0001    purged    -

PREFIX         VIA          INTERFACE  METRIC
198.18.0.2/32  198.18.16.2  p1         10
`
	if got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}
