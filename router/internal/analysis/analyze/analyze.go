// Package analyze runs the router's classifier and engines over a capture or a
// trace, and judges whether the router would help.
//
// It streams: a flow is reported as soon as it has ended, and a bounded number
// are followed at once, so memory does not depend on the input's length.
package analyze

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/engine/tcp"
	"github.com/pemi-router/pemi-router/netstack/capture"
	"github.com/pemi-router/pemi-router/router/internal/reporting/text"
	"github.com/pemi-router/pemi-router/router/internal/trace"
)

// Options are the settings of one analysis.
type Options struct {
	// Engine is used with the observe profile, whatever it names.
	Engine engine.Config
	// IdleTimeout ends a capture's silent flows.
	IdleTimeout time.Duration
	// Clients, if valid, holds the LAN end of a capture's flows.
	Clients netip.Prefix
	// Plot keeps what [Summary.Plot] needs: for flow number PlotFlow, or for the
	// largest flow if that is zero.
	Plot     bool
	PlotFlow int
}

// source feeds one input's events to an analysis.
type source interface {
	// step handles one record, and returns io.EOF after the last.
	step() error
	// finish adds the source's warnings, or fails if none of it could be read.
	finish() error
}

type analysis struct {
	Options
	flows   *table
	clients map[netip.Addr]client
	summary Summary
	// now is the latest time in the input.
	now     engine.Time
	actions []engine.Action
	// largest is the largest flow that has fallen asleep so far.
	largest *tuple

	emit    func(*Flow) error
	emitErr error
}

// Run analyses r, passing each flow to emit when it has ended. An input
// that breaks off or is damaged part-way yields the results so far and a warning.
func Run(r io.Reader, opts Options, emit func(*Flow) error) (*Summary, error) {
	opts.Engine.Profile = engine.Observe
	a := &analysis{Options: opts, emit: emit, clients: map[netip.Addr]client{}}
	a.flows = newTable(a.doze, a.end)
	a.summary.Warnings = []string{}
	in, err := a.open(r)
	if err != nil {
		return nil, err
	}
	for err == nil && a.emitErr == nil {
		if err = in.step(); err == nil {
			a.summary.Records++
		}
	}
	switch {
	case err == nil, errors.Is(err, io.EOF):
	case a.summary.Records == 0 && !errors.Is(err, capture.ErrCutOff) && !errors.Is(err, trace.ErrCutOff):
		return nil, err
	default:
		a.summary.Truncated = true
		a.warn("%v; the results cover the %s before that", err, text.Count(a.summary.Records, "record"))
	}
	a.flows.drain()
	if err := in.finish(); err != nil {
		return nil, err
	}
	a.summary.conclude()
	return &a.summary, a.emitErr
}

func (a *analysis) open(r io.Reader) (source, error) {
	in, err := capture.Decompress(r)
	if err != nil {
		return nil, err
	}
	if trace.Detect(in) {
		return openTrace(a, in)
	}
	return openCapture(a, in)
}

func (a *analysis) warn(format string, args ...any) {
	a.summary.Warnings = append(a.summary.Warnings, fmt.Sprintf(format, args...))
}

// warnOf warns of n things, if there are any. Their count and noun take the format's %s.
func (a *analysis) warnOf(n uint64, noun, format string) {
	if n > 0 {
		a.warn(format, text.Count(n, noun))
	}
}

// client is what the engines have learnt about one host.
type client struct {
	quic *engine.Client
	tcp  *tcp.Client
}

func (a *analysis) client(addr netip.Addr) client {
	// Flows keep their client when the map forgets it.
	const maxClients = 256
	c, ok := a.clients[addr]
	if !ok {
		if len(a.clients) >= maxClients {
			clear(a.clients)
		}
		c = client{engine.NewClient(a.Engine), tcp.NewClient(a.Engine)}
		a.clients[addr] = c
	}
	return c
}

// doze frees what a silent flow has no use for. Of the timelines, only the one
// that is likeliest to be plotted stays whole.
func (a *analysis) doze(t *tuple) {
	if t.run == nil {
		return
	}
	t.run.suspend(min(a.now, t.last+sleepAfter))
	if a.PlotFlow != 0 || t == a.largest {
		return
	}
	if a.largest == nil || t.size() > a.largest.size() {
		t, a.largest = a.largest, t
	}
	if t != nil && t.run != nil && t.run.timeline != nil && t.run.timeline != a.summary.timeline {
		t.run.timeline.shrink()
	}
}

// end reports a flow that leaves the table.
func (a *analysis) end(t *tuple) {
	if t.number == 0 {
		switch {
		case t.run != nil && !t.tcp:
			a.summary.Unanswered++
		case t.tcp && t.size() > 0:
			a.summary.oneWay++
		}
		return
	}
	if t.run != nil {
		// Never past the input's end, where the missing replies are no losses.
		until := min(a.now, t.last+a.IdleTimeout)
		t.run.advance(until)
		t.run.testify(until)
	}
	flow := a.describe(t)
	a.summary.add(flow, t, a.PlotFlow)
	if a.emitErr == nil {
		a.emitErr = a.emit(flow)
	}
}
