package forward

import (
	"hash/maphash"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/packet"
)

const (
	// overlap is how long after a switch packets are still accepted from the old input.
	overlap = time.Second
	// remembered is the least number of packets by which one input may be ahead of the other.
	remembered = 2048
)

// handover moves an entry from one input to another, for example from the shared tree to the source tree.
//
// RFC 7761 switches at the first packet on the new input. That loses the packets still in transit on the old path if it
// is slower, as Registers always are, and duplicates some if it is faster. So around the switch each packet is
// forwarded from whichever input brings it first.
type handover struct {
	old, new rpfCheck
	// until is zero before the switch.
	until time.Time
	seed  maphash.Seed
	// recent and earlier hold the hashes of the packets that only one input has brought, and whether that was the new
	// one.
	recent, earlier map[uint64]bool
}

type verdict uint8

const (
	refused verdict = iota
	admitted
	repeated
)

// planHandover starts a handover to next, or continues that of the entry that m replaces. The router may set the old
// entry again after the switch, because it has not yet read the Switched event or has since left the source tree. The
// next packet on the new input then makes the switch again. The packets of an overlap that has not ended are still
// remembered. The router may also switch the entry itself before any packet does.
func (m *mroute) planHandover(now time.Time, replaced *mroute, next rpfCheck) {
	var h *handover
	if replaced != nil {
		h = replaced.handover
	}
	switch {
	case next.in != "" && h != nil && h.old.in == m.rpfCheck.in && h.new.in == next.in:
		h.old, h.new, h.until = m.rpfCheck, next, time.Time{}
		m.handover = h
	case next.in != "":
		m.handover = &handover{old: m.rpfCheck, new: next, seed: maphash.MakeSeed()}
	case h != nil && h.new.in == m.rpfCheck.in && !h.old.equal(m.rpfCheck):
		if h.new = m.rpfCheck; h.until.IsZero() {
			h.until = now.Add(overlap)
		}
		if now.Before(h.until) {
			m.handover = h
		}
	}
}

// admit is the RPF check.
func (dp *datapath) admit(t *table, m *mroute, in ingress, p *packet.IP) verdict {
	h := m.handover
	if h != nil && !h.until.IsZero() && !dp.now.Before(h.until) {
		h.recent, h.earlier, h = nil, nil, nil
	}
	current := m.rpfCheck.accepts(in)
	switch {
	case h == nil && current:
		return admitted
	case h == nil:
		return refused
	case h.until.IsZero() && current:
		return h.first(p, false)
	case current:
		return h.first(p, true)
	case h.until.IsZero() && h.new.accepts(in) && len(dp.events) < eventQueue:
		m.rpfCheck, h.until = h.new, dp.now.Add(overlap)
		dp.events <- Data{t.id, in.name, in.arrival(), inet.SG(p.Src, p.Dst), Switched}
		return h.first(p, true)
	case !h.until.IsZero() && h.old.accepts(in):
		return h.first(p, false)
	}
	return refused
}

// first admits a packet unless the other input has already brought it.
func (h *handover) first(p *packet.IP, isNew bool) verdict {
	hash := maphash.Bytes(h.seed, p.Payload) ^ uint64(p.ID)<<16 ^ uint64(p.Offset)
	for _, seen := range [...]map[uint64]bool{h.recent, h.earlier} {
		if wasNew, ok := seen[hash]; ok && wasNew != isNew {
			delete(seen, hash)
			return repeated
		}
	}
	if len(h.recent) >= remembered {
		clear(h.earlier)
		h.recent, h.earlier = h.earlier, h.recent
	}
	if h.recent == nil {
		h.recent = map[uint64]bool{}
	}
	h.recent[hash] = isNew
	return admitted
}
