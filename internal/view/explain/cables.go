package explain

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/view/explain/watch"
	"mvpnlab/nodes"
)

// The functions in this file read the present state of the lab's links. A drop counter cannot do that job, because it
// also counts faults that have been repaired.

// link finds the link between two routers that the viewer's VPN uses, or nil.
func (v *view) link(a, b string) *plan.Link {
	return find(v.plan.Links, func(l plan.Link) bool { return l.Joins(a, b) && (l.VPN == "" || l.VPN == v.vpn.Name) })
}

// cable returns the state of a link or of a LAN attachment. It is zero for two nodes that are not neighbours.
func (v *view) cable(a, b string) nodes.LinkState {
	link := v.link(a, b)
	return first(v.cables, func(c nodes.LinkState) bool {
		return (c.A == a && c.B == b || c.A == b && c.B == a) && (link == nil || c.Name == link.Name)
	})
}

func (v *view) detached(site, router string) bool { return v.cable(site, router).State == "down" }

// along lists the cables between the consecutive nodes of a path.
func (v *view) along(route []string) []nodes.LinkState {
	var cables []nodes.LinkState
	for i := 1; i < len(route); i++ {
		if c := v.cable(route[i-1], route[i]); c.Name != "" {
			cables = append(cables, c)
		}
	}
	return cables
}

func loses(c nodes.LinkState) bool { return c.State != "up" || c.Impairment.Loss > 0 }

func deliversNothing(c nodes.LinkState) bool { return c.State != "up" || c.Impairment.Loss >= 100 }

// worstCable finds a cable that delivers nothing, or else one that loses some packets. It returns nil if there is
// neither.
func worstCable(cables []nodes.LinkState) *nodes.LinkState {
	return cmp.Or(find(cables, deliversNothing), find(cables, loses))
}

// blameCable looks for a link that loses packets between two nodes, and adds it to the cause.
func (v *view) blameCable(cause *Break, a, b string) *Break {
	if !slices.ContainsFunc(v.cables, loses) {
		return cause
	}
	if c := worstCable(append(v.along(v.between(a, b)), v.along(v.between(b, a))...)); c != nil {
		return v.addCableFault(cause, *c)
	}
	return cause
}

// addCableFault adds to a cause what is wrong with a cable, and how to undo that.
func (v *view) addCableFault(cause *Break, c nodes.LinkState) *Break {
	cause.Text += fmt.Sprintf("; the link between %s and %s ", c.A, c.B)
	cause.Fix, cause.Changes = v.restoreLink(c), nil
	name, planned := "loss", plan.Impairment{}
	link := v.link(c.A, c.B)
	if link != nil {
		planned = link.Impairment
	}
	inFile := planned.Loss > 0
	switch {
	case c.State == "down":
		cause.Text += "is down"
		return cause
	case c.State != "up":
		cause.Text += "has failed silently" + v.unnoticed(c.A, c.B)
		return cause
	case c.Impairment.Loss > 0:
		cause.Text += "loses " + c.Impairment.Loss.String() + " of its packets"
	default:
		cause.Text += "carries no more than " + c.Impairment.Rate.String()
		name, inFile = "rate", planned.Rate > 0
	}
	if cause.Fix = fmt.Sprintf("impair %q %q with no %s", c.A, c.B, name); inFile {
		cause.mend(onLink(link, name, ""))
	}
	return cause
}

// restoreLink says how to bring a cable back up. If a user has set an interface down by hand, no scenario step undoes
// that, so the advice is a command.
func (v *view) restoreLink(c nodes.LinkState) string {
	if len(c.ShutNodes()) == 0 {
		return fmt.Sprintf("restore_link %q %q", c.A, c.B)
	}
	var commands []string
	for _, node := range c.ShutNodes() {
		port, _ := v.port(node, c.A)
		if site := v.plan.Site(node); site != nil {
			port = site.Host
		} else if node == c.A {
			port, _ = v.port(node, c.B)
		}
		commands = append(commands, setUp(node, port))
	}
	return strings.Join(commands, ", and ")
}

func setUp(node string, port plan.End) string {
	return fmt.Sprintf("run ip link set %s up in %s", port.Interface, node)
}

// delay returns the least and the most time that a packet takes across the cables, not counting queues.
func delay(cables []nodes.LinkState, size int) (d watch.Delay) {
	for _, c := range cables {
		i := c.Impairment
		d.Least, d.Most = d.Least+max(i.Delay-i.Jitter, 0), d.Most+i.Delay+i.Jitter
		if i.Rate > 0 {
			d.Most += time.Duration(size) * 8 * time.Second / time.Duration(i.Rate)
		}
	}
	return d
}

// port returns a node's interface toward a neighbour, and its MTU. It is zero if they are not neighbours.
func (v *view) port(node, toward string) (plan.End, int) {
	if link := v.link(node, toward); link != nil {
		near, _ := link.Ends(node)
		return near, link.MTU
	}
	if site := v.plan.Site(toward); site != nil {
		if end := find(site.Routers, func(e plan.End) bool { return e.Node == node }); end != nil {
			return *end, site.MTU
		}
	}
	return plan.End{}, 0
}
