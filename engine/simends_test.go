package engine

import (
	"math/rand/v2"
	"slices"
	"time"
)

const simPacketSize = 1350

type pnRange struct{ low, high int }

// simAck is a reply. Only its size is shown to the engine.
type simAck struct {
	number int
	ranges []pnRange // ascending
	size   int
	ping   bool
}

type simPacket struct {
	number, chunk int
	// ackOfAck is the largest number in the last reply that the sender has
	// acknowledged, or -1.
	ackOfAck int
}

// habit is how a receiver answers.
type habit struct {
	every int // packets a reply
	// afterGap is how many packets after a gap are each answered at once.
	afterGap int
	delay    time.Duration
	padTo    int
	// busy makes it slow to answer now and then, as a loaded host is.
	busy bool
	// starved makes it read one packet at a time, and stop for a time slice now and then.
	starved bool
	// eager makes it answer before it reads the rest of a batch.
	eager bool
	// countsECN adds the three ECN counts to each reply.
	countsECN bool
	// coarse makes it report its delay in units of a quarter of a millisecond, so always in one byte.
	coarse bool
	// wobbles adds a byte to every fourth reply.
	wobbles bool
	// noise is the most bytes that it adds at random.
	noise int
	// forgetful makes it list 32 ranges at most, and remember only its last 32 replies.
	forgetful bool
}

var (
	answersEach  = habit{every: 1, afterGap: 1, delay: 25 * ms}
	answersPairs = habit{every: 2, afterGap: 1, delay: 25 * ms, countsECN: true}
	answersTenth = habit{every: 10, afterGap: 4, delay: 13 * ms}
)

type simReceiver struct {
	habit
	clock       *simClock
	send        func(simAck)
	ranges      []pnRange
	ignoreBelow int
	largestAt   Time
	// tops is the largest number in each reply that a forgetful receiver remembers.
	tops     []int
	flushed  Time
	readAt   Time
	pending  int
	prompt   int
	acks     int
	received int
	flushing bool
	chunks   map[int]Time
	random   *rand.Rand
}

func (r *simReceiver) has(n int) bool {
	return n < r.ignoreBelow || slices.ContainsFunc(r.ranges, func(g pnRange) bool { return n >= g.low && n <= g.high })
}

func (r *simReceiver) insert(n int) {
	i, _ := slices.BinarySearchFunc(r.ranges, n, func(g pnRange, n int) int { return g.low - n })
	r.ranges = slices.Insert(r.ranges, i, pnRange{n, n})
	for i := len(r.ranges) - 1; i > 0; i-- {
		if r.ranges[i-1].high+1 == r.ranges[i].low {
			r.ranges[i-1].high = r.ranges[i].high
			r.ranges = slices.Delete(r.ranges, i, i+1)
		}
	}
}

func (r *simReceiver) receive(p simPacket) {
	if !r.starved {
		r.read(p)
		return
	}
	if r.readAt = max(r.readAt, r.clock.now) + 35*us; r.random.Float64() < 0.01 {
		r.readAt += scale(3*ms, r.random.ExpFloat64())
	}
	r.clock.at(r.readAt, func() { r.read(p) })
}

