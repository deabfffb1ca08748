package locate

import (
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
)

// hop carries 10 Mbit/s of datagrams through a queue, with a probe behind every fourth.
type hop struct {
	Link
	now, free event.Time
	// echoes holds when each is back, and when its probe left.
	echoes [][2]event.Time
}

func (h *hop) carry(length, perDatagram time.Duration) {
	for end := h.now + length; h.now < end; h.now += ms {
		for ; len(h.echoes) > 0 && h.echoes[0][0] <= h.now; h.echoes = h.echoes[1:] {
			h.Echo(h.echoes[0][0], h.echoes[0][1])
		}
		h.send(h.now, 1250)
		if h.free = max(h.free, h.now) + perDatagram; h.datagrams == 4 {
			h.Probe(h.now)
			h.echoes = append(h.echoes, [2]event.Time{h.free + 2*ms, h.now})
		}
	}
}

func TestAStallIsNotTakenForASlowHop(t *testing.T) {
	var h hop
	h.carry(100*ms, 50*us)
	h.free = h.now + 30*ms
	h.carry(8*ms, 50*us)
	h.free += 100 * ms
	for range 200 {
		h.carry(ms, 50*us)
		if rate, measured := h.Rate(); measured {
			t.Fatalf("a hop of 200 Mbit/s was measured at %.1f", rate/1e6)
		}
	}
}

func TestASlowRateIsForgottenWhenTheHopRecovers(t *testing.T) {
	var h hop
	h.carry(100*ms, 50*us)
	h.carry(100*ms, 4*ms)
	if rate, measured := h.Rate(); !measured || rate < 2.4e6 || rate > 2.6e6 {
		t.Fatalf("a hop of 2.5 Mbit/s was taken for %.1f", rate/1e6)
	}
	h.now = h.free
	h.carry(100*ms, 50*us)
	if backlog := h.Backlog(h.now); backlog > ms {
		t.Errorf("an empty hop has a backlog of %v", backlog)
	}
}
