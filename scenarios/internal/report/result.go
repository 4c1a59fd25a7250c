// Package report holds what a run found, and writes it as text, JSON, JUnit XML and HTML.
package report

import (
	"fmt"
	"strconv"
	"time"

	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/view/explain"
)

// Status is how a scenario or a step ended.
type Status string

// The statuses.
const (
	Passed  Status = "passed"
	Failed  Status = "failed"
	Skipped Status = "skipped"
	// Interrupted marks what was running when the user ended the run. It says nothing about the network.
	Interrupted Status = "interrupted"
)

// Run is the result of one command.
type Run struct {
	Lab    string    `json:"lab"`
	File   string    `json:"file"`
	Passed bool      `json:"passed"`
	Start  time.Time `json:"start"`
	Took   Duration  `json:"duration_ms"`
	// Converged is how long a lab without scenarios took to come up.
	Converged Duration `json:"converged_ms,omitempty"`
	// Error is what ended the run early.
	Error string `json:"error,omitempty"`
	// Interrupted is set if the user ended the run.
	Interrupted bool `json:"interrupted,omitempty"`
	// Kept is the name of the lab that was left running.
	Kept      string      `json:"kept,omitempty"`
	Scenarios []*Scenario `json:"scenarios"`

	Plan *plan.Lab `json:"-"`
}

// Status is the verdict on the whole run.
func (r *Run) Status() Status {
	switch {
	case r.Interrupted:
		return Interrupted
	case r.Passed:
		return Passed
	}
	return Failed
}

// Scenario is the result of one scenario. Times within it count from Start, which is after the lab has converged.
type Scenario struct {
	Name        string    `json:"name"`
	Description string    `json:"description,omitempty"`
	Status      Status    `json:"status"`
	Passed      bool      `json:"passed"`
	Converged   Duration  `json:"converged_ms,omitempty"`
	Start       time.Time `json:"start,omitzero"`
	Took        Duration  `json:"duration_ms"`
	// Error is a failure that belongs to no step, such as a lab that did not come up.
	Error   string   `json:"error,omitempty"`
	Steps   []*Step  `json:"steps"`
	Streams []Stream `json:"streams"`
	// Starved lists the moments at which the machine was too busy for BFD's timers.
	Starved []Starvation `json:"starved,omitempty"`
}

// Step is the result of one step.
type Step struct {
	Number int    `json:"number"`
	Kind   string `json:"kind"`
	// Title is the step as written, on one line.
	Title  string   `json:"title"`
	File   string   `json:"file"`
	Line   int      `json:"line"`
	Status Status   `json:"status"`
	At     Duration `json:"at_ms"`
	Took   Duration `json:"duration_ms"`
	// Detail is what a step that passed found or did.
	Detail  string   `json:"detail,omitempty"`
	Failure *Failure `json:"failure,omitempty"`
	// Attempts are all those of an expect_traffic or an expect_ping, the last included.
	Attempts []Attempt `json:"attempts,omitempty"`
	// Viewers is what an expect_stream measured.
	Viewers []Viewer `json:"viewers,omitempty"`

	// Acts is set for a step that changes the lab or sends data into it, and so may be the cause of what follows.
	Acts bool `json:"-"`
	// Messages are the BGP messages that the step caused.
	Messages []Message `json:"-"`
}

// Failure says why a step failed: Error if it could not be done, or else Expected and Found.
type Failure struct {
	Error    string `json:"error,omitempty"`
	Expected string `json:"expected,omitempty"`
	Found    string `json:"found,omitempty"`
	// Notes are lines of evidence.
	Notes        []string               `json:"notes,omitempty"`
	Explanations []*explain.Explanation `json:"explanations,omitempty"`
}

// Message is a BGP message between two nodes.
type Message struct {
	From, To string
	state.Message
}

// Stream is a stream from its start to the end of its scenario.
type Stream struct {
	Name    string   `json:"name"`
	From    string   `json:"from"`
	Group   string   `json:"group"`
	Rate    float64  `json:"rate"`
	Sent    int      `json:"sent"`
	At      Duration `json:"at_ms"`
	Until   Duration `json:"until_ms"`
	Viewers []Viewer `json:"viewers"`
}