func (r *simReceiver) read(p simPacket) {
	if r.has(p.number) {
		return
	}
	largest := -1
	if len(r.ranges) > 0 {
		largest = r.ranges[len(r.ranges)-1].high
	}
	r.insert(p.number)
	r.received++
	if _, ok := r.chunks[p.chunk]; !ok {
		r.chunks[p.chunk] = r.clock.now
	}
	if len(r.tops) == 0 || p.ackOfAck >= r.tops[0] {
		r.ignoreBelow = max(r.ignoreBelow, p.ackOfAck+1)
	}
	if r.ranges[0].low < r.ignoreBelow {
		r.ranges = slices.DeleteFunc(r.ranges, func(g pnRange) bool { return g.high < r.ignoreBelow })
		r.ranges[0].low = max(r.ranges[0].low, r.ignoreBelow)
	}
	if p.number > largest {
		r.largestAt = r.clock.now
	}
	if p.number > largest+1 {
		r.prompt = r.afterGap
	}
	r.pending++
	acks := r.acks
	switch {
	case r.prompt > 0 || p.number < largest || r.pending >= r.every:
		r.prompt = max(r.prompt-1, 0)
		if r.eager {
			r.flush()
		} else if !r.flushing {
			// What arrives in one batch shares one reply.
			r.flushing = true
			r.clock.at(r.clock.now+r.wakeUp(), r.flush)
		}
	case r.pending == 1:
		r.clock.at(r.clock.now+r.delay, func() {
			if r.acks == acks && !r.flushing {
				r.flush()
			}
		})
	}
}

func (r *simReceiver) wakeUp() time.Duration {
	mean := 100 * us
	switch draw := r.random.Float64(); {
	case !r.busy:
		return 80 * us
	case draw < 0.01:
		mean = 6 * ms
	case draw < 0.2:
		mean = 800 * us
	}
	return 60*us + scale(mean, r.random.ExpFloat64())
}

func varintSize(n int) int {
	switch {
	case n < 1<<6:
		return 1
	case n < 1<<14:
		return 2
	}
	return 4
}

func (r *simReceiver) flush() {
	if r.flushing && r.largestAt > r.flushed {
		r.largestAt = r.clock.now // read only now
	}
	r.flushing, r.pending, r.flushed = false, 0, r.clock.now
	r.acks++
	a := simAck{number: r.acks, ranges: slices.Clone(r.ranges), ping: r.acks%20 == 0}
	if r.forgetful {
		a.ranges, a.ping = a.ranges[max(len(a.ranges)-33, 0):], r.acks%4 == 0
		r.tops = append(r.tops[max(len(r.tops)-31, 0):], r.ranges[len(r.ranges)-1].high)
	}
	const overhead = 1 + 4 + 2 + 16 + 2 // header, tag, frame type, range count
	delayUnit := 8 * us
	if r.coarse {
		delayUnit = 256 * us
	}
	a.size = overhead + varintSize(r.ranges[len(r.ranges)-1].high) + varintSize(int((r.clock.now-r.largestAt)/delayUnit))
	for i, g := range a.ranges {
		a.size += varintSize(g.high - g.low)
		if i > 0 {
			a.size += varintSize(g.low - a.ranges[i-1].high - 2)
		}
	}
	if a.ping || r.wobbles && r.acks%4 == 0 {
		a.size++
	}
	if r.noise > 0 {
		a.size += r.random.IntN(r.noise + 1)
	}
	if r.countsECN {
		a.size += varintSize(r.received) + 2
	}
	if r.acks%97 == 0 {
		a.size += 6 // a flow-control frame
	}
	if r.padTo > 0 {
		a.size = (a.size + r.padTo - 1) / r.padTo * r.padTo
	}
	r.send(a)
	if r.acks%61 == 0 && r.padTo == 0 {
		r.send(simAck{size: overhead + 1}) // a flow-control frame alone
	}
}

type sentPacket struct {
	number, chunk int
	at            Time
}

// simSender is a paced NewReno sender that never undoes a cut.
type simSender struct {
	clock *simClock
	send  func(simPacket)
	// skipEvery makes it leave out one packet number in so many.
	skipEvery int
	// skipNext is the next that it leaves out in any case. As in most stacks, those
	// come at random, at intervals that double.
	skipNext, skipPeriod int
	random               *rand.Rand
	// batch is how many packets it sends at once, as with segmentation offload.
	batch int
	// fixedWindow, if set, is a window that no loss cuts, much as BBR's.
	fixedWindow float64

	queue         []int
	flight        []sentPacket
	next, largest int
	ackOfAck      int
	window        float64
	threshold     float64
	recovery      Time
	srtt, latest  time.Duration
	paceAt        Time
	lastSent      Time
	wakeAt        Time
	cuts          int
}

