package main

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"mvpnlab/internal/base/table"
)

// samples holds a value for each run.
type samples []float64

func (s *samples) add(v float64) { *s = append(*s, v) }

func (s samples) median() float64 {
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[(len(s)-1)/2] + sorted[len(s)/2]) / 2
}

// figure is a line of the report.
type figure struct {
	name, unit string
	ours       samples
	beside     peer
	limit      limit
	// leavesOut says in what way an outage is idealized.
	leavesOut []string
}

// peer is what a figure is compared with.
type peer struct {
	name   string
	values samples
	// missing says why there are no values.
	missing string
	// cutShort is set if the peer was stopped before it had finished, so that its values are too low.
	cutShort bool
}

type limit struct {
	kind  limitKind
	value float64
}

type limitKind int

const (
	noLimit limitKind = iota
	medianAtMost
	everyRunAtMost
	ratioAtMost
	ratioAtLeast
)

func (f figure) ratio() float64 { return f.ours.median() / f.beside.values.median() }

// verdict is empty if there is no limit.
func (f figure) verdict() string {
	var holds bool
	switch kind := f.limit.kind; {
	case kind == noLimit:
		return ""
	case len(f.ours) == 0 || (kind == ratioAtMost || kind == ratioAtLeast) && len(f.beside.values) == 0:
		return "unknown"
	case kind == medianAtMost:
		holds = f.ours.median() <= f.limit.value
	case kind == everyRunAtMost:
		holds = slices.Max(f.ours) <= f.limit.value
	case kind == ratioAtMost:
		holds = f.ratio() <= f.limit.value
	case kind == ratioAtLeast:
		holds = f.ratio() >= f.limit.value
	}
	if holds {
		return "yes"
	}
	return "NO"
}

func (f figure) cells() []string {
	var median, spread, beside, ratio string
	if len(f.ours) > 0 {
		median, spread = f.amount(f.ours.median()), number(slices.Min(f.ours))+" to "+number(slices.Max(f.ours))
	}
	switch p := f.beside; {
	case len(p.values) == 0:
	case p.cutShort:
		beside, ratio = p.name+" over "+f.amount(p.values.median()), "under "+number(f.ratio())
	default:
		beside, ratio = p.name+" "+f.amount(p.values.median()), number(f.ratio())
	}
	limit := map[limitKind]string{
		medianAtMost:   f.amount(f.limit.value),
		everyRunAtMost: f.amount(f.limit.value) + " in every run",
		ratioAtMost:    "ratio " + number(f.limit.value),
		ratioAtLeast:   "ratio at least " + number(f.limit.value),
	}[f.limit.kind]
	return []string{f.name, median, spread, beside, ratio, limit, f.verdict()}
}

func (f figure) amount(v float64) string { return strings.TrimSpace(number(v) + " " + f.unit) }

// number keeps three digits.
func number(v float64) string {
	if math.Abs(v) >= 100 {
		return strconv.FormatFloat(v, 'f', 0, 64)
	}
	return strconv.FormatFloat(v, 'g', 3, 64)
}

// report prints the figures, and fails if a limit does not hold.
func report(w io.Writer, figures []figure) error {
	t := table.New("FIGURE", "MEDIAN", "RANGE", "BESIDE", "RATIO", "LIMIT", "HOLDS")
	var broken []string
	for _, f := range figures {
		t.Row(f.cells()...)
		if f.beside.missing != "" {
			t.Note(f.beside.name + " not measured: " + f.beside.missing)
		}
		for _, text := range f.leavesOut {
			t.Note("idealized: " + text)
		}
		if f.verdict() == "NO" {
			broken = append(broken, f.name)
		}
	}
	if err := t.Print(w); err != nil || len(broken) == 0 {
		return err
	}
	return fmt.Errorf("limits that do not hold: %s", strings.Join(broken, "; "))
}
