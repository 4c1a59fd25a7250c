package ldp

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/wire/ldpmsg"
)

// maxAdvertised is how many addresses, prefixes and trees the router keeps for one peer. It is below the number of labels
// for trees, so one peer cannot use those up.
const maxAdvertised = 100_000

// admit refuses what is not yet known once a peer has reached maxAdvertised.
func (p *peer) admit(known bool) *ldpmsg.Error {
	if known || len(p.addrs)+len(p.labels)+p.wishes < maxAdvertised {
		return nil
	}
	return &ldpmsg.Error{Code: ldpmsg.NoLabelResources, Reason: fmt.Sprintf("the neighbour has advertised more than %d addresses and labels", maxAdvertised)}
}

// handleAdvertisement handles the messages that only an operational session carries.
func (in *Instance) handleAdvertisement(c *Conn, m ldpmsg.Message) *ldpmsg.Error {
	p := c.peer
	switch body := m.Body.(type) {
	case *ldpmsg.Address:
		in.peerChanged(p)
		for _, addr := range body.Addrs {
			if _, known := p.addrs[addr]; body.Withdraw || addr.Is4In6() {
				delete(p.addrs, addr)
			} else if bad := p.admit(known); bad != nil {
				return bad
			} else {
				p.addrs[addr] = false
			}
		}
	case *ldpmsg.CapabilityChange:
		p.capabilities = slices.DeleteFunc(p.capabilities, func(t ldpmsg.TLVType) bool {
			return slices.Contains(body.Withdrawn, t) || slices.Contains(body.Announced, t)
		})
		p.capabilities = append(p.capabilities, body.Announced...)
		in.peerChanged(p)
	case *ldpmsg.Label:
		return in.handleLabel(c, m.ID, body)
	}
	return nil
}

// handleLabel has nothing to do for a release, since a label lives as long as its route or its tree. Nor has it for an
// abort, since every request is answered at once (RFC 5036 section 3.5.9.1).
func (in *Instance) handleLabel(c *Conn, id uint32, m *ldpmsg.Label) *ldpmsg.Error {
	for _, fec := range m.FECs {
		switch t := cmp.Or(fec.Of, fec.Type); {
		case t == ldpmsg.FECMP2MPUp || t == ldpmsg.FECMP2MPDown:
			return &ldpmsg.Error{Code: ldpmsg.UnknownFEC, Reason: "the router builds no multipoint-to-multipoint LSPs"}
		case m.Kind == ldpmsg.TypeLabelMapping:
			if bad := in.mapped(c, fec, m.Label); bad != nil {
				return bad
			}
		case m.Kind == ldpmsg.TypeLabelWithdraw:
			in.withdrawn(c, fec, m)
		case m.Kind == ldpmsg.TypeLabelRequest:
			in.requested(c, id, fec)
		}
	}
	return nil
}

// mapped takes a peer's label, and releases the one that it replaces (RFC 5036 appendix A.1.2).
func (in *Instance) mapped(c *Conn, fec ldpmsg.FEC, label inet.Label) *ldpmsg.Error {
	if label < inet.MinLabel && label != inet.ImplicitNull && label != inet.ExplicitNull4 && label != inet.ExplicitNull6 {
		return &ldpmsg.Error{Code: ldpmsg.MalformedTLVValue, Reason: fmt.Sprintf("label %d is reserved", label)}
	}
	p, key := c.peer, wishKey{c.peer, fec.LSP}
	old, had := p.labels[fec.Prefix]
	if w := in.wishes[key]; w != nil {
		old, had = w.remoteLabel, true
	}
	if bad := p.admit(had); bad != nil {
		return bad
	}
	if fec.Type == ldpmsg.FECP2MP {
		in.addWish(key, &wish{remoteLabel: remoteLabel{label: label}})
	} else if bindable(fec.Prefix.Addr()) {
		in.learn(p, fec.Prefix, label)
	}
	if had && !old.leftOver && old.label != label {
		in.send(c, ldpmsg.Release(fec, old.label))
	}
	if !c.labelsDue.IsZero() {
		in.awaitLabels(c)
	}
	return nil
}

