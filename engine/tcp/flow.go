package tcp

import (
	"slices"
	"sort"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/engine/internal/ring"
)

const (
	// maxHoles bounds the work for one ACK. The sender hears of further ones.
	maxHoles = 256
	never    = engine.Time(1<<63 - 1)
)

// sent is a segment that has passed us, and that the client has yet to acknowledge.
type sent struct {
	Block
	id    engine.PacketID
	tsval Seq
	// at is when it last left. Segments from number behind on left after that.
	at     engine.Time
	behind engine.PacketID
	// overtaken is when the client acknowledged one of those, or zero.
	overtaken engine.Time
	// copies counts ours, and repeats the sender's too.
	copies, repeats     uint8
	kept, retransmitted bool
	// missed says that it was taken for lost, queued that there was a queue then, and
	// dropped that the queue is to blame.
	missed, queued, dropped bool
}

// Flow is the repairer for one connection.
type Flow struct {
	client *Client
	// flight is in the order both of sequence and of leaving. A segment that is
	// overtaken, or that comes out of order, is among the holes instead.
	flight ring.Ring[sent]
	holes  []sent
	fills  []fill
	nextID engine.PacketID
	// arrived is one more than the newest segment that the client is known to have.
	arrived engine.PacketID

	// called says that the client has sent a SYN, and started that it has told its place in the
	// sequence: nothing is kept for one that has not. While blind, the sender's is still unknown.
	called, started, blind bool
	// next follows all that passed, and highest all that the client has.
	next, unacked, highest Seq
	// Until exposed is acknowledged, there is a gap that the sender must hear of.
	exposed Seq
	// ahead is what passed far beyond next, and is not believed yet.
	ahead Block
	// last is the client's latest ACK.
	last struct {
		window uint16
		marks  uint8
		tsecr  Seq
	}
	// sack says that the client sends SACK blocks, and plain that it shows gaps without.
	sack, plain   bool
	duplicateACKs int
	crowded       bool

	holds   holds
	waiting []waiting
	undo    undo
	tally
	now engine.Time
	out []engine.Action
}

// Segment records a segment, and appends the resulting actions to out. Carry those out
// before the decision, which keeps ACKs in order; then drop what is stored from before
// [Flow.OldestKept] and [Flow.OldestHeld]. A segment to both keep and hold awaits its [Pass].
func (f *Flow) Segment(now engine.Time, s *Segment, out []engine.Action) (d engine.Decision, _ []engine.Action) {
	f.out, f.now = out, now
	f.count(now, s)
	switch {
	case s.RST, s.SYN && !s.ACK: // an end, or a port that is used again
		f.forget()
		f.called, f.sack, f.plain = s.SYN && s.From == engine.LAN, false, false
	case s.From == engine.WAN:
		d = f.data(now, s)
	case s.ACK:
		d = f.ack(now, s)
	}
	if s.From == engine.LAN && !d.Hold {
		f.wan.ask(now, s)
	}
	return d, f.done()
}

func (f *Flow) data(now engine.Time, s *Segment) engine.Decision {
	span := s.Span()
	if span.Start == span.End {
		return engine.Decision{}
	}
	if !f.started && s.SYN && f.called {
		f.start(s.Seq)
	}
	if !f.started || f.isProbe(s) {
		return engine.Decision{}
	}
	if !f.unacked.Before(span.End) {
		if span.Start.Before(f.holds.told) && f.tooCostly() {
			f.holds.sawRetransmission(span, f.next)
		}
		return engine.Decision{}
	}
	if f.next.Before(span.Start) && span.Start-f.next > maxGap {
		f.noteAhead(span)
		return engine.Decision{}
	}
	if f.Unseen(s) && !s.PassedBefore {
		f.undo.cancel()
	}
	e := sent{Block: span, id: f.nextID, behind: f.nextID + 1, at: now, tsval: s.TSval, kept: f.client.acts && !s.NoRoom}
	f.nextID++
	f.keepWithinLimit() // first, since no action may name a segment that is not stored yet
	f.crowded = s.Crowded
	if f.blind && !span.Start.Before(f.next) {
		f.blind, f.undo.met = false, span.Start
		f.expose(span.Start)
	} else if f.next.Before(span.Start) {
		f.lostUpstream(span.Start)
	}
	wait := false
	if span.Start.Before(f.next) {
		wait = f.mustWait(now, &e)
		f.retransmitted(e)
	} else {
		f.flight.Push(e)
	}
	f.next = later(f.next, span.End)
	return engine.Decision{Data: true, Keep: e.kept, Hold: wait, ID: e.id}
}

// isProbe reports a byte that only asks for an ACK: a keep-alive, or one beyond a closed window.
func (f *Flow) isProbe(s *Segment) bool {
	return s.Size == 1 && !s.SYN && (s.Seq+1 == f.unacked && !s.FIN || s.Seq == f.unacked && f.last.window == 0)
}

