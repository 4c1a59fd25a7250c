package bgpmsg

import (
	"fmt"
	"net/netip"

	"mvpnlab/internal/base/inet"
)

// TunnelType is the Tunnel Type field of the PMSI Tunnel attribute.
type TunnelType uint8

// The tunnel types of RFC 6514 section 5, and BIER (RFC 8556).
const (
	NoTunnel           TunnelType = 0
	RSVPTE             TunnelType = 1
	MLDPP2MP           TunnelType = 2
	PIMSSM             TunnelType = 3
	PIMSM              TunnelType = 4
	BIDIRPIM           TunnelType = 5
	IngressReplication TunnelType = 6
	MLDPMP2MP          TunnelType = 7
	BIER               TunnelType = 11
)

var tunnelTypeNames = [...]string{
	NoTunnel: "none", RSVPTE: "rsvp-te", MLDPP2MP: "mldp-p2mp", PIMSSM: "pim-ssm", PIMSM: "pim-sm",
	BIDIRPIM: "bidir-pim", IngressReplication: "ingress-replication", MLDPMP2MP: "mldp-mp2mp", BIER: "bier",
}

// ParseTunnelType reads a tunnel type's name.
func ParseTunnelType(s string) (TunnelType, error) {
	for t, name := range tunnelTypeNames {
		if name != "" && name == s {
			return TunnelType(t), nil
		}
	}
	return 0, fmt.Errorf("%q is not a tunnel type such as ingress-replication, pim-ssm or pim-sm", s)
}

func (t TunnelType) known() bool { return int(t) < len(tunnelTypeNames) && tunnelTypeNames[t] != "" }

// IsPIM reports whether the tunnel is a PIM tree, named by a sender and a group.
func (t TunnelType) IsPIM() bool { return t == PIMSSM || t == PIMSM || t == BIDIRPIM }

func (t TunnelType) String() string {
	if t.known() {
		return tunnelTypeNames[t]
	}
	return fmt.Sprintf("type-%d", uint8(t))
}

// MarshalText implements encoding.TextMarshaler.
func (t TunnelType) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (t *TunnelType) UnmarshalText(text []byte) error {
	return inet.UnmarshalText(t, ParseTunnelType, text)
}

// PMSITunnel is the PMSI Tunnel attribute (RFC 6514 section 5). It is comparable.
type PMSITunnel struct {
	LeafInfoRequired bool
	Type             TunnelType
	// otherFlags and labelTail are bits that later RFCs define. They are passed on unchanged.
	otherFlags, labelTail byte
	// Label is 0 for none.
	Label inet.Label
	// Endpoint identifies an ingress replication tunnel.
	Endpoint netip.Addr
	// Sender and Group identify a PIM tree.
	Sender, Group netip.Addr
	// Raw is the Tunnel Identifier field of every other type.
	Raw string
}

const (
	flagLeafInfoRequired = 0x01
	pmsiFixedLen         = 5
)

// Addr is the provider address in the tunnel's identifier, whose family the next hop must share
// (RFC 6515 section 4.2). It is zero if the attribute names no tunnel.
func (t *PMSITunnel) Addr() netip.Addr {
	switch {
	case t.Type == IngressReplication:
		return t.Endpoint
	case t.Type.IsPIM():
		return t.Sender
	}
	addr, _ := t.rawID()
	return addr
}

// fecP2MP is the type of the P2MP FEC element (RFC 6388 section 2.2).
const fecP2MP = 0x06

// P2MPTunnel returns the attribute that names an mLDP P2MP LSP.
func P2MPTunnel(lsp inet.P2MP) *PMSITunnel {
	id := be.AppendUint16([]byte{fecP2MP}, inet.Pick[uint16](inet.FamilyOf(lsp.Root), afiIPv4, afiIPv6))
	id = appendAddr(append(id, byte(lsp.Root.BitLen()/8)), lsp.Root)
	return &PMSITunnel{Type: MLDPP2MP, Raw: string(be.AppendUint16(id, uint16(len(lsp.Opaque)))) + string(lsp.Opaque)}
}

// P2MP returns the LSP that the attribute names, if that is an mLDP P2MP LSP.
func (t *PMSITunnel) P2MP() (inet.P2MP, bool) {
	lsp, ok := parseMultipointFEC(t.Raw)
	return lsp, ok && t.Type == MLDPP2MP && t.Raw[0] == fecP2MP
}

