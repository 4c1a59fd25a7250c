# Two IPv6 roots share an RD, and their LSPs cross a border in one piece although no AS has a route into the other.
# Joins need a Root Distinguisher, and label mappings follow the roots' Intra-AS I-PMSI A-D routes.

variable "selective" { default = false }

lab "mldp-without-loopbacks" {
  underlay         = "ipv6"
  encapsulation    = "mpls"
  export_loopbacks = false
}
as "65001" {
  pe "pe1" {}
  pe "pe2" {}
  rr "rr1" {}
  asbr "a1" {}
}
as "65002" {
  asbr "b1" {}
  rr "rr2" {}
  p "p2" {}
  pe "pe3" {}
  pe "pe4" {}
}
link "pe1" "rr1" {}
link "pe2" "rr1" {}
link "rr1" "a1" {}
link "a1" "b1" {}
link "b1" "rr2" {}
link "rr2" "p2" {}
link "p2" "pe3" {}
link "p2" "pe4" {}

vpn "tv" {
  rd        = "65001:7"
  tunnel    = "mldp"
  selective = var.selective

  site "studio" { pe = "pe1" }
  site "stadium" { pe = "pe2" }
  site "viewer" { pe = "pe3" }
  site "other" { pe = "pe4" }
}

scenario "two-roots" {
  join "viewer" {
    group  = "232.1.1.1"
    source = "studio"
  }
  join "other" {
    group  = "232.1.1.1"
    source = "stadium"
  }
  join "other" {
    group  = "ff3e::1"
    source = "studio"
  }
  expect_route "a1" {
    family             = "mvpn4"
    type               = "source-tree-join"
    root_distinguisher = true
    count              = 2
  }
  expect_route "pe3" {
    prefix = "pe1"
    count  = 0
  }
  expect_traffic {
    from  = "studio"
    group = "232.1.1.1"
    to    = ["viewer"]
    count = 20
  }
  expect_traffic {
    from  = "stadium"
    group = "232.1.1.1"
    to    = ["other"]
    count = 20
  }
  expect_traffic {
    from  = "studio"
    group = "ff3e::1"
    to    = ["other"]
    count = 20
  }
  expect_ping {
    from = "studio"
    to   = ["viewer"]
  }

  stream "s" {
    from  = "studio"
    group = "232.1.1.1"
    rate  = 200
  }
  apply { vars = { selective = true } }
  expect_route "pe3" {
    type        = "spmsi"
    tunnel_type = "mldp-p2mp"
    next_hop    = "b1"
    count       = 3
  }
  expect_stream "s" {
    to             = ["viewer"]
    max_lost       = 0
    max_duplicates = 0
  }
  stop_stream "s" {}
  expect_traffic {
    from  = "studio"
    group = "ff3e::1"
    to    = ["other"]
    count = 20
  }

  fail_link "a1" "b1" {}
  restore_link "a1" "b1" {}
  expect_traffic {
    from  = "studio"
    group = "232.1.1.1"
    to    = ["viewer"]
    count = 20
  }
}
