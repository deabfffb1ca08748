package emulator

import (
	"sync/atomic"
	"time"
)

// lateAfter is how far behind its time a delivery counts as late.
const lateAfter = time.Millisecond

type lateness struct{ frames, late atomic.Int64 }

func (l *lateness) add(behind time.Duration) {
	l.frames.Add(1)
	if behind > lateAfter {
		l.late.Add(1)
	}
}

// LateShare is the share of frames delivered over a millisecond behind their
// time. It shows when the machine was too busy for the figures to be trusted.
func (e *Emulator) LateShare() float64 {
	return float64(e.lateness.late.Load()) / float64(max(1, e.lateness.frames.Load()))
}
