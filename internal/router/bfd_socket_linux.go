package router

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/rawsock"
	"mvpnlab/internal/wire/bfdmsg"
)

// udpBFD is a session's two UDP sockets. Both are bound to the link, so VRFs may use the same addresses, and a flood on
// one link fills no other link's buffer.
type udpBFD struct {
	bfdEnds
	// in listens on BFD's port. The file owns that descriptor, and waits for it to become readable.
	in, out int
	file    *os.File
	// connected is cleared by an error, after which the interface and its route are looked up again.
	connected, wasRefused bool
	control               [64]byte
}

// openUDPBFD calls arrived from a goroutine of its own whenever packets have come.
func openUDPBFD(ends bfdEnds, arrived func()) (bfdSocket, error) {
	s := &udpBFD{bfdEnds: ends}
	var err error
	if s.in, err = s.open(s.listen); err != nil {
		return nil, fmt.Errorf("listen on UDP port %d of %s: %w", bfdmsg.Port, ends.iface, err)
	}
	if s.out, err = s.open(s.bindSource); err != nil {
		_ = unix.Close(s.in)
		return nil, fmt.Errorf("send from %v on %s: %w", ends.local, ends.iface, err)
	}
	s.file = os.NewFile(uintptr(s.in), "bfd")
	raw, err := s.file.SyscallConn()
	if err != nil {
		s.close()
		return nil, err
	}
	go func() { _ = raw.Read(func(uintptr) bool { arrived(); return false }) }() // until the file is closed
	return s, nil
}

func (s *udpBFD) open(setUp func(fd int) error) (int, error) {
	fd, err := unix.Socket(rawsock.Domain(s.local), unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	// A router alone may not have given the interface its address yet.
	if err = errors.Join(unix.BindToDevice(fd, s.iface), s.setOption(fd, unix.IP_FREEBIND, unix.IPV6_FREEBIND, 1)); err == nil {
		err = setUp(fd)
	}
	if err != nil {
		_ = unix.Close(fd)
	}
	return fd, err
}

func (s *udpBFD) setOption(fd, v4, v6, value int) error {
	f := inet.FamilyOf(s.local)
	return unix.SetsockoptInt(fd, inet.Pick(f, unix.IPPROTO_IP, unix.IPPROTO_IPV6), inet.Pick(f, v4, v6), value)
}

func (s *udpBFD) listen(fd int) error {
	return errors.Join(s.setOption(fd, unix.IP_RECVTTL, unix.IPV6_RECVHOPLIMIT, 1), unix.Bind(fd, rawsock.Sockaddr(s.local, bfdmsg.Port)))
}

// bindSource takes a random port from the range of RFC 5881 section 4.
func (s *udpBFD) bindSource(fd int) (err error) {
	const attempts = 100
	for range attempts {
		port := bfdmsg.FirstSourcePort + rand.N[uint16](1<<16-bfdmsg.FirstSourcePort)
		if err = unix.Bind(fd, rawsock.Sockaddr(s.local, port)); !errors.Is(err, unix.EADDRINUSE) {
			break
		}
	}
	return errors.Join(err,
		s.setOption(fd, unix.IP_TTL, unix.IPV6_UNICAST_HOPS, bfdmsg.TTL), s.setOption(fd, unix.IP_TOS, unix.IPV6_TCLASS, networkControl))
}

// receive and send make raw system calls, which is safe because the sockets never block. An ordinary call would wake
// the Go runtime's monitor thread for each packet of an otherwise idle router.
func (s *udpBFD) receive(buf []byte) (n int, ttl uint8, ok bool) {
	data := unix.Iovec{Base: &buf[0]}
	data.SetLen(len(buf))
	header := unix.Msghdr{Iov: &data, Iovlen: 1, Control: &s.control[0]}
	header.SetControllen(len(s.control))
	size, _, errno := unix.RawSyscall(unix.SYS_RECVMSG, uintptr(s.in), uintptr(unsafe.Pointer(&header)), 0)
	if errno != 0 {
		return 0, 0, false
	}
	if int(header.Controllen) >= unix.CmsgLen(4) { // the only control message that was asked for
		ttl = uint8(binary.NativeEndian.Uint32(s.control[unix.CmsgLen(0):]))
	}
	return int(size), ttl, true
}

// send tries twice, because an ICMP error about an earlier packet fails the next write.
func (s *udpBFD) send(b []byte) {
	for range 2 {
		if !s.connected {
			// The interface may have been made anew under the same name.
			s.connected = unix.BindToDevice(s.in, s.iface) == nil && unix.BindToDevice(s.out, s.iface) == nil &&
				unix.Connect(s.out, rawsock.Sockaddr(s.remote, bfdmsg.Port)) == nil
		}
		_, _, errno := unix.RawSyscall(unix.SYS_WRITE, uintptr(s.out), uintptr(unsafe.Pointer(&b[0])), uintptr(len(b)))
		if s.wasRefused = s.wasRefused || errno == unix.ECONNREFUSED; errno == 0 {
			return
		}
		s.connected = false
	}
}

func (s *udpBFD) refused() bool {
	pending, _ := unix.GetsockoptInt(s.out, unix.SOL_SOCKET, unix.SO_ERROR)
	refused := s.wasRefused || unix.Errno(pending) == unix.ECONNREFUSED
	s.wasRefused = false
	return refused
}

func (s *udpBFD) close() {
	_ = s.file.Close()
	_ = unix.Close(s.out)
}
