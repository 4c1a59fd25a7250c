# Option C under MPLS, through an AS that only gives transit. The loopbacks cross each border in SAFI 4, and every ASBR
# swaps their labels. Each of the first two borders fails in turn, so the test does not depend on which is preferred.

lab "labelled-loopbacks" {
  encapsulation = "mpls"
  inter_as      = "c"
  underlay      = "dual"
}

as "65001" {
  pe "pe1" {}
  p "p1" {}
  asbr "a1" {}
  asbr "a2" {}
}
as "65002" {
  asbr "b1" {}
  asbr "b2" {}
  p "p2" {}
  asbr "b3" {}
}
as "65003" {
  asbr "c1" {}
  pe "pe2" { signal = "ipv6" }
}

link "pe1" "p1" {}
link "p1" "a1" {}
link "p1" "a2" {}
link "a1" "b1" {}
link "a2" "b2" {}
link "b1" "p2" {}
link "b2" "p2" {}
link "p2" "b3" {}
link "b3" "c1" {}
link "c1" "pe2" {}

vpn "tv" {
  site "studio" { pe = "pe1" }
  site "viewer" { pe = "pe2" }
}

scenario "routes" {
  # An ASBR ends the LSP to its own loopback, and gives a label of its own for any other.
  expect_route "b3" {
    family = "ipv6-labeled"
    prefix = "c1"
    peer   = "c1"
    label  = 3
  }
  expect_route "b3" {
    family = "ipv6-labeled"
    prefix = "pe2"
    peer   = "c1"
    label  = 3
    count  = 0
  }
  expect_route "pe1" {
    family  = "ipv6-labeled"
    prefix  = "pe2"
    as_path = [65002, 65003]
    count   = 2
  }
  expect_route "pe1" {
    family = "ipv6"
    count  = 0
  }
}

scenario "either-border" {
  join "viewer" {
    source = "studio"
    group  = "232.1.1.1"
  }
  fail_link "a1" "b1" {}
  expect_ping {
    from  = "studio"
    to    = "viewer"
    retry = false
  }
  expect_traffic {
    from  = "studio"
    group = "232.1.1.1"
    to    = ["viewer"]
    size  = 1472
    retry = false
  }

  restore_link "a1" "b1" {}
  fail "b2" {}
  set "pe2" { explicit_null = true }
  set "c1" { explicit_null = true }
  expect_route "b3" {
    family = "ipv6-labeled"
    prefix = "c1"
    peer   = "c1"
    label  = 2
  }
  expect_traffic {
    from  = "studio"
    group = "232.1.1.1"
    to    = ["viewer"]
    size  = 1472
    retry = false
  }
}

scenario "a-border-without-labels" {
  set "b3" { encapsulation = "udp" }
  expect_route "b3" {
    family     = "ipv6-labeled"
    prefix     = "pe2"
    advertised = [{ peer = "b1", reason = "labeled-unicast" }]
  }
  expect_ping {
    from      = "studio"
    to        = "viewer"
    reachable = false
  }
  set "b3" { encapsulation = "mpls" }
  expect_ping {
    from = "studio"
    to   = "viewer"
  }
}
