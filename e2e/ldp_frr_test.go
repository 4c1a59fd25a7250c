//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"mvpnlab/internal/model/state"
)

const briskLDP = `encapsulation = "mpls"
ldp_hello_interval = "1s"`

func ldpOf(t *testing.T, lab, router string) state.LDPInstance {
	t.Helper()
	return shown[state.LDPInstance](t, lab, router, "ldp")[0]
}

// bindings has a label for each prefix.
type bindings map[string]uint32

// ourBindings returns the labels that a router of ours has bound, and those that a neighbour has given it.
func ourBindings(t *testing.T, lab, router, neighbour string) (local, remote bindings) {
	t.Helper()
	local, remote = bindings{}, bindings{}
	for _, b := range ldpOf(t, lab, router).Bindings {
		if b.Local != nil {
			local[b.Prefix.String()] = *b.Local
		}
		for _, r := range b.Remote {
			if r.Interface == neighbour {
				remote[b.Prefix.String()] = r.Label
			}
		}
	}
	return local, remote
}

// frrBindings returns the labels that FRR has bound, and those that pe1 has given it.
func (l frrCore) frrBindings() (local, remote bindings) {
	var table struct {
		Bindings []struct {
			Prefix, NeighborID, LocalLabel, RemoteLabel string
		}
	}
	local, remote = bindings{}, bindings{}
	if json.Unmarshal([]byte(l.vtysh("ldpd", "show mpls ldp binding json")), &table) != nil {
		return local, remote // it has not started yet
	}
	keep := func(into bindings, prefix, label string) {
		null := fmt.Sprint(nullLabel(prefix, true))
		if n, err := strconv.ParseUint(strings.NewReplacer("imp-null", "3", "exp-null", null).Replace(label), 10, 20); err == nil {
			into[prefix] = uint32(n)
		}
	}
	for _, b := range table.Bindings {
		if keep(local, b.Prefix, b.LocalLabel); b.NeighborID == "198.18.0.1" {
			keep(remote, b.Prefix, b.RemoteLabel)
		}
	}
	return local, remote
}

type explicitNulls struct{ ours, theirs bool }

// awaitSameBindings waits until pe1 and FRR each hold exactly what the other has bound. Each must have bound its own
// loopbacks to a null label, and other labels to those of the others, but to p1's only if it is up.
func (l frrCore) awaitSameBindings(underlay string, p1Up bool, explicit explicitNulls) {
	l.t.Helper()
	const pe1, p1, frr = 1, 3, 4
	l.await(time.Minute, func() string {
		ours, fromFRR := ourBindings(l.t, l.lab, "pe1", "frr")
		theirs, fromUs := l.frrBindings()
		right := true
		for _, pattern := range loopbackPatterns(underlay) {
			ourNull, theirNull := nullLabel(pattern, explicit.ours), nullLabel(pattern, explicit.theirs)
			if !p1Up {
				delete(theirs, fmt.Sprintf(pattern, p1)) // FRR goes on listing a label that it has withdrawn
			}
			for number := pe1; number <= frr; number++ {
				our, weBind := ours[fmt.Sprintf(pattern, number)]
				their, theyBind := theirs[fmt.Sprintf(pattern, number)]
				right = right && weBind == (p1Up || number != p1) && weBind == theyBind &&
					(!weBind || (our == ourNull) == (number == pe1) && (their == theirNull) == (number == frr))
			}
		}
		if right && maps.Equal(ours, fromUs) && maps.Equal(theirs, fromFRR) {
			return ""
		}
		return fmt.Sprintf("pe1 has bound %v, of which FRR has %v\nFRR has bound %v, of which pe1 has %v", ours, fromUs, theirs, fromFRR)
	})
}

func nullLabel(prefix string, explicit bool) uint32 {
	switch {
	case !explicit:
		return 3
	case strings.Contains(prefix, ":"):
		return 2
	}
	return 0
}

// FRR's kernel need not forward labels for this. TestLinuxSwapsAndPopsOurLabels has one that does.
func TestFRRAgreesOnTheLabelBindings(t *testing.T) {
	for underlay, transport := range map[string]string{"ipv4": "198.18.0.4", "ipv6": "2001:db8::4", "dual": "2001:db8::4"} {
		t.Run(underlay, func(t *testing.T) {
			l := newFRRCore(t, underlay, false, true)
			l.awaitSameBindings(underlay, true, explicitNulls{})

			l.play(`fail "p1" {}`)
			l.awaitSameBindings(underlay, false, explicitNulls{})

			// When one family's null label changes, FRR withdraws the other family's too, and does not bind it again.
			explicit := explicitNulls{ours: true, theirs: underlay != "dual"}
			l.play(block(`set "pe1"`, "explicit_null = true"))
			if explicit.theirs {
				l.vtysh("ldpd", "configure\nmpls ldp\naddress-family "+underlay+"\nlabel local advertise explicit-null")
			}
			l.awaitSameBindings(underlay, false, explicit)

			for _, n := range ldpOf(t, l.lab, "pe1").Neighbours {
				if n.Interface == "frr" && (n.Remote.String() != transport || !n.Synchronized || n.Downs > 0) {
					t.Errorf("pe1's neighbour is %+v, want one synchronized session with %s all along", n, transport)
				}
			}
			mvpnlab(t, "down", l.lab).exits(0)
			t.Run("tshark", func(t *testing.T) {
				capture := filepath.Join(l.dir, "pe1--frr.pcapng")
				if len(tsharkFields(t, capture, "ldp.msg.type == 0x0402 && ldp.hdr.ldpid.lsr == 198.18.0.1", "frame.number")) == 0 {
					t.Error("tshark sees no Label Withdraw from pe1")
				}
				// tshark cannot read a FEC TLV with a Wildcard or a Typed Wildcard, which has one or five octets.
				if frames := tsharkFields(t, capture, "ldp && _ws.malformed && !(ldp.msg.tlv.len in {1, 5})", "frame.number"); len(frames) > 0 {
					t.Errorf("tshark calls the frames %v malformed", frames)
				}
			})
		})
	}
}
