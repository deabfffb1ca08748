package datapath

import (
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/router/internal/datapath/classify"
)

const (
	// A flow's case is reviewed after this many datagrams. A shorter one is
	// not worth an entry in the kernel.
	reviewEvery = 16

	// A flow is held back by the router, and not by loss, if the loop was busy for
	// over half of the time that it took for fastWindow datagrams, it sent half of
	// all that the loop forwarded meanwhile, and its client has needed no repair lately.
	fastWindow = 4096
	// On a shortPath a sender regains its window within a fraction of a second,
	// which is not worth even a quarter of the loop's time.
	shortPath = 5 * time.Millisecond

	// Time in the kernel doubles with each hand-over in a row, up to a bound:
	// that is how long new loss, or QUIC on an old tuple, can go unnoticed.
	minAway        = time.Second
	maxAwayQUIC    = 8 * time.Second
	maxAwayForeign = 32 * time.Second

	// A hand-over waits this long at most for the TUN's queue to empty.
	maxLeavingTime = 20 * time.Millisecond
	// reclaimEvery bounds how often one client's loss recalls its flows.
	reclaimEvery = time.Second
)

// motive says why a flow was last handed over.
type motive uint8

const (
	foreign  motive = iota // not QUIC, or not ours to help
	unneeded               // says the engine
	fast
	overload
)

type handOver struct {
	// until is when the kernel gives the flow back; zero once it has.
	until engine.Time
	// window is how things stood datagrams ago.
	window    progress
	datagrams int
	leaving   bool
	motive    motive
	away      backoff
}

// progress is the loop's counts at one moment.
type progress struct {
	at        engine.Time
	waited    time.Duration
	forwarded uint64
}

func (l *loop) progress() progress { return progress{l.now, l.load.waited, l.counters.forwarded} }

// backoff is a time that doubles when it is needed again soon.
type backoff struct {
	last time.Duration
	ends engine.Time
}

func (b *backoff) next(now engine.Time, limit time.Duration) time.Duration {
	if now-b.ends > limit {
		b.last = 0
	}
	b.last = min(max(minAway, 2*b.last), limit)
	b.ends = now + b.last
	return b.last
}

// inKernelUntil is when the flow's packets will next be diverted.
func (l *loop) inKernelUntil(f *flow) engine.Time {
	return max(f.handOver.until, f.client.inKernelUntil, l.load.pausedUntil)
}

// isWatched is false for the stragglers of a flow that was handed over. It
// takes the flow back once its time in the kernel is up.
func (l *loop) isWatched(f *flow) bool {
	if l.now < l.inKernelUntil(f) {
		return false
	}
	if h := &f.handOver; h.until != 0 {
		h.until, h.window, h.datagrams = 0, l.progress(), 0
		if !f.confirmed {
			f.class = classify.Flow{}
		}
	}
	return true
}

// considerHandOver is called after each frame that the flow was watched for.
func (l *loop) considerHandOver(f *flow, datagrams int) {
	h := &f.handOver
	before := h.datagrams
	h.datagrams += datagrams
	if h.datagrams/reviewEvery == before/reviewEvery {
		return
	}
	switch {
	case !l.opts.Bypass:
	case f.broken || f.client.settings.Exclude || f.class.Verdict() == classify.NotQUIC:
		l.leave(f, foreign)
	case !f.confirmed:
	case h.datagrams >= fastWindow && l.isFast(f):
		l.leave(f, fast)
	case !f.engine.Needed(l.now) && !l.isTapped(f) && l.survey == nil:
		l.leave(f, unneeded)
	}
	if h.datagrams >= fastWindow {
		h.window, h.datagrams = l.progress(), 0
	}
}

// isFast judges a flow by its last fastWindow datagrams.
func (l *loop) isFast(f *flow) bool {
	from, to := f.handOver.window, l.progress()
	took := to.at - from.at
	affordable, proof := took/2, watchAfterRepair.Seconds()
	if rtt := f.engine.Status(l.now).RTT; rtt[engine.WAN] > 0 {
		trip := rtt[engine.LAN] + rtt[engine.WAN]
		if trip <= shortPath {
			affordable = took / 4
		}
		// A window of W packets needs 2W² clean ones, which is 2W round trips.
		window := fastWindow * trip.Seconds() / took.Seconds()
		proof = min(proof, 2*window*trip.Seconds())
	}
	busy := took - (to.waited - from.waited)
	lossIsPast := f.client.lastLoss == 0 || (l.now-f.client.lastLoss).Seconds() >= proof
	return busy > affordable && to.forwarded-from.forwarded <= 2*uint64(f.handOver.datagrams) && lossIsPast
}

// leave queues a flow for handing over. Were that done at once, its next
// packets would overtake those still in the TUN, which senders take for loss.
func (l *loop) leave(f *flow, why motive) {
	if f.handOver.leaving {
		return
	}
	if len(l.leaving) == 0 {
		l.load.leaveBy = l.now + maxLeavingTime
	}
	f.handOver.leaving, f.handOver.motive = true, why
	l.leaving = append(l.leaving, f)
}

// completeHandOvers hands one flow over if the queue was just seen empty, or
// all of them if they have waited too long.
func (l *loop) completeHandOvers(drained bool) {
	for len(l.leaving) > 0 && (drained || l.now >= l.load.leaveBy) {
		f := l.leaving[0]
		l.leaving, drained = slices.Delete(l.leaving, 0, 1), false
		if f.handOver.leaving {
			l.giveToKernel(f, f.handOver.motive)
		}
	}
}

func (l *loop) giveToKernel(f *flow, why motive) {
	l.suspend(f)
	limit := maxAwayQUIC
	if why == foreign {
		limit = maxAwayForeign
	}
	h := &f.handOver
	h.leaving, h.motive = false, why
	bypass := l.steering.Bypass
	if f.confirmed && !f.ends.TCP {
		bypass = l.steering.BypassQUIC
	}
	away := h.away.next(l.now, limit)
	bypass(f.ends, away)
	h.until = l.now + away
	l.counters.handOvers++
	l.awayUntil.Store(max(l.awayUntil.Load(), int64(h.until)))
}

// clientShowedLoss takes back the flows that left because the link was clean.
func (l *loop) clientShowedLoss(c *client) {
	c.lastLoss = max(l.now, 1)
	l.suspectTCP(c)
	if l.now >= c.nextReclaim {
		c.nextReclaim = l.now + reclaimEvery
		l.reclaim(c, func(f *flow) bool {
			return (f.handOver.motive == unneeded && !f.ends.TCP || f.handOver.motive == fast) && f.sender == engine.WAN
		})
	}
}

func (l *loop) reclaim(c *client, wanted func(*flow) bool) {
	for _, f := range c.flows.items {
		if f != nil && f.handOver.until > l.now && wanted(f) {
			l.steering.Reclaim(f.ends)
			f.handOver.until, f.handOver.away = l.now, backoff{}
		}
	}
}
