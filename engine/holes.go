package engine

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
	jumps   jumps
	// restless is the packet until which holes belong with the last one given
	// up. failures counts such holes, and storm says that there were too many.
	restless uint64
	failures int
	storm    bool
	// stormed is when a reply last added to a storm.
	stormed Time
	// chatter rises with replies that carry data, whose size shows no holes.
	chatter int
	// largest is the size of the largest reply so far.
	largest int
	// foreign is the recent share of searches that copies did not end.
	foreign float64
	// ungrown is the floor before the fields grew.
	ungrown int
	search  search
}

// jumps counts the latest replies that were too long to believe.
type jumps struct{ count, size int }

// doubt takes another, and reports whether it may be a flow-control frame. The
// limits of a stream and of its connection often rise in turn, in frames that
// differ by the stream's number.
func (j *jumps) doubt(size int) bool {
	if j.count > 1 || j.count == 1 && size != j.size+1 && size != j.size-1 {
		return false
	}
	j.count, j.size = j.count+1, size
	return true
}

// gaveUpLately reports a hole that stayed open within the last few hundred packets.
func (t *holeTracker) gaveUpLately(next uint64) bool { return t.failures > 0 && next < t.restless+400 }

// noteLarge takes a reply that is no bare ACK. One that sets a record is mostly
// a probe of the path's MTU, and several of those come during slow start.
func (t *holeTracker) noteLarge(size int) {
	if size <= max(t.largest, fullPacket) {
		t.chatter = min(t.chatter+maxChatter*2/3, 4*maxChatter)
	}
	t.largest = max(t.largest, size)
}

// readReply is Auto's view of a reply. It holds the reply if that would show the
// sender a hole that we hope to fill.
func (f *Flow) readReply(now Time, p Packet) Decision {
	if p.Kind != Short || f.packets.len() == 0 {
		return Decision{}
	}
	f.tailAnswered(now)
	t := &f.holes
	if p.Size > max(maxBareReply, t.level+stormHoles*rangeBytes) {
		t.noteLarge(p.Size)
		f.sizes.lower = 0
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

// readSize believes a reply's size, unless it grew by more than two holes. That
// is mostly a flow-control frame, so it counts only if it lasts.
func (f *Flow) readSize(now Time, size int) {
	t, s, floor := &f.holes, &f.holes.search, f.sizes.floor()
	jump := floor != 0 && size-t.level > 2*rangeBytes
	if jump && t.jumps.doubt(size) {
		if !s.active && !t.storm {
			f.beginSearch(now, floor+1, size-t.level)
		}
		return
	}
	if t.jumps.count > 0 && !jump && s.active && s.weight == 0 {
		f.endSearch() // the jump hid what came with it: this is the first sighting
	}
	t.jumps = jumps{}
	f.readStep(now, size, size-t.level)
	f.sizes.observe(size, !s.active)
	t.level, t.levelAt = size, now
	if f.status.Datagrams[WAN] < growthFrom {
		t.ungrown = f.sizes.floor()
	}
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
	case step == 1 && f.fieldsGrowing(now) && !t.outgrown(size):
		f.sizes.reset(max(floor, size-passingGrowth))
	case size > floor+1:
		f.beginSearch(now, floor+1, step)
		f.weighStep(now, size, step)
	case step == 1 && f.client.lossy(now) && f.offBeat(now):
		// A hole may have come in the same reply in which other fields shrank.
		f.beginSearch(now, size-1, step)
		f.weighStep(now, size, step)
	default:
		f.noteLapse(now)
	}
	if (!s.confirmed || !s.active) && !t.storm {
		f.cadence.add(f.unanswered)
	}
}

func (f *Flow) stormAt(now Time, size int) {
	f.sizes.lift(size)
	f.holes.storm, f.holes.stormed, f.holes.restless = true, now, f.packets.next+calmPackets
}

// offBeat reports that a packet drew a reply from a sparse receiver before its
// count was full.
func (f *Flow) offBeat(now Time) bool {
	return f.cadence.early(f.unanswered) && f.prompted(now, f.client.lag.predict(now))
}
