package tcp

import (
	"slices"

	"github.com/pemi-router/pemi-router/engine"
)

// A client discards segments that are older than the last one it took in order (PAWS, RFC 7323).
// So a retransmission that fills its first gap spoils our copies of all that went before.
// The sender would have to repair those, which spoils the next ones, and it would cut its
// window again and again. On a lossy link a retransmission therefore waits until what is
// ahead of it has arrived.

// Pass asks to forward a segment that was kept and held back. It stays kept.
const Pass engine.Verb = 0x80

const (
	// More retransmissions than maxWaiting follow an overflow, and must not be slowed.
	maxWaiting = 16
	// A retransmission waits if the chance that it spoils a copy is at least leastRisk.
	leastRisk = 0.02
)

// waiting is a retransmission that has not been forwarded yet.
type waiting struct {
	id    engine.PacketID
	start Seq
	until engine.Time
}

// stale allows for one tick, as Linux does.
func (f *Flow) stale(e *sent) bool {
	return e.tsval != 0 && f.last.tsecr != 0 && (e.tsval + 1).Before(f.last.tsecr)
}

// mustWait takes a retransmission, and reports whether to hold it back.
func (f *Flow) mustWait(now engine.Time, e *sent) bool {
	loss, _ := f.client.Loss()
	w := waiting{e.id, e.Start, now + min(3*f.client.delay.timeout(), f.client.maxHold)}
	// The loss is not known yet when the first retransmissions come.
	risky := loss*float64(f.flight.Len()) >= leastRisk || len(f.waiting) > 0 || f.undo.covers(e.Start)
	if !risky || !e.kept || e.tsval == 0 || !f.sack || w.until <= now || !f.spoils(w) {
		return false
	}
	if len(f.waiting) == maxWaiting {
		f.passWaiting(never)
		return false
	}
	f.waiting = append(f.waiting, w)
	return true
}

func (f *Flow) spoils(w waiting) bool {
	ahead := func(e *sent) bool { return e.kept && e.id < w.id && w.start.Before(e.Start) }
	for i := range f.holes {
		if hole := &f.holes[i]; hole.missed && ahead(hole) {
			return true
		}
	}
	return f.flight.Len() > 0 && ahead(f.flight.Oldest())
}

// passWaiting forwards those that need not or cannot wait any longer.
func (f *Flow) passWaiting(now engine.Time) {
	n := 0
	for ; n < len(f.waiting) && (now >= f.waiting[n].until || !f.spoils(f.waiting[n])); n++ {
		f.act(Pass, f.waiting[n].id)
		for i := range f.holes {
			if hole := &f.holes[i]; hole.id == f.waiting[n].id {
				hole.at, hole.behind, hole.overtaken = f.now, f.nextID, 0
			}
		}
	}
	f.waiting = slices.Delete(f.waiting, 0, n)
}

func (f *Flow) isWaiting(e *sent) bool {
	return slices.ContainsFunc(f.waiting, func(w waiting) bool { return w.id == e.id })
}
