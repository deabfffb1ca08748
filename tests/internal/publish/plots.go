package publish

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/pemi-router/pemi-router/router/figure"
	"github.com/pemi-router/pemi-router/tests/internal/bench"
	"github.com/pemi-router/pemi-router/tests/internal/scenario"
)

// Plots writes the manual's three images, as far as there are figures for them.
func Plots(dir string, results *bench.Results) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	for name, f := range map[string]figure.Figure{
		"headline":             headline(results),
		scenario.GroupSizes:    sizeFigure(measured(results, scenario.GroupSizes)),
		scenario.GroupLossRate: lossFigure(measured(results, scenario.GroupLossRate)),
	} {
		if len(f.Panels) == 0 {
			continue
		}
		if err := savePNG(filepath.Join(dir, name+".png"), f); err != nil {
			return err
		}
	}
	return nil
}

// headline has a cluster of bars for each receiver, above what the repairs cost.
func headline(results *bench.Results) figure.Figure {
	var members []*bench.Result
	var names []string
	for _, name := range scenario.Headline() {
		result := results.Find(name)
		if result == nil || len(result.Modes) == 0 {
			continue
		}
		label := fmt.Sprint("QUIC, ", result.Scenario.Client)
		if result.Scenario.Server.IsTCP() {
			label = "TCP"
		}
		if air, ok := result.Quartiles(scenario.Auto, scenario.AddedAir); ok {
			label += fmt.Sprintf("\n+%.2g%% of the air", air.Median)
		}
		members, names = append(members, result), append(names, label)
	}
	if len(members) == 0 {
		return figure.Figure{}
	}
	s := members[0].Scenario
	loss := fmt.Sprintf("%g%%", 100*s.LAN.Loss)
	panel := bars(members, []look{
		{mode: scenario.Lossless, label: "no loss"},
		{mode: scenario.Unassisted, label: loss + " loss"},
		{mode: scenario.Auto, label: loss + " loss, with pemi-router"},
	})
	panel.X.Categories = names
	panel.Title = fmt.Sprintf("%d MB over an emulated %g Mbit/s line and a batching last hop that loses %s; medians", s.Work.Download/1e6, s.WAN.Rate/1e6, loss)
	return figure.Figure{Panels: []figure.Panel{panel}}
}

func lossFigure(members []*bench.Result) figure.Figure {
	if len(members) == 0 {
		return figure.Figure{}
	}
	loss := func(s scenario.Scenario) float64 { return 100 * s.LAN.Loss }
	return figure.Figure{Panels: []figure.Panel{curves(members, figure.Axis{Name: "LAN loss, %"}, loss)}}
}

// sizeFigure has a panel for each loss rate.
func sizeFigure(members []*bench.Result) figure.Figure {
	var f figure.Figure
	for len(members) > 0 {
		loss := members[0].Scenario.LAN.Loss
		end := slices.IndexFunc(members, func(r *bench.Result) bool { return r.Scenario.LAN.Loss != loss })
		if end < 0 {
			end = len(members)
		}
		size := func(s scenario.Scenario) float64 { return float64(s.Work.Download) / 1000 }
		panel := curves(members[:end], figure.Axis{Name: "file size, kB", Log: true}, size)
		panel.Title = fmt.Sprintf("%g%% loss", 100*loss)
		f.Panels, f.Columns, members = append(f.Panels, panel), f.Columns+1, members[end:]
	}
	return f
}
