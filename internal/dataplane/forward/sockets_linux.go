package forward

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"slices"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"mvpnlab/internal/base/rawsock"
	"mvpnlab/internal/dataplane/kernel"
	"mvpnlab/internal/wire/packet"
)

// sockets connects a datapath to the kernel.
//
// One packet socket receives from every interface, tunnel packets included. This has three benefits. Ports can be
// removed without closing a socket, which takes the kernel many milliseconds. Packets keep their order across tunnels.
// And each packet comes with its interface, which shows whether a customer sent it.
type sockets struct {
	datapath *datapath
	// file owns fd, the packet socket.
	file *os.File
	fd   int
	// others are the remaining descriptors.
	others []int

	receiver receiver
	sender
	kernel  *kernel.Handle
	watcher *kernel.Watcher
	// exists records whether each interface index was present at the last refresh. An index that is absent has not been
	// seen.
	exists map[int]bool
	filter program
	// allMulticast holds the interfaces that have been asked for all groups.
	allMulticast map[int]bool
}

func openSockets(dp *datapath, buffer int) (*sockets, error) {
	// With protocol 0 nothing arrives until the filter is in place and the socket is bound.
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("open a packet socket (this needs CAP_NET_RAW): %w", err)
	}
	s := &sockets{datapath: dp, fd: fd, file: os.NewFile(uintptr(fd), "packet socket"), allMulticast: map[int]bool{}}
	if err := s.setUp(buffer); err != nil {
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

func (s *sockets) setUp(buffer int) (err error) {
	if err := s.openSenders(); err != nil {
		return err
	}
	if err := s.openSinks(); err != nil {
		return err
	}
	if err := s.receiver.open(s.fd, buffer, s.deliver); err != nil {
		return err
	}
	if s.watcher, err = kernel.WatchWithAddrs(); err != nil {
		return err
	}
	if s.kernel, err = kernel.Open(); err != nil {
		return err
	}
	if err := s.refresh(); err != nil {
		return err
	}
	// This only saves work: the filter drops outgoing packets on kernels that lack the option.
	_ = unix.SetsockoptInt(s.fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1)
	if err := rawsock.BindPacket(s.fd, unix.ETH_P_ALL, 0); err != nil {
		return fmt.Errorf("bind the packet socket: %w", err)
	}
	return nil
}

// socket opens a socket that receives nothing.
func (s *sockets) socket(domain, kind, protocol int) (int, error) {
	fd, err := unix.Socket(domain, kind|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, protocol)
	if err != nil {
		return -1, fmt.Errorf("open a socket for IP protocol %d: %w", protocol, err)
	}
	s.others = append(s.others, fd)
	return fd, rawsock.Filter(fd, bpf.RetConstant{Val: 0})
}

func (s *sockets) openSenders() error {
	raw4, err := s.socket(unix.AF_INET, unix.SOCK_RAW, unix.IPPROTO_RAW)
	if err != nil {
		return err
	}
	raw6, err := s.socket(unix.AF_INET6, unix.SOCK_RAW, unix.IPPROTO_RAW)
	if err != nil {
		return err
	}
	// The datapath keeps the tunnels' MTUs. What the kernel has learned for BGP's TCP would hold for ten minutes.
	err = errors.Join(unix.SetsockoptInt(raw4, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_PROBE),
		unix.SetsockoptInt(raw6, unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_PROBE))
	if err != nil {
		return fmt.Errorf("leave path MTU discovery to the forwarder: %w", err)
	}
	s.sender = sender{datapath: s.datapath, frames: queue{fd: s.fd}, ipv4: queue{fd: raw4}, ipv6: queue{fd: raw6}}
	// Packets that wait in a slow link's queue count against the send buffer, which all links share.
	for _, fd := range []int{s.fd, raw4, raw6} {
		rawsock.GrowBuffer(fd, unix.SO_SNDBUFFORCE, unix.SO_SNDBUF, ampleBuffer)
	}
	return nil
}

// openSinks claims tunnel packets and PIM, so that the kernel does not answer them as unreachable.
func (s *sockets) openSinks() error {
	udp, err := s.socket(unix.AF_INET6, unix.SOCK_DGRAM, unix.IPPROTO_UDP)
	if err != nil {
		return err
	}
	err = unix.SetsockoptInt(udp, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 0)
	if err = errors.Join(err, unix.Bind(udp, &unix.SockaddrInet6{Port: packet.MPLSPort})); err != nil {
		return fmt.Errorf("claim UDP port %d for MPLS: %w", packet.MPLSPort, err)
	}
	for _, domain := range []int{unix.AF_INET, unix.AF_INET6} {
		for _, protocol := range []int{packet.PIM, packet.GRE, packet.MPLSInIP} {
			if _, err := s.socket(domain, unix.SOCK_RAW, protocol); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *sockets) close() error {
	errs := []error{s.file.Close(), s.receiver.close()}
	for _, fd := range s.others {
		errs = append(errs, unix.Close(fd))
	}
	if s.watcher != nil {
		errs = append(errs, s.watcher.Close())
	}
	if s.kernel != nil {
		errs = append(errs, s.kernel.Close())
	}
	return errors.Join(errs...)
}

// whenReadable calls batch as long as it reports more, and again whenever a packet comes, until close.
func (s *sockets) whenReadable(batch func() bool) {
	raw, err := s.file.SyscallConn()
	// Returning true between batches lets Read notice a close during a flood.
	read := func(uintptr) bool { return batch() }
	for err == nil {
		err = raw.Read(read)
	}
}

func (s *sockets) whenLinksChange(changed func()) {
	for range s.watcher.Links() {
		changed()
	}
}

func (s *sockets) receive() bool { return s.receiver.read() == batchSize }

// deliver hands a frame to the datapath, after a refresh if its interface is new. A nil frame stands for one that was
// truncated.
func (s *sockets) deliver(f *frame) {
	if f == nil {
		s.datapath.drop(tooBig)
		return
	}
	exists, known := s.exists[f.index]
	if !known && s.refresh() == nil {
		exists = s.exists[f.index]
		s.exists[f.index] = exists
	}
	if exists {
		s.datapath.receive(f)
	} else {
		s.datapath.drop(noPort)
	}
}

func (s *sockets) egress(dst netip.Addr) int {
	// After a failure the packet is sent as it is, and counted if the kernel refuses it.
	index, _ := s.kernel.Egress(dst)
	return index
}

// refreshIfMoved refreshes if a port's interface index differs from the recorded one.
func (s *sockets) refreshIfMoved(name string) {
	pt := s.datapath.ports[name]
	request, err := unix.NewIfreq(name)
	if pt != nil && err == nil && unix.IoctlIfreq(s.fd, unix.SIOCGIFINDEX, request) == nil && int(request.Uint32()) != pt.link.Index {
		_ = s.refresh() // if it fails, the packet is counted as dropped
	}
}

// refresh binds the ports to the interfaces that exist now, and makes the filter fit them and our addresses.
func (s *sockets) refresh() error {
	links, err := s.kernel.Links()
	if err != nil {
		return err
	}
	addrs, err := s.kernel.Addrs()
	if err != nil {
		return err
	}
	dp := s.datapath
	dp.setLinks(links)
	dp.endpoints = map[netip.Addr]bool{}
	own := []netip.Addr{dp.loopback4, dp.loopback6}
	s.exists = make(map[int]bool, len(links))
	var provider []int
	resolving := false
	for _, l := range links {
		s.exists[l.Index] = true
		pt := dp.byIndex[l.Index]
		if pt == nil || !pt.Kind.facesCustomer() {
			provider = append(provider, l.Index)
			for _, a := range addrs[l.Index] {
				if routable(a) {
					dp.endpoints[a], own = true, append(own, a)
				}
			}
		}
		resolving = resolving || pt.resolvesNextHops()
		if pt != nil && pt.Kind != CoreWithoutPIM && !s.allMulticast[l.Index] {
			// A veth passes every group anyway; a real network card must be asked.
			s.allMulticast[l.Index] = unix.SetsockoptPacketMreq(s.fd, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP,
				&unix.PacketMreq{Ifindex: int32(l.Index), Type: unix.PACKET_MR_ALLMULTI}) == nil
		}
	}
	maps.DeleteFunc(s.allMulticast, func(index int, _ bool) bool { return !s.exists[index] })
	if program := filter(provider, own, resolving); !slices.Equal(program, s.filter) {
		if err := rawsock.Filter(s.fd, program...); err != nil {
			return err
		}
		s.filter = program
	}
	return nil
}

func (s *sockets) isolate(ports []Port) error {
	var customers []kernel.CustomerPort
	for _, p := range ports {
		switch p.Kind {
		case LAN:
			customers = append(customers, kernel.CustomerPort{Interface: p.Name})
		case Shared:
			customers = append(customers, kernel.CustomerPort{Interface: p.Name, Open: p.Addrs})
		case Core, CoreWithoutPIM:
		}
	}
	return s.kernel.Isolate(customers)
}

// overflows returns how many packets found the receive buffer full since the last call.
func (s *sockets) overflows() uint64 {
	stats, err := unix.GetsockoptTpacketStats(s.fd, unix.SOL_PACKET, unix.PACKET_STATISTICS)
	if err != nil {
		return 0
	}
	return uint64(stats.Drops)
}
