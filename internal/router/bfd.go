package router

import (
	"cmp"
	"errors"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"mvpnlab/internal/base/deadline"
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/proto/bfd"
	"mvpnlab/internal/wire/bfdmsg"
)

const (
	// bfdFarewell is the least time for which a session that was turned off goes on saying AdminDown.
	bfdFarewell = 3 * time.Second
	// bfdStraggle is how long a sign of life may have been under way. An earlier one may predate the session's failure.
	bfdStraggle = 500 * time.Millisecond
	// bfdSiblingWait is how long a family may take to return after the link's other family. It allows for three packets
	// at the slow rate.
	bfdSiblingWait = 3 * time.Second
)

// bfdProtocol keeps a single-hop BFD session (RFC 5881) for each link and family, and turns their states into the
// router's dead paths (RFC 5882). The sessions themselves run outside the router's goroutine; see bfdRunner.
type bfdProtocol struct {
	base
	paths map[linkPath]*bfdPath
	// stale is set when runners may have to be started, which waits until the kernel has their addresses.
	stale bool
	// starvedAt is when a runner last reported starvation, so that one pause is reported once.
	starvedAt atomic.Pointer[time.Time]
}

// bfdPath is what the router's goroutine knows of a session. It outlasts a loss of carrier, which the runner does not.
type bfdPath struct {
	linkPath
	ends           bfdEnds
	neighbour, vpn string
	runner         *bfdRunner
	discriminator  uint32

	// seen is the runner's status as the protocols know it.
	seen       bfd.Status
	failures   uint64
	diagnostic bfdmsg.Diagnostic
	// failedAt is when the path last died, and silentSince is when its neighbour must have fallen silent at the earliest.
	failedAt, silentSince time.Time
	// returnedAt is when the path last showed that it works again.
	returnedAt time.Time
	// retireAt is set while the session says AdminDown, to when it is removed.
	retireAt time.Time
}

// wanted returns the addresses and timers of a path's session. The interval is zero if it has none.
func (p *bfdProtocol) wanted(cfg *config.Router, path linkPath) (ends bfdEnds, interval time.Duration, multiplier uint8) {
	iface := cfg.Interface(path.iface)
	if iface == nil {
		return ends, 0, 0
	}
	ends = bfdEnds{iface.Name, iface.Addr(path.family), iface.PeerAddr(path.family)}
	if local, remote := p.isis.linkLocalEnds(cfg, iface); path.family == inet.IPv6 && remote.IsValid() {
		ends.local, ends.remote = local, remote
	}
	if !ends.local.IsValid() || !ends.remote.IsValid() {
		return ends, 0, 0
	}
	interval, multiplier = config.BFDOf(cfg, iface)
	return ends, interval, multiplier
}

// retire takes to AdminDown the sessions that a new configuration does not have. The router calls it while their
// addresses still exist, because the neighbour would otherwise not hear of it.
func (p *bfdProtocol) retire(next *config.Router) {
	for _, b := range p.paths {
		if ends, interval, _ := p.wanted(next, b.linkPath); interval != 0 && ends == b.ends || !b.retireAt.IsZero() {
			continue
		}
		b.retireAt = p.now
		if b.runner != nil {
			b.retireAt = p.now.Add(max(bfdFarewell, b.seen.DetectionTime))
			b.runner.change((*bfd.Session).Disable)
		}
	}
}

func (p *bfdProtocol) configure() {
	for i := range p.cfg.Interfaces {
		iface := &p.cfg.Interfaces[i]
		if interval, _ := config.BFDOf(p.cfg, iface); interval == 0 {
			continue
		}
		for _, f := range inet.Families() {
			p.configurePath(iface, linkPath{iface.Name, f})
		}
	}
	for _, b := range p.paths {
		if b.runner != nil && !p.carrier[b.iface] {
			b.stop()
			b.diagnostic = bfdmsg.PathDown
		}
		if b.runner == nil || !b.retireAt.IsZero() {
			p.setPathDead(b.linkPath, false)
		}
	}
	p.stale = true
}

