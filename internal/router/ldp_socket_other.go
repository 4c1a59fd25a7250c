//go:build !linux

package router

import (
	"context"
	"errors"
	"net"
	"net/netip"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/dataplane/kernel"
)

type kernelLDP struct{}

func (kernelLDP) openHellos(kernel.Link, inet.Family, func([]helloPacket)) (helloSocket, error) {
	return nil, errors.ErrUnsupported
}

func (kernelLDP) listenLDP() (net.Listener, error) { return nil, errors.ErrUnsupported }

func (kernelLDP) dialLDP(context.Context, netip.Addr, netip.Addr) (net.Conn, error) {
	return nil, errors.ErrUnsupported
}
