package router

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"mvpnlab/internal/base/deadline"
	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/dataplane/kernel"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/proto/isis"
	"mvpnlab/internal/proto/underlay"
	"mvpnlab/internal/wire/isismsg"
)

// defaultMetric is the cost of an interface that has no metric.
const defaultMetric = 10

// isisProtocol runs IS-IS on the core links, and gives its routes to the underlay.
type isisProtocol struct {
	base
	// instance is nil under the computed IGP.
	instance *isis.Instance
	// ports has a socket for each interface, so that a flood on one link cannot crowd out the Hellos of another.
	ports map[string]*isisPort
	// unsynchronized has the circuits that are advertised with the highest metric.
	unsynchronized map[string]bool
	// reported is the last status of the adjacencies that counted as progress, and revision counts its changes.
	reported []state.AdjacencyStatus
	revision uint64
}

type isisPort struct {
	link   kernel.Link
	socket frameSocket
}

// A frameSocket sends whole Ethernet frames on one interface. A frame that cannot be sent at once is lost.
type frameSocket interface {
	send(frame []byte) error
	close()
}

func (p *isisProtocol) configure() {
	wanted := p.cfg.Settings.IGP == config.IGPISIS && len(p.cfg.Loopbacks()) > 0
	if p.instance != nil && (!wanted || p.instance.RouterID() != p.cfg.RouterID) {
		p.close()
		p.instance, p.ports, p.reported = nil, nil, nil
		p.underlay.SetISIS(nil)
	}
	if !wanted {
		return
	}
	if p.instance == nil {
		p.instance = isis.New(p.cfg.RouterID)
	}
	p.openPorts()
	p.configureInstance()
}

func (p *isisProtocol) pathChanged(string, inet.Family) {
	if p.instance != nil {
		p.configureInstance()
	}
}

// openPorts gives each core interface that exists a socket. The socket outlasts a loss of carrier, so that it is ready
// for the neighbour's first Hello.
func (p *isisProtocol) openPorts() {
	ports := map[string]*isisPort{}
	for _, link := range p.kernelLinks {
		if iface := p.cfg.Interface(link.Name); iface == nil || iface.Kind != config.KindCore {
			continue
		}
		if port := p.ports[link.Name]; port != nil && port.link.Index == link.Index {
			port.link, ports[link.Name] = link, port
			delete(p.ports, link.Name)
			continue
		}
		socket, err := p.openISIS(link, func(frames [][]byte) { p.do(func() { p.receiveFrames(link.Name, frames) }) })
		if err != nil {
			p.log.Error("cannot run IS-IS", "to", p.shownAs(link.Name), "error", err)
			continue
		}
		ports[link.Name] = &isisPort{link, socket}
	}
	p.close()
	p.ports = ports
}

func (p *isisProtocol) close() {
	for _, port := range p.ports {
		port.socket.close()
	}
}

func (p *isisProtocol) configureInstance() {
	s := &p.cfg.Settings
	c := isis.Config{
		Hostname: p.cfg.Name, Loopbacks: p.cfg.Loopbacks(), Overload: s.Overload,
		HelloInterval: s.ISISHelloInterval, HelloMultiplier: s.ISISHelloMultiplier, SPFDelay: s.SPFDelay,
	}
	p.unsynchronized = map[string]bool{}
	for i := range p.cfg.Interfaces {
		if iface := &p.cfg.Interfaces[i]; iface.Kind == config.KindCore {
			p.unsynchronized[iface.Name] = p.awaitsLabels(iface.Name)
			c.Circuits = append(c.Circuits, p.circuit(iface))
		}
	}
	p.instance.Configure(p.now, c)
}

// awaitsLabels reports whether a link is to be avoided because LDP is not fully operational on it (RFC 5443).
func (p *isisProtocol) awaitsLabels(iface string) bool {
	return p.cfg.Settings.Encapsulation == config.EncapsulationMPLS && !p.cfg.KeepsMetrics && !p.ldp.synchronized(iface)
}

// followLDP changes the metrics of the links whose labels have come or gone.
func (p *isisProtocol) followLDP() {
	for iface, was := range p.unsynchronized {
		if was != p.awaitsLabels(iface) {
			p.activity++
			p.configureInstance()
			return
		}
	}
}

func (p *isisProtocol) circuit(iface *config.Interface) isis.Circuit {
	c := isis.Circuit{Name: iface.Name, Metric: cmp.Or(iface.Metric, defaultMetric)}
	if p.unsynchronized[iface.Name] {
		c.Metric = config.UnsynchronizedMetric
	}
	if port := p.ports[iface.Name]; port != nil {
		c.Index, c.Carrier, c.MTU = port.link.Index, p.carrier[iface.Name], port.link.MTU
	}
	for _, f := range inet.Families() {
		if local := inet.Pick(f, iface.Prefix(f), underlay.LinkLocal(p.cfg, iface)); local.IsValid() && p.cfg.Loopback(f).IsValid() {
			_, interval, _ := p.bfd.wanted(p.cfg, linkPath{iface.Name, f})
			c.Paths = append(c.Paths, isis.Path{Local: local, Peer: iface.PeerAddr(f), BFD: interval != 0, Dead: p.pathDead(iface.Name, f)})
		}
	}
	return c
}

