package datapath

import (
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/steer"
	"github.com/pemi-router/pemi-router/netstack/tunnel"
)

const (
	// framesPerTurn bounds how long deadlines and requests wait behind packets.
	framesPerTurn = 16
	// tickSpacing lets the deadlines of many flows share a wake-up.
	tickSpacing = 100 * time.Microsecond
	// drainTime lets packets that were diverted just before a stop arrive.
	drainTime = 20 * time.Millisecond
	never     = engine.Time(1<<63 - 1)
)

type request struct {
	work func(*loop)
	done chan struct{}
}

// loop is the state that the packet loop owns. Other goroutines touch only the
// first group of fields.
type loop struct {
	device    device
	steering  steering
	origin    time.Time
	requests  chan request
	heartbeat atomic.Int64
	// awayUntil is when the last hand-over ends.
	awayUntil atomic.Int64
	log       *logger

	opts      Options
	newEngine func(*engine.Client, *engine.Server) quicEngine
	now       engine.Time
	lastTick  engine.Time
	nextChore engine.Time
	// exactUntil is a while after the last QUIC datagram, whose timing locates losses.
	exactUntil engine.Time
	stopAt     engine.Time

	table   table
	timers  timers
	store   store
	records records
	prober  prober
	load    load
	share   share
	leaving []*flow
	watched slots[client]
	taps    []*Tap
	survey  *Survey
	pauses  pauses
	// unposted is what removed clients had counted, until the ledger takes it.
	unposted []posting
	counters counters

	// Scratch space, so that a packet costs no allocation.
	arrival arrival
	actions []engine.Action
	scratch []byte
}

func newLoop(opts Options, device device, steering steering) *loop {
	return &loop{
		device:    device,
		steering:  steering,
		origin:    time.Now(),
		requests:  make(chan request, 16),
		log:       newLogger(opts.Log),
		opts:      opts,
		newEngine: func(c *engine.Client, s *engine.Server) quicEngine { return c.NewFlowTo(s) },
		stopAt:    never,
		table:     newTable(),
		pauses:    newPauses(),
		actions:   make([]engine.Action, 0, 2*engine.MaxHeld),
	}
}

func (l *loop) run() error {
	defer l.finish()
	for l.now < l.stopAt {
		drained, err := l.readFrames()
		if err != nil {
			return err
		}
		l.fireTimers()
		l.completeHandOvers(drained)
		if l.now >= l.nextChore {
			l.doChores()
			l.reviewWatches(drained)
		}
		var wait time.Duration
		if !l.serveRequest() && drained {
			l.readClock(0)
			wait = max(0, min(max(l.timers.next(), l.lastTick+tickSpacing), l.nextChore, l.stopAt)-l.now)
			l.device.Relax(l.now >= l.exactUntil)
			l.device.Wait(wait)
		}
		l.readClock(wait)
	}
	return l.drain()
}

// drain forwards what a stop finds in the queue. It ends even if the host keeps sending into the TUN.
func (l *loop) drain() error {
	for range tunnel.QueueLength / framesPerTurn {
		if drained, err := l.readFrames(); drained {
			return err
		}
	}
	return nil
}

// readFrames reports whether it left the queue empty.
func (l *loop) readFrames() (drained bool, err error) {
	for range framesPerTurn {
		frame, ok, err := l.device.Read()
		if err != nil {
			return true, fmt.Errorf("read %s: %w", l.opts.TUN, err)
		}
		if !ok {
			l.load.caughtUp()
			return true, nil
		}
		l.readClock(0)
		l.receive(frame)
	}
	return false, nil
}

// readClock advances the time, of which at most slept should have passed.
func (l *loop) readClock(slept time.Duration) {
	before := l.now
	l.now = time.Since(l.origin)
	late := l.now - before - slept
	if slept > 0 {
		l.load.waited += l.now - before
		late += l.load.systemSleep(l.origin)
	}
	if late >= stallTime {
		l.stalled(late)
	}
}

func (l *loop) serveRequest() bool {
	select {
	case r := <-l.requests:
		r.work(l)
		close(r.done)
		return true
	default:
		return false
	}
}

func (l *loop) doChores() {
	l.nextChore = l.now + steer.RenewEvery
	l.heartbeat.Store(int64(l.now))
	if l.now >= l.load.pausedUntil {
		l.steering.Renew()
	}
	if l.now >= l.pauses.next {
		l.applyPauses()
	}
	l.sweep()
}

// pause leaves all traffic to the kernel until the given time.
func (l *loop) pause(until engine.Time) {
	l.load.pausedUntil = max(l.load.pausedUntil, until)
	l.steering.Pause() // first, or the queue would fill meanwhile
	l.suspendAll()
}

func (l *loop) beginStop() {
	l.pause(never)
	l.stopAt = time.Since(l.origin) + drainTime
}

func (l *loop) finish() {
	l.pause(never)
	for _, t := range l.taps {
		close(t.events)
	}
	l.taps = nil
	if l.share.meter != nil {
		_ = l.share.meter.Close() // it was only read
	}
}

func (l *loop) configure(opts Options) {
	opts.TUN, opts.Offload, opts.Realtime, opts.Log = l.opts.TUN, l.opts.Offload, l.opts.Realtime, l.opts.Log
	l.opts = opts
	for c := range l.table.clients.sample(l.table.clients.len()) {
		before := c.configured
		c.configured = opts.settingsFor(c.addrs[0], c.id)
		if l.applySettings(c); !opts.Bypass {
			l.reclaim(c, func(*flow) bool { return true })
		}
		for _, addr := range slices.Clone(c.addrs[1:]) {
			if opts.settingsFor(addr, c.id) != c.configured {
				l.dropAddress(c, addr)
			}
		}
		// Addresses that were set apart join their device again as they next send.
		main := l.table.byID[c.id]
		if c.configured.Exclude && !before.Exclude || c.configured != before && main != nil && main != c {
			l.removeClient(c)
		}
	}
}
