// Package lab holds the commands of pemi-lab, which measures the real router
// between real QUIC peers over emulated links. docs/lab.md describes them.
package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"strings"

	"github.com/pemi-router/pemi-router/tests/internal/bench"
	"github.com/pemi-router/pemi-router/tests/internal/emulator"
	"github.com/pemi-router/pemi-router/tests/internal/peers"
	"github.com/pemi-router/pemi-router/tests/internal/publish"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// Peer is one end of a connection, which the lab starts as `pemi-lab peer JOB`.
func Peer(ctx context.Context, job string, out io.Writer) error { return peers.Main(ctx, job, out) }

// checkHost is [testbed.Check], with the command to type if it needs root.
func checkHost() error {
	err := testbed.Check()
	if errors.Is(err, testbed.ErrNeedsRoot) {
		return fmt.Errorf("%w; run: sudo %s", err, strings.Join(os.Args, " "))
	}
	return err
}

// findRouter returns the binary that was named, or else the one beside pemi-lab
// or on the PATH.
func findRouter(named string) (string, error) {
	candidates := []string{named}
	if named == "" {
		self, err := os.Executable()
		if err != nil {
			return "", err
		}
		candidates = []string{filepath.Join(filepath.Dir(self), "pemi-router"), "pemi-router"}
	}
	var err error
	for _, candidate := range candidates {
		var path string
		if path, err = exec.LookPath(candidate); err == nil {
			return filepath.Abs(path)
		}
	}
	return "", fmt.Errorf("%w; run `make build`, or name the router with --router", err)
}

// findPrograms fills in the paths of the router and the lab.
func findPrograms(options *bench.Options) (err error) {
	if options.Router, err = findRouter(options.Router); err == nil {
		options.Programs.Lab, err = os.Executable()
	}
	return err
}

// keepTime sees that none of so many emulators waits for Go's scheduler, for other
// processes, or often for the garbage collector.
func keepTime(emulators int) {
	emulator.Reserve(emulators)
	debug.SetGCPercent(800)
	testbed.Realtime()
}

// measure runs a bench. It comes after checkHost.
func measure(ctx context.Context, options bench.Options, keepAwake bool) (*bench.Results, error) {
	if err := findPrograms(&options); err != nil {
		return nil, err
	}
	keepTime(options.MaxRuns())
	if keepAwake {
		stop, err := testbed.KeepAwake()
		if err != nil {
			return nil, err
		}
		defer stop()
	}
	return runWithProgress(ctx, options)
}

func runWithProgress(ctx context.Context, options bench.Options) (*bench.Results, error) {
	progress := publish.StartProgress(os.Stderr)
	defer progress.Close()
	options.Progress = progress.Update
	return bench.Run(ctx, options)
}
