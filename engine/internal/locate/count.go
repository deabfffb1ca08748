package locate

import (
	"math"
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
)

const (
	// Counting replies works for a receiver that answers each packet or every second
	// one, and then to within leastBacklog replies.
	mostCadence, leastBacklog = 3.5, 6
	// One that replies as fast as packets reach it, or down to keepingUp of that,
	// has no backlog. The count is then drawn towards the clock.
	keepingUp = 0.7
)

// Sighting is when a reply came. If the receiver is working through a backlog, by
// the count of its replies it is only as far as it should have been at counted.
type Sighting struct {
	At, counted event.Time
	silence     silence
}

// count follows how far the receiver has read, by the number of its replies.
type count struct {
	read, covered float64
	// cadence is the packets to a reply.
	cadence float64
	// pace is the packets that lately fell due for each one that was read.
	pace   float64
	behind time.Duration
}

// Acked follows [Trail.Reply] and [Trail.Silence] for a reply with an ACK in it.
func (t *Trail) Acked(now event.Time, replyRatio float64) Sighting {
	c, covered, cadence := &t.count, float64(t.covered), 1/min(max(replyRatio, 0.01), 1)
	sparse := cadence > mostCadence
	c.cadence = cadence
	cadence = min(math.Round(cadence), 2)
	c.pace += (min((covered-c.covered)/cadence, 2) - c.pace) / 8
	c.read += cadence + max(c.covered-c.read, 0)*max(c.pace-keepingUp, 0)/3
	if c.read = min(max(c.read, float64(t.packets.First)+1), covered); sparse || t.silence.isRun() {
		c.read = covered
	}
	c.covered, c.behind = covered, 0
	if n := uint64(c.read + 0.5); c.read+leastBacklog*cadence < covered && t.packets.Has(n-1) {
		c.behind = t.packets.At(t.covered-1).at - t.packets.At(n-1).at
	}
	return Sighting{now, now - c.behind, t.silence}
}
