package router

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// reloaded is the answer to a reload.
type reloaded struct {
	NeedRestart []string `json:"need_restart"`
	// Overridden gives, for each key of the file that a flag of `up` keeps from applying, that flag.
	Overridden map[string]string `json:"overridden"`
}

// reload applies the config file whole, or leaves everything as it is.
func (d *daemon) reload() (reloaded, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := d.applyFile(); err != nil {
		err = fmt.Errorf("reload refused, the previous settings stay in force: %w", err)
		d.setProblem("reload", &report.Warning{
			Code:    "reload-refused",
			Message: strings.ReplaceAll(err.Error(), "\n", "; "),
			Remedy:  "mend the file, then run `sudo pemi-router reload`",
		})
		return reloaded{}, err
	}
	d.log.Info("reloaded")
	keys := d.started.NeedRestart(d.config)
	var problem *report.Warning
	if len(keys) > 0 {
		problem = &report.Warning{
			Code:    "restart-needed",
			Message: "these changes need a restart: " + strings.Join(keys, ", "),
			Remedy:  "run `sudo systemctl restart pemi-router`, or `down` and `up`",
		}
	}
	d.setProblem("reload", problem)
	overridden := map[string]string{}
	for _, flag := range d.config.Overruled(d.opts.Flags) {
		overridden[flag.Key] = flag.Name
		d.log.Warn(overrideNote(flag.Key, flag.Name))
	}
	return reloaded{keys, overridden}, nil
}

func overrideNote(key, flag string) string {
	return fmt.Sprintf("the file's %s does not apply, because the router was started with %s: restart it without that flag", key, flag)
}

func (d *daemon) applyFile() error {
	next, err := d.load()
	if err != nil {
		return err
	}
	if !d.opts.Wait {
		added := slices.DeleteFunc(slices.Clone(next.Datapath.LANs), func(name string) bool {
			return slices.Contains(d.config.Datapath.LANs, name)
		})
		if err := missingLAN(added); err != nil {
			return err
		}
	}
	if err := d.path.Reconfigure(d.datapathOptions(next)); err != nil {
		return err
	}
	d.config = next
	d.ap.Reconfigure(next.AP)
	configureLog(d.log, next)
	d.dashboard.Configure(next.Dashboard)
	return nil
}
