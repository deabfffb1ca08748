package tcp

import (
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/engine"
)

// Segments that are no ordinary data, and flows at their bounds.

// wantRepair has the client miss segment n, which must be the sender's next.
func (s *story) wantRepair(why string, n int) {
	s.Helper()
	s.pass(data(n), data(n+1), data(n+2))
	s.want(why, s.pass(ack(n, n+1, n+3)), data(n))
	s.pass(ack(n + 3))
}

func TestAProbeOfAClosedWindowIsNoLoss(t *testing.T) {
	for _, sack := range []bool{false, true} {
		for _, size := range []int{1, mss} {
			for probes := range 4 {
				s := newStory(t)
				s.flow.sack = sack
				closed, probe := ack(2), data(2)
				closed.Window, probe.Size = 0, size
				s.pass(data(0), data(1))
				s.pass(closed)
				for range probes {
					s.want("a probe", s.pass(probe, closed), probe, closed)
					s.want("no copy of it", s.wait(time.Second))
				}
				s.want("the window opens", s.pass(ack(2)), ack(2))
				if size > 1 { // which a client may have lost as well as refused
					continue
				}
				s.want("no copy then", s.wait(time.Second))
				s.pass(data(2), data(3))
				s.pass(ack(4))
				if s.wait(time.Second); s.flow.Counts() != (Counts{Segments: 5}) {
					t.Errorf("SACK %v, %d probes: %+v", sack, probes, s.flow.Counts())
				}
			}
		}
	}
}

func TestAKeepAliveIsNoRetransmission(t *testing.T) {
	s := newStory(t)
	s.flow.holds.costly = true
	s.pass(data(0), data(1))
	s.pass(ack(0, 1, 2))
	s.pass(ack(2))
	s.wait(time.Second)
	before, probe, answer := s.flow.Counts(), data(2), ack(2)
	probe.Seq, probe.Size = probe.Seq-1, 1
	answer.Blocks, answer.SACK[0] = 1, probe.Span()
	for range 3 {
		s.want("a keep-alive", s.pass(probe, answer), probe, answer)
		s.want("no copy of it", s.wait(time.Minute))
	}
	if s.flow.Counts() != before || s.flow.holds.lessons > 0 {
		t.Errorf("%+v, and %v lessons", s.flow.Counts(), s.flow.holds.lessons)
	}
}

func TestAStrayFromFarAheadChangesNothing(t *testing.T) {
	for _, blind := range []bool{false, true} {
		s := newStory(t)
		if blind {
			s.carryOut(s.now, s.flow.Suspend(nil))
			s.pass(ack(0))
		}
		s.want("strays", s.pass(data(700000), data(700001), ack(0)), data(700000), data(700001), ack(0))
		if s.wantRepair("after strays", 0); s.flow.Counts().Upstream > 0 {
			t.Errorf("%+v", s.flow.Counts())
		}
	}
}

func TestALongOutageUpstreamIsBelievedOnTheClientsWord(t *testing.T) {
	const far = 2 * maxGap / mss
	s := newStory(t)
	s.pass(data(far), data(far+1))
	s.want("the gap", s.pass(ack(0, far, far+1)), ack(0, far, far+1))
	s.pass(data(far + 2))
	s.pass(ack(far + 3))
	if s.wantRepair("after the outage", far+3); s.flow.Counts().Upstream != far {
		t.Errorf("%+v, want %d upstream", s.flow.Counts(), far)
	}
}

func TestAFlowIsHelpedAlikeAllRoundTheSequence(t *testing.T) {
	const size, step = 60000, 1 << 28
	f, now, next := NewClient(engine.DefaultConfig()).NewFlow(), time.Second, Seq(0)
	pass := func(s Segment) {
		now += 100 * time.Microsecond
		f.Segment(now, &s, nil)
	}
	pass(ack(0))
	for range 20 {
		for end := next + step; next.Before(end); next += size {
			pass(Segment{From: engine.LAN, ACK: true, Ack: next, Window: 100})
			pass(Segment{From: engine.WAN, ACK: true, Seq: next, Size: size})
		}
		if _, armed := f.Deadline(); !armed || next.Before(f.holds.told) || next.Before(f.holds.lesson) {
			t.Fatalf("at %d: the last segment has a timer: %v; %+v", next, armed, f.holds)
		}
	}
}

func TestARetransmissionGoesOnOnceAtTheLimitOfKeptSegments(t *testing.T) {
	for between := range 20 {
		s := newStory(t)
		s.flow.client.keptLimit = 16
		s.carryOut(s.now, s.flow.Suspend(nil))
		s.pass(ack(0, 2, 3), stamped(data(3), 10), stamped(data(0), 10))
		for n := range between {
			s.pass(stamped(data(4+n), 10))
		}
		s.pass(stamped(data(1), 10))
		if s.wait(time.Second); len(s.waiting) > 0 {
			t.Errorf("with %d between, %v still wait", between, s.waiting)
		}
	}
}
