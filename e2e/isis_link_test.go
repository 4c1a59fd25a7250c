//go:build linux

package e2e

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mvpnlab/internal/model/state"
	"mvpnlab/internal/wire/isismsg"
	"mvpnlab/nodes"
)

func isisLine(settings ...string) []string {
	return []string{
		block(`lab "line"`, append(settings, `underlay = "dual"`)...), system("65001", "pe pe1", "p p1", "pe pe2"), chains("pe1 p1 pe2"),
		studioVPN(`tunnel = "pim-ssm"`, siteAt("viewer", "pe2")),
	}
}

func TestALabMovesToISISAndBackWithItsPIMTunnels(t *testing.T) {
	t.Parallel()
	lab := up(t, writeLab(t, isisLine()...))
	play(t, lab, joinBothFamilies("viewer")+`set "p1" { igp = "isis" }`+"\n"+bothFamiliesReach(`"viewer"`)).exits(0)
	mvpnlab(t, "show", lab, "pe2", "isis").exits(0).says("pe2 (this router)", "topology 2: neighbour pe1, metric 10", "2001:db8::1/128")
	play(t, lab, `set "p1" { igp = "computed" }`+"\n"+bothFamiliesReach(`"viewer"`)).exits(0)
	mvpnlab(t, "show", lab, "pe2", "isis").exits(0).says("(none)")
}

func TestGarbageOnALinkHarmsNoOtherAdjacency(t *testing.T) {
	t.Parallel()
	const holdingTime = 3 * time.Second
	name := up(t, writeLab(t, isisLine(`igp = "isis"`, `isis_hello_interval = "1s"`)...))
	lab, err := nodes.Attach(name)
	check(t, err)
	plan, err := lab.Plan(t.Context())
	check(t, err)
	socket, err := lab.Socket(t.Context(), "pe1", unix.AF_PACKET, unix.SOCK_RAW, 0)
	check(t, err)
	defer socket.Close()
	end, fd := plan.Link("pe1", "p1").A, int(socket.Fd())
	request, err := unix.NewIfreq(end.Interface)
	check(t, err)
	check(t, unix.IoctlIfreq(fd, unix.SIOCGIFINDEX, request))

	// The garbage is PDUs in pe1's name with a few octets changed, so that much of it passes the first checks.
	self, other := isismsg.SystemIDOf(plan.Node("pe1").RouterID), isismsg.NodeID{System: isismsg.SystemIDOf(plan.Node("pe2").RouterID)}
	entry := isismsg.Entry{Lifetime: 100, ID: other.LSP(0), Sequence: 1, Checksum: 1}
	tlvs := isismsg.TLVs{Protocols: []isismsg.Protocol{isismsg.IPv4}, ThreeWay: &isismsg.ThreeWay{State: isismsg.Initializing}, Entries: []isismsg.Entry{entry}}
	models := [][]byte{
		isismsg.Encode(&isismsg.Hello{Code: isismsg.TypeP2PHello, Levels: isismsg.Level2, Source: self, HoldTime: 3, TLVs: tlvs}),
		isismsg.Encode(&isismsg.LSP{Code: isismsg.TypeL2LSP, Entry: entry, TLVs: tlvs}),
		isismsg.Encode(&isismsg.SNP{Code: isismsg.TypeL2CSNP, Source: isismsg.NodeID{System: self}, End: isismsg.LastLSPID, TLVs: tlvs}),
	}
	random := rand.New(rand.NewPCG(1, 1))
	for until := time.Now().Add(holdingTime + time.Second); time.Now().Before(until); {
		pdu := slices.Clone(models[random.IntN(len(models))])
		for range 1 + random.IntN(3) {
			pdu[1+random.IntN(len(pdu)-1)] = byte(random.Uint32())
		}
		// A frame that finds the link's queue full is lost, like any other of the flood.
		_ = unix.Sendto(fd, isismsg.Frame(end.MAC, pdu), 0, &unix.SockaddrLinklayer{Ifindex: int(request.Uint32())})
	}

	if !slices.ContainsFunc(shown[state.Counter](t, name, "p1", "counters"), func(c state.Counter) bool { return c.Name == "isis-errors" && c.Value > 100 }) {
		t.Error("p1 has not counted the garbage")
	}
	for _, a := range []state.Adjacency{isisOf(t, name, "p1").Adjacencies[1], isisOf(t, name, "pe2").Adjacencies[0]} {
		if a.State != "up" || a.Downs > 0 {
			t.Errorf("the adjacency toward %s is %+v", a.Interface, a)
		}
	}
	play(t, name, joinBothFamilies("viewer")+traffic("studio", "232.1.1.1", `"viewer"`, "count = 20", patiently)).exits(0)
}

func TestCoreLinksListenToEveryAddressThatRFC5309Allows(t *testing.T) {
	t.Parallel()
	lab := up(t, writeLab(t, isisLine(`igp = "isis"`)...))
	mvpnlab(t, "exec", lab, "p1", "--", "cat", "/proc/net/dev_mcast").exits(0).says("09002b000005", "0180c2000014", "0180c2000015")
}
