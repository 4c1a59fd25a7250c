package topology

import (
	"cmp"
	"slices"

	"mvpnlab/internal/base/suggest"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/wire/bgpmsg"
)

// resolve checks every name that refers to something, and adds the nodes and links that sites imply. It drops a
// reference to something that does not exist, so that the later passes can rely on the names.
func (l *loader) resolve() {
	lab := l.lab
	for i := range lab.Sites {
		l.addSiteNodes(&lab.Sites[i])
	}
	l.nodes = lab.NodesByName()

	written := lab.Links
	lab.Links = nil
	for i := range written {
		if link := &written[i]; l.resolveLink(link) {
			lab.Links = append(lab.Links, *link)
		}
	}
	for i := range lab.Sites {
		l.resolveSite(&lab.Sites[i])
	}
	if len(lab.Links) > maxLinks {
		l.limitf(l.at(aLab, "", ""), "with those to its CEs the lab has more than %d links, which is the limit", maxLinks)
	}
	for i := range lab.VPNs {
		l.resolveRP(&lab.VPNs[i])
	}
	l.resolveSettings()
	l.resolveProviderRP()
}

func (l *loader) peNames() []string {
	return l.lab.Names(func(n *plan.Node) bool { return n.Plays() == config.RolePE })
}

func (l *loader) providerNames() []string { return l.lab.Names((*plan.Node).IsProvider) }

func (l *loader) addSiteNodes(site *plan.Site) {
	if site.CE != "" {
		site.CE = site.Name + "-ce"
		if at, taken := l.places[place{aNode, site.CE, ""}]; taken {
			l.errorf(at, "the name %q is needed for the customer router of site %q", site.CE, site.Name)
			site.CE = ""
		} else {
			l.lab.Nodes = append(l.lab.Nodes, plan.Node{Name: site.CE, Role: config.RoleCE, Site: site.Name, Settings: l.ceSettings})
		}
	}
	l.lab.Nodes = append(l.lab.Nodes, plan.Node{Name: site.Name, Role: config.RoleHost, Site: site.Name})
}

func (l *loader) resolveLink(link *plan.Link) bool {
	key, ok := linkKey(link), true
	for _, name := range []string{link.A.Node, link.B.Node} {
		switch node, at := l.nodes[name], l.at(aLink, key, "to "+name); {
		case node == nil:
			if l.errors <= maxProblems {
				l.miswired[suggest.Closest(name, l.providerNames())] = true
			}
			l.errorf(at, "link ends at %q, which does not exist%s", name, l.hint(name, l.providerNames))
			ok = false
		case !node.IsProvider():
			l.errorf(at, `link ends at %q, which belongs to a site; a site attaches with pe = "NAME" in its own block`, name)
			return false
		}
	}
	if ok = ok && l.classify(link); !ok {
		l.miswired[link.A.Node], l.miswired[link.B.Node] = true, true
	}
	return ok
}

// classify sets a link's kind by what it joins.
func (l *loader) classify(link *plan.Link) bool {
	a, b, key := l.nodes[link.A.Node], l.nodes[link.B.Node], linkKey(link)
	both := func(role config.Role) bool { return a.Plays() == role && b.Plays() == role }
	mtu := plan.ProviderMTU
	switch {
	case a == b:
		l.errorf(l.at(aLink, key, ""), "link joins %q to itself", a.Name)
		return false
	case link.VPN != "" && (a.AS == b.AS || !both(config.RolePE)):
		l.errorf(l.at(aLink, key, "vpn"), "vpn makes an option A border, which joins PEs of two ASes, but this link joins %s and %s", describe(a), describe(b))
		return false
	case link.VPN != "":
		if _, exists := l.places[place{aVPN, link.VPN, ""}]; !exists {
			l.errorf(l.at(aLink, key, "vpn"), "link is in vpn %q, which does not exist%s", link.VPN, l.hint(link.VPN, l.vpnNames))
			return false
		}
		link.Kind, mtu = config.KindCE, plan.CustomerMTU
	case a.AS == b.AS:
		link.Kind = config.KindCore
	case both(config.RoleASBR):
		link.Kind = config.KindBorder
	default:
		l.errorf(l.at(aLink, key, ""), `link joins %s and %s; a border joins two ASBRs, or two PEs with vpn = "NAME"`, describe(a), describe(b))
		return false
	}
	link.MTU = cmp.Or(link.MTU, mtu)
	return true
}