// withdrawn forgets the labels that a withdrawal covers, and answers with a release of the same extent.
func (in *Instance) withdrawn(c *Conn, fec ldpmsg.FEC, m *ldpmsg.Label) {
	p := c.peer
	prefix := func(prefix netip.Prefix) {
		if remote, ok := p.labels[prefix]; ok && fec.Covers(ldpmsg.PrefixFEC(prefix)) && (!m.HasLabel || m.Label == remote.label) {
			in.forget(p, prefix)
		}
	}
	tree := func(key wishKey) {
		if w := in.wishes[key]; w != nil && key.peer == p && fec.Covers(ldpmsg.P2MPFEC(key.fec)) && (!m.HasLabel || m.Label == w.label) {
			in.dropWish(key)
		}
	}
	switch fec.Type {
	case ldpmsg.FECPrefix:
		prefix(fec.Prefix)
	case ldpmsg.FECP2MP:
		tree(wishKey{p, fec.LSP})
	default:
		for each := range p.labels {
			prefix(each)
		}
		for each := range in.wishes {
			tree(each)
		}
	}
	in.send(c, &ldpmsg.Label{Kind: ldpmsg.TypeLabelRelease, FECs: []ldpmsg.FEC{fec}, HasLabel: m.HasLabel, Label: m.Label})
}

// requested answers a Label Request with the labels that the peer has been, or is about to be, sent unasked
// (RFC 5036 appendix A.1.1, RFC 5918 section 4).
func (in *Instance) requested(c *Conn, id uint32, fec ldpmsg.FEC) {
	p, found := c.peer, false
	answer := func(fec ldpmsg.FEC, label inet.Label) {
		m := ldpmsg.Mapping(fec, label)
		m.HasRequestID, m.RequestID, found = true, id, true
		in.send(c, m)
	}
	refuse := func(code ldpmsg.Code) {
		n := ldpmsg.Notify(code)
		n.MessageID, n.MessageType = id, ldpmsg.TypeLabelRequest
		in.send(c, n)
	}
	switch {
	case fec.Type == ldpmsg.FECPrefix:
		b := in.bindings[fec.Prefix]
		if b != nil && in.peerAt(b.link, b.via) == p {
			refuse(ldpmsg.LoopDetected)
			return
		} else if b != nil && b.bound && !p.border() && p.families().has(inet.FamilyOf(fec.Prefix.Addr())) {
			answer(fec, b.label)
		}
	case fec.Of == ldpmsg.FECPrefix && p.families().has(fec.Family):
		for _, prefix := range in.boundFor(p, fec.Family) {
			answer(ldpmsg.PrefixFEC(prefix), in.bindings[prefix].label)
		}
	default:
		for lsp, t := range in.trees {
			if t.told == c && fec.Covers(ldpmsg.P2MPFEC(lsp)) {
				answer(ldpmsg.P2MPFEC(lsp), t.label)
			}
		}
	}
	if fec.Type == ldpmsg.FECTypedWildcard {
		in.sendEndOfLIB(c, fec)
	} else if !found {
		refuse(ldpmsg.NoRoute)
	}
}

// advertiseAddresses comes before any label, so that the peer can tell whose next hop the router is.
func (in *Instance) advertiseAddresses(p *peer) {
	c := p.session()
	if c == nil || !c.outdated {
		return
	}
	without := func(addrs, others []netip.Addr) []netip.Addr {
		return slices.DeleteFunc(slices.Clone(addrs), func(a netip.Addr) bool {
			_, found := slices.BinarySearchFunc(others, a, netip.Addr.Compare)
			return found
		})
	}
	wanted := in.addressesFor(p)
	added, removed := without(wanted, c.addresses), without(c.addresses, wanted)
	for _, m := range slices.Concat(ldpmsg.Addresses(added, false, c.maxPDU), ldpmsg.Addresses(removed, true, c.maxPDU)) {
		in.send(c, m)
	}
	c.addresses = wanted
}
