package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/base/table"
)

const indent = "                "

// Line prints one event of a scenario in the columns of its steps.
func Line(mark string, took Duration, text string) string {
	return fmt.Sprintf("  %-4s %7s  %s\n", mark, took, table.Printable(text))
}

func indented(lines []string) string {
	var out strings.Builder
	for _, line := range lines {
		out.WriteString(strings.TrimRight(indent+table.Printable(line), " ") + "\n")
	}
	return out.String()
}

// Heading introduces a scenario.
func (s *Scenario) Heading() string {
	if s.Description == "" {
		return "scenario " + table.Printable(s.Name) + "\n"
	}
	return table.Printable("scenario "+s.Name+": "+strings.Join(strings.Fields(s.Description), " ")) + "\n"
}

// Text prints a step that has ended.
func (s *Step) Text() string {
	if s.Failure != nil {
		return Line("FAIL", s.Took, s.Title) + indented(append([]string{s.Place()}, s.Failure.Lines()...))
	}
	if s.Status == Interrupted {
		return Line("STOP", s.Took, s.Title) + indented([]string{"interrupted"})
	}
	if s.Detail == "" {
		return Line("ok", s.Took, s.Title)
	}
	return Line("ok", s.Took, s.Title) + indented(strings.Split(s.Detail, "\n"))
}

// Place is where the step is written.
func (s *Step) Place() string { return fmt.Sprintf("%s:%d: step %d", s.File, s.Line, s.Number) }

// Summary says on one line what went wrong.
func (f *Failure) Summary() string {
	first, _, _ := strings.Cut(f.Error, "\n")
	return cmp.Or(first, "expected "+f.Expected+"; found "+f.Found)
}

// Lines says in full what went wrong.
func (f *Failure) Lines() []string {
	lines := []string{"expected: " + f.Expected, "found:    " + f.Found}
	if f.Error != "" {
		lines = strings.Split(f.Error, "\n")
	}
	lines = append(lines, f.Notes...)
	for _, e := range f.Explanations {
		lines = append(append(lines, ""), e.Lines()...)
	}
	return lines
}

// Summary prints a viewer's figures on one line.
func (v Viewer) Summary() string {
	if v.First == 0 {
		return v.Site + ": nothing has arrived in " + v.Wait.String()
	}
	return phrase.Parts(", ",
		fmt.Sprintf("%s: %d received, %d lost, %d repeated, %d reordered", v.Site, v.Received, v.Lost, v.Duplicates, v.Reordered),
		figure(v.Damaged, "damaged"),
		figure(v.Unread, "unread by a recorder that fell behind"),
		v.FirstPacket(),
		"longest gap "+v.LongestGap.Length.String()+phrase.If(v.LongestGap.Open, " and still open"))
}

// figure prints a count and what it counts. A count of zero prints as nothing.
func figure(n int, what string) string { return phrase.If(n > 0, fmt.Sprint(n, " ", what)) }

// FirstPacket says how long the viewer waited for its first packet.
func (v Viewer) FirstPacket() string {
	if v.WaitOpen {
		return "a join that brought nothing in " + v.Wait.String()
	}
	return "first packet after " + v.Wait.String()
}

// Shortfall returns a warning if the sender fell far behind the stream's rate.
func (s Stream) Shortfall() string {
	lasted := time.Duration(s.Until - s.At)
	if due := s.Rate * (lasted - 100*time.Millisecond).Seconds(); float64(s.Sent) >= 0.8*due {
		return ""
	}
	return fmt.Sprintf("this machine sent only %.0f a second of the %.0f asked for", float64(s.Sent)/lasted.Seconds(), s.Rate)
}

// Lines prints a viewer's figures, and what each step cost it.
func (v Viewer) Lines() []string {
	lines := []string{v.Summary()}
	for _, c := range v.Notable() {
		lines = append(lines, "  "+c.Summary()+" "+c.When.String())
		if c.Parts != nil {
			lines = append(lines, "    "+c.Parts.String())
		}
	}
	return lines
}

// Notable returns the viewer's costs without the steps during which packets were only delayed, which is common on a busy
// machine. The step with the longest gap is always kept.
func (v Viewer) Notable() []Cost {
	return slices.DeleteFunc(slices.Clone(v.Costs), func(c Cost) bool {
		return c.Lost+c.Duplicates+c.Reordered == 0 && c.Step != v.LongestGap.Step
	})
}

// Summary prints the figures that are not zero.
func (c Cost) Summary() string {
	return phrase.Parts(", ", figure(c.Lost, "lost"), figure(c.Duplicates, "repeated"), figure(c.Reordered, "reordered"),
		phrase.If(c.LongestGap > 0, "a gap of "+c.LongestGap.String()))
}

// Closing prints the streams' totals and the verdict of a scenario that has ended.
func (s *Scenario) Closing() string {
	var out strings.Builder
	for _, stream := range s.Streams {
		out.WriteString(Line("", stream.Until-stream.At, fmt.Sprintf("stream %q in all: %d sent", stream.Name, stream.Sent)))
		if text := stream.Shortfall(); text != "" {
			out.WriteString(indented([]string{text}))
		}
		for _, v := range stream.Viewers {
			out.WriteString(indented(v.Lines()))
		}
		out.WriteString(indented(LeftOut(stream.Viewers)))
	}
	if lines := s.StarvedLines(); len(lines) > 0 {
		out.WriteString(Line("WARN", s.Took, lines[0]) + indented(lines[1:]))
	}
	if s.Error != "" {
		lines := strings.Split(s.Error, "\n")
		out.WriteString(Line("FAIL", s.Took, lines[0]) + indented(lines[1:]))
	}
	verdict := "FAIL"
	if s.Passed {
		verdict = "PASS"
	} else if s.Status == Interrupted {
		verdict = "INTERRUPTED"
	}
	fmt.Fprintf(&out, "%s %s (%s)%s\n\n", verdict, table.Printable(s.Name), s.Converged+s.Took, retried(s.Retried()))
	return out.String()
}

func retried(steps int) string {
	return phrase.If(steps > 0, "; "+table.Count(steps, "step")+" needed more than one attempt")
}

// Tally counts the scenarios with a status.
func (r *Run) Tally(status Status) int {
	n := 0
	for _, s := range r.Scenarios {
		if s.Status == status {
			n++
		}
	}
	return n
}

// Summary counts the scenarios on one line.
func (r *Run) Summary() string {
	text := table.Count(r.Tally(Passed), "scenario") + " passed"
	for _, status := range []Status{Failed, Interrupted, Skipped} {
		text = phrase.Parts(", ", text, figure(r.Tally(status), string(status)))
	}
	steps := 0
	for _, s := range r.Scenarios {
		steps += s.Retried()
	}
	return text + " in " + r.Took.String() + retried(steps)
}
