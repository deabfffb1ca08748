package ap

import (
	"context"
	"errors"
	"net/netip"
	"sync/atomic"
	"time"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/pemi-router/pemi-router/netstack/hostwatch"
	"github.com/pemi-router/pemi-router/router/internal/host/lan"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// A resolver that works is asked every workingInterval, and one that does not every failingInterval.
const (
	workingInterval = time.Minute
	failingInterval = 2 * time.Second
)

// A nameCheck holds what asking has shown. That takes seconds when it fails, so it has a goroutine of its own.
type nameCheck struct {
	due     hostwatch.Bell
	problem atomic.Pointer[report.Warning]
	// hung says that dnsmasq runs, but has stopped answering.
	hung atomic.Bool

	uplink  string
	dnsmasq *run
}

// follow asks again at once when the way out or dnsmasq's process is another.
func (c *nameCheck) follow(uplink string, dnsmasq *run) {
	if uplink != c.uplink || dnsmasq != c.dnsmasq {
		c.uplink, c.dnsmasq = uplink, dnsmasq
		c.due.Ring()
	}
}

func (a *AccessPoint) checkNames(ctx context.Context) {
	answered, asked := false, time.Time{}
	for pause := failingInterval; ctx.Err() == nil; {
		select {
		case <-a.names.due:
			asked = time.Time{}
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
		cfg := a.settings()
		if name, problem := a.State(); name == "" || problem != nil {
			answered = false
			continue
		}
		// dnsmasq answers for a name of one label by itself. With direct DNS, the port may be another server's.
		own := netip.AddrPortFrom(cfg.Address.Addr(), lan.DNSPort)
		silent := !cfg.DirectDNS && errors.Is(ask(ctx, own, "pemi-router.", dnsmessage.TypeA), errSilent)
		switch {
		case ctx.Err() != nil:
			return
		case silent && answered:
			a.names.hung.Store(true)
			a.changed.Ring()
		case silent: // a new start has not helped, or would not
			a.names.problem.Store(&report.Warning{
				Code: "dns-silent", Message: "dnsmasq runs, but does not answer on " + own.String(),
				Remedy: "look for a firewall rule that drops this host's own packets to that port, or restart the router",
			})
		case a.names.problem.Load() != nil || time.Since(asked) >= workingInterval:
			asked = time.Now()
			a.names.problem.Store(TryResolvers(ctx, cfg))
		}
		answered = !silent
		if pause = checkInterval; a.names.problem.Load() != nil {
			pause = failingInterval
		}
	}
}
