package engine

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"sort"
	"time"
)

// The files sim*_test.go model a QUIC download in synthetic time, so that tests
// can guard the gain exactly: a link, two ends after RFC 9000 and RFC 9002, and
// the engine between them, seeing only what a router sees.

const ms = time.Millisecond

func scale(d time.Duration, factor float64) time.Duration { return time.Duration(float64(d) * factor) }

type simEvent struct {
	at  Time
	run func()
}

type simClock struct {
	now Time
	// events has the next one last.
	events []simEvent
}

func (c *simClock) at(t Time, run func()) {
	t = max(t, c.now)
	i := sort.Search(len(c.events), func(i int) bool { return c.events[i].at <= t })
	c.events = slices.Insert(c.events, i, simEvent{t, run})
}

func (c *simClock) next() Time {
	if len(c.events) == 0 {
		return never
	}
	return c.events[len(c.events)-1].at
}

func (c *simClock) step() bool {
	if len(c.events) == 0 {
		return false
	}
	e := c.events[len(c.events)-1]
	c.now, c.events = e.at, c.events[:len(c.events)-1]
	e.run()
	return true
}

const pingSize = 16

// linkSpec describes a hop. Loss applies both ways.
type linkSpec struct {
	rtt   time.Duration
	mbits float64
	queue time.Duration
	loss  float64
	// burst is the mean length of a run of losses; zero means independent.
	burst float64
	// aggregating makes an idle radio wait, and deliver in batches.
	aggregating bool
	// batch is how long a batch stays open, if not 1.5 ms.
	batch time.Duration
	// late is the share of datagrams that come a millisecond late, and so out of order.
	late float64
	// clumps, if set, is the share lost in each 15 ms instead. It repeats, from a place that the seed picks.
	clumps []float64
	// lossUntil, if set, is when the loss stops.
	lossUntil Time
	// stallEvery is the mean time between stalls of 20 to 250 ms.
	stallEvery time.Duration
	// outageEvery is the time between outages, in which all is lost for 5 to 80 ms.
	outageEvery time.Duration
	// reordering has the receiver hold back what follows a run of losses, as 802.11 does.
	reordering bool
	// jittery holds a datagram, and those behind it, up for about a millisecond now and then.
	jittery bool
	// fair lets pings overtake the queue.
	fair bool
}

// simLink is one direction of a hop.
type simLink struct {
	linkSpec
	clock                    *simClock
	seed                     uint64
	losses, jitter, stalls   *rand.Rand
	busyUntil, lastDelivered Time
	nextStall                Time
	stalledUntil             Time
	batchCloses              Time
	bad                      bool
	// overflowed says that the last datagram met a full queue.
	overflowed bool
}

func newSimLink(clock *simClock, spec linkSpec, seed, stream uint64) *simLink {
	return &simLink{
		linkSpec: spec, clock: clock, seed: seed, nextStall: spec.stallEvery,
		losses: rand.New(rand.NewPCG(seed, stream)), jitter: rand.New(rand.NewPCG(seed, stream+100)),
		stalls: rand.New(rand.NewPCG(seed, stream+200)), // the same with a router as without
	}
}

func (l *simLink) upTo(d time.Duration) time.Duration { return scale(d, l.jitter.Float64()) }

// contention is what a lone datagram waits for the air, and for its batch to close.
func (l *simLink) contention() time.Duration {
	if !l.aggregating {
		return 0
	}
	return l.upTo(3*ms) + cmp.Or(l.batch, 1500*us)
}

func (l *simLink) lose(original bool) bool {
	if now := l.clock.now; l.outageEvery > 0 && now > 2*l.outageEvery {
		// Both directions draw the same length.
		draw := rand.New(rand.NewPCG(l.seed, uint64(now/l.outageEvery))).Float64()
		return now%l.outageEvery < 5*ms+scale(75*ms, draw)
	}
	if l.loss > 0 && len(l.clumps) > 0 {
		return l.losses.Float64() < l.clumps[(l.seed%1e6*997+uint64(l.clock.now/(15*ms)))%uint64(len(l.clumps))]
	}
	if l.lossUntil != 0 && l.clock.now > l.lossUntil {
		return false
	}
	if !original && l.burst == 0 { // so that a seed loses the same originals with a router as without
		return l.jitter.Float64() < l.loss
	}
	draw := l.losses.Float64()
	switch {
	case l.burst == 0:
		l.bad = draw < l.loss
	case l.bad:
		l.bad = draw > 1/l.burst
	default:
		l.bad = draw < l.loss/l.burst
	}
	return l.bad
}

// send reports whether the datagram will arrive.
func (l *simLink) send(size int, original bool, deliver func()) bool {
	now := l.clock.now
	if l.overflowed = l.busyUntil-now > l.queue; l.overflowed {
		return false
	}
	if l.fair && size == pingSize {
		l.clock.at(now+l.rtt/2+l.upTo(200*us), deliver)
		return true
	}
	start := max(now, l.busyUntil)
	if l.aggregating && l.busyUntil <= now {
		start += l.upTo(3 * ms)
	}
	l.busyUntil = start + time.Duration(float64(size+28)*8e3/l.mbits)
	if l.lose(original) {
		if l.reordering {
			l.stalledUntil = l.busyUntil + 6*ms
		}
		return false
	}
	if l.stallEvery > 0 && now >= l.nextStall {
		l.stalledUntil = now + 20*ms + scale(230*ms, l.stalls.Float64())
		l.nextStall = l.stalledUntil + scale(2*l.stallEvery, l.stalls.Float64())
	}
	arrival := max(l.busyUntil, l.stalledUntil) + l.rtt/2 + l.upTo(60*time.Microsecond)
	if l.aggregating {
		if arrival > l.batchCloses {
			l.batchCloses = arrival + cmp.Or(l.batch, 1500*us)
		}
		arrival = l.batchCloses
	}
	if l.late > 0 && l.jitter.Float64() < l.late {
		l.clock.at(arrival+ms, deliver)
		return true
	}
	if l.jittery && l.jitter.Float64() < 0.03 {
		arrival += scale(ms, l.jitter.ExpFloat64())
	}
	l.lastDelivered = max(l.lastDelivered, arrival)
	l.clock.at(l.lastDelivered, deliver)
	return true
}
