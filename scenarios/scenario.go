package scenarios

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"mvpnlab/internal/base/exit"
	"mvpnlab/internal/model/state"
	"mvpnlab/nodes"
	"mvpnlab/scenarios/internal/report"
)

func (sc scenario) blankResult() *report.Scenario {
	result := &report.Scenario{Name: sc.name, Description: sc.description, Status: report.Skipped, Steps: []*report.Step{}, Streams: []report.Stream{}}
	for i, st := range sc.steps {
		result.Steps = append(result.Steps, &report.Step{
			Number: i + 1, Kind: st.kind.name, Title: st.title, File: st.where.Filename, Line: st.where.Start.Line,
			Status: report.Skipped, Acts: st.kind.acts,
		})
	}
	return result
}

// runScenario runs steps until one fails. It returns an error only if the run cannot go on.
// earlier are the scenarios that have used the same lab.
func (r *runner) runScenario(run context.Context, lab *nodes.Lab, index int, earlier []*report.Scenario) error {
	ctx, end := context.WithCancelCause(run)
	result := r.result.Scenarios[index]
	s := &session{
		lab: lab, plan: r.result.Plan, result: result, progress: r.progress, earlier: earlier,
		awaitedPeers: map[externalSession]bool{}, marksSince: map[string]time.Time{},
	}
	defer s.forgetBottlenecks()
	defer s.background.Wait()
	defer end(nil)
	result.Start = time.Now()
	var messages *messageLog
	if r.options.Report != "" {
		messages = &messageLog{since: map[string]time.Time{}}
	}

	err := s.watch(ctx, end)
	for i, st := range r.scenarios[index].steps {
		if err != nil {
			break
		}
		if s.step = result.Steps[i]; st.kind.acts && i > 0 {
			messages.gather(ctx, s)
			s.gatherMarks(ctx)
		}
		if err = s.runStep(ctx, st); err != nil && run.Err() != nil {
			s.step.Status, s.step.Failure = report.Interrupted, nil
		}
		r.print(s.step.Text())
	}
	s.endStreams(run)
	if err == nil {
		// The effects of the last step belong to the scenario too, especially a router's crash.
		_, err = s.settle(run, briefLimit)
	}
	messages.gather(run, s)
	messages.attributeToSteps(result)
	s.gatherMarks(run)
	result.Starved = s.starvations()

	result.Took, result.Passed = result.Since(time.Now()), err == nil
	switch {
	case err == nil:
		result.Status = report.Passed
	case s.step != nil && s.step.Failure != nil:
		result.Status = report.Failed
	case run.Err() != nil:
		result.Status = report.Interrupted
	default:
		result.Status, result.Error = report.Failed, err.Error()
	}
	r.print(result.Closing())
	if run.Err() == nil && exit.StatusOf(err) == exit.Unsupported {
		return err
	}
	return context.Cause(run)
}

func (s *session) runStep(ctx context.Context, st step) error {
	s.step.At, s.step.Status = s.result.Since(time.Now()), report.Passed
	if st.kind.acts {
		s.letStreamsPass(ctx)
	}
	detail, err := st.run(ctx, s)
	s.step.Took = s.result.Since(time.Now()) - s.step.At
	if err == nil {
		s.step.Detail = detail
		return nil
	}
	// A router's crash or an interruption explains the failure better than the error that the step ran into.
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	} else {
		err = cmp.Or(s.lab.Health(ctx), err)
	}
	s.step.Status, s.step.Failure = report.Failed, &report.Failure{Error: err.Error()}
	if u, ok := errors.AsType[*unmet](err); ok {
		s.step.Failure = &u.Failure
	}
	return err
}

// messageLog gathers a scenario's BGP messages for the HTML report. A nil one does nothing.
type messageLog struct {
	since    map[string]time.Time
	messages []report.Message
}

// gather is called before each change, since a router keeps only its latest messages and loses them when it is failed.
func (l *messageLog) gather(ctx context.Context, s *session) {
	if l == nil {
		return
	}
	_, _ = s.settle(ctx, briefLimit) // so that the messages that a step causes are attributed to it
	for router, tables := range s.askAll(ctx, state.Messages, l.since) {
		for _, m := range tables.Messages {
			l.since[router] = m.Time
			if m.Sent {
				l.messages = append(l.messages, report.Message{From: router, To: m.Peer, Message: m})
			} else if peer := s.plan.Node(m.Peer); peer == nil || !peer.IsRouter() {
				l.messages = append(l.messages, report.Message{From: m.Peer, To: router, Message: m})
			}
		}
	}
}

func (l *messageLog) attributeToSteps(result *report.Scenario) {
	if l == nil {
		return
	}
	slices.SortStableFunc(l.messages, func(a, b report.Message) int { return a.Time.Compare(b.Time) })
	for _, m := range l.messages {
		if when := result.Locate(m.Time); when.Step > 0 {
			step := result.Steps[cmp.Or(when.Cause, when.Step)-1]
			step.Messages = append(step.Messages, m)
		}
	}
}
