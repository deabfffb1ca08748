// Package bench runs scenarios against the real router, each mode and seed in a
// testbed of its own, and sums up the figures.
package bench

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/pemi-router/pemi-router/tests/internal/peers"
	"github.com/pemi-router/pemi-router/tests/internal/scenario"
)

// Options say what to run.
type Options struct {
	Scenarios []scenario.Scenario
	Modes     []scenario.Mode
	Seeds     []uint64
	// Jobs is how many 10 Mbit/s downloads' worth of runs go side by side.
	Jobs int
	// Retakes is how often a run is repeated if the machine did not keep time.
	Retakes int
	// Router is the pemi-router binary, and Config is TOML added to its file.
	Router, Config string
	Programs       peers.Programs
	Replay         Replay
	// Recordings is the folder of Hairpin's Wi-Fi recordings.
	Recordings string
	// Keep, if set, is a directory for each run's logs.
	Keep string
	// Score traces the router, and adds [scenario.ScoreMetrics].
	Score bool
	// Progress, if set, is told of each run that starts or ends, one call at a time.
	Progress func(done, total int, latest string)
}

// job is a trial and the cells of the results that it fills.
type job struct {
	trial
	cells []cell
}

type cell struct {
	scenario string
	mode     scenario.Mode
}

// Run returns what it has measured, even if ctx ends first. A failed run is part
// of the results.
func Run(ctx context.Context, options Options) (*Results, error) {
	results := newResults(options.Scenarios)
	jobs, err := plan(&options, results)
	if err == nil && options.Keep != "" {
		err = os.MkdirAll(options.Keep, 0o755)
	}
	if err != nil {
		return nil, err
	}
	var mu sync.Mutex
	var running sync.WaitGroup
	done := 0
	report := func(j *job, run *Sample) {
		mu.Lock()
		defer mu.Unlock()
		if run != nil {
			done++
			for _, c := range j.cells {
				results.add(c.scenario, c.mode, *run)
			}
		}
		if options.Progress != nil {
			options.Progress(done, len(jobs), fmt.Sprintf("%s, %s", j.cells[0].scenario, j.cells[0].mode))
		}
	}
	capacity := int64(options.MaxRuns())
	slots := semaphore.NewWeighted(capacity)
	for _, j := range jobs {
		cost := min(capacity, cost(j.setup))
		if slots.Acquire(ctx, cost) != nil {
			break
		}
		report(j, nil)
		running.Go(func() {
			defer slots.Release(cost)
			if sample := j.punctualSample(ctx); ctx.Err() == nil {
				report(j, &sample)
			}
		})
	}
	running.Wait()
	results.summarize()
	return results, nil //nolint:nilerr // the end of ctx leaves the results so far valid
}

// TolerableLateness is the percentage of late frames, or of time stolen from a
// virtual machine, beyond which figures suffer.
const TolerableLateness = 2

func (s Sample) lateness() float64 { return max(s.Metrics[scenario.Late], s.Metrics[scenario.Stolen]) }

// punctualSample returns the least late take, whatever its result.
func (j *job) punctualSample(ctx context.Context) Sample {
	best := j.sample(ctx)
	for range j.options.Retakes {
		if best.lateness() <= TolerableLateness {
			break
		}
		if again := j.sample(ctx); again.lateness() < best.lateness() {
			best = again
		}
	}
	return best
}

func (j *job) sample(ctx context.Context) Sample {
	var keep []string
	for _, c := range j.cells {
		if j.options.Keep != "" {
			keep = append(keep, filepath.Join(j.options.Keep, fmt.Sprintf("%s.%s.%d", c.scenario, c.mode, j.seed)))
		}
	}
	before := processorTime()
	trial := j.trial
	metrics, err := trial.run(ctx, keep)
	if err != nil {
		return Sample{Seed: j.seed, Error: err.Error()}
	}
	after := processorTime()
	total := after.total - before.total
	metrics.addPercent(scenario.Busy, total-(after.idle-before.idle), total)
	metrics.addPercent(scenario.Stolen, after.stolen-before.stolen, total)
	return Sample{Seed: j.seed, Metrics: metrics, Answer: trial.answer}
}

// plan lists the runs, once for each distinct setup and seed, and notes in
// results which scenarios cannot run. The modes of a seed go together, so that
// they meet the same load on the machine.
func plan(options *Options, results *Results) (jobs []*job, err error) {
	planned := map[string]*job{}
	for _, s := range options.Scenarios {
		if err := options.check(s); err != nil {
			results.Find(s.Name).Skipped = err.Error()
			continue
		}
		if s.Replay {
			results.Find(s.Name).Trace = options.Replay.name
		}
		for _, seed := range options.Seeds {
			for _, mode := range scenario.Modes {
				setup, applies := s.In(mode)
				if !applies || !slices.Contains(options.Modes, mode) {
					continue
				}
				key, err := json.Marshal([]any{setup, seed})
				if err != nil {
					return nil, err
				}
				j := planned[string(key)]
				if j == nil {
					j = &job{trial: trial{setup: setup, seed: seed, options: options}}
					planned[string(key)], jobs = j, append(jobs, j)
				}
				j.cells = append(j.cells, cell{s.Name, mode})
			}
		}
	}
	if len(options.Modes) == 1 { // a heavy run would keep the light ones behind it from going together
		slices.SortStableFunc(jobs, func(a, b *job) int { return cmp.Compare(cost(a.setup), cost(b.setup)) })
	}
	return jobs, nil
}

func (o *Options) check(s scenario.Scenario) error {
	if s.Replay && o.Replay.down == nil {
		return errors.New("it needs a Mahimahi trace; give one with --trace")
	}
	if _, err := o.recording(s.Recording); err != nil {
		return err
	}
	return o.Programs.Check(s.Server, s.Client)
}
