package router

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"runtime/debug"

	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/router/figure"
	"github.com/pemi-router/pemi-router/router/internal/analysis/analyze"
	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/reporting/text"
)

// AnalyzeOptions say what to analyse, and how to show it.
type AnalyzeOptions struct {
	// File is a capture or a trace; "-" is standard input.
	File string
	// Config names a file with the engine's constants. Empty means the defaults.
	Config string
	// Clients, if valid, says which end of a capture's flows is on the LAN.
	Clients netip.Prefix
	JSON    bool
	// Plot names an image of flow number PlotFlow, or of the largest if zero.
	Plot     string
	PlotFlow int
}

// Analyze runs the classifier and the engine over a file. Results go to out,
// progress and warnings to log. If ctx ends first, it reports what it has.
func Analyze(ctx context.Context, out, log io.Writer, opts AnalyzeOptions) (err error) {
	cfg, format := config.Default(), figure.Format("")
	if opts.Config != "" {
		if cfg, err = config.Load(opts.Config, nil); err != nil {
			return err
		}
	}
	if opts.Plot != "" {
		if format, err = figure.FormatOf(opts.Plot); err != nil {
			return err
		}
		if err := checkWritable(opts.Plot); err != nil {
			return err
		}
	}
	in, err := openInput(ctx, opts.File, newProgress(log))
	if err != nil {
		return err
	}
	defer in.close()

	// Little is allocated, so collecting often is cheap, and keeps the memory flat.
	defer debug.SetGCPercent(debug.SetGCPercent(25))

	printer := analyze.TextPrinter(out)
	if opts.JSON {
		printer = analyze.JSONPrinter(out)
	}
	summary, err := analyze.Run(in, analyze.Options{
		Engine: cfg.Datapath.Engine, IdleTimeout: cfg.Datapath.IdleTimeout,
		Clients: opts.Clients, Plot: opts.Plot != "", PlotFlow: opts.PlotFlow,
	}, func(f *analyze.Flow) error {
		in.progress.erase()
		return printer.Flow(f)
	})
	in.progress.erase()
	if err != nil {
		return fmt.Errorf("cannot analyse %s: %s", in.name, text.Plain(err.Error()))
	}
	if err := printer.Summary(summary); err != nil {
		return err
	}
	for _, warning := range summary.Warnings {
		fmt.Fprintln(log, "warning:", text.Plain(warning))
	}
	if opts.Plot == "" {
		return nil
	}
	var image bytes.Buffer
	if err := summary.Plot(&image, format); err != nil {
		return err
	}
	return os.WriteFile(opts.Plot, image.Bytes(), 0o666)
}

// checkWritable finds a bad path before a long analysis, or one of a pipe, which
// cannot be repeated. It leaves an earlier file as it is.
func checkWritable(path string) error {
	err := unix.Access(path, unix.W_OK)
	if errors.Is(err, fs.ErrNotExist) {
		err = unix.Access(filepath.Dir(path), unix.W_OK)
	}
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	return nil
}
