package router

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"net/http"
	"time"

	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/reporting/control"
	"github.com/pemi-router/pemi-router/router/internal/reporting/display"
	"github.com/pemi-router/pemi-router/router/internal/reporting/history"
	"github.com/pemi-router/pemi-router/router/internal/reporting/household"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// Spans lists those that the history has.
var Spans = []string{report.Hour, report.Day, report.Month}

// History returns one span of the history.
func (d *daemon) History(span string) report.History { return d.history.History(span) }

func (d *daemon) historyHandler() http.Handler {
	handlers := map[string]http.Handler{}
	for _, span := range Spans {
		handlers[span] = control.Shared(control.IsPrivileged, func(bool) control.Encoded { return control.Encode(d.History(span)) })
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if handler := handlers[r.FormValue("span")]; handler != nil {
			handler.ServeHTTP(w, r)
		} else {
			http.Error(w, fmt.Sprintf("want span=SPAN, with one of %v", Spans), http.StatusBadRequest)
		}
	})
}

// HistoryOptions say which part of the history to show.
type HistoryOptions struct {
	// ConfigPath leads to the file, if no router runs.
	ConfigPath string
	// Span is one of [Spans], and Device a name or an address. Empty means all.
	Span, Device string
	JSON         bool
}

// History shows what the devices' traffic has been. If no router runs, it reads the file.
func (r Remote) History(ctx context.Context, w io.Writer, opts HistoryOptions) error {
	all, spans := report.History{Spans: map[string]report.Span{}}, Spans
	if opts.Span != "" {
		spans = []string{opts.Span}
	}
	for _, span := range spans {
		part, err := r.span(ctx, opts.ConfigPath, span)
		if err != nil {
			return err
		}
		maps.Copy(all.Spans, part.Spans)
		all.Comparisons, all.Problem = part.Comparisons, cmp.Or(all.Problem, part.Problem)
	}
	if opts.Device != "" {
		ids, err := r.findInHistory(ctx, opts)
		if err != nil {
			return err
		}
		all = all.Only(ids...)
	}
	if opts.JSON {
		writeJSON(w, all, true)
	} else {
		display.History(w, all, opts.Span != "")
	}
	return nil
}

func (r Remote) span(ctx context.Context, configPath, span string) (h report.History, err error) {
	if err = r.client.Get(ctx, historyRoute+"?span="+span, &h); errors.Is(err, control.ErrNotRunning) {
		return storedHistory(configPath, span)
	}
	return h, err
}

func storedHistory(configPath, span string) (stored report.History, err error) {
	cfg, err := config.Load(configPath, nil)
	if err == nil {
		stored, err = history.Read(cfg.StateDir(), span, time.Now())
	}
	if errors.Is(err, fs.ErrPermission) {
		err = fmt.Errorf("the router is not running, and only root may read its files: use sudo (%w)", err)
	}
	return stored, err
}

// findInHistory knows the devices that are connected, and those of the last month. A name may
// mean several, as when a phone has changed its MAC address.
func (r Remote) findInHistory(ctx context.Context, opts HistoryOptions) (ids []string, err error) {
	var known clientList
	_ = r.client.Get(ctx, clientsRoute, &known) // none, if no router runs
	month, err := r.span(ctx, opts.ConfigPath, report.Month)
	if err != nil {
		return nil, err
	}
	for _, device := range month.Spans[report.Month].Devices {
		known.Clients = append(known.Clients, report.Client{Device: report.Device{ID: device.ID}, Name: device.Name})
	}
	found, err := household.FindAll(known.Clients, opts.Device)
	for _, c := range found {
		ids = append(ids, c.ID)
	}
	if err != nil && month.Problem != "" {
		err = fmt.Errorf("%w; %s", err, month.Problem)
	}
	return ids, err
}
