package emulator

import (
	"math/rand/v2"
	"time"
)

// pipe is the timing of one direction of a link: a drop-tail queue, a sender and
// a delay. It keeps order, has no clock, and counts time from the link's start.
type pipe struct {
	link   Link
	trace  Trace
	limit  int
	radio  *rand.Rand
	stalls stallClock

	waiting     []departure
	queued      int           // bytes in waiting
	busyUntil   time.Duration // when the last packet has been sent
	batchCloses time.Duration
	heldUntil   time.Duration // by the receiver, for a frame that is being retried
	slot, room  int           // the trace's current slot and its unused bytes
}

type departure struct {
	at   time.Duration
	size int
}

func newPipe(link Link, trace Trace, radio *rand.Rand, stallSeed uint64) *pipe {
	rate := link.Rate
	if trace != nil {
		rate = trace.meanRate()
	}
	stalls := stallClock{Stalls: link.Stalls, random: rand.New(rand.NewPCG(stallSeed, 0))}
	return &pipe{link: link, trace: trace, limit: link.QueueLimit(rate), radio: radio, stalls: stalls, slot: -1}
}

// admit queues a packet. It returns when the packet will arrive and how long it
// waits behind others, or false if the queue is full.
func (p *pipe) admit(now time.Duration, size int) (arrival, wait time.Duration, ok bool) {
	for len(p.waiting) > 0 && p.waiting[0].at <= now {
		p.queued -= p.waiting[0].size
		p.waiting = p.waiting[1:]
	}
	wait = max(0, p.busyUntil-now)
	if p.queued+size > p.limit {
		return 0, wait, false
	}
	start := now + wait
	if contention := p.link.Aggregation.MaxWait; wait == 0 && contention > 0 {
		start += time.Duration(p.radio.Int64N(int64(contention)))
	}
	p.busyUntil = p.send(p.stalls.resume(start), size)
	p.waiting = append(p.waiting, departure{p.busyUntil, size})
	p.queued += size
	return p.batch(p.busyUntil) + p.link.RTT/2, wait, true
}

// holdUp delays an arrival, and with it those that follow.
func (p *pipe) holdUp(arrival, delay time.Duration) time.Duration {
	p.heldUntil = max(p.heldUntil, arrival+delay)
	return p.heldUntil
}

// send returns when the last byte leaves.
func (p *pipe) send(start time.Duration, size int) time.Duration {
	if p.trace == nil {
		return start + timeToSend(size, p.link.Rate)
	}
	if p.slot < 0 || p.trace.slot(p.slot) < start {
		p.slot, p.room = p.trace.slotAfter(start), traceSlotBytes
	}
	for p.room -= size; p.room < 0; p.room += traceSlotBytes {
		p.slot++
	}
	return p.trace.slot(p.slot)
}

// batch holds a frame until the batch that it opens or joins is handed over.
func (p *pipe) batch(sent time.Duration) time.Duration {
	if sent > p.batchCloses {
		p.batchCloses = sent + p.link.Aggregation.Batch
	}
	return p.batchCloses
}

// stallClock draws a link's stalls, which depend on the seed and not on traffic.
type stallClock struct {
	Stalls
	random      *rand.Rand
	from, until time.Duration
}

// resume returns the first time, from at, when the link is not stalled.
func (s *stallClock) resume(at time.Duration) time.Duration {
	if s.Every <= 0 {
		return at
	}
	for s.until <= at {
		s.from = s.until + time.Duration((0.5+s.random.Float64())*float64(s.Every))
		s.until = s.from + s.Min + time.Duration(s.random.Float64()*float64(s.Max-s.Min))
	}
	if at >= s.from {
		return s.until
	}
	return at
}
