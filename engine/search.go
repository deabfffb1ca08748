package engine

import (
	"cmp"
	"slices"
)

// maxDoubts bounds the packets under suspicion in one search.
const maxDoubts = 160

// doubt is the chance that a packet is missing, as judged before any copy.
type doubt struct {
	id     PacketID
	chance float64
	// copied is when its copy left, or zero.
	copied Time
}

// search resends doubted packets in stages, likeliest first, for as long as
// replies show a hole. A needless copy draws no reply, so only the hole's
// staying open tells us to widen. Which of several holes a copy has filled need
// not be known: the likeliest packets not yet tried are the best next step.
type search struct {
	active bool
	// goal is the largest reply that shows no hole.
	goal int
	// base is the size of the reply before the search.
	base int
	// low is the least size since the last hole opened.
	low int
	// plateau is the last such size that two replies in a row had, or zero.
	plateau int
	// beforeByte is set if the last reply grew by one byte, to the time of the one before.
	beforeByte Time
	// plain says that it began with a step that little but a hole explains,
	// and confirmed that a second reply has shown it. A search turns eager when
	// no second reply is to come.
	plain, confirmed, eager bool
	// early says that its first reply broke a sparse receiver's rhythm.
	early bool
	// exposed says that a hold ran out. The sender knows, so another would only stall it.
	exposed bool
	// growing says that it began where fields grow by themselves.
	growing bool
	// run says that a silence was too long for one loss.
	run bool
	// weight is the number of holes thought to have opened.
	weight float64
	doubts []doubt
	// unpaid counts the copies since the last fill.
	unpaid int
	// replies counts those after the first.
	replies int
	began   Time
	// due is when to advance. A dormant search waits for the next reply instead.
	due     Time
	dormant bool
}

// maySearch says whether copies are allowed, and worth trying.
func (f *Flow) maySearch(now Time) bool {
	// After a storm, holes are mostly upstream, and old ranges that the receiver
	// drops look like fills: no time to test whether copies help.
	untested := !f.expectsLoss(now) && f.holes.stormed != 0 && now-f.holes.stormed < 2*f.period()
	return f.mayCopy() && f.credit() >= 1 && !untested && f.holes.chatter <= maxChatter && !f.congested(now)
}

func (f *Flow) beginSearch(now Time, goal, step int) {
	s, l := &f.holes.search, f.client.lag.predict(now)
	*s = search{active: true, goal: goal, base: f.holes.level, low: f.holes.level, doubts: s.doubts[:0], began: now, due: now}
	s.early, s.growing = f.cadence.early(f.unanswered), f.fieldsGrowing(now)
	s.plain = f.prompted(now, l) && (s.early || !f.cadence.sparse()) &&
		(step == rangeBytes || step > rangeBytes && step <= 2*rangeBytes && f.expectsLoss(now))
}

func (f *Flow) endSearch() {
	f.wasted(f.holes.search.unpaid)
	f.holes.search.active, f.holes.search.unpaid = false, 0
}

// giveUp lets the sender hear of the hole. Replies will go on showing it, so it
// becomes part of the floor.
func (f *Flow) giveUp() {
	t, s := &f.holes, &f.holes.search
	if s.confirmed || s.unpaid > 0 {
		if s.growing {
			f.sizes.reset(t.level - passingGrowth)
		} else {
			f.sizes.raise(t.level)
		}
		t.foreign += (1 - t.foreign) / 16
		if t.failures++; f.packets.next >= t.restless {
			t.failures = 1
		}
		t.restless, t.storm = f.packets.next+calmPackets, t.failures >= stormHoles-1
	}
	// Copies in vain show that the loss was not ours. Without any, it may be.
	if s.confirmed && s.unpaid == 0 && t.failures == 1 && !s.growing && len(s.doubts) > 0 {
		if likeliest := s.doubts[0]; likeliest.copied == 0 && likeliest.chance > 0.05 {
			f.suspect(likeliest.id)
		}
	}
	f.endSearch()
}

// add raises the doubt about a packet. In a long search, it takes the place of a slighter one.
func (s *search) add(id PacketID, chance float64) {
	var slightest *doubt
	for i := range s.doubts {
		d := &s.doubts[i]
		if d.id == id {
			d.chance += chance
			return
		}
		if d.copied == 0 && (slightest == nil || d.chance < slightest.chance) {
			slightest = d
		}
	}
	if len(s.doubts) < maxDoubts {
		s.doubts = append(s.doubts, doubt{id: id, chance: chance})
	} else if slightest != nil && slightest.chance < chance {
		*slightest = doubt{id: id, chance: chance}
	}
}

