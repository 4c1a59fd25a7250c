//go:build linux

package e2e

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"mvpnlab/nodes"
)

// serveUI runs `mvpnlab ui`, and returns the address that it prints.
func serveUI(t *testing.T, lab string) (string, *exec.Cmd) {
	t.Helper()
	cmd := command(t, "ui", lab)
	stdout, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Kill() // the test may have ended it
		_ = cmd.Wait()
	})
	address, err := bufio.NewReader(stdout).ReadString('\n')
	if err != nil {
		t.Fatalf("mvpnlab ui printed no address: %v", err)
	}
	return strings.TrimSpace(address), cmd
}

// browserPage is the live page in headless Chromium. A script error or a breach of its policy fails the test.
type browserPage struct {
	t   *testing.T
	ctx context.Context
}

func openPage(t *testing.T, address string) browserPage {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(needProgram(t, "chromium")),
		chromedp.Flag("force-prefers-reduced-motion", true)) // without a GPU, animation takes a core
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, cancel := context.WithTimeout(context.Background(), commandLimit)
	ctx, stopBrowser := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	var listening sync.WaitGroup
	t.Cleanup(func() {
		closeTab()
		stopBrowser()
		cancel()
		listening.Wait()
	})
	p := browserPage{t, ctx}
	p.do(chromedp.EmulateViewport(1440, 860))
	console := chromedp.Console(ctx)
	listening.Go(func() {
		for message, err := range console {
			if err != nil {
				return
			}
			if message.IsException() || message.Source == "security" {
				t.Errorf("the browser's console says: %s", message)
			}
		}
	})
	p.do(chromedp.Navigate(address))
	p.sees("#health", "BGP session")
	return p
}

func (p browserPage) do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	if err := chromedp.Do(p.ctx, steps...); err != nil {
		p.t.Fatal(err)
	}
}

// await returns once a JavaScript expression is true. In it, all(selector) lists elements.
func (p browserPage) await(condition string) {
	p.t.Helper()
	const script = `new Promise((resolve) => {
		const all = (selector) => [...document.querySelectorAll(selector)];
		const check = () => (%s) && resolve("");
		new MutationObserver(check).observe(document, { subtree: true, childList: true, attributes: true, characterData: true });
		setTimeout(() => resolve("the page says:\n" + document.body.innerText), %d);
		check();
	})`
	failure, err := chromedp.Run(p.ctx, chromedp.Evaluate[string](fmt.Sprintf(script, condition, (30*time.Second).Milliseconds()), chromedp.EvalAwaitPromise))
	if err != nil || failure != "" {
		p.t.Fatalf("waiting for %s: %v %s", condition, err, failure)
	}
}

// sees waits for an element that has all the texts.
func (p browserPage) sees(selector string, texts ...string) {
	p.t.Helper()
	has := "!e.closest('[hidden]')"
	for _, text := range texts {
		has += fmt.Sprintf(" && e.textContent.includes(%q)", text)
	}
	p.await(fmt.Sprintf("all(%q).some((e) => %s)", selector, has))
}

func (p browserPage) counts(selector string, n int) {
	p.t.Helper()
	p.await(fmt.Sprintf("all(%q).length === %d", selector, n))
}

// click presses the mouse in the middle of an element, so one that is covered or off the screen is missed.
func (p browserPage) click(selector string) {
	p.t.Helper()
	p.sees(selector + ":not(:disabled)")
	at, err := chromedp.Run(p.ctx, chromedp.Evaluate[[2]float64](fmt.Sprintf(`{
		const element = document.querySelector(%q);
		element.scrollIntoView({ block: "nearest" });
		const box = element.getBoundingClientRect();
		[box.x + box.width / 2, box.y + box.height / 2];
	}`, selector)))
	if err != nil {
		p.t.Fatal(err)
	}
	p.do(chromedp.MouseClickXY(at[0], at[1]))
}

// fill sets a field as a user's typing or choosing does.
func (p browserPage) fill(selector, value string) {
	p.t.Helper()
	p.do(chromedp.Evaluate[chromedp.Void](fmt.Sprintf(`{
		const field = document.querySelector(%q);
		field.value = %q;
		field.dispatchEvent(new Event("input"));
	}`, selector, value)))
}

