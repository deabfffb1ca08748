package lab

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/pemi-router/pemi-router/tests/internal/bench"
	"github.com/pemi-router/pemi-router/tests/internal/publish"
	"github.com/pemi-router/pemi-router/tests/internal/scenario"
)

// BenchOptions are the arguments of `pemi-lab bench`, as they were typed.
type BenchOptions struct {
	// Scenarios are names, groups or patterns.
	Scenarios []string
	// Seeds is a list such as "1-5,9", and Modes one such as "unassisted,auto".
	Seeds, Modes  string
	Jobs, Retakes int
	Score         bool
	// KeepAwake keeps idle cores from sleeping.
	KeepAwake bool
	// Settings are lines of TOML for the router, such as `repair.max_hold = "0s"`.
	Settings []string
	// Into is Markdown files whose marked tables are to be rewritten.
	Into []string
	// The rest are paths, and may be empty.
	Router, Trace, Recordings, JSON, Plots, Keep string
}

const (
	maxSeeds = 1000
	maxJobs  = 256
)

// Bench measures scenarios and prints the results, also those so far if ctx ends.
// It fails if a run failed, but not for a missed target.
func Bench(ctx context.Context, typed BenchOptions, out io.Writer) error {
	options, err := typed.parse()
	if err != nil {
		return err
	}
	if err := checkHost(); err != nil {
		return err
	}
	if err := typed.prepareOutputs(); err != nil {
		return err
	}
	results, err := measure(ctx, options, typed.KeepAwake)
	if err != nil {
		return err
	}
	saveErr := typed.save(results) // first, in case out is a pipe that closes
	if typed.Score {
		publish.Scores(out, results)
	}
	publish.Text(out, results)
	if slices.Contains(typed.Scenarios, scenario.WholePaper) {
		publish.Claims(out, results)
	}
	if failures := len(results.Failures()); failures > 0 {
		err = fmt.Errorf("%d of the runs failed", failures)
	} else if len(results.Scenarios) == 0 && ctx.Err() == nil {
		err = errors.New("none of those modes applies to those scenarios")
	}
	return errors.Join(err, saveErr, context.Cause(ctx))
}

func (o BenchOptions) parse() (options bench.Options, err error) {
	options = bench.Options{Jobs: o.Jobs, Retakes: o.Retakes, Router: o.Router, Recordings: o.Recordings, Keep: o.Keep, Score: o.Score, Config: strings.Join(o.Settings, "\n")}
	if o.Jobs < 1 || o.Jobs > maxJobs {
		return options, fmt.Errorf("--jobs is %d, want 1 to %d", o.Jobs, maxJobs)
	}
	if options.Scenarios, err = scenario.Select(o.Scenarios...); err != nil {
		return options, err
	}
	if options.Seeds, err = parseSeeds(o.Seeds); err != nil {
		return options, err
	}
	for name := range strings.SplitSeq(o.Modes, ",") {
		mode := scenario.Mode(strings.TrimSpace(name))
		if !slices.Contains(scenario.Modes, mode) {
			return options, fmt.Errorf("--modes has %q, want some of %v", name, scenario.Modes)
		}
		options.Modes = append(options.Modes, mode)
	}
	if o.Trace != "" && slices.ContainsFunc(options.Scenarios, func(s scenario.Scenario) bool { return s.Replay }) {
		options.Replay, err = bench.LoadReplay(o.Trace)
	}
	return options, err
}

func parseSeeds(list string) (seeds []uint64, err error) {
	for part := range strings.SplitSeq(list, ",") {
		from, to, isRange := strings.Cut(strings.TrimSpace(part), "-")
		if !isRange {
			to = from
		}
		first, firstErr := strconv.ParseUint(from, 10, 32)
		last, lastErr := strconv.ParseUint(to, 10, 32)
		if firstErr != nil || lastErr != nil || last < first {
			return nil, fmt.Errorf("--seeds has %q, want numbers and ranges such as 1-5,9", part)
		}
		if uint64(len(seeds))+last-first >= maxSeeds {
			return nil, fmt.Errorf("--seeds has more than %d seeds", maxSeeds)
		}
		for seed := first; seed <= last; seed++ {
			seeds = append(seeds, seed)
		}
	}
	slices.Sort(seeds)
	return slices.Compact(seeds), nil
}

// prepareOutputs finds a bad path before the runs, not after them.
func (o BenchOptions) prepareOutputs() error {
	for _, document := range o.Into {
		if _, err := os.ReadFile(document); err != nil {
			return err
		}
	}
	if o.Plots != "" {
		if err := os.MkdirAll(o.Plots, 0o755); err != nil {
			return err
		}
	}
	if o.JSON == "" {
		return nil
	}
	if err := os.MkdirAll(filepath.Dir(o.JSON), 0o755); err != nil {
		return err
	}
	file, err := os.OpenFile(o.JSON, os.O_WRONLY|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	return file.Close()
}

func (o BenchOptions) save(results *bench.Results) error {
	if err := writeJSON(o.JSON, results); err != nil {
		return err
	}
	for _, document := range o.Into {
		if err := insert(results, document); err != nil {
			return err
		}
	}
	if o.Plots == "" {
		return nil
	}
	return publish.Plots(o.Plots, results)
}

// writeJSON does nothing if path is empty.
func writeJSON(path string, value any) error {
	if path == "" {
		return nil
	}
	text, err := json.MarshalIndent(value, "", " ")
	if err != nil {
		return err
	}
	return os.WriteFile(path, append(text, '\n'), 0o644)
}

// List prints the scenarios.
func List(out io.Writer) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "GROUP\tSCENARIO\tABOUT")
	for _, s := range scenario.Catalogue() {
		fmt.Fprintf(table, "%s\t%s\t%s\n", s.Group, s.Name, s.Title)
	}
	return table.Flush()
}
