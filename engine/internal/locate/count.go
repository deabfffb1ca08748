package locate

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
)

// Some receivers answer each packet. The count of their replies then says how far they have
// read, even behind a backlog that the markers do not meet. Other receivers merge their
// replies when they fall behind, so their count says little.

const (
	// A receiver answers each packet if it has fewer than eachCadence to a reply.
	eachCadence = 1.5
	// replyStep is the packets that a reply counts for, since some replies are lost.
	replyStep = 1.01
	// The count holds while it comes within closePackets of those that can have arrived. Its
	// trust is the share of the last trustMemory replies for which it did, and firstTrust at first.
	closePackets, trustMemory, firstTrust = 4, 1000, 0.5
	// The count is off by countSpread packets, and by countDrift of those since it last
	// caught up. After longestCount it starts afresh.
	countSpread, countDrift, longestCount = 0.6, 0.013, 1000
)

// Sighting is a reply, with what was known when it came.
type Sighting struct {
	At      event.Time
	count   count
	silence silence
}

// count is how far the receiver has read.
type count struct {
	// next is the first packet that it has not, and since the replies since it had read all.
	next         float64
	since, trust float32
}

// chance is how likely a packet is to be the one at which the count stands.
func (c *count) chance(n uint64) float32 {
	spread := countSpread + countDrift*float64(c.since)
	density, _ := splitT(float64(n)-c.next, spread, spread)
	return float32(density)
}

// advance takes a reply. The packets before arrived can have been read, and those before stale must have been.
func (c *count) advance(stale, arrived float64) {
	if c.next == 0 {
		c.next, c.trust = arrived, firstTrust
	}
	c.next, c.since = c.next+replyStep, c.since+1
	if c.trust -= c.trust / trustMemory; c.next > arrived-closePackets {
		c.trust += 1.0 / trustMemory
	}
	if c.next < stale {
		c.trust /= 2
	}
	if c.next < stale || c.next >= arrived || c.since > longestCount {
		c.next, c.since = arrived, 0
	}
}

// Acked follows [Trail.Reply] and [Trail.Silence] for a reply with an ACK in it.
func (t *Trail) Acked(now event.Time, replyRatio float64) Sighting {
	if t.cadence = 1 / min(max(replyRatio, 0.01), 1); t.cadence > eachCadence {
		t.count = count{}
		return Sighting{At: now, silence: t.silence}
	}
	arrived, hole := float64(t.sentBy(now-t.link.Least())), t.count
	hole.next = min(hole.next, arrived-2) // a packet has passed the hole
	t.count.advance(float64(t.sentBy(now-t.link.Lag()-reach)), arrived)
	return Sighting{now, hole, t.silence}
}

// backlog is how long a packet waits to be read if the count is right, and the chance of that.
func (t *Trail) backlog() (wait time.Duration, chance float64) {
	if next := uint64(t.count.next); next+2*closePackets < t.covered && t.packets.Has(next) {
		return t.packets.At(t.covered-1).at - t.packets.At(next).at, float64(t.count.trust)
	}
	return 0, 0
}
