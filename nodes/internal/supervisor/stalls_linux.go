package supervisor

import (
	"fmt"
	"slices"
	"time"

	"mvpnlab/internal/model/state"
)

// withStalls adds to a router's timeline the moments at which the relay on one of its links, which runs in this process,
// held packets for so long that BFD may have timed out. Neither router can know of those.
func (s *supervisor) withStalls(router string, since time.Time, marks []state.Mark) []state.Mark {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range s.cables {
		// One end reports for the link: the first that runs a router of ours.
		end := slices.IndexFunc(c.nodes[:], func(name string) bool { return s.pushedStatus(name) != nil })
		if c.lan != "" || end < 0 || c.nodes[end] != router {
			continue
		}
		for _, stall := range c.Stalls(since) {
			if slack := s.bfdSlack(c); slack > 0 && stall.Late >= slack/2 {
				text := fmt.Sprintf("the relay that impairs link %s passed packets on %s late", c.name, stall.Late.Round(time.Millisecond))
				marks = append(marks, state.Mark{Time: stall.At, Kind: state.Starved, Text: text})
			}
		}
	}
	slices.SortStableFunc(marks, func(a, b state.Mark) int { return a.Time.Compare(b.Time) })
	return marks
}

// bfdTimers returns the interval that the ends of a cable agree on, and each end's multiplier. The interval is zero if
// neither end runs BFD there.
func (s *supervisor) bfdTimers(c *cable) (interval time.Duration, multipliers [2]int) {
	link := s.plan.Link(c.nodes[0], c.nodes[1])
	for end, name := range c.nodes {
		if node := s.plan.Node(name); link != nil && node != nil {
			own, multiplier := link.BFDAt(node)
			interval, multipliers[end] = max(interval, own), int(multiplier)
		}
	}
	return interval, multipliers
}

// bfdTimeout returns how long BFD takes until both ends have found a cable dead.
func (s *supervisor) bfdTimeout(c *cable) time.Duration {
	interval, multipliers := s.bfdTimers(c)
	return interval * time.Duration(max(multipliers[0], multipliers[1]))
}

// bfdSlack returns how late a BFD packet can be on a cable without a timeout. With a multiplier of 1, packets are sent at
// least a tenth early (RFC 5880 section 6.8.7).
func (s *supervisor) bfdSlack(c *cable) time.Duration {
	interval, multipliers := s.bfdTimers(c)
	return max(interval*time.Duration(min(multipliers[0], multipliers[1])-1), interval/10)
}
