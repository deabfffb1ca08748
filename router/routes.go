package router

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"

	"github.com/pemi-router/pemi-router/router/internal/analysis/recorder"
	"github.com/pemi-router/pemi-router/router/internal/reporting/control"
	"github.com/pemi-router/pemi-router/router/internal/reporting/household"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
	"github.com/pemi-router/pemi-router/router/internal/trace"
)

// The control socket's routes.
const (
	statusRoute  = "/v1/status"
	clientsRoute = "/v1/clients"
	flowsRoute   = "/v1/flows"
	reloadRoute  = "/v1/reload"
	downRoute    = "/v1/down"
	traceRoute   = "/v1/trace"
	assessRoute  = "/v1/assess"
	historyRoute = "/v1/history"
	compareRoute = "/v1/compare"
	pauseRoute   = "/v1/pause"
	resumeRoute  = "/v1/resume"
)

const (
	maxTraces = 2
	// traceQueue is about 3 MB of events, for the moments when the file is slow.
	traceQueue = 1 << 14
)

// The lists are wrapped in objects, so that fields can be added beside them.
type (
	clientList struct {
		Clients []report.Client `json:"clients"`
	}
	flowList struct {
		Flows []report.Flow `json:"flows"`
	}
)

func (d *daemon) routes() http.Handler {
	mux := http.NewServeMux()
	handle := func(pattern string, answer func(*http.Request) (any, error)) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			result, err := answer(r)
			control.Reply(w, result, err)
		})
	}
	share := func(route string, encode func(privileged bool) control.Encoded) {
		mux.Handle("GET "+route, control.Shared(control.IsPrivileged, encode))
	}
	share(statusRoute, func(bool) control.Encoded { return control.Encode(d.Status()) })
	share(clientsRoute, func(bool) control.Encoded { return control.Encode(clientList{d.Clients()}) })
	share(flowsRoute, func(privileged bool) control.Encoded {
		return control.EncodeList("flows", d.path.Flows(), func(f *report.Flow) {
			if !privileged {
				f.Remote = ""
			}
		})
	})
	handle("POST "+reloadRoute, func(*http.Request) (any, error) { return d.reload() })
	handle("POST "+pauseRoute, d.pause)
	handle("POST "+resumeRoute, d.resume)
	mux.HandleFunc("POST "+compareRoute, d.serveComparison)
	mux.Handle("GET "+historyRoute, d.historyHandler())
	handle("POST "+downRoute, func(*http.Request) (any, error) {
		d.stop()
		<-d.stopped
		return struct{}{}, nil
	})
	mux.Handle("GET "+traceRoute, control.Privileged(d.traceHandler()))
	mux.Handle("GET "+assessRoute, control.Privileged(http.HandlerFunc(d.serveAssessment)))
	return mux
}

// traceHandler streams a trace until its reader hangs up.
func (d *daemon) traceHandler() http.Handler {
	slots := make(chan struct{}, maxTraces)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		flow, _ := strconv.ParseUint(r.FormValue("flow"), 10, 64) // all flows if absent
		if flow != 0 && !slices.ContainsFunc(d.Flows(), func(f report.Flow) bool { return f.ID == flow }) {
			http.Error(w, fmt.Sprintf("there is no flow %d: `pemi-router flows` lists them", flow), http.StatusNotFound)
			return
		}
		select {
		case slots <- struct{}{}:
			defer func() { <-slots }()
		default:
			http.Error(w, fmt.Sprintf("%d traces are being recorded already: stop one first", maxTraces), http.StatusTooManyRequests)
			return
		}
		header := trace.Header{Origin: d.path.Origin().UTC(), Router: Version(), Profile: d.Status().Profile}
		// A reader that has gone needs no error.
		_ = recorder.Stream(r.Context(), d.path.Tap(flow, traceQueue), header, w)
	})
}

// Status reports on the router, with every standing problem.
func (d *daemon) Status() report.Status { return d.status.Get() }

func (d *daemon) takeStatus() report.Status {
	status := d.path.Status()
	status.Version = Version()
	status.LANs, status.Warnings = notNil(status.LANs), notNil(status.Warnings)
	d.mu.Lock()
	for _, source := range slices.Sorted(maps.Keys(d.problems)) {
		status.Warnings = append(status.Warnings, d.problems[source]...)
	}
	d.mu.Unlock()
	status.Today, status.Totals = d.history.Today()
	household.Summarise(&status, d.Clients())
	return status
}

// Flows lists the QUIC and TCP flows.
func (d *daemon) Flows() []report.Flow { return notNil(d.path.Flows()) }

// notNil makes an empty list [] in JSON, rather than null.
func notNil[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}
