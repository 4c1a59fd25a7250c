//go:build linux

package e2e

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mvpnlab/internal/view/explain"
	"mvpnlab/nodes"
)

// outsideSender stands for any program on studio that sends to a group. Unless set, it sends 200 numbered datagrams a
// second, of 100 octets and with a TTL of 64, to 232.1.1.1.
type outsideSender struct {
	group     string
	ttl, size int
	every     time.Duration
	alike     bool
}

// start returns once the first datagram has been sent. The sender ends with the test at the latest.
func (s outsideSender) start(t *testing.T, name string) (stop func()) {
	t.Helper()
	lab, err := nodes.Attach(name)
	check(t, err)
	group, ttl := netip.MustParseAddr(cmp.Or(s.group, "232.1.1.1")), cmp.Or(s.ttl, 64)
	domain, to := unix.AF_INET6, unix.Sockaddr(&unix.SockaddrInet6{Addr: group.As16(), Port: 5001})
	if group.Is4() {
		domain, to = unix.AF_INET, &unix.SockaddrInet4{Addr: group.As4(), Port: 5001}
	}
	socket, err := lab.Socket(t.Context(), "studio", domain, unix.SOCK_DGRAM, 0)
	check(t, err)
	fd := int(socket.Fd())
	if group.Is4() {
		check(t, unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_TTL, ttl))
	} else {
		check(t, unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS, ttl))
	}
	payload := make([]byte, cmp.Or(s.size, 100))
	check(t, unix.Sendto(fd, payload, 0, to))

	done := make(chan struct{})
	var sending sync.WaitGroup
	sending.Go(func() {
		ticker := time.NewTicker(cmp.Or(s.every, 5*time.Millisecond))
		defer ticker.Stop()
		for n := uint64(1); ; n++ {
			select {
			case <-done:
				return
			case <-ticker.C:
			}
			if !s.alike {
				copy(payload, fmt.Sprint(n))
			}
			if err := unix.Sendto(fd, payload, 0, to); err != nil && !errors.Is(err, unix.ENOBUFS) {
				t.Error(err)
			}
		}
	})
	stop = sync.OnceFunc(func() {
		close(done)
		sending.Wait()
		_ = socket.Close()
	})
	t.Cleanup(stop)
	return stop
}

// requireVerdict explains a group to viewer, and ends the test unless the verdict and the exit status are as wanted.
// place is the break's code and router, and says are parts of its text and advice.
func requireVerdict(t *testing.T, lab, group, verdict, place string, says ...string) explanation {
	t.Helper()
	args := []string{"explain", lab, "viewer", group, "--json"}
	if verdict == "untried" || slices.Contains(says, whileSilent) {
		args = append(args, "--wait=10ms")
	}
	r := mvpnlab(t, args...)
	e, found, status := fromJSON[explanation](r), "", 0
	if e.Break != nil {
		found = e.Break.Code + " at " + e.Break.Router
	}
	if verdict == "broken" {
		status = 1
	}
	if e.Verdict != verdict || found != place || r.status != status {
		t.Fatalf("want the verdict %s, %q and status %d of %s", verdict, place, status, r)
	}
	for _, text := range says {
		if text != whileSilent && !strings.Contains(e.Break.Text+"\n"+e.Break.Fix, text) {
			t.Errorf("want %q in the break of %s", text, r)
		}
	}
	return e
}

// whileSilent is given to requireVerdict where no source sends, so that it need not wait for one.
const whileSilent = "while silent"

const ssm4, ssm6 = "232.1.1.1", "ff3e::8000:1"

func TestExplainCallsAPathWholeWhoeverSends(t *testing.T) {
	t.Parallel()
	lab := up(t, writeLab(t, threeInARow))
	play(t, lab, join("viewer", "studio", ssm4)+join("viewer", "studio", ssm6)).exits(0)
	requireVerdict(t, lab, ssm4, "untried", "source-not-sending at pe1", "have studio send, with a TTL of at least 3")

	whole := func(s outsideSender) {
		t.Helper()
		defer s.start(t, lab)()
		e := requireVerdict(t, lab, cmp.Or(s.group, ssm4), "whole", "")
		if w := e.Window; w.Sent == 0 || w.Arrived != w.Sent || w.TTL != 64 || e.route() != "studio pe1 p pe2 viewer" {
			t.Errorf("%+v gives the window %+v across %s", s, w, e.route())
		}
	}
	for _, s := range []outsideSender{{}, {alike: true}, {size: 4000}, {group: ssm6, size: 4000}, {every: 400 * time.Millisecond}} {
		whole(s)
	}
	requireVerdict(t, lab, ssm4, "untried", "")

	t.Log("packets that are under way are neither lost nor duplicates")
	play(t, lab, `impair "pe1" "p" { delay = "150ms" }`).exits(0)
	whole(outsideSender{})
	whole(outsideSender{alike: true})
}

