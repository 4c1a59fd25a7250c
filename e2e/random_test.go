//go:build linux

package e2e

import (
	"flag"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"mvpnlab/internal/model/config"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of the random-fault test")
	seedCount = flag.Uint64("seeds", 8, "how many seeds the random-fault test runs")
)

const (
	// sourceMemory is how long the labs' timers let a router remember a source that has fallen silent.
	sourceMemory = 2 * time.Second
	// timerLimit is how long protocol timers get to bring a lab back after messages were lost.
	timerLimit = 30 * time.Second
)

// trial is one seed's lab, and what has been done to it.
type trial struct {
	*history
	*witness
	name string
	// done is the lab file and the steps so far.
	done []string
	// advised counts the advice that has been followed.
	advised int
}

// TestRandomHistory judges the routers and the tools on a random lab:
//   - check's advice ends its warnings, and a lab without warnings delivers;
//   - after every step, explain says "whole" exactly when a burst arrives exactly once, and its advice mends the fault;
//   - the history leaves the tables and the traffic as they are in a fresh lab.
func TestRandomHistory(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
		t.Run(fmt.Sprintf("seed=%d", seed), func(t *testing.T) {
			t.Parallel()
			r := &trial{history: newHistory(newRandomLab(seed))}
			t.Cleanup(func() {
				if t.Failed() {
					t.Logf("this lab reproduces it:\n%s\n}", strings.Join(r.done, "\n"))
				}
			})
			r.followCheck(t)
			r.name = r.up(t, "worn")
			r.witness = newWitness(t, r.randomLab, r.name)
			r.play(r.setJoins(func() bool { return true })...)
			r.requireDeliveryUnlessWarned()

			r.play(r.setJoins(func() bool { return r.IntN(3) == 0 })...)
			for i := range 8 + r.IntN(8) {
				if !r.changeLabels() {
					r.play(r.nextStep())
				}
				if verdicts := r.judgeExplain(); i%2 == 0 {
					r.followExplain(verdicts)
				}
			}
			r.play(restoreLinks(r.silenced)...)
			r.compareWithFreshLab()

			// Two labs could also agree in delivering nothing.
			r.play(r.restoreAll()...)
			r.requireDeliveryUnlessWarned()
			for verdicts := r.judgeExplain(); r.followExplain(verdicts); {
				verdicts = r.judgeExplain()
			}
			r.judgeIdleExplain()
		})
	}
}

// up starts the file. If the test fails, the routers' tables are saved among its artifacts, which -artifacts keeps.
func (r *trial) up(t *testing.T, label string) string {
	name := up(t, writeLab(t, r.file()))
	t.Cleanup(func() {
		if !t.Failed() {
			return
		}
		if err := saveTables(name, filepath.Join(t.ArtifactDir(), label+".txt")); err != nil {
			t.Logf("the tables of the %s lab are not saved: %v", label, err)
		}
	})
	return name
}

func (r *trial) play(steps ...string) {
	r.t.Helper()
	if len(steps) > 0 {
		r.done = append(r.done, steps...)
		play(r.t, r.name, strings.Join(steps, "\n")).exits(0)
	}
}

// fault is something wrong with the lab's state.
type fault struct {
	text string
	// lasting is set if no protocol timer could mend it.
	lasting bool
}

// eventually fails the test unless look finds no fault. It looks again only where a real network would need its timers
// too: after messages were lost in silence, and for any-source flows, whose state outlives what built it.
func (r *trial) eventually(look func() []fault) {
	r.t.Helper()
	began := time.Now()
	for {
		faults := look()
		if len(faults) == 0 {
			return
		}
		limit := timerLimit
		if r.halfOpen {
			limit += config.DefaultSettings().HoldTime
		}
		if time.Since(began) > limit || !r.lostMessages && slices.ContainsFunc(faults, func(f fault) bool { return f.lasting }) {
			for _, f := range faults {
				r.t.Error(f.text)
			}
			r.t.FailNow()
		}
		r.t.Logf("looking again (messages were lost: %t), because %s", r.lostMessages, faults[0].text)
		<-time.After(sourceMemory) // the sources pause, so that their keepalive timers run out
	}
}

// requireDeliveryUnlessWarned takes a lab in which nothing has failed.
func (r *trial) requireDeliveryUnlessWarned() {
	r.t.Helper()
	if len(r.problems()) > 0 {
		return
	}
	r.eventually(func() (faults []fault) {
		for v, d := range r.burst(r.viewers(), func() {}) {
			if !d.exactlyOnce() {
				text := fmt.Sprintf("check has no warning, but of %s %s", v, d)
				faults = append(faults, fault{text, !v.anySource()})
			}
		}
		if len(faults) > 0 {
			return faults
		}
		return append(r.strayTraffic(), r.unansweredPings()...)
	})
}

// strayTraffic has expect_traffic confirm each channel, and watch the LANs of the sites that have not joined it.
func (r *trial) strayTraffic() (faults []fault) {
	type report struct {
		Scenarios []struct {
			Steps []struct{ Failure *struct{ Found string } }
		}
	}
	for _, c := range r.channels() {
		step := r.expectTraffic(c)
		failure := fromJSON[report](play(r.t, r.name, step, "--json")).Scenarios[0].Steps[0].Failure
		if failure != nil && !crossesLANOfRP(c, failure.Found) {
			faults = append(faults, fault{fmt.Sprintf("%s\nfound %s", step, failure.Found), !c.anySource()})
		}
	}
	return faults
}

// crossesLANOfRP reports whether all that expect_traffic found is an any-source flow on a LAN that the RP shares with
// another PE. A tree that leads to or from the RP through that PE crosses the LAN, whether or not its host has joined.
func crossesLANOfRP(c channel, found string) bool {
	rp := c.vpn.sites[1]
	onlyThere := regexp.MustCompile(`^(a probe|\d+ datagrams?) on the LAN of ` + rp.name + `(, though none of the datagrams after it)?$`)
	return c.anySource() && len(rp.pes) > 1 && !rp.hasCE() && onlyThere.MatchString(found)
}

// compareWithFreshLab starts the file with the present settings, and brings it straight to the present state.
func (r *trial) compareWithFreshLab() {
	r.t.Helper()
	name := r.up(r.t, "fresh")
	if steps := r.shortcut(); len(steps) > 0 {
		play(r.t, name, strings.Join(steps, "\n")).exits(0)
	}
	other := newWitness(r.t, r.randomLab, name)
	// Which routers take part in an any-source flow depends on races among its first packets, so the tables are
	// compared once the worn lab has forgotten its sources.
	r.eventually(func() (faults []fault) {
		asserted := map[vpnFlow]bool{} // the fresh lab has carried no packet yet, and so has had no Assert
		worn, fresh := r.tables(r.witness, asserted), r.tables(other, asserted)
		for _, line := range without(worn, fresh) {
			faults = append(faults, fault{text: "only after the history: " + line})
		}
		for _, line := range without(fresh, worn) {
			faults = append(faults, fault{text: "only in the fresh lab: " + line})
		}
		return faults
	})
	r.eventually(func() (faults []fault) {
		freshTraffic := other.burst(r.viewers(), func() {})
		for v, d := range r.burst(r.viewers(), func() {}) {
			if d.String() != freshTraffic[v].String() {
				text := fmt.Sprintf("%s: after the history %s, and in the fresh lab %s", v, d, freshTraffic[v])
				faults = append(faults, fault{text, !v.anySource()})
			}
		}
		return faults
	})
}
