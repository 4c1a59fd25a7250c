//go:build linux

package e2e

import (
	"cmp"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// lessonFaults has what each lesson is about: where explain must find its lab broken, and why.
var lessonFaults = map[string]struct{ group, router, code string }{
	"lesson-1":  {"232.1.1.1", "pe2", "mismatched-targets"},
	"lesson-2":  {"239.1.1.1", "pe3", "no-rp"},
	"lesson-3":  {"232.1.1.1", "pe3", "duplicates"},
	"lesson-4":  {"232.1.1.1", "rr", "no-extended-next-hop"},
	"lesson-5":  {"232.1.1.1", "asbr2", "unreachable-endpoint"},
	"lesson-6":  {"232.1.1.1", "asbr1", "legacy-asbr"},
	"lesson-7":  {"232.1.1.1", "rr", "colliding-joins"},
	"lesson-8":  {"232.1.1.1", "rr", "rt-constraint-ipv6"},
	"lesson-9":  {"232.1.1.1", "asbr1", "no-session-of-family"},
	"lesson-10": {"232.1.1.1", "p1", "no-lsp"},
}

// lessonOf returns the name of a page's lab, if the page is a lesson.
func lessonOf(page manualPage) string {
	file, inCourse := strings.CutPrefix(page.name(), "docs/course/")
	if number, _, numbered := strings.Cut(file, "-"); inCourse && numbered {
		return "lesson-" + number
	}
	return ""
}

// mends edits lab.hcl as a lesson's diff says. Its hunks, which "@@" separates, must each fit in exactly one place.
func (r reader) mends(diff fence) {
	r.t.Helper()
	path := filepath.Join(r.folder, "lab.hcl")
	source, err := os.ReadFile(path)
	check(r.t, err)
	lab := string(source)
	for hunk := range strings.SplitSeq(diff.code, "@@\n") {
		before, after := "\n", "\n"
		for line := range strings.Lines(hunk) {
			if line[0] != '+' {
				before += line[1:]
			}
			if line[0] != '-' {
				after += line[1:]
			}
		}
		if places := strings.Count(lab, before); places != 1 {
			r.t.Fatalf("%s: the lab has these lines %d times:%s", diff.place, places, before)
		}
		lab = strings.Replace(lab, before, after, 1)
	}
	check(r.t, os.WriteFile(path, []byte(lab), 0o600))
}

func TestEachLessonFailsAsShippedAndPassesWithItsSolution(t *testing.T) {
	t.Parallel()
	for _, page := range manualPages(t) {
		lab := lessonOf(page)
		if lab == "" {
			continue
		}
		t.Run(lab, func(t *testing.T) {
			t.Parallel()
			blocks, solutions := page.fencesIn("sh"), page.fencesIn("diff")
			plays := func(f fence) bool { return strings.Contains(f.code, "mvpnlab play "+lab+" lab.hcl\n") }
			failing := slices.IndexFunc(blocks, plays)
			if failing < 0 || blocks[failing].mark != "exit 1" || len(solutions) != 1 {
				t.Fatalf("%s must play its lab in a block marked \"exit 1\", and have one diff", page.name())
			}
			mended := slices.IndexFunc(blocks, func(f fence) bool { return strings.HasPrefix(f.code, "mvpnlab apply lab.hcl\n") })
			if mended < failing || !plays(blocks[mended]) || blocks[mended].mark != "" {
				t.Fatalf("%s must then apply its lab and play it again, in one block", page.name())
			}

			student, fault := newReader(t), lessonFaults[lab]
			student.follows(blocks[:mended]...)
			got := fromJSON[explanation](student.types("mvpnlab explain --json " + lab + " viewer " + fault.group).exits(1)).Break
			if got == nil || got.Router != fault.router || got.Code != fault.code {
				t.Errorf("explain finds %+v, want %s at %s", got, fault.code, fault.router)
			}
			student.mends(solutions[0])
			student.follows(blocks[mended:]...)
		})
	}
}

func TestEveryLessonHasALabAPageAndAPlaceInTheIndex(t *testing.T) {
	t.Parallel()
	var labs, pages []string
	for _, e := range fromJSON[[]struct {
		Name   string
		Lesson bool
	}](mvpnlab(t, "example", "--json").exits(0)) {
		if e.Lesson {
			labs = append(labs, e.Name)
		}
	}
	index := readPage(t, "../docs/course/README.md")
	for _, page := range manualPages(t) {
		if lab := lessonOf(page); lab != "" && slices.Contains(index.links, filepath.Base(page.path)) {
			pages = append(pages, lab)
		}
	}
	byNumber := func(a, b string) int { return cmp.Or(len(a)-len(b), cmp.Compare(a, b)) }
	slices.SortFunc(pages, byNumber)
	if want := slices.SortedFunc(maps.Keys(lessonFaults), byNumber); !slices.Equal(labs, want) || !slices.Equal(pages, want) {
		t.Errorf("the binary has the lessons %q and the index %q, want %q", labs, pages, want)
	}

	examples, lessons, _ := strings.Cut(mvpnlab(t, "example").exits(0).stdout, "\n\n")
	if strings.Contains(examples, "lesson-") || strings.Count(lessons, "\nlesson-") != len(labs) {
		t.Errorf("the lessons are not listed apart from the examples:\n%s\n\n%s", examples, lessons)
	}
}
