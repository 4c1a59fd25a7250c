package report

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"strings"
	"time"

	"mvpnlab/internal/base/table"
	"mvpnlab/internal/view/graph"
	"mvpnlab/internal/view/show"
)

//go:embed report.html
var page string

// messagesShown bounds the messages listed under one step.
const messagesShown = 300

// HTML writes the run as one page that needs no other file and runs no script.
func (r *Run) HTML(w io.Writer) error {
	t, err := template.New("report").Funcs(template.FuncMap{
		"count":    table.Count,
		"timeline": newTimeline,
		"exchange": exchange,
		"leftOut":  LeftOut,
		"lines":    func(lines []string) string { return strings.Join(lines, "\n") },
	}).Parse(page)
	if err != nil {
		return err
	}
	return t.Execute(w, struct {
		*Run
		Topology template.HTML
	}{r, template.HTML(graph.SVG(r.Plan))}) // the drawing escapes the names in it
}

// messageRow is a BGP message as the page lists it.
type messageRow struct {
	At                           Duration
	From, To, Transport, Summary string
	Details                      []string
}

func exchange(s *Scenario, step *Step) []messageRow {
	var rows []messageRow
	for _, m := range step.Messages[:min(len(step.Messages), messagesShown)] {
		decoded := show.Decode(m.Message)
		rows = append(rows, messageRow{s.Since(m.Time) - step.At, m.From, m.To, m.Transport, decoded.Summary, decoded.Details()})
	}
	return rows
}

// timeline places a scenario's steps and streams on one axis. Positions are in percent of its length.
type timeline struct {
	Ticks []span
	Steps []span
	Lanes []lane
}

type lane struct {
	Stream, Site string
	Spans        []span
}

type span struct {
	Class, Label, Title string
	Left, Width         float64
}

func newTimeline(s *Scenario) timeline {
	var end Duration = 1
	for _, stream := range s.Streams {
		end = max(end, stream.Until)
	}
	for _, step := range s.Steps {
		end = max(end, step.At+step.Took)
	}
	place := func(class string, at, length Duration, label, title string) span {
		left := min(100, 100*float64(at)/float64(end))
		return span{class, label, title, left, max(0, min(100-left, 100*float64(length)/float64(end)))}
	}

	var t timeline
	spacing := tickSpacing(time.Duration(end))
	for at := time.Duration(0); at < time.Duration(end)*96/100; at += spacing {
		t.Ticks = append(t.Ticks, place("", Duration(at), 0, at.String(), ""))
	}
	for _, step := range s.Steps {
		if step.Status == Skipped {
			continue
		}
		class := "waits"
		if step.Status == Failed {
			class = "failed"
		} else if step.Acts {
			class = "acts"
		}
		box := place(class, step.At, step.Took, "", fmt.Sprintf("step %d: %s (%s)", step.Number, step.Title, step.Took))
		if box.Width > 1.6 {
			box.Label = fmt.Sprint(step.Number)
		}
		t.Steps = append(t.Steps, box)
	}
	for _, stream := range s.Streams {
		for _, v := range stream.Viewers {
			l := lane{Stream: stream.Name, Site: v.Site, Spans: []span{place("sent", stream.At, stream.Until-stream.At, "", "sent, before the first arrival")}}
			if v.First > 0 {
				l.Spans = append(l.Spans, place("arrives", v.First, stream.Until-v.First, "", v.Summary()))
			}
			for _, g := range v.Gaps {
				box := place("gap", g.At, g.Length, "", fmt.Sprintf("a gap of %s, %d lost, %s", g.Length, g.Lost, g.When))
				if g.Lost == 0 {
					box.Class = "late"
				}
				if box.Width > 12 {
					box.Label = fmt.Sprintf("%s, step %d", g.Length, g.Cause)
				}
				l.Spans = append(l.Spans, box)
			}
			if v.Wait > 0 {
				box := place("awaited", v.WaitBegan, v.Wait, "", v.FirstPacket())
				if box.Width > 12 {
					box.Label = "waits " + v.Wait.String()
				}
				l.Spans = append(l.Spans, box)
			}
			for _, run := range v.Repeats { // last, since nothing may cover one
				l.Spans = append(l.Spans, place("repeats", run.At, run.Length, "", fmt.Sprintf("%s at %s, %s", table.Count(run.Count, "duplicate"), run.At, run.When)))
			}
			t.Lanes = append(t.Lanes, l)
		}
	}
	return t
}

// tickSpacing is the least round time that divides an axis into ten parts or fewer.
func tickSpacing(length time.Duration) time.Duration {
	for unit := time.Millisecond; ; unit *= 10 {
		for _, spacing := range []time.Duration{unit, 2 * unit, 5 * unit} {
			if 10*spacing >= length {
				return spacing
			}
		}
	}
}
