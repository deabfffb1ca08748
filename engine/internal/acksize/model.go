package acksize

// Sizes in bytes, from the format of the ACK frame (RFC 9000, Sections 16 and 19.3).
const (
	// rangeBytes is what a gap adds: its own length and the next range's, each one byte when small.
	rangeBytes = 2
	// Near packet number 64, up to three fields each take a second byte: the largest
	// number, the first range and an ECN count. The handshake shifts the place a little.
	growthFrom, growthTo, maxGrowth = 56, 100, 3
	// At 16,384 they each take two more, just as a gap does. Packets that were
	// dropped upstream bring that forward in our count.
	lateGrowthFrom, lateGrowthTo = 15400, 16500
	// fullRanges is the lowest of the stacks' limits on the ranges in one ACK frame.
	fullRanges = 32
	// undecided is a height above the lowest floor from which a step either way is usual.
	undecided = 0.2
	// Longer datagrams are taken to carry data: the first that is read, any beyond
	// the floor by more than fullRanges, and any with over 256 ranges.
	largestFirstAck, largestRise, largestAck = 100, fullRanges * rangeBytes, 600
)

// Chances for each ACK, rounded from those of six receivers in the lab.
const (
	// Most ACKs are exact. A flow-control frame, with or without an ACK, gives
	// each other size. What is learnt as a habit is never less than rare.
	exact, otherSize, rare = 0.8, 0.002, 0.005
	// merge is the chance that a fill joins two ranges into one of over 64 packets.
	merge = 0.15
	// The floor may leap or fall to any size. It is likelier to fall while it holds old ranges:
	// with each packet, of up to mostFallPackets.
	leap, fall, oldRangeFall = 0.0002, 0.001, 0.01
	mostFallPackets          = 20
	// A field grows somewhere within growthPackets, and is never sure to. The largest number
	// and the ECN count are only the handshake apart, and so often grow together.
	growthPackets, mostGrowth, together = 18, 0.7, 0.3
	// A size far below the lowest floor is likelier a probe with no ACK frame. Probes come
	// in pairs (RFC 9002, Section 6.2.4), so such a fall is rarer than two odd sizes in a row.
	deepFall = otherSize * otherSize / 4
	// overflowStart is the share of foreign gaps that begin an overflow. During one,
	// an ACK shows one more gap or several with the next two chances.
	overflowStart, overflowGap, overflowGaps = 0.08, 0.2, 0.02
)

// usualHabits stand until a flow has shown its own. A PING frame or an unforeseen
// wait adds a byte, and the floor drifts as the length of a range crosses 64.
var usualHabits = habits{byteMore: 0.1, byteLess: 0.01, drift: 0.01, acks: 32}

const (
	// habitMemory is the ACKs that habits are learnt from.
	habitMemory = 128
	// overflowPackets is how long an overflow lasts on average.
	overflowPackets = 40
	// rangeMemory is the ACKs for which a rise of the floor may be an old range.
	rangeMemory = 512
	// mostFills bounds the gaps that one ACK is tried as a fill for.
	mostFills = 4
)

// habits is how often a receiver's ACKs are a byte off, and its floor moves by one.
type habits struct {
	byteMore, byteLess, drift float32
	acks, spikes              float32
}

// learn takes the likeliest noise and step of an ACK.
func (h *habits) learn(noise, step int, waited float64) {
	if noise > 0 && waited > 0.5 {
		noise--
	}
	h.acks = min(h.acks+1, habitMemory)
	follow := func(chance *float32, seen bool) {
		if *chance -= *chance / h.acks; seen {
			*chance += 1 / h.acks
		}
	}
	follow(&h.byteMore, noise == 1)
	follow(&h.byteLess, noise == -1)
	follow(&h.drift, step == 1 || step == -1)
}

// noise is how well an ACK fits that is so many bytes off. With even odds
// of a wait, it fits as well with the longer delay field as without.
func (h *habits) noise(bytes int, waited float64) float64 {
	switch bytes {
	case 0:
		return exact * min((1-waited)/waited, 1)
	case 1:
		return max(exact*min(waited/(1-waited), 1), float64(h.byteMore)+rare)
	case -1:
		return float64(h.byteLess) + rare/4
	case rangeBytes: // a wait and a PING
		return otherSize/4 + max(2*waited-1, 0)*float64(h.byteMore) + float64(h.spikes)
	case rangeBytes + 1:
		return otherSize + float64(h.spikes)
	case -rangeBytes:
		return otherSize / 4
	}
	return otherSize
}

