package ldp

import (
	"slices"
	"time"

	"mvpnlab/internal/base/deadline"
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/ldpmsg"
)

const (
	// quietPause is the pause in a peer's mappings that stands in for its End-of-LIB (RFC 5919 section 4.1). FRR and
	// freeRtr send none, and freeRtr's first mappings come a second after the session is up.
	quietPause = 2 * time.Second
	// longestWait ends the wait for a peer whose mappings never pause.
	longestWait = time.Minute
)

// Synchronized reports whether LDP is fully operational on a link (RFC 5443 section 2): the neighbour has a session, and
// has sent the labels that it had when that began.
func (in *Instance) Synchronized(link string) bool {
	l := in.link(link)
	return l != nil && l.synchronized()
}

// synchronized waits for both peers if the neighbour has another LSR ID for each family.
func (l *link) synchronized() bool {
	return l.neighbour() != nil && !slices.ContainsFunc(l.paths, func(p *path) bool { return p.adjacency != nil && !p.adjacency.peer.synchronized })
}

func (p *peer) can(capability ldpmsg.TLVType) bool {
	return slices.Contains(p.capabilities, capability)
}

func (in *Instance) awaitLabels(c *Conn) {
	c.labelsDue = deadline.Sooner(in.now.Add(quietPause), c.opened.Add(longestWait))
}

// checkSynchronized ends the wait for a session's first labels. A family that is added later does not begin it again,
// since the labels of the other still work.
func (in *Instance) checkSynchronized(c *Conn) {
	if c.state != operational || c.labelsDue.IsZero() {
		return
	}
	wanted := c.peer.families()
	missing := func(f inet.Family) bool { return wanted.has(f) && !c.ended.has(f) }
	if deadline.Due(c.labelsDue, in.now) || !missing(inet.IPv4) && !missing(inet.IPv6) {
		c.labelsDue = time.Time{}
		in.sweep(c.peer)
	}
}

// sendEndOfLIB says that the peer has all the labels of a typed wildcard (RFC 5919 section 4).
func (in *Instance) sendEndOfLIB(c *Conn, wildcard ldpmsg.FEC) {
	if c.peer.can(ldpmsg.CapUnrecognizedNotification) && (wildcard.Of == ldpmsg.FECPrefix || c.peer.can(ldpmsg.CapP2MP)) {
		n := ldpmsg.Notify(ldpmsg.EndOfLIB)
		n.FECs = []ldpmsg.FEC{wildcard}
		in.send(c, n)
	}
}
