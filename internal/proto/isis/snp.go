package isis

import (
	"maps"
	"slices"
	"time"

	"mvpnlab/internal/base/deadline"
	"mvpnlab/internal/wire/isismsg"
)

const (
	// entriesPerSNP is five full TLVs, which fit in maxPDUSize.
	entriesPerSNP = 75
	// maxRequests bounds the memory that a neighbour's SNPs can take.
	maxRequests = 1 << 16
)

// An exchange brings the databases of two new neighbours into agreement. Each describes its database in CSNPs, and
// sends what the other's description lacks. Nothing acknowledges a CSNP, so a router that gets no complete description
// in time sends its whole database instead.
type exchange struct {
	owesCSNPs bool
	// describedBy is when the neighbour's first CSNPs must have come, or zero if they have. So far they have described
	// the IDs below undescribed.
	describedBy time.Time
	undescribed isismsg.LSPID
	// requested are the LSPs that the router has asked for, and expects until answeredBy.
	requested  map[isismsg.LSPID]bool
	answeredBy time.Time
}

func startExchange(now time.Time) exchange {
	return exchange{owesCSNPs: true, describedBy: now.Add(retransmitInterval), requested: map[isismsg.LSPID]bool{}}
}

func (in *Instance) runExchange(c *circuit) {
	if c.owesCSNPs {
		c.owesCSNPs = false
		in.sendCSNPs(c)
	}
	if deadline.Due(c.describedBy, in.now) {
		c.describedBy = time.Time{}
		for _, l := range in.db.lsps {
			c.offer(l) // That includes purges, since the neighbour may still hold what they removed.
		}
	}
	if len(c.requested) == 0 || deadline.Due(c.answeredBy, in.now) {
		clear(c.requested)
		c.answeredBy = time.Time{}
	}
}

// sendCSNPs describes the database in ranges that together cover every possible ID (RFC 3719 section 11).
func (in *Instance) sendCSNPs(c *circuit) {
	ids, start := in.db.sortedIDs(), isismsg.LSPID(0)
	for more := true; more; {
		csnp := &isismsg.SNP{Code: isismsg.TypeL2CSNP, Source: isismsg.NodeID{System: in.id}, Start: start, End: isismsg.LastLSPID}
		part := ids[:min(len(ids), entriesPerSNP)]
		for _, id := range part {
			csnp.Entries = append(csnp.Entries, in.db.lsps[id].entry(in.now))
		}
		if ids = ids[len(part):]; len(ids) > 0 {
			csnp.End = part[len(part)-1]
		}
		in.send(c, isismsg.Encode(csnp))
		start, more = csnp.End+1, len(ids) > 0
	}
}

func (in *Instance) sendPSNPs(c *circuit) {
	for ids := range slices.Chunk(slices.Sorted(maps.Keys(c.mentions)), entriesPerSNP) {
		psnp := &isismsg.SNP{Code: isismsg.TypeL2PSNP, Source: isismsg.NodeID{System: in.id}}
		for _, id := range ids {
			psnp.Entries = append(psnp.Entries, c.mentions[id])
		}
		in.send(c, isismsg.Encode(psnp))
	}
	clear(c.mentions)
	c.psnpAt = time.Time{}
}

// receiveSNP takes acknowledgements, asks for what the neighbour has newer, and offers what it has older or lacks.
func (in *Instance) receiveSNP(c *circuit, snp *isismsg.SNP) {
	listed := make(map[isismsg.LSPID]bool, len(snp.Entries))
	for _, e := range snp.Entries {
		listed[e.ID] = true
		switch held := in.db.lsps[e.ID]; {
		case in.outbid(e):
		case held == nil:
			if e.Lifetime != 0 && e.Sequence != 0 && e.Checksum != 0 {
				e.Sequence = 0
				in.request(c, e)
			}
		case compare(e, held.header) == 0:
			c.forget(e.ID)
		case compare(e, held.header) < 0:
			c.offer(held)
		default:
			in.request(c, held.entry(in.now))
		}
	}
	if !snp.Complete() {
		return
	}
	for id, l := range in.db.lsps {
		if snp.Start <= id && id <= snp.End && !listed[id] && l.live() {
			c.offer(l)
		}
	}
	switch {
	case snp.Start > c.undescribed: // An earlier CSNP of the set was lost.
	case snp.End == isismsg.LastLSPID:
		c.describedBy = time.Time{}
	default:
		c.undescribed = max(c.undescribed, snp.End+1)
	}
}

// request asks the neighbour for anything newer than an entry.
func (in *Instance) request(c *circuit, older isismsg.Entry) {
	if len(c.requested) < maxRequests {
		c.mention(in.now, older)
		c.requested[older.ID], c.answeredBy = true, in.now.Add(retransmitInterval)
	}
}
