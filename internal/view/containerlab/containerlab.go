// Package containerlab turns a lab into a topology for containerlab, whose nodes run alone from configuration files.
package containerlab

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/netip"
	"path"
	"strconv"
	"strings"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/router/standalone"
)

// Paths inside containers.
const (
	configPath  = "/etc/mvpnlab/router.json"
	filesFolder = "/etc/mvpnlab"
)

// Export is the content of an exported lab's folder.
type Export struct {
	// Notes say what the user must do, or what of the lab is left out.
	Notes []string
	// files ends with the topology file.
	files []file
}

type file struct {
	// name is relative, with slashes.
	name, content string
	executable    bool
}

type exporter struct {
	Export
	lab          *plan.Lab
	image        string
	nodes, links strings.Builder
	// labName and names are the names that the lab and its nodes have in the export. taken holds the name of every
	// container.
	labName string
	names   map[string]string
	taken   map[string]bool
}

// New exports a lab whose routers and hosts run image.
func New(lab *plan.Lab, image string) (*Export, error) {
	x := &exporter{lab: lab, image: image, labName: withoutVariables(lab.Name)}
	if x.labName != lab.Name {
		x.notef("the lab is exported as %s, because containerlab would take a part of its name for a variable", x.labName)
	}
	x.nameNodes()
	configs, igp := lab.RouterConfigs(), lab.IGP(plan.Down{})
	for i := range lab.Sites {
		configs[lab.Sites[i].Name] = hostConfig(&lab.Sites[i])
	}
	for i := range lab.Nodes {
		node, c := &lab.Nodes[i], configs[lab.Nodes[i].Name]
		if node.IsProvider() {
			c.Routes = igp.GivenRoutes(node.Name)
		}
		if err := x.addNode(node, c); err != nil {
			return nil, err
		}
	}
	for _, link := range lab.Links {
		x.addLink(link.A, link.B, link.MTU)
		if link.Impairment != (plan.Impairment{}) {
			x.notef("the delay, jitter, loss and rate of link %s are not exported; set them with `containerlab tools netem`", link.Name)
		}
	}
	for i := range lab.Sites {
		x.addLAN(&lab.Sites[i])
	}

	var text strings.Builder
	text.WriteString("# Written by mvpnlab export. `mvpnlab image` builds the image.\n")
	for _, note := range x.Notes {
		fmt.Fprintf(&text, "# Note: %s\n", note)
	}
	fmt.Fprintf(&text, "name: %s\n\ntopology:\n  nodes:\n%s", quote(x.labName), &x.nodes)
	if x.links.Len() > 0 {
		fmt.Fprintf(&text, "\n  links:\n%s", &x.links)
	}
	x.files = append(x.files, file{name: x.labName + ".clab.yml", content: text.String()})
	return &x.Export, nil
}

func (x *exporter) notef(format string, args ...any) {
	x.Notes = append(x.Notes, fmt.Sprintf(format, args...))
}

// hostConfig sends a host's unicast to the first router on its LAN, and its multicast to the LAN.
func hostConfig(site *plan.Site) *config.Router {
	host, gateway := site.Host, site.Routers[0]
	return &config.Router{
		Version: config.Version, Name: site.Name, Role: config.RoleHost, Settings: config.DefaultSettings(),
		Interfaces: []config.Interface{{Name: host.Interface, Kind: config.KindLAN, Addrs: []netip.Prefix{host.Addr4, host.Addr6}, MTU: site.MTU}},
		Routes: []config.Route{
			{Prefix: netip.MustParsePrefix("0.0.0.0/0"), Via: gateway.Addr4.Addr(), Interface: host.Interface},
			{Prefix: netip.MustParsePrefix("::/0"), Via: gateway.Addr6.Addr(), Interface: host.Interface},
			{Prefix: netip.MustParsePrefix("224.0.0.0/4"), Interface: host.Interface},
		},
	}
}

func (x *exporter) addNode(node *plan.Node, c *config.Router) error {
	for i := range c.Interfaces { // whoever makes the interfaces picks their MAC addresses
		c.Interfaces[i].MAC, c.Interfaces[i].PeerMAC = inet.MAC{}, inet.MAC{}
	}
	text, err := json.MarshalIndent(c, "", "  ")
	if err != nil {
		return fmt.Errorf("the configuration of %s: %w", node.Name, err)
	}
	own := x.names[node.Name]
	name := path.Join("nodes", own+".json")
	x.files = append(x.files, file{name: name, content: string(text) + "\n"})

	ours := container{
		name: own, image: x.image, network: "none", cmd: "router --config " + configPath,
		binds: []string{name + ":" + configPath + ":ro"}, sysctls: x.sysctls(c),
	}
	switch {
	case node.Image != "":
		// A foreign image cannot be told its addresses. So a container with our image joins its network namespace and
		// sets them.
		theirs := container{name: own, image: node.Image, network: "none", entrypoint: shellWords(node.CommandIn(filesFolder)), sysctls: ours.sysctls}
		for _, f := range node.Files {
			x.files = append(x.files, file{path.Join("files", own, f.Name), f.ContentIn(filesFolder), true})
		}
		if len(node.Files) > 0 {
			theirs.binds = []string{path.Join("files", own) + ":" + filesFolder}
		}
		theirs.write(&x.nodes)
		ours.name, ours.network, ours.sysctls = x.freeName(own+"-addresses"), "container:"+own, nil
	case len(node.Command) > 0:
		x.notef("external node %s has no image, so it gets its addresses and runs nothing", node.Name)
	}
	ours.write(&x.nodes)
	return nil
}

func (x *exporter) sysctls(c *config.Router) []standalone.Sysctl {
	sysctls := standalone.Sysctls(c)
	if site := x.lab.Site(c.Name); site != nil {
		if site.IGMPVersion == 2 {
			sysctls = append(sysctls, standalone.Sysctl{Name: "net.ipv4.conf.all.force_igmp_version", Value: "2"})
		}
		if site.MLDVersion == 1 {
			sysctls = append(sysctls, standalone.Sysctl{Name: "net.ipv6.conf.all.force_mld_version", Value: "1"})
		}
	}
	return sysctls
}

// addLAN needs a bridge only for a multi-homed site. Containerlab uses bridges of the host machine, so a bridge's name
// must be short and must differ between labs.
func (x *exporter) addLAN(site *plan.Site) {
	if len(site.Routers) == 1 {
		x.addLink(site.Host, site.Routers[0], site.MTU)
		return
	}
	var bridge string
	for seed := x.lab.Name + "/" + site.Name; bridge == "" || x.taken[bridge]; seed += "/" {
		bridge = fmt.Sprintf("lan%.4x", sha256.Sum256([]byte(seed)))
	}
	x.names[site.Name+"/bridge"], x.taken[bridge] = bridge, true
	fmt.Fprintf(&x.nodes, "    %s:\n      kind: bridge\n", quote(bridge))
	x.notef("the LAN of %s needs a bridge before the lab is deployed: ip link add %s up type bridge mcast_snooping 0", site.Name, bridge)
	for i, end := range append([]plan.End{site.Host}, site.Routers...) {
		x.addLink(end, plan.End{Node: site.Name + "/bridge", Interface: bridge + "p" + strconv.Itoa(i)}, site.MTU)
	}
}

func (x *exporter) addLink(a, b plan.End, mtu int) {
	fmt.Fprintf(&x.links, "    - endpoints: [%s, %s]\n      mtu: %d\n", quote(x.names[a.Node]+":"+a.Interface), quote(x.names[b.Node]+":"+b.Interface), mtu)
}
