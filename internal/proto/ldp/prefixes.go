package ldp

import (
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/wire/ldpmsg"
)

// binding is a FEC to which the router binds a label: one of its loopbacks, or a host route of the IGP.
type binding struct {
	// link and via are the route's next hop. link is empty without a route.
	link string
	via  netip.Addr
	// label is advertised if bound is set, and hop is installed.
	label inet.Label
	bound bool
	hop   forward.LSPHop
}

// bindingOf returns a prefix's binding, which the next Advance brings up to date.
func (in *Instance) bindingOf(prefix netip.Prefix) *binding {
	b := in.bindings[prefix]
	if b == nil {
		b = &binding{}
		in.bindings[prefix] = b
	}
	in.staleBindings[prefix], in.dirty = true, true
	return b
}

// SetRoutes takes the IGP's routes, and is called whenever the results of Lookup may have changed. The slice must not
// be modified afterwards.
func (in *Instance) SetRoutes(igp []config.Route) {
	in.RootsChanged()
	in.dirty = true // a transport address may have come within reach
	if slices.Equal(in.igp, igp) {
		return
	}
	routed := make(map[netip.Prefix]bool, len(igp))
	for _, r := range igp {
		if !r.Prefix.IsSingleIP() || !bindable(r.Prefix.Addr()) || routed[r.Prefix] {
			continue
		}
		routed[r.Prefix] = true
		if b := in.bindings[r.Prefix]; b == nil || b.link != r.Interface || b.via != r.Via {
			b = in.bindingOf(r.Prefix)
			b.link, b.via = r.Interface, r.Via
		}
	}
	for _, r := range in.igp {
		if !routed[r.Prefix] && in.bindings[r.Prefix] != nil {
			in.bindingOf(r.Prefix).link = ""
		}
	}
	in.igp = igp
}

// bindable reports whether an address may have a label (RFC 7552 section 7.2).
func bindable(addr netip.Addr) bool {
	return !addr.Is4In6() && (addr.Is4() || !addr.IsLinkLocalUnicast())
}

// nextHopsChanged has everything that leads over a link considered again.
func (in *Instance) nextHopsChanged(link string) {
	for prefix, b := range in.bindings {
		if b.link == link {
			in.staleBindings[prefix] = true
		}
	}
	in.RootsChanged()
	in.changed()
}

// learn records a peer's label. Under liberal retention it is kept whether or not the peer is the next hop.
func (in *Instance) learn(p *peer, prefix netip.Prefix, label inet.Label) {
	p.labels[prefix] = remoteLabel{label: label}
	in.remoteChanged(prefix)
}

func (in *Instance) forget(p *peer, prefix netip.Prefix) {
	delete(p.labels, prefix)
	in.remoteChanged(prefix)
}

func (in *Instance) remoteChanged(prefix netip.Prefix) {
	if in.bindings[prefix] != nil {
		in.staleBindings[prefix] = true
	}
}

func (in *Instance) settleBindings() {
	if len(in.staleBindings) == 0 {
		return
	}
	for _, prefix := range sortedPrefixes(in.staleBindings) {
		b := in.bindings[prefix]
		own := slices.Contains(in.cfg.Loopbacks, prefix.Addr())
		in.installHop(prefix, b, own)
		in.bind(prefix, b, own)
		if !own && b.link == "" {
			delete(in.bindings, prefix)
		}
	}
	in.staleBindings = map[netip.Prefix]bool{}
}

// installHop gives the forwarder the label of the peer that is a prefix's next hop.
func (in *Instance) installHop(prefix netip.Prefix, b *binding, own bool) {
	var hop forward.LSPHop
	if p := in.peerAt(b.link, b.via); p != nil && !own {
		if remote, ok := p.labels[prefix]; ok {
			hop = forward.LSPHop{Port: b.link, Via: b.via, Label: remote.label}
		}
	}
	if hop != b.hop {
		b.hop = hop
		in.forwarder.SetLSP(prefix.Addr(), hop)
		in.out.Relabelled++
		in.out.Active = true
	}
}

