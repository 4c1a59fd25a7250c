package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
)

// cost holds, for each run of a scenario, the longest gap at any viewer and the lost and duplicated packets of all
// viewers.
type cost struct {
	gap, lost, duplicates samples
	// leavesOut is what the runs' reports say that the figures leave out.
	leavesOut []string
}

func example(name string) string { return "examples/" + name + ".hcl" }

// viewer is what a report says of one viewer.
type viewer struct {
	Lost, Duplicates float64
	LeavesOut        []string `json:"leaves_out"`
	LongestGap       struct {
		Milliseconds float64 `json:"length_ms"`
	} `json:"longest_gap"`
}

func (c *cost) add(viewers []viewer) {
	var gap, lost, duplicates float64
	for _, v := range viewers {
		gap, lost, duplicates = max(gap, v.LongestGap.Milliseconds), lost+v.Lost, duplicates+v.Duplicates
		c.leavesOut = v.LeavesOut
	}
	c.gap.add(gap)
	c.lost.add(lost)
	c.duplicates.add(duplicates)
}

// play runs a scenario, and returns the cost of all of it. It adds what each expect_stream measured to the next of phases.
// An expectation that fails is no error while the streams were measured to the end.
func (b *bench) play(file, scenario string, phases ...*cost) (*cost, error) {
	c := &cost{}
	return c, b.repeat(filepath.Base(file)+" "+scenario, func() error {
		printed, failure := output(b.command(b.binary, "run", file, "--scenario", scenario, "--json"))
		var run struct {
			Scenarios []struct {
				Steps []struct {
					Kind, Status string
					Viewers      []viewer
				}
				Streams []struct{ Viewers []viewer }
			}
		}
		if err := json.Unmarshal(printed, &run); err != nil || len(run.Scenarios) != 1 {
			return errors.Join(errors.New("no result"), failure, err)
		}
		left := phases
		for _, step := range run.Scenarios[0].Steps {
			if step.Status != "passed" && step.Kind != "expect_stream" {
				return failure
			}
			if len(step.Viewers) > 0 && len(left) > 0 {
				left[0].add(step.Viewers)
				left = left[1:]
			}
		}
		var viewers []viewer
		for _, stream := range run.Scenarios[0].Streams {
			viewers = append(viewers, stream.Viewers...)
		}
		if len(viewers) == 0 || len(left) > 0 {
			return errors.Join(fmt.Errorf("scenario %s of %s has not measured all that it should", scenario, file), failure)
		}
		c.add(viewers)
		return nil
	})
}

func (c *cost) figures(what string, gap limit) []figure {
	return []figure{
		{name: what + ": longest gap", unit: "ms", ours: c.gap, limit: gap, leavesOut: c.leavesOut},
		{name: what + ": packets lost", ours: c.lost},
		{name: what + ": duplicates", ours: c.duplicates, limit: limit{everyRunAtMost, 0}},
	}
}

func measureMigration(b *bench) ([]figure, error) {
	c, err := b.play(example("migration"), "safe-order")
	if err != nil {
		return nil, err
	}
	return c.figures("migration to IPv6", limit{everyRunAtMost, 50}), nil
}

// measureWindow measures each phase of the migration under IS-IS, BFD and direct commits.
func measureWindow(b *bench) (figures []figure, _ error) {
	for _, scenario := range [][]string{
		{"migrate", "reload of routers with twins", "reload of the viewer's PE", "IPv6 is added", "signal moves to IPv6", "IPv4 is removed"},
		{"failures", "silent link", "failed root"},
	} {
		var phases []*cost
		for range scenario[1:] {
			phases = append(phases, &cost{})
		}
		if _, err := b.play(example("maintenance-window"), scenario[0], phases...); err != nil {
			return figures, err
		}
		for i, c := range phases {
			measured := c.figures("window, "+scenario[1+i], limit{})
			for j := range measured {
				measured[j].limit = limit{} // a direct commit may repeat packets
			}
			figures = append(figures, measured...)
		}
	}
	return figures, nil
}

func measureFailover(b *bench) (figures []figure, _ error) {
	for _, part := range []string{"root", "asbr", "reflector", "link"} {
		c, err := b.play(example("failover"), part)
		if err != nil {
			return figures, err
		}
		figures = append(figures, c.figures("failed "+part, limit{everyRunAtMost, 100})...)
	}
	return figures, nil
}

func measurePIM(b *bench) ([]figure, error) {
	selective, err := b.play(example("spmsi-join"), "switch")
	if err != nil {
		return nil, err
	}
	control, err := b.play(example("pim-to-bgp"), "migrate")
	if err != nil {
		return nil, err
	}
	return append(selective.figures("move to a selective PIM tree", limit{}), control.figures("PIM to BGP control", limit{})...), nil
}
