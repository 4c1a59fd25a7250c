package isis

import (
	"bytes"
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	"mvpnlab/internal/base/deadline"
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/isismsg"
)

const (
	// maxAge is the lifetime of a new LSP, and zeroAgeLifetime is how long a purge is remembered.
	maxAge          = 1200 * time.Second
	zeroAgeLifetime = 60 * time.Second
	// maxDatabaseSize bounds the memory of other routers' LSPs. It is enough for some 40,000 routers like this one.
	maxDatabaseSize = 32 << 20
)

// database is the link state database.
type database struct {
	lsps map[isismsg.LSPID]*lsp
	size int
	// nextExpiry is no later than the first time at which an LSP expires.
	nextExpiry time.Time
}

// An lsp is one version of a fragment. A purge has only its header.
type lsp struct {
	header isismsg.Entry
	pdu    []byte
	// expires is the end of the lifetime, or for a purge the time at which it is forgotten.
	expires time.Time

	hostname string
	// overload lists the families in which the router gives no transit. It counts only in a router's first fragment.
	overload  []inet.Family
	neighbors []isismsg.Neighbor
	prefixes  []isismsg.Prefix
}

// newLSP keeps the PDU and what SPF needs of it.
func newLSP(now time.Time, decoded *isismsg.LSP, pdu []byte) *lsp {
	l := &lsp{header: isismsg.EntryOf(pdu), pdu: pdu, expires: now.Add(zeroAgeLifetime)}
	if l.purged() {
		return l
	}
	// No checksum covers the lifetime, so a short one is not believed (RFC 7987 section 2).
	l.expires = now.Add(max(time.Duration(l.header.Lifetime)*time.Second, maxAge))
	l.hostname, l.neighbors, l.prefixes = decoded.Hostname, decoded.Neighbors, decoded.Prefixes
	if id := l.header.ID; id.Fragment() != 0 || id.Node().Pseudonode != 0 {
		return l
	}
	// The bit in the header speaks only for the standard topology (RFC 5120 section 4).
	if decoded.Overload {
		l.overload = append(l.overload, inet.IPv4)
	}
	if slices.ContainsFunc(decoded.Topologies, func(m isismsg.Membership) bool { return m.Topology == isismsg.IPv6Unicast && m.Overload }) {
		l.overload = append(l.overload, inet.IPv6)
	}
	return l
}

func (l *lsp) purged() bool { return l.header.Lifetime == 0 }

// live reports whether there is an LSP and it is not a purge.
func (l *lsp) live() bool { return l != nil && !l.purged() }

// entry returns the header with the lifetime that remains.
func (l *lsp) entry(now time.Time) isismsg.Entry {
	e := l.header
	if !l.purged() {
		e.Lifetime = uint16(min(max(l.expires.Sub(now)/time.Second, 1), math.MaxUint16))
	}
	return e
}

// size estimates the memory that an LSP takes.
func (l *lsp) size() int {
	const fixed, perNeighbor, perPrefix = 256, 32, 64
	if l == nil {
		return 0
	}
	return fixed + 2*len(l.pdu) + perNeighbor*cap(l.neighbors) + perPrefix*cap(l.prefixes)
}

// sameContent reports whether two encoded LSPs have the same flags and TLVs.
func sameContent(a, b []byte) bool {
	const flagsOffset = isismsg.LSPHeaderSize - 1
	return bytes.Equal(a[flagsOffset:], b[flagsOffset:])
}

// compare is positive if a is the newer version of an LSP, and negative if b is. With equal sequence numbers a purge
// is newer, and otherwise the higher checksum (RFC 3719 section 10).
func compare(a, b isismsg.Entry) int {
	rank := func(e isismsg.Entry) int {
		if e.Lifetime == 0 {
			return math.MaxUint16 + 1
		}
		return int(e.Checksum)
	}
	return cmp.Or(cmp.Compare(a.Sequence, b.Sequence), cmp.Compare(rank(a), rank(b)))
}

func (db *database) sortedIDs() []isismsg.LSPID { return slices.Sorted(maps.Keys(db.lsps)) }

func (in *Instance) isOwn(id isismsg.LSPID) bool { return id.Node().System == in.id }

// install stores a new version and floods it on every circuit.
func (in *Instance) install(l *lsp) {
	id := l.header.ID
	old := in.db.lsps[id]
	in.db.lsps[id], in.db.size = l, in.db.size+l.size()-old.size()
	in.db.nextExpiry = deadline.Sooner(in.db.nextExpiry, l.expires)
	// A refresh needs no SPF. Nor does an LSP of our own, since SPF starts from the adjacencies themselves.
	if !in.isOwn(id) && (old.live() != l.live() || l.live() && !sameContent(old.pdu, l.pdu)) {
		in.backoff.event(in.now, in.cfg.SPFDelay)
	}
	for _, c := range in.circuits {
		if c.up() {
			c.forget(id)
			c.offer(l)
		}
	}
}

// purge removes a version of an LSP from every router, and says who did it. If the router only passes on a purge that
// names nobody, it also names the neighbour from which that came (RFC 6232 section 3).
func (in *Instance) purge(id isismsg.LSPID, sequence uint32, upstream ...isismsg.SystemID) {
	p := &isismsg.LSP{Code: isismsg.TypeL2LSP, Entry: isismsg.Entry{ID: id, Sequence: sequence}, Levels: lspLevels}
	p.PurgedBy, p.Hostname = append([]isismsg.SystemID{in.id}, upstream...), in.cfg.Hostname
	l := newLSP(in.now, p, isismsg.Encode(p))
	if in.isOwn(id) && sequence == math.MaxUint32 {
		l.expires = in.now.Add(wrapPause)
	}
	in.install(l)
}

// age purges the LSPs whose lifetime has ended, and forgets old purges.
func (in *Instance) age() {
	if !deadline.Due(in.db.nextExpiry, in.now) {
		return
	}
	in.db.nextExpiry = time.Time{}
	for id, l := range in.db.lsps {
		if !deadline.Due(l.expires, in.now) {
			in.db.nextExpiry = deadline.Sooner(in.db.nextExpiry, l.expires)
			continue
		}
		if in.isOwn(id) {
			in.generateAfter(0)
		}
		if !l.purged() {
			in.purge(id, l.header.Sequence)
			continue
		}
		delete(in.db.lsps, id)
		in.db.size -= l.size()
		for _, c := range in.circuits {
			c.forget(id)
		}
	}
}
