package router

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/proto/bgp"
	"mvpnlab/internal/wire/bgpmsg"
)

// These constants limit the history that a router keeps.
const (
	keptLogLines     = 2000
	keptMarks        = 2000
	keptMessages     = 2000
	keptMessageBytes = 1 << 20
)

// journal keeps the latest log lines, marks and BGP messages.
type journal struct {
	mu     sync.Mutex
	out    io.Writer
	lines  []state.LogEntry
	logged uint64
	marks  []state.Mark

	// messages belongs to the router's goroutine.
	messages     []state.Message
	messageBytes int
}

func (j *journal) count() uint64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.logged
}

func (j *journal) logSince(t time.Time) []state.LogEntry {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(j.lines), func(e state.LogEntry) bool { return !e.Time.After(t) })
}

// mark adds to the router's timeline. Any goroutine may call it.
func (j *journal) mark(kind state.MarkKind, text string) {
	j.add(state.Mark{Time: time.Now(), Kind: kind, Text: text})
}

// detected marks a failure at the time from which the protocols' timers count.
func (r *router) detected(text string) {
	r.journal.add(state.Mark{Time: r.now, Kind: state.Detected, Text: text})
}

func (j *journal) add(m state.Mark) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.marks = append(j.marks, m); len(j.marks) > keptMarks {
		j.marks = j.marks[1:]
	}
}

func (j *journal) marksSince(t time.Time) []state.Mark {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(j.marks), func(m state.Mark) bool { return !m.Time.After(t) })
}

func (j *journal) messagesSince(t time.Time) []state.Message {
	return slices.DeleteFunc(slices.Clone(j.messages), func(m state.Message) bool { return !m.Time.After(t) })
}

func (j *journal) trace(peer *bgp.Peer, sent bool, msg []byte) {
	m := state.Message{Time: time.Now(), Peer: peer.Name, Transport: string(inet.FamilyOf(peer.Remote)), Sent: sent, Bytes: msg}
	for _, f := range peer.AddPath {
		if _, kind := bgpmsg.Header(msg); kind == bgpmsg.TypeUpdate && peer.AddsPaths(f, sent) {
			m.AddPath = append(m.AddPath, f.String())
		}
	}
	if _, kind := bgpmsg.Header(msg); sent && kind == bgpmsg.TypeNotification && len(msg) > bgpmsg.HeaderLen && msg[bgpmsg.HeaderLen] == bgpmsg.CodeHoldTimer {
		j.mark(state.Detected, "the hold timer of the BGP session with "+peer.Name+" has expired")
	}
	j.messages = append(j.messages, m)
	j.messageBytes += len(msg)
	for len(j.messages) > keptMessages || j.messageBytes > keptMessageBytes {
		j.messageBytes -= len(j.messages[0].Bytes)
		j.messages[0] = state.Message{}
		j.messages = j.messages[1:]
	}
}

// logHandler writes a record as one line: its message, then each attribute as key=value.
type logHandler struct {
	*journal
	attrs string
}

func (logHandler) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelInfo }

func (h logHandler) WithGroup(string) slog.Handler { return h }

func (h logHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	for _, a := range attrs {
		h.attrs += formatAttr(a)
	}
	return h
}

func (h logHandler) Handle(_ context.Context, record slog.Record) error {
	entry := state.LogEntry{Time: record.Time, Level: strings.ToLower(record.Level.String()), Message: record.Message + h.attrs}
	for a := range record.Attrs {
		entry.Message += formatAttr(a)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.logged++
	entry.Number = h.logged
	if h.lines = append(h.lines, entry); len(h.lines) > keptLogLines {
		h.lines = h.lines[1:]
	}
	_, err := fmt.Fprintf(h.out, "%s %s %s\n", entry.Time.Format("15:04:05.000"), entry.Level, entry.Message)
	return err
}

func formatAttr(a slog.Attr) string {
	value := a.Value.Resolve().String()
	if value == "" || strings.ContainsFunc(value, func(c rune) bool { return c == ' ' || !unicode.IsPrint(c) }) {
		value = strconv.Quote(value)
	}
	return " " + a.Key + "=" + value
}
