package path

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
)

// replyCount estimates the number of replies a packet over the last few
// hundred packets.
type replyCount struct{ packets, replies int }

func (c *replyCount) packet() {
	if c.packets++; c.packets >= 512 {
		c.packets, c.replies = c.packets/2, c.replies/2
	}
}

func (c *replyCount) reply() { c.replies = min(c.replies+1, 1024) }

func (c *replyCount) ratio() float64 { return float64(c.replies) / float64(max(c.packets, 1)) }

// idleExchange times the first reply after a pause long enough that it cannot
// answer anything older.
type idleExchange struct {
	armed bool
	count int
	sent  event.Time
}

func (e *idleExchange) packet(now event.Time, afterPause bool) {
	if afterPause {
		*e = idleExchange{armed: true, sent: now}
	}
	e.count++
}

// reply times from the first packet, so a sample may be too long but never too
// short. Fewer packets than the threshold draw only a delayed reply.
func (e *idleExchange) reply(now event.Time, threshold int) (rtt time.Duration, ok bool) {
	ok = e.armed && e.count >= threshold && now > e.sent
	e.armed = false
	return now - e.sent, ok
}
