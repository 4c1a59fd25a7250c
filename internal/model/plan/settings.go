package plan

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/setting"
	"mvpnlab/internal/wire/bgpmsg"
)

// The MTUs that links have unless set.
const (
	CustomerMTU = 1500
	ProviderMTU = 1600
)

// LabSettings is the table of a lab block's own settings.
func LabSettings() setting.Table[Lab] {
	return setting.Table[Lab]{
		setting.Name("provider_rp", "a router's name", "The rendezvous point of `pim-sm` tunnels. The default is the first RR, or the first router if there is no RR. ASes behind an option A border have their own, which is chosen in the same way.",
			func(l *Lab) *string { return &l.ProviderRP }),
	}
}

// NodeSettings is the table of the addresses that a router or an external node can pin.
func NodeSettings() setting.Table[Node] {
	return setting.Table[Node]{
		setting.Value("loopback4", "an IPv4 address", "", "The IPv4 loopback, in place of the [derived](#what-is-derived) one.",
			func(n *Node) *netip.Addr { return &n.Loopback4 }, loopbackParser(inet.IPv4)),
		setting.Value("loopback6", "an IPv6 address", "", "The IPv6 loopback, in place of the derived one.",
			func(n *Node) *netip.Addr { return &n.Loopback6 }, loopbackParser(inet.IPv6)),
		setting.Value("router_id", "an IPv4 address", "", "The BGP identifier. The default is the IPv4 loopback, even on a router whose underlay is IPv6.",
			func(n *Node) *netip.Addr { return &n.RouterID }, parseRouterID),
	}
}

// ExternalSettings is the table of an external block's own settings, but for its command and files.
func ExternalSettings() setting.Table[Node] {
	return setting.Table[Node]{
		setting.Enum("role", "The role that the node plays, which decides the BGP sessions that the lab's routers have with it.",
			func(n *Node) *config.Role { return &n.StandsAs }, config.RolePE, config.RoleRR, config.RoleASBR, config.RoleP),
		setting.Name("image", "an image's name", "The image of the node's container, under `--runtime docker`.",
			func(n *Node) *string { return &n.Image }),
	}
}

// LinkSettings is the table of a link's settings, but for its impairment.
func LinkSettings() setting.Table[Link] {
	return setting.Table[Link]{
		setting.Number("metric", "10", 1, 1_000_000, "The link's IGP cost, which is the same in both directions.",
			func(l *Link) *uint32 { return &l.Metric }),
		setting.Number("mtu", "", 1280, 65535, fmt.Sprintf("The link's MTU. The default is %d, which leaves room for tunnel headers, or %d on an option A link.", ProviderMTU, CustomerMTU),
			func(l *Link) *int { return &l.MTU }),
		setting.Name("vpn", "a VPN's name", "The VPN for which this link is an option A border. The link must join PEs of two ASes.",
			func(l *Link) *string { return &l.VPN }),
		config.BFDOverride(func(l *Link) *config.BFDInterval { return &l.BFD }),
		setting.Number("bfd_multiplier", "", 1, 255, "The BFD multiplier of both ends, in place of the routers' own.",
			func(l *Link) *uint8 { return &l.BFDMultiplier }),
	}
}

// VPNSettings is the table of a VPN's settings.
func VPNSettings() setting.Table[VPN] {
	return setting.Table[VPN]{
		setting.Enum("control", "The protocol that carries the customer's joins between the PEs.",
			func(v *VPN) *config.Control { return &v.Control }, config.ControlBGP, config.ControlPIM),
		setting.Enum("tunnel", "The type of the provider tunnels. Under `control = \"pim\"` the default is `pim-sm`.",
			func(v *VPN) *config.Tunnel { return &v.Tunnel }, config.Tunnels()...),
		setting.Bool("selective", false, "Whether a root moves each flow from the inclusive tunnel (I-PMSI) to a selective tunnel (S-PMSI).",
			func(v *VPN) *bool { return &v.Selective }),
		setting.Enum("wildcard", "Which flows [share a selective tunnel](mvpn.md#selective-tunnels) (RFC 6625). `group` uses `(*,G)` routes, `source` uses `(S,*)` routes, and `all` uses one `(*,*)` route.",
			func(v *VPN) *config.Wildcard { return &v.Wildcard }, config.WildcardNone, config.WildcardGroup, config.WildcardSource, config.WildcardAll),
		setting.Bool("segmented", false, "Whether inter-AS tunnels are segmented. Each AS then has its own segment, and the ASBRs stitch the segments together.",
			func(v *VPN) *bool { return &v.Segmented }),
		setting.Name("rp", "a site's name", "The site that has the rendezvous point (RP) for any-source groups. The RP is the first router on that site's LAN.",
			func(v *VPN) *string { return &v.RP }),
		setting.Value("rd", "`\"65001:7\"`, `\"192.0.2.1:7\"`", "", "A route distinguisher that all PEs share. By default each PE has its own.",
			func(v *VPN) *inet.RD { return &v.RD }, parseRD),
		setting.Value("route_target", "as `rd`, or `\"[2001:db8::1]:7\"`", "", "The route target that all PEs of the VPN export and import.",
			func(v *VPN) *bgpmsg.ExtCommunity { return &v.Target }, parseTarget),
	}
}

