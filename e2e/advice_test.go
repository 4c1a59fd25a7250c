//go:build linux

package e2e

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mvpnlab/internal/model/setting"
)

// sketch is a lab in a few words. A router's name gives its role and ends in the digit of its AS, and may begin with a
// letter of its own: "a-pe1" is a PE of AS 65001.
type sketch struct {
	// paths are routers in a row, separated by spaces. Between two PEs of different ASes is an option A border.
	paths []string
	// sites has the PEs of "studio", then of each viewer.
	sites []string
	// settings are "BLOCK name=value", where BLOCK is lab, a router, a link, or the VPN tv or radio.
	// The sites are in tv, except that the studio is in radio if that has a route target.
	settings []string
}

var sketchedRouter = regexp.MustCompile(`(pe|asbr|rr|p)(\d)$`)

// file has the viewers watch the studio together, in both families.
func (s sketch) file(changes []setting.Change) string {
	settings := map[string]map[string]string{}
	set := func(block, name, value string) {
		if settings[block] == nil {
			settings[block] = map[string]string{}
		}
		settings[block][name] = value
	}
	set("lab", "spmsi_delay", `"1ms"`)
	for _, text := range s.settings {
		block, assignment, _ := strings.Cut(text, " ")
		name, value, _ := strings.Cut(assignment, "=")
		set(block, name, `"`+value+`"`)
	}
	for _, c := range changes {
		set(c.Name, c.Setting, c.Value)
	}
	body := func(block string) (text string) {
		for name, value := range settings[block] {
			if value != "" {
				text += name + " = " + value + "\n"
			}
		}
		return "{\n" + text
	}

	text, systems, seen := `lab "advice" `+body("lab")+"}\n", make([]string, 4), map[string]bool{}
	for _, path := range s.paths {
		var last []string
		names := strings.Fields(path)
		for i, name := range names {
			parts := sketchedRouter.FindStringSubmatch(name)
			if !seen[name] {
				seen[name] = true
				systems[parts[2][0]-'0'] += fmt.Sprintf("%s %q %s}\n", parts[1], name, body(name))
			}
			if i > 0 {
				link := names[i-1] + "--" + name
				if last[2] != parts[2] && parts[1] == "pe" && settings[link] == nil {
					set(link, "vpn", `"tv"`)
				}
				text += fmt.Sprintf("link %q %q %s}\n", names[i-1], name, body(link))
			}
			last = parts
		}
	}
	for n, routers := range systems[1:] {
		text += fmt.Sprintf("as \"6500%d\" {\n%s}\n", n+1, routers)
	}
	names, sites := []string{"studio", "near", "far"}[:len(s.sites)], map[string]string{}
	for i, pes := range s.sites {
		vpn := "tv"
		if i == 0 && settings["radio"]["route_target"] != "" {
			vpn = "radio"
		}
		sites[vpn] += fmt.Sprintf("site %q { pe = split(\" \", %q) }\n", names[i], pes)
	}
	text += "vpn \"radio\" " + body("radio") + sites["radio"] + "}\nvpn \"tv\" " + body("tv") + sites["tv"] + "}\nscenario \"watch\" {\n"
	for _, group := range []string{"232.1.1.1", "ff3e::8000:1"} {
		for _, viewer := range names[1:] {
			text += fmt.Sprintf("join %q {\ngroup = %q\nsource = \"studio\"\n}\n", viewer, group)
		}
		text += fmt.Sprintf("expect_traffic {\nfrom = \"studio\"\ngroup = %q\nto = split(\" \", %q)\ncount = 5\nsize = 1400\nwithin = var.patience\n}\n",
			group, strings.Join(names[1:], " "))
	}
	return text + "}\nvariable \"patience\" { default = \"5s\" }\n"
}

type checkWarning struct {
	Message string
	Changes []setting.Change
}

func checkSketch(t *testing.T, s sketch, changes []setting.Change) (file string, warnings []checkWarning) {
	t.Helper()
	file = writeLab(t, s.file(changes))
	warnings = fromJSON[[]checkWarning](mvpnlab(t, "check", file, "--json").exits(0))
	// Where two VPNs have one route target, that is meant.
	return file, slices.DeleteFunc(warnings, func(w checkWarning) bool { return strings.Contains(w.Message, "imports the other's routes") })
}

