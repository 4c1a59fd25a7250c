package plan

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"mvpnlab/internal/base/suggest"
	"mvpnlab/internal/model/config"
)

// WithSettings returns the lab with some of a router's settings changed. The values are text, as config.RouterSettings
// reads it. It refuses only a lab that cannot be run, because a change that stops delivery may be exactly what the user
// wants to rehearse. A change of igp applies to the router's whole AS.
func (l *Lab) WithSettings(router string, changes map[string]string) (*Lab, error) {
	next := l.clone()
	node := next.Node(router)
	switch {
	case node == nil:
		return nil, fmt.Errorf("there is no router %q%s", router, suggest.Hint(router, l.Names((*Node).IsRouter)))
	case !node.IsRouter():
		return nil, fmt.Errorf("%s %q runs no router of ours, so it has no settings to change", node.Role, router)
	}
	var errs []error
	for _, name := range slices.Sorted(maps.Keys(changes)) {
		errs = append(errs, config.RouterSettings().Set(&node.Settings, name, changes[name]))
	}
	if err := errors.Join(append(errs, next.CheckUpstream(node), next.CheckReflectors(node), next.checkEncapsulation(node))...); err != nil {
		return nil, err
	}
	for i := range next.Nodes {
		if other := &next.Nodes[i]; other.IsProvider() && other.AS == node.AS {
			other.Settings.IGP = node.Settings.IGP
		}
	}
	return next, nil
}

// clone copies the parts of the lab that this package edits.
func (l *Lab) clone() *Lab {
	c := *l
	c.Nodes, c.Links, c.VPNs = slices.Clone(l.Nodes), slices.Clone(l.Links), slices.Clone(l.VPNs)
	return &c
}

// CheckUpstream checks that a node's upstream setting names a PE.
func (l *Lab) CheckUpstream(node *Node) error {
	name := node.Settings.Upstream
	if name == "" {
		return nil
	}
	isPE := func(n *Node) bool { return n.Plays() == config.RolePE }
	switch root := l.Node(name); {
	case root == nil:
		return fmt.Errorf("upstream names %q, which does not exist%s", name, suggest.Hint(name, l.Names(isPE)))
	case !isPE(root):
		return fmt.Errorf("upstream names %s %q; it takes a PE", root.Role, name)
	}
	return nil
}

// checkEncapsulation checks that a PE can build the tunnels of its VPNs.
func (l *Lab) checkEncapsulation(node *Node) error {
	for i := range l.VPNs {
		if v := &l.VPNs[i]; CannotServe(node, v) {
			return fmt.Errorf(`%q is a PE of vpn %q, whose %s tunnels need labels on the wire, so it must keep encapsulation = "mpls"; `+
				`give the VPN another tunnel first`, node.Name, v.Name, v.Tunnel)
		}
	}
	return nil
}

// CannotServe reports whether a node is a PE of a VPN whose tunnels need LDP, and runs none. An external node may.
func CannotServe(n *Node, v *VPN) bool {
	return config.Traits(v.Tunnel).NeedsLDP && n.IsRouter() && n.Settings.Encapsulation != config.EncapsulationMPLS && v.VRF(n.Name) != nil
}

// CheckReflectors checks that a node's reflectors setting names other RRs of its AS, none of which is its client.
func (l *Lab) CheckReflectors(node *Node) error {
	fits := func(n *Node) bool { return n.Plays() == config.RoleRR && n.AS == node.AS && n != node }
	for _, name := range node.Settings.Reflectors {
		switch rr := l.Node(name); {
		case rr == nil:
			return fmt.Errorf("reflectors names %q, which does not exist%s", name, suggest.Hint(name, l.Names(fits)))
		case !fits(rr):
			return fmt.Errorf("reflectors of %q names %s %q of AS %s; it takes other RRs of AS %s", node.Name, rr.Role, name, rr.AS, node.AS)
		case slices.Contains(rr.Settings.Reflectors, node.Name):
			return fmt.Errorf("%q and %q name each other in reflectors; only the lower tier names the upper", node.Name, name)
		}
	}
	return nil
}
