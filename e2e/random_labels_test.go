//go:build linux

package e2e

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"

	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/model/setting"
)

// drawLabels puts labels on the wire in four of every eight seeds in a row, which then have both IGPs with both kinds
// of commit. Most of those labs are alike throughout, and in the others an AS or a single router keeps to UDP.
func (l *randomLab) drawLabels(seed uint64) {
	if seed&4 == 0 {
		return
	}
	l.labels = rand.New(rand.NewPCG(seed, 2))
	l.lab["encapsulation"] = `"mpls"`
	if l.silent {
		maps.Copy(l.lab, settings{"ldp_hello_interval": `"1s"`, "ldp_keepalive": `"3s"`})
	}
	if l.labels.IntN(4) == 0 {
		l.lab["explicit_null"] = "true"
	}
	switch l.labels.IntN(6) {
	case 0:
		for _, r := range pick(l.labels, l.systems...) {
			r.settings["encapsulation"] = `"udp"`
		}
	case 1:
		pick(l.labels, l.routers...).settings["encapsulation"] = `"udp"`
	}
	for _, vpn := range l.vpns {
		if l.labels.IntN(3) > 0 && l.try(vpn.change("tunnel", `"mldp"`)) && l.labels.IntN(4) == 0 {
			l.try(vpn.change("segmented", "true"))
		}
	}
	if l.labels.IntN(4) == 0 { // mLDP then needs recursive FECs
		l.lab["export_loopbacks"] = "false"
	}
}

func (v *randomVPN) change(name, value string) setting.Change {
	return setting.Change{Block: "vpn", Name: v.name, Setting: name, Value: value}
}

// try edits the file unless that changes nothing or makes it invalid, and reports whether it did.
func (l *randomLab) try(c setting.Change) bool {
	undo := l.change(c)
	if !l.valid() {
		l.change(undo)
		return false
	}
	return undo != c
}

// changeLabels may change how a router or the whole lab sends labels, or a VPN's tunnels. It reports whether it did.
func (r *trial) changeLabels() bool {
	r.t.Helper()
	if r.labels == nil || r.labels.IntN(3) > 0 {
		return false
	}
	router, encapsulation := pick(r.labels, r.randomLab.routers...), pick(r.labels, `"udp"`, `"mpls"`)
	c := pick(r.labels,
		setting.Change{Block: "router", Name: router.name, Setting: "encapsulation", Value: encapsulation},
		setting.Change{Block: "router", Name: router.name, Setting: "explicit_null", Value: pick(r.labels, "true", "false")},
		setting.Change{Block: "lab", Name: "random", Setting: "encapsulation", Value: encapsulation},
		pick(r.labels, r.vpns...).change("tunnel", pick(r.labels, `"mldp"`, `"mldp"`, `"ingress-replication"`, `"pim-ssm"`)),
	)
	switch {
	case !r.try(c):
		return false
	case c.Block == "router":
		r.play(fmt.Sprintf("set %q { %s = %s }", c.Name, c.Setting, c.Value))
	default:
		r.apply(c)
	}
	return true
}

// unansweredPings has each VPN's first site ping the others, if a router has labels on the wire. Unicast then needs LSPs
// of its own, which check has promised too.
func (r *trial) unansweredPings() (faults []fault) {
	lab, err := r.witness.lab.Plan(r.t.Context())
	r.must(err)
	if len(lab.Names(plan.RunsLDP)) == 0 {
		return nil
	}
	for _, vpn := range r.vpns {
		var to []string
		for _, site := range vpn.sites[1:] {
			to = append(to, quoted(site.name))
		}
		step := block("expect_ping", "from = "+quoted(vpn.sites[0].name), "to = ["+strings.Join(to, ", ")+"]", "retry = false")
		if result := play(r.t, r.name, step); result.status != 0 {
			faults = append(faults, fault{"check has no warning, but " + result.String(), true})
		}
	}
	return faults
}
