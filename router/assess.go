package router

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/pemi-router/pemi-router/router/internal/reporting/control"
	"github.com/pemi-router/pemi-router/router/internal/reporting/display"
	"github.com/pemi-router/pemi-router/router/internal/reporting/judge"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
	"github.com/pemi-router/pemi-router/router/internal/reporting/text"
)

// AssessOptions say what to watch, and for how long.
type AssessOptions struct {
	// Settings apply if no router runs.
	Settings
	// LANs limits the result to the clients of these interfaces.
	LANs     []string
	Duration time.Duration
	JSON     bool
}

// MaxAssessDuration is the longest that an assessment can watch.
const MaxAssessDuration = judge.MaxSpan

// CheckAssessDuration refuses a time that an assessment cannot cover.
func CheckAssessDuration(d time.Duration) error {
	if d <= 0 || d > MaxAssessDuration {
		return fmt.Errorf("the duration is %v, want more than 0 and at most %v", d, MaxAssessDuration)
	}
	return nil
}

// How an assessment ended.
const (
	endedInTime      = "time"
	endedInterrupted = "interrupted"
	endedStopped     = "router-stopped"
)

// Assess watches the traffic, and says for each client whether the router helps or
// would. If no router runs, it attaches for that time, and copies and holds nothing.
// When ctx ends it gives the result so far. Progress goes to log.
func (r Remote) Assess(ctx context.Context, stdout, log io.Writer, opts AssessOptions) error {
	if err := CheckAssessDuration(opts.Duration); err != nil {
		return err
	}
	if err := missingLAN(opts.LANs); err != nil {
		return err
	}
	// A terminal that closes must not end us before we have let go.
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGHUP)
	defer stop()

	result, err := r.watch(ctx, newProgress(log), opts)
	if err != nil {
		return err
	}
	if opts.JSON {
		writeJSON(stdout, result, true)
	} else {
		display.Assessment(stdout, result)
	}
	return nil
}

// watch has let go of the host by the time it returns, whatever its readers do.
func (r Remote) watch(ctx context.Context, meter *progress, opts AssessOptions) (result report.Assessment, err error) {
	defer meter.spooled()()
	route := assessRoute + "?" + url.Values{"lan": opts.LANs, "duration": {opts.Duration.String()}}.Encode()
	stream, err := r.client.Stream(ctx, route)
	how, attached := "through the running router", errors.Is(err, control.ErrNotRunning)
	if attached {
		var detach func() error
		if detach, err = attachToObserve(opts.Settings); err != nil {
			return result, err
		}
		defer func() { err = errors.Join(err, detach()) }()
		how = "without repairing anything"
		stream, err = r.client.Stream(ctx, route)
	}
	if err != nil && ctx.Err() != nil { // interrupted before the first result
		stream, err = http.NoBody, nil
	}
	if err != nil {
		return result, err
	}
	defer stream.Close()

	meter.say("Watching for %s, %s; Ctrl-C gives the result so far.\nMeanwhile, %s.", opts.Duration, how, judge.HowToGetTraffic)
	result = follow(stream, meter, opts.Duration)
	if result.Attached = attached; ctx.Err() != nil {
		result.Ended = cmp.Or(result.Ended, endedInterrupted)
	}
	if result.Ended == "" {
		result.Ended = endedStopped
		meter.say("warning: the router stopped, so this is the result so far")
	}
	// A fault that came meanwhile, and not a want of traffic, may be why nothing was seen.
	var status report.Status
	if len(result.Clients) == 0 && r.client.Get(context.WithoutCancel(ctx), statusRoute, &status) == nil {
		if fault := status.Fault(opts.LANs...); fault != nil {
			return result, fault
		}
	}
	return result, nil
}

// follow returns the last of the results that the router sends.
func follow(stream io.Reader, meter *progress, length time.Duration) report.Assessment {
	defer meter.erase()
	latest := report.Assessment{Overall: judge.Overall(nil), Clients: []report.Assessed{}}
	for results := json.NewDecoder(stream); ; {
		var next report.Assessment
		if results.Decode(&next) != nil {
			return latest
		}
		latest = next
		meter.update(func() string {
			const width = 24
			var bytes uint64
			for _, client := range latest.Clients {
				bytes += client.BytesDown + client.TCPBytesDown
			}
			done := min(int(width*latest.Seconds/length.Seconds()), width)
			return fmt.Sprintf("[%s%s] %.0f of %.0f s, %s, %s", strings.Repeat("#", done), strings.Repeat(".", width-done),
				latest.Seconds, length.Seconds(), text.Count(len(latest.Clients), "client"), text.Bytes(bytes))
		})
	}
}

// attachToObserve runs a router that only watches, until detach is called.
func attachToObserve(settings Settings) (detach func() error, err error) {
	ctx, cancel := context.WithCancel(context.Background())
	ready, done := make(chan struct{}), make(chan error, 1)
	go func() { done <- serve(ctx, Options{Settings: settings}, ready, nil) }()
	detach = func() error {
		cancel()
		return <-done
	}
	select {
	case <-ready:
		return detach, nil
	case err := <-done:
		cancel()
		return nil, err
	}
}
