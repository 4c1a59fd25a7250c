package show

import (
	"fmt"
	"io"
	"time"

	"mvpnlab/internal/base/phrase"
	"mvpnlab/internal/base/table"
	"mvpnlab/internal/model/state"
)

func bfd(w io.Writer, rows []state.BFDSession) error {
	span := func(ms float64) string {
		return phrase.If(ms > 0, time.Duration(ms*float64(time.Millisecond)).Round(time.Microsecond).String())
	}
	t := table.New("NEIGHBOUR", "INTERFACE", "VPN", "FAMILY", "STATE", "INTERVAL", "DETECTION", "FAILURES", "LAST DIAGNOSTIC")
	for _, s := range rows {
		t.Row(s.Neighbour, s.Interface, s.VPN, string(s.Family), s.State, span(s.IntervalMS), span(s.DetectionMS), fmt.Sprint(s.Failures), s.Diagnostic)
		switch {
		case s.Dead:
			t.Note("! the link is taken for dead")
		case s.RemoteState == "admin-down":
			t.Note("the neighbour has turned BFD off")
		}
	}
	return t.Print(w)
}
