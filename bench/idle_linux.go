package main

import (
	"errors"
	"time"

	"mvpnlab/internal/base/watchdog"
)

// measureIdle adds up the CPU time of a ring's routers and its supervisor.
func measureIdle(b *bench) ([]figure, error) {
	const keepaliveInterval = 30 * time.Second // so that each run has one from every session
	f := figure{name: "idle ring of 50 routers", unit: "% of a core", limit: limit{medianAtMost, 1}}
	err := b.within(launch{file: b.labFile("ring")}, func(l *lab) error {
		return b.repeat(f.name, func() error {
			share, err := l.idleShare(keepaliveInterval)
			f.ours.add(share)
			return err
		})
	})
	if err != nil {
		return nil, err
	}
	return []figure{f}, nil
}

// idleShare leaves the lab alone for a time, and returns the percentage of a core that its processes took.
func (l *lab) idleShare(d time.Duration) (float64, error) {
	processes, err := l.processes()
	if err != nil {
		return 0, err
	}
	before, errBefore := cpuTime(processes)
	interrupted := watchdog.Pause(l.ctx, d)
	after, errAfter := cpuTime(processes)
	return 100 * (after - before).Seconds() / d.Seconds(), errors.Join(errBefore, interrupted, errAfter)
}
