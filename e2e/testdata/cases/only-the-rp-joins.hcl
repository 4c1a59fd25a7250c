# The RP, hub, joins the source over option A, and gets its Source Active A-D route over option B. The only viewer is at the
# source's own PE, so the RP's join alone keeps that route alive. If hub went on pruning the source, the join and the route
# would end, the prune would end with them, and the lab would never come to rest.
lab "only-the-rp-joins" {}
as "65001" {
  pe "pe1" { upstream = "hub" }
  pe "pe2" {}
  pe "edge" {}
  asbr "asbr1" {}
}
as "65002" {
  asbr "asbr2" {}
  pe "hub" {}
}
link "pe1" "pe2" {}
link "pe1" "edge" {}
link "pe1" "asbr1" {}
link "asbr1" "asbr2" {}
link "asbr2" "hub" {}
link "edge" "hub" { vpn = "tv" }
vpn "tv" {
  rp = "office"
  site "studio" { pe = "pe1" }
  site "near" { pe = "pe1" }
  site "late" { pe = "pe2" }
  site "office" { pe = "hub" }
}
scenario "comes-to-rest" {
  join "near" { group = "239.1.1.1" }
  expect_traffic {
    from  = "studio"
    group = "239.1.1.1"
    to    = ["near"]
    retry = false
  }
  join "late" { group = "239.1.1.1" }
  expect_traffic {
    from  = "studio"
    group = "239.1.1.1"
    to    = ["near", "late"]
    retry = false
  }
}
