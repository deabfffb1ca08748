package router

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"slices"
	"sync"
	"syscall"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"
	"github.com/sirupsen/logrus"
	"golang.org/x/term"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/hostwatch"
	"github.com/pemi-router/pemi-router/netstack/steer"
	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/datapath"
	"github.com/pemi-router/pemi-router/router/internal/host/ap"
	"github.com/pemi-router/pemi-router/router/internal/host/radio"
	"github.com/pemi-router/pemi-router/router/internal/reporting/control"
	"github.com/pemi-router/pemi-router/router/internal/reporting/dashboard"
	"github.com/pemi-router/pemi-router/router/internal/reporting/history"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
	"github.com/pemi-router/pemi-router/router/internal/reporting/shared"
	"github.com/pemi-router/pemi-router/router/internal/reporting/spool"
)

// Options say how to run the daemon.
type Options struct {
	Settings
	// Wait says to wait for interfaces that are not there yet, rather than fail.
	Wait bool
}

// daemon is a running router. Its fields are set before any goroutine starts,
// except those under mu.
type daemon struct {
	opts Options
	// started holds the settings at start-up, for those that need a restart.
	started *config.Config
	log     *logrus.Logger
	path    *datapath.Path
	ap      *ap.AccessPoint // nil unless we provide the network

	dashboard *dashboard.Server
	radio     radio.Roll
	roster    *shared.Snapshot[roster]
	history   *history.Recorder
	// comparing is held by the one comparison that may run.
	comparing sync.Mutex
	status    *shared.Snapshot[report.Status]
	clients   *shared.Snapshot[[]report.Client]
	// lastNames is for the devices that have left. Only takeClients uses it.
	lastNames map[string]string
	// visiting is nil unless the router runs for one assessment. It is closed when ready.
	visiting chan<- struct{}

	stop     context.CancelFunc
	stopping <-chan struct{}
	stopped  chan struct{} // closed once the host is as it was

	mu       sync.Mutex
	config   *config.Config
	detected string                      // the hotspot that was found, or the access point's interface
	problems map[string][]report.Warning // standing ones, by who found them
}

// Run runs the router until ctx ends or it is told to stop, and leaves the host
// as it found it. SIGHUP reloads the settings.
func Run(ctx context.Context, opts Options) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	return serve(ctx, opts, nil, hangups)
}

func serve(ctx context.Context, opts Options, visiting chan<- struct{}, hangups <-chan os.Signal) error {
	// A closed log must not end us before we have cleaned up.
	signal.Ignore(syscall.SIGPIPE)

	d := &daemon{opts: opts, visiting: visiting, log: logrus.New(), stopped: make(chan struct{}), problems: map[string][]report.Warning{}}
	d.status, d.clients, d.roster = shared.Part(d.takeStatus), shared.Part(d.takeClients), shared.Part(d.takeRoster)
	logged := spool.New(os.Stderr, func(lines int) {
		d.log.WithField("lines", lines).Warn("the log's reader stalled, and lines were lost")
	})
	defer logged.Close()
	d.log.SetOutput(logged)
	cfg, err := d.load()
	if err != nil {
		return err
	}
	d.started, d.config = cfg, cfg
	ctx, d.stop = context.WithCancel(ctx)
	d.stopping = ctx.Done()
	defer d.stop()
	configureLog(d.log, cfg)
	d.setProblem("country", cfg.AP.UnknownCountry())
	d.setProblem("passphrase", cfg.AP.UntypableKey())
	if err := d.findLANs(); err != nil {
		return err
	}
	// Without privileges, that is the cause to name, and not the socket's folder.
	if err := steer.Check(); err != nil {
		return err
	}
	server, err := control.Listen(cfg.Socket, cfg.Group)
	if err != nil {
		return err
	}
	defer server.Close()
	defer close(d.stopped)
	defer server.Unlink()
	return d.run(ctx, server, hangups)
}

