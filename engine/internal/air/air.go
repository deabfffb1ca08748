// Package air estimates what a client's link can carry, and how much of that
// nobody wants. It knows nothing of loss.
package air

import (
	"cmp"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
)

const (
	// usable is the share of the capacity that can be filled before a queue grows.
	usable = 0.85
	// The air has room from leastIdle of the client's peak on. A link that has yet to be measured, or on
	// which a train takes no time that shows, is taken to carry leastHeadroom times that peak.
	leastIdle, leastHeadroom = 0.1, 4
	// The peak fades over peakMemory packets.
	peakMemory = 1 << 16
	// macEfficiency is about what 802.11 delivers of its PHY rate.
	macEfficiency = 0.65
	// Another station may be slowestRatio times slower, and need as much more air for its bytes.
	slowestRatio = 4
	// A radio's rate changes and a stall can spoil a measurement, so one stands for resultLife.
	resultLife = 15 * time.Second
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
	// peak is the most bits a second that a flow has lately had for a round trip.
	peak float64
	// measured is the latest results of a [Gauge], in bits a second.
	measured        [3]float64
	results, gauges int
	// nextGauge is when a gauge may next start, and learnt when the last result came.
	nextGauge, learnt event.Time
}

// Forwarded counts a packet of a flow with so many bits a second.
func (a *Air) Forwarded(now event.Time, size int, rate float64) {
	a.data.Add(now, size, ratePeriod)
	a.peak = max(a.peak-a.peak/peakMemory, rate)
	if a.results > 0 && now-a.learnt > resultLife {
		a.measured, a.results, a.gauges = [3]float64{}, 0, 0
	}
}

// Copied counts a copy.
func (a *Air) Copied(now event.Time, size int) { a.copies.Add(now, size, ratePeriod) }

func (a *Air) dataRate(now event.Time) float64 { return a.data.Rate(now, ratePeriod) }

// capacity is the bits a second that the link can carry, or zero if that is not known.
// Stalls and pauses spoil a measurement, so the median counts.
func (a *Air) capacity() float64 {
	sorted := a.measured
	if slices.Sort(sorted[:]); a.results == 2 {
		return a.bounded(sorted[2])
	}
	return a.bounded(sorted[1])
}

// Capacity is for reports. A stall passes for a slow link, so there the best measurement counts.
func (a *Air) Capacity() float64 { return a.bounded(slices.Max(a.measured[:])) }

func (a *Air) bounded(measured float64) float64 {
	if nominal := a.Rate * macEfficiency; a.results < 2 || measured == ample || nominal != 0 && nominal < measured {
		return nominal
	}
	return max(measured, 8*float64(a.data.previous)/ratePeriod.Seconds()) // it has carried that much
}

// Saturated takes the bits a second that the link has carried while it had a queue.
func (a *Air) Saturated(now event.Time, rate float64) {
	a.measured, a.results, a.learnt = [...]float64{rate, rate, rate}, len(a.measured), now
}

// Idle is the air that nobody wants, as a share of the client's traffic. Twins halve what a link
// carries, which is worse than searching, so none is idle unless the client's peak leaves some.
func (a *Air) Idle(now event.Time) float64 {
	data := max(a.dataRate(now), 1)
	free := usable*cmp.Or(a.capacity(), leastHeadroom*max(a.peak, data)) - slowestRatio*a.Others
	if free < a.peak*(1+leastIdle) {
		return 0
	}
	return max(free/data-1, 0)
}

// Slowed reports a rate well below the client's peak.
func (a *Air) Slowed(rate float64) bool { return rate < a.peak*2/3 }

// CopyShare is the share of the air that copies have lately taken, or zero if that is not known.
func (a *Air) CopyShare(now event.Time) float64 {
	if a.Capacity() == 0 {
		return 0
	}
	return min(a.copies.Rate(now, ratePeriod)/a.Capacity(), 1)
}
