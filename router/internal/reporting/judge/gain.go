package judge

import "math"

const (
	// A sender that cuts its window at each loss keeps C/√p packets in flight at a
	// loss rate of p (Mathis et al., 1997). C² is renoC2 if it halves the window, and
	// gentleC2 if it cuts to 0.7 as most QUIC stacks do.
	renoC2, gentleC2 = 1.5, 2.6
	// One that keeps defiance times as many, with no repairs to explain it, does not cut.
	defiance = 3
	// About half of the repairs are confirmed. Under fewRepairs of the losses, most get through.
	fewRepairs = 1.0 / 20
	// worthwhile is the least speed-up that counts as a gain. Rates alone spread by a tenth.
	// Holes alone may be a queue's overflows, so then the speed-up must be evident.
	worthwhile, evident = 1.3, 1.5
	// A full line has a queue, which makes the round trips fewer than unqueued of what they could be.
	unqueued = 0.8
	// delayingLoss hits about one in ten of a call's frames or a page's objects.
	delayingLoss = 0.004
)

// bulk reports that speed is what matters, rather than delay.
func (e *Evidence) bulk() bool { return e.BulkPackets > e.Packets/2 }

func (e *Evidence) window() float64 { return e.BulkPackets / e.Rounds }

// timed reports that the window does not rest on a guess at the round trip.
func (e *Evidence) timed() bool { return e.Untimed < e.BulkPackets/10 }

// overLaw is the window, over that of a sender which cuts at each loss.
func (e *Evidence) overLaw(loss float64) float64 { return e.window() * math.Sqrt(loss/gentleC2) }

// events is how often a sender would hear of this loss: a run of packets is one hole.
func (e *Evidence) events(loss float64) float64 { return min(loss, e.holes().best) }

// repaired reports that the router hides enough of this loss to matter.
func (e *Evidence) repaired(loss float64) bool {
	return e.Repairs >= proof && (!e.bulk() || e.Repairs >= fewRepairs*e.events(loss)*e.Read)
}

// shrugs reports senders that this loss does not slow. The engine sees that after
// single losses, unless the rate swings for other reasons; the window shows it then.
func (e *Evidence) shrugs(loss float64) bool {
	defies := !e.repaired(loss) && e.timed() && e.overLaw(e.events(loss)) > defiance
	return e.bulk() && (e.Ignoring > e.Slowing || defies)
}

// mayBeNothing reports that the repairs gain nothing, if the loss is at the low end of its
// range. Unlike a gain without repairs, theirs has no measured rate to bound it.
func (e *Evidence) mayBeNothing(loss rate) bool {
	return e.bulk() && e.repaired(loss.best) && e.overLaw(loss.low) < 1
}

// headroom is how much faster than usual the line has been seen to go.
func (e *Evidence) headroom() float64 {
	median, peak, _ := e.rates.spread()
	return peak / median
}

// gain says what repairing this loss rate is worth: a speed-up, if the traffic is bulk.
func (e *Evidence) gain(loss float64) (speedup float64, gains bool) {
	switch window := e.window(); {
	case !e.bulk():
		return 0, loss >= delayingLoss
	case e.shrugs(loss):
		return 1, false
	case e.repaired(loss):
		speedup = max(e.overLaw(loss), 1)
	default:
		// The window stands for a rate of cuts, of which this loss is a part.
		part := loss * window * window / renoC2
		if e.TCPBytes > e.Bytes/2 && e.LostSegments > 0 { // all are counted, even where timeouts keep the window under the law
			part = max(part, loss/e.holes().best)
		}
		speedup = min(1/math.Sqrt(max(1-part, 0)), e.headroom())
		// A sender that this loss has held back from the start has never shown what the line carries.
		if part > 0.5 && e.timed() && e.overLaw(e.events(loss)) < 1 && e.Rounds > unqueued*e.swiftRounds {
			return speedup, true
		}
	}
	return speedup, speedup >= worthwhile
}

// speedups is the range of the gain of bulk traffic, by a formula. A gain to come is never
// more than would take downloads to the best speed seen. One that repairs have made is the
// measured speed over what the senders would get without: least if a cut follows only each
// burst of losses, and most if each loss halves the window. It takes a known round trip.
func (e *Evidence) speedups(loss rate) (low, high float64) {
	const burst = 4
	if e.repaired(loss.best) {
		if !e.timed() {
			return 0, 0
		}
		// The part of a window that waits in a queue is more than the line carries.
		carried := e.Rounds / e.swiftRounds
		high = max(carried*e.overLaw(e.events(loss.best))*math.Sqrt(gentleC2/renoC2), 1)
		return min(max(carried*e.overLaw(loss.low/burst), 1), high), high
	}
	low, _ = e.gain(loss.low / burst)
	high, _ = e.gain(loss.high)
	return min(low, high), high
}
