package forward

import (
	"slices"
	"strings"
	"testing"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/packet"
)

func key(source, group string) inet.Flow {
	if source == "*" {
		return inet.Flow{Group: addr(group)}
	}
	return inet.SG(addr(source), addr(group))
}

func TestMulticastDecisions(t *testing.T) {
	local, remote := datagram("10.1.0.10", "232.1.1.1", 9), datagram("fd00:8::1", "ff3e::1", 9)
	const delivered = "lan: fd00:8::1>ff3e::1 ttl 8"
	decide(t, func(r *rig) {
		r.setLabel(18, LabelEntry{Table: 1})
		r.setLabel(19, LabelEntry{Out: []Tunnel{toB, ownTree}})
		r.setMroute(1, key("10.1.0.10", "232.1.1.1"), Mroute{In: "lan", Ports: is("lan", "lan2", "other"), Tunnels: []Tunnel{toC, ownTree}})
		r.setMroute(1, key("10.1.0.10", "239.1.1.1"), Mroute{In: "lan", Register: true})
		r.setMroute(1, key("fd00:8::1", "ff3e::1"), Mroute{
			In: PMSI, From: []Arrival{FromLabel(16), FromTree(inet.Tree{Group: addr("239.9.0.1")})}, Ports: is("lan"), Tunnels: []Tunnel{toB},
		})
		r.setMroute(1, key("fd00:8::1", "ff3e::2"), Mroute{In: PMSI, From: []Arrival{}, Ports: is("lan")})
		r.setMroute(1, key("*", "239.1.1.2"), Mroute{In: PMSI, Ports: is("lan")})
		r.setMroute(Provider, inet.SG(ownTree.Source, ownTree.Group), Mroute{In: Local, Ports: is("core"), Deliver: true})
		for _, k := range []inet.Flow{key("198.18.0.2", "239.9.0.1"), key("198.18.0.1", "239.9.0.1"), key("198.18.0.2", "239.9.0.2")} {
			r.setMroute(Provider, k, Mroute{In: "core", Deliver: true})
		}
		r.setMroute(Provider, key("198.18.0.3", "239.9.0.1"), Mroute{In: "core", Ports: is("core2"), Deliver: true})
		r.setTree(inet.Tree{Group: addr("239.9.0.1")}, 1)
	}, []decision{
		{"a root sends everywhere but back and to another VRF", "lan", local, is(
			"lan2: 10.1.0.10>232.1.1.1 ttl 8",
			"kernel: 2001:db8::1>2001:db8::3 label 30 ttl 255 [10.1.0.10>232.1.1.1 ttl 8]",
			"core: 198.18.0.1>232.9.0.1 ttl 255 GRE [10.1.0.10>232.1.1.1 ttl 8]", "drop no-port")},
		{"the same flow in another VRF", "other", local, is("no entry 2 other", "drop no-mroute")},
		{"wrong port", "lan2", local, is("wrong interface 1 lan2", "drop wrong-interface")},
		{"TTL 1 stays", "lan", datagram("10.1.0.10", "232.1.1.1", 1), is("drop ttl-expired")},
		{"link-local stays", "lan", datagram("fd00:1::10", "ff32::1", 9), nil},
		{"register", "lan", datagram("10.1.0.10", "239.1.1.1", 9), is("register 10.1.0.10>239.1.1.1 ttl 8")},
		{"a leaf never sends into a tunnel", "core", labelled(16, 9, remote), is(delivered)},
		{"the wrong root's tunnel", "core", labelled(18, 9, remote), is("wrong interface 1 :pmsi", "drop wrong-tunnel")},
		{"no tunnel accepted", "core", labelled(16, 9, datagram("fd00:8::1", "ff3e::2", 9)), is("wrong interface 1 :pmsi", "drop wrong-tunnel")},
		{"the other PE's copy on a shared LAN", "lan", remote, is("wrong interface 1 lan", "drop wrong-interface")},
		{"shared tree", "core", labelled(16, 9, datagram("10.8.0.1", "239.1.1.2", 9)), is("lan: 10.8.0.1>239.1.1.2 ttl 8", "no entry 1 :pmsi")},
		{"from an output of the shared tree", "lan", datagram("10.8.0.1", "239.1.1.2", 9), is("no entry 1 lan", "wrong interface 1 lan")},
		{"stitch", "border", labelled(19, 9, remote), is(
			"kernel: 198.18.0.1>198.18.0.2 label 20 ttl 8 [fd00:8::1>ff3e::1 ttl 9]",
			"core: 198.18.0.1>232.9.0.1 ttl 255 GRE [fd00:8::1>ff3e::1 ttl 9]")},
		{"a tree's leaf", "core", inGRE("198.18.0.2", "239.9.0.1", remote), is(delivered)},
		{"a tree's bud", "core", inGRE("198.18.0.3", "239.9.0.1", remote), is("core2: 198.18.0.3>239.9.0.1 ttl 8 GRE [fd00:8::1>ff3e::1 ttl 9]", delivered)},
		{"our own packet back from a shared tree", "core", inGRE("198.18.0.1", "239.9.0.1", remote), is("drop no-output")},
		{"a tree of no VRF", "core", inGRE("198.18.0.2", "239.9.0.2", remote), is("drop unknown-tree")},
		{"a customer's GRE", "lan", inGRE("198.18.0.2", "239.9.0.1", remote), is("no entry 1 lan")},
	})
}