// lostUpstream takes a gap from next up to end.
func (f *Flow) lostUpstream(end Seq) {
	f.undo.cancel()
	f.counts.Upstream += uint64(f.segmentsIn(end - f.next))
	f.expose(end)
}

func (f *Flow) start(at Seq) {
	f.started, f.blind, f.next, f.unacked, f.highest, f.exposed = true, true, at, at, at, at
	f.holds.told, f.holds.lesson, f.holds.shown = at, at, 0
	f.undo, f.ahead = undo{wanted: true, met: at}, Block{}
}

// retransmitted takes a segment that is out of order. Most often it fills a gap upstream.
func (f *Flow) retransmitted(e sent) {
	known := false
	e.retransmitted = true
	repeat := func(old *sent) {
		known, old.repeats = true, min(old.repeats, maxCopies*2)+1
		old.at, old.behind, old.overtaken, old.retransmitted = e.at, e.behind, 0, true
	}
	for i := range f.holes {
		if hole := &f.holes[i]; hole.overlaps(e.Block) {
			if repeat(hole); e.contains(hole.Block) { // its timestamp is the fresher
				hole.id, hole.tsval, hole.kept = e.id, e.tsval, e.kept
			}
		}
	}
	n := f.flight.First + uint64(sort.Search(f.flight.Len(), func(i int) bool {
		return e.Start.Before(f.flight.At(f.flight.First + uint64(i)).End)
	}))
	for ; f.flight.Has(n) && f.flight.At(n).overlaps(e.Block); n++ {
		repeat(f.flight.At(n))
	}
	if !known {
		f.addHole(e)
	}
	if f.next.Before(e.End) && known { // its new bytes are on no list
		f.expose(e.End)
	}
}

func (f *Flow) addHole(e sent) {
	if len(f.holes) == maxHoles {
		f.expose(e.End)
		return
	}
	f.holes = append(f.holes, e)
}

func (f *Flow) keepWithinLimit() {
	limit := engine.PacketID(f.client.keptLimit)
	for f.flight.Len() > 0 && f.nextID-f.flight.Oldest().id > limit {
		f.expose(f.flight.Oldest().End)
		f.flight.First++
	}
	for i := range f.holes {
		if hole := &f.holes[i]; hole.kept && f.nextID-hole.id > limit {
			f.abandon(hole)
		}
	}
	if len(f.waiting) > 0 && f.nextID-f.waiting[0].id >= limit {
		f.passWaiting(never)
	}
	if slices.ContainsFunc(f.undo.unseen, func(e sent) bool { return f.nextID-e.id > limit }) {
		f.undo.cancel()
	}
}

// Tick does the work that is due at the deadline.
func (f *Flow) Tick(now engine.Time, out []engine.Action) []engine.Action {
	f.out, f.now = out, now
	f.repair(now)
	f.passWaiting(now)
	if now >= f.probeDue() {
		f.probe(now)
	}
	f.confirm(now)
	if now >= f.holdEnds() {
		f.holds.open = true
		f.release()
	}
	return f.done()
}

// Deadline is when to call Tick. It may change after any other call.
func (f *Flow) Deadline() (at engine.Time, ok bool) {
	at = min(f.probeDue(), f.holdEnds())
	for i := range f.holes {
		at = min(at, f.copyDue(&f.holes[i]))
	}
	if len(f.waiting) > 0 {
		at = min(at, f.waiting[0].until)
	}
	if len(f.fills) > 0 {
		at = min(at, f.fills[0].due)
	}
	return at, at != never
}

// Suspend releases every held ACK and forgets every kept segment. Call it when
// segments will go, or have gone, unseen. The next one resumes the flow.
func (f *Flow) Suspend(out []engine.Action) []engine.Action {
	f.out = out
	f.forget()
	f.flight.Free()
	f.holes, f.fills = nil, nil
	return f.done()
}

func (f *Flow) forget() {
	f.passWaiting(never)
	f.release()
	f.flight.Clear()
	f.undo.cancel()
	f.holes, f.fills, f.started, f.duplicateACKs = f.holes[:0], f.fills[:0], false, 0
}

// OldestKept is the first segment that may still be resent, but for those that were [SetAside].
func (f *Flow) OldestKept() engine.PacketID {
	oldest := f.nextID
	if f.flight.Len() > 0 {
		oldest = f.flight.Oldest().id
	}
	for i := range f.holes {
		if f.holes[i].kept {
			oldest = min(oldest, f.holes[i].id)
		}
	}
	if len(f.waiting) > 0 {
		oldest = min(oldest, f.waiting[0].id)
	}
	return oldest
}

// OldestHeld is the first ACK that may still be released. Those before it that were
// not have been superseded by one that acknowledges more.
func (f *Flow) OldestHeld() engine.PacketID { return f.holds.first }

func (f *Flow) act(verb engine.Verb, id engine.PacketID) {
	f.out = append(f.out, engine.Action{Verb: verb, ID: id})
}

func (f *Flow) done() (out []engine.Action) {
	out, f.out = f.out, nil
	return out
}