func TestExplainNamesTheLeastTTL(t *testing.T) {
	t.Parallel()
	lab := up(t, twoSystems, vars("ce=true")...)
	play(t, lab, join("viewer", "studio", ssm4)).exits(0)
	stop := outsideSender{ttl: 3}.start(t, lab)
	requireVerdict(t, lab, ssm4, "broken", "ttl-expired at pe3", "a TTL of 3", "at least 5")
	stop()
	requireVerdict(t, lab, ssm4, "broken", "ttl-expired at pe3", "last sent with a TTL of 3", whileSilent)

	stop = outsideSender{ttl: 5}.start(t, lab)
	requireVerdict(t, lab, ssm4, "whole", "")
	stop()
	requireVerdict(t, lab, ssm4, "untried", "")
}

func TestExplainCountsTwoVRFsOfOnePEAsOneHop(t *testing.T) {
	t.Parallel()
	lab := up(t, writeLab(t, `as "65001" {`, `pe "pe1" {}`, "}",
		`vpn "feed" {`, `route_target = "1:1"`, `site "studio" { pe = "pe1" }`, "}",
		`vpn "tv" {`, `route_target = "1:1"`, `site "viewer" { pe = "pe1" }`, "}"))
	play(t, lab, join("viewer", "studio", ssm4)).exits(0)
	stop := outsideSender{ttl: 1}.start(t, lab)
	requireVerdict(t, lab, ssm4, "broken", "ttl-expired at pe1", "at least 2")
	stop()
	outsideSender{ttl: 2}.start(t, lab)
	requireVerdict(t, lab, ssm4, "whole", "")
}

func TestExplainNamesTheTTLOfASourceThatCannotRegister(t *testing.T) {
	t.Parallel()
	const group = "239.1.1.1"
	lab := up(t, twoSystems)
	play(t, lab, join("viewer", "", group)).exits(0)
	requireVerdict(t, lab, group, "untried", "source-not-sending at pe2")
	mvpnlab(t, "explain", lab, "viewer", group, "--wait=0s").exits(2).says("--wait cannot be 0s")
	outsideSender{group: group, ttl: 1}.start(t, lab)
	requireVerdict(t, lab, group, "broken", "ttl-expired at pe1", "a TTL of 1")
}

// fourHops has an RP on the viewer's CE, so that a Register spares a packet the two PEs.
var fourHops = strings.NewReplacer(`{ pe = "pe1" }`, "{\npe = \"pe1\"\nce = true\n}", `{ pe = "pe2" }`, "{\npe = \"pe2\"\nce = true\n}\nrp = \"viewer\"").Replace(threeInARow)

func TestExplainNamesATTLThatLastsBeyondTheRegisters(t *testing.T) {
	t.Parallel()
	const group = "ff1e::5"
	lab := up(t, writeLab(t, fourHops))
	play(t, lab, join("viewer", "", group)).exits(0)
	outsideSender{group: group, ttl: 2}.start(t, lab)
	requireVerdict(t, lab, group, "broken", "ttl-expired at viewer-ce", "at least 5")
}

func TestExplainFindsASourceThatNoRouterHasHeard(t *testing.T) {
	t.Parallel()
	const group = "239.1.1.1"
	lab := up(t, writeLab(t, strings.Replace(threeInARow, `site "viewer"`, "rp = \"viewer\"\nsite \"viewer\"", 1)))
	play(t, lab, join("viewer", "", group)+`fail_link "studio" "pe1" { silent = true }`).exits(0)
	requireVerdict(t, lab, group, "untried", "source-not-sending at pe2")
	outsideSender{group: group}.start(t, lab)
	requireVerdict(t, lab, group, "broken", "packets-lost at studio", "has failed silently")
}

func TestExplainIsNotMisledByAnotherSourcesFlood(t *testing.T) {
	t.Parallel()
	group := netip.MustParseAddr("239.1.1.1")
	name := up(t, writeLab(t, strings.Replace(threeInARow, `site "viewer"`, "rp = \"studio\"\nsite \"viewer\"", 1)))
	play(t, name, join("viewer", "", group.String())+traffic("studio", group.String(), `"viewer"`, "count = 5")).exits(0)
	lab, err := nodes.Attach(name)
	check(t, err)
	flood, err := lab.Socket(t.Context(), "viewer", unix.AF_INET, unix.SOCK_DGRAM, 0)
	check(t, err)
	defer flood.Close()
	fd := int(flood.Fd())
	check(t, unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_TTL, 0)) // it stays on the host
	e, err := explain.Flow(t.Context(), lab, explain.Question{Site: "viewer", Source: "studio", Group: group, Probe: func() {
		for range 500 {
			check(t, unix.Sendto(fd, make([]byte, 60_000), 0, &unix.SockaddrInet4{Addr: group.As4(), Port: 5002}))
		}
		outsideSender{group: group.String()}.start(t, name)()
	}})
	check(t, err)
	if e.Verdict != explain.Whole {
		t.Error(strings.Join(e.Lines(), "\n"))
	}
}

