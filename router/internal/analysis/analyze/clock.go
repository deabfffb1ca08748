package analyze

import (
	"fmt"
	"time"

	"github.com/pemi-router/pemi-router/engine"
)

const (
	// Tools that make up time stamps, or keep them unique, add a microsecond.
	instant = 2 * time.Microsecond
	// A clock that takes steps shorter than this can time any radio.
	fineStep      = minRadioRTT / 2
	usualRadioRTT = 2 * time.Millisecond
)

// clock tells from one flow whether a capture's time stamps can time its round trips.
// A file's declared resolution says nothing of that: Windows writes microseconds
// from a clock that may tick every 15.6 ms.
type clock struct {
	last engine.Time
	from engine.Side
	seen bool
	// ties counts the packets that came in the same instant as the one before, and
	// fineSteps those that came just after it.
	ties, fineSteps uint64
	// turns counts the changes of direction. Only a coarse clock makes many take no time.
	turns, tiedTurns uint64
	// tick is the shortest of the longer steps, or zero.
	tick time.Duration
}

func (c *clock) packet(now engine.Time, from engine.Side) {
	step, turned, seen := now-c.last, from != c.from, c.seen
	if c.last, c.from, c.seen = now, from, true; !seen {
		return
	}
	if turned {
		c.turns++
	}
	switch {
	case step <= instant:
		if c.ties++; turned {
			c.tiedTurns++
		}
	case step < fineStep:
		c.fineSteps++
	case c.tick == 0 || step < c.tick:
		c.tick = step
	}
}

// fault says why the clock cannot time a round trip that seems to take rtt, if so.
// Only in a flow that was seen from its handshake on is an unknown one the clock's fault.
func (c *clock) fault(rtt time.Duration, handshake bool) string {
	if rtt == 0 && !handshake {
		rtt = usualRadioRTT
	}
	// By chance, a fine clock too shows a tie now and then.
	const leastTurns, rarely = 2, 8
	switch {
	case c.tiedTurns < max(leastTurns, c.turns/rarely) || c.fineSteps > c.ties/rarely:
		return ""
	case c.tick == 0:
		return "the capture's clock stands still"
	case !c.resolves(rtt):
		return fmt.Sprintf("the capture's clock moves in steps of %v or more", threeDigits(c.tick))
	}
	return ""
}

func (c *clock) resolves(rtt time.Duration) bool { return c.tick > 0 && rtt >= 2*c.tick }

func threeDigits(d time.Duration) time.Duration {
	unit := time.Duration(1)
	for d/unit >= 1000 {
		unit *= 10
	}
	return d.Round(unit)
}
