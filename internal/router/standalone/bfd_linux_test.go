package standalone_test

import (
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

// bfdNode is a PE with a link in each of two VRFs. Both links have the same addresses.
func bfdNode(t *testing.T, n int) *node {
	const file = `{
		"version": 1, "name": "pe%[1]d", "as": 65001, "router_id": "192.0.2.%[1]d", "loopback6": "2001:db8::%[1]d",
		"settings": {"bfd": "200ms"},
		"interfaces": [
			{"name": "red", "kind": "ce", "vpn": "red", "addrs": ["10.0.0.%[1]d/24", "fd00::%[1]d/64"], "peer_addrs": ["10.0.0.%[2]d", "fd00::%[2]d"]},
			{"name": "blue", "kind": "ce", "vpn": "blue", "addrs": ["10.0.0.%[1]d/24", "fd00::%[1]d/64"], "peer_addrs": ["10.0.0.%[2]d", "fd00::%[2]d"]}
		],
		"vpns": [
			{"name": "red", "id": 1, "rd": "65001:1", "route_target": "65001:1"},
			{"name": "blue", "id": 2, "rd": "65001:2", "route_target": "65001:2"}
		]
	}`
	router := newNode(t, filepath.Join(t.TempDir(), fmt.Sprintf("pe%d.json", n)))
	router.Check(os.WriteFile(router.config, fmt.Appendf(nil, file, n, 3-n), 0o600))
	router.start()
	return router
}

func TestBFDTellsApartVRFsWhoseLinksHaveTheSameAddresses(t *testing.T) {
	a, b := bfdNode(t, 1), bfdNode(t, 2)
	expect := func(times int, text string) {
		t.Helper()
		for range times {
			a.logs(text)
		}
	}
	for _, link := range []string{"red", "blue"} {
		a.Cable(link, b.Namespace, link, 1500)
		expect(2, "BFD is up to="+link)
	}

	// The sessions also follow an interface that is made again.
	a.Check(a.LinkDel(a.Link("red")))
	a.Cable("red", b.Namespace, "red", 1500)
	expect(2, "BFD is up to=red")

	b.Check(b.cmd.Process.Signal(syscall.SIGSTOP))
	expect(4, "is down: detection time expired")
}
