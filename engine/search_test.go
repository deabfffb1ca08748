package engine

import (
	"slices"
	"strings"
	"testing"
	"time"
)

// steady returns an Auto flow whose receiver answers pairs after 2 ms. The last
// two packets are still unanswered.
func steady(t *testing.T, change ...func(*Config)) *story {
	s := connected(t, Auto, change...)
	s.play("ppp")
	for range 60 {
		s.play("bp")
		s.echo(2 * ms)
	}
	s.actions = nil
	return s
}

// loseOne shows a hole twice, and returns the packet that it points to.
func (s *story) loseOne() PacketID {
	lost := s.play("bp")[0] - 1
	s.play("BpB")
	return lost
}

func TestAHoleIsCopiedHeldAndHidden(t *testing.T) {
	s := steady(t)
	lost := s.loseOne()
	s.want("the packet before the one that drew the longer reply", Resend, lost)
	s.want("while the hole shows", Release)
	s.play("pb")
	s.want("newest first, behind the reply that shows the fill", Release, 1, 0)
	s.want("the fill", Repaired, lost)
	s.wantReason(Helping)
}

func TestOneLongerReplyIsNotAHole(t *testing.T) {
	for _, extra := range []int{1, 2, 3, 7, 400} {
		s := steady(t)
		s.see(Packet{From: LAN, Size: replySize + extra})
		s.play("ppbpbp")
		s.want("the next reply was short again", Resend)
		s.want("so nothing stays held", Release, s.holding...)
	}
}

func TestSearchWidensThenGivesUp(t *testing.T) {
	s := steady(t)
	s.play(strings.Repeat("bp", 250)) // a young flow waits longer
	lost := s.loseOne()
	s.play(strings.Repeat("pB", 15))
	if copies := s.ids(Resend); len(copies) < 2 || len(copies) > startingCredit/2 || !slices.Contains(copies, lost+1) && !slices.Contains(copies, lost-1) {
		t.Errorf("copies = %v, want a few around %d", copies, lost)
	}
	if got := len(s.ids(Release)); got != len(s.holding) || got > 10 {
		t.Errorf("%d of %d held replies released, want all of a few", got, len(s.holding))
	}
	s.want("no fill", Repaired)
}

func TestNothingIsHeldWithoutRoomOrPermission(t *testing.T) {
	s := steady(t, func(c *Config) { c.MaxHold = 0 })
	s.want("holding is off, yet it repairs", Resend, s.loseOne())
	if len(s.holding) != 0 {
		t.Errorf("held %v with MaxHold = 0", s.holding)
	}
	s = steady(t)
	s.loseOne()
	if d := s.see(Packet{From: LAN, Size: replySize + rangeBytes, NoRoom: true}); d.Hold {
		t.Error("held a reply that could not be stored")
	}
	s.want("that reply shows the hole, so the others go too", Release, 1, 0)
}

func TestAStandingQueueStopsCopiesAndHolds(t *testing.T) {
	s := steady(t)
	for range 4 {
		s.echo(30 * ms)
	}
	s.loseOne()
	s.want("the loss may be congestion", Resend)
	if len(s.holding) != 0 {
		t.Errorf("held %v", s.holding)
	}
	s.wantReason(Congested)
}

func TestALostTailIsCopiedByTimer(t *testing.T) {
	s := steady(t)
	s.client.sawLoss(s.now)
	s.actions = nil
	last := s.play("b.......")[0]
	s.want("two packets owe a reply", Resend, last)
}

func TestAnUnansweredFlowEarnsNothing(t *testing.T) {
	for _, profile := range []Profile{Paper, Auto} {
		s := newStory(t, profile)
		s.play(strings.Repeat("pppppp....", 100))
		s.wait(time.Second)
		if len(s.actions) != 0 {
			t.Errorf("%s: actions %v", profile, s.actions)
		}
		s.wantReason(Unanswered)
	}
}

func TestALossyClientsNextFlowOpensWithDuplicates(t *testing.T) {
	for lossy, want := range map[bool][]PacketID{true: {0, 1, 2, 3}, false: nil} {
		s := steady(t)
		if s.play(strings.Repeat("bp", 50)); lossy {
			s.client.sawLoss(s.now)
		}
		s.Flow, s.actions = s.client.NewFlow(), nil
		s.shakeHands()
		s.play("pppbpbpbpb")
		s.want("the server's flight, and the packets before the first reply", Resend, want...)
	}
}

