package datapath

import (
	"net/netip"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/engine/tcp"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

const (
	// A gap may be the uplink's, so it earns a trial: enough to find a loss of 0.05%.
	trialSegments, trialTime = 8192, time.Minute
	// A loss on the last hop is remembered from one page or video to the next.
	lossySegments, lossyTime = 32768, 10 * time.Minute
	// maxRest bounds how long gaps are ignored after watches that found nothing.
	maxRest = 32 * time.Second
	// watchLease is renewed when half of it has run.
	watchLease = 10 * time.Second
)

// watch says whether a client's TCP crosses the loop. It starts with a sign of loss,
// and ends after so many segments or so much time without one.
type watch struct {
	engine *tcp.Client
	counts report.TCP
	on     bool
	slot   int

	segmentsLeft    int
	ends, leaseEnds engine.Time
	rest            backoff
	// lastSeen is when a segment of the client's last came to the loop.
	lastSeen engine.Time
}

func (o *Override) watchesTCP() bool { return o.TCP && !o.Exclude && o.Engine.Profile != engine.Paper }

// watchesTCP takes the arrival, and reports whether to follow it. What comes from a client
// that is not watched is the kernel's sample of a gap.
func (l *loop) watchesTCP(addr netip.Addr) bool {
	c := l.clientAt(addr)
	if l.arrival.client = c; c == nil {
		return false
	}
	if c.watch.lastSeen, c.lastSeen = l.now, l.now; l.arrival.from == engine.LAN {
		l.suspectTCP(c)
	}
	return c.watch.on
}

// suspectTCP starts a trial, unless the last was too recent.
func (l *loop) suspectTCP(c *client) {
	if l.now >= c.watch.rest.ends {
		l.startWatch(c)
	}
}

func (l *loop) startWatch(c *client) {
	w := &c.watch
	if w.on || !c.settings.watchesTCP() {
		return
	}
	if w.engine == nil {
		w.engine = tcp.NewClient(c.settings.Engine)
	}
	w.on, w.slot, w.segmentsLeft, w.ends = true, l.watched.add(c), trialSegments, l.now+trialTime
	l.renewWatch(c)
}

func (l *loop) renewWatch(c *client) {
	c.watch.leaseEnds = l.now + watchLease
	l.steerTCP(c, watchLease)
}

func (l *loop) steerTCP(c *client, d time.Duration) {
	for _, addr := range c.addrs {
		l.steering.SteerTCP(addr, d)
	}
}

func (w *watch) note(now engine.Time, news *report.TCP) {
	if w.segmentsLeft = max(w.segmentsLeft-int(news.Segments), 0); news.Lost > 0 {
		w.segmentsLeft, w.ends, w.rest = lossySegments, now+lossyTime, backoff{}
	}
}

// reviewWatches ends those that are over, but only on an empty queue, to keep segments in order.
func (l *loop) reviewWatches(drained bool) {
	for c := range l.watched.sample(l.watched.len()) {
		w := &c.watch
		switch over := w.segmentsLeft == 0 && l.opts.Bypass || l.now >= w.ends; {
		case over && drained && l.survey == nil && !l.tapsTCP(c):
			l.endWatch(c)
			w.rest.next(l.now, maxRest)
		case w.leaseEnds-l.now < watchLease/2:
			l.renewWatch(c)
		}
	}
}

func (l *loop) endWatch(c *client) {
	if !c.watch.on {
		return
	}
	l.steerTCP(c, 0)
	for f := range c.flows.sample(c.flows.len()) {
		if f.ends.TCP {
			l.removeFlow(f)
		}
	}
	c.watch.on, c.watch.lastSeen = false, l.now
	l.watched.remove(c.watch.slot)
}

// tapsTCP reports a trace of one of the client's TCP flows in particular. One of all flows,
// as the dashboard has, must not keep a clean client out of the kernel.
func (l *loop) tapsTCP(c *client) bool {
	for _, t := range l.taps {
		for _, f := range c.flows.items {
			if f != nil && f.ends.TCP && t.flow == f.id {
				return true
			}
		}
	}
	return false
}
