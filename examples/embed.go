// Package examples holds the labs that are built into the binary: the examples, whose scenarios pass, and the
// lessons of the course, whose scenarios fail until the student has mended them.
package examples

import (
	"embed"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"

	"mvpnlab/internal/base/suggest"
)

//go:embed *.hcl lessons/*.hcl
var files embed.FS

// Example is one built-in lab.
type Example struct {
	Name string `json:"name"`
	// Summary is the first sentence of the comment that the file begins with.
	Summary string `json:"summary"`
	// Lesson marks a lab that is broken on purpose.
	Lesson bool   `json:"lesson,omitempty"`
	Source string `json:"source,omitempty"`
}

// All returns the examples by name, and then the lessons in their order.
func All() []Example {
	return append(read("*.hcl", false), read("lessons/*.hcl", true)...)
}

func read(pattern string, lessons bool) []Example {
	names, _ := fs.Glob(files, pattern) // fails only for a bad pattern
	if lessons {
		slices.SortStableFunc(names, func(a, b string) int { return len(a) - len(b) }) // by number
	}
	var all []Example
	for _, name := range names {
		source, _ := files.ReadFile(name) // embedded, and just listed
		all = append(all, Example{
			Name:    strings.TrimSuffix(path.Base(name), ".hcl"),
			Summary: summary(string(source)),
			Lesson:  lessons,
			Source:  string(source),
		})
	}
	return all
}

// Find returns the example of that name, which may end in ".hcl".
func Find(name string) (Example, error) {
	var names []string
	for _, example := range All() {
		if example.Name == strings.TrimSuffix(name, ".hcl") {
			return example, nil
		}
		names = append(names, example.Name)
	}
	if meant := suggest.Closest(name, names); meant != "" {
		return Example{}, fmt.Errorf("there is no example %q; did you mean %q?", name, meant)
	}
	return Example{}, fmt.Errorf("there is no example %q; 'mvpnlab example' lists them", name)
}

func summary(source string) string {
	var words []string
	for line := range strings.Lines(source) {
		text, isComment := strings.CutPrefix(line, "#")
		if !isComment || strings.TrimSpace(text) == "" {
			break
		}
		words = append(words, strings.Fields(text)...)
	}
	paragraph := strings.Join(words, " ")
	if sentence, _, found := strings.Cut(paragraph, ". "); found {
		return sentence + "."
	}
	return paragraph
}
