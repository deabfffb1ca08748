// Package dashboard serves the read-only web page, /metrics and /healthz.
//
// Everything that the page needs is in the binary. While nobody looks, it does no work.
package dashboard

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"
	"golang.org/x/net/netutil"

	"github.com/pemi-router/pemi-router/router/internal/analysis/recorder"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

const (
	// retryInterval is how often to try a port that is taken.
	retryInterval = 10 * time.Second
	// Further connections wait their turn.
	maxConnections = 64
	patience       = 10 * time.Second
)

// Config says where to listen and whom to answer.
type Config struct {
	// Listen is the zero value to switch the server off.
	Listen netip.AddrPort
	// Token is asked of every request, unless it is empty.
	Token string
	// Hosts are names for this machine, besides its own and its addresses.
	Hosts []string
}

// Source is the router.
type Source interface {
	Status() report.Status
	Clients() []report.Client
	// Flows returns a list that is the caller's own.
	Flows() []report.Flow
	History(span string) report.History
	// Alive reports whether the packet loop is running.
	Alive() bool
	// Trusts reports whether a local user may learn whom clients talk to.
	Trusts(uid uint32) bool
	Tap(flow uint64, capacity int) recorder.Tap
}

// Server is the dashboard.
type Server struct {
	source  Source
	log     logrus.FieldLogger
	problem func(*report.Warning)
	run     string

	config  atomic.Pointer[Config]
	changed chan struct{}

	// Touched only by Listen and then Run.
	http      *http.Server
	listening netip.AddrPort
}

// New returns a server that does not listen yet. It passes a standing problem
// to problem, and nil when there is none.
func New(source Source, cfg Config, log logrus.FieldLogger, problem func(*report.Warning)) *Server {
	s := &Server{source: source, log: log, problem: problem, run: rand.Text(), changed: make(chan struct{}, 1)}
	s.config.Store(&cfg)
	return s
}

// Configure applies cfg, and never blocks.
func (s *Server) Configure(cfg Config) {
	s.config.Store(&cfg)
	select {
	case s.changed <- struct{}{}:
	default:
	}
}

// Run keeps the server listening until ctx ends.
func (s *Server) Run(ctx context.Context) {
	defer s.stopListening()
	ticker := time.NewTicker(retryInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.changed:
		case <-ticker.C:
		}
		s.Listen()
	}
}

// Listen moves the server to the configured address. A failure is only a
// standing problem. Call it before Run, to be ready as soon as the router is.
func (s *Server) Listen() {
	want := s.config.Load().Listen
	if s.http != nil && s.listening == want {
		return
	}
	s.stopListening()
	if !want.IsValid() {
		s.problem(nil)
		return
	}
	listener, err := net.Listen("tcp", want.String())
	if err != nil {
		s.problem(&report.Warning{
			Code:    "dashboard-unavailable",
			Message: fmt.Sprintf("there is no dashboard, and no metrics: %v", err),
			Remedy:  "free that address, or change dashboard.listen and reload; the router keeps trying",
		})
		return
	}
	server := &http.Server{
		Handler:     s.guard(s.routes()),
		ConnContext: s.withTrust,
		ReadTimeout: patience, WriteTimeout: 2 * patience, IdleTimeout: patience, MaxHeaderBytes: 16 << 10,
		ErrorLog: log.New(io.Discard, "", 0), // or anyone who can connect could fill the log
	}
	s.http, s.listening = server, want
	go func() { _ = server.Serve(netutil.LimitListener(listener, maxConnections)) }() // until Close
	s.problem(nil)
	s.log.WithField("url", "http://"+listener.Addr().String()+"/").Info("dashboard")
}

func (s *Server) stopListening() {
	if s.http != nil {
		_ = s.http.Close()
		s.http = nil
	}
}
