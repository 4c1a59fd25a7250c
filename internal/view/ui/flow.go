package ui

import (
	"context"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"mvpnlab/internal/base/exit"
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/view/explain"
	"mvpnlab/internal/wire/packet"
	"mvpnlab/nodes"
)

// maxBranches bounds the viewers whose path is followed, because each path costs a query to every router on it.
const maxBranches = 32

// listenTime is how long a silent source is listened to. It is short because the page polls. The page asks for a longer
// time if a source is slow.
const listenTime = 150 * time.Millisecond

// tree is the set of paths from a flow's source to its viewers.
type tree struct {
	// Branches begins with the site that was asked about, whether or not it has joined.
	Branches []branch `json:"branches"`
	// Omitted counts the viewers beyond maxBranches.
	Omitted int `json:"omitted"`
	// Spare names the routers that a root sends a copy to although no branch crosses them, as on an inclusive tunnel.
	Spare  []string `json:"spare"`
	Stream *counts  `json:"stream,omitempty"`
}

type branch struct {
	*explain.Explanation
	// Members are the site's joins that ask for the flow.
	Members []member `json:"members"`
}

// flow explains a flow for the site that is asked about, and for the others of its VPN that have joined it.
func (s *Server) flow(ctx context.Context, r *http.Request) (*tree, error) {
	v, err := s.mirror.current(ctx)
	if err != nil {
		return nil, err
	}
	q := r.URL.Query()
	asked, err := parseMembership(v.plan, joinRequest{Site: q.Get("site"), Source: q.Get("source"), Group: q.Get("group")})
	if err != nil {
		return nil, err
	}
	sites, members := v.viewers(asked)
	t := &tree{Branches: make([]branch, min(len(sites), maxBranches)), Spare: []string{}}
	t.Omitted = len(sites) - len(t.Branches)

	wait := listenTime
	if q.Get("slow") == "true" {
		wait = explain.DefaultWait
	}
	var explaining errgroup.Group
	explaining.SetLimit(maxParallel)
	for i := range t.Branches {
		explaining.Go(func() error {
			e, err := explain.Flow(ctx, s.lab, explain.Question{Site: sites[i], Source: q.Get("source"), Group: asked.Group, Wait: wait})
			t.Branches[i] = branch{e, append([]member{}, members[sites[i]]...)}
			return err
		})
	}
	if err := explaining.Wait(); err != nil {
		return nil, err
	}
	if t.Omitted == 0 {
		t.Spare = s.spareCopies(ctx, v.plan, t.Branches)
	}
	t.Stream = s.streams.counts(streamName{q.Get("source"), asked.Group})
	return t, nil
}

// viewers lists the site that is asked about and then the others of its VPN that want the flow, with their joins.
func (v *view) viewers(asked nodes.Membership) ([]string, map[string][]member) {
	sites, members := []string{asked.Site}, map[string][]member{}
	vpn := v.plan.Site(asked.Site).VPN
	for _, m := range v.members {
		if m.Group == asked.Group && (m.Source == asked.Source || !m.Source.IsValid()) && v.plan.Site(m.Site).VPN == vpn {
			if members[m.Site] = append(members[m.Site], m); !slices.Contains(sites, m.Site) {
				sites = append(sites, m.Site)
			}
		}
	}
	return sites, members
}

// spareCopies reads the forwarding entries of the routers on the tree for ingress-replication endpoints that are off it,
// and finds the leaves off it that have joined an mLDP tunnel on which the flow is sent.
func (s *Server) spareCopies(ctx context.Context, p *plan.Lab, branches []branch) []string {
	onTree, forwarding := map[string]bool{}, map[string]bool{}
	for _, b := range branches {
		for _, hop := range b.Join {
			onTree[hop.Node] = true
		}
		for _, hop := range b.Data {
			onTree[hop.Node], forwarding[hop.Node] = true, true
		}
	}
	endpoints, lsps, flow := map[netip.Addr]bool{}, map[inet.P2MP]bool{}, branches[0]
	for name := range forwarding {
		t, _ := s.lab.Show(ctx, name, state.Query{Topics: []state.Topic{state.Mroutes}}) // one that does not answer shows no copies
		for _, m := range t.Mroutes {
			if m.VPN != flow.VPN || m.Source != flow.Source || m.Group != flow.Group {
				continue
			}
			for _, to := range m.To {
				if to.Endpoint.IsValid() {
					endpoints[to.Endpoint] = true
				} else if to.P2MP.Root.IsValid() {
					lsps[to.P2MP] = true
				}
			}
		}
	}
	leaves := s.leavesOf(ctx, lsps, p.Names(func(n *plan.Node) bool { return n.Role == config.RolePE && n.IsRouter() && !onTree[n.Name] }))
	return append([]string{}, p.Names(func(n *plan.Node) bool {
		return !onTree[n.Name] && (endpoints[n.Loopback4] || endpoints[n.Loopback6] || slices.Contains(leaves, n.Name))
	})...)
}

// leavesOf returns those of the routers that have joined one of the LSPs. Each has to be asked, since the root of an
// LSP does not know its leaves.
func (s *Server) leavesOf(ctx context.Context, lsps map[inet.P2MP]bool, routers []string) []string {
	if len(lsps) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, routerLimit)
	defer cancel()
	var asking errgroup.Group
	asking.SetLimit(maxParallel)
	for i, name := range routers {
		asking.Go(func() error {
			t, _ := s.lab.Show(ctx, name, state.Query{Topics: []state.Topic{state.Tunnels}}) // one that does not answer is no leaf
			if !slices.ContainsFunc(t.Tunnels, func(u state.Tunnel) bool { return lsps[u.InP2MP] }) {
				routers[i] = ""
			}
			return nil
		})
	}
	_ = asking.Wait() // none returns an error
	return slices.DeleteFunc(routers, func(name string) bool { return name == "" })
}

func parseMembership(p *plan.Lab, r joinRequest) (nodes.Membership, error) {
	if _, err := explain.FindSite(p, r.Site); err != nil {
		return nodes.Membership{}, err
	}
	group, err := parseGroup(r.Group)
	if err != nil {
		return nodes.Membership{}, err
	}
	m := nodes.Membership{Site: r.Site, Group: group}
	if site, unknown := explain.FindSite(p, r.Source); site != nil {
		m.Source = site.Host.Addr(inet.FamilyOf(group))
	} else if r.Source != "" {
		if m.Source, err = netip.ParseAddr(r.Source); err != nil {
			return m, unknown
		}
		if !m.Source.IsGlobalUnicast() || m.Source.Is4In6() || m.Source.Zone() != "" || m.Source.Is4() != group.Is4() {
			return m, exit.Errorf(exit.BadInput, "the source %s is not a routable unicast address of the family of %s", m.Source, group)
		}
	}
	return m, nil
}

func parseGroup(text string) (netip.Addr, error) {
	group, err := netip.ParseAddr(text)
	switch {
	case err != nil || !packet.IsGroup(group) || group.Zone() != "":
		return group, exit.Errorf(exit.BadInput, "%q is not a multicast group; write an address such as 232.1.1.1 or ff3e::8000:1", text)
	case packet.IsLinkLocalGroup(group):
		return group, exit.Errorf(exit.BadInput, "no router forwards %s, a group of link-local scope; write one such as 232.1.1.1 or ff3e::8000:1", group)
	}
	return group, nil
}
