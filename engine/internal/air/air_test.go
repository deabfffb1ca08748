package air

import (
	"testing"
	"time"
)

func TestACapacityThatNothingConfirmsIsForgotten(t *testing.T) {
	var a Air
	a.Saturated(0, 10e6)
	for now := time.Duration(0); now <= 20*time.Second; now += time.Millisecond {
		a.Forwarded(now, 1250, 10e6)
		if full := a.Capacity() > 0 && a.Idle(now) == 0; now == 5*time.Second && !full {
			t.Errorf("a full link has a capacity of %g, and %g idle", a.Capacity(), a.Idle(now))
		}
	}
	if a.Capacity() != 0 || a.Idle(20*time.Second) < 1 {
		t.Errorf("later it has a capacity of %g, and %g idle", a.Capacity(), a.Idle(20*time.Second))
	}
}

func TestAStallAmongTheSendersPausesIsNoMeasurement(t *testing.T) {
	const ms = time.Millisecond
	for pause, results := range map[time.Duration]int{ms: 1, 25 * ms: 0} {
		var a Air
		var g Gauge
		for now := ms; now < 3*watchTime; now += pause {
			a.Forwarded(now, 1250, 10e6)
			if train := g.Packet(now, pause, &a); train > 0 {
				g.Sent(now, train)
				g.Ack(60 * ms)
			}
			g.Ack(max(pause, 3*ms))
		}
		if a.results != results {
			t.Errorf("with pauses of %v: %d results, want %d", pause, a.results, results)
		}
	}
}
