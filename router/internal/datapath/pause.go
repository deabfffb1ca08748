package datapath

import (
	"maps"
	"time"

	"github.com/pemi-router/pemi-router/engine"
)

// pauses says until when devices are only observed, by ID. Their flows, and what is
// known of their links, stay, so that repair starts again at once.
type pauses struct {
	// all holds for every device that byOwner does not give as resumed.
	all               engine.Time
	byOwner, withheld map[string]engine.Time
	// next is when the first of them ends.
	next engine.Time
}

const resumed engine.Time = 0

func newPauses() pauses {
	return pauses{byOwner: map[string]engine.Time{}, withheld: map[string]engine.Time{}, next: never}
}

func (p *pauses) until(id string) engine.Time {
	if until, ok := p.byOwner[id]; ok && until == resumed {
		return resumed
	}
	return max(p.byOwner[id], p.all)
}

// Pause switches repair off for a device, or with an empty ID for all, even those met
// later. It lasts for d or, if that is zero, until [Path.Resume]. Of a device's pause and that
// of all the longer holds, so it returns how long it is, in the same way.
func (p *Path) Pause(id string, d time.Duration) (left time.Duration) {
	p.do(func(l *loop) {
		until := never
		if d > 0 && d < never-l.now {
			until = l.now + d
		}
		if id == "" {
			l.pauses.all = until
			maps.DeleteFunc(l.pauses.byOwner, func(_ string, own engine.Time) bool { return own == resumed })
		} else {
			l.pauses.byOwner[id] = until
		}
		l.applyPauses()
		_, left = remaining(l.pauses.until(id), l.now)
	})
	return left
}

// Resume ends a device's pause, even under a pause of all. An empty ID ends every pause.
func (p *Path) Resume(id string) {
	p.do(func(l *loop) {
		if id == "" {
			l.pauses.all = resumed
			clear(l.pauses.byOwner)
		} else {
			l.pauses.byOwner[id] = resumed
		}
		l.applyPauses()
	})
}

// Withhold keeps a device's repair off for d, apart from any pause. Zero ends that.
func (p *Path) Withhold(id string, d time.Duration) {
	p.do(func(l *loop) {
		l.pauses.withheld[id] = l.now + d
		l.applyPauses()
	})
}

// remaining is zero of a pause that lasts until Resume.
func remaining(until, now engine.Time) (paused bool, left time.Duration) {
	if until == never {
		return true, 0
	}
	return now < until, max(until-now, 0)
}

// applyPauses follows a change, or the end of one.
func (l *loop) applyPauses() {
	p := &l.pauses
	maps.DeleteFunc(p.withheld, func(_ string, until engine.Time) bool { return until <= l.now })
	maps.DeleteFunc(p.byOwner, func(_ string, until engine.Time) bool { return max(until, p.all) <= l.now })
	p.next = never
	for _, ends := range []map[string]engine.Time{{"": p.all}, p.byOwner, p.withheld} {
		for _, until := range ends {
			if until > l.now {
				p.next = min(p.next, until)
			}
		}
	}
	for c := range l.table.clients.sample(l.table.clients.len()) {
		l.applySettings(c)
	}
}

// applySettings puts into effect what is configured for the client, less what a pause takes away.
func (l *loop) applySettings(c *client) {
	next, p := c.configured, &l.pauses
	paused := l.now < max(p.until(c.name), p.withheld[c.name])
	if paused != c.paused {
		for f := range c.flows.sample(c.flows.len()) {
			l.keepResult(f)
		}
	}
	if c.paused = paused; paused {
		next.Engine.Profile, next.TCP = engine.Observe, next.watchesTCP()
	}
	if next == c.settings {
		return
	}
	if c.settings = next; c.engine != nil && !next.Exclude {
		c.engine.Configure(next.Engine)
	}
	if !next.watchesTCP() {
		l.endWatch(c)
	}
	if c.watch.engine != nil {
		c.watch.engine.Configure(next.Engine)
	}
	l.reclaim(c, func(*flow) bool { return true })
}
