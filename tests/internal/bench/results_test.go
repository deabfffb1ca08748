package bench

import (
	"strings"
	"testing"

	"github.com/pemi-router/pemi-router/tests/internal/peers"
	"github.com/pemi-router/pemi-router/tests/internal/scenario"
)

const (
	firstFile = `{"version": 1, "scenarios": [{"name": "quic-go", "modes": {
		"lossless": {"runs": [{"seed": 1, "metrics": {"goodput_mbps": 10}}]},
		"auto": {"runs": [{"seed": 1, "metrics": {"goodput_mbps": 9}}, {"seed": 2, "error": "timed out"}]}}}]}`
	secondFile = `{"version": 1, "scenarios": [{"name": "quic-go", "modes": {
		"auto": {"runs": [{"seed": 2, "metrics": {"goodput_mbps": 7}}, {"seed": 3, "metrics": {"goodput_mbps": 10}}]}}}]}`
)

func TestALaterFileReplacesARun(t *testing.T) {
	results := newResults(scenario.Catalogue())
	for _, file := range []string{firstFile, secondFile} {
		if err := results.absorbJSON([]byte(file)); err != nil {
			t.Fatal(err)
		}
	}
	results.summarize()
	if len(results.Scenarios) != 1 || len(results.Failures()) != 0 {
		t.Fatalf("%d scenarios, failures %q", len(results.Scenarios), results.Failures())
	}
	result := results.Scenarios[0]
	if got, _ := result.Quartiles(scenario.Auto, scenario.Goodput); got != (Quartiles{8, 9, 9.5}) {
		t.Errorf("quartiles = %v", got)
	}
	if len(result.Verdicts) != 1 || result.Verdicts[0].Met {
		t.Errorf("verdicts = %v, want 90%% of lossless to miss", result.Verdicts)
	}
}

func TestScenariosShareBaselinesAndSkipWhatIsMissing(t *testing.T) {
	t.Setenv("PATH", "")
	selected, err := scenario.Select("quic-go", "clean", "quinn", "replay-quic-go")
	if err != nil {
		t.Fatal(err)
	}
	results := newResults(selected)
	jobs, err := plan(&Options{
		Scenarios: selected, Seeds: []uint64{1, 2}, Programs: peers.Programs{Lab: t.TempDir() + "/pemi-lab"},
		Modes: []scenario.Mode{scenario.Lossless, scenario.Unassisted, scenario.Auto, scenario.Split},
	}, results)
	if err != nil || len(jobs) != 8 {
		t.Errorf("%d runs, %v; want lossy and clean, with and without the router, for two seeds", len(jobs), err)
	}
	for name, want := range map[string]string{"quinn": "quinn-peer is missing", "replay-quic-go": "--trace"} {
		if got := results.Find(name).Skipped; !strings.Contains(got, want) {
			t.Errorf("%s was skipped for %q, want %q", name, got, want)
		}
	}
}

func FuzzResults(f *testing.F) {
	f.Add(firstFile)
	f.Add(`{"version": 1, "scenarios": [null, {"name": "clean", "modes": {"auto": null}}]}`)
	f.Fuzz(func(t *testing.T, file string) {
		results := newResults(scenario.Catalogue())
		if results.absorbJSON([]byte(file)) != nil {
			return
		}
		results.summarize()
		for _, result := range results.Scenarios {
			if len(result.Modes) == 0 && result.Skipped == "" {
				t.Errorf("%s has neither runs nor a reason", result.Name)
			}
		}
	})
}
