package tcp

import (
	"time"

	"github.com/pemi-router/pemi-router/engine"
)

const (
	// firstTimeout serves until a round trip has been measured.
	firstTimeout = 50 * time.Millisecond
	// leastTimeout covers a receiver that gathers its ACKs, as Linux does for up to 1 ms.
	leastTimeout = 3 * time.Millisecond
	// The round trip of an empty link is the least over one or two baseSpans.
	baseSpan = 10 * time.Second
	// A queue stands if it has not drained for one or two queueSpans.
	queueSpan, leastQueue = 40 * time.Millisecond, time.Millisecond
	// deepQueue is twice CoDel's target (RFC 8289).
	deepQueue = 10 * time.Millisecond
	// A link that is met with a full queue has not shown its base yet. So for the first
	// youth, a round trip over longestIdle is put down to a queue.
	youth, longestIdle = time.Second, 15 * time.Millisecond
	// A shorter segment crosses a slow link so much sooner that the rest would seem queued.
	leastTimedSize = 512
)

// delay follows the last hop's round trip, and the queue that shows in it.
type delay struct {
	smoothed, variation, latest time.Duration
	// began is the time of the first sample, and young says that it is recent.
	began engine.Time
	young bool
	// stood is when a queue last stood.
	stood        engine.Time
	base, recent extremes
}

func (d *delay) sample(now engine.Time, rtt time.Duration, size int) {
	if rtt = max(rtt, 1); d.smoothed == 0 { // RFC 6298
		d.smoothed, d.variation, d.began = rtt, rtt/2, now
	}
	d.young = now-d.began < youth
	d.variation += ((d.smoothed - rtt).Abs() - d.variation) / 4
	d.smoothed += (rtt - d.smoothed) / 8
	if size >= leastTimedSize {
		d.latest = rtt
		d.base.add(now, rtt, baseSpan)
		d.recent.add(now, rtt, max(queueSpan, 2*d.smoothed))
		if d.standing() >= deepQueue/2 {
			d.stood = now
		}
	}
}

// timeout is how long an answer that is not delayed on purpose may take.
func (d *delay) timeout() time.Duration {
	if d.smoothed == 0 {
		return firstTimeout
	}
	return d.smoothed + max(d.smoothed, 4*d.variation, leastTimeout)
}

// standing is the queue that has not drained of late. A radio's waits for the medium
// spread the round trips instead, and their least is then only chance.
func (d *delay) standing() time.Duration {
	queue := d.recent.least() - d.base.least()
	if !d.recent.full || queue < max(leastQueue, (d.recent.most()-d.recent.least())/2) {
		return 0
	}
	return queue
}

// queued reports that a loss at this moment may be a queue's: one stands, or a burst has
// made it about as long as it gets.
func (d *delay) queued() bool {
	base := d.base.least()
	if d.young && (base == 0 || base > longestIdle) && d.smoothed > longestIdle {
		return true
	}
	return d.standing() > 0 || d.latest-base >= min(max(2*leastQueue, (d.recent.most()-base)*3/4), deepQueue)
}

// full reports a link that has lately been the bottleneck.
func (d *delay) full(now engine.Time) bool {
	return d.stood != 0 && now-d.stood < time.Second || d.smoothed-d.base.least() >= deepQueue
}

// extremes holds the least and the greatest sample of this span and of the last.
type extremes struct {
	ends      engine.Time
	low, high [2]time.Duration
	// full says that the last span had samples.
	full bool
}

func (e *extremes) add(now engine.Time, sample, span time.Duration) {
	if now >= e.ends {
		if e.full = e.ends > 0 && now < e.ends+span; !e.full {
			e.low[0], e.high[0] = sample, sample
		}
		e.low, e.high, e.ends = [2]time.Duration{sample, e.low[0]}, [2]time.Duration{sample, e.high[0]}, now+span
	}
	e.low[0], e.high[0] = min(e.low[0], sample), max(e.high[0], sample)
}

func (e *extremes) least() time.Duration { return min(e.low[0], e.low[1]) }
func (e *extremes) most() time.Duration  { return max(e.high[0], e.high[1]) }
