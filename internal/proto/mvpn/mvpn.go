// Package mvpn holds the VPN procedures of a PE, a CE, an ASBR and a reflector: RFC 4364 for unicast, and RFC 6513,
// 6514, 6515, 6625, 7988 and 9012 with the Root Distinguisher of draft-duan-bess-mvpn-ipv6-infras for multicast.
//
// An input only marks the state that it affects as stale. Update then computes each stale unit (a prefix, a VRF's
// inclusive tunnel, a group, a swapped label or a stitched segment) from scratch, so the order in which routes arrive
// does not matter. The package has no sockets, and takes the time as an argument.
package mvpn

import (
	"cmp"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"mvpnlab/internal/base/deadline"
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/wire/bgpmsg"
)

// Path is a usable BGP path. From is nil for one that this router originates.
type Path struct {
	From *config.Peer
	// FromID is that peer's BGP identifier.
	FromID netip.Addr
	Attrs  *bgpmsg.Attrs
	Label  inet.Label
}

// speaker returns the BGP identifier of the router that brought the path into the AS (RFC 4456 section 8).
func (p Path) speaker() netip.Addr { return cmp.Or(p.Attrs.OriginatorID, p.FromID) }

// Network is what the procedures read.
type Network interface {
	// Paths lists the usable paths to a destination in the provider's table, best first.
	Paths(f bgpmsg.Family, n bgpmsg.NLRI) []Path
	// Resolve gives the underlay's cost to a provider address.
	Resolve(addr netip.Addr) (metric uint32, ok bool)
	// HasLSP reports whether labelled packets for a provider address have a way out of the router. Only reports ask.
	HasLSP(addr netip.Addr) bool
}

// Effects is what the procedures change. Its methods may read from the Instance, but must not give it any input.
type Effects interface {
	// Originate and Withdraw act on a VPN's sessions with customer routers. If vpn is empty, they act on the provider's
	// sessions.
	Originate(vpn string, f bgpmsg.Family, r bgpmsg.Route, a *bgpmsg.Attrs)
	Withdraw(vpn string, f bgpmsg.Family, n bgpmsg.NLRI)
	// Reexport says that the result of Export has changed for a destination.
	Reexport(f bgpmsg.Family, n bgpmsg.NLRI)

	SetLabel(l inet.Label, entry forward.LabelEntry)
	DeleteLabel(l inet.Label)
	SetRoute(t forward.Table, p netip.Prefix, hop forward.NextHop)
	DeleteRoute(t forward.Table, p netip.Prefix)
	// SetTree joins or leaves a provider tree whose packets belong to a VRF.
	SetTree(tree inet.Tree, t forward.Table, joined bool)
	// JoinLSP makes the router a leaf of an LSP that a route with that RD names, or changes what becomes of its packets.
	JoinLSP(lsp inet.P2MP, rd inet.RD, entry forward.LabelEntry)
	LeaveLSP(lsp inet.P2MP)
	// RootsChanged says that the results of TowardRoot may have changed.
	RootsChanged()

	// UpstreamsChanged says that the results of Upstream have changed for a VRF.
	UpstreamsChanged(vpn string, f inet.Family)
	// NeighbourLost says that another PE no longer advertises the LAN on an interface.
	NeighbourLost(vpn string, f inet.Family, iface string)
	// SetDemand turns one of the other PEs' demands on a flow on or off.
	SetDemand(vpn string, d Demand, flow inet.Flow, on bool)
	// TunnelsChanged says that the results of Sending or Accepting have changed for a group. A zero group stands for
	// all groups.
	TunnelsChanged(vpn string, f inet.Family, group netip.Addr)
}

// destination names an entry of the provider's table.
type destination struct {
	family bgpmsg.Family
	nlri   bgpmsg.NLRI
}

type set[K comparable] map[K]struct{}

func (s set[K]) add(k K) { s[k] = struct{}{} }

func (s set[K]) has(k K) bool {
	_, ok := s[k]
	return ok
}

// with sets an entry of a map that may be nil, and returns the map.
func with[M ~map[K]V, K comparable, V any](m M, key K, value V) M {
	if m == nil {
		m = M{}
	}
	m[key] = value
	return m
}

// Instance is one router's VPN state. It belongs to one goroutine.
type Instance struct {
	net Network
	fx  Effects
	cfg *config.Router
	now time.Time

	vrfs      []*vrf          // in the order of the configuration
	multicast []*multicastVRF // those of vrfs
	byName    map[string]*vrf
	byTarget  map[bgpmsg.ExtCommunity][]*vrf
	// imported has the VRFs that imported each destination.
	imported map[destination][]*vrf
	// leaves has the Leaf A-D routes addressed to this router, by their keys.
	leaves map[destination]routes
	// sessions counts the provider sessions with each peer. Two dual routers have two.
	sessions map[string]int
	border   border
	// staleRoots is set when an Intra-AS I-PMSI A-D route has changed.
	staleRoots bool

	routes         refCounts[originated, struct{}]
	trees          refCounts[treeUse, struct{}]
	lsps           joinedLSPs
	lspNumbers     lspNumbers
	labels         labelPool
	distinguishers distinguisherPool
}

// New returns an Instance that does nothing until it is configured.
func New(n Network, fx Effects) *Instance {
	in := &Instance{
		net: n, fx: fx, cfg: &config.Router{},
		imported: map[destination][]*vrf{},
		leaves:   map[destination]routes{},
		border:   newBorder(),
	}
	in.routes.onRelease = func(k originated, _ struct{}) { fx.Withdraw(k.vpn, k.family, k.nlri) }
	in.trees.onRelease = func(k treeUse, _ struct{}) { fx.SetTree(k.tree, k.table, false) }
	in.lsps.init()
	in.lspNumbers.init()
	in.labels.init(fx)
	in.distinguishers.init()
	return in
}

