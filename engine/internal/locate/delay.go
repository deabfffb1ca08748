package locate

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
)

const (
	// A receiver is taken to need wakeUp to answer, until repairs have timed it.
	// That is a process being woken, as measured in the lab.
	wakeUp, wakeUpSpread = 150 * time.Microsecond, 300 * time.Microsecond
	// leastSpread is the jitter that any host's scheduler adds.
	leastSpread = 150 * time.Microsecond
	// delayMemory is the number of repairs that the estimate follows.
	delayMemory = 6
)

// delay is what a reply takes beyond the markers' round trip.
type delay struct {
	centre, spread, least time.Duration
	repairs               int
	learnt                event.Time
}

func (d *delay) estimate() (centre, spread time.Duration) {
	if d.spread == 0 {
		return wakeUp, wakeUpSpread
	}
	return d.centre, d.spread
}

// repair takes the time that a copy needed. A receiver is mostly prompt and
// sometimes slow, so a long time moves the centre less than a short one.
func (d *delay) repair(now event.Time, took time.Duration) {
	d.centre, d.spread = d.estimate()
	d.repairs, d.learnt = min(d.repairs+1, delayMemory), now
	miss, n := took-d.centre, time.Duration(d.repairs+1)
	d.centre += min(max(miss, -4*d.spread), d.spread) / n
	d.spread = max(d.spread+(min(miss.Abs(), 4*d.spread)-d.spread)/n, leastSpread)
	if d.least == 0 || d.centre < d.least {
		d.least = d.centre
	}
}

// Sample takes a round trip that was seen in passing, which matters until
// pings or repairs say more. Most such samples include some wait.
func (l *Link) Sample(rtt time.Duration) {
	d := &l.receiver
	switch {
	case l.rtt != 0 || d.repairs >= delayMemory/2:
		return
	case d.spread == 0:
		d.centre, d.spread = rtt, max(rtt/3, wakeUpSpread)
	case rtt < d.centre:
		d.centre = max(d.centre+(rtt-d.centre)*2/3, d.centre/2)
		d.spread = max(d.spread*3/4, wakeUpSpread)
	default:
		d.centre += min(rtt-d.centre, d.spread) / 8
	}
	d.least = d.centre
}

// Exposed says that the sender has heard of a hole. It slows down, so a queue
// that only the repairs showed may be gone.
func (l *Link) Exposed() {
	d := &l.receiver
	queue := d.centre - d.least
	d.centre, d.spread = d.centre-queue/2, max(d.spread, queue/4)
}
