package engine

import (
	"slices"
	"strings"
	"testing"
)

// lossy returns a steady flow, no longer young, whose client has shown loss.
func lossy(t *testing.T, change ...func(*Config)) *story {
	s := steady(t, change...)
	s.play(strings.Repeat("bp", 250))
	s.client.sawLoss(s.now)
	s.client.credit, s.ownCredit = maxCredit, maxCredit
	return s
}

// replies plays pairs of packets, each answered by a reply so much longer than usual.
func (s *story) replies(extra ...int) {
	for _, bytes := range extra {
		s.see(Packet{From: LAN, Size: replySize + bytes})
		s.play("pp")
	}
}

func (s *story) stillHeld() int { return len(s.holding) - len(s.ids(Release)) }

func TestAWobbleDoesNotKeepASearchAlive(t *testing.T) {
	plain, wobbling := lossy(t), lossy(t)
	plain.replies(slices.Repeat([]int{2}, 28)...)
	wobbling.replies(slices.Repeat([]int{2, 2, 2, 3}, 7)...)
	if got, want := len(wobbling.ids(Resend)), len(plain.ids(Resend)); got > want || wobbling.holes.search.confirmed && wobbling.holes.search.active {
		t.Errorf("%d copies with a wobble and %d without; search %+v", got, want, wobbling.holes.search)
	}
}

func TestAHoldThatRanOutIsNotRenewed(t *testing.T) {
	s := lossy(t, func(c *Config) { c.MaxHold = 3 * ms })
	s.replies(2, 2, 2, 2)
	if len(s.holding) != 2 || s.stillHeld() != 0 || !s.holes.search.active {
		t.Errorf("held %v, %d still, search active %v; want two, none, and the search to go on", s.holding, s.stillHeld(), s.holes.search.active)
	}
}

func TestDroppedRangesDoNotPassForAFill(t *testing.T) {
	for last, wantHeld := range map[int]bool{2: true, 0: false} {
		s := lossy(t)
		s.replies(2, 4, 6, 8, 10, 12) // an overflow
		s.replies(slices.Repeat([]int{12}, 20)...)
		s.replies(14, 14, last, last)
		s.replies(last)
		if got := s.stillHeld() > 0; got != wantHeld {
			t.Errorf("down to %d bytes above a reply with no hole: still holding = %v", last, got)
		}
	}
}

func TestProbesOfTheMTUAreNotTakenForAnUpload(t *testing.T) {
	for _, c := range []struct {
		sizes    []int
		repaired bool
	}{{[]int{1326, 1389, 1420}, true}, {[]int{1326, 1326, 1326}, false}} {
		s := steady(t)
		for _, size := range c.sizes {
			s.see(Packet{From: LAN, Size: size})
		}
		if lost := s.loseOne(); slices.Contains(s.ids(Resend), lost) != c.repaired {
			t.Errorf("after replies of %v bytes: copies %v, and %d was lost", c.sizes, s.ids(Resend), lost)
		}
	}
}

func TestTwoFlowControlFramesInARowAreNoHoles(t *testing.T) {
	for _, pair := range [][]int{{5, 6}, {6, 5}, {9, 8}} {
		s := lossy(t)
		s.replies(pair[0], pair[1], 0, 0)
		s.want("the third reply was short again", Resend)
		if s.holes.stormed != 0 || s.stillHeld() != 0 {
			t.Errorf("%v: storm at %v, %d replies held", pair, s.holes.stormed, s.stillHeld())
		}
	}
}

func TestDatagramsWithNoAckDoNotLowerTheFloor(t *testing.T) {
	for name, sizes := range map[string][]int{
		"a pair of probes":          {-4, -4},
		"two pairs":                 {-8, -8, -8, -8},
		"probes and a raised limit": {-4, -5, -4},
	} {
		s := lossy(t)
		s.replies(sizes...)
		s.replies(slices.Repeat([]int{0, 0, 0, 0, 1, 0, -4}, 10)...)
		s.want(name, Resend)
		if s.sizes.floor() != replySize || s.sizes.whole != 0 {
			t.Errorf("%s: sizes %+v, want the floor as it was", name, s.sizes)
		}
	}
}

func TestOneCopyCannotFillThreeRanges(t *testing.T) {
	s := steady(t)
	s.ownCredit = testingCredit
	s.replies(6, 6, 0, 0)
	s.want("it was no repair", Repaired)
}

func TestAmongForeignHolesOnlyAFillOnCueIsProof(t *testing.T) {
	for _, c := range []struct {
		pings    bool
		fill     string
		repaired bool
	}{{true, "pb", true}, {true, "pBpb", false}, {false, "pBpb", true}} {
		s := steady(t)
		if !c.pings {
			s.client.lag.echoes = samples{}
		}
		s.holes.foreign, s.sizes.whole = 0.5, replySize-rangeBytes
		s.loseOne()
		s.play(c.fill)
		if got := len(s.ids(Repaired)) > 0; got != c.repaired {
			t.Errorf("%+v: repaired %v", c, got)
		}
	}
}

func TestAFillMayShowAByteAtATime(t *testing.T) {
	for name, sizes := range map[string][]int{
		"as the fields grow":  {3, 3, 3, 2, 1},
		"beside another hole": {4, 4, 4, 3, 2},
	} {
		s := steady(t)
		s.replies(sizes...)
		if len(s.ids(Repaired)) != 1 {
			t.Errorf("%s: repaired %v of %v, want one", name, s.ids(Repaired), s.ids(Resend))
		}
	}
}

func TestARangeThatGrowsLateIsNotSearchedDeeply(t *testing.T) {
	s := steady(t)
	s.holes.ungrown = replySize - 1
	s.sizes.reset(replySize)
	s.replies(1, 1, 1, 3)
	s.replies(slices.Repeat([]int{2}, 12)...)
	if copies := len(s.ids(Resend)); copies > 1 {
		t.Errorf("%d copies for a reply that grew by a byte, want one at most", copies)
	}
}

func TestAnOverflowCostsNoCredit(t *testing.T) {
	s := steady(t)
	s.replies(2, 4, 6, 8, 10)
	if copies := len(s.ids(Resend)); copies == 0 || s.credit() < startingCredit {
		t.Errorf("credit %v after %d copies, want some copies and no charge", s.credit(), copies)
	}
}

func TestAClientThatIgnoresPingIsTimedByItsBursts(t *testing.T) {
	s := newStory(t, Auto)
	s.see(Packet{From: LAN, Size: 1200, Kind: Initial})
	s.wait(50 * ms)
	s.see(Packet{From: WAN, Size: 1200, Kind: Handshake})
	s.wait(9 * ms) // a slow key exchange
	s.see(Packet{From: LAN, Size: 1200, Kind: Handshake})
	s.wait(50 * ms)
	s.play("ppp" + strings.Repeat("bp", 6))
	s.wantRTT(LAN, 2*ms)
}
