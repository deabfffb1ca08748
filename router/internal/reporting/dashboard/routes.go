package dashboard

import (
	"context"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/netip"
	"path"
	"strconv"
	"time"

	"github.com/pemi-router/pemi-router/router/internal/analysis/recorder"
	"github.com/pemi-router/pemi-router/router/internal/reporting/control"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
	"github.com/pemi-router/pemi-router/router/internal/reporting/shared"
	"github.com/pemi-router/pemi-router/router/internal/trace"
)

//go:embed web
var web embed.FS

// Naming the types keeps the host's MIME tables out of it, and out of memory.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
	"":      "text/plain; charset=utf-8",
}

func (s *Server) routes() http.Handler {
	mux := http.NewServeMux()
	status := shared.New(s.source.Status)
	scraped := shared.New(func() snapshot {
		now := s.source.Status()
		return snapshot{Status: now, Healthy: now.Fault() == nil, Known: s.source.Clients()}
	})
	mux.HandleFunc("GET /", serveFile)
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		if fault := s.fault(status); fault != "" {
			http.Error(w, fault, http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})
	mux.Handle("GET /metrics", metricsHandler(func() snapshot {
		if !s.source.Alive() {
			return snapshot{}
		}
		return scraped.Get()
	}))
	mux.Handle("GET /page/state", control.Shared(s.privileged, func(privileged bool) control.Encoded { return control.Encode(s.state(privileged)) }))
	for _, span := range []string{report.Live, report.Hour, report.Day, report.Month} {
		mux.Handle("GET /page/history/"+span, control.Shared(s.privileged, func(bool) control.Encoded { return control.Encode(s.source.History(span)) }))
	}
	mux.Handle("GET /page/timeline/"+s.run+"/{flow}", s.timelineHandler())
	return mux
}

func serveFile(w http.ResponseWriter, r *http.Request) {
	name := r.URL.Path
	if name == "/" {
		name = "/index.html"
	}
	content, err := fs.ReadFile(web, "web"+name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", contentTypes[path.Ext(name)])
	_, _ = w.Write(content) // the browser may have gone
}

func writeJSON(w http.ResponseWriter, v any) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(v) // the browser may have gone
}

const stalled = "the packet loop is not running"

// fault says why the router is doing nothing at all, or "" if it is healthy.
// A stalled loop is not asked for its status, which it could not give.
func (s *Server) fault(status *shared.Snapshot[report.Status]) string {
	if !s.source.Alive() {
		return stalled
	}
	if warning := new(status.Get()).Fault(); warning != nil {
		return warning.Message
	}
	return ""
}

// A timeline is a fresh recording of one flow, within these bounds.
const (
	timelineLength     = time.Second
	maxTimelineRecords = 4000
	maxTimelines       = 4
)

func (s *Server) timelineHandler() http.Handler {
	slots := make(chan struct{}, maxTimelines)
	errFull := errors.New("the timeline is full")
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		flow, err := strconv.ParseUint(r.PathValue("flow"), 10, 64)
		if err != nil || flow == 0 {
			http.NotFound(w, r)
			return
		}
		select {
		case slots <- struct{}{}:
			defer func() { <-slots }()
		case <-r.Context().Done():
			return
		}
		ctx, cancel := context.WithTimeout(r.Context(), timelineLength)
		defer cancel()
		records := []trace.Record{}
		_ = recorder.Run(ctx, s.source.Tap(flow, maxTimelineRecords), func(batch []trace.Record) error {
			for _, record := range batch {
				if record.Type != trace.RTT {
					record.ID, record.Remote, record.TCP = trace.ID{}, netip.AddrPort{}, nil // payload bytes, peers and sequence numbers are for those who may trace
					records = append(records, record)
				}
			}
			if len(records) >= maxTimelineRecords {
				return errFull
			}
			return nil
		})
		writeJSON(w, records)
	})
}
