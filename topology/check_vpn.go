package topology

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/hashicorp/hcl/v2"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/setting"
	"mvpnlab/internal/wire/bgpmsg"
)

func (l *loader) checkVPNs() {
	sites := map[string][]*plan.Site{}
	for i := range l.lab.Sites {
		site := &l.lab.Sites[i]
		sites[site.VPN] = append(sites[site.VPN], site)
	}
	var optionC *plan.Node
	for i := range l.lab.Nodes {
		if node := &l.lab.Nodes[i]; optionC == nil && node.Plays() == config.RoleASBR && node.Settings.InterAS == config.InterASC {
			optionC = node
		}
	}
	for i := range l.lab.VPNs {
		vpn := &l.lab.VPNs[i]
		l.checkCombination(vpn, optionC)
		l.checkPrefixes(sites[vpn.Name])
	}
	l.checkSharedValues()
}

// checkCombination reports the settings that cannot work together.
func (l *loader) checkCombination(vpn *plan.VPN, optionC *plan.Node) {
	at := func(attribute string) hcl.Range { return l.at(aVPN, vpn.Name, attribute) }
	pim := vpn.Control == config.ControlPIM
	switch traits := config.Traits(vpn.Tunnel); {
	case pim && traits.NeedsLDP:
		l.errorf(at("tunnel"), `the PEs exchange PIM messages only over tunnels that PIM builds, so %s cannot serve control = "pim"; use tunnel "pim-sm" or "pim-ssm", or control "bgp"`, vpn.Tunnel)
	case pim && !traits.CorePIM:
		l.errorf(at("tunnel"), `%s needs BGP to find its leaves, so it cannot serve control = "pim"; use tunnel "pim-sm" or "pim-ssm", or control "bgp"`,
			strings.ReplaceAll(string(vpn.Tunnel), "-", " "))
	case traits.NeedsLDP:
		l.checkLDPAtPEs(vpn)
	}
	switch {
	case !vpn.Segmented:
	case pim:
		l.errorf(at("segmented"), `segmented tunnels are stitched by BGP routes, so they cannot serve control = "pim"; use control "bgp" with ingress replication, or segmented = false`)
	case !config.Traits(vpn.Tunnel).Stitchable:
		l.errorf(at("segmented"), `the ASBRs stitch only ingress-replication and mldp tunnels, not %s; a PIM tunnel crosses borders with segmented = false`, vpn.Tunnel)
	case optionC != nil:
		l.errorf(at("segmented"), `segmented tunnels are stitched at the ASBRs, but %q has inter_as = "c" and so sees no VPN routes; use inter_as "b"`, optionC.Name)
	}
	// The advice removes a setting that has no effect. Making it take effect would alter the tunnels, which might then
	// not deliver.
	switch {
	case vpn.Wildcard == config.WildcardNone:
	case !vpn.Selective:
		l.warnf(at("wildcard"), "wildcard has no effect without selective = true; set that, or remove wildcard from vpn %q", vpn.Name)
		l.advise(vpnChange(vpn, "wildcard", ""))
	case pim:
		l.warnf(at("wildcard"), `an S-PMSI Join names one source and group, and no message is defined for wildcards; use control = "bgp", or remove wildcard from vpn %q`, vpn.Name)
		l.advise(vpnChange(vpn, "wildcard", ""))
	}
	if !pim || !vpn.Selective {
		return
	}
	for _, vrf := range vpn.VRFs {
		if l.nodes[vrf.PE].Settings.SignalFamily() == inet.IPv6 {
			l.warnf(at("selective"), `no S-PMSI Join message is defined for an IPv6 provider group (RFC 6513 and RFC 6516 define them for IPv4), `+
				`so the flows of %q in vpn %q stay on the inclusive tunnel; use an IPv4 backbone or control = "bgp", or remove selective`, vrf.PE, vpn.Name)
			l.advise(vpnChange(vpn, "selective", ""))
			return
		}
	}
}

// checkLDPAtPEs reports the PEs that cannot build a VPN's tunnels because they run no LDP.
func (l *loader) checkLDPAtPEs(vpn *plan.VPN) {
	var changes []setting.Change
	for _, vrf := range vpn.VRFs {
		if plan.CannotServe(l.nodes[vrf.PE], vpn) {
			changes = append(changes, setting.Change{Block: "router", Name: vrf.PE, Setting: "encapsulation", Value: `"mpls"`})
		}
	}
	if len(changes) == 0 {
		return
	}
	at, written := l.places[place{aNode, changes[0].Name, "encapsulation"}]
	if !written {
		at = l.at(aVPN, vpn.Name, "tunnel")
	}
	l.errorf(at, `the %s tunnels of vpn %q need labels on the wire, but its PE %q has encapsulation = "udp"%s, and on the routers between the PEs, or use another tunnel`,
		vpn.Tunnel, vpn.Name, changes[0].Name, describeChanges(changes))
}

