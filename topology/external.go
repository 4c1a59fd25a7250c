package topology

import (
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/zclconf/go-cty/cty"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/model/plan"
	"mvpnlab/internal/wire/isismsg"
)

// external holds the parts of an external block that cannot be evaluated until the addresses are derived.
type external struct {
	name    string
	ctx     *hcl.EvalContext
	command *hclsyntax.Attribute
	files   []block
}

func (l *loader) readExternal(attrs *attributes, node *plan.Node) external {
	node.StandsAs = config.RolePE
	apply(attrs, plan.ExternalSettings(), node)
	for _, name := range config.RouterSettings().Names() {
		attr := attrs.body.Attributes[name]
		if attr != nil && !slices.Contains([]string{"underlay", "signal", "inter_as", "reflectors", "igp", "overload"}, name) {
			l.warnf(attr.NameRange, "%s has no effect on an external node, which runs a program of its own; put it in that program's configuration", name)
		}
	}
	node.Capabilities = l.capabilities(attrs)
	ext := external{ctx: attrs.ctx, command: attrs.take("command")}
	names := map[string]bool{}
	for _, b := range l.children(attrs.body, attrs.ctx) {
		switch {
		case b.Type != "file":
			l.unknownBlock(b, "file")
		case !l.hasLabels(b, "NAME"):
		case !isFileName(b.Labels[0]):
			l.errorf(b.LabelRanges[0], "%.80q cannot name a file in the node's folder: %s", b.Labels[0], fileNameRule)
		case names[b.Labels[0]]:
			l.errorf(b.LabelRanges[0], "this node already has a file %q", b.Labels[0])
		default:
			names[b.Labels[0]] = true
			ext.files = append(ext.files, b)
		}
	}
	return ext
}

func (l *loader) capabilities(attrs *attributes) []string {
	attr, value, ok := attrs.value("capabilities")
	if !ok {
		return nil
	}
	names, _ := l.asTexts(attr, value)
	for i, name := range names {
		if names[i] = strings.TrimPrefix(strings.ToUpper(name), "CAP_"); names[i] == "ALL" || names[i] == "" {
			l.errorf(attr.Expr.Range(), `capabilities takes single capabilities by name, such as ["SYS_ADMIN"], not %q`, name)
		}
	}
	return names
}

// renderExternals evaluates commands and files, which can refer to self, nodes, sites, vpns and folder.
func (l *loader) renderExternals() {
	if len(l.externals) == 0 || l.stopped() {
		return
	}
	configs := l.lab.RouterConfigs()
	shared, templates := l.labValues(configs), map[string]hcl.Expression{}
	for _, ext := range l.externals {
		node := l.nodes[ext.name]
		self := nodeValues(node, configs[ext.name])
		self["peers"] = list(configs[ext.name].Peers, l.peerValue)
		variables := map[string]cty.Value{"self": cty.ObjectVal(self)}
		maps.Copy(variables, shared)
		within := func(outer *hcl.EvalContext) *hcl.EvalContext {
			ctx := outer.NewChild()
			ctx.Variables = variables
			return ctx
		}
		if ext.command != nil {
			node.Command = l.command(ext.command, within(ext.ctx))
		}
		for _, b := range ext.files {
			b.ctx = within(b.ctx)
			node.Files = append(node.Files, plan.File{Name: b.Labels[0], Content: l.fileContent(b, templates)})
		}
	}
}

func (l *loader) command(attr *hclsyntax.Attribute, ctx *hcl.EvalContext) []string {
	value := l.evaluate(attr.Expr, ctx)
	if !value.IsWhollyKnown() || value.IsNull() {
		return nil
	}
	if !isList(value.Type()) {
		l.errorf(attr.Expr.Range(), `command takes a list, such as ["bird", "-f"], since no shell splits it`)
		return nil
	}
	command, ok := l.asTexts(attr, value)
	if ok && (len(command) == 0 || command[0] == "" || strings.Contains(strings.Join(command, ""), "\x00")) {
		l.errorf(attr.Expr.Range(), "command needs a program's name first, and cannot hold a NUL character")
	}
	return command
}

func (l *loader) fileContent(b block, templates map[string]hcl.Expression) string {
	attrs := l.attributes(b)
	content, _ := attrs.text("content")
	path, fromTemplate := attrs.text("template")
	attrs.finish()
	l.refuseBlocks(b)
	attr := b.body.Attributes["template"]
	if (attr == nil) == (b.body.Attributes["content"] == nil) {
		l.errorf(b.DefRange, `file %q needs either content = "..." or template = "PATH"`, b.Labels[0])
		return ""
	}
	if !fromTemplate {
		return content
	}
	name := filepath.Join(filepath.Dir(b.DefRange.Filename), path)
	if _, tried := templates[name]; !tried || !filepath.IsLocal(path) {
		templates[name] = l.template(name, path, attr.Expr.Range())
	}
	if templates[name] != nil {
		if value := l.evaluate(templates[name], b.ctx); value.IsWhollyKnown() {
			content, _ = l.asText(attr, value)
		}
	}
	return content
}

