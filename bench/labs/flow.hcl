# The same four hops twice: from site to site through a VPN, and through nodes that have only a kernel.
#
#   studio - pe1 - p1 - pe2 - viewer
#   k1     - k2  - k3 - k4  - k5

variable "encapsulation" { default = "udp" }

as "65001" {
  encapsulation = var.encapsulation

  pe "pe1" {}
  p "p1" {}
  pe "pe2" {}
}

link "pe1" "p1" {}
link "p1" "pe2" {}

vpn "tv" {
  site "studio" { pe = "pe1" }
  site "viewer" { pe = "pe2" }
}

as "65002" {
  underlay = "ipv4"

  dynamic "external" {
    for_each = range(1, 6)
    labels   = ["k${external.value}"]
    content {}
  }
}

dynamic "link" {
  for_each = range(1, 5)
  labels   = ["k${link.value}", "k${link.value + 1}"]
  content {}
}
