# A border link drops every packet but keeps its carrier. BFD ends its eBGP session long before the hold time of 90 s,
# and the flow moves to the other border. Each border fails in turn, so the test does not depend on which is preferred.

lab "bfd-silent-border" { bfd = "100ms" }

as "65001" {
  pe "pe1" {}
  asbr "a1" {}
  asbr "a2" {}
}
as "65002" {
  pe "pe2" {}
  asbr "b1" {}
  asbr "b2" {}
}

link "pe1" "a1" {}
link "pe1" "a2" {}
link "a1" "b1" {}
link "a2" "b2" {}
link "b1" "pe2" {}
link "b2" "pe2" {}

vpn "tv" {
  site "studio" { pe = "pe1" }
  site "viewer" { pe = "pe2" }
}

scenario "heals" {
  join "viewer" {
    source = "studio"
    group  = "232.1.1.1"
  }
  fail_link "a1" "b1" { silent = true }
  expect_log "b1" { contains = "sent NOTIFICATION: cease: BFD down" }
  expect_session "a1" "b1" { state = "idle" }
  expect_traffic {
    from  = "studio"
    group = "232.1.1.1"
    to    = ["viewer"]
  }

  restore_link "a1" "b1" {}
  expect_session "a1" "b1" {}
  fail_link "a2" "b2" { silent = true }
  expect_session "a2" "b2" { state = "idle" }
  expect_traffic {
    from  = "studio"
    group = "232.1.1.1"
    to    = ["viewer"]
  }
}
