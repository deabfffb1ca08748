package engine

import "time"

// burstEdge times the first reply after a pause, for a client that ignores ping.
// Which packet drew that reply is settled once the receiver's rhythm is known.
type burstEdge struct {
	sent    [2]Time
	count   int
	armed   bool
	replied Time
}

func (e *burstEdge) packet(now Time, size int, afterPause bool) {
	if afterPause {
		*e = burstEdge{armed: true}
	}
	if e.armed && e.replied == 0 && e.count < len(e.sent) && size > maxBarePacket {
		e.sent[e.count] = now
		e.count++
	}
}

func (e *burstEdge) reply(now Time, c *cadence) (lag time.Duration, ok bool) {
	if !e.armed {
		return 0, false
	}
	if e.replied == 0 {
		e.replied = now
	}
	if !c.known() {
		return 0, false
	}
	e.armed = false
	if c.usual() > e.count {
		return 0, false
	}
	lag = e.replied - e.sent[c.usual()-1]
	return lag, lag > 0
}