// bind gives a prefix its local label. Under independent control that does not wait for the next hop's.
func (in *Instance) bind(prefix netip.Prefix, b *binding, own bool) {
	null := inet.ImplicitNull
	if in.cfg.ExplicitNull {
		null = inet.Pick(inet.FamilyOf(prefix.Addr()), inet.ExplicitNull4, inet.ExplicitNull6)
	}
	allocated := b.bound && b.label >= inet.MinLabel
	if b.bound && own && b.label == null || allocated && !own && b.link != "" {
		return
	}
	if b.bound {
		in.announce(ldpmsg.Withdraw, prefix, b.label)
	}
	if allocated {
		in.forwarder.DeleteLabel(b.label)
		in.prefixLabels.Free(b.label)
	}
	b.label, b.bound = null, own
	if !own && b.link != "" {
		b.label = in.prefixLabels.Take()
		entry := forward.LabelEntry{Out: []forward.Tunnel{forward.ToLSP(prefix.Addr(), inet.ImplicitNull)}}
		if b.bound = b.label != 0 && in.setLabel(b.label, entry); !b.bound {
			in.prefixLabels.Free(b.label)
			in.out.Events = append(in.out.Events, Event{What: "has no label for a prefix", Reason: prefix.String()})
		}
	}
	if b.bound {
		in.announce(ldpmsg.Mapping, prefix, b.label)
	}
	in.out.Active = true
}

func (in *Instance) setLabel(l inet.Label, entry forward.LabelEntry) bool {
	err := in.forwarder.SetLabel(l, entry)
	if err != nil {
		in.out.Events = append(in.out.Events, Event{What: "cannot install label " + l.String(), Reason: err.Error()})
	}
	return err == nil
}

// labelMessage is ldpmsg.Mapping or ldpmsg.Withdraw.
type labelMessage func(ldpmsg.FEC, inet.Label) *ldpmsg.Label

// announce sends a change of a binding to the peers that have been sent the bindings of its family.
func (in *Instance) announce(kind labelMessage, prefix netip.Prefix, label inet.Label) {
	for _, p := range in.peers {
		if c := p.session(); c != nil && !p.border() && c.advertised.has(inet.FamilyOf(prefix.Addr())) {
			in.send(c, kind(ldpmsg.PrefixFEC(prefix), label))
		}
	}
}

// advertise brings a session up to date with the families that the peer is to get. The trees have been signalled before.
func (in *Instance) advertise(p *peer) {
	c := p.session()
	if c == nil || !c.outdated {
		return
	}
	c.outdated = false
	wanted := p.families()
	for _, f := range inet.Families() {
		switch {
		case wanted.has(f) && !c.advertised.has(f):
			in.sendBindings(c, ldpmsg.Mapping, f)
			in.sendEndOfLIB(c, ldpmsg.TypedWildcard(ldpmsg.FECP2MP, f))
			all := ldpmsg.TypedWildcard(ldpmsg.FECPrefix, f)
			in.sendEndOfLIB(c, all)
			// A peer may send a family that is added to a session only when it is asked (RFC 7552 section 7.2).
			if c.advertised.has(f.Other()) && !c.ended.has(f) && p.can(ldpmsg.CapTypedWildcard) {
				in.send(c, &ldpmsg.Label{Kind: ldpmsg.TypeLabelRequest, FECs: []ldpmsg.FEC{all}})
			}
		case !wanted.has(f) && c.advertised.has(f):
			in.sendBindings(c, ldpmsg.Withdraw, f)
		}
	}
	c.advertised = wanted
}

func (in *Instance) sendBindings(c *Conn, kind labelMessage, f inet.Family) {
	for _, prefix := range in.boundFor(c.peer, f) {
		in.send(c, kind(ldpmsg.PrefixFEC(prefix), in.bindings[prefix].label))
	}
}

// boundFor lists the prefixes of a family whose labels a peer gets.
func (in *Instance) boundFor(p *peer, f inet.Family) []netip.Prefix {
	if p.border() {
		return nil
	}
	return slices.DeleteFunc(sortedPrefixes(in.bindings), func(prefix netip.Prefix) bool {
		return !in.bindings[prefix].bound || inet.FamilyOf(prefix.Addr()) != f
	})
}

// addressesFor lists the addresses by which a peer may know the router as a next hop (RFC 7552 section 7.1). A peer in
// another AS learns only those of the links that lead to it.
func (in *Instance) addressesFor(p *peer) []netip.Addr {
	var addrs []netip.Addr
	if !p.border() {
		addrs = slices.Clone(in.cfg.Loopbacks)
	}
	for _, l := range in.links {
		for _, path := range l.Paths {
			if !p.border() || p.isOn(l) {
				addrs = append(addrs, path.Local, path.Source)
			}
		}
	}
	wanted := p.families()
	addrs = slices.DeleteFunc(addrs, func(a netip.Addr) bool { return !wanted.has(inet.FamilyOf(a)) })
	slices.SortFunc(addrs, netip.Addr.Compare)
	return slices.Compact(addrs)
}

func sortedPrefixes[V any](m map[netip.Prefix]V) []netip.Prefix {
	prefixes := make([]netip.Prefix, 0, len(m))
	for prefix := range m {
		prefixes = append(prefixes, prefix)
	}
	slices.SortFunc(prefixes, netip.Prefix.Compare)
	return prefixes
}
