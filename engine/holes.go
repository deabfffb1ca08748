package engine

import (
	"slices"
	"time"
)

// maxHoles bounds the holes searched at once. More than this within one search
// is the mark of an overflowing queue, which the sender must hear of.
const maxHoles = 6

// calmReplies is how many replies must show no new hole for a storm to be over.
const calmReplies = 6

// hole is a gap in the receiver's packet numbers, read from its replies' size.
type hole struct {
	lastClean, shown Time // the last reply without it, and the first with it
	// A hole is certain once a second reply has shown it. Until then the extra
	// bytes may be some other frame.
	certain bool
	// alone says that nothing but a hole is likely to have made the step.
	alone  bool
	due    Time // of the next stage
	stages int
	sent   [maxStages]stage
	copies int
}

// holeTracker is the holes that replies show above the floor, oldest first.
type holeTracker struct {
	open     []hole
	lastBare Time
	lastSize int
	// storm counts down the calm replies still needed after too many holes.
	storm int
}

// readReply is Auto's view of a reply: it opens and closes holes, and holds the
// reply if it would show the sender a hole that we hope to fill.
func (f *Flow) readReply(now Time, p Packet) Decision {
	t := &f.holes
	if p.Kind != Short || f.packets.len() == 0 {
		return Decision{}
	}
	f.tailAnswered(now)
	if p.Size <= maxBareReply {
		shown := f.sizes.holes(p.Size)
		switch {
		case t.storm > 0:
			f.weatherStorm(shown, p.Size)
		default:
			f.closeHoles(now, shown)
			f.confirmHoles(now)
			f.openHoles(now, shown, p.Size)
		}
		f.sizes.observe(p.Size, f.sizes.holes(p.Size) == 0)
		t.lastBare, t.lastSize = now, p.Size
		f.search(now)
	}
	if len(t.open) == 0 || !f.mayHold(now) {
		f.release()
		return Decision{}
	}
	// The sender's probe timeout starts with the last packet that it could
	// send, and lasts a round trip and the receiver's reply delay.
	return f.hold(now, p, f.endToEnd()+assumedReplyDelay/2, MaxHeld)
}

func (f *Flow) mayHold(now Time) bool {
	first := &f.holes.open[0]
	return f.maySearch(now) && (f.client.lossy(now) || f.credit() > startingCredit/2 && (first.alone || first.certain))
}

func (f *Flow) weatherStorm(shown, size int) {
	t := &f.holes
	t.storm--
	// Only what two replies agree on raises the floor.
	f.sizes.accept(min(shown, f.sizes.holes(t.lastSize)))
	if f.sizes.holes(size) > 0 {
		t.storm = calmReplies
	}
}

// closeHoles removes holes until no more are open than the reply shows: first
// those that were never certain, then those whose copies best fit the time.
func (f *Flow) closeHoles(now Time, shown int) {
	t := &f.holes
	for len(t.open) > shown && !t.open[len(t.open)-1].certain && t.open[len(t.open)-1].copies == 0 {
		t.open = t.open[:len(t.open)-1]
	}
	for len(t.open) > shown {
		l := f.client.lag.predict(now)
		best, bestFit := 0, -1.0
		for i := range t.open {
			if _, fit := t.open[i].bestStage(now, l); fit > bestFit {
				best, bestFit = i, fit
			}
		}
		f.settle(now, &t.open[best], l)
		t.open = slices.Delete(t.open, best, best+1)
	}
}

func (f *Flow) confirmHoles(now Time) {
	t := &f.holes
	if len(t.open) > maxHoles {
		f.abandonHoles()
		t.storm = calmReplies
	}
	for i := range t.open {
		if h := &t.open[i]; !h.certain {
			h.certain = true
			if h.stages == 0 {
				h.due = now
			}
		}
	}
}

func (f *Flow) openHoles(now Time, shown, size int) {
	t := &f.holes
	shown = min(shown, maxHoles+1)
	if t.storm > 0 || shown <= len(t.open) {
		return
	}
	l := f.client.lag.predict(now)
	h := hole{lastClean: t.lastBare, shown: now, due: now + f.patience(now, l)}
	h.alone = shown == len(t.open)+1 && size-t.lastSize == rangeBytes && f.prompted(now, l)
	for len(t.open) < shown {
		t.open = append(t.open, h)
	}
}

// prompted reports that a packet or a copy left one lag before this reply. If
// none did, a timer sent it, and its larger delay field explains a byte.
func (f *Flow) prompted(now Time, l lag) bool {
	near := func(sent Time) bool { return now-sent < 2*l.latest() }
	return near(f.packets.at(f.trigger(now, l)).at) || near(f.lastCopy)
}

// patience is how long to wait for the next reply to confirm a hole: until the
// two packets after the one that showed it have been answered.
func (f *Flow) patience(now Time, l lag) time.Duration {
	next := min(f.trigger(now, l)+2, f.packets.next-1)
	return max(f.packets.at(next).at+l.latest()-now, 0)
}

// dropHole gives up on the i'th hole. If it is real, replies will go on showing
// it, and the sender had better hear of it now.
func (f *Flow) dropHole(i int) {
	t := &f.holes
	h := t.open[i]
	t.open = slices.Delete(t.open, i, i+1)
	f.wasted(h.copies)
	if h.certain || h.copies > 0 {
		f.sizes.accept(1)
	}
}

func (f *Flow) abandonHoles() {
	for len(f.holes.open) > 0 {
		f.dropHole(0)
	}
}
