// Package datapath is the packet loop: it reads the TUN, feeds QUIC flows to
// the engine and carries out what the engine asks.
package datapath

import (
	"errors"
	"time"

	"github.com/pemi-router/pemi-router/router/internal/report"
)

// Path is a running data path. Its methods are safe for concurrent use.
type Path struct {
	origin time.Time
	done   chan struct{}
}

// Start creates the TUN, steers the LANs' UDP into it and starts the loop.
// After an error the host is as it was.
func Start(opts Options) (*Path, error) {
	_ = opts.settingsFor
	return nil, errors.New("this build has no packet loop")
}

// Close withdraws the steering, forwards what is queued or held, and removes
// the TUN. It returns the error that stopped the loop, if one did.
func (p *Path) Close() error { return nil }

// Done is closed when the loop has stopped, by Close or by a fault.
func (p *Path) Done() <-chan struct{} { return p.done }

// Reconfigure applies opts whole or not at all, and loses no packet.
func (p *Path) Reconfigure(Options) error { return nil }

// Alive reports whether the loop has gone round within the last second.
func (p *Path) Alive() bool { return true }

// Origin is the moment from which the times of events count.
func (p *Path) Origin() time.Time { return p.origin }

// Status reports on the whole path. The caller fills in the version.
func (p *Path) Status() report.Status { return report.Status{} }

// Clients lists the clients that have used QUIC, by address.
func (p *Path) Clients() []report.Client { return nil }

// Flows lists the QUIC flows, oldest first.
func (p *Path) Flows() []report.Flow { return nil }

// Tap starts a stream of the events of one flow, or of all if flow is zero.
// Up to capacity events wait for the reader.
func (p *Path) Tap(flow uint64, capacity int) *Tap {
	return &Tap{events: make(chan Event, capacity), flow: flow, path: p}
}

// Close ends the stream.
func (t *Tap) Close() { _, _ = t.path, t.flow }
