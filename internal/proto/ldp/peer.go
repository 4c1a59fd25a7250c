package ldp

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/ldpmsg"
)

const (
	// An attempt to connect gets firstPatience, and the next begins when that is over. The time doubles up to lastPatience.
	// It starts short because the neighbour's route back may be a moment late, and TCP would wait a second for that.
	firstPatience, lastPatience = 50 * time.Millisecond, 4 * time.Second
	// The delay after a refused Initialization doubles between these (RFC 5036 section 2.5.3).
	firstBackOff, lastBackOff = 15 * time.Second, 2 * time.Minute
	// holdOver is how long a peer's labels stay in use while its session moves to the other family.
	holdOver = 5 * time.Second
)

// peer is an LSR with which the router has at least one Hello adjacency.
type peer struct {
	id ldpmsg.ID
	// paths are those on which it is heard, and dual says whether its latest Hello had the Dual-Stack TLV.
	paths []*path
	dual  bool
	// lastLink is where an adjacency last ended.
	lastLink *link
	// capabilities are those of the latest session.
	capabilities []ldpmsg.TLVType
	// conn is nil while there is neither a connection nor a dial.
	conn  *Conn
	retry retry
	// problem says why the last attempt at a session failed.
	problem string

	// addrs is true for an address that is left over from the session before.
	addrs  map[netip.Addr]bool
	labels map[netip.Prefix]remoteLabel
	// wishes counts the peer's elements of Instance.wishes.
	wishes int
	// synchronized is set once the peer's labels are there.
	synchronized bool
	// heldUntil is when the leftovers of the session before are removed, and zero if there are none.
	heldUntil time.Time
}

type remoteLabel struct {
	label    inet.Label
	leftOver bool
}

// retry paces the dials of the active side.
type retry struct {
	notBefore         time.Time
	patience, backOff time.Duration
}

// families is a set of address families.
type families struct{ v4, v6 bool }

func (s families) has(f inet.Family) bool { return inet.Pick(f, s.v4, s.v6) }
func (s *families) add(f inet.Family)     { *inet.Pick(f, &s.v4, &s.v6) = true }

// session returns the peer's connection if it is operational.
func (p *peer) session() *Conn {
	if p.conn == nil || p.conn.state != operational {
		return nil
	}
	return p.conn
}

func (p *peer) border() bool {
	return !slices.ContainsFunc(p.paths, func(path *path) bool { return !path.link.Border })
}

func (p *peer) isOn(l *link) bool {
	return slices.ContainsFunc(p.paths, func(path *path) bool { return path.link == l })
}

// links lists those on which the peer is heard or, if there are none, the one on which it last was.
func (p *peer) links() (links []*link) {
	for _, path := range p.paths {
		if !slices.Contains(links, path.link) {
			links = append(links, path.link)
		}
	}
	if links == nil {
		return []*link{p.lastLink}
	}
	return links
}

func (p *peer) heard() (heard families) {
	for _, path := range p.paths {
		heard.add(path.family())
	}
	return heard
}

// families returns those whose addresses and labels the peer gets (RFC 7552 section 7).
func (p *peer) families() families {
	if p.dual && slices.ContainsFunc(p.paths, func(path *path) bool { return path.link.dual() }) {
		return families{true, true}
	}
	return p.heard()
}

// noncompliant reports whether the peer is heard in both families without the Dual-Stack TLV (RFC 7552 section 6.1.1).
func (p *peer) noncompliant() bool { return !p.dual && p.heard() == families{true, true} }

// transport returns the path whose transport addresses a new session takes, or nil if there is none yet. Dual-stack
// routers wait for an IPv6 Hello, unless BFD has found that IPv6 does not work.
func (p *peer) transport() (best *path) {
	f := inet.IPv4
	if p.heard().v6 || p.dual && slices.ContainsFunc(p.paths, func(path *path) bool { return path.link.path(inet.IPv6) != nil }) {
		f = inet.IPv6
	}
	// Across parallel border links, both ends take the link with the lowest address.
	lowest := func(path *path) netip.Addr {
		return slices.MinFunc([]netip.Addr{path.transport, path.adjacency.transport}, netip.Addr.Compare)
	}
	for _, path := range p.paths {
		if path.family() == f && (best == nil || lowest(path).Less(lowest(best))) {
			best = path
		}
	}
	return best
}

// matches reports whether one of the peer's adjacencies has a connection's transport addresses.
func (p *peer) matches(c *Conn) bool {
	return slices.ContainsFunc(p.paths, func(path *path) bool { return path.transport == c.local && path.adjacency.transport == c.remote })
}