func (p *bfdProtocol) configurePath(iface *config.Interface, path linkPath) {
	ends, interval, multiplier := p.wanted(p.cfg, path)
	if interval == 0 {
		return
	}
	b := p.paths[path]
	if b == nil {
		if p.paths == nil {
			p.paths = map[linkPath]*bfdPath{}
		}
		b = &bfdPath{linkPath: path}
		b.stop()
		p.paths[path] = b
	}
	if b.ends != ends {
		b.stop()
	}
	b.ends, b.neighbour, b.vpn, b.retireAt = ends, p.shownAs(iface.Name), iface.VPN, time.Time{}
	if b.runner != nil {
		b.runner.change(func(s *bfd.Session) { s.Configure(interval, multiplier) })
	}
}

func (b *bfdPath) stop() {
	if b.runner != nil {
		b.runner.close()
	}
	b.runner, b.seen = nil, bfd.Status{State: bfdmsg.Down}
}

func (p *bfdProtocol) close() {
	for _, b := range p.paths {
		b.stop()
	}
}

func (p *bfdProtocol) flush() {
	if !p.stale {
		return
	}
	p.stale = false
	for _, b := range p.paths {
		if b.runner != nil || !p.carrier[b.iface] || !b.retireAt.IsZero() {
			continue
		}
		_, interval, multiplier := p.wanted(p.cfg, b.linkPath)
		b.discriminator = p.freeDiscriminator()
		if err := p.startRunner(b, bfd.New(b.discriminator, interval, multiplier)); err != nil {
			p.log.Error("cannot run BFD", "to", b.neighbour, "family", b.family, "error", err)
		}
	}
}

func (p *bfdProtocol) freeDiscriminator() uint32 {
	for {
		d := rand.Uint32()
		taken := d == 0
		for _, b := range p.paths {
			taken = taken || b.discriminator == d
		}
		if !taken {
			return d
		}
	}
}

// catchUp passes a runner's news on to the protocols.
func (p *bfdProtocol) catchUp(b *bfdPath) {
	if b.runner == nil {
		return
	}
	news, before := b.runner.news(), b.seen
	b.seen, b.diagnostic = news.Status, cmp.Or(news.lastDiagnostic, b.diagnostic)
	for _, err := range news.errors {
		if errors.Is(err, bfd.ErrOtherSession) {
			p.counters["bfd-other-session"]++
		} else {
			p.count("bfd", b.ends.remote, err)
		}
	}
	if news.Settled != before.Settled || news.State != before.State {
		p.activity++
	}
	if news.Failures != before.Failures {
		b.failures += news.Failures - before.Failures
		b.failedAt, b.silentSince = p.now, news.silentSince
		if b.retireAt.IsZero() {
			// The session may be Up again already. The neighbour has reset its protocols all the same, so this end must too.
			p.setPathDead(b.linkPath, true)
			p.settle()
		}
	}
	if news.State == bfdmsg.Up && (before.State != bfdmsg.Up || news.Failures != before.Failures) {
		b.returnedAt = p.now
		p.log.Info("BFD is up", "to", b.neighbour, "family", b.family)
	}
	if !news.Failed && p.pathDead(b.iface, b.family) {
		b.returnedAt = p.now
		p.setPathDead(b.linkPath, false)
	}
	if news.refused {
		p.provedAlive(b, "it refuses BFD packets")
	}
}

// provedAlive revives a dead path on which the neighbour has answered in some other way than by BFD. That neighbour has
// restarted without BFD, and could not say AdminDown (RFC 5882 section 4.1).
func (p *bfdProtocol) provedAlive(b *bfdPath, how string) {
	if !p.pathDead(b.iface, b.family) || p.now.Sub(b.failedAt) < bfdStraggle || p.isPromised(b) {
		return
	}
	p.log.Info("the link is used without BFD, since the neighbour is back and "+how, "to", b.neighbour, "family", b.family)
	b.returnedAt = p.now
	p.setPathDead(b.linkPath, false)
}