// advanceSearch sends the copies that are due, and gives up when none is on its
// way and none is worth sending.
func (f *Flow) advanceSearch(now Time) {
	s := &f.holes.search
	if !s.active || s.dormant || now < s.due {
		return
	}
	l := f.client.lag.predict(now)
	if !s.confirmed && !s.eager {
		// With copies to spare, one is cheaper than the wait for a second reply.
		// A run takes many, and a stall that has just ended looks like one.
		hurry := s.plain && !s.run && f.client.lossy(now) && *f.budget() > plentyOfBudget
		if s.due = f.nextReplyDue(s.began, l); now < s.due && !hurry {
			return
		}
		if s.dormant = !s.plain || !f.maySearch(now); s.dormant {
			return
		}
		s.eager = true
	}
	slices.SortFunc(s.doubts, func(a, b doubt) int {
		return cmp.Or(cmp.Compare(b.chance, a.chance), cmp.Compare(b.id, a.id))
	})
	if s.unpaid > 0 && f.stalled(now, l) {
		s.due = now + l.latest() // no news of the copies, so no reason for more
		return
	}
	if f.maySearch(now) {
		f.sendStage(now, l)
	}
	var next deadline
	for _, d := range s.doubts {
		if d.onItsWay(now, l) {
			next.consider(d.copied + l.latest())
		}
	}
	if patience := f.patience(now, l); !next.set && now < patience {
		next.consider(min(patience, now+l.latest()))
	}
	if s.due = next.at; !next.set {
		f.giveUp()
	}
}

// patience is until when a search waits for copies that are overdue. Where holes
// are mostly ours, a late fill is likelier than none, and worth far more than the wait.
func (f *Flow) patience(now Time, l lag) Time {
	s := &f.holes.search
	switch {
	case !s.confirmed || s.growing || f.held.len() == 0 || !f.expectsLoss(now) && !f.young() || !f.maySearch(now):
		return 0
	case f.young() && *f.budget() < 1 && now-f.lastPacket < l.latest():
		return f.held.until // the packets that still come earn the next copy
	case s.unpaid == 0:
		return 0
	}
	return min(f.lastCopy+l.latest()+scale(f.endToEnd()/8, 1-f.holes.foreign), f.held.until)
}

func (d doubt) onItsWay(now Time, l lag) bool { return d.copied != 0 && now < d.copied+l.latest() }

// landing is the chance that a copy filled a hole between two replies.
func (s *search) landing(now, previous Time, l lag) (chance float64) {
	for _, d := range s.doubts {
		if d.copied != 0 && now-d.copied > l.earliest() && previous-d.copied < l.latest() {
			chance += d.chance
		}
	}
	return min(chance, 1)
}

// mayHaveLanded reports that some copy has had the time to draw a reply.
func (s *search) mayHaveLanded(now Time, l lag) bool {
	return slices.ContainsFunc(s.doubts, func(d doubt) bool { return d.copied != 0 && now-d.copied > l.earliest()-l.early })
}

// running reports that replies may show a hole that we are still working on.
func (s *search) running() bool { return s.active && !s.dormant }

// creditFill takes a reply with one hole fewer. If no copy can have closed it,
// the packet was only late, or the receiver dropped an old range.
func (f *Flow) creditFill(now Time, proven bool) {
	s, l := &f.holes.search, f.client.lag.predict(now)
	var best *doubt
	var bestFit float64
	for i := range s.doubts {
		d := &s.doubts[i]
		took := now - d.copied
		if d.copied == 0 || took < l.earliest()/2 || took > 2*l.latest() {
			continue
		}
		if fit := d.chance * l.density(took); fit > bestFit {
			best, bestFit = d, fit
		}
	}
	if best == nil || !proven && !f.client.lossy(now) {
		return
	}
	if f.lastCopy-best.copied < l.early { // else a later copy may have done it, and sooner
		f.client.lag.repair(now, now-best.copied)
	}
	f.suspect(best.id)
	f.repaired(now, best.id)
	best.chance, s.unpaid = 0, 0
	f.holes.foreign -= f.holes.foreign / 16
}
