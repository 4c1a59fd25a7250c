package explain

import (
	"context"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"mvpnlab/internal/base/exit"
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/setting"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/proto/pim"
	"mvpnlab/internal/view/explain/watch"
	"mvpnlab/nodes"
)

// finding is what a user acts on: the verdict, and the code, the place and the advice of the break.
type finding struct {
	verdict       Verdict
	code, at, fix string
}

type explainCase struct {
	name  string
	setUp func(*fakeLab)
	want  finding
	// says is a part of the printed explanation.
	says string
}

func runCases(t *testing.T, cases []explainCase) {
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			l := newFakeLab(t)
			c.setUp(l)
			e, err := l.explain(t)
			if err != nil {
				t.Fatal(err)
			}
			got := finding{verdict: e.Verdict}
			if e.Break != nil {
				got.code, got.at, got.fix = e.Break.Code, e.Break.Router, e.Break.Fix
			}
			if text := strings.Join(e.Lines(), "\n"); got != c.want || !strings.Contains(text, c.says) {
				t.Errorf("got  %q\nwant %q, with %q in\n%s", got, c.want, c.says, text)
			}
		})
	}
}

func TestAPathWithoutAFaultIsWholeOrUntried(t *testing.T) {
	runCases(t, []explainCase{
		{"every packet arrives once", func(l *fakeLab) {
			l.build()
			l.send(10)
		}, finding{verdict: Whole}, "the path is whole: 10 of 10 packets have reached viewer, each once"},

		{"the source is taken from the host's join", func(l *fakeLab) {
			l.build()
			l.send(10)
			l.question.Source = ""
		}, finding{verdict: Whole}, "is on the LAN of the source, studio"},

		{"a router's identifier is the root's address", func(l *fakeLab) {
			l.plan.Node("pe1").RouterID, l.plan.Node("pe4").RouterID = l.addr("pe4"), l.addr("pe1")
			l.build()
		}, finding{verdict: Untried}, "picks the root pe1"},

		{"packets arrive although the tables show no path", func(l *fakeLab) {
			l.join("pe3", "rr")
			l.send(10)
		}, finding{verdict: Whole}, "note: packets arrive although the tables cannot be followed"},

		{"the source has stopped sending", func(l *fakeLab) {
			l.build()
			l.entry("pe1").Drops = map[string]uint64{"too-big": 3}
		}, finding{verdict: Untried}, "earlier, pe1 has dropped packets of the flow as too-big (3)"},

		{"the source has never sent", func(l *fakeLab) {
			l.build()
			l.entry("pe1").Packets, l.entry("pe3").Packets = 0, 0
		}, finding{Untried, "source-not-sending", "pe1", "have studio send, with a TTL of at least 3"}, "the path is built but untried"},
	})
}

func TestAJoinThatIsOnItsWayIsNotTakenForDead(t *testing.T) {
	runCases(t, []explainCase{
		{"the join reaches the root after the root was asked", func(l *fakeLab) {
			l.join("pe3", "rr")
			l.whileWatched = func() {
				l.tables["pe3"].Routes, l.tables["rr"].Routes = nil, nil
				l.build()
			}
		}, finding{verdict: Untried}, "imports it into VRF tv"},

		{"the tables never settle", func(l *fakeLab) {
			l.join("pe3", "rr")
			code := "changing"
			l.whileWatched = func() {
				code += "-again"
				l.withhold("rr", "pe1", code)
			}
		}, finding{verdict: Unknown}, "kept changing while they were read"},
	})
}

func TestNoHopIsMarkedBrokenWhileTheTablesKeepChanging(t *testing.T) {
	l, code := newFakeLab(t), "changing"
	l.join("pe3", "rr")
	l.whileWatched = func() {
		code += "-again"
		l.withhold("rr", "pe1", code)
	}
	e, err := l.explain(t)
	if err != nil {
		t.Fatal(err)
	}
	if slices.ContainsFunc(e.Join, func(h Hop) bool { return h.Broken }) {
		t.Errorf("a hop is marked in\n%s", strings.Join(e.Lines(), "\n"))
	}
}

