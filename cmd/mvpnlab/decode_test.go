package main

import (
	"path/filepath"
	"strings"
	"testing"

	"mvpnlab/internal/base/exit"
)

func TestDecodeExitsWithTwoOnlyForUnreadableInput(t *testing.T) {
	const marker = "ffffffffffffffffffffffffffffffff"
	for _, c := range []struct {
		name, stdin    string
		args           []string
		status         exit.Status
		stdout, stderr string
	}{
		{"text", marker + "001304", []string{"-"}, exit.OK, "line 1  BGP keepalive\n", ""},
		{"JSON", marker + "001304", []string{"--json", "-"}, exit.OK, "\"hex\": \"" + marker + "001304\"\n  }\n]\n", ""},
		{"malformed", marker + "001309\n" + marker + "001304", []string{"-"}, exit.OK, "line 2  BGP keepalive\n", "malformed messages: 1 of 2"},
		{"not understood", marker + "001304\n\n0102", []string{"--json", "-"}, exit.OK, "}\n]\n", "lines not understood: 1 of 3\n"},
		{"unreadable in part", marker + "001304\n" + marker + "00130", []string{"--json", "-"}, exit.BadInput, "}\n]\n", ""},
		{"one protocol", marker + "001304", []string{"--json", "--protocol", "bfd", "-"}, exit.OK, "[]\n", ""},
		{"no such protocol", marker + "001304", []string{"--protocol", "bdf", "-"}, exit.BadInput, "", ""},
		{"no hex", "hello", []string{"--json", "-"}, exit.BadInput, "", ""},
		{"no file", "", []string{filepath.Join(t.TempDir(), "absent.pcap")}, exit.BadInput, "", ""},
		{"a folder", "", []string{t.TempDir()}, exit.BadInput, "", ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			var stdout, stderr strings.Builder
			root := newRootCommand()
			root.SetIn(strings.NewReader(c.stdin))
			root.SetOut(&stdout)
			root.SetErr(&stderr)
			err := execute(t.Context(), root, append([]string{"decode"}, c.args...))
			if exit.StatusOf(err) != c.status || !strings.HasSuffix(stdout.String(), c.stdout) || (c.stdout == "") != (stdout.Len() == 0) ||
				!strings.Contains(stderr.String(), c.stderr) {
				t.Errorf("error %v\nstdout %q\nstderr %q", err, &stdout, &stderr)
			}
		})
	}
}
