package bench

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pemi-router/pemi-router/tests/internal/peers"
	"github.com/pemi-router/pemi-router/tests/internal/scenario"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

// TestEachKindOfRunCompletes shortens one scenario of each kind that needs only Go.
func TestEachKindOfRunCompletes(t *testing.T) {
	testbed.Start(t, testbed.Options{}) // skips where testbeds cannot run
	lab, err := testbed.Build("cmd/pemi-lab")
	if err != nil {
		t.Fatal(err)
	}
	selected, err := scenario.Select("ipv6", "clean-both-ways", "call-opt-in", "objects-100kb", "congested-lan-tcp", "rate-tcp-loss-1",
		"home-pages", "home-segments", "home-household", "home-wifi", "home-slow-lan-codel",
		"radio-padded", "radio-channel", "tcp-from-gvisor", "tcp-to-gvisor")
	if err != nil {
		t.Fatal(err)
	}
	for i := range selected {
		s := &selected[i]
		s.Objects, s.Work.Frames.Count = min(s.Objects, 2), min(s.Work.Frames.Count, 10)
		s.Before, s.Work.Segments = min(s.Before, 10e3), min(s.Work.Segments, 2)
		s.Work.Download, s.Work.Upload = min(s.Work.Download, 100e3), min(s.Work.Upload, 100e3)
	}
	keep := t.TempDir()
	results, err := Run(t.Context(), Options{
		Scenarios: selected, Modes: []scenario.Mode{scenario.Auto, scenario.Split}, Seeds: []uint64{1},
		Jobs: 3, Programs: peers.Programs{Lab: lab}, Keep: keep,
	})
	if err != nil {
		t.Fatal(err)
	}
	if failures := results.Failures(); len(failures) > 0 || len(results.Scenarios) != len(selected) {
		t.Fatalf("%d of %d scenarios ran; failures: %q", len(results.Scenarios), len(selected), failures)
	}
	for _, result := range results.Scenarios {
		for mode := range result.Modes {
			for _, metric := range result.Scenario.Metrics() {
				if q, _ := result.Quartiles(mode, metric); q.Median <= 0 {
					t.Errorf("%s, %s: %s = %v", result.Name, mode, metric, q.Median)
				}
			}
		}
	}
	flows, err := os.ReadFile(filepath.Join(keep, "ipv6.auto.1.flows.json"))
	if err != nil || !strings.Contains(string(flows), "[2001:db8::2]:4433") {
		t.Errorf("the router's flows lack the download: %s, %v", flows, err)
	}
}
