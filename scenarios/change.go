package scenarios

import (
	"context"
	"maps"
	"path/filepath"
	"strings"

	"github.com/hashicorp/hcl/v2/hclsyntax"

	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/base/samefile"
	"mvpnlab/internal/model/plan"
	"mvpnlab/topology"
)

// applyLimit bounds a file's apply steps, each of which loads a whole lab when the file is checked.
const applyLimit = 200

func decodeSet(a *arguments) action {
	router := a.router(a.label(0))
	changes := a.changeSettings(router, a.block)
	if changes == 0 && !a.diagnostics.HasErrors() {
		a.errorf(a.block.DefRange, "set needs at least one setting")
	}
	next := a.lab
	return func(ctx context.Context, s *session) (string, error) {
		s.noteChange(commit, next, plan.IsStaged(next.Node(router)) || len(plan.Stages(s.plan, next)) > 1)
		return "", s.moveTo(ctx, next)
	}
}

func decodeReload(a *arguments) action {
	router := a.router(a.label(0))
	down, _ := a.duration(a.required("duration"))
	a.changeSettings(router, without(a.block, "duration"))
	next := a.lab
	return func(ctx context.Context, s *session) (string, error) {
		s.forgetBottlenecks()
		if len(s.streams) > 0 {
			s.rest(ctx) // real reloads are minutes apart
		}
		s.noteChange(failure, next, false)
		if err := s.lab.Reload(ctx, router, down, next); err != nil {
			return "", err
		}
		s.plan = next
		return s.settle(ctx, settleLimit)
	}
}

// changeSettings applies the settings in a step to the lab that the later steps see, and returns their number.
func (a *arguments) changeSettings(router string, step topology.Step) int {
	changes, diagnostics := step.Settings()
	if a.checkedElsewhere(diagnostics); a.diagnostics.HasErrors() {
		return 0
	}
	if next, err := a.lab.WithSettings(router, changes); err != nil {
		a.errorf(a.block.DefRange, "%v", err)
	} else {
		a.lab = next
	}
	return len(changes)
}

// without returns a copy of a step that lacks one argument.
func without(step topology.Step, name string) topology.Step {
	if written, ok := step.Body.(*hclsyntax.Body); ok {
		block, body := *step.Block, *written
		body.Attributes = maps.Clone(body.Attributes)
		delete(body.Attributes, name)
		block.Body, step.Block = &body, &block
	}
	return step
}

func decodeApply(a *arguments) action {
	fileArgument, varsArgument := a.optional("file", ""), a.optional("vars", "")
	from := origin{a.origin.path, map[string]string{}}
	if name, ok := a.text(fileArgument); ok {
		if from.path = name; !filepath.IsAbs(name) {
			from.path = filepath.Join(filepath.Dir(a.block.DefRange.Filename), name)
		}
	}
	if samefile.Among(from.path, a.origin.path) != "" {
		maps.Copy(from.vars, a.origin.vars)
	}
	for _, v := range a.fields(varsArgument) {
		from.vars[v.name] = variableText(v.Value)
	}
	if len(a.given) == 0 {
		a.errorf(a.block.DefRange, "apply needs a file, or vars = { name = value }")
	}
	if *a.applied++; *a.applied == applyLimit+1 {
		a.errorf(a.block.DefRange, "a file may have %d apply steps at most", applyLimit)
	}
	if a.diagnostics.HasErrors() || *a.applied > applyLimit || !fileArgument.ok && !varsArgument.ok || a.broken && !fileArgument.ok {
		return nil
	}

	file := topology.Load(from.path, from.vars, a.lab)
	a.inputs = append(a.inputs, file.Inputs()...)
	for _, problem := range file.Problems() {
		if problem.IsError() {
			headline, _, _ := strings.Cut(problem.String(), "\n")
			a.errorf(a.block.DefRange, "the lab to apply has a mistake: %s", headline)
		}
	}
	next := file.Lab
	if file.Err() == nil {
		a.lab, a.origin = next, from
	}
	return func(ctx context.Context, s *session) (string, error) {
		changes := plan.Diff(s.plan, next)
		if len(changes) == 0 {
			return "nothing changes", nil
		}
		s.forgetBottlenecks()
		s.noteChange(commit, next, len(next.Names(plan.IsStaged)) > 0)
		return phrase.List(changes, "\n"), s.moveTo(ctx, next)
	}
}

func (s *session) moveTo(ctx context.Context, next *plan.Lab) error {
	if err := s.lab.Apply(ctx, next, s.progress); err != nil {
		return err
	}
	old := s.plan
	s.plan = next
	if err := s.followRemadeHosts(ctx, old); err != nil {
		return err
	}
	return s.watchNewSites(ctx)
}
