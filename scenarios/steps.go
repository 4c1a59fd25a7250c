package scenarios

import (
	"context"
	"fmt"
	"sync"
)

// kind is a type of step. Its decode function reads and checks the step's arguments, and returns the action that runs
// it.
type kind struct {
	name   string
	labels []string
	// acts marks a step that changes the lab or sends multicast into it. Reports attribute each event to the last such
	// step.
	acts   bool
	decode func(*arguments) action
	// doc is the step's line in the reference, in Markdown.
	doc string
}

// action runs a step. It returns what it found or did, or an *unmet for an expectation that did not hold.
type action func(context.Context, *session) (detail string, err error)

var kinds = sync.OnceValue(func() []kind {
	site, router, node, link, name := []string{"SITE"}, []string{"ROUTER"}, []string{"NODE"}, []string{"A", "B"}, []string{"NAME"}
	return []kind{
		{"join", site, true, decodeJoin, "The site's host joins a group, and its kernel sends the IGMP or MLD report. Without `source`, it joins the group for any source."},
		{"leave", site, true, decodeLeave, "The site's host leaves a group that it has joined."},
		{"expect_traffic", nil, true, decodeExpectTraffic, "Sends numbered datagrams, and expects them to arrive intact and exactly once at each site in `to`. They must not appear on any other LAN except the sender's."},
		{"expect_ping", nil, false, decodeExpectPing, "Pings each host in `to`, and expects a reply. With `reachable = false`, it expects none."},
		{"expect_route", router, false, decodeExpectRoute, "Expects the router to have a BGP path that matches the filters. With `count`, it expects exactly that many."},
		{"expect_session", link, false, decodeExpectSession, "Expects every BGP session between A and B to be in `state`. With `transport`, it checks only the IPv4 or the IPv6 session."},
		{"expect_log", router, false, decodeExpectLog, "Expects a line of the router's log to contain the text. With `count`, it expects exactly that many lines."},
		{"set", router, true, decodeSet, "Changes the router's settings, and waits until the lab has converged. The change is make-before-break, unless the router has `commit = \"direct\"`."},
		{"reload", router, true, decodeReload, "Fails the router for `duration`, and starts it again with the settings given, as in a software upgrade."},
		{"apply", nil, true, decodeApply, "Changes the running lab to match another `file`, or the same file with other `vars`, and waits until it has converged."},
		{"fail", node, true, decodeFail, "Takes the node's links down and kills its processes, as in a power cut."},
		{"restore", node, true, decodeRestore, "Starts a failed node again."},
		{"fail_link", link, true, decodeFailLink, "Takes the link down, so that both ends lose carrier. With `silent = true`, the link keeps its carrier and drops every packet."},
		{"restore_link", link, true, decodeRestoreLink, "Repairs a failed link. `silent` is accepted, but makes no difference."},
		{"impair", link, true, decodeImpair, "Replaces the link's delay, jitter, loss and rate with those given. An empty block removes them all."},
		{"stream", name, true, decodeStream, "Starts sending `rate` datagrams a second in the background, and records what each site receives."},
		{"expect_stream", name, false, decodeExpectStream, "Expects the stream's loss, duplicates and gaps at each site in `to` to be within the limits given. It covers the time since the site was last checked, or since its first packet."},
		{"stop_stream", name, true, decodeStopStream, "Stops the stream. A stream also stops when the scenario ends."},
		{"inject", link, true, decodeInject, "Makes router A send the octets in `hex` on its BGP session with B."},
		{"exec", node, true, decodeExec, "Runs a command in the node once, and checks its exit status and output."},
		{"wait", nil, false, decodeWait, "Waits for `duration`, to let a stream run or a protocol timer expire. Expectations do not need it, because they wait by themselves."},
	}
})

// usage shows how the step's block begins.
func (k *kind) usage() string {
	text := k.name
	for _, label := range k.labels {
		text += fmt.Sprintf(" %q", label)
	}
	return text
}