func TestAPEsRouterIDNamesItAsAPIMNeighbourOnAnIPv6Backbone(t *testing.T) {
	runCases(t, []explainCase{
		{"the root's router ID is another PE's IPv4 loopback", func(l *fakeLab) {
			pe1, pe4 := l.plan.Node("pe1"), l.plan.Node("pe4")
			pe1.RouterID, pe4.RouterID = pe4.Loopback4, pe1.Loopback4
			l.build()
			l.tables["pe3"].Joins[0].NLRI, l.entry("pe3").Neighbour = "", pe1.RouterID
		}, finding{verdict: Untried}, "sends it a PIM Join over the inclusive tunnel"},
	})
}

func TestAnExternalNodeIsBlamedForAMissingRouteOnlyIfItIsOnTheWay(t *testing.T) {
	runCases(t, []explainCase{
		{"the source is behind it", func(l *fakeLab) {
			l.question.Source, l.flow.Source = "guest", l.plan.Site("guest").Host.Addr(inet.IPv4)
			l.memberships = []nodes.Membership{{Site: "viewer", Source: l.flow.Source, Group: l.flow.Group}}
			l.cannotJoin("no-route-to-source")
		}, finding{Broken, "external", "ext", "have ext send one"}, "pe3 has had no route"},

		{"the source is in a third AS, and its PE has failed", func(l *fakeLab) {
			l.question.Source, l.flow.Source = "abroad", l.plan.Site("abroad").Host.Addr(inet.IPv4)
			l.cannotJoin("no-route-to-source")
			l.fail("pe4")
		}, finding{Broken, "no-route-to-source", "pe4", `restore "pe4"`}, "it is not running, so no route leads to"},
	})
}

func TestAJoinIsFollowedFromAnExternalNodeAcrossAnOptionABorder(t *testing.T) {
	guestJoins := func(l *fakeLab) {
		l.build()
		l.question.Site = "guest"
		l.memberships = []nodes.Membership{{Site: "guest", Source: l.flow.Source, Group: l.flow.Group}}
	}
	runCases(t, []explainCase{
		{"the join has crossed the border", func(l *fakeLab) {
			guestJoins(l)
			l.entry("pe3").Out = []string{"ext"}
		}, finding{verdict: Untried}, "pe3 has had a join from it"},

		{"the root sends the flow only for another site", guestJoins,
			finding{Broken, "external", "ext", "have ext send one"}, "pe3 has had no join for the flow from this external node"},
	})
}

func TestAJoinThatDiesOnTheViewersLANIsExplained(t *testing.T) {
	runCases(t, []explainCase{
		{"the host has not joined", func(*fakeLab) {},
			finding{Broken, "not-joined", "viewer", `join "viewer" to the group`}, "pe3 has heard no IGMP report"},

		{"the host's report is lost", func(l *fakeLab) {
			l.memberships = []nodes.Membership{{Site: "viewer", Source: l.flow.Source, Group: l.flow.Group}}
			l.cable("viewer", "pe3").State = "silent"
		}, finding{Broken, "not-joined", "viewer", `restore_link "viewer" "pe3", and then have viewer leave and join again, or wait out query_interval`},
			"has failed silently"},

		{"the host's link is down", func(l *fakeLab) {
			l.cable("viewer", "pe3").State = "down"
		}, finding{Broken, "link-down", "pe3", `restore_link "viewer" "pe3"`}, "has no router on its LAN"},

		{"the leaf is down", func(l *fakeLab) {
			l.fail("pe3")
		}, finding{Broken, "node-down", "pe3", `restore "pe3"`}, "has no router on its LAN"},

		{"an IGMPv2 host joins a source-specific group", func(l *fakeLab) {
			l.plan.Site("viewer").IGMPVersion = 2
			l.tables["pe3"].VRFs[0].Members = []state.Member{{Interface: "viewer", Group: l.flow.Group, Reason: &state.Reason{Code: "ssm-needs-source"}}}
		}, finding{Broken, "ssm-needs-source", "pe3", "set igmp_version = 3 on the site viewer, and then have viewer leave the group, and join it with a source"},
			"ignores the report"},

		{"an any-source group has no rendezvous point", func(l *fakeLab) {
			l.question.Group = netip.MustParseAddr("239.1.1.1")
			l.tables["pe3"].VRFs[0].Members = []state.Member{{Interface: "viewer", Group: l.question.Group}}
			l.tables["pe3"].Mroutes = []state.Mroute{{VPN: "tv", Group: l.question.Group, Reason: &state.Reason{Code: pim.ReasonNoRP}}}
		}, finding{Broken, pim.ReasonNoRP, "pe3", `set rp = "studio" on VPN tv, or name a source in the join`}, "has no way toward a rendezvous point"},
	})
}

