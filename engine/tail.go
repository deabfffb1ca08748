package engine

// maxBarePacket is the size up to which a packet of the sender may hold only an
// ACK, and so draw no reply.
const maxBarePacket = 64

// tailWatch judges the open flowlet by timer. A loss at its end leaves no hole
// until another packet follows, which may take a frame time or the sender's
// probe timeout.
type tailWatch struct {
	// id is the last packet that should draw a reply.
	id    uint64
	armed bool
	due   Time
	// copied says that we wait to hear whether the copy of id helped.
	copied bool
	sentAt Time
}

func (f *Flow) watchTail(now Time, id PacketID, p Packet) {
	if p.Kind != Short || p.Size <= maxBarePacket || !f.mayCopy() {
		return
	}
	wait := 2 * assumedReplyDelay
	if f.client.lossy(now) {
		wait = f.client.lag.rough() // checkTail works out the rest, if it comes to that
	}
	f.tail.armed, f.tail.due = true, now+wait
	if !f.tail.copied {
		f.tail.id = uint64(id)
	}
}

// checkTail copies the last packet if it should have been answered by now. The
// reply then shows any hole before it.
func (f *Flow) checkTail(now Time) {
	t := &f.tail
	t.armed = false
	l := f.client.lag.predict(now)
	if l.centre == 0 || !f.packets.has(t.id) || t.copied || !f.answered(now) || !f.maySearch(now) {
		return
	}
	if f.credit() < startingCredit/2 {
		return // what is left is better spent on holes that show
	}
	sent := f.packets.at(t.id).at
	answered := f.trigger(f.lastReply, l)
	if f.lastReply > sent && (answered >= t.id || f.lastReply-sent > l.earliest()) {
		return
	}
	// A receiver owes a prompt reply only for a full count of packets. Short of
	// that the loss is unlikely, and worth a copy only if plenty are saved up.
	owed, full := sent+l.latest()+l.centre/2, int(t.id-answered) >= f.cadence.usual()
	spare := !full && !f.cadence.sparse() && f.credit() > 2*startingCredit && *f.budget() > maxBudget*3/4
	if !full && !spare || !f.client.lossy(now) {
		owed, spare = owed+assumedReplyDelay+assumedReplyDelay/4, false
	}
	if now < owed {
		t.armed, t.due = true, owed
		return
	}
	if f.resend(now, PacketID(t.id)) && !spare {
		t.copied, t.sentAt = true, f.lastCopy
	}
}

// tailAnswered takes the first reply after a copy of the tail. Only a reply
// that comes on time, with no later packet to draw it, speaks for the copy.
func (f *Flow) tailAnswered(now Time) {
	t := &f.tail
	if !t.copied {
		return
	}
	t.copied = false
	l := f.client.lag.predict(now)
	if f.lastPacket > t.sentAt || (now-t.sentAt-l.centre).Abs() > l.latest()-l.centre {
		f.wasted(1)
	} else if f.client.lossy(now) {
		f.suspect(PacketID(t.id))
		f.status.Repaired++
		f.act(Action{Verb: Repaired, ID: PacketID(t.id)})
	}
	t.armed = false
}
