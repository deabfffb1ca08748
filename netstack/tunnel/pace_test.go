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
