package router

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"mvpnlab/internal/base/rawsock"
	"mvpnlab/internal/dataplane/kernel"
	"mvpnlab/internal/wire/isismsg"
)

const (
	// largestFrame holds a Hello that is padded to the largest MTU in common use.
	largestFrame = 9216 + 64
	// framesPerBatch is how many frames of one link the router handles before it turns to something else.
	framesPerBatch = 64
)

// packetSocket is a frameSocket of the kernel.
type packetSocket struct{ file *os.File }

func openFrameSocket(link kernel.Link, deliver func(frames [][]byte)) (frameSocket, error) {
	// With protocol 0 nothing arrives until the filter is in place and the socket is bound.
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("open a packet socket (this needs CAP_NET_RAW): %w", err)
	}
	s := packetSocket{os.NewFile(uintptr(fd), "IS-IS socket")}
	if err := listenForISIS(fd, link.Index); err != nil {
		s.close()
		return nil, err
	}
	go s.receive(deliver)
	return s, nil
}

// listenForISIS binds to every protocol, because the kernel takes LLC frames that are longer than 1,500 octets for
// another protocol than the shorter ones.
func listenForISIS(fd, index int) error {
	const llcOffset, llcAndDiscriminator = 14, 0xfefe0383
	// This only saves work: the filter drops outgoing frames on kernels that lack the option.
	_ = unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1)
	err := rawsock.Filter(fd,
		bpf.LoadAbsolute{Off: llcOffset, Size: 4},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: llcAndDiscriminator, SkipFalse: 5},
		bpf.LoadExtension{Num: bpf.ExtType},
		bpf.JumpIf{Cond: bpf.JumpGreaterThan, Val: unix.PACKET_MULTICAST, SkipTrue: 3},
		bpf.LoadExtension{Num: bpf.ExtVLANTagPresent},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: 0, SkipFalse: 1},
		bpf.RetConstant{Val: largestFrame},
		bpf.RetConstant{Val: 0})
	// A veth passes every group anyway; a real network card must be asked.
	for _, group := range isismsg.Groups() {
		request := unix.PacketMreq{Ifindex: int32(index), Type: unix.PACKET_MR_MULTICAST, Alen: uint16(len(group))}
		copy(request.Address[:], group[:])
		err = errors.Join(err, unix.SetsockoptPacketMreq(fd, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, &request))
	}
	return errors.Join(err, rawsock.BindPacket(fd, unix.ETH_P_ALL, index))
}

// receive delivers the frames that are waiting, batch by batch, until the socket is closed.
func (s packetSocket) receive(deliver func(frames [][]byte)) {
	raw, err := s.file.SyscallConn()
	buffer := make([]byte, largestFrame)
	for err == nil {
		var frames [][]byte
		err = raw.Read(func(fd uintptr) bool {
			// An error other than EAGAIN says once that the interface has gone down. The socket works again when it is up.
			for range framesPerBatch {
				n, err := unix.Read(int(fd), buffer)
				if errors.Is(err, unix.EAGAIN) {
					return len(frames) > 0
				} else if err == nil {
					frames = append(frames, slices.Clone(buffer[:n]))
				}
			}
			return true
		})
		if len(frames) > 0 {
			deliver(frames)
		}
	}
}

func (s packetSocket) send(frame []byte) error {
	return rawsock.Control(s.file, func(fd int) error {
		_, err := unix.Write(fd, frame)
		return err
	})
}

// close does not wait, since the kernel takes many milliseconds to close a packet socket.
func (s packetSocket) close() { go func() { _ = s.file.Close() }() }
