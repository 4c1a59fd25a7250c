package mvpn

import (
	"go/parser"
	"go/token"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/wire/bgpmsg"
)

func TestEveryTunnelTypeIsAdvertisedAsItself(t *testing.T) {
	for _, name := range config.Tunnels() {
		b := newBench(t, leafPE(mpls, func(cfg *config.Router) { cfg.VPNs[0].Tunnel, cfg.VPNs[0].Group6 = name, ip("ff3e::c000:1") }))
		if pmsi := b.only(bgpmsg.IntraASIPMSI).Attrs.PMSI; pmsi == nil || !strings.HasPrefix(pmsi.Type.String(), string(name)) {
			t.Errorf("a VRF with %s tunnels advertises %v", name, pmsi)
		}
	}
}

func TestAnUnknownTunnelTypeIsNotTakenForIngressReplication(t *testing.T) {
	b := newBench(t, leafPE(func(cfg *config.Router) { cfg.VPNs[0].Tunnel = "unknown" }))
	if pmsi := b.only(bgpmsg.IntraASIPMSI).Attrs.PMSI; pmsi != nil {
		t.Fatalf("it advertises %v", pmsi)
	}
	equal(t, "reason", b.Tunnels()[0].Reason.Code, "tunnel-not-built")
}

func TestNoTunnelIsAdvertisedUnderAnAddressWhosePoolIsUsedUp(t *testing.T) {
	b := newBench(t, rootPE(selective, dual, func(cfg *config.Router) {
		cfg.Settings.Signal, cfg.Standby = inet.IPv6, true
		v := &cfg.VPNs[0]
		v.Tunnel, v.Group4, v.Group6 = config.TunnelPIMSSM, ip("232.192.0.1"), ip("ff3e::c000:1")
		v.SelectivePool4, v.SelectivePool6 = netip.MustParsePrefix("232.128.1.0/32"), netip.MustParsePrefix("ff3e::8001:0/112")
	}))
	leaf := neighbour("2001:db8:2::10", 1)
	leaf.join(b, bgpmsg.SourceTreeJoin, inet.SG(source, ssm))
	leaf.join(b, bgpmsg.SourceTreeJoin, inet.SG(source, ssm.Next()))
	var groups []netip.Addr
	for _, r := range b.originated(bgpmsg.SPMSI) {
		groups = append(groups, r.Attrs.PMSI.Group)
	}
	slices.SortFunc(groups, netip.Addr.Compare)
	same(t, "provider groups", groups, ip("232.128.1.0"), ip("ff3e::8001:0"), ip("ff3e::8001:1"))
}

func TestOnlyTheReportUsesPackageState(t *testing.T) {
	names, _ := filepath.Glob("*.go")
	var users []string
	for _, name := range names {
		file, err := parser.ParseFile(token.NewFileSet(), name, nil, parser.ImportsOnly)
		if err != nil {
			t.Fatal(err)
		}
		for _, spec := range file.Imports {
			if spec.Path.Value == `"mvpnlab/internal/model/state"` && !strings.HasSuffix(name, "_test.go") {
				users = append(users, name)
			}
		}
	}
	same(t, "files that import state", users, "report.go")
}
