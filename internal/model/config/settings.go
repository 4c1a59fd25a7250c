package config

import (
	"cmp"
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/setting"
)

// Settings are a router's settings. RouterSettings says what each means.
type Settings struct {
	Underlay               Underlay
	Signal                 inet.Family // empty if not set; SignalFamily gives the one in force
	CMulticast             CMulticast
	RootDistinguisher      RootDistinguisher
	ParallelSessions       ParallelSessions
	RTConstraint           RTConstraint
	RTConstraintCapability uint8
	ExtendedNextHop        bool
	AddPath                bool
	InterAS                InterAS
	Upstream               string
	UpstreamSelection      UpstreamSelection
	ExportLoopbacks        bool
	MulticastRoutes        bool
	Reflectors             []string
	HoldTime               time.Duration
	Commit                 Commit

	IGP                 IGP
	ISISHelloInterval   time.Duration
	ISISHelloMultiplier uint8
	SPFDelay            time.Duration
	Overload            bool
	BFD                 time.Duration // zero if off
	BFDMultiplier       uint8

	Encapsulation    Encapsulation
	ExplicitNull     bool
	LDPHelloInterval time.Duration
	LDPKeepalive     time.Duration

	SourceTreeLinger     time.Duration
	SharedTreePruneDelay time.Duration

	SPMSIDelay    time.Duration // zero if not set; SwitchDelay gives the one in force
	SPMSIInterval time.Duration
	SPMSITimeout  time.Duration
	SPMSIHolddown time.Duration

	PIMHelloInterval       time.Duration
	PIMJoinInterval        time.Duration
	PIMOverrideInterval    time.Duration
	PIMPropagationDelay    time.Duration
	PIMKeepalive           time.Duration
	PIMRegisterSuppression time.Duration
	QueryInterval          time.Duration
	LastMemberInterval     time.Duration
}

// Underlay says which families a router's provider addresses have.
type Underlay string

const (
	UnderlayIPv6 Underlay = "ipv6"
	UnderlayIPv4 Underlay = "ipv4"
	UnderlayDual Underlay = "dual"
)

// Has reports whether the family is on.
func (u Underlay) Has(f inet.Family) bool { return u == UnderlayDual || string(u) == string(f) }

// CMulticast chooses the procedures for C-multicast routes.
type CMulticast string

const (
	CMulticastRootDistinguisher CMulticast = "root-distinguisher"
	CMulticastRFC6514           CMulticast = "rfc6514"
)

// RootDistinguisher says how a leaf picks the value for a root.
type RootDistinguisher string

const (
	RootDistinguisherHash       RootDistinguisher = "hash"
	RootDistinguisherSequential RootDistinguisher = "sequential"
)

// ParallelSessions says which MCAST-VPN routes go on which of two side-by-side sessions.
type ParallelSessions string

const (
	ParallelSplit ParallelSessions = "split"
	ParallelFlood ParallelSessions = "flood"
)

// RTConstraint says how much of route target constraint a router supports.
type RTConstraint string

const (
	RTConstraintOff     RTConstraint = "off"
	RTConstraintRFC4684 RTConstraint = "rfc4684"
	RTConstraintIPv6    RTConstraint = "ipv6"
)

// InterAS is an option of RFC 4364 section 10. Option A is a kind of link, not a setting.
type InterAS string

const (
	InterASB InterAS = "b"
	InterASC InterAS = "c"
)

// UpstreamSelection is one of the procedures of RFC 6513 section 5.1.3.
type UpstreamSelection string

const (
	UpstreamHighest UpstreamSelection = "highest"
	UpstreamHash    UpstreamSelection = "hash"
	UpstreamClosest UpstreamSelection = "closest"
)

// IGP says where a router's routes within its AS come from.
type IGP string

const (
	IGPComputed IGP = "computed"
	IGPISIS     IGP = "isis"
)

// Encapsulation says how labelled packets cross the provider's links.
type Encapsulation string

const (
	EncapsulationUDP  Encapsulation = "udp"
	EncapsulationMPLS Encapsulation = "mpls"
)

// Commit says how a change of a running lab reaches a router.
type Commit string

const (
	CommitStaged Commit = "staged"
	CommitDirect Commit = "direct"
)

