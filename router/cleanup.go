package router

import (
	"github.com/pemi-router/pemi-router/netstack/steer"
	"github.com/pemi-router/pemi-router/router/internal/host/ap"
	"github.com/pemi-router/pemi-router/router/internal/reporting/control"
)

// Cleanup undoes what a router that was killed has left. It refuses while one runs.
func (r Remote) Cleanup() error {
	if err := steer.Cleanup(); err != nil {
		return err
	}
	// Claiming the socket removes a stale one, and keeps a new router out meanwhile.
	server, err := control.Listen(r.client.Socket, "")
	if err != nil {
		return err
	}
	defer server.Close()
	return ap.Cleanup(ap.RunDir(r.client.Socket))
}
