package tcp

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/engine"
)

func eachSeed(t *testing.T, worlds map[string]world, check func(t *testing.T, w world, seed uint64, got outcome)) {
	for name, w := range worlds {
		w.segments = 6000
		for seed := range uint64(6) {
			t.Run(fmt.Sprintf("%s/seed %d", name, seed), func(t *testing.T) { check(t, w, seed, w.run(t, seed)) })
		}
	}
}

func near(got uint64, want int, share float64) bool {
	return math.Abs(float64(got)-float64(want)) <= share*float64(want)+2
}

func TestTheSenderNeverHearsOfTheLastHopsLoss(t *testing.T) {
	eachSeed(t, map[string]world{
		"0.1%":          {loss: 0.001},
		"1%":            {loss: 0.01},
		"4%":            {loss: 0.04},
		"both ways":     {loss: 0.02, ackLoss: 0.02},
		"no timestamps": {loss: 0.01, noTimestamps: true},
		"no SACK":       {loss: 0.01, noSACK: true, noTimestamps: true},
		"met mid-way":   {loss: 0.01, metAfter: 700},
		"reordering":    {loss: 0.01, reordering: 0.02},
	}, func(t *testing.T, w world, _ uint64, got outcome) {
		if got.cuts > 0 || got.duplicates > w.segments/100 || !near(got.Repaired, got.lost, 0.15) {
			t.Errorf("%+v", got)
		}
	})
}

func TestACleanLinkIsLeftAlone(t *testing.T) {
	eachSeed(t, map[string]world{"in order": {}, "reordering": {reordering: 0.02}}, func(t *testing.T, w world, _ uint64, got outcome) {
		if got.Lost > 0 || got.Copies > uint64(200*w.reordering) {
			t.Errorf("%+v", got)
		}
	})
}

func TestOtherLossesReachTheSenderAsTheyWould(t *testing.T) {
	eachSeed(t, map[string]world{
		"upstream":          {upstream: 0.003},
		"upstream, no SACK": {upstream: 0.003, noSACK: true},
		"a short queue":     {queue: 10},
		"a long queue":      {queue: 40},
	}, func(t *testing.T, w world, seed uint64, got outcome) {
		w.profile = engine.Observe
		alone := w.run(t, seed)
		// A queue's first few drops have the benefit of the doubt.
		same := got == alone || w.queue > 0 && got.cuts >= alone.cuts*3/4 && got.Copies <= 20 && got.dropped <= alone.dropped+8
		if got.cuts == 0 || !same {
			t.Errorf("got %+v\nalone %+v", got, alone)
		}
		if !near(got.Upstream, got.lostUpstream, 0.1) || !near(got.Dropped, got.dropped, 0.1) {
			t.Errorf("miscounted: %+v", got)
		}
	})
}

func TestALossyBottleneckIsFilledAndStillHeard(t *testing.T) {
	eachSeed(t, map[string]world{"1%": {loss: 0.01, queue: 40}}, func(t *testing.T, w world, seed uint64, got outcome) {
		w.loss = 0
		if lossless := w.run(t, seed); got.cuts == 0 || got.took > lossless.took*23/20 || got.dropped > w.segments/100 {
			t.Errorf("got %+v\nlossless %+v", got, lossless)
		}
	})
}

func TestObservingCountsTheLoss(t *testing.T) {
	eachSeed(t, map[string]world{
		"1%":                  {loss: 0.01, profile: engine.Observe},
		"5%, no SACK":         {loss: 0.05, noSACK: true, profile: engine.Observe},
		"reordered, upstream": {loss: 0.01, reordering: 0.01, upstream: 0.01, profile: engine.Observe},
	}, func(t *testing.T, _ world, _ uint64, got outcome) {
		if got.Copies > 0 || !near(got.Lost, got.lost, 0.15) {
			t.Errorf("%+v", got)
		}
	})
}

// story is a flow whose client has answered the handshake.
type story struct {
	*ledger
	now  engine.Time
	sent []Segment
}

