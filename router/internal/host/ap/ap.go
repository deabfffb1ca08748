// Package ap makes the host a whole router: it gives the LAN an address, turns on
// forwarding and NAT, and runs hostapd and dnsmasq.
//
// Each change to the host is written to a journal before it is made, so that
// [Cleanup] can undo it after a crash. The children outlive a crash, and clients
// keep their network until then.
package ap

import (
	"cmp"
	"context"
	"errors"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/pemi-router/pemi-router/netstack/hostwatch"
	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

const (
	// checkInterval is how often we look even though nothing is known to have changed.
	checkInterval = 10 * time.Second
	// restInterval is the least time between two looks, however much changes.
	restInterval = 500 * time.Millisecond
	// maxRetryInterval bounds the pause, doubled each time, after a failure.
	maxRetryInterval = 16 * time.Second
)

// AccessPoint keeps the network up, through dead children, cleared firewalls and
// an interface that comes and goes.
type AccessPoint struct {
	dirs    folders
	log     logrus.FieldLogger
	changed hostwatch.Bell
	names   nameCheck
	// mends counts the rounds that changed the host.
	mends atomic.Uint32

	stop    context.CancelFunc
	running sync.WaitGroup

	converging sync.Mutex
	network    *network // nil until there is an interface

	mu      sync.Mutex
	cfg     config.AP
	name    string
	problem *report.Warning
	givenUp []*report.Warning
}

// RunDir returns where the router with that control socket keeps its journal and its
// children's configs.
func RunDir(socket string) string {
	absolute, _ := filepath.Abs(socket)
	return strings.TrimSuffix(absolute, ".sock") + ".ap"
}

// folders are for what goes with a boot, and for what outlasts one.
type folders struct{ run, state string }

// Start brings the network up. If that fails it leaves the host as it was and
// returns the cause, or, with wait, keeps trying in the background. The caller rings
// changed when the host may have changed.
func Start(ctx context.Context, cfg *config.Config, wait bool, changed hostwatch.Bell, log logrus.FieldLogger) (*AccessPoint, error) {
	a := &AccessPoint{cfg: cfg.AP, dirs: folders{RunDir(cfg.Socket), cfg.StateDir()}, log: log, changed: changed}
	a.names.due = hostwatch.NewBell()
	if !wait {
		if err := a.converge(ctx); err != nil {
			return nil, errors.Join(err, a.tearDown())
		}
	}
	ctx, a.stop = context.WithCancel(ctx)
	a.running.Go(func() { a.keep(ctx) })
	a.running.Go(func() { a.checkNames(ctx) })
	return a, nil
}

// Reconfigure applies what needs no restart: the pool, fixed addresses, the leases' length and
// DNS. Those that were written for another subnet wait for it. It may be called on nil.
func (a *AccessPoint) Reconfigure(next config.AP) {
	if a == nil {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if next.Enabled() && next.Address == a.cfg.Address && !reflect.DeepEqual(next.DHCP, a.cfg.DHCP) {
		a.cfg.DHCP = next.DHCP
		a.changed.Ring()
	}
}

// Unmended returns the faults that look finds on the host, unless the access point had changes of its
// own to make meanwhile: then they may be gone, and ok is false. It may be called on nil.
func (a *AccessPoint) Unmended(ctx context.Context, look func() []*report.Warning) (faults []*report.Warning, ok bool) {
	if a == nil {
		return look(), true
	}
	before := a.mends.Load()
	faults = look()
	if _, problem := a.State(); len(faults) > 0 && problem == nil { // a failure is tried again in its own time
		_ = a.converge(ctx) // State has the outcome
	}
	return faults, len(faults) == 0 || a.mends.Load() == before
}

// State returns the interface that is being served, if any, and what stands in
// the way, if anything.
func (a *AccessPoint) State() (name string, problem *report.Warning) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.name, a.problem
}

func (a *AccessPoint) settings() config.AP {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.cfg
}

// Shortfalls lists what the network lacks although it is up.
func (a *AccessPoint) Shortfalls() []*report.Warning {
	a.mu.Lock()
	defer a.mu.Unlock()
	clashes := slices.ContainsFunc(a.givenUp, func(w *report.Warning) bool { return w.Code == subnetInUse }) // which is then the cause
	if problem := cmp.Or(CheckResolver(a.cfg), a.names.problem.Load()); problem != nil && a.problem == nil && !clashes {
		return append(slices.Clip(a.givenUp), problem)
	}
	return a.givenUp
}

// Close stops the children and undoes every change.
func (a *AccessPoint) Close() error {
	a.stop()
	a.running.Wait()
	return a.tearDown()
}

func (a *AccessPoint) keep(ctx context.Context) {
	for retry := restInterval; ctx.Err() == nil; {
		if a.converge(ctx) != nil {
			retry = min(2*retry, maxRetryInterval)
			hostwatch.Rest(ctx, retry)
			continue
		}
		retry = restInterval
		hostwatch.Rest(ctx, restInterval)
		a.changed.Await(ctx, checkInterval)
	}
}

// converge does whatever is needed for the network to be up, and records the result.
func (a *AccessPoint) converge(ctx context.Context) (err error) {
	a.converging.Lock()
	defer a.converging.Unlock()
	cfg := a.settings()
	if a.network != nil && a.network.gone() {
		a.log.WithField("lan", a.network.name).Warn("the access point's interface has gone")
		err = a.tearDown()
	}
	if a.network != nil && !cfg.Wireless() && checkWayOut(a.network.name, cfg) != nil {
		err = a.tearDown() // the next check says why
	}
	if a.network == nil && err == nil {
		a.network, err = newNetwork(cfg, a.dirs, a.changed, a.log)
	}
	if err == nil {
		if a.names.hung.Swap(false) {
			a.log.Warn("dnsmasq no longer answers; starting it again")
			a.network.dhcp.dnsmasq.stop()
		}
		a.network.cfg = cfg
		if err = a.network.converge(ctx); a.network.mended {
			a.mends.Add(1)
		}
	}
	var name string
	var givenUp []*report.Warning
	if a.network != nil {
		name, givenUp = a.network.name, a.network.givenUp()
		a.names.follow(a.network.uplink, a.network.dhcp.dnsmasq.run)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.name, a.problem, a.givenUp = name, asProblem(err), givenUp
	return err
}

func (a *AccessPoint) tearDown() error {
	if a.network == nil {
		return nil
	}
	a.network.stop()
	a.network = nil
	return Cleanup(a.dirs.run)
}

func asProblem(err error) *report.Warning {
	if problem, ok := errors.AsType[*report.Warning](err); ok || err == nil {
		return problem
	}
	return &report.Warning{Code: "ap-failed", Message: "the access point is not up: " + err.Error(), Remedy: "run `sudo pemi-router doctor`"}
}
