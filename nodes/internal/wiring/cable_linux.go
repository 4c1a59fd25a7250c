package wiring

import (
	"errors"
	"os"
	"slices"
	"sync"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"mvpnlab/internal/model/plan"
	"mvpnlab/nodes/internal/capture"
	"mvpnlab/nodes/internal/frames"
	"mvpnlab/nodes/internal/relay"
)

// Spec holds the properties of a cable that cannot change once it is made.
type Spec struct {
	A, B Port
	// Spliced leads the cable through a relay in the hub. Under the method Splice only such a cable can be impaired.
	Spliced bool
}

// Cable joins two ports. Only Index, Shut, Tap, Transit and Stalls may be called while another method runs.
type Cable struct {
	hub  *Hub
	ends [2]Port
	// pairs are the veth pairs that the cable is made of, with those that lead to its relays.
	pairs   [][2]Port
	sockets []*frames.Socket
	spliced bool
	mtu     int
	up      bool
	// states are those of the two ends, and then of the hub's ports of a spliced cable.
	states []*portState
	// stale is set when the interfaces' state may differ from up.
	stale bool

	mu         sync.Mutex
	impairment plan.Impairment
	relays     []*relay.Relay
	taps       map[*capture.Tap]bool
}

// Plug makes a cable without carrier.
func (h *Hub) Plug(spec Spec, mtu int) (*Cable, error) {
	c := &Cable{hub: h, ends: [2]Port{h.place(spec.A), h.place(spec.B)}, spliced: spec.Spliced, mtu: mtu, taps: map[*capture.Tap]bool{}}
	var err error
	if spec.Spliced {
		err = c.splice()
	} else {
		err = c.addPair(c.ends[0], c.ends[1])
	}
	if err == nil {
		err = c.trackPorts()
	}
	for i, end := range c.ends {
		if err == nil && !h.noClsact.Load() && end.do(addClsact) != nil {
			h.noClsact.Store(true)
		}
		if end.StaysUp && err == nil {
			err = h.ports.set(c.states[i], true)
		}
	}
	if err != nil {
		return nil, errors.Join(err, c.Unplug())
	}
	return c, nil
}

func (c *Cable) addPair(a, b Port) error {
	if err := newVeth(a, b, c.mtu); err != nil {
		return err
	}
	c.pairs = append(c.pairs, [2]Port{a, b})
	return nil
}

func (c *Cable) trackPorts() error {
	all := []Port{c.ends[0], c.ends[1]}
	if c.spliced {
		all = append(all, c.pairs[0][1], c.pairs[1][1])
	}
	for _, port := range all {
		state, err := c.hub.ports.add(port, port.Namespace == c.hub.ns)
		if err != nil {
			return err
		}
		c.states = append(c.states, state)
	}
	return nil
}

// Index returns the index of the interface at end 0 (A) or 1 (B).
func (c *Cable) Index(end int) int { return c.ends[end].Index }

// Shut reports which ends a user has set down. The cable has no carrier while there is one.
func (c *Cable) Shut() (ends [2]bool) {
	c.hub.ports.mu.Lock()
	defer c.hub.ports.mu.Unlock()
	return [2]bool{c.states[0].shut, c.states[1].shut}
}

// Unshut forgets that a user has set an end down. It takes effect with the next SetUp.
func (c *Cable) Unshut(end int) {
	c.hub.ports.locked(func() { c.states[end].shut, c.stale = false, true })
}

// Lost reports whether a user has deleted or renamed an end, or moved it elsewhere. The cable must then be replaced.
func (c *Cable) Lost() bool {
	return slices.ContainsFunc(c.ends[:], func(end Port) bool {
		now, err := end.current() // any other failure shows when the cable is used
		return errors.As(err, new(netlink.LinkNotFoundError)) || err == nil && now.Attrs().Name != end.Name
	})
}

// TakeManualChange reports whether a user has set an end down or up since the last call. If so, call SetUp again.
func (c *Cable) TakeManualChange() (changed bool) {
	c.hub.ports.mu.Lock()
	defer c.hub.ports.mu.Unlock()
	for _, state := range c.states {
		changed, state.changedManually = changed || state.changedManually, false
	}
	c.stale = c.stale || changed
	return changed
}

// SetUp turns the carrier on or off. A veth pair has carrier while both ends are up, so it sets the ends up or down,
// which their nodes notice at once. An end that a user has set down stays down.
func (c *Cable) SetUp(up bool) error {
	if up == c.up && !c.stale {
		return nil
	}
	ports := c.states
	switch {
	case c.spliced:
		ports = []*portState{c.states[2], c.states[3], c.states[0], c.states[1]}
	case c.ends[0].Bridge != nil:
		// The kernel makes ready first the end that is set up last. That must be the bridge's port, so that the bridge
		// forwards before the router sends.
		ports = []*portState{c.states[1], c.states[0]}
	}
	carrier := up && c.Shut() == [2]bool{}
	var err error
	for i, p := range ports {
		if c.spliced && i < 2 { // the hub's ports pass a loss of carrier on to the other half
			err = errors.Join(err, c.hub.ports.set(p, carrier))
		} else {
			err = errors.Join(err, c.hub.ports.set(p, up || p.StaysUp))
		}
	}
	for _, p := range ports {
		if carrier && err == nil {
			err = p.do(awaitRunning)
		}
	}
	c.up, c.stale = up, err != nil
	return err
}

// SetMTU changes the size of the largest packet.
func (c *Cable) SetMTU(mtu int) (err error) {
	if mtu == c.mtu {
		return nil
	}
	c.mtu = mtu
	for _, pair := range c.pairs {
		for _, p := range pair {
			err = errors.Join(err, p.do(func(link netlink.Link) error { return netlink.LinkSetMTU(link, mtu) }))
		}
	}
	return err
}

// Tap captures both directions as end A sees them, until the tap is closed. It takes over the file.
func (c *Cable) Tap(name string, out *os.File) (*capture.Tap, error) {
	socket, err := frames.Listen(c.ends[0].Namespace, c.ends[0].Index)
	if err != nil {
		_ = out.Close()
		return nil, err
	}
	tap, err := capture.Start(socket, name, out)
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.taps[tap] = true
	go func() {
		<-tap.Done()
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.taps, tap)
	}()
	return tap, nil
}

// Unplug removes the cable and its interfaces.
func (c *Cable) Unplug() (err error) {
	for _, state := range c.states {
		c.hub.ports.remove(state)
	}
	for _, socket := range c.sockets {
		socket.Close()
	}
	for _, pair := range c.pairs {
		if failure := pair[0].do(netlink.LinkDel); !errors.Is(failure, unix.ENODEV) { // a user may have deleted it
			err = errors.Join(err, failure)
		}
	}
	c.sockets, c.pairs = nil, nil
	return err
}
