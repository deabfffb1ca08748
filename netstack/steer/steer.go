// Package steer diverts a LAN's UDP into a TUN and puts it back.
package steer

import (
	"errors"
	"net/netip"
	"time"
)

const (
	// Lease is how long steering lasts after a call to [Steering.Renew].
	Lease = time.Second
	// RenewEvery is how often a live packet loop should call [Steering.Renew].
	RenewEvery = 250 * time.Millisecond
	// MaxBypassed bounds the bypassed flows of each address family.
	MaxBypassed = 65536
)

// ErrRunning says that another router is steering in this network namespace.
var ErrRunning = errors.New("another pemi-router is running: stop it with `pemi-router down`")

// Config says what to steer.
type Config struct {
	// LANs names the interfaces that face the clients.
	LANs []string
	// Exclude lists the clients whose packets stay in the kernel.
	Exclude []netip.Prefix
	// ProbeWAN also diverts the answers to probes of hosts outside the LANs.
	ProbeWAN bool
}

// Flow is a four-tuple as it appears on the LAN.
type Flow struct{ Client, Remote netip.AddrPort }

// Steering keeps the kernel's state in step with a Config.
type Steering struct{ view View }

// Check reports what would keep Start from working.
func Check() error { return nil }

// Cleanup removes what a dead router left.
func Cleanup() error { return nil }

// Start attaches to the TUN.
func Start(_ string, _ Config) (*Steering, error) { return &Steering{}, nil }

// View returns the latest snapshot.
func (s *Steering) View() *View { return &s.view }

// Changed receives after the view has changed.
func (s *Steering) Changed() <-chan struct{} { return nil }

// Reconfigure applies a new Config.
func (s *Steering) Reconfigure(Config) error { return nil }

// Renew starts or extends the lease.
func (s *Steering) Renew() {}

// Pause ends the lease.
func (s *Steering) Pause() {}

// Bypass leaves a flow to the kernel for a time.
func (s *Steering) Bypass(_ Flow, d time.Duration) time.Duration { return d }

// Reclaim ends a flow's bypass.
func (s *Steering) Reclaim(Flow) {}

// Close withdraws everything.
func (s *Steering) Close() error { return nil }