func TestPageFollowsAFlowFromJoinToFailure(t *testing.T) {
	needProgram(t, "chromium")
	lab := up(t, example("inter-as-ipv6"))
	address, server := serveUI(t, lab)
	p := openPage(t, address)
	p.sees("#health", "7 of 7 BGP sessions up")
	p.counts(".session.ipv6.up", 7)

	t.Log("a node's tables open on a click")
	p.click(`[data-node="pe3"]`)
	p.sees("#table", "intra-as-ipmsi from 2001:db8::1")
	p.click(`#topics [data-key="joins"]`)
	p.sees("#table", "(none)")

	t.Log("a join goes up, and the open table follows")
	p.fill("#site", "viewer")
	p.fill("#source", "studio")
	p.sees("#verdict.unjoined", "viewer has not joined")
	p.click("#join")
	p.sees("#table", "source-tree-join", "232.1.1.1", "root-distinguisher")
	p.sees("#verdict.waiting")
	p.sees("#join-hops li", "pe3", "Root Distinguisher")
	p.sees(`.join-hop[data-from="asbr2"][data-to="asbr1"]`)
	p.counts(".data-hop.moving", 0)

	t.Log("the ladder has the join once on each session, since reflectors pass it to all their clients")
	p.click("#tab-ladder")
	p.fill("#ladder-kind", "join")
	p.counts(".rung", 7)
	p.await(`[...new Set(all(".rung").map((r) => r.dataset.from))].join() === "pe3,rr2,asbr2,asbr1,rr1"`)
	p.fill("#ladder-router", "pe1")
	p.counts(".rung", 1)
	p.click(".rung summary")
	p.sees(".rung[open] .fields", "rr1 to pe1 over ipv6", "root-distinguisher", "route targets", "ffff ffff")

	t.Log("a stream comes down the tree, and is counted at the viewer")
	p.click("#send")
	p.sees("#verdict.flowing")
	p.counts(".data-hop.moving", 7)
	p.await(`all('.mark[data-at="viewer"]').some((m) => /^got [1-9]/.test(m.textContent))`)
	p.sees(`.mark.spare[data-at="pe4"]`)

	t.Log("a failed link breaks it, and explain says how to mend that")
	p.click(`[data-link="asbr1--asbr2"]`)
	p.click("#fail")
	p.sees(`[data-link="asbr1--asbr2"][data-state="down"]`)
	p.sees("#health", "6 of 7", "1 link down")
	p.counts(".session.down", 1)
	p.sees("#verdict.broken", "It breaks at asbr", "restore_link")
	p.counts(".data-hop.moving", 0)
	p.click("#restore")
	p.sees("#verdict.flowing")

	t.Log("a silent failure beyond the last router shows in the host's count")
	p.click(`[data-link="viewer--pe3"]`)
	p.click("#fail-silently")
	p.sees("#verdict.unread", "pe3 sends the flow")
	p.click("#restore")
	p.sees("#verdict.flowing")

	t.Log("a failed node breaks it")
	p.click(`[data-node="rr1"]`)
	p.click("#fail")
	p.sees(`[data-node="rr1"][data-state="failed"]`)
	p.sees("#verdict.broken")
	p.click("#restore")
	p.sees("#verdict.flowing")

	t.Log("a change from the command line shows too")
	play(t, lab, `set "asbr1" { c_multicast = "rfc6514" }`).exits(0)
	p.sees("#verdict.broken", "It breaks at asbr1", "RFC 6514", "c_multicast")
	p.sees(`.mark.break[data-at="asbr1"]`)

	p.click("#stop")
	p.sees("#send")
	p.click("#leave")
	p.sees("#verdict.unjoined")
	p.counts(".join-hop", 0)

	mvpnlab(t, "down", lab).exits(0)
	p.sees("#ended", "The lab has gone down")
	if err := server.Wait(); err != nil {
		t.Errorf("mvpnlab ui ended with its lab, and %v", err)
	}
}

