// Package standalone runs one node from a configuration file, on interfaces that someone else makes. It does for
// that node what a supervisor does for a lab: it prepares the network namespace and the interfaces, and configures
// the router.
package standalone

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"unicode"

	"mvpnlab/internal/base/exit"
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/wire/bgpmsg"
)

// load reads and checks a configuration file.
func load(path string) (*config.Router, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, exit.Errorf(exit.BadInput, "cannot read the configuration: %w", err)
	}
	c, err := parse(path, data)
	return c, exit.Mark(exit.BadInput, err)
}

func parse(path string, data []byte) (*config.Router, error) {
	// Another format may have other fields, so the version is checked first.
	var format struct{ Version int }
	if err := json.Unmarshal(data, &format); err != nil {
		return nil, located(path, data, err)
	}
	if format.Version != config.Version {
		return nil, fmt.Errorf(`%s: "version" is %d, and this mvpnlab reads format %d; `+"`mvpnlab export` writes such files", path, format.Version, config.Version)
	}
	c := &config.Router{Settings: config.DefaultSettings()}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(c); err != nil {
		return nil, located(path, data, err)
	}
	k := checker{path: path, Router: c}
	k.identity()
	k.vpns()
	k.interfaces()
	k.peers()
	k.routes()
	if len(k.problems) > 0 {
		return nil, errors.Join(k.problems...)
	}
	return c, nil
}

// located adds the file name to a JSON error, and the line number if the decoder reports a position.
func located(path string, data []byte, err error) error {
	line := func(offset int64) int { return 1 + bytes.Count(data[:min(int(offset), len(data))], []byte("\n")) }
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("%s:%d: this is not JSON (%w); `mvpnlab export` turns a lab file into a file for each router", path, line(syntax.Offset), err)
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("%s:%d: %q cannot be a JSON %s", path, line(wrong.Offset), wrong.Field, wrong.Value)
	}
	return fmt.Errorf("%s: %s", path, strings.TrimPrefix(err.Error(), "json: "))
}

// runsRouter reports whether a node runs a router. Hosts and external nodes only get their addresses and routes.
func runsRouter(c *config.Router) bool {
	return c.Role != config.RoleHost && c.Role != config.RoleExternal
}

// checker finds the mistakes that a router does not check for itself, because no lab file can produce them.
type checker struct {
	*config.Router
	path     string
	problems []error
}

func (k *checker) require(holds bool, format string, args ...any) {
	if !holds {
		k.problems = append(k.problems, fmt.Errorf("%s: %s", k.path, fmt.Sprintf(format, args...)))
	}
}

// oneOf requires a field to have one of the given values. An empty field is set to the first of them.
func oneOf[T ~string](k *checker, field string, value *T, values ...T) {
	if *value == "" {
		*value = values[0]
	}
	k.require(slices.Contains(values, *value), "%s is %q; use one of %q", field, *value, values)
}

// pair requires each of a pair of optional addresses to be of its own family.
func (k *checker) pair(field string, v4, v6 netip.Addr) {
	k.require(!v4.IsValid() || v4.Is4(), "%s4 is no IPv4 address", field)
	k.require(!v6.IsValid() || v6.Is6(), "%s6 is no IPv6 address", field)
}

func (k *checker) identity() {
	oneOf(k, "role", &k.Role, config.RolePE, config.RoleASBR, config.RoleRR, config.RoleP, config.RoleCE, config.RoleHost, config.RoleExternal)
	k.pair("loopback", k.Loopback4, k.Loopback6)
	k.pair("provider_rp", k.ProviderRP4, k.ProviderRP6)
	if !runsRouter(k.Router) {
		return
	}
	k.require(k.AS != 0, "as is missing")
	k.require(k.RouterID.Is4() && !k.RouterID.IsUnspecified(), "router_id must be an IPv4 address other than 0.0.0.0")
	for _, f := range inet.Families() {
		wanted := k.Role != config.RoleCE && k.Settings.Underlay.Has(f)
		k.require(k.Loopback(f).IsValid() == wanted, "%s must %s with role %q and underlay %q",
			inet.Pick(f, "loopback4", "loopback6"), map[bool]string{true: "be set", false: "not be set"}[wanted], k.Role, k.Settings.Underlay)
	}
}

