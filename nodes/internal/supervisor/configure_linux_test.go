package supervisor

import (
	"testing"

	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
)

func TestDuringAStageADirectRouterHasItsFinalVPNs(t *testing.T) {
	lab := func(selective bool) *plan.Lab {
		return &plan.Lab{
			Nodes: []plan.Node{
				{Name: "staged", Role: config.RolePE, AS: 1, Settings: config.Settings{Commit: config.CommitStaged}},
				{Name: "direct", Role: config.RolePE, AS: 1, Settings: config.Settings{Commit: config.CommitDirect}},
			},
			VPNs: []plan.VPN{{Name: "tv", Tunnel: config.TunnelIngressReplication, Selective: selective, VRFs: []plan.VRF{{PE: "staged"}, {PE: "direct"}}}},
		}
	}
	configs := (&supervisor{plan: lab(false), target: lab(true)}).routerConfigs()
	if staged, direct := configs["staged"].VPNs[0].Selective, configs["direct"].VPNs[0].Selective; staged || !direct {
		t.Errorf("the staged router has the final setting: %t; the direct one: %t", staged, direct)
	}
}
