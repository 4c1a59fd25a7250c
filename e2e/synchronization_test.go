//go:build linux

package e2e

import "testing"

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
