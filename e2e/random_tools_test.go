//go:build linux

package e2e

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"mvpnlab/internal/model/setting"
	"mvpnlab/internal/view/explain"
)

// mostAdvice bounds the advice that one lab gets, since advice could go round in a circle.
const mostAdvice = 40

// follow edits the file as advised.
func (r *trial) follow(t *testing.T, advice string, changes []setting.Change) {
	t.Helper()
	if r.advised++; r.advised > mostAdvice {
		t.Fatalf("the advice does not end: %s: %v", advice, changes)
	}
	for _, c := range changes {
		if r.settingsOf(c) == nil {
			t.Fatalf("the advice names a block that is not there: %s: %v", advice, c)
		}
		if r.change(c) == c {
			t.Fatalf("the advice changes nothing: %s: %v", advice, c)
		}
	}
	if !r.valid() {
		t.Fatalf("the advice makes the lab invalid: %s: %v\n%v", advice, changes, r.problems())
	}
}

// followCheck takes check's advice until it has none left.
func (r *trial) followCheck(t *testing.T) {
	t.Helper()
	type warning struct {
		Message string
		Changes []setting.Change
	}
	for followed := ""; ; {
		warnings := fromJSON[[]warning](mvpnlab(t, "check", writeLab(t, r.file()), "--json").exits(0))
		if slices.ContainsFunc(warnings, func(w warning) bool { return w.Message == followed }) {
			t.Fatalf("check's advice leaves its warning: %s", followed)
		}
		r.done = []string{r.file(), `scenario "history" {`}
		i := slices.IndexFunc(warnings, func(w warning) bool { return len(w.Changes) > 0 })
		if i < 0 {
			return
		}
		followed = warnings[i].Message
		r.follow(t, followed, warnings[i].Changes)
	}
}

// findings holds what explain says of each viewing.
type findings map[viewing]*explain.Explanation

func (f findings) text(v viewing) string { return strings.Join(f[v].Lines(), "\n") }

// explainAll asks about every viewer at once. wait is how long explain listens for a silent source.
func (r *trial) explainAll(wait time.Duration) (findings, error) {
	found := findings{}
	var asking errgroup.Group
	var mu sync.Mutex
	for _, v := range r.viewers() {
		asking.Go(func() error {
			e, err := explain.Flow(r.t.Context(), r.witness.lab, explain.Question{Site: v.site, Group: v.addr(), Source: v.sender, Wait: wait})
			if err != nil {
				return fmt.Errorf("explaining %s: %w", v, err)
			}
			mu.Lock()
			defer mu.Unlock()
			found[v] = e
			return nil
		})
	}
	return found, asking.Wait()
}

// judgeExplain runs explain during a burst. If a timer changes the path meanwhile, the burst and explain's shorter
// window may rightly differ, so it is done again. A path that keeps changing is not whole.
func (r *trial) judgeExplain() findings {
	r.t.Helper()
	for attempt := 1; ; attempt++ {
		var found findings
		var err error
		deliveries := r.burst(r.viewers(), func() { found, err = r.explainAll(0) })
		r.must(err)
		agreed := true
		for v, d := range deliveries {
			if f := found[v]; (f.Verdict == explain.Whole) != d.exactlyOnce() || f.Verdict == explain.Untried {
				if agreed = false; d.steady() || attempt == 4 {
					r.t.Fatalf("of %s %s, but explain says:\n%s", v, d, found.text(v))
				}
			}
		}
		if agreed {
			return found
		}
	}
}

// judgeIdleExplain runs explain while no source is sending, and then tries the paths.
func (r *trial) judgeIdleExplain() {
	r.t.Helper()
	r.eventually(func() (faults []fault) {
		found, err := r.explainAll(100 * time.Millisecond)
		r.must(err)
		for v, d := range r.burst(r.viewers(), func() {}) {
			if f := found[v]; f.Verdict == explain.Whole || f.Verdict == explain.Broken && d.exactlyOnce() {
				text := fmt.Sprintf("of %s %s, but before the source began, explain said:\n%s", v, d, found.text(v))
				faults = append(faults, fault{text, !v.anySource()})
			}
		}
		return faults
	})
}

// apply brings the running lab to the file, in which the changes have been made.
func (r *trial) apply(changes ...setting.Change) {
	r.t.Helper()
	for _, c := range changes {
		if c.Block == "router" && c.Value != "" {
			r.done = append(r.done, fmt.Sprintf("set %q { %s = %s }", c.Name, c.Setting, c.Value))
		} else {
			r.done = append(r.done, fmt.Sprintf("# apply the file with this change: %+v", c))
		}
	}
	mvpnlab(r.t, "apply", writeLab(r.t, r.file()), "--name", r.name).exits(0)
}

// followExplain takes the first advice that is a setting, and reports whether there was any. Another fault may lie
// behind the one that it mends.
func (r *trial) followExplain(found findings) bool {
	r.t.Helper()
	viewers := r.viewers()
	i := slices.IndexFunc(viewers, func(v viewing) bool { b := found[v].Break; return b != nil && len(b.Changes) > 0 })
	if i < 0 {
		return false
	}
	v, before := viewers[i], found[viewers[i]]
	r.follow(r.t, found.text(v), before.Break.Changes)
	r.apply(before.Break.Changes...)
	r.eventually(func() []fault {
		again := r.judgeExplain()
		after := again[v]
		if after.Break == nil || after.Break.Router != before.Break.Router || after.Break.Text != before.Break.Text {
			return nil
		}
		return []fault{{fmt.Sprintf("the advice %v leaves the fault:\n%s", before.Break.Changes, again.text(v)), !v.anySource()}}
	})
	return true
}