// parseMultipointFEC reads a FEC element: type, address family, address length, root, opaque length and opaque value.
func parseMultipointFEC(id string) (inet.P2MP, bool) {
	if len(id) < 4 || len(id) < 6+int(id[3]) {
		return inet.P2MP{}, false
	}
	fixed := []byte(id[:6+int(id[3])])
	afi, root, opaque := be.Uint16(fixed[1:]), addrFrom(fixed[4:len(fixed)-2]), id[len(fixed):]
	ok := (afi == afiIPv4 && root.Is4() || afi == afiIPv6 && root.Is6()) && int(be.Uint16(fixed[len(fixed)-2:])) == len(opaque)
	return inet.P2MP{Root: root, Opaque: inet.Opaque(opaque)}, ok
}

// RawText prints the identifier that is held in Raw.
func (t *PMSITunnel) RawText() string {
	_, text := t.rawID()
	return text
}

// rawID reads the identifier that is held in Raw. The address is zero if the identifier is not of the tunnel's type.
func (t *PMSITunnel) rawID() (netip.Addr, string) {
	id := []byte(t.Raw)
	switch t.Type {
	case RSVPTE:
		// The P2MP LSP SESSION object: P2MP ID, two zero octets, Tunnel ID, Extended Tunnel ID (RFC 4875 section 19.1).
		if len(id) > 8 {
			addr := addrFrom(id[8:])
			return addr, fmt.Sprintf("p2mp-id %d tunnel-id %d extended-tunnel-id %s", be.Uint32(id), be.Uint16(id[6:]), addr)
		}
	case MLDPP2MP, MLDPMP2MP:
		if lsp, ok := parseMultipointFEC(t.Raw); ok {
			return lsp.Root, fmt.Sprintf("root %s opaque 0x%x", lsp.Root, string(lsp.Opaque))
		}
	case BIER:
		// Sub-domain, BFR-id, BFR-prefix (RFC 8556 section 2).
		if len(id) > 3 {
			addr := addrFrom(id[3:])
			return addr, fmt.Sprintf("sub-domain %d bfr-id %d bfr-prefix %s", id[0], be.Uint16(id[1:]), addr)
		}
	}
	return netip.Addr{}, ""
}

func (t *PMSITunnel) append(dst []byte) []byte {
	flags := t.otherFlags
	if t.LeafInfoRequired {
		flags |= flagLeafInfoRequired
	}
	dst = appendLabel(append(dst, flags, byte(t.Type)), t.Label, t.labelTail)
	switch {
	case t.Type == IngressReplication:
		return appendAddr(dst, t.Endpoint)
	case t.Type.IsPIM():
		return appendAddr(appendAddr(dst, t.Sender), t.Group)
	}
	return append(dst, t.Raw...)
}

func parsePMSITunnel(b []byte) (*PMSITunnel, *fieldError) {
	if len(b) < pmsiFixedLen {
		return nil, errorAt(-1, "it has %d octets, too few for flags, tunnel type and label", len(b))
	}
	t := &PMSITunnel{
		LeafInfoRequired: b[0]&flagLeafInfoRequired != 0,
		otherFlags:       b[0] &^ flagLeafInfoRequired,
		Type:             TunnelType(b[1]),
		Label:            labelAt(b[2:]),
		labelTail:        b[4] & 0x0f,
	}
	id := b[pmsiFixedLen:]
	switch {
	case !t.Type.known():
		return nil, errorAt(1, "tunnel type %d is undefined (RFC 6514 section 5)", b[1])
	case t.Type == NoTunnel && len(id) == 0:
		return t, nil
	case t.Type == IngressReplication:
		t.Endpoint = addrFrom(id)
	case t.Type.IsPIM():
		if len(id)%2 == 0 {
			t.Sender, t.Group = addrFrom(id[:len(id)/2]), addrFrom(id[len(id)/2:])
		}
	default:
		t.Raw = string(id)
	}
	if !t.Addr().IsValid() {
		return nil, errorAt(min(pmsiFixedLen, len(b)-1), "its %d-octet tunnel identifier is not one of type %s (RFC 6514 section 5)",
			len(id), t.Type)
	}
	return t, nil
}
