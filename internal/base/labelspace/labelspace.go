// Package labelspace divides a router's labels among the protocols that give them out.
package labelspace

import "mvpnlab/internal/base/inet"

// Owner is what a label is for.
type Owner string

// These are the owners.
const (
	VRF  Owner = "vrf"  // a VRF's own labels, which follow from its number
	LDP  Owner = "ldp"  // a loopback of the router's own AS
	BGP  Owner = "bgp"  // a loopback that an ASBR passes across a border
	VPN  Owner = "vpn"  // a tunnel's leaf, or a route that an ASBR swaps or stitches
	MLDP Owner = "mldp" // a point-to-multipoint LSP
)

// Each owner's labels begin at its first, and end where those of the next begin.
var ranges = [...]struct {
	owner Owner
	first inet.Label
}{{VRF, 1000}, {LDP, 660_000}, {BGP, 680_000}, {VPN, 700_000}, {MLDP, 900_000}, {"", inet.MaxLabel + 1}}

// Range returns an owner's first and last label.
func Range(o Owner) (first, last inet.Label) {
	for i, r := range ranges[:len(ranges)-1] {
		if r.owner == o {
			return r.first, ranges[i+1].first - 1
		}
	}
	panic("no labels belong to " + o)
}

// OwnerOf returns a label's owner, or nothing for a label that no router of ours gives out.
func OwnerOf(l inet.Label) (owner Owner) {
	for _, r := range ranges {
		if l >= r.first {
			owner = r.owner
		}
	}
	return owner
}

// Pool gives out one owner's labels.
type Pool struct {
	first, last, latest inet.Label
	inUse               map[inet.Label]bool
}

// NewPool returns a pool whose labels are all free.
func NewPool(o Owner) *Pool {
	first, last := Range(o)
	return &Pool{first: first, last: last, latest: first, inUse: map[inet.Label]bool{}}
}

// Take returns a free label, or 0 if there is none. It cycles through the whole range, so that a freed label is not
// reused while packets that carry it are still in transit.
func (p *Pool) Take() inet.Label {
	if len(p.inUse) > int(p.last-p.first) {
		return 0
	}
	for {
		if p.latest++; p.latest > p.last {
			p.latest = p.first
		}
		if !p.inUse[p.latest] {
			p.inUse[p.latest] = true
			return p.latest
		}
	}
}

// Free returns a label to the pool.
func (p *Pool) Free(l inet.Label) { delete(p.inUse, l) }