// RouterSettings is the table of router settings.
var RouterSettings = sync.OnceValue(func() setting.Table[Settings] {
	type s = Settings
	const ms, second, hour = time.Millisecond, time.Second, time.Hour
	return setting.Table[s]{
		setting.Enum("underlay", "The address families of the router's provider addresses. Two dual routers have both an IPv4 and an IPv6 BGP session with each other.",
			func(s *s) *Underlay { return &s.Underlay }, UnderlayIPv6, UnderlayIPv4, UnderlayDual),
		setting.Value("signal", "`ipv4`, `ipv6`", "", "The loopback that a dual router puts in the routes that it originates. If this is not set, a PE uses its IPv4 loopback, and an ASBR uses the address family of each session (RFC 8950 section 5).",
			func(s *s) *inet.Family { return &s.Signal }, setting.OneOf(inet.IPv4, inet.IPv6)),
		setting.Enum("c_multicast", "Whether the router implements the Root Distinguisher draft for C-multicast routes, or only RFC 6514. See [The Source AS field](mvpn.md#the-source-as-field).",
			func(s *s) *CMulticast { return &s.CMulticast }, CMulticastRootDistinguisher, CMulticastRFC6514),
		setting.Enum("root_distinguisher", "How a leaf chooses a Root Distinguisher. It either hashes the root's address, or numbers its roots from 1.",
			func(s *s) *RootDistinguisher { return &s.RootDistinguisher }, RootDistinguisherHash, RootDistinguisherSequential),
		setting.Enum("parallel_sessions", "How a dual router uses an IPv4 and an IPv6 session with the same peer. `split` sends an MCAST-VPN route on [the session of its own family](mvpn.md#two-families-side-by-side), and `flood` sends it on both.",
			func(s *s) *ParallelSessions { return &s.ParallelSessions }, ParallelSplit, ParallelFlood),
		setting.Enum("rt_constraint", "Whether the router uses route target constraint. `rfc4684` covers only 8-octet route targets, and `ipv6` also covers IPv6-address-specific ones.",
			func(s *s) *RTConstraint { return &s.RTConstraint }, RTConstraintOff, RTConstraintRFC4684, RTConstraintIPv6),
		setting.Value("rt_constraint_capability", "1 to 255", "239", "The BGP capability code that announces route target constraint for IPv6 route targets. IANA has not assigned one.",
			func(s *s) *uint8 { return &s.RTConstraintCapability }, parseCapabilityCode),
		setting.Bool("extended_next_hop", true, "Whether the router offers the Extended Next Hop capability, which allows IPv4 routes with IPv6 next hops (RFC 8950).",
			func(s *s) *bool { return &s.ExtendedNextHop }),
		setting.Bool("add_path", false, "Whether the router uses ADD-PATH (RFC 7911) for VPN-IP routes. It then sends the best path for each root and next hop.",
			func(s *s) *bool { return &s.AddPath }),
		setting.Enum("inter_as", "The inter-AS option. Under option B the ASBRs exchange the VPN routes, and under option C the route reflectors do.",
			func(s *s) *InterAS { return &s.InterAS }, InterASB, InterASC),
		setting.Name("upstream", "a PE's name", "The root that a leaf prefers for a multi-homed source.",
			func(s *s) *string { return &s.Upstream }),
		setting.Enum("upstream_selection", "How a leaf chooses among several roots: by the highest address, by a hash of the source and the group, or by the best unicast route (RFC 6513 section 5.1.3).",
			func(s *s) *UpstreamSelection { return &s.UpstreamSelection }, UpstreamHighest, UpstreamHash, UpstreamClosest),
		setting.Bool("export_loopbacks", true, "Whether an ASBR advertises the loopbacks of its AS to other ASes.",
			func(s *s) *bool { return &s.ExportLoopbacks }),
		setting.Bool("multicast_routes", false, "Whether the router also advertises its LANs in routes that are used only to choose the root. A PE sends them in SAFI 129, and a CE in SAFI 2.",
			func(s *s) *bool { return &s.MulticastRoutes }),
		setting.Names("reflectors", "a list of RRs", "The route reflectors whose client the router is, if not all those of its AS. An RR with this setting is their client too, and leaves the full mesh of RRs. It can be set only in a router's own block.",
			func(s *s) *[]string { return &s.Reflectors }),
		setting.Value("hold_time", "0s, or 3s to 18h", "90s", "The BGP hold time. Zero turns keepalives off.",
			func(s *s) *time.Duration { return &s.HoldTime }, parseHoldTime),
		setting.Enum("commit", "How a change reaches the router. `staged` takes the whole lab through [stages](runtime.md#apply) that keep traffic flowing. `direct` hands the router its change at once and whole, as an operator's commit does.",
			func(s *s) *Commit { return &s.Commit }, CommitStaged, CommitDirect),
		setting.Enum("igp", "Where the routes within the AS come from. mvpnlab either computes them and tells every router at the same instant, or the routers run [IS-IS](isis.md). An AS has one value, so a `set` step changes it for the router's whole AS.",
			func(s *s) *IGP { return &s.IGP }, IGPComputed, IGPISIS),
		setting.Duration("isis_hello_interval", "10s", 10*ms, 10*time.Minute, "How often the router sends IS-IS Hellos.",
			func(s *s) *time.Duration { return &s.ISISHelloInterval }),
		setting.Number("isis_hello_multiplier", "3", 2, 100, "How many Hello intervals make the holding time, which IS-IS rounds up to whole seconds.",
			func(s *s) *uint8 { return &s.ISISHelloMultiplier }),
		setting.Duration("spf_delay", "50ms", 0, time.Minute, "How long IS-IS waits after the first news of a change before it computes routes.",
			func(s *s) *time.Duration { return &s.SPFDelay }),
		setting.Bool("overload", false, "Whether the router is drained. Under either IGP no path then leads through it, but its own loopbacks stay reachable.",
			func(s *s) *bool { return &s.Overload }),
		setting.Value("bfd", bfdValues, "", "The interval of [BFD](bfd.md) on the router's links. BFD is off by default.",
			func(s *s) *time.Duration { return &s.BFD }, func(text string) (time.Duration, error) {
				interval, err := parseBFDInterval(text)
				return time.Duration(max(interval, 0)), err
			}),
		setting.Number("bfd_multiplier", "3", 1, 255, "How many BFD intervals may pass in silence before the neighbour takes the link for dead.",
			func(s *s) *uint8 { return &s.BFDMultiplier }),
		setting.Enum("encapsulation", "How the router sends labelled packets: in UDP, or on the wire along LSPs that it builds with [LDP](mpls.md).",
			func(s *s) *Encapsulation { return &s.Encapsulation }, EncapsulationUDP, EncapsulationMPLS),
		setting.Bool("explicit_null", false, "Whether the router asks for an explicit null label at the end of its LSPs. Otherwise the router before it pops the label.",
			func(s *s) *bool { return &s.ExplicitNull }),
		setting.Duration("ldp_hello_interval", "5s", 100*ms, hour, "How often the router sends LDP Hellos. Their hold time is three intervals, rounded up to whole seconds.",
			func(s *s) *time.Duration { return &s.LDPHelloInterval }),
		setting.Duration("ldp_keepalive", "180s", second, 18*hour, "How long an LDP session may be silent before the router ends it.",
			func(s *s) *time.Duration { return &s.LDPKeepalive }),
		setting.Duration("source_tree_linger", "0s", 0, time.Minute, "How long a root keeps sending an any-source flow after its last Source Tree Join is withdrawn (RFC 6514 section 11.3.1.1).",
			func(s *s) *time.Duration { return &s.SourceTreeLinger }),
		setting.Duration("shared_tree_prune_delay", "0s", 0, time.Minute, "How long a source stays on the shared tree after its Source Active A-D route has arrived (RFC 6514 section 13.2.1).",
			func(s *s) *time.Duration { return &s.SharedTreePruneDelay }),
		setting.Duration("spmsi_delay", "", ms, hour, "How long a root waits before it moves a flow to its selective tunnel. The default is 250ms under BGP control, and 3s under PIM control.",
			func(s *s) *time.Duration { return &s.SPMSIDelay }),
		setting.Duration("spmsi_interval", "60s", 10*ms, hour, "How often a root repeats an S-PMSI Join message, under PIM control.",
			func(s *s) *time.Duration { return &s.SPMSIInterval }),
		setting.Duration("spmsi_timeout", "180s", 10*ms, 3*hour, "How long a leaf stays on a selective tunnel after the last packet or S-PMSI Join message, under PIM control.",
			func(s *s) *time.Duration { return &s.SPMSITimeout }),
		setting.Duration("spmsi_holddown", "60s", 10*ms, hour, "How long a flow may pause before its root puts it back on the inclusive tunnel, under PIM control.",
			func(s *s) *time.Duration { return &s.SPMSIHolddown }),
		setting.Duration("pim_hello_interval", "30s", 10*ms, 5*hour, "How often the router sends PIM Hellos.",
			func(s *s) *time.Duration { return &s.PIMHelloInterval }),
		setting.Duration("pim_join_interval", "60s", 10*ms, 5*hour, "How often the router repeats its PIM Join/Prune messages.",
			func(s *s) *time.Duration { return &s.PIMJoinInterval }),
		setting.Duration("pim_override_interval", "2500ms", ms, time.Minute, "The longest time that a router may wait before it overrides a neighbour's Prune with a Join.",
			func(s *s) *time.Duration { return &s.PIMOverrideInterval }),
		setting.Duration("pim_propagation_delay", "500ms", ms, 30*second, "The time allowed for a PIM message to cross a LAN.",
			func(s *s) *time.Duration { return &s.PIMPropagationDelay }),
		setting.Duration("pim_keepalive", "210s", 10*ms, 18*hour, "How long the router keeps (S,G) state after the source's last packet.",
			func(s *s) *time.Duration { return &s.PIMKeepalive }),
		setting.Duration("pim_register_suppression", "60s", 100*ms, 5*hour, "How long a source's designated router sends no Registers after a Register-Stop. The RP remembers the source for three times as long.",
			func(s *s) *time.Duration { return &s.PIMRegisterSuppression }),
		setting.Duration("query_interval", "125s", second, 8*hour, "How often the router sends general IGMP and MLD queries.",
			func(s *s) *time.Duration { return &s.QueryInterval }),
		setting.Duration("last_member_interval", "1s", 100*ms, 25*second, "The time between the IGMP or MLD queries that the router sends after a host leaves a group.",
			func(s *s) *time.Duration { return &s.LastMemberInterval }),
	}
})

