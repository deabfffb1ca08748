package tcp

import (
	"time"

	"github.com/pemi-router/pemi-router/engine"
)

// Holding is safe with any sender, but where gaps overlap it stalls the sender and then
// makes it burst. Most senders, Linux among them, do better to see such gaps: they undo a
// needless retransmission, and learn to wait (RFC 8985). So gaps are shown once holding
// costs too much, for as long as the sender seems to learn.
const (
	// Holding costs too much if it delays the mean ACK by more than this part of a round trip, until
	// that has added up to costlyExcess.
	affordableDelay, costlyExcess = 1.0 / 16, 0.25
	// A sender does not learn if it retransmits in maxLessons round trips, less one for
	// every forgivenRepairs.
	maxLessons, forgivenRepairs = 4, 8
)

// holds is a flow's state for that.
type holds struct {
	// The ACKs from first up to next are held. None has gone on since began, if holding.
	first, next engine.PacketID
	holding     bool
	began       engine.Time
	// shown is since when the client shows gaps of ours, or zero; open says that the sender sees them.
	shown engine.Time
	open  bool
	// costly says that holding has been found so, for good.
	costly bool
	// told is the end of the gaps that the sender has heard of.
	told Seq
	// lessons counts the round trips with a needless retransmission; the last ends at lesson.
	lessons float64
	lesson  Seq
}

// stalls is the delay that holding would have cost a client's flows, beyond what they can
// afford, in square round trips.
type stalls struct {
	excess float64
	at     engine.Time
}

func (s *stalls) add(now engine.Time, length, rtt time.Duration) {
	// Silence says nothing of the next download, and one long stall may be the radio's.
	const most, longestPause, longestStall = 8, 4, 0.65
	trips, stall := min(float64(now-s.at)/float64(rtt), longestPause), min(float64(length)/float64(rtt), longestStall)
	s.excess, s.at = min(max(s.excess-affordableDelay*trips, 0)+stall*stall/2, most), now
}

// tooCostly reports that the sender should see our gaps.
func (f *Flow) tooCostly() bool {
	f.holds.costly = f.holds.costly || f.client.stalls.excess >= costlyExcess
	return f.holds.costly && f.sack && !f.undoPending() && f.holds.lessons < maxLessons
}

// hide holds an ACK while all the gaps that it shows are being repaired.
func (f *Flow) hide(now engine.Time, s *Segment, urgent bool) engine.Decision {
	c, h := f.client, &f.holds
	gap := f.unacked != f.highest
	ours := f.unacked == f.exposed && (len(f.holes) > 0 && gap || !gap && f.duplicateACKs > 0)
	switch {
	case ours && h.shown == 0:
		h.shown, h.open = max(now, 1), f.tooCostly()
	case !ours && h.shown != 0:
		if f.wan.least > 0 && !gap && !c.delay.full(now) { // there a stall costs nothing
			c.stalls.add(now, now-h.shown, f.wan.least+c.RTT())
		}
		h.shown = 0
	}
	switch {
	case !ours && !f.retransmissionOvertaken(), h.open, !c.acts, c.maxHold <= 0:
		f.release()
	case !s.Pure() || urgent:
		h.holding = h.first < h.next
	case s.NoRoom || int(h.next-h.first) >= c.heldLimit:
		h.open = true
		f.release()
	default:
		if !h.holding {
			h.holding, h.began = true, now
		}
		h.next++
		return engine.Decision{Hold: true, ID: h.next - 1}
	}
	if gap {
		h.told = f.highest
	}
	return engine.Decision{}
}

// swallow drops an ACK that only reports a needless copy of ours, which Linux would count
// against the D-SACKs for its own retransmissions.
func (f *Flow) swallow() engine.Decision {
	h := &f.holds
	h.next++
	h.first = h.next
	return engine.Decision{Hold: true, ID: h.next - 1}
}

// sawRetransmission notes one of a segment that the sender had no need to send again.
func (h *holds) sawRetransmission(span Block, next Seq) {
	if !span.Start.Before(h.lesson) {
		h.lessons, h.lesson = h.lessons+1, next
	}
}

func (h *holds) sawRepair() {
	if h.lessons < maxLessons {
		h.lessons = max(h.lessons-1.0/forgivenRepairs, 0)
	}
}

func (f *Flow) holdEnds() engine.Time {
	if f.holds.first == f.holds.next {
		return never
	}
	return f.holds.began + f.client.maxHold
}

// expose lets every ACK through until all before end is acknowledged.
func (f *Flow) expose(end Seq) {
	f.exposed = later(f.exposed, end)
	f.release()
}

func (f *Flow) release() {
	h := &f.holds
	for h.holding = false; h.first < h.next; h.first++ {
		h.told = f.highest
		f.act(engine.Release, h.first)
	}
}
