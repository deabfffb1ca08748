package publish

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"gonum.org/v1/plot"

	"github.com/pemi-router/pemi-router/tests/internal/bench"
	"github.com/pemi-router/pemi-router/tests/internal/scenario"
)

// Plots writes GROUP.png for each group that has figures, and headline.png.
func Plots(dir string, results *bench.Results) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	drawn := map[string]bool{}
	for _, result := range results.Scenarios {
		group := result.Scenario.Group
		members := measured(results, group)
		if drawn[group] || len(members) == 0 {
			continue
		}
		drawn[group] = true
		if err := groupFigure(group, members).save(filepath.Join(dir, group+".png")); err != nil {
			return err
		}
	}
	if f := headline(results); len(f.panels) > 0 {
		return f.save(filepath.Join(dir, "headline.png"))
	}
	return nil
}

// headline has a panel for the home line, and one for the paper's link.
func headline(results *bench.Results) figure {
	f := figure{legend: []look{
		{mode: scenario.Lossless, label: "no loss"},
		{mode: scenario.Unassisted, label: "loss"},
		{mode: scenario.Auto, label: "loss, with pemi-router"},
	}}
	for _, group := range []string{scenario.GroupHome, scenario.GroupReceivers} {
		if members := measured(results, group); len(members) > 0 {
			s, panel := members[0].Scenario, bars(members, f.legend, scenario.Goodput, 1)
			panel.Title.Text = fmt.Sprintf("%d MB by receiver: emulated %g Mbit/s line, %g%% loss on the last hop, median of %s",
				s.Work.Download/1e6, s.WAN.Rate/1e6, 100*s.LAN.Loss, seedCount(members))
			f.panels = append(f.panels, panel)
		}
	}
	return f
}

func groupFigure(group string, members []*bench.Result) figure {
	var looks []look
	for _, mode := range modesOf(members...) {
		looks = append(looks, look{mode: mode, label: string(mode)})
	}
	switch group {
	case scenario.GroupSizes:
		return sizeFigure(members)
	case scenario.GroupLossRate:
		panel := curves(members, func(s scenario.Scenario) float64 { return 100 * s.LAN.Loss })
		panel.X.Label.Text = "LAN loss, %"
		return figure{panels: []*plot.Plot{panel}, legend: curveLooks}
	}
	if members[0].Scenario.Work.Frames.Count > 0 {
		return frameFigure(members, looks)
	}
	f := figure{legend: looks}
	for _, metric := range members[0].Scenario.Metrics() {
		f.panels = append(f.panels, bars(members, looks, metric, 1))
	}
	return f
}

// frameFigure has log scales, since loss multiplies a frame's delay a hundredfold.
func frameFigure(members []*bench.Result, looks []look) figure {
	f := figure{legend: looks, columns: 2}
	for _, metric := range []scenario.Metric{
		scenario.DelayP50, scenario.JitterP50, scenario.DelayP90, scenario.JitterP90, scenario.DelayP99, scenario.JitterP99,
	} {
		panel := bars(members, looks, metric, f.columns)
		panel.Y.Min = 10
		if len(f.panels)%2 == 1 {
			panel.Y.Min = 0.01
		}
		panel.Y.Max = 2 * max(panel.Y.Max, 10*panel.Y.Min)
		panel.Y.Scale, panel.Y.Tick.Marker = plot.LogScale{}, plot.LogTicks{Prec: -1}
		f.panels = append(f.panels, panel)
	}
	return f
}

// sizeFigure has a panel for each loss rate.
func sizeFigure(members []*bench.Result) figure {
	f := figure{legend: curveLooks}
	for len(members) > 0 {
		loss := members[0].Scenario.LAN.Loss
		end := slices.IndexFunc(members, func(r *bench.Result) bool { return r.Scenario.LAN.Loss != loss })
		if end < 0 {
			end = len(members)
		}
		panel := curves(members[:end], func(s scenario.Scenario) float64 { return float64(s.Work.Download) / 1000 })
		panel.Title.Text, panel.X.Label.Text = fmt.Sprintf("%g%% loss", 100*loss), "file size, kB"
		if panel.X.Min > 0 && panel.X.Min < panel.X.Max {
			panel.X.Scale = plot.LogScale{}
		}
		f.panels, f.columns, members = append(f.panels, panel), f.columns+1, members[end:]
	}
	return f
}