func TestPageFollowsApplyAndKeepsTextAsText(t *testing.T) {
	needProgram(t, "chromium")
	const markup = `<img id='made' src='x'><script>document.title='ran'</script>`
	file := func(sites string) string {
		return writeLab(t, `
			lab "page" {}
			as "65001" {
			  pe "pe1" {}
			  pe "pe2" {}
			  external "other" { command = ["sh", "-c", "echo \"`+markup+`\"; exec sleep 600"] }
			}
			link "pe1" "pe2" {}
			link "pe1" "other" {}
			vpn "tv" {
			  site "studio" { pe = "pe1" }`, sites, "}")
	}
	lab := up(t, file(""))
	address, server := serveUI(t, lab)
	p := openPage(t, address)

	p.click(`[data-node="other"]`)
	p.sees("#table", markup)
	p.fill("#group", "<b id='made'>")
	p.sees("#explain", "<b id='made'>", "is not a multicast group")
	p.click("#join")
	p.sees("#refusal", "<b id='made'>")
	p.counts("#made", 0)

	p.fill("#group", "ff3e::8000:1")
	p.click("#send")
	p.sees("#stop")
	mvpnlab(t, "apply", file(`site "late" { pe = "pe2" }`), "--name", lab).exits(0)
	p.sees(`[data-node="late"]`)
	p.fill("#site", "late")
	p.click("#join")
	p.sees("#verdict.flowing", "to late")
	p.await(`all('.mark[data-at="late"]').some((m) => /^got [1-9]/.test(m.textContent))`)

	if err := server.Process.Signal(os.Interrupt); err != nil {
		t.Fatal(err)
	}
	p.sees("#ended", "The lab is still running")
	if err := server.Wait(); err != nil {
		t.Errorf("mvpnlab ui ended on Ctrl-C, and %v", err)
	}
}

func TestPageMarksALinkWhoseAdjacencyOrBFDSessionIsDown(t *testing.T) {
	needProgram(t, "chromium")
	lab := up(t, writeLab(t, block(`lab "page"`, `igp = "isis"`, `bfd = "300ms"`), system("65001", "pe pe1", "pe pe2", "p p1"), chains("pe1 pe2 p1 pe1"),
		block(`vpn "tv"`, siteAt("studio", "pe1"), siteAt("viewer", "pe2"))))
	address, _ := serveUI(t, lab)
	p := openPage(t, address)

	p.click(`[data-node="pe1"]`)
	p.click(`#topics [data-key="isis"]`)
	p.sees("#table", "p1", "2001:db8::2/128")
	p.click(`#topics [data-key="bfd"]`)
	p.sees("#table", "NEIGHBOUR", "900ms")
	p.counts(".link.alarmed", 0)

	play(t, lab, `fail_link "pe1" "pe2" { silent = true }`).exits(0)
	p.sees("#table", "the link is taken for dead")
	p.sees("#health", "1 link with IS-IS, BFD or LDP down")
	p.counts(`.link.alarmed[data-link="pe1--pe2"]`, 1)
	p.click(`[data-link="pe1--pe2"]`)
	p.sees("#table", "pe1: the IS-IS adjacency is", "pe2: BFD over ipv6 is down: ")
	p.click("#restore")
	p.counts(".link.alarmed", 0)
}