func (k *checker) vpns() {
	ids := map[uint16]bool{0: true}
	for i := range k.VPNs {
		v := &k.VPNs[i]
		at := fmt.Sprintf("vpn %q", v.Name)
		k.require(v.Name != "" && k.VPN(v.Name) == v, "%s needs a name of its own", at)
		k.require(!ids[v.ID], "%s needs an id of its own, from 1", at)
		ids[v.ID] = true
		oneOf(k, at+": control", &v.Control, config.ControlBGP, config.ControlPIM)
		oneOf(k, at+": tunnel", &v.Tunnel, config.Tunnels()...)
		oneOf(k, at+": wildcard", &v.Wildcard, config.WildcardNone, config.WildcardGroup, config.WildcardSource, config.WildcardAll)
		k.pair(at+": rp", v.RP4, v.RP6)
		k.pair(at+": group", v.Group4, v.Group6)
		k.pair(at+": selective_pool", v.SelectivePool4.Addr(), v.SelectivePool6.Addr())
		if k.Role == config.RoleCE {
			continue
		}
		k.require(v.RD != inet.RD{} && v.Target != bgpmsg.ExtCommunity{}, "%s needs rd and route_target", at)
		k.require(!config.Traits(v.Tunnel).NeedsLDP || k.Role != config.RolePE || k.Settings.Encapsulation == config.EncapsulationMPLS,
			`%s has mLDP tunnels, so the router needs the setting "encapsulation": "mpls"`, at)
		if f := k.Settings.SignalFamily(); config.Traits(v.Tunnel).CorePIM {
			k.require(k.CorePIM && v.Group(f).IsMulticast(), "%s has PIM tunnels, so it needs an %s provider group, and the router core_pim", at, f)
			k.require(!v.Selective || v.SelectivePool(f).Addr().IsMulticast(), "%s has selective PIM tunnels, so it needs an %s selective pool", at, f)
		}
	}
}

func (k *checker) interfaces() {
	for i := range k.Interfaces {
		port := &k.Interfaces[i]
		at := fmt.Sprintf("interface %q", port.Name)
		k.require(isInterfaceName(port.Name), "%s: Linux names an interface with 1 to 15 characters, and no space, slash or colon", at)
		k.require(k.Interface(port.Name) == port, "%s is listed twice", at)
		oneOf(k, at+": kind", &port.Kind, config.KindCore, config.KindBorder, config.KindLAN, config.KindCE)
		k.require(port.MTU == 0 || 1280 <= port.MTU && port.MTU <= 65535, "%s: mtu must be from 1280 to 65535, or left out", at)
		k.require(port.Metric < 1<<24-1, "%s: metric must be from 1 to 16777214, or left out", at)
		k.require(len(port.Addrs) > 0 && !slices.Contains(port.Addrs, netip.Prefix{}), `%s needs addrs, such as ["192.0.2.1/24"]`, at)
		k.require(!slices.Contains(port.PeerAddrs, netip.Addr{}), "%s: one of peer_addrs is empty", at)
		if inVPN := port.Kind == config.KindLAN || port.Kind == config.KindCE; runsRouter(k.Router) {
			k.require(!inVPN || k.VPN(port.VPN) != nil, "%s: vpn %q is not among vpns", at, port.VPN)
			k.require(inVPN || port.VPN == "", "%s: only one of kind lan or ce has a vpn", at)
		}
	}
}

func isInterfaceName(name string) bool {
	return name != "" && name != "." && name != ".." && len(name) < 16 &&
		!strings.ContainsFunc(name, func(r rune) bool { return r == '/' || r == ':' || unicode.IsSpace(r) || unicode.IsControl(r) })
}

func (k *checker) peers() {
	seen := map[netip.Addr]bool{}
	for _, peer := range k.Peers {
		at := fmt.Sprintf("peer %q", peer.Name)
		k.require(peer.Name != "" && peer.AS != 0, "%s needs name and as", at)
		k.require(peer.Local.IsValid() && peer.Local.BitLen() == peer.Remote.BitLen(), "%s needs local and remote, of one family", at)
		k.require(!peer.Remote.IsValid() || !seen[peer.Remote], "%s: another peer has the address %s", at, peer.Remote)
		seen[peer.Remote] = true
		k.require(peer.Interface == "" || k.Interface(peer.Interface) != nil, "%s: interface %q is not among interfaces", at, peer.Interface)
		k.require(peer.VPN == "" || k.VPN(peer.VPN) != nil && peer.Interface != "", "%s needs an interface, and vpn %q among vpns", at, peer.VPN)
		k.require(peer.CarriesUnicast || peer.CarriesVPN, "%s needs carries_unicast or carries_vpn", at)
	}
}

func (k *checker) routes() {
	for i, route := range k.Routes {
		k.require(route.Prefix.IsValid() && (route.Via.IsValid() || !runsRouter(k.Router)), "route %d needs prefix and via", i+1)
		k.require(k.Interface(route.Interface) != nil, "route %d: interface %q is not among interfaces", i+1, route.Interface)
	}
}
