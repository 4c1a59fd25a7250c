package decode

import (
	"fmt"
	"slices"
	"strings"
)

// Totals counts what [Read] went through.
type Totals struct {
	// Unit is what the input consists of: "frame", "record" or "line". Units is how many it has.
	Unit  string
	Units int

	Messages, Malformed int
	// Warnings say what could not be read, though the rest could.
	Warnings []string
	// Other counts the units that are known to hold something else, and NotUnderstood those that could hold anything.
	Other, NotUnderstood []Tally
}

// Tally counts the frames, records or lines that were passed over for one reason.
type Tally struct {
	Reason string
	// First is the number of the first of them.
	Count, First int
}

const (
	unitFrame  = "frame"
	unitRecord = "record"
	unitLine   = "line"

	maxWarnings = 20
	maxReasons  = 20
)

// Report says what was wrong or passed over, a line at a time. It is empty if everything was decoded.
func (t Totals) Report() []string {
	lines := slices.Clone(t.Warnings)
	if t.Malformed > 0 {
		lines = append(lines, fmt.Sprintf("malformed messages: %d of %d", t.Malformed, t.Messages))
	}
	if len(t.Other) > 0 {
		var parts []string
		for _, o := range t.Other {
			parts = append(parts, fmt.Sprintf("%s %d", o.Reason, o.Count))
		}
		lines = append(lines, fmt.Sprintf("%ss that hold something else: %d of %d (%s)", t.Unit, sum(t.Other), t.Units, strings.Join(parts, ", ")))
	}
	if len(t.NotUnderstood) > 0 {
		lines = append(lines, fmt.Sprintf("%ss not understood: %d of %d", t.Unit, sum(t.NotUnderstood), t.Units))
	}
	for _, n := range t.NotUnderstood {
		lines = append(lines, fmt.Sprintf("  %d, from %s %d: %s", n.Count, t.Unit, n.First, n.Reason))
	}
	return lines
}

func sum(tallies []Tally) (n int) {
	for _, t := range tallies {
		n += t.Count
	}
	return n
}

func tally(tallies []Tally, at Place, reason string) []Tally {
	has := func(t Tally) bool { return t.Reason == reason }
	if len(tallies) >= maxReasons && !slices.ContainsFunc(tallies, has) {
		reason = "further reasons"
	}
	i := slices.IndexFunc(tallies, has)
	if i < 0 {
		i, tallies = len(tallies), append(tallies, Tally{Reason: reason, First: at.number()})
	}
	tallies[i].Count += max(at.lines, 1)
	return tallies
}

// number is that of the frame, line or record.
func (p Place) number() int { return max(p.Frame, p.Line, p.Record) }

// miss counts a frame, record or line that was not understood. Each is counted only under its first reason.
func (d *dissector) miss(at Place, format string, args ...any) {
	if at.inRegister || at.number() == d.lastMiss {
		return
	}
	d.lastMiss = at.number()
	d.totals.NotUnderstood = tally(d.totals.NotUnderstood, at, fmt.Sprintf(format, args...))
}

// short counts a frame that ends within a header.
func (d *dissector) short(at Place, header string) {
	d.miss(at, "cut short within the %s header", header)
}

// other counts a frame, record or line that holds another protocol, unless it is printed for its labels.
func (d *dissector) other(at Place, name string) {
	if d.emitLabelled(at, name) || at.inRegister || at.number() == d.lastOther {
		return
	}
	d.lastOther = at.number()
	d.totals.Other = tally(d.totals.Other, at, name)
}

// otherOrMiss counts a protocol under its name, or by its number if it has no name.
func (d *dissector) otherOrMiss(at Place, name, format string, number int) {
	if name != "" {
		d.other(at, name)
	} else {
		d.emitLabelled(at, fmt.Sprintf(format, number))
		d.miss(at, format, number)
	}
}

func (d *dissector) warn(text string) {
	switch warnings := d.totals.Warnings; {
	case len(warnings) > maxWarnings || slices.Contains(warnings, text):
	case len(warnings) == maxWarnings:
		d.totals.Warnings = append(warnings, "there are more warnings, which are not shown")
	default:
		d.totals.Warnings = append(warnings, text)
	}
}
