package main

import (
	"fmt"
	"time"

	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/state"
)

// measureISIS times `mvpnlab up` of the ring under IS-IS and under the computed IGP, and then a silent link in it.
func measureISIS(b *bench) ([]figure, error) {
	f := figure{name: "ring of 50 routers under IS-IS, converged", unit: "s", beside: peer{name: "computed IGP"}, limit: limit{ratioAtMost, 2}}
	converge := func(igp string, seconds *samples) func() error {
		return func() error {
			return b.within(launch{file: b.labFile("ring"), vars: []string{"igp=" + igp}}, func(l *lab) error {
				seconds.add(l.converged.Seconds())
				return nil
			})
		}
	}
	if err := b.repeat(f.name, converge("isis", &f.ours), converge("computed", &f.beside.values)); err != nil {
		return nil, err
	}
	silent, err := b.play(b.labFile("silent-link"), "heals")
	if err != nil {
		return []figure{f}, err
	}
	return append([]figure{f}, silent.figures("silent link, BFD at 50 ms", limit{everyRunAtMost, 300})...), nil
}

// measureAlarms leaves the ring alone for ten minutes with IS-IS and BFD, and counts the failures that routers detect.
func measureAlarms(b *bench) ([]figure, error) {
	const idle = 10 * time.Minute
	const what = "ring of 50 routers with BFD at 50 ms, idle for ten minutes"
	alarms, cpu := figure{name: what + ": false alarms", limit: limit{everyRunAtMost, 0}}, figure{name: what, unit: "% of a core"}
	err := b.within(launch{file: b.labFile("ring"), vars: []string{"igp=isis", "bfd=50ms"}}, func(l *lab) error {
		began := time.Now()
		share, err := l.idleShare(idle)
		if err != nil {
			return err
		}
		detected, err := l.failuresSince(began)
		if err == nil {
			alarms.ours.add(float64(detected))
			cpu.ours.add(share)
		}
		return err
	})
	return []figure{alarms, cpu}, err
}

// failuresSince counts the failures that the routers have detected. A BFD session that is not up is an error, since it
// could raise no alarm.
func (l *lab) failuresSince(t time.Time) (n int, _ error) {
	for _, router := range l.plan.Names((*plan.Node).IsRouter) {
		tables, err := l.Show(l.ctx, router, state.Query{Topics: []state.Topic{state.Timeline, state.BFD}, Since: t})
		if err != nil {
			return 0, err
		}
		if len(tables.BFD) == 0 {
			return 0, fmt.Errorf("%s has no BFD session", router)
		}
		for _, session := range tables.BFD {
			if session.State != "up" {
				return 0, fmt.Errorf("the BFD session of %s with %s is %s", router, session.Neighbour, session.State)
			}
		}
		for _, m := range tables.Timeline {
			if m.Kind == state.Detected {
				n++
			}
		}
	}
	return n, nil
}
