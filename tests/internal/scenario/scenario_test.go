package scenario

import (
	"slices"
	"strings"
	"testing"
)

func TestEveryNameSelectsOneScenario(t *testing.T) {
	for _, s := range Catalogue() {
		if selected, err := Select(s.Name); err != nil || len(selected) != 1 {
			t.Errorf("Select(%q) gave %d scenarios, %v", s.Name, len(selected), err)
		}
	}
}

func TestSelect(t *testing.T) {
	selected, err := Select("calls", "call*", "quinn")
	if err != nil || len(selected) != 3 || selected[0].Name != "quinn" {
		t.Errorf("got %d scenarios, %v; want quinn and the two calls, once each", len(selected), err)
	}
	if _, err := Select("quinn", "qinn"); err == nil || !strings.Contains(err.Error(), `"qinn"`) {
		t.Errorf("a misspelt name gave %v", err)
	}
}

func TestTheWholePaperMeasuresEveryClaim(t *testing.T) {
	selected, err := Select(WholePaper)
	if err != nil {
		t.Fatal(err)
	}
	for _, claim := range Claims() {
		for _, name := range claim.Scenarios {
			if !slices.ContainsFunc(selected, func(s Scenario) bool { return s.Name == name && slices.Contains(s.Metrics(), claim.Metric) }) {
				t.Errorf("%q: no scenario %s with %s", claim.About, name, claim.Metric)
			}
		}
	}
}

func TestOnlyTheLosslessModeChangesTheLinks(t *testing.T) {
	for _, s := range Catalogue() {
		for _, mode := range Modes {
			setup, applies := s.In(mode)
			if !applies {
				continue
			}
			sameLoss := setup.LAN.Loss == s.LAN.Loss && setup.LAN.Burst == s.LAN.Burst && setup.LAN.WiFi == s.LAN.WiFi
			noLoss := setup.LAN.Loss == 0 && setup.LAN.Burst.Enter == 0 && setup.LAN.WiFi.Loss == 0
			if setup.WAN.Loss != s.WAN.Loss || mode == Lossless && !noLoss || mode != Lossless && !sameLoss {
				t.Errorf("%s, %s: LAN %+v, WAN %+v", s.Name, mode, setup.LAN, setup.WAN)
			}
		}
	}
}

func TestJudge(t *testing.T) {
	for _, c := range []struct {
		target                     Target
		lossless, unassisted, auto float64
		met                        bool
	}{
		{shareOfLossless(0.95)[0], 10, 3, 9.5, true},
		{shareOfLossless(0.95)[0], 10, 3, 9.4, false},
		{heavyLoss[0], 10, 2, 5, true},
		{heavyLoss[0], 10, 5, 9, true},
		{heavyLoss[0], 10, 5, 8.9, false},
		{smoothVideo[0], 40, 500, 50, true},
		{smoothVideo[0], 40, 500, 51, false},
		{mendsBursts[0], 70, 470, 170, true},
		{mendsBursts[0], 70, 470, 171, false},
		{fewCopies, 0, 0, 1.1, false},
	} {
		medians := map[Mode]float64{Lossless: c.lossless, Unassisted: c.unassisted, Auto: c.auto}
		verdict, ok := c.target.Judge(func(mode Mode, _ Metric) (float64, bool) { return medians[mode], true })
		if !ok || verdict.Met != c.met {
			t.Errorf("%v: %+v, want met = %v", medians, verdict, c.met)
		}
	}
	if _, ok := smoothVideo[0].Judge(func(mode Mode, _ Metric) (float64, bool) { return 1, mode == Auto }); ok {
		t.Error("a target was judged without its baseline")
	}
}

func TestEveryPublishedRowGetsTheModesOfItsTargets(t *testing.T) {
	for _, table := range Published() {
		for _, row := range table.Rows {
			selected, err := Select(row.Scenario)
			if err != nil || len(selected[0].Targets) == 0 {
				t.Fatalf("%s has no targets: %v", row.Scenario, err)
			}
			s := selected[0]
			for _, target := range s.Targets {
				if _, ok := target.Judge(func(mode Mode, _ Metric) (float64, bool) { return 1, s.IsPublished(mode, 0) }); !ok || !s.IsPublished(target.Mode, 4) {
					t.Errorf("%s lacks runs for %+v", s.Name, target)
				}
			}
		}
	}
}
