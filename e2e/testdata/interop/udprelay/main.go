//go:build linux

// Udprelay joins a program whose Ethernet port is a UDP socket to an interface, with one frame in each datagram.
//
//	udprelay INTERFACE OWN-ADDRESS:PORT PROGRAM-ADDRESS:PORT
package main

import (
	"errors"
	"io"
	"log"
	"net"
	"net/netip"
	"os"
	"syscall"
)

func main() {
	if len(os.Args) != 4 {
		log.Fatal("usage: udprelay INTERFACE OWN-ADDRESS:PORT PROGRAM-ADDRESS:PORT")
	}
	wire, err := openInterface(os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	program, err := net.DialUDP("udp", address(os.Args[2]), address(os.Args[3]))
	if err != nil {
		log.Fatal(err)
	}
	go relay(wire, program)
	relay(program, wire)
}

func address(text string) *net.UDPAddr {
	parsed, err := netip.ParseAddrPort(text)
	if err != nil {
		log.Fatal(err)
	}
	return net.UDPAddrFromAddrPort(parsed)
}

func openInterface(name string) (*os.File, error) {
	link, err := net.InterfaceByName(name)
	if err != nil {
		return nil, err
	}
	fd, err := syscall.Socket(syscall.AF_PACKET, syscall.SOCK_RAW, 0)
	if err != nil {
		return nil, err
	}
	const everyProtocol = syscall.ETH_P_ALL << 8 // in network order, on a little-endian machine
	return os.NewFile(uintptr(fd), name), syscall.Bind(fd, &syscall.SockaddrLinklayer{Protocol: everyProtocol, Ifindex: link.Index})
}

// relay loses frames while the program has not started or the link is down, as a cable does.
func relay(to io.Writer, from io.Reader) {
	frame := make([]byte, 1<<16)
	for {
		n, err := from.Read(frame)
		switch {
		case err == nil:
			_, _ = to.Write(frame[:n])
		case !errors.Is(err, syscall.ECONNREFUSED) && !errors.Is(err, syscall.ENETDOWN):
			log.Fatal(err)
		}
	}
}
