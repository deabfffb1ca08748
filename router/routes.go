package router

import (
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/router/internal/ap"
	"github.com/pemi-router/pemi-router/router/internal/control"
	"github.com/pemi-router/pemi-router/router/internal/leases"
	"github.com/pemi-router/pemi-router/router/internal/report"
)

// The control socket's routes.
const (
	statusRoute  = "/v1/status"
	clientsRoute = "/v1/clients"
	flowsRoute   = "/v1/flows"
	reloadRoute  = "/v1/reload"
	downRoute    = "/v1/down"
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
	handle := func(pattern string, answer func() (any, error)) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, _ *http.Request) {
			result, err := answer()
			control.Reply(w, result, err)
		})
	}
	handle("GET "+statusRoute, func() (any, error) { return d.Status(), nil })
	handle("GET "+clientsRoute, func() (any, error) { return clientList{d.Clients()}, nil })
	handle("GET "+flowsRoute, func() (any, error) { return flowList{d.Flows()}, nil })
	handle("POST "+reloadRoute, func() (any, error) { return d.reload() })
	handle("POST "+downRoute, func() (any, error) {
		d.stop()
		<-d.stopped
		return struct{}{}, nil
	})
	mux.Handle("GET "+traceRoute, control.Privileged(d.traceHandler()))
	return mux
}

// Status reports on the router, with every standing problem.
func (d *daemon) Status() report.Status {
	status := d.path.Status()
	status.Version = Version()
	status.LANs, status.Warnings = notNil(status.LANs), notNil(status.Warnings)
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, source := range slices.Sorted(maps.Keys(d.problems)) {
		status.Warnings = append(status.Warnings, *d.problems[source])
	}
	return status
}

// Clients lists the clients, with the names in their DHCP leases.
func (d *daemon) Clients() []report.Client {
	clients := notNil(d.path.Clients())
	names := leases.Names(time.Now(), ap.LeaseFile(ap.StateDir(d.started.Socket)))
	for i := range clients {
		clients[i].Name = names[clients[i].Address]
	}
	return clients
}

// Flows lists the QUIC flows.
func (d *daemon) Flows() []report.Flow { return notNil(d.path.Flows()) }

// notNil makes an empty list [] in JSON, rather than null.
func notNil[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}