func TestANewSourceWaitsBrieflyForItsEntry(t *testing.T) {
	r := newRig(t)
	r.setMroute(1, key("*", "239.1.1.1"), Mroute{In: PMSI, Ports: is("lan2")})
	r.arrive("lan", datagram("10.1.0.10", "239.1.1.1", 9))
	r.arrive("lan", datagram("10.1.0.10", "239.1.1.1", 5))
	r.arrive("lan", datagram("10.1.0.10", "239.1.1.2", 9))
	r.expect("no entry 1 lan", "no entry 1 lan")
	r.setMroute(1, key("10.1.0.10", "239.1.1.1"), Mroute{In: "lan", Ports: is("lan2")})
	r.expect("lan2: 10.1.0.10>239.1.1.1 ttl 8", "lan2: 10.1.0.10>239.1.1.1 ttl 4")
	r.pass(holdTime)
	r.setMroute(1, key("10.1.0.10", "239.1.1.2"), Mroute{In: "lan", Ports: is("lan2")})
	r.expect("drop no-mroute")
}

func TestReportsComeOnceASecondAndWhenTheEntryChanges(t *testing.T) {
	const report, drop = "wrong interface 1 lan2", "drop wrong-interface"
	r, k, p := newRig(t), key("10.1.0.10", "232.1.1.1"), datagram("10.1.0.10", "232.1.1.1", 9)
	r.setMroute(1, k, Mroute{In: "lan"})
	r.arrive("lan2", p)
	r.setMroute(1, k, Mroute{In: "lan"})
	r.arrive("lan2", p)
	r.arrive("ce", p)
	r.expect(report, "wrong interface 1 ce", drop, drop, drop)
	r.pass(time.Second)
	r.arrive("lan2", p)
	r.expect(report, drop)
	r.setMroute(1, k, Mroute{In: "lan", Ports: is("lan2")})
	r.arrive("lan2", p)
	r.expect(report, drop)
	r.deleteMroute(1, k)
	r.arrive("lan2", p)
	r.expect("no entry 1 lan2", "drop no-mroute")
}

func TestARegisterCannotSmuggleLinkLocalOrUnicastPackets(t *testing.T) {
	r := newRig(t)
	for _, b := range [][]byte{spmsiJoin("10.8.0.1", "224.0.0.13"), datagram("10.8.0.1", "10.1.0.10", 9)} {
		p, _ := r.parse(b)
		r.decapsulated(1, p)
		r.expect("drop martian")
	}
}

