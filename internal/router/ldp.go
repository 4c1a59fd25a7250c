package router

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/proto/ldp"
	"mvpnlab/internal/proto/underlay"
)

// ldpProtocol runs LDP on the provider's links, and installs its LSPs.
type ldpProtocol struct {
	base
	// leaves has the point-to-multipoint LSPs that the VPN procedures have joined.
	leaves map[inet.P2MP]p2mpLeaf
	// instance is nil unless the router's encapsulation is mpls.
	instance *ldp.Instance
	// ports has a socket for each family on each link, so that a flood on one cannot crowd out the Hellos of another.
	ports    map[linkPath]*ldpPort
	listener net.Listener
	conns    map[*ldp.Conn]*ldpConn
	// reported is the last status that counted as progress, and revision counts its changes.
	reported []state.LDPStatus
	revision uint64
}

// p2mpLeaf is the router's use of a point-to-multipoint LSP.
type p2mpLeaf struct {
	// rd is that of the A-D route which names the LSP.
	rd inet.RD
	// entry says what becomes of the LSP's packets here, besides going down its branches.
	entry forward.LabelEntry
}

// join makes the router a leaf of an LSP, or changes what it does with the LSP's packets.
func (p *ldpProtocol) join(lsp inet.P2MP, leaf p2mpLeaf) {
	if p.leaves[lsp] = leaf; p.instance != nil {
		p.instance.Join(lsp, leaf.rd, leaf.entry)
	}
}

func (p *ldpProtocol) leave(lsp inet.P2MP) {
	if delete(p.leaves, lsp); p.instance != nil {
		p.instance.Leave(lsp)
	}
}

// rootsChanged is called when the results of mvpn.TowardRoot may have changed.
func (p *ldpProtocol) rootsChanged() {
	if p.instance != nil {
		p.instance.RootsChanged()
	}
}

// synchronized reports whether the neighbour on a link has given the router its labels. The answer does not change
// between the start of a round of updates and the next input.
func (p *ldpProtocol) synchronized(iface string) bool {
	return p.instance != nil && p.instance.Synchronized(iface)
}

func (p *ldpProtocol) configure() {
	wanted := p.cfg.Settings.Encapsulation == config.EncapsulationMPLS && len(p.cfg.Loopbacks()) > 0
	if p.instance != nil && (!wanted || p.instance.RouterID() != p.cfg.RouterID) {
		p.carryOut(p.instance.Stop(p.now))
		p.close()
		p.instance, p.ports, p.listener = nil, nil, nil
	}
	if !wanted {
		return
	}
	if p.instance == nil {
		p.instance = ldp.New(p.now, p.cfg.RouterID, p.forwarder, ldp.Routing{Lookup: p.underlay.Lookup, TowardRoot: p.mvpn.TowardRoot})
		p.conns = map[*ldp.Conn]*ldpConn{}
		for lsp, leaf := range p.leaves {
			p.instance.Join(lsp, leaf.rd, leaf.entry)
		}
	}
	p.acceptSessions()
	s := &p.cfg.Settings
	c := ldp.Config{
		Loopbacks: p.cfg.Loopbacks(), ExplicitNull: s.ExplicitNull, HelloInterval: s.LDPHelloInterval, KeepAlive: s.LDPKeepalive,
		HoldsLabels: s.Commit != config.CommitDirect,
	}
	for i := range p.cfg.Interfaces {
		if iface := &p.cfg.Interfaces[i]; config.RunsLDP(p.cfg, iface) {
			c.Links = append(c.Links, p.link(iface))
		}
	}
	p.openPorts(c.Links)
	p.instance.Configure(p.now, c)
}

func (p *ldpProtocol) link(iface *config.Interface) ldp.Link {
	l := ldp.Link{Name: iface.Name, Border: iface.Kind == config.KindBorder, Carrier: p.carrier[iface.Name]}
	if link, ok := p.kernelLink(iface.Name); ok {
		l.Index = link.Index
	}
	for _, f := range inet.Families() {
		if local := iface.Addr(f); local.IsValid() && p.cfg.Loopback(f).IsValid() {
			source := inet.Pick(f, local, underlay.LinkLocal(p.cfg, iface).Addr())
			l.Paths = append(l.Paths, ldp.Path{Local: local, Source: source, Peer: iface.PeerAddr(f), Dead: p.pathDead(iface.Name, f)})
		}
	}
	return l
}

