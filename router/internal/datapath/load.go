package datapath

import (
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/tunnel"
)

const (
	// After this many frames without finding the queue empty, the loop is not
	// keeping up. That leaves most of the queue for shedding to take effect.
	backlogFrames = tunnel.QueueLength / 4
	maxShedTime   = 16 * time.Second

	// A stall is a time for which the loop should have run and did not. So
	// many in one second mean that it is starved of CPU.
	stallTime     = 40 * time.Millisecond
	starvedStalls = 3
	// After a stall this long, what is stored is stale and timings are wrong.
	freezeTime = 150 * time.Millisecond
)

// load tells when the loop cannot keep up.
type load struct {
	// A round ends when the queue is empty, or after backlogFrames.
	round  uint32
	frames int
	// The heaviest flow and client of this round.
	flow   *flow
	client *client

	// waited is all the time for which the loop has had nothing to do.
	waited      time.Duration
	stalls      perSecond
	wallLead    time.Duration
	pausedUntil engine.Time
	pauses      backoff
	leaveBy     engine.Time
}

// tally counts the frames of a flow or a client in one round.
type tally struct{ round, frames uint32 }

func (t *tally) add(round uint32) uint32 {
	if t.round != round {
		*t = tally{round: round}
	}
	t.frames++
	return t.frames
}

func (d *load) caughtUp() {
	d.round++
	d.frames, d.flow, d.client = 0, nil, nil
}

// noteBacklog counts a frame of f, which may be nil, and sheds load if need be.
func (l *loop) noteBacklog(f *flow) {
	if !l.opts.Bypass {
		return
	}
	d := &l.load
	if f != nil {
		if frames := f.backlog.add(d.round); d.flow == nil || frames > d.flow.backlog.frames {
			d.flow = f
		}
	}
	if c := l.arrival.client; c != nil {
		if frames := c.backlog.add(d.round); d.client == nil || frames > d.client.backlog.frames {
			d.client = c
		}
	}
	if d.frames++; d.frames >= backlogFrames {
		l.shed()
		d.caughtUp()
	}
}

// shed gives the kernel as little as is likely to do: the flow that made up
// half of the backlog, else the client that did, else everything. What has been
// shed already is only draining, and is not shed again.
func (l *loop) shed() {
	const half = backlogFrames / 2
	f, c := l.load.flow, l.load.client
	switch {
	case f != nil && f.backlog.frames >= half && l.table.byKey[keyOf(f.ends)] == f:
		if l.now >= l.inKernelUntil(f) {
			l.count(overloaded, 1)
			l.giveToKernel(f, overload)
		}
	case c != nil && c.backlog.frames >= half:
		if l.now >= max(c.inKernelUntil, l.load.pausedUntil) {
			l.shedClient(c)
		}
	default:
		l.shedAll()
	}
}

func (l *loop) shedClient(c *client) {
	l.count(overloaded, 1)
	for f := range c.flows.sample(c.flows.len()) {
		l.suspend(f)
	}
	c.excusePings()
	away := c.shed.next(l.now, maxShedTime)
	c.inKernelUntil = l.now + away
	for _, addr := range c.addrs {
		l.steering.BypassClient(addr, away)
	}
}

func (l *loop) shedAll() {
	if l.now >= l.load.pausedUntil {
		l.count(overloaded, 1)
		l.pause(l.now + l.load.pauses.next(l.now, maxShedTime))
	}
}

func (l *loop) stalled(late time.Duration) {
	if late >= freezeTime {
		l.count(frozen, 1)
		l.suspendAll()
	}
	stalls := l.load.stalls.at(l.now)
	if *stalls++; *stalls >= starvedStalls && l.opts.Bypass {
		l.shedAll()
	}
}

// systemSleep returns how long the machine has slept since the last call. The
// monotonic clock stands still meanwhile, so the wall clock gains on it.
func (d *load) systemSleep(origin time.Time) time.Duration {
	now, before := time.Now(), d.wallLead
	d.wallLead = time.Duration(now.UnixNano()-origin.UnixNano()) - now.Sub(origin)
	return max(0, d.wallLead-before)
}
