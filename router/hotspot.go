package router

import (
	"cmp"
	"context"
	"errors"
	"os"
	"time"

	"golang.org/x/term"

	"github.com/pemi-router/pemi-router/netstack/hostwatch"
	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/host/ap"
	"github.com/pemi-router/pemi-router/router/internal/host/lan"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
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

// startAccessPoint clears away a crashed run's, then starts ours if the config has one.
func (d *daemon) startAccessPoint(ctx context.Context, changed hostwatch.Bell) (err error) {
	if d.visiting != nil {
		return nil
	}
	cfg := d.started.AP
	// What cannot be undone now is tried again at the stop, and must not keep the network down.
	if err := ap.Cleanup(ap.RunDir(d.started.Socket)); errors.Is(err, ap.ErrNotUndone) {
		d.log.Warn(err)
	} else if err != nil {
		return err
	}
	if !cfg.Enabled() {
		return nil
	}
	if d.ap, err = ap.Start(ctx, d.started, d.opts.Wait, changed, d.log); err != nil {
		return err
	}
	d.followHotspot()
	// Anything but a terminal may be a log, which must not have the passphrase.
	if cfg.Wireless() && term.IsTerminal(int(os.Stdout.Fd())) {
		go func() { _ = ap.WriteInvitation(os.Stdout, cfg) }() // a terminal may be stopped
	}
	return nil
}

// stopAccessPoint lets go of the LAN first, or the loss of its address would draw a warning.
func (d *daemon) stopAccessPoint() error {
	if d.ap == nil {
		return nil
	}
	d.mu.Lock()
	_ = d.attach("") // the data path is about to close in any case
	d.mu.Unlock()
	return d.ap.Close()
}

// followHotspot attaches to our access point or to the interface in AP mode, and
// lets go of one that has left that mode, which may be an uplink by now.
func (d *daemon) followHotspot() {
	d.mu.Lock()
	defer d.mu.Unlock()
	var name string
	var problem *report.Warning
	if d.ap != nil {
		name, problem = d.ap.State()
		d.setProblems("ap", d.ap.Shortfalls())
	} else if d.detects(d.config) {
		name, problem = lan.Detect(d.detected)
	}
	d.setProblem("hotspot", cmp.Or(d.attach(name), problem))
}

func (d *daemon) attach(name string) *report.Warning {
	previous := d.detected
	if name == previous {
		return nil
	}
	d.detected = name
	if err := d.path.Reconfigure(d.datapathOptions(d.config)); err != nil {
		d.detected = previous
		return &report.Warning{Code: "cannot-attach", Message: err.Error(), Remedy: "run `sudo pemi-router doctor`"}
	}
	if name != "" && d.ap == nil {
		d.log.WithField("lan", name).Info("found a hotspot")
	}
	return nil
}
