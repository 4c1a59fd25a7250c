package traffic

import (
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sync/errgroup"
)

// Burst sends numbered datagrams to a group, and counts them at the hosts that should get them and on the LANs that
// should not. It has no goroutines and no clock. The caller sends, lets the network drain, and then calls Collect.
type Burst struct {
	token  token
	group  netip.AddrPort
	size   int
	buffer []byte
	sender *socket
	sites  []*burstSite
	next   uint32
	probes uint32
	// attempts holds the first sequence number of each attempt.
	attempts []uint32
}

type burstSite struct {
	Delivery
	socket *socket
	seen   []bool // by sequence number
}

// Delivery is what one site received of a burst. Its counts do not include the probes.
type Delivery struct {
	Site string
	// Wanted is set for a receiver, and clear for a LAN that is only watched.
	Wanted bool
	// Received counts the distinct datagrams of the latest attempt. On a watched LAN it counts every one.
	Received int
	// ByAttempt is a receiver's Received for each attempt so far.
	ByAttempt []int
	// Duplicates and Damaged count through all attempts.
	Duplicates, Damaged int
	// Probed is set once a probe has been on a watched LAN.
	Probed bool
}

// NewBurst opens the sockets. size is that of the UDP payload.
func NewBurst(from Host, group netip.Addr, size int, receivers, watched []Host) (*Burst, error) {
	t := newToken()
	b := &Burst{token: t, group: netip.AddrPortFrom(group, t.port()), size: size, buffer: make([]byte, size+1)}
	var err error
	if b.sender, err = openSender(from); err != nil {
		return nil, err
	}
	for i, h := range slices.Concat(receivers, watched) {
		site := &burstSite{Delivery: Delivery{Site: h.Name, Wanted: i < len(receivers)}}
		if site.Wanted {
			site.socket, err = openReceiver(h, b.group)
		} else {
			site.socket, err = openSniffer(h, t)
		}
		if err != nil {
			b.Close()
			return nil, err
		}
		b.sites = append(b.sites, site)
	}
	return b, nil
}

// Window returns how many datagrams fit in a socket's default buffer, with room to spare. The kernel counts up to twice
// a packet's size against the buffer, plus a fixed overhead.
func (b *Burst) Window() int {
	return max(1, 100_000/(2*b.size+600))
}

// Probe sends n datagrams that are not counted.
func (b *Burst) Probe(n int) error { return b.send(n, b.token.ofProbes(), &b.probes) }

// Begin starts an attempt with the next datagram.
func (b *Burst) Begin() {
	b.attempts, b.sender.refusal = append(b.attempts, b.next), nil
	for _, site := range b.sites {
		if site.Wanted {
			site.ByAttempt = append(site.ByAttempt, 0)
		}
	}
}

// Send sends n datagrams of the attempt, back to back.
func (b *Burst) Send(n int) error { return b.send(n, b.token, &b.next) }

func (b *Burst) send(n int, t token, seq *uint32) error {
	for range n {
		t.fill(b.buffer[:b.size], *seq)
		*seq++
		if err := b.sender.send(b.buffer[:b.size], b.group); err != nil {
			return fmt.Errorf("sending to %s: %w", b.group.Addr(), err)
		}
	}
	return nil
}

// Refusal returns the error with which the sender's kernel rejected a datagram of this attempt, if it did.
func (b *Burst) Refusal() error { return b.sender.refusal }

// Collect reads what has arrived, and returns each site's totals, with the receivers first.
func (b *Burst) Collect() ([]Delivery, error) {
	deliveries := make([]Delivery, len(b.sites))
	for i, site := range b.sites {
		var err error
		if site.Wanted {
			err = site.socket.collect(b.buffer, func(r reception) { b.record(site, r.data) })
			if len(b.attempts) > 0 {
				site.Received = site.ByAttempt[len(b.attempts)-1]
			}
		} else {
			var datagrams, probes int
			datagrams, probes, err = site.socket.sniffed()
			site.Received, site.Probed = site.Received+datagrams, site.Probed || probes > 0
		}
		if err != nil {
			return nil, fmt.Errorf("receiving on %s: %w", site.Site, err)
		}
		deliveries[i] = site.Delivery
	}
	return deliveries, nil
}

func (b *Burst) record(site *burstSite, datagram []byte) {
	site.seen = append(site.seen, make([]bool, int(b.next)-len(site.seen))...)
	switch seq, v := b.token.read(datagram, b.size); {
	case v == foreign:
	case v == damaged || seq >= b.next:
		site.Damaged++
	case site.seen[seq]:
		site.Duplicates++
	default:
		site.seen[seq] = true
		later, _ := slices.BinarySearch(b.attempts, seq+1)
		site.ByAttempt[later-1]++
	}
}

// Close closes the sockets. Closing a packet socket waits for an RCU grace period, so they are closed in parallel.
func (b *Burst) Close() {
	b.sender.close()
	var closing errgroup.Group
	closing.SetLimit(64)
	for _, site := range b.sites {
		closing.Go(func() error { site.socket.close(); return nil })
	}
	_ = closing.Wait() // none fails
}
