package engine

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
	closed := size <= s.goal
	if (closed || step <= -rangeBytes) && size >= f.sizes.floor()-1 {
		f.creditFill(now, f.provesFill(now, step))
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
func (f *Flow) provesFill(now Time, step int) bool {
	s := &f.holes.search
	// After four vain searches in a row, a lost ping is the better proof, if pings work.
	if f.sizes.whole != 0 && f.holes.foreign > 0.2 && f.client.lag.hearsEchoes(now) {
		return false
	}
	return step <= -rangeBytes && -step <= rangeBytes*s.unpaid+1 || step == -1 && s.replies > 2 && s.plain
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
