package engine

import (
	"strings"
	"testing"
)

// answeringEach returns a lossy flow whose receiver answers each packet after 2 ms.
func answeringEach(t *testing.T, oldHoles bool) *story {
	s := connected(t, Auto)
	s.play("pp")
	for range 30 {
		s.play(strings.Repeat("b", 5))
		s.echo(2 * ms)
	}
	s.client.sawLoss(s.now)
	if s.actions = nil; oldHoles {
		s.sizes.whole = replySize - rangeBytes
	}
	return s
}

func TestAMissingReplyShowsAHoleThatTookAnOldOnesPlace(t *testing.T) {
	s := answeringEach(t, true)
	lost := s.play("bbpbb")[0]
	s.want("the packet with no reply", Resend, lost)
	s.want("until the copy can be answered", Release)
	s.play("bbbb")
	if len(s.holding) == 0 || s.stillHeld() != 0 {
		t.Errorf("held %d replies and still %d, want some and none", len(s.holding), s.stillHeld())
	}
	s.want("no size proves it", Repaired)
}

func TestAMissingReplyAloneIsNoHole(t *testing.T) {
	s := answeringEach(t, false)
	s.play("bbpbbbbbb")
	s.want("sizes would have shown it, so the reply itself was lost", Resend)

	s = answeringEach(t, true)
	s.client.lossyUntil = 0
	s.play("bbpbbbbbb")
	s.want("the client has shown no loss", Resend)
}

func TestALateReplyIsNotAMissingOne(t *testing.T) {
	s := answeringEach(t, true)
	s.play("bbp")
	s.see(Packet{From: LAN, Size: replySize})
	s.play("bbbbb")
	s.want("two replies came together", Resend)
	s.want("and neither waits", Release, s.holding...)
}
