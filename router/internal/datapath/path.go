// Package datapath is the packet loop: it reads the TUN, feeds QUIC and TCP flows
// to their engines and carries out what those ask.
//
// One goroutine owns every flow, client and buffer; others reach them through
// [Path], whose requests run between packets. Whatever goes wrong, and at every
// limit, a packet is still forwarded. To hand a flow over is to let the kernel
// forward it alone for a while.
package datapath

import (
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pemi-router/pemi-router/netstack/steer"
	"github.com/pemi-router/pemi-router/netstack/tunnel"
	"github.com/pemi-router/pemi-router/router/internal/datapath/crowd"
)

// device is a [tunnel.Device], or its twin in memory.
type device interface {
	Read() (tunnel.Frame, bool, error)
	Write(tunnel.Frame) error
	Wait(time.Duration)
	Wake()
	Relax(bool)
	Offload() bool
	Close() error
}

// steering is a [steer.Steering], or its twin in memory.
type steering interface {
	View() *steer.View
	Changed() <-chan struct{}
	Reconfigure(steer.Config) error
	Renew()
	Pause()
	Bypass(steer.Flow, time.Duration)
	BypassQUIC(steer.Flow, time.Duration)
	SteerTCP(netip.Addr, time.Duration)
	MAC(netip.Addr) ([6]byte, bool)
	Passed(steer.Flow, uint32) bool
	Counts() map[netip.Addr]steer.Count
	BypassClient(netip.Addr, time.Duration)
	Reclaim(steer.Flow)
	Close() error
}

var errStopped = errors.New("the packet loop has stopped")

// Path is a running data path. Its methods are safe for concurrent use.
type Path struct {
	loop *loop
	done chan struct{}
	err  error // set before done is closed
	// logged is closed once the loop's last line has been written.
	logged chan struct{}
	// changing keeps Reconfigure and Close apart.
	changing sync.Mutex
	closed   bool

	ledger      ledger
	stationRate atomic.Pointer[func(netip.Addr) float64]
}

// Start creates the TUN, steers the LANs' traffic into it and starts the loop.
// Call [steer.Check] first. After an error the host is as it was.
func Start(opts Options) (*Path, error) {
	if err := opts.validate(); err != nil {
		return nil, err
	}
	tun, err := tunnel.Open(opts.TUN, opts.Offload)
	if err != nil {
		return nil, err
	}
	rules, err := steer.Start(opts.TUN, opts.steering())
	if err != nil {
		return nil, errors.Join(err, tun.Close())
	}
	opts.Limits.boundHeap()
	l := newLoop(opts, tun, rules)
	if meter, err := crowd.OpenMeter(); err != nil {
		opts.Log.WithError(err).Warn("cannot read the interfaces' counters, so helped flows will not give way on a full uplink")
	} else {
		l.share.meter = meter
	}
	return start(l, func() {
		if tunnel.Pin(); opts.Realtime {
			tunnel.Hurry()
		}
	}), nil
}

// start returns once the loop, having called prepare, has gone round once.
func start(l *loop, prepare func()) *Path {
	p := &Path{loop: l, done: make(chan struct{}), logged: make(chan struct{})}
	p.ledger.accounts, p.ledger.holders = map[identity]*account{}, map[netip.Addr]*account{}
	go func() {
		defer close(p.logged)
		l.log.run(l.steering, p.done)
	}()
	go func() {
		defer close(p.done)
		prepare()
		p.err = l.run()
	}()
	p.do(func(*loop) {})
	go p.followCounts()
	return p
}

// do runs work on the loop and waits for it. It reports false if the loop has
// stopped. Packets wait meanwhile, so work must be brief.
func (p *Path) do(work func(*loop)) bool {
	r := request{work: work, done: make(chan struct{})}
	select {
	case p.loop.requests <- r:
		p.loop.device.Wake()
	case <-p.done:
		return false
	}
	select {
	case <-r.done:
		return true
	case <-p.done:
		return false
	}
}

// Close withdraws the steering, forwards what is queued or held, and removes
// the TUN. It returns the error that stopped the loop, if one did.
func (p *Path) Close() error {
	p.changing.Lock()
	defer p.changing.Unlock()
	if p.closed {
		return nil
	}
	p.closed = true
	p.do((*loop).beginStop)
	<-p.done
	err := errors.Join(p.err, p.loop.steering.Close(), p.loop.device.Close())
	select {
	case <-p.logged:
	case <-time.After(time.Second): // a log that blocks must not keep the router from stopping
	}
	return err
}

// Done is closed when the loop has stopped, by Close or by a fault.
func (p *Path) Done() <-chan struct{} { return p.done }

// Reconfigure applies opts whole or not at all, and loses no packet. It
// ignores the options that cannot change while running.
func (p *Path) Reconfigure(opts Options) error {
	if err := opts.validate(); err != nil {
		return err
	}
	p.changing.Lock()
	defer p.changing.Unlock()
	if p.closed {
		return errStopped
	}
	if err := p.loop.steering.Reconfigure(opts.steering()); err != nil {
		return err
	}
	if !p.do(func(l *loop) { l.configure(opts) }) {
		return errStopped
	}
	opts.Limits.boundHeap()
	return nil
}

// Overrides returns those in force.
func (p *Path) Overrides() (overrides []Override) {
	p.do(func(l *loop) { overrides = l.opts.Overrides })
	return overrides
}

// Stopped reports whether [Path.Done] is closed.
func (p *Path) Stopped() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// Alive reports whether the loop has gone round within the last second.
func (p *Path) Alive() bool {
	return !p.Stopped() && time.Since(p.loop.origin)-time.Duration(p.loop.heartbeat.Load()) < time.Second
}

// Origin is the moment from which the times of events count.
func (p *Path) Origin() time.Time { return p.loop.origin }