func newStory(t *testing.T) *story {
	s := &story{}
	s.ledger = newLedger(t, engine.DefaultConfig(), func(segment Segment) { s.sent = append(s.sent, segment) })
	s.pass(Segment{From: engine.LAN, SYN: true}, Segment{From: engine.WAN, SYN: true, ACK: true, Seq: 1<<32 - 1})
	s.pass(ack(0))
	return s
}

func data(n int) Segment { return Segment{From: engine.WAN, ACK: true, Seq: Seq(n * mss), Size: mss} }

func ack(n int, edges ...int) Segment {
	s := Segment{From: engine.LAN, ACK: true, Ack: Seq(n * mss), Window: 100, Blocks: len(edges) / 2}
	for i := range s.Blocks {
		s.SACK[i] = Block{Seq(edges[2*i] * mss), Seq(edges[2*i+1] * mss)}
	}
	return s
}

// pass and wait return what left the router meanwhile.
func (s *story) pass(segments ...Segment) []Segment {
	s.sent, s.now = nil, s.now+time.Millisecond
	for _, segment := range segments {
		s.segment(s.now, segment)
	}
	return s.sent
}

func (s *story) wait(d time.Duration) []Segment {
	s.sent = nil
	s.runUntil(s.now, s.now+d)
	s.now += d
	return s.sent
}

func (s *story) want(why string, got []Segment, want ...Segment) {
	if s.Helper(); !slices.Equal(got, want) {
		s.Errorf("%s: sent %+v, want %+v", why, got, want)
	}
}

func TestAGapIsHiddenButNotAMarkOrData(t *testing.T) {
	s := newStory(t)
	s.pass(data(0), data(1), data(2), data(3))
	s.want("a gap", s.pass(ack(0, 1, 2)), data(0))
	marked, request := ack(0, 1, 3), ack(0, 1, 4)
	marked.Marks, request.Marks, request.Size = 1, 1, 50
	s.want("a new mark", s.pass(marked), marked)
	s.want("the same mark", s.pass(marked))
	s.want("data", s.pass(request), request)
	s.want("filled", s.pass(ack(4)), ack(4))
}

func TestAHoleThatStaysIsLeftToTheSender(t *testing.T) {
	s := newStory(t)
	s.pass(data(0), data(1), data(2))
	s.pass(ack(0, 1, 2), ack(0, 1, 3))
	s.want("no copy arrives", s.wait(time.Second), data(0), data(0), data(0), ack(0, 1, 2), ack(0, 1, 3))
}

func TestTheLastSegmentBeforeAPauseIsRepaired(t *testing.T) {
	s := newStory(t)
	s.pass(data(0), data(1), data(2))
	s.pass(ack(2))
	s.want("its ACK may be delayed", s.wait(40*time.Millisecond))
	s.want("silence", s.wait(15*time.Millisecond), data(2))
	s.pass(ack(3))
	if s.wait(time.Second); s.flow.Counts().Repaired != 1 {
		t.Errorf("%+v", s.flow.Counts())
	}
}

func TestNoCopyGoesWhereItCannotHelp(t *testing.T) {
	s := newStory(t)
	closed := ack(1)
	closed.Window = 0
	s.pass(data(0), data(1), closed)
	s.want("a zero window", s.wait(time.Second))

	s = newStory(t)
	old, gap := data(0), ack(0, 1, 2)
	old.TSval, gap.TSecr = 5, 7
	s.pass(old, data(1))
	s.want("PAWS", s.pass(gap), gap)

	s = newStory(t)
	s.pass(Segment{From: engine.LAN, RST: true}, data(0), data(1))
	s.want("a client that has not spoken", s.wait(time.Second))
}

func TestAPortThatIsUsedAgainStartsAfresh(t *testing.T) {
	s := newStory(t)
	s.pass(data(0), data(1), data(2), ack(0, 1, 2))
	syn, answer := Segment{From: engine.LAN, SYN: true}, Segment{From: engine.WAN, SYN: true, ACK: true, Seq: 1 << 31}
	s.want("a new SYN", s.pass(syn, answer), ack(0, 1, 2), syn, answer)
	s.want("its answer is lost", s.wait(55*time.Millisecond), answer)
}

