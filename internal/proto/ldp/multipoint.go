package ldp

import (
	"cmp"
	"maps"
	"reflect"
	"slices"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/labelspace"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/state"
	"mvpnlab/internal/wire/ldpmsg"
)

// multipoint is the state of mLDP. Each wish for an LSP resolves to the FEC that stands for it toward the root, and the
// wishes with the same such FEC share a tree, and so one label.
type multipoint struct {
	wishes map[wishKey]*wish
	trees  map[inet.P2MP]*tree
	// staleTrees are to be installed and signalled again. If staleRoots is set, all wishes are to be resolved first.
	staleTrees map[inet.P2MP]bool
	staleRoots bool
	treeLabels *labelspace.Pool
}

func newMultipoint() multipoint {
	return multipoint{
		wishes: map[wishKey]*wish{}, trees: map[inet.P2MP]*tree{}, staleTrees: map[inet.P2MP]bool{},
		treeLabels: labelspace.NewPool(labelspace.MLDP),
	}
}

// wishKey is a FEC as a peer has mapped it or, without a peer, as the router itself has joined it.
type wishKey struct {
	peer *peer
	fec  inet.P2MP
}

type wish struct {
	remoteLabel // a peer's
	// rd and entry are the router's own, as Join has them.
	rd    inet.RD
	entry forward.LabelEntry
	// tree is the key of the tree to which the wish belongs.
	tree inet.P2MP
}

// tree is the router's part in one point-to-multipoint LSP.
type tree struct {
	wishes map[wishKey]*wish
	// root is set if the LSP begins here. Otherwise link leads toward the root, if there is a route.
	root bool
	link string
	// upstream is the peer that has been given label, and told is the session on which that was last done.
	upstream *peer
	label    inet.Label
	told     *Conn
	// entry is what the forwarder has: the label's entry, or at the root only the branches.
	entry  forward.LabelEntry
	reason *state.Reason
}

// Join makes the router a leaf of an LSP, or changes what it does with the LSP's packets. The RD is that of the A-D route
// which names the LSP.
func (in *Instance) Join(lsp inet.P2MP, rd inet.RD, entry forward.LabelEntry) {
	in.addWish(wishKey{fec: lsp}, &wish{rd: rd, entry: entry})
}

// Leave undoes Join.
func (in *Instance) Leave(lsp inet.P2MP) { in.dropWish(wishKey{fec: lsp}) }

// RootsChanged is called when the results of TowardRoot may have changed.
func (in *Instance) RootsChanged() {
	if len(in.wishes) > 0 {
		in.staleRoots, in.dirty = true, true
	}
}

func (in *Instance) addWish(key wishKey, w *wish) {
	if in.dropWish(key); key.peer != nil {
		key.peer.wishes++
	}
	in.wishes[key], w.tree = w, in.resolve(key.fec, w.rd)
	if in.trees[w.tree] == nil {
		in.trees[w.tree] = &tree{wishes: map[wishKey]*wish{}}
	}
	in.trees[w.tree].wishes[key] = w
	in.staleTrees[w.tree], in.dirty = true, true
}

func (in *Instance) dropWish(key wishKey) {
	if w := in.wishes[key]; w != nil {
		if delete(in.wishes, key); key.peer != nil {
			key.peer.wishes--
		}
		delete(in.trees[w.tree].wishes, key)
		in.staleTrees[w.tree], in.dirty = true, true
	}
}

func (in *Instance) settleTrees() {
	if in.staleRoots {
		in.staleRoots = false
		for _, key := range slices.Collect(maps.Keys(in.wishes)) {
			in.addWish(key, in.wishes[key])
		}
	}
	if len(in.staleTrees) == 0 {
		return
	}
	for _, fec := range slices.SortedFunc(maps.Keys(in.staleTrees), inet.P2MP.Compare) {
		t := in.trees[fec]
		before := *t
		in.settleTree(fec, t)
		if t.label != before.label || !reflect.DeepEqual(t.entry, before.entry) {
			in.out.Trees, in.out.Active = append(in.out.Trees, innermost(fec)), true
		}
		if len(t.wishes) == 0 {
			delete(in.trees, fec)
		}
	}
	in.staleTrees = map[inet.P2MP]bool{}
}

