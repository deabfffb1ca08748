// Package control carries HTTP between the commands and the running router,
// over a Unix socket.
//
// Any local user may read the reports. Only root, the router's own user and one group
// may learn whom clients talk to, or change anything, which the kernel's record of the peer decides.
package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

// DefaultSocket is in a folder of its own, which goes when the socket does.
const DefaultSocket = "/run/pemi-router/control.sock"

// patience is how long either side waits for a silent other.
const patience = 5 * time.Second

// Server owns the socket.
type Server struct {
	listener net.Listener
	ownDir   string
	group    string
	http     http.Server
	guests   guests
}

// Listen claims the socket at path, replacing one that nobody answers on.
// Requests wait until [Server.Serve].
func Listen(path, group string) (*Server, error) {
	s := &Server{group: group}
	if err := s.listen(path); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Server) listen(path string) error {
	dir := filepath.Dir(path)
	if _, err := os.Stat(dir); errors.Is(err, fs.ErrNotExist) {
		if err := os.MkdirAll(dir, 0o755); err != nil {
			return fmt.Errorf("cannot make the control socket's folder: %w; run as root, or choose another place with --socket", err)
		}
		s.ownDir = dir
	} else if path == DefaultSocket { // left by a crash
		s.ownDir = dir
	}
	if err := removeStale(path); err != nil {
		return err
	}
	var err error
	if s.listener, err = net.Listen("unix", path); err != nil {
		return fmt.Errorf("cannot open the control socket: %w; run as root, or choose another place with --socket", err)
	}
	return os.Chmod(path, 0o666)
}

func removeStale(path string) error {
	info, err := os.Lstat(path)
	if err != nil {
		return nil //nolint:nilerr // listening reports whatever is wrong
	}
	if info.Mode().Type() != fs.ModeSocket {
		return fmt.Errorf("%s exists and is not a socket: choose another place with --socket", path)
	}
	conn, err := net.DialTimeout("unix", path, patience)
	if errors.Is(err, syscall.ECONNREFUSED) {
		return os.Remove(path)
	}
	if err != nil {
		return fmt.Errorf("the control socket is in use: %w", err)
	}
	_ = conn.Close()
	return fmt.Errorf("a router is already running on %s, or `assess` is: see `pemi-router status`, or stop it with `pemi-router down`", path)
}

// Serve answers requests in the background. Any method but GET is [Privileged].
func (s *Server) Serve(routes http.Handler) {
	guarded := Privileged(routes)
	s.http.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !IsPrivileged(r) { // an answer that is left unread would keep its connection
			_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(patience))
		}
		if r.Method == http.MethodGet {
			routes.ServeHTTP(w, r)
		} else {
			guarded.ServeHTTP(w, r)
		}
	})
	s.http.ReadHeaderTimeout, s.http.IdleTimeout, s.http.MaxHeaderBytes = patience, patience, 8<<10
	s.http.ConnContext = func(ctx context.Context, conn net.Conn) context.Context {
		_, isGuest := conn.(*guest)
		return context.WithValue(ctx, privilegeKey{}, !isGuest)
	}
	go func() { _ = s.http.Serve(gate{s.listener, s}) }() // returns once the listener is closed
}

// Unlink removes the socket. Requests under way carry on.
func (s *Server) Unlink() {
	if s.listener != nil {
		_ = s.listener.Close()
	}
	if s.ownDir != "" {
		_ = os.Remove(s.ownDir) // stays if others have put files there
	}
}

// Close removes the socket, and gives the answers under way a moment to finish.
func (s *Server) Close() {
	s.Unlink()
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	if s.http.Shutdown(ctx) != nil {
		_ = s.http.Close()
	}
}

// Reply answers with v as JSON, or with err as plain text.
func Reply(w http.ResponseWriter, v any, err error) {
	if err != nil {
		http.Error(w, err.Error(), http.StatusConflict)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(v) // fails only if the peer has gone
}