// linkLocalEnds returns the addresses for BFD over IPv6 with another implementation, which takes them from the Hellos.
// They are zero until such a neighbour has been heard. Our own routers keep to their configured addresses, so that their
// sessions do not depend on IS-IS.
func (p *isisProtocol) linkLocalEnds(cfg *config.Router, iface *config.Interface) (local, remote netip.Addr) {
	if local = underlay.LinkLocal(cfg, iface).Addr(); p.instance == nil || !local.IsValid() {
		return netip.Addr{}, netip.Addr{}
	}
	remote = p.instance.LinkLocal(iface.Name)
	if peer := iface.PeerAddr(inet.IPv6); peer.IsValid() && remote == forward.ProviderLinkLocal([]netip.Prefix{netip.PrefixFrom(peer, 64)}) {
		return netip.Addr{}, netip.Addr{}
	}
	return local, remote
}

func (p *isisProtocol) receiveFrames(iface string, frames [][]byte) {
	if p.instance == nil {
		return
	}
	for _, frame := range frames {
		from, pdu, ok := isismsg.Unframe(frame)
		if !ok {
			continue
		}
		if err := p.instance.Receive(p.now, iface, pdu); errors.Is(err, isis.ErrIgnored) {
			p.counters["isis-ignored"]++
		} else {
			p.count("isis", from, err)
		}
	}
}

// tick revives a dead path if the link has an adjacency with a neighbour that promises no BFD there. That neighbour
// either has none any more, or starts it only now that the handshake has been completed anew.
func (p *isisProtocol) tick() {
	if p.instance == nil {
		return
	}
	for path, dead := range p.deadPaths {
		if b := p.bfd.paths[path]; dead && b != nil && p.instance.AdjacentWithoutBFD(path.iface, path.family) {
			p.bfd.provedAlive(b, "forms an IS-IS adjacency")
		}
	}
}

// update sends at once, and not in flush, so that flooding does not wait for the work that new routes cause.
func (p *isisProtocol) update() bool {
	if p.instance == nil || !deadline.Due(p.instance.NextDeadline(), p.now) {
		return false
	}
	out := p.instance.Advance(p.now)
	for _, m := range out.Messages {
		port := p.ports[m.Circuit]
		if port.socket.send(isismsg.Frame(port.link.MAC, m.PDU)) == nil {
			p.counters["isis-sent"]++
		} else {
			p.counters["isis-unsent"]++
		}
	}
	for _, change := range out.Changes {
		p.noteChange(change)
	}
	if out.Computed || len(out.Changes) > 0 {
		p.activity++
	}
	if out.NewLinkLocal {
		p.bfd.configure()
	}
	if out.Rerouted {
		p.underlay.SetISIS(p.instance.Routes())
		p.staleUnderlay = true
		p.journal.mark(state.Routed, fmt.Sprintf("SPF changed the routes, of which there are now %d", len(p.instance.Routes())))
	}
	return false
}

// flush comes after every round of LDP. The instance's deadline brings the router back for the new LSP.
func (p *isisProtocol) flush() {
	if p.instance != nil {
		p.followLDP()
	}
}

func (p *isisProtocol) noteChange(change isis.Change) {
	to := p.shownAs(change.Circuit)
	if change.Up {
		p.log.Info("IS-IS adjacency is up", "to", to)
		return
	}
	p.log.Info("IS-IS adjacency is down", "to", to, "reason", change.Reason)
	if change.Expired {
		p.detected("the IS-IS adjacency with " + to + " is down: " + change.Reason)
	}
}

func (p *isisProtocol) nextDeadline() time.Time {
	if p.instance == nil {
		return time.Time{}
	}
	return p.instance.NextDeadline()
}

func (p *isisProtocol) busy() string {
	if p.instance == nil || !p.instance.Busy() {
		return ""
	}
	return "IS-IS is about to compute routes or to issue an LSP"
}

func (p *isisProtocol) statuses() (adjacencies []state.AdjacencyStatus, backingOff bool) {
	if p.instance == nil {
		return nil, false
	}
	return p.instance.Status(), p.instance.BackingOff()
}

// isisProgress changes when IS-IS's part of the status is worth another report.
type isisProgress struct {
	revision   uint64
	backingOff bool
}

// progress overlooks the adjacencies while the router is busy anyway, because every LSP that passes changes them twice.
func (p *isisProtocol) progress() isisProgress {
	if p.instance == nil {
		return isisProgress{}
	}
	if !p.instance.Busy() {
		if now := p.instance.Status(); !slices.Equal(now, p.reported) {
			p.reported = now
			p.revision++
		}
	}
	return isisProgress{p.revision, p.instance.BackingOff()}
}

func (p *isisProtocol) show(topic state.Topic, q *state.Query, out *state.Tables) {
	if topic != state.ISIS || p.instance == nil {
		return
	}
	show := p.instance.Show
	if q.OnlyAdjacencies {
		show = p.instance.ShowAdjacencies
	}
	row := show(p.now)
	for i := range row.Adjacencies {
		row.Adjacencies[i].Interface = p.shownAs(row.Adjacencies[i].Interface)
	}
	for i := range row.Routes {
		row.Routes[i].Interface = p.shownAs(row.Routes[i].Interface)
	}
	out.ISIS = []state.ISISInstance{row}
}