func TestPageFollowsAFlowLabelByLabel(t *testing.T) {
	needProgram(t, "chromium")
	lab := up(t, writeLab(t, block(`lab "page"`, `encapsulation = "mpls"`), system("65001", "pe pe1", "p p1", "p p2", "pe pe2", "pe pe3"),
		chains("pe1 p1 p2 pe2", "p2 pe3"),
		block(`vpn "tv"`, `tunnel = "mldp"`, siteAt("studio", "pe1"), siteAt("viewer", "pe2"), siteAt("idle", "pe3")),
		block(`vpn "news"`, siteAt("desk", "pe1"), siteAt("reader", "pe2"))))
	address, _ := serveUI(t, lab)
	p := openPage(t, address)
	follow := func(source, site string) {
		p.fill("#site", site)
		p.fill("#source", source)
		p.sees("#verdict.unjoined", site+" has not joined")
		p.click("#join")
		p.sees("#verdict.waiting")
		p.click("#send")
		p.sees("#verdict.flowing")
	}
	// stackOn lists the labels that are drawn on a link.
	stackOn := func(from, to string) string {
		return fmt.Sprintf(`all('.stack[data-from=%q][data-to=%q] text').map((label) => label.textContent)`, from, to)
	}

	t.Log("an mLDP tree has on each link the label that the router below has given")
	follow("studio", "viewer")
	p.counts(".data-hop.moving", 5)
	for _, link := range [][2]string{{"pe1", "p1"}, {"p1", "p2"}, {"p2", "pe2"}} {
		entries := fromJSON[[]nodes.LabelEntry](mvpnlab(t, "show", lab, link[1], "labels", "--json").exits(0))
		used := slices.IndexFunc(entries, func(e nodes.LabelEntry) bool { return e.Owner == "mldp" && e.Packets > 0 })
		if used < 0 {
			t.Fatalf("no mLDP label of %s has carried a packet: %v", link[1], entries)
		}
		p.await(fmt.Sprintf(`%s.join() === "%d"`, stackOn(link[0], link[1]), entries[used].In))
	}
	p.sees(`.mark.spare[data-at="pe3"]`)
	p.click(`[data-node="p2"]`)
	p.click(`#topics [data-key="ldp"]`)
	p.sees("#table", "operational", "MULTIPOINT LSP", "transit")
	p.click(`#topics [data-key="labels"]`)
	p.sees("#table", "mldp", "swap to")

	t.Log("ingress replication has two labels, until the router before the last pops the LSP's")
	follow("desk", "reader")
	p.await(stackOn("pe1", "p1") + ".length === 2 && " + stackOn("p2", "pe2") + ".join() === " + stackOn("pe1", "p1") + "[1]")
	p.counts(".link.alarmed", 0)

	t.Log("a router without LDP makes the LSP end at its neighbour")
	play(t, lab, `set "p2" { encapsulation = "udp" }`).exits(0)
	p.sees("#verdict.broken", "LSP")
	p.sees(`.mark.break[data-at="p1"]`, "LSP ends here")
	p.counts(".stack[data-from]", 1)
	p.counts(".link.alarmed", 3)
	p.click(`[data-link="p1--p2"]`)
	p.sees("#table", "p1: the LDP session is non-existent")
}

func TestUIActsOnlyOnRequestsThatPassItsGuards(t *testing.T) {
	lab := up(t, example("inter-as-ipv6"))
	mvpnlab(t, "ui", lab, "--listen", "0.0.0.0:0").exits(2).says("not a loopback address")
	address, _ := serveUI(t, lab)
	origin := address[:len("http://")+strings.Index(address[len("http://"):], "/")]
	mvpnlab(t, "ui", lab, "--listen", strings.TrimPrefix(origin, "http://")).exits(3).says("another port")

	post := func(url, origin, body string, status int, says string) {
		t.Helper()
		request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, url, strings.NewReader(body))
		if err != nil {
			t.Fatal(err)
		}
		request.Header = http.Header{"Content-Type": {"application/json"}, "Origin": {origin}}
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		if text, _ := io.ReadAll(response.Body); response.StatusCode != status || !strings.Contains(string(text), says) {
			t.Errorf("POST %s %s: %s %s; want %d and %q", url, body, response.Status, text, status, says)
		}
	}
	post(origin+"/api/fail", origin, `{"node":"pe1"}`, http.StatusForbidden, "token")
	post(address+"api/fail", "http://other.example", `{"node":"pe1"}`, http.StatusForbidden, "other pages")
	post(address+"api/fail", origin, `{"node":"pe11"}`, http.StatusBadRequest, `"pe1"`)
	post(address+"api/join", origin, `{"site":"viewer","source":"studio","group":"224.0.0.5"}`, http.StatusBadRequest, "link-local")
	mvpnlab(t, "show", lab, "pe1", "sessions").exits(0).says("established")

	post(address+"api/fail", origin, `{"node":"pe1"}`, http.StatusNoContent, "")
	if r := mvpnlab(t, "show", lab, "pe1", "sessions"); r.status == 0 {
		t.Errorf("pe1 was failed, and still answers: %s", r)
	}
}