func sketched(paths, sites string, settings ...string) sketch {
	return sketch{strings.Split(paths, ", "), strings.Split(sites, ", "), settings}
}

// twoVPNs has the studio and its viewer in VPNs of one route target.
func twoVPNs(settings ...string) sketch {
	return sketched(oneBorder, "pe1, pe2", append(settings, "radio route_target=1:1", "tv route_target=1:1")...)
}

const (
	oneBorder   = "pe1 asbr1 asbr2 pe2"
	withRRs     = "pe1 rr1 asbr1 asbr2 rr2 pe2"
	withTransit = "pe1 asbr1 a-asbr2 p2 b-asbr2 asbr3 pe3"
	fourPEs     = "a-pe1 rr1 b-pe1, c-pe1 rr1 d-pe1"
	twoRoots    = "a-pe1 rr1 b-pe1, rr1 asbr1 asbr2 rr2 c-pe2, rr2 d-pe2"
	aBesideB    = "pe1 asbr1 asbr2 pe2, pe1 x-pe1 x-pe2 pe2"

	mpls = "lab encapsulation=mpls"
)

func TestALabThatCheckWarnsOfFailsUntilItsAdviceIsFollowed(t *testing.T) {
	for name, c := range map[string]struct {
		sketch
		cause string
	}{
		"no loopbacks":             {sketched(oneBorder, "pe1, pe2", "lab export_loopbacks=false"), `"asbr2" has export_loopbacks = false`},
		"none through a transit":   {sketched(withTransit, "pe1, pe3", "a-asbr2 export_loopbacks=false"), `"a-asbr2" has export_loopbacks = false`},
		"none for a PIM tree":      {sketched(oneBorder, "pe1, pe2", "asbr1 export_loopbacks=false", "tv tunnel=pim-ssm"), "cannot join the tree"},
		"option C at the border":   {sketched(withRRs, "pe1, pe2", "asbr1 inter_as=c", "rr1 inter_as=c"), "carries only loopbacks"},
		"a PE of the other kind":   {sketched("a-pe1 rr1 b-pe1", "a-pe1, b-pe1", "lab underlay=dual", "b-pe1 underlay=ipv6"), `"b-pe1" has underlay ipv6`},
		"ASes of two families":     {sketched(oneBorder, "pe1, pe2", "lab underlay=dual", "pe1 underlay=ipv4", "pe2 underlay=ipv6"), `does not reach "pe2"`},
		"no extended next hop":     {sketched(withRRs, "pe1, pe2", "rr2 extended_next_hop=false"), `gets no IPv4 multicast`},
		"a legacy ASBR":            {sketched(withRRs, "pe1, pe2", "asbr1 c_multicast=rfc6514"), `"asbr1" has c_multicast = "rfc6514"`},
		"IPv4 target constraint":   {sketched(withRRs, "pe1, pe2", "lab rt_constraint=rfc4684"), `"pe1" has rt_constraint = "rfc4684"`},
		"reflectors in a circle":   {sketched("a-pe1 a-rr1 b-rr1 c-rr1 d-rr1 b-pe1", "a-pe1, b-pe1", "a-rr1 reflectors=b-rr1", "b-rr1 reflectors=c-rr1", "c-rr1 reflectors=a-rr1", "a-pe1 reflectors=a-rr1", "b-pe1 reflectors=d-rr1"), "no chain of BGP sessions"},
		"two roots on one tunnel":  {sketched(fourPEs, "a-pe1 b-pe1, c-pe1, d-pe1", "c-pe1 upstream=a-pe1"), "gets duplicates"},
		"option A named as root":   {sketched(aBesideB, "pe1, pe2", "pe2 upstream=x-pe2"), "gets duplicates"},
		"one RD for two roots":     {sketched(fourPEs, "a-pe1 b-pe1, c-pe1, d-pe1", "c-pe1 upstream=a-pe1", "lab add_path=true", "tv rd=1:1", "tv tunnel=pim-ssm"), "has the same NLRI"},
		"counted distinguishers":   {sketched(twoRoots, "a-pe1 b-pe1, c-pe2, d-pe2", "c-pe2 upstream=a-pe1", "lab add_path=true", "lab root_distinguisher=sequential", "tv rd=1:1", "tv tunnel=pim-ssm"), "has the same NLRI"},
		"several causes at once":   {sketched(withRRs, "pe1, pe2", "lab export_loopbacks=false", "lab c_multicast=rfc6514", "lab rt_constraint=rfc4684"), "gets no multicast"},
		"VPNs with no loopbacks":   {twoVPNs("asbr2 export_loopbacks=false"), "has export_loopbacks = false"},
		"VPNs of two controls":     {twoVPNs("tv control=pim"), "their control settings differ"},
		"VPNs of two tunnels":      {twoVPNs("tv tunnel=pim-ssm"), "their tunnel settings differ"},
		"one VPN of two segmented": {twoVPNs("radio segmented=true"), "their segmented settings differ"},
		"a P router without LDP":   {sketched("a-pe1 p1 b-pe1", "a-pe1, b-pe1", mpls, "p1 encapsulation=udp"), `ends too soon, because "p1"`},
		"a tree without LDP":       {sketched(withTransit, "pe1, pe3", mpls, "p2 encapsulation=udp", "tv tunnel=mldp"), `"p2" has encapsulation = "udp"`},
		"two encapsulations":       {sketched(oneBorder, "pe1, pe2", "pe1 encapsulation=mpls", "asbr1 encapsulation=mpls"), "does not pass on the"},
		"no border":                {sketched("pe1, pe2", "pe1, pe2"), "no border that carries"},
		"another VPN's border":     {sketched("pe1 pe2", "pe1, pe2", "pe1--pe2 vpn=radio"), "no border that carries"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			file, warnings := checkSketch(t, c.sketch, nil)
			if len(warnings) != 1 || !strings.Contains(warnings[0].Message, c.cause) {
				t.Fatalf("check says %+v, want %s", warnings, c.cause)
			}
			mvpnlab(t, "run", file, "--var", "patience=200ms").exits(1)
			if strings.HasPrefix(c.cause, "no border") {
				if len(warnings[0].Changes) > 0 {
					t.Errorf("no setting makes a link, but check advises %v", warnings[0].Changes)
				}
				return
			}
			deliversUnwarned(t, c.sketch, warnings[0].Changes)
		})
	}
}

