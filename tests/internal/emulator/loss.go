package emulator

import (
	"math/rand/v2"
	"time"
)

// chain is the state of a [Burst].
type chain struct {
	Burst
	random *rand.Rand
	bad    bool
	clock  time.Duration
}

func (c *chain) step() {
	if draw := c.random.Float64(); c.bad {
		c.bad = draw >= c.Leave
	} else {
		c.bad = draw < c.Enter
	}
}

// next reports whether a packet sent at now meets the bad state.
func (c *chain) next(now time.Duration) bool {
	if c.Step == 0 {
		c.step()
		return c.bad
	}
	for ; c.clock < now; c.clock += c.Step {
		c.step()
	}
	return c.bad
}

// losses decides the fate of one client's packets in one direction. What the
// router adds draws from a stream of its own, so that a seed hits the same
// originals with and without it.
type losses struct {
	chance           float64
	originals, added *rand.Rand
	bursts           *chain
	frames           frames
	recording        Recording
	// recordedFrom is where in the recording the link starts.
	recordedFrom time.Duration
}

// newLosses returns a client's two directions.
func newLosses(link Link, streams *streams) (both [2]losses) {
	for direction := range both {
		both[direction] = losses{chance: link.Loss, originals: streams.next(), added: streams.next(), bursts: &chain{Burst: link.Burst, random: streams.next()}}
		if link.WiFi != (WiFi{}) {
			both[direction].frames = frames{WiFi: link.WiFi, originals: streams.next(), added: streams.next()}
		}
	}
	if link.Burst.Step > 0 {
		both[Up].bursts = both[Down].bursts
	}
	return both
}

func (l *losses) lose(now time.Duration, isAdded bool) bool {
	random, bursts := l.originals, l.bursts
	if isAdded {
		random = l.added
		if bursts.Step == 0 {
			// A copy sent into a burst is no safer than the packets around it,
			// but it must not move the burst on.
			bursts = &chain{Burst: bursts.Burst, random: random, bad: bursts.bad}
		}
	}
	alone := random.Float64() < l.chance+l.recording.at(l.recordedFrom+now)
	return bursts.next(now) || alone
}

// streams hands out independent random streams in a fixed order.
type streams struct{ parent *rand.Rand }

func newStreams(seed, hop uint64) *streams {
	return &streams{rand.New(rand.NewPCG(seed, hop))}
}

func (s *streams) next() *rand.Rand {
	return rand.New(rand.NewPCG(s.parent.Uint64(), s.parent.Uint64()))
}
