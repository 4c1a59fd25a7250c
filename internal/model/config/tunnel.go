package config

import "mvpnlab/internal/wire/bgpmsg"

// Tunnel is a type of provider tunnel.
type Tunnel string

const (
	TunnelIngressReplication Tunnel = "ingress-replication"
	TunnelPIMSSM             Tunnel = "pim-ssm"
	TunnelPIMSM              Tunnel = "pim-sm"
	TunnelMLDP               Tunnel = "mldp"
)

// TunnelTraits are the facts about a type of tunnel that planning, checking and advice depend on. Code that is common
// to all types asks for the trait that it needs, and does not compare names.
type TunnelTraits struct {
	name Tunnel
	// PMSIType is the Tunnel Type field of the PMSI Tunnel attribute.
	PMSIType bgpmsg.TunnelType
	// RootReplicates says that the root makes a copy for each leaf, so it needs an address and a label from each.
	RootReplicates bool
	// IdentifiesRoot says that a leaf can tell which root sent a packet on an inclusive tunnel.
	IdentifiesRoot bool
	// Stitchable says that ASBRs can stitch the tunnel from segments.
	Stitchable bool
	// CorePIM says that the provider's routers build the tunnel with PIM. Only such a tunnel can serve PIM control.
	CorePIM bool
	// NeedsLDP says that the provider's routers build the tunnel with LDP, and so need labels on the wire.
	NeedsLDP bool
	// NeedsRP says that the provider needs a rendezvous point.
	NeedsRP bool
	// SourceSpecific says that the tunnel's provider groups come from the SSM range (RFC 4607).
	SourceSpecific bool
}

// tunnels has a row for each type, with the default first. Packages mvpn, delivery and explain each have a table of
// procedures for these types, and a test that fails when one is missing.
var tunnels = [...]TunnelTraits{
	{name: TunnelIngressReplication, PMSIType: bgpmsg.IngressReplication, RootReplicates: true, Stitchable: true},
	{name: TunnelPIMSSM, PMSIType: bgpmsg.PIMSSM, IdentifiesRoot: true, CorePIM: true, SourceSpecific: true},
	{name: TunnelPIMSM, PMSIType: bgpmsg.PIMSM, IdentifiesRoot: true, CorePIM: true, NeedsRP: true},
	{name: TunnelMLDP, PMSIType: bgpmsg.MLDPP2MP, IdentifiesRoot: true, Stitchable: true, NeedsLDP: true},
}

// Tunnels lists the types, with the default first.
func Tunnels() (names []Tunnel) {
	for _, t := range tunnels {
		names = append(names, t.name)
	}
	return names
}

// Traits returns a type's traits. A name that is not among Tunnels has none, and a router builds no tunnel for it.
// As a method of Tunnel it would be part of the public Go API.
func Traits(t Tunnel) TunnelTraits {
	for _, traits := range tunnels {
		if traits.name == t {
			return traits
		}
	}
	return TunnelTraits{}
}

// IsPIM reports whether the provider's routers build the tunnel with PIM. It is part of the released Go API.
func (t Tunnel) IsPIM() bool { return Traits(t).CorePIM }