func TestALongSearchHasRoomForANewHole(t *testing.T) {
	s := search{}
	for id := range PacketID(maxDoubts) {
		s.add(id, 0.01)
	}
	s.add(500, 0.8)
	s.add(501, 0.001)
	doubted := func(id PacketID) bool { return slices.ContainsFunc(s.doubts, func(d doubt) bool { return d.id == id }) }
	if len(s.doubts) != maxDoubts || !doubted(500) || doubted(501) {
		t.Errorf("%d doubts, likely one kept %v, slight one kept %v", len(s.doubts), doubted(500), doubted(501))
	}
}

func TestDuplicatesAreOptInSlowAndOnlyUnderLoss(t *testing.T) {
	const call = "p.r................." // 520 kbit/s
	for name, c := range map[string]struct {
		rate  int
		lossy bool
		want  int
	}{
		"off": {0, true, 0}, "no loss": {600_000, false, 0}, "too fast": {400_000, true, 0}, "on": {600_000, true, 20},
	} {
		s := connected(t, Auto, func(cfg *Config) { cfg.DuplicateRate = c.rate })
		for range 6 {
			s.warmUp(call)
		}
		if c.lossy {
			s.client.sawLoss(s.now)
		}
		s.play(strings.Repeat(call, 20))
		if got := len(s.ids(Resend)); got != c.want {
			t.Errorf("%s: %d duplicates of 20 packets, want %d", name, got, c.want)
		}
	}
}

func TestALongCleanFlowIsNotNeededUntilLossShows(t *testing.T) {
	s := steady(t)
	if !s.Needed(s.now) {
		t.Error("not needed before enough has been seen")
	}
	s.play(strings.Repeat("bp", provenClean/2))
	if s.Needed(s.now) {
		t.Error("needed on a clean link")
	}
	s.loseOne()
	s.play("pb")
	if !s.Needed(s.now) {
		t.Error("not needed after a repair")
	}
}

func TestAFrameWithoutAnAckDoesNotLowerTheFloor(t *testing.T) {
	s := steady(t)
	s.see(Packet{From: LAN, Size: replySize - 4})
	s.see(Packet{From: LAN, Size: replySize - 5})
	s.play(strings.Repeat("bp", 10))
	if len(s.holding) != 0 || len(s.ids(Resend)) != 0 {
		t.Errorf("held %v and copied %v after two bare flow-control frames", s.holding, s.ids(Resend))
	}
}

func TestAnOverflowingQueueReachesTheSenderPromptly(t *testing.T) {
	s := steady(t)
	for i := 1; i <= 30; i++ {
		s.see(Packet{From: LAN, Size: replySize + i*rangeBytes})
		s.play("pp")
	}
	if held := len(s.holding); held > stormHoles || len(s.ids(Release)) != held {
		t.Errorf("%d of 30 replies held and %d released, want only the first few", held, len(s.ids(Release)))
	}
}

func TestAnOutageIsCopiedWhole(t *testing.T) {
	s := steady(t)
	s.play(strings.Repeat("bp", 100))
	lost := s.play("bppppppppppp")[:10]
	s.play("BpB")
	for _, id := range lost {
		if !slices.Contains(s.ids(Resend), id) {
			t.Errorf("%d is not among the copies %v", id, s.ids(Resend))
		}
	}
}

func TestAReceiverThatFallsSilentGetsNoMoreCopies(t *testing.T) {
	s := steady(t)
	s.client.sawLoss(s.now)
	for range 20 {
		s.wait(time.Second)
		s.play("pppppp")
	}
	if got := len(s.ids(Resend)); got > 2 {
		t.Errorf("%d copies", got)
	}
	s.wantReason(Unanswered)
}

func TestAHoleWithNoMissingReplyIsNotOurs(t *testing.T) {
	for timeline, wantCopies := range map[string]bool{"BBBBBB": false, "pBBBBB": true} {
		s := connected(t, Auto)
		s.play("pp")
		for range 120 {
			s.play("b")
			s.echo(2 * ms)
		}
		s.actions = nil
		s.play(timeline)
		if got := s.ids(Resend); len(got) > 0 != wantCopies {
			t.Errorf("%s: copies %v", timeline, got)
		}
	}
}

func TestALongRunWaitsForASecondReply(t *testing.T) {
	for silence, wantCopies := range map[int]bool{0: true, 30: false} {
		s := lossy(t)
		s.client.budget = maxBudget
		s.play("b" + strings.Repeat("p", silence) + "pB")
		if copies := s.ids(Resend); len(copies) > 0 != wantCopies {
			t.Errorf("after %d unanswered packets: copies %v on the first reply", silence, copies)
		}
		if s.play("pB"); len(s.ids(Resend)) <= silence/2 {
			t.Errorf("after %d unanswered packets: only %v on the second", silence, s.ids(Resend))
		}
	}
}
