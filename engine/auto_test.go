package engine

import (
	"slices"
	"strings"
	"testing"
	"time"
)

// steady returns an Auto flow whose receiver answers pairs, and pings, after 2 ms.
// The last two packets are still unanswered.
func steady(t *testing.T, change ...func(*Config)) *story {
	s := newStory(t, Auto, change...)
	s.pingRTT = 2 * ms
	s.shakeHands()
	s.settle()
	return s
}

func (s *story) settle() {
	s.play("ppp" + strings.Repeat("bp", 60))
	s.see(Packet{From: LAN, Size: replySize + 1}) // a PING frame, or the receiver would seem to pad
	s.play("pp" + strings.Repeat("bp", 139))
	s.actions, s.holding = nil, nil
}

// lossy returns a steady flow whose client has needed a repair.
func lossy(t *testing.T, change ...func(*Config)) *story {
	s := steady(t, change...)
	s.loseOne()
	s.play("pb" + strings.Repeat("pb", 200) + "p")
	s.wantReason(Helping)
	s.actions, s.holding = nil, nil
	return s
}

// sibling starts another flow of the same client.
func (s *story) sibling() *story {
	return &story{T: s.T, Flow: s.client.NewFlow(), now: s.now, pingRTT: s.pingRTT}
}

// loseOne shows a gap twice, and returns the packet that it points to.
func (s *story) loseOne() PacketID {
	lost := s.play("bp")[0] - 1
	s.play("BpB")
	return lost
}

// replies plays pairs of packets, each answered by a reply so much longer than usual.
func (s *story) replies(extra ...int) {
	for _, bytes := range extra {
		s.see(Packet{From: LAN, Size: replySize + bytes})
		s.play("pp")
	}
}

func (s *story) stillHeld() int { return len(s.holding) - len(s.ids(Release)) }

func (s *story) wantCopyOf(id PacketID, mostCopies int) {
	s.Helper()
	if copies := s.ids(Resend); !slices.Contains(copies, id) || len(copies) > mostCopies {
		s.Errorf("copies %v, want %d among %d at most", copies, id, mostCopies)
	}
}

func (s *story) wantUntouched(why string) {
	s.Helper()
	if copies := s.ids(Resend); len(copies) > 0 || len(s.holding) > 0 {
		s.Errorf("%s: copied %v and held %v", why, copies, s.holding)
	}
}

func TestAGapIsCopiedHeldAndHidden(t *testing.T) {
	s := steady(t)
	lost := s.loseOne()
	s.wantCopyOf(lost, 3)
	s.want("while the gap shows", Release)
	s.play("pbpb")
	slices.Reverse(s.holding)
	s.want("newest first, once the fill shows", Release, s.holding...)
	s.play("pb")
	s.want("the fill", Repaired, lost)
	s.wantReason(Helping)
}

func TestLongRepliesThatDoNotLastAreNoGaps(t *testing.T) {
	for _, extra := range [][]int{{1}, {2}, {3}, {7}, {400}, {5, 6}, {9, 8}, {-4, -5}, {-8, -8, -8}, {1300, 1350, 1400}} {
		s := steady(t)
		s.replies(extra...)
		s.replies(0, 0, 0, 0)
		if copies := s.ids(Resend); len(copies) > 0 || s.stillHeld() > 0 {
			t.Errorf("replies %v bytes off: copied %v, and %d are still held", extra, copies, s.stillHeld())
		}
		s.wantCopyOf(s.loseOne(), 4)
	}
}

func TestASearchWidensThenGivesUp(t *testing.T) {
	s := steady(t)
	lost := s.loseOne()
	s.play(strings.Repeat("pB", 15))
	if copies := s.ids(Resend); len(copies) < 2 || len(copies) > 14 || !slices.Contains(copies, lost+1) && !slices.Contains(copies, lost-1) {
		t.Errorf("copies = %v, want a few around %d", copies, lost)
	}
	if s.stillHeld() != 0 || len(s.holding) > 10 {
		t.Errorf("held %d replies, and %d still; want a few, and none", len(s.holding), s.stillHeld())
	}
	s.want("no fill", Repaired)
	s.wantReason(NoLoss)
}

func TestALostCopyIsSentAgainButOnlyOnce(t *testing.T) {
	s := lossy(t)
	lost := s.loseOne()
	s.play(strings.Repeat("pB", 30))
	if copies := slices.DeleteFunc(s.ids(Resend), func(id PacketID) bool { return id != lost }); len(copies) != 2 {
		t.Errorf("packet %d was copied %d times among %v, want twice", lost, len(copies), s.ids(Resend))
	}
}

