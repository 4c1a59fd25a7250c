//go:build linux

package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const onePE = `variable "pe" { default = "pe1" }
as "65001" {
  pe "pe1" {}
}
vpn "tv" {
  wildcard = "all"
  site "viewer" { pe = var.pe }
}`

func TestCheckListsMistakesInTheLabAndItsStepsTogether(t *testing.T) {
	mvpnlab(t, "check", writeLab(t, onePE)).exits(0).says("lab.hcl:6: warning:", "is valid: 1 router", "1 warning")

	file := writeLab(t, onePE, `scenario "s" {`, `fial "pe1" {}`, "}")
	mvpnlab(t, "check", file, "--var", "pe=pe11").exits(2).says(`did you mean "pe1"?`, `did you mean "fail"?`, "2 errors")
	problems := fromJSON[[]struct {
		Severity, Snippet string
		Line              int
	}](mvpnlab(t, "check", file, "--json").exits(2))
	if len(problems) != 2 || problems[1].Severity != "error" || problems[1].Line != 10 || problems[1].Snippet != `fial "pe1" {}` {
		t.Errorf("got %+v", problems)
	}
}

func TestGraphWritesADrawingOnlyOfAValidLab(t *testing.T) {
	file, out := writeLab(t, onePE), filepath.Join(t.TempDir(), "lab.svg")
	mvpnlab(t, "graph", file, "--format", "dot").exits(0).says(`"viewer"`)
	mvpnlab(t, "graph", file, "-o", out).exits(0)
	mvpnlab(t, "graph", file, "-o", out, "--var", "pe=none").exits(2)
	if svg, err := os.ReadFile(out); err != nil || !strings.Contains(string(svg), `data-node="viewer"`) {
		t.Errorf("the drawing is %q, %v", svg, err)
	}
	mvpnlab(t, "graph", file, "-o", filepath.Join(out, "below")).exits(2).says("cannot write the drawing")
}

// The viewer's PE, edge, has only option A to the source. The RP's PE has option C, and takes the flow that way.
const optionABesideOptionC = `variable "edge" { default = "b" }
lab "late" { inter_as = "c" }
as "65001" {
  pe "hub" {}
  pe "edge" { inter_as = var.edge }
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
scenario "late-join" {
  join "office" { group = "239.1.1.1" }
  expect_traffic {
    from  = "studio"
    group = "239.1.1.1"
    to    = ["office"]
  }
  join "viewer" { group = "239.1.1.1" }
  expect_traffic {
    from  = "studio"
    group = "239.1.1.1"
    to    = ["office", "viewer"]
    retry = false
  }
}`

func TestCheckWarnsOfAViewerThatLearnsOfNoActiveSource(t *testing.T) {
	t.Parallel()
	file := writeLab(t, optionABesideOptionC)
	mvpnlab(t, "check", file).exits(0).says(`site "viewer" gets no any-source multicast from "studio"`, `set inter_as = "c" on "edge"`)
	mvpnlab(t, "run", file).exits(1).says("0 of 100 at viewer")

	if warnings := fromJSON[[]struct{ Message string }](mvpnlab(t, "check", file, "--var", "edge=c", "--json").exits(0)); len(warnings) > 0 {
		t.Errorf("the advice leaves %v", warnings)
	}
	mvpnlab(t, "run", file, "--var", "edge=c").exits(0)
}

// The RP is the first PE of its LAN, and the other is the DR. edge reaches the source over option A, and hub over option C.
const rpBesideAnotherBorderModel = `variable "rp" { default = "edge" }
variable "other" { default = "hub" }
lab "rp-on-a-lan" { inter_as = "c" }
as "65001" {
  pe "edge" { inter_as = "b" }
  pe "hub" {}
  pe "leaf" { inter_as = "b" }
  asbr "a1" {}
}
as "65002" {
  asbr "b1" {}
  pe "root" {}
  pe "far" {}
}
link "edge" "hub" {}
link "leaf" "hub" {}
link "hub" "a1" {}
link "a1" "b1" {}
link "b1" "root" {}
link "root" "far" {}
link "edge" "far" { vpn = "tv" }
vpn "tv" {
  rp        = "office"
  selective = true
  site "office" { pe = [var.rp, var.other] }
  site "studio" { pe = "root" }
  site "viewer" { pe = "leaf" }
}
scenario "late-join" {
  join "office" { group = "239.1.1.1" }
  expect_traffic {
    from  = "studio"
    group = "239.1.1.1"
    to    = ["office"]
  }
  join "viewer" { group = "239.1.1.1" }
  expect_traffic {
    from  = "studio"
    group = "239.1.1.1"
    to    = ["office", "viewer"]
    retry = false
  }
}`

func TestCheckFollowsTheRPsOwnJoinOnALANWithTwoPEs(t *testing.T) {
	t.Parallel()
	file := writeLab(t, rpBesideAnotherBorderModel)
	if warnings := fromJSON[[]struct{ Message string }](mvpnlab(t, "check", file, "--json").exits(0)); len(warnings) > 0 {
		t.Errorf("check warns of a lab that delivers: %v", warnings)
	}
	mvpnlab(t, "run", file).exits(0)

	swapped := append(vars("rp=hub", "other=edge"), file)
	mvpnlab(t, append([]string{"check"}, swapped...)...).exits(0).says(`site "viewer" gets no any-source multicast from "studio"`)
	mvpnlab(t, append([]string{"run"}, swapped...)...).exits(1).says("0 of 100 at viewer")
}
