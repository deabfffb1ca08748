package locate

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
)

// On a slow line, a sparing receiver mostly answers on a timer, and reports a longer delay
// than for a gap, which it answers at once. That byte would hide half of what the gap adds.

const (
	// From longDelay on, the delay field takes two bytes: 64 of the default unit (RFC 9000, Section 18.2).
	longDelay = 512 * time.Microsecond
	// A receiver is sparing with over sparingCadence packets to an ACK. Below that it answers
	// every second one, and a late ACK was held up by the link. Batches alone give up to batchCadence.
	sparingCadence, batchCadence = 2.5, 3.3
	// Its late ACKs have waited with a chance of mostWaited. The others met a busy host, which goes unreported.
	mostWaited = 0.85
	// Elsewhere a timer is needed only when the packets pause, and an ACK is as likely just to be late then.
	pausedWaited = 0.5
	// An ACK that covers less than timerShare of the usual packets came before the timer.
	timerShare = 0.8
)

// Waited is the chance that an ACK which newly covers so many packets came longDelay or more after the last of them.
func (t *Trail) Waited(now event.Time, packets int) float64 {
	if t.cadence > sparingCadence {
		drawnAt := now - t.link.smoothed - time.Duration(t.link.kernel().centre)
		next := t.sentBy(drawnAt + wakeUpSpread)
		if spacing := t.spacingBefore(next); spacing > longDelay {
			return mostWaited * t.betweenPackets(now, drawnAt, next, spacing, packets)
		}
	}
	if t.packets.Len() > 0 && now-t.packets.Newest().at > t.link.Lag() {
		return pausedWaited
	}
	return 0
}

// spacingBefore is the mean time between the packets of about one ACK, or zero if they are forgotten.
func (t *Trail) spacingBefore(next uint64) time.Duration {
	first := max(next, t.packets.First+uint64(t.cadence)+1) - uint64(t.cadence) - 1
	if next < first+2 {
		return 0
	}
	return (t.leaves(next-1) - t.leaves(first)) / time.Duration(next-1-first)
}

// betweenPackets is the chance that no packet was due in the longDelay before an ACK. Next is the first that was not yet due.
func (t *Trail) betweenPackets(now, drawnAt event.Time, next uint64, spacing time.Duration, packets int) float64 {
	last := t.leaves(next - 1)
	pause := max(now-last, 1)
	if t.packets.Has(next) {
		pause = max(t.leaves(next)-last, 1)
	}
	byClock := min(max(float64(drawnAt-last-longDelay/2)/float64(longDelay), 0), 1)
	// Where the clock cannot tell the packets apart, a timer may have fired anywhere between them.
	var anywhere float64
	if t.cadence > batchCadence && float64(packets) >= timerShare*t.cadence {
		anywhere = 1 - float64(longDelay)/float64(max(min(pause, spacing), longDelay))
	}
	blur := float64(t.link.Doubt()) / float64(pause)
	return anywhere + (byClock-anywhere)/(1+blur*blur*blur*blur)
}