func TestTheSwitchToTheSourceTreeNeitherLosesNorRepeats(t *testing.T) {
	// A digit is that packet in a Register, a letter the same one on the source tree. The router sets the old entry
	// again at "=" and the new one at "!".
	for name, script := range map[string]string{
		"the new way is faster":         "1d2e=3f!45",
		"the new way is slower":         "1234bc!def",
		"the router switches by itself": "12!cd34ef",
	} {
		t.Run(name, func(t *testing.T) {
			r, k := newRig(t), key("10.8.0.1", "239.1.1.1")
			before, after := Mroute{In: Register, Next: "ce", Ports: is("lan")}, Mroute{In: "ce", Ports: is("lan")}
			step := func(c rune) {
				switch {
				case c == '=':
					r.setMroute(1, k, before)
				case c == '!':
					r.setMroute(1, k, after)
				case c >= 'a':
					r.arrive("ce", datagram("10.8.0.1", "239.1.1.1", 7, byte(c-'a'+'1')))
				default:
					p, _ := r.parse(datagram("10.8.0.1", "239.1.1.1", 9, byte(c)))
					r.decapsulated(1, p)
				}
			}
			for _, c := range "=" + script {
				step(c)
			}
			var got []byte
			for _, b := range r.sent {
				got = append(got, b[packet.IPv4Len+packet.UDPLen])
			}
			if slices.Sort(got); string(got) != "123456" {
				t.Errorf("forwarded %s", got)
			}
			if effects := r.effects(); slices.Contains(effects, "switched 1 ce") == (script[2] == '!') {
				t.Errorf("effects: %q", effects)
			}
			r.pass(overlap)
			step('7')
			r.expect("wrong interface 1 :register", "drop wrong-interface")
			if n := r.counters().Mroutes[MrouteKey{1, k}].Packets; n != 6 {
				t.Errorf("the entry counts %d packets", n)
			}
		})
	}
}

// PIM returns to the shared tree when it loses an Assert, and must then be told of the next switch too.
func TestASwitchThatTheRouterUndoesIsMadeAndReportedAgain(t *testing.T) {
	for name, pause := range map[string]time.Duration{"at once": 0, "later": 2 * overlap} {
		t.Run(name, func(t *testing.T) {
			r, k := newRig(t), key("10.8.0.1", "239.1.1.1")
			shared := Mroute{In: "lan2", Next: "ce", Ports: is("lan")}
			r.setMroute(1, k, shared)
			r.arrive("ce", datagram("10.8.0.1", "239.1.1.1", 9, 1))
			r.setMroute(1, k, Mroute{In: "ce", Ports: is("lan")})
			r.pass(pause)
			r.setMroute(1, k, shared)
			r.pass(overlap)
			r.effects()

			r.arrive("lan2", datagram("10.8.0.1", "239.1.1.1", 9, 2))
			if effects := r.effects(); len(effects) != 1 || !strings.HasPrefix(effects[0], "lan: ") {
				t.Errorf("a packet on the shared tree: %q", effects)
			}
			r.arrive("ce", datagram("10.8.0.1", "239.1.1.1", 9, 3))
			if effects := r.effects(); !slices.Contains(effects, "switched 1 ce") {
				t.Errorf("a packet on the source tree: %q", effects)
			}
		})
	}
}

// RFC 7761 section 4.2: after the switch, a packet on an output calls for an Assert. The DR of a LAN that it shares with
// the RP has that LAN as both its old input and its output.
func TestAPacketOnAnOutputIsReportedDuringTheSwitchToTheSourceTree(t *testing.T) {
	const report = "wrong interface 1 lan"
	for output, want := range map[string]bool{"lan": true, "lan2": false} {
		r, k := newRig(t), key("10.8.0.1", "239.1.1.1")
		r.setMroute(1, k, Mroute{In: "lan", Next: "ce", Ports: is(output)})
		r.arrive("lan", datagram("10.8.0.1", "239.1.1.1", 9, 1))
		r.arrive("ce", datagram("10.8.0.1", "239.1.1.1", 9, 1))
		if effects := r.effects(); slices.Contains(effects, report) {
			t.Errorf("out of %s, before the switch: %q", output, effects)
		}
		r.setMroute(1, k, Mroute{In: "ce", Ports: is(output)})
		r.arrive("lan", datagram("10.8.0.1", "239.1.1.1", 9, 2))
		if effects := r.effects(); slices.Contains(effects, report) != want {
			t.Errorf("out of %s, after the switch: %q", output, effects)
		}
	}
}

func TestAnIdleEntryReportsThePacketThatItForwards(t *testing.T) {
	r, k, p := newRig(t), key("10.8.0.1", "239.1.1.1"), datagram("10.8.0.1", "239.1.1.1", 9)
	for _, idle := range []bool{false, true, false, true} {
		r.setMroute(1, k, Mroute{In: "ce", Ports: is("lan"), Idle: idle})
		before := len(r.sent)
		r.arrive("ce", p)
		if sent, effects := len(r.sent)-before, r.effects(); sent != 1 || slices.Contains(effects, "resumed 1 ce") != idle {
			t.Errorf("idle is %t: %d sent, effects %q", idle, sent, effects)
		}
	}
}
