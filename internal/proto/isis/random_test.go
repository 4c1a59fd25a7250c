package isis

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"mvpnlab/internal/model/config"
	"mvpnlab/internal/wire/isismsg"
)

func TestRoutesEqualThoseOfTheComputedIGPInRandomNetworks(t *testing.T) {
	for seed := range uint64(30) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			n := randomNetwork(t, rand.New(rand.NewPCG(seed, 0)))
			for range 6 {
				// Several changes follow each other closely, so that each meets the flooding of the one before.
				for range 3 {
					n.randomChange()
					n.configure()
					n.pass(time.Duration(n.random.IntN(100)) * ms)
				}
				n.pass(40 * time.Second)
				n.wantComputedRoutes()
				n.wantQuiet()
			}
		})
	}
}

// randomNetwork has parallel links, and few different metrics, so that many paths are equal.
func randomNetwork(t *testing.T, random *rand.Rand) *network {
	size := 2 + random.IntN(12)
	n := newNetwork(t, size)
	n.random = random
	for i := 1; i < size; i++ {
		n.connect(random.IntN(i), i)
	}
	for range random.IntN(2 * size) {
		if a, b := random.IntN(size), random.IntN(size); a != b {
			n.connect(a, b)
		}
	}
	for i, w := range n.wires {
		n.lab.Links[i].Metric = 10 * (1 + random.Uint32N(3))
		w.delay, w.loss = []time.Duration{0, ms, 30 * ms, 700 * ms}[random.IntN(4)], []float64{0, 0, 0.2}[random.IntN(3)]
	}
	for i := range n.lab.Nodes {
		s := &n.lab.Nodes[i].Settings
		s.Underlay, s.ISISHelloInterval, s.ISISHelloMultiplier = n.randomUnderlay(), 2*time.Second, 15
	}
	return n
}

func (n *network) randomUnderlay() config.Underlay {
	return []config.Underlay{config.UnderlayIPv4, config.UnderlayIPv6, config.UnderlayDual, config.UnderlayDual}[n.random.IntN(4)]
}

func (n *network) randomChange() {
	router := n.random.IntN(len(n.routers))
	node, link := &n.lab.Nodes[router], &n.lab.Links[n.random.IntN(len(n.wires))]
	switch n.random.IntN(6) {
	case 0:
		n.down.Links[link.Name] = !n.down.Links[link.Name]
	case 1:
		n.down.Nodes[node.Name] = !n.down.Nodes[node.Name]
	case 2:
		n.routers[router] = nil // It restarts so quickly that its neighbours see no loss of carrier.
	case 3:
		node.Settings.Overload = !node.Settings.Overload
	case 4:
		node.Settings.Underlay = n.randomUnderlay()
	case 5:
		link.Metric = 10 * (1 + n.random.Uint32N(3))
	}
}

// FuzzReceive sends r0 two PDUs over link 0. They must not disturb another adjacency, or start a storm.
func FuzzReceive(f *testing.F) {
	seeds := triangle(f).sent[1]
	for i, pdu := range seeds {
		f.Add(isismsg.Encode(pdu), isismsg.Encode(seeds[(i+1)%len(seeds)]))
	}
	f.Add(isismsg.Encode(foreignLSP(lspID(0, 0), 1<<32-1, isismsg.TLVs{})), isismsg.Encode(foreignLSP(lspID(0, 9), 1<<32-1, isismsg.TLVs{})))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		n := triangle(t)
		for _, b := range [][]byte{first, second} {
			// A random LSP would hardly ever have the right checksum.
			if pdu, err := isismsg.Decode(b); pdu != nil && err != nil {
				b = isismsg.Encode(pdu)
			}
			_ = n.routers[0].Receive(n.now, "l0", b)
			n.pass(5 * ms)
		}
		n.pass(wrapPause + 20*time.Second)
		for router, changes := range n.changes {
			if slices.ContainsFunc(changes, func(c Change) bool { return !c.Up && c.Circuit != "l0" }) {
				t.Errorf("r%d has lost an adjacency on another link: %+v", router, changes)
			}
			if sent := len(n.sent[router]); sent > 400 {
				t.Errorf("r%d has sent %d PDUs", router, sent)
			}
		}
	})
}
