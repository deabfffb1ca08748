package acksize

import (
	"cmp"
	"slices"
)

// What the sizes of ACKs show by themselves is kept apart from the model, so that a wrong reading cannot confirm itself.

const (
	// Some field of a plain ACK changes by a few bytes between these packets, and in fineAcks or more.
	fineFrom, fineBy, fineAcks = 32, 160, 10
	// Padding comes in steps of leastPadding or more.
	leastPadding = 16
	// A fall is unexplained if no copy had as much as a slightFill chance to cause it.
	slightFill = 0.2
	// Most long ACKs do not stand alone, so there are spikeRatio of them for each spike.
	spikeRatio = 6
	// spikeMemory is the ACKs that spikes are counted over.
	spikeMemory = 256
	// Any receiver may show usualSpikes. With noisyShare beyond those, its sizes cannot be read.
	usualSpikes, noisyShare = 1, 0.03
)

// Spikes is how often a client's ACKs grow by a range and fall back with no copy to explain it: their
// sizes are noisy, or a packet was only late. The zero value is ready.
type Spikes struct{ spikes, acks float32 }

// share is that for each ACK, less what a PING beside a long delay explains.
func (s *Spikes) share() float32 { return max(s.spikes-usualSpikes, 0) / max(s.acks, fineAcks) }

// Noisy reports so many that a fall in size proves nothing.
func (s *Spikes) Noisy() bool { return s.share() > noisyShare }

// Known reports that enough ACKs have been counted.
func (s *Spikes) Known() bool { return s.acks >= spikeMemory/2 }

func (s *Spikes) add(spike bool) {
	if s.acks++; s.acks > spikeMemory {
		s.spikes, s.acks = s.spikes/2, s.acks/2
	}
	if spike {
		s.spikes++
	}
}

// sizes follows one flow's ACKs.
type sizes struct {
	// last is the latest size, reached by these two steps.
	last, step, earlierStep int16
	acks                    uint8
	// fine says that two ACKs have differed by a few bytes, and padded that none have for too long.
	fine, padded bool
}

func (s *sizes) add(size int16, prior *Prior) {
	step := size - s.last
	rise := cmp.Or(s.step, s.earlierStep)
	s.step, s.earlierStep = step, s.step
	s.last, s.acks = size, min(s.acks+1, fineAcks)
	s.fine = s.fine || prior.Number >= fineFrom && step != 0 && max(step, -step) < leastPadding
	s.padded = !s.fine && prior.Number >= fineBy && s.acks == fineAcks
	if !prior.Twins && slices.Max(prior.Fill[:]) < slightFill {
		prior.Spikes.add(rise >= rangeBytes && rise <= maxGrowth && step <= -rangeBytes && step >= -maxGrowth)
	}
}

// Shrank reports that the last ACK was shorter than the one before by a range or more.
func (g *Reader) Shrank() bool { return g.sizes.step <= -rangeBytes }

// Padded reports a receiver whose ACKs are padded, so that they show no gap.
func (g *Reader) Padded() bool { return g.sizes.padded }
