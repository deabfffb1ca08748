package engine

import (
	"slices"
	"strings"
	"testing"
	"time"
)

// These tests are about what the flows of one client share.

// opensWithDuplicates tells whether the client counts as lossy.
func (s *story) opensWithDuplicates() bool {
	next := s.sibling()
	next.shakeHands()
	next.play("pppbpbpbpb")
	return len(next.ids(Resend)) > 0
}

// dropPing plays until a ping leaves, and does not answer it.
func (s *story) dropPing() {
	for range 100 {
		s.see(Packet{From: LAN, Size: replySize})
		waiting := len(s.pings)
		s.see(Packet{From: WAN, Size: 1300})
		s.see(Packet{From: WAN, Size: 1300})
		if len(s.pings) > waiting {
			s.pings = s.pings[:waiting]
			return
		}
		s.wait(2 * ms)
	}
	s.Fatal("no ping")
}

func TestALossyClientsNextFlowOpensWithDuplicates(t *testing.T) {
	next := lossy(t).sibling()
	next.shakeHands()
	next.play("pppbpbpbpb")
	next.want("the server's flight, and the packets before the first reply", Resend, 0, 1, 2, 3)
	if steady(t).opensWithDuplicates() {
		t.Error("so does that of a clean client")
	}
}

func TestOnlyAPingThatTheLinkLostIsASignOfLoss(t *testing.T) {
	for name, c := range map[string]struct {
		then  func(*story)
		lossy bool
	}{
		"one lost":          {func(*story) {}, true},
		"one refused":       {func(s *story) { s.client.ProbeRefused() }, false},
		"several, by limit": {func(s *story) { s.dropPing(); s.dropPing() }, false},
	} {
		s := steady(t)
		s.dropPing()
		c.then(s)
		s.play(strings.Repeat("bp", 50))
		if got := s.opensWithDuplicates(); got != c.lossy {
			t.Errorf("%s: lossy = %v", name, got)
		}
		s.wantReason(NoLoss)
	}
}

func TestSuspendingOneFlowLeavesAnothersSearchAlone(t *testing.T) {
	s := steady(t)
	other := s.sibling()
	other.see(Packet{From: LAN, Size: replySize})
	other.see(Packet{From: WAN, Size: 1300})
	lost := s.loseOne()
	other.Suspend(nil)
	s.play("pbpbpb")
	s.want("the fill", Repaired, lost)
}

func TestAFlowWithForeignGapsLeavesCopiesForItsSibling(t *testing.T) {
	s := lossy(t)
	other := s.sibling()
	other.shakeHands()
	other.settle()
	for gap := 1; gap <= 12; gap++ {
		for range 30 {
			other.replies(gap * rangeBytes)
		}
	}
	other.wait(ms)
	s.wait(other.now - s.now)
	s.settle()
	s.wantCopyOf(s.loseOne(), 4)
}

func TestSmallPacketsEarnNoLargeCopies(t *testing.T) {
	s := connected(t, Auto)
	s.pingRTT = 2 * ms
	for range 50 {
		s.see(Packet{From: WAN, Size: 70})
		s.wait(2 * ms)
		s.see(Packet{From: LAN, Size: replySize})
	}
	large := s.play("pppBpBRR")[0]
	if copies := s.ids(Resend); slices.ContainsFunc(copies, func(id PacketID) bool { return id >= large }) {
		t.Errorf("copies of %v, though a tenth of the bytes is less than one packet from %d on", copies, large)
	}
}

func TestPingsStayWithinTheirShare(t *testing.T) {
	for name, c := range map[string]struct {
		start     func(*testing.T, ...func(*Config)) *story
		perMilli  int
		deaf      bool
		mostPings int
	}{
		"lossy and slow": {lossy, 1, false, 100}, "lossy and fast": {lossy, 10, false, 700},
		"clean and fast": {steady, 10, false, 100}, "deaf": {steady, 10, true, 10},
	} {
		s := c.start(t)
		if c.deaf {
			s.pingRTT, s.pings = 0, nil
		}
		for i := range 2000 {
			if i == 1000 {
				s.actions = nil
			}
			s.see(Packet{From: LAN, Size: replySize})
			for range c.perMilli {
				s.see(Packet{From: WAN, Size: 1300})
			}
			s.wait(ms)
		}
		if got := len(s.ids(Probe)); got == 0 || got > c.mostPings {
			t.Errorf("%s: %d pings in a second, want 1 to %d", name, got, c.mostPings)
		}
	}
}

func TestDuplicatesAreOptInSlowAndOnlyUnderLoss(t *testing.T) {
	const call = "p.r................." // 520 kbit/s
	for name, c := range map[string]struct {
		rate  int
		start func(*testing.T, ...func(*Config)) *story
		want  int
	}{
		"off": {0, lossy, 0}, "no loss": {600_000, steady, 0}, "too fast": {400_000, lossy, 0}, "on": {600_000, lossy, 20},
	} {
		s := c.start(t, func(cfg *Config) { cfg.DuplicateRate = c.rate })
		for range 6 {
			s.warmUp(call)
		}
		s.play(strings.Repeat(call, 20))
		if got := len(s.ids(Resend)); got != c.want {
			t.Errorf("%s: %d duplicates of 20 packets, want %d", name, got, c.want)
		}
	}
}

func TestAFlowIsWatchedForAsLongAsItsWindowMakesALossMatter(t *testing.T) {
	for perMilli, want := range map[int][2]int{1: {2000, 8000}, 4: {80_000, 130_000}} {
		s, packets := steady(t), 0
		for ; s.Needed(s.now) && packets < 200_000; packets += perMilli {
			s.see(Packet{From: LAN, Size: replySize})
			for range perMilli {
				s.see(Packet{From: WAN, Size: 1300})
			}
			s.wait(time.Millisecond)
		}
		if packets < want[0] || packets > want[1] {
			t.Errorf("a window of %d was watched for %d packets, want %v", 52*perMilli, packets, want)
		}
	}
}

func TestAPauseDoesNotEndTheWatchOnAFastFlow(t *testing.T) {
	s := steady(t)
	for segment := range 3 {
		for range 1000 {
			s.see(Packet{From: LAN, Size: replySize})
			for range 4 {
				s.see(Packet{From: WAN, Size: 1300})
			}
			if s.wait(time.Millisecond); !s.Needed(s.now) {
				t.Fatalf("not needed in segment %d", segment+1)
			}
		}
		s.wait(time.Second)
	}
}

func TestACleanFlowIsNeededAgainOnceLossShows(t *testing.T) {
	s := steady(t)
	if s.play(strings.Repeat("bp", 5000)); s.Needed(s.now) {
		t.Error("needed on a clean link")
	}
	s.loseOne()
	if s.play("pBpbpbpb"); !s.Needed(s.now) {
		t.Error("not needed after a repair")
	}
}

func TestSuspendingOneFlowDoesNotRenewAnothersUnansweredPings(t *testing.T) {
	s := connected(t, Paper)
	for range 3 {
		s.warmUp(eachAnswered)
	}
	for range 100 {
		s.sibling().Suspend(nil)
		s.play(eachAnswered)
	}
	if got := len(s.ids(Probe)); got > 3 {
		t.Errorf("%d pings in two seconds to a client that ignores them", got)
	}
}
