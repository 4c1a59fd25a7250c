package standalone

import (
	"encoding/json"
	"strings"
	"testing"

	"mvpnlab/internal/model/config"
)

// leastPE leaves out all that has a default.
const leastPE = `{
  "version": 1, "name": "pe1", "as": 65001, "router_id": "192.0.2.1", "loopback6": "2001:db8::1",
  "interfaces": [
    {"name": "eth1", "addrs": ["2001:db8:b::1/64"]},
    {"name": "eth2.100", "kind": "lan", "vpn": "tv", "addrs": ["198.19.1.1/24"]}
  ],
  "peers": [{"name": "rr", "as": 65001, "local": "2001:db8::1", "remote": "2001:db8::2", "carries_vpn": true}],
  "vpns": [{"name": "tv", "id": 1, "rd": "65001:1", "route_target": "65001:1"}],
  "routes": [{"prefix": "2001:db8::2/128", "via": "2001:db8:b::2", "interface": "eth1"}]
}`

func TestWhatIsLeftOutTakesItsDefault(t *testing.T) {
	c, err := parse("pe1.json", []byte(leastPE))
	if err != nil {
		t.Fatal(err)
	}
	if c.Role != config.RolePE || c.Interfaces[0].Kind != config.KindCore || c.VPNs[0].Control != config.ControlBGP ||
		c.VPNs[0].Tunnel != config.TunnelIngressReplication || c.Settings.HoldTime.Seconds() != 90 {
		t.Errorf("got %+v", c)
	}
}

var mistakes = []struct{ right, wrong, want string }{
	{`"version": 1`, `"version": 2, "colour": 1`, `"version" is 2, and this mvpnlab reads format 1`},
	{`"peers": [`, `"peers" [`, "pe1.json:7: this is not JSON"},
	{`"id": 1`, `"id": "one"`, `pe1.json:8: "vpns.id" cannot be a JSON string`},
	{`"loopback6"`, `"loopbak6"`, `unknown field "loopbak6"`},
	{`"name": "pe1"`, `"role": "pq"`, `role is "pq"`},
	{`"name": "pe1"`, `"settings": {"underlay": "dual"}`, "loopback4 must be set"},
	{`"name": "pe1"`, `"settings": {"hold_tim": "3s"}`, "hold_time"},
	{`"192.0.2.1"`, `"2001:db8::1"`, "router_id must be an IPv4 address"},
	{`"eth2.100"`, `"../../kernel"`, "no space, slash or colon"},
	{`"eth2.100"`, `"eth1"`, "listed twice"},
	{`"vpn": "tv"`, `"vpn": "radio"`, `vpn "radio" is not among vpns`},
	{`["198.19.1.1/24"]`, `[""]`, "needs addrs"},
	{`"remote": "2001:db8::2"`, `"remote": "192.0.2.2"`, "of one family"},
	{`"id": 1`, `"id": 0`, "needs an id of its own"},
	{`"id": 1`, `"id": 1, "tunnel": "pim-ssm"`, "provider group"},
	{`"id": 1`, `"id": 1, "tunnel": "mldp"`, `needs the setting "encapsulation": "mpls"`},
	{`"interface": "eth1"`, `"interface": "eth9"`, `route 1: interface "eth9"`},
}

func TestAMistakeIsNamed(t *testing.T) {
	for _, m := range mistakes {
		_, err := parse("pe1.json", []byte(strings.Replace(leastPE, m.right, m.wrong, 1)))
		if err == nil || !strings.Contains(err.Error(), m.want) || !strings.HasPrefix(err.Error(), "pe1.json:") {
			t.Errorf("with %s: got %v, want the file's name and %q", m.wrong, err, m.want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(leastPE))
	for _, m := range mistakes {
		f.Add([]byte(strings.Replace(leastPE, m.right, m.wrong, 1)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		c, err := parse("file", data)
		if err != nil {
			return
		}
		// A router gets its configuration as JSON.
		written, err := json.Marshal(c)
		if err == nil {
			_, err = parse("file", written)
		}
		if err != nil {
			t.Errorf("an accepted configuration does not survive being written: %v", err)
		}
	})
}
