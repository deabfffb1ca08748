package tunnel

import "time"

const (
	// Waking for each frame costs as much as handling it. So while at least three
	// frames come in each gatherTime, they are left to gather for that long.
	gatherTime = 375 * time.Microsecond
	paceWindow = 16 * gatherTime
)

// pace follows how fast frames come.
type pace struct {
	began  time.Time
	frames int
	heavy  bool
}

// nap returns how long to wait without watching for frames.
func (p *pace) nap(now time.Time) time.Duration {
	if elapsed := now.Sub(p.began); elapsed >= paceWindow {
		*p = pace{began: now, heavy: time.Duration(p.frames)*gatherTime >= 3*elapsed}
	}
	if p.heavy {
		return gatherTime
	}
	return 0
}
