package locate

import (
	"math"
	"time"
)

const (
	// A busy host keeps a receiver waiting for a time slice or more, about hostPause nanoseconds.
	hostPause = 6e6
	// That befalls leastPauses of the ACKs, and beyond that as many as have been seen to be late.
	leastPauses, mostPauses = 0.06, 0.8
	// Jitter beyond smoothJitter comes from batches.
	smoothJitter = 500 * time.Microsecond
)

// kernel is the distribution of an ACK's time after its packet was due, in
// nanoseconds: Student's t with four degrees of freedom, and now and then a pause.
type kernel struct{ centre, early, late, pauses float64 }

func (l *Link) kernel() kernel {
	centre, spread := l.receiver.estimate()
	pauses := min(leastPauses+l.lateShare, mostPauses)
	if l.rtt == 0 && l.receiver.repairs == 0 { // what was seen in passing is mostly too long
		return kernel{float64(centre - spread/2), float64(spread), float64(spread), pauses}
	}
	// A probe that was held up makes the packets before it seem later than they were,
	// so the link's jitter counts mostly on the early side. Batches delay both alike.
	jitter := l.jitter
	if l.rtt == 0 { // without pings it shows in the repairs
		jitter = max(spread-wakeUpSpread, 0)
	}
	return kernel{float64(centre), float64(jitter + spread/2), float64(jitter/3 + max(jitter-smoothJitter, 0) + spread*3/5), pauses}
}

// at returns the density, and the chance of a shorter time.
func (k kernel) at(d time.Duration) (density, below float64) {
	x := float64(d) - k.centre
	density, below = splitT(x, k.early, k.late)
	paused, pausedBelow := splitT(x, k.early, k.late+hostPause)
	return density + k.pauses*(paused-density), below + k.pauses*(pausedBelow-below)
}

func splitT(x, early, late float64) (density, below float64) {
	scale := early
	if x > 0 {
		scale = late
	}
	x /= scale
	y, both := 1/math.Sqrt(4+x*x), early+late
	sine := x * y
	return 24 * y * y * y * y * y / both, (early + scale*sine*(3-sine*sine)/2) / both
}
