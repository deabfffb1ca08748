package emulator

import "math/rand/v2"

// lossModel decides the fate of one stream of packets. It draws the same amount
// for every packet, so the nth packet's fate depends on the seed alone.
type lossModel struct {
	random *rand.Rand
	chance float64
	burst  Burst
	bad    bool
}

func (m *lossModel) next() bool {
	alone, step := m.random.Float64(), m.random.Float64()
	if m.bad {
		m.bad = step >= m.burst.Leave
	} else {
		m.bad = step < m.burst.Enter
	}
	return m.bad || alone < m.chance
}

// losses keeps what the router adds from moving the loss of the ends' own
// packets, so that a seed hits the same packets with and without it.
type losses struct {
	originals, added lossModel
}

func newLosses(link Link, streams *streams) losses {
	return losses{
		originals: lossModel{random: streams.next(), chance: link.Loss, burst: link.Burst},
		added:     lossModel{random: streams.next(), chance: link.Loss, burst: link.Burst},
	}
}

func (l *losses) lose(added bool) bool {
	if !added {
		return l.originals.next()
	}
	// A copy sent into a burst is no safer than the packets around it.
	l.added.bad = l.originals.bad
	return l.added.next()
}

// streams hands out independent random streams in a fixed order.
type streams struct{ parent *rand.Rand }

func newStreams(seed, hop uint64) *streams {
	return &streams{rand.New(rand.NewPCG(seed, hop))}
}

func (s *streams) next() *rand.Rand {
	return rand.New(rand.NewPCG(s.parent.Uint64(), s.parent.Uint64()))
}
