// Package air estimates what a client's link can carry, and how much of that
// nobody wants. It knows nothing of loss.
package air

import (
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
)

const (
	// usable is the share of the capacity that can be filled before a queue grows.
	usable = 0.75
	// macEfficiency is about what 802.11 delivers of its PHY rate.
	macEfficiency = 0.65
	// Another station may be slowestRatio times slower, and need as much more air for its bytes.
	slowestRatio = 4
	// ratePeriod is the time over which rates are measured: a few video frames.
	ratePeriod = 100 * time.Millisecond
)

// Link is what the caller knows of a client's last hop.
type Link struct {
	// Rate is the station's PHY rate in bits a second, or zero.
	Rate float64
	// Others is the bits a second that the LAN has lately sent to other clients.
	Others float64
	// Tunnel says that the air is unknown, and may be metered.
	Tunnel bool
}

// Air is one client's use of its link. The zero value is ready.
type Air struct {
	Link
	data, copies Meter
	// measured is the latest results of a [Gauge], in bits a second.
	measured        [3]float64
	results, gauges int
	// nextGauge is when a gauge may next start.
	nextGauge event.Time
}

// Forwarded counts a packet, and Copied a retransmission.
func (a *Air) Forwarded(now event.Time, size int) { a.data.Add(now, size, ratePeriod) }
func (a *Air) Copied(now event.Time, size int)    { a.copies.Add(now, size, ratePeriod) }

func (a *Air) dataRate(now event.Time) float64 { return a.data.Rate(now, ratePeriod) }

// Capacity is the bits a second that the link can carry, or zero if that is not known.
// A stall can only lower a measurement, so the best of the last few counts.
func (a *Air) Capacity() float64 {
	sorted := a.measured
	slices.Sort(sorted[:])
	measured, nominal := sorted[1], a.Rate*macEfficiency
	if a.results == 2 {
		measured = sorted[2]
	}
	if a.results < 2 || nominal != 0 && nominal < measured {
		return nominal
	}
	return measured
}

// Full takes a standing queue, which shows that the link carries no more than it is sent.
func (a *Air) Full(now event.Time) {
	sent := a.dataRate(now) + a.copies.Rate(now, ratePeriod)
	if capacity := a.Capacity(); capacity == 0 || sent < capacity {
		a.measured, a.results = [...]float64{sent, sent, sent}, len(a.measured)
	}
}

// Idle is the air that nobody wants, as a share of the client's own traffic, and one at most.
// Air that has yet to be measured counts as idle.
func (a *Air) Idle(now event.Time) float64 {
	capacity, data := a.Capacity(), max(a.dataRate(now), 1)
	if capacity == 0 {
		return 1
	}
	return min(max((usable*capacity-data-slowestRatio*a.Others)/data, 0), 1)
}

// CopyShare is the share of the air that retransmissions have lately taken, or zero if that is not known.
func (a *Air) CopyShare(now event.Time) float64 {
	if a.Capacity() == 0 {
		return 0
	}
	return min(a.copies.Rate(now, ratePeriod)/a.Capacity(), 1)
}
