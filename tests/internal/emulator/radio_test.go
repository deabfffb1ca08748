package emulator

import (
	"testing"
	"time"
)

func TestWiFiRetriesInOrderAndLosesPacketsTogether(t *testing.T) {
	const packets, gap, retryDelay = 200_000, ms / 10, 400 * time.Microsecond
	link := newTestLink(Link{WiFi: WiFi{Retry: 0.1, RetryDelay: retryDelay, Loss: 0.005}}, 1)
	var previous Record
	var lost, runs, timeouts int
	for n := range packets {
		r := link.send(time.Duration(n)*gap, n)
		switch delay := r.Arrived - r.Sent; {
		case r.Arrived < previous.Arrived:
			t.Fatalf("packet %d overtook the one before", n)
		case r.Fate == Lost && previous.Fate != Lost:
			if runs++; delay == reorderTimeout {
				timeouts++
			}
			fallthrough
		case r.Fate == Lost:
			lost++
		case previous.Fate == Lost && delay < attempts*retryDelay-frameSpan:
			t.Fatalf("packet %d followed a loss after only %v", n, delay)
		}
		previous = r
	}
	if lost < 850 || lost > 1150 || lost < 5*runs || lost > 6*runs || timeouts < runs/20 || timeouts > runs/5 {
		t.Errorf("%d lost in %d runs, %d with a time-out; want about 1000, in runs of 5.5, a tenth with one", lost, runs, timeouts)
	}
}
