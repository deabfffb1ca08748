package tcp

import (
	"slices"

	"github.com/pemi-router/pemi-router/engine"
)

// The losses that bring a client to our notice passed us unseen, so its sender has cut its
// window for them, most often in slow start, and would take seconds to recover. If they had reached
// the router, and no queue is to blame, we send the sender's retransmissions once more. The client
// reports them as duplicates, and the sender undoes its cut (RFC 3708).

// SetAside asks to store a kept segment for as long as [Flow.NeedsAside], whatever
// [Flow.OldestKept] says. An undo may wait long, and must not pin all that follows.
const SetAside engine.Verb = Pass + 1

// maxUnseen is more than chance loses in one window. So many were a queue's.
const maxUnseen = 16

// undo is a flow's state for that.
type undo struct {
	// unseen is the retransmissions that have arrived, of segments from before met.
	unseen []sent
	met    Seq
	// wanted holds until something speaks against it, and proved once no queue can be to blame.
	wanted, proved bool
}

// covers reports that an undo is possible, and that a byte's original came before the flow was met.
func (u *undo) covers(seq Seq) bool { return u.wanted && seq.Before(u.met) }

// Unseen reports a retransmission whose original came before the flow was met, while an undo is possible.
func (f *Flow) Unseen(s *Segment) bool {
	return s.From == engine.WAN && s.Size > 0 && f.started && f.undo.covers(s.Seq)
}

// setAside takes a hole that has closed.
func (f *Flow) setAside(e *sent) {
	u := &f.undo
	if !u.wanted || u.met.Before(e.End) || !e.retransmitted {
		return
	}
	u.unseen = append(u.unseen, sent{Block: e.Block, id: e.id})
	if !e.kept || len(u.unseen) > maxUnseen {
		u.cancel()
		return
	}
	u.proved = u.proved || !f.client.delay.queued()
	f.act(SetAside, e.id)
}

// NeedsAside reports whether any segment that was [SetAside] may still be resent.
func (f *Flow) NeedsAside() bool { return len(f.undo.unseen) > 0 }

// weigh takes a loss of ours. One after the sender's cut is proof even beside a queue, which by then has room.
func (u *undo) weigh(hole *sent) {
	u.proved = u.proved || !hole.dropped && len(u.unseen) > 0 && hole.id > u.unseen[0].id
}

// extend takes in a hole whose copy the first retransmissions have spoilt.
func (u *undo) extend(hole *sent) {
	if u.wanted && len(u.unseen) > 0 {
		u.met = later(u.met, hole.End)
	}
}

func (u *undo) cancel() { u.unseen, u.wanted = nil, false }

// reported takes a D-SACK.
func (u *undo) reported(twice Block) {
	u.unseen = slices.DeleteFunc(u.unseen, func(e sent) bool { return e.copies > 0 && twice.overlaps(e.Block) })
}

// undoPending says that a needless copy would spoil it: Linux believes no more D-SACKs
// than it has sent retransmissions.
func (f *Flow) undoPending() bool {
	return f.NeedsAside() || f.undo.covers(f.unacked)
}

// retransmissionOvertaken reports that the client's ACKs show one of those retransmissions as lost, which
// has only waited here or is being repaired. Sent again, it would put off the undo by a round trip.
func (f *Flow) retransmissionOvertaken() bool {
	return slices.ContainsFunc(f.holes, func(hole sent) bool {
		return hole.retransmitted && hole.kept && f.undo.covers(hole.Start) && f.arrived > hole.id
	})
}

// undoCut waits until the sender has made all of those retransmissions.
func (f *Flow) undoCut(now engine.Time) {
	u := &f.undo
	if len(u.unseen) == 0 || !u.proved || !f.sack || f.unacked.Before(u.met) {
		return
	}
	for i := range u.unseen {
		e := &u.unseen[i]
		if e.copies > 0 && now < e.at+2*f.client.delay.timeout() {
			continue
		}
		if e.copies == 2 || f.mustSlow() || !f.client.acts || !f.client.copies.spend() {
			u.cancel()
			return
		}
		f.resend(now, e)
		f.counts.Needless++
	}
}
