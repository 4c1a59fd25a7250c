package router

import (
	"time"

	"mvpnlab/internal/model/state"
)

// reporter pushes the router's status when it has changed.
type reporter struct {
	push     func(state.Status)
	reported progress
	// notBefore limits the rate of large reports. A reflector's status lists all its sessions and changes with each.
	notBefore time.Time
}

// offer pushes the status if it has changed. If it is too early for another report, offer returns when to try again.
func (p *reporter) offer(r *router) time.Time {
	const freeSessions, perSession = 16, 500 * time.Microsecond
	if r.now.Before(p.notBefore) {
		return p.notBefore
	}
	if now := r.progress(); now != p.reported {
		status := r.status()
		p.reported, p.notBefore = now, r.now.Add(time.Duration(len(status.Sessions)-freeSessions)*perSession)
		p.push(status)
	}
	return time.Time{}
}

// whyBusy returns the first reason that a protocol gives for not being quiet.
func (r *router) whyBusy() string {
	for _, p := range r.protocols {
		if why := p.busy(); why != "" {
			return why
		}
	}
	return ""
}

// progress is the part of the status that decides whether it is reported again.
type progress struct {
	activity, logged uint64
	busy             string
	pending          bool
	isis             isisProgress
	ldp              uint64
}

func (r *router) progress() progress {
	p := progress{activity: r.activity, logged: r.journal.count(), busy: r.whyBusy(), isis: r.isis.progress(), ldp: r.ldp.progress()}
	for _, s := range r.speakers {
		for _, peer := range s.Peers() {
			p.pending = p.pending || peer.Status().Pending
		}
	}
	return p
}

func (r *router) status() state.Status {
	status := state.Status{Activity: r.activity, Busy: r.whyBusy(), BFD: r.bfd.statuses(), LDP: r.ldp.statuses()}
	status.Adjacencies, status.BackingOff = r.isis.statuses()
	for _, s := range r.speakers {
		for _, peer := range s.Peers() {
			status.Sessions = append(status.Sessions, peer.Status())
		}
	}
	return status
}