func (s *simSender) emit() {
	if s.skipEvery > 0 && s.next%s.skipEvery == s.skipEvery-1 || s.next == s.skipNext {
		s.next++
	}
	if s.next > s.skipNext {
		s.skipNext, s.skipPeriod = s.next+3+s.random.IntN(s.skipPeriod), 2*s.skipPeriod
	}
	p := sentPacket{s.next, s.queue[0], s.clock.now}
	s.queue, s.next, s.lastSent = s.queue[1:], s.next+1, p.at
	s.flight = append(s.flight, p)
	s.send(simPacket{p.number, p.chunk, s.ackOfAck})
}

func (s *simSender) run() {
	now := s.clock.now
	wake := s.detectLoss()
	if s.fixedWindow > 0 {
		s.window = s.fixedWindow
	}
	if probe := s.lastSent + s.srtt*5/4 + 25*ms; len(s.flight) > 0 && now >= probe {
		s.queue = slices.Insert(s.queue, 0, s.flight[0].chunk)
		s.emit()
	}
	gap := scale(s.srtt, 0.8/s.window)
	ready := len(s.flight) == 0 || int(s.window)-len(s.flight) >= min(s.batch, len(s.queue), int(s.window)/2)
	for ready && len(s.queue) > 0 && float64(len(s.flight)) < s.window {
		if s.paceAt > now {
			wake = min(wake, s.paceAt+Time(s.batch)*gap)
			break
		}
		s.paceAt = max(s.paceAt, now-10*gap) + gap
		s.emit()
	}
	if len(s.flight) > 0 {
		wake = min(wake, s.lastSent+s.srtt*5/4+25*ms)
	}
	if wake < never && (s.wakeAt <= now || wake < s.wakeAt) {
		s.wakeAt = wake
		s.clock.at(wake, s.run)
	}
}

const never = Time(1 << 62)

// settle takes the packets that done accepts out of the flight, up to a number.
func (s *simSender) settle(upTo int, done func(sentPacket) bool) {
	end, _ := slices.BinarySearchFunc(s.flight, upTo+1, func(p sentPacket, n int) int { return p.number - n })
	left := slices.DeleteFunc(s.flight[:end], done)
	copy(s.flight[end-len(left):], left)
	s.flight = s.flight[end-len(left):]
}

func (s *simSender) detectLoss() (next Time) {
	next = never
	s.settle(s.largest, func(p sentPacket) bool {
		if due := p.at + max(s.srtt, s.latest)*9/8; s.largest-p.number < 3 && s.clock.now < due {
			next = min(next, due)
			return false
		}
		s.queue = slices.Insert(s.queue, 0, p.chunk)
		if p.at > s.recovery {
			s.window = max(s.window/2, 2)
			s.threshold, s.recovery = s.window, s.clock.now
			s.cuts++
		}
		return true
	})
	return next
}

func (s *simSender) acknowledge(a simAck) {
	if len(a.ranges) == 0 {
		return
	}
	top := a.ranges[len(a.ranges)-1].high
	if a.ping {
		s.ackOfAck = max(s.ackOfAck, top)
	}
	limited := float64(len(s.flight)) > s.window/2
	s.settle(top, func(p sentPacket) bool {
		if !slices.ContainsFunc(a.ranges, func(g pnRange) bool { return p.number >= g.low && p.number <= g.high }) {
			return false
		}
		if p.number == top {
			s.latest = s.clock.now - p.at
			s.srtt += (s.latest - s.srtt) / 8
		}
		if limited && p.at > s.recovery {
			if s.window < s.threshold {
				s.window++
			} else {
				s.window += 1 / s.window
			}
		}
		return true
	})
	s.largest = max(s.largest, top)
	s.run()
}
