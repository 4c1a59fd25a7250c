# The commonest deployment: IS-IS, LDP and selective mLDP tunnels, with an IPv6 root in another AS.
#
#                                      +- p1 -+      +- pe2 - viewer
#   studio - pe1 - asbr1 === asbr2 ----+      +- p3 -+- pe3 - cinema
#                                      +- p2 -+      +- pe4 - idle
#         AS 65001                         AS 65002
#
# The root sends each packet once, with one label, and p3 makes the copies. The IGP of AS 65002 does not know the root,
# so the leaves join by a recursive FEC rooted at asbr2. The trunk leads through p1, and p2 is the second path.
# `mvpnlab explain mldp viewer 232.1.1.1` gives the labels at each hop.
#
# mLDP repairs a branch only after IS-IS has found a new path. The limits leave room for a busy machine, and fail a
# recovery that has had to wait for a timer of IS-IS or LDP.

lab "mldp" {
  underlay      = "ipv6"
  igp           = "isis"
  bfd           = "100ms"
  encapsulation = "mpls"
}

as "65001" {
  pe "pe1" {}
  asbr "asbr1" {}
}

as "65002" {
  asbr "asbr2" {}
  p "p1" {}
  p "p2" {}
  p "p3" {}
  pe "pe2" {}
  pe "pe3" {}
  pe "pe4" {}
}

link "pe1" "asbr1" {}
link "asbr1" "asbr2" {}
link "asbr2" "p1" {}
link "p1" "p3" {}
link "asbr2" "p2" {}
link "p2" "p3" { metric = 50 }
link "p3" "pe2" {}
link "p3" "pe3" {}
link "p3" "pe4" {}

vpn "tv" {
  tunnel    = "mldp"
  selective = true

  site "studio" { pe = "pe1" }
  site "viewer" { pe = "pe2" }
  site "cinema" { pe = "pe3" }
  site "idle" { pe = "pe4" }
}

locals {
  viewers = ["viewer", "cinema"]
}

scenario "watch" {
  description = "Two sites get each packet once, also while the flow moves to its own LSP, and unicast follows LDP's."

  stream "news" {
    from  = "studio"
    group = "232.1.1.1"
  }
  dynamic "join" {
    for_each = local.viewers
    labels   = [join.value]
    content {
      source = "studio"
      group  = "232.1.1.1"
    }
  }
  expect_route "pe2" {
    type        = "spmsi"
    tunnel_type = "mldp-p2mp"
  }
  expect_stream "news" {
    to             = local.viewers
    max_first      = "700ms"
    max_lost       = 0
    max_duplicates = 0
  }
  expect_ping {
    from = "viewer"
    to   = "studio"
  }
}

scenario "failures" {
  description = "The trunk moves to p2 when one of its links falls silent, comes back, and moves again when p1 fails."

  dynamic "join" {
    for_each = local.viewers
    labels   = [join.value]
    content {
      source = "studio"
      group  = "232.1.1.1"
    }
  }
  stream "news" {
    from  = "studio"
    group = "232.1.1.1"
  }

  fail_link "p1" "p3" { silent = true }
  expect_stream "news" {
    to             = local.viewers
    min_gap        = "100ms" # BFD needs some time, which shows that the link was on the tree
    max_gap        = "2s"
    max_duplicates = 0
  }

  # The tree moves back once LDP has its labels on the link again. It gives up the old branch before it has the new one.
  restore_link "p1" "p3" {}
  wait { duration = "1s" } # until SPF has stopped backing off
  expect_stream "news" {
    to             = local.viewers
    max_gap        = "2s"
    max_duplicates = 0
  }

  fail "p1" {}
  expect_stream "news" {
    to             = local.viewers
    max_gap        = "2s"
    max_duplicates = 0
  }
}
