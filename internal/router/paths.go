package router

import "mvpnlab/internal/base/inet"

// linkPath is one address family on one link. BFD watches each separately (RFC 5881 section 2).
type linkPath struct {
	iface  string
	family inet.Family
}

// pathDead reports whether BFD has found that a link does not carry a family, although it has carrier. That holds from
// the failure of a session that was Up until the session is Up again, or until either end turns out to run it no more.
// A path on which BFD has never been Up is not dead.
func (r *router) pathDead(iface string, family inet.Family) bool {
	return r.deadPaths[linkPath{iface, family}]
}

// setPathDead tells the protocols if a path has died or returned.
func (r *router) setPathDead(path linkPath, dead bool) {
	if r.deadPaths[path] == dead {
		return
	}
	if r.deadPaths == nil {
		r.deadPaths = map[linkPath]bool{}
	}
	r.deadPaths[path] = dead
	r.activity++
	r.staleUnderlay = true
	for _, p := range r.protocols {
		p.pathChanged(path.iface, path.family)
	}
}
