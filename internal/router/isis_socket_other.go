//go:build !linux

package router

import (
	"errors"

	"mvpnlab/internal/dataplane/kernel"
)

func openFrameSocket(kernel.Link, func(frames [][]byte)) (frameSocket, error) {
	return nil, errors.ErrUnsupported
}