// parseCapabilityCode refuses the codes that the router's OPEN message uses for something else.
func parseCapabilityCode(text string) (uint8, error) {
	switch code, err := strconv.ParseInt(text, 10, 64); {
	case err != nil || code < 1 || code > 255:
		return 0, errors.New("it takes a whole number from 1 to 255")
	case slices.Contains([]int64{1, 2, 5, 65, 69}, code):
		return 0, errors.New("the router offers another capability under that code; 239 to 254 are free for experiments")
	default:
		return uint8(code), nil
	}
}

// parseHoldTime follows RFC 4271 section 4.2.
func parseHoldTime(text string) (time.Duration, error) {
	d, err := setting.ParseDuration(text)
	if err == nil && d != 0 && (d < 3*time.Second || d > 18*time.Hour || d%time.Second != 0) {
		err = errors.New("BGP takes 0s, or whole seconds from 3s to 18h")
	}
	return d, err
}

// DefaultSettings returns the settings of a router for which nothing is set.
func DefaultSettings() Settings { return RouterSettings().Defaults() }

// SignalFamily is the family of the loopback that the router puts in its routes.
func (s *Settings) SignalFamily() inet.Family {
	if s.Underlay == UnderlayDual {
		return cmp.Or(s.Signal, inet.IPv4)
	}
	return inet.Family(s.Underlay)
}

