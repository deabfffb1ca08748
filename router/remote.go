package router

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/reporting/control"
	"github.com/pemi-router/pemi-router/router/internal/reporting/display"
)

const watchInterval = time.Second

// Remote talks to a running router over its control socket.
type Remote struct{ client control.Client }

// NewRemote returns the router at socket or, if that is empty, at the socket that
// the config file names. A file that cannot be read means the default socket: a
// broken or private config must not stand in the way of asking or stopping.
func NewRemote(socket, configPath string) Remote {
	if socket == "" {
		socket = config.SocketIn(configPath)
	}
	return Remote{control.Client{Socket: socket}}
}

// View says how to show a report.
type View struct {
	JSON bool
	// Watch repeats the report every second until the context ends.
	Watch bool
}

// Status shows the router's state and its standing problems.
func (r Remote) Status(ctx context.Context, w io.Writer, view View) error {
	return show(ctx, r.client, statusRoute, w, view, display.Status)
}

// Clients shows the devices.
func (r Remote) Clients(ctx context.Context, w io.Writer, view View) error {
	return show(ctx, r.client, clientsRoute, w, view, func(w io.Writer, l clientList) { display.Clients(w, l.Clients) })
}

// Flows shows the flows, and whether each is being helped.
func (r Remote) Flows(ctx context.Context, w io.Writer, view View) error {
	return show(ctx, r.client, flowsRoute, w, view, func(w io.Writer, l flowList) { display.Flows(w, l.Flows) })
}

// Reload has the router read its config file again, and says what came of it.
func (r Remote) Reload(ctx context.Context, w io.Writer) error {
	var result reloaded
	if err := r.client.Post(ctx, reloadRoute, &result); err != nil {
		return err
	}
	if len(result.NeedRestart) > 0 {
		fmt.Fprintln(w, "Reloaded. These changes need a restart:", strings.Join(result.NeedRestart, ", "))
	} else {
		fmt.Fprintln(w, "Reloaded.")
	}
	for _, key := range slices.Sorted(maps.Keys(result.Overridden)) {
		fmt.Fprintf(w, "But %s.\n", overrideNote(key, result.Overridden[key]))
	}
	return nil
}

// Down stops the router, and returns once it has undone its changes to the host.
func (r Remote) Down(ctx context.Context) error {
	return r.client.Post(ctx, downRoute, &struct{}{})
}

func show[T any](ctx context.Context, client control.Client, route string, w io.Writer, view View, table func(io.Writer, T)) error {
	for first := true; ; first = false {
		var answer T
		var frame bytes.Buffer
		err := client.Get(ctx, route, &answer)
		switch {
		case view.Watch && ctx.Err() != nil:
			return nil //nolint:nilerr // Ctrl-C is how a watch ends
		case err != nil && (first || view.JSON):
			return err
		case err != nil: // a watch outlasts a restart
			fmt.Fprintln(&frame, err)
		case view.JSON:
			writeJSON(&frame, answer, !view.Watch)
		default:
			table(&frame, answer)
		}
		if view.Watch && !view.JSON {
			err = display.Redraw(w, frame.String())
		} else {
			_, err = frame.WriteTo(w)
		}
		if err != nil || !view.Watch {
			return err
		}
		select {
		case <-time.After(watchInterval):
		case <-ctx.Done():
			return nil
		}
	}
}

// writeJSON writes a report, which always encodes, on one line unless indented.
func writeJSON(w io.Writer, v any, indent bool) {
	encoder := json.NewEncoder(w)
	if indent {
		encoder.SetIndent("", "  ")
	}
	_ = encoder.Encode(v)
}
