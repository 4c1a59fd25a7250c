package bgp

import (
	"context"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestOnlyAMultihopPeerIsDialledAgainWhileItsSYNGoesUnanswered(t *testing.T) {
	for _, multihop := range []bool{false, true} {
		inLab(t, 1, func(l *lab) {
			l.node(1, 65001).addPeer("r2", addr4(1), addr4(2), 65002, func(c *PeerConfig) { c.Multihop = multihop })
			<-time.After(100 * time.Millisecond) // no attempt is answered until the lab takes a step
			if attempts := len(l.arrivals); attempts == 0 || (attempts > 1) != multihop {
				l.Errorf("with multihop = %t there are %d attempts", multihop, attempts)
			}
		})
	}
}

func TestRepeatedDialNeitherWaitsForTCPNorGivesUpOnADistantPeer(t *testing.T) {
	const ms = time.Millisecond
	for _, c := range []struct{ routedAfter, roundTrip, want time.Duration }{{0, 0, 0}, {40 * ms, ms, 51 * ms}, {0, 3 * time.Second, 3 * time.Second}} {
		synctest.Test(t, func(t *testing.T) {
			start := time.Now()
			var running atomic.Int32
			sock, err := repeated(func(ctx context.Context) (net.Conn, error) {
				running.Add(1)
				defer running.Add(-1)
				var answer <-chan time.Time
				if time.Since(start) >= c.routedAfter {
					answer = time.After(c.roundTrip)
				}
				select {
				case <-answer:
					sock, _ := net.Pipe()
					return sock, nil
				case <-ctx.Done():
					return nil, ctx.Err()
				}
			})(t.Context())
			synctest.Wait()
			if took := time.Since(start); sock == nil || err != nil || took != c.want || running.Load() > 0 {
				t.Errorf("%+v: the dial ends after %v with %v, and leaves %d attempts running", c, took, err, running.Load())
			}
		})
	}
}
