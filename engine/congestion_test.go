package engine

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestCopaMovesByVelocityOverDeltaEachRTT(t *testing.T) {
	for _, updates := range []int{1, 4, 20} {
		c, rtt := newCopa(), rttEstimate{}
		for i := 1; i <= updates; i++ {
			now := 20 * ms * Time(i) / Time(updates)
			rtt.add(now, 20*ms)
			c.update(now, &rtt, 0.5)
		}
		if math.Abs(c.window-12) > 1e-6 {
			t.Errorf("%d updates in a round trip: window = %v, want 12", updates, c.window)
		}
	}
}

func TestCopaSettlesWhereTheQueueSaysSo(t *testing.T) {
	c, rtt := newCopa(), rttEstimate{}
	rtt.add(0, 20*ms)
	for now := ms; now < 4*time.Second; now += ms {
		rtt.add(now, 21*ms)
		c.update(now, &rtt, 0.5)
	}
	// The target is 1/(δ·1 ms) = 2000 packets a second, for 21 ms.
	if math.Abs(c.window-42) > 4 {
		t.Errorf("window = %.1f, want about 42", c.window)
	}
}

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
	var brakes []int
	for range 40 {
		s.overrun(1)
		if s.overRate && s.brake == 0 && len(s.holding) > 0 {
			t.Fatal("replies were held before stopping the copies had been tried")
		}
		if s.overRate {
			brakes = append(brakes, s.brake)
		}
	}
	if got := slices.Compact(brakes); !slices.Equal(got, []int{0, 1, 2, 3, 4, 5, 6}) {
		t.Errorf("brake went %v, want one doubling each round trip", got)
	}
	s.wantReason(Congested)
	s.actions = nil
	s.play("pppppp" + strings.Repeat(".", 60) + "ppp" + strings.Repeat(".", 37) + "rrr")
	s.want("a congested flow", Resend)

	for range 3 {
		s.echo(2 * ms)
		s.warmUp(eachAnswered)
	}
	if s.overRate || s.brake != 0 {
		t.Error("still braking after the queue drained")
	}
}

func TestBrakeDelaysAndReordersWithDoubling(t *testing.T) {
	for brake, want := range map[int]struct {
		delay time.Duration
		order []PacketID
	}{
		1: {6500 * us, []PacketID{3, 2, 1, 0, 5, 4}},
		2: {13 * ms, []PacketID{5, 4, 3, 2, 1, 0}},
	} {
		s := connected(t, Paper)
		s.brake = brake
		s.play("rrrrrr")
		s.wait(want.delay - 6*ms - us)
		s.want("before an eighth of the round trip, doubled", Release)
		s.wait(us)
		s.want("after it", Release, want.order...)
	}
}

func TestALargeFlowGivesWayOnACrowdedUplink(t *testing.T) {
	for name, c := range map[string]struct {
		giveWay, slight, copies bool
	}{"by default": {true, false, false}, "switched off": {false, false, true}, "a slight flow": {true, true, true}} {
		s := lossy(t, func(cfg *Config) { cfg.GiveWay = c.giveWay })
		if c.slight {
			s.bitRate = bitRate{began: s.now}
		}
		s.marked = true
		s.loseOne()
		if copies := len(s.ids(Resend)) > 0; copies != c.copies || len(s.holding) > 0 != c.copies {
			t.Errorf("%s: copies %v, held %v", name, s.ids(Resend), s.holding)
		}
		if !c.copies {
			s.wantReason(Congested)
			s.marked = false
			s.play(strings.Repeat("pb", 50))
			if lost := s.loseOne(); !slices.Contains(s.ids(Resend), lost) {
				t.Errorf("once there is room again: copies %v, and %d was lost", s.ids(Resend), lost)
			}
		}
	}
}
