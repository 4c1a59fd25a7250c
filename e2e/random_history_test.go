//go:build linux

package e2e

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
)

// channel is a flow that the sites of a VPN may join. Any-source ones are joined without naming the sender.
type channel struct {
	vpn           *randomVPN
	sender, group string
}

func (c channel) anySource() bool {
	return strings.HasPrefix(c.group, "239.") || strings.HasPrefix(c.group, "ff0e:")
}

func (c channel) addr() netip.Addr { return netip.MustParseAddr(c.group) }

// channels gives each VPN the same groups. Its site 1 has the RP.
func (l *randomLab) channels() []channel {
	var channels []channel
	for _, vpn := range l.vpns {
		site := func(i int) string { return vpn.sites[i].name }
		channels = append(channels,
			channel{vpn, site(0), "232.1.1.1"}, channel{vpn, site(1), "ff3e::8000:1"},
			channel{vpn, site(0), "ff0e::1"}, channel{vpn, site(2), "239.1.1.1"})
	}
	return channels
}

// viewing is a site's wish for a channel.
type viewing struct {
	site string
	channel
}

func (v viewing) String() string { return fmt.Sprintf("(%s, %s) at %s", v.sender, v.group, v.site) }

func (v viewing) step(name string) string {
	source := fmt.Sprintf("  source = %q\n", v.sender)
	if v.anySource() {
		source = ""
	}
	return fmt.Sprintf("%s %q {\n  group = %q\n%s}", name, v.site, v.group, source)
}

// viewings lists every channel at every site of its VPN but the sender's.
func (l *randomLab) viewings() []viewing {
	var all []viewing
	for _, c := range l.channels() {
		for _, site := range c.vpn.sites {
			if site.name != c.sender {
				all = append(all, viewing{site.name, c})
			}
		}
	}
	return all
}

// history draws steps for a lab, and keeps the state in which they leave it.
type history struct {
	*randomLab
	joined      map[viewing]bool
	failed      map[string]bool
	failedLinks map[[2]string]bool
	silenced    map[[2]string]bool
	// lostMessages says that a link has failed silently, so that only protocol timers bring the lab back.
	lostMessages bool
	// halfOpen is set once a BGP session has been seen up at only one end, because the other had no route for its Cease.
	// The routes of such a session stay until its hold time has passed.
	halfOpen bool
}

func newHistory(l *randomLab) *history {
	return &history{
		randomLab: l, joined: map[viewing]bool{}, failed: map[string]bool{},
		failedLinks: map[[2]string]bool{}, silenced: map[[2]string]bool{},
	}
}

func (h *history) viewers() []viewing {
	return slices.DeleteFunc(h.viewings(), func(v viewing) bool { return !h.joined[v] })
}

// nextStep mends more often than it breaks, so that there is a network left to judge.
func (h *history) nextStep() string {
	if h.timing.IntN(8) == 0 {
		return h.nextMaintenanceStep()
	}
	switch n := h.IntN(10); {
	case n < 3:
		v := pick(h.Rand, h.viewings()...)
		return v.step(toggle(h.joined, v, "join", "leave"))
	case n < 6:
		c := h.drawSetting()
		if undo := h.change(c); !h.valid() { // no fresh lab could be started to compare with
			h.change(undo)
			return h.nextStep()
		}
		return fmt.Sprintf("set %q { %s = %s }", c.Name, c.Setting, c.Value)
	case n < 8:
		name := pick(h.Rand, h.routers...).name
		if len(h.failed) > 0 && h.IntN(4) > 0 {
			name = pick(h.Rand, slices.Sorted(maps.Keys(h.failed))...)
		}
		return fmt.Sprintf("%s %q {}", toggle(h.failed, name, "fail", "restore"), name)
	}
	return h.nextLinkStep()
}

