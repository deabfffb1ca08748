// Package acksize tells from the sizes of ACKs whether the receiver is missing
// something. It does not know which packet.
//
// An ACK's size is a floor, two bytes for each open gap, and noise. A gap is
// ours if a copy can fill it. Any other, such as a drop upstream or a number that
// the sender skipped, is foreign, and counts as part of the floor. The reader
// weighs the likeliest readings of all the sizes so far (a hidden Markov model).
package acksize

import (
	"iter"
	"math/bits"
)

const (
	// Slots bounds the gaps that are followed at one time.
	Slots = 16
	// beamWidth bounds the readings that are kept, and negligible is the chance
	// below which one is dropped.
	beamWidth  = 16
	negligible = 2e-4
)

// Set is a set of gaps, each named by its slot.
type Set uint16

// All yields the slots in the set.
func (s Set) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for ; s != 0 && yield(bits.TrailingZeros16(uint16(s))); s &= s - 1 {
		}
	}
}

func (s Set) len() int { return bits.OnesCount16(uint16(s)) }

func (s Set) lowest() Set { return s & -s }

// state is one way to read the sizes.
type state struct {
	floor        int16
	open, filled Set
	// overflow says that a queue is dropping packets, so that gaps come thick and fast.
	overflow bool
}

type reading struct {
	state
	chance float32
}

// Prior is what is expected of an ACK before its size is known.
type Prior struct {
	// Ours and Foreign are the chances that it is the first to show such a gap.
	Ours, Foreign float64
	// Packets is how many it newly covers, and Number is about the last of them.
	Packets float64
	Number  int
	// Waited is the chance that the receiver waited so long that the ACK's delay field takes a second byte.
	Waited float64
	// Opening, if set, is shared with the client's other flows to this server.
	Opening *Opening
	// Spikes is shared with all of the client's flows. Twins says that they fill gaps unasked.
	Spikes *Spikes
	Twins  bool
	// Fill is the chance that a copy has filled each gap since the last call.
	Fill [Slots]float64
}

// Reader follows one flow's ACKs. The zero value is ready.
type Reader struct {
	// beam is the readings, likeliest first.
	beam []reading
	// Live is the gaps that have been reported, and not yet closed.
	Live Set
	// settled is the floor when no gap was last in doubt, and lowest its recent
	// minimum. The difference is old ranges, which the receiver may drop at any time.
	settled, lowest float32
	// ungrown is the floor before the packet numbers outgrew one byte. Opening says
	// that they have yet to, and grown that an ACK has come since all of them did.
	ungrown        int16
	opening, grown bool
	// others counts the datagrams before the first ACK.
	others int8
	habits habits
	sizes  sizes
}

// Floor is the likeliest size of an ACK with none of our gaps; zero at first.
func (g *Reader) Floor() int {
	if len(g.beam) == 0 {
		return 0
	}
	return int(g.beam[0].floor)
}

// HasOldRange reports that the floor includes a gap.
func (g *Reader) HasOldRange() bool { return float32(g.Floor()) > g.lowest+1 }

// Full reports that the floor holds as many ranges as some receivers ever list.
func (g *Reader) Full() bool { return g.Floor() >= int(g.ungrown)+fullRanges*rangeBytes }

// Readable reports that a datagram may be little but an ACK frame.
func (g *Reader) Readable(size int) bool {
	if len(g.beam) == 0 {
		return size <= largestFirstAck
	}
	return size <= min(g.Floor()+largestRise, largestAck)
}

