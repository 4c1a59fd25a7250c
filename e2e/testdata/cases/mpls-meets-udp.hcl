# Two ASes with labels on the wire are joined through one that sends them in UDP. Each ASBR names its own encapsulation,
# and the segments in the middle use ingress replication whatever the VPN's tunnels are.

variable "tunnel" { default = "ingress-replication" }

lab "mpls-meets-udp" { encapsulation = "mpls" }
as "65001" {
  pe "pe1" {}
  rr "rr1" {}
  asbr "a1" {}
}
as "65002" {
  encapsulation = "udp"

  asbr "b1" {}
  rr "rr2" {}
  asbr "b2" {}
}
as "65003" {
  asbr "c1" {}
  rr "rr3" {}
  pe "pe3" {}
}
link "pe1" "rr1" {}
link "rr1" "a1" {}
link "a1" "b1" {}
link "b1" "rr2" {}
link "rr2" "b2" {}
link "b2" "c1" {}
link "c1" "rr3" {}
link "rr3" "pe3" {}

vpn "tv" {
  tunnel    = var.tunnel
  segmented = true
  selective = true

  site "studio" { pe = "pe1" }
  site "viewer" { pe = "pe3" }
}

scenario "both-ways" {
  expect_route "c1" {
    prefix         = "studio"
    encapsulations = ["mpls-in-udp"]
    communities    = []
    count          = 2
  }
  expect_route "pe3" {
    prefix         = "studio"
    encapsulations = []
    count          = 2
  }
  expect_ping {
    from = "studio"
    to   = ["viewer"]
  }
  join "viewer" {
    group  = "232.1.1.1"
    source = "studio"
  }
  join "studio" {
    group  = "ff3e::1"
    source = "viewer"
  }
  expect_traffic {
    from  = "studio"
    group = "232.1.1.1"
    to    = ["viewer"]
    count = 20
  }
  expect_traffic {
    from  = "viewer"
    group = "ff3e::1"
    to    = ["studio"]
    count = 20
  }

  apply { vars = { tunnel = "mldp" } }
  expect_route "b2" {
    type        = "spmsi"
    originator  = "pe1"
    tunnel_type = "ingress-replication"
  }
  expect_route "pe3" {
    type        = "spmsi"
    originator  = "pe1"
    tunnel_type = "mldp-p2mp"
  }
  expect_traffic {
    from  = "studio"
    group = "232.1.1.1"
    to    = ["viewer"]
    count = 20
  }
  expect_traffic {
    from  = "viewer"
    group = "ff3e::1"
    to    = ["studio"]
    count = 20
  }
}
