package emulator

import (
	"bytes"
	"math"
	"math/rand/v2"
	"net"
	"slices"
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
	truth      *truth
	frames     framePool
	fair       [2]*fairQueue // ahead of the pipes, if the link has CoDel
	pipes      [2]*pipe
	channel    *channel // in place of the pipes, if the link has Stations
	reordering *rand.Rand
	losses     [][2]losses // by client and direction
	flights    [2][]flight
	epoch      time.Duration // when the first recorded packet came: stalls and traces start there
	hasEpoch   bool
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
	s.reordering = streams.next()
	if len(spec.Link.Stations) > 0 {
		s.channel = newChannel(spec.Link, len(spec.Downstream), streams.next())
	}
	if recording := spec.Link.Recording; recording != nil {
		from := time.Duration(streams.next().IntN(len(recording))) * recordingStep
		for client := range s.losses {
			for direction := range s.losses[client] {
				s.losses[client][direction].recording, s.losses[client][direction].recordedFrom = recording, from
			}
		}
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
	if s.channel != nil {
		s.serveChannel(now)
		if !s.channel.push(now, w) {
			s.dropQueued(w)
		}
		return
	}
	if s.fair[direction] == nil {
		s.transmit(w)
		return
	}
	s.serve(now, direction)
	s.fair[direction].push(w)
	s.serve(now, direction)
}

// serve sends from a fair queue or a channel what has had its turn by now. If frames are
// left, it returns the earliest time at which one can arrive.
func (s *segment) serve(now time.Duration, direction Direction) (next time.Duration, ok bool) {
	if s.channel != nil {
		return s.serveChannel(now)
	}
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

func (s *segment) serveChannel(now time.Duration) (next time.Duration, ok bool) {
	for {
		sender, start := s.channel.next()
		if sender == nil || start > now {
			return start + s.Link.RTT/2, sender != nil
		}
		batch, end := s.channel.take(sender, start)
		for _, w := range batch {
			r := &w.record
			s.truth.markCopy(r, w.digest)
			r.Arrived = end + s.Link.RTT/2
			s.settle(w, s.losses[r.Client][r.Direction].lose(start-s.epoch, r.isAdded()))
		}
	}
}

// transmit sends a frame through its pipe.
func (s *segment) transmit(w waiting) {
	r := &w.record
	s.truth.markCopy(r, w.digest)
	now, pipe, losses := r.Sent-s.epoch, s.pipes[r.Direction], &s.losses[r.Client][r.Direction]
	// The draws come first, so that a full queue does not shift later losses.
	lost := losses.lose(now, r.isAdded())
	givenUp, delay := losses.frames.send(max(now, pipe.busyUntil), r.isAdded())
	arrival, wait, admitted := pipe.admit(now, w.size())
	if r.Wait = wait; !admitted {
		s.dropQueued(w)
		return
	}
	r.Arrived, r.Air = s.epoch+pipe.holdUp(arrival, delay), timeToSend(w.size(), s.Link.Rate)
	s.settle(w, lost || givenUp)
}

// settle decides the fate of a frame that has been sent.
func (s *segment) settle(w waiting, lost bool) {
	r := &w.record
	if lost && !s.spares(r) {
		r.Fate = Lost
	}
	if late := s.Link.Reorder; late.Share > 0 && s.reordering.Float64() < late.Share {
		r.Arrived += late.By
	}
	s.truth.add(*r, w.digest)
	s.launch(w)
}

func (s *segment) spares(r *Record) bool {
	link := &s.Link
	return link.CleanDown && r.Direction == Down || link.CleanUp && r.Direction == Up ||
		link.station(r.Client).Clean || link.LossEnds > 0 && r.Sent-s.epoch >= link.LossEnds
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
	flights := s.flights[r.Direction]
	place := len(flights)
	for place > 0 && flights[place-1].due > r.Arrived {
		place--
	}
	s.flights[r.Direction] = slices.Insert(flights, place, flight{r.Arrived, to.FD, w.frame})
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
