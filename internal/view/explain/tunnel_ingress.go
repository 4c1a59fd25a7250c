package explain

import (
	"fmt"

	"mvpnlab/internal/model/state"
)

// ingressReplication explains the tunnels on which the root sends a labelled copy to each leaf, in UDP or along
// an LSP.
type ingressReplication struct{}

func (ingressReplication) describe(w *walk, end state.TunnelEnd) string {
	return fmt.Sprintf(" to %s with label %d", w.name(end.Endpoint), end.Label)
}

func (ingressReplication) follow(w *walk, root, leaf, _ string, end state.TunnelEnd) (crossing, *Break) {
	return w.alongSegments(root, leaf, end, 0)
}
