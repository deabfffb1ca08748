package tunnel

import (
	"testing"
	"time"
)

func TestOnlyHeavyTrafficIsLeftToGather(t *testing.T) {
	var p pace
	now := time.Unix(1, 0)
	// Two frames for each nap may be a request and its answer, which gathering would only slow.
	for _, gap := range []time.Duration{time.Millisecond, gatherTime / 4, gatherTime / 2, gatherTime / 4, time.Second} {
		var nap time.Duration
		for range 200 {
			now, p.frames = now.Add(gap), p.frames+1
			nap = p.nap(now)
		}
		if (nap > 0) != (gap < gatherTime/3) {
			t.Errorf("with a frame each %v, the nap is %v", gap, nap)
		}
	}
}

func TestRelaxedFramesGatherSoonerAndForLonger(t *testing.T) {
	began := time.Now()
	for relaxed, want := range map[bool]time.Duration{false: 0, true: relaxedTime} {
		p := pace{began: began, frames: 2 * int(paceWindow/gatherTime), relaxed: relaxed}
		if got := p.nap(began.Add(paceWindow)); got != want {
			t.Errorf("relaxed = %v: a nap of %v, want %v", relaxed, got, want)
		}
	}
}
