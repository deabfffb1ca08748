package tcp

import "github.com/pemi-router/pemi-router/engine"

// One duplicate ACK may answer a needless copy, and copying on it would never end.
const duplicateThreshold = 2

// maxLag keeps a sequence number that is seldom set from wrapping around to the future.
const maxLag = 1 << 29

// ack takes a segment from the client, and decides whether the sender may see it yet.
func (f *Flow) ack(now engine.Time, s *Segment) engine.Decision {
	before := f.last
	f.last.window, f.last.marks, f.last.tsecr = s.Window, s.Marks, s.TSecr
	if f.sack = f.sack || s.Blocks > 0; !f.started {
		f.start(s.Ack)
	}
	repeated := s.Pure() && s.Ack == f.unacked && s.Window == before.window
	switch {
	case f.unacked.Before(s.Ack):
		// The gaps that the held ACKs show have closed, and would only mislead.
		f.unacked, f.duplicateACKs, f.holds.first = s.Ack, 0, f.holds.next
	case !f.sack && repeated && s.Ack != f.next && s.Window > 0: // RFC 5681
		f.duplicateACKs++
	}
	f.next, f.exposed, f.highest = later(f.next, f.unacked), later(f.exposed, f.unacked), later(f.highest, f.unacked)
	for _, seldom := range [...]*Seq{&f.holds.told, &f.holds.lesson, &f.undo.met} {
		*seldom = later(*seldom, f.unacked-maxLag)
	}
	f.judgeAhead(s)
	for _, block := range s.SACK[:s.Blocks] {
		if f.blind || !f.next.Before(block.End) {
			f.highest = later(f.highest, block.End)
		}
	}
	if f.blind {
		f.next, f.exposed, f.undo.met = later(f.next, f.highest), later(f.exposed, f.highest), f.highest
	}
	f.advance(now, s, f.closeHoles(now, s))
	urgent, needless := s.Marks != before.marks || before.window == 0 && s.Window > 0, false
	if twice, ok := s.duplicate(); ok {
		// Below told it may answer a retransmission, whose sender can then undo its cut.
		urgent = urgent || twice.Start.Before(f.holds.told)
		needless = f.arrivedTwice(twice)
		f.undo.reported(twice)
	}
	f.repair(now)
	f.passWaiting(now)
	f.confirm(now)
	f.undoCut(now)
	if needless && repeated && !urgent && !s.NoRoom && f.unacked == f.highest && f.holds.first == f.holds.next {
		return f.swallow()
	}
	return f.hide(now, s, urgent)
}

// closeHoles reports whether the ACK covers any.
func (f *Flow) closeHoles(now engine.Time, s *Segment) (closed bool) {
	open := f.holes[:0]
	for i := range f.holes {
		if hole := &f.holes[i]; s.acknowledges(hole.Block) {
			closed = true
			f.delivered(now, hole)
			f.setAside(hole)
		} else {
			open = append(open, *hole)
		}
	}
	f.holes = open
	return closed
}

// advance takes out of the flight all that the client has, or has passed over.
func (f *Flow) advance(now engine.Time, s *Segment, closed bool) {
	queued := f.client.delay.queued()
	take := func() *sent {
		e := f.flight.Oldest()
		f.flight.First++
		f.client.passed(queued)
		f.counts.Segments++
		closed = closed || e.repeats > 0 // Karn
		e.queued = queued
		return e
	}
	var newest *sent
	taken := 0
	for ; f.flight.Len() > 0 && !f.highest.Before(f.flight.Oldest().End); taken++ {
		if e := take(); s.acknowledges(e.Block) {
			newest, f.arrived = e, e.id+1
			f.delivered(now, e)
		} else {
			f.addHole(*e)
		}
	}
	// The ACK of a lone segment may have been delayed, and one that closes a hole has waited for that.
	if newest != nil && newest.repeats == 0 && !closed && (taken > 1 || s.Blocks > 0 || newest.id == 0) {
		f.client.delay.sample(now, now-newest.at, int(newest.End-newest.Start))
	}
	if f.duplicateACKs == duplicateThreshold && f.flight.Len() > 0 && !f.unacked.Before(f.flight.Oldest().Start) {
		e := take()
		f.plain, e.overtaken = true, now
		f.addHole(*e)
	}
}
