package wiring

import (
	"errors"
	"fmt"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/plan"
	"mvpnlab/nodes/internal/frames"
	"mvpnlab/nodes/internal/relay"
)

// Method is a way to impair a link.
type Method string

// The methods, best first.
const (
	Netem  Method = "netem"
	Divert Method = "a relay in user space, to which traffic control diverts a link when it is first impaired"
	Splice Method = "a relay in user space; a link is made anew, with a loss of carrier, when it is first impaired"
)

func (h *Hub) findMethod() Method {
	a, b := h.place(Port{}), h.place(Port{})
	if newVeth(a, b, 1500) != nil {
		return Splice
	}
	defer func() { go func() { _ = netlink.LinkDel(a.link()) }() }() // which takes the kernel a while
	switch {
	case setNetem(a.link(), plan.Impairment{}) == nil:
		return Netem
	case addClsact(a.link()) == nil && divert(a.link(), b.Index) == nil:
		return Divert
	}
	return Splice
}

// Impair sets the delay, jitter, loss and rate of each direction. Frames that are in flight are not lost.
func (c *Cable) Impair(i plan.Impairment) (err error) {
	if i == c.impairment {
		return nil
	}
	switch {
	case c.spliced:
		c.setRelays(i)
	case c.hub.Method() == Netem:
		for _, end := range c.ends {
			err = errors.Join(err, end.do(func(link netlink.Link) error { return setNetem(link, i) }))
		}
	case c.hub.Method() == Divert:
		for end := len(c.relays); end < len(c.ends) && err == nil; end++ {
			err = c.addDetour(end)
		}
		c.setRelays(i)
	default:
		err = errors.New("the cable has no relay")
	}
	if err != nil {
		return fmt.Errorf("impairing the link: %w", err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.impairment = i
	return nil
}

// Transit delivers the frames that are due in the cable's relays, and returns how long a frame in flight may still
// take.
func (c *Cable) Transit() time.Duration {
	c.mu.Lock()
	transit, relays := c.impairment.Delay+c.impairment.Jitter, c.relays
	c.mu.Unlock()
	for _, r := range relays {
		transit = max(transit, r.Flush())
	}
	return transit
}

// Stalls returns the moments after since at which the cable's relays were late.
func (c *Cable) Stalls(since time.Time) (stalls []relay.Stall) {
	c.mu.Lock()
	relays := c.relays
	c.mu.Unlock()
	for _, r := range relays {
		stalls = append(stalls, r.Stalls(since)...)
	}
	return stalls
}

func (c *Cable) setRelays(i plan.Impairment) {
	for _, r := range c.relays {
		r.Set(i)
	}
}

func (c *Cable) addRelay(r *relay.Relay) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.relays = append(c.relays, r)
}

// setNetem is also used to end an impairment, since removing the queue would lose what is in it.
func setNetem(link netlink.Link, i plan.Impairment) error {
	// With any rate, netem keeps frames in order under jitter, as the relay does.
	const unlimited = 1 << 40
	attrs := netlink.NetemQdiscAttrs{
		Latency: uint32(i.Delay.Microseconds()), Jitter: uint32(i.Jitter.Microseconds()), Loss: float32(i.Loss),
		Rate64: unlimited, Limit: 100_000,
	}
	if i.Rate > 0 {
		// netem's limit covers the frames under way too.
		const smallFrame = 8 * 64
		attrs.Rate64 = max(uint64(i.Rate)/8, 1)
		attrs.Limit = uint32(min(relay.QueueLimit+(i.Delay+i.Jitter).Seconds()*float64(i.Rate)/smallFrame, float64(attrs.Limit)))
	}
	if attrs.Jitter > 0 {
		attrs.Latency = max(attrs.Latency, 1) // without one the netlink package does not scale the jitter
	}
	root := netlink.QdiscAttrs{LinkIndex: link.Attrs().Index, Handle: netlink.MakeHandle(1, 0), Parent: netlink.HANDLE_ROOT}
	return netlink.QdiscReplace(netlink.NewNetem(root, attrs))
}

// addDetour redirects what an end sends through a second interface to a relay. The relay writes it back to the first
// interface, bypassing the redirect filter. The cable stays up, so its nodes notice nothing. A detour is never removed,
// because frames on the direct path would overtake those still in the relay.
func (c *Cable) addDetour(end int) error {
	port := c.ends[end]
	near := c.hub.place(Port{Namespace: port.Namespace, MAC: inet.MAC{0x02, 'r', 'e', 'l', 'a', 'y'}, NoLinkLocal: true})
	far := c.hub.place(Port{})
	if err := c.addPair(near, far); err != nil {
		return err
	}
	in, err := frames.Listen(far.Namespace, far.Index)
	if err != nil {
		return err
	}
	c.sockets = append(c.sockets, in)
	out, err := frames.Bypass(port.Namespace, port.Index)
	if err != nil {
		return err
	}
	c.sockets = append(c.sockets, out)
	c.addRelay(relay.Start(in, near.MAC.HardwareAddr(), func(frame []byte) {
		if end == 0 {
			c.record(frame)
		}
		out.Write(frame)
	}))
	if err := errors.Join(far.do(netlink.LinkSetUp), near.do(netlink.LinkSetUp), near.do(awaitRunning)); err != nil {
		return err
	}
	return port.do(func(link netlink.Link) error { return divert(link, near.Index) })
}

// record gives the taps a frame that the relay writes to end A, which their sockets do not see.
func (c *Cable) record(frame []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for tap := range c.taps {
		tap.Add(frame)
	}
}

// addClsact adds the qdisc to which filters are attached. An interface that is up loses frames while it is added.
func addClsact(link netlink.Link) error {
	return netlink.QdiscAdd(&netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: link.Attrs().Index, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT,
	}})
}

func divert(link netlink.Link, to int) error {
	all := netlink.FilterAttrs{LinkIndex: link.Attrs().Index, Parent: netlink.HANDLE_MIN_EGRESS, Priority: 1, Protocol: unix.ETH_P_ALL}
	return netlink.FilterAdd(&netlink.U32{FilterAttrs: all, Actions: []netlink.Action{netlink.NewMirredAction(to)}})
}

// splice makes the cable of two halves that end in the hub, with a relay each way between them.
func (c *Cable) splice() error {
	for _, end := range c.ends {
		middle := c.hub.place(Port{})
		if err := c.addPair(end, middle); err != nil {
			return err
		}
		socket, err := frames.Listen(middle.Namespace, middle.Index)
		if err != nil {
			return err
		}
		c.sockets = append(c.sockets, socket)
	}
	c.addRelay(relay.Start(c.sockets[0], nil, c.sockets[1].Write))
	c.addRelay(relay.Start(c.sockets[1], nil, c.sockets[0].Write))
	return nil
}
