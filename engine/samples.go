package engine

import (
	"slices"
	"time"
)

const (
	lagSamples = 16
	// lagMemory is how long samples describe a radio that may have moved.
	lagMemory = 5 * time.Second
)

// samples keeps the last few values, with a median and a spread that a stall
// or two cannot move.
type samples struct {
	values [lagSamples]time.Duration
	count  int
	last   Time

	// The summary: the lower quartile, the median, and the spread to either side.
	fresh                     bool
	low, median, below, above time.Duration
}

func (s *samples) add(now Time, value time.Duration) {
	s.values[s.count%lagSamples] = value
	s.count++
	if s.count == 2*lagSamples {
		s.count = lagSamples
	}
	s.last, s.fresh = now, false
}

func (s *samples) recent(now Time) bool { return s.count > 0 && now-s.last < lagMemory }

// summarise sorts only when asked, which on a clean link is almost never.
func (s *samples) summarise() *samples {
	if n := min(s.count, lagSamples); n > 0 && !s.fresh {
		sorted := s.values
		slices.Sort(sorted[:n])
		s.median, s.fresh = sorted[(n-1)/2], true
		s.low = sorted[(n-1)/4]
		s.below, s.above = s.median-sorted[(n-1)/6], sorted[(n-1)*4/5]-s.median
	}
	return s
}

func (s *samples) width() time.Duration { return (s.below + s.above) / 2 }

// standing is the least of the last n values.
func (s *samples) standing(n int) time.Duration {
	least := s.values[(s.count-1)%lagSamples]
	for i := 2; i <= min(n, s.count); i++ {
		least = min(least, s.values[(s.count-i)%lagSamples])
	}
	return least
}
