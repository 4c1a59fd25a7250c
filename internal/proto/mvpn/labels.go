package mvpn

import (
	"net/netip"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/labelspace"
	"mvpnlab/internal/dataplane/forward"
)

const labelsPerVRF inet.Label = 10

// unicastLabel is the first of a VRF's own labels. They are derived from its number, so they are the same on every run
// and stay when a lab is edited.
func (v *vrf) unicastLabel() inet.Label {
	first, _ := labelspace.Range(labelspace.VRF)
	return first + labelsPerVRF*inet.Label(v.ID)
}

// inclusiveLabel differs for each Intra-AS I-PMSI A-D route of the router (RFC 7988 section 7.3).
func (m *multicastVRF) inclusiveLabel(provider inet.Family) inet.Label {
	return m.vrf.unicastLabel() + inet.Pick[inet.Label](m.family, 1, 2) + inet.Pick[inet.Label](provider, 2, 0)
}

var (
	noLabel     = &Reason{Code: "no-label", Text: "the router has no label left for the route"}
	noLeafLabel = &Reason{
		Code: noLabel.Code, Rule: "RFC 7988 section 4.1.1",
		Text: "the router has no label left for the tunnel, so it withholds its Leaf A-D route until one is free",
	}
)

// labelUse says what a label is for. Uses that are equal share a label.
type labelUse struct {
	fixed inet.Label // one of a VRF's own

	// A leaf has a label for each root, parent and VRF (RFC 7988 section 7.1).
	table        forward.Table
	root, parent netip.Addr
	// An ASBR has a label for each route that it swaps or stitches. A leaf has one for each inter-AS tunnel's route.
	route destination
	// self is the address with which an ASBR joined a segment.
	self netip.Addr
}

type labelled struct {
	label inet.Label
	entry forward.LabelEntry
}

// labelPool hands out labels, and keeps the forwarder's entries for them.
type labelPool struct {
	refCounts[labelUse, labelled]
	fx   Effects
	free *labelspace.Pool
	// waiting has the uses for which no label was left.
	waiting set[labelUse]
}

func (p *labelPool) init(fx Effects) {
	p.fx, p.free, p.waiting = fx, labelspace.NewPool(labelspace.VPN), set[labelUse]{}
	p.onRelease = func(use labelUse, l labelled) {
		if delete(p.waiting, use); l.label != 0 {
			p.free.Free(l.label)
			fx.DeleteLabel(l.label)
		}
	}
}

// bind returns the label for a use, or 0 if none is left. Packets with that label are then forwarded as entry says.
func (p *labelPool) bind(c *claims, use labelUse, entry forward.LabelEntry) inet.Label {
	l, first := p.claim(c, use)
	if !first && l.entry.Table == entry.Table && slices.Equal(l.entry.Others, entry.Others) && slices.Equal(l.entry.Out, entry.Out) {
		return l.label
	}
	if l.entry = entry; first {
		if l.label = use.fixed; l.label == 0 {
			l.label = p.free.Take()
		}
	}
	if l.label == 0 {
		p.waiting.add(use)
	} else {
		p.fx.SetLabel(l.label, entry)
	}
	return l.label
}

// of returns a use's label, which is 0 while it waits for one, and whether there is such a use.
func (p *labelPool) of(use labelUse) (inet.Label, bool) {
	if h := p.held[use]; h != nil {
		return h.value.label, true
	}
	return 0, false
}

// assignWaiting gives labels that have come free to uses that wait, and returns those uses.
func (p *labelPool) assignWaiting() (served []labelUse) {
	for use := range p.waiting {
		l := &p.held[use].value
		if l.label = p.free.Take(); l.label == 0 {
			break
		}
		p.fx.SetLabel(l.label, l.entry)
		delete(p.waiting, use)
		served = append(served, use)
	}
	return served
}

// reuseLabels gives freed labels to the routes that were withheld for lack of one, and reports whether there were any.
func (in *Instance) reuseLabels() bool {
	served := in.labels.assignWaiting()
	for _, use := range served {
		switch {
		case use.table != 0:
			for _, m := range in.multicast {
				m.staleInclusive = true
			}
		case use.self.IsValid():
			in.border.segments.stale.add(use.route)
		default:
			in.fx.Reexport(use.route.family, use.route.nlri)
		}
	}
	return len(served) > 0
}
