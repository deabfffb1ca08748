package router

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/pemi-router/pemi-router/netstack/steer"
	"github.com/pemi-router/pemi-router/router/internal/ap"
	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/control"
	"github.com/pemi-router/pemi-router/router/internal/doctor"
	"github.com/pemi-router/pemi-router/router/internal/report"
)

// ErrUnhealthy is what [Doctor] returns when a check has failed.
var ErrUnhealthy = errors.New("some checks failed")

// Check validates the settings and writes them out, with secrets masked. It needs
// neither privileges nor the interfaces that they name.
func Check(w io.Writer, settings Settings) error {
	cfg, err := settings.load()
	if err != nil {
		return err
	}
	if cfg.Path == "" {
		fmt.Fprintf(w, "# There is no %s. The effective settings:\n", DefaultConfigPath)
	} else {
		fmt.Fprintln(w, "# The file is valid. The effective settings:")
	}
	if _, err := cfg.AP.Key(); err != nil {
		fmt.Fprintf(w, "# (Not checked: %v)\n", err)
	}
	_, err = io.WriteString(w, cfg.Effective())
	return err
}

// Doctor checks the host, and the router if it is running, and writes each
// finding with its remedy.
func Doctor(ctx context.Context, w io.Writer, settings Settings, asJSON bool) error {
	cfg, err := settings.load()
	if err != nil {
		cfg = config.Default()
		_ = cfg.Apply(settings.Flags) // if a flag is at fault, err says so
	}
	result := doctor.Examine(ctx, doctor.Patient{
		Config: cfg, ConfigErr: err,
		Status: func(ctx context.Context) (status report.Status, err error) {
			err = control.Client{Socket: cfg.Socket}.Get(ctx, statusRoute, &status)
			return status, err
		},
	})
	if asJSON {
		writeJSON(w, result, true)
	} else {
		result.Write(w)
	}
	if !result.Healthy {
		return ErrUnhealthy
	}
	return nil
}

// Invite writes the Wi-Fi network's name and passphrase, with a QR code to join.
func Invite(w io.Writer, settings Settings) error {
	cfg, err := settings.load()
	if err != nil {
		return err
	}
	if !cfg.AP.Wireless() {
		return errors.New("the config has no Wi-Fi network: make one with `sudo pemi-router init`")
	}
	return ap.WriteInvitation(w, cfg.AP)
}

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
	return ap.Cleanup(ap.StateDir(r.client.Socket))
}