func TestALeafThatSendsNoJoinIsExplained(t *testing.T) {
	runCases(t, []explainCase{
		{"the source is on no site's LAN", func(l *fakeLab) {
			l.flow.Source, l.question.Source = netip.MustParseAddr("203.0.113.1"), "203.0.113.1"
			l.cannotJoin("no-route-to-source")
		}, finding{Broken, "no-route-to-source", "pe3", "name the address of a site's host as the source"}, "which is on no site's LAN"},

		{"the source's link is down", func(l *fakeLab) {
			l.cannotJoin("no-route-to-source")
			l.cable("studio", "pe1").State = "down"
		}, finding{Broken, "no-route-to-source", "pe1", `restore_link "studio" "pe1"`}, "its link to studio is down"},

		{"the source is in another VPN", func(l *fakeLab) {
			l.flow.Source, l.question.Source = l.plan.Site("booth").Host.Addr(inet.IPv4), "booth"
			l.cannotJoin("no-route-to-source")
		}, finding{Broken, "mismatched-targets", "pe3", `set route_target = "65001:100" on VPN tv, VPN radio, or move the two sites into one VPN`},
			"pe1 exports the route to booth with the target"},

		{"the reflector withholds the route to the source", func(l *fakeLab) {
			l.cannotJoin("no-route-to-source")
			l.plan.Node("pe3").Settings.ExtendedNextHop = false
			l.advertise(toSource(l), "pe1", "rr")
			l.withhold("rr", "pe3", "no-extended-next-hop")
		}, finding{Broken, "no-extended-next-hop", "rr", "set extended_next_hop = true on pe3"}, "it withholds the vpnv4 route"},

		{"the leaf does not import the route to the source", func(l *fakeLab) {
			l.cannotJoin("no-route-to-source")
			l.advertise(toSource(l), "pe1", "rr", "pe3")
			l.route("pe3").Reason = &state.Reason{Code: "no-import-target"}
		}, finding{Broken, "no-import-target", "pe3", `have pe1 advertise the route with the route target 65001:1: fail "pe1" and restore "pe1"`},
			"it turns away the vpnv4 route"},

		{"the route to the source names no root", func(l *fakeLab) {
			l.cannotJoin("no-vrf-route-import")
		}, finding{Broken, "no-vrf-route-import", "pe3", `have pe1 advertise the route with a VRF Route Import community: fail "pe1" and restore "pe1"`},
			"sends no join"},
	})
}

