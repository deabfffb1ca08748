package engine

import (
	"strings"
	"testing"
)

func TestFlowletsTrackADriftingRTT(t *testing.T) {
	s := connected(t, Paper)
	s.warmUp(eachAnswered)
	s.warmUp("pppbbbrrr...........")
	if got := s.Status(s.now).RTT[LAN]; (got - 3*ms).Abs() > 10*us {
		t.Errorf("RTT = %v, want 3 ms", got)
	}
}

// Section 4.4.3: at 30 frames a second, flowlets follow a change of up to half their interval.
func TestFlowletsFollowADriftWithinHalfAFrame(t *testing.T) {
	frame := func(lag int) string { return "ppp" + strings.Repeat(".", lag-3) + "rrr" + strings.Repeat(".", 30-lag) }
	s := connected(t, Paper)
	for lag := 3; lag <= 12; lag++ {
		s.warmUp(frame(lag))
	}
	if got := s.Status(s.now).RTT[LAN]; (got - 12*ms).Abs() > ms {
		t.Errorf("RTT = %v, want 12 ms", got)
	}
}

func TestAFarReceiverThatAnswersIsPingedEachRTT(t *testing.T) {
	s := connected(t, Paper, func(c *Config) { c.ProbeWAN = true })
	s.exchange(1300, 40)
	s.actions = nil
	for range 40 {
		s.see(Packet{From: LAN, Size: 1300})
		sent := s.now
		s.wait(50 * ms)
		s.see(Packet{From: WAN, Size: 40})
		s.Echo(s.now, sent, nil)
		s.wait(5 * ms)
	}
	if got := len(s.ids(Probe)); got < 38 {
		t.Errorf("%d probes in forty round trips", got)
	}
}

func TestOneProbeEachEndToEndRTT(t *testing.T) {
	s := connected(t, Paper)
	s.actions = nil
	for range 10 {
		s.play(strings.Repeat("b", 52))
		s.echo(2 * ms)
	}
	if got := len(s.ids(Probe)); got < 9 || got > 10 {
		t.Errorf("%d probes in ten round trips", got)
	}
}

func TestProbesStayOnTheLANUnlessAllowed(t *testing.T) {
	for _, allowed := range []bool{false, true} {
		s := connected(t, Paper, func(c *Config) { c.ProbeWAN = allowed })
		s.exchange(1300, 40)
		probed := false
		for _, a := range s.actions {
			probed = probed || a.Verb == Probe && a.To == WAN
		}
		if probed != allowed {
			t.Errorf("ProbeWAN = %v, yet probed = %v", allowed, probed)
		}
	}
}

func TestEchoResetsOnlyBeyondTheMargin(t *testing.T) {
	s := connected(t, Paper)
	s.warmUp(eachAnswered)
	s.play("ppbbr")
	s.echo(2800 * us)
	s.wantRTT(LAN, 2100*us)
	s.echo(30 * ms)
	s.wantRTT(LAN, 30*ms)
	s.actions = s.Suspend(nil)
	s.want("the flowlet that had replies ended with the reset", Flowlet)
}

func TestFirstExchangeAfterAPauseCalibrates(t *testing.T) {
	s := connected(t, Paper)
	s.warmUp(eachAnswered)
	s.wait(100 * ms)
	s.play("pp" + strings.Repeat(".", 38) + "r")
	s.wantRTT(LAN, 40*ms)
}

func TestSpinBitCalibratesOnceProven(t *testing.T) {
	s := connected(t, Paper)
	spin := func(edges int, value bool) bool {
		for range edges / 2 {
			value = !value
			s.see(Packet{From: WAN, Size: 1300, Spin: value})
			s.wait(20 * ms)
			s.see(Packet{From: LAN, Size: replySize, Spin: !value})
			s.wait(40 * ms)
		}
		return value
	}
	value := spin(14, false)
	s.wantRTT(WAN, 50*ms)
	spin(200, value)
	if got := s.Status(s.now).RTT; (got[WAN]-40*ms).Abs() > 10*us || (got[LAN]-20*ms).Abs() > 100*us {
		t.Errorf("RTTs = %v, want 20 ms and 40 ms", got)
	}
}
