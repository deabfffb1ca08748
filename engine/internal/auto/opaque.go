package auto

import "github.com/pemi-router/pemi-router/engine/internal/event"

// ACKs that are padded, or noisy in size, show no gap. Then the sign of loss is a sender that keeps
// slowing down, and the proof is that twins put an end to that.

const (
	// A rate that falls within closeFalls packets does so too often for a queue's overflow, on all but slow lines.
	closeFalls = 800
	// If twins do not stop that, the next try waits for firstRest packets, and four times as many each time.
	firstRest, mostRest = 1 << 13, 1 << 20
)

// opaque is what a client's flows with such ACKs have shown.
type opaque struct {
	// sinceFall and rest count packets: since a rate last fell, and until twins may be tried again.
	sinceFall, rest, lastRest int
	// fell says that a rate has, twinned that all packets since had twins, and believed that it passed for a loss.
	fell, twinned, believed bool
}

func (f *Flow) isOpaque() bool { return f.acks.Padded() || f.client.spikes.Noisy() }

// watchOpaque takes a packet of such a flow, and whether its sender has just slowed down.
func (f *Flow) watchOpaque(now event.Time, fell bool) {
	c, o := f.client, &f.client.opaque
	f.watch.Heard(false, f.window(), &f.server.Server)
	o.sinceFall, o.rest, o.twinned = min(o.sinceFall+1, closeFalls), max(o.rest-1, 0), o.twinned && f.twins.all()
	if !fell {
		return
	}
	switch again := o.sinceFall < closeFalls; {
	case again && o.twinned:
		o.lastRest = min(max(4*o.lastRest, firstRest), mostRest)
		o.rest = o.lastRest
		c.account.Refute()
	case !f.twins.all() && (again || c.account.Suspect(now)):
		c.account.Losses.Add(0, 1)
		c.lostUnseen(now, 1)
	}
	o.fell, o.sinceFall, o.twinned = true, 0, true
}

// lostUnseen takes a likely loss that no search could have found.
func (c *Client) lostUnseen(now event.Time, chance float64) {
	if c.opaque.rest > 0 {
		return
	}
	c.account.Lost(now, chance)
	c.opaque.believed, c.effort.misses = true, c.effort.losses+priorLosses
}