func TestAJoinThatDiesInTheBackboneIsExplained(t *testing.T) {
	runCases(t, []explainCase{
		{"the reflector is down", func(l *fakeLab) {
			l.join("pe3")
			l.fail("rr")
		}, finding{Broken, "session-down", "pe3", `restore "rr"`}, "because rr is not running"},

		{"the link to the root is down", func(l *fakeLab) {
			l.join("pe3", "rr")
			l.cable("pe1", "rr").State, l.session("rr", "pe1").State = "down", "idle"
		}, finding{Broken, "session-down", "rr", `restore_link "pe1" "rr"`}, "x rr      is as far as the join gets"},

		{"the root's underlay is IPv4 and every other router's is IPv6", func(l *fakeLab) {
			l.question.Site = "abroad"
			l.join("pe4", "asbr2", "asbr1", "rr")
			l.session("rr", "pe1").State, l.session("rr", "pe1").Reachable = "idle", false
			l.plan.Node("pe1").Settings.Underlay = config.UnderlayIPv4
		}, finding{Broken, "session-down", "rr", `set underlay = "dual" on pe1, pe2, rr, asbr1, asbr2, pe4, and set signal = "ipv6" on pe2, pe4`},
			"because it has no route to"},

		{"an ASBR implements only RFC 6514", func(l *fakeLab) {
			l.question.Site = "abroad"
			l.plan.Node("asbr1").Settings.CMulticast = config.CMulticastRFC6514
			l.join("pe4", "asbr2", "asbr1")
			l.route("asbr1").Reason = &state.Reason{Code: "legacy-asbr"}
		}, finding{Broken, "legacy-asbr", "asbr1", `set c_multicast = "root-distinguisher" on asbr1`}, "asbr2   passes it to asbr1"},

		{"a join toward another root has the same NLRI", func(l *fakeLab) {
			l.question.Site = "abroad"
			l.plan.Node("pe4").Settings.CMulticast = config.CMulticastRFC6514
			l.join("pe4", "asbr2", "asbr1", "rr")
			l.route("rr").Best = false
			l.advertise(state.Route{Family: "mvpn4", NLRI: "07", Root: l.addr("pe2")}, "pe3", "rr", "pe2")
		}, finding{Broken, "colliding-joins", "rr", `set c_multicast = "root-distinguisher" on pe4`}, "has the same NLRI as one from pe3 toward pe2"},

		{"the root cannot ask for an IPv6 route target", func(l *fakeLab) {
			l.plan.Node("pe1").Settings.RTConstraint = config.RTConstraintRFC4684
			l.join("pe3", "rr")
			l.withhold("rr", "pe1", "rt-constraint-ipv6")
		}, finding{Broken, "rt-constraint-ipv6", "rr", `set rt_constraint = "ipv6" on pe1`}, "it withholds the join from pe1"},

		{"the root has treated the join as withdrawn", func(l *fakeLab) {
			l.join("pe3", "rr", "pe1")
			l.tables["pe1"].Routes, l.tables["pe1"].Log = nil, []state.LogEntry{{Message: "treat-as-withdraw peer=rr"}}
		}, finding{Broken, "malformed-attribute", "pe1", `have rr send the route again intact: fail "rr" and restore "rr"`}, "its log says: treat-as-withdraw"},

		{"the root has disabled the family", func(l *fakeLab) {
			l.join("pe3", "rr")
			l.session("pe1", "rr").Disabled = []string{"mvpn4"}
		}, finding{Broken, "family-disabled", "pe1", `reset the session: fail "pe1" and restore "pe1"`}, "it ignores every mvpn4 route from rr"},

		{"the join is lost on a link that has failed silently", func(l *fakeLab) {
			l.join("pe3", "rr", "pe1")
			l.tables["pe1"].Routes, l.cable("pe1", "rr").State = nil, "silent"
		}, finding{Broken, "route-lost", "pe1", `restore_link "pe1" "rr"`}, "rr has sent it the join"},

		{"the root does not answer", func(l *fakeLab) {
			l.build()
			l.errors["pe1"] = exit.Mark(exit.Failed, nodes.ErrNoAnswer)
		}, finding{Broken, "not-answering", "pe1", `fail "pe1" and restore "pe1"`}, "it does not answer"},
	})
}

func TestATunnelThatDoesNotServeTheLeafIsExplained(t *testing.T) {
	runCases(t, []explainCase{
		{"the root has not learned of the leaf", func(l *fakeLab) {
			l.build()
			l.entry("pe1").To, l.tables["pe1"].Tunnels = nil, nil
			l.advertise(state.Route{Family: "mvpn4", Type: "intra-as-ipmsi", NLRI: "01", RD: l.tables["pe3"].VRFs[0].RD}, "pe3", "rr")
			l.session("pe1", "rr").Disabled = []string{"mvpn4"}
		}, finding{Broken, "family-disabled", "pe1", `reset the session: fail "pe1" and restore "pe1"`}, "has no tunnel that reaches pe3"},

		{"the underlay does not reach the tunnel's endpoint", func(l *fakeLab) {
			l.build()
			l.cable("pe3", "rr").State = "down"
		}, finding{Broken, "unreachable-endpoint", "pe1", `restore_link "pe3" "rr"`}, "the IGP has no"},

		{"the leaf expects another label", func(l *fakeLab) {
			l.build()
			l.entry("pe3").From[0].Label++
		}, finding{Broken, "wrong-tunnel", "pe3", ""}, "discards what comes by that tunnel"},
	})
}