func deliversUnwarned(t *testing.T, s sketch, changes []setting.Change) {
	t.Helper()
	file, warnings := checkSketch(t, s, changes)
	if len(warnings) > 0 {
		t.Errorf("with the changes %v check says %+v", changes, warnings)
	}
	mvpnlab(t, "run", file).exits(0)
}

func TestALabThatOnlyLooksBrokenDeliversWithoutAWarning(t *testing.T) {
	for name, s := range map[string]sketch{
		"segments need no loopbacks":   sketched(oneBorder, "pe1, pe2", "lab export_loopbacks=false", "tv segmented=true"),
		"segments of two families":     sketched(oneBorder, "pe1, pe2", "lab underlay=dual", "pe1 underlay=ipv4", "pe2 underlay=ipv6", "tv segmented=true"),
		"dual ASBRs":                   sketched(withRRs, "pe1, pe2", "lab underlay=dual", "pe1 underlay=ipv6", "pe2 underlay=ipv6"),
		"a legacy leaf":                sketched(withRRs, "pe1, pe2", "pe2 c_multicast=rfc6514"),
		"a legacy ASBR under option C": sketched(withRRs, "pe1, pe2", "lab inter_as=c", "asbr1 c_multicast=rfc6514"),
		"an RP without the family":     sketched("a-pe1 b-pe1 p1", "a-pe1, b-pe1", "lab underlay=dual", "p1 underlay=ipv6", "lab provider_rp=p1", "tv tunnel=pim-sm"),
		"option A beside option B":     sketched(aBesideB, "pe1, pe2"),
		"option A after option B":      sketched(oneBorder+" pe3", "pe1, pe3"),
		"one root with SAFI 129":       sketched(fourPEs, "a-pe1 b-pe1, c-pe1, d-pe1", "c-pe1 upstream=a-pe1", "a-pe1 multicast_routes=true"),
		"the least MTU for IPv4":       sketched("a-pe1 b-pe1", "a-pe1, b-pe1", "lab underlay=ipv4", "a-pe1--b-pe1 mtu=1532"),
		"selective toward a PIM VPN":   twoVPNs("radio selective=true", "tv tunnel=pim-ssm"),
		"a way round a router in UDP":  sketched("a-pe1 p1 b-pe1, a-pe1 a-p1 b-p1 b-pe1", "a-pe1, b-pe1", mpls, "p1 encapsulation=udp", "tv tunnel=mldp"),
		"recursive FECs in a transit":  sketched(withTransit, "pe1, pe3", mpls, "lab export_loopbacks=false", "tv tunnel=mldp"),
		"joins that merge":             sketched(twoRoots, "a-pe1 b-pe1, c-pe2, d-pe2", "c-pe2 upstream=a-pe1", "tv segmented=true"),
		"selective joins that merge":   sketched(twoRoots, "a-pe1 b-pe1, c-pe2, d-pe2", "c-pe2 upstream=a-pe1", "tv segmented=true", "tv selective=true"),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			deliversUnwarned(t, s, nil)
		})
	}
}