func vpnChange(vpn *plan.VPN, name, value string) setting.Change {
	return setting.Change{Block: "vpn", Name: vpn.Name, Setting: name, Value: value}
}

// checkPrefixes reports sites of one VPN whose addresses overlap.
func (l *loader) checkPrefixes(sites []*plan.Site) {
	for _, f := range inet.Families() {
		prefix := func(s *plan.Site) netip.Prefix { return inet.Pick(f, s.Prefix4, s.Prefix6) }
		var last *plan.Site
		for _, site := range slices.SortedStableFunc(slices.Values(sites), func(a, b *plan.Site) int { return prefix(a).Compare(prefix(b)) }) {
			_, pinned := l.places[place{aNode, site.Name, string(f)}]
			if pinned && last != nil && prefix(last).Overlaps(prefix(site)) {
				l.errorf(l.at(aNode, site.Name, string(f)), "%s of site %q overlaps %s of site %q in the same VPN; one LAN on two PEs is one site with a list in pe",
					prefix(site), site.Name, prefix(last), last.Name)
			} else if pinned {
				last = site
			}
		}
	}
}

// checkAlike warns of two VPNs that share a route target but signal multicast differently.
func (l *loader) checkAlike(vpn, first *plan.VPN) {
	if len(vpn.VRFs) == 0 || len(first.VRFs) == 0 {
		return
	}
	vrfs, pe := slices.Concat(vpn.VRFs, first.VRFs), l.nodes[first.VRFs[0].PE]
	// A leaf with another type of tunnel gives no address to replicate to, but it does answer an S-PMSI A-D route.
	excludes := func(root, leaf *plan.VPN) bool {
		return config.Traits(root.Tunnel).RootReplicates && !root.Selective && !config.Traits(leaf.Tunnel).RootReplicates
	}
	var differs string
	switch {
	case !slices.ContainsFunc(vrfs, func(vrf plan.VRF) bool { return vrf.PE != pe.Name }):
		return
	case vpn.Control != first.Control:
		differs = "control"
	case excludes(vpn, first) || excludes(first, vpn):
		differs = "tunnel"
	case vpn.Segmented != first.Segmented && slices.ContainsFunc(vrfs, func(vrf plan.VRF) bool { return l.nodes[vrf.PE].AS != pe.AS }):
		differs = "segmented"
	default:
		return
	}
	var changes []setting.Change
	if vpn.Control != first.Control {
		changes = append(changes, vpnChange(vpn, "control", strconv.Quote(string(first.Control))))
	}
	if vpn.Control != first.Control || vpn.Tunnel != first.Tunnel { // the default tunnel depends on the control
		changes = append(changes, vpnChange(vpn, "tunnel", strconv.Quote(string(first.Tunnel))))
	}
	if vpn.Segmented != first.Segmented {
		changes = append(changes, vpnChange(vpn, "segmented", strconv.FormatBool(first.Segmented)))
	}
	l.warnf(l.at(aVPN, vpn.Name, differs), "vpn %q shares routes with vpn %q, but their %s settings differ, so multicast does not pass both ways between their PEs%s",
		vpn.Name, first.Name, differs, describeChanges(changes))
	l.advise(changes...)
}

// checkSharedValues looks for RDs and targets that are pinned in two VPNs.
func (l *loader) checkSharedValues() {
	type vrfRD struct {
		pe string
		rd inet.RD
	}
	onPE, rds, targets := map[vrfRD]string{}, map[inet.RD]string{}, map[bgpmsg.ExtCommunity]*plan.VPN{}
	for i := range l.lab.VPNs {
		vpn := &l.lab.VPNs[i]
		if first := targets[vpn.Target]; first == nil {
			targets[vpn.Target] = vpn
		} else {
			l.warnf(l.at(aVPN, vpn.Name, "route_target"), "vpn %q has the route target of vpn %q, so each imports the other's routes", vpn.Name, first.Name)
			l.checkAlike(vpn, first)
		}
		if vpn.RD.IsZero() {
			continue
		}
		at := l.at(aVPN, vpn.Name, "rd")
		if i := slices.IndexFunc(vpn.VRFs, func(vrf plan.VRF) bool { return onPE[vrfRD{vrf.PE, vpn.RD}] != "" }); i >= 0 {
			pe := vpn.VRFs[i].PE
			l.errorf(at, "vpn %q has the RD of vpn %q, and %q serves both; two VRFs of one router need different RDs", vpn.Name, onPE[vrfRD{pe, vpn.RD}], pe)
		} else if other := rds[vpn.RD]; other != "" {
			l.warnf(at, "vpn %q has the RD of vpn %q, so where their addresses overlap BGP keeps only one's route; remove rd", vpn.Name, other)
			l.advise(vpnChange(vpn, "rd", ""))
		}
		rds[vpn.RD] = vpn.Name
		for _, vrf := range vpn.VRFs {
			onPE[vrfRD{vrf.PE, vpn.RD}] = vpn.Name
		}
	}
}