// isPromised reports whether an IS-IS neighbour says that it runs BFD on a path. There is then nothing to guess.
func (p *bfdProtocol) isPromised(b *bfdPath) bool {
	return p.isis.instance != nil && p.isis.instance.AdjacentWithBFD(b.iface, b.family)
}

// connected is told of each TCP connection that BGP has accepted. Its handshake has crossed the link both ways.
func (p *bfdProtocol) connected(local, remote netip.Addr) {
	if len(p.paths) == 0 {
		return
	}
	f := inet.FamilyOf(local)
	var links []linkPath
	for i := range p.cfg.Interfaces {
		if iface := &p.cfg.Interfaces[i]; iface.Addr(f) == local && iface.Prefix(f).Contains(remote) {
			links = append(links, linkPath{iface.Name, f})
		}
	}
	// The links of two VRFs may have the same addresses, whether or not both run BFD. It is then unknown which was crossed.
	if len(links) == 1 && p.paths[links[0]] != nil {
		p.provedAlive(p.paths[links[0]], "opens a BGP connection")
	}
}

// givenUpAt returns when a dead path is taken for one that the neighbour has no more. That is so if the link's other
// family has returned since this one fell silent. This family stays dead if it failed alone, or while the neighbour's
// packets arrive in it.
func (p *bfdProtocol) givenUpAt(b *bfdPath) time.Time {
	if heard := b.seen.DetectionTime > 0; heard || !p.pathDead(b.iface, b.family) || p.isPromised(b) {
		return time.Time{}
	}
	other := p.paths[linkPath{b.iface, b.family.Other()}]
	if other == nil || p.pathDead(other.iface, other.family) || !other.returnedAt.After(b.silentSince) {
		return time.Time{}
	}
	if other.returnedAt.Before(b.failedAt) {
		return b.failedAt.Add(bfdSiblingWait)
	}
	return other.returnedAt.Add(bfdSiblingWait)
}

func (p *bfdProtocol) tick() {
	for path, b := range p.paths {
		if deadline.Due(p.givenUpAt(b), p.now) {
			p.provedAlive(b, "has only the other family")
		}
		if deadline.Due(b.retireAt, p.now) {
			b.stop()
			delete(p.paths, path)
		}
	}
}

func (p *bfdProtocol) nextDeadline() time.Time {
	return deadline.Soonest(p.paths, func(b *bfdPath) time.Time { return deadline.Sooner(b.retireAt, p.givenUpAt(b)) })
}

func (p *bfdProtocol) sortedPaths() []*bfdPath {
	return slices.SortedFunc(maps.Values(p.paths), func(a, b *bfdPath) int {
		return cmp.Or(cmp.Compare(a.iface, b.iface), cmp.Compare(a.family, b.family))
	})
}

func (p *bfdProtocol) statuses() (list []state.BFDStatus) {
	for _, b := range p.sortedPaths() {
		if b.retireAt.IsZero() {
			list = append(list, state.BFDStatus{Interface: b.iface, Family: b.family, Up: b.seen.Settled, Dead: p.pathDead(b.iface, b.family)})
		}
	}
	return list
}

func (p *bfdProtocol) show(topic state.Topic, _ *state.Query, out *state.Tables) {
	if topic != state.BFD {
		return
	}
	ms := func(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
	for _, b := range p.sortedPaths() {
		row := state.BFDSession{
			Neighbour: b.neighbour, Interface: b.iface, VPN: b.vpn, Family: b.family, Local: b.ends.local, Remote: b.ends.remote,
			State: b.seen.State.String(), Dead: p.pathDead(b.iface, b.family), IntervalMS: ms(b.seen.Interval),
			DetectionMS: ms(b.seen.DetectionTime), Diagnostic: b.diagnostic.String(), Failures: b.failures,
		}
		if b.seen.DetectionTime > 0 {
			row.RemoteState = b.seen.RemoteState.String()
		}
		out.BFD = append(out.BFD, row)
	}
}
