# A ring of one reflector and its PEs, with two sites on opposite sides.

variable "routers" { default = 50 }
variable "igp" { default = "computed" }
variable "bfd" { default = "off" }

lab "ring" {
  igp = var.igp
  bfd = var.bfd
}

locals {
  pes = formatlist("pe%d", range(1, var.routers))
  all = concat(["rr"], local.pes)
}

as "65001" {
  rr "rr" {}
  dynamic "pe" {
    for_each = local.pes
    labels   = [pe.value]
    content {}
  }
}

dynamic "link" {
  for_each = local.all
  labels   = [link.value, element(local.all, link.key + 1)]
  content {}
}

vpn "tv" {
  site "studio" { pe = "pe1" }
  site "viewer" { pe = "pe${floor(var.routers / 2)}" }
}