func TestAdviceOnIdleOrDoubtfulSettingsEndsItsWarning(t *testing.T) {
	const pair, sites = "a-pe1 b-pe1", "a-pe1, b-pe1"
	for cause, s := range map[string]sketch{
		"no room for the tunnel headers": sketched(pair, sites, "a-pe1--b-pe1 mtu=1400"),
		"no effect without selective":    sketched(pair, sites, "tv wildcard=all"),
		"no message is defined for wild": sketched(pair, sites, "lab underlay=ipv4", "tv control=pim", "tv selective=true", "tv wildcard=all"),
		"for an IPv6 provider group":     sketched(pair, sites, "tv control=pim", "tv selective=true"),
		"loses every packet":             sketched(pair, sites, "a-pe1--b-pe1 loss=100%"),
		"has the RD of":                  sketched(pair, sites, "tv rd=1:1", "radio rd=1:1"),
	} {
		t.Run(cause, func(t *testing.T) {
			t.Parallel()
			_, warnings := checkSketch(t, s, nil)
			if len(warnings) != 1 || !strings.Contains(warnings[0].Message, cause) {
				t.Fatalf("check says %+v", warnings)
			}
			deliversUnwarned(t, s, warnings[0].Changes)
		})
	}
}

func TestAdviceInAnErrorGivesALabThatDelivers(t *testing.T) {
	const sites = "pe1, pe2"
	for advice, c := range map[string]struct {
		sketch
		followed string
	}{
		`make one of them "dual"`:              {sketched("a-pe1 p1 b-pe1, p1 c-p1", "a-pe1, b-pe1", "c-p1 underlay=ipv4"), "p1 underlay=dual"},
		`make the routers between them "dual"`: {sketched("a-pe1 a-p1 p1 b-p1 b-pe1", "a-pe1, b-pe1", "a-p1 underlay=dual", "b-p1 underlay=dual", "p1 underlay=ipv4"), "p1 underlay=dual"},
		`use tunnel "pim-sm"`:                  {sketched(oneBorder, sites, "tv control=pim", "tv tunnel=ingress-replication"), "tv tunnel=pim-sm"},
		`use control "bgp" with ingress`:       {sketched(oneBorder, sites, "tv control=pim", "tv segmented=true"), "tv control=bgp"},
		"borders with segmented = false":       {sketched(oneBorder, sites, "tv tunnel=pim-ssm", "tv segmented=true"), "tv segmented=false"},
		`set encapsulation = "mpls" on "pe1"`:  {sketched(oneBorder, sites, "tv tunnel=mldp"), mpls},
		`use inter_as "b"`:                     {sketched(oneBorder, sites, "asbr1 inter_as=c", "tv segmented=true"), "asbr1 inter_as=b"},
	} {
		t.Run(advice, func(t *testing.T) {
			t.Parallel()
			mvpnlab(t, "check", writeLab(t, c.file(nil))).exits(2).says(advice)
			c.settings = append(c.settings, c.followed)
			deliversUnwarned(t, c.sketch, nil)
		})
	}
}
