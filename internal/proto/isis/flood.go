package isis

import (
	"errors"
	"maps"
	"slices"
	"time"

	"mvpnlab/internal/base/deadline"
	"mvpnlab/internal/wire/isismsg"
)

const (
	retransmitInterval = time.Second
	// ackDelay lets one PSNP acknowledge the LSPs of a burst.
	ackDelay = 20 * time.Millisecond
	// window is how many LSPs may be unacknowledged on a circuit, so that a large database does not overflow the
	// neighbour's socket. Half as many acknowledgements are sent without delay.
	window = 64
)

// flooding is what a router owes the neighbour on a circuit, and expects from it. It is empty unless the adjacency is up.
type flooding struct {
	// An LSP's SRM flag is set if it is in one of these. unacked says when to send it again.
	unsent  map[isismsg.LSPID]bool
	unacked map[isismsg.LSPID]time.Time
	// mentions are the SSN flags, with the entries for the PSNP that is due at psnpAt.
	mentions map[isismsg.LSPID]isismsg.Entry
	psnpAt   time.Time
	exchange
}

func startFlooding(now time.Time) flooding {
	return flooding{
		unsent: map[isismsg.LSPID]bool{}, unacked: map[isismsg.LSPID]time.Time{}, mentions: map[isismsg.LSPID]isismsg.Entry{},
		exchange: startExchange(now),
	}
}

// offer sets an LSP's SRM flag and clears its SSN flag. An LSP that is on its way is not sent again before its time.
func (c *circuit) offer(l *lsp) {
	const llcHeaderSize = 3
	id := l.header.ID
	delete(c.mentions, id)
	if _, sent := c.unacked[id]; !sent && (c.MTU == 0 || len(l.pdu)+llcHeaderSize <= c.MTU) {
		c.unsent[id] = true
	}
}

// forget clears an LSP's SRM flag.
func (f *flooding) forget(id isismsg.LSPID) {
	delete(f.unsent, id)
	delete(f.unacked, id)
}

// mention sets an LSP's SSN flag and clears its SRM flag. The entry acknowledges a version, or asks for a newer one.
func (f *flooding) mention(now time.Time, e isismsg.Entry) {
	f.forget(e.ID)
	f.mentions[e.ID] = e
	f.psnpAt = deadline.Sooner(f.psnpAt, now.Add(ackDelay))
}

func (f *flooding) pending() bool {
	return len(f.unsent)+len(f.unacked)+len(f.requested) > 0 || !f.describedBy.IsZero()
}

func (f *flooding) nextDeadline() time.Time {
	retransmit := deadline.Soonest(f.unacked, func(t time.Time) time.Time { return t })
	return deadline.Sooner(deadline.Sooner(retransmit, f.psnpAt), deadline.Sooner(f.describedBy, f.answeredBy))
}

// receiveLSP stores and floods a newer version, answers an older one with ours, and acknowledges the rest.
func (in *Instance) receiveLSP(c *circuit, decoded *isismsg.LSP, pdu []byte) error {
	e, held := decoded.Entry, in.db.lsps[decoded.ID]
	if e.Sequence == 0 {
		return errors.New("the LSP has the sequence number 0")
	}
	delete(c.requested, e.ID)
	switch {
	case in.outbid(e):
	case held == nil && e.Lifetime == 0: // The purge of an unknown LSP is only acknowledged.
	case held != nil && compare(e, held.header) == 0:
	case held != nil && compare(e, held.header) < 0:
		c.offer(held)
		return nil
	default:
		l := newLSP(in.now, decoded, slices.Clone(pdu))
		if growth := l.size() - held.size(); growth > 0 && in.db.size+growth > maxDatabaseSize {
			in.databaseFull()
			return errors.New("the link state database is full")
		}
		if in.isOwn(e.ID) && l.live() { // It is a fragment from before a restart, which the router no longer has.
			in.purge(e.ID, e.Sequence)
			return nil
		}
		if l.purged() && decoded.PurgedBy == nil {
			in.purge(e.ID, e.Sequence, c.heard.Source)
		} else {
			in.install(l)
		}
	}
	c.mention(in.now, e)
	return nil
}

// transmit sends the SNPs and LSPs that are due on a circuit.
func (in *Instance) transmit(c *circuit) {
	// Until the neighbour has had the Hello that ends the handshake, it would discard everything else.
	if !c.up() || c.hellos.triggered {
		return
	}
	in.runExchange(c)
	if deadline.Due(c.psnpAt, in.now) || len(c.mentions) >= window/2 {
		in.sendPSNPs(c)
	}
	for id, again := range c.unacked {
		if deadline.Due(again, in.now) {
			in.sendLSP(c, id)
		}
	}
	if len(c.unsent) == 0 || len(c.unacked) >= window {
		return
	}
	for _, id := range slices.Sorted(maps.Keys(c.unsent)) {
		// An LSP of our own waits if it is about to be replaced.
		if len(c.unacked) < window && !(in.origin.scheduled() && in.isOwn(id)) {
			in.sendLSP(c, id)
		}
	}
}

// sendLSP takes at least a second off the lifetime, so that an LSP cannot travel for ever.
func (in *Instance) sendLSP(c *circuit, id isismsg.LSPID) {
	l := in.db.lsps[id]
	lifetime := l.entry(in.now).Lifetime
	if lifetime > 1 {
		lifetime--
	}
	in.send(c, isismsg.Aged(l.pdu, lifetime))
	delete(c.unsent, id)
	c.unacked[id] = in.now.Add(retransmitInterval)
}
