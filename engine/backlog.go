package engine

import "time"

const (
	// maxBacklog bounds the wait that we believe our own model about.
	maxBacklog = 50 * time.Millisecond
	// rateUnit is the bytes in which the hop's speed is kept, so that the time
	// for them is a duration with digits to spare.
	rateUnit = 1024
)

// backlog models the radio's queue for one client. When a burst comes in faster
// than the radio sends, a packet's reply is timed from its turn on the air, not
// from when we saw it.
type backlog struct {
	recent [16]struct {
		at   Time
		size int
	}
	count int
	// bounds are upper bounds on the time for rateUnit bytes, one an echo.
	bounds   samples
	unloaded recentMin
	unitTime time.Duration
	busy     Time
	// wait is how long the last datagram is thought to have queued.
	wait time.Duration
}

// send takes a datagram for the client and returns its wait.
func (b *backlog) send(now Time, size int) time.Duration {
	b.count = (b.count + 1) % len(b.recent)
	b.recent[b.count].at, b.recent[b.count].size = now, size
	b.wait = min(max(b.busy-now, 0), maxBacklog)
	b.busy = now + b.wait + b.unitTime*time.Duration(size)/rateUnit
	return b.wait
}

// burst is the bytes that left ahead of a datagram, and over how long.
type burst struct {
	bytes int
	span  time.Duration
}

// ahead describes what is in front of the last datagram, looking back over a
// few, some, and many. Only probes behind a full datagram can be compared.
func (b *backlog) ahead(now Time) (bursts [3]burst, full bool) {
	bytes, next := 0, 0
	for k := 1; k < len(b.recent); k++ {
		earlier := b.recent[(b.count+len(b.recent)-k)%len(b.recent)]
		if bytes += earlier.size; k == 4<<next-1 {
			bursts[next] = burst{bytes, now - earlier.at}
			next++
		}
	}
	return bursts, b.recent[b.count].size >= fullPacket
}

// learn takes a probe's round trip. Whatever was ahead of it had been sent by
// the time it left the queue, so the radio is at least that fast.
func (b *backlog) learn(now Time, ahead [3]burst, rtt time.Duration) {
	before := b.unloaded.value()
	b.unloaded.add(now, rtt, 6*minRTTWindow)
	if before == 0 || rtt < before*7/8 {
		b.bounds, b.unitTime = samples{}, 0 // what they took for no queue was one
		return
	}
	queued, bound := rtt-b.unloaded.value(), maxBacklog
	for _, a := range ahead {
		if a.bytes >= 2*fullPacket {
			bound = min(bound, (queued+a.span)*rateUnit/time.Duration(a.bytes))
		}
	}
	if bound < maxBacklog {
		b.bounds.add(now, bound)
		b.unitTime = b.bounds.standing(lagSamples)
	}
}
