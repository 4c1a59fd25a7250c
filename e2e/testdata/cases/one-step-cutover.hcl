# A PE swaps its only address family in one commit, which cannot be done without an outage.

lab "cutover" {
  underlay = "dual"
  commit   = "direct"
}
as "65001" {
  pe "pe1" { underlay = "ipv4" }
  rr "rr" {}
  pe "pe2" { signal = "ipv4" }
}
link "pe1" "rr" { delay = "50ms" }
link "rr" "pe2" {}
vpn "tv" {
  tunnel = "pim-ssm"
  site "studio" { pe = "pe1" }
  site "viewer" { pe = "pe2" }
}
scenario "cutover" {
  join "viewer" {
    source = "studio"
    group  = "232.1.1.1"
  }
  stream "news" {
    from  = "studio"
    group = "232.1.1.1"
  }
  expect_stream "news" {
    to       = ["viewer"]
    max_lost = 0
  }
  set "pe1" { underlay = "ipv6" }
  expect_stream "news" {
    to      = ["viewer"]
    min_gap = "100ms"
  }
}