// The ledger holds the promises.
func TestAnyStreamKeepsThePromises(t *testing.T) {
	for seed := range uint64(300) {
		r := rand.New(rand.NewPCG(seed, 1))
		cfg := engine.DefaultConfig()
		cfg.KeptLimit, cfg.HeldLimit = 16+r.IntN(1+r.IntN(400)), 1+r.IntN(20)
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			l := newLedger(t, cfg, func(Segment) {})
			now, next, acked, wild := time.Second, Seq(r.Uint32()), Seq(0), 2+r.IntN(200)
			rarely := func() bool { return r.IntN(wild) == 0 }
			veryRarely := func() bool { return r.IntN(wild*wild) == 0 }
			around := func(at Seq) Seq {
				if veryRarely() {
					return Seq(r.Uint32())
				}
				return at + Seq(r.IntN(12)-8)*mss/2
			}
			acked = next
			for range 1000 {
				step := time.Duration(r.ExpFloat64() * float64(time.Millisecond))
				l.runUntil(now, now+step)
				now += step
				s := Segment{
					ACK: !rarely(), SYN: veryRarely(), FIN: rarely(), RST: veryRarely(),
					NoRoom: rarely(), Crowded: rarely(), Window: 1,
				}
				if seed/2%2 == 1 {
					s.TSval, s.TSecr = Seq(now/time.Millisecond), Seq(now/time.Millisecond)-20
				}
				if rarely() {
					s.Marks, s.Window, s.TSval, s.TSecr = uint8(r.IntN(8)), 0, Seq(r.Uint32()), Seq(r.Uint32())
				}
				if r.IntN(2) == 0 {
					if s.From, s.Seq, s.Size = engine.WAN, next, mss; rarely() {
						s.Seq, s.Size = around(next), r.IntN(3*mss)
					}
					next = later(next, s.Span().End)
				} else {
					if r.IntN(4) == 0 {
						acked = later(acked, around(next))
					}
					s.From, s.Ack, s.Blocks = engine.LAN, acked, r.IntN(5)*int(seed%2)
					for i := range s.Blocks {
						s.SACK[i] = Block{around(next), around(next)}
					}
				}
				l.segment(now, s)
			}
			if l.carryOut(now, l.flow.Suspend(nil)); len(l.held)+len(l.kept)+len(l.aside) > 0 {
				t.Errorf("%d held and %d kept after a suspension", len(l.held), len(l.kept))
			}
		})
	}
}

func TestASegmentCostsNoAllocation(t *testing.T) {
	f, out := NewClient(engine.DefaultConfig()).NewFlow(), make([]engine.Action, 0, 16)
	n, now := 0, time.Second
	allocations := testing.AllocsPerRun(1000, func() {
		for _, s := range [...]Segment{data(n), data(n + 1), data(n + 2), ack(n+1, n+2, n+3), ack(n + 3)} {
			now += 100 * time.Microsecond
			f.Segment(now, &s, out)
			f.Deadline()
		}
		n += 3
	})
	if allocations != 0 || f.Counts().Repaired == 0 {
		t.Errorf("%v allocations a round, with %+v", allocations, f.Counts())
	}
}

func TestACutForAnUnseenLossIsUndoneOnlyIfTheLastHopIsToBlame(t *testing.T) {
	for _, passed := range []bool{true, false} {
		s := newStory(t)
		s.carryOut(s.now, s.flow.Suspend(nil))
		s.want("a gap from before", s.pass(ack(0, 1, 3)), ack(0, 1, 3))
		again, next := data(0), data(3)
		if again.PassedBefore = passed; !s.flow.Unseen(&again) || s.flow.Unseen(&next) {
			t.Error("only the retransmission is unseen")
		}
		s.pass(again, next)
		if !passed {
			s.want("the uplink lost it", s.pass(ack(4)), ack(4))
			s.pass(data(4), data(5))
			s.want("whatever the last hop loses later", s.pass(ack(4, 5, 6)), data(4))
			continue
		}
		s.want("it is repeated", s.pass(ack(4)), again, ack(4))
		s.want("the D-SACK is never held", s.pass(ack(4, 0, 1)), ack(4, 0, 1))
	}
}