// settleTree installs a tree and signals it upstream (RFC 6388 section 2.4).
func (in *Instance) settleTree(fec inet.P2MP, t *tree) {
	wasRoot := t.root
	var upstream *peer
	if t.root, t.link, t.reason = in.owns(fec.Root), "", nil; !t.root {
		upstream, t.link, t.reason = in.upstream(fec.Root)
	}
	entry, wanted := in.forwarding(fec, t, upstream)
	if upstream != nil && !wanted {
		upstream, t.reason = nil, onlyUpstream
	}
	if t.upstream != upstream {
		in.retract(fec, t) // the old label goes before the new one comes, so that no packet is doubled (section 2.4.3)
	}
	if wasRoot && !t.root && len(t.entry.Out) > 0 {
		in.forwarder.SetBranches(fec, nil)
		t.entry = forward.LabelEntry{}
	}
	switch {
	case t.root && !slices.Equal(entry.Out, t.entry.Out):
		t.entry = forward.LabelEntry{Out: entry.Out}
		in.forwarder.SetBranches(fec, entry.Out)
	case upstream != nil:
		in.signal(fec, t, upstream, entry)
	}
}

// forwarding returns what becomes of a tree's packets, and whether anyone wants them. The upstream peer's own mapping is
// retained, but gets no packets.
func (in *Instance) forwarding(fec inet.P2MP, t *tree, upstream *peer) (entry forward.LabelEntry, wanted bool) {
	var own []forward.Tunnel
	for key, w := range t.wishes {
		switch {
		case key.peer == nil && !t.root:
			entry.Table, entry.Others, own, wanted = w.entry.Table, w.entry.Others, w.entry.Out, true
		case key.peer != nil && key.peer != upstream:
			entry.Out, wanted = append(entry.Out, in.branch(key.peer, w.label)), true
		}
	}
	slices.SortFunc(entry.Out, func(a, b forward.Tunnel) int {
		return cmp.Or(cmp.Compare(a.Port, b.Port), cmp.Compare(a.Label, b.Label))
	})
	entry.Out, entry.P2MP = append(slices.Compact(entry.Out), own...), innermost(fec)
	return entry, wanted
}

// branch chooses one of the links to a peer, if possible one by which it is routed (RFC 6388 section 2.4.1.2).
func (in *Instance) branch(p *peer, label inet.Label) forward.Tunnel {
	var routed []string
	for _, path := range p.paths {
		if hop, ok := in.routing.Lookup(path.adjacency.transport); ok {
			routed = append(routed, hop.Interface)
		}
	}
	rank := func(path *path) int {
		if slices.Contains(routed, path.link.Name) {
			return 0
		}
		return 1
	}
	path := slices.MinFunc(p.paths, func(a, b *path) int {
		return cmp.Or(rank(a)-rank(b), cmp.Compare(a.link.Name, b.link.Name), a.Local.Compare(b.Local))
	})
	return forward.ToBranch(path.link.Name, cmp.Or(path.Peer, path.adjacency.source), label)
}

func (in *Instance) signal(fec inet.P2MP, t *tree, upstream *peer, entry forward.LabelEntry) {
	if t.upstream == nil {
		if t.label = in.treeLabels.Take(); t.label == 0 {
			t.reason = noLabel
			return
		}
		t.upstream = upstream
	}
	if !reflect.DeepEqual(entry, t.entry) {
		if t.entry = entry; !in.setLabel(t.label, entry) {
			in.retract(fec, t)
			t.reason = noLabel
			return
		}
	}
	if c := upstream.session(); c != nil && c != t.told {
		t.told = c
		in.send(c, ldpmsg.Mapping(ldpmsg.P2MPFEC(fec), t.label))
	}
}

// retract removes a tree's label, and withdraws it from the peer that has it.
func (in *Instance) retract(fec inet.P2MP, t *tree) {
	if t.upstream == nil {
		return
	}
	in.forwarder.DeleteLabel(t.label)
	in.treeLabels.Free(t.label)
	if t.told != nil && t.told.state == operational {
		in.send(t.told, ldpmsg.Withdraw(ldpmsg.P2MPFEC(fec), t.label))
	}
	t.upstream, t.label, t.told, t.entry = nil, 0, nil, forward.LabelEntry{}
}