// FollowsSession reports whether a router of the role gives each session a next hop of that session's family.
func (s *Settings) FollowsSession(role Role) bool {
	return role == RoleASBR && s.Underlay == UnderlayDual && s.Signal == ""
}

// SwitchDelay is how long a root waits before it moves a flow to its selective tunnel.
func (s *Settings) SwitchDelay(control Control) time.Duration {
	switch {
	case s.SPMSIDelay != 0:
		return s.SPMSIDelay
	case control == ControlPIM:
		return 3 * time.Second // RFC 6513 section 7.4.2.2
	}
	return 250 * time.Millisecond
}

// MarshalJSON writes the settings that differ from their defaults, with the names and values that a lab file uses.
func (s Settings) MarshalJSON() ([]byte, error) {
	values := map[string]string{}
	for i, each := range RouterSettings() {
		if text := each.Get(&s); text != defaultTexts()[i] {
			values[each.Name] = text
		}
	}
	return json.Marshal(values)
}

var defaultTexts = sync.OnceValue(func() (texts []string) {
	defaults := DefaultSettings()
	for _, each := range RouterSettings() {
		texts = append(texts, each.Get(&defaults))
	}
	return texts
})

// UnmarshalJSON reads what MarshalJSON writes. Numbers, switches and lists need not be strings.
func (s *Settings) UnmarshalJSON(data []byte) error {
	var values map[string]json.RawMessage
	if err := json.Unmarshal(data, &values); err != nil {
		return err
	}
	*s = DefaultSettings()
	for name, raw := range values {
		var text string
		var list []string
		if json.Unmarshal(raw, &list) == nil {
			text = strings.Join(list, ",")
		} else if json.Unmarshal(raw, &text) != nil {
			text = string(raw)
		}
		if err := RouterSettings().Set(s, name, text); err != nil {
			return err
		}
	}
	return nil
}