// SiteSettings is the table of a site's settings. The ce setting leaves "true" in CE, for the loader to name the router.
func SiteSettings() setting.Table[Site] {
	return setting.Table[Site]{
		setting.Names("pe", "a PE, or a list of them", "The PE to which the site connects. This setting is required. A site with several PEs is multi-homed.",
			func(s *Site) *[]string { return &s.PEs }),
		setting.Value("ipv4", "a prefix, /8 to /28", "", "The LAN's IPv4 prefix, in place of the derived one. The host gets the address `.10`.",
			func(s *Site) *netip.Prefix { return &s.Prefix4 }, lanParser(inet.IPv4, 8, 28, "192.0.2.0/24")),
		setting.Value("ipv6", "a prefix, /48 to /120", "", "The LAN's IPv6 prefix, in place of the derived one. The host gets the address `::10`.",
			func(s *Site) *netip.Prefix { return &s.Prefix6 }, lanParser(inet.IPv6, 48, 120, "2001:db8:1::/64")),
		setting.Value("ce", "`true`, `false`", "false", "Whether a customer router, named `SITE-ce`, stands between the LAN and the PEs. It runs eBGP and PIM with them.",
			func(s *Site) *string { return &s.CE }, func(text string) (string, error) {
				on, err := setting.ParseBool(text)
				if on {
					return strconv.FormatBool(on), nil
				}
				return "", err
			}),
		setting.Number("igmp_version", "3", 2, 3, "The host's IGMP version. A version 2 host cannot join a specific source.",
			func(s *Site) *int { return &s.IGMPVersion }),
		setting.Number("mld_version", "2", 1, 2, "The host's MLD version. A version 1 host cannot join a specific source.",
			func(s *Site) *int { return &s.MLDVersion }),
	}
}

func parseRD(text string) (inet.RD, error) {
	rd, err := inet.ParseRD(text)
	if err == nil && rd.IsZero() {
		err = errors.New("an RD of zero marks routes outside any VPN")
	}
	return rd, cmp.Or(errors.Unwrap(err), err) // the setting quotes the text itself
}

func parseTarget(text string) (bgpmsg.ExtCommunity, error) {
	target, err := bgpmsg.ParseTarget(text)
	return target, cmp.Or(errors.Unwrap(err), err)
}

// isUnicast reports whether an address of the family can be given to an interface and routed to.
func isUnicast(addr netip.Addr, f inet.Family) bool {
	if addr.Is4() && (addr.As4()[0] == 0 || addr.As4()[0] >= 240) {
		return false
	}
	return addr.IsGlobalUnicast() && !addr.Is4In6() && addr.Zone() == "" && inet.FamilyOf(addr) == f
}

func loopbackParser(f inet.Family) func(string) (netip.Addr, error) {
	return func(text string) (netip.Addr, error) {
		addr, err := netip.ParseAddr(strings.TrimSuffix(text, inet.Pick(f, "/32", "/128")))
		if err != nil || !isUnicast(addr, f) {
			return addr, fmt.Errorf("it takes one routable unicast %s", inet.Pick(f, `IPv4 address, such as "192.0.2.1"`, `IPv6 address, such as "2001:db8::1"`))
		}
		return addr, nil
	}
}

func parseRouterID(text string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(text)
	if err != nil || !addr.Is4() || addr.IsUnspecified() {
		return addr, errors.New(`it takes four octets that are not all zero, such as "192.0.2.1"`)
	}
	return addr, nil
}

func lanParser(f inet.Family, shortest, longest int, example string) func(string) (netip.Prefix, error) {
	return func(text string) (netip.Prefix, error) {
		prefix, err := netip.ParsePrefix(text)
		switch {
		case err != nil || !isUnicast(prefix.Addr(), f):
			return prefix, fmt.Errorf("it takes a routable unicast %s prefix, such as %q", inet.Pick(f, "IPv4", "IPv6"), example)
		case prefix.Bits() < shortest || prefix.Bits() > longest:
			return prefix, fmt.Errorf("its length must be from /%d to /%d", shortest, longest)
		case prefix != prefix.Masked():
			return prefix, fmt.Errorf("that is an address in the prefix; did you mean %q?", prefix.Masked())
		}
		return prefix, nil
	}
}
