package router

import (
	"github.com/pemi-router/pemi-router/router/internal/analysis/recorder"
	"github.com/pemi-router/pemi-router/router/internal/reporting/control"
	"github.com/pemi-router/pemi-router/router/internal/reporting/dashboard"
)

// openDashboard starts to listen. A failure is only a standing problem.
func (d *daemon) openDashboard() {
	d.dashboard = dashboard.New(d, d.config.Dashboard, d.log, d.problemsOf("dashboard"))
	d.dashboard.Listen()
}

// Trusts reports whether a local user may learn whom clients talk to.
func (d *daemon) Trusts(uid uint32) bool { return control.Trusted(uid, d.started.Group) }

// Alive reports whether the packet loop is running.
func (d *daemon) Alive() bool { return d.path.Alive() }

// Tap starts a stream of the events of one flow, or of all if flow is zero.
func (d *daemon) Tap(flow uint64, capacity int) recorder.Tap { return d.path.Tap(flow, capacity) }