// Viewer is what one site saw of a stream.
type Viewer struct {
	Site       string   `json:"site"`
	First      Duration `json:"first_arrival_ms,omitempty"`
	Received   int      `json:"received"`
	Lost       int      `json:"lost"`
	Duplicates int      `json:"duplicates"`
	Reordered  int      `json:"reordered"`
	Damaged    int      `json:"damaged"`
	// Unread counts packets that reached the host while the recorder's socket was full.
	Unread int `json:"unread,omitempty"`
	// Wait is the time from WaitBegan, the later of the join and the stream's start, to the first packet. WaitOpen is
	// set if none came.
	Wait       Duration `json:"first_wait_ms"`
	WaitBegan  Duration `json:"first_wait_at_ms"`
	WaitOpen   bool     `json:"first_wait_open,omitempty"`
	LongestGap Gap      `json:"longest_gap"`
	// Gaps are the longest of those that lost a packet or lasted 20 ms more than the stream's own spacing.
	Gaps []Gap `json:"gaps"`
	// Repeats say when the duplicates came.
	Repeats []Repeat `json:"duplicate_runs"`
	// Costs has a row for each step during which something went wrong.
	Costs []Cost `json:"by_step"`
	// LeavesOut says what a real network would add to these figures.
	LeavesOut []string `json:"leaves_out,omitempty"`
}

// Gap is a time in which nothing new arrived.
type Gap struct {
	At     Duration `json:"at_ms"`
	Length Duration `json:"length_ms"`
	Lost   int      `json:"lost"`
	// Open is set if nothing has arrived since.
	Open bool `json:"open,omitempty"`
	// Parts is set under IS-IS, for a gap that the routers repaired.
	Parts *Parts `json:"parts,omitempty"`
	When
}

// Repeat is a run of duplicates that came close together.
type Repeat struct {
	At     Duration `json:"at_ms"`
	Length Duration `json:"length_ms"`
	Count  int      `json:"count"`
	When
}

// When ties an event to the step that was running, and to the last one that had changed the lab.
type When struct {
	Step       int    `json:"step,omitempty"`
	StepTitle  string `json:"step_title,omitempty"`
	Cause      int    `json:"cause,omitempty"`
	CauseTitle string `json:"cause_title,omitempty"`
}

// Cost is the loss, duplication and reordering that a viewer saw during one step.
type Cost struct {
	When
	Lost       int      `json:"lost"`
	Duplicates int      `json:"duplicates"`
	Reordered  int      `json:"reordered"`
	LongestGap Duration `json:"longest_gap_ms"`
	// Parts splits the longest of the gaps that lost packets.
	Parts *Parts `json:"parts,omitempty"`
}

// Locate finds the step that was running at an instant, and the last one that had changed the lab.
func (s *Scenario) Locate(t time.Time) When {
	var w When
	for _, step := range s.Steps {
		if step.Status == Skipped || s.Since(t) < step.At {
			break
		}
		w.Step, w.StepTitle = step.Number, step.Title
		if step.Acts {
			w.Cause, w.CauseTitle = step.Number, step.Title
		}
	}
	return w
}

// Since returns the time from the scenario's start to an instant.
func (s *Scenario) Since(t time.Time) Duration { return Duration(t.Sub(s.Start)) }

func (w When) String() string {
	if w.Cause == 0 || w.Cause == w.Step {
		return fmt.Sprintf("during step %d (%s)", w.Step, w.StepTitle)
	}
	return fmt.Sprintf("during step %d, after step %d (%s)", w.Step, w.Cause, w.CauseTitle)
}

// Duration is a time.Duration that JSON holds in milliseconds.
type Duration time.Duration

// MarshalJSON writes milliseconds, to the microsecond.
func (d Duration) MarshalJSON() ([]byte, error) {
	return strconv.AppendFloat(nil, float64(time.Duration(d).Microseconds())/1000, 'f', -1, 64), nil
}

func (d Duration) String() string {
	switch t := time.Duration(d); {
	case t < 10*time.Millisecond:
		return fmt.Sprintf("%.1fms", t.Seconds()*1000)
	case t < time.Second:
		return fmt.Sprintf("%.0fms", t.Seconds()*1000)
	default:
		return fmt.Sprintf("%.2fs", t.Seconds())
	}
}
