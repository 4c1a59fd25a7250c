package ui

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"reflect"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/view/graph"
	"mvpnlab/nodes"
)

const (
	// gatherTime is how long events are collected after a refresh, so that a converging lab is not queried for every
	// event.
	gatherTime = 100 * time.Millisecond
	// recheckTime is the longest time between two refreshes. Some changes raise no event, such as an apply that changes
	// only a link's delay.
	recheckTime = 2 * time.Second
	// routerLimit keeps one router that does not answer from holding up the page.
	routerLimit = 3 * time.Second
	// maxParallel bounds the queries that are sent to the lab at the same time.
	maxParallel = 8
)

// mirror follows a lab's events, queries the routers that they name, and publishes views. The lab is queried once,
// however many pages are open.
type mirror struct {
	lab     *nodes.Lab
	streams *streams
	ladder  ladder
	latest  atomic.Pointer[view]
	woken   chan struct{}

	// The rest belongs to the goroutine that runs follow.
	plan     *plan.Lab
	drawing  string
	routers  map[string]*router
	snapshot snapshot
}

// view is the lab at one moment. It does not change once it is published.
type view struct {
	plan    *plan.Lab
	drawing string
	members []member
	// snapshot is JSON. It is nil in the view from before the first refresh.
	snapshot []byte
	// outdated is closed when there is a later view. There is none after the last.
	outdated chan struct{}
	last     bool
}

// router holds a router's answer to the latest query.
type router struct {
	fresh       bool
	sessions    []state.Session
	members     []state.Member
	adjacencies []state.Adjacency
	ldp         []state.LDPNeighbour
	bfd         []state.BFDSession
	// lastMessage is the time of the latest BGP message that has been fetched from it.
	lastMessage time.Time
}

func newMirror(lab *nodes.Lab, streams *streams) *mirror {
	m := &mirror{lab: lab, streams: streams, woken: make(chan struct{}, 1), routers: map[string]*router{}}
	m.latest.Store(&view{outdated: make(chan struct{})})
	return m
}

// current returns the latest view, and waits for the first.
func (m *mirror) current(ctx context.Context) (*view, error) {
	for {
		v := m.latest.Load()
		if v.plan != nil {
			return v, nil
		} else if v.last {
			return nil, ErrLabDown
		}
		select {
		case <-v.outdated:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// wake asks for a refresh after a change that raises no event in the lab.
func (m *mirror) wake() {
	select {
	case m.woken <- struct{}{}:
	default:
	}
}

// follow runs until ctx or the lab ends, and then publishes a last view that says which of them has ended.
func (m *mirror) follow(ctx context.Context) error {
	events, err := m.lab.Events(ctx)
	for err == nil {
		// After an error, either the lab is ending and its events will show that, or the next refresh tries again.
		if m.refresh(ctx) == nil {
			m.publish()
		}
		err = m.await(ctx, events)
	}
	if m.snapshot.Ended = "down"; ctx.Err() != nil {
		m.snapshot.Ended, err = "stopped", context.Cause(ctx)
	} else if errors.Is(err, nodes.ErrNoAnswer) {
		m.snapshot.Ended = "stuck"
	}
	m.publish()
	return err
}

// await returns when the next refresh is due.
func (m *mirror) await(ctx context.Context, events <-chan nodes.Event) error {
	earliest, timer := time.Now().Add(gatherTime), time.NewTimer(recheckTime)
	defer timer.Stop()
	for {
		select {
		case event, ok := <-events:
			if !ok {
				return ErrLabDown
			}
			if event.Node == "" && event.Err != nil {
				return event.Err
			}
			if r := m.routers[event.Node]; r != nil {
				r.fresh = false
			}
			m.snapshot.Events++
		case <-m.woken:
		case <-timer.C:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
		wait := time.Until(earliest)
		if wait <= 0 && len(events) == 0 {
			return nil
		}
		timer.Reset(wait)
	}
}

func (m *mirror) refresh(ctx context.Context) error {
	p, errPlan := m.lab.Plan(ctx)
	inspection, errInspect := m.lab.Inspect(ctx)
	held, errHeld := m.lab.Memberships(ctx)
	if err := errors.Join(errPlan, errInspect, errHeld); err != nil {
		return err
	}
	if !reflect.DeepEqual(p, m.plan) {
		m.adopt(p)
	}
	m.streams.follow(ctx, m.plan)
	m.askRouters(ctx, inspection)
	m.describe(inspection, held)
	return nil
}

// adopt switches to a new plan.
func (m *mirror) adopt(p *plan.Lab) {
	if drawing := graph.SVG(p); drawing != m.drawing {
		m.drawing = drawing
		m.snapshot.Drawing++
	}
	routers := map[string]*router{}
	for _, name := range p.Names((*plan.Node).IsRouter) {
		routers[name] = &router{}
		if old := m.routers[name]; old != nil {
			routers[name].lastMessage = old.lastMessage
		}
	}
	m.plan, m.routers = p, routers
}

// askRouters queries the routers that have changed. A router that does not answer is queried again at the next refresh.
func (m *mirror) askRouters(ctx context.Context, inspection *nodes.Inspection) {
	var asking errgroup.Group
	asking.SetLimit(maxParallel)
	for _, node := range inspection.Nodes {
		r := m.routers[node.Name]
		if r == nil || r.fresh && node.State == "up" {
			continue
		}
		if *r = (router{lastMessage: r.lastMessage}); node.State != "up" {
			continue
		}
		asking.Go(func() error {
			ctx, cancel := context.WithTimeout(ctx, routerLimit)
			defer cancel()
			t, err := m.lab.Show(ctx, node.Name, state.Query{
				Topics:          []state.Topic{state.Sessions, state.VRFs, state.ISIS, state.BFD, state.LDP, state.Messages},
				OnlyAdjacencies: true, Since: r.lastMessage,
			})
			r.fresh, r.sessions, r.bfd = err == nil, t.Sessions, t.BFD
			for _, instance := range t.ISIS {
				r.adjacencies = append(r.adjacencies, instance.Adjacencies...)
			}
			for _, instance := range t.LDP {
				r.ldp = append(r.ldp, instance.Neighbours...)
			}
			for _, vrf := range t.VRFs {
				r.members = append(r.members, vrf.Members...)
			}
			if n := len(t.Messages); n > 0 {
				r.lastMessage = t.Messages[n-1].Time
				m.ladder.add(node.Name, t.Messages, func(peer string) bool { return m.routers[peer] != nil })
			}
			return nil
		})
	}
	_ = asking.Wait() // none returns an error
}

func (m *mirror) publish() {
	old := m.latest.Load()
	encoded, _ := json.Marshal(m.snapshot) // plain data
	if bytes.Equal(encoded, old.snapshot) && m.plan == old.plan {
		return
	}
	m.latest.Store(&view{
		plan: m.plan, drawing: m.drawing, members: m.snapshot.Members,
		snapshot: encoded, outdated: make(chan struct{}), last: m.snapshot.Ended != "",
	})
	close(old.outdated)
}
