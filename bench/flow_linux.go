package main

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
)

const (
	flowPort     = 5000
	datagramSize = 200
	flowBatch    = 64

	steadyRate    = 20_000
	steadySeconds = 10
)

// measureFlow sends one multicast flow from site to site, and a unicast one over as many hops of kernel forwarding. It
// then sends the multicast flow again with labels on the wire.
func measureFlow(b *bench) ([]figure, error) {
	rate := figure{name: "one flow at full speed", unit: "packets/s", beside: peer{name: "kernel"}, limit: limit{ratioAtLeast, 0.15}}
	lost, grown := steadyFigures("")

	// With the garbage collector off, whatever the routers allocate shows as growth.
	err := b.within(launch{file: b.labFile("flow"), env: []string{"GOGC=off"}}, func(l *lab) error {
		ours, err := l.joinFlow()
		if err != nil {
			return err
		}
		defer ours.close()
		kernel, err := l.openFlow("k1", "k5", l.plan.Node("k5").Loopback4)
		if err != nil {
			return err
		}
		defer kernel.close()
		pes, err := l.processes("pe1", "pe2")
		if err != nil {
			return err
		}
		return b.repeat("one flow",
			func() error { return ours.fullSpeed(&rate.ours) },
			func() error { return kernel.fullSpeed(&rate.beside.values) },
			func() error { return ours.steadyThrough(pes, &lost, &grown) })
	})
	if err != nil {
		return nil, err
	}
	onWire := figure{name: "one flow at full speed, over MPLS", unit: rate.unit, beside: peer{name: "UDP", values: rate.ours}, limit: limit{ratioAtLeast, 0.7}}
	lostOnWire, grownOnWire := steadyFigures(" over MPLS")
	err = b.within(launch{file: b.labFile("flow"), vars: []string{"encapsulation=mpls"}, env: []string{"GOGC=off"}}, func(l *lab) error {
		ours, err := l.joinFlow()
		if err != nil {
			return err
		}
		defer ours.close()
		routers, err := l.processes("pe1", "p1", "pe2")
		if err != nil {
			return err
		}
		return b.repeat("one flow over MPLS",
			func() error { return ours.fullSpeed(&onWire.ours) },
			func() error { return ours.steadyThrough(routers, &lostOnWire, &grownOnWire) })
	})
	if err != nil {
		return []figure{rate, lost, grown}, err
	}
	return []figure{rate, onWire, lost, grown, lostOnWire, grownOnWire}, nil
}

// steadyFigures returns the figures of steadyThrough, with how in their names.
func steadyFigures(how string) (lost, grown figure) {
	name := "20,000 packets/s for 10 s" + how
	// Even the smallest allocation takes an octet.
	return figure{name: name + ": lost", limit: limit{everyRunAtMost, 0}},
		figure{name: name + ": allocated", unit: "octets/packet", limit: limit{medianAtMost, 0.5}}
}

// joinFlow has the viewer join a channel of the studio, and opens that flow.
func (l *lab) joinFlow() (*flow, error) {
	m := l.channel(netip.MustParseAddr("232.1.1.1"))
	if err := errors.Join(l.Join(l.ctx, m), l.Quiet(l.ctx)); err != nil {
		return nil, err
	}
	return l.openFlow("studio", "viewer", m.Group)
}

// flow is a sender and its receiver, which move datagrams in batches.
type flow struct {
	out, in            *ipv4.PacketConn
	outgoing, incoming []ipv4.Message
}

func (l *lab) openFlow(from, to string, destination netip.Addr) (*flow, error) {
	address := netip.AddrPortFrom(destination, flowPort)
	in, err := l.listen(to, address)
	if err != nil {
		return nil, err
	}
	out, err := l.dial(from, unix.SOCK_DGRAM, address)
	if err != nil {
		return nil, errors.Join(err, in.Close())
	}
	f := &flow{out: ipv4.NewPacketConn(out.(*net.UDPConn)), in: ipv4.NewPacketConn(in.(*net.UDPConn))}
	for range flowBatch {
		f.outgoing = append(f.outgoing, ipv4.Message{Buffers: [][]byte{make([]byte, datagramSize)}})
		f.incoming = append(f.incoming, ipv4.Message{Buffers: [][]byte{make([]byte, datagramSize)}})
	}
	return f, nil
}

func (f *flow) close() { _, _ = f.out.Close(), f.in.Close() }

func (f *flow) send(count int) error {
	for count > 0 {
		n, err := f.out.WriteBatch(f.outgoing[:min(count, flowBatch)], 0)
		if err != nil {
			return err
		}
		count -= n
	}
	return nil
}

// receive waits for count datagrams, and returns how many had not come when the flow fell silent.
func (f *flow) receive(count int) (missing int, _ error) {
	for count > 0 {
		if err := f.in.SetReadDeadline(time.Now().Add(2 * time.Second)); err != nil {
			return count, err
		}
		n, err := f.in.ReadBatch(f.incoming[:min(count, flowBatch)], 0)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			break
		} else if err != nil {
			return count, err
		}
		count -= n
	}
	return count, nil
}

// fullSpeed keeps a few batches under way, which is the fastest that a path can go without loss.
func (f *flow) fullSpeed(rates *samples) error {
	const window, duration = 6, 2 * time.Second
	underWay := make(chan struct{}, window-1) // the receiver holds one more
	var sender errgroup.Group
	began := time.Now()
	sender.Go(func() (err error) {
		defer close(underWay)
		for time.Since(began) < duration && err == nil {
			underWay <- struct{}{}
			err = f.send(flowBatch)
		}
		return err
	})
	var received int
	var failure error
	for range underWay {
		if failure != nil {
			continue
		}
		missing, err := f.receive(flowBatch)
		if received, failure = received+flowBatch, err; err == nil && missing > 0 {
			failure = fmt.Errorf("%d of %d packets were lost with at most %d under way", missing, received, window*flowBatch)
		}
	}
	rates.add(float64(received) / time.Since(began).Seconds())
	return errors.Join(failure, sender.Wait())
}

// steadyThrough is steady, and also notes by how much the routers' memory grows for each packet.
func (f *flow) steadyThrough(routers []process, lost, grown *figure) error {
	before, errBefore := memory(routers, "smaps_rollup", "Anonymous")
	err := f.steady(&lost.ours)
	after, errAfter := memory(routers, "smaps_rollup", "Anonymous")
	grown.ours.add((after - before) / (steadyRate * steadySeconds))
	return errors.Join(errBefore, err, errAfter)
}

// steady sends at a fixed rate, whether or not the packets arrive.
func (f *flow) steady(lost *samples) error {
	const total = steadyRate * steadySeconds
	var sender errgroup.Group
	sender.Go(func() (err error) {
		began, sent := time.Now(), 0
		for tick := time.Tick(time.Millisecond); sent < total && err == nil; <-tick {
			due := min(int(time.Since(began).Seconds()*steadyRate), total)
			err, sent = f.send(due-sent), due
		}
		return err
	})
	missing, err := f.receive(total)
	lost.add(float64(missing))
	return errors.Join(err, sender.Wait())
}
