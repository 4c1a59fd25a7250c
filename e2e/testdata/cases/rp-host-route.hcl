# The RP, pe1, shares its LAN with pe2, and advertises a host route for its address. That route does not cross the option C
# border, so Shared Tree Joins and Registers from the other AS come to pe2, which must pass them on over the LAN.
lab "rp-host-route" { inter_as = "c" }
as "65001" {
  pe "pe1" { inter_as = "b" }
  pe "pe2" {}
  asbr "asbr1" {}
}
as "65002" {
  asbr "asbr2" {}
  pe "pe3" {}
}
link "pe1" "pe2" {}
link "pe2" "asbr1" {}
link "asbr1" "asbr2" {}
link "asbr2" "pe3" {}
vpn "tv" {
  rp = "office"
  site "office" { pe = ["pe1", "pe2"] }
  site "studio" { pe = "pe2" }
  site "abroad" { pe = "pe3" }
}
scenario "shared-tree-join" {
  join "abroad" { group = "239.1.1.1" }
  expect_route "pe2" {
    type     = "shared-tree-join"
    imported = "tv"
  }
  join "office" { group = "239.1.1.1" }
  expect_traffic {
    from  = "studio"
    group = "239.1.1.1"
    to    = ["office", "abroad"]
  }
}
scenario "registers" {
  join "office" { group = "239.2.2.2" }
  expect_traffic {
    from  = "abroad"
    group = "239.2.2.2"
    to    = ["office"]
  }
}
