package emulator

import (
	"bytes"
	"net"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// Port is a TAP device, opened non-blocking and without packet information.
type Port struct {
	FD  int
	MAC net.HardwareAddr
}

// Segment is one hop: an upstream host and the downstream hosts that share the
// link to it, as stations share an access point's queue.
type Segment struct {
	Hop        Hop
	Link       Link
	Upstream   Port
	Downstream []Port
}

// segment is a Segment at work. It decides each frame's fate and does no I/O.
type segment struct {
	Segment
	truth    *truth
	frames   framePool
	pipes    [2]*pipe
	losses   [][2]losses // by client and direction
	flights  [2][]flight
	epoch    time.Duration // when the first recorded packet came: stalls and traces start there
	hasEpoch bool
}

// flight is a frame on its way.
type flight struct {
	due   time.Duration
	fd    int
	frame []byte
}

func newSegment(spec Segment, seed uint64, truth *truth) *segment {
	s := &segment{Segment: spec, truth: truth}
	streams := newStreams(seed, uint64(spec.Hop))
	stallSeed := streams.next().Uint64()
	s.pipes[Down] = newPipe(spec.Link, spec.Link.DownTrace, streams.next(), stallSeed)
	s.pipes[Up] = newPipe(spec.Link, spec.Link.UpTrace, streams.next(), stallSeed)
	for range spec.Downstream {
		s.losses = append(s.losses, newLosses(spec.Link, streams))
	}
	return s
}

// fromUpstream takes a frame for one downstream host, or for all.
func (s *segment) fromUpstream(now time.Duration, frame []byte) {
	destination := frame[:header.EthernetAddressSize]
	for client, port := range s.Downstream {
		if isGroup := destination[0]&1 != 0; isGroup || bytes.Equal(destination, port.MAC) {
			s.carry(now, Down, client, frame)
		}
	}
}

// carry copies the frame if it is to arrive.
func (s *segment) carry(now time.Duration, direction Direction, client int, frame []byte) {
	record := Record{Sent: now, Arrived: now + s.Link.RTT/2, Hop: s.Hop, Direction: direction, Client: client}
	digest := record.describe(frame)
	if record.Protocol != Other {
		s.decide(&record, digest, len(frame)-header.EthernetMinimumSize)
	}
	if record.Fate != Delivered {
		return
	}
	to := s.Upstream
	if direction == Down {
		to = s.Downstream[client]
	}
	s.flights[direction] = append(s.flights[direction], flight{record.Arrived, to.FD, s.frames.clone(frame)})
}

func (s *segment) decide(record *Record, digest uint64, size int) {
	if !s.hasEpoch {
		s.epoch, s.hasEpoch = record.Sent, true
	}
	s.truth.markCopy(record, digest)
	now := record.Sent - s.epoch
	// The draw comes first, so that a full queue does not shift later losses.
	lost := s.losses[record.Client][record.Direction].lose(now, record.Copy || record.Protocol == ICMP)
	arrival, wait, admitted := s.pipes[record.Direction].admit(now, size)
	record.Wait = wait
	if !admitted {
		record.Fate = QueueDrop
	} else if record.Arrived = s.epoch + arrival; lost {
		record.Fate = Lost
	}
	s.truth.add(*record, digest)
}

// framePool reuses buffers, which keeps the garbage collector off the links.
type framePool [][]byte

func (p *framePool) clone(frame []byte) []byte {
	if len(*p) == 0 {
		return append(make([]byte, 0, traceSlotBytes+header.EthernetMinimumSize), frame...)
	}
	buffer := (*p)[len(*p)-1]
	*p = (*p)[:len(*p)-1]
	return append(buffer[:0], frame...)
}

func (p *framePool) release(frame []byte) { *p = append(*p, frame) }
