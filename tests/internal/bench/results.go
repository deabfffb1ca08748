package bench

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"slices"

	"github.com/pemi-router/pemi-router/tests/internal/scenario"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

const formatVersion = 1

// Results is the JSON that `pemi-lab bench` writes.
type Results struct {
	Version   int       `json:"version"`
	Scenarios []*Result `json:"scenarios"`
}

// Result is one scenario's figures.
type Result struct {
	Name string `json:"name"`
	// Skipped says why the scenario did not run.
	Skipped string `json:"skipped,omitempty"`
	// Trace names the Mahimahi trace that it replayed.
	Trace    string                    `json:"trace,omitempty"`
	Modes    map[scenario.Mode]*Series `json:"modes"`
	Verdicts []scenario.Verdict        `json:"targets,omitempty"`

	Scenario scenario.Scenario `json:"-"`
}

// Series is one mode of a scenario, over the seeds.
type Series struct {
	Samples []Sample                      `json:"runs"`
	Summary map[scenario.Metric]Quartiles `json:"summary"`
}

// Sample is one run: its metrics, or why it failed.
type Sample struct {
	Seed    uint64  `json:"seed"`
	Metrics Metrics `json:"metrics,omitempty"`
	// Answer is what `pemi-router assess` said, if it ran.
	Answer *testbed.Answer `json:"answer,omitempty"`
	Error  string          `json:"error,omitempty"`
}

// Quartiles sum up a metric over the seeds.
type Quartiles struct {
	Lower  float64 `json:"q1"`
	Median float64 `json:"median"`
	Upper  float64 `json:"q3"`
}

func newResults(scenarios []scenario.Scenario) *Results {
	results := &Results{Version: formatVersion}
	for _, s := range scenarios {
		results.Scenarios = append(results.Scenarios, &Result{Name: s.Name, Scenario: s, Modes: map[scenario.Mode]*Series{}})
	}
	return results
}

// Find returns nil if there is no such scenario.
func (r *Results) Find(name string) *Result {
	if i := slices.IndexFunc(r.Scenarios, func(s *Result) bool { return s.Name == name }); i >= 0 {
		return r.Scenarios[i]
	}
	return nil
}

// add replaces an earlier run of the same seed.
func (r *Results) add(name string, mode scenario.Mode, sample Sample) {
	modes := r.Find(name).Modes
	if modes[mode] == nil {
		modes[mode] = &Series{}
	}
	series := modes[mode]
	i, found := slices.BinarySearchFunc(series.Samples, sample.Seed, func(s Sample, seed uint64) int { return cmp.Compare(s.Seed, seed) })
	if found {
		series.Samples[i] = sample
	} else {
		series.Samples = slices.Insert(series.Samples, i, sample)
	}
}

func (r *Results) summarize() {
	r.Scenarios = slices.DeleteFunc(r.Scenarios, func(s *Result) bool { return len(s.Modes) == 0 && s.Skipped == "" })
	for _, result := range r.Scenarios {
		for _, series := range result.Modes {
			series.summarize()
		}
		median := func(mode scenario.Mode, metric scenario.Metric) (float64, bool) {
			quartiles, ok := result.Quartiles(mode, metric)
			return quartiles.Median, ok
		}
		for _, target := range result.Scenario.Targets {
			if verdict, ok := target.Judge(median); ok {
				result.Verdicts = append(result.Verdicts, verdict)
			}
		}
	}
}

func (s *Series) summarize() {
	values := map[scenario.Metric][]float64{}
	for _, sample := range s.Samples {
		for metric, value := range sample.Metrics {
			values[metric] = append(values[metric], value)
		}
	}
	s.Summary = map[scenario.Metric]Quartiles{}
	for metric, all := range values {
		s.Summary[metric] = Quartiles{quantile(all, 0.25), quantile(all, 0.5), quantile(all, 0.75)}
	}
}

// Quartiles returns false if no run of the mode has the metric.
func (r *Result) Quartiles(mode scenario.Mode, metric scenario.Metric) (Quartiles, bool) {
	if r.Modes[mode] == nil {
		return Quartiles{}, false
	}
	quartiles, ok := r.Modes[mode].Summary[metric]
	return quartiles, ok
}

// Failures describes each run that failed.
func (r *Results) Failures() (failures []string) {
	for _, result := range r.Scenarios {
		for _, mode := range scenario.Modes {
			for _, sample := range cmp.Or(result.Modes[mode], &Series{}).Samples {
				if sample.Error != "" {
					failures = append(failures, fmt.Sprintf("%s, %s, seed %d: %s", result.Name, mode, sample.Seed, sample.Error))
				}
			}
		}
	}
	return failures
}

// Merge reads result files. Where two have the same run, the later file wins.
func Merge(paths ...string) (*Results, error) {
	merged := newResults(scenario.Catalogue())
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		if err := merged.absorbJSON(text); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
	}
	merged.summarize()
	return merged, nil
}

// Join is [Merge] for results at hand.
func Join(parts ...*Results) (*Results, error) {
	joined := newResults(scenario.Catalogue())
	for _, part := range parts {
		if err := joined.absorb(part); err != nil {
			return nil, err
		}
	}
	joined.summarize()
	return joined, nil
}

func (r *Results) absorbJSON(text []byte) error {
	var file Results
	if err := json.Unmarshal(text, &file); err != nil {
		return fmt.Errorf("not the JSON of `pemi-lab bench`: %w", err)
	}
	if file.Version != formatVersion {
		return fmt.Errorf("format version %d, want %d as `pemi-lab bench --json` writes", file.Version, formatVersion)
	}
	return r.absorb(&file)
}

func (r *Results) absorb(other *Results) error {
	for _, result := range other.Scenarios {
		result = cmp.Or(result, &Result{})
		known := r.Find(result.Name)
		if known == nil {
			return fmt.Errorf("unknown scenario %q", result.Name)
		}
		for mode, series := range result.Modes {
			if series == nil || !slices.Contains(scenario.Modes, mode) {
				return fmt.Errorf("%s: mode %q is unknown or empty", result.Name, mode)
			}
			for _, sample := range series.Samples {
				r.add(result.Name, mode, sample)
			}
		}
		known.Trace, known.Skipped = cmp.Or(result.Trace, known.Trace), result.Skipped
		if len(known.Modes) > 0 {
			known.Skipped = ""
		}
	}
	return nil
}
