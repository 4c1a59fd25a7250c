# A migration from IPv4 to IPv6 as an operator would live it, with IS-IS, BFD, direct commits, reloads and link delays.
#
#           +- pe1a - rr1a - asbr1a === asbr2a - rr2a -+
#   studio -+          |                          |    +- pe2 - viewer
#           +- pe1b - rr1b - asbr1b === asbr2b - rr2b -+
#                 AS 65001                 AS 65002
#
# Nothing here is idealized: each router gets its own configuration, and finds out the rest by itself. Each
# expect_stream prints what a phase cost the viewer, and splits every gap into its parts. The limits leave room for a
# busy machine.

variable "bfd" { default = "100ms" }
variable "reload" { default = "1500ms" } # how long a router is down for new software; a real one takes minutes

lab "maintenance-window" {
  igp         = "isis"
  bfd         = var.bfd
  commit      = "direct"
  underlay    = "ipv4"
  c_multicast = "rfc6514"
}

as "65001" {
  pe "pe1a" {}
  pe "pe1b" {}
  rr "rr1a" {}
  rr "rr1b" {}
  asbr "asbr1a" {}
  asbr "asbr1b" {}
}

as "65002" {
  asbr "asbr2a" {}
  asbr "asbr2b" {}
  rr "rr2a" {}
  rr "rr2b" {}
  pe "pe2" {}
}

dynamic "link" {
  for_each = [
    ["pe1a", "rr1a", "1ms"], ["rr1a", "asbr1a", "3ms"], ["asbr1a", "asbr2a", "5ms"], ["asbr2a", "rr2a", "3ms"], ["rr2a", "pe2", "1ms"],
    ["pe1b", "rr1b", "1ms"], ["rr1b", "asbr1b", "3ms"], ["asbr1b", "asbr2b", "5ms"], ["asbr2b", "rr2b", "3ms"], ["rr2b", "pe2", "1ms"],
    ["rr1a", "rr1b", "2ms"], ["rr2a", "rr2b", "2ms"],
  ]
  labels = slice(link.value, 0, 2)
  content { delay = link.value[2] }
}

vpn "tv" {
  site "studio" { pe = ["pe1a", "pe1b"] }
  site "viewer" { pe = "pe2" }
}

locals {
  reflectors = ["rr1a", "rr1b", "rr2a", "rr2b"]
  borders    = ["asbr1a", "asbr1b", "asbr2a", "asbr2b"]
  roots      = ["pe1a", "pe1b"]
}

scenario "migrate" {
  description = "Reload new software, add IPv6, signal with it, and take IPv4 away."

  join "viewer" {
    source = "studio"
    group  = "232.1.1.1"
  }
  stream "news" {
    from  = "studio"
    group = "232.1.1.1"
  }

  # 1. The borders and the roots get software that knows the Root Distinguisher. Each has a twin that takes over.
  dynamic "reload" {
    for_each = concat(local.borders, local.roots)
    labels   = [reload.value]
    content {
      duration    = var.reload
      c_multicast = "root-distinguisher"
    }
  }
  expect_stream "news" {
    to      = ["viewer"]
    max_gap = "2s"
  }

  # 2. The viewer's PE has no twin, so the viewer is dark for the whole of its reload.
  reload "pe2" {
    duration    = var.reload
    c_multicast = "root-distinguisher"
  }
  expect_stream "news" {
    to      = ["viewer"]
    min_gap = var.reload
  }

  # 3. Every router gets IPv6 addresses and sessions, and still signals with IPv4.
  dynamic "set" {
    for_each = concat(local.reflectors, local.borders, local.roots, ["pe2"])
    labels   = [set.value]
    content { underlay = "dual" }
  }
  expect_stream "news" {
    to      = ["viewer"]
    max_gap = "2s"
  }

  # 4. Tunnels and joins move to IPv6. A commit withdraws the old routes as it announces the new ones.
  dynamic "set" {
    for_each = concat(local.borders, local.roots, ["pe2"])
    labels   = [set.value]
    content { signal = "ipv6" }
  }
  expect_stream "news" {
    to      = ["viewer"]
    max_gap = "2s"
  }

  # 5. IPv4 is no longer in use, and goes.
  dynamic "set" {
    for_each = concat(["pe2"], local.roots, local.borders, local.reflectors)
    labels   = [set.value]
    content { underlay = "ipv6" }
  }
  expect_stream "news" {
    to      = ["viewer"]
    max_gap = "2s"
  }
}

scenario "failures" {
  description = "What the same network loses when a link on the stream's path falls silent, and when its root fails."

  join "viewer" {
    source = "studio"
    group  = "232.1.1.1"
  }
  stream "news" {
    from  = "studio"
    group = "232.1.1.1"
  }

  fail_link "rr2b" "pe2" { silent = true }
  expect_stream "news" {
    to      = ["viewer"]
    min_gap = var.bfd
    max_gap = "2s"
  }
  restore_link "rr2b" "pe2" {}
  wait { duration = "1s" } # until SPF has stopped backing off

  fail "pe1b" {}
  expect_stream "news" {
    to      = ["viewer"]
    min_gap = "50ms"
    max_gap = "2s"
  }
}
