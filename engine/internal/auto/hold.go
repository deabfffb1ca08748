package auto

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
	"github.com/pemi-router/pemi-router/engine/internal/path"
	"github.com/pemi-router/pemi-router/engine/internal/spend"
)

const (
	// probeSlack is what the sender's probe timeout leaves beyond a round trip: the
	// ACK delay that the receiver announced, of which Firefox's is the shortest.
	probeSlack = 20 * time.Millisecond
	// exposingAcks that show a gap take the sender past its threshold of three
	// packets (RFC 9002, Section 6.1.1).
	exposingAcks = 3
	// leastReview bounds how often a silence is looked into.
	leastReview = 250 * time.Microsecond
)

// hold is the time for which ACKs are held.
type hold struct {
	on bool
	// Patience runs from the last copy, if that is later than since.
	since, copied, review event.Time
}

// began is the start of this hold, or of one that starts now.
func (h *hold) began(now event.Time) event.Time {
	if h.on {
		return h.since
	}
	return now
}

// holdLimit is when ACKs must leave for the sender's probe timeout not to
// fire. That runs from its last packet, so the uplink's round trip cancels out.
// If a stall has made it fire already, the next is further off. A sender that leaves the ACK delay
// out of its timeout may still probe, which cuts no window (RFC 9002, Section 6.2).
func (f *Flow) holdLimit(now event.Time) event.Time {
	from := f.tail.sent + f.client.link.RTT()
	if began := f.hold.began(now); began > from+2*path.ReplyDelay {
		from = began
	}
	return from + probeSlack
}

// weighHold starts, continues or ends a hold, given the chance that holding averts a cut.
func (f *Flow) weighHold(now event.Time, hope float64, stake spend.Stake) {
	patience := stake.Patience(hope, f.client.account.Suspect(now))
	if hope*stake.Cut() < 1 || !f.holdUntil(now, max(f.hold.began(now), f.hold.copied)+patience) {
		f.expose()
		return
	}
	f.hold.review = min(f.hold.review, now+max(f.client.link.Lag()/4, leastReview))
}

// holdUntil holds ACKs until a time, or as long as any hold may last. It reports false if that is past.
func (f *Flow) holdUntil(now, until event.Time) bool {
	since := f.hold.began(now)
	if until = min(until, f.holdLimit(now)); f.client.MaxHold > 0 {
		until = min(until, since+f.client.MaxHold)
	}
	if now < until {
		f.hold.on, f.hold.since, f.hold.review = true, since, until
	}
	return now < until
}

// holdAck holds the ACK in hand during a hold.
func (f *Flow) holdAck(p event.Packet) event.Decision {
	if !f.hold.on || f.client.MaxHold <= 0 {
		return event.Decision{}
	}
	if p.NoRoom || f.out.Holding() >= f.client.HeldLimit {
		f.expose()
		return event.Decision{}
	}
	return f.out.Hold()
}

// expose ends the hold, and gives up the gaps that the sender will hear of.
func (f *Flow) expose() {
	f.release()
	for slot := range f.acks.Live.All() {
		if f.gaps[slot].acks >= exposingAcks {
			f.close(slot)
		}
	}
}

// release lets go of the ACKs newest first, so that the older tell the sender nothing new.
func (f *Flow) release() {
	f.hold.on, f.drain.on = false, false
	f.out.Release(f.out.Holding())
}
