package emulator

import (
	"bytes"
	"math"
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
	fair     [2]*fairQueue // ahead of the pipes, if the link has CoDel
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
	for direction, p := range s.pipes {
		if spec.Link.CoDel > 0 {
			s.fair[direction] = &fairQueue{target: spec.Link.CoDel, limit: p.limit, flows: map[flowKey]*flowQueue{}, drop: s.dropQueued}
			p.limit = math.MaxInt32
		}
	}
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

// carry takes a copy of the frame.
func (s *segment) carry(now time.Duration, direction Direction, client int, frame []byte) {
	w := waiting{frame: s.frames.clone(frame)}
	w.record = Record{Sent: now, Arrived: now + s.Link.RTT/2, Hop: s.Hop, Direction: direction, Client: client}
	if w.digest = w.record.describe(frame); w.record.Protocol == Other {
		s.launch(w)
		return
	}
	if !s.hasEpoch {
		s.epoch, s.hasEpoch = now, true
	}
	if s.fair[direction] == nil {
		s.transmit(w)
		return
	}
	s.serve(now, direction)
	s.fair[direction].push(w)
	s.serve(now, direction)
}

// serve sends from a fair queue what has had its turn by now. If frames are
// left, it returns the earliest time at which one can arrive.
func (s *segment) serve(now time.Duration, direction Direction) (next time.Duration, ok bool) {
	for q := s.fair[direction]; q != nil && q.bytes > 0; {
		free := s.epoch + s.pipes[direction].busyUntil
		if free > now {
			return free + s.Link.RTT/2, true
		}
		if w, ok := q.pop(free); ok {
			s.transmit(w)
		}
	}
	return 0, false
}

// transmit decides a frame's fate.
func (s *segment) transmit(w waiting) {
	r := &w.record
	s.truth.markCopy(r, w.digest)
	now, isAdded := r.Sent-s.epoch, r.Copy || r.Protocol == ICMP
	pipe, losses := s.pipes[r.Direction], &s.losses[r.Client][r.Direction]
	// The draws come first, so that a full queue does not shift later losses.
	lost := losses.lose(now, isAdded)
	givenUp, delay := losses.frames.send(max(now, pipe.busyUntil), isAdded)
	arrival, wait, admitted := pipe.admit(now, len(w.frame)-header.EthernetMinimumSize)
	if r.Wait = wait; !admitted {
		r.Fate = QueueDrop
	} else if r.Arrived = s.epoch + pipe.holdUp(arrival, delay); lost || givenUp {
		r.Fate = Lost
	}
	if admitted && s.Link.Rate > 0 {
		r.Air = time.Duration(float64(len(w.frame)-header.EthernetMinimumSize) * 8 / s.Link.Rate * float64(time.Second))
	}
	s.truth.add(*r, w.digest)
	s.launch(w)
}

func (s *segment) dropQueued(w waiting) {
	s.truth.markCopy(&w.record, w.digest)
	w.record.Fate = QueueDrop
	s.truth.add(w.record, w.digest)
	s.launch(w)
}

// launch sends the frame on its way, if it is to arrive.
func (s *segment) launch(w waiting) {
	r, to := &w.record, s.Upstream
	if r.Fate != Delivered {
		s.frames.release(w.frame)
		return
	}
	if r.Direction == Down {
		to = s.Downstream[r.Client]
	}
	s.flights[r.Direction] = append(s.flights[r.Direction], flight{r.Arrived, to.FD, w.frame})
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