func (in *Instance) peerWith(id ldpmsg.ID) *peer {
	if i := slices.IndexFunc(in.peers, func(p *peer) bool { return p.id == id }); i >= 0 {
		return in.peers[i]
	}
	return nil
}

// peerAt returns the peer that is a next hop (RFC 5036 section 2.7). A link-local address is unique only on its link,
// so the peer must also be heard there (RFC 7552 section 8). A peer need not list the link's own addresses, as the sender
// of a Hello is the link's far end. Its IPv6 Hellos come from a link-local address, while a route may name a global one.
func (in *Instance) peerAt(link string, via netip.Addr) *peer {
	l := in.link(link)
	if l == nil {
		return nil
	}
	var found *peer
	for _, path := range l.paths {
		if a := path.adjacency; a != nil {
			if _, listed := a.peer.addrs[via]; listed || a.source == via || a.source.Is6() && via.Is6() {
				if found == nil || path.family() == inet.FamilyOf(via) {
					found = a.peer
				}
			}
		}
	}
	return found
}

// review draws the consequences from a change of a peer's adjacencies. A session that has lost its own ends for the
// given reason.
func (in *Instance) review(p *peer, reason string) {
	switch c := p.conn; {
	case c == nil:
	case p.noncompliant():
		in.fail(c, ldpmsg.DualStackNoncompliance, noncompliance)
	case p.matches(c):
		c.outdated = true
		in.checkSynchronized(c)
	case in.cfg.HoldsLabels && len(p.paths) > 0 && !p.families().has(inet.FamilyOf(c.local)):
		// The family has not failed: one of the routers has given it up. A Notification would make the peer drop our labels.
		in.move(c, reason+", so the session moves to "+string(inet.FamilyOf(c.local).Other()))
	case reason == helloExpired:
		in.fail(c, ldpmsg.HoldTimerExpired, reason)
	default:
		in.fail(c, ldpmsg.Shutdown, reason)
	}
	if len(p.paths) == 0 {
		in.dropLabels(p)
		in.peers = slices.DeleteFunc(in.peers, func(other *peer) bool { return other == p })
	}
	in.peerChanged(p)
}

func (in *Instance) peerChanged(p *peer) {
	for _, l := range p.links() {
		in.nextHopsChanged(l.Name)
	}
	in.changed()
}

// dial opens the connection if the router has the higher transport address (RFC 5036 section 2.5.2).
func (in *Instance) dial(p *peer) {
	if p.conn != nil || in.now.Before(p.retry.notBefore) {
		return
	}
	p.retry.notBefore = time.Time{}
	path := p.transport()
	if path == nil || p.noncompliant() || !path.adjacency.transport.Less(path.transport) || !in.reaches(path) {
		return
	}
	p.retry.patience = min(max(2*p.retry.patience, firstPatience), lastPatience)
	p.retry.notBefore = in.now.Add(p.retry.patience)
	p.conn = &Conn{peer: p, active: true, local: path.transport, remote: path.adjacency.transport}
	in.out.Dials = append(in.out.Dials, Dial{p.conn, p.conn.local, p.conn.remote, p.retry.patience})
}

func (in *Instance) reaches(p *path) bool {
	_, ok := in.routing.Lookup(p.adjacency.transport)
	return ok
}

// refused delays the next dial after an Initialization that one of the two routers would not accept.
func (in *Instance) refused(p *peer) {
	p.retry.backOff = min(cmp.Or(2*p.retry.backOff, firstBackOff), lastBackOff)
	p.retry.notBefore = in.now.Add(p.retry.backOff)
}

// holdLabels keeps what a peer has advertised in use, until its next session has confirmed it or holdOver has passed.
func (in *Instance) holdLabels(p *peer) {
	p.heldUntil = in.now.Add(holdOver)
	for addr := range p.addrs {
		p.addrs[addr] = true
	}
	for prefix, remote := range p.labels {
		p.labels[prefix] = remoteLabel{remote.label, true}
	}
	for w, wish := range in.wishes {
		if w.peer == p {
			wish.leftOver = true
		}
	}
}

// sweep removes the leftovers of a peer's session before.
func (in *Instance) sweep(p *peer) {
	p.heldUntil = time.Time{}
	p.synchronized = p.session() != nil && p.conn.labelsDue.IsZero()
	maps.DeleteFunc(p.addrs, func(_ netip.Addr, leftOver bool) bool { return leftOver })
	for prefix, remote := range p.labels {
		if remote.leftOver {
			in.forget(p, prefix)
		}
	}
	for w, wish := range in.wishes {
		if w.peer == p && wish.leftOver {
			in.dropWish(w)
		}
	}
	in.peerChanged(p)
}

func (in *Instance) dropLabels(p *peer) {
	in.holdLabels(p)
	in.sweep(p)
}