// Read takes a readable ACK, and returns the gaps that it may be the first to show.
func (g *Reader) Read(size int, prior *Prior) (born Set) {
	if len(g.beam) == 0 && !g.begin(size, prior) {
		return 0
	}
	g.sizes.add(int16(size), prior)
	g.habits.spikes = min(spikeRatio*prior.Spikes.share(), exact/2)
	before := g.Floor()
	if g.Live == 0 && size == before && !g.beam[0].overflow && g.beam[0].chance > 0.9 {
		g.beam, g.beam[0].chance = g.beam[:1], 1
	} else {
		var next successors
		for _, r := range g.beam {
			g.branch(&next, r, size, prior)
		}
		g.keep(next.readings[:next.count])
		for _, r := range g.beam {
			born |= r.open &^ g.Live
		}
		g.Live |= born
	}
	g.habits.learn(size-g.Floor()-rangeBytes*g.beam[0].open.len(), g.Floor()-before, prior.Waited)
	if prior.Number < growthFrom {
		g.ungrown = g.beam[0].floor
	} else if g.opening {
		g.opening = false
		prior.Opening.learn(g.ungrown)
	}
	if !g.grown {
		// One of the fields that grew may be a range, which can shrink again.
		g.lowest = max(float32(min(g.beam[0].floor, g.ungrown+maxGrowth))-undecided, float32(g.ungrown))
		g.grown = prior.Number >= growthTo
	}
	if g.Live == 0 {
		g.settled = float32(g.Floor())
		g.lowest = min(g.settled, g.lowest+(g.settled-g.lowest)/rangeMemory)
	}
	return born
}

// Silence takes a time without ACKs. A copy that fills a gap draws one at once.
func (g *Reader) Silence(fill *[Slots]float64) {
	for i := range g.beam {
		for slot := range g.beam[i].open.All() {
			g.beam[i].chance *= float32(1 - fill[slot])
		}
	}
	g.keep(g.beam)
}

// Chances says how likely a gap is to be ours and open, and to have been filled.
func (g *Reader) Chances(slot int) (open, filled float64) {
	for _, r := range g.beam {
		if r.open&(1<<slot) != 0 {
			open += float64(r.chance)
		} else if r.filled&(1<<slot) != 0 {
			filled += float64(r.chance)
		}
	}
	return open, filled
}

// Overflow is the chance that a queue is dropping packets.
func (g *Reader) Overflow() (chance float64) {
	for _, r := range g.beam {
		if r.overflow {
			chance += float64(r.chance)
		}
	}
	return chance
}

// Close ends the interest in a gap. If it is open, it becomes part of the floor.
func (g *Reader) Close(slot int) {
	var next successors
	gap := Set(1) << slot
	for _, r := range g.beam {
		r.floor += int16(rangeBytes * (r.open & gap).len())
		r.open, r.filled = r.open&^gap, r.filled&^gap
		next.add(r.state, float64(r.chance))
	}
	g.Live &^= gap
	g.keep(next.readings[:next.count])
}

// keep makes the likeliest of the readings the beam. They may be the beam itself.
func (g *Reader) keep(readings []reading) {
	var total float32
	for i, r := range readings {
		total += r.chance
		for ; i > 0 && readings[i-1].chance < r.chance; i-- {
			readings[i-1], readings[i] = r, readings[i-1]
		}
	}
	g.beam = g.beam[:0]
	for _, r := range readings[:min(len(readings), beamWidth)] {
		if r.chance /= total; r.chance >= negligible {
			g.beam = append(g.beam, r)
		}
	}
}

// successors collects the readings of the next ACK.
type successors struct {
	readings [4 * beamWidth]reading
	count    int
	best     float64
}

// add replaces the least likely reading if there is no room.
func (s *successors) add(next state, chance float64) {
	if s.best = max(s.best, chance); chance <= s.best*negligible/4 {
		return
	}
	least := 0
	for i := range s.readings[:s.count] {
		if s.readings[i].state == next {
			s.readings[i].chance += float32(chance)
			return
		}
		if s.readings[i].chance < s.readings[least].chance {
			least = i
		}
	}
	if s.count < len(s.readings) {
		least = s.count
		s.count++
	}
	if float32(chance) > s.readings[least].chance {
		s.readings[least] = reading{next, float32(chance)}
	}
}