// nextMaintenanceStep reloads a router, or drains it, or ends a drain.
func (h *history) nextMaintenanceStep() string {
	r := pick(h.timing, h.routers...)
	if h.timing.IntN(2) == 0 {
		delete(h.failed, r.name)
		return fmt.Sprintf("reload %q { duration = %s }", r.name, pick(h.timing, `"0s"`, `"100ms"`))
	}
	r.settings["overload"] = fmt.Sprint(r.settings["overload"] != "true")
	return fmt.Sprintf("set %q { overload = %s }", r.name, r.settings["overload"])
}

func (h *history) nextLinkStep() string {
	link := pick(h.Rand, h.links...).ends
	if site := pick(h.Rand, pick(h.Rand, h.vpns...).sites...); h.IntN(4) == 0 {
		link = [2]string{site.name, pick(h.Rand, site.pes...)}
		if site.hasCE() {
			link[0] += "-ce"
		}
	}
	if down := slices.Concat(sortedLinks(h.failedLinks), sortedLinks(h.silenced)); len(down) > 0 && h.IntN(4) > 0 {
		link = pick(h.Rand, down...)
	}
	if h.silenced[link] || h.silent && !h.failedLinks[link] && h.IntN(4) > 0 {
		h.lostMessages = true
		return linkStep(toggle(h.silenced, link, "fail_link", "restore_link"), link, " silent = true ")
	}
	return linkStep(toggle(h.failedLinks, link, "fail_link", "restore_link"), link, "")
}

func linkStep(name string, link [2]string, body string) string {
	return fmt.Sprintf("%s %q %q {%s}", name, link[0], link[1], body)
}

func sortedLinks(links map[[2]string]bool) [][2]string {
	return slices.SortedFunc(maps.Keys(links), func(a, b [2]string) int { return cmp.Or(cmp.Compare(a[0], b[0]), cmp.Compare(a[1], b[1])) })
}

// toggle adds a key to a set or removes it, and returns the word for what it did.
func toggle[K comparable](set map[K]bool, key K, added, removed string) string {
	if set[key] {
		delete(set, key)
		return removed
	}
	set[key] = true
	return added
}

// setJoins returns the steps that leave just the wanted viewings joined.
func (h *history) setJoins(wanted func() bool) []string {
	var steps []string
	for _, v := range h.viewings() {
		if wanted() != h.joined[v] {
			steps = append(steps, v.step(toggle(h.joined, v, "join", "leave")))
		}
	}
	return steps
}

// shortcut returns the steps that take a fresh lab to the present state, silent failures aside.
func (h *history) shortcut() []string {
	var steps []string
	for _, link := range sortedLinks(h.failedLinks) {
		steps = append(steps, linkStep("fail_link", link, ""))
	}
	for _, name := range slices.Sorted(maps.Keys(h.failed)) {
		steps = append(steps, fmt.Sprintf("fail %q {}", name))
	}
	for _, v := range h.viewers() {
		steps = append(steps, v.step("join"))
	}
	return steps
}

// restoreLinks returns the steps that mend a set of links, and empties the set.
func restoreLinks(links map[[2]string]bool) []string {
	var steps []string
	for _, link := range sortedLinks(links) {
		steps = append(steps, linkStep("restore_link", link, ""))
	}
	clear(links)
	return steps
}

// restoreAll returns the steps that undo every failure.
func (h *history) restoreAll() []string {
	var steps []string
	for _, name := range slices.Sorted(maps.Keys(h.failed)) {
		steps = append(steps, fmt.Sprintf("restore %q {}", name))
	}
	clear(h.failed)
	return slices.Concat(steps, restoreLinks(h.failedLinks), restoreLinks(h.silenced))
}

// expectTraffic returns the step that expects a channel, at the first attempt, at every site that has joined it.
func (h *history) expectTraffic(c channel) string {
	var to []string
	for _, v := range h.viewers() {
		if v.channel == c {
			to = append(to, quoted(v.site))
		}
	}
	return fmt.Sprintf("expect_traffic {\n  from = %q\n  group = %q\n  to = [%s]\n  count = 10\n  retry = false\n}", c.sender, c.group, strings.Join(to, ", "))
}
