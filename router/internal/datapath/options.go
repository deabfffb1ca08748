package datapath

import (
	"fmt"
	"net/netip"
	"os"
	"runtime/debug"
	"slices"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/steer"
)

// Options are the data path's settings. Start from [DefaultOptions].
type Options struct {
	// TUN names the device to create. It cannot change while running.
	TUN string
	// Offload lets bursts cross the TUN in one piece. It cannot change while
	// running.
	Offload bool
	// Realtime runs the loop ahead of ordinary work. It cannot change while running.
	Realtime bool
	// LANs names the interfaces that clients are on.
	LANs []string
	// Bypass gives the kernel the flows that gain nothing from us, and those
	// that we cannot keep up with. Without it every packet crosses the loop.
	Bypass bool
	// IdleTimeout is how long a silent flow is remembered.
	IdleTimeout time.Duration
	Limits      Limits
	// Engine applies to every client that no override names.
	Engine engine.Config
	// TCP lets those clients' TCP be watched, and under [engine.Auto] repaired.
	TCP bool
	// Overrides apply by address, else by MAC address, else by longest prefix.
	Overrides []Override
	// Log cannot change while running.
	Log logrus.FieldLogger
}

// Override gives a device, an address or a subnet settings of its own.
type Override struct {
	// It is for the device with this MAC address, unless Prefix is valid.
	MAC    [6]byte
	Prefix netip.Prefix
	// Exclude leaves the clients alone: their traffic is only forwarded.
	Exclude bool
	Engine  engine.Config
	TCP     bool
}

// Limits bound what traffic can grow. At a bound, traffic is forwarded without
// help, and a counter says so. Each must be at least 1.
type Limits struct {
	Flows          int
	FlowsPerClient int
	Clients        int
	// BufferedBytes covers kept packets and held replies.
	BufferedBytes     int
	HeldReplies       int
	ProbesPerSecond   int
	LogLinesPerSecond int
}

// DefaultOptions returns the settings that need no tuning, less the LANs.
func DefaultOptions() Options {
	// At 300 Mbit/s a round trip of 100 ms has 2,700 packets, each of which may
	// draw a reply, and a second has 1,700 pings. One client gets half of a limit.
	settings := engine.DefaultConfig()
	settings.KeptLimit, settings.HeldLimit = 4096, 4096
	return Options{
		TUN:         "pemi0",
		Offload:     true,
		Realtime:    true,
		Bypass:      true,
		IdleTimeout: 120 * time.Second, // RFC 9312, Section 4.2
		Limits: Limits{
			Flows:             12288,
			FlowsPerClient:    1024,
			Clients:           1024,
			BufferedBytes:     16 << 20,
			HeldReplies:       8192,
			ProbesPerSecond:   4000,
			LogLinesPerSecond: 10,
		},
		Engine: settings,
		TCP:    true,
		Log:    logrus.StandardLogger(),
	}
}

// settingsFor returns what applies to one address of a device. It names neither, so that results can be compared.
func (o *Options) settingsFor(addr netip.Addr, id identity) Override {
	best, bestRank := Override{Engine: o.Engine, TCP: o.TCP}, 0
	for _, override := range o.Overrides {
		rank := 0
		switch {
		case override.Prefix.Contains(addr):
			rank = 2*override.Prefix.Bits() + 1
		case !override.Prefix.IsValid() && id == identity{mac: override.MAC}:
			rank = 2 * addr.BitLen()
		}
		if rank > bestRank {
			best, bestRank = Override{Exclude: override.Exclude, Engine: override.Engine, TCP: override.TCP}, rank
		}
	}
	return best
}

func (o *Options) validate() error {
	l := o.Limits
	if min(l.Flows, l.FlowsPerClient, l.Clients, l.BufferedBytes, l.HeldReplies, l.ProbesPerSecond, l.LogLinesPerSecond) < 1 {
		return fmt.Errorf("limits = %+v, want each to be at least 1", l)
	}
	if o.IdleTimeout <= 0 {
		return fmt.Errorf("idle timeout = %v, want more than 0", o.IdleTimeout)
	}
	return nil
}

// steering returns what the kernel must know of the options.
func (o *Options) steering() steer.Config {
	cfg := steer.Config{LANs: o.LANs, ProbeWAN: o.Engine.ProbeWAN, TCP: new(o.settingsFor(netip.Addr{}, identity{})).watchesTCP()}
	for _, outer := range o.Overrides {
		cfg.ProbeWAN = cfg.ProbeWAN || !outer.Exclude && outer.Engine.ProbeWAN
		cfg.TCP = cfg.TCP || outer.watchesTCP()
		// Steering knows no exceptions to an exclusion, so the loop sorts those.
		hasException := slices.ContainsFunc(o.Overrides, func(inner Override) bool {
			if !inner.Prefix.IsValid() { // a device may take any address
				return !inner.Exclude && !outer.Prefix.IsSingleIP()
			}
			return !inner.Exclude && inner.Prefix.Bits() > outer.Prefix.Bits() && outer.Prefix.Overlaps(inner.Prefix)
		})
		if outer.Exclude && outer.Prefix.IsValid() && !hasException {
			cfg.Exclude = append(cfg.Exclude, outer.Prefix)
		}
	}
	return cfg
}

// boundHeap has the garbage collector work harder near the memory that the
// limits allow for, where it would otherwise let the heap double.
func (l Limits) boundHeap() {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(l.heapBound())
	}
}

// heapBound has a floor, since the limits do not cover the dashboard, traces and
// the runtime itself, and a collector that cannot meet its bound never rests.
func (l Limits) heapBound() int64 {
	const floor, base, perFlow, perClient = 48 << 20, 8 << 20, 2304, 8 << 10
	return max(floor, base+int64(l.BufferedBytes)*3/2+int64(l.Flows)*perFlow+int64(l.Clients)*perClient)
}