// branch adds each way in which a reading can go on to explain an ACK: some of
// its gaps are filled, none to two are new, and the floor may move.
func (g *Reader) branch(next *successors, r reading, size int, prior *Prior) {
	var landing Set
	for slot := range r.open.All() {
		if prior.Fill[slot] > 0 && landing.len() < mostFills {
			landing |= 1 << slot
		}
	}
	for fills := Set(0); ; fills = (fills - landing) & landing {
		s, chance, waited := r.state, float64(r.chance), prior.Waited
		if fills != 0 { // the delay field counts from the largest packet, which came before the copy
			waited = 0.5
		}
		s.open, s.filled = s.open&^fills, s.filled|fills
		for slot := range landing.All() {
			if fills&(1<<slot) != 0 {
				chance *= prior.Fill[slot]
			} else {
				chance *= 1 - prior.Fill[slot]
			}
		}
		g.moveFloor(next, s, chance, size, waited, prior)
		if joined := s; fills != 0 {
			joined.floor = s.floor + 1
			g.moveFloor(next, joined, chance*merge, size, waited, prior)
			// Once the range above a gap has taken a second byte, the fill gives that back too.
			if joined.floor = s.floor - 1; float32(s.floor) > g.settled {
				g.moveFloor(next, joined, chance, size, waited, prior)
			}
		}
		for free := ^g.Live; free != 0 && (s.open&^g.Live).len() < 2 && !s.overflow && size >= int(s.floor); free &= free - 1 {
			s.open |= free.lowest()
			chance *= prior.Ours
			g.moveFloor(next, s, chance, size, waited, prior)
		}
		if fills == landing {
			return
		}
	}
}

// moveFloor tries the small steps, and those that would explain the size.
func (g *Reader) moveFloor(next *successors, s state, chance float64, size int, waited float64, prior *Prior) {
	if chance*exact < next.best*negligible/4 {
		return
	}
	rest := size - int(s.floor) - rangeBytes*s.open.len()
	for i, step := range [...]int{0, 1, -1, rangeBytes, rest, rest - 1} {
		if i >= 4 && step >= -1 && step <= rangeBytes {
			continue
		}
		likelihood, overflow := g.stepChance(s, step, prior)
		likelihood *= chance * g.habits.noise(rest-step, waited)
		moved := state{floor: s.floor + int16(step), open: s.open, filled: s.filled}
		next.add(moved, likelihood*(1-overflow))
		moved.overflow = true
		next.add(moved, likelihood*overflow)
	}
}

// stepChance is how likely the floor is to move by so many bytes, and a queue
// to be overflowing afterwards.
func (g *Reader) stepChance(s state, step int, prior *Prior) (chance, overflow float64) {
	switch {
	case step < -1 && float32(int(s.floor)+step) > g.lowest-1 && g.settled >= g.lowest+1:
		return oldRangeFall * min(max(prior.Packets, 2), mostFallPackets), 0
	case step < -1 && prior.Number >= growthTo && float32(int(s.floor)+step) < min(g.lowest, float32(g.ungrown))-1:
		return deepFall, 0
	case step < -1:
		return fall, 0
	case step > 0 && prior.Number >= growthFrom && prior.Number < growthTo && s.floor+int16(step) <= g.ungrown+maxGrowth:
		return growthChance(step, prior), 0
	case step > rangeBytes && s.overflow:
		return overflowGaps, 1
	case step > rangeBytes:
		return leap, 0.5
	case step == rangeBytes && s.overflow:
		return overflowGap, 1
	case step == rangeBytes && prior.Number >= lateGrowthFrom && prior.Number < lateGrowthTo:
		return prior.Foreign + maxGrowth*prior.Packets/(lateGrowthTo-lateGrowthFrom), 0
	case step == rangeBytes:
		return prior.Foreign, overflowStart
	}
	// With no gap there is one range, whose length is either below 64 or above.
	above := float32(s.floor) - g.lowest
	switch {
	case step == 0:
		chance = 1
	case step == 1 && s.open == 0 && above > 0.25 && above <= 1, step == -1 && above <= 0:
		chance = rare / 8
	default:
		chance = float64(g.habits.drift) + rare
	}
	if s.overflow {
		return chance * (1 - overflowGap), overflowPackets / (overflowPackets + prior.Packets)
	}
	return chance, 0
}

// growthChance is how likely one to three fields are to grow in one ACK. The fewer packets
// it covers, the better a gap explains a rise of two or three.
func growthChance(step int, prior *Prior) float64 {
	one := min(max(prior.Packets, 1)/growthPackets, mostGrowth)
	two := one * max(one, together)
	return [maxGrowth]float64{one, two + prior.Foreign, one * two}[min(step, maxGrowth)-1]
}
