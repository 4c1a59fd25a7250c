package show

import (
	"fmt"
	"io"
	"strings"

	"mvpnlab/internal/base/table"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/view/decode"
	"mvpnlab/internal/wire/bgpmsg"
)

const clock = "15:04:05.000"

func counters(w io.Writer, rows []state.Counter) error {
	t := table.New("COUNTER", "VALUE")
	for _, c := range rows {
		t.Row(c.Name, fmt.Sprint(c.Value))
	}
	return t.Print(w)
}

func log(w io.Writer, rows []state.LogEntry) error {
	var out strings.Builder
	for _, entry := range rows {
		fmt.Fprintf(&out, "%s %-5s %s\n", entry.Time.Local().Format(clock), entry.Level, table.Printable(entry.Message))
	}
	_, err := io.WriteString(w, out.String())
	return err
}

func timeline(w io.Writer, rows []state.Mark) error {
	t := table.New("TIME", "KIND", "EVENT")
	for _, m := range rows {
		t.Row(m.Time.Local().Format(clock), string(m.Kind), m.Text)
	}
	return t.Print(w)
}

// Decode decodes a message that a router has recorded.
func Decode(m state.Message) decode.Message {
	var families []bgpmsg.Family
	for _, name := range m.AddPath {
		if f, err := bgpmsg.ParseFamily(name); err == nil {
			families = append(families, f)
		}
	}
	return decode.BGPWithPaths(m.Bytes, bgpmsg.SetOf(families...))
}

// message is a row of `show messages`: the fields of `decode`, and the session.
type message struct {
	decode.Message
	Peer string `json:"peer"`
	Sent bool   `json:"sent"`
}

func decodeAll(rows []state.Message) []message {
	decoded := make([]message, len(rows))
	for i, m := range rows {
		decoded[i] = message{Decode(m), m.Peer, m.Sent}
		decoded[i].Time, decoded[i].Transport = m.Time, m.Transport
	}
	return decoded
}

func messages(w io.Writer, rows []message) error {
	t := table.New("TIME", "PEER", "OVER", "MESSAGE")
	for _, m := range rows {
		direction := "from "
		if m.Sent {
			direction = "to "
		}
		t.Row(m.Time.Local().Format(clock), direction+m.Peer, m.Transport, m.Summary)
	}
	return t.Print(w)
}
