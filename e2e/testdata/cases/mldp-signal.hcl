# The root of a flow moves its LSPs to IPv6 and back, with every other router. No viewer loses or repeats a packet.

variable "selective" { default = false }
variable "signal" { default = "ipv4" }

lab "mldp-signal" {
  underlay      = "dual"
  encapsulation = "mpls"
  signal        = var.signal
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
  pe "pe3" {}
}
link "pe1" "rr1" {}
link "pe2" "rr1" {}
link "rr1" "a1" {}
link "a1" "b1" {}
link "b1" "rr2" {}
link "rr2" "pe3" {}

vpn "tv" {
  tunnel    = "mldp"
  selective = var.selective

  site "studio" { pe = "pe1" }
  site "near" { pe = "pe2" }
  site "far" { pe = "pe3" }
}

scenario "hitless" {
  join "near" {
    group  = "232.1.1.1"
    source = "studio"
  }
  join "far" {
    group  = "232.1.1.1"
    source = "studio"
  }
  stream "s" {
    from  = "studio"
    group = "232.1.1.1"
    rate  = 200
  }
  apply { vars = { signal = "ipv6" } }
  apply { vars = { signal = "ipv6", selective = true } }
  apply { vars = { signal = "ipv4", selective = true } }
  expect_stream "s" {
    to             = ["near", "far"]
    max_lost       = 0
    max_duplicates = 0
  }
}
