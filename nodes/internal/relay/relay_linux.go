package relay

import (
	"bytes"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"time"

	"mvpnlab/internal/model/plan"
	"mvpnlab/nodes/internal/frames"
)

// Relay carries one direction of a link.
type Relay struct {
	in      *frames.Socket
	ignored net.HardwareAddr
	deliver func(frame []byte)

	mu     sync.Mutex
	line   line
	buffer []byte
	timer  *time.Timer
}

// Start passes the frames that arrive on a socket to deliver, until the socket is closed. It drops the frames whose
// source MAC address is ignored.
func Start(in *frames.Socket, ignored net.HardwareAddr, deliver func(frame []byte)) *Relay {
	r := &Relay{in: in, ignored: ignored, deliver: deliver, buffer: make([]byte, frames.MaxSize)}
	r.line.random = rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))
	go in.Watch(time.Time{}, func() bool {
		r.Flush()
		return true
	})
	return r
}

// Set changes the impairment of the frames that are sent from now on.
func (r *Relay) Set(i plan.Impairment) {
	r.Flush()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.line.impairment = i
}

// Flush takes in the frames that have been sent and delivers those that are due. It returns how long the others will take.
func (r *Relay) Flush() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.in.Drain(r.buffer, func(f frames.Frame) {
		if !f.Outgoing && len(f.Data) >= 14 && !bytes.Equal(f.Data[6:12], r.ignored) {
			sent := time.Now() // the kernel's stamp is from the wall clock, which can jump
			if waited := sent.Sub(f.Time); waited > 0 && waited < time.Minute {
				sent = sent.Add(-waited)
			}
			r.line.put(sent, bytes.Clone(f.Data))
			r.deliverDue()
		}
	})
	switch wait := r.deliverDue(); {
	case wait == 0:
	case r.timer == nil:
		r.timer = time.AfterFunc(wait, func() { r.Flush() })
	default:
		r.timer.Reset(wait)
	}
	return r.line.backlog(time.Now())
}

// Stalls returns the stalls after an instant.
func (r *Relay) Stalls(since time.Time) []Stall {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(r.line.stalls), func(s Stall) bool { return !s.At.After(since) })
}

func (r *Relay) deliverDue() (untilNext time.Duration) {
	for {
		frame, wait := r.line.take(time.Now())
		if frame == nil {
			return wait
		}
		r.deliver(frame)
	}
}
