package router

import (
	"time"

	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/lan"
	"github.com/pemi-router/pemi-router/router/internal/report"
)

// detectInterval is how often we look for a hotspot that has come or moved.
const detectInterval = 2 * time.Second

// findLANs fails at once on a LAN that is not there, unless we are to wait.
func (d *daemon) findLANs() error {
	var problem *report.Warning
	if d.detects(d.config) {
		d.detected, problem = lan.Detect("")
	}
	if d.opts.Wait {
		d.setProblem("hotspot", problem)
		return nil
	}
	if problem != nil {
		return problem
	}
	return missingLAN(d.config.Datapath.LANs)
}

func missingLAN(names []string) error {
	for _, name := range names {
		if problem := lan.Missing(name); problem != nil {
			return problem
		}
	}
	return nil
}

func (d *daemon) detects(cfg *config.Config) bool {
	return len(cfg.Datapath.LANs) == 0 && !d.started.AP.Enabled()
}

// followHotspot attaches to the interface in AP mode, and lets go of one that has
// left it, which may be an uplink by now.
func (d *daemon) followHotspot() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.detects(d.config) {
		d.setProblem("hotspot", nil)
		return
	}
	name, problem := lan.Detect(d.detected)
	d.setProblem("hotspot", problem)
	if name == d.detected {
		return
	}
	previous := d.detected
	d.detected = name
	if err := d.path.Reconfigure(d.datapathOptions(d.config)); err != nil {
		d.detected = previous
		d.setProblem("hotspot", &report.Warning{Code: "cannot-attach", Message: err.Error(), Remedy: "run `sudo pemi-router doctor`"})
	} else if name != "" {
		d.log.WithField("lan", name).Info("found a hotspot")
	}
}
