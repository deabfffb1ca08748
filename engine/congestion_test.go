package engine

import (
	"strings"
	"testing"
)

// overrun sends 1250 packets a second into a hop that queues for 40 ms.
func (s *story) overrun(roundTrips int) {
	for range roundTrips {
		for range 23 {
			s.play("bbbb")
			s.see(Packet{From: WAN, Size: 1300})
			s.echo(40 * ms)
		}
	}
}

func TestPaperStopsCopiesThenBrakesThenRecovers(t *testing.T) {
	s := connected(t, Paper)
	s.warmUp(eachAnswered)
	for range 40 {
		before := s.Status(s.now).Reason
		if s.overrun(1); before != Congested && len(s.holding) > 0 {
			t.Fatal("replies were held before stopping the copies had been tried")
		}
	}
	if len(s.holding) == 0 {
		t.Error("the brake never came on")
	}
	s.wantReason(Congested)
	s.actions = nil
	s.play("pppppp" + strings.Repeat(".", 60) + "ppp" + strings.Repeat(".", 37) + "rrr")
	s.want("a congested flow", Resend)

	for range 3 {
		s.echo(2 * ms)
		s.warmUp(eachAnswered)
	}
	s.holding = nil
	if s.play(eachAnswered); s.Status(s.now).Reason == Congested || len(s.holding) > 0 {
		t.Error("still braking after the queue drained")
	}
}