func (p *ldpProtocol) pathChanged(string, inet.Family) {
	if p.instance != nil {
		p.configure()
	}
}

func (p *ldpProtocol) underlayChanged() {
	if p.instance != nil {
		p.instance.SetRoutes(p.underlay.IGP())
	}
}

func (p *ldpProtocol) tick() {
	if p.instance != nil {
		p.instance.Tick(p.now)
	}
}

// flush comes after all rounds of updates, so that an LSP which the VPN procedures leave and join again keeps its label.
func (p *ldpProtocol) flush() {
	if p.instance != nil {
		p.carryOut(p.instance.Advance(p.now))
	}
}

func (p *ldpProtocol) carryOut(out ldp.Output) {
	for _, h := range out.Hellos {
		if port := p.ports[linkPath{h.Link, inet.FamilyOf(h.Source)}]; port != nil && port.socket.send(h.Source, h.PDU) == nil {
			p.counters["ldp-sent"]++
		}
	}
	for _, d := range out.Dials {
		p.dialSession(d)
	}
	for _, w := range out.Writes {
		p.write(w)
	}
	if out.Sent > 0 {
		p.counters["ldp-sent"] += uint64(out.Sent)
	}
	for _, r := range out.Received {
		p.count("ldp", r.From, r.Err)
	}
	for _, e := range out.Events {
		p.note(e)
	}
	if out.Active {
		p.activity++
	}
	if out.Relabelled > 0 && p.timesForwarding() {
		p.journal.mark(state.Forwarding, fmt.Sprintf("LDP has changed the next hop or the label of %d of its LSPs", out.Relabelled))
	}
	for _, lsp := range out.Trees {
		if p.timesForwarding() {
			p.journal.mark(state.Forwarding, "the label entry of the LSP with "+lsp.String()+" has changed")
		}
	}
}

func (p *ldpProtocol) note(e ldp.Event) {
	switch to := p.shownAs(e.Link); {
	case e.Link == "":
		p.log.Warn("LDP "+e.What, "detail", e.Reason)
	case e.Reason == "":
		p.log.Info("LDP "+e.What, "to", to)
	default:
		p.log.Info("LDP "+e.What, "to", to, "reason", e.Reason)
		if e.Expired {
			p.detected("LDP has lost " + to + ": " + e.Reason)
		}
	}
}

func (p *ldpProtocol) nextDeadline() time.Time {
	if p.instance == nil {
		return time.Time{}
	}
	return p.instance.NextDeadline()
}

func (p *ldpProtocol) busy() string {
	if p.instance == nil || !p.instance.Busy() {
		return ""
	}
	return "LDP is waiting for a neighbour's labels"
}

func (p *ldpProtocol) statuses() []state.LDPStatus {
	if p.instance == nil {
		return nil
	}
	return p.instance.Status()
}

// progress changes when LDP's part of the status has.
func (p *ldpProtocol) progress() uint64 {
	if now := p.statuses(); !slices.Equal(now, p.reported) {
		p.reported = now
		p.revision++
	}
	return p.revision
}

func (p *ldpProtocol) show(topic state.Topic, q *state.Query, out *state.Tables) {
	if topic == state.LDP && p.instance != nil {
		out.LDP = []state.LDPInstance{p.instance.Show(p.shownAs)}
		if q.OnlyAdjacencies {
			out.LDP[0].Bindings, out.LDP[0].Trees = nil, nil
		}
	}
}

func (p *ldpProtocol) receiveHello(iface string, h helloPacket) {
	if p.instance != nil {
		p.count("ldp", h.from, p.instance.ReceiveHello(p.now, iface, h.from, h.hopLimit, h.pdu))
	}
}

// helloPacket is a datagram for the group of all routers.
type helloPacket struct {
	from     netip.Addr
	hopLimit uint8
	pdu      []byte
}