func TestLossIsTracedToItsPlace(t *testing.T) {
	runCases(t, []explainCase{
		{"a link loses some packets", func(l *fakeLab) {
			l.build()
			l.cable("pe3", "rr").Impairment.Loss = 30
			l.send(10, 10, 10, 10, 7)
		}, finding{Broken, "packets-lost", "rr", `impair "pe3" "rr" with no loss`}, "it sends 10 toward pe3, where 7 arrive"},

		{"netem loses packets before the source's capture has them", func(l *fakeLab) {
			l.build()
			l.cable("studio", "pe1").Impairment.Loss = 30
			l.send(40)
			l.sent.Packets = 40
		}, finding{Broken, "packets-lost", "studio", `impair "studio" "pe1" with no loss`}, "lost before they can be counted"},

		{"the loss is written in the lab file", func(l *fakeLab) {
			l.build()
			l.cable("pe1", "rr").Impairment.Loss, l.plan.Link("pe1", "rr").Impairment.Loss = 30, 30
			l.send(10, 10, 7)
		}, finding{Broken, "packets-lost", "pe1", "remove loss from the link pe1--rr"}, "loses 30% of its packets"},

		{"a link would lose the packets of a silent source", func(l *fakeLab) {
			l.build()
			l.cable("pe1", "rr").State = "silent"
		}, finding{Broken, "packets-lost", "pe1", `restore_link "pe1" "rr"`}, "they do not get on to rr"},

		{"the TTL runs out", func(l *fakeLab) {
			l.build()
			l.send(10, 10, 10, 10, 10, 0)
			l.sent.TTL = 2
		}, finding{Broken, "ttl-expired", "pe3", "have studio send with a TTL of at least 3"}, "studio sends with a TTL of 2"},

		{"the TTL of a silent source's latest packet ran out", func(l *fakeLab) {
			l.build()
			l.entry("pe1").TTL, l.entry("pe1").LastDrop = 1, "ttl-expired"
		}, finding{Broken, "ttl-expired", "pe1", "have studio send with a TTL of at least 3"}, "studio last sent with a TTL of 1"},

		{"the packets do not fit into the tunnel", func(l *fakeLab) {
			l.build()
			l.send(10, 0)
			l.sent.Size, l.plan.Link("pe1", "rr").MTU = 1500, 1500
		}, finding{Broken, "too-big", "pe1", "set mtu = 1552 on the link pe1--rr, or have studio send IP packets of at most 1448 octets"},
			"or 1552 with the tunnel's headers"},

		{"a router drops packets", func(l *fakeLab) {
			l.build()
			l.send(10, 10, 10, 10, 10, 6)
			l.entry("pe3").Drops = map[string]uint64{"queue-full": 1}
			l.whileWatched = func() { l.entry("pe3").Drops = map[string]uint64{"queue-full": 5} }
		}, finding{Broken, "packets-lost", "pe3", ""}, "it gets 10 and sends 6 on to viewer; it has dropped packets as queue-full (4)"},

		{"the viewer's kernel does not accept the packets", func(l *fakeLab) {
			l.build()
			l.send(10)
			l.refused = true
		}, finding{Broken, "not-joined", "viewer", `join "viewer" to the group`}, "the packets reach its interface"},
	})
}

func TestDuplicatesAndLoopsAreTracedToTheirPlace(t *testing.T) {
	const selective = "set selective = true on VPN tv"
	twice := watch.Count{Arrived: windowPackets, Repeated: windowPackets, MostCopies: 2}
	runCases(t, []explainCase{
		{"two roots send on inclusive tunnels", func(l *fakeLab) {
			l.build()
			l.forward("pe2")
			l.send(10)
			l.entering["pe3"], l.leaving["pe3"], l.entering["viewer"] = twice, twice, twice
		}, finding{Broken, "duplicates", "pe3", selective}, "10 of 10 packets reach viewer more than once"},

		{"two roots would send if the source did", func(l *fakeLab) {
			l.build()
			l.forward("pe2")
		}, finding{Broken, "duplicates", "pe3", selective}, "pe1 and pe2 both send the flow"},

		{"the leaf discards the second root's copy", func(l *fakeLab) {
			l.build()
			l.forward("pe2")
			l.entry("pe2").To[0].Label++
		}, finding{verdict: Untried}, "no source is sending"},

		{"a router on the path makes the copies", func(l *fakeLab) {
			l.build()
			l.send(10)
			l.leaving["rr"], l.entering["pe3"], l.leaving["pe3"], l.entering["viewer"] = twice, twice, twice, twice
		}, finding{Broken, "duplicates", "rr", ""}, "the copies are made here"},

		{"copies arrive with falling TTLs", func(l *fakeLab) {
			l.build()
			l.send(10)
			looping := watch.Count{Arrived: windowPackets, Repeated: windowPackets, MostCopies: 20, LowestTTL: 2, HighestTTL: 62}
			looping.Ways = []watch.Way{{From: l.addr("pe1"), To: l.addr("pe3")}, {From: l.addr("pe4"), To: l.addr("pe3")}}
			l.entering["pe3"], l.leaving["pe3"], l.entering["viewer"] = looping, looping, looping
		}, finding{Broken, "loop", "pe3", selective}, "TTLs from 62 down to 2"},

		{"the routes toward the source form a circle", func(l *fakeLab) {
			l.join("pe3")
			l.tables["pe3"].Joins, l.entry("pe3").In = nil, "pe2"
			l.tables["pe2"].Mroutes = []state.Mroute{{VPN: "tv", Source: l.flow.Source, Group: l.flow.Group, In: "pe3"}}
		}, finding{Broken, "loop", "pe3", ""}, "is reached a second time"},
	})
}