func TestExplainFindsTheLinkThatLosesPackets(t *testing.T) {
	t.Parallel()
	lab := up(t, writeLab(t, threeInARow))
	play(t, lab, join("viewer", "studio", ssm4)).exits(0)

	t.Log("a failed step names the last hop, and so does explain once the source is silent")
	play(t, lab, traffic("studio", ssm4, `"viewer"`)+`fail_link "viewer" "pe2" { silent = true }`+"\n"+traffic("studio", ssm4, `"viewer"`, "retry = false")).
		exits(1).says("broken at pe2", "last seen here", "has failed silently")
	e := requireVerdict(t, lab, ssm4, "broken", "packets-lost at pe2", "the last hop at which packets were seen", whileSilent)
	takeAdvice(t, lab, "", nil, e, ssm4)
	requireVerdict(t, lab, ssm4, "untried", "")

	for _, fault := range []struct {
		step, last string
		sender     outsideSender
	}{
		{step: `fail_link "studio" "pe1" { silent = true }`, last: "studio"},
		{step: `impair "p" "pe2" { loss = "30%" }`, last: "p"},
		{step: `impair "viewer" "pe2" { loss = "30%" }`, last: "pe2", sender: outsideSender{alike: true}},
	} {
		play(t, lab, fault.step).exits(0)
		stop := fault.sender.start(t, lab)
		if fault.last == "studio" && hasLine(mvpnlab(t, "doctor").stdout, "impairment", "netem") {
			// netem drops the packets before a capture at their source sees them.
			e = requireVerdict(t, lab, ssm4, "broken", "packets-lost at studio", "has failed silently")
		} else if e = requireVerdict(t, lab, ssm4, "broken", "packets-lost at "+fault.last, "last seen here"); e.Window.Arrived >= e.Window.Sent ||
			e.Window.Arrived > 0 != strings.HasPrefix(fault.step, "impair") {
			t.Errorf("after %s the window is %+v", fault.step, e.Window)
		}
		takeAdvice(t, lab, "", nil, e, ssm4)
		requireVerdict(t, lab, ssm4, "whole", "")
		stop()
	}
}

func TestExplainSeesPacketsGoIntoAnExternalNodeAndNotComeOut(t *testing.T) {
	t.Parallel()
	ip := needProgram(t, "ip")
	lab := up(t, writeLab(t, strings.Replace(threeInARow, `p "p"`, `external "p"`, 1)))
	play(t, lab, join("viewer", "studio", ssm4)).exits(0)
	rule := func(verb string) {
		mvpnlab(t, "exec", lab, "p", "--", ip, "-6", "rule", verb, "ipproto", "udp", "blackhole").exits(0)
	}
	rule("add")
	stop := outsideSender{}.start(t, lab)
	requireVerdict(t, lab, ssm4, "broken", "packets-lost at p", "an external node", "have p forward the flow to pe2")
	stop()
	mvpnlab(t, "explain", lab, "viewer", ssm4, "--wait=10ms").exits(1).says("too little can be seen at pe1", "which has had none")

	rule("del")
	outsideSender{}.start(t, lab)
	requireVerdict(t, lab, ssm4, "whole", "")

	t.Log("an interface that was set down by hand is set up by hand")
	mvpnlab(t, "exec", lab, "pe2", "--", ip, "link", "set", "eth2", "down").exits(0)
	play(t, lab, `wait { duration = "0s" }`).exits(0)
	requireVerdict(t, lab, ssm4, "broken", "link-down at pe2", "ip link set eth2 up in pe2")
	mvpnlab(t, "exec", lab, "viewer", "--", ip, "link", "set", "eth0", "down").exits(0)
	play(t, lab, `wait { duration = "0s" }`).exits(0)
	requireVerdict(t, lab, ssm4, "broken", "link-down at viewer", "ip link set eth0 up in viewer")
}

