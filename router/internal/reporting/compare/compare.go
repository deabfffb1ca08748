// Package compare measures what repair gives a download, by switching it on and off
// in turns. Like the engine it has no clock: it is told the time and the bytes, and
// says whether repair should be on.
//
// A turn first lets the sender settle, and then times it. Settling is judged on other
// bytes than those that are timed, so a lucky moment cannot pick the result.
package compare

import (
	"time"

	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

const (
	// Interval is how often [Stopwatch.Step] wants to be called.
	Interval = 200 * time.Millisecond
	// A sender takes seconds to regrow a window that loss has cut, and more on a long, fast path.
	leastSettling, mostSettling = 3 * time.Second, 30 * time.Second
	// It has settled once its speed changes by less than trend, from one third of the turn to the next.
	trend = 0.05
	// Timing goes on for enoughBytes, in which a loss of 1% cuts the speed a dozen times, but
	// for no less than leastTiming and, for their sake alone, no more than slowTiming.
	leastTiming, slowTiming = 4 * time.Second, 8 * time.Second
	enoughBytes             = 2e6
	// Under busyRate, in bytes a second, nothing is being downloaded. Nor is it under
	// trickle of the speed of the last turn of the same kind.
	busyRate, trickle = 10e3, 1.0 / 20
	// A stall is the sender's wait for a timeout, and counts. Once as long as a gap, it is
	// the end of a download, and the turn starts again with the next.
	gap = 3 * time.Second
	// Patience is how long to wait for a download that lasts a turn.
	Patience = 30 * time.Second
)

// The bounds on the number of turns without repair.
const (
	LeastTurns, DefaultTurns, MostTurns = 2, 4, 20
)

// How a comparison ends by itself.
const (
	Done          = "done"
	DownloadEnded = "download-ended"
)

type sample struct {
	at    time.Duration
	bytes uint64
}

// Stopwatch runs one comparison. It begins and ends with repair on, so a line that
// slowly changes its speed favours neither side.
type Stopwatch struct {
	turns  int
	speeds []float64 // in Mbit/s; the even ones are with repair
	ended  string

	// A rate is taken from lull, the last sample that was busy or ended a gap, since a trickle comes in lumps.
	last, lull sample
	// busyAt is when the download last moved, and timedAt when the last turn ended.
	busyAt, timedAt time.Duration
	// turn is empty while there is no download. Its timing begins at turn[settled], if that is not 0.
	turn    []sample
	settled int
}

// New returns a stopwatch for so many turns without repair.
func New(turns int) *Stopwatch { return &Stopwatch{turns: turns} }

// Repair says whether repair should be on now.
func (s *Stopwatch) Repair() bool { return len(s.speeds)%2 == 0 || len(s.turn) == 0 || s.ended != "" }

// Step takes the time since the start, and the bytes that have gone to the device since then.
func (s *Stopwatch) Step(at time.Duration, bytes uint64) {
	now := sample{at, bytes}
	busy := rate(s.lull, now) >= s.leastRate()
	if s.last = now; busy {
		s.busyAt = at
	}
	if busy || at-s.lull.at >= gap {
		s.lull = now
	}
	switch {
	case len(s.turn) == 0 && at-s.timedAt >= Patience:
		s.ended = DownloadEnded
	case at-s.busyAt >= gap || !busy && len(s.turn) == 0:
		s.turn, s.settled = nil, 0
	default:
		s.turn = append(s.turn, now)
		if s.settled == 0 && s.steady() {
			s.settled = len(s.turn) - 1
		} else if s.settled > 0 && busy { // a stall may yet turn out to be a gap
			s.time(now)
		}
	}
}

func (s *Stopwatch) leastRate() float64 {
	if n := len(s.speeds); n >= 2 {
		return max(busyRate, trickle*s.speeds[n-2]*1e6/8)
	}
	return busyRate
}

// steady reports that the speed has stopped rising since repair came on, or falling since it went off.
func (s *Stopwatch) steady() bool {
	n := len(s.turn) - 1
	if length := s.turn[n].at - s.turn[0].at; length < leastSettling || length >= mostSettling {
		return length >= mostSettling
	}
	earlier, later := rate(s.turn[n/3], s.turn[2*n/3]), rate(s.turn[2*n/3], s.turn[n])
	if s.Repair() {
		return later <= earlier*(1+trend)
	}
	return later >= earlier*(1-trend)
}

func (s *Stopwatch) time(now sample) {
	from := s.turn[s.settled]
	timed := now.at - from.at
	if timed < max(leastTiming, (from.at-s.turn[0].at)/2) || timed < slowTiming && now.bytes-from.bytes < enoughBytes {
		return
	}
	s.speeds, s.turn, s.settled = append(s.speeds, rate(from, now)*8/1e6), []sample{now}, 0
	s.timedAt = now.at
	if len(s.speeds) > 2*s.turns {
		s.ended = Done
	}
}

func rate(from, to sample) float64 {
	return float64(to.bytes-from.bytes) / max(to.at-from.at, time.Millisecond).Seconds()
}

// Result is that of the turns so far. The caller says whose it is.
func (s *Stopwatch) Result() report.Comparison {
	c := report.Comparison{Seconds: round(s.last.at.Seconds()), Ended: s.ended}
	c.With.Turns, c.Without.Turns = []float64{}, []float64{}
	for i, speed := range s.speeds {
		side := [...]*report.Speeds{&c.With, &c.Without}[i%2]
		side.Turns = append(side.Turns, round(speed))
	}
	weigh(&c)
	return c
}