func TestTheVerdictIsUnknownIfTooLittleCanBeSeen(t *testing.T) {
	runCases(t, []explainCase{
		{"the time runs out", func(l *fakeLab) {
			l.build()
			l.errors["pe1"] = context.DeadlineExceeded
		}, finding{Unknown, "not-answering", "pe1", ""}, "too little can be seen at pe1"},

		{"packets arrive that were not seen to be sent", func(l *fakeLab) {
			l.build()
			l.send(10)
			l.sent = watch.Sent{}
		}, finding{verdict: Unknown}, "no site's host was seen to send them"},

		{"the leaf is an external node that may not have been asked", func(l *fakeLab) {
			pe3 := l.plan.Node("pe3")
			pe3.Role, pe3.StandsAs = config.RoleExternal, config.RolePE
		}, finding{Unknown, "external", "pe3", "have pe3 send one"}, "pe1 has had no join for the flow from this external node"},
	})
}

func TestAnExplanationListsTheHopsTheLinksAndTheChanges(t *testing.T) {
	l := newFakeLab(t)
	l.build()
	l.send(10, 10, 0)
	l.cable("pe1", "rr").Impairment.Loss, l.plan.Link("pe1", "rr").Impairment.Loss = 100, 100
	e, err := l.explain(t)
	if err != nil {
		t.Fatal(err)
	}
	hopsOf := func(hops []Hop) (names []string) {
		for _, hop := range hops {
			names = append(names, map[bool]string{true: "x "}[hop.Broken]+hop.Node)
		}
		return names
	}
	if got, want := hopsOf(e.Join), []string{"viewer", "pe3", "pe3", "rr", "pe1", "pe1"}; !slices.Equal(got, want) || !e.Joined {
		t.Errorf("the join's hops are %q (joined: %v), want %q", got, e.Joined, want)
	}
	if got, want := hopsOf(e.Data), []string{"x pe1", "pe3"}; !slices.Equal(got, want) {
		t.Errorf("the data's hops are %q, want %q", got, want)
	}
	if want := []Link{{From: "studio", To: "pe1"}}; !reflect.DeepEqual(e.Links, want) {
		t.Errorf("the links are %v, want %v", e.Links, want)
	}
	if want := []setting.Change{{Block: "link", Name: "pe1--rr", Setting: "loss"}}; !e.Failed() || !slices.Equal(e.Break.Changes, want) {
		t.Errorf("the break is %+v, want the changes %v", e.Break, want)
	}
}

func TestAQuestionThatMakesNoSenseIsRefused(t *testing.T) {
	for want, change := range map[string]func(*Question){
		`no site "veiwer"; did you mean "viewer"?`: func(q *Question) { q.Site = "veiwer" },
		`no site "nowhere"`:                        func(q *Question) { q.Source = "nowhere" },
		"are of different families":                func(q *Question) { q.Source = "2001:db8::1" },
	} {
		l := newFakeLab(t)
		change(&l.question)
		if _, err := l.explain(t); exit.StatusOf(err) != exit.BadInput || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
