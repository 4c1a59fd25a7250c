# The PE edge is on the shared tree over the backbone, and its route to the source crosses an option A border. It needs the
# tunnel of the Source Active A-D route's originator only while it has no (S,G) state (RFC 6514 section 13.2).
lab "through-a-ce" {
  inter_as    = "c"
  spmsi_delay = "20ms"
}
as "65001" {
  pe "hub" {}
  pe "edge" {}
  asbr "a1" {}
}
as "65002" {
  asbr "b1" {}
  pe "root" {}
  pe "far" {}
}
link "edge" "hub" {}
link "hub" "a1" {}
link "a1" "b1" {}
link "b1" "root" {}
link "root" "far" {}
link "edge" "far" { vpn = "tv" }
vpn "tv" {
  rp        = "office"
  selective = true
  site "office" { pe = "hub" }
  site "studio" { pe = "root" }
  site "viewer" { pe = "edge" }
}
scenario "joined" {
  join "office" { group = "239.1.1.1" }
  join "viewer" { group = "239.1.1.1" }
  expect_traffic {
    from  = "studio"
    group = "239.1.1.1"
    to    = ["office", "viewer"]
  }
  expect_route "edge" {
    type       = "spmsi"
    originator = "root"
    source     = "studio"
  }
  expect_route "edge" {
    type  = "leaf"
    peer  = "local"
    key   = { originator = "root" }
    count = 0
  }
}
scenario "paused" {
  set "edge" { pim_keepalive = "300ms" }
  join "office" { group = "239.2.2.2" }
  join "viewer" { group = "239.2.2.2" }
  expect_traffic {
    from  = "studio"
    group = "239.2.2.2"
    to    = ["office", "viewer"]
  }
  expect_route "edge" {
    type = "leaf"
    peer = "local"
    key  = { originator = "root", group = "239.2.2.2" }
  }
  expect_traffic {
    from  = "studio"
    group = "239.2.2.2"
    to    = ["office", "viewer"]
  }
}