func describe(n *plan.Node) string {
	return string(n.Plays()) + ` "` + n.Name + `" of AS ` + n.AS.String()
}

func (l *loader) vpnNames() []string {
	return suggest.Names(l.lab.VPNs, func(v plan.VPN) string { return v.Name })
}

func (l *loader) resolveSite(site *plan.Site) {
	at := l.at(aNode, site.Name, "pe")
	site.PEs = slices.DeleteFunc(site.PEs, func(name string) bool {
		switch pe := l.nodes[name]; {
		case pe == nil:
			l.errorf(at, "site %q attaches to %q, which does not exist%s", site.Name, name, l.hint(name, l.peNames))
		case pe.Plays() != config.RolePE:
			l.errorf(at, "site %q attaches to %s %q; only a pe has sites", site.Name, pe.Plays(), name)
		default:
			return false
		}
		return true
	})
	if site.CE == "" {
		return
	}
	for _, pe := range site.PEs {
		link := plan.LinkSettings().Defaults()
		link.A.Node, link.B.Node, link.Kind, link.VPN, link.MTU = pe, site.CE, config.KindCE, site.VPN, plan.CustomerMTU
		l.lab.Links = append(l.lab.Links, link)
	}
}

func (l *loader) resolveRP(vpn *plan.VPN) {
	if vpn.RP == "" {
		return
	}
	own := func() (names []string) {
		for i := range l.lab.Sites {
			if l.lab.Sites[i].VPN == vpn.Name {
				names = append(names, l.lab.Sites[i].Name)
			}
		}
		return names
	}
	imports := func(name string) bool {
		other := l.lab.VPN(name)
		return name == vpn.Name || other != nil && other.Target == vpn.Target && vpn.Target != bgpmsg.ExtCommunity{}
	}
	if site := l.lab.Site(vpn.RP); site == nil || !imports(site.VPN) {
		l.errorf(l.at(aVPN, vpn.Name, "rp"), "rp names %q, which is not a site of vpn %q or of one with its route_target%s", vpn.RP, vpn.Name, l.hint(vpn.RP, own))
		vpn.RP = ""
	}
}

func (l *loader) resolveSettings() {
	checked := map[string]bool{} // an upstream is often set once for many routers
	for i := range l.lab.Nodes {
		node := &l.lab.Nodes[i]
		if !node.IsProvider() || l.errors > maxProblems {
			continue
		}
		if !checked[node.Settings.Upstream] {
			err := l.lab.CheckUpstream(node)
			if checked[node.Settings.Upstream] = err == nil; err != nil {
				l.errorf(l.at(aNode, node.Name, "upstream"), "%v", err)
			}
		}
		if err := l.lab.CheckReflectors(node); err != nil {
			l.errorf(l.at(aNode, node.Name, "reflectors"), "%v", err)
			node.Settings.Reflectors = nil
		}
	}
}

func (l *loader) resolveProviderRP() {
	lab := l.lab
	ours := func(n *plan.Node) bool { return n.IsProvider() && n.IsRouter() }
	if rp := l.nodes[lab.ProviderRP]; lab.ProviderRP != "" && (rp == nil || !ours(rp)) {
		l.errorf(l.at(aLab, "", "provider_rp"), "provider_rp names %q, which is not a provider router%s",
			lab.ProviderRP, suggest.Hint(lab.ProviderRP, lab.Names(ours)))
		lab.ProviderRP = ""
	}
	lab.CorePIM = slices.ContainsFunc(lab.VPNs, func(v plan.VPN) bool { return config.Traits(v.Tunnel).CorePIM })
	lab.BorderLDP = slices.ContainsFunc(lab.VPNs, func(v plan.VPN) bool { return config.Traits(v.Tunnel).NeedsLDP && !v.Segmented }) &&
		slices.ContainsFunc(lab.Nodes, func(n plan.Node) bool { return n.Plays() == config.RoleASBR })
	if !slices.ContainsFunc(lab.VPNs, func(v plan.VPN) bool { return config.Traits(v.Tunnel).NeedsRP }) {
		lab.ProviderRP = ""
	} else if lab.ProviderRP == "" {
		candidates := append(lab.Names(func(n *plan.Node) bool { return n.Role == config.RoleRR }), lab.Names(ours)...)
		lab.ProviderRP = append(candidates, "")[0]
	}
}