func (d *daemon) run(ctx context.Context, server *control.Server, hangups <-chan os.Signal) (err error) {
	if d.path, err = datapath.Start(d.datapathOptions(d.config)); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.path.Close()) }()
	forAP, forChecks := hostwatch.NewBell(), hostwatch.NewBell()
	d.watchHost(ctx, forAP, forChecks)
	if err := d.startAccessPoint(ctx, forAP); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.stopAccessPoint()) }()

	d.history = history.New(d.started.StateDir(), d.usage, history.HostClock, d.problemsOf("history"))
	d.openDashboard()
	d.log.WithFields(logrus.Fields{
		"version": Version(), "lan": d.lans(d.config), "profile": d.config.Datapath.Engine.Profile,
	}).Info("ready")
	server.Serve(d.routes())
	if d.visiting != nil {
		close(d.visiting)
	}
	notify(systemd.SdNotifyReady)
	defer notify(systemd.SdNotifyStopping)

	var background sync.WaitGroup
	defer background.Wait()
	defer d.stop()
	background.Go(func() { d.feedWatchdog(ctx) })
	if d.visiting == nil { // a visitor leaves nothing behind
		background.Go(func() { d.history.Run(ctx) })
	}
	background.Go(func() { d.dashboard.Run(ctx) })
	background.Go(func() { d.watchRadio(ctx) })
	background.Go(func() { d.keepChecking(ctx, forChecks) })
	background.Go(func() { every(ctx, detectInterval, d.followHotspot) })
	background.Go(func() { every(ctx, time.Second, d.followDevices) })
	for {
		select {
		case <-hangups:
			_, _ = d.reload() // logs its own outcome
		case <-d.path.Done():
			return nil // Close says why
		case <-ctx.Done():
			d.log.Info("stopping")
			return nil
		}
	}
}

// load reads the settings. A visitor runs no access point and no dashboard.
func (d *daemon) load() (*config.Config, error) {
	cfg, err := d.opts.load()
	if err == nil && d.visiting != nil {
		cfg.AP, cfg.Dashboard, cfg.LogLevel = config.AP{}, dashboard.Config{}, "warn"
	}
	return cfg, err
}

// datapathOptions returns cfg's settings, but for those that need a restart.
func (d *daemon) datapathOptions(cfg *config.Config) datapath.Options {
	opts := d.withDevices(cfg)
	opts.LANs, opts.Log = d.lans(cfg), d.log
	opts.TUN, opts.Offload = d.started.Datapath.TUN, d.started.Datapath.Offload
	if d.visiting != nil {
		opts.Engine.Profile = engine.Observe
		for i := range opts.Overrides {
			opts.Overrides[i].Engine.Profile = engine.Observe
		}
	}
	return opts
}

// setProblem records or, with nil, clears the standing problem that source has
// found. The caller holds mu.
func (d *daemon) setProblem(source string, problem *report.Warning) {
	if problem == nil {
		d.setProblems(source, nil)
	} else {
		d.setProblems(source, []*report.Warning{problem})
	}
}

// problemsOf returns setProblem for a source that does not hold mu.
func (d *daemon) problemsOf(source string) func(*report.Warning) {
	return func(problem *report.Warning) {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.setProblem(source, problem)
	}
}

// setProblems replaces all that source has found, and logs what is new or has gone.
func (d *daemon) setProblems(source string, problems []*report.Warning) {
	var now []report.Warning
	for _, problem := range problems {
		if now = append(now, *problem); !slices.Contains(d.problems[source], *problem) {
			d.log.WithFields(logrus.Fields{"code": problem.Code, "remedy": problem.Remedy}).Warn(problem.Message)
		}
	}
	for _, old := range d.problems[source] {
		if !slices.Contains(now, old) {
			d.log.WithField("code", old.Code).Info("no longer: " + old.Message)
		}
	}
	d.problems[source] = now
}

// feedWatchdog tells systemd that we live, for as long as the packet loop does.
func (d *daemon) feedWatchdog(ctx context.Context) {
	timeout, _ := systemd.SdWatchdogEnabled(false)
	if timeout <= 0 {
		return
	}
	every(ctx, timeout/4, func() {
		if d.path.Alive() {
			notify(systemd.SdNotifyWatchdog)
		}
	})
}

// notify does nothing unless systemd started us.
func notify(state string) { _, _ = systemd.SdNotify(false, state) }

func every(ctx context.Context, interval time.Duration, do func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			do()
		case <-ctx.Done():
			return
		}
	}
}

func configureLog(log *logrus.Logger, cfg *config.Config) {
	if level, err := logrus.ParseLevel(cfg.LogLevel); err == nil {
		log.SetLevel(level)
	}
	if cfg.LogFormat == "json" {
		log.SetFormatter(&logrus.JSONFormatter{})
		return
	}
	_, inJournal := os.LookupEnv("JOURNAL_STREAM") // which stamps lines itself
	log.SetFormatter(&logrus.TextFormatter{FullTimestamp: true, DisableTimestamp: inJournal, ForceColors: term.IsTerminal(syscall.Stderr)})
}

// lans lists the interfaces to serve under cfg.
func (d *daemon) lans(cfg *config.Config) []string {
	names := slices.Clone(cfg.Datapath.LANs)
	if d.detected != "" && (len(names) == 0 || d.ap != nil) && !slices.Contains(names, d.detected) {
		names = append(names, d.detected)
	}
	return names
}