func TestARetransmissionIsNotShownAsLostWhileAnUndoIsPossible(t *testing.T) {
	for _, passed := range []bool{true, false} {
		s := newStory(t)
		s.carryOut(s.now, s.flow.Suspend(nil))
		again := data(0)
		again.PassedBefore = passed
		s.pass(ack(0, 1, 3), data(3), again, data(4), data(5))
		s.want("what left before it", s.pass(ack(0, 1, 4)), ack(0, 1, 4))
		if !passed {
			s.want("the uplink's loss is the sender's business", s.pass(ack(0, 1, 5)), again, ack(0, 1, 5))
			continue
		}
		s.want("what left after it", s.pass(ack(0, 1, 5)), again)
		s.pass(data(7))
		s.want("a gap upstream, behind a lost copy", s.pass(ack(0, 7, 8, 1, 6)), again, ack(0, 7, 8, 1, 6))
	}
}

func TestBesideAQueueAnUndoWaitsForAnotherLoss(t *testing.T) {
	s := newStory(t)
	s.flow = NewClient(engine.DefaultConfig()).NewFlow()
	again := data(0)
	again.PassedBefore = true
	s.pass(ack(0, 1, 3), data(3), data(4))
	s.now += 30 * time.Millisecond
	s.pass(ack(0, 1, 5), again, data(5), data(6))
	s.now += 30 * time.Millisecond
	s.want("the queue may have dropped it", s.pass(ack(7)), ack(7))
}

func stamped(s Segment, tsval Seq) Segment {
	s.TSval, s.TSecr = tsval, 1
	return s
}

func TestARetransmissionWaitsForWhatItWouldSpoil(t *testing.T) {
	s := newStory(t)
	s.pass(stamped(data(0), 10), stamped(data(1), 10))
	s.pass(ack(0, 1, 2))
	s.pass(ack(2), stamped(data(3), 10))
	s.pass(ack(2, 3, 4), stamped(data(4), 20), stamped(data(5), 20))
	s.want("two segments are ahead", s.pass(stamped(data(2), 30)))
	s.want("one is lost", s.pass(ack(2, 5, 6, 3, 4)), stamped(data(4), 20), ack(2, 5, 6, 3, 4))
	s.want("both are there", s.pass(ack(2, 3, 6)), stamped(data(2), 30), ack(2, 3, 6))
}

func TestGapsAreShownWhereHoldingStallsASenderThatLearns(t *testing.T) {
	s := newStory(t)
	s.flow.wan.least = 10 * time.Millisecond
	n := 0
	lose := func(repairTakes time.Duration) (shown bool) {
		s.pass(data(n), data(n+1))
		gap := stamped(ack(n, n+1, n+2), 0)
		shown = slices.Contains(s.pass(gap), gap)
		s.wait(repairTakes)
		n += 2
		s.pass(stamped(ack(n), 0))
		return shown
	}
	for range 20 {
		if lose(0) {
			t.Fatal("shown, though repairs are quick")
		}
	}
	if first := lose(10 * time.Millisecond); first || lose(10*time.Millisecond) || !lose(0) {
		t.Fatal("want gaps shown after two long stalls, and not after one")
	}
	for lessons := 0; lose(0); lessons++ {
		if s.pass(data(n - 2)); lessons > maxLessons {
			t.Fatal("still shown to a sender that retransmits each time")
		}
	}
}

func TestTheAnswerToANeedlessCopyGoesNoFurther(t *testing.T) {
	s := newStory(t)
	s.pass(data(0), data(1))
	s.want("a stall", s.wait(5*time.Millisecond), data(1))
	s.want("it was only late", s.pass(ack(2), ack(2, 1, 2)), ack(2))
	if s.wait(time.Second); s.flow.Counts() != (Counts{Segments: 3, Copies: 1, Needless: 1}) {
		t.Errorf("%+v", s.flow.Counts())
	}
}
