# A link on a stream's path falls silent, and BFD and IS-IS move the stream to the longer way round.

lab "silent-link" {
  igp = "isis"
  bfd = "50ms"
}

as "65001" {
  pe "pe1" {}
  p "p1" {}
  p "p2" {}
  p "p3" {}
  pe "pe2" {}
}

dynamic "link" {
  for_each = [["pe1", "p1"], ["p1", "pe2"], ["pe1", "p2"], ["p2", "p3"], ["p3", "pe2"]]
  labels   = link.value
  content {}
}

vpn "tv" {
  site "studio" { pe = "pe1" }
  site "viewer" { pe = "pe2" }
}

scenario "heals" {
  join "viewer" {
    source = "studio"
    group  = "232.1.1.1"
  }
  stream "news" {
    from  = "studio"
    group = "232.1.1.1"
  }
  fail_link "p1" "pe2" { silent = true }
  expect_stream "news" {
    to      = ["viewer"]
    max_gap = "300ms"
  }
}
