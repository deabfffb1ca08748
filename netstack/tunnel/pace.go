package tunnel

import "time"

const (
	// Waking for each frame costs as much as handling it. So while at least three
	// frames come in each gatherTime, they are left to gather for that long.
	gatherTime = 375 * time.Microsecond
	// relaxedTime takes its place for traffic whose timing tells nothing.
	relaxedTime = 2 * gatherTime
	paceWindow  = 16 * gatherTime
)

// pace follows how fast frames come.
type pace struct {
	began          time.Time
	frames         int
	heavy, relaxed bool
}

// nap returns how long to wait without watching for frames.
func (p *pace) nap(now time.Time) time.Duration {
	gather := gatherTime
	if p.relaxed {
		gather = relaxedTime
	}
	if elapsed := now.Sub(p.began); elapsed >= paceWindow {
		p.began, p.frames, p.heavy = now, 0, time.Duration(p.frames)*gather >= 3*elapsed
	}
	if p.heavy {
		return gather
	}
	return 0
}

// Relax lets frames gather for longer in [Device.Wait].
func (d *Device) Relax(on bool) { d.pace.relaxed = on }
