package paper

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

const ms, us = time.Millisecond, time.Microsecond

func matcherFor(sent []time.Duration) *matcher {
	m := &matcher{}
	for _, at := range sent {
		m.sent = append(m.sent, transmission{at: at})
	}
	return m
}

func leastDeviation(sent, replies []time.Duration, rtt time.Duration) time.Duration {
	if len(replies) == 0 {
		return 0
	}
	best := time.Duration(1 << 62)
	for i := range len(sent) - len(replies) + 1 {
		best = min(best, (replies[0]-sent[i]-rtt).Abs()+leastDeviation(sent[i+1:], replies[1:], rtt))
	}
	return best
}

func TestMatchingIsAsGoodAsBruteForce(t *testing.T) {
	times := func(least, most int) *rapid.Generator[[]time.Duration] {
		return rapid.Map(rapid.SliceOfN(rapid.IntRange(0, 50_000), least, most), func(list []int) (times []time.Duration) {
			for _, n := range slices.Sorted(slices.Values(list)) {
				times = append(times, time.Duration(n)*us)
			}
			return times
		})
	}
	rapid.Check(t, func(t *rapid.T) {
		sent := times(1, 10).Draw(t, "sent")
		replies := times(1, len(sent)).Draw(t, "replies")
		srtt := time.Duration(rapid.IntRange(1, 20).Draw(t, "srtt")) * ms
		m := matcherFor(sent)
		rtt := m.freshRTT(replies, srtt, 0.8)
		var sum time.Duration
		next := 0
		for i, j := range m.match(replies, srtt, 0.8) {
			if j == unmatched {
				continue
			}
			if j != next {
				t.Fatalf("packet %d has reply %d, want %d", i, j, next)
			}
			sum += (replies[j] - sent[i] - rtt).Abs()
			next++
		}
		if want := leastDeviation(sent, replies, rtt); sum != want || next != len(replies) {
			t.Fatalf("%d replies matched with deviation %v, want %d with %v", next, sum, len(replies), want)
		}
	})
}

func TestFreshEstimateOverridesAStaleRTT(t *testing.T) {
	sent := []time.Duration{0, ms, 2 * ms, 3 * ms, 4 * ms}
	wide := []time.Duration{7 * ms, 9 * ms, 10 * ms, 11 * ms}
	if got, want := matcherFor(sent).match(wide, 2*ms, 0.8), []int{0, unmatched, 1, 2, 3}; !slices.Equal(got, want) {
		t.Errorf("replies as wide as the packets: %v, want %v", got, want)
	}
	narrow := []time.Duration{2 * ms, 3 * ms}
	if got, want := matcherFor(sent).match(narrow, 2*ms, 0.8), []int{0, 1, unmatched, unmatched, unmatched}; !slices.Equal(got, want) {
		t.Errorf("narrow replies: %v, want %v", got, want)
	}
}

func TestAnUnansweredCopyDoesNotLengthenARun(t *testing.T) {
	for isCopy, want := range map[bool][]int{false: {0, 1}, true: {}} {
		m := matcherFor([]time.Duration{0, ms, 2 * ms})
		m.sent[0].copy = isCopy
		m.match([]time.Duration{4 * ms}, 2*ms, 0.8)
		if got := m.losses(2, 100*us); !slices.Equal(got, want) {
			t.Errorf("the first is a copy: %v; losses %v, want %v", isCopy, got, want)
		}
	}
}
