package engine

// maxStages bounds the rounds of copies for one hole.
const maxStages = 4

// stage is one round of copies.
type stage struct {
	at        Time
	likeliest PacketID
}

// maySearch says whether copies are allowed, and worth trying.
func (f *Flow) maySearch(now Time) bool {
	return f.mayCopy() && f.credit() >= 1 && !f.congested(now)
}

// search moves every hole that is due to its next stage, or gives it up.
func (f *Flow) search(now Time) {
	t := &f.holes
	for i := 0; i < len(t.open); {
		if h := &t.open[i]; now < h.due || f.nextStage(now, h) {
			i++
		} else {
			f.dropHole(i)
		}
	}
	if len(t.open) == 0 {
		f.release()
	}
}

// nextStage resends the likeliest packets not yet tried, and reports whether
// there were any. A needless copy draws no reply, so only the hole's staying
// open tells us to widen the search.
func (f *Flow) nextStage(now Time, h *hole) bool {
	l := f.client.lag.predict(now)
	if !h.certain && !h.alone || h.stages == maxStages || l.centre == 0 || f.packets.len() == 0 {
		return false
	}
	before, after, sharp := f.span(h, l)
	if sharp && after == before+1 {
		// No packet of ours lies between: it never reached us, or the sender
		// skipped its number.
		h.certain = true
		return false
	}
	list := f.locate(h, l)
	if h.stages == 0 && len(list) > 0 && h.certain {
		f.suspect(list[0].id)
	}
	if !f.maySearch(now) {
		return false
	}
	// More packets went unanswered than the receiver's habit explains.
	run := int(after) - int(before) - f.packetsPerReply()
	target, covered, sent := f.coverage(now, h, l), 0.0, 0
	for _, c := range list {
		inRun := run > 1 && h.certain && uint64(c.id) > before && uint64(c.id) < after
		wanted := (covered < target || sent == 0) && c.chance >= f.leastChance(now)
		covered += c.chance
		if (wanted || inRun) && f.resend(now, c.id) {
			if sent == 0 {
				h.sent[h.stages] = stage{now, c.id}
			}
			sent++
		}
	}
	if sent == 0 {
		return false
	}
	h.stages++
	h.copies += sent
	h.due = now + l.latest()
	return true
}

// coverage is the chance of a fill that the stages so far should add up to.
// Copies are spent freely when many are saved up or little time is left.
func (f *Flow) coverage(now Time, h *hole, l lag) float64 {
	lastChance := f.held.len() > 0 && now+2*l.latest() > f.held.until
	miss := 0.5
	if *f.budget() > maxBudget/8 && f.client.lossy(now) {
		miss = 0.25
	}
	if lastChance || h.stages == maxStages-1 {
		return 1
	}
	for range h.stages {
		miss *= 0.3
	}
	return 1 - miss
}

// leastChance is the chance below which a packet is not worth a copy.
func (f *Flow) leastChance(now Time) float64 {
	switch budget := *f.budget(); {
	case !f.client.lossy(now) || budget < 3:
		return 0.03
	case budget < maxBudget/8:
		return 0.008
	}
	return 0.002
}

func (f *Flow) packetsPerReply() int {
	return int(1/max(f.replyCount.ratio(), 0.05) + 0.7)
}

// bestStage returns the stage that best explains a fill seen now.
func (h *hole) bestStage(now Time, l lag) (best stage, fit float64) {
	for _, s := range h.sent[:h.stages] {
		if d := l.density(now - s.at); d > fit && now-s.at > l.centre/2-l.spread {
			best, fit = s, d
		}
	}
	return best, fit
}

// settle learns from a hole that has closed. If no copy can have closed it, the
// packet was only late, or the receiver dropped an old range.
func (f *Flow) settle(now Time, h *hole, l lag) {
	s, fit := h.bestStage(now, l)
	if fit == 0 || !h.certain && now-s.at > 2*l.latest() {
		f.wasted(h.copies)
		return
	}
	if !h.certain {
		f.suspect(s.likeliest)
	}
	f.client.lag.repair(now, now-s.at)
	f.repaired(now, s.likeliest)
}

func (t *holeTracker) deadline(earliest *deadline) {
	for i := range t.open {
		earliest.consider(t.open[i].due)
	}
}
