# The link to a viewer's CE drops every packet but keeps its carrier. BFD runs inside the VRF. The PE withdraws the site's
# routes and its join at once, without waiting for BGP's hold time or PIM's, and both return with the link.

lab "bfd-silent-ce" { bfd = "100ms" }

as "65001" {
  pe "pe1" {}
  pe "pe2" {}
}

link "pe1" "pe2" {}

vpn "tv" {
  site "studio" { pe = "pe1" }
  site "viewer" {
    pe = "pe2"
    ce = true
  }
}

scenario "withdraws-and-returns" {
  join "viewer" {
    source = "studio"
    group  = "232.1.1.1"
  }
  join "viewer" {
    source = "studio"
    group  = "ff3e::1"
  }
  expect_route "pe1" {
    type  = "source-tree-join"
    count = 2
  }

  fail_link "pe2" "viewer-ce" { silent = true }
  expect_session "pe2" "viewer-ce" { state = "idle" }
  expect_route "pe1" {
    type  = "source-tree-join"
    count = 0
  }
  expect_route "pe1" {
    prefix = "198.19.2.0/24"
    count  = 0
  }

  restore_link "pe2" "viewer-ce" {}
  expect_traffic {
    from  = "studio"
    group = "232.1.1.1"
    to    = ["viewer"]
  }
  expect_traffic {
    from  = "studio"
    group = "ff3e::1"
    to    = ["viewer"]
  }
}
