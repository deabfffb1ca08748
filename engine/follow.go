package engine

import "slices"

// followSearch takes a reply that comes during a search.
func (f *Flow) followSearch(now Time, size, step int) {
	s := &f.holes.search
	if f.stillOpen(now, size) {
		s.goal, s.low = s.goal+size-s.low, size
		f.sizes.reset(s.goal - 1)
		step = 0
	}
	if s.growing && f.holes.outgrown(min(size, f.holes.level)) {
		s.growing, s.goal = false, max(s.goal, f.holes.ungrown+maxGrowth)
	}
	s.growing = s.growing || s.unpaid == 0 && f.rangeGrew(size)
	// The reply to a copy often has a longer delay field, so a fill may show a byte at a time.
	closed, fall := size <= s.goal, max(-step, s.plateau-size)
	if (closed || fall >= rangeBytes) && size >= f.sizes.floor()-1 {
		f.creditFill(now, f.provesFill(now, fall))
		s.plateau = 0
	}
	if step == 0 && size == s.low {
		s.plateau = size
	}
	s.replies++
	switch {
	case closed:
		f.endSearch()
	case f.sizes.holes(size) >= stormHoles && s.confirmed:
		s.unpaid = 0 // an overflow says nothing about whether copies help
		f.endSearch()
		f.stormAt(now, size)
	case s.replies <= 3 && step <= 1 && f.allAnswered(now):
		f.endSearch()
		f.sizes.raise(size)
	case !s.confirmed && !s.early && step < rangeBytes && f.cadence.sparse() && !f.cadence.early(f.unanswered):
		// A hole would have put a sparse receiver out of step.
		f.endSearch()
		f.sizes.reset(size - 1)
	default:
		s.confirmed, s.dormant, s.due = true, false, now
		f.weighStep(now, size, step)
	}
}

// provesFill reports a step down that little but a copy explains. One byte less
// has other causes, more ranges than copies was a flow-control frame, and an old
// hole leaves the replies by itself.
func (f *Flow) provesFill(now Time, fall int) bool {
	s := &f.holes.search
	// After four vain searches in a row, old holes leave so often that only a
	// step on cue counts. If pings do not work, there is no other proof to wait for.
	if f.sizes.whole != 0 && f.holes.foreign > 0.2 && f.client.lag.hearsEchoes(now) && !s.onCue(now, f.client.lag.predict(now)) {
		return false
	}
	return fall >= rangeBytes && fall <= rangeBytes*s.unpaid+1 || fall == 1 && s.replies > 2 && (s.plain || s.plateau >= s.base+rangeBytes)
}

// onCue reports that the copy of a likely packet is due to be answered just now.
func (s *search) onCue(now Time, l lag) bool {
	return slices.ContainsFunc(s.doubts, func(d doubt) bool {
		return d.chance >= runChance && d.onItsWay(now, l) && now-d.copied > l.earliest()
	})
}

// stillOpen reports that a reply has shrunk for another reason than a fill: the
// receiver has dropped what the sender is known to have heard.
func (f *Flow) stillOpen(now Time, size int) bool {
	s, whole := &f.holes.search, f.sizes.whole
	switch {
	case !s.confirmed || !s.plain || !f.expectsLoss(now):
		return false
	case size == s.low-1:
		return size <= s.goal && !s.mayHaveLanded(now, f.client.lag.predict(now))
	}
	return size < s.goal-rangeBytes && whole != 0 && size >= whole+rangeBytes
}

// weighStep adds to the doubts about the packets that a reply is the first to
// cover, by how likely its change in size is to hide a new hole.
func (f *Flow) weighStep(now Time, size, step int) {
	s, l := &f.holes.search, f.client.lag.predict(now)
	rise, beforeByte := size-s.low, s.beforeByte
	if s.beforeByte = 0; rise < 0 || rise >= rangeBytes || s.weight == 0 {
		s.low = size
	}
	weigh := func(previous, reply Time, weight float64) {
		if l.centre != 0 && weight >= 0.005 {
			s.weight += weight
			f.locate(previous, reply, l, weight)
		}
	}
	if beforeByte != 0 && step >= 0 {
		weigh(beforeByte, f.holes.levelAt, 0.3)
	}
	switch {
	case step >= rangeBytes:
		weigh(f.holes.levelAt, now, float64(step/rangeBytes))
	case step == 1 && (rise >= rangeBytes || s.weight == 0 || f.offBeat(now)):
		weigh(f.holes.levelAt, now, 0.3)
	case step == 1:
		s.beforeByte = f.holes.levelAt // mostly a PING: see whether it stays
	default:
		// One hole may have closed just as another opened.
		weigh(f.holes.levelAt, now, 0.04*s.landing(now, f.holes.levelAt, l))
	}
}
