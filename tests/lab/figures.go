package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/tests/internal/bench"
	"github.com/pemi-router/pemi-router/tests/internal/publish"
	"github.com/pemi-router/pemi-router/tests/internal/scenario"
	"github.com/pemi-router/pemi-router/tests/internal/speed"
)

// FiguresOptions are the arguments of `pemi-lab figures`.
type FiguresOptions struct {
	// Only, if set, limits the run to these scenarios, and to the speed table if it has "speed".
	Only  []string
	Seeds string
	// The rest are paths. The chart goes into the folder "images" beside Page.
	Page, JSON, Router, Recordings string
}

const (
	speedTable  = "speed"
	speedRounds = 5
	// A run with the router has a core for each 10 Mbit/s, since repairs rest on timing. The others go closer.
	helpedJobsPerCore, baselineJobsPerCore = 1, 5
)

// Figures measures every table of docs/performance.md. It goes seed by seed and rewrites
// the page after each, so that a run that is cut short still leaves whole tables.
func Figures(ctx context.Context, typed FiguresOptions, out io.Writer) error {
	seeds, err := parseSeeds(typed.Seeds)
	if err != nil {
		return err
	}
	patterns := slices.DeleteFunc(slices.Clone(typed.Only), func(name string) bool { return name == speedTable })
	if len(typed.Only) == 0 {
		patterns = []string{"all"}
	}
	scenarios, err := scenario.Select(patterns...)
	if err != nil {
		return err
	}
	if err := checkHost(); err != nil {
		return err
	}
	outputs := BenchOptions{JSON: typed.JSON, Into: []string{typed.Page}, Plots: filepath.Join(filepath.Dir(typed.Page), "images")}
	options := bench.Options{Router: typed.Router, Recordings: typed.Recordings}
	if err := errors.Join(outputs.prepareOutputs(), findPrograms(&options)); err != nil {
		return err
	}
	// This comes first, since the emulator's priority would distort it.
	var speedErr error
	if len(typed.Only) == 0 || slices.Contains(typed.Only, speedTable) {
		speedErr = Speed(ctx, SpeedOptions{Measures: speed.Published, Rounds: speedRounds, Router: typed.Router, Into: outputs.Into}, out)
	}
	keepTime((&bench.Options{Jobs: baselineJobsPerCore * runtime.NumCPU()}).MaxRuns())
	results := &bench.Results{}
	for nth := 0; nth < len(seeds) && len(scenarios) > 0 && ctx.Err() == nil; nth++ {
		options.Seeds = seeds[nth : nth+1]
		if results, err = measureSeed(ctx, options, scenarios, nth, results); err != nil {
			return err
		}
		conditions := describeRun(seeds[:nth+1], ctx.Err() != nil) + " " + publish.Conditions(results)
		err = rewrite(typed.Page, func(text string) string { return publish.InsertText(text, "conditions", conditions) })
		if err := errors.Join(err, outputs.save(results)); err != nil {
			return err
		}
	}
	publish.Text(out, results)
	if failures := len(results.Failures()); failures > 0 {
		err = fmt.Errorf("%d of the runs failed", failures)
	}
	return errors.Join(err, speedErr, context.Cause(ctx))
}

// measureSeed adds the nth seed's runs to the results, mode by mode.
func measureSeed(ctx context.Context, options bench.Options, scenarios []scenario.Scenario, nth int, results *bench.Results) (*bench.Results, error) {
	for _, mode := range scenario.Modes {
		options.Scenarios = slices.DeleteFunc(slices.Clone(scenarios), func(s scenario.Scenario) bool { return !s.IsPublished(mode, nth) })
		options.Modes, options.Jobs = []scenario.Mode{mode}, baselineJobsPerCore*runtime.NumCPU()
		if mode.IsProfile() {
			options.Jobs = helpedJobsPerCore * runtime.NumCPU()
		}
		if len(options.Scenarios) == 0 || ctx.Err() != nil {
			continue
		}
		fmt.Fprintf(os.Stderr, "seed %d, %s\n", options.Seeds[0], mode)
		more, err := runWithProgress(ctx, options)
		if err == nil {
			results, err = bench.Join(results, more)
		}
		if err != nil {
			return nil, err
		}
	}
	return results, nil
}

var processorName = regexp.MustCompile(`(?m)^(?:model name|Model)\s*: (.*)`)

func describeRun(seeds []uint64, cutShort bool) string {
	var system unix.Utsname
	_ = unix.Uname(&system) // fails only for a bad pointer
	kernel, _, _ := strings.Cut(unix.ByteSliceToString(system.Release[:]), "-")
	processor := runtime.GOARCH
	info, _ := os.ReadFile("/proc/cpuinfo") // the architecture will do
	if name := processorName.FindSubmatch(info); name != nil {
		processor = string(name[1])
	}
	text := fmt.Sprintf("Taken on %d cores (%s) with Linux %s and Go %s, on seeds %d to %d.",
		runtime.NumCPU(), processor, kernel, strings.TrimPrefix(runtime.Version(), "go"), seeds[0], seeds[len(seeds)-1])
	if cutShort {
		text += " The last seed was cut short."
	}
	return text
}
