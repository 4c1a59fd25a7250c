//go:build linux

package e2e

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"

	"mvpnlab/internal/model/setting"
	"mvpnlab/topology"
)

// randomLab is a random lab file. Steps and advice edit it, so that it always holds the settings in force.
type randomLab struct {
	*rand.Rand
	lab     settings
	systems [][]*randomRouter
	routers []*randomRouter
	links   []*randomLink
	vpns    []*randomVPN
	// silent allows silent failures. Such a lab has short BGP and IGMP timers too, since nothing else can notice them.
	silent bool
	// timing draws the IGP, the kind of commit, BFD, and the steps that concern them. With a stream of its own it leaves
	// the rest of a seed's lab as it is.
	timing *rand.Rand
	// labels does the same for the encapsulation and mLDP. It is nil in a lab that keeps to UDP.
	labels *rand.Rand
}

// settings holds values as a lab file spells them.
type settings map[string]string

func (s settings) String() string {
	var b strings.Builder
	for _, name := range slices.Sorted(maps.Keys(s)) {
		fmt.Fprintf(&b, "  %s = %s\n", name, s[name])
	}
	return b.String()
}

// block spells a block that holds the settings.
func (s settings) block(header string) string {
	if len(s) == 0 {
		return header + " {}\n"
	}
	return fmt.Sprintf("%s {\n%s}\n", header, s)
}

type randomRouter struct {
	role, name string
	settings
}

type randomLink struct {
	ends [2]string
	settings
}

type randomVPN struct {
	name string
	settings
	sites []*randomSite
}

type randomSite struct {
	name string
	pes  []string
	settings
}

func (s *randomSite) hasCE() bool { return s.settings["ce"] == "true" }

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

func quoted(text string) string { return fmt.Sprintf("%q", text) }

// newRandomLab draws labs until one has no error. Warnings are no obstacle.
func newRandomLab(seed uint64) *randomLab {
	random := rand.New(rand.NewPCG(seed, 0))
	for {
		if l := drawLab(random); l.valid() {
			l.drawTiming(seed)
			l.drawLabels(seed)
			return l
		}
	}
}

func drawLab(random *rand.Rand) *randomLab {
	l := &randomLab{Rand: random, silent: random.IntN(3) == 0}
	l.lab = settings{
		"underlay": pick(l.Rand, `"ipv4"`, `"ipv6"`, `"dual"`, `"dual"`), "spmsi_delay": `"20ms"`,
		"pim_override_interval": `"40ms"`, "pim_propagation_delay": `"20ms"`,
		"pim_keepalive": `"1s"`, "pim_register_suppression": `"500ms"`, "pim_hello_interval": `"2s"`, "pim_join_interval": `"2s"`,
		"spmsi_interval": `"500ms"`, "spmsi_holddown": `"1s"`, "spmsi_timeout": `"2s"`,
	}
	if l.silent {
		maps.Copy(l.lab, settings{"hold_time": `"3s"`, "query_interval": `"1s"`})
	}
	for _, name := range []string{"tv", "news"}[:1+l.IntN(2)] {
		l.addVPN(name)
	}
	for as := range 1 + l.IntN(3) {
		l.addSystem(as)
	}
	for _, vpn := range l.vpns {
		l.addSites(vpn)
	}
	if l.lab["underlay"] == `"dual"` && l.IntN(2) == 0 {
		l.mixFamilies()
	}
	for range l.IntN(3) {
		l.change(l.drawSetting())
	}
	return l
}

// drawTiming gives four seeds in a row both IGPs with both kinds of commit.
func (l *randomLab) drawTiming(seed uint64) {
	l.timing = rand.New(rand.NewPCG(seed, 1))
	if seed&1 != 0 {
		maps.Copy(l.lab, settings{"igp": `"isis"`, "spf_delay": pick(l.timing, `"0s"`, `"10ms"`, `"50ms"`)})
		if l.silent {
			l.lab["isis_hello_interval"] = `"1s"`
		}
	}
	if seed&2 != 0 {
		l.lab["commit"] = `"direct"`
	}
	if l.timing.IntN(3) == 0 {
		l.lab["bfd"] = `"700ms"` // slow enough for a machine that runs several labs
	}
	if l.timing.IntN(4) == 0 {
		pick(l.timing, l.routers...).settings["commit"] = pick(l.timing, `"staged"`, `"direct"`)
	}
}

