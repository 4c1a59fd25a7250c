package router

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/rawsock"
	"mvpnlab/internal/dataplane/kernel"
	"mvpnlab/internal/proto/ldp"
	"mvpnlab/internal/wire/ldpmsg"
)

// networkControl is the traffic class of routing protocols.
const networkControl = 0xc0

// kernelLDP is the kernel's ldpNetwork.
type kernelLDP struct{}

func (kernelLDP) listenLDP() (net.Listener, error) {
	c := net.ListenConfig{Control: sessionOptions, KeepAlive: -1}
	c.SetMultipathTCP(false)
	return c.Listen(context.Background(), "tcp", fmt.Sprint(":", ldpmsg.Port))
}

func (kernelLDP) dialLDP(ctx context.Context, local, remote netip.Addr) (net.Conn, error) {
	d := net.Dialer{LocalAddr: &net.TCPAddr{IP: local.AsSlice()}, Control: sessionOptions, KeepAlive: -1}
	sock, err := d.DialContext(ctx, "tcp", netip.AddrPortFrom(remote, ldpmsg.Port).String())
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err // the addresses add nothing
	}
	return sock, err
}

// sessionOptions gives a session's packets the hop limit that a neighbour with GTSM expects (RFC 7552 section 9).
func sessionOptions(network, _ string, raw syscall.RawConn) (err error) {
	return errors.Join(raw.Control(func(fd uintptr) {
		set := func(level, option, value int) {
			err = errors.Join(err, unix.SetsockoptInt(int(fd), level, option, value))
		}
		set(unix.IPPROTO_IP, unix.IP_TTL, ldp.HopLimit)
		set(unix.IPPROTO_IP, unix.IP_TOS, networkControl)
		if network == "tcp6" {
			set(unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS, ldp.HopLimit)
			set(unix.IPPROTO_IPV6, unix.IPV6_TCLASS, networkControl)
		}
	}), err)
}

// udpHellos is bound to a link and to the group, so nothing else arrives on it.
type udpHellos struct {
	file  *os.File
	index int
	group netip.Addr
}

func (kernelLDP) openHellos(link kernel.Link, f inet.Family, deliver func([]helloPacket)) (helloSocket, error) {
	group := ldpmsg.HelloGroup(f)
	fd, err := unix.Socket(rawsock.Domain(group), unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("open a UDP socket: %w", err)
	}
	s := udpHellos{os.NewFile(uintptr(fd), "LDP socket"), link.Index, group}
	if err := s.listen(fd, link.Name); err != nil {
		s.close()
		return nil, fmt.Errorf("listen to %v on UDP port %d: %w", group, ldpmsg.Port, err)
	}
	go s.receive(deliver)
	return s, nil
}

func (s udpHellos) listen(fd int, iface string) error {
	err := errors.Join(unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1), unix.BindToDevice(fd, iface))
	if s.group.Is4() {
		err = errors.Join(err,
			unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_LOOP, 0),
			unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TOS, networkControl),
			unix.SetsockoptIPMreqn(fd, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP, &unix.IPMreqn{Multiaddr: s.group.As4(), Ifindex: int32(s.index)}))
	} else {
		err = errors.Join(err,
			unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_LOOP, 0),
			unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_TCLASS, networkControl),
			unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS, ldp.HopLimit),
			unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_RECVHOPLIMIT, 1),
			unix.SetsockoptIPv6Mreq(fd, unix.IPPROTO_IPV6, unix.IPV6_JOIN_GROUP, &unix.IPv6Mreq{Multiaddr: s.group.As16(), Interface: uint32(s.index)}))
	}
	return errors.Join(err, unix.Bind(fd, rawsock.Sockaddr(s.group, ldpmsg.Port)))
}

// receive delivers the datagrams that are waiting, batch by batch, until the socket is closed.
func (s udpHellos) receive(deliver func([]helloPacket)) {
	raw, err := s.file.SyscallConn()
	buffer, control := make([]byte, 2048), make([]byte, unix.CmsgSpace(4))
	for err == nil {
		var packets []helloPacket
		err = raw.Read(func(fd uintptr) bool {
			for range framesPerBatch {
				n, controlLen, _, from, err := unix.Recvmsg(int(fd), buffer, control, 0)
				if errors.Is(err, unix.EAGAIN) {
					return len(packets) > 0
				}
				switch from := from.(type) {
				case *unix.SockaddrInet4:
					packets = append(packets, helloPacket{from: netip.AddrFrom4(from.Addr), pdu: slices.Clone(buffer[:n])})
				case *unix.SockaddrInet6:
					if controlLen >= unix.CmsgLen(4) { // the only control message that was asked for
						hopLimit := uint8(binary.NativeEndian.Uint32(control[unix.CmsgLen(0):]))
						packets = append(packets, helloPacket{netip.AddrFrom16(from.Addr), hopLimit, slices.Clone(buffer[:n])})
					}
				}
			}
			return true
		})
		if len(packets) > 0 {
			deliver(packets)
		}
	}
}

func (s udpHellos) send(source netip.Addr, pdu []byte) error {
	var info []byte
	if source.Is4() {
		info = unix.PktInfo4(&unix.Inet4Pktinfo{Ifindex: int32(s.index), Spec_dst: source.As4()})
	} else {
		info = unix.PktInfo6(&unix.Inet6Pktinfo{Ifindex: uint32(s.index), Addr: source.As16()})
	}
	return rawsock.Control(s.file, func(fd int) error { return unix.Sendmsg(fd, pdu, info, rawsock.Sockaddr(s.group, ldpmsg.Port), 0) })
}

func (s udpHellos) close() { _ = s.file.Close() }
