package router

import (
	"context"
	"fmt"
	"time"

	"github.com/pemi-router/pemi-router/netstack/hostwatch"
	"github.com/pemi-router/pemi-router/router/internal/host/doctor"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

const (
	// recheckInterval finds what changes without notice, and restFactor bounds the share
	// of the time that checks take on a host that keeps changing.
	recheckInterval = 10 * time.Second
	restFactor      = 20
	leastRest       = 500 * time.Millisecond
)

// keepChecking runs doctor's checks of the host whenever that changes, and makes
// their failures standing problems.
func (d *daemon) keepChecking(ctx context.Context, changed hostwatch.Bell) {
	for rest := leastRest; ctx.Err() == nil; {
		hostwatch.Rest(ctx, rest) // which also lets a change finish
		began := time.Now()
		d.mu.Lock()
		cfg := d.config
		d.mu.Unlock()
		if found, ok := d.ap.Unmended(ctx, func() []*report.Warning { return doctor.Failures(cfg, d.path.Status()) }); ok {
			d.mu.Lock()
			d.setProblems("host", found)
			d.mu.Unlock()
		}
		rest = max(leastRest, restFactor*time.Since(began))
		changed.Await(ctx, recheckInterval)
	}
}

// watchHost rings the bells when the host changes. If it cannot, the periodic checks still find what has.
func (d *daemon) watchHost(ctx context.Context, bells ...hostwatch.Bell) {
	if err := hostwatch.Watch(ctx, bells...); err != nil {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.setProblem("watch", &report.Warning{
			Code: "cannot-watch", Message: fmt.Sprintf("changes to the network are noticed only every %v: %v", recheckInterval, err),
			Remedy: "restart the router",
		})
	}
}