func (l *randomLab) addVPN(name string) {
	vpn := &randomVPN{name: name, settings: settings{"rp": quoted(name + "1")}}
	switch l.IntN(6) {
	case 0:
		vpn.settings["segmented"] = "true"
	case 1:
		vpn.settings["tunnel"] = pick(l.Rand, `"pim-ssm"`, `"pim-sm"`)
	case 2:
		vpn.settings["tunnel"], vpn.settings["control"] = pick(l.Rand, `"pim-ssm"`, `"pim-sm"`), `"pim"`
	}
	if l.IntN(2) == 0 {
		vpn.settings["selective"] = "true"
		if vpn.settings["control"] == "" { // S-PMSI Joins have no wildcards
			vpn.settings["wildcard"] = pick(l.Rand, `"none"`, `"none"`, `"all"`, `"source"`, `"group"`)
		}
	}
	if l.IntN(6) == 0 {
		vpn.settings["rd"] = fmt.Sprintf(`"65001:%d"`, 70+len(l.vpns))
	}
	l.vpns = append(l.vpns, vpn)
}

// addRouter links a new router to one or two of its AS.
func (l *randomLab) addRouter(as int, role string) *randomRouter {
	r := &randomRouter{role, fmt.Sprintf("%s%d", role, len(l.routers)), settings{}}
	for _, i := range l.Perm(len(l.systems[as]))[:min(1+l.IntN(2), len(l.systems[as]))] {
		l.links = append(l.links, &randomLink{[2]string{l.systems[as][i].name, r.name}, settings{}})
	}
	l.systems[as], l.routers = append(l.systems[as], r), append(l.routers, r)
	return r
}

// addSystem adds an AS, with one or two borders to the one before. Each border has a model of its own.
func (l *randomLab) addSystem(as int) {
	l.systems = append(l.systems, nil)
	for _, role := range slices.Concat(slices.Repeat([]string{"rr"}, l.IntN(3)), slices.Repeat([]string{"p"}, l.IntN(2)), []string{"pe", "pe"}) {
		l.addRouter(as, role)
	}
	if as == 0 {
		return
	}
	model := pick(l.Rand, "a", "b", "b", "c")
	for range 1 + l.IntN(2) {
		l.addBorder(as, model)
		model = pick(l.Rand, model, model, "a", "b", "c")
	}
}

func (l *randomLab) addBorder(as int, model string) {
	if model == "a" {
		ends := [2]string{l.addRouter(as-1, "pe").name, l.addRouter(as, "pe").name}
		for _, vpn := range l.vpns {
			l.links = append(l.links, &randomLink{ends, settings{"vpn": quoted(vpn.name)}})
		}
		return
	}
	near, far := l.addRouter(as-1, "asbr"), l.addRouter(as, "asbr")
	l.links = append(l.links, &randomLink{[2]string{near.name, far.name}, settings{}})
	if model == "c" {
		for _, r := range slices.Concat(l.systems[as-1], l.systems[as]) {
			if r == near || r == far || r.role == "rr" || r.role == "pe" {
				r.settings["inter_as"] = `"c"`
			}
		}
	}
}

// addSites gives the sites of two VPNs the same prefixes, so that only their VRFs keep the flows apart.
func (l *randomLab) addSites(vpn *randomVPN) {
	for i := range 3 + l.IntN(4-len(l.vpns)) {
		var pes []string
		for _, r := range pick(l.Rand, l.systems...) {
			if r.role == "pe" {
				pes = append(pes, r.name)
			}
		}
		l.Shuffle(len(pes), func(a, b int) { pes[a], pes[b] = pes[b], pes[a] })
		site := &randomSite{fmt.Sprint(vpn.name, i), pes[:pick(l.Rand, 1, 1, 2)], settings{
			"ipv4": fmt.Sprintf(`"198.19.%d.0/24"`, 100+i), "ipv6": fmt.Sprintf(`"2001:db8:d:%d::/64"`, 100+i),
		}}
		site.settings["pe"] = `["` + strings.Join(site.pes, `", "`) + `"]`
		if l.IntN(4) == 0 {
			site.settings["ce"] = "true"
		}
		vpn.sites = append(vpn.sites, site)
	}
}

