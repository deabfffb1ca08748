package router

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/router/internal/reporting/compare"
	"github.com/pemi-router/pemi-router/router/internal/reporting/display"
	"github.com/pemi-router/pemi-router/router/internal/reporting/household"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
	"github.com/pemi-router/pemi-router/router/internal/reporting/text"
)

// DefaultTurns is how often a comparison switches repair off.
const DefaultTurns = compare.DefaultTurns

const (
	// withholdFor is renewed while a turn lasts, so repair comes back by itself if we do not.
	withholdFor = 2 * time.Second
	// endedPaused says that the owner or a reload switched the device's repair off meanwhile.
	endedPaused = "paused"
)

// CheckTurns refuses a number of turns that a comparison cannot have.
func CheckTurns(turns int) error {
	if turns < compare.LeastTurns || turns > compare.MostTurns {
		return fmt.Errorf("there are %d turns, want %d to %d", turns, compare.LeastTurns, compare.MostTurns)
	}
	return nil
}

// serveComparison streams the result so far, a line of JSON each second, for as long as
// its reader stays. The turns are taken here, so no end of the command can leave repair off.
func (d *daemon) serveComparison(w http.ResponseWriter, r *http.Request) {
	turns, err := strconv.Atoi(cmp.Or(r.URL.Query().Get("turns"), strconv.Itoa(DefaultTurns)))
	if err = cmp.Or(err, CheckTurns(turns)); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	if !d.comparing.TryLock() {
		http.Error(w, "another `pemi-router compare` is running: wait for it, or stop it", http.StatusConflict)
		return
	}
	defer d.comparing.Unlock()
	device, err := d.comparable(r)
	if err != nil {
		http.Error(w, err.Error(), http.StatusConflict)
		return
	}
	out := http.NewResponseController(w)
	send := func(c report.Comparison) bool {
		_ = out.SetWriteDeadline(time.Now().Add(time.Second))
		return json.NewEncoder(w).Encode(c) == nil && out.Flush() == nil
	}
	result := d.takeTurns(r.Context(), device, turns, send)
	if result.Outcome != report.TooFewTurns {
		d.history.AddComparison(result)
	}
	send(result)
}

// comparable returns the device that the request names, or else the one that downloads fastest.
func (d *daemon) comparable(r *http.Request) (report.Client, error) {
	if fault := new(d.Status()).Fault(); fault != nil {
		return report.Client{}, fault
	}
	device, err := d.device(r)
	if err != nil || device.ID != "" {
		return device, cmp.Or(err, unrepaired(device))
	}
	if clients := d.Clients(); len(clients) > 0 {
		device = slices.MaxFunc(clients, func(a, b report.Client) int { return cmp.Compare(a.DownMbit, b.DownMbit) })
	}
	if device.ID == "" || !device.InUse() {
		return device, errors.New("no device is downloading: start a download that takes three minutes or more, and try again")
	}
	return device, unrepaired(device)
}

func unrepaired(c report.Client) error {
	switch name := text.Plain(c.Label()); {
	case c.Paused:
		return fmt.Errorf("repair is paused for %s, so there is nothing to compare: run `pemi-router resume`", name)
	case c.Excluded:
		return fmt.Errorf("%s is off under [clients], so there is nothing to compare", name)
	case c.Profile == string(engine.Observe):
		return fmt.Errorf("the profile of %s is observe, which never repairs, so there is nothing to compare", name)
	}
	return nil
}

func (d *daemon) takeTurns(ctx context.Context, device report.Client, turns int, send func(report.Comparison) bool) report.Comparison {
	defer d.path.Withhold(device.ID, 0)
	stopwatch, began, ticker := compare.New(turns), time.Now(), time.NewTicker(compare.Interval)
	defer ticker.Stop()
	result := func(ended string) report.Comparison {
		c := stopwatch.Result()
		c.ID, c.Name, c.Start, c.Ended = device.ID, device.Name, began.Truncate(time.Second), cmp.Or(c.Ended, ended)
		return c
	}
	// Listing the devices may take longer than a withholding lasts.
	var switchedOff atomic.Bool
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go every(ctx, time.Second, func() {
		if now, err := household.Find(d.Clients(), device.ID); err == nil && unrepaired(now) != nil {
			switchedOff.Store(true)
		}
	})
	previous, bytes := d.totalsOf(device.ID), uint64(0)
	for step, withheld := 0, false; ; step++ {
		if switchedOff.Load() {
			return result(endedPaused)
		}
		if step%int(time.Second/compare.Interval) == 0 && !send(result("")) {
			return result(endedInterrupted)
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return result(endedInterrupted)
		case <-d.stopping:
			return result(endedStopped)
		}
		totals := d.totalsOf(device.ID)
		previous, bytes = totals, bytes+totals.Since(previous).Down()
		if stopwatch.Step(time.Since(began), bytes); result("").Ended != "" {
			return result("")
		}
		if !stopwatch.Repair() {
			d.path.Withhold(device.ID, withholdFor)
		} else if withheld {
			d.path.Withhold(device.ID, 0)
		}
		withheld = !stopwatch.Repair()
	}
}

func (d *daemon) totalsOf(id string) report.Totals {
	for _, usage := range d.path.Usage() {
		if usage.ID == id {
			return usage.Totals
		}
	}
	return report.Totals{}
}

// CompareOptions say whose download to measure.
type CompareOptions struct {
	// Device is empty for the one that downloads fastest.
	Device string
	Turns  int
	JSON   bool
}

// Compare measures a running download with and without repair. When ctx ends it gives
// the result so far. Progress goes to log.
func (r Remote) Compare(ctx context.Context, stdout, log io.Writer, opts CompareOptions) error {
	query := forDevice(opts.Device)
	query.Set("turns", strconv.Itoa(opts.Turns))
	stream, err := r.client.PostStream(ctx, compareRoute+"?"+query.Encode())
	if err != nil {
		return err
	}
	defer stream.Close()
	result := followTurns(stream, newProgress(log), opts.Turns)
	if ctx.Err() != nil {
		result.Ended = cmp.Or(result.Ended, endedInterrupted)
	}
	result.Ended = cmp.Or(result.Ended, endedStopped)
	if opts.JSON {
		writeJSON(stdout, result, true)
	} else if result.Outcome != report.TooFewTurns {
		display.Comparison(stdout, result)
	}
	if result.Outcome == report.TooFewTurns {
		return fmt.Errorf("too few turns to compare, because %s; repair is as it was", display.WhyEnded(result))
	}
	return nil
}

func followTurns(stream io.Reader, meter *progress, turns int) report.Comparison {
	defer meter.spooled()()
	defer meter.erase()
	latest := compare.New(turns).Result()
	for results := json.NewDecoder(stream); ; {
		var next report.Comparison
		if results.Decode(&next) != nil {
			return latest
		}
		if latest.ID == "" {
			meter.say("Switching repair off and on %d times for %s, which must keep downloading.\nThis takes about two minutes; Ctrl-C gives the result so far.", turns, chosen{next.ID, next.Name})
		}
		latest = next
		meter.update(func() string {
			done := min(len(latest.With.Turns)+len(latest.Without.Turns), 2*turns)
			return fmt.Sprintf("%.0f s: turn %d of %d, repair %s", latest.Seconds, done+1, 2*turns+1, [...]string{"on", "off"}[done%2])
		})
	}
}