func TestExplainNamesTheMTU(t *testing.T) {
	t.Parallel()
	file := writeLab(t, strings.Replace(threeInARow, `link "p" "pe2" {}`, `link "p" "pe2" { mtu = 1400 }`, 1))
	lab := up(t, file)
	play(t, lab, join("viewer", "studio", ssm4)).exits(0)
	outsideSender{size: 1400}.start(t, lab)
	e := fromJSON[explanation](mvpnlab(t, "explain", lab, "viewer", ssm4, "--json").exits(1).says("too-big", "1428 octets, or 1480", "an MTU of 1400", "at most 1348"))
	takeAdvice(t, lab, file, nil, e, ssm4)
	// The root keeps to the MTU that it has learned until it tries the path again.
	for deadline := time.Now().Add(commandLimit); ; {
		r := mvpnlab(t, "explain", lab, "viewer", ssm4, "--json")
		if e := fromJSON[explanation](r); e.Verdict == "whole" {
			return
		} else if e.Break == nil || e.Break.Code != "too-big" || time.Now().After(deadline) {
			t.Fatalf("after the advice: %s", r)
		}
	}
}

func TestExplainCountsDuplicates(t *testing.T) {
	t.Parallel()
	for place, file := range map[string]string{
		"duplicates at pe4": strings.NewReplacer(`rd = "65001:7"`, "", "selective = true", "").Replace(oneRD),
		"loop at x1":        optionABesideB,
	} {
		t.Run(place, func(t *testing.T) {
			t.Parallel()
			lab, joins := up(t, writeLab(t, file)), join("viewer", "studio", ssm4)
			if strings.Contains(file, "neighbour") {
				joins += join("neighbour", "studio", ssm4)
			}
			play(t, lab, joins).exits(0)
			for _, alike := range []bool{false, true} {
				stop := outsideSender{alike: alike, ttl: 12}.start(t, lab)
				if e := requireVerdict(t, lab, ssm4, "broken", place, "more than once"); e.Window.Duplicated == 0 {
					t.Errorf("the window is %+v", e.Window)
				}
				stop()
			}
		})
	}
}

// The router misses the report, and goes on sending to the LAN.
func TestExplainDoesNotCallAHostServedThatHasLeft(t *testing.T) {
	t.Parallel()
	lab := up(t, writeLab(t, threeInARow))
	play(t, lab, join("viewer", "studio", ssm4)+`fail_link "viewer" "pe2" { silent = true }`+"\n"+leaveStep("studio", ssm4)).exits(0)
	running, err := nodes.Attach(lab)
	check(t, err)
	check(t, running.RestoreLink(t.Context(), "viewer", "pe2"))
	outsideSender{}.start(t, lab)
	mvpnlab(t, "explain", lab, "viewer", ssm4, "--source", "studio").exits(1).says(`join "viewer"`)
}

func TestExplainSaysThatAPathChangesUnderIt(t *testing.T) {
	t.Parallel()
	name := up(t, writeLab(t, threeInARow))
	lab, err := nodes.Attach(name)
	check(t, err)
	e, err := explain.Flow(t.Context(), lab, explain.Question{Site: "viewer", Source: "studio", Group: netip.MustParseAddr(ssm4), Probe: func() {
		outsideSender{size: 10}.start(t, name)()
		play(t, name, join("viewer", "studio", ssm4)).exits(0)
		outsideSender{size: 20}.start(t, name)()
	}})
	check(t, err)
	if text := strings.Join(e.Lines(), "\n"); e.Verdict != explain.Broken || !strings.Contains(text, "the path may be changing") {
		t.Errorf("a join in the middle of the window gives:\n%s", text)
	}
}

func TestExplainNamesARouterThatDoesNotAnswer(t *testing.T) {
	t.Parallel()
	lab := up(t, writeLab(t, threeInARow))
	play(t, lab, join("viewer", "studio", ssm4)).exits(0)
	running, err := nodes.Attach(lab)
	check(t, err)
	inspection, err := running.Inspect(t.Context())
	check(t, err)
	pid := inspection.Nodes[slices.IndexFunc(inspection.Nodes, func(n nodes.NodeState) bool { return n.Name == "pe1" })].PID
	check(t, unix.Kill(pid, unix.SIGSTOP))

	t.Log("a question whose time runs out draws nothing from the tables that it has not had")
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
	defer cancel()
	e, err := explain.Flow(ctx, running, explain.Question{Site: "viewer", Group: netip.MustParseAddr(ssm4), Wait: time.Nanosecond})
	if !errors.Is(err, context.DeadlineExceeded) { // on a busy machine it may not get as far as the routers
		if check(t, err); e.Break == nil || e.Break.Code != "not-answering" {
			t.Error(strings.Join(e.Lines(), "\n"))
		}
	}

	outsideSender{}.start(t, lab)
	requireVerdict(t, lab, ssm4, "broken", "not-answering at pe1", fmt.Sprintf("kill -CONT %d", pid))
	check(t, unix.Kill(pid, unix.SIGCONT))
	check(t, running.Quiet(t.Context()))
	requireVerdict(t, lab, ssm4, "whole", "")
}