func TestARunOfLossesIsCopiedWhole(t *testing.T) {
	s := lossy(t)
	lost := s.play("bpppppppp")[:7]
	s.play("B" + strings.Repeat("pB", 10))
	for _, id := range lost {
		s.wantCopyOf(id, 40)
	}
}

// While a radio holds back what follows a loss, the receiver's own probes still get out.
func TestRepliesWithoutAnACKDoNotEndASilence(t *testing.T) {
	for _, probes := range []int{0, 1, 2} {
		s := steady(t)
		s.pingRTT = 0
		lost := s.play("b" + strings.Repeat("p", 20))[:3]
		s.wait(30 * ms)
		for range probes {
			s.see(Packet{From: LAN, Size: replySize - 6})
		}
		s.play("p.........RRR")
		for _, id := range lost {
			if copies := s.ids(Resend); !slices.Contains(copies, id) {
				t.Errorf("after %d probes: copies %v, want %d among them", probes, copies, id)
			}
		}
	}
}

func TestNothingIsHeldWithoutRoomOrPermission(t *testing.T) {
	s := steady(t, func(c *Config) { c.MaxHold = 0 })
	s.wantCopyOf(s.loseOne(), 3)
	if len(s.holding) != 0 {
		t.Errorf("held %v with MaxHold = 0", s.holding)
	}
	s = steady(t)
	s.loseOne()
	if d := s.see(Packet{From: LAN, Size: replySize + rangeBytes, NoRoom: true}); d.Hold {
		t.Error("held a reply that could not be stored")
	}
	s.want("that reply shows the gap, so the others go too", Release, 1, 0)
}

// The sender's timer runs from its last packet, for a round trip and the 20 ms
// or more that the receiver announced as its delay.
func TestNoHoldOutlastsTheProbeTimeout(t *testing.T) {
	for name, midway := range map[string]bool{"after a handshake": false, "met mid-way": true} {
		s := lossy(t)
		if midway {
			s = s.sibling()
			s.see(Packet{From: LAN, Size: replySize})
			s.settle()
		}
		s.play("bppp")
		lastPacket := s.now - ms
		s.play("RR")
		s.wait(time.Second)
		if took := s.released - lastPacket; len(s.holding) == 0 || s.stillHeld() > 0 || took > 22*ms+500*us {
			t.Errorf("%s: held %v until %v after the last packet", name, s.holding, took)
		}
	}
}

func TestAStandingQueueStopsCopiesAndHolds(t *testing.T) {
	s := lossy(t)
	s.pingRTT = 30 * ms
	s.play(strings.Repeat("bp", 100))
	s.loseOne()
	s.wantUntouched("the loss may be congestion")
	s.wantReason(Congested)
}

func TestACrowdedUplinkStopsRepairsUnlessGivingWayIsOff(t *testing.T) {
	s := lossy(t)
	s.marked = true
	s.loseOne()
	s.wantUntouched("others need the room")
	s.wantReason(Congested)
	s = lossy(t, func(c *Config) { c.GiveWay = false })
	s.marked = true
	s.wantCopyOf(s.loseOne(), 3)
}

// A flow-control frame hides whether the ACK beside it has grown.
func TestALossyClientsLongReplyWaitsForTheNext(t *testing.T) {
	for packets := range 30 { // the more it covers, the likelier a gap
		s := lossy(t, func(c *Config) { c.MaxCopyShare = 0.005 })
		s.play(strings.Repeat("p", packets))
		if s.replies(8, 0); len(s.holding) != 1 || s.stillHeld() != 0 {
			t.Fatalf("after %d more packets, %d replies held and %d still, want the long one until the next", packets, len(s.holding), s.stillHeld())
		}
	}
}

func TestAnOverflowingQueueReachesTheSenderPromptly(t *testing.T) {
	s := steady(t)
	for i := 1; i <= 30; i++ {
		s.replies(i * rangeBytes)
	}
	if len(s.holding) > 8 || s.stillHeld() > 0 {
		t.Errorf("%d of 30 replies held and %d still, want only the first few", len(s.holding), s.stillHeld())
	}
}

