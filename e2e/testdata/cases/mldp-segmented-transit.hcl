# Segmented mLDP tunnels cross a transit AS that has a viewer of its own, from an IPv4 AS into an IPv6 one with two ASBRs.
# An AS gets a selective tunnel only while it has a viewer, or an AS behind it has one.

variable "selective" { default = false }

lab "mldp-segmented-transit" {
  underlay         = "dual"
  encapsulation    = "mpls"
  export_loopbacks = false
}
as "65001" {
  underlay = "ipv4"

  pe "pe1" {}
  rr "rr1" {}
  asbr "a1" {}
}
as "65002" {
  asbr "b1" {}
  rr "rr2" {}
  pe "pe2" {}
  asbr "b2" {}
}
as "65003" {
  underlay = "ipv6"

  asbr "c1" {}
  asbr "c2" {}
  rr "rr3" {}
  pe "pe3" {}
}
link "pe1" "rr1" {}
link "rr1" "a1" {}
link "a1" "b1" {}
link "b1" "rr2" {}
link "rr2" "pe2" {}
link "rr2" "b2" {}
link "b2" "c1" {}
link "b2" "c2" {}
link "c1" "rr3" {}
link "c2" "rr3" {}
link "rr3" "pe3" {}

vpn "tv" {
  tunnel    = "mldp"
  segmented = true
  selective = var.selective

  site "studio" { pe = "pe1" }
  site "near" { pe = "pe2" }
  site "far" { pe = "pe3" }
}

scenario "transit" {
  join "near" {
    group  = "232.1.1.1"
    source = "studio"
  }
  join "far" {
    group  = "232.1.1.1"
    source = "studio"
  }
  join "studio" {
    group  = "ff3e::1"
    source = "far"
  }
  expect_traffic {
    from  = "studio"
    group = "232.1.1.1"
    to    = ["near", "far"]
    count = 20
  }
  expect_traffic {
    from  = "far"
    group = "ff3e::1"
    to    = ["studio"]
    count = 20
  }

  stream "s" {
    from  = "studio"
    group = "232.1.1.1"
    rate  = 200
  }
  apply { vars = { selective = true } }
  expect_stream "s" {
    to             = ["near", "far"]
    max_lost       = 0
    max_duplicates = 0
  }
  stop_stream "s" {}
  expect_route "pe3" {
    type        = "spmsi"
    originator  = "pe1"
    tunnel_type = "mldp-p2mp"
    next_hop    = "c1"
  }
  expect_traffic {
    from  = "far"
    group = "ff3e::1"
    to    = ["studio"]
    count = 20
  }

  fail "c1" {}
  expect_traffic {
    from  = "studio"
    group = "232.1.1.1"
    to    = ["near", "far"]
    count = 20
  }
  expect_traffic {
    from  = "far"
    group = "ff3e::1"
    to    = ["studio"]
    count = 20
  }

  leave "near" {
    group  = "232.1.1.1"
    source = "studio"
  }
  expect_traffic {
    from  = "studio"
    group = "232.1.1.1"
    to    = ["far"]
    count = 20
  }
  leave "far" {
    group  = "232.1.1.1"
    source = "studio"
  }
  expect_route "a1" {
    type  = "leaf"
    group = "232.1.1.1"
    count = 0
  }
}
