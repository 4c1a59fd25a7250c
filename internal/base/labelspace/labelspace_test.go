package labelspace

import (
	"testing"

	"mvpnlab/internal/base/inet"
)

func TestAPoolGivesOutEachOfItsOwnersLabelsOnce(t *testing.T) {
	for _, owner := range []Owner{LDP, BGP, VPN, MLDP} {
		pool, taken := NewPool(owner), map[inet.Label]bool{}
		for l := pool.Take(); l != 0; l = pool.Take() {
			if taken[l] || OwnerOf(l) != owner || l > inet.MaxLabel {
				t.Fatalf("%s got label %d, which is taken or belongs to %q", owner, l, OwnerOf(l))
			}
			taken[l] = true
		}
		if first, last := Range(owner); len(taken) != int(last-first+1) {
			t.Errorf("%s got %d labels of %d to %d", owner, len(taken), first, last)
		}
	}
}

func TestAFreedLabelIsNotTheNextToBeTaken(t *testing.T) {
	pool := NewPool(LDP)
	freed := pool.Take()
	pool.Free(freed)
	if next := pool.Take(); next == freed {
		t.Errorf("label %d was reused at once", freed)
	}
}