func TestALostTailIsCopiedByTimer(t *testing.T) {
	for wantCopy, start := range map[bool]func(*testing.T, ...func(*Config)) *story{true: lossy, false: steady} {
		s := start(t)
		last := s.play("b")[0]
		if s.wait(40 * ms); wantCopy {
			s.want("two packets owe a reply", Resend, last)
		} else {
			s.wantUntouched("a client that has shown no loss")
		}
	}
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

func TestAReceiverThatFallsSilentGetsNoMoreCopies(t *testing.T) {
	s := lossy(t)
	for range 20 {
		s.wait(time.Second)
		s.play("pppppp")
	}
	if got := len(s.ids(Resend)); got > 3 {
		t.Errorf("%d copies in 20 bursts, want them to stop after the first few", got)
	}
	s.wantReason(Unanswered)
}

func TestAClientThatIgnoresPingIsTimedByItsBursts(t *testing.T) {
	s := newStory(t, Auto)
	s.see(Packet{From: LAN, Size: 1200, Kind: Initial})
	s.wait(50 * ms)
	s.see(Packet{From: WAN, Size: 1200, Kind: Handshake})
	s.wait(9 * ms) // a slow key exchange
	s.see(Packet{From: LAN, Size: 1200, Kind: Handshake})
	for range 8 {
		s.wait(50 * ms)
		s.play("ppp" + strings.Repeat("bp", 6) + ".r.r")
	}
	if got := s.Status(s.now).RTT[LAN]; got < 2*ms || got > 3100*us {
		t.Errorf("RTT %v, want 2 ms, or one packet's spacing more", got)
	}
}

func TestASlowKeyExchangeDoesNotMisleadTheSearchWithoutPings(t *testing.T) {
	s := newStory(t, Auto)
	s.see(Packet{From: LAN, Size: 1200, Kind: Initial})
	s.wait(20 * ms)
	s.see(Packet{From: WAN, Size: 1200, Kind: Handshake})
	s.wait(9 * ms)
	s.see(Packet{From: LAN, Size: 1200, Kind: Handshake})
	for range 20 {
		s.play("ppp" + strings.Repeat("bp", 6) + "r.r....") // never idle for twice the first estimate
	}
	s.play("pppbpbp")
	s.actions = nil
	lost := s.loseOne()
	s.play("pBpBpB")
	s.wantCopyOf(lost, 5)
}

// A receiver whose replies stay full shows no new gap until the line has run empty. If
// the sender pauses within a round trip, its probe timeout ends the hold.
func TestFullRepliesAreHeldOnceUntilTheSenderPauses(t *testing.T) {
	for pairs, longest := range map[int]time.Duration{30: 4 * ms, 3: 22*ms + 500*us} {
		s := lossy(t)
		full := func(pairs int) { s.replies(slices.Repeat([]int{32 * rangeBytes}, pairs)...) }
		full(100)
		s.actions, s.holding = nil, nil
		for i := 0; i < 100 && len(s.holding) == 0; i++ {
			full(1)
		}
		full(pairs)
		lastPacket := s.now - ms
		s.want("while the sender goes on", Release)
		s.wait(30 * ms)
		if len(s.holding) != pairs+1 || s.stillHeld() > 0 || s.released > lastPacket+longest {
			t.Fatalf("held %d replies until %v after the last packet, want %d and %v", len(s.holding), s.released-lastPacket, pairs+1, longest)
		}
		s.holding = nil
		if full(300); len(s.holding) > 0 {
			t.Errorf("held %d more soon after a drain in vain", len(s.holding))
		}
	}
}

func TestAGapInTheFirstReplyShowsAgainstEarlierFlows(t *testing.T) {
	for name, c := range map[string]struct {
		sameServer, copied bool
	}{"the same server": {true, true}, "another": {false, false}} {
		first := lossy(t)
		s := first.sibling()
		if c.sameServer {
			s.Flow = first.client.NewFlowTo(first.server)
		}
		s.shakeHands()
		lost := s.play("pppppppp")[5]
		s.actions = nil
		s.play("BpBp")
		if copies := s.ids(Resend); slices.Contains(copies, lost) != c.copied {
			t.Errorf("%s: copies %v after the loss of %d", name, copies, lost)
		}
	}
}

func TestANewFlowsOtherFramesAreNotTakenForGaps(t *testing.T) {
	first := lossy(t)
	s := first.sibling()
	s.Flow = first.client.NewFlowTo(first.server)
	s.shakeHands()
	s.play("pp..")
	for _, size := range []int{83, replySize - 2, replySize, replySize} {
		if s.see(Packet{From: LAN, Size: size}).Hold {
			t.Errorf("a reply of %d bytes is held", size)
		}
	}
}
