package tcp

import (
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/engine"
)

const (
	maxCopies = 4
	// delayedACK is a little over what Linux and Windows wait for a second segment.
	delayedACK = 45 * time.Millisecond
)

// copyDue is when a hole counts as lost, for the first time or again.
func (f *Flow) copyDue(hole *sent) engine.Time {
	switch {
	case f.isWaiting(hole):
		return never
	case hole.overtaken != 0 && (hole.kept || !hole.missed):
		return hole.overtaken + f.client.reordering
	case !hole.kept:
		return never
	}
	return hole.at + f.client.delay.timeout()<<(max(hole.copies, 1)-1)
}

// repair copies the holes that are due, or leaves them to the sender.
func (f *Flow) repair(now engine.Time) {
	c := f.client
	for i := range f.holes {
		hole := &f.holes[i]
		if hole.overtaken == 0 && f.arrived > hole.behind {
			hole.overtaken = max(now, 1)
		}
		if now < f.copyDue(hole) {
			continue
		}
		if !hole.missed {
			hole.missed, hole.dropped = true, hole.queued && !c.chance.spend()
			f.act(engine.Suspect, hole.id)
		}
		switch {
		case f.mustSlow(), hole.dropped && hole.repeats == 0 && !c.doubt.spend():
			f.undo.cancel()
			f.note(now, engine.Congested)
		case !f.mayCopy(hole):
			f.undo.extend(hole)
		case !c.copies.spend():
			f.note(now, engine.BudgetSpent)
		default:
			f.resend(now, hole)
			f.undo.weigh(hole)
			continue
		}
		f.abandon(hole)
	}
}

// mustSlow reports that the sender should hear of any loss. A window that is cut to
// 0.7 still fills a link whose queue is half of the round trip.
func (f *Flow) mustSlow() bool {
	return f.client.delay.standing() >= max(deepQueue, f.wan.smoothed/2) || f.crowded && f.client.givesWay && f.bulk()
}

func (f *Flow) mayCopy(e *sent) bool {
	return e.kept && f.client.acts && e.copies < maxCopies && !f.stale(e)
}

func (f *Flow) resend(now engine.Time, e *sent) {
	e.copies++
	e.repeats++
	e.at, e.behind, e.overtaken = now, f.nextID, 0
	f.counts.Copies++
	f.act(engine.Resend, e.id)
}

func (f *Flow) abandon(hole *sent) {
	hole.kept, hole.copies = false, 0
	f.expose(hole.End)
}

// probed is the segment whose copy would tell most when the client falls silent.
func (f *Flow) probed() *sent {
	if f.plain && !f.sack {
		return f.flight.Oldest()
	}
	return f.flight.Newest()
}

// probeDue is when to suspect the last segments before a pause, which nothing overtakes.
func (f *Flow) probeDue() engine.Time {
	if f.flight.Len() == 0 || f.client.probes < 1 || f.client.copies < 1 || f.last.window == 0 && f.flight.Oldest().id > 0 {
		return never
	}
	e := f.probed()
	// Without SACK, silence about what follows a gap says nothing.
	if !f.mayCopy(e) || f.mustSlow() || f.undoPending() || !f.sack && (len(f.holes) > 0 || f.unacked != f.exposed) {
		return never
	}
	wait := f.client.delay.timeout()
	if f.unacked == f.highest && int(f.next-f.unacked) < 2*f.largest {
		wait += delayedACK
	}
	return e.at + wait<<e.copies
}

func (f *Flow) probe(now engine.Time) {
	f.client.probes.spend()
	f.client.copies.spend()
	f.resend(now, f.probed())
}

// fill is a segment that arrived after it had been sent again. That proves a loss,
// unless the client goes on to report every repeat as a duplicate.
type fill struct {
	sent
	late time.Duration
	due  engine.Time
}

func (f *Flow) delivered(now engine.Time, e *sent) {
	switch {
	case e.repeats == 0 && e.overtaken != 0:
		f.client.reordered(now - e.overtaken)
	case e.repeats > 0 && len(f.fills) < maxHoles && (e.missed || !f.plain || e.repeats > e.copies):
		// Not every client sends D-SACKs, but none answers sooner than the link allows.
		if now-e.at < f.client.delay.base.least()*3/4 && e.End-e.Start >= leastTimedSize {
			e.repeats--
		}
		f.fills = append(f.fills, fill{*e, now - e.at + f.client.reordering, now + f.client.delay.timeout()})
	}
}

// arrivedTwice takes a D-SACK, and reports that only a copy of ours can have caused it.
func (f *Flow) arrivedTwice(twice Block) (ours bool) {
	for i := range f.fills {
		if e := &f.fills[i]; e.repeats > 0 && twice.overlaps(e.Block) {
			ours = e.repeats <= e.copies
			e.repeats--
		}
	}
	return ours
}

// confirm counts the fills for which no more D-SACKs can come.
func (f *Flow) confirm(now engine.Time) {
	c, n := f.client, 0
	for ; n < len(f.fills) && (now >= f.fills[n].due || f.arrived > f.fills[n].behind); n++ {
		switch e := &f.fills[n]; {
		case e.repeats == 0:
			if f.counts.Needless += uint64(e.copies); e.missed {
				c.reordered(e.late)
			}
		case e.dropped:
			f.counts.Dropped++
		default:
			f.lost(now, &e.sent)
		}
	}
	f.fills = slices.Delete(f.fills, 0, n)
}

func (f *Flow) lost(now engine.Time, e *sent) {
	c := f.client
	f.counts.Lost++
	c.reordering -= c.reordering / 8
	if !e.queued {
		c.calmLost++
	}
	if e.copies == 0 {
		return
	}
	if !e.missed {
		c.probes.earn(1, probeBurst)
	}
	f.counts.Repaired++
	f.holds.sawRepair()
	f.note(now, engine.Helping)
	f.act(engine.Repaired, e.id)
}
