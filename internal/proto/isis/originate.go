package isis

import (
	"math"
	"net/netip"
	"time"

	"mvpnlab/internal/base/deadline"
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/isismsg"
)

const (
	// maxPDUSize fits a link with the smallest MTU that a router accepts, after the LLC header.
	maxPDUSize = 1280 - 3
	// circuitsPerFragment leaves room in the first fragment for the longest host name and the loopbacks.
	circuitsPerFragment = 36
	maxCircuits         = 256 * circuitsPerFragment
	// lspLevels is the IS type of a level 2 router, which has both bits set.
	lspLevels = isismsg.Level1 | isismsg.Level2

	refreshInterval = 900 * time.Second
	// gatherTime is how long the LSP that tells of a new adjacency waits for further ones.
	gatherTime = 10 * time.Millisecond
	// wrapPause is how long a fragment stays purged when it has used its last sequence number. By then the other
	// routers have forgotten the purge, and accept the number 1 again.
	wrapPause = 2 * zeroAgeLifetime
	// waitingTime is how long the overload bit stays set after an LSP found no room in the database.
	waitingTime = 60 * time.Second
)

// An originator times the generation of the router's own LSPs.
type originator struct {
	at, refreshAt time.Time
	pacer         pacer
	// fullUntil is set while the database is incomplete for lack of room.
	fullUntil time.Time
	// outbid has the fragments of which another version is about, with the sequence number that must be exceeded.
	outbid map[isismsg.LSPID]uint32
	// fragments are those that the router has content for.
	fragments map[isismsg.LSPID]*isismsg.LSP
}

func (o *originator) scheduled() bool { return !o.at.IsZero() }

func (o *originator) nextDeadline() time.Time {
	return deadline.Sooner(deadline.Sooner(o.at, o.refreshAt), o.fullUntil)
}

// generateAfter has the LSPs brought up to date after a wait, or later if the rate limit demands it.
func (in *Instance) generateAfter(wait time.Duration) {
	o := &in.origin
	o.at = deadline.Sooner(o.at, o.pacer.earliest(in.now.Add(wait)))
}

// databaseFull keeps transit traffic away from a router whose routes may be wrong (RFC 3719 section 12).
func (in *Instance) databaseFull() {
	if in.origin.fullUntil.IsZero() {
		in.generateAfter(0)
	}
	in.origin.fullUntil = in.now.Add(waitingTime)
}

// originate issues a new version of each fragment that has changed, has been outbid or is due for a refresh.
func (in *Instance) originate() {
	o := &in.origin
	if deadline.Due(o.fullUntil, in.now) {
		o.fullUntil = time.Time{}
		in.generateAfter(0)
	}
	refresh := deadline.Due(o.refreshAt, in.now)
	if !refresh && !deadline.Due(o.at, in.now) {
		return
	}
	if refresh || o.refreshAt.IsZero() {
		o.refreshAt = in.now.Add(in.jitter(refreshInterval))
	}
	before := o.fragments
	o.fragments = in.fragments()
	for id, fragment := range o.fragments {
		in.issue(fragment, refresh || o.outbid[id] != 0)
	}
	for id := range before {
		if held := in.db.lsps[id]; o.fragments[id] == nil && held.live() {
			in.purge(id, max(held.header.Sequence, o.outbid[id]))
		}
	}
	o.at, o.outbid = time.Time{}, nil
	o.pacer.spend(in.now)
}

// issue gives a fragment the next sequence number and floods it, if it has changed or if that is forced.
func (in *Instance) issue(fragment *isismsg.LSP, force bool) {
	held, last := in.db.lsps[fragment.ID], in.origin.outbid[fragment.ID]
	if held != nil {
		last = max(last, held.header.Sequence)
	}
	fragment.Sequence = last + 1
	switch pdu := isismsg.Encode(fragment); {
	case !force && held.live() && sameContent(held.pdu, pdu):
	case last < math.MaxUint32:
		in.install(newLSP(in.now, fragment, pdu))
	case held.live() || held == nil || held.header.Sequence != last:
		in.purge(fragment.ID, last)
	}
}

// fragments returns the content of the router's LSPs. A circuit is always in the same fragment, so a change of one
// adjacency changes one fragment, and no other link seems to vanish while the fragments are on their way.
func (in *Instance) fragments() map[isismsg.LSPID]*isismsg.LSP {
	fragments := map[isismsg.LSPID]*isismsg.LSP{}
	fragment := func(number int) *isismsg.LSP {
		id := isismsg.NodeID{System: in.id}.LSP(uint8(number))
		if fragments[id] == nil {
			header := isismsg.Entry{ID: id, Lifetime: uint16(maxAge / time.Second)}
			fragments[id] = &isismsg.LSP{Code: isismsg.TypeL2LSP, Entry: header, Levels: lspLevels}
		}
		return fragments[id]
	}
	first := fragment(0)
	first.Overload = in.cfg.Overload || !in.origin.fullUntil.IsZero()
	first.Areas, first.Hostname, first.Addresses = []isismsg.Area{isismsg.LabArea}, in.cfg.Hostname, in.cfg.Loopbacks
	for _, addr := range in.cfg.Loopbacks {
		f := inet.FamilyOf(addr)
		topology := topologyOf(f)
		if f == inet.IPv4 {
			first.RouterID = addr
		}
		first.Protocols = append(first.Protocols, protocolOf(f))
		first.Topologies = append(first.Topologies, isismsg.Membership{Topology: topology, Overload: first.Overload && topology != isismsg.Standard})
		first.Prefixes = append(first.Prefixes, isismsg.Prefix{Topology: topology, Prefix: netip.PrefixFrom(addr, addr.BitLen())})
		for _, hop := range in.hops {
			if hop.family == f {
				l := fragment(hop.circuit.slot / circuitsPerFragment)
				l.Neighbors = append(l.Neighbors, isismsg.Neighbor{Topology: topology, ID: isismsg.NodeID{System: hop.neighbor}, Metric: hop.metric})
			}
		}
	}
	return fragments
}

// outbid checks a neighbour's version of a fragment that the router generates. If that version would win over ours, or
// would be taken for it, it is left from before a restart or is a purge. The fragment is then issued again with a higher
// sequence number, and outbid returns true.
func (in *Instance) outbid(theirs isismsg.Entry) bool {
	held := in.db.lsps[theirs.ID]
	if in.origin.fragments[theirs.ID] == nil || held == nil {
		return false
	}
	ours := held.entry(in.now)
	// Even an exact copy must go if it is so old that it may expire before our next refresh.
	const margin = int((maxAge - refreshInterval) / time.Second / 2)
	differs := theirs.Checksum != ours.Checksum || int(theirs.Lifetime)+margin < int(ours.Lifetime)
	if compare(theirs, ours) <= 0 && (theirs.Sequence != ours.Sequence || held.purged() || !differs) {
		return false
	}
	if in.origin.outbid == nil {
		in.origin.outbid = map[isismsg.LSPID]uint32{}
	}
	in.origin.outbid[theirs.ID] = max(in.origin.outbid[theirs.ID], theirs.Sequence)
	in.generateAfter(0)
	return true
}
