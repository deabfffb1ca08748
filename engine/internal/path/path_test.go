package path

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
)

const ms, us = time.Millisecond, time.Microsecond

func TestRandomSpinBitIsNeverBelieved(t *testing.T) {
	// One end draws the bit at random; the other echoes it, as it must.
	random := rand.New(rand.NewPCG(1, 1))
	var bit spinBit
	var recent [5]bool
	for i := range 100_000 {
		now := time.Duration(i) * ms
		_, fromWAN := bit.observe(now, event.Packet{From: event.WAN, Spin: recent[i%5]}, 5*ms)
		recent[i%5] = random.IntN(2) == 0
		if _, fromLAN := bit.observe(now+us, event.Packet{From: event.LAN, Spin: recent[i%5]}, 5*ms); fromWAN || fromLAN {
			t.Fatalf("believed after %d packets", i)
		}
	}
}
func TestElicitingThresholdIsMeasured(t *testing.T) {
	p := New(&Config{ReplyRatio: 0.6})
	for _, every := range []int{1, 2, 1} {
		for n := range 1000 {
			if p.Packet(0, event.Packet{}); n%every == 0 {
				p.Reply(0)
			}
		}
		if got := p.Threshold(); got != every {
			t.Errorf("threshold = %d, want %d", got, every)
		}
	}
}
