package dashboard

import (
	"context"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/router/internal/analysis/recorder"
	"github.com/pemi-router/pemi-router/router/internal/datapath"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
	"github.com/pemi-router/pemi-router/router/internal/trace"
)

// fakeRouter reports what a test puts in it.
type fakeRouter struct {
	status  report.Status
	clients []report.Client
	flows   []report.Flow
	stalled bool
	events  chan datapath.Event
}

func attachedRouter() *fakeRouter {
	return &fakeRouter{status: report.Status{Version: "1", LANs: []report.LAN{{Name: "wlan0", Attached: true}}}}
}

func (r *fakeRouter) Status() report.Status         { return r.status }
func (r *fakeRouter) Clients() []report.Client      { return r.clients }
func (r *fakeRouter) Flows() []report.Flow          { return slices.Clone(r.flows) }
func (r *fakeRouter) Alive() bool                   { return !r.stalled }
func (r *fakeRouter) Trusts(uint32) bool            { return false }
func (r *fakeRouter) History(string) report.History { return report.History{} }
func (r *fakeRouter) Tap(uint64, int) recorder.Tap  { return r }
func (r *fakeRouter) Events() <-chan datapath.Event { return r.events }
func (r *fakeRouter) Dropped() uint64               { return 0 }
func (r *fakeRouter) Close()                        {}

func newServer(source Source, cfg Config, problem func(*report.Warning)) *Server {
	log := logrus.New()
	log.SetOutput(io.Discard)
	return New(source, cfg, log, problem)
}

// serve passes the server a request that arrived at the address local.
func serve(s *Server, local, method, url string, headers ...string) *httptest.ResponseRecorder {
	ctx := context.WithValue(context.Background(), http.LocalAddrContextKey, &net.TCPAddr{IP: net.ParseIP(local)})
	r, w := httptest.NewRequestWithContext(ctx, method, url, nil), httptest.NewRecorder()
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Header.Set(name, value)
	}
	s.guard(s.routes()).ServeHTTP(w, r)
	return w
}

func get(s *Server, path string) *httptest.ResponseRecorder {
	return serve(s, "127.0.0.1", http.MethodGet, "http://localhost"+path)
}

func TestWhoIsAnswered(t *testing.T) {
	const (
		loopback, lan = "127.0.0.1", "192.168.1.1"
		bearer        = "Authorization: Bearer sesame"
	)
	own, _ := os.Hostname()
	open, locked := Config{}, Config{Token: "sesame", Hosts: []string{"ap.example"}}
	for _, c := range []struct {
		cfg                 Config
		local, host, header string
		want                int
	}{
		{open, loopback, "localhost:7364", "", 200},
		{open, loopback, "LocalHost.:9999", "", 200},
		{open, loopback, "[::1]:7364", "", 200},
		{open, loopback, own + ".local", "", 200},
		{open, loopback, "rebound.example:7364", "", 403},
		{open, loopback, "localhost.rebound.example", "", 403},
		{open, loopback, "203.0.113.9", "", 403},
		{open, loopback, "localhost", "Sec-Fetch-Site: cross-site", 403},
		{open, lan, lan, "", 401},
		{locked, lan, lan, "", 401},
		{locked, loopback, "localhost", "", 401},
		{locked, lan, lan, "Authorization: Bearer sesam", 401},
		{locked, lan, lan, "Authorization: sesame", 401},
		{locked, lan, lan, bearer, 200},
		{locked, lan, "AP.example:7364", bearer, 200},
		{locked, lan, lan, "Authorization: Basic bWU6c2VzYW1l", 200},
		{locked, lan, "rebound.example", bearer, 403},
	} {
		for _, path := range []string{"/main.js", "/metrics", "/healthz", "/page/state", "/page/history/day"} {
			if got := serve(newServer(attachedRouter(), c.cfg, nil), c.local, http.MethodGet, "http://"+c.host+path, c.header); got.Code != c.want {
				t.Errorf("%s with %+v: status %d", path, c, got.Code)
			}
		}
	}
}

func TestPageIsReadOnlyAndSelfContained(t *testing.T) {
	s := newServer(attachedRouter(), Config{}, nil)
	page := get(s, "/")
	if page.Code != 200 || !strings.HasPrefix(page.Header().Get("Content-Security-Policy"), "default-src 'none'") || strings.Contains(page.Body.String(), "//") {
		t.Errorf("status %d, headers %v, page %s", page.Code, page.Header(), page.Body)
	}
	if got := serve(s, "127.0.0.1", http.MethodPost, "http://localhost/"); got.Code != http.StatusMethodNotAllowed {
		t.Errorf("POST: status %d", got.Code)
	}
	for path, want := range map[string]int{"/uplot/LICENSE": 200, "/uplot": 404, "/nothing": 404, "/page/timeline/" + s.run + "/0": 404, "/page/timeline/an-earlier-run/1": 404} {
		if got := get(s, path); got.Code != want {
			t.Errorf("%s: status %d, want %d", path, got.Code, want)
		}
	}
}

func TestHealth(t *testing.T) {
	for want, router := range map[string]*fakeRouter{"packet loop": {stalled: true}, "no LAN": {}} {
		s := newServer(router, Config{}, nil)
		if got := get(s, "/healthz"); got.Code != http.StatusServiceUnavailable || !strings.Contains(got.Body.String(), want) {
			t.Errorf("status %d, %q; want 503 and %q", got.Code, got.Body, want)
		}
		if !strings.Contains(get(s, "/metrics").Body.String(), "\npemi_healthy 0\n") {
			t.Errorf("%s: the metrics say healthy", want)
		}
	}
}

func TestTakenPortIsAProblemUntilItIsFree(t *testing.T) {
	holder, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	cfg := Config{Listen: netip.MustParseAddrPort(holder.Addr().String())}
	problems := make(chan *report.Warning, 10)
	s := newServer(attachedRouter(), cfg, func(w *report.Warning) { problems <- w })
	if s.Listen(); !strings.Contains((<-problems).Message, "address already in use") {
		t.Error("the problem does not name its cause")
	}
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { s.Run(ctx) })
	defer running.Wait()
	defer stop()

	holder.Close()
	for _, want := range []Config{cfg, {}} {
		if s.Configure(want); <-problems != nil {
			t.Fatal("the problem stands")
		}
		response, err := http.Get("http://" + cfg.Listen.String() + "/healthz")
		if (err == nil) != want.Listen.IsValid() {
			t.Fatalf("listening on %v: %v", want.Listen, err)
		} else if err == nil {
			response.Body.Close()
		}
	}
}

func TestTimelineIsBoundedAndHasNoPayloadBytes(t *testing.T) {
	for events, want := range map[int]int{10: 11, 10 * maxTimelineRecords: maxTimelineRecords} {
		synctest.Test(t, func(t *testing.T) {
			router := &fakeRouter{events: make(chan datapath.Event, events)}
			for range events {
				router.events <- datapath.Event{Head: [8]byte{1}, Packet: engine.Packet{Size: 1200}}
			}
			var records []trace.Record
			s, began := newServer(router, Config{}, nil), time.Now()
			err := json.NewDecoder(get(s, "/page/timeline/"+s.run+"/1").Body).Decode(&records)
			if err != nil || len(records) < want || len(records) > want*5/4 || time.Since(began) > timelineLength || records[1].ID != (trace.ID{}) {
				t.Errorf("%d records after %v, %v; want about %d, without IDs", len(records), time.Since(began), err, want)
			}
		})
	}
}
