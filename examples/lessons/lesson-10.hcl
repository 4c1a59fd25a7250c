# An LSP that ends too soon.
#
#   studio - pe1 - p1 - p2 - pe2 - viewer
#
# The provider has moved from labels in UDP to labels on the wire, one router at a time.

lab "lesson-10" {
  underlay = "ipv4"
}

as "65001" {
  pe "pe1" { encapsulation = "mpls" }
  p "p1" { encapsulation = "mpls" }
  p "p2" {}
  pe "pe2" { encapsulation = "mpls" }
}

link "pe1" "p1" {}
link "p1" "p2" {}
link "p2" "pe2" {}

vpn "tv" {
  site "studio" { pe = "pe1" }
  site "viewer" { pe = "pe2" }
}

scenario "goal" {
  description = "The viewer gets the channel, and can reach the studio."

  join "viewer" {
    source = "studio"
    group  = "232.1.1.1"
  }
  expect_route "pe1" { type = "source-tree-join" }
  expect_traffic {
    from   = "studio"
    group  = "232.1.1.1"
    to     = ["viewer"]
    within = "1s"
  }
  expect_ping {
    from = "viewer"
    to   = "studio"
  }
}
