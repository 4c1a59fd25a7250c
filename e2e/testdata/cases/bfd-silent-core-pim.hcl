# A core link under a PIM tunnel drops every packet but keeps its carrier. BFD drops the PIM neighbour, the IGP routes
# around the link, and the tree follows. When the link returns, so does the tree, without waiting for a periodic Hello.

lab "bfd-silent-core-pim" { bfd = "100ms" }

as "65001" {
  pe "pe1" {}
  p "p1" {}
  p "p2" {}
  pe "pe2" {}
}

link "pe1" "p1" {}
link "p1" "pe2" {}
link "pe1" "p2" { metric = 20 }
link "p2" "pe2" {}

vpn "tv" {
  tunnel = "pim-ssm"

  site "studio" { pe = "pe1" }
  site "viewer" { pe = "pe2" }
}

scenario "heals" {
  join "viewer" {
    source = "studio"
    group  = "232.1.1.1"
  }
  fail_link "pe1" "p1" { silent = true }
  expect_log "p1" { contains = "BFD to pe1 over ipv6 is down" }
  expect_traffic {
    from  = "studio"
    group = "232.1.1.1"
    to    = ["viewer"]
  }

  restore_link "pe1" "p1" {}
  fail_link "p2" "pe2" {}
  expect_traffic {
    from  = "studio"
    group = "232.1.1.1"
    to    = ["viewer"]
  }
}