// Configure takes a configuration, which must not be modified afterwards. If it reports a change, the caller must pass
// in every destination and every customer route again, and export them all again.
func (in *Instance) Configure(cfg *config.Router) (changed bool) {
	before, after := *in.cfg, *cfg
	before.Routes, after.Routes = nil, nil // changes of the IGP come through ReachabilityChanged
	if reflect.DeepEqual(before, after) {
		return false
	}
	in.cfg = cfg

	former := in.byName
	in.vrfs, in.multicast, in.byName, in.byTarget = nil, nil, map[string]*vrf{}, map[bgpmsg.ExtCommunity][]*vrf{}
	for _, vpn := range cfg.VPNs {
		v := former[vpn.Name]
		if v != nil && v.ID == vpn.ID {
			delete(former, vpn.Name)
		} else {
			v = newVRF()
		}
		v.VPN = vpn
		in.vrfs, in.multicast = append(in.vrfs, v), append(in.multicast, v.multicast[:]...)
		in.byName[vpn.Name] = v
		in.byTarget[vpn.Target] = append(in.byTarget[vpn.Target], v)
	}
	for _, v := range former {
		in.removeVRF(v)
	}
	for _, v := range in.vrfs {
		in.configureVRF(v)
		in.findSiblings(v)
	}

	in.sessions = map[string]int{}
	for _, peer := range cfg.Peers {
		if peer.VPN == "" {
			in.sessions[peer.Name]++
		}
	}
	in.configureBorder()
	return true
}

// ReachabilityChanged says that the Network resolves addresses differently.
func (in *Instance) ReachabilityChanged() {
	for _, v := range in.vrfs {
		v.markAllStale()
	}
	in.border.segments.markAllStale()
}

// Update computes the units that inputs have made stale since the last call, and those whose timers have expired.
func (in *Instance) Update(now time.Time) {
	in.now = now
	for _, m := range in.multicast {
		for g := range m.waiting {
			if deadline.Due(g.dueAt, now) {
				m.staleGroups.add(g.addr)
			}
		}
	}
	// Repeat, because one VRF's result may affect another VRF, and one unit may free a label that another waits for.
	for again := true; again; again = in.reuseLabels() || slices.ContainsFunc(in.vrfs, (*vrf).stale) {
		for _, v := range in.vrfs {
			in.updatePrefixes(v)
		}
		for _, m := range in.multicast {
			in.updateMulticast(m)
		}
		in.border.swaps.update(in.swapLabels)
		in.border.segments.update(in.joinSegment)
		clear(in.border.rewritten)
	}
	in.updateLSPs()
}

func (in *Instance) updateMulticast(m *multicastVRF) {
	if m.staleInclusive {
		in.updateInclusive(m)
	}
	// The groups are sorted, so that sequential Root Distinguishers come out the same on every run.
	for _, addr := range slices.SortedFunc(maps.Keys(m.staleGroups), netip.Addr.Compare) {
		in.updateGroup(m, addr)
	}
	clear(m.staleGroups)
}

// NextDeadline returns when a flow is next due to move to another tunnel or tree, or zero if none is.
func (in *Instance) NextDeadline() (next time.Time) {
	for _, m := range in.multicast {
		for g := range m.waiting {
			next = deadline.Sooner(next, g.dueAt)
		}
	}
	return next
}

// Memberships returns the route targets that the router asks for under route target constraint. A PE asks for each
// VPN's own target, for its C-multicast Import RTs (RFC 6514 section 7) and for the target that Leaf A-D routes carry
// (section 12.1). Reflectors and ASBRs pass on the routes of all VPNs, so they ask for all targets.
func (in *Instance) Memberships() (targets []bgpmsg.ExtCommunity, all bool) {
	if in.cfg.Role != config.RolePE {
		return nil, true
	}
	for _, v := range in.vrfs {
		targets = append(targets, v.Target)
		for _, addr := range in.signalled() {
			targets = append(targets, bgpmsg.AddrTarget(addr, v.ID))
			if v.Selective {
				targets = append(targets, bgpmsg.AddrTarget(addr, 0))
			}
		}
	}
	slices.SortFunc(targets, bgpmsg.ExtCommunity.Compare)
	return slices.Compact(targets), false
}

// signalled lists the loopbacks under which the router originates A-D routes. There are two while it changes from one
// to the other.
func (in *Instance) signalled() []netip.Addr {
	if standby := in.cfg.StandbyAddr(); standby.IsValid() {
		return []netip.Addr{in.cfg.SignalAddr(), standby}
	}
	return []netip.Addr{in.cfg.SignalAddr()}
}

func (in *Instance) external(p *config.Peer) bool { return p != nil && p.AS != in.cfg.AS }

// received lists the usable paths that came from peers, best first.
func (in *Instance) received(d destination) []Path {
	return slices.DeleteFunc(in.net.Paths(d.family, d.nlri), func(p Path) bool { return p.From == nil })
}

func familyOf(f bgpmsg.Family) inet.Family {
	if f.IsIPv6() {
		return inet.IPv6
	}
	return inet.IPv4
}

func mvpnFamily(f inet.Family) bgpmsg.Family { return inet.Pick(f, bgpmsg.MVPN4, bgpmsg.MVPN6) }
