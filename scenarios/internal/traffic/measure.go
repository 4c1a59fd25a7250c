package traffic

import "time"

// Record is the history of a stream at one site.
type Record struct {
	interval time.Duration
	sent     []int64 // when, by sequence number, in nanoseconds since 1970
	arrivals []arrival
	damaged  int
}

type arrival struct {
	at  int64
	seq uint32
	// unread counts datagrams that reached the host just before this one, while our own socket was full.
	unread uint32
}

// Mark is where one measurement ended and the next begins. The zero Mark is the first arrival.
type Mark struct {
	arrivals int
	seq      uint32
	damaged  int
}

// Gap is a time in which nothing new arrived.
type Gap struct {
	// Began is when the first datagram that was lost or held up should have come.
	Began  time.Time
	Length time.Duration
	Lost   int
	// Open is set if nothing has arrived since.
	Open bool
	// LastSent is when the last datagram before the gap was sent, Due is when the next would have arrived by the same way,
	// and Ended is when the first after the gap did. They are zero for an open gap.
	LastSent, Due, Ended time.Time
}

// Measurement is what a site saw of a stream between two marks.
type Measurement struct {
	Received, Lost, Damaged int
	// Unread counts the datagrams that reached the host while the recording socket was full. They are subtracted from
	// the missing ones, and duplicates among them cannot be detected.
	Unread int
	// Duplicates and Reordered hold the time of each such arrival.
	Duplicates, Reordered []time.Time
	// Gaps are those that lost a packet or were long enough for a viewer to notice. Longest is the longest of all gaps,
	// even if it is not among them.
	Gaps    []Gap
	Longest Gap
	// First is the first arrival ever, and is zero if there has been none.
	First time.Time
	End   Mark
}

const (
	noticeable = 20 * time.Millisecond
	// stall is how much longer than its interval the sender must take over one datagram to count as having paused.
	stall = 5 * time.Millisecond
)

// Wait is the time until a first packet.
type Wait struct {
	Began  time.Time
	Length time.Duration
	// Open is set if none came.
	Open bool
}

// Wait measures from an instant, or from the stream's start if that is later, to the next arrival before until.
func (r Record) Wait(from, until time.Time) Wait {
	if len(r.sent) == 0 {
		return Wait{Began: until, Open: true}
	}
	w := Wait{Began: time.Unix(0, r.sent[0]), Open: true}
	if from.After(w.Began) {
		w.Began = from
	}
	for _, a := range r.arrivals {
		if at := time.Unix(0, a.at); !at.Before(from) && !at.After(until) {
			until, w.Open = at, false
			break
		}
	}
	w.Length = max(0, until.Sub(w.Began))
	return w
}

// Measure accounts for what happened after from. Datagrams numbered below settled have had their time to arrive.
func (r Record) Measure(from Mark, settled uint32) Measurement {
	arrivals := r.arrivals
	// The sender records a datagram after sending it, so the last arrivals may have no record yet.
	for i, a := range arrivals {
		if int(a.seq) >= len(r.sent) {
			arrivals = arrivals[:i]
			break
		}
	}
	m := Measurement{Damaged: r.damaged - from.damaged, End: Mark{len(arrivals), from.seq, r.damaged}}
	if len(arrivals) == 0 {
		return m
	}
	m.First = time.Unix(0, arrivals[0].at)

	copies := make([]bool, len(r.sent))
	var inOrder []arrival // the arrivals with a higher sequence number than any before them
	var unread uint32     // since the last of them
	for i, a := range arrivals {
		repeated := copies[a.seq]
		copies[a.seq] = true
		newest := len(inOrder) == 0 || a.seq > inOrder[len(inOrder)-1].seq
		if unread += a.unread; newest {
			a.unread, unread = unread, 0
		}
		if i < from.arrivals {
			if newest {
				inOrder = append(inOrder[:0], a)
			}
			continue
		}
		switch {
		case repeated:
			m.Duplicates = append(m.Duplicates, time.Unix(0, a.at))
			continue
		case newest:
			inOrder = append(inOrder, a)
		default:
			m.Reordered = append(m.Reordered, time.Unix(0, a.at))
		}
		m.Received++
	}

	missing := func(first, end uint32) (n int) {
		for seq := max(first, from.seq); seq < end; seq++ {
			if !copies[seq] {
				n++
			}
		}
		return n
	}
	for i := 1; i < len(inOrder); i++ {
		before, after := inOrder[i-1], inOrder[i]
		lost := missing(before.seq+1, after.seq)
		unread := min(lost, int(after.unread))
		m.Received, m.Unread = m.Received+unread, m.Unread+int(after.unread)
		m.add(r, Gap{
			Began: r.began(before), Length: r.between(before, after, unread), Lost: lost - unread,
			LastSent: time.Unix(0, r.sent[before.seq]), Due: time.Unix(0, before.at+r.sent[before.seq+1]-r.sent[before.seq]), Ended: time.Unix(0, after.at),
		})
	}
	last := inOrder[len(inOrder)-1]
	if settled > last.seq+1 {
		length := max(time.Duration(settled-last.seq)*r.interval, r.sending(last.seq, settled-1))
		m.add(r, Gap{Began: r.began(last), Length: length, Lost: missing(last.seq+1, settled), Open: true})
	}
	m.End.seq = max(from.seq, settled, last.seq+1)
	return m
}

func (m *Measurement) add(r Record, g Gap) {
	m.Lost += g.Lost
	if g.Length > m.Longest.Length {
		m.Longest = g
	}
	if g.Lost > 0 || g.Open || g.Length > r.interval+noticeable {
		m.Gaps = append(m.Gaps, g)
	}
}

func (r Record) began(before arrival) time.Time {
	return time.Unix(0, max(before.at, r.sent[before.seq+1]))
}

// between returns the time between two arrivals, without any time for which the sender itself paused.
func (r Record) between(before, after arrival, unread int) time.Duration {
	transit := func(a arrival) time.Duration { return max(0, time.Duration(a.at-r.sent[a.seq])) }
	apart := time.Duration(int(after.seq-before.seq)-unread) * r.interval
	if unread == 0 && after.seq > before.seq+1 {
		apart = max(apart, r.sending(before.seq, after.seq))
	}
	return min(time.Duration(after.at-before.at), apart+transit(after)-transit(before))
}

// sending returns how long the sender took from one datagram to a later one, not counting its pauses. That is longer
// than scheduled if the machine cannot keep up with the rate.
func (r Record) sending(first, last uint32) (took time.Duration) {
	for seq := first; seq < last; seq++ {
		step := time.Duration(r.sent[seq+1] - r.sent[seq])
		if step > r.interval+stall {
			step = r.interval
		}
		took += step
	}
	return took
}
