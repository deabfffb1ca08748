package engine

import (
	"testing"
	"time"
)

// radio sends bursts of full packets at one a millisecond, and answers a probe
// behind the nth of each after its wait and 2 ms.
func radio(c *Client, bursts int, nth func(burst int) int) (now Time) {
	for burst := range bursts {
		now += 50 * ms
		for i := range 12 {
			c.send(now, fullPacket)
			if i == nth(burst) {
				c.mayProbe(now)
			}
		}
		c.echo(now+2*ms+time.Duration(nth(burst))*ms, now)
	}
	return now + 50*ms
}

func TestPacketsInABurstAreTimedFromTheirTurn(t *testing.T) {
	c := NewClient(DefaultConfig())
	now := radio(c, 24, func(burst int) int { return burst % 12 })
	for i := range 10 {
		if got, want := c.send(now, fullPacket)-now, time.Duration(i)*ms; (got - want).Abs() > 10*us {
			t.Errorf("packet %d of a burst waits %v, want %v", i, got, want)
		}
	}
	if got := c.lag.path(now).centre; (got - 2*ms).Abs() > 10*us {
		t.Errorf("the path takes %v without the waits, want 2 ms", got)
	}
}

func TestALoadedFirstProbeDoesNotMisleadTheRate(t *testing.T) {
	c := NewClient(DefaultConfig())
	radio(c, 4, func(burst int) int { return []int{11, 0, 7, 11}[burst] })
	if got := c.backlog.unitTime * fullPacket / rateUnit; (got - ms).Abs() > 10*us {
		t.Errorf("a packet takes %v, want 1 ms", got)
	}
}
