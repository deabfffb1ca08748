package engine

// lapse is a packet that drew no reply from a receiver that answers each one.
// It matters while replies carry old holes: one of those may leave in the very
// reply that shows a new one, and then the size stays as it was. A receiver at
// its limit of ranges does that for every hole.
type lapse struct {
	id     PacketID
	active bool
	copied bool
	// due is when to copy, and then when the copy's reply is overdue.
	due Time
}

// noteLapse takes a reply whose size shows nothing new.
func (f *Flow) noteLapse(now Time) {
	if f.lapse.active {
		f.lapse.active = f.lapse.copied // a reply so soon: the last one was only late
		return
	}
	if f.sizes.whole == 0 || !f.expectsLoss(now) || *f.budget() < plentyOfBudget/4 || f.cadence.usual() != 1 {
		return
	}
	l := f.client.lag.predict(now)
	before, after := f.trigger(f.holes.levelAt, l), f.trigger(now, l)
	for before < after && f.packets.at(before+1).size <= maxBarePacket {
		before++
	}
	// The last few replies must bear the habit out, since a storm mimics it.
	habitual := f.cadence.replies.len() == tallied && after-f.trigger(*f.cadence.replies.oldest(), l) <= tallied+1
	if after != before+2 || !habitual || !f.maySearch(now) {
		return
	}
	// Packets that arrive close together may share a reply.
	if gap := f.packets.at(after).at - f.packets.at(before+1).at; gap > l.early {
		f.lapse = lapse{id: PacketID(before + 1), active: true, due: now + min(gap/2, l.late)}
	}
}

// advanceLapse sends the one copy, and ends the hold once that could have been
// answered. No size will tell whether it helped, so credit stays as it is.
func (f *Flow) advanceLapse(now Time) {
	p := &f.lapse
	if !p.active || now < p.due {
		return
	}
	if p.active = !p.copied && f.resend(now, p.id); p.active {
		p.copied, p.due = true, f.lastCopy+f.client.lag.predict(now).latest()
	}
}
