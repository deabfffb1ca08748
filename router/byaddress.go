package router

import (
	"net/netip"
	"sync"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/router/internal/datapath"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// byAddress takes each address for a device, and pauses one by reconfiguring the path.
type byAddress struct {
	d *daemon

	mu sync.Mutex
	// off holds when each pause or withholding ends.
	off map[switchedOff]time.Time
}

type switchedOff struct {
	id       string
	withheld bool
}

const forever = 100 * 365 * 24 * time.Hour

func (b *byAddress) Clients() []report.Client {
	clients, seen := b.d.path.Clients(), map[netip.Addr]string{}
	for _, c := range clients {
		seen[netip.MustParseAddr(c.Address)] = c.LAN
	}
	names := b.d.names(seen)
	b.mu.Lock()
	defer b.mu.Unlock()
	for i := range clients {
		c := &clients[i]
		c.ID, c.Name, c.Addresses = c.Address, names[c.Address], []string{c.Address}
		left := max(time.Until(b.off[switchedOff{}]), time.Until(b.off[switchedOff{id: c.ID}]))
		if c.Paused = left > 0; c.Paused && left < forever/2 {
			c.PausedSeconds = left.Round(time.Second).Seconds()
		}
	}
	return clients
}

func (b *byAddress) Usage() (all []report.Usage) {
	for _, c := range b.Clients() {
		totals := report.Totals{Observed: c.PacketsDown, Lost: c.SuspectedLost, Repairs: c.Repaired, Copies: c.Copies}
		totals.QUIC = report.Volume{Down: c.BytesDown, Up: c.BytesUp}
		all = append(all, report.Usage{ID: c.ID, Name: c.Name, Totals: totals})
	}
	return all
}

func (b *byAddress) Pause(id string, d time.Duration) {
	if d == 0 {
		d = forever
	}
	b.set(switchedOff{id: id}, d)
}

func (b *byAddress) Resume(id string) {
	if id == "" {
		b.mu.Lock()
		clear(b.off)
		b.mu.Unlock()
	}
	b.set(switchedOff{id: id}, 0)
}

func (b *byAddress) Withhold(id string, d time.Duration) { b.set(switchedOff{id, true}, d) }

func (b *byAddress) set(key switchedOff, d time.Duration) {
	b.mu.Lock()
	b.off[key] = time.Now().Add(d)
	b.mu.Unlock()
	b.apply()
	time.AfterFunc(d, b.apply)
}

func (b *byAddress) apply() {
	b.d.mu.Lock()
	defer b.d.mu.Unlock()
	opts := b.d.datapathOptions(b.d.config)
	observe := opts.Engine
	observe.Profile = engine.Observe
	b.mu.Lock()
	defer b.mu.Unlock()
	for key, until := range b.off {
		if addr, err := netip.ParseAddr(key.id); time.Until(until) <= 0 {
			delete(b.off, key)
		} else if err == nil {
			opts.Overrides = append(opts.Overrides, datapath.Override{Prefix: netip.PrefixFrom(addr, addr.BitLen()), Engine: observe, TCP: opts.TCP})
		} else {
			opts.Engine = observe
		}
	}
	_ = b.d.path.Reconfigure(opts) // fails only once the path has stopped
}
