package scenarios

import (
	"context"
	"encoding/hex"
	"errors"
	"strings"
	"time"

	"mvpnlab/internal/router/control"
	"mvpnlab/nodes"
)

// fault turns a change to the lab into a step, which lasts until the routers have converged again.
func fault(kind changeKind, change func(context.Context, *nodes.Lab) error) action {
	return func(ctx context.Context, s *session) (string, error) {
		s.noteChange(kind, s.plan, false)
		if err := change(ctx, s.lab); err != nil {
			return "", err
		}
		return s.settle(ctx, settleLimit)
	}
}

func decodeFail(a *arguments) action {
	node := a.node(a.label(0))
	fail := fault(failure, func(ctx context.Context, lab *nodes.Lab) error { return lab.Fail(ctx, node) })
	return func(ctx context.Context, s *session) (string, error) {
		for _, r := range s.streams {
			r.joins.leaveAll(node, time.Now()) // a host loses its joins
		}
		return fail(ctx, s)
	}
}

func decodeRestore(a *arguments) action {
	node := a.node(a.label(0))
	restore := fault(repair, func(ctx context.Context, lab *nodes.Lab) error { return lab.Restore(ctx, node) })
	return func(ctx context.Context, s *session) (string, error) {
		s.forgetBottlenecks()
		return restore(ctx, s)
	}
}

func decodeFailLink(a *arguments) action {
	x, y := a.link()
	silent := a.flag(a.optional("silent", "false"))
	return fault(failure, func(ctx context.Context, lab *nodes.Lab) error { return lab.FailLink(ctx, x, y, silent) })
}

func decodeRestoreLink(a *arguments) action {
	x, y := a.link()
	a.flag(a.optional("silent", "false")) // may mirror the fail_link; either kind of failure ends
	return fault(repair, func(ctx context.Context, lab *nodes.Lab) error { return lab.RestoreLink(ctx, x, y) })
}

func decodeImpair(a *arguments) action {
	x, y := a.link()
	impairment, diagnostics := a.block.Impairment()
	a.checkedElsewhere(diagnostics)
	return func(ctx context.Context, s *session) (string, error) {
		s.forgetBottlenecks()
		kind := repair
		if impairment.Loss > 0 {
			kind = failure
		}
		s.noteChange(kind, s.plan, false)
		return "", s.lab.Impair(ctx, x, y, impairment)
	}
}

func decodeInject(a *arguments) action {
	router, peer := a.router(a.label(0)), nameOf(a.nodeLike(a.label(1), "router", speaksBGP))
	a.peers(router, peer)
	octets, _ := parse(a, a.required("hex"), parseHex)
	injection := control.Injection{Peer: peer, Transport: a.transport(), Bytes: octets}
	return fault(failure, func(ctx context.Context, lab *nodes.Lab) error { return lab.Inject(ctx, router, injection) })
}

// parseHex reads octets that white space, colons or commas may separate. A # starts a comment.
func parseHex(text string) ([]byte, error) {
	var digits strings.Builder
	for line := range strings.Lines(strings.ToLower(text)) {
		line, _, _ = strings.Cut(line, "#")
		for word := range strings.FieldsFuncSeq(line, func(r rune) bool { return strings.ContainsRune(" \t\r\n:,", r) }) {
			digits.WriteString(strings.TrimPrefix(word, "0x"))
		}
	}
	octets, err := hex.DecodeString(digits.String())
	switch {
	case errors.Is(err, hex.ErrLength):
		return nil, errors.New("it has an odd number of digits")
	case err != nil || len(octets) == 0:
		return nil, errors.New(`it takes octets in hexadecimal, such as "ffff 0013 04"`)
	}
	return octets, nil
}
