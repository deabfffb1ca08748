package judge

import "math"

const (
	// leastPings is the fewest that say anything about a loss rate.
	leastPings = 100
	// A chance reading of the replies passes for a repair now and then, so it takes
	// proof of them to show loss, and likewise of holes or lost pings.
	proof = 3
	// recall is the share of the losses that show as holes, as a rule. It is down to
	// leastRecall while a receiver has more holes than its ACKs have room for.
	recall, leastRecall = 0.5, 0.1
	// A queue's overflows make holes too, so the estimate gives the way down no more than
	// mostlyDown of the pings' loss. That is within √2 of the truth, if it is half or all.
	mostlyDown = math.Sqrt2 / 2
	// After vainCopies with no repair, the holes are not the last hop's.
	vainCopies = 32
)

// What a loss rate rests on.
const (
	fromTCP     = "tcp"
	fromPings   = "pings"
	fromRepairs = "repairs"
	fromHoles   = "holes"
)

// rate is an estimate, and a range that should hold the truth 19 times in 20.
type rate struct{ low, best, high float64 }

// known reports a range that tells a lossy link from a good one. Holes alone prove
// nothing of the last hop, since they may be the uplink's.
func (r rate) known(source string, proven bool) bool {
	if proven {
		return source != fromHoles
	}
	return r.high < 2*delayingLoss
}

// poisson is the rate of so many events, by the square-root approximation.
func poisson(events, trials float64) rate {
	if trials == 0 {
		return rate{high: 1}
	}
	low, high := max(math.Sqrt(events)-1, 0), math.Sqrt(events+1)+1
	return rate{low * low / trials, min(events/trials, 1), min(high*high/trials, 1)}
}

// holes is the loss on the whole path, as far as it shows in the replies.
func (e *Evidence) holes() rate {
	r := poisson(e.Repairs+max(e.Exposed-e.Skips, 0), e.Read)
	r.high = poisson(e.Repairs+e.Exposed, e.Read).high
	return r
}

// lastHop estimates the loss on the way to the client, and says from what.
// Proven says that there is some.
func (e *Evidence) lastHop() (loss rate, source string, proven bool) {
	segments := e.Segments
	if e.LostSegments == 0 { // or the kernel's part would leave out just the losses
		segments += e.Quiet
	}
	// TCP's count is exact, so it takes far fewer packets than QUIC's guess.
	if segments >= max(LeastPackets, e.Pings, e.Read/10) || e.LostSegments >= 10*proof {
		return poisson(e.LostSegments, segments), fromTCP, e.LostSegments >= proof
	}
	holes, repairs := e.holes(), poisson(e.Repairs, e.Read)
	ceiling := min(holes.high/recall, 1)
	switch {
	case e.Pings >= leastPings:
		// A ping is lost on its way there or back. The holes tell how that divides, and
		// bound it if the client drops pings of its own accord.
		both := poisson(e.LostPings, e.Pings)
		if loss = (rate{both.low / 2, both.best / 2, both.high}); ceiling > loss.best {
			loss.high = min(loss.high, ceiling)
		}
		if holes.best < both.high {
			loss.best = min(max(holes.best, loss.best), mostlyDown*both.best)
		}
		source, proven = fromPings, e.LostPings >= proof
		if loss.low > holes.high/leastRecall {
			loss, source, proven = rate{0, holes.best, ceiling}, fromHoles, e.Exposed-e.Skips >= proof
		}
	case e.Repairs < proof && e.Copies >= vainCopies:
		return rate{0, repairs.best, ceiling}, fromRepairs, false
	default:
		loss, source, proven = rate{0, holes.best, min(holes.high+holes.best*(1/recall-1), 1)}, fromHoles, e.Exposed-e.Skips >= proof
	}
	if e.Repairs >= proof {
		if proven = true; source == fromHoles || repairs.best > loss.best {
			loss.best, source = min(holes.best, repairs.best/recall), fromRepairs
		}
		loss.low = max(loss.low, repairs.low)
	}
	loss.low, loss.high = min(loss.low, loss.best), max(loss.high, loss.best)
	return loss, source, proven
}
