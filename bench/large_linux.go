package main

import (
	"fmt"
	"os"
)

// measureLarge brings up 1,000 routers with 100 VPNs, and a tenth of that.
func measureLarge(b *bench) ([]figure, error) {
	type measured struct{ seconds, megabytes, perRouter samples }
	var small, large measured
	step := func(routers int, m *measured) func() error {
		how := launch{file: b.labFile("large"), vars: []string{fmt.Sprint("routers=", routers)}, progress: os.Stderr}
		return func() error {
			return b.within(how, func(l *lab) error {
				processes, err := l.processes()
				if err != nil {
					return err
				}
				octets, err := memory(processes, "smaps_rollup", "Pss")
				m.seconds.add(l.converged.Seconds())
				m.megabytes.add(octets / megabyte)
				m.perRouter.add(octets / megabyte / float64(routers))
				return err
			})
		}
	}
	if err := b.repeat("100 and 1,000 routers", step(100, &small), step(1000, &large)); err != nil {
		return nil, err
	}
	return []figure{
		{"1,000 routers: converged", "s", large.seconds, peer{}, limit{medianAtMost, 60}, nil},
		{"1,000 routers: growth in time", "s", large.seconds, peer{name: "100 routers", values: small.seconds}, limit{ratioAtMost, 15}, nil},
		{"1,000 routers: memory a router", "MB", large.perRouter, peer{}, limit{medianAtMost, 12}, nil},
		{"1,000 routers: growth in memory", "MB", large.megabytes, peer{name: "100 routers", values: small.megabytes}, limit{ratioAtMost, 15}, nil},
	}, nil
}