// template reads a file from the folder of the lab file that names it. It refuses other folders, so that someone else's
// lab cannot read the user's files.
func (l *loader) template(name, path string, at hcl.Range) hcl.Expression {
	if !filepath.IsLocal(path) {
		l.errorf(at, "template %q is outside the lab file's folder; put it beside the lab file, or in a folder under it", path)
		return nil
	}
	raw, err := readAtMost(maxBytes, func() (*os.File, error) { return os.OpenInRoot(filepath.Dir(at.Filename), path) })
	if err != nil {
		l.errorf(at, "cannot read template %s: %v", name, cause(err))
		return nil
	}
	if len(raw) > maxBytes {
		l.errorf(at, "template %s is larger than %d MiB, which is the limit", name, maxBytes>>20)
		return nil
	}
	text, _ := decodeText(raw)
	l.sources[name] = text
	if _, ok := l.lex(name, text, hclsyntax.LexTemplate); !ok {
		return nil
	}
	expr, diags := hclsyntax.ParseTemplate(text, name, hcl.InitialPos)
	if l.add(diags...); diags.HasErrors() {
		return nil
	}
	l.meter.install(expr)
	l.meter.wrap(&expr, l.meter.weigh)
	return expr
}

func (l *loader) labValues(configs map[string]*config.Router) map[string]cty.Value {
	nodes, sites, vpns := map[string]cty.Value{}, map[string]cty.Value{}, map[string]cty.Value{}
	for name, c := range configs {
		nodes[name] = cty.ObjectVal(nodeValues(l.nodes[name], c))
	}
	for _, site := range l.lab.Sites {
		sites[site.Name] = cty.ObjectVal(map[string]cty.Value{
			"name": cty.StringVal(site.Name), "vpn": cty.StringVal(site.VPN),
			"ipv4": cty.StringVal(site.Prefix4.String()), "ipv6": cty.StringVal(site.Prefix6.String()),
			"host4": address(site.Host.Addr4.Addr()), "host6": address(site.Host.Addr6.Addr()),
		})
	}
	for _, vpn := range l.lab.VPNs {
		rds := map[string]cty.Value{}
		for _, vrf := range vpn.VRFs {
			rds[vrf.PE] = cty.StringVal(vrf.RD.String())
		}
		vpns[vpn.Name] = cty.ObjectVal(map[string]cty.Value{
			"name": cty.StringVal(vpn.Name), "id": cty.NumberIntVal(int64(vpn.ID)),
			"route_target": cty.StringVal(vpn.Target.String()), "rds": cty.ObjectVal(rds),
		})
	}
	return map[string]cty.Value{
		"nodes": cty.ObjectVal(nodes), "sites": cty.ObjectVal(sites), "vpns": cty.ObjectVal(vpns), "folder": cty.StringVal(plan.Folder),
	}
}

func nodeValues(node *plan.Node, c *config.Router) map[string]cty.Value {
	return map[string]cty.Value{
		"name": cty.StringVal(node.Name), "role": cty.StringVal(string(node.Plays())), "as": cty.NumberIntVal(int64(node.AS)),
		"underlay": cty.StringVal(string(node.Settings.Underlay)),
		"igp":      cty.StringVal(string(node.Settings.IGP)), "overload": cty.BoolVal(node.Settings.Overload), "net": cty.StringVal(isismsg.NET(node.RouterID)),
		"encapsulation": cty.StringVal(string(node.Settings.Encapsulation)), "explicit_null": cty.BoolVal(node.Settings.ExplicitNull),
		"router_id": address(node.RouterID), "loopback": address(c.SignalAddr()),
		"loopback4": address(node.Loopback4), "loopback6": address(node.Loopback6),
		"interfaces": list(c.Interfaces, interfaceValue),
	}
}

func interfaceValue(port *config.Interface) cty.Value {
	values := map[string]cty.Value{
		"name": cty.StringVal(port.Name), "kind": cty.StringVal(string(port.Kind)), "peer": cty.StringVal(port.Peer),
		"vpn": cty.StringVal(port.VPN), "mac": cty.StringVal(port.MAC.String()), "mtu": cty.NumberIntVal(int64(port.MTU)),
		"metric": cty.NumberIntVal(int64(port.Metric)),
	}
	for _, f := range inet.Families() {
		digit, prefix := inet.Pick(f, "4", "6"), ""
		if port.Prefix(f).IsValid() {
			prefix = port.Prefix(f).String()
		}
		values["address"+digit], values["prefix"+digit] = address(port.Addr(f)), cty.StringVal(prefix)
		values["peer_address"+digit] = address(port.PeerAddr(f))
	}
	return cty.ObjectVal(values)
}

func (l *loader) peerValue(peer *config.Peer) cty.Value {
	return cty.ObjectVal(map[string]cty.Value{
		"name": cty.StringVal(peer.Name), "role": cty.StringVal(string(l.nodes[peer.Name].Plays())), "as": cty.NumberIntVal(int64(peer.AS)),
		"address": address(peer.Remote), "local": address(peer.Local), "transport": cty.StringVal(string(inet.FamilyOf(peer.Remote))),
		"interface": cty.StringVal(peer.Interface), "vpn": cty.StringVal(peer.VPN),
		"client": cty.BoolVal(peer.Client), "multihop": cty.BoolVal(peer.Multihop),
		"carries_unicast": cty.BoolVal(peer.CarriesUnicast), "carries_vpn": cty.BoolVal(peer.CarriesVPN),
	})
}

// address is empty text for an address that is not there.
func address(addr netip.Addr) cty.Value {
	if !addr.IsValid() {
		return cty.StringVal("")
	}
	return cty.StringVal(addr.String())
}

func list[T any](items []T, value func(*T) cty.Value) cty.Value {
	values := make([]cty.Value, len(items))
	for i := range items {
		values[i] = value(&items[i])
	}
	return cty.TupleVal(values)
}