// mixFamilies makes a dual lab one in the middle of a migration: some routers, or a whole AS, have only one family.
func (l *randomLab) mixFamilies() {
	for _, routers := range l.systems {
		family, whole := pick(l.Rand, `"ipv4"`, `"ipv6"`), l.IntN(4) == 0
		for _, r := range routers {
			if whole || l.IntN(4) == 0 {
				r.settings["underlay"] = family
			}
		}
	}
}

// drawSetting draws a setting for a router, harmful or not.
func (l *randomLab) drawSetting() setting.Change {
	r := pick(l.Rand, l.routers...)
	choices := [][]string{
		{"c_multicast", `"rfc6514"`, `"root-distinguisher"`},
		{"root_distinguisher", `"hash"`, `"sequential"`},
		{"rt_constraint", `"off"`, `"ipv6"`, `"rfc4684"`},
		{"add_path", "true", "false"},
		{"multicast_routes", "true", "false"},
		{"extended_next_hop", "true", "false"},
		{"export_loopbacks", "true", "false"},
		{"parallel_sessions", `"split"`, `"flood"`},
		{"upstream_selection", `"highest"`, `"hash"`, `"closest"`},
		{"underlay", `"dual"`, `"dual"`, `"ipv4"`, `"ipv6"`},
	}
	if l.lab["underlay"] == `"dual"` {
		choices = append(choices, slices.Repeat([][]string{{"signal", `"ipv4"`, `"ipv6"`, `"ipv6"`}}, 4)...)
	}
	choice := pick(l.Rand, choices...)
	return setting.Change{Block: "router", Name: r.name, Setting: choice[0], Value: pick(l.Rand, choice[1:]...)}
}

// settingsOf returns those of the block that a change names, or nil if the lab has no such block.
func (l *randomLab) settingsOf(c setting.Change) settings {
	blocks := map[[2]string]settings{{"lab", c.Name}: l.lab}
	for _, r := range l.routers {
		blocks[[2]string{"router", r.name}] = r.settings
	}
	for _, link := range l.links {
		blocks[[2]string{"link", link.ends[0] + "--" + link.ends[1]}] = link.settings
	}
	for _, vpn := range l.vpns {
		blocks[[2]string{"vpn", vpn.name}] = vpn.settings
		for _, site := range vpn.sites {
			blocks[[2]string{"site", site.name}] = site.settings
		}
	}
	return blocks[[2]string{c.Block, c.Name}]
}

// change edits the file, and returns the change that undoes the edit.
func (l *randomLab) change(c setting.Change) (undo setting.Change) {
	s := l.settingsOf(c)
	undo = setting.Change{Block: c.Block, Name: c.Name, Setting: c.Setting, Value: s[c.Setting]}
	if c.Value == "" {
		delete(s, c.Setting)
	} else {
		s[c.Setting] = c.Value
	}
	return undo
}

func (l *randomLab) problems() []topology.Problem {
	return topology.Parse("random.hcl", []byte(l.file()), nil, nil).Problems()
}

func (l *randomLab) valid() bool { return !slices.ContainsFunc(l.problems(), topology.Problem.IsError) }

func (l *randomLab) file() string {
	var b strings.Builder
	b.WriteString(l.lab.block(`lab "random"`))
	for as, routers := range l.systems {
		fmt.Fprintf(&b, "as \"%d\" {\n", 65001+as)
		for _, r := range routers {
			b.WriteString(r.block(fmt.Sprintf("%s %q", r.role, r.name)))
		}
		b.WriteString("}\n")
	}
	for _, link := range l.links {
		b.WriteString(link.block(fmt.Sprintf("link %q %q", link.ends[0], link.ends[1])))
	}
	for _, vpn := range l.vpns {
		fmt.Fprintf(&b, "vpn %q {\n%s", vpn.name, vpn.settings)
		for _, site := range vpn.sites {
			b.WriteString(site.block("site " + quoted(site.name)))
		}
		b.WriteString("}\n")
	}
	return b.String()
}

func (v *randomVPN) has(site string) bool {
	return slices.ContainsFunc(v.sites, func(s *randomSite) bool { return s.name == site })
}
