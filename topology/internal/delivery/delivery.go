// Package delivery predicts from a lab's plan which sites cannot receive one another's multicast exactly once, or
// lack an LSP for their unicast, why, and which settings would fix that. It simulates the routes that a flow needs over
// the lab's sessions, by the routers' rules, and starts nothing.
package delivery

import (
	"fmt"
	"iter"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/setting"
	"mvpnlab/internal/wire/bgpmsg"
)

// Warning names one site that does not get its multicast, as an example of all such sites in its VPN.
type Warning struct {
	Viewer  string
	Message string
	// Changes fix every such failure in the VPN. There are none if the fix needs another link.
	Changes []setting.Change
}

// Check returns the warnings for a lab that has no errors. It gives none where an external node might supply what is
// missing, nor for the cases that it has not reached within a bounded amount of work.
func Check(lab *plan.Lab) []Warning {
	b := newBackbone(lab, &budget{maxWork})
	found := map[string][]fault{}
	for f := range b.survey(func(string) bool { return true }) {
		found[f.source.VPN] = append(found[f.source.VPN], f)
	}
	fixesByVPN, sites := advise(b, found), b.sitesByExtranet()
	var warnings []Warning
	for i := range lab.VPNs {
		vpn := &lab.VPNs[i]
		warnings = append(warnings, b.apart(vpn, sites[extranetOf(vpn)])...)
		delete(sites, extranetOf(vpn)) // once is enough for the VPNs that share it
		if faults := found[vpn.Name]; len(faults) > 0 {
			if worse := slices.IndexFunc(faults, func(f fault) bool { return !f.late && !f.unicast }); worse > 0 {
				faults[0], faults[worse] = faults[worse], faults[0]
			}
			warnings = append(warnings, Warning{faults[0].viewer.Name, describe(vpn, faults), fixesByVPN[vpn.Name]})
		}
	}
	return warnings
}

// maxWork bounds the search for faults. The search for a fix has the same bound of its own.
const maxWork = 2_000_000

// budget is the work that is left. Results that are computed after it is spent are unreliable.
type budget struct{ left int }

func (b *budget) spend(work int) bool {
	b.left -= work
	return b.left > 0
}

func (b *budget) giveUp() { b.left = 0 }

// cached returns what a map has for a key, which it computes the first time.
func cached[K comparable, V any](known map[K]V, key K, compute func() V) V {
	value, ok := known[key]
	if !ok {
		value = compute()
		known[key] = value
	}
	return value
}

// fault is a viewer that does not get a source's flow exactly once.
type fault struct {
	source, viewer *plan.Site
	// only is the one customer family that fails, if the other works.
	only       inet.Family
	duplicates bool
	// late says that only an any-source viewer fails, and only if it misses the source's first packets.
	late bool
	// unicast says that the flow arrives, but that the viewer's unicast packets do not reach the source.
	unicast bool
	why     string
}

func describe(vpn *plan.VPN, faults []fault) string {
	f, traffic := faults[0], "multicast"
	if f.only != "" {
		traffic = familyName(f.only) + " multicast"
	}
	if f.late {
		traffic = "any-source " + traffic
	} else if vpn.RP != "" && vpn.RP != f.source.Name && vpn.RP != f.viewer.Name { // a shared tree may find another way
		traffic = "source-specific " + traffic
	}
	text := fmt.Sprintf("site %q gets no %s from %q", f.viewer.Name, traffic, f.source.Name)
	if f.unicast {
		text = fmt.Sprintf("site %q cannot reach %q by unicast", f.viewer.Name, f.source.Name)
		if f.only != "" {
			text += " over " + familyName(f.only)
		}
	} else if f.late {
		text += " if it joins while that is already sending"
	} else if f.duplicates {
		text = fmt.Sprintf("site %q gets duplicates of the %s from %q", f.viewer.Name, traffic, f.source.Name)
	}
	if slices.ContainsFunc(faults[1:], func(o fault) bool { return o.source != f.viewer || o.viewer != f.source }) {
		text += ", and other pairs of sites fail too"
	}
	return text + ": " + f.why
}

// extranet holds the settings that two VPNs must share for their sites to receive one another's multicast.
type extranet struct {
	target                bgpmsg.ExtCommunity
	control               config.Control
	replicates, segmented bool
}

func extranetOf(vpn *plan.VPN) extranet {
	return extranet{vpn.Target, vpn.Control, config.Traits(vpn.Tunnel).RootReplicates, vpn.Segmented}
}

func (b *backbone) sitesByExtranet() map[extranet][]*plan.Site {
	sites := map[extranet][]*plan.Site{}
	for i := range b.lab.Sites {
		key := extranetOf(b.vpns[b.lab.Sites[i].VPN])
		sites[key] = append(sites[key], &b.lab.Sites[i])
	}
	return sites
}

