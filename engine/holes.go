package engine

import "time"

const (
	// stormHoles open at once, or given up in quick succession, are the mark of
	// an overflowing queue, which the sender must hear of.
	stormHoles = 4
	// calmPackets must pass with no new hole for such a storm to be over.
	calmPackets = 12
	// maxChatter is passed by two replies with data among a dozen without.
	maxChatter = 18
)

// holeTracker reads holes in the receiver's packet numbers from the size of its
// replies. A search lasts from the first reply above the floor until replies are
// back down, or until we give up.
type holeTracker struct {
	// level is the size of the last reply that was believed, seen at levelAt.
	level   int
	levelAt Time
	// jumped says that the last reply grew by more than two holes.
	jumped bool
	// restless is the packet until which holes belong with the last one given
	// up. failures counts such holes, and storm says that there were too many.
	restless uint64
	failures int
	storm    bool
	stormed  Time
	// chatter rises with replies that carry data, whose size shows no holes.
	chatter int
	// foreign is the recent share of searches that copies did not end.
	foreign float64
	search  search
}

// gaveUpLately reports a hole that stayed open within the last few hundred packets.
func (t *holeTracker) gaveUpLately(next uint64) bool { return t.failures > 0 && next < t.restless+400 }

// readReply is Auto's view of a reply. It holds the reply if that would show the
// sender a hole that we hope to fill.
func (f *Flow) readReply(now Time, p Packet) Decision {
	if p.Kind != Short || f.packets.len() == 0 {
		return Decision{}
	}
	f.tailAnswered(now)
	t := &f.holes
	if p.Size > max(maxBareReply, t.level+stormHoles*rangeBytes) {
		t.chatter, f.sizes.lower = min(t.chatter+maxChatter*2/3, 4*maxChatter), 0
	} else if onBeat := f.cadence.sparse() && !f.cadence.early(f.unanswered); f.sizes.holdsAck(p.Size, onBeat) {
		t.chatter = max(t.chatter-1, 0)
		f.cadence.reply(now)
		if lag, ok := f.edge.reply(now, &f.cadence); ok {
			f.client.lag.passive.add(now, lag)
		}
		f.readSize(now, p.Size)
		f.advanceSearch(now)
	}
	return f.hold(now, p, f.holdLimit(now), MaxHeld)
}

// holdLimit is how long replies may wait for the search. It is wary until the
// client has shown loss: a hole that we cannot fill should reach the sender soon.
func (f *Flow) holdLimit(now Time) time.Duration {
	s := &f.holes.search
	// The sender's probe timeout starts with the last packet that it could
	// send, and lasts a round trip and the receiver's reply delay.
	switch {
	case !s.running() || s.exposed || !f.maySearch(now):
		return 0
	case f.expectsLoss(now):
	case f.credit() <= startingCredit/4 || !s.plain && !s.confirmed:
		return 0
	case f.credit() < startingCredit*2/3:
		return s.began + 2*f.client.lag.predict(now).latest() - now
	}
	return f.endToEnd() + assumedReplyDelay/2
}

// readSize believes a reply's size, unless it grew by more than two holes. That
// is mostly a flow-control frame, so it counts only if the next reply agrees.
func (f *Flow) readSize(now Time, size int) {
	t, s, floor := &f.holes, &f.holes.search, f.sizes.floor()
	jump, jumped := floor != 0 && size-t.level > 2*rangeBytes, t.jumped
	if t.jumped = jump && !jumped; t.jumped {
		if !s.active && !t.storm {
			f.beginSearch(now, floor+1, size-t.level)
		}
		return
	}
	if jumped && !jump && s.active && s.weight == 0 {
		f.endSearch() // the jump hid what came with it: this is the first sighting
	}
	f.readStep(now, size, size-t.level)
	f.sizes.observe(size, !s.active)
	t.level, t.levelAt = size, now
}

func (f *Flow) readStep(now Time, size, step int) {
	t, s, floor := &f.holes, &f.holes.search, f.sizes.floor()
	if s.active && !s.confirmed && s.goal < floor+1 && (s.dormant || f.cadence.sparse() && f.unanswered > 3) {
		f.endSearch() // begun on rhythm alone, and the rhythm is back
	}
	switch {
	case floor == 0:
	case t.storm && size > floor+1:
		f.stormAt(now, size)
	case t.storm:
		t.storm = f.packets.next < t.restless
	case s.active:
		f.followSearch(now, size, step)
	case step == 1 && f.fieldsGrowing(now):
		f.sizes.reset(size)
	case size > floor+1:
		f.beginSearch(now, floor+1, step)
		f.weighStep(now, size, step)
	case step == 1 && f.client.lossy(now) && f.offBeat(now):
		// A hole may have come in the same reply in which other fields shrank.
		f.beginSearch(now, size-1, step)
		f.weighStep(now, size, step)
	}
	if (!s.confirmed || !s.active) && !t.storm {
		f.cadence.add(f.unanswered)
	}
}

func (f *Flow) stormAt(now Time, size int) {
	f.sizes.lift(size)
	f.holes.storm, f.holes.stormed, f.holes.restless = true, now, f.packets.next+calmPackets
}

// fieldsGrowing reports that the packet numbers are near 64, where up to three
// fields of the ACK frame each take a second byte.
func (f *Flow) fieldsGrowing(now Time) bool {
	const from, to = 62, 84 // the handshake's datagrams shift it a little
	n := f.status.Datagrams[WAN]
	if n < from || n >= to+MaxKept || f.packets.len() == 0 {
		return false
	}
	n -= f.packets.next - 1 - f.trigger(now, f.client.lag.predict(now))
	return n >= from && n < to
}

// followSearch takes a reply that comes during a search.
func (f *Flow) followSearch(now Time, size, step int) {
	s := &f.holes.search
	if f.stillOpen(now, size, step) {
		s.goal, s.low = s.goal+size-s.low, size
		f.sizes.reset(s.goal - 1)
		step = 0
	}
	closed := size <= s.goal
	if (closed || step <= -rangeBytes) && size >= f.sizes.floor()-1 {
		// A copy fills one range. More than that going was a flow-control frame.
		f.creditFill(now, step <= -rangeBytes && -step <= rangeBytes*s.unpaid+1 || step == -1 && s.replies > 2 && s.plain)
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

// stillOpen reports that a reply has shrunk for another reason than a fill: the
// receiver has dropped what the sender is known to have heard.
func (f *Flow) stillOpen(now Time, size, step int) bool {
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

// offBeat reports that a packet drew a reply from a sparse receiver before its
// count was full.
func (f *Flow) offBeat(now Time) bool {
	return f.cadence.early(f.unanswered) && f.prompted(now, f.client.lag.predict(now))
}
