package tcp

import "github.com/pemi-router/pemi-router/engine"

// One duplicate ACK may answer a needless copy, and copying on it would never end.
const duplicateThreshold = 2

// ack takes a segment from the client, and decides whether the sender may see it yet.
func (f *Flow) ack(now engine.Time, s *Segment) engine.Decision {
	before := f.last
	f.last.window, f.last.marks, f.last.tsecr = s.Window, s.Marks, s.TSecr
	f.answered, f.sack = true, f.sack || s.Blocks > 0
	if !f.started {
		return engine.Decision{}
	}
	switch {
	case f.unacked.Before(s.Ack):
		f.unacked, f.duplicateACKs = s.Ack, 0
	case !f.sack && s.Pure() && s.Ack == f.unacked && s.Ack != f.next && s.Window == before.window: // RFC 5681
		f.duplicateACKs++
	}
	f.next, f.exposed, f.highest = later(f.next, f.unacked), later(f.exposed, f.unacked), later(f.highest, f.unacked)
	for _, block := range s.SACK[:s.Blocks] {
		if !f.next.Before(block.End) {
			f.highest = later(f.highest, block.End)
		}
	}
	f.advance(now, s, f.closeHoles(now, s))
	if twice, ok := s.duplicate(); ok {
		f.arrivedTwice(twice)
	}
	f.repair(now)
	f.confirm(now)
	return f.hide(now, s, s.Marks != before.marks)
}

// closeHoles reports whether the ACK covers any.
func (f *Flow) closeHoles(now engine.Time, s *Segment) (closed bool) {
	open := f.holes[:0]
	for i := range f.holes {
		if hole := &f.holes[i]; s.acknowledges(hole.Block) {
			closed = true
			f.delivered(now, hole)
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

// hide holds an ACK while all the gaps that it shows are being repaired.
func (f *Flow) hide(now engine.Time, s *Segment, newMarks bool) engine.Decision {
	c := f.client
	switch shown := f.unacked != f.highest; {
	case !shown && f.duplicateACKs == 0:
		f.firstHeld = f.nextHeld // superseded
	case f.unacked != f.exposed, shown && len(f.holes) == 0, !c.acts, c.maxHold <= 0:
		f.release()
	case !s.Pure() || newMarks:
	case s.NoRoom || int(f.nextHeld-f.firstHeld) >= c.heldLimit:
		f.expose(later(f.highest, f.unacked+1))
	default:
		if f.firstHeld == f.nextHeld {
			f.heldAt = now
		}
		f.nextHeld++
		return engine.Decision{Hold: true, ID: f.nextHeld - 1}
	}
	return engine.Decision{}
}

func (f *Flow) holdEnds() engine.Time {
	if f.firstHeld == f.nextHeld {
		return never
	}
	return f.heldAt + f.client.maxHold
}

// expose lets every ACK through until all before end is acknowledged.
func (f *Flow) expose(end Seq) {
	f.exposed = later(f.exposed, end)
	f.release()
}

func (f *Flow) release() {
	for ; f.firstHeld < f.nextHeld; f.firstHeld++ {
		f.act(engine.Release, f.firstHeld)
	}
}
