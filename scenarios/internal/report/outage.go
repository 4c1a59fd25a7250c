package report

import (
	"fmt"
	"slices"

	"mvpnlab/internal/base/phrase"
)

// These say what a figure leaves out.
const (
	ComputedIGP   = `the computed IGP tells every router at the same instant, so these figures leave out an IGP's detection, flooding and SPF; igp = "isis" includes them`
	StagedChanges = `staged changes are made in a safe order that no router knows, so these figures leave out what a commit interrupts; commit = "direct" includes it`
)

// LeftOut returns a line for each thing that the viewers' figures leave out.
func LeftOut(viewers []Viewer) (lines []string) {
	for _, v := range viewers {
		for _, text := range v.LeavesOut {
			if line := "idealized: " + text; !slices.Contains(lines, line) {
				lines = append(lines, line)
			}
		}
	}
	return lines
}

// Parts splits the time from a failure or a change to the first packet after it. The gap is the sum of the parts,
// less InFlight.
type Parts struct {
	Gap Duration `json:"gap_ms"`
	// Detection ends when the first router notices the failure. DetectedBy names it, and says how.
	Detection  Duration `json:"detection_ms"`
	DetectedBy string   `json:"detected_by,omitempty"`
	// Down ends when the last router starts, or the last repair or commit is made, during the gap.
	Down Duration `json:"down_ms"`
	// Flooding ends with the last SPF before the forwarding entries are complete, and BGP with the last change of those.
	// BGP includes LDP and PIM.
	Flooding    Duration `json:"flooding_and_spf_ms"`
	BGP         Duration `json:"bgp_ms"`
	FirstPacket Duration `json:"first_packet_ms"`
	// InFlight is how long the viewer still received packets that had passed the failure in time.
	InFlight Duration `json:"in_flight_ms"`
	// LDP is set if the lab runs it.
	LDP bool `json:"-"`
}

func (p *Parts) String() string {
	return fmt.Sprintf("%s: detection %s%s%s, flooding and SPF %s, BGP%s and PIM %s, first packet %s%s",
		p.Gap, p.Detection, phrase.If(p.DetectedBy != "", " ("+p.DetectedBy+")"),
		phrase.If(p.Down > 0, ", down "+p.Down.String()), p.Flooding, phrase.If(p.LDP, ", LDP"), p.BGP, p.FirstPacket,
		phrase.If(p.InFlight > 0, ", less "+p.InFlight.String()+" of packets in flight"))
}

// Starvation is a moment at which a router, or the relay on one of its links, did not get the CPU in time.
type Starvation struct {
	Router string   `json:"router"`
	At     Duration `json:"at_ms"`
	Text   string   `json:"text"`
}

// StarvedLines warns that the machine was too busy for the scenario's timers, if it was.
func (s *Scenario) StarvedLines() []string {
	const shown = 5
	if len(s.Starved) == 0 {
		return nil
	}
	lines := []string{"routers were starved of CPU, so BFD may have taken a working link for dead, and gaps may be the machine's"}
	for _, each := range s.Starved[:min(len(s.Starved), shown)] {
		lines = append(lines, fmt.Sprintf("%s at %s: %s", each.Router, each.At, each.Text))
	}
	if more := len(s.Starved) - shown; more > 0 {
		lines = append(lines, fmt.Sprintf("and %d more times", more))
	}
	return lines
}
