package forward

import (
	"maps"
	"slices"
	"time"

	"mvpnlab/internal/base/inet"
)

// joinedAge is how long a point-to-multipoint LSP's counters outlast its last label. A router that changes its upstream
// neighbour has no label for a while.
const joinedAge = 10 * time.Second

// joinedLSP counts what has arrived on a point-to-multipoint LSP.
type joinedLSP struct {
	// labels are the counters of its present labels. past has those of the earlier ones, of which the last went at leftAt.
	labels []*usage
	past   usage
	leftAt time.Time
}

func (j *joinedLSP) expired(now time.Time) bool {
	return len(j.labels) == 0 && now.Sub(j.leftAt) >= joinedAge
}

func (j *joinedLSP) total() Usage {
	sum := j.past
	for _, u := range j.labels {
		sum.include(u)
	}
	return sum.report()
}

// joinLSP is called for each new label, and leaveLSP for each that goes.
func (dp *datapath) joinLSP(l *label) {
	if l.arrival.Encapsulation != P2MP {
		return
	}
	if dp.now.Sub(dp.joinedSweptAt) >= joinedAge {
		dp.joinedSweptAt = dp.now
		maps.DeleteFunc(dp.joined, func(_ inet.P2MP, j *joinedLSP) bool { return j.expired(dp.now) })
	}
	j := dp.joined[l.arrival.P2MP]
	if j == nil || j.expired(dp.now) {
		j = &joinedLSP{}
		dp.joined[l.arrival.P2MP] = j
	}
	j.labels = append(j.labels, l.usage)
}

func (dp *datapath) leaveLSP(l *label) {
	if j := dp.joined[l.arrival.P2MP]; j != nil {
		j.labels, j.leftAt = slices.DeleteFunc(j.labels, func(u *usage) bool { return u == l.usage }), dp.now
		j.past.include(l.usage)
	}
}