// survey yields the faults of the sources in the wanted VPNs. It tries only sites whose ASes are connected by borders.
func (b *backbone) survey(wanted func(vpn string) bool) iter.Seq[fault] {
	sites, families := b.sitesByExtranet(), []inet.Family{inet.IPv4}
	// Both customer families behave the same, unless an IPv4 route cannot have an IPv6 next hop.
	if slices.ContainsFunc(b.lab.Nodes, func(n plan.Node) bool { return n.IsProvider() && !n.Settings.ExtendedNextHop }) {
		families = append(families, inet.IPv6)
	}
	return func(yield func(fault) bool) {
		samples := map[extranet][]*plan.Site{}
		for i := range b.lab.VPNs {
			vpn := &b.lab.VPNs[i]
			key := extranetOf(vpn)
			all := sites[key]
			if len(all) < 2 || !wanted(vpn.Name) {
				continue
			}
			if samples[key] == nil {
				samples[key] = b.sample(all)
			}
			v := &service{b, vpn, map[advertisement]*rib{}, map[hop]string{}}
			if !v.survey(all, samples[key], families, yield) {
				return
			}
		}
	}
}

// In a lab with up to smallLab sites, every pair is tried. In a larger lab, two sites of each kind represent the
// others. The first allPairs of these in a VPN are tried in all pairs, and the rest only with the very first. A
// multi-homed site is tried as the source for all of them, because any two may choose different roots.
const (
	smallLab = 40
	allPairs = 12
)

func (b *backbone) sample(sites []*plan.Site) []*plan.Site {
	if len(b.lab.Sites) <= smallLab {
		return sites
	}
	seen := map[string]int{}
	return slices.DeleteFunc(slices.Clone(sites), func(site *plan.Site) bool {
		kind := fmt.Sprint(site.VPN, site.CE != "")
		for _, name := range site.PEs {
			pe := b.routers[name]
			kind += fmt.Sprint(pe.Role, pe.AS, pe.island4, pe.island6, pe.Settings)
		}
		b.spend(30)
		seen[kind]++
		return seen[kind] > 2
	})
}

// survey tries a sample of all the sites, and reports whether the search is to go on.
func (v *service) survey(all, sites []*plan.Site, families []inet.Family, yield func(fault) bool) bool {
	v.spend(len(v.borders))
	regions, borders := v.regions(v.vpn), v.optionA()
	unknown := v.unknown(regions, borders)
	sharedTrees := map[inet.Family]*sharedTree{}
	if rp := v.lab.Site(v.vpn.RP); rp != nil {
		for _, f := range families {
			sharedTrees[f] = v.sharedTree(rp, f, borders)
		}
	}
	try := func(site *plan.Site, viewers ...*plan.Site) bool {
		if site.VPN != v.vpn.Name {
			return v.spend(1)
		}
		viewers = slices.DeleteFunc(slices.Clone(viewers), func(viewer *plan.Site) bool {
			return viewer == site || !v.within(regions, site, viewer) || unknown(site, viewer)
		})
		var byFamily []map[*plan.Site]fault
		for _, f := range families {
			shared := sharedTrees[f]
			if shared != nil && unknown(site, shared.rp.site) {
				shared = nil
			}
			byFamily = append(byFamily, v.source(site, f, borders).faults(viewers, shared))
		}
		for _, viewer := range viewers {
			f, in4 := byFamily[0][viewer]
			f6, in6 := byFamily[len(families)-1][viewer]
			if !in4 {
				f = f6
				f.only = inet.IPv6
			} else if !in6 {
				f.only = inet.IPv4
			}
			f.source, f.viewer = site, viewer
			if !v.spend(1) || (in4 || in6) && !yield(f) {
				return false
			}
		}
		return v.spend(1)
	}
	first := sites
	if len(v.lab.Sites) > smallLab {
		first = sites[:min(len(sites), allPairs)]
	}
	audience := sites
	if v.selections[config.UpstreamClosest] { // leaves of one kind then differ by where they are
		audience = all
	}
	for i, site := range sites {
		viewers := first
		if len(site.PEs) > 1 {
			viewers = audience
		} else if i >= len(first) {
			viewers = sites[:1]
		}
		if !try(site, viewers...) || i >= len(first) && !try(sites[0], site) {
			return false
		}
	}
	return true
}

// optionA lists the VPN's option A borders, from each end.
func (v *service) optionA() (borders [][2]*router) {
	for _, link := range v.borders {
		if link.VPN == v.vpn.Name {
			x, y := v.routers[link.A.Node], v.routers[link.B.Node]
			borders = append(borders, [2]*router{x, y}, [2]*router{y, x})
		}
	}
	return borders
}

// unknown returns a test for the pairs of sites whose delivery cannot be predicted. It depends on an external node, or
// on the option A border of another VPN whose routes this one imports.
func (v *service) unknown(regions regions, borders [][2]*router) func(x, y *plan.Site) bool {
	inAS, inRegion := map[inet.ASN]bool{}, map[inet.ASN]bool{}
	for _, r := range v.externals {
		if r.relay() || slices.ContainsFunc(borders, func(border [2]*router) bool { return border[0] == r }) {
			inAS[r.AS], inRegion[regions.of(r.AS)] = inAS[r.AS] || r.Plays() == config.RoleRR, true
		}
	}
	for _, link := range v.borders {
		if link.VPN != v.vpn.Name && v.imports(v.vpn, link.VPN) {
			inRegion[regions.of(v.routers[link.A.Node].AS)] = true
		}
	}
	return func(x, y *plan.Site) bool {
		as := v.routers[x.PEs[0]].AS
		return slices.ContainsFunc(slices.Concat(x.PEs, y.PEs), func(name string) bool {
			pe := v.routers[name]
			return !pe.IsRouter() || inAS[pe.AS] || pe.AS != as && inRegion[regions.of(pe.AS)]
		})
	}
}
