//go:build linux

package e2e

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"mvpnlab/internal/model/state"
)

// The path through near is the shorter. Its links are slow, so near's routes are usable well before its labels.
const twoPathsWithLDP = `variable "igp" {}
lab "synchronized" {
  encapsulation = "mpls"
  igp           = var.igp
  spf_delay     = "0s"
}
as "65001" {
  pe "pe1" {}
  p "near" {}
  p "far" {}
  pe "pe2" {}
}
link "pe1" "near" { delay = "20ms" }
link "near" "pe2" { delay = "20ms" }
link "pe1" "far" { metric = 50 }
link "far" "pe2" { metric = 50 }
vpn "tv" {
  site "studio" { pe = "pe1" }
  site "viewer" { pe = "pe2" }
}
scenario "a-router-returns" {
  join "viewer" {
    source = "studio"
    group  = "232.1.1.1"
  }
  fail "near" {}
  stream "s" {
    from  = "studio"
    group = "232.1.1.1"
  }
  restore "near" {}
  expect_stream "s" {
    to       = ["viewer"]
    max_lost = 0
  }

  # The flow has moved to near, so it does not miss far.
  fail "far" {}
  expect_stream "s" {
    to       = ["viewer"]
    max_lost = 0
  }
  stop_stream "s" {}

  # A router that runs no LDP is avoided while there is another path.
  restore "far" {}
  set "near" { encapsulation = "udp" }
  expect_traffic {
    from  = "studio"
    group = "232.1.1.1"
    to    = ["viewer"]
    retry = false
  }

  # As a last resort it still carries BGP, though no labelled packet.
  fail "far" {}
  expect_session "pe1" "pe2" {}
  expect_traffic {
    from  = "studio"
    group = "232.1.1.1"
    to    = []
  }
}`

func TestALinkIsALastResortUntilItsLabelsAreThere(t *testing.T) {
	for _, igp := range []string{"computed", "isis"} {
		t.Run(igp, func(t *testing.T) {
			t.Parallel()
			mvpnlab(t, "run", writeLab(t, twoPathsWithLDP), "--var", "igp="+igp).exits(0)
		})
	}
}

func TestALabIsUpOnlyOnceItsRoutesAvoidALinkWithoutLabels(t *testing.T) {
	t.Parallel()
	lab := up(t, writeLab(t, strings.Replace(diamond(`encapsulation = "mpls"`), `delay = "1ms"`, "loss = 100", 1)))
	sessions := fromJSON[[]state.Session](mvpnlab(t, "show", lab, "pe1", "sessions", "--json").exits(0))
	if len(sessions) != 1 || sessions[0].State != "established" {
		t.Errorf("the lab is up with the sessions %+v", sessions)
	}
}

// LDP comes up on the path through p2 long before it does on the shorter one.
func TestNoRouteMovesWhileAWholeASChangesItsEncapsulation(t *testing.T) {
	for _, igp := range []string{"computed", "isis"} {
		t.Run(igp, func(t *testing.T) {
			t.Parallel()
			network := strings.Replace(diamond("encapsulation = var.to", "igp = "+quoted(igp), `spf_delay = "0s"`), `"1ms"`, `"30ms"`, 1)
			file := writeLab(t, `variable "to" { default = "udp" }`, network)
			lab := up(t, file)
			forwarded := func() string {
				return regexp.MustCompile(`Ip6OutForwDatagrams\s+(\d+)`).FindStringSubmatch(mvpnlab(t, "exec", lab, "p2", "--", "cat", "/proc/net/snmp6").exits(0).stdout)[1]
			}
			before := forwarded()
			steps := fmt.Sprintf("apply {\nfile = %q\nvars = { to = \"mpls\" }\n}", file)
			play(t, lab, watching(steps, lossless)).exits(0)
			if after := forwarded(); after != before {
				t.Errorf("p2 is on no shortest path, but its count of forwarded packets has gone from %s to %s", before, after)
			}
		})
	}
}
