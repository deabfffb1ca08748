package engine

const (
	// stormHoles open at once are the mark of an overflowing queue, which the
	// sender must hear of.
	stormHoles = 4
	// calmReplies must show no new hole for such a storm to be over.
	calmReplies = 6
)

// holeTracker reads holes in the receiver's packet numbers from the size of its
// replies. A search lasts from the first reply above the floor until replies are
// back down, or until we give up.
type holeTracker struct {
	// level is the size of the last reply that was believed, seen at levelAt.
	level   int
	levelAt Time
	// odd is the size of the last reply if it grew by more than one hole, or fell
	// below the floor. That is mostly a flow-control frame, with or without an
	// ACK, so it is believed only if the next reply goes the same way.
	odd int
	// storm counts down the calm replies still needed.
	storm  int
	search search
}

// readReply is Auto's view of a reply. It holds the reply if that would show the
// sender a hole that we hope to fill.
func (f *Flow) readReply(now Time, p Packet) Decision {
	if p.Kind != Short || f.packets.len() == 0 {
		return Decision{}
	}
	f.tailAnswered(now)
	if p.Size <= maxBareReply {
		f.readSize(now, p.Size)
		f.advanceSearch(now)
	}
	if !f.holes.search.running() || !f.mayHold(now) {
		f.release()
		return Decision{}
	}
	// The sender's probe timeout starts with the last packet that it could
	// send, and lasts a round trip and the receiver's reply delay.
	return f.hold(now, p, f.endToEnd()+assumedReplyDelay/2, MaxHeld)
}

// mayHold is wary until the client has shown loss: a hole that we cannot fill
// should reach the sender at once.
func (f *Flow) mayHold(now Time) bool {
	s := &f.holes.search
	return f.maySearch(now) &&
		(f.client.lossy(now) || f.credit() > startingCredit/4 && (s.plain || s.confirmed))
}

func (f *Flow) readSize(now Time, size int) {
	t, s := &f.holes, &f.holes.search
	step, floor, odd := size-t.level, f.sizes.floor(), t.odd
	jump := floor != 0 && step > rangeBytes+1
	dip := size < floor && !(s.active && size == floor-1)
	if t.odd = 0; jump && odd <= t.level || dip && (odd == 0 || odd >= floor) {
		t.odd = size
		if jump && !s.active && t.storm == 0 {
			f.beginSearch(now, floor+1, step)
		}
		return
	}
	if dip {
		size = max(size, odd)
	}
	switch {
	case floor == 0:
	case t.storm > 0:
		if t.storm--; size > floor+1 {
			t.storm = calmReplies
			f.sizes.raise(size)
		}
	case s.active && odd != 0 && !s.confirmed && s.weight == 0 && size > s.goal && step <= rangeBytes+1:
		// The jump hid whatever came with it, so this is the first sighting.
		f.beginSearch(now, s.goal, step)
		f.weighStep(now, step)
	case s.active:
		f.followSearch(now, size, step)
	case size > floor+1:
		f.beginSearch(now, floor+1, step)
		f.weighStep(now, step)
	case step == 1 && f.client.lossy(now) && f.offBeat(now, f.client.lag.predict(now)):
		// A hole came in the same reply in which another field shrank.
		f.beginSearch(now, t.level, step)
		f.weighStep(now, step)
	}
	f.sizes.observe(size, !s.active && (dip || size >= floor))
	t.level, t.levelAt = size, now
}

// followSearch takes a reply that comes during a search.
func (f *Flow) followSearch(now Time, size, step int) {
	s := &f.holes.search
	closed := size <= s.goal
	// A fall below the floor is the receiver dropping old ranges.
	if (closed || step <= -rangeBytes) && size >= f.sizes.floor()-1 {
		f.creditFill(now, step <= -rangeBytes)
	}
	switch {
	case closed:
		f.endSearch()
	case size-f.sizes.floor() >= stormHoles*rangeBytes && s.confirmed:
		f.endSearch()
		f.sizes.raise(size)
		f.holes.storm = calmReplies
	default:
		s.confirmed, s.dormant, s.due = true, false, now
		f.weighStep(now, step)
	}
}

// weighStep adds to the doubts about the packets that a reply is the first to
// cover, by how likely its change in size is to hide a new hole.
func (f *Flow) weighStep(now Time, step int) {
	l := f.client.lag.predict(now)
	if l.centre == 0 {
		return
	}
	var weight float64
	switch {
	case step >= rangeBytes:
		weight = float64(step / rangeBytes)
	case f.offBeat(now, l):
		weight = 0.5
	case step == 1:
		weight = 0.3
	default:
		// One hole may have closed just as another opened.
		weight = 0.04 * f.holes.search.landing(now, f.holes.levelAt, l)
	}
	if weight < 0.005 {
		return
	}
	f.holes.search.weight += weight
	f.locate(f.holes.levelAt, now, l, weight)
}

// prompted reports that a packet or a copy left one lag before this reply. If
// none did, a timer sent it, and its larger delay field explains a byte.
func (f *Flow) prompted(now Time, l lag) bool {
	near := func(sent Time) bool { return now-sent < 2*l.latest() }
	return near(f.packets.at(f.trigger(now, l)).at) || near(f.lastCopy)
}

// nextReplyDue is when the reply after the one seen at t is overdue: once the
// next two packets, as far as there are any, could have been answered.
func (f *Flow) nextReplyDue(t Time, l lag) Time {
	if f.packets.len() == 0 {
		return t
	}
	next := min(f.trigger(t, l)+2, f.packets.next-1)
	return f.packets.at(next).at + l.latest()
}
